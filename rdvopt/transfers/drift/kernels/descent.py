"""Newton's method for the cheapest plan near a given one, along plans whose gaps are closed.

A burn's size has a corner at zero, and a limit's penalty has one at the limit. Both are rounded
off by `smoothing`, a fraction of the plan's delta-v that the caller lowers in stages. Their
curvature is exact, and that of the gaps is by differences, one side at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.linear_algebra import cholesky, solve_factored
from rdvopt.numerics.vectors import Array
from rdvopt.transfers.drift.kernels.matching import (
    FIRST_LIMIT,
    GAPS,
    PRICE,
)
from rdvopt.transfers.drift.kernels.problem import (
    PENALTY,
    MatchingProblem,
    Workspace,
    differentiate,
    measure,
    price_of,
    rescale,
    scaled,
    smoothed_cost,
    total_gap,
)

#: The weight of the squared gaps, which makes the Hessian definite across them.
_STIFFNESS = 1e3


class DriftOptimum(NamedTuple):
    """Infinite if the gaps could not be closed."""

    cost: float
    #: By how much the worst limit is passed.
    excess: float


@kernel
def _factorise(hessian: Array, damping: float, work: Workspace) -> bool:
    """Of the lower triangle."""
    for i in range(len(hessian)):
        for j in range(i + 1):
            work.factor[i, j] = hessian[i, j] + (damping if i == j else 0.0)
    if not cholesky(work.factor):
        return False
    for row in range(GAPS):
        for i in range(len(hessian)):
            work.reach[row, i] = work.jacobian[row, i]
        solve_factored(work.factor, work.reach[row])
        for other in range(row + 1):
            total = 0.0
            for i in range(len(hessian)):
                total += work.jacobian[other, i] * work.reach[row, i]
            work.schur[row, other] = total
        work.schur[row, row] += 1e-12 * work.schur[row, row] + 1e-15
    return cholesky(work.schur)


@kernel
def _project(plan: Array, problem: MatchingProblem, work: Workspace) -> None:
    """One step against the gaps that were measured last, the least in the Hessian's norm."""
    gaps, flat = np.empty(GAPS), plan.reshape(-1)
    for row in range(GAPS):
        gaps[row] = scaled(problem, work, row)
    solve_factored(work.schur, gaps)
    for row in range(GAPS):
        for i in range(len(flat)):
            flat[i] -= gaps[row] * work.reach[row, i] * work.units[i]
    measure(plan, problem, work.measures, work.times)


@inlined
def _assign(plan: Array, other: Array) -> None:
    for k in range(plan.size):
        plan.flat[k] = other.flat[k]


@kernel
def _close(plan: Array, problem: MatchingProblem, work: Workspace, tolerance: float) -> bool:
    """Close the gaps from afar, by Gauss and Newton with the damping of Levenberg and Marquardt."""
    size, trial, damping = plan.size, plan.copy(), 1e-3
    nothing, slopes = np.zeros((size, size)), np.zeros(len(work.measures))
    for _ in range(40):
        differentiate(plan, problem, work, slopes, nothing[:0])
        gap = total_gap(problem, work)
        if not gap > tolerance:
            return gap <= tolerance
        for _ in range(40):
            for row in range(GAPS):
                for i in range(size):
                    work.reach[row, i] = work.jacobian[row, i]
                for other in range(row + 1):
                    total = damping * min(gap, 1.0) ** 2 + 1e-15 if other == row else 0.0
                    for i in range(size):
                        total += work.jacobian[row, i] * work.jacobian[other, i]
                    work.schur[row, other] = total
            if damping > 1e6 or not cholesky(work.schur):
                return False
            _assign(trial, plan)
            _project(trial, problem, work)
            if total_gap(problem, work) < gap:
                break
            damping *= 8.0
            measure(plan, problem, work.measures, work.times)
        _assign(plan, trial)
        damping /= 4.0
    return False


