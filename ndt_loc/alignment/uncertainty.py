"""How firmly the agreeing surfaces hold a pose, direction by direction."""

import math
from typing import NamedTuple

import numpy as np

from ndt_loc.alignment.agreement import Agreement
from ndt_loc.geometry.blocks import centre_and_radius
from ndt_loc.geometry.linear import product, symmetric_eigen, weighted_outer
from ndt_loc.geometry.transforms import lever_jacobian, move_pose_about
from ndt_loc.geometry.types import Array, Vec3
from ndt_loc.geometry.vec3 import add, dot, rotate, rotation_of, scale, sub, vec_at
from ndt_loc.jit import kernel, subroutine

UNKNOWN_VARIANCE = 1e4  # along an unconstrained direction, in m²: huge, yet finite
_FREE_BELOW = 1.0  # a direction is unconstrained if no more than this many cells face it
_INDEPENDENT_CELLS = 10.0  # sensor distortion is shared by cells, so more of them stop helping
_LEAST_NOISE = 0.1  # in cell sizes


class Uncertainty(NamedTuple):
    information: Array  # 6x6, zero along unconstrained directions
    covariance: Array  # 6x6
    unconstrained: Array  # (K, 6) unit changes of pose that the surfaces do not resist
    weakest: float  # about how many cells resist the change that is resisted least


@subroutine
def _centre_and_spread(means: Array, weights: Array) -> tuple[Vec3, float]:
    total, centre, squares = weights.sum() + 1e-9, (0.0, 0.0, 0.0), 0.0
    for i in range(len(means)):
        centre = add(centre, scale(vec_at(means, i), weights[i] / total))
    for i in range(len(means)):
        offset = sub(vec_at(means, i), centre)
        squares += weights[i] * dot(offset, offset)
    return centre, math.sqrt(squares / (3 * total))


@subroutine
def _to_centre(lever: Vec3, spread: float) -> Array:
    """Turns a change of pose into one about a point, with turns as arcs at this radius."""
    jacobian = lever_jacobian(lever)
    for turn in range(3, 6):
        jacobian[turn, turn] = spread
    return jacobian


@kernel
def uncertainty_of(
    fit: Agreement, means: Array, T: Array, cell_size: float, spurious: float
) -> Uncertainty:
    """Directions are judged about the agreeing cells' centre, with turns scaled by their spread,
    so that the verdict depends neither on units nor on where the origin is. `spurious` is how many
    cells may seem to face a direction through the sensor's errors alone."""
    free_below = max(_FREE_BELOW, spurious)
    centre, spread = _centre_and_spread(means, fit.weights)
    lever, spread = rotate(rotation_of(T), centre), max(spread, cell_size)
    to_centre, from_centre = _to_centre(lever, spread), lever_jacobian(scale(lever, -1.0))
    for turn in range(3, 6):
        for k in range(6):
            from_centre[k, turn] /= spread
    cells, axes = symmetric_eigen(
        product(from_centre.T.copy(), product(fit.constraints, from_centre))
    )
    measured, directions = product(to_centre.T.copy(), axes), product(from_centre, axes)
    noise = fit.residual**2 + (_LEAST_NOISE * cell_size) ** 2
    variances, precisions, loose, free = (
        np.full(6, UNKNOWN_VARIANCE),
        np.zeros(6),
        np.empty((6, 6)),
        0,
    )
    for k in range(6):
        if cells[k] > free_below:
            variance = noise * (1 / (cells[k] - free_below) + 1 / _INDEPENDENT_CELLS)
            variances[k], precisions[k] = min(variance, UNKNOWN_VARIANCE), 1 / variance
        else:
            squared = 0.0
            for a in range(6):
                squared += directions[a, k] ** 2
            for a in range(6):
                loose[free, a] = directions[a, k] / math.sqrt(squared)
            free += 1
    information, covariance = (
        weighted_outer(measured, precisions),
        weighted_outer(directions, variances),
    )
    return Uncertainty(information, covariance, loose[:free], cells.min())


def weakest_changes(covariances: Array, radius: float, cell_size: float) -> Array:
    """The least certain change of each pose, sized to move cells at this radius by one."""
    scales = np.repeat([1.0, radius + cell_size], 3)
    return cell_size * np.linalg.eigh(covariances * np.outer(scales, scales))[1][:, :, -1] / scales


@kernel
def slid_poses(T: Array, covariance: Array, means: Array, cell_size: float, slides: Array) -> Array:
    """The pose changed in its least certain way, so that cells move by `slides` cell sizes."""
    centre, radius = centre_and_radius(means)
    radius += cell_size
    to_centre = _to_centre(rotate(rotation_of(T), centre), radius)
    variances, axes = symmetric_eigen(product(to_centre, product(covariance, to_centre.T.copy())))
    weakest = 0
    for k in range(6):
        weakest = k if variances[k] > variances[weakest] else weakest
    poses, change = np.empty((len(slides), 4, 4)), np.empty(6)
    for k in range(len(slides)):
        for a in range(6):
            change[a] = slides[k] * cell_size * axes[a, weakest] / (radius if a >= 3 else 1.0)
        move_pose_about(T, centre, change, poses[k])
    return poses
