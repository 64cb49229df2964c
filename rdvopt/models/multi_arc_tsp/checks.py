"""Measuring an answer against the table of arcs."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Encounter, Trajectory
from rdvopt.models.multi_arc_tsp.scenario import ArcScenario, ArcVehicle
from rdvopt.models.sequencing import rule_checks


def answer_checks(scenario: ArcScenario, trajectory: Trajectory) -> Iterator[Check]:
    flown, met, fleet = scenario._flown(trajectory), trajectory.encounters, scenario._fleet
    numbers = [encounter.vehicle or 0 for encounter in met]
    is_sound = len(flown) == len(met) and all(0 <= n < len(fleet) for n in numbers)
    routes: dict[int, list[tuple[int, Encounter]]] = {}
    for number, row, encounter in zip(numbers, flown, met, strict=True) if is_sound else ():
        routes.setdefault(number, []).append((row, encounter))
    visited = [
        e.body for legs in routes.values() for _, e in legs[: len(legs) - scenario.return_to_start]
    ]
    targets = scenario._nodes[len(scenario._starts) :]
    wanted = scenario.visits_among(len(targets))
    yield holds(
        "the targets are visited once each",
        set(visited) <= set(targets)
        and len(set(visited)) == len(visited)
        and (len(visited) <= wanted if scenario.maximize else len(visited) == wanted),
    )
    yield holds("the arcs join the encounters", is_sound)
    scale = 1e-3 * max((encounter.t for encounter in met), default=0.0) or None
    for number, legs in routes.items():
        yield from _route_checks(scenario, fleet[number], legs, scale)
    if scenario._rules:
        stays = [scenario._ready(Encounter(name, 0.0)) for name in scenario._nodes]
        yield from rule_checks(scenario._rules, scenario._plan(trajectory), np.array(stays))
    busy = sorted((legs[0][1].t, scenario._ready(legs[-1][1])) for legs in routes.values())
    for (_, ended), (begun, _) in pairwise(busy) if scenario.gap is not None else ():
        yield Check("gap", begun - ended, scenario.gap or 0.0, at_least=True, scale=scale)


def _route_checks(
    scenario: ArcScenario,
    vehicle: ArcVehicle,
    legs: list[tuple[int, Encounter]],
    scale: float | None,
) -> Iterator[Check]:
    arcs, start = scenario.arcs, scenario._start_of(vehicle)
    before: Encounter | None = None
    for row, met in legs:
        stated = before.body if before else start, met.body, met.t
        listed = (
            arcs.origin[row],
            arcs.destination[row],
            arcs.departure[row] + arcs.duration[row],
        )
        yield holds("the arcs join the encounters", stated == listed)
        wait = float(arcs.departure[row]) - (scenario._ready(before) if before else 0.0)
        yield Check("wait", wait, 0.0, at_least=True, scale=scale)
        if scenario.max_wait is not None:
            yield Check("max_wait", wait, scenario.max_wait, scale=scale)
        if before and scenario.max_interval is not None:
            yield Check("max_interval", met.t - before.t, scenario.max_interval, scale=scale)
        if window := scenario._of_node(met.body, "window", None):
            yield Check("window opens", met.t, window[0], at_least=True, scale=scale)
            yield Check("window closes", met.t, window[1], scale=scale)
        if scenario.horizon is not None:
            yield Check("horizon", met.t, scenario.horizon)
        before = met
    if scenario.return_to_start:
        yield holds("the targets are visited once each", legs[-1][1].body == start)
    if vehicle.max_delta_v is not None:
        spent = math.fsum(arcs.cost[row] for row, _ in legs)
        yield Check("max_delta_v", spent, vehicle.max_delta_v)
