"""Each vehicle's route as a flow through time: Bang and Ahn's MILP (eqs. 30-34), tightened.

Their eq. 33 compares one weighted sum of times at each node. Here it is split by time into a flow:
a vehicle is at a node only after an arc has brought it. That relaxation is far tighter. Its
coefficients are whole numbers, so no solver's tolerance or scaling can break a time window.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from rdvopt.core.run import Run, stop_if_expired
from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.routing.timed_graph import TimedGraph

#: A time may pass its limit by this fraction, which is rounding.
LATE = 1 + 1e-12
_VARIABLES = {
    "fly": "[arc] the arc is flown",
    "leg": "[origin, destination] some arc between the two nodes is flown",
    "used": "[vehicle] it flies at all",
    "visit": "[target] the target is met",
    "end": "[target] the route ends there",
    "end_at": "[target, k] it ends there, at the k-th of the times when arcs arrive",
    "stay": "[target, k] the vehicle waits there from the k-th period to the next",
}
_CONSTRAINTS = {
    "legs": "[origin, destination] leg is the sum of its arcs",
    "set_out": "[vehicle] if used, it leaves its start by one leg",
    "enter": "[target] a visit comes by one leg",
    "leave": "[target] a visit goes on by one leg, or ends the route",
    "in_time": "[target, k] in a period, what stays or arrives also leaves or stays",
    "end_on_arrival": "[target, k] a route ends only when an arc arrives",
    "max_wait": "[target] the next leg leaves in time",
    "max_interval": "[target] the next leg arrives in time",
    "in_turn": "[depot, j, k] after its k-th time of arrival a leg keeps those two, j = 0 and 1",
    "serves": "[vehicle] with depots: if it is used, it meets a target",
}


def total(variables: Iterable[Any], weights: Iterable[float] | None = None) -> Any:
    """Several times quicker than `sum`, and an expression even if it is empty."""
    if weights is None:
        return LinearExpression(list(variables))
    terms = zip(np.asarray(weights, float).tolist(), variables, strict=True)
    return LinearExpression([MonomialTermExpression(term) for term in terms if term[0]])


def declare(m: Any, variables: dict[str, str], constraints: dict[str, str], within: Any) -> None:
    for name, doc in variables.items():
        m.add_component(name, pyo.Var(pyo.Any, within=within, dense=False, doc=doc))
    for name, doc in constraints.items():
        m.add_component(name, pyo.Constraint(pyo.Any, doc=doc))


def declare_routes(m: Any) -> None:
    declare(m, _VARIABLES, _CONSTRAINTS, pyo.Binary)


class VehicleBlock:
    """One vehicle's part of the model. In a fleet, each of its indices begins with its number."""

    def __init__(self, m: Any, graph: TimedGraph, number: int, arcs: Array, run: Run) -> None:
        self.graph, self.number, self.vehicle = graph, number, graph.vehicles[number]
        self._m, self._prefix = m, (number,) if len(graph.vehicles) > 1 else ()
        self.returns = graph.return_to_start and self.vehicle.start != LAUNCH
        self.targets = range(graph.first_target, graph.nodes)
        #: The numbers of the arcs that it may fly, and by place among those their columns.
        self.arcs = arcs
        self.origin, self.destination = graph.origin[arcs], graph.destination[arcs]
        self.departure, self.arrival = graph.departure[arcs], graph.arrival[arcs]
        self.cost = graph.cost[arcs]
        #: With the tow of the target that each reaches.
        self.delta_v = self.cost + graph.by_node.tow[self.destination]
        self.fly = np.empty(len(arcs), object)
        self.fly[:] = [m.fly[self.key(arc)] for arc in arcs.tolist()]
        self.is_first = self.origin == self.vehicle.start
        between = defaultdict(list)
        for origin, destination, flown in zip(
            self.origin.tolist(), self.destination.tolist(), self.fly, strict=True
        ):
            between[origin, destination].append(flown)
        self.leg = {pair: m.leg[self.key(*pair)] for pair in sorted(between)}
        for pair, leg in self.leg.items():
            if all(map(graph.is_depot, pair)):  # the only legs that may be flown again
                leg.domain, leg.ub = pyo.NonNegativeIntegers, len(between[pair])
            m.legs[self.key(*pair)] = leg == total(between[pair])
        self.visit = {node: m.visit[self.key(node)] for node in self.targets}
        self.end = {} if self.returns else {node: m.end[self.key(node)] for node in self.targets}
        self.used = m.used[number]
        first_legs = [leg for pair, leg in self.leg.items() if pair[0] == self.vehicle.start]
        m.set_out[number] = self.used == total(first_legs)
        #: The variables that can end the route, each with its node and its time, if times matter.
        homeward = np.flatnonzero(self.destination < graph.first_depot)
        self.endings = [(self.fly[k], self.vehicle.start, self.arrival[k]) for k in homeward]
        entering, leaving = defaultdict(list), defaultdict(list)
        for (origin, destination), leg in self.leg.items():
            entering[destination].append(leg)
            leaving[origin].append(leg)
        for node in self.targets:  # eqs. 31 and 32
            stop_if_expired(run)
            m.enter[self.key(node)] = self.visit[node] == total(entering[node])
            onward = total(leaving[node]) + self.end.get(node, 0)
            m.leave[self.key(node)] = self.visit[node] == onward
            at_node = np.flatnonzero(self.destination == node), np.flatnonzero(self.origin == node)
            self._keep_time(node, *at_node)
            self._limit_stay(node, *at_node)
        for node in range(graph.first_depot, graph.first_target):
            at_node = np.flatnonzero(self.destination == node), np.flatnonzero(self.origin == node)
            self._keep_time(node, *at_node)
            self._limit_each_stay(node, *at_node)
        if graph.depots:
            m.serves[number] = self.used <= total(self.visit.values())

    def key(self, *index: int | str) -> Any:
        index = (*self._prefix, *index)
        return index if len(index) > 1 else index[0]

    @property
    def last_arrival(self) -> Any:
        return total((var for var, _, _ in self.endings), [time for _, _, time in self.endings])

    def _keep_time(self, node: int, arriving: Array, leaving: Array) -> None:
        """Eq. 33. A period is a run of arrivals, and then of the departures that they all reach."""
        m, graph = self._m, self.graph
        service, departures = graph.by_node.service_time[node], np.unique(self.departure[leaving])

        def reached(arrivals: Array) -> Array:
            return np.searchsorted(departures * LATE, arrivals + service)

        opening = np.union1d(reached(self.arrival[arriving]), [0, len(departures)])
        terms: list[list[Any]] = [[] for _ in opening]
        periods = np.searchsorted(opening, reached(self.arrival[arriving]))
        for k, flown in zip(periods, self.fly[arriving], strict=True):
            terms[k].append((1, flown))
        places = np.searchsorted(departures, self.departure[leaving])
        periods = np.searchsorted(opening, places, "right") - 1
        for k, flown in zip(periods, self.fly[leaving], strict=True):
            terms[k].append((-1, flown))
        if node in self.end and (graph.time_price or graph.gap is not None):
            times, groups = np.unique(self.arrival[arriving], return_inverse=True)
            for k, period in enumerate(np.searchsorted(opening, reached(times))):
                ending, arrives = m.end_at[self.key(node, k)], self.fly[arriving[groups == k]]
                m.end_on_arrival[self.key(node, k)] = ending <= total(arrives)
                terms[period].append((-1, ending))
                self.endings.append((ending, node, times[k]))
        elif node in self.end:
            terms[-1].append((-1, self.end[node]))
        for k, period in enumerate(terms):
            if k + 1 < len(terms):
                period.append((-1, stay := m.stay[self.key(node, k)]))
                terms[k + 1].append((1, stay))
            if period:
                signs, variables = zip(*period, strict=True)
                m.in_time[self.key(node, k)] = total(variables, signs) == 0

    def _limit_stay(self, node: int, arriving: Array, leaving: Array) -> None:
        """With times as their ranks, which are exact."""
        m, graph = self._m, self.graph
        for rows, times, longest in (
            (m.max_wait, self.departure, graph.by_node.service_time[node] + graph.max_wait),
            (m.max_interval, self.arrival, graph.max_interval),
        ):
            if math.isfinite(longest) and len(leaving):
                marks, ranks = np.unique(times[leaving], return_inverse=True)
                allowed = np.searchsorted(marks, (self.arrival[arriving] + longest) * LATE, "right")
                taken = total(self.fly[leaving], ranks + 1)
                rows[self.key(node)] = taken <= total(self.fly[arriving], allowed)

    def _limit_each_stay(self, node: int, arriving: Array, leaving: Array) -> None:
        """At a depot. If any later leg from it is soon enough, then so is the next."""
        graph, service = self.graph, self.graph.by_node.service_time[node]
        limits = (self.departure, service + graph.max_wait), (self.arrival, graph.max_interval)
        for j, (times, longest) in enumerate(limits):
            for k, time in enumerate(np.unique(self.arrival[arriving]) if longest < np.inf else ()):
                is_later = self.departure[leaving] * LATE >= time + service
                in_time = leaving[is_later & (times[leaving] <= (time + longest) * LATE)]
                arrives = total(self.fly[arriving[self.arrival[arriving] == time]])
                self._m.in_turn[self.key(node, j, k)] = arrives <= total(self.fly[in_time])


def flyable_arcs(graph: TimedGraph, number: int) -> Array:
    """The arcs that keep a vehicle's own limits, and that some earlier arc leads to in time."""
    vehicle, arcs = graph.vehicles[number], graph.usable()
    origin, destination = graph.origin[arcs], graph.destination[arcs]
    is_first, is_launched = origin == vehicle.start, vehicle.start == LAUNCH
    is_own = np.where(
        is_first,
        is_launched | (graph.departure[arcs] <= (graph.ready_at[origin] + graph.max_wait) * LATE),
        origin >= graph.first_depot,
    )
    is_own &= (destination >= graph.first_depot) | (destination == vehicle.start)
    arcs = arcs[is_own]
    ready = np.full(graph.nodes + 1, math.inf)  # the last stands for LAUNCH
    ready[vehicle.start] = 0.0
    while True:
        before = ready.copy()
        reached = arcs[ready[graph.origin[arcs]] <= graph.departure[arcs] * LATE]
        ends = graph.destination[reached]
        np.minimum.at(ready, ends, graph.arrival[reached] + graph.by_node.service_time[ends])
        if np.array_equal(ready, before):
            return reached
