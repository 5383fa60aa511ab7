"""Linear algebra for kernels. Numba's own raises on a NaN, which here is a trial to reject."""

import numpy as np

from sar_spark._jit.compiled import inlined


@inlined
def invert(matrix: np.ndarray) -> None:
    """Inverts in place by Gauss-Jordan with no pivoting, so all leading minors must be positive."""
    size = len(matrix)
    for pivot in range(size):
        scale = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@inlined
def solve(matrix: np.ndarray, right: np.ndarray) -> None:
    """Solves a positive definite system, reading and destroying the matrix's upper triangle.

    The solution replaces `right`.
    """
    size = len(right)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[pivot, row] / matrix[pivot, pivot]
            right[row] -= factor * right[pivot]
            for column in range(row, size):
                matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            right[row] -= matrix[row, column] * right[column]
        right[row] /= matrix[row, row]
