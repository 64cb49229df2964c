"""Small positive definite systems, solved in place."""

import math

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import Array


@kernel
def cholesky(matrix: Array) -> bool:
    """Factorise the lower triangle, and say whether the matrix is positive definite."""
    for j in range(len(matrix)):
        for i in range(j, len(matrix)):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if i == j and not total > 0.0:
                return False
            matrix[i, j] = math.sqrt(total) if i == j else total / matrix[j, j]
    return True


@kernel
def solve_factored(factor: Array, side: Array) -> None:
    for i in range(len(side)):
        for k in range(i):
            side[i] -= factor[i, k] * side[k]
        side[i] /= factor[i, i]
    for i in range(len(side) - 1, -1, -1):
        for k in range(i + 1, len(side)):
            side[i] -= factor[k, i] * side[k]
        side[i] /= factor[i, i]
