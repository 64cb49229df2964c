"""The check: each leg's reported thrust, flown in one piece from the start of that leg."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Array, Samples, Trajectory
from rdvopt.dynamics.forces import MISS_TOLERANCE
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import State, body_state, miss_checks
from rdvopt.mission.flybys import flyby_checks
from rdvopt.mission.limits import window_checks
from rdvopt.mission.masses import mass_before
from rdvopt.mission.scenario import flown_bodies
from rdvopt.mission.thrust_check import reflown, sample_checks
from rdvopt.mission.thrust_history import change_at, rows_of
from rdvopt.models.low_thrust.scenario import LowThrustScenario

#: Of the switching function's greatest size. A mesh places a switch only so well.
_CLEAR_SIGN = 0.05


def checks(model: LowThrustScenario, trajectory: Trajectory) -> Iterator[Check]:
    samples = trajectory.samples
    is_sound = samples is not None and len(samples.t) > 1 and (np.diff(samples.t) >= 0).all()
    if samples is None or not (is_sound and _keeps_dates(model, samples)):
        yield holds("samples run from the launch to the arrival", False)
        return
    with np.errstate(all="ignore"):  # a damaged file's numbers may overflow
        yield from model.check_with_ends(trajectory, partial(_between_ends, model, samples))
        if (switching := trajectory.details.get("switching_function")) is not None:
            agrees = switches_the_engine(model, samples, switching)
            yield holds("the engine fires where the switching function is negative", agrees)


def switches_the_engine(model: LowThrustScenario, samples: Samples, switching: Any) -> bool:
    """Wherever its sign is clear. Its size comes from the solver's costates, which are not kept."""
    values, thrust = np.array(switching, dtype=float), np.linalg.norm(samples.thrust, axis=1)
    if values.shape != thrust.shape or not np.isfinite(values).all():
        return False
    clear, half = _CLEAR_SIGN * np.abs(values).max(), model.spacecraft.mean_thrust / 2
    return bool(thrust[values < -clear].all() and (thrust[values > clear] <= half).all())


def _between_ends(
    model: LowThrustScenario, samples: Samples, trajectory: Trajectory
) -> Iterator[Check]:
    """Of an answer whose impulses are its excess velocities, at each end that has a burn."""
    met, ends = trajectory.encounters, zip(model.priced_ends, samples.t[[0, -1]], strict=True)
    is_placed = [change.t for change in trajectory.impulses] == [t for end, t in ends if end]
    yield holds(f"there are no impulses{' but at the ends' * any(model.priced_ends)}", is_placed)
    times = [float(samples.t[0]), *(encounter.t for encounter in met)]
    in_order = (
        len(met) == len(model.flybys) + 1
        and (met[-1].body, met[-1].t) == (model.target.label("target"), samples.t[-1])
        and (np.diff(times) > 0).all()
        and all(np.count_nonzero(samples.t == t) > 1 for t in times[1:-1])
    )
    yield holds("each flyby has two samples, and the target comes last", in_order)
    if in_order:
        if (most := model.limits.max_leg_time) is not None:
            yield Check("max_leg_time", times[-1] - times[0], most, "s")
        yield from _revolution_checks(model, samples)
        is_placed = all(body.is_placed for body in _ends(model, trajectory))
        if not (model.forces.is_keplerian or is_placed):
            yield holds("an orbit with no anomaly is given one", False)
        yield from _launch(model, trajectory, samples)
        yield from _flight(model, trajectory, samples, times)


def revolutions(samples: Samples) -> float:
    """The angle that the flight sweeps about the centre, in turns."""
    outward = samples.r / np.linalg.norm(samples.r, axis=1, keepdims=True)
    return float(np.arcsin(np.linalg.norm(np.diff(outward, axis=0), axis=1) / 2).sum() / np.pi)


def _revolution_checks(model: LowThrustScenario, samples: Samples) -> Iterator[Check]:
    """A flight that ends on a whole turn, to within its miss, has either count."""
    limits, turns = model.limits, revolutions(samples)
    fewest, most = np.floor([turns - MISS_TOLERANCE, turns + MISS_TOLERANCE]).tolist()
    if limits.max_revolutions is not None:
        yield Check("max_revolutions", max(fewest, 0.0), limits.max_revolutions)
    if limits.revolutions is not None:
        yield Check("revolutions at most", max(fewest, 0.0), limits.revolutions)
        yield Check("revolutions at least", most, limits.revolutions, at_least=True)


def _keeps_dates(model: LowThrustScenario, samples: Samples) -> bool:
    """Only then can the bodies be asked where they are."""
    fixed = zip(samples.t[[0, -1]], (model.problem.departures, model.problem.arrivals), strict=True)
    exact = all(t == first for t, (first, last) in fixed if first == last)
    return exact and samples.t[0] >= 0 and samples.t[-1] <= model.horizon


