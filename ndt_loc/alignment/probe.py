"""A view made ready to be tried at many poses: its cells, each with what it can tell."""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.features.iron import default_layout, describe
from ndt_loc.features.planes import plane_sizes
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import dot, sub, vec_at
from ndt_loc.jit import kernel
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.sensor import disparity_noise
from ndt_loc.ndt.surfaces import Surfaces
from ndt_loc.ndt.visibility import Visibility

FLAT, ROUGH, PLANE = range(3)  # kinds of cell: the first two lie off the view's large planes
FULL_VIEW = 100.0  # the weight of an ordinary view
NO_DESCRIPTORS = np.empty((0, 36), np.float32)

_KEYPOINT_ENTROPY = 0.6  # the IRON paper's threshold
# Lengths are in cell sizes. The powers are those that best told right poses from wrong ones.
_LEAST_NOISE = 0.1
_BLUR = 0.4  # the noise at which a cell tells half as much
_USUAL_RANGE, _NEAREST = 20.0, 7.0  # a cell weighs by the root of its nearness
_DETAIL_CELLS, _PLANE_POWER = 12.0, 0.75  # a plane of so many cells still counts cell by cell
_VIEW_POWER = 0.8  # so a view's evidence grows with the fifth root of its area
_FEW_CELLS = 100.0  # a view of fewer may be all of one passer-by
_SHADOW = 0.8  # beside a surface, within which a ray may only have seemed to pass it
_RAY_MARGIN = 1.0  # ... and before one


class Probe(NamedTuple):
    means: Array
    normals: Array
    flat: Array
    noise: Array  # standard deviation across the surface
    clear: Array  # how far its ray, and those beside it, passed through empty space
    kinds: Array  # FLAT, ROUGH or PLANE
    weights: Array  # how much each can tell
    areas: Array  # how many of the view's cells each stands for
    covariances: Array
    keypoints: Array  # each cell's row in `descriptors`, or -1
    descriptors: Array
    viewpoint: Vec3
    oriented: bool

    def sample(self, limit: int, shares: Array | None = None) -> "Probe":
        """About `limit` cells, drawn by weight, that stand for all. With `shares`, each cell
        stands for that share of itself."""
        chosen, weights = _drawn(self.weights if shares is None else self.weights * shares, limit)
        columns = [column.take(chosen, 0) for column in self[:10]]
        columns[6:8] = weights, columns[7] * weights / columns[6]
        return Probe._make((*columns, *self[10:]))

    def completed(self, view: NdtMap, range_noise: float) -> "Probe":
        """With what the likelihood needs and alignment does not: rays and descriptors."""
        features = describe(view.surfaces, default_layout(view.cell_size))
        salient = np.flatnonzero(features.saliency >= _KEYPOINT_ENTROPY)
        keypoints = np.full(len(self.means), -1)
        keypoints[np.flatnonzero(self.flat)[salient]] = salient
        clear = self.clear
        if view.viewpoint is not None:
            visibility = Visibility(view.cells.means, view.viewpoint, view.cell_size, _SHADOW)
            ranges = visibility.ranges_towards(self.means)
            clear = ranges - _RAY_MARGIN * view.cell_size - 3 * disparity_noise(range_noise, ranges)
        return self._replace(clear=clear, keypoints=keypoints, descriptors=features.descriptors)


@kernel
def _drawn(weights: Array, limit: int) -> tuple[Array, Array]:
    """Systematic sampling. A cell that is heavier than the step keeps its own weight."""
    step = weights.sum() / limit + 1e-12
    rows, kept, count, due = np.empty(len(weights), np.int64), np.empty(len(weights)), 0, 0.5 * step
    for i in range(len(weights)):
        due += min(weights[i], step)
        if due >= step:
            rows[count], kept[count], count, due = i, max(weights[i], step), count + 1, due - step
    return rows[:count], kept[:count]


@kernel
def _noises(cells: Surfaces, viewpoint: Vec3, range_noise: float) -> tuple[Array, Array]:
    """Each cell's standard deviation across its surface, and its range."""
    noises, ranges = np.empty(len(cells.means)), np.empty(len(cells.means))
    for i in range(len(cells.means)):
        ray = sub(vec_at(cells.means, i), viewpoint)
        squared = dot(ray, ray) + 1e-12
        facing = dot(ray, vec_at(cells.normals, i)) ** 2 / squared if cells.flat[i] else 1.0
        own = (_LEAST_NOISE * cells.cell_size) ** 2 + (0.5 * cells.thickness[i]) ** 2
        ranges[i] = math.sqrt(squared)
        along_ray = disparity_noise(range_noise, ranges[i])
        noises[i] = math.sqrt(own + along_ray**2 * (0.1 + 0.9 * facing))
    return noises, ranges


@kernel
def _worth(cells: Surfaces, sizes: Array, noises: Array, ranges: Array) -> tuple[Array, Array]:
    """Kinds and weights. The cells of one plane agree or disagree together, and so to a degree do
    all cells of one view: many of them are not as many proofs."""
    kinds, weights, total = np.empty(len(sizes), np.int64), np.empty(len(sizes)), 1e-9
    shared, size = 1.0, 0
    for i in range(len(sizes)):
        if sizes[i] != size:
            size = sizes[i]
            shared = (_DETAIL_CELLS / max(size, _DETAIL_CELLS)) ** _PLANE_POWER
        kinds[i] = PLANE if size else FLAT if cells.flat[i] else ROUGH
        nearness = math.sqrt(_USUAL_RANGE / max(ranges[i] / cells.cell_size, _NEAREST))
        weights[i] = shared * nearness / (1.0 + (noises[i] / (_BLUR * cells.cell_size)) ** 2)
        total += weights[i]
    factor = (FULL_VIEW / total) ** _VIEW_POWER * min(len(sizes) / _FEW_CELLS, 1.0)
    for i in range(len(sizes)):
        weights[i] *= factor
    return kinds, weights


def probe_of(view: NdtMap, range_noise: float) -> Probe:
    """Of all its cells. `range_noise` is the noise of a depth over its square."""
    return probe_of_cells(view.surfaces, view.viewpoint, range_noise)


def probe_of_cells(cells: Surfaces, seen_from: Array | None, range_noise: float) -> Probe:
    count = len(cells.means)
    if seen_from is None:
        seen_from, range_noise = cells.means.sum(axis=0) / max(count, 1), 0.0
    viewpoint = float(seen_from[0]), float(seen_from[1]), float(seen_from[2])
    noises, ranges = _noises(cells, viewpoint, range_noise)
    kinds, weights = _worth(cells, plane_sizes(cells, noises), noises, ranges)
    return Probe(
        cells.means, cells.normals, cells.flat, noises, np.zeros(count), kinds, weights,
        np.ones(count), cells.covariances, np.full(count, -1), NO_DESCRIPTORS, viewpoint,
        cells.oriented,
    )  # fmt: skip
