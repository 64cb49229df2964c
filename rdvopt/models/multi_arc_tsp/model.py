"""The model. It knows no orbits: times and costs are plain numbers in the user's own units."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rdvopt.core.checks import Check
from rdvopt.core.report import Table
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Encounter, Trajectory
from rdvopt.models.multi_arc_tsp.arcs import COLUMNS
from rdvopt.models.multi_arc_tsp.checks import answer_checks
from rdvopt.models.multi_arc_tsp.scenario import ArcScenario
from rdvopt.models.sequencing import does_not_fit, total_penalty
from rdvopt.routing.sequencing import RoutedVehicle
from rdvopt.routing.timed_graph import TimedGraph


class MultiArcTsp(ArcScenario):
    """Visit every node once, by arcs that each leave at one time, for the least total cost."""

    kind = "multi-arc-tsp"

    def objective(self, trajectory: Trajectory) -> float:
        met = trajectory.encounters
        last = max((encounter.t for encounter in met), default=0.0)
        if self.maximize:
            total = -math.fsum(self._of_node(encounter.body, "prize", 0.0) for encounter in met)
        else:
            costs = self.arcs.cost[self._flown(trajectory)]
            total = last if self.minimize == "time" else math.fsum(costs)
        if self._rules:
            total += total_penalty(self._rules, self._plan(trajectory))
        return total + self.time_cost * last

    def auto(self) -> Any:
        from rdvopt.routing.network import exact_solver

        return exact_solver(self._graph())

    def timed_graph(self, run: Run) -> TimedGraph:
        return self._graph()

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return answer_checks(self, trajectory)

    def explain_failure(self, run: Run) -> str:
        from rdvopt.routing.labels import most_visits
        from rdvopt.routing.network import why_not_one_tour

        if run.stopped or run.nearest_miss or not (run.proof and run.proof.bound == math.inf):
            return super().explain_failure(run)
        graph = self._graph()
        missed = set(range(graph.first_target, graph.nodes)) - set(
            graph.destination[graph.usable()]
        )
        cause = (
            f"no arc reaches {self._nodes[min(missed)]!r} in time; "
            if missed and self.targets
            else ""
        )
        if why_not_one_tour(graph) or graph.vehicles[0].is_limited or graph.rules:
            return (
                f"{cause}no plan of {graph.visits} visits keeps the limits; "
                'maximize = "prize", with a prize of 1 for all targets, finds how many fit'
            )
        return cause + does_not_fit(graph.visits, most_visits(graph))

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        columns = list(self.arcs.columns().values())
        tables: dict[str, list[list[str]]] = {}
        for row, met in zip(self._flown(trajectory), trajectory.encounters, strict=False):
            cells = (column[row] for column in columns)
            title = "Arcs" if met.vehicle is None else f"Arcs of vehicle {met.vehicle}"
            texts = [f"{cell:.10g}" if isinstance(cell, float) else cell for cell in cells]
            tables.setdefault(title, []).append(texts)
        return (Table(title, list(COLUMNS), rows) for title, rows in tables.items())

    def _graph(self) -> TimedGraph:
        arcs, number = self.arcs, self._numbers
        arrival, is_fleet = arcs.departure + arcs.duration, len(self._fleet) > 1
        ends = np.array(
            [[number.get(n, -1) for n in names] for names in (arcs.origin, arcs.destination)]
        )
        # Arcs keep their row numbers. One of an excluded node becomes a loop, never flown.
        ends[:, (ends < 0).any(axis=0)] = 0

        def decode(point: Array) -> Trajectory:
            point = np.asarray(point, dtype=int)
            flown = (point[:, 1] if is_fleet else point).tolist()
            vehicles = point[:, 0].tolist() if is_fleet else [None] * len(flown)
            met = [
                Encounter(arcs.destination[row], float(arrival[row]), vehicle=vehicle)
                for row, vehicle in zip(flown, vehicles, strict=True)
            ]
            return Trajectory(encounters=met, details={"arcs": flown})

        def of_each(key: str, otherwise: Any) -> Any:
            if self.targets is None:
                return np.asarray(otherwise)[()]
            return np.array([self.targets.given(name, key, otherwise) for name in number])

        earliest, latest = of_each("window", (0.0, math.inf)).T
        return TimedGraph(
            nodes=len(number),
            first_target=len(self._starts),
            visits=self.visits_among(len(number) - len(self._starts)),
            vehicles=[
                RoutedVehicle(
                    start=number[self._start_of(each)], max_delta_v=_or_endless(each.max_delta_v)
                )
                for each in self._fleet
            ],
            objective=self.maximize or self.minimize or "delta-v",
            origin=ends[0],
            destination=ends[1],
            departure=arcs.departure,
            arrival=arrival,
            cost=arcs.cost,
            service_time=of_each("service_time", self.service_time),
            earliest=earliest,
            latest=latest,
            prize=of_each("prize", 0.0),
            return_to_start=self.return_to_start,
            time_cost=self.time_cost,
            horizon=_or_endless(self.horizon),
            max_wait=_or_endless(self.max_wait),
            max_interval=_or_endless(self.max_interval),
            gap=self.gap,
            rules=self._rules,
            decode=decode,
        )

    @property
    def _is_fleet(self) -> bool:
        return bool(self.vehicles)


def _or_endless(limit: float | None) -> float:
    return math.inf if limit is None else limit
