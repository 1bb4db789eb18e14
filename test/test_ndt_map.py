import numpy as np
import pytest
from helpers import random_pose, simulated_view

from ndt_loc import Camera, InputError, NdtMap
from ndt_loc.geometry.transforms import transform_points
from ndt_loc.ndt.cells import absorb_slivers
from ndt_loc.ndt.free_space import FreeSpace
from ndt_loc.ndt.visibility import Visibility


def rows(ndt):
    order = np.lexsort(np.floor(ndt.means / ndt.cell_size).T)
    return np.column_stack([ndt.counts, ndt.means, ndt.cells.scatters])[order]


def plain_rows(points, size):
    keys, labels = np.unique(np.floor(points / size), axis=0, return_inverse=True)
    groups = [points[labels.ravel() == label] for label in np.lexsort(keys.T)]
    return [[len(g), *g.mean(0), *np.cov(g.T, bias=True)[np.triu_indices(3)]] for g in groups]


@pytest.fixture
def points():
    return np.random.default_rng(0).uniform(-1, 1, (5000, 3))


@pytest.mark.parametrize("offset", [0.0, 3_948_996.0])
def test_cells_hold_the_statistics_of_their_points(points, offset):
    points = points + [0, offset, 0]
    assert np.allclose(
        rows(NdtMap.from_points(points, 0.5)), plain_rows(points, 0.5), rtol=0, atol=1e-8
    )


def test_merging_and_coarsening_are_exact(points):
    halves = [NdtMap.from_points(half, 0.25) for half in (points[:2000], points[2000:])]
    merged = halves[0].merge(halves[1])
    assert np.allclose(rows(merged), rows(NdtMap.from_points(points, 0.25)))
    assert np.allclose(rows(merged.coarsen(0.5)), plain_rows(points, 0.5))
    with pytest.raises(InputError, match="cannot merge"):
        merged.merge(merged.coarsen(0.5))


def test_transforming_and_cropping(points):
    ndt, T = NdtMap.from_points(points, 0.5), random_pose(np.random.default_rng(1))
    turned = ndt.transform(T)
    assert np.allclose(turned.means, transform_points(T, ndt.means))
    assert np.allclose(turned.covariances, T[:3, :3] @ ndt.covariances @ T[:3, :3].T)
    assert len(ndt.crop([0, 0, 0], 0.6)) == 8


def test_covariances_of_degenerate_cells_are_invertible():
    ndt = NdtMap.from_points([[1.01, 1.01, 1.01]] * 9 + [[2 + i / 200, 2, 2] for i in range(9)])
    assert np.linalg.eigvalsh(ndt.covariances).min() > 1e-7


def test_a_wall_split_by_the_grid_is_joined_again():
    points = np.random.default_rng(0).normal((0.05, 0.05, 0), (0.01, 0.01, 0.003), (400, 3))
    split = NdtMap.from_points(points).cells
    joined = absorb_slivers(split, 0.06)
    assert len(split.counts) == 2 and joined.counts.tolist() == [400]
    assert np.allclose(joined.means[0], points.mean(0))


def test_one_wall_in_three_units_gives_one_map():
    metres = np.tile(np.linspace(1.5, 2.5, 160).round(3), (120, 1)) + 0.002
    camera = Camera(130.3, 130.3, 79.5, 59.5)
    maps = [
        NdtMap.from_depth(metres.astype(np.float32), camera, 0.1337),
        NdtMap.from_depth(np.rint(1000 * metres).astype(np.uint16), camera, 0.1337),
        NdtMap.from_depth(
            np.rint(5000 * metres).astype(np.uint16), camera, 0.1337, depth_unit=1 / 5000
        ),
    ]
    assert len(maps[0]) > 100
    assert all(np.allclose(rows(ndt), rows(maps[0]), atol=1e-5) for ndt in maps)


def test_normals_face_the_sensor_and_the_way_there_is_free():
    view = NdtMap.from_points(simulated_view(2.5, 2.5, 0.5)[0], viewpoint=(0, 0, 0))
    means, identity = view.surfaces.means, np.eye(4)
    assert (np.einsum("ij,ij->i", view.surfaces.normals, means) < 0).mean() > 0.99
    assert view.emptiness.is_free(0.3 * means, identity).mean() > 0.95
    assert not view.emptiness.is_free(np.vstack([means, 1.5 * means, -means]), identity).any()


def test_rays_free_the_voxels_short_of_their_end():
    space = FreeSpace(0.2)
    space.add_rays(np.array([0.1, 0.1, 0.1]), np.array([[2.1, 0.1, 0.1]]))
    probes = np.array([[1.1, 0.1, 0.1], [2.1, 0.1, 0.1], [1.1, 0.5, 0.1]])
    assert space.is_free(probes, np.eye(4)).tolist() == [True, False, False]


@pytest.mark.parametrize("cell_size", [0, -1, float("nan"), float("inf")])
def test_an_impossible_cell_size_is_named(points, cell_size):
    with pytest.raises(InputError, match="cell_size"):
        NdtMap.from_points(points, cell_size)


def test_a_cell_hides_only_what_is_behind_it():
    """In every direction, so also where a cell lies beyond the edge of a cube face."""
    directions = np.random.default_rng(0).normal(size=(3000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for way in directions[:200]:
        free = Visibility(4 * way[None], np.zeros(3), 0.1).is_free(directions, np.eye(4))
        angles = np.degrees(np.arccos(np.clip(directions @ way, -1, 1)))
        assert free[angles < 0.4].all() and not free[angles > 4].any()


def test_a_cloud_of_several_batches():
    points = np.random.default_rng(0).uniform(1, 3, (100_000, 3))
    assert np.allclose(rows(NdtMap.from_points(points, 1.0)), plain_rows(points, 1.0))
