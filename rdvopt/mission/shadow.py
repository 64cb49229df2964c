"""The centre's shadow, in which an engine that lives on sunlight is off."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from rdvopt.core.trajectory import Array, Samples
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import BODIES
from rdvopt.mission.thrust_history import is_firing

#: Within a step, the shadow is looked for at so many points.
_POINTS = 17


@dataclass(frozen=True)
class Shadow:
    """The cone of the penumbra behind a sphere."""

    center: str
    radius: float
    #: The date of t = 0, and any file of the planets' places.
    epoch: float
    ephemeris: Path | None

    def table(self, end: float) -> tuple[Array, float]:
        """For a search: rows of the Sun's direction and angular radius, and the time between them.

        The radius allows for the parallax from the rim of the centre.
        """
        sun = _sun(self, math.ceil(end / DAY) + 2)
        distance = np.linalg.norm(sun, axis=1, keepdims=True)
        return np.hstack(
            [sun, np.full_like(distance, BODIES["sun"].radius + self.radius)]
        ) / distance, DAY

    def depths(self, times: Array, places: Array) -> Array:
        """By what angle the disc of the centre overlaps that of the Sun; negative in full light."""
        from scipy.interpolate import CubicSpline

        sun = _sun(self, math.ceil(np.max(times, initial=0.0) / DAY) + 3)
        toward = CubicSpline(DAY * np.arange(len(sun)), sun)(times) - places
        far, near = np.linalg.norm(toward, axis=-1), np.linalg.norm(places, axis=-1)
        apart = np.arccos(np.clip(-np.sum(toward * places, axis=-1) / (far * near), -1.0, 1.0))
        return (
            np.arcsin(np.minimum(self.radius / near, 1.0))
            + np.arcsin(BODIES["sun"].radius / far)
            - apart
        )

    def deepest_under_thrust(self, flown: Samples) -> float:
        """Between the samples too, on Hermite's cubic."""
        first = np.flatnonzero(is_firing(flown) & (np.diff(flown.t) > 0))
        ends = np.array([first, first + 1])
        depths = self.depths(flown.t[ends], flown.r[ends]).max(axis=0)
        chords = np.linalg.norm(flown.r[first + 1] - flown.r[first], axis=1)
        # No depth changes faster than twice the angle flown.
        first = first[depths + chords / np.linalg.norm(flown.r[ends], axis=2).min(axis=0) > 0]
        s, span = np.linspace(0, 1, _POINTS)[:, None, None], np.diff(flown.t)[first, None]
        change = flown.r[first + 1] - flown.r[first]
        bend = (1 - s) * (span * flown.v[first] - change) - s * (span * flown.v[first + 1] - change)
        places = flown.r[first] + s * (change + (1 - s) * bend)
        between = self.depths(flown.t[first] + (s * span)[..., 0], places)
        return float(max(depths.max(initial=-math.pi), between.max(initial=-math.pi)))


@lru_cache(maxsize=64)
def _sun(shadow: Shadow, days: int) -> Array:
    from rdvopt.dynamics.third_bodies import positions

    return positions("sun", shadow.center, shadow.ephemeris, shadow.epoch + np.arange(days + 1.0))
