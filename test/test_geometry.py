"""Geometry kernels against numpy and scipy."""

import numpy as np
import pytest
from helpers import random_pose
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ndt_loc import Camera, InputError
from ndt_loc.geometry import transforms as tf
from ndt_loc.geometry.blocks import Blocks, bounding_ball
from ndt_loc.geometry.eigen import eigen_decompose, unpack_symmetric
from ndt_loc.geometry.linear import solve_positive
from ndt_loc.geometry.nearest import nearest_index, nearest_to_each
from ndt_loc.geometry.points import valid_points
from ndt_loc.geometry.rigid_fit import fit_rigid
from ndt_loc.geometry.voxels import VoxelTable

rngs = st.integers(0, 2**32).map(np.random.default_rng)


@given(rngs)
def test_pose_algebra(rng):
    a, b, points = random_pose(rng), random_pose(rng), rng.normal(size=(5, 3))
    assert np.allclose(tf.inverse(a), np.linalg.inv(a))
    assert np.allclose(tf.moved(a, tf.change_between(a, b)), b)
    assert np.allclose(tf.pose_from_row(tf.pose_to_row(a)), a)
    assert np.allclose(tf.transform_points(a, points), points @ a[:3, :3].T + a[:3, 3])
    turn = Rotation.from_matrix(b[:3, :3] @ a[:3, :3].T)
    assert np.allclose(tf.change_between(a, b)[3:], turn.as_rotvec())
    assert np.allclose(tf.pose_distance(a, b), (np.linalg.norm((a - b)[:3, 3]), turn.magnitude()))


@pytest.mark.parametrize(
    "matrix",
    [np.diag([2.0, 1, 1, 1]), np.diag([-1.0, 1, 1, 1]), np.eye(3), "x", np.full((4, 4), np.nan)],
)
def test_a_matrix_that_is_no_pose_is_refused(matrix):
    with pytest.raises(InputError, match="guess"):
        tf.checked_pose(matrix, "guess")


@given(
    rngs, st.lists(st.sampled_from([0.0, 1e-9, 1e-4, 1.0, 1.0 + 1e-9, 7.0]), min_size=3, max_size=3)
)
def test_eigen_decomposition_also_of_degenerate_matrices(rng, spectrum):
    R = random_pose(rng)[:3, :3]
    packed = (R * spectrum @ R.T)[np.triu_indices(3)][None]
    (values,), (axes,) = eigen_decompose(packed)
    assert np.allclose(values, sorted(spectrum), atol=1e-6)
    assert np.allclose(axes @ axes.T, np.eye(3), atol=1e-7)
    assert np.allclose(axes.T * values @ axes, unpack_symmetric(packed)[0], atol=1e-6)


@given(rngs)
def test_cholesky_solves_or_declines(rng):
    root, right, solution = rng.normal(size=(6, 8)), rng.normal(size=6), np.zeros(6)
    assert not solve_positive(-root @ root.T, right, solution)
    assert solve_positive(root @ root.T, right, solution)
    assert np.allclose(solution, np.linalg.solve(root @ root.T, right))


@given(rngs)
def test_rigid_fit_is_the_least_squares_one(rng):
    source = rng.normal(size=(12, 3))
    target = tf.transform_points(random_pose(rng), source) + 0.05 * rng.normal(size=(12, 3))
    expected, _ = Rotation.align_vectors(target - target.mean(0), source - source.mean(0))
    T = fit_rigid(source, target, np.arange(12))
    assert np.allclose(T[:3, :3], expected.as_matrix(), atol=1e-6)
    assert np.allclose(tf.transform_points(T, source).mean(0), target.mean(0))


@given(rngs, st.sampled_from([0.0, -5e5, 3_948_996.0]))
def test_voxel_table_has_no_fixed_extent(rng, offset):
    points = rng.normal(size=(6000, 3)) * 4 + offset
    table = VoxelTable(0.25)
    labels = table.insert(points)
    assert len(table) == len(np.unique(np.floor(points * 4), axis=0))
    assert np.abs(table.centres()[labels] - points).max() <= 0.125
    assert (table.find(points) == labels).all() and (table.find(points + 1000) == -1).all()
    inside = np.linalg.norm(table.centres() - offset, axis=1) <= 3.01
    assert (table.within(np.full(3, offset), 3.01) == np.flatnonzero(inside)).all()


@given(rngs)
def test_nearest_neighbours_match_a_tree(rng):
    points, queries = rng.normal(size=(2, 400, 3))
    distances, expected = cKDTree(points).query(queries)
    found = nearest_to_each(nearest_index(points, 0.3), queries)
    assert (found == np.where(distances < 0.3, expected, -1)).all()


@given(rngs)
def test_blocks_miss_no_point_of_a_ball(rng):
    points, centre = rng.uniform(-9, 9, (3000, 3)), rng.normal(size=3)
    near = Blocks(points, 1.0).near(centre, 2.0)
    assert set(np.flatnonzero(np.linalg.norm(points - centre, axis=1) < 2)) <= set(near)
    assert len(near) < 300
    middle, radius = bounding_ball(points)
    assert np.isclose(radius, np.linalg.norm(points - points.mean(0), axis=1).max())
    assert np.allclose(middle, points.mean(0))


def test_invalid_points_are_dropped_and_the_rest_keep_their_order():
    points = [[1, 2, 3], [np.nan, 0, 1], [0, 0, 0], [np.inf, 1, 1], [4, 5, 6], [1e30, 0, 0]]
    assert valid_points(points).tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.raises(InputError, match="shape"):
        valid_points(np.ones((4, 2)))


def test_back_projection():
    depth = np.random.default_rng(0).integers(500, 4000, (12, 16)).astype(np.uint16)
    depth[0, :2] = 0, 65535
    v, u = np.nonzero((depth > 0) & (depth < 65535))
    z = depth[v, u] / 1000
    expected = np.column_stack([(u - 8) * z / 20, (v - 6) * z / 21, z])
    assert np.allclose(Camera(20, 21, 8, 6).back_project(depth), expected)
    with pytest.raises(InputError, match="calibrated"):
        Camera(0, 0, 0, 0)
