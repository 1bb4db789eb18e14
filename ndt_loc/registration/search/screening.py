"""Hundreds of rough poses, each improved and scored in a few microseconds.

It is point-to-plane alignment in float32, with partners read from a voxel table. All lengths in the
kernels are in cell sizes: the source's from its middle, and the target's from the table's corner.
"""

import numpy as np

from ndt_loc.alignment.agreement import support
from ndt_loc.geometry.blocks import centre_and_radius
from ndt_loc.geometry.linear import solve_positive
from ndt_loc.geometry.transforms import move_pose, set_pose
from ndt_loc.geometry.types import Array, f32, i32, index
from ndt_loc.geometry.vec3 import (
    add,
    column_at,
    cross,
    dot,
    outer,
    rotate,
    rotation_of,
    scale,
    set_column,
    single,
    single_rotation,
    sub,
    sym_add,
    sym_rows,
    sym_scale,
    translation_of,
    vec_at,
)
from ndt_loc.jit import inline, kernel, subroutine
from ndt_loc.ndt.lookup import CELL_SHIFT, Lookup
from ndt_loc.ndt.surfaces import Surfaces

# Rows of the work array: the source's cells, those turned by a pose, and their partners.
_OWN, _TURNED, _PARTNER, _ROWS = 0, 6, 12, 18
_LANES = 16  # cells that the vectorized loops take at once
_STEP_COSINE, _SCORE_COSINE = 0.7, 0.85  # 46° to attract, and 32° to agree
_SCORE_GAP = 0.5  # as in `agreement`
_FOOTPRINT = 1.2  # how far a cell's surface reaches from its mean
_DAMPING = 0.3  # in agreeing cells: free directions stay as they were proposed


@subroutine
def _find_partners(work: Array, slots: Array, lookup: Lookup, target: Surfaces, T: Array) -> None:
    """A cell with no partner gets a normal of zero, and so no weight."""
    origin, per_metre, bricks, entries = lookup
    R, t, flat = single_rotation(rotation_of(T)), single(translation_of(T)), bricks.ravel()
    width, depth, height = i32(bricks.shape[0]), i32(bricks.shape[1]), i32(bricks.shape[2])
    last = f32(8 * width - 1), f32(8 * depth - 1), f32(8 * height - 1)
    for i in range(work.shape[1]):
        turned = rotate(R, column_at(work, _OWN, i))
        normal = rotate(R, column_at(work, _OWN + 3, i))
        set_column(work, _TURNED, i, turned)
        set_column(work, _TURNED + 3, i, normal)
        point = add(turned, t)  # outside the table, it reads the rim, which is too far to count
        x = i32(min(max(f32(0), point[0]), last[0]))
        y = i32(min(max(f32(0), point[1]), last[1]))
        z = i32(min(max(f32(0), point[2]), last[2]))
        slots[0, i] = i32(i32(i32(x >> 3) * depth + i32(y >> 3)) * height) + i32(z >> 3)
        slots[1, i] = (x & 7) << 6 | (y & 7) << 3 | z & 7
    means, normals = target.means, target.normals
    for i in range(work.shape[1]):
        entry = entries[index(flat[slots[0, i]] + slots[1, i])] >> CELL_SHIFT
        j = index(max(entry - 1, 0))
        set_column(work, _PARTNER, i, scale(sub(vec_at(means, j), origin), per_metre))
        set_column(work, _PARTNER + 3, i, scale(vec_at(normals, j), min(entry, 1)))


@inline
def _weight(
    work: Array, i: int, t: tuple[float, float, float], widest: float, least: float, flip: float
) -> tuple[float, float]:
    """A cell's weight, and its distance across its partner."""
    normal = column_at(work, _PARTNER + 3, i)
    offset = sub(add(column_at(work, _TURNED, i), t), column_at(work, _PARTNER, i))
    gap, cosine = dot(offset, normal), dot(normal, column_at(work, _TURNED + 3, i))
    closeness = max(f32(0), f32(1) - gap * gap / (widest * widest))
    facing = max(cosine, flip * cosine) > least
    beside = dot(offset, offset) - gap * gap < f32(_FOOTPRINT**2) + widest * widest
    return closeness * closeness if facing & beside else f32(0), gap


@subroutine
def _normal_equations(
    work: Array, T: Array, widest: float, least: float, flip: float, system: Array
) -> float:
    """Fills [JᵀWJ | -JᵀWr], and returns the sum of the weights."""
    t, zero = single(translation_of(T)), single((0.0, 0.0, 0.0))
    shifts = turns = zero + zero
    x = y = z = push = twist = zero
    total = f32(0)
    for i in range(work.shape[1]):
        weight, gap = _weight(work, i, t, widest, least, flip)
        normal = column_at(work, _PARTNER + 3, i)
        lever, pull = cross(column_at(work, _TURNED, i), normal), scale(normal, weight)
        shifts = sym_add(shifts, sym_scale(outer(normal), weight))
        turns = sym_add(turns, sym_scale(outer(lever), weight))
        x, y = add(x, scale(lever, pull[0])), add(y, scale(lever, pull[1]))
        z, total = add(z, scale(lever, pull[2])), total + weight
        push, twist = sub(push, scale(pull, gap)), sub(twist, scale(lever, weight * gap))
    for a in range(3):
        for b in range(3):
            system[a, b], system[3 + a, 3 + b] = sym_rows(shifts)[a][b], sym_rows(turns)[a][b]
            system[a, 3 + b] = system[3 + b, a] = (x, y, z)[a][b]
        system[6, a], system[6, 3 + a] = push[a], twist[a]
    return total


@kernel
def screen(
    source: Surfaces, target: Surfaces, lookup: Lookup, poses: Array, gaps: Array
) -> tuple[Array, Array]:
    """Improves each pose in place, by one step for each of the `gaps` within which cells attract.
    Returns each one's support, and its number of agreeing cells."""
    size, per_metre = (len(source.means) + _LANES - 1) // _LANES * _LANES, lookup.per_metre
    work, slots = np.zeros((_ROWS, size), f32), np.empty((2, size), np.uint32)
    pivot, radius = centre_and_radius(source.means)
    for i in range(len(source.means)):
        set_column(work, _OWN, i, scale(sub(vec_at(source.means, i), pivot), per_metre))
        set_column(work, _OWN + 3, i, vec_at(source.normals, i))
    flip = f32(1.0 if source.oriented and target.oriented else -1.0)
    supports, agreeing = np.empty(len(poses)), np.empty(len(poses))
    T, system, step = np.empty((4, 4)), np.empty((7, 6)), np.empty(6)
    for k in range(len(poses)):
        R = rotation_of(poses[k])
        middle = add(rotate(R, pivot), translation_of(poses[k]))
        set_pose(T, R, scale(sub(middle, lookup.origin), per_metre))
        for n in range(len(gaps) + 1):
            gap, cosine = (gaps[n], _STEP_COSINE) if n < len(gaps) else (_SCORE_GAP, _SCORE_COSINE)
            _find_partners(work, slots, lookup, target, T)
            agreeing[k] = _normal_equations(work, T, f32(gap), f32(cosine), flip, system)
            if n < len(gaps):
                for a in range(6):
                    system[a, a] += _DAMPING * (1.0 if a < 3 else 1.0 + (radius * per_metre) ** 2)
                if solve_positive(system, system[6], step):
                    move_pose(T, step, T)
        supports[k], R = support(system), rotation_of(T)
        middle = add(scale(translation_of(T), 1.0 / per_metre), lookup.origin)
        set_pose(poses[k], R, sub(middle, rotate(R, pivot)))
    return supports, agreeing
