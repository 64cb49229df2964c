"""Each vehicle's flown legs: written as a trajectory, and read back from one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array, Encounter, Impulse, Trajectory
from rdvopt.mission.phases import ANOMALIES, stated_anomaly
from rdvopt.models.tour import powered
from rdvopt.models.tour.route import Route, Visit, launch
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG
from rdvopt.transfers.records import FlownLeg


class Malformed(Exception):
    """A trajectory is no tour. The message is the claim that it does not meet."""


def as_plan(routes: Sequence[Route]) -> Array:
    rows = [
        (route.vehicle, origin, destination, leg.departure, leg.arrival, leg.delta_v)
        for route in routes
        for origin, destination, leg in route.visits
    ]
    return np.array(rows, PLANNED_LEG)


def as_routes(tour: TourScenario, plan: Array, legs: Sequence[FlownLeg]) -> list[Route]:
    visits: dict[int, list[Visit]] = {}
    for (vehicle, origin, destination, *_), leg in zip(plan.tolist(), legs, strict=True):
        visits.setdefault(vehicle, []).append(Visit(origin, destination, leg))
    # Of vehicles that are alike, the first to meet a target takes the lowest number.
    routes, spare = [], list(range(len(tour._fleet)))
    for vehicle in sorted(visits, key=lambda vehicle: visits[vehicle][0].leg.arrival):
        number = next(n for n in spare if tour._fleet[n] is tour._fleet[vehicle])
        spare.remove(number)
        routes.append(Route(tour, number, visits[vehicle]).as_paid())
    return sorted(routes, key=lambda route: route.vehicle)


def as_trajectory(tour: TourScenario, routes: Sequence[Route]) -> Trajectory:
    """Where no burn marks a departure or gives a cost, the details do, for each encounter."""
    burns: list[Impulse] = []
    met: list[Encounter] = []
    histories, legs = {}, []
    for route in routes:
        vehicle = route.vehicle if tour._fleet[1:] else None
        own = Trajectory(
            [replace(burn, vehicle=vehicle) for _, _, leg in route.visits for burn in leg.impulses],
            [Encounter(tour._names[n], leg.arrival, vehicle=vehicle) for _, n, leg in route.visits],
        )
        own = tour.with_ends(own)
        burns += own.impulses
        met += own.encounters
        if tour._leg_class.is_powered and route.masses:
            histories[vehicle] = powered.history(tour, route.stages, route.masses.final)
        launches = len(own.encounters) - len(route.visits)
        legs += [visit.leg for visit in [*route.visits[:launches], *route.visits]]
    details: dict[str, Any] = {}
    if histories or not tour._leg_class.is_flown():
        details["departures"] = [leg.departure for leg in legs]
    if not tour._leg_class.is_flown():
        details["prices"] = [leg.delta_v for leg in legs]
    if anomalies := _anomalies(tour, routes):
        details[ANOMALIES] = anomalies
    return Trajectory(burns, met, powered.of_fleet(histories), details)


def _anomalies(tour: TourScenario, routes: Sequence[Route]) -> dict[str, float]:
    """Of the targets that have none. One that is launched to has the one that it is left in."""
    anomalies = {}
    for *nodes, leg in (visit for route in routes for visit in route.visits):
        for node, anomaly in zip(nodes, leg.anomalies, strict=True):
            if node != LAUNCH and not tour._bodies[node].is_placed:
                anomalies[tour._names[node]] = anomaly or 0.0
    return anomalies


def read_routes(tour: TourScenario, trajectory: Trajectory) -> list[Route]:
    """From the trajectory alone. It raises `Malformed` if legs cannot be told apart."""
    used, count = {met.vehicle or 0 for met in trajectory.encounters}, len(tour._fleet)
    numbers = range(count) if count > 1 else (None, 0)
    events: list[Impulse | Encounter] = [*trajectory.impulses, *trajectory.encounters]
    if not used or any(e.vehicle not in numbers or (e.vehicle or 0) not in used for e in events):
        raise Malformed("each burn and encounter is of a vehicle that meets a target")
    return [_read_route(tour, trajectory, vehicle) for vehicle in sorted(used)]


def _read_route(tour: TourScenario, trajectory: Trajectory, vehicle: int) -> Route:
    own = tour.without_ends(trajectory.of_vehicle(vehicle))
    if own is None:
        raise Malformed("the answer states its launch and its arrival")
    if any(encounter.body not in tour._node_of for encounter in own.encounters):
        raise Malformed("the targets are visited once each")
    nodes = [tour._fleet[vehicle].start, *(tour._node_of[met.body] for met in own.encounters)]
    arrivals, first = [met.t for met in own.encounters], int(nodes[0] == LAUNCH)
    legs = [launch(t) for t in arrivals[:first]]
    if tour._leg_class.is_flown() and not tour._leg_class.is_powered:
        legs += _legs_of_burns(own.impulses, arrivals[first:], tour._most_burns)
    else:
        rows = [k for k, met in enumerate(trajectory.encounters) if (met.vehicle or 0) == vehicle]
        legs += _legs_without_burns(tour, trajectory, vehicle, rows[-len(arrivals) :][first:])
        dates = legs[0].departure, legs[-1].arrival
        ends = [(k, t) for k, t, end in zip((0, -1), dates, tour._priced, strict=True) if end]
        if [change.t for change in own.impulses] != [t for _, t in ends]:
            raise Malformed(f"there are no burns{' but at the ends' * bool(ends)}")
        for (k, _), change in zip(ends, own.impulses, strict=True):
            legs[k] = replace(legs[k], impulses=[*legs[k].impulses, change])
    if tour._has_open_phases:
        anomalies = [_anomaly_of(tour, trajectory, node) for node in nodes]
        legs = [
            replace(leg, anomalies=own) for leg, own in zip(legs, pairwise(anomalies), strict=True)
        ]
    if tour.final_node and nodes[-1] != tour.final_node:
        raise Malformed(f"the tour ends at {tour._names[tour.final_node]}")
    return Route(tour, vehicle, list(map(Visit, nodes, nodes[1:], legs))).as_paid()


def _anomaly_of(tour: TourScenario, trajectory: Trajectory, node: int) -> float | None:
    if node == LAUNCH or tour._bodies[node].is_placed:
        return None
    if (anomaly := stated_anomaly(trajectory.details, tour._names[node])) is None:
        raise Malformed("the phase of each target with no anomaly is stated")
    return anomaly


def _legs_without_burns(
    tour: TourScenario, trajectory: Trajectory, vehicle: int, rows: list[int]
) -> list[FlownLeg]:
    """Those that end at these rows of the encounters."""
    arrivals = [trajectory.encounters[row].t for row in rows]
    departures = _stated(trajectory, "departures")[rows].tolist()
    if tour._leg_class.is_powered:
        samples, speed = trajectory.of_vehicle(vehicle).samples, tour._fleet[vehicle].exhaust_speed
        if (legs := powered.legs_of(samples, departures, arrivals, speed or math.nan)) is None:
            raise Malformed("each leg has samples from its departure to its encounter")
        return legs
    prices = _stated(trajectory, "prices")[rows].tolist()
    return [
        FlownLeg(departure=departure, arrival=arrival, delta_v=price)
        for departure, arrival, price in zip(departures, arrivals, prices, strict=True)
    ]


def _stated(trajectory: Trajectory, name: str) -> Array:
    values = trajectory.details.get(name)
    is_list = isinstance(values, list) and len(values) == len(trajectory.encounters)
    if not (is_list and all(isinstance(value, int | float) for value in values or ())):
        raise Malformed(f"the {name} are stated for each encounter")
    return np.array(values, dtype=float)


def _legs_of_burns(burns: Sequence[Impulse], arrivals: list[float], most: int) -> list[FlownLeg]:
    """Of two burns at the time of an encounter, the second begins the next leg."""
    claim = "two burns end at each target" if most == 2 else f"2 to {most} burns end at each target"
    legs, first = [], 0
    for arrival in arrivals:
        ends = (k + 1 for k in range(first + 1, len(burns)) if burns[k].t == arrival)
        last = next(ends, math.inf)
        if last - first > most:
            raise Malformed(claim)
        legs.append(FlownLeg.of_burns(burns[first : (first := int(last))]))
    if first < len(burns):
        raise Malformed(claim)
    return legs
