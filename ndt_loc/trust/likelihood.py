"""The one measure of trust: the log-likelihood of a view at a pose in a map.

Each cell of the view has one outcome at a pose, and each outcome has a measured weight of evidence.
The view is explained either by the map alone, or by the map with something new in front of it.
"""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.field import Field, partner_of
from ndt_loc.alignment.probe import Probe
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import (
    add,
    dot,
    rotate,
    rotation_of,
    scale,
    sub,
    translation_of,
    unit,
    vec_at,
)
from ndt_loc.jit import inline, kernel
from ndt_loc.ndt.lookup import CELL_SHIFT, FREE, SOLID, entry_at
from ndt_loc.ndt.surfaces import Surfaces

EXACT, CLOSE, ASKEW, INTRUDING, SEEN_THROUGH, UNMAPPED = range(6)
KEYPOINT, NEW_AREA = 6, 7  # further columns of a tally: Eq. 5, and the cells that do not agree
USUAL_FIT = 0.7  # share of the best possible likelihood that a right pose has


class Model(NamedTuple):
    """Nats for each unit of a tally. benchmarks/calibration.py measures them."""

    unchanged: Array  # (kind of cell, column)
    occluded: Array
    occlusion: float  # the log-odds that something new is in view

    @staticmethod
    def of(
        matches: Array,
        intruding: float,
        seen_through: float,
        unmapped: float,
        keypoint: float,
        new_area: float,
        occlusion: float,
    ) -> "Model":
        unchanged, occluded = np.zeros((2, 3, NEW_AREA + 1))
        unchanged[:, :INTRUDING], unchanged[:, INTRUDING] = matches, intruding
        unchanged[:, SEEN_THROUGH], unchanged[:, KEYPOINT] = seen_through, keypoint
        unchanged[:, UNMAPPED] = unmapped
        shared = [EXACT, SEEN_THROUGH, UNMAPPED, KEYPOINT]
        occluded[:, shared], occluded[:, NEW_AREA] = unchanged[:, shared], new_area
        return Model(unchanged, occluded, occlusion)

    def log_likelihoods(self, sums: Array, share: float = 1.0) -> Array:
        """Of the tallies of this share of a view."""
        rows = sums.reshape(-1, self.unchanged.size)
        occluded = rows @ self.occluded.ravel() + share * self.occlusion
        return np.maximum(rows @ self.unchanged.ravel(), occluded)

    def scores(self, sums: Array, share: float = 1.0) -> Array:
        """Rows of the log-likelihood; of what it might be if the map had no holes there; and of
        how much more if every surface that is nearly right were exact."""
        logs = self.log_likelihoods(sums, share)
        possible = self.unchanged[:, EXACT] @ sums[:, :, : UNMAPPED + 1]
        mapped, unmapped = possible[:, :UNMAPPED].sum(axis=1) + 1e-9, possible[:, UNMAPPED]
        known = logs - sums[:, :, UNMAPPED] @ self.unchanged[:, UNMAPPED]
        # The rim of a hole was mapped from afar, so a fair fit there may be a perfect one.
        hoped = np.minimum(unmapped, _MOST_FORETOLD * mapped) * np.minimum(2 * known / mapped, 1.0)
        shortfalls = self.unchanged[:, EXACT, None] - self.unchanged[:, CLOSE:INTRUDING]
        inexact = (sums[:, :, CLOSE:INTRUDING] * shortfalls).sum(axis=(1, 2))
        return np.column_stack([logs, np.where(known > 0, known + hoped, logs), inexact])

    def filled_in(self, sums: Array) -> Array:
        """The nats that tallies would gain if their unmapped cells fitted as usual."""
        return sums[:, :, UNMAPPED] @ (
            USUAL_FIT * self.unchanged[:, EXACT] - self.unchanged[:, UNMAPPED]
        )


MODEL = Model.of(
    # EXACT, CLOSE and ASKEW, for a FLAT cell, a ROUGH one and one in a PLANE
    np.array([[0.60, 0.16, -0.08], [0.06, -0.24, -1.97], [0.24, -0.37, -0.22]]),
    intruding=-1.31, seen_through=-2.2, unmapped=-0.25, keypoint=0.084,
    new_area=-0.17, occlusion=-8.8,
)  # fmt: skip

_EXACT_SIGMAS, _CLOSE_SIGMAS = 1.2, 3.0  # from a map surface, in standard deviations
_EXACT_COSINE, _CLOSE_COSINE = 0.94, 0.7  # 20° and 46°, between the normals
_FOOTPRINT = 1.0  # how far a cell's surface reaches from its mean, in cell sizes
_DISC, _BLOB = 0.5, 0.3  # radius within which a flat cell, and any other, stops a ray
_GRAZING_COSINE = 0.25  # a ray within 14° of a surface says nothing of it
_MOST_FORETOLD = 1.5  # unmapped cells whose fit is foretold, for each mapped one
_RHO = 2.0  # of Eq. 5, per cell size
_DESCRIPTOR_SPREAD = 0.3  # squared distance of descriptors that match by 1 / e


