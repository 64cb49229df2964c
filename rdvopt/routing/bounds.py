"""Lower bounds on finishing a tour.

One prices the rule "visit once" and keeps time: a Lagrangian relaxation in the time-expanded graph.
The other keeps the rule and forgets time: Held and Karp's recursion on each pair's cheapest arc.
"""

import math
from collections.abc import Callable

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.network import Network
from rdvopt.routing.timed_graph import TimedGraph

#: Held and Karp's table doubles with each node: 19 MB at the first size, and 370 MB at the second,
#: which is filled only for a tour that a narrow pass leaves open.
_HELD_KARP_NODES, _MOST_HELD_KARP_NODES = 18, 22
_MAX_ITERATIONS = 120
#: Arcs times legs times iterations: about ten seconds.
_MAX_WORK = 3e9


@kernel
def _relax(
    destination: Array,
    cost: Array,
    first: Array,
    offsets: Array,
    closing: Array,
    to_depots: Array,
    depots: int,
    prices: Array,
    through: Array,
    visits: Array,
) -> float:
    """Fill through[k, a], the least priced cost of k + 1 visits from arc a on; count the best's.

    An arc to a depot makes no visit, so a row is swept again until those arcs gain nothing.
    """
    arcs, legs = len(cost) - 1, len(through)
    # onward[a + node]: the best from arc a on among its node's arcs, with infinity after the last.
    onward = np.empty(arcs + len(offsets))
    for k in range(legs):
        row = through[k]
        for a in range(arcs):
            node = np.uintp(destination[a])
            after = closing[a] if k == 0 else onward[np.uintp(first[a]) + node]
            row[a] = cost[a] + prices[node] + after
        for a in to_depots:
            row[a] = math.inf
        has_gained = True
        while has_gained:
            for origin in range(len(offsets) - 1):
                least = onward[offsets[origin + 1] + origin] = math.inf
                for a in range(offsets[origin + 1] - 1, offsets[origin] - 1, -1):
                    least = onward[np.uintp(a + origin)] = min(least, row[np.uintp(a)])
            has_gained = False
            for a in to_depots:
                least = cost[a] + onward[first[a] + destination[a]]
                has_gained, row[a] = has_gained or least < row[a], least
    value, arc, k = onward[first[arcs]], arcs, legs - 1
    while value < math.inf and k >= 0:
        best = first[arc]
        for a in range(first[arc], offsets[destination[arc] + 1]):
            if through[k, a] < through[k, best]:
                best = a
        arc = best
        visits[destination[arc]] += 1.0
        k -= destination[arc] > depots
    return value


@kernel
def _held_karp(cheapest: Array, ending: Array, visits: int, first: int) -> Array:
    nodes, targets = len(cheapest), len(cheapest) - first
    table = np.empty((1 << targets, nodes), np.float64)
    for visited in range((1 << targets) - 1, -1, -1):
        row, count = table[visited], 0
        for j in range(targets):
            count += visited >> j & 1
        for i in range(nodes):
            row[i] = ending[i] if count == visits else math.inf
        if count < visits:
            for j in range(targets):
                if not visited >> j & 1:
                    rest = table[visited | 1 << j, j + first]
                    for i in range(nodes):
                        row[i] = min(row[i], cheapest[j + first, i] + rest)
    return table


@kernel
def _least_through(
    destination: Array, cost: Array, first: Array, offsets: Array, prices: Array, through: Array
) -> Array:
    arcs, legs = len(cost) - 1, len(through)
    least, before, ready = np.empty(arcs), np.empty(arcs), np.empty(arcs + 1)
    for a in range(arcs):
        least[a], before[a] = math.inf, 0.0 if a < offsets[1] else math.inf
    for k in range(legs):
        for a in range(arcs + 1):
            ready[a] = math.inf
        for a in range(arcs):
            least[a] = min(least[a], before[a] + through[legs - 1 - k, a])
            if first[a] < offsets[destination[a] + 1]:
                ready[first[a]] = min(ready[first[a]], before[a] + cost[a] + prices[destination[a]])
        for node in range(len(offsets) - 1):
            best = math.inf
            for a in range(offsets[node], offsets[node + 1]):
                best = before[a] = min(best, ready[a])
    return least


