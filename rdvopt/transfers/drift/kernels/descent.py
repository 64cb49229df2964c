"""Newton's method for the cheapest plan near a given one, along plans with no mismatch.

A burn's size has a corner at zero, and a limit's penalty has one at the limit. Both are rounded
off by `smoothing`, a fraction of the plan's delta-v that the caller lowers in stages. Their
curvature is exact, and that of the mismatch is by differences, one side at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.linear_algebra import cholesky, solve_factored
from rdvopt.numerics.vectors import Array, norm, vector
from rdvopt.transfers.drift.kernels.matching import FIRST_LIMIT, LIMITS, MISMATCHES, OTHER_COST
from rdvopt.transfers.drift.kernels.problem import (
    PENALTY,
    MatchingProblem,
    Workspace,
    differentiate,
    evaluate,
    mismatch_norm,
    rescale,
    scaled,
    smoothed_cost,
    weight_of,
)

#: The weight of the squared mismatch in the augmented Lagrangian, which makes its Hessian definite.
_AUGMENTATION = 1e3


class DriftOptimum(NamedTuple):
    """Infinite if the mismatch could not be closed."""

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
    for row in range(MISMATCHES):
        for i in range(len(hessian)):
            work.solved_jacobian[row, i] = work.jacobian[row, i]
        solve_factored(work.factor, work.solved_jacobian[row])
        for other in range(row + 1):
            total = 0.0
            for i in range(len(hessian)):
                total += work.jacobian[other, i] * work.solved_jacobian[row, i]
            work.schur[row, other] = total
        work.schur[row, row] += 1e-12 * work.schur[row, row] + 1e-15
    return cholesky(work.schur)


@kernel
def _project(plan: Array, problem: MatchingProblem, work: Workspace) -> None:
    """One step against the mismatch that was evaluated last, the least in the Hessian's norm."""
    mismatches, flat = np.empty(MISMATCHES), plan.reshape(-1)
    for row in range(MISMATCHES):
        mismatches[row] = scaled(problem, work, row)
    solve_factored(work.schur, mismatches)
    for row in range(MISMATCHES):
        for i in range(len(flat)):
            flat[i] -= mismatches[row] * work.solved_jacobian[row, i] * work.units[i]
    evaluate(plan, problem, work.values, work.times)


@inlined
def _assign(plan: Array, other: Array) -> None:
    for k in range(plan.size):
        plan.flat[k] = other.flat[k]


@kernel
def _close(plan: Array, problem: MatchingProblem, work: Workspace, tolerance: float) -> bool:
    """Close the mismatch from afar, by the method of Levenberg and Marquardt."""
    size, trial, damping = plan.size, plan.copy(), 1e-3
    no_hessian, multipliers = np.zeros((size, size)), np.zeros(len(work.values))
    for _ in range(40):
        differentiate(plan, problem, work, multipliers, no_hessian[:0])
        mismatch = mismatch_norm(problem, work)
        if not mismatch > tolerance:
            return mismatch <= tolerance
        for _ in range(40):
            for row in range(MISMATCHES):
                for i in range(size):
                    work.solved_jacobian[row, i] = work.jacobian[row, i]
                for other in range(row + 1):
                    total = damping * min(mismatch, 1.0) ** 2 + 1e-15 if other == row else 0.0
                    for i in range(size):
                        total += work.jacobian[row, i] * work.jacobian[other, i]
                    work.schur[row, other] = total
            if damping > 1e6 or not cholesky(work.schur):
                return False
            _assign(trial, plan)
            _project(trial, problem, work)
            if mismatch_norm(problem, work) < mismatch:
                break
            damping *= 8.0
            evaluate(plan, problem, work.values, work.times)
        _assign(plan, trial)
        damping /= 4.0
    return False


@kernel
def _newton_model(
    plan: Array,
    problem: MatchingProblem,
    work: Workspace,
    smoothing: float,
    multipliers: Array,
    hessian: Array,
) -> Array:
    """Fill in the Hessian, and return the gradient. `multipliers` starts with the mismatch's."""
    size, rows = plan.size, len(multipliers)
    evaluate(plan, problem, work.values, work.times)
    curvatures, gradient = np.full(rows, _AUGMENTATION), np.zeros(size)
    multipliers[OTHER_COST], curvatures[OTHER_COST] = 1.0, 0.0
    for row in range(FIRST_LIMIT, rows):
        excess = scaled(problem, work, row)
        rounded = math.sqrt(excess**2 + smoothing**2)
        multipliers[row], curvatures[row] = (
            0.5 + 0.5 * excess / rounded,
            0.5 * smoothing**2 / rounded**3,
        )
    hessian.fill(0.0)
    has_multipliers = multipliers[0] != 0.0 or multipliers[1] != 0.0
    differentiate(plan, problem, work, multipliers, hessian if has_multipliers else hessian[:0])
    for row in range(rows):
        for i in range(size):
            rate = work.jacobian[row, i]
            if rate != 0.0:
                gradient[i] += multipliers[row] * rate
                for j in range(i + 1):
                    hessian[i, j] += curvatures[row] * rate * work.jacobian[row, j]
    for burn in range(problem.layout.burns):
        weight, scale = weight_of(problem, burn), work.weights[0]
        rounded = math.sqrt((norm(vector(plan[burn], 1)) * scale) ** 2 + smoothing**2)
        for i in range(1, 4):
            along = plan[burn, i] * scale / rounded
            gradient[4 * burn + i] += weight * along
            for j in range(1, i + 1):
                across = (i == j) - along * plan[burn, j] * scale / rounded
                hessian[4 * burn + i, 4 * burn + j] += weight * across / rounded
    return gradient


