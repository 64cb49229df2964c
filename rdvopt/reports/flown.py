"""An answer as numbers: the spacecraft's state at any time, and its burns and events as columns."""

import numbers
from typing import Any

import numpy as np

from rdvopt.core.calendar import Calendar, is_any_date, require_calendar
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Unit
from rdvopt.core.trajectory import Array, Columns, Samples, Trajectory, components
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.engine import NEWTON
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.reports.timeline import Timeline, timeline

#: In km/s. A burn of no more only marks the start or the end of a leg, and tables leave it out.
NO_SIZE = 1e-9


def require_flown(answer: Trajectory, wanted: str) -> None:
    if "prices" in answer.details:
        raise InputError(f"its legs are priced and not flown, so there is no {wanted} of it")


def timelines(mission: OrbitalScenario, answer: Trajectory) -> dict[int | None, Timeline]:
    """Of each vehicle that flies; outside a fleet, the one has the number None."""
    vehicles: list[int | None] = [*answer.vehicles] or [None]
    return {k: timeline(mission, answer, k) for k in vehicles}


def local_burns(mission: OrbitalScenario, answer: Trajectory) -> Array:
    """Each burn's radial, transverse and normal parts, on the orbit before it."""
    before = {k or 0: iter(line.before_burns) for k, line in timelines(mission, answer).items()}
    rows = np.empty((len(answer.impulses), 3))
    for row, burn in zip(rows, answer.impulses, strict=True):
        radial = burn.r / np.linalg.norm(burn.r)
        normal = np.cross(burn.r, next(before[burn.vehicle or 0]))
        normal = normal / (np.linalg.norm(normal) or 1.0)
        row[:] = np.array([radial, np.cross(normal, radial), normal]) @ burn.dv
    return rows


def burn_columns(mission: OrbitalScenario, answer: Trajectory) -> Columns:
    names = "dv_radial", "dv_transverse", "dv_normal"
    local = components(names, local_burns(mission, answer) if answer.impulses else [])
    columns = _after("dv_z", answer.burn_columns(), local)
    if len(used := answer.details.get("propellant", ())) == len(answer.impulses) > 0:
        columns["propellant"] = np.array(used)
    rows = np.flatnonzero(np.asarray(columns["dv"]) > NO_SIZE)
    return dated(mission, {name: np.asarray(column)[rows] for name, column in columns.items()})


def dated(mission: OrbitalScenario, columns: Columns) -> Columns:
    calendar = Calendar.of(mission.epoch)
    return _after("t", columns, {"date": calendar.dates(columns["t"])}) if calendar else columns


def _after(name: str, columns: Columns, more: Columns) -> Columns:
    items, place = list(columns.items()), list(columns).index(name) + 1
    return dict(items[:place]) | more | dict(items[place:])


def flown_states(
    mission: OrbitalScenario, answer: Trajectory, given: Any, vehicle: int | None
) -> Array:
    """Rows (r, v). After its last encounter a spacecraft stays with a body that it joined."""
    require_flown(answer, "history")
    times, vehicle = _seconds(mission, given), chosen_vehicle(answer, vehicle)
    samples = answer.of_vehicle(vehicle).samples
    if samples:
        _require_within(times, samples.t[0], samples.t[-1])
        return between_samples(mission.forces, samples, times)
    line, end = timeline(mission, answer, vehicle), answer.of_vehicle(vehicle).duration
    starts = np.array([arc.start for arc in line.segments] or [end])
    _require_within(times, starts[0], np.inf if line.last_host else end)
    rows, which = np.empty((len(times), 6)), np.searchsorted(starts, times, "right") - 1
    joined = (times >= end) & (line.last_host is not None or not line.segments)
    if joined.any():
        rows[joined] = mission.states(line.last_host or mission.chaser, times[joined])
    for k in np.unique(np.maximum(which, 0)[~joined]):
        own = (np.maximum(which, 0) == k) & ~joined
        rows[own] = line.segments[k].states(mission, times[own])
    return rows


def chosen_vehicle(answer: Trajectory, vehicle: Any) -> int | None:
    flying = answer.vehicles
    if vehicle is None and len(flying) <= 1:
        return answer.sole_vehicle
    if not (isinstance(vehicle, numbers.Integral) and vehicle in (flying or [0])):
        asked = "say which vehicle" if vehicle is None else f"vehicle {vehicle!r} does not fly"
        raise InputError(f"{asked}; those that fly are {', '.join(map(str, flying or [0]))}")
    return int(vehicle) if flying else None


def _seconds(mission: OrbitalScenario, given: Any) -> Array:
    is_one = isinstance(given, str) or not np.iterable(given)
    if not hasattr(given, "unit") and np.asarray(given).dtype.kind in "fiu":
        times = np.asarray(given, dtype=float).ravel()
    else:
        times = np.array([_one_time(mission, time) for time in ([given] if is_one else given)])
    if not np.isfinite(times).all():
        raise InputError("times must be finite")
    return times


def _one_time(mission: OrbitalScenario, time: Any) -> float:
    if is_any_date(time):
        return require_calendar(Calendar.of(mission.epoch)).seconds(time)
    with mission.as_context():
        return float(time) if isinstance(time, numbers.Real) else Unit("s").read(time)


def _require_within(times: Array, first: float, last: float) -> None:
    slack = 1e-12 * np.abs(times) + 1e-5  # a date holds no more than microseconds
    if (outside := (times < first - slack) | (times > last + slack)).any():
        span = f"from {first:.9g}" + (f" to {last:.9g}" if last < np.inf else " on")
        raise InputError(f"t = {times[outside][0]:.9g} is outside the flight, which runs {span}")


def between_samples(forces: Forces, samples: Samples, times: Array) -> Array:
    """Flown from the sample before, at the exhaust speed that its step's loss of mass implies."""
    k = np.clip(np.searchsorted(samples.t, times, "right") - 1, 0, len(samples.t) - 1)
    step = np.column_stack([k, np.minimum(k + 1, len(samples.t) - 1)])
    span, thrusts = np.diff(samples.t[step])[:, 0], NEWTON * samples.thrust[step]
    impulse, used = (
        span * np.linalg.norm(thrusts, axis=2).mean(axis=1),
        -np.diff(samples.mass[step])[:, 0],
    )
    speeds = np.divide(impulse, used, out=np.full(len(k), np.inf), where=impulse * used > 0)
    share = np.clip((times - samples.t[k]) / np.maximum(span, 1e-300), 0.0, 1.0)[:, None]
    thrusts[:, 1] = thrusts[:, 0] + share * (thrusts[:, 1] - thrusts[:, 0])
    starts, spans = np.hstack([samples.r[k], samples.v[k]]), np.column_stack([samples.t[k], times])
    flown = forces.propagate(
        starts, spans, None, thrusts, mass=samples.mass[k], exhaust_speed=speeds
    )
    return flown.states[:, 1]
