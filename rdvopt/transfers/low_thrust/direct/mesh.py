"""A flight on a mesh: a guess for the direct method, or its answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.direct.cylinder import MASS, RHO, THETA, Z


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
    blend: float = 0.0
    #: The thrust used beyond the engine's, as a fraction of it.
    boost: float = 0.0
    cost: float = math.inf
    #: The share of the last mass that the arrival leaves.
    captured: float = 1.0
    #: Whether a body's place rests on an end of its polynomial that is not one of its window.
    is_held_back: bool = False

    @property
    def propellant(self) -> float:
        return 1.0 - self.captured * float(self.legs[-1].states[-1, MASS])

    @property
    def has_thrust_enough(self) -> bool:
        return self.boost < 1e-6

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
