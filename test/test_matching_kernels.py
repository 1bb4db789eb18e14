"""Feature and consensus kernels against plain versions."""

import itertools

import numpy as np
import pytest
from helpers import is_near, random_pose, simulated_view
from scipy.spatial.distance import cdist

from ndt_loc import NdtMap
from ndt_loc.alignment import coarse_alignment
from ndt_loc.alignment.agreement import agreement, support
from ndt_loc.alignment.uncertainty import slid_poses
from ndt_loc.features import oriented
from ndt_loc.features.iron import Layout, describe
from ndt_loc.features.planes import largest_planes
from ndt_loc.geometry.linear import symmetric_eigen
from ndt_loc.geometry.neighbours import neighbours_within
from ndt_loc.geometry.transforms import inverse, inverses, moved, transform_points
from ndt_loc.geometry.voxels import voxel_labels
from ndt_loc.localization.tracking.weights import keypoint_weights
from ndt_loc.ndt.lookup import lookup_of
from ndt_loc.ndt.viewpoint import infer_viewpoint
from ndt_loc.registration.search import screening
from ndt_loc.registration.search.cliques import clique_poses, link_matches
from ndt_loc.registration.search.matching import Matches, nearest_descriptors
from ndt_loc.registration.search.plane_voting import height_map_of, voted_poses
from ndt_loc.registration.search.ransac import ransac


@pytest.fixture(scope="module")
def points():
    return simulated_view(2.3, 2.6, 0.6)[0]


@pytest.fixture(scope="module")
def view(points):
    return NdtMap.from_points(points, viewpoint=(0, 0, 0))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def matches(rng):
    """The first 20 of 200 are right."""
    T, (source, normals, target, others) = random_pose(rng), rng.normal(size=(4, 200, 3))
    normals, others = (n / np.linalg.norm(n, axis=1, keepdims=True) for n in (normals, others))
    target[:20], others[:20] = transform_points(T, source[:20]), normals[:20] @ T[:3, :3].T
    return Matches(source, normals, target, others), T


def plain_iron(means, normals, base, layout):
    offsets = means - means[base]
    distances = np.linalg.norm(offsets, axis=1)
    near = (distances > 0) & (distances < layout.radius)
    shells = (distances[near] / layout.radius) ** 2
    histograms = []
    for directions in (normals[near], offsets[near] / distances[near, None]):
        angles = np.arccos(np.abs(directions @ normals[base]).clip(0, 1)) / (np.pi / 2)
        counts = np.histogram2d(shells, angles, layout[1:], [(0, 1), (0, 1)])[0]
        counts /= np.maximum(counts.sum(axis=1, keepdims=True), 1)
        histograms.append(counts.ravel() / max(counts.sum(), 1))
    shares = histograms[0][histograms[0] > 0]
    return np.concatenate(histograms), -(shares * np.log(shares)).sum() / np.log(counts.size)


def test_iron_descriptors_and_entropy(view):
    layout = Layout(0.5, 3, 4)
    features = describe(view.surfaces, layout, rooted=False)
    plain = [plain_iron(*features[:2], base, layout) for base in range(len(features.positions))]
    # An angle on the edge of a bin may fall to either side.
    assert (np.abs(features.descriptors - [d for d, _ in plain]).max(axis=1) < 1e-5).mean() > 0.97
    assert (np.abs(features.saliency - [e for _, e in plain]) < 1e-4).mean() > 0.97


def test_nearest_descriptors(rng):
    queries, stored = rng.random((2, 90, 18), np.float32)
    assert (
        nearest_descriptors(queries, stored, 3) == cdist(queries, stored).argsort()[:, :3]
    ).all()


def test_links_between_matches(matches):
    def invariants(positions, normals):
        offsets = positions[None] - positions[:, None]
        heights = np.abs(np.einsum("abi,ai->ab", offsets, normals))
        return cdist(positions, positions), np.abs(normals @ normals.T), heights

    here, there = invariants(*matches[0][:2]), invariants(*matches[0][2:])
    distance, cosine, height = (np.abs(a - b) for a, b in zip(here, there, strict=True))
    level = np.maximum(height, height.T) < 0.5 * (0.1 + 0.25 * here[0])
    expected = (distance < 0.1) & (np.minimum(here[0], there[0]) > 0.1) & (cosine < 0.25) & level
    bits = np.unpackbits(link_matches(matches[0], 0.1).view(np.uint8), axis=1, bitorder="little")
    assert (bits[:, :200] == expected).all()