class Bounds:
    """Those of a graph's one vehicle. No tour costs less than `value`."""

    def __init__(self, graph: TimedGraph) -> None:
        self.network = net = Network.of(graph)
        self.through = np.empty((graph.visits, net.start))
        #: By visited set and last node, the least cost of the rest; no rows if nodes are many.
        self.held_karp = _held_karp_table(net, _HELD_KARP_NODES)
        self.reprice(np.append(math.inf, np.zeros(net.nodes - 1)))

    def reprice(self, prices: Array) -> None:
        """Set the price of a visit to each node, which is infinite for the start."""
        self.prices, self.value = prices, self._evaluate(prices)[0]

    def _evaluate(self, prices: Array) -> tuple[float, Array]:
        net, visits = self.network, np.zeros(len(prices))
        arrays = net.destination, net.cost, net.first, net.offsets, net.closing
        value = _relax(*arrays, net.to_depots, net.graph.depots, prices, self.through, visits)
        visits[: net.first_target] = 1.0  # a depot never has a price
        return value - prices[1:].sum(), visits[1:] - 1.0

    def tighten(self, upper: float, stop: Callable[[], bool], work: float = _MAX_WORK) -> None:
        """Fill a large table of Held and Karp's, and move the prices."""
        if not len(self.held_karp) and not stop():
            self.held_karp = _held_karp_table(self.network, _MOST_HELD_KARP_NODES)
        self.move_prices(upper, stop, work)

    def move_prices(self, upper: float, stop: Callable[[], bool], work: float = _MAX_WORK) -> None:
        """By subgradient steps, aimed at the cost of a known tour."""
        optional = self.network.graph.visits < self.network.nodes - self.network.first_target
        prices, step_size, idle = self.prices.copy(), 1.0, 0
        direction = np.zeros(len(prices) - 1)
        for _ in range(min(_MAX_ITERATIONS, int(work / max(self.through.size, 1)))):
            value, excess = self._evaluate(prices)
            if value > self.value:
                self.value, self.prices, idle = value, prices.copy(), 0
            elif (idle := idle + 1) == 4:
                step_size, idle = 0.6 * step_size, 0
            if optional:  # "at most once" has no negative price
                excess[(prices[1:] == 0) & (excess < 0)] = 0.0
            direction = excess + 0.6 * direction
            if not excess.any() or not direction.any() or value >= upper or stop():
                break
            aim = upper if upper < math.inf else self.value + 0.2 * abs(self.value)
            prices[1:] += step_size * (aim - value) / (direction @ direction) * direction
            if optional:
                prices = np.maximum(prices, 0.0)
        self._evaluate(self.prices)

    def least_through(self) -> Array:
        """For each arc that does not lead home, a bound on every tour that flies it."""
        net = self.network
        if net.graph.depots:  # the recursion counts legs
            return np.full(net.start, self.value)
        arrays = net.destination, net.cost, net.first, net.offsets, self.prices, self.through
        return _least_through(*arrays) - self.prices[1:].sum()


def _held_karp_table(network: Network, most_nodes: int) -> Array:
    nodes, depots = network.nodes, range(1, network.first_target)
    # Without time, a round of depots that gains could be flown for ever.
    if nodes - len(depots) > most_nodes or (depots and network.cost.min() < 0):
        return np.empty((0, 0))
    cheapest = np.full((nodes, nodes), math.inf)  # by destination, then origin
    np.minimum.at(cheapest, (network.destination[:-1], network.origin), network.cost[:-1])
    for depot in depots:  # Floyd and Warshall
        cheapest = np.minimum(cheapest, cheapest[:, depot, None] + cheapest[depot])
    ending = np.append(0.0, cheapest[0, 1:]) if network.returns else np.zeros(nodes)
    return _held_karp(cheapest, ending, network.graph.visits, network.first_target)
