"""A map or a cloud from a triangle mesh."""

from collections.abc import Iterator

import numpy as np

from ndt_loc.geometry.points import MAX_COORDINATE, valid_points
from ndt_loc.geometry.types import Array
from ndt_loc.limits import MAX_POINTS, check_size
from ndt_loc.ndt.cells import CellGrid
from ndt_loc.ndt.map import NdtMap

_POINTS_PER_CELL = 40  # that are drawn from the triangles
_BATCH = 1_000_000  # points at a time, which bounds the memory
_CLOUD_DENSITY, _CLOUD_POINTS = 2500, (300_000, 4_000_000)  # per m², and the least and most in all


class _Surface:
    def __init__(self, vertices: Array, triangles: Array) -> None:
        corners = vertices[triangles]
        corners = corners[(np.abs(corners) < MAX_COORDINATE).all(axis=(1, 2))]
        self._starts, self._edges = corners[:, 0], corners[:, 1:] - corners[:, :1]
        normals = np.cross(self._edges[:, 0], self._edges[:, 1])
        self._areas = np.cumsum(0.5 * np.linalg.norm(normals, axis=1))
        self.area = float(self._areas.max(initial=0.0))

    def strewn(self, total: int) -> Iterator[Array]:
        """Batches of points, evenly over its area."""
        rng = np.random.default_rng(0)
        for first in range(0, total if self.area else 0, _BATCH):
            places = (np.arange(first, min(first + _BATCH, total)) + 0.5) * self.area / total
            rows = np.searchsorted(self._areas, places)
            shares = rng.random((len(rows), 2))
            shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
            yield valid_points(
                self._starts[rows] + np.einsum("ij,ijk->ik", shares, self._edges[rows])
            )


def map_of_mesh(vertices: Array, triangles: Array, cell_size: float) -> NdtMap:
    surface, grid = _Surface(vertices, triangles), CellGrid(cell_size)
    total = int(_POINTS_PER_CELL * surface.area / cell_size**2)
    check_size(total, MAX_POINTS, "points to cover the mesh (is it in metres?)")
    for points in surface.strewn(total):
        grid.add_points(points)
    return NdtMap(grid.cells(), cell_size)


def cloud_of_mesh(vertices: Array, triangles: Array) -> Array:
    """For when the cell size is yet to be chosen."""
    surface = _Surface(vertices, triangles)
    total = int(np.clip(_CLOUD_DENSITY * surface.area, *_CLOUD_POINTS))
    return np.concatenate([np.empty((0, 3)), *surface.strewn(total)])
