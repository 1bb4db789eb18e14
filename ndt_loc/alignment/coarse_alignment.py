"""Pulling a poor guess into the basin of the Newton solver.

Coarser cells, the papers' remedy, blur what two views share with what they do not. Here the cells
stay fine, and pair up over a distance that shrinks, by their normals as well as their positions.
"""

import numpy as np

from ndt_loc.alignment.cost import Problem, evaluate
from ndt_loc.alignment.solver import centred, gauss_newton_step, uncentred
from ndt_loc.geometry.blocks import bounding_ball
from ndt_loc.geometry.nearest import NearestIndex
from ndt_loc.geometry.transforms import moved
from ndt_loc.geometry.types import Array, f32, i32
from ndt_loc.geometry.vec3 import (
    add,
    column_at,
    dot,
    rotate,
    rotation_of,
    set_column,
    single,
    sub,
    translation_of,
    vec_at,
)
from ndt_loc.jit import kernel
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces

SOURCE_CELLS = 150  # enough to find the basin
_LAST_REACH = 2.0  # cell sizes, from where the solver finds its own way
_NO_TURN = np.zeros(3)
_ROW_BITS = 12  # of the integer that holds a pair's cost and row
_TARGET_CELLS = 700  # below 2 ** _ROW_BITS
_NORMAL_WEIGHT = 3.0  # so cells pair only if their normals are within 48°
_SHRINK = 0.8  # of the reach, at each step
_TURN_DAMPING = 0.01  # of the Hessian's trace: a single far wall leaves one turn free
_REACH_PER_STRIDE, _MOST_STRIDE = 3.0, 4  # over a long reach, every few target cells will do
_D2_AT_ONE_CELL = 0.015  # falls with the square of the reach, so that the cost widens with it


@kernel
def pair_by_normals(
    means: Array, source: Surfaces, target: Surfaces, stride: int, T: Array, reach: float
) -> Array:
    """Of every `stride`-th target cell, that with the least (distance / reach)² + w (1 - cos),
    if that is below 1. `means` stand in for the source's.

    The cost and the row share one integer, whose minimum the compiler can vectorize.
    """
    size, origin = -(-len(target.means) // stride), vec_at(target.means, 0)
    columns = np.zeros((6, (size + 63) // 64 * 64), f32)  # with no normal, a spare one never wins
    for j in range(size):
        set_column(columns, 0, j, sub(vec_at(target.means, j * stride), origin))
        set_column(columns, 3, j, vec_at(target.normals, j * stride))
    R, t = rotation_of(T), sub(translation_of(T), origin)
    pairs, per_area = np.empty(len(means), np.int64), f32(1.0 / reach**2)
    flip = f32(1.0 if source.oriented and target.oriented else -1.0)
    for i in range(len(pairs)):
        point = single(add(rotate(R, vec_at(means, i)), t))
        normal, least = single(rotate(R, vec_at(source.normals, i))), i32(1 << 30)
        for j in range(columns.shape[1]):
            offset = sub(column_at(columns, 0, j), point)
            cosine = dot(column_at(columns, 3, j), normal)
            tilt = f32(1.0) - max(cosine, flip * cosine)
            cost = min(dot(offset, offset) * per_area + f32(_NORMAL_WEIGHT) * tilt, f32(1.0))
            least = min(least, i32(i32(cost * f32(1 << 18)) << _ROW_BITS | j))
        pairs[i] = (least & ((1 << _ROW_BITS) - 1)) * stride if least < 1 << 30 else -1
    return pairs


@kernel
def _anneal(
    source: Surfaces,
    target: Surfaces,
    search: NearestIndex,
    guess: Array,
    turn: Array,
    reach: float,
) -> Array:
    means, T, pivot = centred(source.means, guess)
    swing, size = np.zeros(6), target.cell_size
    swing[3], swing[4], swing[5] = turn[0], turn[1], turn[2]
    T, search = moved(T, swing), NearestIndex(target.means, *search[1:])
    while reach > _LAST_REACH * size:
        stride = min(max(int(reach / size / _REACH_PER_STRIDE), 1), _MOST_STRIDE)
        d2 = _D2_AT_ONE_CELL * (size / reach) ** 2
        problem = Problem(means, source.covariances, search, target.covariances, d2)
        pairs = pair_by_normals(means, source, target, stride, T, reach)
        T, reach = moved(T, gauss_newton_step(problem, pairs, T, reach)[0]), reach * _SHRINK
    return uncentred(T, pivot)


def align_coarsely(
    source: Surfaces,
    target: NdtMap,
    guess: Array,
    reach: float,
    turn: Array = _NO_TURN,
) -> Array:
    """The guess may misplace cells by `reach`. `turn` first swings the source about its middle."""
    cells = _within_reach(source, target, guess, reach)
    if len(cells.means) == 0:
        return guess
    return _anneal(source, cells, target.target.search, guess, turn, reach)


def turn_coarsely(source: Surfaces, target: NdtMap, T: Array, reach: float, steps: int) -> Array:
    """As `align_coarsely`, for a few steps that only turn the source about its origin."""
    cells = _within_reach(source, target, T, reach)
    search = target.target.search._replace(points=cells.means)
    for step in range(steps if len(cells.means) else 0):
        d2 = _D2_AT_ONE_CELL * (cells.cell_size / (reach * _SHRINK**step)) ** 2
        problem = Problem(source.means, source.covariances, search, cells.covariances, d2)
        pairs = pair_by_normals(source.means, source, cells, 1, T, reach * _SHRINK**step)
        _, gradient, hessian = evaluate(problem, pairs, T, False)
        damping = (_TURN_DAMPING * hessian[3:, 3:].trace() + 1e-9) * np.eye(3)
        turn = np.linalg.solve(hessian[3:, 3:] + damping, -gradient[3:])
        T = moved(T, np.concatenate([np.zeros(3), turn]))
    return T


def _within_reach(source: Surfaces, target: NdtMap, T: Array, reach: float) -> Surfaces:
    """The target's cells; of a large map, some of those around the source. None, for no source."""
    cells = target.surfaces
    if len(source.means) == 0:
        return cells.take(np.arange(0))
    if len(cells.means) <= _TARGET_CELLS:
        return cells
    if len(cells.means) > 2 * _TARGET_CELLS:
        centre, radius = bounding_ball(source.means)
        cells = cells.take(target.surfaces_near(T[:3, :3] @ centre + T[:3, 3], radius + reach))
    return cells.thinned(_TARGET_CELLS)
