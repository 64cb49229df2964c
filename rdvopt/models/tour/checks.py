"""Measuring a tour against its scenario, from the trajectory alone."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.windows import window_checks
from rdvopt.models.tour import powered
from rdvopt.models.tour.itinerary import Malformed, read_routes
from rdvopt.models.tour.route import Route, Visit
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.routing.sequencing import LAUNCH


def tour_checks(tour: TourScenario, trajectory: Trajectory) -> Iterator[Check]:
    try:
        routes = read_routes(tour, trajectory)
    except Malformed as claim:
        yield holds(str(claim), False)
        return
    yield holds("the targets are visited once each", _meets_targets(tour, routes))
    if trajectory.samples and tour._fleet[1:]:
        numbers, flying = trajectory.samples.vehicle, {route.vehicle for route in routes}
        is_known = numbers is not None and {*numbers.tolist()} <= flying
        yield holds("each sample is of a vehicle that flies", is_known)
    for route in routes:
        own = trajectory.of_vehicle(route.vehicle)
        yield from tour.check_with_ends(own, partial(_flight_checks, route))
        yield from _date_checks(tour, route)
        yield from _mass_checks(tour, route)
        if tour._leg_class.is_powered and route.masses:
            samples = trajectory.of_vehicle(route.vehicle).samples
            assert samples is not None
            yield from powered.stay_checks(tour, samples, route.stages, route.masses.final)
            yield from _powered_end_checks(tour, route)
    yield from _gap_checks(tour, routes)
    if "departures" in trajectory.details:
        yield holds("each encounter states its own leg", _states_its_legs(trajectory, routes))


def _states_its_legs(trajectory: Trajectory, routes: Sequence[Route]) -> bool:
    """The rows of a launch are read by nothing else: they repeat the leg that it begins."""
    legs = []
    for route in routes:
        launches = len(trajectory.of_vehicle(route.vehicle).encounters) - len(route.visits)
        legs += [visit.leg for visit in [*route.visits[:launches], *route.visits]]
    prices = [leg.delta_v for leg in legs]
    is_priced = trajectory.details.get("prices", prices) == prices
    return bool(is_priced and trajectory.details["departures"] == [leg.departure for leg in legs])


def _powered_end_checks(tour: TourScenario, route: Route) -> Iterator[Check]:
    """With no orbit there is no burn, so the speed that is free is a limit."""
    for name, end, k in zip(("launch", "max"), tour._priced, (0, -1), strict=True):
        if end and not end.periapsis:
            speed = route.visits[k].leg.impulses[k].size
            yield Check(f"{name}_v_infinity", speed, end.free, "km/s")
    if tour.launch_window:
        yield from window_checks("launch", route.visits[0].leg.departure, tour.launch_window)


def _flight_checks(route: Route, _: Trajectory) -> Iterator[Check]:
    for visit in route.visits:
        yield from leg_checks(route.tour, visit)


def leg_checks(tour: TourScenario, visit: Visit) -> Iterator[Check]:
    origin, destination, leg = visit
    if origin == LAUNCH:
        return
    if tour._leg_class.is_flown():
        yield from tour._leg_class.checks(
            tour, tour._bodies[origin], tour._bodies[destination], leg
        )
        return
    ends = origin, destination, leg.departure, leg.arrival
    price = float(tour._legs.estimate(*(np.array([end]) for end in ends))[0])
    error, unit = abs(price - leg.delta_v), tour.unit("km/s")
    yield Check("error in the price of a leg", error, 1e-9 * abs(leg.delta_v) + 1e-15, unit)
    yield holds("time runs forward", leg.arrival > leg.departure)


def _meets_targets(tour: TourScenario, routes: Sequence[Route]) -> bool:
    routing, met = tour._routing, []
    for route in routes:
        nodes, start = [visit.destination for visit in route.visits], route.visits[0].origin
        if tour.return_to_start and start != LAUNCH and nodes.pop() != start:
            return False
        met += nodes
    enough = len(met) == routing.visits or (len(met) < routing.visits and tour._goal == "prize")
    return enough and len(set(met)) == len(met) and min(met, default=-1) >= routing.first_target


def _date_checks(tour: TourScenario, route: Route) -> Iterator[Check]:
    limits, terms, s = tour.limits, tour._routing.terms, tour.unit("s")
    start = route.visits[0].origin
    ready, arrived = 0.0 if start == LAUNCH else tour.earliest_burn(tour._bodies[start]), None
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
        if getattr(tour._bodies[node], "window", None):
            outside = max(terms.earliest[node] - leg.arrival, leg.arrival - terms.latest[node])
            yield Check("time outside a window", outside, 0.0, s, scale=scale)
        yield Check("horizon", leg.arrival, tour.horizon, s)
        ready, arrived = leg.arrival + terms.service_time[node], leg.arrival


def _mass_checks(tour: TourScenario, route: Route) -> Iterator[Check]:
    member, masses = tour._fleet[route.vehicle], route.masses
    given = member.declared
    if given.max_delta_v is not None:
        yield Check("max_delta_v", route.delta_v, given.max_delta_v, tour.unit("km/s"))
    if masses is None:
        return
    if given.max_propellant is not None:
        yield Check("max_propellant", masses.propellant, given.max_propellant, "kg")
    if member.starts_full and (member.dry_mass or masses.payload):
        yield Check("final mass", masses.final, member.dry_mass, "kg", at_least=True)
    elif member.most_mass and not member.starts_full:
        yield Check("launch mass", masses.launch, member.most_mass, "kg")


def _gap_checks(tour: TourScenario, routes: Sequence[Route]) -> Iterator[Check]:
    if tour.gap is None:
        return
    in_turn = sorted(routes, key=lambda route: route.visits[0].leg.arrival)
    for before, after in pairwise(in_turn):
        _, node, leg = before.visits[-1]
        begins = after.visits[0].leg.arrival
        gap = begins - leg.arrival - tour._routing.terms.service_time[node]
        yield Check("gap", gap, tour.gap, tour.unit("s"), True, 1e-3 * abs(begins) or None)
