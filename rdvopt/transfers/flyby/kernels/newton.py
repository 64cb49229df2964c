"""Newton's method on a sum of lengths and ramps, whose minima lie in its corners.

The function is given as residuals, a row of `WIDTH` for each leg: a smooth term, three vectors
whose lengths count, and numbers that count where they are above 0. Each corner is rounded to
sqrt(x^2 + rounding^2). Its curvature is taken in the primal-dual form of Chan, Golub and Mulet
(1999), which does not overshoot a corner as the plain Hessian does.
"""

import math

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.linear_algebra import cholesky, solve_factored
from rdvopt.numerics.vectors import Array, dot, vector

BURNS, RAMPS, WIDTH = 1, 10, 19


@kernel
def rounded_sum(residuals: Array, rounding: float) -> float:
    total, square = 0.0, rounding * rounding
    for row in range(0, len(residuals), WIDTH):
        total += residuals[row]
        for at in range(row + BURNS, row + RAMPS, 3):
            burn = vector(residuals, at)
            total += math.sqrt(dot(burn, burn) + square)
        for at in range(row + RAMPS, row + WIDTH):
            x = residuals[at]
            size = math.sqrt(x * x + square)
            total += 0.5 * (x + size) if x > 0.0 else 0.5 * square / (size - x)
    return total


@inlined
def add_row(matrix: Array, row: int, weight: float, other: Array, other_row: int) -> None:
    for j in range(matrix.shape[1]):
        matrix[row, j] += weight * other[other_row, j]


@kernel
def linearise(
    residuals: Array, jacobian: Array, duals: Array, rounding: float, gradient: Array, mixed: Array
) -> None:
    """Fill the sum's `gradient` by the residuals, and `mixed`, its Jacobian by the variables.

    `jacobian` is that of the residuals, and `duals` the gradient expected at the minimum.
    """
    square = rounding * rounding
    for at in range(len(residuals)):
        for j in range(mixed.shape[1]):
            mixed[at, j] = 0.0
    for row in range(0, len(residuals), WIDTH):
        gradient[row] = 1.0
        for at in range(row + BURNS, row + RAMPS, 3):
            burn, dual = vector(residuals, at), vector(duals, at)
            per_size = 1.0 / math.sqrt(dot(burn, burn) + square)
            for a in range(3):
                gradient[at + a] = burn[a] * per_size
                for b in range(3):
                    along = 0.5 * (dual[a] * burn[b] + dual[b] * burn[a]) * per_size
                    add_row(mixed, at + a, ((a == b) - along) * per_size, jacobian, at + b)
        for at in range(row + RAMPS, row + WIDTH):
            per_size = 1.0 / math.sqrt(residuals[at] ** 2 + square)
            side = residuals[at] * per_size
            gradient[at] = 0.5 * (1.0 + side)
            curvature = 0.5 * (1.0 - (2.0 * duals[at] - 1.0) * side) * per_size
            add_row(mixed, at, curvature, jacobian, at)


@kernel
def keep_duals_feasible(duals: Array) -> None:
    for row in range(0, len(duals), WIDTH):
        for at in range(row + BURNS, row + RAMPS, 3):
            size = max(math.sqrt(dot(vector(duals, at), vector(duals, at))), 1.0)
            for a in range(3):
                duals[at + a] /= size
        for at in range(row + RAMPS, row + WIDTH):
            duals[at] = min(max(duals[at], 0.0), 1.0)


@kernel
def solve_downhill(factor: Array, held: Array, gradient: Array, step: Array) -> None:
    """Newton's step in the variables that are not held."""
    for i in range(len(held)):
        step[i] = 0.0 if held[i] else -gradient[i]
    solve_factored(factor, step)


@kernel
def boxed_step(
    matrix: Array, gradient: Array, room: Array, held: Array, factor: Array, work: Array
) -> None:
    """Leave in `work[0]` the minimum of a quadratic between the two rows of `room`.

    It is an active-set method, started from the variables `held` at a bound last time.
    """
    step, at_step, move, size = work[0], work[1], work[2], len(held)
    for i in range(size):
        step[i], at_step[i] = 0.0, gradient[i]
        held[i] = held[i] and (room[0, i] >= 0.0 or room[1, i] <= 0.0)
    for attempt in range(2 * size, -1, -1):
        for i in range(size):
            for j in range(i + 1):
                factor[i, j] = 1.0 * (i == j) if held[i] or held[j] else matrix[i, j]
        cholesky(factor, 1e-15)
        solve_downhill(factor, held, at_step, move)
        share, blocked = 1.0, -1
        for i in range(size):
            distance = room[1 if move[i] > 0.0 else 0, i] - step[i]
            if move[i] and distance / move[i] < share:
                share, blocked = max(distance / move[i], 0.0), i
        for i in range(size):
            step[i] += share * move[i]
            for j in range(size):
                at_step[j] += share * move[i] * matrix[i, j]
        if blocked < 0:
            most = 0.0
            for i in range(size):
                at_top = room[1, i] - step[i] < step[i] - room[0, i]
                multiplier = (at_step[i] if at_top else -at_step[i]) / math.sqrt(matrix[i, i])
                if held[i] and multiplier > most:
                    most, blocked = multiplier, i
        if blocked < 0 or not attempt:
            return
        held[blocked] = not held[blocked]
