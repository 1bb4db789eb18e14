"""Cells as ellipsoids, for drawing."""

import numpy as np

from ndt_loc.geometry.eigen import eigen_decompose
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import MIN_POINTS

_DIAMETER_SIGMAS = 3.6  # a uniformly filled cell is 3.5 standard deviations wide
_THINNEST = 0.05  # in cell sizes


def ellipsoids_of(ndt: NdtMap, limit: int) -> tuple[Array, Array]:
    """Poses (N, 4, 4) and diameters (N, 3). Beyond `limit` cells, larger ones are used."""
    while np.count_nonzero(ndt.shaped_cells.counts >= MIN_POINTS) > limit:
        ndt = ndt.coarsen(2 * ndt.cell_size)
    cells = ndt.shaped_cells.take(np.flatnonzero(ndt.shaped_cells.counts >= MIN_POINTS))
    values, axes = eigen_decompose(cells.scatters)
    axes[:, 0] *= np.sign(np.linalg.det(axes))[:, None]
    poses = np.tile(np.eye(4), (len(axes), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = axes.transpose(0, 2, 1), cells.means
    return poses, np.maximum(
        _DIAMETER_SIGMAS * np.sqrt(np.maximum(values, 0)), _THINNEST * ndt.cell_size
    )
