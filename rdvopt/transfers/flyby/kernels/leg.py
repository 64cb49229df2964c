"""One leg of a sequence: a Lambert arc, which may follow a free coast and a deep-space burn.

Its cost is returned in pieces that are each smooth, for the search of `descent.py`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.arcs.arc import arc_velocities
from rdvopt.astro.arcs.rules import SLACK, EndPrice, Rules, flown_constraints, launched_share
from rdvopt.astro.hyperbola import (
    aimed,
    angle_between,
    deflection,
    periapsis_burn,
    powered_periapsis,
    powered_turn,
)
from rdvopt.astro.orbits.kepler import propagate_state
from rdvopt.astro.rocket import delta_v_for
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Vector, add, combine, cross, dot, norm, scale, subtract, unit

#: A body on the way, and the leg that follows it. A stay is two stops and the leg between them.
STOP = np.dtype(
    [
        ("track", np.int64),  # where the body's track begins
        ("earliest", float),
        ("latest", float),
        ("speed", float),  # the body's orbital speed, as a scale
        ("radian_time", float),
        ("mu", float),  # of a flyby; 0 where the spacecraft launches, arrives or stays
        ("min_radius", float),
        ("burns_at_periapsis", bool),
        ("escape_squared", float),  # these five are those of an `EndPrice`
        ("free_speed", float),
        ("burn_weight", float),
        ("speed_weight", float),
        ("max_speed", float),
        ("fastest_launch", float),  # the most excess speed that a leg with a DSM starts with
        ("shortest", float),
        ("longest", float),
        ("is_stay", bool),
        ("has_dsm", bool),
        ("first_burn", float),  # the fractions of the leg between which its deep-space burn lies
        ("last_burn", float),
        ("max_turns", float),
        ("midcourse_weight", float),  # the cost of a burn on the way, for each unit of it
    ],
    align=True,
)
Stop = Any
_NOTHING = (0.0, 0.0, 0.0)


class BodyState(NamedTuple):
    """A body's state when it is met."""

    t: float
    r: Vector
    v: Vector


class DsmVariables(NamedTuple):
    """The variables of a leg with a deep-space manoeuvre (DSM), each from 0 to 1."""

    #: The part of the leg flown before the burn.
    fraction: float
    #: The turn of the flyby, either way; or the launch's azimuth.
    turn: float
    #: Out of the body's orbital plane.
    tilt: float
    #: The excess speed of a launch, or after a powered flyby.
    speed: float


class FirstCoast(NamedTuple):
    """From the body to the start of the Lambert arc."""

    excess: Vector
    t: float
    r: Vector
    v: Vector
    #: The worst of the limits on it.
    limit: float


class CostParts(NamedTuple):
    """A leg costs `smooth`, the lengths of the `burns`, and those `ramps` that are above 0."""

    smooth: float
    #: On leaving, in deep space and on arriving.
    burns: tuple[Vector, Vector, Vector]
    ramps: tuple[float, float]
    #: Each is at most 0 where its limit is kept.
    limits: tuple[float, float, float, float, float, float, float]


@kernel
def _worst_limit(
    rules: Rules, r1: Vector, v1: Vector, r2: Vector, v2: Vector, tof: float, pole: Vector
) -> float:
    values, turns = flown_constraints(rules, r1, v1, r2, v2, tof, pole)
    worst = turns / (rules.max_revolutions + 1.0) - 1.0
    for value in values:
        worst = max(worst, value)
    return worst


@inlined
def speed_range(stop: Stop, speed_in: float) -> float:
    """How far a powered flyby before a DSM may change the excess speed, either way."""
    return min(speed_in, 0.25 * stop.speed)


@inlined
def widest_turn(stop: Stop, speed_in: float, speed_out: float) -> float:
    if stop.burns_at_periapsis:
        return powered_turn(speed_in, speed_out, stop.min_radius, stop.mu)
    return deflection(speed_in, stop.min_radius, stop.mu)


@kernel
def coast_out(
    stop: Stop, here: BodyState, incoming: Vector, dsm: DsmVariables, arrival: float, rules: Rules
) -> FirstCoast:
    """The angles go round more than once, so that no bound lies in a search's way."""
    if not stop.has_dsm:
        return FirstCoast(_NOTHING, here.t, here.r, here.v, -1.0)
    pole = unit(cross(here.r, here.v))
    if stop.mu:
        speed_in = speed = norm(incoming)
        if stop.burns_at_periapsis:
            speed += (2.0 * dsm.speed - 1.0) * speed_range(stop, speed_in)
        turn = widest_turn(stop, speed_in, speed) * (2.0 * dsm.turn - 1.0)
        excess = aimed(incoming, pole, turn, math.tau * (dsm.tilt - 0.5))
        excess = scale(speed / speed_in, excess) if stop.burns_at_periapsis else excess
    else:
        speed, tilt = stop.fastest_launch * dsm.speed, math.pi * (dsm.tilt - 0.5)
        level = aimed(unit(here.v), pole, 3.0 * math.pi * (dsm.turn - 0.5), 0.0)
        excess = combine(speed * math.cos(tilt), level, speed * math.sin(tilt), pole)
    share = stop.first_burn + (stop.last_burn - stop.first_burn) * dsm.fraction
    duration, leaving = share * (arrival - here.t), add(here.v, excess)
    r, v = propagate_state(here.r, leaving, duration, rules.mu)
    limit = _worst_limit(rules, here.r, leaving, r, v, duration, pole)
    return FirstCoast(excess, here.t + duration, r, v, limit)


