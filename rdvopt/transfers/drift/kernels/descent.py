"""Newton's method for the cheapest plan near a given one, along plans with no mismatch.

A burn's size has a corner at zero, and a limit's penalty has one at the limit. Both are rounded
off by `smoothing`, a fraction of the plan's delta-v that the caller lowers in stages. Their
curvature is exact, and that of the mismatch is by differences, one side at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel, spliced
from rdvopt.numerics.linear_algebra import cholesky, solve_factored
from rdvopt.numerics.vectors import Array, norm, vector
from rdvopt.transfers.drift.kernels.matching import (
    FIRST_LIMIT,
    LIMITS,
    MAX_DURATION,
    MIN_COAST,
    MISMATCHES,
    OTHER_COST,
    PHASE,
    MatchingProblem,
    PlanLayout,
    evaluate,
    fly_side,
    join,
    side_start,
)

#: The weight of the squared mismatch in the augmented Lagrangian, which makes its Hessian definite.
_AUGMENTATION = 1e3
_DIFFERENCE = 1e-4
#: The penalty for passing a limit: for each unit of length or speed, and each radian of time.
_PENALTY = 30.0


class Workspace(NamedTuple):
    """The variables and values are scaled by `units` and `weights` to be of about one size."""

    units: Array
    weights: Array
    values: Array
    times: Array
    jacobian: Array
    #: The Hessian's Cholesky factor, its inverse times the mismatch's Jacobian, and the factor of
    #: the Schur complement.
    factor: Array
    solved_jacobian: Array
    schur: Array


@inlined
def _scaled(work: Workspace, row: int) -> float:
    return work.values[row] * work.weights[row]


@inlined
def _weight_of(problem: MatchingProblem, burn: int) -> float:
    is_last = burn == problem.layout.burns - 1
    return problem.params.burn_weight * (problem.params.is_matched if is_last else 1.0)


@kernel
def _smoothed_cost(
    plan: Array, problem: MatchingProblem, work: Workspace, smoothing: float
) -> float:
    """Scaled, for the plan that was evaluated last."""
    cost = _scaled(work, OTHER_COST)
    for burn in range(problem.layout.burns):
        size = norm(vector(plan[burn], 1)) * work.weights[0]
        cost += _weight_of(problem, burn) * math.sqrt(size**2 + smoothing**2)
    for row in range(FIRST_LIMIT, len(work.values) if smoothing else 0):
        excess = _scaled(work, row)
        cost += 0.5 * (excess + math.sqrt(excess**2 + smoothing**2))
    return cost


@kernel
def _mismatch_norm(work: Workspace) -> float:
    total = 0.0
    for row in range(MISMATCHES):
        total += _scaled(work, row) ** 2
    return math.sqrt(total)


@kernel
def _rescale(plan: Array, problem: MatchingProblem, work: Workspace, least: float) -> None:
    """By the plan's delta-v and its mismatch, and by how far a burn moves the phase."""
    evaluate(plan, problem, work.values, work.times)
    burns, size = problem.layout.burns, 0.0
    for burn in range(burns):
        size += norm(vector(plan[burn], 1))
    radians = 3.0 * max(work.times[burns - 1] - work.times[0], 1.0)
    for row in range(MISMATCHES):
        size += abs(work.values[row]) / (radians if row == PHASE else 1.0)
    size = max(size, least)
    for k in range(plan.size):
        work.units[k] = problem.free.flat[k] * (size if k % 4 else 1.0)
    for row in range(len(work.weights)):
        timed = (row - FIRST_LIMIT) % LIMITS in (MIN_COAST, MAX_DURATION)
        work.weights[row] = 1.0 / size if row < FIRST_LIMIT else _PENALTY / (1.0 if timed else size)
    work.weights[PHASE] /= radians


@inlined
def _moves_start(entry: int, layout: PlanLayout) -> bool:
    return entry % 4 == 0 and (entry == 0 or entry >= 4 * (layout.burns - 1))


