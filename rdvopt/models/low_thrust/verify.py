"""The check: the reported thrust, flown interval by interval by the checking integrator."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rdvopt.astro.integrate import integrate
from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Array, Samples, Trajectory
from rdvopt.core.units import DAY
from rdvopt.mission.flight import MISS_TOLERANCE, Coast, body_state, miss_checks

if TYPE_CHECKING:
    from rdvopt.models.low_thrust.model import LowThrust

#: The intervals' errors may sum to this fraction of the radius, or of the first circular speed.
DRIFT = 1e-4
_MOST_DRIFT = 0.005  # km/s
_NEWTON = 1e-3  # kg km/s2


def allowed_drift(model: "LowThrust") -> float:
    """The most that the errors in velocity may sum to."""
    radius = math.hypot(*model.state(model.chaser, 0.0)[0])
    return min(DRIFT * math.sqrt(model.mu / radius), _MOST_DRIFT)


def flown(model: "LowThrust", state: Array, duration: float, thrusts: Array) -> tuple[Array, float]:
    """Where (r, v, mass) gets to as thrust goes from one vector to another, and the angle swept."""
    engine, end = np.empty(7), np.array(state)
    engine[:3], engine[3:6] = _NEWTON * thrusts[0], _NEWTON / duration * (thrusts[1] - thrusts[0])
    engine[6] = 1.0 / model.spacecraft.exhaust_speed
    return end, integrate(end, duration, model.mu, engine)


def flyby_rows(samples: Samples, t: float) -> tuple[int, int]:
    """The samples just before and after a flyby."""
    return int(np.searchsorted(samples.t, t)), int(np.searchsorted(samples.t, t, "right")) - 1


def checks(model: "LowThrust", trajectory: Trajectory) -> Iterator[Check]:
    samples, met = trajectory.samples, trajectory.encounters
    yield holds("there are no impulses", not trajectory.impulses)
    whole = samples is not None and len(samples.t) > 1 and (np.diff(samples.t) >= 0).all()
    if samples is None or not (whole and samples.t[0] == 0 and samples.t[-1] == model.horizon):
        yield holds("samples run from t = 0 to the horizon", False)
        return
    gap = Check("time between samples", float(np.diff(samples.t).max()), DAY, "s")
    times = [0.0, *(encounter.t for encounter in met)]
    in_order = (
        len(met) == len(model.flybys) + 1
        and (met[-1].body, met[-1].t) == (model.target.label("target"), model.horizon)
        and (np.diff(times) > 0).all()
        and all(np.count_nonzero(samples.t == t) > 1 for t in times[1:-1])
    )
    yield gap
    yield holds("each flyby has two samples, and the target comes last", in_order)
    if in_order and gap.passed:
        with np.errstate(all="ignore"):  # a damaged file's numbers may overflow
            yield from _ends(model, trajectory, samples)
            yield from _flybys(model, trajectory, samples)
            yield from _flight(model, samples, times[1:-1])


def _ends(model: "LowThrust", trajectory: Trajectory, samples: Samples) -> Iterator[Check]:
    r, v = body_state(model, model.chaser, 0.0)
    yield from miss_checks(model, (samples.r[0], v), (r, v), velocity=False)
    allowed = model.launch_v_infinity + MISS_TOLERANCE * math.hypot(*v)
    yield Check("launch_v_infinity", math.dist(samples.v[0], v), allowed, "km/s")
    goal = body_state(model, model.target, model.horizon)
    yield from miss_checks(model, (samples.r[-1], samples.v[-1]), goal)
    mass, stated = model.spacecraft.mass, trajectory.details.get("final_mass")
    yield Check("error in the initial mass", abs(samples.mass[0] - mass), 1e-9 * mass, "kg")
    error = abs(stated - samples.mass[-1]) if isinstance(stated, float) else math.inf
    yield Check("error in the final mass", error, 1e-9 * mass, "kg")


def _flybys(model: "LowThrust", trajectory: Trajectory, samples: Samples) -> Iterator[Check]:
    for flyby, met in zip(model.flybys, trajectory.encounters, strict=False):
        before, after = flyby_rows(samples, met.t)
        r, v = model.state(flyby.body, met.t)
        miss = float(np.linalg.norm(samples.r[before : after + 1] - r, axis=1).max())
        yield Check("position miss at a flyby", miss, MISS_TOLERANCE * math.hypot(*r), "km")
        yield from flyby.checks(model, met, samples.v[before])
        if met.v_out is not None:
            error = math.dist(samples.v[after], met.v_out)
            allowed = MISS_TOLERANCE * math.hypot(*v)
            yield Check("error in the velocity after a flyby", error, allowed, "km/s")


def _flight(model: "LowThrust", samples: Samples, flyby_times: list[float]) -> Iterator[Check]:
    craft = model.spacecraft
    thrust = float(np.linalg.norm(samples.thrust, axis=1).max())
    yield Check("thrust", thrust, craft.thrust, "N")
    states = np.column_stack([samples.r, samples.v, samples.mass])
    radii, durations = np.linalg.norm(samples.r, axis=1), np.diff(samples.t)
    # Bounds the integrator's work, whatever a file holds.
    followed = durations <= np.sqrt(radii[:-1] ** 3 / model.mu)
    sound = (samples.mass > 0).all() and followed.all()
    yield holds("mass is positive, and samples are under a radian of orbit apart", sound)
    if not sound:
        return
    reached, lowest = states[:-1].copy(), float(radii.min())
    falling = np.sum(samples.r * samples.v, axis=1) < 0
    for k in np.flatnonzero(durations):
        reached[k], swept = flown(model, states[k], durations[k], samples.thrust[k : k + 2])
        if not math.isfinite(swept):
            break
        if falling[k] and not falling[k + 1]:
            start, end = (samples.r[k], samples.v[k]), (reached[k, :3], reached[k, 3:6])
            lowest = min(
                lowest, Coast(0.0, durations[k], start, end, swept, model.mu).lowest_radius
            )
    errors = reached - states[1:]
    errors[(durations == 0) & np.isin(samples.t[1:], flyby_times), 3:6] = 0.0
    speed = allowed_drift(model)
    position = float(np.sum(np.linalg.norm(errors[:, :3], axis=1) / radii[1:]))
    velocity = float(np.linalg.norm(errors[:, 3:6], axis=1).sum())
    mass = float(np.abs(errors[:, 6]).sum())
    yield Check("summed errors in position, over the radius", position, DRIFT)
    yield Check("summed errors in velocity", velocity, speed, "km/s")
    yield Check("summed errors in mass", mass, craft.mass * speed / craft.exhaust_speed, "kg")
    if model.center.radius:
        yield Check("lowest radius", lowest, model.center.radius, "km", at_least=True)
