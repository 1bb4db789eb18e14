"""Pulling a poor guess into the basin of the Newton solver.

Coarser cells, the papers' remedy, blur what two views share with what they do not. Here the cells
stay fine, and pair up over a distance that shrinks, by their normals as well as their positions.
"""

import numpy as np

from ndt_loc.geometry.blocks import bounding_ball
from ndt_loc.geometry.nearest import NearestIndex
from ndt_loc.geometry.transforms import moved, translation
from ndt_loc.geometry.types import Array, f32
from ndt_loc.geometry.vec3 import add, dot, rotate, rotation_of, sub, translation_of, vec_at
from ndt_loc.jit import kernel
from ndt_loc.ndt.map import NdtMap
from ndt_loc.ndt.surfaces import Surfaces
from ndt_loc.registration.cost import Problem
from ndt_loc.registration.solver import gauss_newton_step

_ROW_BITS = 12
_SOURCE_CELLS, _TARGET_CELLS = 150, 700  # the latter must stay below 2 ** _ROW_BITS
_NORMAL_WEIGHT = 3.0
_SHRINK = 0.8
_REACH_PER_STRIDE, _MOST_STRIDE = 3.0, 4  # over a long reach, every few target cells will do
_LAST_REACH = 2.0  # cell sizes, from where the solver finds its own way
_D2_AT_ONE_CELL = 0.015  # falls with the square of the reach, so that the cost widens with it


@kernel
def _columns(target: Surfaces) -> Array:
    """Rows of float32 x, y, z relative to the first cell, then the normals."""
    columns = np.empty((6, len(target.means)), f32)
    for j in range(len(target.means)):
        columns[0, j], columns[1, j], columns[2, j] = sub(
            vec_at(target.means, j), vec_at(target.means, 0)
        )
        columns[3, j], columns[4, j], columns[5, j] = vec_at(target.normals, j)
    return columns


@kernel
def pair_by_normals(
    source: Surfaces, target: Surfaces, columns: Array, T: Array, reach: float
) -> Array:
    """The target cell with the least (distance / reach)² + w (1 - cos), if that is below 1.

    The cost and the row share one integer, whose minimum the compiler can vectorize.
    """
    R, t = rotation_of(T), sub(translation_of(T), vec_at(target.means, 0))
    pairs, per_area = np.empty(len(source.means), np.int64), f32(1.0 / reach**2)
    flip = f32(1.0 if source.oriented and target.oriented else -1.0)
    for i in range(len(pairs)):
        (x, y, z), (u, v, w) = (
            add(rotate(R, vec_at(source.means, i)), t),
            rotate(R, vec_at(source.normals, i)),
        )
        least = np.int32(1 << 30)
        for j in range(columns.shape[1]):
            offset = columns[0, j] - f32(x), columns[1, j] - f32(y), columns[2, j] - f32(z)
            cosine = columns[3, j] * f32(u) + columns[4, j] * f32(v) + columns[5, j] * f32(w)
            cost = dot(offset, offset) * per_area + f32(_NORMAL_WEIGHT) * (
                f32(1.0) - max(cosine, flip * cosine)
            )
            key = np.int32(np.int32(min(cost, f32(1.0)) * f32(1 << 18)) << _ROW_BITS | j)
            least = min(least, key)
        pairs[i] = least & ((1 << _ROW_BITS) - 1) if least < 1 << 30 else -1
    return pairs


@kernel
def _anneal(
    source: Surfaces, target: Surfaces, search: NearestIndex, T: Array, reach: float
) -> Array:
    columns = _columns(target)
    while reach > _LAST_REACH * target.cell_size:
        stride = min(max(int(reach / target.cell_size / _REACH_PER_STRIDE), 1), _MOST_STRIDE)
        d2 = _D2_AT_ONE_CELL * (target.cell_size / reach) ** 2
        problem = Problem(source.means, source.covariances, search, target.covariances, d2)
        pairs = pair_by_normals(source, target, columns[:, ::stride].copy(), T, reach)
        for i in range(len(pairs)):
            pairs[i] *= stride
        T, reach = moved(T, gauss_newton_step(problem, pairs, T, reach)[0]), reach * _SHRINK
    return T


def capture(source: NdtMap, target: NdtMap, guess: Array, reach: float, turn: Array) -> Array:
    """The guess may misplace cells by `reach`. `turn` first swings the source about its middle."""
    own, other = source.surfaces.balanced(_SOURCE_CELLS), target.surfaces
    pivot, radius = bounding_ball(own.means)
    own, T = own._replace(means=own.means - pivot), guess @ translation(pivot)
    if len(other.means) > _TARGET_CELLS:
        other = other.take(target.surfaces_near(T[:3, 3], radius + reach)).thinned(_TARGET_CELLS)
    if len(other.means) == 0:
        return guess
    T = moved(T, np.concatenate([np.zeros(3), turn]))
    return _anneal(
        own, other, target.target.search._replace(points=other.means), T, reach
    ) @ translation(-pivot)
