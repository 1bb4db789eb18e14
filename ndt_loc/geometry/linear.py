"""Small dense linear algebra for kernels, without LAPACK's call overhead."""

import math

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.jit import inline, kernel, subroutine


@kernel
def solve_positive(matrix: Array, right: Array, solution: Array) -> bool:
    """Solve A x = b by Cholesky; False, and no solution, unless A is positive definite."""
    size = len(right)
    lower = np.empty((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= lower[row, k] * lower[column, k]
            if row == column and not rest > 0.0:
                return False
            lower[row, column] = math.sqrt(rest) if row == column else rest / lower[column, column]
    for row in range(size):
        rest = right[row]
        for k in range(row):
            rest -= lower[row, k] * solution[k]
        solution[row] = rest / lower[row, row]
    for row in range(size - 1, -1, -1):
        rest = solution[row]
        for k in range(row + 1, size):
            rest -= lower[k, row] * solution[k]
        solution[row] = rest / lower[row, row]
    return True


@subroutine
def dominant_eigenvector(matrix: Array) -> Array:
    """Of a positive semi-definite matrix. Squaring it repeatedly leaves only that direction."""
    size = len(matrix)
    power, squared = matrix.copy(), np.empty((size, size))
    largest = 0
    for _ in range(16):
        for k in range(size):
            largest = k if power[k, k] > power[largest, largest] else largest
        shrink = 1.0 / max(power[largest, largest], 1e-150) ** 2
        for row in range(size):
            for column in range(size):
                total = 0.0
                for k in range(size):
                    total += power[row, k] * power[column, k]
                squared[row, column] = total * shrink
        power, squared = squared, power
    return power[largest]


@kernel
def product(left: Array, right: Array) -> Array:
    result = np.zeros((left.shape[0], right.shape[1]))
    for row in range(left.shape[0]):
        for k in range(left.shape[1]):
            for column in range(right.shape[1]):
                result[row, column] += left[row, k] * right[k, column]
    return result


@subroutine
def weighted_outer(columns: Array, weights: Array) -> Array:
    """A diag(w) Aᵀ."""
    result = np.zeros((len(columns), len(columns)))
    for row in range(len(columns)):
        for other in range(len(columns)):
            for k in range(len(weights)):
                result[row, other] += columns[row, k] * weights[k] * columns[other, k]
    return result


@inline
def _rotate_columns(matrix: Array, p: int, q: int, cos: float, sin: float) -> None:
    for k in range(len(matrix)):
        a, b = matrix[k, p], matrix[k, q]
        matrix[k, p], matrix[k, q] = cos * a - sin * b, sin * a + cos * b


@kernel
def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues in no order, and eigenvectors as columns, by Jacobi's rotations."""
    size, rest, axes = len(matrix), matrix.copy(), np.eye(len(matrix))
    for _ in range(12):
        settled = True
        for p in range(size):
            for q in range(p + 1, size):
                if rest[p, q] ** 2 > 1e-26 * abs(rest[p, p] * rest[q, q]) + 1e-200:
                    ratio, settled = 0.5 * (rest[q, q] - rest[p, p]) / rest[p, q], False
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio**2 + 1.0))
                    cos = 1.0 / math.sqrt(tangent**2 + 1.0)
                    _rotate_columns(rest, p, q, cos, cos * tangent)
                    _rotate_columns(rest.T, p, q, cos, cos * tangent)
                    _rotate_columns(axes, p, q, cos, cos * tangent)
        if settled:
            break
    return np.array([rest[k, k] for k in range(size)]), axes
