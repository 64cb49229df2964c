"""From a timed graph to its MILP and back, with what other searches can do for it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.errors import Unsupported
from rdvopt.core.formulations import WHOLE_PROBLEM, Milp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.numerics.threads import Stopped
from rdvopt.routing.labels import LabelSearch
from rdvopt.routing.milp.fleet import fleet_model, keeps_extension
from rdvopt.routing.milp.masses import is_priced_exactly
from rdvopt.routing.milp.routes import VehicleBlock, flyable_arcs
from rdvopt.routing.milp.subsets import SubsetSearch, is_small
from rdvopt.routing.network import follows_loads, why_not_one_tour
from rdvopt.routing.timed_graph import TimedGraph
from rdvopt.solvers.routing import annealed_start

_WARM_START_WIDTH = 3000


class WarmStart(NamedTuple):
    #: For each vehicle, the arcs of every plan that is as good as the known one.
    arcs: list[Array]
    #: Rows (vehicle, arc) of a plan that keeps all limits.
    known: Array | None = None
    bound: float = -math.inf


def _warm_start(graph: TimedGraph, arcs: list[Array], run: Run) -> WarmStart:
    if why_not_one_tour(graph) is None and not (follows_loads(graph) and is_small(graph, arcs)):
        run.progress("warm start and column fixing, by label setting")
        start = _by_labels(graph, arcs[0], run)
        if start.known is not None or not is_small(graph, arcs):
            return start
    if not is_small(graph, arcs) or graph.time_cost < 0:
        is_own = graph.scope == WHOLE_PROBLEM  # a tour anneals on free dates, and not here
        return WarmStart(arcs, annealed_start(graph, run) if is_own else None)
    run.progress("warm start and column fixing, over sets of targets")
    search = SubsetSearch(graph, arcs, run)
    known = search.plan()
    value = math.inf if known is None else graph.value(graph.plan(known))
    return WarmStart(list(search.promising(arcs, value)), known, search.bound)


def _by_labels(graph: TimedGraph, arcs: Array, run: Run) -> WarmStart:
    search = LabelSearch(graph, run)
    search.tighten()
    search.search(_WARM_START_WIDTH)
    if search.path is None and not search.closed:
        search.adopt(annealed_start(graph, run))
    net, least = search.bounds.network, search.bounds.least_through()
    point = None if search.path is None else net.numbers[search.path]
    is_open, known = least < math.inf, None
    if point is not None and graph.keeps_limits(graph.plan(point)):
        is_open &= least <= search.value + 1e-9 * abs(search.value)
        is_open |= np.isin(net.numbers, point)
        known = np.column_stack([0 * point, point])
    promising = net.numbers[is_open | (net.destination[:-1] == 0)]
    # The relaxation knows nothing of masses and is weak under rules, but the passes are exact.
    has_more = net.loads or graph.has_rules
    if graph.has_rules and search.closed and known is not None:
        promising = known[:, 1]
    bound = search.bound if has_more else search.bounds.value
    return WarmStart([np.intersect1d(arcs, promising)], known, bound)


#: Each takes a few kB in Pyomo and in a back end.
_MOST_ARCS = 1_000_000


def graph_milp(graph: TimedGraph, run: Run) -> Milp:
    try:
        return _milp(graph, run)
    except Stopped:
        nothing = pyo.ConcreteModel()
        nothing.cost = pyo.Objective(expr=0)
        return Milp(model=nothing, decode=lambda _: None, scope=None)


def _milp(graph: TimedGraph, run: Run) -> Milp:
    every = [flyable_arcs(graph, number) for number in range(len(graph.vehicles))]
    arcs, known, bound = _warm_start(graph, every, run) if run.aided else WarmStart(every)
    if graph.extend_milp and known is not None and not keeps_extension(graph, *known.T):
        arcs, known = every, None
    if known is not None:
        value = graph.value(graph.plan(known))
        with run.starting():
            if run.offer(graph, _point(graph, known), value):
                run.bound(graph, min(bound, value), value)
    if (count := sum(map(len, arcs))) > _MOST_ARCS:
        raise Unsupported(
            f"its MILP would have {count:,} arcs, and the limit is {_MOST_ARCS:,}; use anneal"
        )
    run.progress(f"building a MILP of {count:,} arcs")
    model, routes = fleet_model(graph, arcs, run)

    def decode(_: Any) -> Trajectory | None:
        flown = [(route.number, arc) for route in routes for arc in _flown(route)]
        point = _point(graph, np.reshape(flown, (-1, 2)).astype(int))
        plan = graph.plan(point)
        answer = graph.decode(point) if graph.keeps_limits(plan) else None
        if answer is not None and math.isnan(answer.objective):  # the MILP's may be a relaxation's
            return replace(answer, objective=graph.value(plan))
        return answer

    scope = graph.scope
    if scope and not is_priced_exactly(graph):
        scope = f"{scope}, with each launch cost lowered to its convex hull"
    return Milp(
        model=model,
        starts=[] if known is None else [_start(model, routes, known)],
        known_bound=bound,
        is_well_scaled=not graph.extend_milp,
        decode=decode,
        scope=scope,
    )


def _point(graph: TimedGraph, rows: Array) -> Array:
    return rows if len(graph.vehicles) > 1 else rows[:, 1]


def _flown(route: VehicleBlock) -> Iterator[int]:
    chosen = np.flatnonzero([(flown.value or 0) > 0.5 for flown in route.fly])
    leaving, node = defaultdict(list), route.vehicle.start
    for place in chosen[np.argsort(-route.departure[chosen])]:  # a depot may be left again
        leaving[route.origin[place]].append(place)
    while leaving[node]:
        yield int(route.arcs[place := leaving[node].pop()])
        node = route.destination[place]


def _start(m: Any, routes: list[VehicleBlock], known: Array) -> dict[str, float]:
    """The binaries of the routes. A back end works out the masses and the order of the vehicles."""
    graph, paths = routes[0].graph, [known[known[:, 0] == r.number, 1] for r in routes]
    for route in routes:  # equal vehicles take their routes in the order that the model asks for
        twins = [other.number for other in routes if other.vehicle == route.vehicle]
        lowest = [
            min((n for n in graph.destination[paths[k]] if n in route.targets), default=graph.nodes)
            for k in twins
        ]
        for k, path in zip(twins, [paths[twins[j]] for j in np.argsort(lowest)], strict=True):
            paths[k] = path
    names = ("fly", "leg", "used", "visit", "end", "end_at", "stay")
    variables = [var for name in names for var in (m.component(name) or {}).values()]
    for var in variables:
        var.value = 0
    for route, path in zip(routes, paths, strict=True):
        for var in _taken(m, route, path):
            var.value += 1
    for key, stay in m.stay.items() if m.component("stay") is not None else ():
        stay.value = m.in_time[key]()  # what is left of each period, in order
    return {var.name: var.value for var in variables}


def _taken(m: Any, route: VehicleBlock, path: Array) -> Iterator[Any]:
    nodes = route.graph.destination[path].tolist()
    yield from (m.fly[route.key(arc)] for arc in path.tolist())
    yield from (route.leg[pair] for pair in pairwise([route.vehicle.start, *nodes]))
    yield from (route.visit[node] for node in nodes if node in route.visit)
    if nodes:
        yield route.used
    if nodes and not route.returns:
        last = nodes[-1], route.graph.arrival[path[-1]]
        yield route.end[nodes[-1]]
        yield from (var for var, *ending in route.endings if tuple(ending) == last)
