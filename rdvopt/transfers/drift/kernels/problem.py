"""A plan as a smooth problem: its scaled cost, gaps and limits, and their derivatives."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array
from rdvopt.transfers.drift.kernels.matching import (
    FIRST_LIMIT,
    GAPS,
    LIMITS,
    LONG,
    PHASE,
    PRICE,
    SHORT,
    DatedBody,
    PlanLayout,
    PlanTerms,
    Side,
    fly_side,
    join,
    side_start,
)

_DIFFERENCE = 1e-4
#: The price of passing a limit: for each unit of length or speed, and each radian of time.
PENALTY = 30.0


class MatchingProblem(NamedTuple):
    origin: DatedBody
    destination: DatedBody
    terms: PlanTerms
    layout: PlanLayout
    #: What is added to the measures, to make them those of an integrated flight.
    defect: Array
    #: 1 for each entry of the plan that may change, and 0 for the others.
    free: Array


class Workspace(NamedTuple):
    """The variables and measures are scaled by `units` and `weights` to be of about one size."""

    units: Array
    weights: Array
    measures: Array
    times: Array
    jacobian: Array
    #: The Hessian's Cholesky factor, its inverse times the gaps' Jacobian, and the factor of the
    #: Schur complement.
    factor: Array
    reach: Array
    schur: Array


@kernel
def measure(
    plan: Array, problem: MatchingProblem, measures: Array, times: Array
) -> tuple[Side, Side]:
    """Fill in a plan's measures, without the defect, and its burns' times."""
    layout, terms = problem.layout, problem.terms
    first = side_start(plan, layout, problem.origin, 1.0, terms)
    last = side_start(plan, layout, problem.destination, -1.0, terms)
    ahead = fly_side(plan, layout, first, 1.0, terms, measures, times)
    behind = fly_side(plan, layout, last, -1.0, terms, measures, times)
    join(ahead, behind, layout, terms, measures)
    return ahead, behind


@inlined
def scaled(problem: MatchingProblem, work: Workspace, row: int) -> float:
    return (work.measures[row] + problem.defect[row]) * work.weights[row]


@inlined
def price_of(problem: MatchingProblem, burn: int) -> float:
    terms = problem.terms
    return (
        terms.first_price
        if burn == 0
        else terms.last_price
        if burn == problem.layout.burns - 1
        else 1.0
    )


@kernel
def smoothed_cost(
    plan: Array, problem: MatchingProblem, work: Workspace, smoothing: float
) -> float:
    """Scaled, for the plan that was measured last."""
    cost = scaled(problem, work, PRICE)
    for burn in range(problem.layout.burns):
        square = (plan[burn, 1] ** 2 + plan[burn, 2] ** 2 + plan[burn, 3] ** 2) * work.weights[
            0
        ] ** 2
        cost += price_of(problem, burn) * math.sqrt(square + smoothing**2)
    for row in range(FIRST_LIMIT, len(work.measures) if smoothing else 0):
        excess = scaled(problem, work, row)
        cost += 0.5 * (excess + math.sqrt(excess**2 + smoothing**2))
    return cost


@kernel
def total_gap(problem: MatchingProblem, work: Workspace) -> float:
    total = 0.0
    for row in range(GAPS):
        total += scaled(problem, work, row) ** 2
    return math.sqrt(total)


@kernel
def rescale(plan: Array, problem: MatchingProblem, work: Workspace, least: float) -> None:
    """By the plan's delta-v and its open gaps, and by how far a burn moves the phase."""
    measure(plan, problem, work.measures, work.times)
    burns, size = problem.layout.burns, 0.0
    for burn in range(burns):
        size += math.sqrt(plan[burn, 1] ** 2 + plan[burn, 2] ** 2 + plan[burn, 3] ** 2)
    radians = 3.0 * max(work.times[burns - 1] - work.times[0], 1.0)
    for row in range(GAPS):
        size += abs(work.measures[row] + problem.defect[row]) / (radians if row == PHASE else 1.0)
    size = max(size, least)
    for k in range(plan.size):
        work.units[k] = problem.free.flat[k] * (size if k % 4 else 1.0)
    for row in range(len(work.weights)):
        timed = (row - FIRST_LIMIT) % LIMITS in (SHORT, LONG)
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
    plan: Array, problem: MatchingProblem, work: Workspace, slopes: Array, hessian: Array
) -> None:
    """The measures' Jacobian; and, unless it is empty, the Hessian of their sum by `slopes`."""
    layout, terms, measures, times = problem.layout, problem.terms, work.measures, work.times
    flat, step = plan.reshape(-1), _DIFFERENCE
    ahead, behind = measure(plan, problem, measures, times)
    base, rises = measures.copy(), np.zeros(len(flat))
    starts = (
        side_start(plan, layout, problem.origin, 1.0, terms),
        side_start(plan, layout, problem.destination, -1.0, terms),
    )
    for i in range(len(flat)):
        for row in range(len(measures)):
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
            start = side_start(plan, layout, end, sense, terms) if is_moved else usual
            side = fly_side(plan, layout, start, sense, terms, measures, times)
            join(side if forward else ahead, behind if forward else side, layout, terms, measures)
            flat[j], flat[i], rise = other, kept, 0.0
            for row in range(len(measures)):
                change = (measures[row] - base[row]) * work.weights[row]
                rise, measures[row] = rise + slopes[row] * change, base[row]
                if probe < 2:
                    work.jacobian[row, i] += sign * change / (2.0 * step)
            if probe == 0:
                rises[i] = rise
            elif len(hessian):
                rise += rises[i] if probe == 1 else -rises[i] - rises[j]
                hessian[i, j] = rise / step**2
