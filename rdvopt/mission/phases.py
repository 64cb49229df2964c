"""An orbit with no anomaly: the bodies that have its elements at its epoch, in any phase.

A search chooses one of them, and the answer states that body's true anomaly at the epoch.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

from rdvopt.core.trajectory import Array, Trajectory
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


def flown_bodies(
    mission: OrbitalScenario, answer: Trajectory, vehicle: int | None = None
) -> tuple[dict[str, Orbit], Orbit | None]:
    """The named bodies and a vehicle's start, each in any phase that an answer gives it."""
    details, start = answer.details, mission.start_of(vehicle)
    named = mission.bodies().items()
    bodies = {name: placed(body, stated_anomaly(details, name)) for name, body in named}
    return bodies, start and placed(start, stated_anomaly(details, CHASER))
