"""The re-flight of a sequence, leg by leg."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Array, Encounter, Impulse, Trajectory
from rdvopt.mission.check import (
    Flight,
    State,
    body_state,
    flight_checks,
    fly,
    miss_checks,
    place_check,
)
from rdvopt.mission.flybys import flyby_checks
from rdvopt.mission.limits import window_checks
from rdvopt.models.flybys import Outcome, outcome
from rdvopt.models.gravity_assist.scenario import GravityAssistScenario, Waypoint
from rdvopt.transfers.flyby.sequence import Segment

#: Where C3 is minimised, a burn on the way may be this much of the orbital speed: 1 m/s at 1 au.
_BALLISTIC = 3.4e-5


class ReflownLeg(NamedTuple):
    segment: Segment
    start: Encounter
    end: Encounter
    #: The states of the bodies at its start and its end.
    origin: State
    goal: State
    #: The waypoint at its end; None at the target.
    waypoint: Waypoint | None
    burns: list[Impulse]
    flight: Flight


def waypoints_of(model: GravityAssistScenario, answer: Trajectory) -> list[Waypoint] | None:
    """Those that an answer passes, in order; None if it is no sequence of the scenario's."""
    names, waypoints = [met.body for met in answer.encounters], list(model.flybys)
    if search := model.flyby_search:
        known = {each.name: each for each in search.planets}
        waypoints = [known[name] for name in names[1:-1] if name in known][: search.at_most]
    due = [name for each in waypoints for name in [each.name] * (2 if each.stay else 1)]
    is_sequence = names == [model.chaser.label("chaser"), *due, model.target.label("target")]
    return waypoints if is_sequence else None


def sequence_checks(model: GravityAssistScenario, answer: Trajectory) -> Iterator[Check]:
    met, seconds, waypoints = answer.encounters, model.unit("s"), waypoints_of(model, answer)
    is_sound = waypoints is not None and all(a.t < b.t for a, b in pairwise(met))
    is_sound = is_sound and all(met[0].t <= burn.t <= met[-1].t for burn in answer.impulses)
    yield holds("the route is flown in order, with every burn on the way", is_sound)
    if waypoints is None or not is_sound:
        return
    dates = [*window_checks("launch", met[0].t, model.launch_dates, seconds)]
    dates.append(Check("horizon", met[-1].t, model.horizon, seconds))
    yield from dates
    if all(check.passed for check in dates):  # or the ephemeris may not reach so far
        yield from model.check_with_ends(answer, lambda plain: _checks(model, waypoints, plain))


def _checks(
    model: GravityAssistScenario, waypoints: Sequence[Waypoint], plain: Trajectory
) -> Iterator[Check]:
    legs = _reflown(model, waypoints, plain)
    for leg, following in zip(legs, [*legs[1:], None], strict=True):
        matches = following is None and not model.swing_by
        yield from miss_checks(model, leg.flight.end, leg.goal, matches)
        yield from flight_checks(model, leg.flight, leg.burns, leg.origin)
        yield from _segment_checks(model, leg)
        if leg.waypoint and following:
            yield from _waypoint_checks(model, leg.waypoint, leg, following, plain.impulses)
        elif model.swing_by:
            v_in = leg.flight.end[1]
            yield from model.swing_by.checks(model, model.target, leg.end, leg.goal, v_in)
        else:
            yield holds("a rendezvous is no flyby", leg.end.v_out is None)
    if model.aim == "c3":
        way = [burn.size for burn in plain.impulses if legs[0].start.t < burn.t < legs[-1].end.t]
        most = _BALLISTIC * math.hypot(*legs[0].origin[1])
        yield Check("largest burn on the way", max(way, default=0.0), most, model.unit("km/s"))


def _segment_checks(model: GravityAssistScenario, leg: ReflownLeg) -> Iterator[Check]:
    segment, duration, seconds = leg.segment, leg.end.t - leg.start.t, model.unit("s")
    deep = [burn.t for burn in leg.burns if leg.start.t < burn.t < leg.end.t]
    yield Check("deep-space burns on a leg", len(deep), int(segment.has_dsm))
    if segment.shortest:
        yield Check("a leg's min_time", duration, segment.shortest, seconds, at_least=True)
    if segment.longest < math.inf:
        name = (
            "max_leg_time" if segment.longest == model.limits.max_leg_time else "a leg's max_time"
        )
        yield Check(name, duration, segment.longest, seconds)
    if segment.burn_window != Segment().burn_window:
        for t in deep:
            yield from window_checks("burn", (t - leg.start.t) / duration, segment.burn_window, "")
    if segment.max_turns < math.inf:
        yield Check("a leg's max_revolutions", leg.flight.coasts[-1].revolutions, segment.max_turns)


