"""From the segments of a flyby sequence to a trajectory."""

import math
from collections.abc import Sequence

import numpy as np

from rdvopt.astro.batch import propagate
from rdvopt.core.trajectory import Array, Encounter, Impulse, Trajectory
from rdvopt.mission.ends.end import End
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
    stops, segments = model.stops(waypoints), model.segments(waypoints)
    burns, encounters = [], []
    for k, leg in enumerate(flown):
        if segments[k].is_stay:
            continue
        stop, has_dsm = stops[k], leg.arc_start > leg.start
        r, v = stop.state(leg.start)
        leaving = v + leg.excess_out if has_dsm else leg.on_arc
        if k == 0:
            burns.append(Impulse(leg.start, r, leaving - v))
        elif segments[k - 1].is_stay:
            end, before = stop.end, flown[k - 2]
            place, velocity = stop.state(before.end)
            capture, escape = end.burn_along(-before.excess_in), end.burn_along(leaving - v)
            burns += [Impulse(before.end, place, capture), Impulse(leg.start, r, escape)]
            encounters += [
                _at_stay(end, before.end, before.excess_in, velocity - capture),
                _at_stay(end, leg.start, leaving - v, leaving - escape),
            ]
        else:
            encounters.append(met := stop.encounter(leg.start, v + flown[k - 1].excess_in, leaving))
            if math.dist(leaving, np.asarray(met.v_out)) > _NO_BURN * math.hypot(*leaving):
                burns.append(Impulse(leg.start, r, leaving - met.v_out))
        if has_dsm:
            r, v = propagate(r, leaving, leg.arc_start - leg.start, model.mu)
            burns.append(Impulse(leg.arc_start, r, leg.on_arc - v))
    t, excess = float(flown[-1].end), flown[-1].excess_in
    r, v = model.state(model.target, t)
    if model.swing_by:
        encounters.append(model.swing_by.encounter(model, model.target, t, (r, v), v + excess))
    else:
        encounters.append(Encounter(model.target.label("target"), t))
        burns.append(Impulse(t, r, -excess))
    return model.with_ends(Trajectory(burns, encounters))


def _at_stay(end: End, t: float, excess: Array, v_out: Array) -> Encounter:
    name = end.body.label("waypoint")
    if end.periapsis is None:
        return Encounter(name, float(t))
    return Encounter(name, float(t), end.periapsis.radius, math.hypot(*excess), v_out)
