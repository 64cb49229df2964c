"""Saying why a tour has no answer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt.core.run import Run
from rdvopt.models.sequencing import does_not_fit
from rdvopt.models.tour.candidates import leg_estimate, local_minima
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.report import listed
from rdvopt.models.tour.strategy import strategy_of
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.timed_graph import TimedGraph

_NAMED = 5


def may_exist(problem: TourProblem, run: Run) -> bool:
    """If not, the run has the proof."""
    if reason := _contradiction(problem):
        run.bound(problem.routing, math.inf, closed=True)
    return reason is None


def explanation(problem: TourProblem, run: Run, general: str) -> str:
    """`general` is what any model would say."""
    if reason := _contradiction(problem):
        return reason
    if run.proof and run.proof.is_whole and run.proof.bound == math.inf:
        hint = not run.stopped and _obstacle(problem, run)
        return "it is proved that no tour keeps the limits" + (f"; {hint}" if hint else "")
    if run.stopped:
        was_flying = "legs_flown" in run.details and not problem.legs.costs_are_known()
        is_cut = was_flying and not run.nearest_miss
        return "no plan was flown to its end; allow more time" if is_cut else general
    if reason := _obstacle(problem, run):
        return reason
    if problem.routing.extend_milp:
        return f"{general}; by the estimates a tour exists without the constraints of extend_milp"
    if problem.scenario.launcher and problem.routing.by_node.payload.any():  # estimates omit that
        return f"{general}; the payloads may be too much for the launcher"
    other = "another --seed" if run.finder == "anneal" else "--solver anneal"
    return f"{general}, but by the estimates one exists; try {other}"


def _contradiction(problem: TourProblem) -> str | None:
    """Why no tour can exist, where that needs no search."""
    routing, nodes, first = problem.routing, problem.routing.by_node, problem.routing.first_target
    wanted = 1 if routing.objective == "prize" else routing.visits
    closed = first + np.flatnonzero((nodes.earliest > nodes.latest)[first:])
    if wanted > (left := routing.nodes - first - len(closed)):
        names = _listed(problem, closed.tolist())
        return f"the window of {names} lies outside the horizon; at most {left} could be served"
    stays, fleet = np.sort(nodes.service_time[first:]), routing.vehicles
    lanes = len(fleet) if routing.gap is None else 1
    # A vehicle that does not return may end its last service after the horizon.
    last_stays = min(sum(v.start < 0 or not routing.return_to_start for v in fleet), lanes)
    if stays[0] > 0 and stays[0] == stays[-1]:
        # A flight takes some time, and a launch none.
        fitting = routing.horizon / stays[0] + any(vehicle.start < 0 for vehicle in fleet) * 1e-9
        most = lanes * (math.ceil(fitting) - 1) + last_stays
    else:
        most = int(np.searchsorted(stays.cumsum(), lanes * routing.horizon, "right")) + last_stays
    if wanted > most:
        return (
            f"the service_time of {wanted} targets alone does not fit the horizon; "
            f"at most {most} would fit"
        )
    return _overload(problem, wanted)


def _overload(problem: TourProblem, wanted: int) -> str | None:
    """Why the vehicles cannot carry the payloads of so many targets."""
    routing, first = problem.routing, problem.routing.first_target
    payloads = routing.by_node.payload[first:] * (1 - 1e-12)
    holds = np.array([vehicle.max_payload for vehicle in routing.vehicles])
    rooms = np.array([member.most_mass - member.dry_mass for member in problem.fleet])
    for loads, limits, name in (
        (np.maximum(payloads, 0.0), rooms, "spacecraft.mass"),  # a launch burns nothing
        (np.maximum(payloads, 0.0), holds, "max_payload"),
        (np.maximum(-payloads, 0.0), holds, "max_payload"),
    ):
        heavy = first + np.flatnonzero(loads > limits.max())
        most = np.count_nonzero(np.sort(loads).cumsum() <= limits.sum())
        if wanted > len(loads) - len(heavy) and (routing.depots or limits is holds):
            return (
                f"the payload of {_listed(problem, heavy.tolist())} is more than the "
                f"{limits.max():g} kg that {name} leaves room for"
            )
        if wanted > most and not routing.depots:
            return (
                f"the payload of {wanted} targets alone is more than {name} leaves room for, and "
                f"there is no depot to go back to; at most {most} could be served"
            )
    return None


def _obstacle(problem: TourProblem, run: Run) -> str | None:
    """By short searches on the estimates, with each limit lifted in turn; None if all would fit."""
    from rdvopt.routing.annealing.search import most_served
    from rdvopt.routing.labels import most_visits

    strategy, estimate = strategy_of(problem), leg_estimate(problem, run)
    vehicles = problem.routing.vehicles
    routing = strategy.routing.restated(DatedRouting, vehicles=vehicles, estimate=estimate)
    wanted = 1 if routing.objective == "prize" else routing.visits

    def served(**changes: Any) -> set[int]:
        met = most_served(replace(routing, **changes), run)["destination"]
        return set(met[met >= routing.first_target].tolist())

    if len(met := served()) >= wanted:
        return None
    # Local minima may fit more than free dates do.
    if strategy.is_plain and not (run.nearest_miss or routing.has_rules):
        fitting = most_visits(TimedGraph.of_legs(strategy.routing, local_minima(problem, run)[0]))
        return does_not_fit(wanted, max(fitting, len(met))) if fitting < wanted else None
    targets = range(routing.first_target, routing.nodes)
    is_choice = routing.visits < len(targets) or routing.objective == "prize"
    left = [] if is_choice else sorted({*targets} - met)
    cures = [
        name
        for name, change in _liftings(problem, routing, left)
        if not run.expired and len(served(**change)) >= wanted
    ]
    some = f"a search served {len(met)} of the {wanted} targets"
    some += f", leaving out {_listed(problem, left)}" if left else ""
    found = some if met else "no target was reached"
    if cures:
        return f"{found}; a plan exists without {', or without '.join(cures)}"
    return f"{found}; lifting no one limit is enough, so look to the horizon and the limits on legs"


def _liftings(
    problem: TourProblem, routing: DatedRouting, left: Sequence[int]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each limit that is set, and the change that takes it away."""
    fleet, nodes = routing.vehicles, replace(routing, earliest_end=0.0).by_node
    has_window = (nodes.earliest > 0) | (nodes.latest < routing.horizon)
    has_window[[node for node, _, _ in routing.closed]] = True
    if routing.earliest_end:
        yield "earliest_arrival", {"earliest_end": 0.0}
    if has_window.any():
        lifted = [node for node in left if has_window[node]] or np.flatnonzero(has_window).tolist()
        earliest, latest = nodes.earliest.copy(), nodes.latest.copy()
        earliest[lifted], latest[lifted] = 0.0, math.inf
        closed = [row for row in routing.closed if row[0] not in lifted]
        windows = {"earliest": earliest, "latest": latest, "closed": closed}
        yield f"the window of {_listed(problem, lifted)}", windows
    # The tank of a vehicle that starts full may be a budget to a search, so the two go together.
    stated = [member.declared.model_dump(exclude_none=True) for member in problem.fleet]
    if given := [key for key in ("max_propellant", "max_delta_v") if any(key in v for v in stated)]:
        lifted_fleet = [replace(v, max_propellant=math.inf, max_delta_v=math.inf) for v in fleet]
        yield " and ".join(given), {"vehicles": lifted_fleet}
    if any(vehicle.max_payload < math.inf for vehicle in fleet):
        yield "max_payload", {"vehicles": [replace(v, max_payload=math.inf) for v in fleet]}
    if problem.disposal:
        yield "the delta-v of disposal", {"tow": 0.0}
    if any(vehicle.max_launch_mass < math.inf for vehicle in fleet):
        lifted_fleet = [replace(vehicle, max_launch_mass=math.inf) for vehicle in fleet]
        yield "the limit of spacecraft.mass", {"vehicles": lifted_fleet}
    if fleet[0].thrust < math.inf:
        yield "spacecraft.thrust", {"vehicles": [replace(v, thrust=math.inf) for v in fleet]}
    for name in ("max_wait", "max_interval", "max_leg_delta_v"):
        if getattr(routing, name) < math.inf:
            yield f"limits.{name}", {name: math.inf}
    if routing.gap is not None:
        yield "gap", {"gap": None}
    if nodes.service_time.any():
        yield "service_time", {"service_time": 0.0}
    if routing.precedences:
        yield "`after`", {"precedences": ()}
    if routing.leg_penalty:
        yield "leg_penalty", {"leg_penalty": None}
    for name in routing.resources:
        yield f"the resource {name!r}", {"resources": {**routing.resources, name: 1e300}}


def _listed(problem: TourProblem, nodes: Sequence[int]) -> str:
    return listed([repr(problem.names[node]) for node in nodes], _NAMED)
