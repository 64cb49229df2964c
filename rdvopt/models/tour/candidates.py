"""The legs that a tour's solvers choose among: worked out once for a problem, and then shared."""

import math
from functools import partial

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.pairs import ranked_pairs, standby_legs
from rdvopt.models.tour.problem import TourProblem, once
from rdvopt.models.tour.strategy import strategy_of
from rdvopt.routing.dated_routing import DatedBodies, DatedRouting, LegEstimate
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG
from rdvopt.transfers.records import Candidates

#: Arcs on a grid of dates for every ten nodes: with one vehicle, with several, and at most in all.
_ARCS, _ARCS_OF_A_FLEET, _MOST_ARCS = 10_000, 2_500, 300_000
#: So many times more are tried under thrust, as the engine can fly few of them.
_UNDER_THRUST = 8


def local_minima(problem: TourProblem, run: Run) -> tuple[Array, bool]:
    """Phase A: those of each likely pair's leg, and whether it came to its end."""
    legs, searched, count, possible = _phase_a(problem, run)
    run.details["pairs_searched"] = searched
    if searched < count:
        problem.prepared.pop(_phase_a.__name__)  # the next run may have the time
        run.notes.append(
            f"{count - searched:,} of {count:,} pairs of bodies were not searched, as phase A was "
            "cut short, and a cheaper tour may use them; allow more time"
        )
    if count < possible:
        run.notes.append(
            f"{possible - count:,} of {possible:,} pairs of bodies were screened out of phase A; "
            "max_pairs sets how many are kept"
        )
    return legs, searched == count


@once
def _phase_a(problem: TourProblem, run: Run) -> tuple[Array, int, int, int]:
    """The legs, and how many pairs were searched, were to be, and there are."""
    routing, kind = strategy_of(problem).routing, problem.legs
    found = Candidates(np.empty(0, PLANNED_LEG), 0)
    with run.clock.preparing():
        pairs, possible = ranked_pairs(routing, kind, problem.max_pairs)
        if len(pairs):
            found = kind.candidates(pairs, not routing.may_arrive_early, run)
        is_whole = found.pairs_searched == len(pairs)
        legs = found.legs if is_whole else np.append(found.legs, standby_legs(routing, kind))
    run.details["lambert_solves"] = run.details.get("lambert_solves", 0) + found.lambert_solves
    return legs, found.pairs_searched, len(pairs), possible


@once
def leg_estimate(problem: TourProblem, run: Run) -> LegEstimate:
    """The kind's own kernel, or else a table."""
    from rdvopt.routing.estimates import tabulated

    with run.clock.preparing():
        kind = problem.legs
        longest = min(kind.longest_leg, strategy_of(problem).routing.max_interval)
        compiled = kind.compiled_estimate()
        return compiled or tabulated(kind.estimate, kind.nodes, kind.horizon, longest)


@once
def grid_legs(problem: TourProblem, run: Run) -> Array:
    """Legs between the dates of a grid."""
    from rdvopt.routing.grid import graph_on_grid

    each = _ARCS_OF_A_FLEET if problem.is_fleet else _ARCS
    each *= _UNDER_THRUST if problem.leg_kind.is_powered else 1
    arcs = int(min(each * max(problem.routing.nodes / 10, 1), _MOST_ARCS))
    dated = strategy_of(problem).routing.restated(DatedRouting, estimate=leg_estimate(problem, run))
    with run.clock.preparing():
        graph = graph_on_grid(dated, partial(_flyable_costs, problem), arcs)
    return graph.plan(np.flatnonzero(graph.origin != LAUNCH))


def _flyable_costs(
    problem: TourProblem, origins: Array, destinations: Array, departures: Array, arrivals: Array
) -> Array:
    """An arc cannot know what went before it, so thrust is judged at a likely mass for its date.

    By then the payloads are left at an even pace, and the engine has run all the time, as it
    must have wherever thrust is short.
    """
    routing, craft = problem.routing, problem.scenario.spacecraft
    starts, goals = DatedBodies(origins, departures), DatedBodies(destinations, arrivals)
    found, thrust = problem.legs.survey(starts, goals), routing.vehicles[0].thrust
    if thrust == math.inf or craft is None:
        return found.kept_costs
    payload = routing.by_node.payload.mean() * routing.visits / len(routing.vehicles)
    shed = departures * (payload / routing.horizon + thrust / craft.exhaust_speed)
    mass = np.maximum(craft.mass - shed, 0.3 * craft.mass)
    return np.where(found.acceleration * mass <= thrust, found.kept_costs, math.inf)