def _launch(model: LowThrustScenario, trajectory: Trajectory, samples: Samples) -> Iterator[Check]:
    r, v = _place(model, _ends(model, trajectory)[0], samples.t[0], samples.r[0])
    allowed = MISS_TOLERANCE * math.hypot(*r)
    yield Check("error in the first position", math.dist(samples.r[0], r), allowed, "km")
    launch, craft = model.problem.origin, model.spacecraft
    speed, slack = math.dist(samples.v[0], v), MISS_TOLERANCE * math.hypot(*v)
    mass, error = float(samples.mass[0]), 1e-9
    if launch.periapsis:
        excess = change_at(trajectory.impulses, samples.t[0])
        yield Check(
            "error in the first velocity", math.dist(samples.v[0], v + excess), slack, "km/s"
        )
        mass = mass_before(mass, launch.burn(math.hypot(*excess)), craft.impulse_exhaust_speed)
        error += slack / craft.impulse_exhaust_speed
    else:
        yield Check("launch_v_infinity", speed, launch.free + slack, "km/s")
    if model.launcher:
        lifted = model.launch_mass(max(speed - slack, 0.0))
        yield Check("mass at launch", mass, lifted * (1 + error), "kg")
    else:
        yield Check("error in the initial mass", abs(mass - craft.mass), error * craft.mass, "kg")


def _flight(
    model: LowThrustScenario, trajectory: Trajectory, samples: Samples, times: list[float]
) -> Iterator[Check]:
    if not (yield from sample_checks(model, samples)):
        return
    # Of the samples at a flyby, the two between which the velocity jumps part the legs.
    cuts = [0, *(_after_flyby(samples, t) for t in times[1:-1]), len(samples.t)]
    legs = [rows_of(samples, slice(*rows)) for rows in pairwise(cuts)]
    flown = []
    for leg in legs:
        flown.append((yield from reflown(model, leg)))
    if not all(np.isfinite(leg.v[-1]).all() for leg in flown):
        return
    for flyby, met, before, after in zip(
        model.flybys, trajectory.encounters, flown, legs[1:], strict=False
    ):
        r, v = model.state(flyby.place, met.t)
        miss = max(math.dist(before.r[-1], r), math.dist(after.r[0], r))
        yield Check("position miss at a flyby", miss, MISS_TOLERANCE * math.hypot(*r), "km")
        yield holds("each flyby is of its planet", met.body == flyby.planet)
        yield from flyby_checks(model, flyby.stop(model), met, before.v[-1])
        if flyby.window:
            yield from window_checks("flyby", met.t, flyby.window)
        error = abs(after.mass[0] - before.mass[-1])
        yield Check(
            "error in the mass after a flyby", error, MISS_TOLERANCE * samples.mass[0], "kg"
        )
        if met.v_out is not None:
            error, allowed = math.dist(after.v[0], met.v_out), MISS_TOLERANCE * math.hypot(*v)
            yield Check("error in the velocity after a flyby", error, allowed, "km/s")
    end = flown[-1].r[-1], flown[-1].v[-1]
    r, v = _place(model, _ends(model, trajectory)[1], times[-1], end[0])
    arrival = model.problem.destination
    v = v - change_at(trajectory.impulses, times[-1])
    yield from miss_checks(model, end, (r, v), velocity=not arrival.free)
    if arrival.free:
        allowed = arrival.free + MISS_TOLERANCE * math.hypot(*v)
        yield Check("max_v_infinity", math.dist(end[1], v), allowed, "km/s")


def _after_flyby(samples: Samples, t: float) -> int:
    rows = np.flatnonzero(samples.t == t)
    return int(rows[1 + np.linalg.norm(np.diff(samples.v[rows], axis=0), axis=1).argmax()])


def _ends(model: LowThrustScenario, trajectory: Trajectory) -> tuple[Orbit, Orbit]:
    """The chaser and the target, each in any phase that the answer gives it."""
    bodies, start = flown_bodies(model, trajectory)
    return start or model.chaser, bodies[model.target.label("target")]


def _place(model: LowThrustScenario, body: Orbit, t: float, near: Array) -> State:
    """Where a body is; or, if it has no place, the point of its orbit toward `near`."""
    if body.is_placed:
        return body_state(model, body, t)
    r, v = body.state_at_epoch(model.mu)
    momentum = np.cross(r, v)
    square = momentum @ momentum
    eccentricity = np.cross(v, momentum) / model.mu - r / np.linalg.norm(r)
    outward = near - (near @ momentum) / square * momentum
    outward /= np.linalg.norm(outward)
    radius = square / model.mu / (1 + eccentricity @ outward)
    return radius * outward, model.mu / square * np.cross(momentum, eccentricity + outward)
