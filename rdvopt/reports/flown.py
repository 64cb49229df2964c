"""An answer as numbers: its arcs, the state at any time, and its burns and events as columns."""

import math
import numbers
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from rdvopt.astro.orbits.tracks import conic_track
from rdvopt.core.dates import Calendar, is_any_date, require_calendar
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Unit
from rdvopt.core.trajectory import (
    Array,
    Columns,
    Encounter,
    Impulse,
    Samples,
    Trajectory,
    components,
)
from rdvopt.dynamics.conics import Conic, coasted, orbital_period
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Orbit
from rdvopt.mission.engine import NEWTON
from rdvopt.mission.limits import Spacecraft
from rdvopt.mission.masses import mass_after
from rdvopt.mission.scenario import OrbitalScenario, flown_bodies
from rdvopt.mission.thrust_history import is_firing, rows_of, states_of
from rdvopt.transfers.firing import fired, on_craft
from rdvopt.transfers.two_burn.kernels.grid import grid_times

#: Slower than this fraction of a body's own speed, relative to it, the spacecraft stays with it.
_DOCKED = 1e-6
#: In km/s. A burn of no more only marks the start or the end of a leg, and tables leave it out.
NO_SIZE = 1e-9
#: The most radians between the samples that are added to a coast.
_COAST_STEP = 0.4


@dataclass(frozen=True)
class Segment:
    """A coast, a finite burn, or a stay with a body, from a state at its start."""

    start: float
    end: float
    r: Array
    v: Array
    #: The body that the spacecraft stays with, or None on a transfer.
    host: Orbit | None
    #: The vehicle at the start, where its mass matters.
    craft: Spacecraft | None = None
    #: Of a finite burn.
    direction: Array | None = None

    def states(self, mission: OrbitalScenario, times: Array) -> Array:
        if self.host is not None:
            return mission.states(self.host, times)
        times, mass = np.asarray(times, dtype=float), self.craft.mass if self.craft else None
        if self.craft and self.direction is not None:
            start, spans = np.append(self.r, self.v), np.c_[np.full(len(times), self.start), times]
            return fired(mission.forces, self.craft, start, spans, self.direction, mass)
        return on_craft(mission.forces, mass).coast(self.r, self.v, self.start)(times)

    def period(self, mu: float) -> float:
        """Infinite on an open orbit."""
        return orbital_period(self.r, self.v, mu)

    def times(self, mu: float, degrees: float) -> Array:
        """From start to end: a dozen at least, and closer together where the motion is fast."""
        track, duration = conic_track(self.r, self.v, self.start, mu), self.end - self.start
        shortest = max(1e-9 * duration, 4 * math.ulp(self.end))
        step = math.radians(degrees)
        return grid_times(track, float(self.start), float(self.end), step, shortest, duration / 12)


@dataclass(frozen=True)
class Timeline:
    segments: list[Segment]
    #: The velocity just before each burn.
    before_burns: list[Array]
    #: The body that the spacecraft is with after the last event, if any.
    last_host: Orbit | None = None

    def revolutions(self, mu: float) -> float:
        return sum((arc.end - arc.start) / arc.period(mu) for arc in self.segments)


def timeline(
    mission: OrbitalScenario, trajectory: Trajectory, vehicle: int | None = None
) -> Timeline:
    """The flight of one vehicle, from t = 0, or from its first target if it is launched there.

    At one instant the order is: a flyby, the burns that join a body that is met, then any others.
    """
    impulses = [burn for burn in trajectory.impulses if (burn.vehicle or 0) == (vehicle or 0)]
    encounters = [met for met in trajectory.encounters if (met.vehicle or 0) == (vehicle or 0)]
    events: list[Impulse | Encounter] = [*impulses, *encounters]
    bodies, host = flown_bodies(mission, trajectory, vehicle)
    ends = [burn.end for burn in impulses]
    # Before a later state of its own, the spacecraft may have been anywhere.
    begins = [0.0 if host.mean_elements else mission.earliest_burn(host)] if host else []
    times = sorted({*begins, *(event.t for event in events), *ends})
    if (host := host or (bodies.get(encounters[0].body) if encounters else None)) is None:
        return Timeline([], [])
    segments: list[Segment] = []
    before_burns, craft, firing = [], None, None
    crafts = iter(mission.crafts_at_burns(trajectory, vehicle) if mission.flown_craft else ())
    least_slip = 10 * (mission.forces.absolute_miss or (0.0, 0.0))[1]
    r, v = mission.state(host, times[0])
    for t, following in pairwise([*times, times[-1]]):
        met = [encounter for encounter in encounters if encounter.t == t]
        for encounter in met:
            if encounter.v_out is not None:
                v, host = np.asarray(encounter.v_out), None
        waiting = [body for e in met if (body := bodies.get(e.body)) is not None and body.is_placed]
        burns: list[Impulse | None] = [burn for burn in impulses if burn.t == t]
        if firing and t >= firing.end:  # the body that it joins is met before any next burn
            burns, craft, firing = [None, *burns], _after_burn(craft, firing), None
        for burn in burns or [None]:
            if burn:
                before_burns.append(v)
                # One flight's position with another's velocity is an error in the period.
                r = r if host is None and not mission.forces.is_keplerian else burn.r
                host, craft = None, next(crafts, None)
                if craft and craft.burn_thrust and burn.duration:
                    firing = burn
                    break
                v, craft = v + burn.dv, _after_burn(craft, burn)
            for body in list(waiting):
                state = mission.state(body, t)
                slip = max(_DOCKED * float(np.linalg.norm(state[1])), least_slip)
                if np.linalg.norm(v - state[1]) <= slip:
                    (r, v), host = state, body  # as in the check, the next leg starts from it
                    waiting.remove(body)
        if following > t:
            segments.append(Segment(t, following, r, v, host, craft, firing.dv if firing else None))
            state = segments[-1].states(mission, np.array([following]))[0]
            r, v = state[:3], state[3:]
    return Timeline(segments, before_burns, host)


