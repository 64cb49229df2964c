"""What ties the routes together: the visits, the order of the vehicles, rules, the objective."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, permutations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.milp.extension import extend, is_feasible
from rdvopt.routing.milp.masses import add_masses
from rdvopt.routing.milp.routes import LATE, VehicleBlock, declare, declare_routes, total
from rdvopt.routing.timed_graph import TimedGraph

#: The most sets of targets whose subtours are cut off: for the fleet, and for each vehicle.
_MOST_SETS, _MOST_OWN_SETS = 700, 100
_CONSTRAINTS = {
    "once": "[target] at most one vehicle meets it",
    "no_subtour": "[targets] fewer legs join a set of targets than it has members",
    "no_own_subtour": "[spared, targets] the same for one vehicle, by those that it meets",
    "needs_vehicle": "[target] only a vehicle that is used meets it",
    "in_order": "[origin, destination] a leg leads to a later place",
    "alike": "[vehicle, target] of two equal vehicles, the first meets the lowest target",
    "ordered": "[vehicle, other] of two vehicles that fly, one is before the other",
    "gap": "[vehicle, other] the later one begins long enough after the earlier one ends",
    "latest": "[vehicle] last_arrival is no earlier than its own",
    "resource": "[vehicle, k] its legs keep the capacity of the k-th resource",
    "preceded": "[k] the target that waits in the k-th precedence is met only if the other is",
    "precedence": "[k] it is met no sooner than the other's service ends",
    "precedence_in_route": "[vehicle, k] where legs take no time, it has the later place",
}


def fleet_model(
    graph: TimedGraph, arcs: Sequence[Array], run: Run
) -> tuple[Any, list[VehicleBlock]]:
    """The Pyomo model in which each vehicle may fly its own `arcs`."""
    m = pyo.ConcreteModel("tour")
    declare_routes(m)
    declare(m, {}, _CONSTRAINTS, None)
    routes = [VehicleBlock(m, graph, number, own, run) for number, own in enumerate(arcs)]
    met = total(visit for route in routes for visit in route.visit.values())
    m.visits = pyo.Constraint(
        expr=met <= graph.visits if graph.objective == "prize" else met == graph.visits,
        doc="so many targets are met",
    )
    is_due = graph.objective != "prize" and graph.visits == len(routes[0].targets)
    for node in routes[0].targets:
        visitors = total(route.visit[node] for route in routes)
        m.once[node] = visitors == 1 if is_due else visitors <= 1
    _forbid_subtours(m, graph, routes, is_due)
    _keep_rules(m, graph, routes)
    if not graph.extend_milp:  # which may tell equal vehicles apart
        _break_symmetry(m, routes)
    if graph.gap is not None:
        _fly_in_turn(m, graph, routes, graph.gap)
    m.cost = pyo.Objective(expr=_objective(m, graph, routes, run))  # eq. 30
    for component in list(m.component_objects((pyo.Var, pyo.Constraint))):
        if not len(component):
            m.del_component(component)
    if graph.extend_milp:
        extend(m, graph, routes)
    return m, routes


def keeps_extension(graph: TimedGraph, vehicles: Array, arcs: Array) -> bool:
    """Whether the constraints of `extend_milp` can hold where these vehicles fly these arcs."""
    own = [arcs[vehicles == number] for number in range(len(graph.vehicles))]
    m, routes = fleet_model(graph.with_slack(1.0), own, Run(Model()))  # tanks have their own check
    for route in routes:
        for flown in route.fly:
            flown.setlb(1)
    return is_feasible(m)


def _objective(m: Any, graph: TimedGraph, routes: list[VehicleBlock], run: Run) -> Any:
    cost = add_masses(m, graph, routes, run)
    if graph.objective == "delta-v":
        cost = total(
            np.concatenate([r.fly for r in routes]), np.concatenate([r.delta_v for r in routes])
        )
    elif graph.objective == "prize":
        cost = sum(
            total(r.visit.values(), -graph.by_node.prize[graph.first_target :]) for r in routes
        )
    if graph.leg_penalty:
        cost += sum(total(route.fly, graph.penalty[route.arcs]) for route in routes)
    if not (price := graph.time_price):
        return cost
    if len(routes) == 1:
        return cost + price * routes[0].last_arrival
    latest = max(route.arrival.max(initial=0.0) for route in routes)
    m.last_arrival = pyo.Var(bounds=(0, latest), doc="the last arrival of any vehicle")
    for route in routes:
        m.latest[route.number] = m.last_arrival >= route.last_arrival
    return cost + price * m.last_arrival


def _forbid_subtours(m: Any, graph: TimedGraph, routes: list[VehicleBlock], is_due: bool) -> None:
    """Time rules them out wherever it passes, but these rows also tighten the relaxation."""
    targets = routes[0].targets

    def between(nodes: Sequence[int], among: Sequence[VehicleBlock] = routes) -> list[Any]:
        return [r.leg[pair] for r in among for pair in permutations(nodes, 2) if pair in r.leg]

    for nodes in _small_sets(targets, _MOST_SETS):
        if len(legs := between(nodes)) >= len(nodes):
            m.no_subtour[nodes] = total(legs) <= len(nodes) - 1
    for route in routes if len(routes) > 1 or not is_due else ():
        for node in targets:
            m.needs_vehicle[route.key(node)] = route.visit[node] <= route.used
        for nodes in _small_sets(targets, _MOST_OWN_SETS):
            legs = between(nodes, [route])
            for spared in nodes if len(legs) >= len(nodes) else ():
                others = total(route.visit[node] for node in nodes if node != spared)
                m.no_own_subtour[route.key(spared, *nodes)] = total(legs) <= others
    service = graph.by_node.service_time
    if any(
        np.any((r.arrival + service[r.destination] <= r.departure * LATE)[~r.is_first])
        for r in routes
    ):
        count = graph.visits
        m.place = pyo.Var(
            targets, within=pyo.Integers, bounds=(1, count), doc="[target] its place in a route"
        )
        for i, j in permutations(targets, 2):
            if legs := [route.leg[i, j] for route in routes if (i, j) in route.leg]:
                m.in_order[i, j] = m.place[j] >= m.place[i] + 1 - count * (1 - total(legs))


def _keep_rules(m: Any, graph: TimedGraph, routes: list[VehicleBlock]) -> None:
    """A penalty is in the objective, and an arc that is forbidden is in no route."""
    for k, capacity in enumerate(graph.resources.values()):
        for route in routes:
            used = total(route.fly, graph.uses[route.arcs, k])
            m.resource[route.number, k] = used <= capacity * LATE * route.used
    fly = np.concatenate([route.fly for route in routes])
    arcs = np.concatenate([route.arcs for route in routes])
    for k, (earlier, later) in enumerate(graph.precedences):
        first, then = (graph.destination[arcs] == node for node in (earlier, later))
        is_met = total(route.visit[later] for route in routes)
        m.preceded[k] = is_met <= total(route.visit[earlier] for route in routes)
        # Times as their ranks among those at which the second can be met, which are exact.
        marks, ranks = np.unique(graph.arrival[arcs[then]], return_inverse=True)
        ended = graph.arrival[arcs[first]] + graph.by_node.service_time[earlier]
        needed = total(fly[first], np.searchsorted(marks * LATE, ended))
        m.precedence[k] = needed <= total(fly[then], ranks) + (len(marks) + 1) * (1 - is_met)
        for route in routes if m.component("place") is not None else ():
            apart = graph.visits * (2 - route.visit[earlier] - route.visit[later])
            m.precedence_in_route[route.number, k] = m.place[later] >= m.place[earlier] + 1 - apart


def _small_sets(targets: range, most: int) -> Iterator[tuple[int, ...]]:
    """All sets of two targets, then of three, and so on while they are `most` or fewer in all."""
    for size in range(2, len(targets)):
        if (most := most - math.comb(len(targets), size)) < 0:
            return
        yield from combinations(targets, size)


def _break_symmetry(m: Any, routes: list[VehicleBlock]) -> None:
    for k, route in enumerate(routes):
        for twin in [earlier for earlier in routes[:k] if earlier.vehicle == route.vehicle][-1:]:
            for node in route.targets:
                lower = total(twin.visit[other] for other in range(route.targets.start, node))
                m.alike[k, node] = route.visit[node] <= lower


def _fly_in_turn(m: Any, graph: TimedGraph, routes: list[VehicleBlock], gap: float) -> None:
    declare(m, {"before": "[vehicle, other] it ends before the other begins"}, {}, pyo.Binary)
    for one, other in permutations(routes, 2):
        pair = one.number, other.number
        # Times as their ranks among those at which the other can begin, which are exact.
        marks, ranks = np.unique(other.arrival[other.is_first], return_inverse=True)
        free = [time + graph.by_node.service_time[node] + gap for _, node, time in one.endings]
        needed = total((var for var, _, _ in one.endings), np.searchsorted(marks * LATE, free))
        begun = total(other.fly[other.is_first], ranks)
        m.gap[pair] = needed <= begun + (len(marks) + 1) * (1 - m.before[pair])
        if pair[0] < pair[1]:
            m.ordered[pair] = m.before[pair] + m.before[pair[::-1]] >= one.used + other.used - 1
