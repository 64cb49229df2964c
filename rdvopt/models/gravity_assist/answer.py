"""From the segments of a flyby sequence to a trajectory."""

import math
from collections.abc import Sequence

import numpy as np

from rdvopt.astro.batch import propagate
from rdvopt.core.trajectory import Array, Encounter, Impulse, Trajectory
from rdvopt.mission.ends.terminal import Terminal
from rdvopt.models.gravity_assist.keys import Waypoint
from rdvopt.models.gravity_assist.scenario import GravityAssistScenario
from rdvopt.transfers.flyby.sequence import FlownSegment

#: A burn under this fraction of the spacecraft's speed is rounding.
_NO_BURN = 1e-13


def trajectory(
    model: GravityAssistScenario, waypoints: Sequence[Waypoint], flown: Sequence[FlownSegment]
) -> Trajectory | None:
    if not flown:
        return None
    segments = zip(flown, model.segments(waypoints), strict=True)
    legs = [leg for leg, segment in segments if not segment.is_stay]
    burns, encounters = [], []
    for k, leg in enumerate(legs):
        waypoint = waypoints[k - 1] if k else None
        r, v = model.state(waypoint.place if waypoint else model.chaser, leg.start)
        has_dsm = leg.arc_start > leg.start
        leaving = v + leg.excess_out if has_dsm else leg.on_arc
        if waypoint is None:
            burns.append(Impulse(leg.start, r, leaving - v))
        elif waypoint.stay:
            end, before = waypoint.terminal, legs[k - 1]
            place, velocity = model.state(end.body, before.end)
            capture, escape = end.burn_along(-before.excess_in), end.burn_along(leaving - v)
            burns += [Impulse(before.end, place, capture), Impulse(leg.start, r, escape)]
            encounters += [
                _at_stay(waypoint.name, end, before.end, before.excess_in, velocity - capture),
                _at_stay(waypoint.name, end, leg.start, leaving - v, leaving - escape),
            ]
        else:
            hyperbolas = waypoint.hyperbolas
            passed = hyperbolas.powered_encounter if waypoint.powered else hyperbolas.encounter
            encounters.append(met := passed(model, leg.start, v + legs[k - 1].excess_in, leaving))
            if math.dist(leaving, np.asarray(met.v_out)) > _NO_BURN * math.hypot(*leaving):
                burns.append(Impulse(leg.start, r, leaving - met.v_out))
        if has_dsm:
            r, v = propagate(r, leaving, leg.arc_start - leg.start, model.mu)
            burns.append(Impulse(leg.arc_start, r, leg.on_arc - v))
    t, excess = float(legs[-1].end), legs[-1].excess_in
    r, v = model.state(model.target, t)
    if model.swing_by:
        encounters.append(model.swing_by.encounter(model, model.target, t, (r, v), v + excess))
    else:
        encounters.append(Encounter(model.target.label("target"), t))
        burns.append(Impulse(t, r, -excess))
    return model.with_ends(Trajectory(burns, encounters))


def _at_stay(name: str, end: Terminal, t: float, excess: Array, v_out: Array) -> Encounter:
    if end.periapsis is None:
        return Encounter(name, float(t))
    return Encounter(name, float(t), end.periapsis.radius, math.hypot(*excess), v_out)
