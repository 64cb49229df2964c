"""The check of a powered leg: its thrust, flown in one piece by the checking integrator."""

import math
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Impulse, Samples
from rdvopt.core.units import DAY
from rdvopt.dynamics.conics import Conic
from rdvopt.dynamics.forces import MISS_TOLERANCE, Forces
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import body_state, miss_checks
from rdvopt.mission.engine import NEWTON, engine_of
from rdvopt.mission.thrust_history import change_at, fly_thrust, is_firing, states_of
from rdvopt.mission.transfer import TransferScenario

#: J2 moves an osculating periapsis by less than this factor of it.
_NEAR_LOWEST = 1.005


def powered_leg_checks(
    scenario: TransferScenario,
    bodies: tuple[Orbit, Orbit],
    dates: tuple[float, float],
    excesses: Sequence[Impulse],
    samples: Samples | None,
    exhaust_speed: float | None,
) -> Iterator[Check]:
    """From one body to another, with any excess velocities at the two dates."""
    yield holds("a powered leg has samples", samples is not None)
    with np.errstate(all="ignore"):  # a damaged file's numbers may overflow
        if samples is None or not (yield from sample_checks(scenario, samples)):
            return
        r, v = body_state(scenario, bodies[0], dates[0])
        start = r, v + change_at(excesses, dates[0])
        yield from miss_checks(scenario, (samples.r[0], samples.v[0]), start)
        flown = yield from reflown(scenario, samples, exhaust_speed)
        r, v = body_state(scenario, bodies[1], dates[1])
        goal = r, v - change_at(excesses, dates[1])
        yield from miss_checks(scenario, (flown.r[-1], flown.v[-1]), goal)
    if (most := scenario.limits.max_leg_time) is not None:
        scale = 1e-3 * abs(dates[1]) or None
        yield Check("max_leg_time", dates[1] - dates[0], most, "s", scale=scale)


def sample_checks(scenario: TransferScenario, leg: Samples) -> Generator[Check, None, bool]:
    """Of the samples as they stand. Returns whether they are fit to be flown."""
    radii, durations = np.linalg.norm(leg.r, axis=1), np.diff(leg.t)
    craft, thrusts = engine_of(scenario.spacecraft), np.linalg.norm(leg.thrust, axis=1)
    powered = durations * is_firing(leg)  # a coast needs only its two ends
    yield (gap := Check("time between samples", float(powered.max(initial=0.0)), DAY, "s"))
    yield Check("thrust", float(thrusts.max()), craft.mean_thrust, "N")
    if craft.full_thrust_within:
        share = float(np.max(thrusts / craft.available_thrust(radii)))
        yield Check("thrust over what the power gives, at the samples", share, 1.0)
    followed = (durations >= 0) & (powered <= np.sqrt(radii[:-1] ** 3 / scenario.mu))
    sound = bool((leg.mass > 0).all() and followed.all())
    yield holds("mass is positive, and samples are under a radian of orbit apart", sound)
    return sound and gap.passed


def reflown(
    scenario: TransferScenario, leg: Samples, exhaust_speed: float | None = None
) -> Generator[Check, None, Samples]:
    """Fly from the first sample, hold the others to that flight, and return it."""
    exhaust_speed = exhaust_speed or engine_of(scenario.spacecraft).exhaust_speed
    flown = fly_thrust(scenario.forces, exhaust_speed, states_of(leg)[0], leg.t, leg.thrust)
    radii = np.linalg.norm(flown.r, axis=1)
    speeds = np.maximum(np.linalg.norm(flown.v, axis=1), np.sqrt(scenario.mu / radii))
    errors = {
        "position, over the radius": np.linalg.norm(leg.r - flown.r, axis=1) / radii,
        "velocity, over the speed": np.linalg.norm(leg.v - flown.v, axis=1) / speeds,
        "mass, over the first": np.abs(leg.mass - flown.mass) / leg.mass[0],
    }
    for name, error in errors.items():
        yield Check(f"error in a sample's {name}", float(error.max()), MISS_TOLERANCE)
    yield from _floor_checks(scenario, flown, exhaust_speed)
    if scenario.shadow and np.isfinite(flown.r).all():
        depth = math.degrees(scenario.shadow.deepest_under_thrust(flown))
        yield Check("depth in the penumbra under thrust", depth, 0.0, "deg", scale=1.0)
    return flown


def _floor_checks(scenario: TransferScenario, flown: Samples, exhaust: float) -> Iterator[Check]:
    """The least distance from the centre; and, about a point mass, the least periapsis."""
    surface = scenario.center.radius
    if not (surface or scenario.limits.min_periapsis):
        return
    radii, forces = np.linalg.norm(flown.r, axis=1), scenario.forces
    periapses = Conic.through(flown.r, flown.v, scenario.mu).periapsis
    falling = np.sum(flown.r * flown.v, axis=1) < 0
    is_long = np.diff(flown.t) > np.sqrt(radii[:-1] ** 3 / scenario.mu)
    steps = np.flatnonzero((falling[:-1] & ~falling[1:]) | is_long)
    dips = periapses[steps]
    if not forces.is_keplerian:  # the lowest of them are flown once more, for their true depth
        dips = np.minimum(dips, periapses[steps + 1])
        steps = steps[dips < _NEAR_LOWEST * dips.min(initial=radii.min())]
        dips = np.array([_least_radius(forces, flown, k, exhaust) for k in steps])
    lowest = float(np.append(radii, dips).min())
    if surface:
        yield Check("lowest radius", lowest, surface, "km", at_least=True)
    if floor := scenario.limits.least_periapsis(surface):
        lowest = float(periapses.min()) if forces.is_keplerian else lowest
        yield Check("min_periapsis", lowest, floor, "km", at_least=True)


def _least_radius(forces: Forces, flown: Samples, k: int, exhaust: float) -> float:
    span, (first, last) = flown.t[k + 1] - flown.t[k], NEWTON * flown.thrust[k : k + 2]
    engine = np.concatenate([first, (last - first) / (span or 1.0), [1.0 / exhaust]])
    state = np.concatenate([flown.r[k], flown.v[k], flown.mass[k : k + 1]])
    return forces.advance(state, flown.t[k], span, engine)[1]
