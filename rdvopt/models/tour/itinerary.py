"""Flown routes written as a trajectory, and read back from one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Encounter, Impulse, Trajectory
from rdvopt.mission.scenario import ANOMALIES, stated_anomaly
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.route import FlownRoute, Visit, fleet_history, history, launch, sampled_leg
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.transfers.records import FlownLeg

#: This key of an answer's details gives, by each towed target's name, when it is let go.
RELEASES = "releases"


class Malformed(Exception):
    """A trajectory is no tour. The message is the claim that it does not meet."""


def as_trajectory(problem: TourProblem, routes: Sequence[FlownRoute]) -> Trajectory:
    burns: list[Impulse] = []
    met: list[Encounter] = []
    releases: dict[str, float] = {}
    histories, anomalies, kind = {}, {}, problem.leg_kind
    for route in routes:
        vehicle, visits = route.vehicle if problem.is_fleet else None, route.visits
        made: list[Impulse] = []
        for (_, node, leg), tow in zip(visits, route.tows, strict=True):
            made += [*leg.impulses, *(tow.impulses if tow else ())]
            releases |= {problem.names[node]: tow.arrival} if tow else {}
        plain = Trajectory(
            [replace(burn, vehicle=vehicle) for burn in made],
            [Encounter(problem.names[n], leg.arrival, vehicle=vehicle) for _, n, leg in visits],
        )
        own = problem.scenario.with_ends(plain)
        burns += own.impulses
        met += own.encounters
        if kind.is_powered:
            histories[vehicle] = history(route)
        for *nodes, leg in visits:  # a target that is launched to has the phase it is left in
            for node, anomaly in zip(nodes, leg.anomalies, strict=True):
                if node != LAUNCH and not problem.bodies[node].is_placed:
                    anomalies[problem.names[node]] = anomaly or 0.0
    # Where no burn marks a departure or gives a cost, the details do.
    details: dict[str, Any] = {} if _has_burns(problem) else legs_by_encounter(problem, routes)
    if kind.is_powered:
        del details["prices"]
    details |= {ANOMALIES: anomalies} if anomalies else {}
    details |= {RELEASES: releases} if releases else {}
    return Trajectory(burns, met, fleet_history(histories), details)


def legs_by_encounter(problem: TourProblem, routes: Sequence[FlownRoute]) -> dict[str, list[float]]:
    """The encounter of a launch with an excess velocity repeats the leg that it begins."""
    first = [0] if problem.scenario.priced_ends[0] else []
    rows = [(route, k) for route in routes for k in [*first, *range(len(route.visits))]]
    return {
        "departures": [route.visits[k].leg.departure for route, k in rows],
        "prices": [route.costs[k] for route, k in rows],
    }


def read_routes(problem: TourProblem, trajectory: Trajectory) -> list[FlownRoute]:
    """From the trajectory alone. It raises `Malformed` if legs cannot be told apart."""
    used = {met.vehicle or 0 for met in trajectory.encounters}
    numbers = range(len(problem.fleet)) if problem.is_fleet else (None, 0)
    events: list[Impulse | Encounter] = [*trajectory.impulses, *trajectory.encounters]
    if not used or any(e.vehicle not in numbers or (e.vehicle or 0) not in used for e in events):
        raise Malformed("each burn and encounter is of a vehicle that meets a target")
    return [_read_route(problem, trajectory, vehicle) for vehicle in sorted(used)]


def _has_burns(problem: TourProblem) -> bool:
    return problem.leg_kind.is_flown() and not problem.leg_kind.is_powered


def _read_route(problem: TourProblem, trajectory: Trajectory, vehicle: int) -> FlownRoute:
    scenario = problem.scenario
    own = scenario.without_ends(trajectory.of_vehicle(vehicle))
    if own is None:
        raise Malformed("the answer states its launch and its arrival")
    if any(encounter.body not in problem.node_of for encounter in own.encounters):
        raise Malformed("the targets are visited once each")
    nodes = [problem.fleet[vehicle].start, *(problem.node_of[met.body] for met in own.encounters)]
    arrivals, first = [met.t for met in own.encounters], int(nodes[0] == LAUNCH)
    legs = [launch(t) for t in arrivals[:first]]
    releases = [_release_of(problem, trajectory, node) for node in nodes[first:]]
    last_tow = None
    if _has_burns(problem):
        flown, last_tow = _legs_of_burns(
            own.impulses, arrivals[first:], releases, problem.most_burns
        )
        legs += flown
    else:
        rows = [k for k, met in enumerate(trajectory.encounters) if (met.vehicle or 0) == vehicle]
        rows = rows[-len(arrivals) :][first:]
        legs += _legs_without_burns(problem, trajectory, vehicle, rows, releases)
        if releases[-1] is not None:
            ready = arrivals[-1] + float(problem.routing.by_node.service_time[nodes[-1]])
            last_tow = _sampled(
                problem, trajectory.of_vehicle(vehicle), vehicle, ready, releases[-1]
            )
        dates = {0: legs[0].departure, -1: legs[-1].arrival}
        ends = [k for k in dates if scenario.priced_ends[k]]
        if [change.t for change in own.impulses] != [dates[k] for k in ends]:
            raise Malformed(f"there are no burns{' but at the ends' * bool(ends)}")
        for k, change in zip(ends, own.impulses, strict=True):
            legs[k] = replace(legs[k], impulses=[*legs[k].impulses, change])
    if problem.has_open_phases:
        phases = pairwise(_anomaly_of(problem, trajectory, node) for node in nodes)
        legs = [replace(leg, anomalies=pair) for leg, pair in zip(legs, phases, strict=True)]
    if problem.final_node and nodes[-1] != problem.final_node:
        raise Malformed(f"the tour ends at {problem.names[problem.final_node]}")
    return FlownRoute(problem, vehicle, list(map(Visit, nodes, nodes[1:], legs)), last_tow)


def _release_of(problem: TourProblem, trajectory: Trajectory, node: int) -> float | None:
    if not problem.is_towed(node):
        return None
    stated = trajectory.details.get(RELEASES)
    release = stated.get(problem.names[node]) if isinstance(stated, dict) else None
    if not isinstance(release, int | float):
        raise Malformed("the release of each target is stated")
    return release


def _anomaly_of(problem: TourProblem, trajectory: Trajectory, node: int) -> float | None:
    if node == LAUNCH or problem.bodies[node].is_placed:
        return None
    if (anomaly := stated_anomaly(trajectory.details, problem.names[node])) is None:
        raise Malformed("the phase of each target with no anomaly is stated")
    return anomaly


def _legs_without_burns(
    problem: TourProblem,
    trajectory: Trajectory,
    vehicle: int,
    rows: list[int],
    releases: list[float | None],
) -> list[FlownLeg]:
    """Those that end at these rows of the encounters."""
    departures = _stated(trajectory, "departures")
    dates = [(departures[row], trajectory.encounters[row].t) for row in rows]
    if not problem.leg_kind.is_powered:
        prices = _stated(trajectory, "prices")
        return [
            FlownLeg(departure=departure, arrival=arrival, delta_v=prices[row])
            for row, (departure, arrival) in zip(rows, dates, strict=True)
        ]
    legs, read = [], partial(_sampled, problem, trajectory.of_vehicle(vehicle), vehicle)
    for (departure, arrival), release in zip(dates, releases, strict=False):
        if release is None:
            legs.append(read(departure, arrival))
        else:
            tow = read(departure, release)
            legs.append(replace(read(release, arrival), departure=departure, tow=tow))
    return legs


def _sampled(
    problem: TourProblem, own: Trajectory, vehicle: int, start: float, end: float
) -> FlownLeg:
    samples, speed = own.samples, problem.fleet[vehicle].exhaust_speed
    is_ordered = samples and not np.any(np.diff(samples.t) < 0)
    if samples and is_ordered and (leg := sampled_leg(samples, start, end, speed)):
        return leg
    raise Malformed("each leg has samples from its departure to its encounter")


def _stated(trajectory: Trajectory, name: str) -> list[float]:
    values = trajectory.details.get(name)
    is_list = isinstance(values, list) and len(values) == len(trajectory.encounters)
    if not (is_list and all(isinstance(value, int | float) for value in values or ())):
        raise Malformed(f"the {name} are stated for each encounter")
    return [float(value) for value in values or ()]


def _legs_of_burns(
    burns: Sequence[Impulse], arrivals: list[float], releases: list[float | None], most: int
) -> tuple[list[FlownLeg], FlownLeg | None]:
    """Of two burns at the time of an encounter, the second begins the next leg.

    `releases` are of each leg's origin and then of the last body, whose tow is returned apart.
    """
    claim = "two burns end at each target" if most == 2 else f"2 to {most} burns end at each target"
    legs, first = [], 0
    for arrival, release in zip(arrivals, releases, strict=False):
        tow = _tow_among(burns, first, release)
        first += len(tow.impulses) if tow else 0
        ends = (k + 1 for k in range(first + 1, len(burns)) if burns[k].end == arrival)
        last = next(ends, math.inf)
        if last - first > most:
            raise Malformed(claim)
        leg = FlownLeg.of_burns(burns[first : (first := int(last))])
        legs.append(replace(leg, departure=tow.departure, tow=tow) if tow else leg)
    tow = _tow_among(burns, first, releases[-1])
    if first + (len(tow.impulses) if tow else 0) < len(burns):
        raise Malformed(claim)
    return legs, tow


def _tow_among(burns: Sequence[Impulse], first: int, release: float | None) -> FlownLeg | None:
    if release is None:
        return None
    for k in range(first, len(burns)):
        if burns[k].t == release:
            return FlownLeg.of_burns(burns[first : k + 1])
    raise Malformed("each target is let go at the last burn of its tow")
