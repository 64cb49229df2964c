"""From a chain's legs to a trajectory, and its re-flight leg by leg."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from rdvopt.astro.batch import propagate
from rdvopt.core.checks import Check, holds
from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Encounter, Impulse, Trajectory
from rdvopt.mission.flight import (
    MISS_TOLERANCE,
    Flight,
    State,
    body_state,
    flight_checks,
    fly,
    miss_checks,
)
from rdvopt.mission.flyby import Outcome, outcome, window_checks
from rdvopt.mission.tables import Display
from rdvopt.models.gravity_assist.chain import FlownLeg

if TYPE_CHECKING:
    from rdvopt.models.gravity_assist.model import GravityAssist

#: A burn under this fraction of the spacecraft's speed is rounding.
_NO_BURN = 1e-13


def trajectory(model: "GravityAssist", legs: Sequence[FlownLeg]) -> Trajectory | None:
    """The launch is the first encounter: its `v_out` is what the launcher gives."""
    if not legs:
        return None
    burns, encounters = [], []
    for k, (leg, (name, body)) in enumerate(zip(legs, model.route, strict=False)):
        r, v = model.state(body, leg.start)
        if k:
            met = model.flybys[k - 1].encounter(model, leg.start, legs[k - 1].arriving, leg.leaving)
        else:
            needed = math.dist(leg.leaving, v)
            given = min(needed, model.launch_v_infinity)
            v_out = v + (leg.leaving - v) * (given / (needed or 1.0))
            met = Encounter(name, leg.start, v_infinity=given, v_out=v_out)
        encounters.append(met)
        if math.dist(leg.leaving, np.asarray(met.v_out)) > _NO_BURN * math.hypot(*leg.leaving):
            burns.append(Impulse(leg.start, r, leg.leaving - met.v_out))
        if leg.arc_start > leg.start:
            r, v = propagate(r, leg.leaving, leg.arc_start - leg.start, model.mu)
            burns.append(Impulse(leg.arc_start, r, leg.on_arc - v))
    end, v_in = legs[-1].end, legs[-1].arriving
    r, v = model.state(model.target, end)
    if model.swing_by:
        encounters.append(model.swing_by.encounter(model, model.target, end, (r, v), v_in))
    else:
        encounters.append(Encounter(model.route[-1][0], end))
        burns.append(Impulse(end, r, v - v_in))
    return Trajectory(burns, encounters)


def checks(model: "GravityAssist", answer: Trajectory) -> Iterator[Check]:
    met, seconds = answer.encounters, model.unit("s")
    whole = [e.body for e in met] == [name for name, _ in model.route]
    whole = whole and all(a.t < b.t and a.v_out is not None for a, b in pairwise(met))
    whole = whole and all(met[0].t <= burn.t <= met[-1].t for burn in answer.impulses)
    yield holds("the route is flown in order, with every burn on the way", whole)
    if not whole:
        return
    dates = [*window_checks("launch", met[0].t, model.launch_window, seconds)]
    dates.append(Check("horizon", met[-1].t, model.horizon, seconds))
    dates.append(Check("earliest_arrival", met[-1].t, model.earliest_arrival, seconds, True))
    yield from dates
    if not all(check.passed for check in dates):  # the ephemeris may not reach so far
        return
    states = _states(model, answer)
    yield from _launch_checks(model, met[0], states[0])
    for k, (burns, flown) in enumerate(_flown_legs(model, answer, states)):
        final = k == len(model.flybys)
        yield from miss_checks(model, flown.end, states[k + 1], final and not model.swing_by)
        yield from flight_checks(model, flown, burns, states[k])
        deep = sum(met[k].t < burn.t < met[k + 1].t for burn in burns)
        yield Check("deep-space burns on a leg", deep, int(k + 1 in model.steered_legs))
        if (longest := model.limits.max_leg_time) is not None:
            yield Check("max_leg_time", met[k + 1].t - met[k].t, longest, seconds)
        if not final:
            yield from model.flybys[k].checks(model, met[k + 1], flown.end[1])
        elif model.swing_by:
            yield from model.swing_by.checks(model, model.target, met[-1], states[-1], flown.end[1])
        else:
            yield holds("a rendezvous is no flyby", met[-1].v_out is None)


def _launch_checks(model: "GravityAssist", launch: Encounter, state: State) -> Iterator[Check]:
    speed, unit = math.dist(np.asarray(launch.v_out), state[1]), model.unit("km/s")
    allowed = MISS_TOLERANCE * math.hypot(*state[1])
    stated = math.nan if launch.v_infinity is None else launch.v_infinity
    yield Check("error in the launch speed", abs(speed - stated), allowed, unit)
    yield Check("launch_v_infinity", stated, model.launch_v_infinity, unit)


def _states(model: "GravityAssist", answer: Trajectory) -> list[State]:
    pairs = zip(model.route, answer.encounters, strict=True)
    return [body_state(model, body, met.t) for (_, body), met in pairs]


def _flown_legs(
    model: "GravityAssist", answer: Trajectory, states: Sequence[State]
) -> Iterator[tuple[list[Impulse], Flight]]:
    """A burn at a flyby's instant follows the flyby, so it belongs to the next leg."""
    last = answer.encounters[-1]
    for (start, end), (r, _) in zip(pairwise(answer.encounters), states, strict=False):
        closed = end is last
        burns = [b for b in answer.impulses if start.t <= b.t and (b.t < end.t or closed)]
        yield burns, fly(model.mu, (r, np.asarray(start.v_out)), start.t, burns, end.t)


def outcomes(model: "GravityAssist", answer: Trajectory) -> list[tuple[Encounter, Outcome]]:
    states = _states(model, answer)
    arrivals = zip(
        answer.encounters[1:], states[1:], _flown_legs(model, answer, states), strict=True
    )
    return [
        (met, outcome(met, state, flown.end[1]))
        for met, state, (_, flown) in arrivals
        if met.v_out is not None
    ]


def launch_table(model: "GravityAssist", answer: Trajectory) -> Table:
    launch, display = answer.encounters[0], Display(model, answer.duration)
    speed = launch.v_infinity or 0.0
    columns = ["body", *display.when_columns(), labelled("v-inf", model.unit("km/s"))]
    row = [launch.body, *display.when(launch.t), f"{speed:.6g}", f"{speed * speed:.6g}"]
    return Table("Launch", [*columns, labelled("C3", model.unit("km2/s2"))], [row] if speed else [])
