"""The legs of any routing problem between the dates of one grid, as the arcs for a timed graph."""

import math

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.estimates import Batch
from rdvopt.routing.sequencing import PLANNED_LEG, Sequencing
from rdvopt.routing.timed_graph import ARC_COLUMNS

#: The grid has at least so many steps for each leg of a vehicle, and in the longest interval.
_STEPS_IN_A_LEG = 3
_MOST_STEPS = 120
#: When there are too many pairs, each node keeps at least so many of its cheapest successors.
_FEWEST_SUCCESSORS = 6


def legs_on_grid(routing: Sequencing, batch: Batch, arcs: int) -> Array:
    """About so many of `PLANNED_LEG`, priced by `batch`.

    Arrivals lie on the grid or at the edge of a window, and a departure ends a service that began
    at one. If even a coarse grid has too many arcs, each node keeps only its cheapest successors.
    """
    by_node, (steps, successors) = routing.by_node, _size(routing, arcs)
    step = routing.horizon / steps
    if step < routing.max_interval < routing.horizon:  # so that a leg can take all that it may
        step = routing.max_interval / math.floor(routing.max_interval / step)
    grid = np.append(np.arange(0, routing.horizon - step / 4, step), routing.horizon)
    dates = [
        np.unique(np.clip(grid, earliest, latest)) if earliest <= latest else grid[:0]
        for earliest, latest in zip(by_node.earliest, by_node.latest, strict=True)
    ]
    for node, start, end in routing.closed:
        own = np.union1d(dates[node], [start, end])
        is_open = (by_node.earliest[node] <= own) & (own <= by_node.latest[node])
        dates[node] = own[is_open & ((own <= start) | (end <= own))]
    ends = np.repeat(np.arange(routing.nodes), [len(each) for each in dates])
    arrivals, parts = np.concatenate(dates), []
    for origin in range(routing.nodes):
        is_start = origin < routing.first_depot
        first = np.unique(np.maximum(grid, routing.ready_at[origin]))
        departures = first if is_start else dates[origin] + by_node.service_time[origin]
        is_home = routing.return_to_start and not is_start
        wanted = (ends != origin) & ((ends >= routing.first_depot) | is_home)
        if successors < routing.nodes - 1 and not routing.is_depot(origin):
            near = _successors(routing, batch, origin, successors)
            wanted &= near[ends] | (ends < routing.first_target)
        parts.append(_arcs_from(routing, batch, origin, departures, ends[wanted], arrivals[wanted]))
    legs = np.zeros(sum(part.shape[1] for part in parts), PLANNED_LEG)
    for name, column in zip(ARC_COLUMNS, np.hstack(parts), strict=True):
        legs[name] = column
    return legs


def _size(routing: Sequencing, arcs: int) -> tuple[int, int]:
    """The steps of the grid, and how many successors a node keeps."""
    longest = max(min(routing.max_leg_time, routing.max_interval, routing.horizon), 1e-300)
    share = min(longest / routing.horizon, 0.5)  # a pair has share * steps^2 arcs
    legs = routing.likely_stops / (len(routing.vehicles) if routing.gap is None else 1)
    fewest = _STEPS_IN_A_LEG * max(legs + routing.return_to_start, routing.horizon / longest)
    affordable = math.sqrt(arcs / share) / routing.nodes
    steps = math.ceil(max(min(affordable, _MOST_STEPS), fewest))
    if affordable >= fewest:
        return steps, routing.nodes
    return steps, max(int(arcs / (share * steps**2 * routing.nodes)), _FEWEST_SUCCESSORS)


def _successors(routing: Sequencing, batch: Batch, origin: int, count: int) -> Array:
    """Which targets are among the cheapest to reach, at the best of a few dates."""
    flight = min(max(routing.longest_flight[origin], 0.0), routing.horizon / routing.visits)
    targets = np.setdiff1d(np.arange(routing.first_target, routing.nodes), origin)
    last = routing.horizon - flight if origin >= routing.first_target else 0.0
    departures = np.unique(np.linspace(0.0, last, 6))
    legs = np.broadcast_arrays(origin, targets[:, None], departures, departures + flight)
    costs = np.reshape(batch(*(part.flatten() for part in legs)), legs[0].shape)
    return np.isin(np.arange(routing.nodes), targets[np.argsort(costs.min(axis=1))[:count]])


def _arcs_from(
    routing: Sequencing,
    batch: Batch,
    origin: int,
    departures: Array,
    ends: Array,
    arrivals: Array,
) -> Array:
    """Five rows: origins, destinations, departures, arrivals and costs."""
    if origin < routing.first_depot:
        is_used = any(vehicle.start == origin for vehicle in routing.vehicles)
        departures = departures[
            (departures <= routing.ready_at[origin] + routing.max_wait) & is_used
        ]
    flights = arrivals - departures[:, None]
    rounding = 1e-12 * routing.horizon
    fits = (flights > rounding) & (flights <= routing.longest_flight[origin] + rounding)
    leaving, reaching = np.nonzero(fits)
    legs = np.full(len(leaving), origin), ends[reaching], departures[leaving], arrivals[reaching]
    costs = np.full(fits.shape, np.inf)
    costs[fits] = batch(*legs) if len(leaving) else ()
    costs[~np.isfinite(costs)] = np.inf
    kept = (costs < np.inf) & ~_dominated(routing, costs, ends)
    return np.vstack([*legs, costs[fits]])[:, kept[fits]]


def _dominated(routing: Sequencing, costs: Array, ends: Array) -> Array:
    """Where, by departure and arrival, a leg that leaves later or arrives sooner is no dearer."""
    dominated = np.zeros(costs.shape, bool)
    if not routing.may_arrive_early or any(v.thrust < math.inf for v in routing.vehicles):
        return dominated
    cuts = np.flatnonzero(np.diff(ends)) + 1
    for pair, out in zip(np.hsplit(costs, cuts), np.hsplit(dominated, cuts), strict=True):
        least = np.minimum.accumulate(np.minimum.accumulate(pair[::-1])[::-1], axis=1)
        out[:-1] |= least[1:] <= pair[:-1]
        out[:, 1:] |= least[:, :-1] <= pair[:, 1:]
    return dominated