@kernel
def _newton_model(
    plan: Array,
    problem: MatchingProblem,
    work: Workspace,
    smoothing: float,
    slopes: Array,
    hessian: Array,
) -> Array:
    """Fill in the Hessian, and return the gradient. `slopes` starts with the gaps' multipliers."""
    size, rows = plan.size, len(slopes)
    measure(plan, problem, work.measures, work.times)
    bends, gradient = np.full(rows, _STIFFNESS), np.zeros(size)
    slopes[PRICE], bends[PRICE] = 1.0, 0.0
    for row in range(FIRST_LIMIT, rows):
        excess = scaled(problem, work, row)
        rounded = math.sqrt(excess**2 + smoothing**2)
        slopes[row], bends[row] = 0.5 + 0.5 * excess / rounded, 0.5 * smoothing**2 / rounded**3
    hessian.fill(0.0)
    has_multipliers = slopes[0] != 0.0 or slopes[1] != 0.0
    differentiate(plan, problem, work, slopes, hessian if has_multipliers else hessian[:0])
    for row in range(rows):
        for i in range(size):
            rate = work.jacobian[row, i]
            if rate != 0.0:
                gradient[i] += slopes[row] * rate
                for j in range(i + 1):
                    hessian[i, j] += bends[row] * rate * work.jacobian[row, j]
    for burn in range(problem.layout.burns):
        price, scale = price_of(problem, burn), work.weights[0]
        square = (plan[burn, 1] ** 2 + plan[burn, 2] ** 2 + plan[burn, 3] ** 2) * scale**2
        rounded = math.sqrt(square + smoothing**2)
        for i in range(1, 4):
            along = plan[burn, i] * scale / rounded
            gradient[4 * burn + i] += price * along
            for j in range(1, i + 1):
                across = (i == j) - along * plan[burn, j] * scale / rounded
                hessian[4 * burn + i, 4 * burn + j] += price * across / rounded
    return gradient


@kernel
def _newton(
    plan: Array, problem: MatchingProblem, work: Workspace, smoothing: float, steps: int
) -> None:
    size, tolerance = plan.size, 1e-3 * smoothing
    hessian, slopes, change = np.empty((size, size)), np.zeros(len(work.measures)), np.empty(GAPS)
    trial, damping, slow = plan.copy(), 0.1, 0
    for step in range(steps + 1):
        gradient = _newton_model(plan, problem, work, smoothing, slopes, hessian)
        cost = smoothed_cost(plan, problem, work, smoothing)
        gaps = np.array([scaled(problem, work, row) for row in range(GAPS)])
        gain = 0.0
        while gain <= 0.0:
            if damping > 1e7:
                return
            if not _factorise(hessian, damping, work):
                damping *= 4.0
                continue
            move = gradient.copy()
            solve_factored(work.factor, move)
            for row in range(GAPS):
                change[row] = 0.0
                for i in range(size):
                    change[row] -= work.jacobian[row, i] * move[i]
            solve_factored(work.schur, change)
            if step == 0:  # only to learn the multipliers
                break
            expected = 0.0
            for i in range(size):
                for row in range(GAPS):
                    move[i] += change[row] * work.reach[row, i]
                expected += move[i] * gradient[i]
            if expected < 1e-2 * tolerance and damping < 1.0:
                return
            for attempt in range(3):
                for i in range(size):
                    trial.flat[i] = plan.flat[i] - 0.35**attempt * move[i] * work.units[i]
                measure(trial, problem, work.measures, work.times)
                before, gap = math.inf, total_gap(problem, work)
                while tolerance < gap < 0.8 * before:
                    _project(trial, problem, work)
                    before, gap = gap, total_gap(problem, work)
                if gap <= tolerance:
                    gain = cost - smoothed_cost(trial, problem, work, smoothing)
                    for row in range(GAPS):
                        gain += slopes[row] * (gaps[row] - scaled(problem, work, row))
                if gain > 0.0:
                    damping = max(damping * (0.25, 1.5, 4.0)[attempt], 1e-7)
                    _assign(plan, trial)
                    break
                gain = 0.0
            else:
                damping *= 10.0
        for row in range(GAPS):
            slopes[row] += change[row]
        slow = slow + 1 if gain < 5.0 * tolerance else 0
        if slow > 2:
            return


@kernel
def descend(
    plan: Array, problem: MatchingProblem, smoothing: float, steps: int, least: float
) -> DriftOptimum:
    """Close a plan's gaps and take Newton steps, in place. `least` bounds the scale of a burn."""
    size, rows = plan.size, len(problem.defect)
    work = Workspace(
        units=np.empty(size),
        weights=np.empty(rows),
        measures=np.empty(rows),
        times=np.empty(problem.layout.burns),
        jacobian=np.empty((rows, size)),
        factor=np.empty((size, size)),
        reach=np.empty((GAPS, size)),
        schur=np.empty((GAPS, GAPS)),
    )
    rescale(plan, problem, work, least)
    if not _close(plan, problem, work, 1e-3 * smoothing):
        return DriftOptimum(math.inf, math.inf)
    rescale(plan, problem, work, least)
    if steps:
        _newton(plan, problem, work, smoothing, steps)
    measure(plan, problem, work.measures, work.times)
    excess = 0.0
    for row in range(FIRST_LIMIT, rows):
        excess = max(excess, scaled(problem, work, row) / PENALTY)
    return DriftOptimum(smoothed_cost(plan, problem, work, 0.0) / work.weights[0], excess)
