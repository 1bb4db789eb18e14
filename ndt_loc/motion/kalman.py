"""Kalman's equations for a stack of states, each with a six-dimensional part at work."""

import math

import numpy as np

from ndt_loc.alignment.refinement import inverted
from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel, subroutine


@subroutine
def _times(left: Array, right: Array) -> Array:
    """A product whose left factor is mostly zero."""
    result = np.zeros((left.shape[0], right.shape[1]))
    for row in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[row, k]
            if factor != 0.0:
                for column in range(right.shape[1]):
                    result[row, column] += factor * right[k, column]
    return result


@subroutine
def _inner(left: Array, right: Array) -> Array:
    """left rightᵀ."""
    result = np.empty((len(left), len(right)))
    for row in range(len(left)):
        for column in range(len(right)):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[row, k] * right[column, k]
            result[row, column] = total
    return result


@kernel
def faded(covariances: Array, sources: Array, kept: Array, added: Array) -> Array:
    """The covariances of some rows' states, after x becomes kept · x + noise of `added`."""
    size = covariances.shape[1]
    result = np.empty((len(sources), size, size))
    for k, source in enumerate(sources):
        for row in range(size):
            factor = kept[k, row]
            for column in range(size):
                result[k, row, column] = factor * kept[k, column] * covariances[source, row, column]
            result[k, row, row] += added[k, row]
    return result


@kernel
def derive(covariances: Array, first: int, jacobians: Array, noises: Array) -> None:
    """The six values from `first` on become J x + noise, in place."""
    for k in range(len(covariances)):
        cross = _times(jacobians[k], covariances[k])
        own = _inner(cross, jacobians[k])
        for a in range(6):
            for b in range(cross.shape[1]):
                covariances[k, first + a, b] = covariances[k, b, first + a] = cross[a, b]
        for a in range(6):
            for b in range(6):
                covariances[k, first + a, first + b] = (
                    0.5 * (own[a, b] + own[b, a]) + noises[k, a, b]
                )


@kernel
def spread_of(covariances: Array, jacobians: Array, offsets: Array, masses: Array) -> Array:
    """Σ mass · (J P Jᵀ + offset offsetᵀ)."""
    total = np.zeros((6, 6))
    for k in range(len(masses)):
        if masses[k] > 1e-9:
            own = _inner(_times(jacobians[k], covariances[k]), jacobians[k])
            for a in range(6):
                for b in range(6):
                    total[a, b] += masses[k] * (own[a, b] + offsets[k, a] * offsets[k, b])
    return total


@subroutine
def _log_determinant(matrix: Array) -> float:
    """Of a positive definite matrix."""
    rest, total = matrix.copy(), 0.0
    for k in range(len(rest)):
        total += math.log(rest[k, k])
        for row in range(k + 1, len(rest)):
            factor = rest[row, k] / rest[k, k]
            for column in range(k + 1, len(rest)):
                rest[row, column] -= factor * rest[k, column]
    return total


@kernel
def innovations(
    covariances: Array, jacobians: Array, changes: Array, rows: Array
) -> tuple[Array, Array, Array, Array]:
    """For a measurement whose residual r = rows · (change, 1) has unit noise, and H = rows · J:
    the log-likelihoods, H P, the precisions (H P Hᵀ + I)⁻¹, and r. The logs are against an exact
    fit of the surest state, so that a measurement is none the less likely for telling more."""
    count, size = covariances.shape[:2]
    logs, crosses = np.empty(count), np.empty((count, 6, size))
    precisions, residuals = np.empty((count, 6, 6)), np.empty((count, 6))
    whitening, least = rows[:, :6].copy(), np.inf
    for k in range(count):
        jacobian = _times(whitening, jacobians[k])
        cross = _times(jacobian, covariances[k])
        spread = _inner(cross, jacobian)
        for a in range(6):
            spread[a, a] += 1.0
            residuals[k, a] = rows[a, 6]
            for b in range(6):
                residuals[k, a] += rows[a, b] * changes[k, b]
            for b in range(size):
                crosses[k, a, b] = cross[a, b]
        precision, square = inverted(spread), 0.0
        for a in range(6):
            for b in range(6):
                precisions[k, a, b] = 0.5 * (precision[a, b] + precision[b, a])
                square += residuals[k, a] * precision[a, b] * residuals[k, b]
        volume = _log_determinant(spread)
        logs[k], least = -0.5 * (square + volume), min(least, volume)
    return logs + 0.5 * least, crosses, precisions, residuals


@kernel
def corrected(
    covariances: Array, chosen: Array, crosses: Array, precisions: Array, residuals: Array
) -> tuple[Array, Array]:
    """The changes of the chosen states, and their new covariances."""
    size = covariances.shape[1]
    changes, result = np.zeros((len(chosen), size)), np.empty((len(chosen), size, size))
    for n, k in enumerate(chosen):
        cross = crosses[k]
        gain = _times(precisions[k], cross)
        for row in range(size):
            a, b, c = gain[0, row], gain[1, row], gain[2, row]
            d, e, f = gain[3, row], gain[4, row], gain[5, row]
            for column in range(size):
                taken = a * cross[0, column] + b * cross[1, column] + c * cross[2, column]
                taken += d * cross[3, column] + e * cross[4, column] + f * cross[5, column]
                result[n, row, column] = covariances[k, row, column] - taken
            for column in range(row):  # or rounding would make it lopsided
                result[n, column, row] = result[n, row, column]
            for axis in range(6):
                changes[n, row] -= gain[axis, row] * residuals[k, axis]
    return changes, result
