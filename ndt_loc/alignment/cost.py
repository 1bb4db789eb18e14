"""The D2D cost with its gradient and Hessian. P2D is the case of zero source covariances.

For a source cell (μ, Σ) paired with a target cell (m, C) under the pose (R, t):

    q = Rμ + t - m      S = RΣRᵀ      B = (S + C)⁻¹      x = Bq      s = qᵀx
    f = -exp(-d2 s / 2) / d2

This is the paper's cost with d1 = 1 / d2, so that near the optimum f ≈ s / 2 + constant.
Derivatives are by the 6-vector change of geometry.transforms.
With p = Rμ, u = p - Sx and eₐ an axis:

    ∂s/∂t = 2x          ∂s/∂r = 2 u × x
    ∂²s/∂a∂b = 2 kₐᵀ B k_b, where kₐ = eₐ for a translation and eₐ × u + S(eₐ × x) for a rotation,
               and for two rotations + xₐu_b + x_b uₐ - 2 δₐ_b xᵀu - 2 (eₐ × x)ᵀ S (e_b × x)
"""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.geometry.nearest import NearestIndex, nearest
from ndt_loc.geometry.types import Array, Mat3, Sym3, Vec3
from ndt_loc.geometry.vec3 import (
    add,
    cross,
    dot,
    rotate,
    rotation_of,
    sub,
    sym_add,
    sym_at,
    sym_inverse,
    sym_rotate,
    sym_rows,
    sym_times,
    translation_of,
    vec_at,
)
from ndt_loc.jit import inline, kernel


class Problem(NamedTuple):
    source_means: Array
    source_covariances: Array
    target: NearestIndex
    target_covariances: Array
    d2: float


@inline
def axes_cross(a: Vec3) -> Mat3:
    """eₓ × a, e_y × a, e_z × a."""
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@inline
def add_metric(hessian: Array, B: Sym3, k: Mat3, weight: float) -> None:
    """weight · kₐᵀ B k_b, upper triangle."""
    rows = sym_rows(B)
    Bk = sym_times(B, k[0]), sym_times(B, k[1]), sym_times(B, k[2])
    for a in range(3):
        for b in range(3):
            hessian[a, 3 + b] += weight * Bk[b][a]
            if b >= a:
                hessian[a, b] += weight * rows[a][b]
                hessian[3 + a, 3 + b] += weight * dot(k[a], Bk[b])


@inline
def _add_exact(
    hessian: Array, B: Sym3, S: Sym3, u: Vec3, x: Vec3, d2: float, weight: float
) -> None:
    eu, ex = axes_cross(u), axes_cross(x)
    Sex = sym_times(S, ex[0]), sym_times(S, ex[1]), sym_times(S, ex[2])
    add_metric(hessian, B, (add(eu[0], Sex[0]), add(eu[1], Sex[1]), add(eu[2], Sex[2])), weight)
    for a in range(3):
        hessian[3 + a, 3 + a] -= weight * dot(x, u)
        for b in range(a, 3):
            bend = 0.5 * (x[a] * u[b] + x[b] * u[a]) - dot(ex[a], Sex[b])
            hessian[3 + a, 3 + b] += weight * bend
    slope = x + cross(u, x)
    for a in range(6):
        for b in range(a, 6):
            hessian[a, b] -= weight * d2 * slope[a] * slope[b]


@kernel
def associate(problem: Problem, T: Array) -> Array:
    """The closest target cell of each source cell, or -1."""
    R, t, means, target = rotation_of(T), translation_of(T), problem.source_means, problem.target
    pairs = np.empty(len(means), np.int64)
    for i in range(len(means)):
        pairs[i] = nearest(target, add(rotate(R, vec_at(means, i)), t))
    return pairs


@kernel
def evaluate(problem: Problem, pairs: Array, T: Array, exact: bool) -> tuple[float, Array, Array]:
    """Cost, gradient and Hessian. Unless `exact`, B is held fixed and only JᵀBJ is kept, which
    is Gauss-Newton: cheaper, and always positive semi-definite."""
    means, covariances, target, target_covariances, d2 = problem
    R, t = rotation_of(T), translation_of(T)
    cost, gradient, hessian = 0.0, np.zeros(6), np.zeros((6, 6))
    for i in range(len(pairs)):
        if pairs[i] < 0:
            continue
        p, S = rotate(R, vec_at(means, i)), sym_rotate(R, sym_at(covariances, i))
        q = add(p, sub(t, vec_at(target.points, pairs[i])))
        B = sym_inverse(sym_add(S, sym_at(target_covariances, pairs[i])))
        x = sym_times(B, q)
        weight = math.exp(-0.5 * d2 * dot(q, x))
        cost -= weight / d2
        if exact:
            u = sub(p, sym_times(S, x))
            _add_exact(hessian, B, S, u, x, d2, weight)
        else:
            u = p
            add_metric(hessian, B, axes_cross(p), weight)
        slope = x + cross(u, x)
        for a in range(6):
            gradient[a] += weight * slope[a]
    for a in range(6):
        for b in range(a):
            hessian[a, b] = hessian[b, a]
    return cost, gradient, hessian
