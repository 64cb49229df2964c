"""The model. It knows no orbits: times and costs are plain numbers in the user's own units."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from rdvopt.catalogues.demands import windows_in
from rdvopt.core.checks import Check, holds
from rdvopt.core.report import Table
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Encounter, Trajectory
from rdvopt.models.multi_arc_tsp.arcs import COLUMNS
from rdvopt.models.multi_arc_tsp.scenario import ArcScenario, ArcVehicle
from rdvopt.models.sequencing import (
    does_not_fit,
    extension_check,
    nearest_window,
    rule_checks,
    rule_tables,
    total_penalty,
)
from rdvopt.routing.network import exact_solver, why_not_one_tour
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
        if self._routing.leg_penalty:
            total += total_penalty(self._routing, self._plan(trajectory))
        return total + self.time_cost * last

    def auto(self) -> Any:
        return exact_solver(self._graph())

    def timed_graph(self, run: Run) -> TimedGraph:
        return self._graph()

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        flown, met, fleet = self._flown(trajectory), trajectory.encounters, self._fleet
        numbers = [encounter.vehicle or 0 for encounter in met]
        is_sound = len(flown) == len(met) and all(0 <= n < len(fleet) for n in numbers)
        routes: dict[int, list[tuple[int, Encounter]]] = {}
        for number, row, encounter in zip(numbers, flown, met, strict=True) if is_sound else ():
            routes.setdefault(number, []).append((row, encounter))
        visited = [
            e.body for legs in routes.values() for _, e in legs[: len(legs) - self.return_to_start]
        ]
        targets = self._nodes[len(self._starts) :]
        wanted = self.visits_among(len(targets))
        yield holds(
            "the targets are visited once each",
            set(visited) <= set(targets)
            and len(set(visited)) == len(visited)
            and (len(visited) <= wanted if self.maximize else len(visited) == wanted),
        )
        yield holds("the arcs join the encounters", is_sound)
        scale = 1e-3 * max((encounter.t for encounter in met), default=0.0) or None
        for number, legs in routes.items():
            yield from self._route_checks(fleet[number], legs, scale)
        if self._routing.has_rules:
            yield from rule_checks(self._routing, self._plan(trajectory))
        if self._routing.extend_milp and is_sound:
            yield extension_check(self._graph(), np.array(numbers), np.array(flown, int))
        busy = sorted((legs[0][1].t, self._ready(legs[-1][1])) for legs in routes.values())
        for (_, ended), (begun, _) in pairwise(busy) if self.gap is not None else ():
            yield Check("gap", begun - ended, self.gap or 0.0, at_least=True, scale=scale)

    def _route_checks(
        self, vehicle: ArcVehicle, legs: list[tuple[int, Encounter]], scale: float | None
    ) -> Iterator[Check]:
        arcs, start = self.arcs, self._start_of(vehicle)
        before: Encounter | None = None
        for row, met in legs:
            stated = before.body if before else start, met.body, met.t
            listed = arcs.origin[row], arcs.destination[row], arcs.arrival[row]
            yield holds("the arcs join the encounters", stated == listed)
            wait = float(arcs.departure[row]) - (self._ready(before) if before else 0.0)
            yield Check("wait", wait, 0.0, at_least=True, scale=scale)
            if self.max_wait is not None:
                yield Check("max_wait", wait, self.max_wait, scale=scale)
            if before and self.max_interval is not None:
                yield Check("max_interval", met.t - before.t, self.max_interval, scale=scale)
            if self.max_leg_delta_v is not None:
                yield Check("max_leg_delta_v", float(arcs.cost[row]), self.max_leg_delta_v)
            if windows := self._of_node(met.body, "window", None):
                window = nearest_window(windows_in(windows), met.t)
                yield Check("window opens", met.t, window[0], at_least=True, scale=scale)
                yield Check("window closes", met.t, window[1], scale=scale)
            if self.horizon is not None:
                yield Check("horizon", met.t, self.horizon)
            before = met
        if self.return_to_start:
            yield holds("the targets are visited once each", legs[-1][1].body == start)
        if vehicle.max_delta_v is not None:
            spent = math.fsum(arcs.cost[row] for row, _ in legs)
            yield Check("max_delta_v", spent, vehicle.max_delta_v)

    def explain_failure(self, run: Run) -> str:
        from rdvopt.routing.labels import most_visits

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
        if why_not_one_tour(graph) or graph.vehicles[0].is_limited or graph.has_rules:
            rules = " and the rules" * graph.has_rules
            return (
                f"{cause}no plan of {graph.visits} visits keeps the limits{rules}; "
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
        yield from (Table(title, list(COLUMNS), rows) for title, rows in tables.items())
        yield from rule_tables(self._routing, self._plan(trajectory))

    def _graph(self) -> TimedGraph:
        arcs, number, is_fleet = self.arcs, self._numbers, len(self._fleet) > 1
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
                Encounter(arcs.destination[row], float(arcs.arrival[row]), vehicle=vehicle)
                for row, vehicle in zip(flown, vehicles, strict=True)
            ]
            return Trajectory(encounters=met, details={"arcs": flown})

        def encode(answer: Trajectory) -> Array:
            vehicles = [met.vehicle or 0 for met in answer.encounters]
            return np.column_stack([vehicles, self._flown(answer)])[:, slice(2) if is_fleet else 1]

        return self._routing.restated(
            TimedGraph,
            origin=ends[0],
            destination=ends[1],
            departure=arcs.departure,
            arrival=arcs.arrival,
            cost=arcs.cost,
            decode=decode,
            encode=encode,
        )

    @property
    def _is_fleet(self) -> bool:
        return bool(self.vehicles)