def test_consensus_finds_one_right_match_in_ten(matches, rng):
    matches, T = matches
    poses, sizes, members = clique_poses(matches, 0.1, 4)
    assert set(members[0, : sizes[0]]) == set(range(20)) and np.allclose(poses[0], T, atol=1e-5)
    for local in (False, True):
        assert np.allclose(ransac(matches, 0.05, 1000, rng, local), T, atol=1e-5)


def test_planes_vote_for_the_pose(points, view, rng):
    T = random_pose(rng, spread=0)
    turned = NdtMap.from_points(transform_points(inverse(T), points), viewpoint=(0, 0, 0))
    height_maps = [
        [height_map_of(m.surfaces, P, 300) for P in largest_planes(m.surfaces, 2)]
        for m in (turned, view)
    ]
    poses = [
        pose for pair in itertools.product(*height_maps) for pose in voted_poses(*pair, 0.1, 1)
    ]
    assert any(is_near(pose, T, 0.4, 6) for pose in poses)


def test_pairing_by_position_and_normal(view):
    own, other = view.surfaces.thinned(97), view.surfaces.thinned(500)
    costs = cdist(own.means, other.means, "sqeuclidean") / 0.3**2 + 3 * (
        1 - own.normals @ other.normals.T
    )
    pairs = coarse_alignment.pair_by_normals(own.means, own, other, 1, np.eye(4), 0.3)
    assert (pairs == np.where(costs.min(axis=1) < 1, costs.argmin(axis=1), -1)).all()


def test_a_map_agrees_with_itself(view):
    fit, flat = agreement(view.surfaces, view.target, np.eye(4)), view.surfaces.flat
    normals = view.surfaces.normals[flat]
    rows = np.hstack([normals, np.cross(view.surfaces.means[flat], normals)])
    assert np.allclose(fit.weights, 1) and np.allclose(fit.constraints, rows.T @ rows)
    assert np.isclose(
        support(fit.constraints), np.cbrt(np.linalg.det(normals.T @ normals + np.eye(3) / 2))
    )


def test_jacobi_eigen_decomposition(rng):
    root = rng.normal(size=(6, 4)) * [1, 1e3, 1e-3, 1]
    values, axes = symmetric_eigen(root @ root.T)
    assert np.allclose(axes * values @ axes.T, root @ root.T) and np.allclose(
        axes @ axes.T, np.eye(6)
    )


def test_the_viewpoint_shows_in_the_density(points):
    assert infer_viewpoint(NdtMap.from_points(points).cells, 0.1).tolist() == [0, 0, 0]
    found = infer_viewpoint(NdtMap.from_points(points + [3, 0, -9]).cells, 0.1)
    assert np.linalg.norm(found - [3, 0, -9]) < 0.7


def test_equation_5(rng):
    poses, (here, there) = (
        np.array([random_pose(rng) for _ in range(4)]),
        rng.normal(size=(2, 9, 3)),
    )
    misses = [np.linalg.norm(transform_points(T, here) - there, axis=1) for T in poses]
    assert np.allclose(
        keypoint_weights(poses, here, there, 2.0), np.exp(-2 * np.array(misses)).mean(axis=1)
    )


def test_screening_pulls_near_poses_in_and_scores_far_ones_low(view):
    cells = view.surfaces
    near, far = (moved(np.eye(4), size * np.array([4, -3, 5, 1, -1, 1.0])) for size in (0.01, 0.5))
    poses, lookup = np.array([near, far]), lookup_of(cells.means, 0.1, np.empty((0, 3)))
    supports, agreeing = screening.screen(cells, cells, lookup, poses, np.array([2.0, 1.2, 0.8]))
    assert is_near(poses[0], np.eye(4), 0.015, 0.3) and agreeing[0] > 0.85 * len(cells.means)
    plain = support(cells.normals.T @ cells.normals)
    assert 0.8 * plain < supports[0] <= plain and supports[1] < 0.3 * plain


def test_far_points_turn_the_source_and_do_not_shift_it(view):
    start = moved(np.eye(4), np.array([0, 0, 0, 0.06, -0.08, 0.04]))
    T = coarse_alignment.turn_coarsely(view.surfaces, view, start, 0.7, 8)
    assert not T[:3, 3].any() and is_near(T, np.eye(4), 1e-9, 2)


