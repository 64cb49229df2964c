"""Legs drawn at random, afresh or near a known one, where cheap legs are likely."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.astro.arcs.rules import Rules
from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.vectors import Array, Vector, cross, dot, norm, subtract
from rdvopt.transfers.flyby.kernels.aiming import (
    least_burn_steering,
    matched_arrival,
    resonant_steering,
    steering_toward,
)
from rdvopt.transfers.flyby.kernels.leg import (
    BodyState,
    FirstCoast,
    Steering,
    Stop,
    coast_out,
    lambert_arc,
)
from rdvopt.transfers.flyby.kernels.route import visit_at

_SECANT_STEPS = 5
#: In radians of the body's motion: how far from whole periods a resonant return may come back.
_OFF_RESONANCE = 0.7


class DrawnLeg(NamedTuple):
    there: BodyState
    steering: Steering
    #: As in `lambert_arc`; 0 where the draw led to no leg.
    family: int
    is_resonant: bool


@kernel
def jitter(size: float) -> float:
    return size * (np.random.random() - np.random.random())


@kernel
def _any_steering(stop: Stop) -> Steering:
    """Most useful legs stay near the plane, and many turn as far as they can."""
    fraction, turn, speed = np.random.random(), np.random.random(), np.random.random()
    tilt = (np.random.random() - 0.5) * (1.0 if np.random.random() < 0.5 else 0.2)
    if stop.mu:
        turn = min(max(1.2 * turn - 0.1, 0.0), 1.0)
        return Steering(fraction, turn, 0.5 + 0.5 * tilt, 0.5 + 0.2 * (speed - 0.5) ** 3)
    return Steering(fraction, (0.5 + 2.0 * turn) / 3.0, 0.5 + tilt, speed * math.sqrt(speed))


@kernel
def _any_family(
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
def fresh_leg(
    tracks: Array,
    stop: Stop,
    goal: Stop,
    here: BodyState,
    incoming: Vector,
    dates: tuple[float, float],
    resonant_share: float,
    rules: Rules,
) -> DrawnLeg:
    """A resonant return, a leg aimed along a direct arc, or one steered at random."""
    earliest, latest = dates
    pace, is_return = math.sqrt(stop.radian_time * goal.radian_time), stop.track == goal.track
    # A flight is less likely the more revolutions it has, past the first two.
    span = (latest - earliest) / (2.0 * math.tau * pace) + 1e-9
    share = math.expm1(np.random.random() * 1.05 * math.log1p(span)) / span
    t = earliest + min(share, 1.0) * (latest - earliest)
    steering = _any_steering(stop) if stop.is_steered else Steering(0.0, 0.0, 0.0, 0.0)
    if is_return and stop.is_steered and np.random.random() < resonant_share:
        periods = np.floor((t - here.t) / (math.tau * pace) + 0.5)
        off = _OFF_RESONANCE * (2.0 * np.random.random() - 1.0) ** 3
        back = here.t + pace * (math.tau * periods + off)
        if periods and earliest <= back <= latest:
            steering = resonant_steering(stop, here, incoming, steering, back - here.t, rules.mu)
            if math.isnan(steering.fraction):
                return DrawnLeg(here, steering, 0, True)
            return DrawnLeg(visit_at(tracks, goal.track, back), steering, 1, True)
    there = visit_at(tracks, goal.track, t)
    slower = here if stop.radian_time > goal.radian_time else there
    faster = (1.0 + 0.35 * (np.random.random() - 0.5)) ** (5.0 if is_return else 3.0)
    orbit = here if np.random.random() < 0.5 else slower
    family = _any_family(stop, orbit, here, there, (t - here.t) * faster, rules)
    if not stop.is_stay and np.random.random() < (0.4 if is_return else 0.75):
        steps = _SECANT_STEPS if stop.mu and np.random.random() < 0.8 else 0
        there, wanted = matched_arrival(
            tracks, goal, here, there, family, norm(incoming), dates, steps, rules.mu
        )
        if not norm(wanted) > 0.0:
            family = 0
        elif stop.is_steered:
            steering = steering_toward(stop, here, incoming, wanted, steering.fraction)
    return DrawnLeg(there, steering, family, False)


@kernel
def varied_steering(stop: Stop, steering: Steering, size: float) -> Steering:
    if not stop.is_steered:
        return steering
    return Steering(
        _varied(steering.fraction, size),
        _varied(steering.turn, size * (0.5 if stop.mu else 0.15)),
        _varied(steering.tilt, 0.15 * size),
        _varied(steering.speed, 0.1 * size),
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
    """A steered leg takes the arc that follows its coast best, and `corrections` of its aim."""
    there, steering, family, is_resonant = drawn
    coast = coast_out(stop, here, incoming, steering, there.t, rules)
    if stop.is_steered and not is_family_kept:
        orbit = BodyState(coast.t, coast.r, coast.v)
        family = _any_family(stop, orbit, here, there, there.t - coast.t, rules)
    arc = lambert_arc(here, coast, there, family, rules.mu)
    if stop.is_steered and abs(family) > 1:
        twin = (abs(family) ^ 1) * (1 if family > 0 else -1)
        other = lambert_arc(here, coast, there, twin, rules.mu)
        if norm(subtract(other[0], coast.v)) < norm(subtract(arc[0], coast.v)):
            family, arc = twin, other
    if corrections and not math.isnan(arc[0][0]):
        steering = least_burn_steering(
            stop, here, incoming, steering, there, family, corrections, rules
        )
        coast = coast_out(stop, here, incoming, steering, there.t, rules)
        arc = lambert_arc(here, coast, there, family, rules.mu)
    return DrawnLeg(there, steering, family, is_resonant), coast, arc
