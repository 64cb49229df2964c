"""A first order for a lone vehicle on a graph that has few, by a beam search that ignores cost.

Where most moves break a tour, chains cannot walk to one. This builds it forward instead. As in
Warnsdorff's rule, it prefers paths that leave many ways in and out of the targets still to be met.
"""

import math

import numpy as np

from rdvopt.core.parallel import stop_if_abandoned
from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import bare, kernel
from rdvopt.routing.orders.recursion import next_arc
from rdvopt.routing.orders.timetable import TIME, USES, Timetable
from rdvopt.routing.timed_graph import ROUNDING

#: The columns of a label. The resources that it has used follow.
_PARENT, _NODE, _READY, _SCARCITY, _USED = range(5)
#: The scarcity that a leg's share of the time is worth.
_HASTE = 0.3


@bare
def _scarcity(table: Timetable, is_left: Array, node: int, ready: float, ways: Array) -> float:
    """Of the ways in and out of the targets that are left; infinite if one is stranded."""
    for k in range(table.nodes):
        ways[0, k] = ways[1, k] = 0
    for origin in range(table.nodes):
        if is_left[origin] or origin == node:
            for k in range(table.first_successor[origin], table.first_successor[origin + 1]):
                end = table.successors[k]
                is_open = (table.last_departure[k] >= ready) & (end != node)
                ways[0, end] += is_open
                ways[1, origin] += is_open & (is_left[end] | (end == table.starts[0]))
    returns = table.returns and table.starts[0] < table.nodes
    scarcity, dead_ends = 0.0, returns * (1 + (ways[1, node] == 0))
    for k in range(table.nodes):
        if is_left[k]:
            scarcity += 1 / ways[0, k] + 1 / max(ways[1, k], 1)
            dead_ends += ways[1, k] == 0
    return scarcity if dead_ends <= 1 else math.inf


@kernel
def _steps(table: Timetable, is_left: Array, labels: Array) -> Array:
    """The labels that have one more leg."""
    steps, count = np.empty((4 * len(labels), labels.shape[1])), 0
    ways = np.empty((2, table.nodes), np.int64)
    for parent in range(len(labels)):
        origin, left = int(labels[parent, _NODE]), is_left[parent]
        for k in range(table.first_successor[origin], table.first_successor[origin + 1]):
            end, is_open = table.successors[k], left[table.successors[k]]
            for row in range(len(table.precedences)):
                is_open &= table.precedences[row, 1] != end or not left[table.precedences[row, 0]]
            if not is_open:
                continue
            pair, left[end] = origin * table.nodes + end, False
            for series in range(table.first_series[pair], table.first_series[pair + 1]):
                if count == len(steps):
                    steps = np.concatenate((steps, steps))
                arc = next_arc(table, series, labels[parent, _READY])
                fits = table.departure[arc] >= labels[parent, _READY]
                for own in range(table.capacities.shape[1]):
                    used = table.least_use[pair, own] + table.effects[arc, USES + own]
                    steps[count, _USED + own] = used = used + labels[parent, _USED + own]
                    fits &= used <= table.capacities[0, own]
                if fits:
                    ready = (table.effects[arc, TIME] + table.service_time[end]) * (1 - ROUNDING)
                    steps[count, _PARENT], steps[count, _NODE] = parent, end
                    steps[count, _READY] = ready
                    steps[count, _SCARCITY] = _scarcity(table, left, end, ready, ways)
                    count += steps[count, _SCARCITY] < math.inf
            left[end] = True
    return steps[:count]


def constructed(table: Timetable, width: int) -> Array:
    """An order of every target, or of fewer if no path goes on."""
    is_left = np.arange(table.nodes)[None] >= table.nodes - table.visits
    labels = np.zeros((1, _USED + table.capacities.shape[1]))
    labels[0, [_NODE, _READY]] = table.starts[0], table.ready[0] * (1 - ROUNDING)
    codes = np.random.default_rng(0).integers(2**62, size=(2, table.nodes))
    keys, layers = np.zeros(1, np.int64), []
    prices = np.array([0, 0, _HASTE / table.leg_time, 1, *1 / table.most_use])
    while len(steps := _steps(table, is_left, labels)):
        stop_if_abandoned()
        steps = steps[np.argsort(steps @ prices, kind="stable")]
        parents, nodes = steps[:, [_PARENT, _NODE]].T.astype(np.int64)
        keys = keys[parents] ^ codes[0, nodes]
        kept = np.sort(np.unique(keys ^ codes[1, nodes], return_index=True)[1])[:width]
        labels, keys, is_left = steps[kept], keys[kept], is_left[parents[kept]]
        is_left[np.arange(len(kept)), nodes[kept]] = False
        layers.append((parents[kept], nodes[kept]))
    label = 0
    order: list[int] = []
    for parents, nodes in reversed(layers):
        label, order = parents[label], [nodes[label], *order]
    return np.array(order, np.int64)