def test_poses_slide_along_their_least_certain_direction(view):
    covariance, slides = np.diag([1e-6, 1.0, 1e-6, 1e-8, 1e-8, 1e-8]), np.array([-2.0, 3.0])
    poses = slid_poses(np.eye(4), covariance, view.surfaces.means, 0.1, slides)
    assert np.allclose(np.abs(poses[:, :3, 3]), [[0, 0.2, 0], [0, 0.3, 0]], atol=1e-4)
    assert poses[0, 1, 3] * poses[1, 1, 3] < 0 and np.allclose(inverses(poses) @ poses, np.eye(4))


def test_free_space_at_many_poses(view, rng):
    poses, means = np.array([random_pose(rng, spread=1) for _ in range(20)]), view.surfaces.means
    plain = [view.visibility.is_free(transform_points(T, means), np.eye(4)) for T in poses]
    assert np.any(plain) and (view.visibility.are_free(means, poses) == plain).mean() > 0.999


def test_voxel_labels(rng):
    points = rng.normal(size=(500, 3))
    labels, firsts = voxel_labels(points, 0.7)
    keys = np.floor(points / 0.7)
    assert (keys[firsts[labels]] == keys).all() and len(firsts) == len(np.unique(keys, axis=0))


def test_neighbours_within_a_radius(rng):
    points, centres = rng.normal(size=(400, 3)) + 5e6, rng.permutation(400)[:50]
    starts, ends, members = neighbours_within(points, centres, 0.8)
    for start, end, distances in zip(starts, ends, cdist(points[centres], points), strict=True):
        assert sorted(members[start:end]) == np.flatnonzero(distances <= 0.8).tolist()


@pytest.mark.parametrize("kind", ["points", "normals"])
def test_oriented_keypoints_against_plain_covariances(points, kind):
    cloud = oriented.orient_cloud(points, np.zeros(3), 0.08)
    distances = cdist(cloud.points, cloud.points)
    moments = [
        np.cov(cloud.points[near].T, bias=True)
        if kind == "points"
        else cloud.normals[near].T @ cloud.normals[near] / near.sum()
        for near in distances <= 0.28
    ]
    strength = np.where(
        (distances <= 0.28).sum(axis=1) >= 10, np.linalg.eigvalsh(moments)[:, 0], -1
    )
    highest = strength >= np.where(distances <= 0.16, strength, -1).max(axis=1)
    expected = np.argsort(-np.where(highest, strength, -1))[:15]
    assert (oriented.detect_keypoints(cloud, 0.28, 0.16, kind, "smallest")[:15] == expected).all()


@pytest.mark.parametrize("kind", ["points", "normals"])
@pytest.mark.parametrize("rule", ["sensor", "mean", "support"])
def test_oriented_descriptors_do_not_change_with_the_frame(points, rng, kind, rule):
    cloud, T = oriented.orient_cloud(points, np.zeros(3), 0.03), random_pose(rng)
    turned = oriented.OrientedCloud(
        transform_points(T, cloud.points), cloud.normals @ T[:3, :3].T, T[:3, 3].copy()
    )
    rows = oriented.detect_keypoints(cloud, 0.1, 0.06, kind, "smallest")[:30]
    own, other = (
        oriented.describe_oriented(c, rows, 0.6, kind, rule).descriptors for c in (cloud, turned)
    )
    assert own.shape == (30, 216) and (np.abs(own - other).max(axis=1) < 1e-4).mean() > 0.9


def test_oriented_votes_against_tent_weights(rng):
    points, normals = rng.uniform(-0.5, 0.5, (2, 40, 3))
    cloud, rows = oriented.OrientedCloud(points, normals, np.zeros(3)), np.array([0])
    near = neighbours_within(points, rows, 2.0)
    votes = oriented._histograms(cloud, rows, near, np.eye(3)[None], 2.0)
    offsets = (points - points[0]) * 0.75 + 2
    across, down = (
        np.maximum(0, 1 - np.abs(offsets[:, axis, None] - np.arange(5))) for axis in (0, 1)
    )

    def expected(eighths):
        turns = eighths[:, None] - np.arange(8)
        around = np.maximum(0, 1 - np.abs((turns + 4) % 8 - 4)) * np.hypot(*normals.T[:2])[:, None]
        return np.einsum("na,nb,nc->abc", across, down, around)

    # The kernel's atan2 is a polynomial. Given its angles, the votes are exact.
    own = np.array([oriented._eighths_of_turn(y, x) for x, y, _ in normals])
    true = np.arctan2(normals[:, 1], normals[:, 0]) * 4 / np.pi
    assert np.allclose(votes[0, 2].reshape(5, 5, 8), expected(own), atol=1e-6)
    assert np.allclose(votes[0, 2].reshape(5, 5, 8), expected(true), atol=2e-3)
