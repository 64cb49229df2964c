"""The one-burn intercept of Leeghim et al. (2013)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Number, Unit
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.check import leg_checks
from rdvopt.mission.transfer import Aim, TransferProblem
from rdvopt.models.single_transfer import SingleTransfer
from rdvopt.transfers.choice import method_for
from rdvopt.transfers.multi_burn.method import MultiBurn

_WEIGHT_UNITS = {"energy": "km2/s3", "delta-v": "km/s2"}


class Intercept(SingleTransfer):
    """One burn that meets the target's position, with the flight time free."""

    kind = "intercept"
    no_arrival = "an intercept only passes its target, so use a rendezvous"

    #: The body to meet. The velocities need not match.
    target: Body
    #: The burn's size, half the square of the speed after the burn, the time of arrival, or the
    #: square of the excess speed at launch. "time" needs `limits.max_impulse`.
    minimize: Literal["delta-v", "energy", "time", "c3"] = "delta-v"
    #: The mass left after the burn, in kg, in place of `minimize`. The objective is minus that.
    maximize: Literal["delivered-mass"] | None = None
    #: What a second of flight adds to the energy, in km2/s3, or to the delta-v, in km/s2.
    time_weight: Annotated[Number, Field(ge=0)] = 0.0

    @property
    def aim(self) -> Aim:
        return self.maximize or self.minimize

    @property
    def launch_dates(self) -> tuple[float, float]:
        first, last = super().launch_dates
        return first, last if math.isfinite(last) else first  # with no key, the burn is at once

    def passed_target(self) -> Orbit:
        return self.target

    def to_scenario(self) -> dict[str, Any]:
        scenario = super().to_scenario()
        if self.maximize:
            del scenario["minimize"]
        return scenario

    def explain_failure(self, run: Run) -> str:
        if not run.stopped and (cap := self.limits.max_impulse):
            free = replace(self.problem.with_limits(max_impulse=None), aim="delta-v", time_weight=0)
            if cap < (least := method_for(free)(free).least_cost(run)) < math.inf:
                needed = f"{least:.6g} {self.unit('km/s')}".strip()
                cause = "limits.max_impulse binds"
                return f"{cause}: the least burn that meets the target is about {needed}"
        return super().explain_failure(run)

    def _problem(self) -> TransferProblem:
        return replace(super()._problem(), time_weight=self.time_weight)

    def _check_burns(self, trajectory: Trajectory) -> Iterator[Check]:
        burns, met = trajectory.impulses, trajectory.encounters
        whole = len(burns) == 1 and [e.body for e in met] == [*self.bodies()]
        yield holds("one burn leads to the target", whole)
        if not whole:
            return
        arrival = Check("horizon", met[0].t, self.horizon, self.unit("s"))
        in_order = 0 <= burns[0].t < met[0].t
        yield from (arrival, holds("time runs forward", in_order))
        if arrival.passed and in_order:
            yield from leg_checks(self, self.chaser, self.target, burns, met[0].t, 0.0, False)
            if self.limits.max_wait is None and self.launch_window is None:
                yield Check("max_wait", burns[0].t - self.launch_dates[0], 0.0, self.unit("s"))

    @field_validator("time_weight", mode="before")
    @classmethod
    def _weight_in_its_unit(cls, weight: Any, fields: ValidationInfo) -> Any:
        unit = _WEIGHT_UNITS.get(fields.data.get("minimize", ""))
        has_unit = hasattr(weight, "unit") or (isinstance(weight, str) and " " in weight.strip())
        return Unit(unit).read(weight) if unit and has_unit else weight

    @model_validator(mode="after")
    def _well_posed(self) -> Self:
        if self.minimize == "time" and self.limits.max_impulse is None:
            raise InputError('minimize = "time" needs limits.max_impulse, or no time is too short')
        if self.maximize and self.minimize != "delta-v":
            raise InputError("give minimize or maximize, not both")
        if self.aim not in _WEIGHT_UNITS and self.time_weight:
            key = "maximize" if self.maximize else "minimize"
            raise InputError(f'time_weight does not apply with {key} = "{self.aim}"')
        self._require_solvable()
        self._warn_if_chaser({"the target": self.target})
        if MultiBurn.supports(self.problem) and MultiBurn(self.problem).is_too_wide_to_scan:
            raise InputError(
                f"{'launch_window' if self.launch_window else 'limits.max_wait'}: "
                "too many revolutions of wait, times those of flight, to search; "
                "shorten it, the horizon, or limits.max_leg_time"
            )
        return self
