"""The tour as a model: its objective, check, report and formulations, all from its problem."""

from collections.abc import Iterator, Mapping
from typing import Any

from rdvopt.core.checks import Check
from rdvopt.core.formulations import BlackBox
from rdvopt.core.report import Table
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.models.tour import checks, failure, formulations, report
from rdvopt.models.tour.schema import TourSchema
from rdvopt.models.tour.strategy import auto_solvers
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.timed_graph import TimedGraph


class Tour(TourSchema):
    """Meet several targets with one vehicle or a fleet, in the best order and at the best times.

    A subclass may set `leg_kind` to a `LegKind` of its own, and override `routing_rules`.
    """

    kind = "tour"

    @property
    def objective_unit(self) -> str:
        units = {"delta-v": "km/s", "launch-cost": "", "prize": "", "time": "s"}
        return self.unit(units.get(self.problem.goal, "kg"))

    def objective(self, trajectory: Trajectory) -> float:
        return checks.objective(self.problem, trajectory)

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return checks.tour_checks(self.problem, trajectory)

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        return self.forces.details | report.details(self.problem, trajectory)

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        return report.tables(self.problem, trajectory)

    def auto(self) -> Any:
        return auto_solvers(self.problem)

    def refusal(self, method: str) -> str | None:
        if method == TimedGraph.method and self.problem.routing.has_loose_end:
            return "a graph of legs cannot tell which is the last, as earliest_arrival needs"
        return None

    def timed_graph(self, run: Run) -> Iterator[TimedGraph]:
        """Candidate legs as the arcs of a multi-arc TSP: Bang and Ahn's phase B."""
        if failure.may_exist(self.problem, run):
            yield from formulations.timed_graphs(self.problem, run)

    def dated_routing(self, run: Run) -> Iterator[DatedRouting]:
        """The estimate of any leg on any dates."""
        if failure.may_exist(self.problem, run):
            yield from formulations.dated_routings(self.problem, run)

    def black_box(self, run: Run) -> Iterator[BlackBox]:
        """Routes and dates as random keys."""
        if failure.may_exist(self.problem, run):
            yield from formulations.black_boxes(self.problem, run)

    def explain_failure(self, run: Run) -> str:
        return failure.explanation(self.problem, run, super().explain_failure(run))

    @property
    def _is_fleet(self) -> bool:
        return bool(self.vehicles)
