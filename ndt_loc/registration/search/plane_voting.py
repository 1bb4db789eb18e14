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

_TURNS = 48  # 7.5° apart, about the plane's normal
_BIN = 1.5  # of the grid of shifts, in cell sizes
_MOST_BINS = 256  # along each side of that grid
_HEIGHT_GAP = 0.6  # in cell sizes
_VOTER_BITS = 16  # of a bin, for its last voter; the rest count votes
_VOTER_MASK = (1 << _VOTER_BITS) - 1
_LEAST_VOTES = 5  # cells that must agree on a pose
_CHUNK = 48  # bins that are skipped at once, if none is high enough; it divides _TURNS
_COSINE = 0.9  # between the normals of cells that vote together
_UPSIDE_DOWN = np.diag([1.0, -1.0, -1.0, 1.0])


class HeightMap(NamedTuple):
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


def height_map_of(
    surfaces: Surfaces, T_plane_map: Array, limit: int, both_sides: bool = False
) -> HeightMap:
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
    return HeightMap(T, cells[np.argsort(cells[:, 2])], radius)


def source_height_maps(
    surfaces: Surfaces, planes: list[Array], signed: bool, limit: int = 150
) -> list[HeightMap]:
    planes = planes if signed else [*planes, *(_UPSIDE_DOWN @ T for T in planes)]
    return [height_map_of(surfaces, T, limit) for T in planes]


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
    # An entry holds the count above who voted last, so that the highest is found in one pass.
    votes, turned, first = np.zeros((_TURNS, side, side), np.uint32), np.empty((_TURNS, 2)), 0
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
            x, y = target[j, 0] / width, target[j, 1] / width
            for unwrapped in _turns_that_align(source, i, target, j):
                turn = index(unwrapped) % index(_TURNS)
                a, b = index(int(x - turned[turn, 0])), index(int(y - turned[turn, 1]))
                if a < side and b < side:
                    entry = votes[turn, a, b]
                    count = (entry >> _VOTER_BITS) + (entry & _VOTER_MASK != i + 1)
                    votes[turn, a, b] = count << _VOTER_BITS | i + 1
    return votes


@kernel
def _peaks(votes: Array, limit: int) -> Array:
    """Rows of votes, turn, x and y of the highest local maxima; unused rows are zero."""
    peaks, side, flat = np.zeros((limit, 4)), votes.shape[1], votes.ravel()
    lowest, least = 0, index(_LEAST_VOTES << _VOTER_BITS)
    for first in range(0, len(flat), _CHUNK):
        highest = index(0)
        for k in range(_CHUNK):
            highest = max(highest, flat[np.uint64(first + k)])
        for k in range(first, first + _CHUNK if highest >= least else first):
            if flat[k] >= least and _is_peak(votes, k // side**2, k // side % side, k % side):
                peaks[lowest, 0], peaks[lowest, 1] = flat[k] >> _VOTER_BITS, k // side**2
                peaks[lowest, 2], peaks[lowest, 3] = k // side % side, k % side
                for row in range(limit):
                    lowest = row if peaks[row, 0] < peaks[lowest, 0] else lowest
                least = max(least, index(int(peaks[lowest, 0]) + 1 << _VOTER_BITS))
    return peaks


@inline
def _is_peak(votes: Array, turn: int, a: int, b: int) -> bool:
    """Of equal neighbours, the first counts."""
    if not (0 < a < votes.shape[1] - 1 and 0 < b < votes.shape[1] - 1):
        return False
    own, near, beaten = votes[turn, a, b] >> _VOTER_BITS, 0, False
    for layer in (turn - 1, turn, (turn + 1) % _TURNS):
        for row in range(a - 1, a + 2):
            for column in range(3):
                other = votes[layer, index(row), index(b + column - 1)] >> _VOTER_BITS
                beaten, near = beaten | (other + (near < 13) > own), near + 1
    return not beaten


def voted_poses(source: HeightMap, target: HeightMap, cell_size: float, limit: int) -> Array:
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


def plane_poses(
    sources: list[HeightMap], targets: list[HeightMap], cell_size: float, limit: int
) -> Array:
    poses = [voted_poses(own, other, cell_size, limit) for own in sources for other in targets]
    return np.concatenate([np.empty((0, 4, 4)), *poses])
