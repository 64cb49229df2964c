"""A flight on a mesh: a guess for the direct method, or its answer.

It is in cylindrical coordinates, in which a spiral changes slowly and its revolutions can be
counted. A state is (rho, theta, z), the velocity along those three directions, and the mass.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array

RHO, THETA, Z, MASS = 0, 1, 2, 6


def directions(theta: Any) -> Array:
    """For each angle, the outward, forward and axial unit vectors as rows."""
    cos, sin, zero = np.cos(theta), np.sin(theta), np.zeros_like(theta)
    rows = np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]])
    return np.moveaxis(rows, (0, 1), (-2, -1))


def from_cartesian(rows: Array) -> Array:
    """Consecutive rows (r, v), with theta unwrapped."""
    x, y, z = rows[:, :3].T
    theta = np.unwrap(np.arctan2(y, x))
    velocity = np.einsum("nij,nj->ni", directions(theta), rows[:, 3:6])
    return np.column_stack([np.hypot(x, y), theta, z, velocity])


def to_cartesian(states: Array) -> Array:
    axes = directions(states[:, THETA])
    r = states[:, [RHO]] * axes[:, 0] + states[:, [Z]] * axes[:, 2]
    return np.column_stack([r, np.einsum("ni,nij->nj", states[:, 3:6], axes), states[:, 6:]])


def cartesian_costate(state: Array, multipliers: Array) -> Array:
    """(lambda_r, lambda_v, lambda_m), from the cost's gradient in these coordinates."""
    axes = directions(state[THETA])
    # Moving forward at a fixed Cartesian velocity turns that velocity's components.
    turning = multipliers[THETA] + multipliers[3] * state[4] - multipliers[4] * state[3]
    by_position = np.array([multipliers[RHO], turning / state[RHO], multipliers[Z]])
    return np.array([*by_position @ axes, *multipliers[3:6] @ axes, multipliers[6]])


def _coasting(states: Array) -> Array:
    rho, _, z, outward, forward, axial = states.T[:6]
    inv_r3, rate = (rho * rho + z * z) ** -1.5, forward / rho
    accelerations = forward * rate - inv_r3 * rho, -outward * rate, -inv_r3 * z
    return np.column_stack([outward, rate, axial, *accelerations])


def defects(states: Array, forces: Array, steps: Array) -> Array:
    """Hermite and Simpson's rule on each segment, for numbers and Pyomo expressions alike.

    A segment's force is constant in the turning axes, so its mass is linear in time.
    """
    h, mass = steps[:, None], states[:, MASS:]
    coasting = _coasting(states)
    before, after = coasting[:-1].copy(), coasting[1:].copy()
    before[:, 3:] += forces / mass[:-1]
    after[:, 3:] += forces / mass[1:]
    middle = _coasting(0.5 * (states[:-1, :6] + states[1:, :6]) + h / 8 * (before - after))
    middle[:, 3:] += forces / (0.5 * (mass[:-1] + mass[1:]))
    return states[1:, :6] - states[:-1, :6] - h / 6 * (before + 4 * middle + after)


@dataclass(frozen=True, eq=False)
class MeshLeg:
    #: The nodes' times as fractions of the leg, and their cylindrical states.
    grid: Array
    states: Array
    #: For each segment, the thrust's direction in the turning axes, and the throttle.
    controls: Array
    #: Once solved, for lambda_0 = 1: the first Cartesian costate, and each segment's switch.
    costate: Array | None = None
    switching: Array | None = None

    @property
    def sweep(self) -> float:
        return float(self.states[-1, THETA] - self.states[0, THETA])

    def on(self, grid: Array) -> "MeshLeg":
        states = np.column_stack([np.interp(grid, self.grid, column) for column in self.states.T])
        within = np.searchsorted(self.grid, 0.5 * (grid[:-1] + grid[1:])) - 1
        return MeshLeg(grid, states, self.controls[within])

    def divided(self, shares: Array, segments: int) -> "MeshLeg":
        """On a mesh that gives each present segment its share of the new ones."""
        reached = np.concatenate([[0.0], np.cumsum(shares)])
        return self.on(np.interp(np.linspace(0, reached[-1], segments + 1), reached, self.grid))

    def evened(self, segments: int) -> "MeshLeg":
        """On a mesh that is finer near the centre, where things change faster."""
        pace = np.hypot(self.states[:, RHO], self.states[:, Z]) ** -1.25
        return self.divided(np.diff(self.grid) * (pace[:-1] + pace[1:]), segments)


@dataclass(frozen=True, eq=False)
class MeshFlight:
    legs: Sequence[MeshLeg]
    #: The launch, each flyby and the arrival.
    dates: Array
    #: In the turning axes, the excess velocities at the launch and the arrival, over their
    #: scales; and those at each flyby.
    end_excesses: Array
    arriving: Array
    leaving: Array
    #: The homotopy's epsilon: 0 for least energy, 1 for least fuel.
    epsilon: float = 0.0
    #: The thrust used beyond the engine's, as a fraction of it.
    thrust_slack: float = 0.0
    cost: float = math.inf
    #: The share of the last mass that the arrival leaves.
    captured: float = 1.0
    #: Whether a body's place rests on an end of its polynomial that is not one of its window.
    is_at_span_end: bool = False

    @property
    def propellant(self) -> float:
        return 1.0 - self.captured * float(self.legs[-1].states[-1, MASS])

    @property
    def has_thrust_enough(self) -> bool:
        return self.thrust_slack < 1e-6

    @property
    def segments(self) -> list[int]:
        return [len(leg.controls) for leg in self.legs]

    def evened(self, segments: Sequence[int]) -> "MeshFlight":
        return replace(
            self, legs=[leg.evened(n) for leg, n in zip(self.legs, segments, strict=True)]
        )

    def resembles(self, other: "MeshFlight") -> bool:
        """Whether the two are one optimum, but for their meshes."""
        ours, theirs = ([leg.sweep for leg in flight.legs] for flight in (self, other))
        return bool(
            np.allclose(ours, theirs, rtol=0, atol=0.15)
            and np.allclose(self.dates, other.dates, rtol=0, atol=0.03 * np.ptp(self.dates))
            and np.allclose(self.leaving, other.leaving, rtol=0, atol=0.03)
            and math.isclose(self.cost, other.cost, rel_tol=0.02, abs_tol=1e-7)
        )