@inlined
def _is_forward(entry: int, layout: PlanLayout) -> bool:
    return entry < 4 * layout.forward or entry == 4 * layout.burns


@kernel
def _differentiate(
    plan: Array, problem: MatchingProblem, work: Workspace, multipliers: Array, hessian: Array
) -> None:
    """The values' Jacobian; and, unless it is empty, the Hessian of their sum by `multipliers`."""
    layout, params, values, times = problem.layout, problem.params, work.values, work.times
    flat, step = plan.reshape(-1), _DIFFERENCE
    ahead, behind = evaluate(plan, problem, values, times)
    base, changes_up = values.copy(), np.zeros(len(flat))
    starts = (
        side_start(plan, layout, problem.origin, 1.0, params),
        side_start(plan, layout, problem.destination, -1.0, params),
    )
    for i in range(len(flat)):
        for row in range(len(values)):
            work.jacobian[row, i] = 0.0
        forward = _is_forward(i, layout)
        end, sense = (problem.origin, 1.0) if forward else (problem.destination, -1.0)
        first, usual = 0 if len(hessian) else i, starts[0 if forward else 1]
        # Each variable up, then down, then up together with each earlier one on its side.
        for probe in range(2 + i - first if work.units[i] else 0):
            j = i if probe < 2 else first + probe - 2
            if not work.units[j] or _is_forward(j, layout) != forward:
                continue
            kept, other, sign = flat[i], flat[j], -1.0 if probe == 1 else 1.0
            flat[j] = other + step * work.units[j]
            flat[i] = kept + sign * step * work.units[i]
            is_moved = _moves_start(i, layout) or _moves_start(j, layout)
            start = side_start(plan, layout, end, sense, params) if is_moved else usual
            side = fly_side(plan, layout, start, sense, params, values, times)
            join(side if forward else ahead, behind if forward else side, layout, params, values)
            flat[j], flat[i], total = other, kept, 0.0
            for row in range(len(values)):
                change = (values[row] - base[row]) * work.weights[row]
                total, values[row] = total + multipliers[row] * change, base[row]
                if probe < 2:
                    work.jacobian[row, i] += sign * change / (2.0 * step)
            if probe == 0:
                changes_up[i] = total
            elif len(hessian):
                total += changes_up[i] if probe == 1 else -changes_up[i] - changes_up[j]
                hessian[i, j] = total / step**2


@kernel
def _factorise_schur(work: Workspace, damping: float) -> bool:
    for row in range(MISMATCHES):
        for other in range(row + 1):
            total = damping if other == row else 0.0
            for i in range(len(work.units)):
                total += work.jacobian[other, i] * work.solved_jacobian[row, i]
            work.schur[row, other] = total
        if not damping:  # the mismatches may not be independent
            work.schur[row, row] += 1e-12 * work.schur[row, row] + 1e-15
    return cholesky(work.schur)


@kernel
def _factorise(hessian: Array, damping: float, work: Workspace) -> bool:
    """Of the lower triangle."""
    for i in range(len(hessian)):
        for j in range(i + 1):
            work.factor[i, j] = hessian[i, j] + (damping if i == j else 0.0)
    if not cholesky(work.factor):
        return False
    _assign(work.solved_jacobian, work.jacobian)
    for row in range(MISMATCHES):
        solve_factored(work.factor, work.solved_jacobian[row])
    return _factorise_schur(work, 0.0)


@kernel
def _project(plan: Array, problem: MatchingProblem, work: Workspace) -> None:
    """One step against the mismatch that was evaluated last, the least in the Hessian's norm."""
    mismatches, flat = np.empty(MISMATCHES), plan.reshape(-1)
    for row in range(MISMATCHES):
        mismatches[row] = _scaled(work, row)
    solve_factored(work.schur, mismatches)
    for row in range(MISMATCHES):
        for i in range(len(flat)):
            flat[i] -= mismatches[row] * work.solved_jacobian[row, i] * work.units[i]
    evaluate(plan, problem, work.values, work.times)


