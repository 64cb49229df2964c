"""Which targets are cheap to reach from each node, and when, learnt from the estimate alone."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.trajectory import Array
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.estimates import leg_costs

_NEIGHBOURS = 20
#: The CPU seconds that the table may take, unless one leg for each pair takes longer.
_SECONDS = 6.0
_MOST_SLICES = 400
#: The legs tried in a slice of the horizon, where costs swing with the dates.
_SAMPLES = 6
_LEGS_IN_A_TASK = 200_000


def find_neighbours(
    routing: DatedRouting, span: float, seconds: float, stop: Callable[[], bool]
) -> tuple[Array, float]:
    """The table by node and slice, and what a leg of about `span` to a neighbour tends to cost."""
    targets = routing.nodes - routing.first_target
    affordable = min(_SECONDS, seconds) / routing.estimate.seconds / (routing.nodes * targets)
    samples = int(
        np.clip(math.sqrt(affordable), 1, _SAMPLES if routing.estimate.waiting_pays else 1)
    )
    slices = int(np.clip(min(affordable / samples, routing.horizon / span), 1, _MOST_SLICES))
    spread = (np.arange(samples) + 0.5) / samples
    # The golden ratio spreads the flights evenly, and apart from the dates.
    shares = 1.0 - 0.8 * (np.arange(samples) * (math.sqrt(5) - 1) / 2 % 1)
    flights = min(span, routing.max_leg_time) * shares
    middles = (np.arange(slices)[:, None] + spread) * routing.horizon / slices
    departures = np.clip(middles - flights / 2, 0.0, routing.horizon - flights)

    count = min(_NEIGHBOURS, max(targets - 1, 1))
    table = np.empty((routing.nodes, slices, count), np.int32)
    table[:] = routing.first_target + np.arange(count)
    rows = _LEGS_IN_A_TASK * 5e-8 / routing.estimate.seconds / (targets * departures.size)
    blocks = np.array_split(np.arange(routing.nodes), math.ceil(routing.nodes / max(rows, 1)))
    task, least = partial(_nearest, routing, departures, flights, count), [np.empty(0)]
    for block, (nearest, costs) in zip(blocks, ordered_map(task, blocks, stop=stop), strict=False):
        table[block] = nearest
        least.append(np.abs(costs[np.isfinite(costs) & (costs != 0)]))
    found = np.concatenate(least)
    return table, float(np.median(found)) if len(found) else 1.0


def _nearest(
    routing: DatedRouting, departures: Array, flights: Array, count: int, origins: Array
) -> tuple[Array, Array]:
    """By origin and slice, the nearest targets and the costs of the first few."""
    others = np.arange(routing.first_target, routing.nodes)[None, :].repeat(len(origins), axis=0)
    # No estimate is asked for a leg from a node to itself.
    is_self = others == origins[:, None]
    ends = np.where(is_self, (others + 1) % routing.nodes, others)[:, None, None, :]
    times = departures[..., None], (departures + flights)[..., None]
    costs = leg_costs(routing.estimate, origins[:, None, None, None], ends, *times).min(axis=2)
    reach = routing.horizon / len(departures) + flights[0]
    earliest, latest = routing.by_node.earliest[others[0]], routing.by_node.latest[others[0]]
    is_shut = (earliest > departures[:, :1] + 2 * reach) | (latest < departures[:, :1] - reach)
    costs[is_self[:, None, :] | is_shut] = np.inf
    nearest = np.argpartition(costs, count - 1, axis=2)[..., :count]
    costs = np.take_along_axis(costs, nearest, axis=2)
    nearest = np.take_along_axis(nearest, np.argsort(costs, axis=2, kind="stable"), axis=2)
    return routing.first_target + nearest, np.sort(costs, axis=2)[..., :3]
