"""The model: its objective, and its answer for a flight that the method has found."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

from rdvopt.core.checks import Check
from rdvopt.core.formulations import Nlp
from rdvopt.core.report import Table
from rdvopt.core.root_finding import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Encounter, Trajectory
from rdvopt.mission.thrust_history import arcs
from rdvopt.models.low_thrust import checks, tables
from rdvopt.models.low_thrust.scenario import LowThrustScenario
from rdvopt.transfers.low_thrust.flight import ThrustFlight
from rdvopt.transfers.records import FlownLeg


class LowThrust(LowThrustScenario):
    """Reach a body or an orbit under thrust, by way of any flybys, for least propellant or time."""

    kind = "low-thrust"
    _recorded_details: ClassVar[tuple[str, ...]] = ("method", "switching_function")

    @property
    def objective_unit(self) -> str:
        return "s" if self.aim == "time" else "kg"

    def objective(self, trajectory: Trajectory) -> float:
        samples = trajectory.samples
        if samples is None or not len(samples.t):
            return math.nan
        if self.aim == "time":
            return float(samples.t[-1] - samples.t[0])
        left: float = self._masses(trajectory)["final_mass"]
        return -left if self.aim == "delivered-mass" else self.spacecraft.mass - left

    def auto(self) -> Any:
        return self.method.auto()

    def refusal(self, method: str) -> str | None:
        return self.method.refusal(self.problem, method) or None

    def root_finding(self, run: Run) -> Iterator[RootFinding]:
        return self.method.root_finding(run, self._answer)

    def nlp(self, run: Run) -> Iterator[Nlp]:
        return self.method.nlp(run, self._answer)

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return checks.checks(self, trajectory)

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        assert trajectory.samples is not None
        stretches = {"arcs": arcs(trajectory.samples)}
        return self._masses(trajectory) | stretches | self.end_details(trajectory)

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        yield from tables.tables(self, trajectory)
        yield from self.end_tables(trajectory)

    def explain_failure(self, run: Run) -> str:
        return self.method.explain_failure(run) or super().explain_failure(run)

    def _telling_apart(self, answers: Any) -> dict[str, list[str]]:
        return tables.outlines(self, answers)

    def _answer(self, flight: FlownLeg) -> Trajectory:
        assert isinstance(flight, ThrustFlight)
        samples = replace(flight.samples, thrust=flight.samples.thrust + 0.0)  # no negative zeros
        details: dict[str, Any] = {"method": flight.method, "arcs": arcs(samples)}
        # Otherwise the solver stopped short of an optimum.
        if checks.switches_the_engine(self, samples, flight.switching):
            details["switching_function"] = flight.switching.tolist()
        ends = dict(zip((flight.departure, flight.arrival), self.priced_ends, strict=True))
        changes = [change for change in flight.impulses if ends[change.t]]
        arrival = Encounter(self.target.label("target"), flight.arrival)
        flown = self.with_ends(Trajectory(changes, [*flight.flybys, arrival], samples))
        return replace(flown, details=self._masses(flown) | details)
