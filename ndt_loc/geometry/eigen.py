"""Closed-form eigen-decomposition of symmetric 3x3 matrices."""

import math

import numpy as np

from ndt_loc.geometry.types import Array, Sym3, Vec3
from ndt_loc.geometry.vec3 import (
    add,
    cross,
    dot,
    scale,
    sym_add,
    sym_identity,
    sym_rows,
    sym_scale,
    sym_times,
    unit,
)
from ndt_loc.jit import inline, kernel

_BATCH = 64  # matrices that are decomposed side by side, in vector registers


@inline
def _third_of_angle(cosine: float) -> float:
    """cos(acos(c) / 3), without the library calls that would stop a loop from vectorizing.
    It is u² - 1 for the root of 2u³ - 3u = √(c + 1), which is never a double one."""
    right = math.sqrt(cosine + 1.0)
    u = 1.224745 + right * (0.1613 - 0.0193 * right)
    for _ in range(3):
        u -= (u * (2.0 * u * u - 3.0) - right) / (6.0 * u * u - 3.0)
    return u * u - 1.0


@inline
def eigenvalues(s: Sym3) -> Vec3:
    """Ascending roots of the characteristic cubic, by the trigonometric formula."""
    mean = (s[0] + s[3] + s[5]) / 3.0
    centred = sym_add(s, sym_identity(-mean))
    a, b, c = sym_rows(centred)
    spread = math.sqrt((dot(a, a) + dot(b, b) + dot(c, c)) / 6.0)
    a, b, c = sym_rows(sym_scale(centred, 1.0 / max(spread, 1e-100)))
    cosine = _third_of_angle(min(1.0, max(-1.0, 0.5 * dot(a, cross(b, c)))))
    sine = math.sqrt(3.0 * max(0.0, 1.0 - cosine * cosine))
    low, middle = mean - spread * (cosine + sine), mean - spread * (cosine - sine)
    return low, middle, max(middle, mean + 2.0 * spread * cosine)


@inline
def _longest(a: Vec3, b: Vec3) -> Vec3:
    return a if dot(a, a) >= dot(b, b) else b


@inline
def isolated_eigenvector(s: Sym3, value: float) -> Vec3:
    """The null direction of S - λI: the longest cross product of two of its rows."""
    a, b, c = sym_rows(sym_add(s, sym_identity(-value)))
    direction = _longest(_longest(cross(a, b), cross(b, c)), cross(c, a))
    return unit(direction) if dot(direction, direction) > 1e-250 else (0.0, 0.0, 1.0)


@inline
def _split_plane(s: Sym3, axis: Vec3) -> tuple[Vec3, Vec3]:
    """The eigenvectors across a known one, smaller eigenvalue first: a 2x2 problem."""
    u = unit(_longest(cross(axis, (1.0, 0.0, 0.0)), cross(axis, (0.0, 1.0, 0.0))))
    v = cross(axis, u)
    su = sym_times(s, u)
    half_gap, coupling = 0.5 * (dot(u, su) - dot(v, sym_times(s, v))), dot(v, su)
    radius = math.sqrt(half_gap * half_gap + coupling * coupling)
    major = unit(
        _longest(
            add(scale(u, radius + half_gap), scale(v, coupling)),
            add(scale(u, coupling), scale(v, radius - half_gap)),
        )
    )
    major = major if radius > 1e-140 else v
    return cross(axis, major), major


@inline
def _decompose(s: Sym3) -> tuple[Vec3, Vec3, Vec3, Vec3]:
    """The eigenvalues, then their vectors. Only that of the more isolated value is well
    conditioned, so the other two are found across it."""
    low, middle, high = eigenvalues(s)
    is_disc = middle - low >= high - middle
    axis = isolated_eigenvector(s, low if is_disc else high)
    minor, major = _split_plane(s, axis)
    first, second, third = (axis, minor, major) if is_disc else (minor, major, axis)
    return (low, middle, high), first, second, third


@inline
def _lane(batch: Array, row: int, i: int) -> Vec3:
    return batch[row * _BATCH + i], batch[(row + 1) * _BATCH + i], batch[(row + 2) * _BATCH + i]


@inline
def _set_lane(batch: Array, row: int, i: int, a: Vec3) -> None:
    batch[row * _BATCH + i], batch[(row + 1) * _BATCH + i], batch[(row + 2) * _BATCH + i] = a


@kernel
def eigen_decompose(matrices: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues (N, 3), and unit eigenvectors as rows (N, 3, 3), of packed (N, 6)."""
    values, vectors = np.empty((len(matrices), 3)), np.empty((len(matrices), 3, 3))
    batch = np.zeros(18 * _BATCH)  # six rows of input, and twelve of output
    for first in range(0, len(matrices), _BATCH):
        count = min(_BATCH, len(matrices) - first)
        for i in range(count):
            for k in range(6):
                batch[k * _BATCH + i] = matrices[first + i, k]
        for i in range(_BATCH):
            found = _decompose(_lane(batch, 0, i) + _lane(batch, 3, i))
            _set_lane(batch, 6, i, found[0])
            _set_lane(batch, 9, i, found[1])
            _set_lane(batch, 12, i, found[2])
            _set_lane(batch, 15, i, found[3])
        for i in range(count):
            for k in range(3):
                values[first + i, k] = batch[(6 + k) * _BATCH + i]
                for axis in range(3):
                    vectors[first + i, k, axis] = batch[(9 + 3 * k + axis) * _BATCH + i]
    return values, vectors


def unpack_symmetric(packed: Array) -> Array:
    """(..., 6) as xx, xy, xz, yy, yz, zz to (..., 3, 3)."""
    return packed[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
