"""A timed graph as the MILP of Bang and Ahn (eqs. 30-34), tightened.

Their eq. 33 compares one weighted sum of times at each node. Here it is split by time into a flow:
the spacecraft is at a node only after an arc has brought it. That relaxation is far tighter. Its
coefficients are whole numbers, so no solver's tolerance or scaling can break a time window.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.formulations import Milp
from rdvopt.core.run import Run
from rdvopt.core.timed_graph import TimedGraph
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.routing.network import Network
from rdvopt.solvers.labels import LabelSearch

_WARM_START_WIDTH = 3000


def graph_milp(graph: TimedGraph, run: Run) -> Milp:
    run.progress("warm start and column fixing")
    search = LabelSearch(graph, run)
    search.tighten()
    search.search(_WARM_START_WIDTH)
    net, known = search.bounds.network, [] if search.path is None else search.path.tolist()
    # An arc that no tour as cheap as the known one can fly is left out. The optimum stays.
    least = search.bounds.least_through()
    arcs = np.flatnonzero((least <= search.value + 1e-9 * abs(search.value)) & (least < math.inf))
    arcs = arcs[(net.origin[arcs] != 0) | (arcs < net.last[net.start])]
    arcs = np.union1d(arcs, known).astype(int)
    model = _model(net, arcs)

    def decode(solved: Any) -> Trajectory | None:
        leaving = {net.origin[a]: a for a in arcs.tolist() if (solved.fly[a].value or 0) > 0.5}
        path: list[int] = []
        while (node := net.destination[path[-1]] if path else 0) in leaving:
            path.append(leaving.pop(node))
        return graph.decode(net.point(np.array(path))) if len(path) == graph.visits else None

    return Milp(
        model=model,
        starts=[_values_of(model, net, known)] if known else [],
        known_bound=search.bounds.value,
        decode=decode,
        scope=graph.scope,
    )


def _model(net: Network, arcs: Array) -> Any:
    """`fly[a]` is the paper's y. `end[a]` is its arc back to node 0, taken after arc a."""
    graph, m = net.graph, pyo.ConcreteModel("tour")
    last_arcs = arcs[net.closing[arcs] < math.inf].tolist()
    m.fly, m.end = pyo.Var(arcs.tolist(), within=pyo.Binary), pyo.Var(last_arcs, within=pyo.Binary)
    m.stay = pyo.Var(pyo.Any, within=pyo.Binary, dense=False)
    m.rules = pyo.ConstraintList()
    if not last_arcs or not np.any(
        net.origin[arcs] == 0
    ):  # no walk of the right length exists; say so in a way that solvers read
        m.never = pyo.Var(within=pyo.Binary)
        m.rules.add(m.never >= 2)
        m.cost = pyo.Objective(expr=m.never)
        return m
    m.cost = pyo.Objective(  # eq. 30
        expr=pyo.quicksum(float(net.cost[a]) * m.fly[a] for a in m.fly)
        + pyo.quicksum(float(net.closing[a]) * m.end[a] for a in m.end)
    )
    into, out_of = defaultdict(list), defaultdict(list)
    for a in arcs.tolist():
        into[net.destination[a]].append(a)
        out_of[net.origin[a]].append(a)
    m.rules.add(pyo.quicksum(m.fly[a] for a in out_of[0]) == 1)
    m.rules.add(pyo.quicksum(m.fly.values()) == graph.visits)
    m.rules.add(pyo.quicksum(m.end.values()) == 1)
    for node in sorted((into.keys() | out_of.keys()) - {0}):
        if into[node]:  # eqs. 31 and 32; the count of arcs makes it an equality if all are due
            m.rules.add(pyo.quicksum(m.fly[a] for a in into[node]) <= 1)
        _keep_time(m, net, node, into[node], out_of[node])
    if np.any(graph.arrival + graph.service_time <= graph.departure * (1 + 1e-15)):
        _forbid_instant_cycles(m, net, arcs)
    return m


def _keep_time(m: Any, net: Network, node: int, arriving: list[int], leaving: list[int]) -> None:
    """Eq. 33 at one node: what has arrived, less what has left, is what stays."""
    going_on = {a: m.fly[a] - m.end[a] if a in m.end else m.fly[a] for a in arriving}
    for a in arriving:
        if a in m.end:
            m.rules.add(m.end[a] <= m.fly[a])
    events = sorted([(net.first[a], 0, a) for a in arriving] + [(a, 1, a) for a in leaving])
    terms: list[Any] = []
    for position, (_, is_departure, a) in enumerate(events):
        terms.append(-m.fly[a] if is_departure else going_on[a])
        if position + 1 == len(events):
            m.rules.add(pyo.quicksum(terms) == 0)
        elif is_departure and not events[position + 1][1]:
            m.rules.add(pyo.quicksum(terms) == m.stay[a])
            terms = [m.stay[a]]
    if leaving and math.isfinite(net.graph.max_wait):
        rank = {a: int(a - net.offsets[node]) + 1 for a in leaving}
        allowed = {a: int(net.last[a] - net.offsets[node]) for a in arriving}
        m.rules.add(
            pyo.quicksum(rank[a] * m.fly[a] for a in leaving)
            <= pyo.quicksum(allowed[a] * m.fly[a] for a in arriving)
        )


def _forbid_instant_cycles(m: Any, net: Network, arcs: Array) -> None:
    """Time rules out subtours only if it passes; otherwise number the nodes in order of visit."""
    count = net.graph.visits
    m.place = pyo.Var(range(1, net.graph.nodes), within=pyo.Integers, bounds=(1, count))
    between = defaultdict(list)
    for a in arcs[net.origin[arcs] != 0].tolist():
        between[int(net.origin[a]), int(net.destination[a])].append(m.fly[a])
    for (i, j), flown in between.items():
        m.rules.add(m.place[j] >= m.place[i] + 1 - count * (1 - pyo.quicksum(flown)))


def _values_of(m: Any, net: Network, path: Sequence[int]) -> dict[str, float]:
    values = {var.name: var.lb for var in m.component_data_objects(pyo.Var)}
    values |= {m.fly[a].name: 1 for a in path} | {m.end[path[-1]].name: 1}
    stays = set(m.stay.keys())
    for arrived, left in pairwise(path):
        values |= {m.stay[a].name: 1 for a in range(net.first[arrived], left) if a in stays}
    if hasattr(m, "place"):
        values |= {m.place[int(net.destination[a])].name: k for k, a in enumerate(path, 1)}
    return values
