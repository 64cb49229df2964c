"""A body's own ephemeris: a table of states, and the motion between its rows."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.interpolation import Steps, coasted, fitted_steps, newton_form, telling_rows

MAX_STATES = 200_000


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
        known, states, steps = self._fitted(mu)
        step = _step_of(known, times)
        elapsed = times - known[step]
        rows = np.hstack(newton_form(steps.nodes[step], steps.coefficients[step], elapsed))[:, :6]
        conic = steps.on_conic[step]
        rows[conic] += coasted(states[step[conic]], elapsed[conic], mu)
        if self.continued:
            for end, beyond in ((0, times < known[0]), (-1, times > known[-1])):
                ends = np.tile(states[end], (beyond.sum(), 1))
                rows[beyond] = coasted(ends, times[beyond] - known[end], mu)
        return rows

    def error_at(self, t: float, mu: float) -> tuple[float, tuple[float, float]]:
        """How far the position may be off at a time, in km, and the times of the rows around it."""
        known, _, steps = self._fitted(mu)
        first, last = known[(step := _step_of(known, t)) : step + 2].tolist()
        part = (t - first) / (last - first)
        share = 0.0 if self.continued else min(abs(4.0 * part * (1.0 - part)), 1.0)
        return share * float(steps.errors[step]), (first, last)

    def _fitted(self, mu: float) -> tuple[Array, Array, Steps]:
        if mu not in self._steps:
            rows = telling_rows(*self._arrays, mu)
            times, states = (array[rows] for array in self._arrays)
            is_hermite = self.interpolation == "hermite"
            self._steps[mu] = times, states, fitted_steps(times, states, mu, is_hermite)
        return self._steps[mu]

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.times), np.array(self.states)

    @cached_property
    def _steps(self) -> dict[float, tuple[Array, Array, Steps]]:
        return {}

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if not 2 <= len(self.times) <= MAX_STATES:
            raise InputError(
                f"a table has from 2 to {MAX_STATES:,} states, not {len(self.times):,}"
            )
        if len(self.states) != len(self.times) or set(map(len, self.states)) != {6}:
            raise InputError("states needs a row (x, y, z, vx, vy, vz) for each of the times")
        times, states = self._arrays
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


def _step_of(known: Array, times: Any) -> Any:
    return np.clip(np.searchsorted(known, times, side="right") - 1, 0, len(known) - 2)
