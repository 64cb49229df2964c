"""The time-open two-burn rendezvous of Chen et al. (2013)."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError, ScenarioWarning, Unsupported
from rdvopt.core.fields import Unit
from rdvopt.core.formulations import Enclosure
from rdvopt.core.model import overrides, reads_overrides
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.check import leg_checks
from rdvopt.mission.ends import EndObjective
from rdvopt.mission.transfer import TransferProblem
from rdvopt.models.single_transfer import SingleTransfer


class LambertRendezvous(EndObjective, SingleTransfer):
    """Wait on the chaser's orbit, then meet the target with two burns, for the least delta-v."""

    kind = "rendezvous"

    #: What a second of flight, from the first burn to the arrival, adds to the delta-v, in km/s2.
    time_weight: Annotated[float, Unit("km/s2"), Field(ge=0)] | None = None

    def refusal(self, method: str) -> str | None:
        reason = super().refusal(method)
        is_ours = method == Enclosure.method and type(self).enclosure is LambertRendezvous.enclosure
        if reason is None and is_ours and isinstance(why := self._cases, str):
            return (
                "the proof covers an objective and constraints that are piecewise linear in the "
                f"dates and the sizes of the burns, and the subclass's code is not: {why}"
            )
        return reason

    @reads_overrides
    def enclosure(self, run: Run) -> Enclosure:
        from rdvopt.transfers.two_burn.interval.enclosure import rendezvous_enclosure

        if isinstance(cases := self._cases, str):
            raise Unsupported(cases)
        return rendezvous_enclosure(self.problem, self._decode, self.objective_unit, cases)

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

    @property
    def _cases(self) -> Array | str:
        from rdvopt.models.linear_cases import linear_cases

        if (key := bool(overrides(self))) not in self._cases_read:
            (name,) = self.bodies()
            self._cases_read[key] = linear_cases(self, name, self.problem.horizon)
        return self._cases_read[key]

    @cached_property
    def _cases_read(self) -> dict[bool, Array | str]:
        """By whether they are of overrides: `parent_of` gives a copy, which shares them."""
        return {}

    def _problem(self) -> TransferProblem:
        return replace(super()._problem(), time_weight=self.time_weight or 0.0)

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
        if self.time_weight and self.aim != "delta-v":
            raise InputError(f"time_weight is added to the delta-v, and the aim is {self.aim}")
        self._require_solvable()
        self._warn_if_chaser({"the target": self.target})
        return self
