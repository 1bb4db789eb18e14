"""Maps of clouds that a voxel filter has thinned, until a cell has too few points for a shape."""

import numpy as np
import scipy  # which loads `spatial` on first use, and not while a node starts

from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import Cells
from ndt_loc.ndt.surfaces import MIN_POINTS

_LEAST_SPARSE_SHARE = 0.2  # of all points. In a dense cloud, only slivers of cells have too few
_NEIGHBOURS = 9  # on a surface: the cell itself, and those around it
_REACH = 1.8  # in spacings, which takes in the diagonal neighbours and not the next
_MOST_SPACING = 2.5  # in cell sizes
_BATCH = 100_000  # cells at a time, which bounds the memory
_ROWS, _COLUMNS = (0, 0, 0, 1, 1, 2), (0, 1, 2, 1, 2, 2)  # of a packed symmetric matrix


def filled(cells: Cells, cell_size: float) -> Cells:
    """If the cloud was thinned, each sparse cell takes the shape of the points around it, at its
    own place and size. A point with no surface around it stays too light to count."""
    imported = ~cells.facing.any(axis=1)  # a mapper's own cells know where they were seen from
    sparse = np.flatnonzero(imported & (cells.counts < MIN_POINTS))
    is_thinned = cells.counts[sparse].sum() > _LEAST_SPARSE_SHARE * cells.counts[imported].sum()
    if not is_thinned or len(cells.counts) < _NEIGHBOURS:
        return cells
    tree = scipy.spatial.cKDTree(cells.means)
    sample = cells.means[sparse[:: len(sparse) // 1000 + 1]]
    spacing = max(cell_size, float(np.median(tree.query(sample, [3])[0])))
    if spacing > _MOST_SPACING * cell_size:
        return cells
    counts, scatters = cells.counts.copy(), cells.scatters.copy()
    for first in range(0, len(sparse), _BATCH):
        rows = sparse[first : first + _BATCH]
        distances, around = tree.query(cells.means[rows], _NEIGHBOURS)
        weights = cells.counts[around] * (distances < _REACH * spacing)
        pooled = _pooled_scatters(cells, around, weights)
        # Points that fill a square evenly have a variance of side² / 12 along each side.
        shrink = spacing**2 / 6 / np.maximum(pooled[:, [0, 3, 5]].sum(axis=1), spacing**2 / 6)
        supported = weights.sum(axis=1) >= MIN_POINTS
        scatters[rows[supported]] = (pooled * shrink[:, None])[supported]
        counts[rows[supported]] = MIN_POINTS
    return cells._replace(counts=counts, scatters=scatters)


def _pooled_scatters(cells: Cells, groups: Array, weights: Array) -> Array:
    shares = (weights / weights.sum(axis=1, keepdims=True))[..., None]
    offsets = cells.means[groups] - cells.means[groups[:, :1]]
    offsets -= (shares * offsets).sum(axis=1, keepdims=True)
    products = cells.scatters[groups] + offsets[..., _ROWS] * offsets[..., _COLUMNS]
    return (shares * products).sum(axis=1)
