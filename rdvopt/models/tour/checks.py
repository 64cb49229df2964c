"""Measuring a tour against its problem, from the trajectory alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from rdvopt.catalogues.demands import windows_in
from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.body import Orbit
from rdvopt.mission.disposal import after_release
from rdvopt.mission.limits import window_checks
from rdvopt.mission.scenario import placed
from rdvopt.mission.targets import Target
from rdvopt.models.sequencing import nearest_window, rule_checks, total_penalty
from rdvopt.models.tour.itinerary import Malformed, legs_by_encounter, read_routes
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.route import FlownRoute, Visit, as_plan, stay_checks
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.transfers.records import FlownLeg


def objective(problem: TourProblem, trajectory: Trajectory) -> float:
    routing, goal = problem.routing, problem.goal
    if (
        goal == "delta-v"
        and trajectory.impulses
        and not (trajectory.samples or routing.leg_penalty or problem.disposal)
    ):
        return trajectory.delta_v + routing.time_cost * trajectory.duration
    try:
        routes = read_routes(problem, trajectory)
    except Malformed:  # the check says how
        return trajectory.objective
    plan = as_plan(routes)
    last = float(plan["arrival"].max())
    match goal:
        case "time":
            parts = [last]
        case "prize":
            parts = (-routing.by_node.prize[plan["destination"]]).tolist()
        case "propellant":
            parts = [route.masses.propellant for route in routes]
        case "delivered-mass":
            parts = [-routes[0].masses.final]
        case "launch-mass":
            parts = [route.launched_mass for route in routes]
        case "launch-cost":
            parts = [route.launch_cost for route in routes]
        case _:
            parts = [route.delta_v for route in routes]
    return math.fsum(parts) + routing.time_cost * last + total_penalty(routing, plan)


def tour_checks(problem: TourProblem, trajectory: Trajectory) -> Iterator[Check]:
    try:
        routes = read_routes(problem, trajectory)
    except Malformed as claim:
        yield holds(str(claim), False)
        return
    yield holds("the targets are visited once each", _meets_targets(problem, routes))
    if trajectory.samples and problem.is_fleet:
        numbers, flying = trajectory.samples.vehicle, {route.vehicle for route in routes}
        is_known = numbers is not None and {*numbers.tolist()} <= flying
        yield holds("each sample is of a vehicle that flies", is_known)
    for route in routes:
        own = trajectory.of_vehicle(route.vehicle)
        yield from problem.scenario.check_with_ends(own, partial(_flight_checks, route))
        yield from _date_checks(problem, route)
        yield from _mass_checks(problem, route)
        yield from _last_tow_checks(problem, route)
        if problem.leg_kind.is_powered and own.samples:
            yield from stay_checks(route, own.samples)
            yield from _low_thrust_end_checks(problem, route)
    yield from _gap_checks(problem, routes)
    yield from rule_checks(problem.routing, as_plan(routes))
    if "departures" in trajectory.details:
        due = legs_by_encounter(problem, routes)
        is_stated = all(trajectory.details.get(name, own) == own for name, own in due.items())
        yield holds("each encounter states its own leg", is_stated)


def leg_checks(problem: TourProblem, visit: Visit) -> Iterator[Check]:
    (origin, destination, leg), kind, bodies = visit, problem.leg_kind, problem.bodies
    if origin == LAUNCH:
        return
    start: Orbit = bodies[origin]
    if tow := leg.tow:  # the vehicle flies on from the tow without a break
        yield from _tow_checks(problem, placed(start, leg.anomalies[0]), tow)
        leg = replace(leg, impulses=[*tow.impulses, *leg.impulses])
        if tow.samples:
            start, leg = after_release(tow.samples), replace(leg, departure=tow.arrival)
    if kind.is_flown():
        yield from kind.checks(problem.scenario, start, bodies[destination], leg)
        return
    price = problem.estimate(origin, destination, leg.departure, leg.arrival)
    error, unit = abs(price - leg.delta_v), problem.scenario.unit("km/s")
    yield Check("error in the price of a leg", error, 1e-9 * abs(leg.delta_v) + 1e-15, unit)
    yield holds("time runs forward", leg.arrival > leg.departure)


def _flight_checks(route: FlownRoute, _: Trajectory) -> Iterator[Check]:
    for k, visit in enumerate(route.visits):
        craft = route.craft(k) if route.problem.scenario.flown_craft else None
        yield from leg_checks(route.problem, visit._replace(leg=replace(visit.leg, craft=craft)))


def _last_tow_checks(problem: TourProblem, route: FlownRoute) -> Iterator[Check]:
    (_, node, leg), tow, scenario = route.visits[-1], route.tows[-1], problem.scenario
    if tow:
        target, s = placed(problem.bodies[node], leg.anomalies[1]), scenario.unit("s")
        yield from _tow_checks(problem, target, tow)
        wait = tow.departure - leg.arrival - problem.routing.by_node.service_time[node]
        yield Check("wait", wait, 0.0, s, at_least=True, scale=1e-3 * abs(tow.departure) or None)
        yield Check("horizon", tow.arrival, problem.routing.horizon, s)


def _tow_checks(problem: TourProblem, target: Orbit, tow: FlownLeg) -> Iterator[Check]:
    assert problem.disposal
    if tow.samples:
        return problem.disposal.thrust_checks(
            problem.scenario, target, tow.samples, tow.exhaust_speed
        )
    return problem.disposal.checks(problem.scenario, target, tow.impulses)


def _low_thrust_end_checks(problem: TourProblem, route: FlownRoute) -> Iterator[Check]:
    """With no orbit there is no burn, so the speed that is free is a limit."""
    for name, end, k in zip(("launch", "max"), problem.scenario.priced_ends, (0, -1), strict=True):
        if end and not end.periapsis:
            speed = route.visits[k].leg.impulses[k].size
            yield Check(f"{name}_v_infinity", speed, end.free, "km/s")
    if window := problem.scenario.launch_window:
        yield from window_checks("launch", route.visits[0].leg.departure, window)


def _meets_targets(problem: TourProblem, routes: Sequence[FlownRoute]) -> bool:
    routing, met = problem.routing, []
    for route in routes:
        nodes, start = [visit.destination for visit in route.visits], route.member.start
        if routing.return_to_start and start != LAUNCH and nodes.pop() != start:
            return False
        is_depot = [routing.is_depot(node) for node in nodes]
        ends_at_one = routing.is_depot(route.visits[-1].destination)
        if all(is_depot) or ends_at_one or (start == LAUNCH and is_depot[0]):
            return False
        met += [node for node in nodes if not routing.is_depot(node)]
    enough = len(met) == routing.visits or (len(met) < routing.visits and problem.goal == "prize")
    return enough and len(set(met)) == len(met) and min(met, default=-1) >= routing.first_target


def _date_checks(problem: TourProblem, route: FlownRoute) -> Iterator[Check]:
    scenario, by_node, start = problem.scenario, problem.routing.by_node, route.member.start
    limits, s = scenario.limits, scenario.unit("s")
    ready, arrived = 0.0 if start == LAUNCH else scenario.earliest_burn(problem.bodies[start]), None
    for origin, node, leg in route.visits:
        # Differences of late times carry those times' rounding.
        scale, wait = 1e-3 * abs(leg.arrival) or None, leg.departure - ready
        yield Check("wait", wait, 0.0, s, at_least=True, scale=scale)
        if limits.max_wait is not None and origin != LAUNCH:
            yield Check("max_wait", wait, limits.max_wait, s, scale=scale)
        if limits.max_leg_time is not None:
            flight = leg.arrival - leg.departure
            yield Check("max_leg_time", flight, limits.max_leg_time, s, scale=scale)
        if limits.max_interval is not None and arrived is not None:
            yield Check("max_interval", leg.arrival - arrived, limits.max_interval, s, scale=scale)
        if isinstance(body := problem.bodies[node], Target) and body.window:
            opens, closes = nearest_window(windows_in(body.window), leg.arrival)
            opens, closes = max(opens, by_node.earliest[node]), min(closes, by_node.latest[node])
            outside = max(opens - leg.arrival, leg.arrival - closes)
            yield Check("time outside a window", outside, 0.0, s, scale=scale)
        yield Check("horizon", leg.arrival, problem.routing.horizon, s)
        ready, arrived = leg.arrival + by_node.service_time[node], leg.arrival


def _mass_checks(problem: TourProblem, route: FlownRoute) -> Iterator[Check]:
    given = route.member.declared
    if (cap := problem.scenario.limits.max_leg_delta_v) is not None:
        yield Check("max_leg_delta_v", max(route.delta_vs), cap, problem.scenario.unit("km/s"))
    if given.max_delta_v is not None:
        yield Check("max_delta_v", route.delta_v, given.max_delta_v, problem.scenario.unit("km/s"))
    for sortie in route.loading.sorties:
        yield from sortie.checks()


def _gap_checks(problem: TourProblem, routes: Sequence[FlownRoute]) -> Iterator[Check]:
    if (least := problem.routing.gap) is None:
        return
    for before, after in pairwise(sorted(routes, key=lambda route: route.visits[0].leg.arrival)):
        (_, node, leg), begins = before.visits[-1], after.visits[0].leg.arrival
        gap = begins - leg.arrival - problem.routing.by_node.service_time[node]
        yield Check("gap", gap, least, problem.scenario.unit("s"), True, 1e-3 * abs(begins) or None)