@kernel
def lambert_arc(
    here: BodyState, coast: FirstCoast, there: BodyState, family: int, mu: float
) -> tuple[Vector, Vector]:
    """Family 1 makes no whole revolution, 2 and 3 make one, and so on. Negative is retrograde."""
    pole = scale(1.0 if family > 0 else -1.0, cross(here.r, here.v))
    turns, branch = float(abs(family) // 2), 1.0 - 2.0 * (abs(family) % 2)
    return arc_velocities(coast.r, there.r, there.t - coast.t, mu, pole, turns, branch)


@inlined
def _end_burn(stop: Stop, excess: Vector) -> tuple[Vector, float, float]:
    """The burn of a launch or an arrival as a vector or else as a ramp, and its size."""
    if not stop.free_speed:
        return scale(stop.burn_weight, excess), -stop.speed, norm(excess)
    beyond = math.sqrt(dot(excess, excess) + stop.escape_squared) - stop.free_speed
    return _NOTHING, max(stop.burn_weight * beyond, -stop.speed), beyond


@kernel
def _flyby_burn(stop: Stop, incoming: Vector, outgoing: Vector) -> tuple[Vector, float]:
    """A vector as long as the flyby's burn, and the limit on a powered one's turn."""
    speed_in, speed_out = norm(incoming), norm(outgoing)
    turn = angle_between(incoming, outgoing)
    beyond = turn - widest_turn(stop, speed_in, speed_out)
    if stop.burns_at_periapsis:
        periapsis = powered_periapsis(speed_in, speed_out, turn, stop.mu)
        burn = periapsis_burn(speed_in, speed_out, periapsis, stop.mu)
        return (burn, 0.0, 0.0), -1.0 if stop.has_dsm else beyond
    # The law of cosines in Guo's eq. 53.
    across = 2.0 * math.sqrt(speed_in * speed_out) * math.sin(0.5 * beyond) if beyond > 0.0 else 0.0
    return (speed_out - speed_in, across, 0.0), -1.0


@kernel
def cost_parts(
    stop: Stop,
    goal: Stop,
    here: BodyState,
    there: BodyState,
    incoming: Vector,
    coast: FirstCoast,
    arc: tuple[Vector, Vector],
    rules: Rules,
    launch: EndPrice,
    is_first: bool,
) -> CostParts:
    """`incoming` is the excess velocity with which the leg before came to `stop`."""
    outgoing = coast.excess if stop.has_dsm else subtract(arc[0], here.v)
    deep = subtract(arc[0], coast.v) if stop.has_dsm else _NOTHING
    smooth, leaving, first_ramp, first_burn, pointing = 0.0, _NOTHING, -stop.speed, 0.0, -1.0
    if not stop.mu:
        leaving, first_ramp, first_burn = _end_burn(stop, outgoing)
    elif stop.burns_at_periapsis or not stop.has_dsm:
        leaving, pointing = _flyby_burn(stop, incoming, outgoing)
        leaving, first_burn = scale(stop.midcourse_weight, leaving), norm(leaving)
    if is_first:
        speed = norm(outgoing)
        smooth = stop.speed_weight * speed
        if launch.exhaust_speed:
            smooth -= delta_v_for(launched_share(launch, speed)[0], launch.exhaust_speed)
        if launch.max_sine < 1.0:
            pointing = abs(dot(outgoing, launch.pole)) / (speed + 1e-300) - launch.max_sine
    arriving, last_ramp, last_burn, fast = _NOTHING, -stop.speed, 0.0, -1.0
    if not goal.mu:
        excess = subtract(arc[1], there.v)
        arriving, last_ramp, last_burn = _end_burn(goal, excess)
        fast = norm(excess) / goal.max_speed - 1.0
    pole, per_burn = unit(cross(here.r, here.v)), 1.0 / (rules.max_impulse or math.inf)
    limits = (
        coast.limit,
        _worst_limit(rules, coast.r, arc[0], there.r, arc[1], there.t - coast.t, pole),
        pointing,
        fast,
        max(first_burn, 0.0) * per_burn - 1.0,
        norm(deep) * per_burn - 1.0,
        max(last_burn, 0.0) * per_burn - 1.0,
    )
    burns = leaving, scale(stop.midcourse_weight, deep), arriving
    return CostParts(smooth, burns, (first_ramp, last_ramp), limits)


@kernel
def leg_cost(parts: CostParts) -> tuple[float, float]:
    """The cost, and the sum of the broken limits."""
    cost, broken = parts.smooth + max(parts.ramps[0], 0.0) + max(parts.ramps[1], 0.0), 0.0
    for burn in parts.burns:
        cost += norm(burn)
    for limit in parts.limits:
        broken += limit if limit > SLACK else 0.0
    return cost, broken
