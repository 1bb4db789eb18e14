"""The Kalman update of many uncertain poses by one view: align each, and fuse with its prior."""

import math

import numpy as np

from ndt_loc.alignment.agreement import Agreement
from ndt_loc.alignment.cost import add_metric, axes_cross
from ndt_loc.alignment.field import Field, partner_of
from ndt_loc.alignment.probe import Probe
from ndt_loc.alignment.solver import PAPER_D2
from ndt_loc.alignment.uncertainty import Uncertainty, uncertainty_of
from ndt_loc.geometry.linear import product, solve_positive
from ndt_loc.geometry.nearest import nearest
from ndt_loc.geometry.transforms import change_between, move_pose
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import (
    add,
    cross,
    dot,
    rotate,
    rotation_of,
    scale,
    sub,
    sym_add,
    sym_at,
    sym_identity,
    sym_inverse,
    sym_rotate,
    sym_times,
    translation_of,
    vec_at,
)
from ndt_loc.jit import kernel, subroutine

_MOST_ITERATIONS = 10  # Gauss-Newton steps
_CONVERGED = 0.02  # cell sizes
_MOST_SLACK = 1.5  # cell sizes: a partner is found no further off
_LEAST_COSINE = 0.6  # 53°, between flat cells that attract
_OUTLIER = 9.0  # squared standard deviations at which a cell's weight is a quarter
_BACK_TO_BACK = -0.7  # cosine between the two sides of a thin wall
_OWN_NOISE = 0.1  # cell sizes of a probe's noise that its covariances hold already
_SPURIOUS_SHARE = 0.003  # of the agreeing cells, that may face a direction through noise alone


@kernel
def inverted(matrix: Array) -> Array:
    """Of a positive definite matrix, by Gauss-Jordan elimination."""
    result = matrix.copy()
    for k in range(len(result)):
        pivot, result[k, k] = 1.0 / result[k, k], 1.0
        for column in range(len(result)):
            result[k, column] *= pivot
        for row in range(len(result)):
            if row != k:
                factor, result[row, k] = result[row, k], 0.0
                for column in range(len(result)):
                    result[row, column] -= factor * result[k, column]
    return result


@subroutine
def plane_equations(
    probe: Probe, field: Field, T: Array, slack: float, hessian: Array, gradient: Array
) -> None:
    """Adds Σ w JJᵀ and Σ w J r, for each cell's distance r across its partner's
    surface. `slack` is how far the pose's own error may move a cell."""
    R, t, cells = rotation_of(T), translation_of(T), field.surfaces
    signed, reach = probe.oriented and cells.oriented, cells.cell_size + slack
    for i in range(len(probe.means)):
        p, own = rotate(R, vec_at(probe.means, i)), rotate(R, vec_at(probe.normals, i))
        j = partner_of(field, add(p, t), own)
        if j < 0:
            continue
        other, offset = vec_at(cells.normals, j), add(p, sub(t, vec_at(cells.means, j)))
        cosine, both_flat = dot(own, other), probe.flat[i] and cells.flat[j]
        across = own if probe.flat[i] and not cells.flat[j] else other
        gap = dot(across, offset)
        facing = not both_flat or (cosine if signed else abs(cosine)) > _LEAST_COSINE
        if facing and dot(offset, offset) - gap * gap < reach * reach:
            variance = probe.noise[i] ** 2 + (0.5 * cells.thickness[j]) ** 2
            variance = (variance if both_flat else 3.0 * variance) + slack * slack
            weight = 1.0 / (variance * (1.0 + gap * gap / (_OUTLIER * variance)) ** 2)
            row = across + cross(p, across)
            for a in range(6):
                gradient[a] += weight * gap * row[a]
                for b in range(6):
                    hessian[a, b] += weight * row[a] * row[b]


@subroutine
def distribution_equations(
    probe: Probe, field: Field, T: Array, slack: float, hessian: Array, gradient: Array
) -> None:
    """The same for the D2D cost, with each cell's nearest partner. It is slower, but uses the
    shape of cells that are not flat, which is most of a desk."""
    R, t, cells, upper = rotation_of(T), translation_of(T), field.surfaces, np.zeros((6, 6))
    signed = probe.oriented and cells.oriented
    for i in range(len(probe.means)):
        p, own = rotate(R, vec_at(probe.means, i)), rotate(R, vec_at(probe.normals, i))
        j = nearest(field.search, add(p, t))
        if j < 0 and slack > 0.3 * cells.cell_size:
            j = partner_of(field, add(p, t), own)
        if j < 0 or (signed and dot(own, vec_at(cells.normals, j)) < _BACK_TO_BACK):
            continue
        spread = sym_add(sym_rotate(R, sym_at(probe.covariances, i)), sym_at(cells.covariances, j))
        noise = max(probe.noise[i] ** 2 - (_OWN_NOISE * cells.cell_size) ** 2, 0.0) + slack * slack
        B, offset = (
            sym_inverse(sym_add(spread, sym_identity(noise))),
            add(p, sub(t, vec_at(cells.means, j))),
        )
        pull = sym_times(B, offset)
        weight = math.exp(-0.5 * PAPER_D2 * dot(offset, pull))
        add_metric(upper, B, axes_cross(p), weight)
        row = pull + cross(p, pull)
        for a in range(6):
            gradient[a] += weight * row[a]
    for a in range(6):
        for b in range(6):
            hessian[a, b] += upper[min(a, b), max(a, b)]


