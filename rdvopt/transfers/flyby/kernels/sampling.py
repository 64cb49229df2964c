"""Legs drawn at random, afresh or near a known one, where cheap legs are likely."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.astro.arcs.rules import Rules
from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.vectors import Array, Vector, cross, dot, norm, subtract
from rdvopt.transfers.flyby.kernels.aiming import (
    dsm_toward,
    least_burn_dsm,
    matched_arrival,
    resonant_dsm,
)
from rdvopt.transfers.flyby.kernels.leg import (
    BodyState,
    DsmVariables,
    FirstCoast,
    Stop,
    coast_out,
    lambert_arc,
)
from rdvopt.transfers.flyby.kernels.sequence import body_state_at

_SECANT_STEPS = 5
#: In radians of the body's motion: how far from whole periods a resonant return may come back.
_OFF_RESONANCE = 0.7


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
