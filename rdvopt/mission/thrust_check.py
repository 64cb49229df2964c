"""The check of a powered leg: its thrust, flown in one piece by the checking integrator."""

from collections.abc import Generator, Iterator, Sequence

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Impulse, Samples
from rdvopt.core.units import DAY
from rdvopt.dynamics.conics import Conic
from rdvopt.dynamics.forces import MISS_TOLERANCE
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import body_state, miss_checks
from rdvopt.mission.engine import engine_of
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.mission.thrust_history import change_at, fly_thrust, states_of


def powered_leg_checks(
    scenario: OrbitalScenario,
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


def sample_checks(scenario: OrbitalScenario, leg: Samples) -> Generator[Check, None, bool]:
    """Of the samples as they stand. Returns whether they are fit to be flown."""
    radii, durations = np.linalg.norm(leg.r, axis=1), np.diff(leg.t)
    craft, thrusts = engine_of(scenario.spacecraft), np.linalg.norm(leg.thrust, axis=1)
    yield (gap := Check("time between samples", float(durations.max(initial=0.0)), DAY, "s"))
    yield Check("thrust", float(thrusts.max()), craft.mean_thrust, "N")
    if craft.full_thrust_within:
        share = float(np.max(thrusts / craft.available_thrust(radii)))
        yield Check("thrust over what the power gives, at the samples", share, 1.0)
    # This bounds the integrator's work, whatever a file holds.
    followed = (durations >= 0) & (durations <= np.sqrt(radii[:-1] ** 3 / scenario.mu))
    sound = bool((leg.mass > 0).all() and followed.all())
    yield holds("mass is positive, and samples are under a radian of orbit apart", sound)
    return sound and gap.passed


def reflown(
    scenario: OrbitalScenario, leg: Samples, exhaust_speed: float | None = None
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
    yield from _surface_checks(scenario, flown)
    return flown


def _surface_checks(scenario: OrbitalScenario, flown: Samples) -> Iterator[Check]:
    if not scenario.center.radius:
        return
    falling = np.sum(flown.r * flown.v, axis=1) < 0
    r, v = (part[:-1][falling[:-1] & ~falling[1:]] for part in (flown.r, flown.v))
    dips = Conic.through(r, v, scenario.mu).periapsis
    lowest = float(np.append(np.linalg.norm(flown.r, axis=1), dips).min())
    yield Check("lowest radius", lowest, scenario.center.radius, "km", at_least=True)
