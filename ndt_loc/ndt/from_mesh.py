"""A map from a triangle mesh."""

import numpy as np

from ndt_loc.geometry.points import valid_points
from ndt_loc.geometry.types import Array
from ndt_loc.limits import MAX_POINTS, check_size
from ndt_loc.ndt.cells import CellGrid
from ndt_loc.ndt.map import NdtMap

_POINTS_PER_CELL = 40
_BATCH = 1_000_000


def map_of_mesh(vertices: Array, triangles: Array, cell_size: float) -> NdtMap:
    """Of points strewn evenly over its area."""
    corners = vertices[triangles]
    corners = corners[np.isfinite(corners).all(axis=(1, 2))]
    edges = corners[:, 1:] - corners[:, :1]
    areas = np.cumsum(0.5 * np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1))
    total = int(_POINTS_PER_CELL * areas.max(initial=0.0) / cell_size**2)
    check_size(total, MAX_POINTS, "points to cover the mesh (is it in metres?)")
    grid, rng = CellGrid(cell_size), np.random.default_rng(0)
    for first in range(0, total, _BATCH):
        rows = np.searchsorted(
            areas, (np.arange(first, min(first + _BATCH, total)) + 0.5) * areas[-1] / total
        )
        shares = rng.random((len(rows), 2))
        shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
        grid.add_points(
            valid_points(corners[rows, 0] + np.einsum("ij,ijk->ik", shares, edges[rows]))
        )
    return NdtMap(grid.cells(), cell_size)
