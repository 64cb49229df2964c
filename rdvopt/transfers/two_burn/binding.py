"""Finding out which limit keeps a leg from being flown."""

import math
import warnings
from collections.abc import Callable
from itertools import islice
from typing import Any, TypeVar

from rdvopt.core.errors import ScenarioWarning
from rdvopt.models.ends.model import ModelWithEnds
from rdvopt.transfers.two_burn.guesses import leg_guesses
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer

Kind = TypeVar("Kind", bound=ModelWithEnds)
_STRIPS_SEARCHED = 5


def _least_cost(leg: TwoBurnTransfer) -> float:
    least = math.inf
    for starts in islice(leg_guesses(leg), _STRIPS_SEARCHED):
        _, costs, violations = leg.descend(starts)
        least = min(least, costs[violations == 0].min(initial=math.inf))
    return least


def _ways_to_lift(mission: ModelWithEnds) -> dict[str, dict[str, Any]]:
    """For each limit, the change to the scenario that lifts it."""
    scenario, given = mission.to_scenario(), mission.limits.given()
    lifted: dict[str, dict[str, Any]] = {
        f"limits.{name}": {"limits": scenario["limits"] | {name: None}} for name in given
    }
    if mission.max_declination:
        anywhere = scenario["departure"] | {"max_declination": "90 deg"}
        lifted["departure.max_declination"] = {"departure": anywhere}
    if mission.aim == "c3" and mission.arrival and mission.arrival.max_v_infinity is not None:
        lifted["arrival.max_v_infinity"] = {"arrival": None}
    if mission.center.radius and mission.limits.min_periapsis_altitude is None:
        point_mass = scenario["center"] | {"radius": "0 km" if mission.unit("km") else 0}
        lifted["the central body's surface"] = {"center": point_mass}
    return lifted


def binding_limits(mission: Kind, leg_of: Callable[[Kind], TwoBurnTransfer]) -> str | None:
    """Which limits stand in the way, by lifting each in turn; None if a transfer does keep them."""
    if math.isfinite(_least_cost(leg_of(mission))):
        return None
    lifted = _ways_to_lift(mission)
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # given already
        costs = {
            name: _least_cost(leg_of(mission.replace(**change))) for name, change in lifted.items()
        }
    cures = [
        f"{name} binds (without it, "
        f"{f'{mission.objective_of(cost):.6g} {mission.objective_unit}'.strip()})"
        for name, cost in costs.items()
        if math.isfinite(cost)
    ]
    together = f"{', '.join(lifted)} bind together with the horizon, and lifting one is not enough"
    return f"no transfer was found within the limits: {'; '.join(cures) or together}"