@kernel
def _newton(
    plan: Array, problem: MatchingProblem, work: Workspace, smoothing: float, steps: int
) -> None:
    size, tolerance = plan.size, 1e-3 * smoothing
    hessian, multipliers, change = (
        np.empty((size, size)),
        np.zeros(len(work.values)),
        np.empty(MISMATCHES),
    )
    trial, damping, slow = plan.copy(), 0.1, 0
    for step in range(steps + 1):
        gradient = _newton_model(plan, problem, work, smoothing, multipliers, hessian)
        cost = smoothed_cost(plan, problem, work, smoothing)
        mismatches = np.array([scaled(problem, work, row) for row in range(MISMATCHES)])
        gain = 0.0
        while gain <= 0.0:
            if damping > 1e7:
                return
            if not _factorise(hessian, damping, work):
                damping *= 4.0
                continue
            move = gradient.copy()
            solve_factored(work.factor, move)
            for row in range(MISMATCHES):
                change[row] = 0.0
                for i in range(size):
                    change[row] -= work.jacobian[row, i] * move[i]
            solve_factored(work.schur, change)
            if step == 0:  # only to learn the multipliers
                break
            expected = 0.0
            for i in range(size):
                for row in range(MISMATCHES):
                    move[i] += change[row] * work.solved_jacobian[row, i]
                expected += move[i] * gradient[i]
            if expected < 1e-2 * tolerance and damping < 1.0:
                return
            for attempt in range(3):
                for i in range(size):
                    trial.flat[i] = plan.flat[i] - 0.35**attempt * move[i] * work.units[i]
                evaluate(trial, problem, work.values, work.times)
                before, mismatch = math.inf, mismatch_norm(problem, work)
                while tolerance < mismatch < 0.8 * before:
                    _project(trial, problem, work)
                    before, mismatch = mismatch, mismatch_norm(problem, work)
                if mismatch <= tolerance:
                    gain = cost - smoothed_cost(trial, problem, work, smoothing)
                    for row in range(MISMATCHES):
                        gain += multipliers[row] * (mismatches[row] - scaled(problem, work, row))
                if gain > 0.0:
                    damping = max(damping * (0.25, 1.5, 4.0)[attempt], 1e-7)
                    _assign(plan, trial)
                    break
                gain = 0.0
            else:
                damping *= 10.0
        for row in range(MISMATCHES):
            multipliers[row] += change[row]
        slow = slow + 1 if gain < 5.0 * tolerance else 0
        if slow > 2:
            return


@kernel
def descend(
    plan: Array, problem: MatchingProblem, smoothing: float, steps: int, least: float
) -> DriftOptimum:
    """Close a plan's mismatch and take Newton steps, in place. `least` bounds a burn's scale."""
    size, rows = plan.size, FIRST_LIMIT + LIMITS * problem.layout.burns
    work = Workspace(
        units=np.empty(size),
        weights=np.empty(rows),
        values=np.empty(rows),
        times=np.empty(problem.layout.burns),
        jacobian=np.empty((rows, size)),
        factor=np.empty((size, size)),
        solved_jacobian=np.empty((MISMATCHES, size)),
        schur=np.empty((MISMATCHES, MISMATCHES)),
    )
    rescale(plan, problem, work, least)
    if not _close(plan, problem, work, 1e-3 * smoothing):
        return DriftOptimum(math.inf, math.inf)
    rescale(plan, problem, work, least)
    if steps:
        _newton(plan, problem, work, smoothing, steps)
    evaluate(plan, problem, work.values, work.times)
    excess = 0.0
    for row in range(FIRST_LIMIT, rows):
        excess = max(excess, scaled(problem, work, row) / PENALTY)
    return DriftOptimum(smoothed_cost(plan, problem, work, 0.0) / work.weights[0], excess)
