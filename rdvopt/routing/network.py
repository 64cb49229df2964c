"""A timed graph in the order that the kernels scan it."""

import math
from dataclasses import dataclass

import numpy as np

from rdvopt.core.timed_graph import TimedGraph
from rdvopt.core.trajectory import Array

#: Times that differ by this fraction are the same time: 0.1 + 0.2 is no later than 0.3.
_ROUNDING = 4e-16


@dataclass(frozen=True, eq=False)
class Network:
    """Arcs sorted by origin and departure. One more, the last, stands for being at the start."""

    graph: TimedGraph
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
        useful = np.flatnonzero((graph.destination != 0) | graph.return_to_start)
        numbers = useful[np.lexsort((graph.departure[useful], graph.origin[useful]))]
        origin, departure = graph.origin[numbers].astype(np.int64), graph.departure[numbers]
        destination = np.append(graph.destination[numbers], 0).astype(np.int64)
        arrival, cost = np.append(graph.arrival[numbers], 0.0), np.append(graph.cost[numbers], 0.0)
        ready = arrival + graph.service_time
        ready[-1] = 0.0
        offsets = np.searchsorted(origin, np.arange(graph.nodes + 1))
        first, last = np.zeros((2, len(ready)), np.int64)
        closing, home = graph.time_cost * arrival, np.full(len(ready), -1)
        by_destination = np.argsort(destination, kind="stable")
        cuts = np.searchsorted(destination[by_destination], np.arange(1, graph.nodes))
        for node, arriving in enumerate(np.split(by_destination, cuts)):
            begin, leaving = offsets[node], departure[offsets[node] : offsets[node + 1]]
            latest = (ready[arriving] + graph.max_wait) * (1 + _ROUNDING)
            first[arriving] = begin + np.searchsorted(leaving, ready[arriving] * (1 - _ROUNDING))
            last[arriving] = begin + np.searchsorted(leaving, latest, "right")
        if graph.return_to_start:
            closing, home = _ways_home(destination, cost + closing, first, last)
        fields = origin, destination, arrival, cost, first, last, offsets, closing, home
        return cls(graph, numbers, *fields)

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
