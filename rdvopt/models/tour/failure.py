"""Saying why a tour has no answer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt.core.run import Run
from rdvopt.models.sequencing import does_not_fit
from rdvopt.models.tour import candidates, formulations
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.routing.dated_routing import DatedRouting

_NAMED = 5


def contradiction(tour: TourScenario) -> str | None:
    """Why no tour can exist, where that needs no search."""
    routing, terms, first = tour._routing, tour._routing.terms, tour._routing.first_target
    wanted = 1 if routing.objective == "prize" else routing.visits
    closed = first + np.flatnonzero((terms.earliest > terms.latest)[first:])
    if wanted > (left := len(tour.targets) - len(closed)):
        names = _listed(tour, closed.tolist())
        return f"the window of {names} lies outside the horizon; at most {left} could be served"
    stays, fleet = np.sort(terms.service_time[first:]), routing.vehicles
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
    if tour.spacecraft:
        room = sum(tour.spacecraft.mass - member.dry_mass for member in tour._fleet)
        if wanted > (most := int(np.searchsorted(np.sort(terms.payload[first:]).cumsum(), room))):
            return (
                f"the payload of {wanted} targets alone is more than spacecraft.mass leaves room "
                f"for; at most {most} could be served"
            )
    return None


def plain_obstacle(tour: TourScenario, run: Run) -> str:
    """Of one vehicle's tour on local minima."""
    from rdvopt.routing.labels import most_visits
    from rdvopt.routing.timetable.profiles import greedy_order

    fitting = most_visits(formulations.candidate_graph(tour, run))
    if not tour.return_to_start:
        fitting = max(fitting, len(greedy_order(formulations.timetable(tour, run), 1e30)))
    if fitting == tour._routing.visits:
        return "no tour of local minima fits the horizon, but other legs do; use --solver anneal"
    return does_not_fit(tour._routing.visits, fitting)


def obstacle(tour: TourScenario, run: Run) -> str | None:
    """By short searches on the estimates, with each limit lifted in turn; None if all would fit."""
    from rdvopt.routing.annealing.search import most_served

    routing = DatedRouting(
        **tour._planned.shared(vehicles=tour._routing.vehicles),
        estimate=candidates.estimate(tour, run),
    )
    wanted = 1 if routing.objective == "prize" else routing.visits

    def served(**changes: Any) -> set[int]:
        met = most_served(replace(routing, **changes), run)["destination"]
        return set(met[met >= routing.first_target].tolist())

    if len(met := served()) >= wanted:
        return None
    left = sorted(set(range(routing.first_target, routing.nodes)) - met)
    is_choice = routing.visits < len(tour.targets) or routing.objective == "prize"
    cures = [
        name
        for name, change in _liftings(tour, routing, [] if is_choice else left)
        if not run.expired and len(served(**change)) >= wanted
    ]
    found = (
        f"a search served {len(met)} of the {wanted} targets" if met else "no target was reached"
    )
    found += f", leaving out {_listed(tour, left)}" if met and not is_choice else ""
    if cures:
        return f"{found}; a plan exists without {', or without '.join(cures)}"
    return f"{found}; lifting no one limit is enough, so look to the horizon and the limits on legs"


def _liftings(
    tour: TourScenario, routing: DatedRouting, left: Sequence[int]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each limit that is set, and the change that takes it away."""
    fleet, terms = routing.vehicles, replace(routing, earliest_end=0.0).terms
    has_window = (terms.earliest > 0) | (terms.latest < routing.horizon)
    if routing.earliest_end:
        yield "earliest_arrival", {"earliest_end": 0.0}
    if has_window.any():
        lifted = [node for node in left if has_window[node]] or np.flatnonzero(has_window).tolist()
        earliest, latest = terms.earliest.copy(), terms.latest.copy()
        earliest[lifted], latest[lifted] = 0.0, math.inf
        yield f"the window of {_listed(tour, lifted)}", {"earliest": earliest, "latest": latest}
    # The tank of a vehicle that starts full is a budget to a search, so the two go together.
    keys = ("max_propellant", "max_delta_v")
    if given := [k for k in keys if any(getattr(v, k) is not None for v in tour.vehicles or ())]:
        lifted_fleet = [replace(v, max_propellant=math.inf, max_delta_v=math.inf) for v in fleet]
        yield " and ".join(given), {"vehicles": lifted_fleet}
    if any(vehicle.max_launch_mass < math.inf for vehicle in fleet):
        lifted_fleet = [replace(vehicle, max_launch_mass=math.inf) for vehicle in fleet]
        yield "the limit of spacecraft.mass", {"vehicles": lifted_fleet}
    if tour._thrust:
        yield "spacecraft.thrust", {"vehicles": [replace(v, thrust=math.inf) for v in fleet]}
    for limit in ("max_wait", "max_interval"):
        if getattr(routing, limit) < math.inf:
            yield f"limits.{limit}", {limit: math.inf}
    if routing.gap is not None:
        yield "gap", {"gap": None}
    if terms.service_time.any():
        yield "service_time", {"service_time": 0.0}


def _listed(tour: TourScenario, nodes: Sequence[int]) -> str:
    more = f" and {len(nodes) - _NAMED} more" if nodes[_NAMED:] else ""
    return ", ".join(repr(tour._names[node]) for node in nodes[:_NAMED]) + more
