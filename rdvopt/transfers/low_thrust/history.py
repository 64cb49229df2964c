"""A history of thrust that is linear between samples: flying it, and its arcs."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array, Samples, Trajectory
from rdvopt.core.units import DAY
from rdvopt.dynamics.integrate import Field, integrate_in
from rdvopt.mission.engine import NEWTON

#: The longest time between two samples that are written, with room to move the last one.
SPACING = DAY - 10.0


class SampledLeg(NamedTuple):
    """From a launch or a flyby to the next flyby or the arrival."""

    samples: Samples
    #: The switching function over lambda_0, at each sample.
    switching: Array


class ThrustPropagator:
    """Flies a thrust with the checking integrator. A state is (r, v, mass), in km, s and kg."""

    def __init__(self, mu: float, exhaust_speed: float) -> None:
        self._field, self._engine = Field(float(mu), 0.0, (0.0, 0.0, 1.0)), np.empty(7)
        self._engine[6] = 1.0 / exhaust_speed

    def advance(self, state: Array, duration: float, first: Array, last: Array) -> float:
        """In place, as the thrust goes from one vector to another. Returns the angle swept."""
        if not duration:
            return 0.0
        self._engine[:3], self._engine[3:6] = NEWTON * first, NEWTON / duration * (last - first)
        return integrate_in(state, duration, self._field, self._engine)[0]

    def fly(self, start: Array, times: Array, thrusts: Array) -> Samples:
        """In one piece, from a state at the first time. NaN from where the flight fails."""
        states, state = np.full((len(times), 7), np.nan), np.array(start, dtype=float)
        states[0] = state
        for k, duration in enumerate(np.diff(times).tolist()):
            swept = self.advance(state, duration, thrusts[k], thrusts[k + 1])
            if swept != swept:
                break
            states[k + 1] = state
        return Samples(times, states[:, :3], states[:, 3:6], states[:, 6], thrusts)


def states_of(samples: Samples) -> Array:
    return np.column_stack([samples.r, samples.v, samples.mass])


def rows_of(samples: Samples, rows: slice) -> Samples:
    return Samples(*(getattr(samples, name)[rows] for name in ("t", "r", "v", "mass", "thrust")))


def joined(parts: Sequence[Samples]) -> Samples:
    names = "t", "r", "v", "mass", "thrust"
    return Samples(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def arcs(samples: Samples) -> list[dict[str, Any]]:
    """The stretches of thrust and of coast, in order."""
    firing = np.count_nonzero(samples.thrust, axis=1) > 0
    firing = firing[:-1] | firing[1:]
    found = []
    for on, group in groupby(np.flatnonzero(np.diff(samples.t)), firing.__getitem__):
        rows = list(group)
        first, last = rows[0], rows[-1] + 1
        found.append(
            {
                "kind": "thrust" if on else "coast",
                "start": float(samples.t[first]),
                "end": float(samples.t[last]),
                "propellant": float(samples.mass[first] - samples.mass[last]),
            }
        )
    return found


def spent(answer: Trajectory) -> tuple[float, float]:
    """The delta-v and the propellant, of every vehicle. Mass that is dropped takes no time."""
    samples, burnt = answer.samples, math.fsum(answer.details.get("propellant", ()))
    assert samples is not None
    durations, size = np.maximum(np.diff(samples.t), 0.0), np.linalg.norm(samples.thrust, axis=1)
    if samples.vehicle is not None:
        durations *= np.diff(samples.vehicle) == 0
    middle = np.linalg.norm(samples.thrust[:-1] + samples.thrust[1:], axis=1) / (
        samples.mass[:-1] + samples.mass[1:]
    )
    ends = size / samples.mass
    delta_v = NEWTON * durations @ (ends[:-1] + 4 * middle + ends[1:]) / 6
    return answer.delta_v + float(delta_v), burnt + float(-np.diff(samples.mass) @ (durations > 0))
