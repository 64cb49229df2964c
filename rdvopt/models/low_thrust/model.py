"""The model: its objective, and the way to each formulation."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from rdvopt.core.checks import Check
from rdvopt.core.formulations import Nlp
from rdvopt.core.report import Table
from rdvopt.core.root_finding import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.models.low_thrust import answer, shortfall, tables, verify
from rdvopt.models.low_thrust.scenario import LowThrustScenario
from rdvopt.transfers.low_thrust.formulations import MOST_DIRECT_REVOLUTIONS, FlightSearch
from rdvopt.transfers.low_thrust.history import arcs
from rdvopt.transfers.low_thrust.problem import ThrustProblem

_ESTIMATES = 6


class LowThrust(LowThrustScenario):
    """Reach a body or an orbit under thrust, by way of any flybys, for least propellant or time."""

    kind = "low-thrust"
    _recorded_details: ClassVar[tuple[str, ...]] = ("method", "switching_function")

    @property
    def objective_unit(self) -> str:
        return "s" if self._goal == "time" else "kg"

    def objective(self, trajectory: Trajectory) -> float:
        samples = trajectory.samples
        if samples is None or not len(samples.t):
            return math.nan
        if self._goal == "time":
            return float(samples.t[-1] - samples.t[0])
        left: float = self._masses(trajectory)["final_mass"]
        return self.spacecraft.mass - left if self._goal == "propellant" else -left

    def auto(self) -> Any:
        """The direct method takes up only what shooting has lost."""
        return "shooting" if self.refusal("nlp") else ["shooting", "ipopt"]

    def refusal(self, method: str) -> str | None:
        if method == "black_box":
            return "its NLP has hundreds of equations, which a search in a box cannot meet"
        most = MOST_DIRECT_REVOLUTIONS
        if method == "nlp" and (turns := self._revolutions(most)) > most:
            return f"it makes about {turns:.0f} revolutions, and the direct method takes {most}"
        return None

    def root_finding(self, run: Run) -> Iterator[RootFinding]:
        return self._search(run).root_findings()

    def nlp(self, run: Run) -> Iterator[Nlp]:
        return self._search(run).programs()

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return verify.checks(self, trajectory)

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        assert trajectory.samples is not None
        stretches = {"arcs": arcs(trajectory.samples)}
        return self._masses(trajectory) | stretches | self.end_details(trajectory)

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        yield from tables.tables(self, trajectory)
        yield from self.end_tables(trajectory)

    def explain_failure(self, run: Run) -> str:
        search = None if run.nearest_miss or run.stopped else run.kept.get(self.kind)
        advice = shortfall.describe(self, search, run) if search else None
        return advice or super().explain_failure(run)

    def _telling_apart(self, answers: Any) -> dict[str, list[str]]:
        return tables.outlines(self, answers)

    def _search(self, run: Run) -> FlightSearch:
        """One for the run, so that each of its solvers goes on from the one before."""
        if self.kind not in run.kept:
            problem = self._problem()
            dates = partial(self._likely_dates, problem, run.seed)
            run.kept[self.kind] = FlightSearch(
                problem, run, partial(answer.trajectory, self), dates
            )
        search: FlightSearch = run.kept[self.kind]
        return search

    def _likely_dates(self, problem: ThrustProblem, seed: int) -> Array:
        """Rows of dates from the impulsive problem (Guo's section 4.1), if a window is missing."""
        flybys, launches = self.flybys, self._launches
        if all(flyby.window for flyby in flybys):
            return np.empty((0, len(flybys) + 2))
        from rdvopt.transfers.flyby.estimate import flyby_dates

        arrival = min(self.horizon, launches[1] + problem.max_flight_time)
        found = flyby_dates(
            self,
            [flyby.planet for flyby in flybys],
            [flyby.min_radius for flyby in flybys],
            [flyby.window for flyby in flybys],
            self.target,
            arrival,
            problem.calls[0].excess.free,
            np.random.default_rng(seed),
            launch=launches,
        )
        rows = [(*dates, arrival) for dates in found[:_ESTIMATES]]
        return np.reshape(rows, (-1, len(flybys) + 2)) / problem.frame.scales.time
