"""Poses that lay a plane of the source on a plane of the target.

That leaves a turn and a shift within the plane. Cells of equal height above it, and of equal slope,
vote for those. It needs no descriptor, so it works where two views share little but the floor.
"""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.transforms import inverse, place
from ndt_loc.geometry.types import Array, index
from ndt_loc.geometry.vec3 import add, rotate, rotation_of, set_vec, translation_of, vec_at
from ndt_loc.jit import inline, kernel
from ndt_loc.ndt.surfaces import Surfaces

_TURNS = 48
_BIN = 1.5  # of the grid of shifts, in cell sizes
_MOST_BINS = 256  # along each side of that grid
_HEIGHT_GAP = 0.6  # in cell sizes
_COSINE = 0.9  # between the normals of cells that vote together


class Relief(NamedTuple):
    """What stands out from a plane, in a frame on that plane beneath its centroid."""

    T_plane_map: Array
    cells: Array  # (N, 6) x, y, height, and the normal's azimuth, reach and rise; lowest first
    radius: float


@kernel
def _levelled(means: Array, normals: Array, T: Array, least_height: float) -> Array:
    R, t = rotation_of(T), translation_of(T)
    cells, count = np.empty((len(means), 6)), 0
    for i in range(len(means)):
        position, (u, v, w) = add(rotate(R, vec_at(means, i)), t), rotate(R, vec_at(normals, i))
        if abs(position[2]) > least_height:
            set_vec(cells, count, position)
            cells[count, 3], cells[count, 4], cells[count, 5] = (
                math.atan2(v, u),
                math.hypot(u, v),
                w,
            )
            count += 1
    return cells[:count]


def relief_of(
    surfaces: Surfaces, T_plane_map: Array, limit: int, both_sides: bool = False
) -> Relief:
    """Of at most `limit` cells. `both_sides` lists each twice, for normals of unknown sign."""
    cells = _levelled(surfaces.means, surfaces.normals, T_plane_map, 0.7 * surfaces.cell_size)
    if len(cells) > limit:
        cells = cells[np.arange(limit) * len(cells) // limit]
    if both_sides:
        cells = np.vstack([cells, cells * (1, 1, 1, 1, 1, -1) + (0, 0, 0, math.pi, 0, 0)])
    T, centre = T_plane_map.copy(), cells[:, :2].sum(axis=0) / max(len(cells), 1)
    cells[:, :2] -= centre
    T[:2, 3] -= centre
    radius = float(np.hypot(cells[:, 0], cells[:, 1]).max(initial=0.0))
    return Relief(T, cells[np.argsort(cells[:, 2])], radius)


@inline
def _turns_that_align(source: Array, i: int, target: Array, j: int) -> range:
    """The turns that bring two normals within the cosine; they may need wrapping."""
    needed = (_COSINE - source[i, 5] * target[j, 5]) / (source[i, 4] * target[j, 4] + 1e-9)
    if needed < -0.9:
        return range(0, _TURNS)
    per_radian = _TURNS / (2 * math.pi)
    middle = (target[j, 3] - source[i, 3]) * per_radian + 2 * _TURNS
    slack = math.sqrt(2.0 * max(1.0 - needed, 0.0)) * per_radian  # the chord, for the arc
    return range(int(middle - slack) + 1, int(middle + slack) + 1)


@kernel
def _vote(source: Array, target: Array, gap: float, width: float, side: int) -> Array:
    """(turn, x, y): how many source cells find a partner, with each counted once in a bin."""
    votes = np.zeros((_TURNS, side, side, 2), np.int16)  # the count, and who voted last
    turned, first = np.empty((_TURNS, 2)), 0
    cos, sin = math.cos(2 * math.pi / _TURNS), math.sin(2 * math.pi / _TURNS)
    for i in range(len(source)):
        x, y, height = vec_at(source, i)
        for turn in range(_TURNS):
            turned[turn, 0], turned[turn, 1] = x / width - 0.5 * side, y / width - 0.5 * side
            x, y = cos * x - sin * y, sin * x + cos * y
        while first < len(target) and target[first, 2] < height - gap:
            first += 1
        for j in range(first, len(target)):
            if target[j, 2] > height + gap:
                break
            for unwrapped in _turns_that_align(source, i, target, j):
                turn = index(unwrapped) % index(_TURNS)
                a = index(int(target[j, 0] / width - turned[turn, 0]))
                b = index(int(target[j, 1] / width - turned[turn, 1]))
                if a < side and b < side:
                    votes[turn, a, b, 0] += votes[turn, a, b, 1] != i + 1
                    votes[turn, a, b, 1] = i + 1
    return votes


@kernel
def _peaks(votes: Array, limit: int) -> Array:
    """Rows of votes, turn, x and y of the highest local maxima; unused rows are zero."""
    peaks, side, lowest, floor = np.zeros((limit, 4)), votes.shape[1], 0, 4
    for turn in range(_TURNS):
        for a in range(1, side - 1):
            for b in range(1, side - 1):
                count = votes[turn, a, b, 0]
                if count > floor and _is_peak(votes, turn, a, b):
                    peaks[lowest, 0], peaks[lowest, 1] = count, turn
                    peaks[lowest, 2], peaks[lowest, 3] = a, b
                    for row in range(limit):
                        lowest = row if peaks[row, 0] < peaks[lowest, 0] else lowest
                    floor = max(floor, int(peaks[lowest, 0]))
    return peaks


@inline
def _is_peak(votes: Array, turn: int, a: int, b: int) -> bool:
    """Of equal neighbours, the first counts."""
    for near in range(27):
        other = votes[(turn + near // 9 - 1) % _TURNS, a + near // 3 % 3 - 1, b + near % 3 - 1, 0]
        if other + (near < 13) > votes[turn, a, b, 0]:
            return False
    return True


def voted_poses(source: Relief, target: Relief, cell_size: float, limit: int) -> Array:
    """Up to `limit` poses T_target_source, (K, 4, 4)."""
    reach = target.radius + 0.3 * source.radius
    width = max(_BIN * cell_size, 2 * reach / _MOST_BINS)
    side = int(2 * reach / width) + 3
    peaks = _peaks(_vote(source.cells, target.cells, _HEIGHT_GAP * cell_size, width, side), limit)
    peaks = peaks[peaks[:, 0] > 0]
    changes = np.zeros((len(peaks), 6))
    changes[:, :2] = (peaks[:, 2:] + 0.5 - 0.5 * side) * width
    changes[:, 5] = peaks[:, 1] * (2 * math.pi / _TURNS)
    return inverse(target.T_plane_map) @ place(np.eye(4), changes) @ source.T_plane_map
