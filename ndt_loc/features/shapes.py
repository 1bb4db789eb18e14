"""Histograms of cell shapes, which describe a place (Magnusson et al. 2009, section II)."""

import itertools

import numpy as np

from ndt_loc.geometry.eigen import eigen_decompose
from ndt_loc.geometry.types import Array
from ndt_loc.ndt.cells import Cells, concatenate, merge_cells
from ndt_loc.ndt.surfaces import MIN_POINTS

_EIGENVALUE_RATIO = 0.1  # the paper's t_e
_AMBIGUITY_RATIO = 0.6  # the paper's t_a
_RANGE_LIMITS = np.array([6.0, 12.0, 18.0, 30.0])  # in cell sizes: the paper's metres at q = 0.5
# Nine evenly spread lines for the planar classes: the axes, and the diagonals between two of them.
_LINES = np.array(
    [way for way in itertools.product((1, 0, -1), repeat=3) if way > (0, 0, 0) and not all(way)]
)
_LINES = _LINES / np.linalg.norm(_LINES, axis=1, keepdims=True)
_SPHERICAL, _LINEAR = len(_LINES), len(_LINES) + 1
HISTOGRAM_SHAPE = len(_RANGE_LIMITS) + 1, len(_LINES) + 2


def overlapping_cells(halves: Cells, cell_size: float) -> Cells:
    """A cell of `cell_size` at every half step, from cells half as large."""
    grids = []
    for offset in itertools.product((0.0, cell_size / 2), repeat=3):
        merged = merge_cells(halves._replace(means=halves.means + offset), cell_size)
        grids.append(merged._replace(means=merged.means - offset))
    cells = concatenate(grids)
    return cells.take(np.flatnonzero(cells.counts >= MIN_POINTS))


def shape_histograms(halves: Cells, cell_size: float) -> Array:
    """(K, ranges, classes): one histogram for each way to pick the two main plane directions."""
    cells = overlapping_cells(halves, cell_size)
    values, axes = eigen_decompose(cells.scatters)
    linear = values[:, 1] < _EIGENVALUE_RATIO * values[:, 2]
    planar = ~linear & (values[:, 0] < _EIGENVALUE_RATIO * values[:, 1])
    rings = np.searchsorted(_RANGE_LIMITS * cell_size, np.linalg.norm(cells.means, axis=1))
    classes, normals, histograms = np.where(linear, _LINEAR, _SPHERICAL), axes[planar, 0], []
    for rotation in _normalizing_rotations(normals):
        classes[planar] = _nearest_lines(normals @ rotation.T)
        slots = rings * HISTOGRAM_SHAPE[1] + classes
        histograms.append(np.bincount(slots, minlength=np.prod(HISTOGRAM_SHAPE)))
    return np.array(histograms, np.float64).reshape(-1, *HISTOGRAM_SHAPE)


def _nearest_lines(normals: Array) -> Array:
    return np.abs(normals @ _LINES.T).argmax(axis=1)


def _normalizing_rotations(normals: Array) -> list[Array]:
    """Eq. 4 to 7: each puts a highest peak along z, and another peak in the yz plane."""
    peaks = np.bincount(_nearest_lines(normals), minlength=len(_LINES))
    highest = peaks >= max(_AMBIGUITY_RATIO * peaks.max(), 1)
    others = ~highest & (peaks >= max(_AMBIGUITY_RATIO * peaks[~highest].max(initial=0), 1))
    rotations = []
    for first in np.flatnonzero(highest):
        seconds = [i for i in np.flatnonzero(highest | others) if i != first]
        for second in seconds or [(first + 1) % len(_LINES)]:  # a lone plane may turn any way
            x = np.cross(_LINES[second], _LINES[first])
            x /= np.linalg.norm(x)
            rotations.append(np.array([x, np.cross(_LINES[first], x), _LINES[first]]))
    return rotations or [np.eye(3)]


def histogram_differences(own: Array, stored: Array) -> Array:
    """Eq. 8 and 9: for each stored histogram, its least difference from one of `own`."""
    totals = np.maximum(stored.sum(axis=(1, 2)), 1.0)
    shares, least = stored / totals[:, None, None], np.full(len(stored), np.inf)
    for histogram in own:
        total = max(histogram.sum(), 1.0)
        distance = np.linalg.norm(shares - histogram / total, axis=2).sum(axis=1)
        least = np.minimum(least, distance * np.maximum(totals / total, total / totals))
    return least
