"""A timed graph in the order that the kernels scan it."""

import math
from dataclasses import dataclass

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.loads import Loads
from rdvopt.routing.sequencing import LAUNCH, Sequencing
from rdvopt.routing.timed_graph import ROUNDING, TimedGraph


def follows_loads(graph: Sequencing) -> bool:
    """Whether a label must hold its vehicle's masses, as well as a sum over its arcs."""
    vehicle = graph.vehicles[0]
    has_room = vehicle.has_tank or vehicle.max_payload < math.inf
    return bool(graph.depots or graph.objective == "launch-mass" or (has_room and graph.has_loads))


def why_not_one_tour(graph: Sequencing) -> str | None:
    """Why a graph is more than label setting can take."""
    vehicle, is_loaded = graph.vehicles[0], follows_loads(graph)
    for is_beyond, reason in (
        (len(graph.vehicles) > 1, "plans for one vehicle, not a fleet"),
        (graph.objective in ("launch-cost", "prize"), f"cannot optimise {graph.objective}"),
        (
            is_loaded and isinstance(graph, TimedGraph) and graph.cost.min(initial=0.0) < 0,
            "cannot follow a mass along an arc whose cost is negative",
        ),
        (
            graph.objective == "time" and vehicle.is_limited and not is_loaded,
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


def may_overspend(graph: Sequencing) -> bool:
    """Whether the best tour, which is all that labels find, may pass a limit that another keeps."""
    is_traded = bool(graph.time_cost or graph.leg_penalty) and not follows_loads(graph)
    return is_traded and graph.vehicles[0].is_limited


def exact_solver(graph: Sequencing) -> str:
    is_beyond = may_overspend(graph) or follows_loads(graph) or why_not_one_tour(graph)
    return "highs" if is_beyond or graph.extend_milp else "labels"


@dataclass(frozen=True, eq=False)
class Network:
    """Arcs sorted by origin and departure. One more, the last, stands for being at the start.

    It is for a graph's one vehicle, whose start or launch is node 0 here.
    """

    graph: TimedGraph
    #: The start, any depots, and the targets.
    nodes: int
    #: Whether a tour ends at the start.
    returns: bool
    #: Each arc's number in the graph.
    numbers: Array
    origin: Array
    destination: Array
    arrival: Array
    #: What each adds to the objective, but for its time.
    cost: Array
    #: Arcs that may follow each arc: from `first` up to, and without, `last`.
    first: Array
    last: Array
    #: Where each node's arcs begin, and where the last node's end.
    offsets: Array
    #: What it costs to end the tour after each arc, and the arc home if there is one to fly.
    closing: Array
    home: Array
    #: The least that it costs to get home by each arc, meeting no more targets.
    homeward: Array
    #: The arcs that lead to a depot.
    to_depots: Array
    #: None unless it `follows_loads`.
    loads: Loads | None
    #: By arc and resource, what is used; and by resource, what there is.
    uses: Array
    capacities: Array
    #: Rows (first, then) of nodes.
    precedences: Array

    @classmethod
    def of(cls, graph: TimedGraph) -> "Network":
        start, shift = graph.vehicles[0].start, graph.first_depot - 1
        nodes, returns = graph.nodes - shift, graph.return_to_start and start != LAUNCH
        useful = graph.usable()
        for ends in graph.origin, graph.destination:
            useful = useful[(ends[useful] > shift) | (ends[useful] == start)]
        numbers = useful[np.lexsort((graph.departure[useful], graph.origin[useful]))]
        origin, departure = np.maximum(graph.origin[numbers] - shift, 0), graph.departure[numbers]
        destination = np.append(np.maximum(graph.destination[numbers] - shift, 0), 0)
        arrival = np.append(graph.arrival[numbers], 0.0)
        loads = Loads.of(graph, numbers) if follows_loads(graph) else None
        cost = graph.cost[numbers] + graph.by_node.tow[graph.destination[numbers]]
        if loads and loads.is_priced:
            cost = loads.arcs["least"] + loads.dry_mass * (origin == 0)
        cost = np.append(cost * (graph.objective != "time") + graph.penalty[numbers], 0.0)
        ready = arrival + np.append(graph.by_node.service_time[graph.destination[numbers]], 0.0)
        ready[-1] = graph.ready_at[start]
        latest = ready + graph.max_wait
        latest[-1] = math.inf if start == LAUNCH else latest[-1]
        offsets = np.searchsorted(origin, np.arange(nodes + 1))
        first, last = np.zeros((2, len(ready)), np.int64)
        closing, home = graph.time_price * arrival, np.full(len(ready), -1)
        by_destination = np.argsort(destination, kind="stable")
        cuts = np.searchsorted(destination[by_destination], np.arange(1, nodes))
        for node, arriving in enumerate(np.split(by_destination, cuts)):
            begin, leaving = offsets[node], departure[offsets[node] : offsets[node + 1]]
            first[arriving] = begin + np.searchsorted(leaving, ready[arriving] * (1 - ROUNDING))
            last[arriving] = begin + np.searchsorted(
                leaving, latest[arriving] * (1 + ROUNDING), "right"
            )
        to_depots = np.flatnonzero((destination > 0) & (destination <= graph.depots))
        homeward = np.where(destination == 0, cost + closing, math.inf)[:-1]
        while returns:  # each round allows one more stop at a depot
            closing, home = _ways_home(homeward, first, last)
            if np.array_equal(by_depots := (cost + closing)[to_depots], homeward[to_depots]):
                break
            homeward[to_depots] = by_depots
        fields = origin, destination, arrival, cost, first, last, offsets, closing, home, homeward
        uses = np.pad(graph.uses[numbers], ((0, 1), (0, 0)))
        capacities, orders = graph.capacities[1:], np.array(graph.precedences, np.int64)
        rules = uses, capacities * (1 + 1e-12), orders.reshape(-1, 2) - shift
        return cls(graph, nodes, returns, numbers, *fields, to_depots, loads, *rules)

    @property
    def start(self) -> int:
        return len(self.numbers)

    @property
    def first_target(self) -> int:
        return self.graph.depots + 1

    def way_home(self, arc: int, used: Array) -> tuple[int, float]:
        """The cheapest arc home after this one that the resources allow, and what it costs."""
        arcs = self.first[arc] + np.flatnonzero(
            self.destination[self.first[arc] : self.last[arc]] == 0
        )
        arcs = arcs[(used + self.uses[arcs] <= self.capacities).all(axis=1)]
        costs = self.cost[arcs] + self.graph.time_price * self.arrival[arcs]
        return (int(arcs[costs.argmin()]), float(costs.min())) if len(arcs) else (-1, math.inf)

    def value(self, path: Array) -> float:
        if self.loads:
            return self.graph.value(self.graph.plan(self.numbers[path]))
        return math.fsum(self.cost[path]) + self.graph.time_price * float(self.arrival[path[-1]])


def _ways_home(total: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """The arc of the least finite `total` within each arc's window, by doubling windows."""
    homeward = np.flatnonzero(total < math.inf)
    low, high = np.searchsorted(homeward, first), np.searchsorted(homeward, last)
    home, best, width = np.full(len(first), -1), homeward, 1
    while len(best):
        fits = np.flatnonzero((high - low >= width) & (high - low < 2 * width))
        left, right = best[low[fits]], best[high[fits] - width]
        home[fits] = np.where(total[left] <= total[right], left, right)
        left, right = best[:-width], best[width:]
        best, width = np.where(total[left] <= total[right], left, right), 2 * width
    return np.append(total, np.inf)[home], home
