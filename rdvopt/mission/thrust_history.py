"""A history of thrust that is linear between samples: flying it, and its arcs."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array, Impulse, Samples, Trajectory
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.engine import NEWTON


def fly_thrust(
    forces: Forces, exhaust_speed: float, start: Array, times: Array, thrusts: Array
) -> Samples:
    """In one piece from (r, v, mass) at the first time. NaN from where the flight fails."""
    flown = forces.propagate(
        start[:6], times, thrusts=NEWTON * thrusts, mass=start[6], exhaust_speed=exhaust_speed
    )
    return Samples(times, flown.states[:, :3], flown.states[:, 3:], flown.masses, thrusts)


def states_of(samples: Samples) -> Array:
    """Rows (r, v, mass)."""
    return np.column_stack([samples.r, samples.v, samples.mass])


def rows_of(samples: Samples, rows: Any) -> Samples:
    return Samples(*(column[rows] for column in _columns(samples)))


def joined(parts: Sequence[Samples]) -> Samples:
    return Samples(*map(np.concatenate, zip(*map(_columns, parts), strict=True)))


def _columns(samples: Samples) -> tuple[Array, ...]:
    return samples.t, samples.r, samples.v, samples.mass, samples.thrust


def change_at(changes: Sequence[Impulse], t: float) -> Array:
    """The sum of the changes of velocity at an instant."""
    return sum((change.dv for change in changes if change.t == t), np.zeros(3))


def is_firing(samples: Samples) -> Array:
    """For each step from one sample to the next."""
    on = np.asarray(samples.thrust.any(axis=1))
    return on[:-1] | on[1:]


def arcs(samples: Samples) -> list[dict[str, Any]]:
    """The stretches of thrust and of coast, in order."""
    firing, found = is_firing(samples), []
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