@subroutine
def _constraints(probe: Probe, field: Field, T: Array) -> Agreement:
    """As `agreement`, with each cell counted by how sharply the sensor saw it."""
    R, t, cells = rotation_of(T), translation_of(T), field.surfaces
    weights, sums, squares, total = np.zeros(len(probe.means)), np.zeros((6, 6)), 0.0, 1e-12
    for i in range(len(probe.means)):
        p, own = rotate(R, vec_at(probe.means, i)), rotate(R, vec_at(probe.normals, i))
        j = partner_of(field, add(p, t), own)
        if j < 0 or not (probe.flat[i] and cells.flat[j]):
            continue
        other, offset = vec_at(cells.normals, j), add(p, sub(t, vec_at(cells.means, j)))
        cosine, gap = dot(own, other), dot(other, offset)
        facing = (cosine if probe.oriented and cells.oriented else abs(cosine)) > _LEAST_COSINE
        if facing and dot(offset, offset) - gap * gap < cells.cell_size**2:
            variance = probe.noise[i] ** 2 + (0.5 * cells.thickness[j]) ** 2
            sharpness = min(1.0, (0.2 * cells.cell_size) ** 2 / variance)
            weight = weights[i] = sharpness / (1.0 + gap * gap / (_OUTLIER * variance)) ** 2
            own = scale(own, math.copysign(weight, cosine))
            left, right = own + cross(p, own), other + cross(p, other)
            for a in range(6):
                for b in range(6):
                    sums[a, b] += 0.5 * (left[a] * right[b] + left[b] * right[a])
            squares, total = squares + weight * gap * gap, total + weight
    return Agreement(0, weights, probe.kinds, sums, math.sqrt(squares / total))


@subroutine
def _aligned(
    probe: Probe, field: Field, prior: Array, covariance: Array, precision: Array, finely: bool
) -> Array:
    """Gauss-Newton, which at first allows each cell the error that the prior does."""
    size, lever = field.surfaces.cell_size, 0.0
    for i in range(len(probe.means)):
        lever += dot(vec_at(probe.means, i), vec_at(probe.means, i)) / len(probe.means)
    shift = max(covariance[0, 0], covariance[1, 1], covariance[2, 2])
    turn = max(covariance[3, 3], covariance[4, 4], covariance[5, 5])
    slack, T, step = (
        min(0.5 * math.sqrt(shift + lever * turn), _MOST_SLACK * size),
        prior.copy(),
        np.zeros(6),
    )
    for _ in range(_MOST_ITERATIONS):
        hessian, gradient, moved = precision.copy(), np.zeros(6), change_between(prior, T)
        for a in range(6):
            for b in range(6):
                gradient[a] += precision[a, b] * moved[b]
        if finely:
            distribution_equations(probe, field, T, slack, hessian, gradient)
        else:
            plane_equations(probe, field, T, slack, hessian, gradient)
        if not solve_positive(hessian, -gradient, step):
            break
        move_pose(T, step, T)
        travel = math.sqrt(
            step[0] ** 2 + step[1] ** 2 + step[2] ** 2
            + lever * (step[3] ** 2 + step[4] ** 2 + step[5] ** 2)
        )  # fmt: skip
        if travel < _CONVERGED * size and slack < 0.1 * size:
            break
        slack = min(slack, max(0.3 * slack, travel)) if travel < slack else 0.8 * slack
    return T


@kernel
def measure(
    probe: Probe, field: Field, prior: Array, covariance: Array, finely: bool
) -> tuple[Array, Uncertainty]:
    """The pose at which the view fits, and how firmly the view alone holds it there."""
    T = _aligned(probe, field, prior, covariance, inverted(covariance), finely)
    fit = _constraints(probe, field, T)
    spurious = _SPURIOUS_SHARE * fit.weights.sum()
    return T, uncertainty_of(fit, probe.means, T, field.surfaces.cell_size, spurious)


@kernel
def refine(
    probe: Probe, field: Field, poses: Array, covariances: Array, finely: bool, is_guess: bool
) -> None:
    """Updates the poses and covariances in place. Along directions that the surfaces leave free,
    they stand, unless a pose `is_guess`: then any hint of the view is better."""
    for k in range(len(poses)):
        T, uncertainty = measure(probe, field, poses[k], covariances[k], finely)
        information, innovation = uncertainty.information, change_between(poses[k], T)
        posterior = inverted(inverted(covariances[k]) + information)
        gain, change = product(posterior, information), np.zeros(6)
        for a in range(6):
            for b in range(6):
                change[a] += gain[a, b] * innovation[b]
                covariances[k, a, b] = 0.5 * (posterior[a, b] + posterior[b, a])
        move_pose(poses[k], innovation if is_guess else change, poses[k])