@inline
def match_outcome(probe: Probe, i: int, cells: Surfaces, j: int, point: Vec3, normal: Vec3) -> int:
    offset, other = sub(point, vec_at(cells.means, j)), vec_at(cells.normals, j)
    across = normal if probe.flat[i] and not cells.flat[j] else other
    gap = dot(across, offset) ** 2
    if dot(offset, offset) - gap > (_FOOTPRINT * cells.cell_size) ** 2:
        return UNMAPPED
    variance = probe.noise[i] ** 2 + (0.5 * cells.thickness[j]) ** 2
    cosine = dot(normal, other) if probe.oriented and cells.oriented else abs(dot(normal, other))
    if not (probe.flat[i] and cells.flat[j]):
        cosine, variance = 1.0, 2.0 * variance
    # A cell's normal is as uncertain as its noise is large beside its width.
    slack = 4.0 * variance / cells.cell_size**2
    if gap < _EXACT_SIGMAS**2 * variance and cosine > _EXACT_COSINE - slack:
        return EXACT
    return CLOSE if gap < _CLOSE_SIGMAS**2 * variance and cosine > _CLOSE_COSINE - slack else ASKEW


@inline
def _is_blocked(field: Field, start: Vec3, direction: Vec3, length: float) -> bool:
    """Whether a ray meets a surface of the map."""
    cells, size = field.surfaces, field.surfaces.cell_size
    for step in range(2, int(length / size) + 1):
        entry = entry_at(field.lookup, add(start, scale(direction, step * size)))
        if entry & SOLID:
            j = (entry >> CELL_SHIFT) - 1
            offset, normal = sub(vec_at(cells.means, j), start), vec_at(cells.normals, j)
            cosine, reach, radius = dot(normal, direction), dot(offset, direction), _BLOB
            if cells.flat[j]:
                if abs(cosine) < _GRAZING_COSINE:
                    continue
                reach, radius = dot(normal, offset) / cosine, _DISC
            miss = sub(scale(direction, reach), offset)
            if reach < length and dot(miss, miss) < (radius * size) ** 2:
                return True
    return False


@inline
def _fitness(probe: Probe, i: int, field: Field, j: int, point: Vec3) -> float:
    """A term of Eq. 5, exp(-ρ d), as far as the two cells' descriptors match."""
    own, other, squared = probe.keypoints[i], field.described[j], np.float32(0.0)
    if own < 0 or other < 0:
        return 0.0
    for k in range(field.descriptors.shape[1]):
        squared += (probe.descriptors[own, k] - field.descriptors[other, k]) ** 2
    cells = field.surfaces
    gap = abs(dot(vec_at(cells.normals, j), sub(point, vec_at(cells.means, j))))
    return math.exp(-_RHO * gap / cells.cell_size - squared / _DESCRIPTOR_SPREAD)


@kernel
def outcomes(probe: Probe, field: Field, T: Array) -> tuple[Array, Array]:
    """Each cell's outcome with the view at a pose, and its fitness if it is a keypoint."""
    R, t, cells = rotation_of(T), translation_of(T), field.surfaces
    start = add(rotate(R, probe.viewpoint), t)
    found, fitness = np.empty(len(probe.means), np.int64), np.zeros(len(probe.means))
    for i in range(len(probe.means)):
        point, normal = (
            add(rotate(R, vec_at(probe.means, i)), t),
            rotate(R, vec_at(probe.normals, i)),
        )
        entry, outcome = entry_at(field.lookup, point), UNMAPPED
        for j in (partner_of(field, point, normal), (entry >> CELL_SHIFT) - 1):
            if j >= 0 and outcome != EXACT:
                outcome = min(outcome, match_outcome(probe, i, cells, j, point, normal))
                fitness[i] = _fitness(probe, i, field, j, point) if outcome <= CLOSE else 0.0
        if outcome > CLOSE and entry & FREE:
            outcome = INTRUDING
        if _is_blocked(field, start, unit(sub(point, start)), probe.clear[i]):
            outcome, fitness[i] = SEEN_THROUGH, 0.0
        found[i] = outcome
    return found, fitness


@kernel
def tallies(probe: Probe, field: Field, poses: Array) -> Array:
    """(pose, kind of cell, column): the weight of the cells with each outcome."""
    sums = np.zeros((len(poses), 3, NEW_AREA + 1))
    for k in range(len(poses)):
        found, fitness = outcomes(probe, field, poses[k])
        for i in range(len(found)):
            sums[k, probe.kinds[i], found[i]] += probe.weights[i]
            sums[k, probe.kinds[i], KEYPOINT] += probe.weights[i] * fitness[i]
            sums[k, probe.kinds[i], NEW_AREA] += probe.areas[i] * (ASKEW <= found[i] <= INTRUDING)
    return sums


def log_likelihoods(probe: Probe, field: Field, poses: Array, share: float = 1.0) -> Array:
    """In nats, where 0 is a view of which the map knows nothing. `share` is how much of its view
    the probe stands for."""
    return MODEL.log_likelihoods(tallies(probe, field, poses), share)


def best_possible(probe: Probe) -> float:
    """The log-likelihood if every cell agreed exactly."""
    return float(MODEL.unchanged[probe.kinds, EXACT] @ probe.weights)


def outcome_shares(probe: Probe, field: Field, T: Array) -> Array:
    """The share of the view's weight that has each outcome."""
    sums = np.bincount(outcomes(probe, field, T)[0], probe.weights, UNMAPPED + 1)
    return sums / (sums.sum() + 1e-9)
