"""A body's own ephemeris: a table of states, and the motion between its rows."""

from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array

MAX_STATES = 200_000
#: The values that shape each step: a polynomial of degree 7.
_CONDITIONS = 8


def _listed(given: Any) -> Any:
    return given.tolist() if isinstance(given, np.ndarray) else given


class _Steps(NamedTuple):
    """For each step, Newton's form of what its first row's conic leaves out."""

    nodes: Array
    coefficients: Array
    #: False where no conic helps, and the polynomial is the whole motion.
    on_conic: Any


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
        known, states = self._arrays
        if mu not in self._steps:
            is_hermite = self.interpolation == "hermite"
            self._steps[mu] = (
                _hermite(known, states, mu) if is_hermite else _lagrange(known, states)
            )
        steps = self._steps[mu]
        step = np.clip(np.searchsorted(known, times, side="right") - 1, 0, len(known) - 2)
        elapsed = times - known[step]
        value, rate = np.zeros((2, len(times), steps.coefficients.shape[2]))
        for k in reversed(range(steps.nodes.shape[1])):
            factor = (elapsed - steps.nodes[step, k])[:, None]
            value, rate = value * factor + steps.coefficients[step, k], rate * factor + value
        rows, conic = np.hstack([value, rate])[:, :6], steps.on_conic[step]
        rows[conic] += coasted(states[step[conic]], elapsed[conic], mu)
        if self.continued:
            for end, beyond in ((0, times < known[0]), (-1, times > known[-1])):
                ends = np.tile(states[end], (beyond.sum(), 1))
                rows[beyond] = coasted(ends, times[beyond] - known[end], mu)
        return rows

    def coarseness(self, mu: float) -> tuple[float, float]:
        """The error between rows, in km and as a part of the distance, judged from every other row.

        Twice the step costs about 2^8 times the error; 2^6 is allowed for.
        """
        times, states = self._arrays
        if len(times) < 3:
            return 0.0, 0.0
        sparse = StateTable.model_construct(
            times=times[::2], states=states[::2], interpolation=self.interpolation
        )
        inner = slice(1, len(times) - 1, 2)
        misses = np.linalg.norm((sparse.at(times[inner], mu) - states[inner])[:, :3], axis=1) / 64
        radii = np.linalg.norm(states[inner, :3], axis=1)
        return float(misses.max()), float(np.max(misses / radii))

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.times), np.array(self.states)

    @cached_property
    def _steps(self) -> dict[float, _Steps]:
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


def coasted(states: Array, elapsed: Array, mu: float) -> Array:
    """Each row after its own time on its own conic."""
    from rdvopt.astro.orbits.kepler import propagate_rows

    moved = np.empty((len(states), 6))
    propagate_rows(np.array(states, float), np.array(elapsed, float), mu, moved)
    return moved


def _hermite(times: Array, states: Array, mu: float) -> _Steps:
    rows, steps = _stencils(len(times), _CONDITIONS // 2), np.arange(len(times) - 1)
    count = rows.shape[1]
    offsets = times[rows] - times[steps, None]
    conics = coasted(np.repeat(states[steps], count, axis=0), offsets.ravel(), mu)
    departures = states[rows] - conics.reshape(-1, count, 6)
    line = states[steps, None, :3] + offsets[..., None] * states[steps, None, 3:]
    bends = np.abs(states[rows, :3] - line).max(axis=(1, 2))
    on_conic = np.abs(departures[..., :3]).max(axis=(1, 2)) < 0.5 * bends
    values = np.where(on_conic[:, None, None], departures, states[rows])
    nodes, differences = np.repeat(offsets, 2, axis=1), np.repeat(values[..., :3], 2, axis=1)
    differences[:, 2::2] = np.diff(values[..., :3], axis=1) / np.diff(offsets)[..., None]
    differences[:, 1::2] = values[..., 3:]
    return _Steps(nodes, _divided(differences, nodes, 2), on_conic)


def _lagrange(times: Array, states: Array) -> _Steps:
    rows = _stencils(len(times), _CONDITIONS)
    nodes = times[rows] - times[:-1, None]
    return _Steps(nodes, _divided(states[rows], nodes, 1), np.zeros(len(rows), bool))


def _stencils(total: int, wanted: int) -> Any:
    """For each step, the rows around it."""
    count = min(wanted, total)
    first = np.clip(np.arange(total - 1) - count // 2 + 1, 0, total - count)
    return first[:, None] + np.arange(count)


def _divided(differences: Array, nodes: Array, first_order: int) -> Array:
    """Newton's divided differences, from those of the order before `first_order`."""
    for order in range(first_order, nodes.shape[1]):
        widths = (nodes[:, order:] - nodes[:, :-order])[..., None]
        differences[:, order:] = np.diff(differences[:, order - 1 :], axis=1) / widths
    return differences
