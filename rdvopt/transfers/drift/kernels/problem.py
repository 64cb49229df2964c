"""A plan as a smooth problem: its scaled cost, mismatch and limits, and their derivatives."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, norm, vector
from rdvopt.transfers.drift.kernels.matching import (
    FIRST_LIMIT,
    LIMITS,
    MAX_DURATION,
    MIN_COAST,
    MISMATCHES,
    OTHER_COST,
    PHASE,
    DatedBody,
    LimitsAndWeights,
    PlanLayout,
    Side,
    fly_side,
    join,
    side_start,
)

_DIFFERENCE = 1e-4
#: The penalty for passing a limit: for each unit of length or speed, and each radian of time.
PENALTY = 30.0


class MatchingProblem(NamedTuple):
    origin: DatedBody
    destination: DatedBody
    params: LimitsAndWeights
    layout: PlanLayout
    #: 1 for each entry of the plan that may change, and 0 for the others.
    free: Array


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


@kernel
def evaluate(
    plan: Array, problem: MatchingProblem, values: Array, times: Array
) -> tuple[Side, Side]:
    """Fill in a plan's values and its burns' times."""
    layout, params = problem.layout, problem.params
    first = side_start(plan, layout, problem.origin, 1.0, params)
    last = side_start(plan, layout, problem.destination, -1.0, params)
    ahead = fly_side(plan, layout, first, 1.0, params, values, times)
    behind = fly_side(plan, layout, last, -1.0, params, values, times)
    join(ahead, behind, layout, params, values)
    return ahead, behind


@inlined
def scaled(problem: MatchingProblem, work: Workspace, row: int) -> float:
    return work.values[row] * work.weights[row]


@inlined
def weight_of(problem: MatchingProblem, burn: int) -> float:
    is_last = burn == problem.layout.burns - 1
    return problem.params.burn_weight * (problem.params.is_matched if is_last else 1.0)


@kernel
def smoothed_cost(
    plan: Array, problem: MatchingProblem, work: Workspace, smoothing: float
) -> float:
    """Scaled, for the plan that was evaluated last."""
    cost = scaled(problem, work, OTHER_COST)
    for burn in range(problem.layout.burns):
        size = norm(vector(plan[burn], 1)) * work.weights[0]
        cost += weight_of(problem, burn) * math.sqrt(size**2 + smoothing**2)
    for row in range(FIRST_LIMIT, len(work.values) if smoothing else 0):
        excess = scaled(problem, work, row)
        cost += 0.5 * (excess + math.sqrt(excess**2 + smoothing**2))
    return cost


@kernel
def mismatch_norm(problem: MatchingProblem, work: Workspace) -> float:
    total = 0.0
    for row in range(MISMATCHES):
        total += scaled(problem, work, row) ** 2
    return math.sqrt(total)


@kernel
def rescale(plan: Array, problem: MatchingProblem, work: Workspace, least: float) -> None:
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
        work.weights[row] = 1.0 / size if row < FIRST_LIMIT else PENALTY / (1.0 if timed else size)
    work.weights[PHASE] /= radians


@inlined
def _moves_start(entry: int, layout: PlanLayout) -> bool:
    return entry % 4 == 0 and (entry == 0 or entry >= 4 * (layout.burns - 1))


@inlined
def _is_forward(entry: int, layout: PlanLayout) -> bool:
    return entry < 4 * layout.forward or entry == 4 * layout.burns


@kernel
def differentiate(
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
