"""The conic about the centre that passes through a state, and the units in which mu is 1."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from rdvopt.core.trajectory import Array


def orbital_period(r: Array, v: Array, mu: float) -> float:
    """Infinite on an open orbit."""
    alpha = float(2.0 / np.linalg.norm(r) - v @ v / mu)
    return math.tau / math.sqrt(mu * alpha**3) if alpha > 0 else math.inf


def coasted(states: Array, elapsed: Array, mu: float) -> Array:
    """Each row (r, v) after its own time on its own conic."""
    from rdvopt.astro.orbits.kepler import propagate_rows

    moved = np.empty((len(states), 6))
    propagate_rows(np.array(states, float), np.array(elapsed, float), mu, moved)
    return moved


class Conic(NamedTuple):
    """The size and shape of the osculating conic of one state, or of rows of them."""

    mu: float
    p: Any
    e: Any
    #: 1 / a, which is negative on a hyperbola.
    inverse_axis: Any

    @classmethod
    def through(cls, r: Array, v: Array, mu: float) -> Self:
        radius, rising = np.linalg.norm(r, axis=-1), np.sum(r * v, axis=-1)
        p = np.sum(np.cross(r, v) ** 2, axis=-1) / mu
        e = np.hypot(p / radius - 1.0, rising * np.sqrt(p / mu) / radius)
        return cls(mu, p, e, 2.0 / radius - np.sum(v * v, axis=-1) / mu)

    @property
    def periapsis(self) -> Any:
        return self.p / (1.0 + self.e)

    def time_from_periapsis(self, radius: Any) -> Any:
        """By Kepler's equation (Vallado 2013, sec. 2.2); 0 on a circle."""
        # A parabola has no mean anomaly, so a conic very near to it stands in.
        alpha = np.copysign(np.maximum(abs(self.inverse_axis), 1e-8 / radius), self.inverse_axis)
        e = np.sqrt(np.maximum(1.0 - self.p * alpha, 1e-30))
        cosine = np.where(e > 1e-9, (1.0 - radius * alpha) / e, 1.0)
        closed, open_ = np.arccos(np.clip(cosine, -1.0, 1.0)), np.arccosh(np.maximum(cosine, 1.0))
        mean = np.where(alpha > 0, closed - e * np.sin(closed), e * np.sinh(open_) - open_)
        return mean / np.sqrt(self.mu * abs(alpha) ** 3)


def above_ground(r: Array, v: Array, mu: float, surface: float) -> tuple[float, float]:
    """The times, from the state's, at which its conic rose through a surface and will land."""
    conic = Conic.through(r, v, mu)
    below, now = (float(conic.time_from_periapsis(at)) for at in (surface, math.hypot(*r)))
    period = orbital_period(r, v, mu)
    last, following = (-now, period - now) if r @ v >= 0 else (now - period, now)
    return last + below, following - below


class Scales(NamedTuple):
    """The units in which mu is 1 and a mission's sizes are near 1."""

    length: float
    speed: float
    time: float

    @classmethod
    def of(cls, length: float, mu: float) -> "Scales":
        return cls(length, math.sqrt(mu / length), math.sqrt(length**3 / mu))

    def state(self, row: Array) -> Array:
        return np.concatenate([row[:3] / self.length, row[3:6] / self.speed])
