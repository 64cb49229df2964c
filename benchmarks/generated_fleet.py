"""Seeded routing problems of up to three vehicles, with their optima by brute force."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.routing.sequencing import LAUNCH, Objective, RoutedVehicle
from rdvopt.routing.timed_graph import TimedGraph
from rdvopt.testing.generated import Generated


class GeneratedFleet(Generated):
    """A timed graph with any of the objectives, and a random choice of limits."""

    @cached_property
    def optimum(self) -> float:
        return brute_force(self._graph)

    @property
    def tolerance(self) -> float:
        return 2e-6 * abs(self.optimum) + 1e-12 if math.isfinite(self.optimum) else 0.0

    def timed_graph(self, run: Run) -> TimedGraph:
        return self._graph

    def objective(self, trajectory: Trajectory) -> float:
        return self._graph.value(self._plan(trajectory))

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        yield holds("every limit is kept", self._graph.keeps_limits(self._plan(trajectory)))

    def _plan(self, trajectory: Trajectory) -> Any:
        return self._graph.plan(np.array(trajectory.details["point"]))

    @cached_property
    def _graph(self) -> TimedGraph:
        rng = np.random.default_rng(self.seed)
        tick = float(rng.choice([0.1, 1.0, 86400.0]))
        starts, targets = int(rng.integers(1, 3)), int(rng.integers(2, 5))
        nodes, longest = starts + targets, int(rng.choice([1, 4, 4, 4, 4]))

        def some(**options: Any) -> dict[str, Any]:
            return {name: value for name, value in options.items() if rng.random() < 0.3}

        vehicles = [
            RoutedVehicle(
                start=int(rng.integers(LAUNCH, starts)),
                dry_mass=rng.uniform(500, 2000),
                exhaust_speed=rng.uniform(2, 30),
                launch_cost=(rng.uniform(0, 50), rng.uniform(0, 0.05), 2e-5)[: rng.integers(2, 4)],
                **some(max_propellant=rng.uniform(100, 900), max_delta_v=rng.uniform(1, 3)),
                **some(max_launch_mass=rng.uniform(1200, 3000)),
            )
            for _ in range(rng.integers(1, 3))
        ]
        vehicles += vehicles[: int(rng.random() < 0.3 and targets < 4)]
        pairs = [(i, j) for i in range(nodes) for j in range(nodes) if i != j]
        origin, destination = np.repeat(pairs, rng.integers(1, 4, len(pairs)), axis=0).T
        steps = rng.integers(0, 5 * longest, len(origin))
        options = some(
            service_time=tick * rng.integers(0, longest, nodes),
            earliest=tick * rng.integers(0, 2 * longest, nodes),
            latest=tick * rng.integers(3 * longest, 7 * longest, nodes),
            return_to_start=True,
            time_cost=0.3 / tick,
            max_wait=3 * longest * tick,
            max_interval=2 * longest * tick,
            gap=int(rng.integers(longest)) * tick,
        )
        return TimedGraph(
            nodes=nodes,
            first_target=starts,
            visits=int(rng.choice([targets, targets, int(rng.integers(1, targets))])),
            vehicles=vehicles,
            objective=str(rng.choice(get_args(Objective))),  # type: ignore[arg-type]
            payload=rng.uniform(0, 400, nodes) * rng.integers(2),
            prize=rng.uniform(1, 9, nodes).round(1),
            origin=origin,
            destination=destination,
            departure=tick * steps,
            arrival=tick * (steps + rng.integers(0, longest, len(origin))),
            cost=rng.uniform(0.05, 1.5, len(origin)),
            decode=lambda point: Trajectory(details={"point": np.asarray(point).tolist()}),
            **options,
        ).with_launches()


def brute_force(graph: TimedGraph) -> float:
    """The least objective of any plan, or infinity if none keeps the limits."""
    # A prize asks for no count of targets, and a precedence is judged on the whole plan.
    alone = replace(graph, objective="prize", precedences=())

    def routes(number: int, path: list[int], ready: float) -> Iterator[list[int]]:
        node = graph.destination[path[-1]] if path else graph.vehicles[number].start
        is_open = (graph.origin == node) & (graph.departure * (1 + 1e-9) >= ready)
        for arc in np.flatnonzero(
            is_open & ~np.isin(graph.destination, graph.destination[path])
        ).tolist():
            longer, end = [*path, arc], graph.destination[arc]
            if alone.keeps_limits(graph.plan(np.array([(number, a) for a in longer]))):
                yield longer
            if end >= graph.first_target:
                yield from routes(number, longer, graph.arrival[arc])

    def targets(path: list[int]) -> set[int]:
        return {node for node in graph.destination[path].tolist() if node >= graph.first_target}

    plans: list[tuple[list[tuple[int, int]], set[int]]] = [([], set())]
    for number in range(len(graph.vehicles)):
        own = [([(number, a) for a in path], targets(path)) for path in routes(number, [], 0.0)]
        plans += [
            (rows + more, met | new) for rows, met in plans for more, new in own if not met & new
        ]
    whole = [
        graph.plan(np.reshape(rows, (-1, 2)))
        for rows, met in plans
        if len(met) == graph.visits or graph.objective == "prize"
    ]
    ranked = sorted(whole, key=graph.value)
    return next((graph.value(plan) for plan in ranked if graph.keeps_limits(plan)), math.inf)
