"""An orbit with no anomaly: the bodies that have its elements at its epoch, in any phase.

A search chooses one of them, and the answer states that body's true anomaly at the epoch.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from rdvopt.astro.orbits.elements import true_from_mean
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.dynamics.coasts import Motion
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario

#: The key of an answer's details: by each body's name, its true anomaly at its epoch, in rad.
ANOMALIES = "true_anomalies"
#: What stands there for the name of the body that is left first.
CHASER = "chaser"
Kind = TypeVar("Kind", bound=Orbit)


def placed(body: Kind, anomaly: float | None) -> Kind:
    """With that true anomaly at its epoch, unless it has a place already."""
    is_open = anomaly is not None and not body.is_placed
    return body.model_copy(update={"true_anomaly": anomaly}) if is_open else body


def stated_anomaly(details: Mapping[str, Any], name: str) -> float | None:
    stated = details.get(ANOMALIES)
    anomaly = stated.get(name) if isinstance(stated, Mapping) else None
    return float(anomaly) if isinstance(anomaly, int | float) and math.isfinite(anomaly) else None


def anomaly_toward(body: Orbit, r: Array, mu: float) -> float:
    """The true anomaly at its epoch that puts a body nearest to the direction of r."""
    periapsis, velocity = body.state_at_epoch(mu)
    return math.atan2(r @ velocity / math.hypot(*velocity), r @ periapsis / math.hypot(*periapsis))


@dataclass(frozen=True, eq=False)
class AnyPhase:
    """The motions of all those bodies. When called, it is that of the one at the periapsis."""

    orbit: Orbit
    forces: Forces

    @classmethod
    def of(cls, scenario: OrbitalScenario, orbit: Orbit) -> Self:
        return cls(orbit, scenario.forces)

    def __call__(self, times: Array) -> Array:
        return self._reference(times)

    @property
    def epoch(self) -> float:
        return self.orbit.epoch

    @cached_property
    def mean_motion(self) -> float:
        """Of the conic at the epoch, in rad/s."""
        axis = self.orbit.a or (self.orbit.q or 0.0) / (1.0 - (self.orbit.e or 0.0))
        return math.sqrt(self.forces.mu / axis**3)

    def anomaly_after(self, time: float) -> float:
        """So long after the periapsis, on the conic at the epoch."""
        return float(true_from_mean(self.mean_motion * time, self.orbit.e))

    def state(self, anomaly: float) -> Array:
        """At the epoch."""
        return np.concatenate(placed(self.orbit, anomaly).state_at_epoch(self.forces.mu))

    def at(self, anomaly: float) -> Motion:
        r, v = self.state(anomaly).reshape(2, 3)
        return self.forces.coast(r, v, self.epoch)

    @cached_property
    def _reference(self) -> Motion:
        return self.at(0.0)


def flown_bodies(
    mission: OrbitalScenario, answer: Trajectory, vehicle: int | None = None
) -> tuple[dict[str, Orbit], Orbit | None]:
    """The named bodies and a vehicle's start, each in any phase that an answer gives it."""
    details, start = answer.details, mission.start_of(vehicle)
    named = mission.bodies().items()
    bodies = {name: placed(body, stated_anomaly(details, name)) for name, body in named}
    return bodies, start and placed(start, stated_anomaly(details, CHASER))