@inlined
def _assign(array: Array, other: Array) -> None:
    """From the first entries of `other`."""
    for k in range(array.size):
        array.flat[k] = other.flat[k]


@spliced
def _close(plan: Array, problem: MatchingProblem, work: Workspace, tolerance: float) -> bool:
    """Close the mismatch from afar, by the method of Levenberg and Marquardt."""
    trial, damping, multipliers = plan.copy(), 1e-3, np.zeros(len(work.values))
    for _ in range(40):
        _differentiate(plan, problem, work, multipliers, work.factor[:0])
        mismatch = _mismatch_norm(work)
        if not mismatch > tolerance:
            return mismatch <= tolerance
        _assign(work.solved_jacobian, work.jacobian)  # the Hessian is taken as the identity
        for _ in range(40):
            ridge = damping * min(mismatch, 1.0) ** 2 + 1e-15
            if damping > 1e6 or not _factorise_schur(work, ridge):
                return False
            _assign(trial, plan)
            _project(trial, problem, work)
            if _mismatch_norm(work) < mismatch:
                break
            damping *= 8.0
            evaluate(plan, problem, work.values, work.times)
        _assign(plan, trial)
        damping /= 4.0
    return False


@spliced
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
        excess = _scaled(work, row)
        rounded = math.sqrt(excess**2 + smoothing**2)
        multipliers[row], curvatures[row] = (
            0.5 + 0.5 * excess / rounded,
            0.5 * smoothing**2 / rounded**3,
        )
    hessian.fill(0.0)
    has_multipliers = multipliers[0] != 0.0 or multipliers[1] != 0.0
    _differentiate(plan, problem, work, multipliers, hessian if has_multipliers else hessian[:0])
    for row in range(rows):
        for i in range(size):
            rate = work.jacobian[row, i]
            if rate != 0.0:
                gradient[i] += multipliers[row] * rate
                for j in range(i + 1):
                    hessian[i, j] += curvatures[row] * rate * work.jacobian[row, j]
    for burn in range(problem.layout.burns):
        weight, scale = _weight_of(problem, burn), work.weights[0]
        rounded = math.sqrt((norm(vector(plan[burn], 1)) * scale) ** 2 + smoothing**2)
        for i in range(1, 4):
            along = plan[burn, i] * scale / rounded
            gradient[4 * burn + i] += weight * along
            for j in range(1, i + 1):
                across = (i == j) - along * plan[burn, j] * scale / rounded
                hessian[4 * burn + i, 4 * burn + j] += weight * across / rounded
    return gradient


@spliced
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
        cost = _smoothed_cost(plan, problem, work, smoothing)
        mismatches = np.array([_scaled(work, row) for row in range(MISMATCHES)])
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
                before, mismatch = math.inf, _mismatch_norm(work)
                while tolerance < mismatch < 0.8 * before:
                    _project(trial, problem, work)
                    before, mismatch = mismatch, _mismatch_norm(work)
                if mismatch <= tolerance:
                    gain = cost - _smoothed_cost(trial, problem, work, smoothing)
                    for row in range(MISMATCHES):
                        gain += multipliers[row] * (mismatches[row] - _scaled(work, row))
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
) -> tuple[float, float]:
    """Close a plan's mismatch and take Newton steps, in place. `least` bounds a burn's scale.

    Returns the cost, infinite on a failure, and by how much the worst limit is passed.
    """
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
    _rescale(plan, problem, work, least)
    if not _close(plan, problem, work, 1e-3 * smoothing):
        return math.inf, math.inf
    _rescale(plan, problem, work, least)
    if steps:
        _newton(plan, problem, work, smoothing, steps)
    evaluate(plan, problem, work.values, work.times)
    excess = 0.0
    for row in range(FIRST_LIMIT, rows):
        excess = max(excess, _scaled(work, row) / _PENALTY)
    return _smoothed_cost(plan, problem, work, 0.0) / work.weights[0], excess
