"""Linear algebra for kernels. Numba's own raises on a NaN, which here is a trial to reject."""

import numpy as np

from sar_spark.jit.compiled import compiled


@compiled()
def invert(matrix: np.ndarray) -> None:
    """Gauss-Jordan in place. No pivoting: for matrices whose leading minors are all positive."""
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
