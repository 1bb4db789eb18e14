"""Closed-form eigen-decomposition of symmetric 3x3 matrices."""

import math

import numpy as np

from ndt_loc.geometry.types import Array, Sym3, Vec3
from ndt_loc.geometry.vec3 import (
    add,
    cross,
    dot,
    scale,
    set_vec,
    sym_add,
    sym_at,
    sym_identity,
    sym_rows,
    sym_scale,
    sym_times,
    unit,
)
from ndt_loc.jit import inline, kernel


@inline
def eigenvalues(s: Sym3) -> Vec3:
    """Ascending roots of the characteristic cubic, by the trigonometric formula."""
    mean = (s[0] + s[3] + s[5]) / 3.0
    centred = sym_add(s, sym_identity(-mean))
    a, b, c = sym_rows(centred)
    spread = math.sqrt((dot(a, a) + dot(b, b) + dot(c, c)) / 6.0)
    if spread < 1e-100:
        return mean, mean, mean
    a, b, c = sym_rows(sym_scale(centred, 1.0 / spread))
    cosine = math.cos(math.acos(min(1.0, max(-1.0, 0.5 * dot(a, cross(b, c))))) / 3.0)
    sine = math.sqrt(3.0 * max(0.0, 1.0 - cosine * cosine))
    return (
        mean - spread * (cosine + sine),
        mean - spread * (cosine - sine),
        mean + 2.0 * spread * cosine,
    )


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
    if radius < 1e-140:
        return u, v
    major = unit(
        _longest(
            add(scale(u, radius + half_gap), scale(v, coupling)),
            add(scale(u, coupling), scale(v, radius - half_gap)),
        )
    )
    return cross(axis, major), major


@kernel
def eigen_decompose(matrices: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues (N, 3), and unit eigenvectors as rows (N, 3, 3), of packed (N, 6)."""
    values, vectors = np.empty((len(matrices), 3)), np.empty((len(matrices), 3, 3))
    for i in range(len(matrices)):
        s = sym_at(matrices, i)
        low, middle, high = eigenvalues(s)
        # Only the eigenvector of the more isolated value is well conditioned.
        if middle - low >= high - middle:
            first = isolated_eigenvector(s, low)
            second, third = _split_plane(s, first)
        else:
            third = isolated_eigenvector(s, high)
            first, second = _split_plane(s, third)
        set_vec(values, i, (low, middle, high))
        for k, axis in enumerate((first, second, third)):
            vectors[i, k, 0], vectors[i, k, 1], vectors[i, k, 2] = axis
    return values, vectors


def unpack_symmetric(packed: Array) -> Array:
    """(..., 6) as xx, xy, xz, yy, yz, zz to (..., 3, 3)."""
    return packed[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