def _waypoint_checks(
    model: GravityAssistScenario,
    waypoint: Waypoint,
    leg: ReflownLeg,
    following: ReflownLeg,
    burns: Sequence[Impulse],
) -> Iterator[Check]:
    met, v_in, seconds = leg.end, leg.flight.end[1], model.unit("s")
    if waypoint.window:
        yield from window_checks(
            "stay" if waypoint.stay else "flyby", met.t, waypoint.window, seconds
        )
    at_start = [burn for burn in following.burns if burn.t == following.start.t]
    if not waypoint.stay:
        yield from flyby_checks(model, waypoint.stop(model), met, v_in, at_start)
        return
    left, end, unit = following.start, waypoint.stop(model).end, model.unit("km/s")
    yield Check("least stay", left.t - met.t, waypoint.stay[0], seconds, at_least=True)
    yield Check("greatest stay", left.t - met.t, waypoint.stay[1], seconds)
    during = [burn for burn in burns if met.t <= burn.t < left.t]
    is_sound = [burn.t for burn in during] == [met.t] and len(at_start) == 1
    radius = end.periapsis and end.periapsis.radius
    is_sound = is_sound and all(
        e.periapsis == radius and (e.v_out is None) != bool(radius) for e in (met, left)
    )
    yield holds("a stay begins and ends with one burn, in its own orbit", is_sound)
    if not is_sound:
        return
    leaving = following.flight.coasts[0].start[1] - following.origin[1]
    for burn, change, event in ((during[0], leg.goal[1] - v_in, met), (at_start[0], leaving, left)):
        error = math.dist(burn.dv, end.burn_along(change))
        if radius:
            error += abs((event.v_infinity or 0.0) - math.hypot(*change))
        if event is met and met.v_out is not None:  # the velocity before the capture's burn
            error += math.dist(met.v_out + burn.dv, leg.goal[1])
        yield Check("error in a stay's burn", error, model.forces.allowed_miss(*leg.goal)[1], unit)
    yield place_check(model, during[0], leg.goal)


def _reflown(
    model: GravityAssistScenario, waypoints: Sequence[Waypoint], plain: Trajectory
) -> list[ReflownLeg]:
    """A burn at a flyby's instant follows the flyby, so it belongs to the next leg."""
    met = [Encounter("", plain.impulses[0].t), *plain.encounters]
    stops = zip(model.stops(waypoints), met, strict=True)
    states = [body_state(model, stop.end.body, event.t) for stop, event in stops]
    legs: list[ReflownLeg] = []
    for k, segment in enumerate(model.segments(waypoints)):
        if not segment.is_stay:
            start, end, (r, v) = met[k], met[k + 1], states[k]
            waypoint = waypoints[len(legs)] if len(legs) < len(waypoints) else None
            burns = [b for b in plain.impulses if start.t <= b.t and (b.t < end.t or not waypoint)]
            v = v if start.v_out is None else np.asarray(start.v_out)
            flight = fly(model.forces, (r, v), start.t, burns, end.t)
            origin, goal = states[k : k + 2]
            legs.append(ReflownLeg(segment, start, end, origin, goal, waypoint, burns, flight))
    return legs


def outcomes(model: GravityAssistScenario, answer: Trajectory) -> list[tuple[Encounter, Outcome]]:
    """Of each flyby of an answer that has passed its check, with any burn at its periapsis."""
    plain, waypoints = model.without_ends(answer), waypoints_of(model, answer)
    if plain is None or waypoints is None:
        return []
    legs, passes = _reflown(model, waypoints, plain), []
    for k, leg in enumerate(legs):
        if leg.end.v_out is not None and not (leg.waypoint and leg.waypoint.stay):
            v_out: Array = leg.end.v_out
            if leg.waypoint and leg.waypoint.powered:
                v_out = legs[k + 1].flight.coasts[0].start[1]
            gain = outcome(replace(leg.end, v_out=v_out), leg.goal, leg.flight.end[1])
            passes.append((leg.end, gain))
    return passes
