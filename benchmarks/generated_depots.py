"""Seeded routing problems with depots, pick-ups and tows, and their optima by brute force.

The brute force has a statement of its own for the masses: it flies each sortie forward, and finds
the least load by a secant step, which is exact since masses are linear in it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.routing.dated_routing import DatedBodies, DatedRouting, Survey
from rdvopt.routing.estimates import envelope, leg_costs, on_listed
from rdvopt.routing.random_keys import RandomKeys
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, RoutedVehicle
from rdvopt.routing.timed_graph import TimedGraph

from .generated_fleet import GeneratedFleet

OBJECTIVES = "delta-v", "delta-v", "launch-mass", "time", "launch-cost", "prize"
_MASSES = {"max_propellant", "max_launch_mass", "max_payload", "max_delta_v"}


def _toll(legs: Any) -> Array:
    """Of either sign, and now and then infinite."""
    drawn = np.sin(1000 * legs.delta_v)
    return np.where(drawn < 0.98, 0.3 * drawn, math.inf)


def _stock(legs: Any) -> dict[str, Array]:
    return {"stock": np.cos(700 * legs.delta_v) + 0.5}


class GeneratedDepots(GeneratedFleet):
    """Every fourth one has two vehicles. Every third has the rules on legs and orders too."""

    @cached_property
    def optimum(self) -> float:
        return brute_force(self._graph)

    @cached_property
    def _graph(self) -> TimedGraph:
        rng = np.random.default_rng([self.seed, 1])
        depots, targets = int(rng.choice([0, 1, 1, 1, 2, 2])), int(rng.integers(3, 5))
        nodes, objective = 1 + depots + targets, str(rng.choice(OBJECTIVES))

        def some(chance: float, **options: Any) -> dict[str, Any]:
            return {name: value for name, value in options.items() if rng.random() < chance}

        def vehicle() -> RoutedVehicle:
            dry, tank = rng.uniform(500, 1000), rng.uniform(100, 500) * (1 if depots else 2)
            limits = some(
                0.8, max_propellant=tank, max_payload=rng.uniform(300, 400 if depots else 700)
            )
            limits |= some(0.2, max_delta_v=rng.uniform(2, 6), max_launch_mass=dry + 2 * tank + 300)
            if not objective.startswith("launch") and rng.random() < 0.3:
                limits |= dict.fromkeys(("initial_mass", "max_launch_mass"), dry + tank + 500)
            return RoutedVehicle(
                start=int(rng.choice([0, 0, 0, LAUNCH])),
                dry_mass=dry,
                exhaust_speed=rng.uniform(3, 8),
                launch_cost=(rng.uniform(0, 50), rng.uniform(0, 0.05), 2e-5)[: rng.integers(2, 4)],
                **limits,
            )

        pairs = [(i, j) for i in range(nodes) for j in range(nodes) if i != j]
        origin, destination = np.repeat(pairs, rng.integers(2, 5, len(pairs)), axis=0).T
        departure = rng.integers(0, 13, len(origin)) * np.where(origin == 0, 0.5 + rng.random(), 1)
        is_instant = (origin > depots) & (rng.random(len(origin)) < 0.1)
        options = some(0.3, return_to_start=True, service_time=rng.integers(0, 2, nodes))
        options |= some(0.15, time_cost=0.1, max_wait=4.0, max_interval=5.0, gap=1.0)
        if rng.random() < 0.3:
            options |= {"tow": rng.uniform(0, 0.4, nodes), "towed_mass": rng.uniform(0, 900, nodes)}
        if self.seed % 3 == 0:
            first, then = (1 + depots + rng.permutation(targets)[:2]).tolist()
            options |= some(0.5, precedences=[(first, then)], closed=[(then, 4.5, 8.5)])
            options |= some(0.5, leg_penalty=_toll, max_leg_delta_v=0.9)
            if rng.random() < 0.5:
                options |= {"leg_resources": _stock, "resources": {"stock": 2.0}}
        return TimedGraph(
            nodes=nodes,
            first_target=1 + depots,
            depots=depots,
            visits=targets - int(rng.random() < 0.3),
            vehicles=[vehicle() for _ in range(1 + (self.seed % 4 == 1))],
            objective=objective,  # type: ignore[arg-type]
            payload=rng.uniform(100, 300, nodes) * rng.choice([1, 1, 1, 1, 0, -1, -1], nodes),
            prize=rng.uniform(1, 9, nodes).round(1),
            origin=origin,
            destination=destination,
            departure=departure,
            arrival=departure + rng.integers(1, 3, len(origin)) * ~is_instant,
            cost=rng.uniform(0.05, 1.0, len(origin)) * np.where(destination <= depots, 0.4, 1),
            decode=lambda point: Trajectory(details={"point": np.asarray(point).tolist()}),
            **options,
        ).with_launches()


class OnFreeDates(GeneratedDepots):
    """For `anneal` and random keys: a leg stands for the best arc that fits between its dates.

    That needs a vehicle that may wait, so it has no limits on waits, and no arcs that take no time.
    """

    def dated_routing(self, run: Run) -> DatedRouting:
        graph = self._graph
        estimate = envelope(graph.plan(np.flatnonzero(graph.origin != LAUNCH)), graph)

        def decode(plan: Array) -> Trajectory:
            return Trajectory(details={"plan": on_listed(estimate, estimate.data, plan).tolist()})

        return graph.restated(DatedRouting, estimate=estimate, decode=decode, horizon=22.0)

    def black_box(self, run: Run) -> BlackBox:
        routing = self.dated_routing(run)

        def survey(starts: DatedBodies, goals: DatedBodies) -> Survey:
            costs = leg_costs(routing.estimate, starts.body, goals.body, starts.time, goals.time)
            return Survey(np.where(costs < math.inf, costs, 0.0), 1.0 * (costs == math.inf))

        keys = RandomKeys(routing, survey, 1.0)
        return BlackBox(
            lower=np.zeros(keys.size),
            upper=np.ones(keys.size),
            fitness=keys.fitness,
            constraints=1,
            decode=lambda point: routing.decode(keys.plan(point)),
        )

    def _plan(self, trajectory: Trajectory) -> Array:
        return np.array([tuple(leg) for leg in trajectory.details["plan"]], PLANNED_LEG)

    @cached_property
    def _graph(self) -> TimedGraph:
        graph = GeneratedDepots(seed=self.seed)._graph
        free: dict[str, Any] = {"max_wait": math.inf, "max_interval": math.inf, "gap": None}
        free |= {"closed": (), "precedences": () if graph.vehicles[1:] else graph.precedences}
        legs = graph.plan(np.flatnonzero(graph.arrival > graph.departure))
        legs["arrival"] -= 0.4  # so that no route hangs on one exact date
        legs["departure"] += 0.1
        return TimedGraph.of_legs(replace(graph, **free), legs)


def _loaded(graph: TimedGraph, vehicle: RoutedVehicle, arcs: Sequence[int]) -> float:
    """The kg that a sortie takes on; infinite if it passes a limit."""
    nodes, speed = graph.by_node, vehicle.exhaust_speed
    ends = graph.destination[list(arcs)]
    delivered = np.maximum(nodes.payload[ends], 0).sum()
    aboard = delivered - np.cumsum(np.append(0, nodes.payload[ends]))

    def left_of(propellant: float) -> float:
        for k, (arc, node) in enumerate(zip(arcs, ends, strict=True)):
            mass = vehicle.dry_mass + aboard[k] + propellant
            propellant -= mass * (1 - math.exp(-graph.cost[arc] / speed))
            mass = vehicle.dry_mass + aboard[k + 1] + propellant + nodes.towed_mass[node]
            propellant -= mass * (1 - math.exp(-nodes.tow[node] / speed))
        return propellant

    least = -1000 * left_of(0.0) / (left_of(1000.0) - left_of(0.0))
    held = max(least, (vehicle.initial_mass or 0.0) - vehicle.dry_mass - delivered)
    fits = (
        held - left_of(held) <= vehicle.max_propellant
        and vehicle.dry_mass + delivered + least <= vehicle.max_launch_mass
        and aboard.max() <= vehicle.max_payload
    )
    return float(delivered + least) if fits else math.inf


def brute_force(graph: TimedGraph) -> float:
    """The least objective of any plan. The evaluator judges only its dates and the rules."""

    def routes(number: int, path: list[int], done: float, first: int) -> Iterator[tuple[Any, ...]]:
        """`done` is what the sorties before the place `first` took on."""
        vehicle, met = graph.vehicles[number], graph.destination[path]
        node, ready = (met[-1], graph.arrival[path[-1]]) if path else (vehicle.start, 0.0)
        is_new = graph.is_depot(graph.destination) | ~np.isin(graph.destination, met)
        for arc in np.flatnonzero((graph.origin == node) & (graph.departure >= ready) & is_new):
            longer, end = [*path, int(arc)], graph.destination[arc]
            spent = (graph.cost[longer] + graph.by_node.tow[graph.destination[longer]]).sum()
            loaded = done + _loaded(graph, vehicle, longer[first:])
            if loaded == math.inf or spent > vehicle.max_delta_v:
                continue
            if not graph.is_depot(end):
                yield [(number, a) for a in longer], spent, loaded
            if graph.is_depot(end):
                yield from routes(number, longer, loaded, len(longer))
            elif end >= graph.first_target:
                yield from routes(number, longer, done, first)

    alone = replace(graph, objective="prize", precedences=())
    plans: list[tuple[list[tuple[int, int]], set[int], float]] = [([], set(), 0.0)]
    for number, vehicle in enumerate(graph.vehicles):
        own = []
        for rows, spent, loaded in routes(number, [], 0.0, 0):
            legs = graph.plan(np.array(rows))
            if {*alone.broken_limits(legs)} <= _MASSES:
                met = {node for node in legs["destination"].tolist() if node >= graph.first_target}
                value = graph.leg_penalties(legs).sum() + {
                    "delta-v": spent,
                    "launch-mass": vehicle.dry_mass + loaded,
                    "launch-cost": np.polyval(vehicle.launch_cost[::-1], loaded),
                    "prize": -graph.by_node.prize[list(met)].sum(),
                }.get(graph.objective, 0.0)
                own.append((rows, met, value))
        plans += [
            (rows + more, met | new, value + extra)
            for rows, met, value in plans
            for more, new, extra in own
            if not met & new
        ]
    whole = sorted(
        (value + graph.time_price * max(graph.arrival[arc] for _, arc in rows), rows)
        for rows, met, value in plans[1:]
        if len(met) == graph.visits or graph.objective == "prize"
    )
    kept = (v for v, rows in whole if {*graph.broken_limits(graph.plan(np.array(rows)))} <= _MASSES)
    return float(next(kept, math.inf))
