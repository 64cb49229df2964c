"""Legs drawn at random, and aimed where cheap ones are likely, which chance alone would not hit."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.astro.arcs.rules import Rules
from rdvopt.astro.hyperbola import angle_between, turned
from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.vectors import (
    Array,
    Vector,
    add,
    combine,
    cross,
    dot,
    norm,
    scale,
    subtract,
    unit,
)
from rdvopt.transfers.flyby.kernels.leg import (
    BodyState,
    DsmVariables,
    FirstCoast,
    Stop,
    coast_out,
    lambert_arc,
    speed_range,
    widest_turn,
)
from rdvopt.transfers.flyby.kernels.sequence import body_state_at

_DIFFERENCE_STEP = 1e-6
_SECANT_STEPS = 5
#: In radians of the body's motion: how far from whole periods a resonant return may come back.
_OFF_RESONANCE = 0.7


@kernel
def dsm_toward(
    stop: Stop, here: BodyState, incoming: Vector, wanted: Vector, fraction: float
) -> DsmVariables:
    """The inverse of `coast_out`, as far as the flyby can turn."""
    pole, speed = unit(cross(here.r, here.v)), norm(wanted)
    if not stop.mu:
        azimuth = math.atan2(dot(wanted, cross(pole, here.v)), dot(wanted, here.v))
        tilt = math.asin(min(max(dot(wanted, pole) / speed, -1.0), 1.0))
        share = min(speed / stop.fastest_launch, 1.0)
        return DsmVariables(fraction, 0.5 + azimuth / (3.0 * math.pi), 0.5 + tilt / math.pi, share)
    speed_in = norm(incoming)
    change = min(max((speed - speed_in) / speed_range(stop, speed_in), -1.0), 1.0)
    most = widest_turn(stop, speed_in, speed_in + change * speed_range(stop, speed_in))
    level = unit(cross(pole, incoming))
    sideways, upward = dot(wanted, level), dot(wanted, cross(incoming, level)) / speed_in
    turn = math.copysign(min(angle_between(incoming, wanted) / most, 1.0), sideways)
    tilt = math.atan(upward / sideways)
    return DsmVariables(fraction, 0.5 + 0.5 * turn, 0.5 + tilt / math.tau, 0.5 + 0.5 * change)


@bare
def matched_arrival(
    tracks: Array,
    goal: Stop,
    here: BodyState,
    there: BodyState,
    family: int,
    speed: float,
    dates: tuple[float, float],
    steps: int,
    mu: float,
) -> tuple[BodyState, Vector]:
    """Secant steps toward the arrival whose direct arc leaves with the speed that a flyby keeps.

    It returns the excess velocity of the arc too.
    """
    start, reach = FirstCoast(here.v, here.t, here.r, here.v, 0.0), 0.8 * goal.radian_time
    before, missed, wanted = there.t, 0.0, here.v
    for step in range(steps + 1):
        wanted = subtract(lambert_arc(here, start, there, family, mu)[0], here.v)
        miss = norm(wanted) - speed
        if step == steps or not abs(miss) > 1e-3 * speed:
            break
        move = miss * (before - there.t) / (miss - missed) if step else 0.02 * reach
        before, missed, t = there.t, miss, there.t + min(max(move, -reach), reach)
        if not dates[0] <= t <= dates[1]:
            break
        there = body_state_at(tracks, goal.track, t)
    return there, wanted


@kernel
def resonant_dsm(
    stop: Stop, here: BodyState, incoming: Vector, drawn: DsmVariables, tof: float, mu: float
) -> DsmVariables:
    """Onto the orbit nearest to `drawn` that makes whole revolutions while the body does.

    The burn is mostly at the apsis further from the body, where it levers the excess speed most.
    The fraction is NaN if no such orbit is within the flyby's turn.
    """
    radius, own, pole = norm(here.r), norm(here.v), unit(cross(here.r, here.v))
    speed, pump, most = drawn.speed * stop.fastest_launch, 0.0, math.pi
    if stop.mu:
        speed, pump = norm(incoming), angle_between(incoming, here.v)
        most = widest_turn(stop, speed, speed)
    # Vis-viva: 1 / a = square_on - slope cos(pump angle).
    square_on, slope = 2.0 / radius - (own * own + speed * speed) / mu, 2.0 * own * speed / mu
    inverse_axis = max(square_on - slope * math.cos(pump + most * (2.0 * drawn.turn - 1.0)), 0.0)
    radians = np.floor(tof / (math.tau * stop.radian_time) + 0.5) * stop.radian_time
    turns = max(np.floor(radians * math.sqrt(mu * inverse_axis**3) + 0.5), 1.0)
    mean_motion = turns / radians
    inverse_axis = (mean_motion * mean_motion / mu) ** (1.0 / 3.0)
    cosine = (square_on - inverse_axis) / slope
    angle = math.acos(min(max(cosine, -1.0), 1.0))
    if not (abs(cosine) < 1.2 and abs(angle - pump) < 1.3 * most):  # the burn makes up a little
        return DsmVariables(math.nan, 0.0, 0.0, 0.0)
    side, may_cross = incoming, most > min(pump + angle, math.tau - pump - angle)
    if not stop.mu or (may_cross and np.random.random() < 0.5):
        side = scale(math.copysign(speed / radius, np.random.random() - 0.5), here.r)
    side = combine(1.0, side, 2.0 * speed * min(most, 1.0) * (drawn.tilt - 0.5), pole)
    wanted = turned(scale(speed / own, here.v), side, angle)
    e_sin = dot(here.r, add(here.v, wanted)) * math.sqrt(inverse_axis / mu)
    mean_anomaly = math.atan2(e_sin, 1.0 - radius * inverse_axis) - e_sin
    at_burn = math.pi if radius * inverse_axis < 1.0 else 0.0
    at_burn = math.tau * drawn.fraction if np.random.random() < 0.25 else at_burn
    before = turns - 1.0 - np.floor(np.random.random() * min(turns, stop.max_turns + 1.0))
    share = ((at_burn - mean_anomaly) % math.tau + math.tau * before) / (mean_motion * tof)
    fraction = (share - stop.first_burn) / (stop.last_burn - stop.first_burn + 1e-300)
    return dsm_toward(stop, here, incoming, wanted, min(max(fraction, 0.0), 1.0))


@kernel
def least_burn_dsm(
    stop: Stop,
    here: BodyState,
    incoming: Vector,
    dsm: DsmVariables,
    there: BodyState,
    family: int,
    steps: int,
    rules: Rules,
) -> DsmVariables:
    """Levenberg-Marquardt steps in the turn and the tilt, on the size of the deep-space burn."""
    fraction, turn, tilt, speed = dsm
    burn = by_turn = (0.0, 0.0, 0.0)
    for flight in range(3 * steps):
        part = flight % 3
        deltas = _DIFFERENCE_STEP * (part == 1), _DIFFERENCE_STEP * (part == 2)
        perturbed = DsmVariables(fraction, turn + deltas[0], tilt + deltas[1], speed)
        coast = coast_out(stop, here, incoming, perturbed, there.t, rules)
        new = subtract(lambert_arc(here, coast, there, family, rules.mu)[0], coast.v)
        if math.isnan(new[0]):
            break
        derivative = scale(1.0 / _DIFFERENCE_STEP, subtract(new, burn))
        if part == 0:
            burn = new
        elif part == 1:
            by_turn = derivative
        else:
            by_tilt = derivative
            damping = dot(burn, burn) * (2.0 if stop.mu else 10.0) + 1e-100
            a, b = dot(by_turn, by_turn) + damping, dot(by_turn, by_tilt)
            c, p, q = dot(by_tilt, by_tilt) + 4.0 * damping, dot(by_turn, burn), dot(by_tilt, burn)
            move = min(max((b * q - c * p) / (a * c - b * b), -turn), 1.0 - turn)
            turn, tilt = turn + move, min(max(tilt - (q + b * move) / c, 0.0), 1.0)
    return DsmVariables(fraction, turn, tilt, speed)


class DrawnLeg(NamedTuple):
    there: BodyState
    dsm: DsmVariables
    #: As in `lambert_arc`; 0 where the draw led to no leg.
    family: int
    is_resonant: bool


@kernel
def jitter(size: float) -> float:
    return size * (np.random.random() - np.random.random())


@kernel
def _random_dsm(stop: Stop) -> DsmVariables:
    """Most useful legs stay near the plane, and many turn as far as they can."""
    fraction, turn, speed = np.random.random(), np.random.random(), np.random.random()
    tilt = (np.random.random() - 0.5) * (1.0 if np.random.random() < 0.5 else 0.2)
    if stop.mu:
        turn = min(max(1.2 * turn - 0.1, 0.0), 1.0)
        return DsmVariables(fraction, turn, 0.5 + 0.5 * tilt, 0.5 + 0.2 * (speed - 0.5) ** 3)
    return DsmVariables(fraction, (0.5 + 2.0 * turn) / 3.0, 0.5 + tilt, speed * math.sqrt(speed))


@kernel
def _random_family(
    stop: Stop, orbit: BodyState, here: BodyState, there: BodyState, tof: float, rules: Rules
) -> int:
    """One with about the revolutions that an orbit makes in a time."""
    inverse_axis = max(2.0 / norm(orbit.r) - dot(orbit.v, orbit.v) / rules.mu, 0.0)
    turns = tof * math.sqrt(rules.mu * inverse_axis**3) / math.tau
    family = 2 * int(min(turns, stop.max_turns)) + (np.random.random() < 0.5)
    backward = 0.5 - 0.5 * rules.direction
    if not rules.direction and dot(cross(here.r, here.v), cross(there.r, there.v)) > 0.0:
        backward = 0.02
    return max(family, 1) * (-1 if np.random.random() < backward else 1)


@bare
def random_leg(
    tracks: Array,
    stop: Stop,
    goal: Stop,
    here: BodyState,
    incoming: Vector,
    dates: tuple[float, float],
    resonant_share: float,
    rules: Rules,
) -> DrawnLeg:
    """A resonant return, a leg aimed along a direct arc, or one in a random direction."""
    earliest, latest = dates
    pace, is_return = math.sqrt(stop.radian_time * goal.radian_time), stop.track == goal.track
    # A flight is less likely the more revolutions it has, past the first two.
    span = (latest - earliest) / (2.0 * math.tau * pace) + 1e-9
    share = math.expm1(np.random.random() * 1.05 * math.log1p(span)) / span
    t = earliest + min(share, 1.0) * (latest - earliest)
    dsm = _random_dsm(stop) if stop.has_dsm else DsmVariables(0.0, 0.0, 0.0, 0.0)
    if is_return and stop.has_dsm and np.random.random() < resonant_share:
        periods = np.floor((t - here.t) / (math.tau * pace) + 0.5)
        off = _OFF_RESONANCE * (2.0 * np.random.random() - 1.0) ** 3
        back = here.t + pace * (math.tau * periods + off)
        if periods and earliest <= back <= latest:
            dsm = resonant_dsm(stop, here, incoming, dsm, back - here.t, rules.mu)
            if math.isnan(dsm.fraction):
                return DrawnLeg(here, dsm, 0, True)
            return DrawnLeg(body_state_at(tracks, goal.track, back), dsm, 1, True)
    there = body_state_at(tracks, goal.track, t)
    slower = here if stop.radian_time > goal.radian_time else there
    faster = (1.0 + 0.35 * (np.random.random() - 0.5)) ** (5.0 if is_return else 3.0)
    orbit = here if np.random.random() < 0.5 else slower
    family = _random_family(stop, orbit, here, there, (t - here.t) * faster, rules)
    if not stop.is_stay and np.random.random() < (0.4 if is_return else 0.75):
        steps = _SECANT_STEPS if stop.mu and np.random.random() < 0.8 else 0
        there, wanted = matched_arrival(
            tracks, goal, here, there, family, norm(incoming), dates, steps, rules.mu
        )
        if not norm(wanted) > 0.0:
            family = 0
        elif stop.has_dsm:
            dsm = dsm_toward(stop, here, incoming, wanted, dsm.fraction)
    return DrawnLeg(there, dsm, family, False)


@kernel
def varied_dsm(stop: Stop, dsm: DsmVariables, size: float) -> DsmVariables:
    if not stop.has_dsm:
        return dsm
    return DsmVariables(
        _varied(dsm.fraction, size),
        _varied(dsm.turn, size * (0.5 if stop.mu else 0.15)),
        _varied(dsm.tilt, 0.15 * size),
        _varied(dsm.speed, 0.1 * size),
    )


@kernel
def _varied(value: float, size: float) -> float:
    return min(max(value + jitter(size), 0.0), 1.0)


@kernel
def flown_leg(
    stop: Stop,
    here: BodyState,
    incoming: Vector,
    drawn: DrawnLeg,
    is_family_kept: bool,
    corrections: int,
    rules: Rules,
) -> tuple[DrawnLeg, FirstCoast, tuple[Vector, Vector]]:
    """A leg with a DSM takes the arc that best follows its coast, and `corrections` of its aim."""
    there, dsm, family, is_resonant = drawn
    coast = coast_out(stop, here, incoming, dsm, there.t, rules)
    if stop.has_dsm and not is_family_kept:
        orbit = BodyState(coast.t, coast.r, coast.v)
        family = _random_family(stop, orbit, here, there, there.t - coast.t, rules)
    arc = lambert_arc(here, coast, there, family, rules.mu)
    if stop.has_dsm and abs(family) > 1:
        other_branch = (abs(family) ^ 1) * (1 if family > 0 else -1)
        other = lambert_arc(here, coast, there, other_branch, rules.mu)
        if norm(subtract(other[0], coast.v)) < norm(subtract(arc[0], coast.v)):
            family, arc = other_branch, other
    if corrections and not math.isnan(arc[0][0]):
        dsm = least_burn_dsm(stop, here, incoming, dsm, there, family, corrections, rules)
        coast = coast_out(stop, here, incoming, dsm, there.t, rules)
        arc = lambert_arc(here, coast, there, family, rules.mu)
    return DrawnLeg(there, dsm, family, is_resonant), coast, arc
