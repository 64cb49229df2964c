"""A timed graph in the order that the kernels scan it."""

import math
from dataclasses import dataclass

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import LAUNCH, Sequencing
from rdvopt.routing.timed_graph import ROUNDING, TimedGraph


def why_not_one_tour(graph: Sequencing) -> str | None:
    """Why a graph is more than one vehicle's path whose cost is a sum over its arcs."""
    vehicle = graph.vehicles[0]
    has_tank = min(vehicle.max_propellant, vehicle.max_launch_mass) < math.inf
    for is_beyond, reason in (
        (len(graph.vehicles) > 1, "plans for one vehicle, not a fleet"),
        (graph.objective not in ("delta-v", "time"), f"cannot optimise {graph.objective}"),
        (has_tank and graph.terms.payload.any(), "cannot keep a tank through deliveries"),
        (
            graph.objective == "time" and (has_tank or vehicle.max_delta_v < math.inf),
            "cannot keep a tank or a budget while it minimises time",
        ),
        (
            graph.return_to_start and graph.max_interval < graph.horizon,
            "cannot keep max_interval on the way back to the start",
        ),
    ):
        if is_beyond:
            return f"label setting {reason}; highs and cpsat can"
    return None


def exact_solver(graph: Sequencing) -> str:
    """Labels find only the cheapest tour, which under a price of time may not be the thriftiest."""
    vehicle = graph.vehicles[0]
    limit = min(vehicle.max_delta_v, vehicle.max_propellant, vehicle.max_launch_mass)
    may_overspend = graph.time_cost and limit < math.inf
    return "highs" if may_overspend or why_not_one_tour(graph) else "labels"


@dataclass(frozen=True, eq=False)
class Network:
    """Arcs sorted by origin and departure. One more, the last, stands for being at the start.

    It is for a graph's one vehicle, whose start or launch is node 0 here.
    """

    graph: TimedGraph
    #: The start and the targets.
    nodes: int
    #: Whether a tour ends at the start.
    returns: bool
    #: The price of time until the last arrival.
    time_cost: float
    #: Each arc's number in the graph.
    numbers: Array
    origin: Array
    destination: Array
    arrival: Array
    cost: Array
    #: Arcs that may follow each arc: from `first` up to, and without, `last`.
    first: Array
    last: Array
    #: Where each node's arcs begin, and where the last node's end.
    offsets: Array
    #: What it costs to end the tour after each arc, and the arc home if there is one to fly.
    closing: Array
    home: Array

    @classmethod
    def of(cls, graph: TimedGraph) -> "Network":
        start, shift = graph.vehicles[0].start, graph.first_target - 1
        nodes, returns = graph.nodes - shift, graph.return_to_start and start != LAUNCH
        useful = graph.usable()
        for ends in graph.origin, graph.destination:
            useful = useful[(ends[useful] > shift) | (ends[useful] == start)]
        numbers = useful[np.lexsort((graph.departure[useful], graph.origin[useful]))]
        origin, departure = np.maximum(graph.origin[numbers] - shift, 0), graph.departure[numbers]
        destination = np.append(np.maximum(graph.destination[numbers] - shift, 0), 0)
        arrival, is_timed = np.append(graph.arrival[numbers], 0.0), graph.objective == "time"
        cost = np.append(graph.cost[numbers], 0.0) * (not is_timed)
        ready = arrival + np.append(graph.terms.service_time[graph.destination[numbers]], 0.0)
        ready[-1] = graph.ready_at[start]
        latest = ready + graph.max_wait
        latest[-1] = math.inf if start == LAUNCH else latest[-1]
        offsets, time_cost = (
            np.searchsorted(origin, np.arange(nodes + 1)),
            graph.time_cost + is_timed,
        )
        first, last = np.zeros((2, len(ready)), np.int64)
        closing, home = time_cost * arrival, np.full(len(ready), -1)
        by_destination = np.argsort(destination, kind="stable")
        cuts = np.searchsorted(destination[by_destination], np.arange(1, nodes))
        for node, arriving in enumerate(np.split(by_destination, cuts)):
            begin, leaving = offsets[node], departure[offsets[node] : offsets[node + 1]]
            first[arriving] = begin + np.searchsorted(leaving, ready[arriving] * (1 - ROUNDING))
            last[arriving] = begin + np.searchsorted(
                leaving, latest[arriving] * (1 + ROUNDING), "right"
            )
        if returns:
            closing, home = _ways_home(destination, cost + closing, first, last)
        fields = origin, destination, arrival, cost, first, last, offsets, closing, home
        return cls(graph, nodes, returns, float(time_cost), numbers, *fields)

    @property
    def start(self) -> int:
        return len(self.numbers)

    def value(self, path: Array) -> float:
        """The cost of a tour, given without its arc home."""
        return math.fsum(self.cost[path]) + float(self.closing[path[-1]])

    def point(self, path: Array) -> Array:
        """The same tour as the graph's own arcs, with its arc home."""
        home = self.home[path[-1]]
        return self.numbers[np.append(path, home) if home >= 0 else path]


def _ways_home(destination: Array, total: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """The cheapest arc into node 0 within each arc's window, by doubling windows."""
    homeward = np.flatnonzero(destination[:-1] == 0)
    low, high = np.searchsorted(homeward, first), np.searchsorted(homeward, last)
    home, best, width = np.full(len(first), -1), homeward, 1
    while len(best):
        fits = np.flatnonzero((high - low >= width) & (high - low < 2 * width))
        left, right = best[low[fits]], best[high[fits] - width]
        home[fits] = np.where(total[left] <= total[right], left, right)
        left, right = best[:-width], best[width:]
        best, width = np.where(total[left] <= total[right], left, right), 2 * width
    return np.where(home >= 0, total[home], np.inf), home
