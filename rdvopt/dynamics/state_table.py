"""Tables of states: how one is made of a function, and the motion of a body that follows some."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rdvopt.core.errors import InputError, warn
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.center import Center, written_time
from rdvopt.dynamics.conics import coasted
from rdvopt.dynamics.interpolation import Interpolant

MAX_STATES = 200_000
#: Of the distance and of the greatest speed: a thousandth of what the check allows a miss to be.
_TOLERANCE = 1e-10
#: A function that rounds its times to Julian dates is nearly this noisy in low orbit.
_NOISE = 1e-7
#: How far a table may be off where an answer uses it, in parts of the distance and of the speed.
_COARSE, _COARSE_SPEED = 1e-6, 1e-4
#: In s. Dates that are printed to the millisecond leave this much of the motion open anyway.
_ROUNDING = 2e-3


def _listed(given: Any) -> Any:
    return given.tolist() if isinstance(given, np.ndarray) else given


class StateTable(Record):
    """States along one smooth stretch of a body's motion, in the scenario's frame."""

    #: Rising, in s since the body's `epoch`.
    times: Annotated[tuple[float, ...], BeforeValidator(_listed)]
    #: A row (x, y, z, vx, vy, vz) for each time, in km and km/s.
    states: Annotated[tuple[tuple[float, ...], ...], BeforeValidator(_listed)]
    #: "hermite" takes the velocity as the rate of the position, and follows their departure from a
    #: conic, so that long steps cost little. "lagrange" follows each component by itself.
    interpolation: Literal["hermite", "lagrange"] = "hermite"
    #: The first and last time at which it may be used, if rows beyond them only pad it.
    usable: tuple[float, float] | None = None
    #: Whether the conics through its first and last rows take over outside it.
    continued: bool | None = None

    def __hash__(self) -> int:
        return hash((len(self.times), self.times[-1], self.states[0], self.states[-1]))

    @property
    def span(self) -> tuple[float, float]:
        return self.usable or (self.times[0], self.times[-1])

    @property
    def reach(self) -> tuple[float, float]:
        """The span and a thousandth of a step: a day's step then forgives UTC against TDB."""
        (first, last), t = self.span, self.times
        return first - 1e-3 * max(t[1] - t[0], 2.0), last + 1e-3 * max(t[-1] - t[-2], 2.0)

    def at(self, times: Array, mu: float) -> Array:
        """Rows (r, v) at times since the body's epoch."""
        rows = self.interpolant(mu)(times)
        if self.continued:
            for end, beyond in ((0, times < self.times[0]), (-1, times > self.times[-1])):
                ends = np.tile(self.states[end], (beyond.sum(), 1))
                rows[beyond] = coasted(ends, times[beyond] - self.times[end], mu)
        return rows

    def interpolant(self, mu: float) -> Interpolant:
        if mu not in self._interpolants:
            times, states = np.array(self.times), np.array(self.states)
            self._interpolants[mu] = Interpolant(times, states, mu, self.interpolation == "hermite")
        return self._interpolants[mu]

    @cached_property
    def _interpolants(self) -> dict[float, Interpolant]:
        return {}

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if not 2 <= len(self.times) <= MAX_STATES:
            raise InputError(
                f"a table has from 2 to {MAX_STATES:,} states, not {len(self.times):,}"
            )
        if len(self.states) != len(self.times) or set(map(len, self.states)) != {6}:
            raise InputError("states needs a row (x, y, z, vx, vy, vz) for each of the times")
        times, states = np.array(self.times), np.array(self.states)
        if not np.all(np.diff(times) > 1e-9):
            raise InputError(
                f"times must rise, and number {np.argmin(np.diff(times)) + 2} does not"
            )
        radii = np.abs(states[:, :3]).max(axis=1)
        if radii.min() < 1e-20 or max(np.abs(states).max(), np.abs(times).max()) > 1e20:
            raise InputError("a state is at the centre, or a number is too large")
        if not times[0] <= self.span[0] < self.span[1] <= times[-1]:
            raise InputError("usable is [first, last], within the times")
        return self


def sampled(function: Callable[[Array], Any], start: float, end: float) -> StateTable:
    """A table of a function, whose steps are halved until it is followed, or its noise is."""
    times, before = np.linspace(start, end, 33), np.inf
    states = _rows_of(function, times)
    while True:
        # Off the middle, so that no period of the motion can hide between the probes.
        steps = np.diff(times)
        probes = times[:-1] + 0.4472 * steps
        table = StateTable(times=times, states=states, interpolation="lagrange")
        truth = _rows_of(function, probes)
        radii, speeds = np.linalg.norm(truth.reshape(-1, 2, 3), axis=2).T
        speed = speeds.max() + radii.min() / (end - start)
        misses = np.linalg.norm((table.at(probes, 1.0) - truth).reshape(-1, 2, 3), axis=2)
        errors = np.maximum(misses[:, 0] / radii, misses[:, 1] / speed)
        if errors.max() < _TOLERANCE or before / 4 < errors.max() < _NOISE:
            _require_rate(table, probes, 1e-3 * steps, speed)
            return table
        coarse, before = errors >= _TOLERANCE, errors.max()
        shortest = 1e-9 * max(end - start, 10)
        if len(times) + coarse.sum() > MAX_STATES or steps[coarse].min() < shortest:
            raise InputError(
                f"{MAX_STATES:,} states do not follow the function near t = "
                f"{probes[np.argmax(errors)]:g}: it must be smooth; or shorten the span"
            )
        middles, places = (times[:-1] + 0.5 * steps)[coarse], np.flatnonzero(coarse) + 1
        states = np.insert(states, places, _rows_of(function, middles), axis=0)
        times = np.insert(times, places, middles)


