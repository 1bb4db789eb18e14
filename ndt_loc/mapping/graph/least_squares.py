"""One Gauss-Newton step over the poses of keyframes and the calibration."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ndt_loc.geometry.linear import product
from ndt_loc.geometry.transforms import (
    between,
    change_between,
    compose,
    inverse,
    lever_jacobian,
    moved,
    rotation_jacobian,
)
from ndt_loc.geometry.types import Array
from ndt_loc.geometry.vec3 import sub, translation_of
from ndt_loc.jit import kernel, subroutine

_OUTLIER = 25.0  # squared residual at which an edge counts half, by Cauchy's loss
_SWAY = 0.007  # rad, of a base on a level floor
_RAMP = 0.025  # rad, beyond which the base more likely stands on a slope
_UNEVENNESS = 0.0004  # m, of a level floor from one keyframe to the next
_DAMPING = 1e-3  # information of about 30 m and 30 rad, for a pose that nothing holds
_MOST_DENSE = 40  # nodes


class Factors(NamedTuple):
    """Whitened residuals, six to a pair of nodes, with their derivatives."""

    ends: Array  # (F, 2) nodes
    by_pose: Array  # (F, 2, 6, 6)
    by_calibration: Array  # (F, 6, C)
    residuals: Array  # (F, 6)
    weights: Array  # (F,)


@subroutine
def _zero_factors(ends: Array, unknowns: int) -> Factors:
    count = len(ends)
    by_pose, by_calibration = np.zeros((count, 2, 6, 6)), np.zeros((count, 6, unknowns))
    return Factors(ends, by_pose, by_calibration, np.zeros((count, 6)), np.ones(count))


@kernel
def edge_factors(poses: Array, values: Array, ends: Array, measured: Array, rows: Array) -> Factors:
    factors = _zero_factors(ends, len(values))
    for e in range(len(ends)):
        first, second = poses[ends[e, 0]], poses[ends[e, 1]]
        change, squares = change_between(measured[e], between(first, second)), 0.0
        for a in range(6):
            residual = rows[e, a, -1]
            for k in range(6):
                residual += rows[e, a, k] * change[k]
            for k in range(len(values)):
                residual += rows[e, a, 6 + k] * values[k]
                factors.by_calibration[e, a, k] = rows[e, a, 6 + k]
            factors.residuals[e, a] = residual
            squares += residual * residual
        by_second = product(rows[e, :, :6].copy(), rotation_jacobian(inverse(first)))
        lever = lever_jacobian(sub(translation_of(second), translation_of(first)))
        by_first = product(by_second, lever)
        for a in range(6):
            for b in range(6):
                factors.by_pose[e, 0, a, b] = -by_first[a, b]
                factors.by_pose[e, 1, a, b] = by_second[a, b]
        factors.weights[e] = 1.0 / (1.0 + squares / _OUTLIER)
    return factors


@kernel
def floor_factors(
    poses: Array, values: Array, ends: Array, mounts: Array, blocks: Array
) -> Factors:
    """A wheeled base stands level, and as high as at the keyframe before, unless it is on a slope.
    Both ends are the same node where the height is not to be held. `blocks` are where each end's
    mount begins in `values`, or -1 for a mount that is known."""
    factors, unused = _zero_factors(ends, len(values)), np.zeros((6, 7))[:, 1:]
    for e in range(len(ends)):
        level, rise = 1.0, 0.0
        for end in range(2):
            pose, block = poses[ends[e, end]], blocks[e, end]
            mount = moved(
                mounts[e, end], np.zeros(6) if block < 0 else values[block : block + 6].copy()
            )
            base = compose(pose, inverse(mount))
            slope = (base[0, 2] ** 2 + base[1, 2] ** 2) / _RAMP**2
            level /= 1.0 + slope**4
            rise = base[2, 3] - rise
            sign = 2 * end - 1.0
            x, y, _ = sub(translation_of(base), translation_of(pose))
            height = factors.by_pose[e, end, 2]
            height[2], height[3], height[4] = sign, sign * y, -sign * x
            by_mount = unused if block < 0 else factors.by_calibration[e, :, block:]
            height = by_mount[2]  # for one camera, the two ends cancel
            height[2] -= sign
            height[3] += sign * mount[1, 3]
            height[4] -= sign * mount[0, 3]
        # The tilt is the second's. Its loss keeps pulling, so a map that leans is set upright.
        root = 1.0 / (_SWAY * math.sqrt(1.0 + slope) * (1.0 + slope) ** 0.25)
        by_pose = factors.by_pose[e, 1]
        by_pose[0, 4], by_pose[0, 5] = root * base[2, 2], -root * base[1, 2]
        by_pose[1, 3], by_pose[1, 5] = -root * base[2, 2], root * base[0, 2]
        by_mount[0, 3], by_mount[0, 4] = root * base[0, 1], -root * base[0, 0]
        by_mount[1, 3], by_mount[1, 4] = root * base[1, 1], -root * base[1, 0]
        factors.residuals[e, 0], factors.residuals[e, 1] = root * base[0, 2], root * base[1, 2]
        root = math.sqrt(level) / _UNEVENNESS if ends[e, 0] != ends[e, 1] else 0.0
        factors.residuals[e, 2] = root * rise
        for end in range(2):
            for k in range(6):
                factors.by_pose[e, end, 2, k] *= root
        for k in range(len(values)):
            factors.by_calibration[e, 2, k] *= root
    return factors


class Equations(NamedTuple):
    """Normal equations. The last column of `border` and `corner` is the gradient."""

    places: Array  # (B, 2) block rows and columns, with repeats
    blocks: Array  # (B, 6, 6)
    border: Array  # (6 N, C + 1)
    corner: Array  # (C, C + 1)


@kernel
def accumulate(factors: Factors, slots: Array, size: int, unknowns: int) -> Equations:
    """`slots` gives the place of each factor's nodes among the free ones, or -1. The first
    `unknowns` values of the calibration are free too."""
    count = len(slots)
    places, blocks = np.empty((size + 2 * count, 2), np.int64), np.zeros((size + 2 * count, 6, 6))
    border, corner = np.zeros((6 * size, unknowns + 1)), np.zeros((unknowns, unknowns + 1))
    for slot in range(size):
        places[slot, 0] = places[slot, 1] = slot
    used, rest = size, np.empty(unknowns + 1)
    for e in range(count):
        weight = factors.weights[e]
        for own in range(2):
            for other in range(2):
                row, column = slots[e, own], slots[e, other]
                if row < 0 or column < 0:
                    continue
                block = row if row == column else used
                places[block, 0], places[block, 1] = row, column
                used += row != column
                for r in range(6):
                    for a in range(6):
                        left = weight * factors.by_pose[e, own, r, a]
                        for b in range(6):
                            blocks[block, a, b] += left * factors.by_pose[e, other, r, b]
        for r in range(6):
            for k in range(unknowns):
                rest[k] = factors.by_calibration[e, r, k]
            rest[unknowns] = factors.residuals[e, r]
            for end in range(2):
                for a in range(6 if slots[e, end] >= 0 else 0):
                    left = weight * factors.by_pose[e, end, r, a]
                    for k in range(unknowns + 1):
                        border[6 * slots[e, end] + a, k] += left * rest[k]
            for a in range(unknowns):
                for k in range(unknowns + 1 if rest[a] != 0.0 else 0):
                    corner[a, k] += weight * rest[a] * rest[k]
    return Equations(places[:used], blocks[:used], border, corner)


@kernel
def _dense(places: Array, blocks: Array, size: int) -> Array:
    matrix = np.zeros((6 * size, 6 * size))
    for block in range(len(places)):
        for a in range(6):
            for b in range(6):
                matrix[6 * places[block, 0] + a, 6 * places[block, 1] + b] += blocks[block, a, b]
    return matrix


def _solve_poses(places: Array, blocks: Array, right: Array) -> Array:
    size = len(right) // 6
    if size <= _MOST_DENSE:
        return np.linalg.solve(_dense(places, blocks, size), right)
    order = np.argsort(places[:, 0], kind="stable")
    starts = np.searchsorted(places[order, 0], np.arange(size + 1))
    matrix = sparse.bsr_matrix((blocks[order], places[order, 1], starts), (6 * size, 6 * size))
    matrix = matrix.tocsr().T  # it is symmetric, so that is its form by columns, with no copy
    # It is positive definite, so no pivoting need spoil the ordering.
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve(right)


def solve(parts: list[Equations], prior: Array) -> tuple[Array, Array, Array]:
    """The changes of the poses (N, 6) and of the calibration, and the latter's covariance. `prior`
    holds normal equations of the calibration alone."""
    places = np.concatenate([part.places for part in parts])
    blocks = np.concatenate([part.blocks for part in parts])
    blocks[: len(parts[0].border) // 6] += _DAMPING * np.eye(6)
    border = np.add.reduce([part.border for part in parts])
    solved = _solve_poses(places, blocks, border)
    reduced = np.add.reduce([part.corner for part in parts]) + prior - border[:, :-1].T @ solved
    covariance = np.linalg.inv(reduced[:, :-1])
    change = -covariance @ reduced[:, -1]
    return (-solved[:, -1] - solved[:, :-1] @ change).reshape(-1, 6), change, covariance
