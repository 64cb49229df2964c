"""The time-open two-burn rendezvous of Chen et al. (2013)."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, Self

from pydantic import model_validator

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import ScenarioWarning
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.check import leg_checks
from rdvopt.mission.ends import EndObjective
from rdvopt.models.single_transfer import SingleTransfer


class LambertRendezvous(EndObjective, SingleTransfer):
    """Wait on the chaser's orbit, then meet the target with two burns, for the least delta-v."""

    kind = "rendezvous"

    def explain_failure(self, run: Run) -> str:
        """Which limits stand in the way, by lifting each in turn."""
        if run.stopped or not math.isinf(self._method().least_cost(run)):
            return super().explain_failure(run)
        lifted, cures = self._ways_to_lift(), []
        for name, change in lifted.items():
            with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # said already
                cost = self.replace(**change)._method().least_cost(run)
            if math.isfinite(cost):
                best = f"{self.problem.objective_of(cost):.6g} {self.objective_unit}".strip()
                cures.append(f"{name} binds (without it, {best})")
        both = f"{', '.join(lifted)} bind together with the horizon, and lifting one is not enough"
        return f"no transfer was found within the limits: {'; '.join(cures) or both}"

    def _ways_to_lift(self) -> dict[str, dict[str, Any]]:
        """For each limit, the change to the scenario that lifts it."""
        scenario, given = self.to_scenario(), self.limits.given()
        lifted: dict[str, dict[str, Any]] = {
            f"limits.{name}": {"limits": scenario["limits"] | {name: None}} for name in given
        }
        if self.max_declination:
            anywhere = scenario["departure"] | {"max_declination": "90 deg"}
            lifted["departure.max_declination"] = {"departure": anywhere}
        if self.aim == "c3" and self.arrival and self.arrival.max_v_infinity is not None:
            lifted["arrival.max_v_infinity"] = {"arrival": None}
        if self.center.radius and self.limits.min_periapsis_altitude is None:
            point_mass = scenario["center"] | {"radius": "0 km" if self.unit("km") else 0}
            lifted["the central body's surface"] = {"center": point_mass}
        return lifted

    def _check_burns(self, trajectory: Trajectory) -> Iterator[Check]:
        burns, met = trajectory.impulses, trajectory.encounters
        whole = len(burns) == 2 and [(e.body, e.t) for e in met] == [(*self.bodies(), burns[1].end)]
        yield holds("two burns end at the target", whole)
        if whole:
            yield from leg_checks(self, self.chaser, self.target, burns, met[0].t)
            yield Check("horizon", met[0].t, self.horizon, self.unit("s"))

    @model_validator(mode="after")
    def _well_posed(self) -> Self:
        self._require_solvable()
        self._warn_if_chaser({"the target": self.target})
        return self
