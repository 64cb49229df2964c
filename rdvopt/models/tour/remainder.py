"""What is left of one route from a newer state: as a tour, and as flights near to its plan."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt.catalogues.demands import windows_in
from rdvopt.core.trajectory import Array, Impulse, Trajectory
from rdvopt.mission.scenario import placed, stated_anomaly
from rdvopt.mission.targets import Target
from rdvopt.models.tour.itinerary import as_trajectory, read_routes
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.route import FlownRoute, Visit, as_plan
from rdvopt.models.tour.true_masses import at_true_masses
from rdvopt.reports.legs import PlannedLeg, Progress
from rdvopt.routing.dates import DateLimits, dates_of
from rdvopt.routing.sequencing import LAUNCH, Sequencing
from rdvopt.transfers.nearby import nearby_legs
from rdvopt.transfers.records import FlownLeg, Span


def remaining_keys(problem: TourProblem, now: Progress) -> dict[str, Any]:
    """Those that change. Each target comes `after` the one before, so the order stays."""
    routes, routing = read_routes(problem, now.plan), problem.routing
    (route,) = [each for each in routes if each.vehicle == (now.vehicle or 0)]
    first, plan = len(now.past) + (route.member.start == LAUNCH), as_plan(routes)
    own = np.flatnonzero(plan["vehicle"] == route.vehicle)
    rows, targets = own[first : first + len(now.legs)], list[Target]()
    for row, dates in zip(rows, _arrivals(routing, plan, rows, bool(now.made)), strict=True):
        node = plan["destination"][row]
        fields = dict(problem.scenario.propagator.pinned(problem.bodies[node], now.t))
        if fields.get("window") or dates != (0.0, math.inf):
            fields["window"] = _overlaps(windows_in(fields.get("window")), dates)
        fields |= {"name": problem.names[node], "prize": None}
        fields["after"] = tuple(each.name for each in targets[-1:]) or None
        targets.append(Target.model_construct(**fields))
    keys = {"targets": targets, "return_to_start": False} | dict.fromkeys(
        ("visit", "gap", "depots")
    )
    if problem.goal == "prize":
        keys["maximize"] = None
    if routing.resources:
        used = routing.amounts(plan[np.setdiff1d(own, rows)])[:, 1:].sum(axis=0).tolist()
        stocks = zip(routing.resources.items(), used, strict=True)
        keys["resources"] = {name: max(stock - spent, 0.0) for (name, stock), spent in stocks}
    return keys | _vehicle_keys(route, first, now)


def _arrivals(routing: Sequencing, plan: Array, rows: Array, has_left: bool) -> list[Span]:
    """For each of some legs, what the dates of all the others allow its arrival."""
    own, dates = range(2 * rows[0] + has_left, 2 * rows[-1] + 2), dates_of(plan)
    lower, upper = np.zeros(len(dates)), np.full(len(dates), math.inf)
    for earlier, later, least, most in DateLimits.of(routing, plan).intervals:
        if later in own and earlier not in own:
            is_other = plan["vehicle"][earlier // 2] != plan["vehicle"][rows[0]]
            lower[later] = max(lower[later], (dates[earlier] + least) * is_other)
            upper[later] = min(upper[later], dates[earlier] + most)
        elif earlier in own and later not in own:
            lower[earlier] = max(lower[earlier], dates[later] - most)
            upper[earlier] = min(upper[earlier], dates[later] - least)
    return [Span(float(lower[2 * k + 1]), float(upper[2 * k + 1])) for k in rows]


def _overlaps(windows: Sequence[tuple[float, float]], dates: Span) -> Any:
    """As the key `window` holds them."""
    parts = [(max(start, dates.earliest), min(end, dates.latest)) for start, end in windows]
    return tuple((start, end if end < math.inf else None) for start, end in parts if start <= end)


def _vehicle_keys(route: FlownRoute, first: int, now: Progress) -> dict[str, Any]:
    """One that was loaded with just what it needs still is, unless its mass is given."""
    problem, member, craft = route.problem, route.member, now.legs[0].craft
    stops = [k for k in range(first) if problem.routing.is_depot(route.visits[k].destination)]
    sortie = slice(max(stops, default=-1) + 1, first)
    keys: dict[str, Any] = {"spacecraft": problem.scenario.spacecraft}
    if (
        craft
        and now.mass
        and (member.starts_full or now.is_weighed or (member.fills_tank and stops))
    ):
        keys["spacecraft"] = craft.weighing(now.mass).model_dump(mode="json", exclude_none=True)
        keys |= {"minimize": None} if problem.goal.startswith("launch") else {}
    if not problem.lists_vehicles:
        return keys
    others = route.delta_vs[:first] + route.delta_vs[first + len(now.legs) :]
    picked = math.fsum(max(-payload, 0.0) for payload in route.payloads[sortie])
    burnt = math.fsum(route.masses.burnt[sortie]) + route.masses.before[first] - (now.mass or 0.0)
    spent = math.fsum([*others, *(burn.size for burn in now.made[now.legs[0].priced[0] :])])
    # What it has picked up stays aboard, as its own mass does.
    used = {
        "max_delta_v": spent,
        "max_propellant": burnt,
        "max_payload": picked,
        "dry_mass": -picked,
    }
    given = vars(member.declared)
    left = {key: max(given[key] - own, 0.0) for key, own in used.items() if given[key] is not None}
    return keys | {
        "vehicles": [member.declared.model_copy(update=left | {"start": None, "count": 1})]
    }


def nearby_tours(problem: TourProblem, now: Progress) -> Iterator[Trajectory | None]:
    """`problem` is that of `remaining_keys`. Only the first leg changes, but for the masses."""
    later = [_as_planned(now, leg) for leg in now.legs[1:]]
    visits = [Visit(k, k + 1, leg) for k, leg in enumerate(later, start=1)]
    first = now.legs[0]
    phase = stated_anomaly(now.plan.details, first.encounter.body)
    plan = as_plan([FlownRoute(problem, 0, [Visit(0, 1, _as_planned(now, first)), *visits])])
    limits, stay = DateLimits.of(problem.routing, plan), problem.routing.by_node.service_time[1]
    latest = min(limits.upper[1], later[0].departure - stay if later else math.inf)
    soonest = max(limits.lower[1], latest - problem.routing.max_wait if later else 0.0)
    pair = problem.legs.pair(0, 1).within(Span(now.t, limits.upper[0]), Span(soonest, latest))
    if later:  # whose burns are from the phase that was planned
        pair = replace(
            pair, destination=replace(pair.destination, body=placed(problem.bodies[1], phase))
        )
    if first.flown_craft and now.mass:
        pair = replace(pair, flown_craft=first.flown_craft.weighing(now.mass))
    coming = now.coming
    if coming and now.made and coming[0].burn.t > limits.upper[0]:  # it does not wait, but coasts
        coming = [coming[0]._replace(burn=Impulse(now.t, now.state[:3], np.zeros(3))), *coming]
    for leg in filter(
        None, nearby_legs(pair, coming, now.missed, first.encounter.t, (None, phase))
    ):
        leg = replace(leg, anomalies=(None, phase if later else leg.anomalies[1]))
        routes = [FlownRoute(problem, 0, [Visit(0, 1, leg), *visits])]
        routes = at_true_masses(problem, routes) if problem.scenario.flown_craft else routes
        yield as_trajectory(problem, routes) if routes else None


def _as_planned(now: Progress, leg: PlannedLeg) -> FlownLeg:
    left, met = (
        stated_anomaly(now.plan.details, b.name or "") for b in (leg.origin, leg.destination)
    )
    flown = FlownLeg.of_burns([replace(burn, vehicle=None) for burn in leg.burns])
    return replace(flown, anomalies=(left, met), craft=leg.flown_craft)
