"""Small dense linear algebra for kernels, without LAPACK's call overhead."""

import math

import numpy as np

from ndt_loc.geometry.types import Array
from ndt_loc.jit import kernel


@kernel
def solve_positive(matrix: Array, right: Array, solution: Array) -> bool:
    """Solve A x = b by Cholesky; False, with `solution` untouched, unless A is positive definite."""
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


@kernel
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
