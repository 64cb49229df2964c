"""The model: its fields, and the way to each formulation."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Instant, Speed, Unit
from rdvopt.core.formulations import Nlp
from rdvopt.core.report import Table
from rdvopt.core.root_finding import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.core.units import YEAR
from rdvopt.mission.base import Mission
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.flyby import Flyby
from rdvopt.mission.limits import Spacecraft
from rdvopt.models.low_thrust import tables, verify

MAX_REVOLUTIONS, MAX_FLYBYS, MAX_HORIZON = 60, 8, 100 * YEAR
#: No leg takes less than this fraction of the horizon.
SHORTEST_LEG = 1e-3


class ThrustingSpacecraft(Spacecraft):
    #: The most that the engine gives.
    thrust: Annotated[float, Unit("N"), Field(gt=0)]


class LowThrust(Mission):
    """Meet the target at the horizon, by way of any flybys, with the least propellant."""

    kind = "low-thrust"
    honoured_limits = frozenset()

    spacecraft: ThrustingSpacecraft
    target: Body
    #: The arrival.
    horizon: Annotated[Instant, Field(gt=0)]
    #: The most excess speed that the launcher gives, in any direction.
    launch_v_infinity: Annotated[Speed, Field(ge=0)] = 0.0
    flybys: tuple[Flyby, ...] = ()

    @property
    def objective_unit(self) -> str:
        return "kg"

    def bodies(self) -> Mapping[str, Orbit]:
        passed = {flyby.planet: flyby.body for flyby in self.flybys}
        return passed | {self.target.label("target"): self.target}

    def objective(self, trajectory: Trajectory) -> float:
        samples = trajectory.samples
        left = samples.mass[-1] if samples and len(samples.mass) else math.nan
        return self.spacecraft.mass - float(left)

    def auto(self) -> Any:
        """The direct method refines only what shooting has not matched."""
        return ["shooting", "ipopt"]

    def root_finding(self, run: Run) -> RootFinding:
        from rdvopt.models.low_thrust.indirect import necessary_conditions
        from rdvopt.models.low_thrust.survey import survey_of

        return necessary_conditions(survey_of(self, run), run)

    def nlp(self, run: Run) -> Iterator[Nlp]:
        from rdvopt.models.low_thrust.refinement import programs
        from rdvopt.models.low_thrust.survey import survey_of

        return programs(survey_of(self, run), run)

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return verify.checks(self, trajectory)

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        return {}

    def report(self, trajectory: Trajectory) -> Iterable[Table]:
        return tables.tables(self, trajectory)

    def explain_failure(self, run: Run) -> str:
        from rdvopt.models.low_thrust.survey import survey_of

        shortfall = None if run.nearest_miss or run.stopped else survey_of(self, run).shortfall()
        return shortfall or super().explain_failure(run)

    def _windows(self) -> list[tuple[float, float]]:
        """Each flyby's window, narrowed to the dates that leave time for the other legs."""
        gap = SHORTEST_LEG * self.horizon
        given = [flyby.window or (0.0, self.horizon) for flyby in self.flybys]
        return [
            (
                max((k + 1) * gap, *(given[j][0] + (k - j) * gap for j in range(k + 1))),
                min(
                    self.horizon - (len(given) - k) * gap,
                    *(given[j][1] - (j - k) * gap for j in range(k, len(given))),
                ),
            )
            for k in range(len(given))
        ]

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        if self.horizon > MAX_HORIZON:
            raise InputError(f"horizon: the limit for low thrust is {MAX_HORIZON / YEAR:g} yr")
        if len(self.flybys) > MAX_FLYBYS:
            raise InputError(f"flybys: there are {len(self.flybys)}, and the limit is {MAX_FLYBYS}")
        ends = {"chaser": self.chaser, "target": self.target}
        self.require_reachable(self.horizon, ends | {f.planet: f.body for f in self.flybys})
        turns = self.horizon / math.sqrt(self.period(self.chaser) * self.period(self.target))
        if turns > MAX_REVOLUTIONS:
            raise InputError(
                f"horizon: the flight would make about {turns:.0f} revolutions, and the limit for "
                f"low thrust is {MAX_REVOLUTIONS}; shorten the horizon"
            )
        for number, (earliest, latest) in enumerate(self._windows(), 1):
            if earliest > latest:
                raise InputError(
                    f"flybys[{number}].window leaves no date: flybys come in the order written, "
                    "after the launch and before the horizon"
                )
        return self