def _require_rate(table: StateTable, times: Array, steps: Array, speed: float) -> None:
    early, late = table.at(times - steps, 1.0), table.at(times + steps, 1.0)
    rates = (late - early)[:, :3] / (2 * steps[:, None])
    if np.median(np.linalg.norm(rates - (late + early)[:, 3:] / 2, axis=1)) > 0.01 * speed:
        raise InputError(
            "the function's velocity is not the rate of its position; give km and km/s, against "
            "times in s"
        )


def _rows_of(function: Callable[[Array], Any], times: Array) -> Array:
    given = function(times.copy())
    try:
        rows = np.asarray(np.hstack(given) if isinstance(given, tuple) else given, dtype=float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.shape != (len(times), 6):
        raise InputError(
            "the function must take an array of n times, and return (r, v), each of shape (n, 3), "
            "or one array of shape (n, 6)"
        )
    if not (finite := np.isfinite(rows).all(axis=1)).all():
        raise InputError(f"the function's state is not finite at t = {times[np.argmin(finite)]:g}")
    return rows


@dataclass(frozen=True, eq=False)
class TableMotion:
    """A body's tables, one for each smooth stretch. It takes times since t = 0."""

    name: str
    tables: tuple[StateTable, ...]
    #: The time that the tables count from.
    start: float
    center: Center
    #: The date of t = 0.
    epoch: float | None

    def __call__(self, times: Array) -> Array:
        owners, states = self._owners(times), np.empty((len(times), 6))
        for number in np.unique(owners):
            rows = owners == number
            states[rows] = self.tables[number].at(times[rows] - self.start, self.center.mu)
        return states

    @property
    def row_times(self) -> Array:
        """Where the acceleration may jump."""
        spans = ((table.times, *table.span) for table in self.tables)
        rows = [t for own, first, last in spans for t in own if first <= t <= last]
        return self.start + np.array(rows)

    def require_span(self, name: str, horizon: float) -> None:
        """From t = 0 to the horizon, with no gap."""
        reached = -math.inf
        for first, last in sorted(table.reach for table in self.tables):
            if self.start + first <= max(reached, 0.0):
                reached = max(reached, self.start + last)
        if reached >= horizon:
            return
        if not any(table.continued for table in self.tables):
            resumed = [
                t for own in self.tables if reached < (t := self.start + own.span[0]) < horizon
            ]
            t = 0.0 if reached < 0 else (reached + min(resumed)) / 2 if resumed else horizon
            raise self._outside(t)
        warn(
            f"the table of {name} spans only {self._written(*self.tables[0].span)}; all its states "
            "lie on one conic, which is followed outside that span"
        )

    def too_coarse(self, name: str, t: float) -> str | None:
        """Why the table does not say well enough where the body is at a time, if it does not."""
        center, table = self.center, self.tables[self._owners(np.array([t]))[0]]
        error, (first, last) = table.interpolant(center.mu).error_at(t - self.start)
        radius, speed = np.linalg.norm(self(np.array([t])).reshape(2, 3), axis=1)
        speed = max(speed, np.sqrt(center.mu / radius))
        allowed = max(_COARSE * radius, 0.0 if center.is_canonical else _ROUNDING * speed)
        # An error that comes and goes within a step changes at about four times its size a step.
        if table.continued or error <= min(allowed, _COARSE_SPEED * speed * (last - first) / 4):
            return None
        size = f"{float(f'{error:.2g}'):.10g}" + ("" if center.is_canonical else " km")
        return (
            f"the table of {name} is too coarse from {self._written(first, last)}: the answer "
            f"needs it at {written_time(t, center, self.epoch)}, where it may be off by {size}; "
            "get a table with shorter steps or more digits there, or keep the dates out of that "
            "stretch"
        )

    def _owners(self, times: Array) -> Array:
        """Which table holds at each time. Where two stretches meet, the later one does."""
        owners, elapsed = np.full(len(times), -1), times - self.start
        for spans in ([own.reach for own in self.tables], [own.span for own in self.tables]):
            for number, (first, last) in enumerate(spans):
                is_continued = bool(self.tables[number].continued)
                owners[(first <= elapsed) & (elapsed <= last) | is_continued] = number
        if (owners < 0).any():
            raise self._outside(times[np.argmin(owners)])
        return owners

    def _outside(self, t: float) -> InputError:
        spans = " and ".join(self._written(*table.span) for table in self.tables[:4])
        return InputError(
            f"{written_time(t, self.center, self.epoch)} is outside the span of the table of "
            f"{self.name}, {spans}; keep the epoch and the horizon within it, or get a longer "
            'table (beside a `file`, motion = "integrated" takes its nearest state as an orbit)'
        )

    def _written(self, *span: float) -> str:
        return " to ".join(written_time(self.start + t, self.center, self.epoch) for t in span)
