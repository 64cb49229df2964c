"""How a body moves through a state. Each motion takes times since t = 0, and gives rows (r, v)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rdvopt.astro.orbits.tracks import conic_track, track_states
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.center import Center
from rdvopt.dynamics.conics import orbital_period
from rdvopt.dynamics.frames import EARTH_SPIN, greenwich

Motion = Callable[[Array], Array]
#: In revolutions. Only a damaged result asks for more, and gets NaN.
_MOST_INTEGRATED = 250_000
#: Of a numerical integration.
_CHECKPOINTS_PER_REVOLUTION = 4
#: A body whose axis is further than this fraction from the synchronous one is not geostationary.
_SYNCHRONOUS = 0.02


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

    def sketch(self, coast: Callable[[Array, Array, Array], Array], times: Array) -> Array:
        """Far quicker, to 100 m in low orbit: a blend of cheap coasts from two checkpoints."""
        passed, shares = np.divmod((times - self._epoch) / self._spacing, 1.0)
        checkpoints, rows = np.unique([passed, passed + 1], return_inverse=True)
        dates, rows = self._date(checkpoints), rows.reshape(2, -1)
        known = self(dates)
        ahead, behind = (coast(known[own], dates[own], times) for own in rows)
        weights = (shares**2 * (3.0 - 2.0 * shares))[:, None]
        return np.where(np.isnan(behind), ahead, ahead + weights * (behind - ahead))

    def _date(self, checkpoints: Array) -> Array:
        return self._epoch + checkpoints * self._spacing


class Secular:
    """A conic whose node and periapsis turn at their first-order rates (Vallado 2013, sec. 9.6)."""

    def __init__(self, r: Array, v: Array, epoch: float, center: Center, pole: Array) -> None:
        momentum, alpha = np.cross(r, v), 2.0 / np.linalg.norm(r) - v @ v / center.mu
        if alpha <= 0:
            raise InputError('motion = "secular" is for an ellipse, and this orbit is open')
        self._conic = ConicMotion(r, v, epoch, center.mu)
        self._epoch, self._pole = epoch, pole
        self._normal = momentum / np.linalg.norm(momentum)
        p, cosine = momentum @ momentum / center.mu, self._normal @ pole
        rate = center.oblateness / p**2 * math.sqrt(center.mu * alpha**3)
        self.node_rate = float(-1.5 * rate * cosine)
        self.periapsis_rate = float(0.75 * rate * (5.0 * cosine**2 - 1.0))

    def __call__(self, times: Array) -> Array:
        elapsed = times - self._epoch
        states = _rotated_about(self._conic(times), self._normal, self.periapsis_rate * elapsed)
        return _rotated_about(states, self._pole, self.node_rate * elapsed)


def _rotated_about(states: Array, axis: Array, angles: Array) -> Array:
    vectors = states.reshape(-1, 2, 3)
    along = np.sum(vectors * axis, axis=2, keepdims=True) * axis
    cos, sin = np.cos(angles)[:, None, None], np.sin(angles)[:, None, None]
    return (along + cos * (vectors - along) + sin * np.cross(axis, vectors)).reshape(-1, 6)


def synchronous_radius(mu: float, oblateness: float) -> float:
    """Where a circular orbit on the equator turns with the Earth."""
    radius = np.cbrt(mu / EARTH_SPIN**2)
    for _ in range(4):
        radius = np.cbrt(mu * (1.0 + 1.5 * oblateness / radius**2) / EARTH_SPIN**2)
    return float(radius)


def station_kept(
    r: Array, v: Array, epoch: float, mu: float, radius: float, pole: Array
) -> ConicMotion:
    """The orbit of a state, scaled to the synchronous `radius`. Plane, shape and longitude stay."""
    alpha = 2.0 / np.linalg.norm(r) - v @ v / mu
    if abs(alpha * radius - 1.0) > _SYNCHRONOUS or np.cross(r, v) @ pole <= 0:
        raise InputError(
            f'motion = "station-kept" is for a geostationary body, prograde and with `a` within '
            f"{_SYNCHRONOUS:.0%} of {radius:,.0f} km"
        )
    speed = EARTH_SPIN * radius / math.sqrt(mu * alpha)
    return ConicMotion(r * alpha * radius, v * speed, epoch, EARTH_SPIN**2 * radius**3)


def slot(longitude: float, date: float, radius: float, pole: Array) -> ConicMotion:
    """On the equator, above a longitude. `date` is that of t = 0, in MJD2000."""
    outward = math.cos(longitude) * (x := greenwich(date, pole))
    outward += math.sin(longitude) * np.cross(pole, x)
    velocity = EARTH_SPIN * radius * np.cross(pole, outward)
    return ConicMotion(radius * outward, velocity, 0.0, EARTH_SPIN**2 * radius**3)
