"""The check of a powered leg: its thrust, flown in one piece by the checking integrator."""

from collections.abc import Generator, Iterator

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Samples
from rdvopt.core.units import DAY
from rdvopt.mission.check import MISS_TOLERANCE
from rdvopt.mission.engine import PoweredSpacecraft
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.transfers.low_thrust.history import ThrustPropagator, states_of


def sample_checks(
    scenario: OrbitalScenario, craft: PoweredSpacecraft, leg: Samples
) -> Generator[Check, None, bool]:
    """Of the samples as they stand. Returns whether they are fit to be flown."""
    radii, durations = np.linalg.norm(leg.r, axis=1), np.diff(leg.t)
    thrusts = np.linalg.norm(leg.thrust, axis=1)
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
    scenario: OrbitalScenario, leg: Samples, exhaust_speed: float
) -> Generator[Check, None, Samples]:
    """Fly from the first sample, hold the others to that flight, and return it."""
    flown = ThrustPropagator(scenario.mu, exhaust_speed).fly(states_of(leg)[0], leg.t, leg.thrust)
    radii = np.linalg.norm(flown.r, axis=1)
    speeds = np.maximum(np.linalg.norm(flown.v, axis=1), np.sqrt(scenario.mu / radii))
    errors = {
        "position, over the radius": np.linalg.norm(leg.r - flown.r, axis=1) / radii,
        "velocity, over the speed": np.linalg.norm(leg.v - flown.v, axis=1) / speeds,
        "mass, over the first": np.abs(leg.mass - flown.mass) / leg.mass[0],
    }
    for name, error in errors.items():
        yield Check(f"error in a sample's {name}", float(error.max()), MISS_TOLERANCE)
    yield from surface_checks(scenario, flown)
    return flown


def surface_checks(scenario: OrbitalScenario, flown: Samples) -> Iterator[Check]:
    if not scenario.center.radius:
        return
    falling = np.sum(flown.r * flown.v, axis=1) < 0
    r, v = (part[:-1][falling[:-1] & ~falling[1:]] for part in (flown.r, flown.v))
    momentum = np.cross(r, v)
    eccentricity = np.cross(v, momentum) / scenario.mu - r / np.linalg.norm(r, axis=1)[:, None]
    dips = np.sum(momentum**2, axis=1) / scenario.mu / (1 + np.linalg.norm(eccentricity, axis=1))
    lowest = float(np.append(np.linalg.norm(flown.r, axis=1), dips).min())
    yield Check("lowest radius", lowest, scenario.center.radius, "km", at_least=True)
