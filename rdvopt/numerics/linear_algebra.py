"""Small positive definite matrices, factorised, solved and updated in place."""

import math

from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.vectors import Array


@kernel
def cholesky(matrix: Array, least_pivot: float = 0.0) -> bool:
    """Factorise the lower triangle, and say whether the matrix is positive definite.

    A pivot is raised to `least_pivot` times its diagonal entry, as in a modified factorisation.
    """
    for j in range(len(matrix)):
        for i in range(j, len(matrix)):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if i == j:
                total = max(total, least_pivot * matrix[j, j])
                if not total > 0.0:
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
        side[i] /= factor[i, i]
        for k in range(i):
            side[k] -= factor[i, k] * side[i]


@bare
def bfgs_update(hessian: Array, step: Array, change: Array, work: Array) -> None:
    """With Powell's damping, which keeps it positive definite (Nocedal and Wright, eq. 18.16).

    `change` is that of the gradient over the step. It is overwritten, as `work` is.
    """
    expected = measured = 0.0
    for i in range(len(step)):
        work[i] = 0.0
        for j in range(len(step)):
            work[i] += hessian[i, j] * step[j]
        expected += step[i] * work[i]
        measured += step[i] * change[i]
    if not (expected > 0.0 and abs(measured) < math.inf):
        return
    mix = 0.8 * expected / (expected - measured) if measured < 0.2 * expected else 1.0
    measured = max(measured, 0.2 * expected)
    for i in range(len(step)):
        change[i] = mix * change[i] + (1.0 - mix) * work[i]
    for i in range(len(step)):
        gained, lost = change[i] / measured, work[i] / expected
        for j in range(len(step)):
            hessian[i, j] += gained * change[j] - lost * work[j]
