"""Unpowered motion through a state. Each kind takes times since t = 0, and gives rows (r, v)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rdvopt.astro.orbits.tracks import conic_track, track_states
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import orbital_period

Motion = Callable[[Array], Array]
#: In revolutions. Only a damaged result asks for more, and gets NaN.
_MOST_INTEGRATED = 250_000
#: Of a numerical integration.
_CHECKPOINTS_PER_REVOLUTION = 4


def turned(states: Array, matrix: Array) -> Array:
    """Rows (r, v), or one of them, with both vectors multiplied by a matrix."""
    # Summed term by term, since a matrix product rounds differently for one row and for many.
    x, y, z = states.reshape(-1, 3, 1).transpose(1, 0, 2)
    return (x * matrix[:, 0] + y * matrix[:, 1] + z * matrix[:, 2]).reshape(states.shape)


class ConicMotion:
    def __init__(self, r: Array, v: Array, epoch: float, mu: float) -> None:
        self.mu, self.track = mu, conic_track(r, v, epoch, mu)
        self._epoch, self._state = epoch, np.concatenate([r, v], dtype=float)

    def __call__(self, times: Array) -> Array:
        if len(times) == 1 and times[0] == self._epoch:  # most scenarios then load with no kernel
            return self._state[None].copy()
        return track_states(self.track, times)


class TaylorMotion:
    """Under J2 alone. It keeps checkpoints, so that only the first call pays for the way."""

    def __init__(
        self, r: Array, v: Array, epoch: float, mu: float, oblateness: float, axes: Array
    ) -> None:
        """The last of the `axes` is the pole."""
        self._axes, self._gravity = axes, (mu, oblateness)
        self._epoch, self._reach = epoch, _MOST_INTEGRATED * orbital_period(r, v, mu)
        first = np.append(turned(np.concatenate([r, v]), axes), epoch)[None, :]
        self._checkpoints = {1.0: first, -1.0: first}

    def __call__(self, times: Array) -> Array:
        from rdvopt.dynamics.taylor import checkpoints_after, states_from

        states = np.full((len(times), 6), math.nan)
        for sense, side in ((1.0, times >= self._epoch), (-1.0, times < self._epoch)):
            if len(rows := np.flatnonzero(side & (np.abs(times - self._epoch) < self._reach))):
                rows = rows[np.argsort(sense * times[rows])]
                known, last = self._checkpoints[sense], times[rows[-1]]
                if sense * (last - known[-1, 6]) > 0:
                    more = checkpoints_after(known[-1], last, *self._gravity)
                    known = self._checkpoints[sense] = np.vstack([known, *more])
                passed = np.searchsorted(sense * known[1:, 6], sense * times[rows])
                states[rows] = states_from(known, passed, times[rows], *self._gravity)
        return turned(states, self._axes.T)


class IntegratedMotion:
    """Under any forces. Its checkpoints are evenly spaced, so no state depends on earlier calls."""

    def __init__(
        self, r: Array, v: Array, epoch: float, mu: float, propagate: Callable[..., Any]
    ) -> None:
        circular = math.tau * math.sqrt(math.hypot(*r) ** 3 / mu)
        period = min(orbital_period(r, v, mu), 100 * circular)
        self._epoch, self._spacing = epoch, period / _CHECKPOINTS_PER_REVOLUTION
        self._propagate, first = propagate, np.concatenate([r, v], dtype=float)[None, :]
        self._checkpoints = {1: first, -1: first}

    def __call__(self, times: Array) -> Array:
        states, steps = np.full((len(times), 6), math.nan), (times - self._epoch) / self._spacing
        is_near = np.abs(steps) < _MOST_INTEGRATED * _CHECKPOINTS_PER_REVOLUTION
        for sense, side in ((1, steps >= 0), (-1, steps < 0)):
            if len(rows := np.flatnonzero(side & is_near)):
                passed, known = np.abs(steps[rows]).astype(int), self._checkpoints[sense]
                if passed.max() >= len(known):
                    dates = self._date(sense * np.arange(len(known) - 1, passed.max() + 1))
                    more = self._propagate(known[-1], dates).states
                    known = self._checkpoints[sense] = np.vstack([known, more[1:]])
                spans = np.column_stack([self._date(sense * passed), times[rows]])
                states[rows] = self._propagate(known[passed], spans).states[:, 1]
        return states

    def _date(self, checkpoints: Array) -> Array:
        return self._epoch + checkpoints * self._spacing
