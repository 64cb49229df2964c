"""The model: its fields, its check, and its formulations."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Instant, Number, Unit
from rdvopt.core.formulations import BlackBox, Nlp
from rdvopt.core.root_finding import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Encounter, Trajectory
from rdvopt.mission.base import Mission
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.flight import leg_checks
from rdvopt.models.chains.course import Course, Plan
from rdvopt.models.chains.genes import GIVE, Genes, Rough, distinct
from rdvopt.models.chains.scan import MOST_POINTS, grid_minima, grid_shape

_UNITS = {"energy": "km2/s2", "delta-v": "km/s", "time": "s"}
_WEIGHT_UNITS = {"energy": "km2/s3", "delta-v": "km/s2"}
_MINIMA = 8


class Intercept(Mission):
    """One burn that meets the target's position, with the flight time free."""

    kind = "intercept"

    target: Body
    #: The latest arrival.
    horizon: Annotated[Instant, Field(gt=0)]
    #: Half the square of the speed after the burn, the burn's size, or the time of arrival.
    minimize: Literal["energy", "delta-v", "time"] = "energy"
    #: The paper's alpha: what a second of flight adds to the objective, in km and s.
    time_weight: Annotated[Number, Field(ge=0)] = 0.0

    @property
    def objective_unit(self) -> str:
        return self.unit(_UNITS[self.minimize])

    def bodies(self) -> Mapping[str, Orbit]:
        return {self.target.label("target"): self.target}

    def objective(self, trajectory: Trajectory) -> float:
        if not trajectory.impulses:
            return math.nan
        if self.minimize == "time":
            return trajectory.duration
        burn, cost = trajectory.impulses[0], trajectory.delta_v
        if self.minimize == "energy":
            speed = math.hypot(*(self.state(self.chaser, burn.t)[1] + burn.dv))
            cost = speed * speed / 2
        return cost + self.time_weight * (trajectory.duration - burn.t)

    def black_box(self, run: Run) -> BlackBox:
        """The variables are the wait, if there may be one, and the flight time, as fractions."""
        return Genes(self._course, 2).black_box(self._trajectory)

    def nlp(self, run: Run) -> Nlp:
        from rdvopt.models.chains.polish import Polisher

        polisher = Polisher(self, self._course, 2, run, self._trajectory)

        def starts() -> Iterator[Mapping[str, float]]:
            for plan in self._first_guesses(run):
                if (yield from polisher.polish(plan)) is None:
                    polisher.offer(plan)

        return polisher.nlp(starts())

    def root_finding(self, run: Run) -> RootFinding:
        from rdvopt.models.intercept.conditions import Conditions

        conditions = Conditions(self._course)
        return RootFinding(
            residual=conditions.residual,
            starts=map(conditions.start, self._first_guesses(run)),
            decode=lambda root: self._trajectory(conditions.plan(root)),
        )

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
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
            if self.limits.max_wait is None:
                yield Check("max_wait", burns[0].t, 0.0, self.unit("s"))
            yield from self.check_final_mass(trajectory)

    def explain_failure(self, run: Run) -> str:
        cap, why = self.limits.max_impulse, super().explain_failure(run)
        if run.stopped or cap is None:
            return why
        limits = self.to_scenario()["limits"] | {"max_impulse": None}
        free = self.replace(limits=limits, minimize="delta-v", time_weight=0)
        roughs = [rough for rough in free._minima(run) if rough.excess < 1e-3]
        if not roughs or (least := roughs[0].plan.sizes[0]) <= cap:
            return why
        needed = f"{least:.6g} {self.unit('km/s')}".strip()
        return f"limits.max_impulse binds: the least burn that meets the target is about {needed}"

    @cached_property
    def _course(self) -> Course:
        return Course.of(
            self,
            self.target,
            self.horizon,
            latest=self.limits.max_wait or 0.0,
            matched=False,
            burn_price=self.minimize == "delta-v",
            energy_price=self.minimize == "energy",
            flight_price=self.time_weight,
            arrival_price=self.minimize == "time",
        )

    def _first_guesses(self, run: Run) -> Iterator[Plan]:
        """An earlier solver's answer, or else the lowest minima in the window."""
        if run.best:
            yield self._course.following(run.best.impulses, run.best.duration)
        else:
            yield from (rough.plan for rough in self._minima(run))

    def _minima(self, run: Run) -> list[Rough]:
        genes, give = Genes(self._course, 2), GIVE / 1000
        points, _ = genes.descend(grid_minima(genes, run), run, 40)
        points, merits = genes.descend(points, run, 60, give)
        roughs = genes.roughs(distinct(points, merits, _MINIMA, 1e-8), give)
        return [rough for rough in roughs if rough.excess < GIVE] or roughs[:1]

    def _trajectory(self, plan: Plan) -> Trajectory | None:
        if not (0 <= plan.t[0] < plan.t[1] <= 2 * self.horizon and self._course.can_fly(plan)):
            return None
        met = Encounter(self.target.label("target"), float(plan.t[1]))
        return Trajectory(plan.impulses()[:1], [met])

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
        if self.minimize == "time" and self.time_weight:
            raise InputError('time_weight does not apply with minimize = "time"')
        self.require_reachable(self.horizon, {"chaser": self.chaser, "target": self.target})
        self._warn_if_chaser({"the target": self.target})
        if self.limits.max_wait and math.prod(grid_shape(self._course)) > MOST_POINTS:
            raise InputError(
                "limits.max_wait: too many revolutions of wait, times those of flight, to search; "
                "shorten it, the horizon, or limits.max_leg_time"
            )
        return self