def _after_burn(craft: Spacecraft | None, burn: Impulse) -> Spacecraft | None:
    return craft and craft.weighing(mass_after(craft.mass, burn.size, craft.exhaust_speed))


def smooth_stretches(samples: Samples) -> list[slice]:
    """The samples between one jump or flyby and the next."""
    cuts = [0, *(np.flatnonzero(np.diff(samples.t) == 0) + 1).tolist(), len(samples.t)]
    return [slice(first, last) for first, last in pairwise(cuts) if last - first > 1]


def require_flown(answer: Trajectory, wanted: str) -> None:
    if "prices" in answer.details:
        raise InputError(f"its legs are priced and not flown, so there is no {wanted} of it")


def timelines(mission: OrbitalScenario, answer: Trajectory) -> dict[int | None, Timeline]:
    """Of each vehicle that flies; outside a fleet, the one has the number None."""
    vehicles: list[int | None] = [*answer.vehicles] or [None]
    return {k: timeline(mission, answer, k) for k in vehicles}


def local_burns(mission: OrbitalScenario, answer: Trajectory) -> Array:
    """Each burn's radial, transverse and normal parts at its middle, on the orbit before it."""
    before = {k or 0: iter(line.before_burns) for k, line in timelines(mission, answer).items()}
    rows = np.empty((len(answer.impulses), 3))
    for row, burn in zip(rows, answer.impulses, strict=True):
        r, v = burn.r, next(before[burn.vehicle or 0])
        if burn.duration:
            r, v = coasted(
                np.append(r, v)[None], np.array([burn.duration / 2]), mission.mu
            ).reshape(2, 3)
        radial, normal = r / np.linalg.norm(r), np.cross(r, v)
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
    start = flown_bodies(mission, answer, vehicle)[1]
    _require_within(times, 0.0 if start else starts[0], np.inf if line.last_host else end)
    rows, which = np.empty((len(times), 6)), np.searchsorted(starts, times, "right") - 1
    joined = (times >= end) & (line.last_host is not None or not line.segments)
    if joined.any():
        rows[joined] = mission.states(line.last_host or mission.chaser, times[joined])
    for k in np.unique(np.maximum(which, 0)[~joined]):
        own = (np.maximum(which, 0) == k) & ~joined
        rows[own] = line.segments[k].states(mission, times[own])
    if start and (is_before := times < starts[0] - 1e-5).any():
        rows[is_before] = mission.states(start, times[is_before])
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


@lru_cache(maxsize=4)
def with_coasts_sampled(forces: Forces, samples: Samples) -> Samples:
    """With samples along each coast that has only its ends."""
    conics, spans = Conic.through(samples.r, samples.v, forces.mu), np.diff(samples.t)
    angles = spans * (np.sqrt(forces.mu * conics.p) / conics.periapsis**2)[:-1]
    is_long = spans > np.sqrt(np.linalg.norm(samples.r[:-1], axis=1) ** 3 / forces.mu)
    counts = np.where(is_long & ~is_firing(samples), np.ceil(angles / _COAST_STEP), 1).astype(int)
    rows = np.repeat(np.arange(len(samples.t)), np.append(counts, 1))
    dense, firsts = rows_of(samples, rows), np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 1]):
        own = np.flatnonzero(counts == count)
        times = samples.t[own, None] + spans[own, None] * np.arange(count) / count
        flown = forces.propagate(states_of(samples)[own, :6], times, mass=samples.mass[own]).states
        places = firsts[own, None] + np.arange(count)
        dense.t[places], dense.r[places], dense.v[places] = times, flown[..., :3], flown[..., 3:]
    return dense


def between_samples(forces: Forces, samples: Samples, times: Array) -> Array:
    """Flown from the sample before, at the exhaust speed that its step's loss of mass implies."""
    samples = with_coasts_sampled(forces, samples)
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
