"""Which cells agree under a pose, and what they pin down."""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.nearest import nearest
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import (
    add,
    cross,
    dot,
    rotate,
    rotation_of,
    scale,
    sub,
    translation_of,
    vec_at,
)
from ndt_loc.jit import kernel
from ndt_loc.ndt.surfaces import Surfaces, Target

_GAP = 0.2  # distance across a surface that still agrees, in cell sizes, beside its thickness
_NORMAL_COSINE = math.cos(math.radians(30))  # between flat cells that agree


class Agreement(NamedTuple):
    near: int  # source cells with a target cell within the search radius
    weights: Array  # per source cell: 1 for a perfect fit, falling to 0
    partners: Array  # per source cell: the nearest target cell, or -1
    constraints: Array  # 6x6 sum over agreeing flat cells of w JJᵀ, J = (n, p × n)
    residual: float  # root mean square distance across the agreeing surfaces


@kernel
def agreement(source: Surfaces, target: Target, T: Array) -> Agreement:
    """Each J takes one factor from the source's normal and one from the target's. Their noise is
    independent and cancels in the sum, so a rough wall does not seem to pin its own plane."""
    R, t, cells, search = rotation_of(T), translation_of(T), target.surfaces, target.search
    signed = source.oriented and cells.oriented
    weights, partners = np.zeros(len(source.means)), np.empty(len(source.means), np.int64)
    constraints, near, squares, total = np.zeros((6, 6)), 0, 0.0, 1e-12
    for i in range(len(source.means)):
        p = rotate(R, vec_at(source.means, i))
        j = partners[i] = nearest(search, add(p, t))
        if j < 0:
            continue
        near += 1
        own, other = rotate(R, vec_at(source.normals, i)), vec_at(cells.normals, j)
        cosine, both_flat = dot(own, other), source.flat[i] and cells.flat[j]
        if both_flat and (cosine if signed else abs(cosine)) < _NORMAL_COSINE:
            continue
        across = own if source.flat[i] and not cells.flat[j] else other
        gap = dot(across, add(p, sub(t, vec_at(cells.means, j))))
        allowed = (_GAP * cells.cell_size) ** 2 + source.thickness[i] ** 2 + cells.thickness[j] ** 2
        weight = weights[i] = max(0.0, 1.0 - gap * gap / (4.0 * allowed)) ** 2
        if both_flat:
            own = scale(own, weight if cosine > 0 else -weight)
            left, right = own + cross(p, own), other + cross(p, other)
            for a in range(6):
                for b in range(6):
                    constraints[a, b] += left[a] * right[b]
            squares, total = squares + weight * gap * gap, total + weight
    for a in range(6):
        for b in range(a):
            constraints[a, b] = constraints[b, a] = 0.5 * (constraints[a, b] + constraints[b, a])
    return Agreement(near, weights, partners, constraints, math.sqrt(squares / total))


@kernel
def support(constraints: Array) -> float:
    """Cube root of the determinant of the normals' scatter: about the number of agreeing cells
    per direction, so that a large floor or wall alone does not score."""
    x = constraints[0, 0] + 0.5, constraints[0, 1], constraints[0, 2]
    y = constraints[1, 0], constraints[1, 1] + 0.5, constraints[1, 2]
    z = constraints[2, 0], constraints[2, 1], constraints[2, 2] + 0.5
    return max(dot(x, cross(y, z)), 0.0) ** (1.0 / 3.0)
