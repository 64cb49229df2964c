"""The model: its objective, check and report, and the formulations that it offers."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from rdvopt.core.checks import Check
from rdvopt.core.formulations import BlackBox
from rdvopt.core.report import Table, labelled
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.dynamics.integrate import compile_integrator
from rdvopt.models.orbital import OrbitalModel
from rdvopt.models.tour import failure, formulations, report, survey
from rdvopt.models.tour.checks import tour_checks
from rdvopt.models.tour.flights import compile_flight
from rdvopt.models.tour.itinerary import Malformed, read_routes
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.models.tour.strategy import is_leisurely, keeps_to_minima
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.leg_survey import LegSurvey
from rdvopt.routing.timed_graph import TimedGraph, Timetable

#: The fewest and the most of a chain on Lambert arcs with free dates, which are dear to price.
_MOVES = 2e4, 6e6
#: After a beam search, in case its grids are too coarse to hold any tour.
_BRIEF_ANNEAL = {"solver": "anneal", "moves": 200_000}


class Tour(TourScenario):
    """Meet several targets with one vehicle or a fleet, in the best order and at the best times.

    A subclass may set `leg_kind` to a `LegKind` of its own.
    """

    kind = "tour"

    def objective(self, trajectory: Trajectory) -> float:
        if self._goal == "delta-v" and trajectory.impulses and not trajectory.samples:
            return trajectory.delta_v + self.time_cost * trajectory.duration
        try:
            return report.objective(self, read_routes(self, trajectory))
        except Malformed:  # the check says how
            return trajectory.objective

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return tour_checks(self, trajectory)

    def auto(self) -> Any:
        if not self._leg_class.lists_minima:
            return ["beam", _BRIEF_ANNEAL] if survey.suits_a_beam(self) else "anneal"
        from rdvopt.routing.network import why_not_one_tour

        small, visits = self._routing.nodes <= 22 and not self.time_cost, self._routing.visits
        labels = {"solver": "labels"} | ({} if small else {"max_labels": 30_000})
        if self._is_plain and survey.suits_a_beam(self):
            return ["beam", labels]
        anneal: dict[str, Any] = {"solver": "anneal"}
        if not (self._is_plain or is_leisurely(self)):
            moves = 3000 * visits * math.sqrt(visits * len(self.targets))
            anneal["moves"] = int(np.clip(moves, *_MOVES))
        elif small and keeps_to_minima(self):  # only for the runners-up to label setting's tour
            anneal["moves"] = 3000 + 200 * visits**2
        if not self._uses_minima or why_not_one_tour(formulations.empty_graph(self)):
            return anneal
        return labels if small and self._is_plain and is_leisurely(self) else [labels, anneal]

    def refusal(self, method: str) -> str | None:
        if method == LegSurvey.method and self._thrust:
            return "a beam search does not follow the mass, as low thrust needs"
        if method == Timetable.method and not self._is_plain:
            return "a timetable holds one vehicle's two-burn legs, with no windows or tanks"
        if method == Timetable.method and keeps_to_minima(self):
            return "a timetable is too coarse for legs of so many revolutions"
        if method in (TimedGraph.method, LegSurvey.method) and self._routing.has_loose_end:
            return "a graph of legs cannot tell which is the last, as earliest_arrival needs"
        return None

    def timed_graph(self, run: Run) -> Iterator[TimedGraph]:
        """Candidate legs as the arcs of a multi-arc TSP: Bang and Ahn's phase B."""
        if failure.contradiction(self):
            return iter([formulations.empty_graph(self)])
        return formulations.timed_graphs(self, run)

    def timetable(self, run: Run) -> Iterator[Timetable]:
        """Every leg's cost on a lattice of times."""
        return iter([formulations.timetable(self, run)] if self._may_exist(run) else [])

    def leg_survey(self, run: Run) -> Iterator[LegSurvey]:
        """The estimates of legs, in batches."""
        return iter([survey.leg_survey(self, run)] if self._may_exist(run) else [])

    def dated_routing(self, run: Run) -> Iterator[DatedRouting]:
        """The estimate of any leg on any dates."""
        return formulations.dated_routings(self, run) if self._may_exist(run) else iter(())

    def black_box(self, run: Run) -> Iterator[BlackBox]:
        """Routes and dates as random keys."""
        return formulations.black_boxes(self, run) if self._may_exist(run) else iter(())

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        details = dict(OrbitalModel.annotate(self, trajectory))
        for name in ("propellant", "final_mass"):  # those know nothing of payloads or fleets
            details.pop(name, None)
        return details | report.with_ends(self, read_routes(self, trajectory))

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        has_burns = trajectory.impulses and not trajectory.samples and self.vehicles is None
        if has_burns:
            yield from OrbitalModel.report(self, trajectory)
        try:
            routes = read_routes(self, trajectory)
        except Malformed:
            return
        if not has_burns or self._most_burns > 2 or self._routing.terms.payload.any():
            yield from report.fleet_tables(self, routes)
        yield from report.end_tables(self, routes)
        if self.time_cost:
            price = self.time_cost * trajectory.duration
            parts = self.objective(trajectory) - price, price
            columns = [labelled(name, self.objective_unit) for name in ("delta-v", "time cost")]
            yield Table("Objective", columns, [[f"{part:.8g}" for part in parts]])

    def explain_failure(self, run: Run) -> str:
        if reason := failure.contradiction(self):
            return reason
        if run.stopped:
            if self._knows_costs or "legs_flown" not in run.details or run.nearest_miss:
                return super().explain_failure(run)
            return "no plan was flown to its end; allow more time"
        if self._is_plain and not run.nearest_miss:
            return failure.plain_obstacle(self, run)
        if reason := failure.obstacle(self, run):
            return reason
        if self.launcher and self._routing.terms.payload.any():  # the estimates leave that out
            return f"{super().explain_failure(run)}; the payloads may be too much for the launcher"
        other = "another --seed" if run.finder == "anneal" else "--solver anneal"
        return f"{super().explain_failure(run)}, but by the estimates one exists; try {other}"

    def _late_kernels(self) -> list[Callable[[], object]]:
        return [partial(compile_flight, self), compile_integrator] if type(self) is Tour else []

    def _may_exist(self, run: Run) -> bool:
        if reason := failure.contradiction(self):
            run.bound(self._routing, math.inf, closed=True)
        return reason is None
