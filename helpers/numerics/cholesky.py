"""Cholesky's method for the small matrices inside a kernel, where a call to LAPACK costs too much.

tests/test_numerics.py compares both functions with NumPy's.
"""

import math

import numpy as np

from helpers.numerics.jit import lean_kernel


@lean_kernel
def factorise(matrix: np.ndarray, smallest_eigenvalue: float) -> None:
    """Overwrite the lower triangle of a symmetric `matrix` with R, for which R R' is the matrix.

    No pivot can be less than the matrix's `smallest_eigenvalue`, so one that rounding has taken
    below it is raised to it.
    """
    for k in range(len(matrix)):
        for m in range(k + 1):
            remainder = matrix[k, m]
            for n in range(m):
                remainder -= matrix[k, n] * matrix[m, n]
            if m < k:
                matrix[k, m] = remainder / matrix[m, m]
            else:
                matrix[k, k] = math.sqrt(max(remainder, smallest_eigenvalue))


@lean_kernel
def solve_factorised(root: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Write the solution of R R' x = `vector` to `out`, given the R that `factorise` leaves."""
    size = len(root)
    for k in range(size):
        remainder = vector[k]
        for m in range(k):
            remainder -= root[k, m] * out[m]
        out[k] = remainder / root[k, k]
    for k in range(size - 1, -1, -1):
        remainder = out[k]
        for m in range(k + 1, size):
            remainder -= root[m, k] * out[m]
        out[k] = remainder / root[k, k]
