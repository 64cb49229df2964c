"""A timed graph by pairs of nodes, as the recursion over an order reads it."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.timed_graph import TimedGraph

#: The columns of an arc's effects, and of a label. Those of the resources follow.
TIME, COST, USES = range(3)


class Timetable(NamedTuple):
    """A pair's number is origin * nodes + destination, and the origin `nodes` is the launch.

    A pair's arcs form series, in each of which a later departure is no better in any way. So only
    the next departure of each series need be tried.
    """

    #: Where each pair's series begin, and where each series' arcs do.
    first_series: Array
    first_arc: Array
    #: By arc: its number in the graph, and when it leaves.
    numbers: Array
    departure: Array
    #: By arc: its arrival, its cost with any penalty, and what it uses beyond its pair's least.
    effects: Array
    #: By pair: the least that an arc adds to the objective, and the least that one uses.
    least: Array
    least_use: Array
    #: Where each origin's successors begin; the successors, the likeliest first; and the last
    #: departure to each.
    first_successor: Array
    successors: Array
    last_departure: Array
    #: By origin.
    service_time: Array
    #: By vehicle: its origin, when it is ready, and how much it has of each resource.
    starts: Array
    ready: Array
    capacities: Array
    #: By resource, the most that an arc uses.
    most_use: Array
    #: By column of a label, about what a unit of it is worth. That ranks labels if room is short.
    shadow_prices: Array
    #: Rows (first, then).
    precedences: Array
    nodes: int
    visits: int
    is_optional: bool
    returns: bool
    early_is_better: bool
    time_price: float
    #: A leg's share of the time that the arcs span.
    leg_time: float
    max_wait: float
    max_interval: float
    #: Minus infinity if vehicles do not wait for each other.
    gap: float


def timetable_of(graph: TimedGraph) -> Timetable:
    nodes, numbers, price = graph.nodes, graph.usable(), graph.time_price
    pair = graph.origin % (nodes + 1) * nodes + graph.destination
    numbers = numbers[np.lexsort((-graph.departure[numbers], pair[numbers]))]
    pair, departure, arrival = pair[numbers], graph.departure[numbers], graph.arrival[numbers]
    uses, capacities = _resources(graph, numbers)
    cost = graph.cost[numbers] * _price_of_cost(graph) + graph.penalty[numbers]

    listed, begins = np.unique(pair, return_index=True)
    least, least_use = np.zeros((nodes + 1) * nodes), np.zeros(((nodes + 1) * nodes, uses.shape[1]))
    least[listed] = np.minimum.reduceat(cost + price * (arrival - departure), begins)
    least_use[listed] = np.minimum.reduceat(uses, begins)
    most_use = np.abs(uses).max(axis=0, initial=1e-300)
    likeliest = np.lexsort((least[listed], least_use[listed] @ (1 / most_use), listed // nodes))

    effects = np.column_stack([arrival, cost, uses - least_use[pair]])
    early_is_better = graph.may_wait and price >= 0
    series = _series(pair, effects) if early_is_better else np.arange(len(pair))
    kept = np.flatnonzero(series >= 0)[::-1]
    kept = kept[np.argsort(series[kept], kind="stable")]
    first_arc = np.flatnonzero(np.diff(series[kept], prepend=-1))

    span = float(arrival.max(initial=0.0)) or 1.0
    whole = graph.visits * float(np.abs(least[listed]).sum()) / max(len(listed), 1) + price * span
    starts = np.array([vehicle.start for vehicle in graph.vehicles])
    return Timetable(
        first_series=np.searchsorted(pair[kept[first_arc]], np.arange(len(least) + 1)),
        first_arc=np.append(first_arc, len(kept)),
        numbers=numbers[kept],
        departure=departure[kept],
        effects=effects[kept],
        least=least,
        least_use=least_use,
        first_successor=np.searchsorted(listed // nodes, np.arange(nodes + 2)),
        successors=listed[likeliest] % nodes,
        last_departure=departure[begins][likeliest],
        service_time=np.append(graph.by_node.service_time, 0.0),
        starts=starts % (nodes + 1),
        ready=graph.ready_at[starts],
        capacities=capacities * (1 + 1e-12),
        most_use=most_use,
        shadow_prices=np.array([whole / span, 1.0, *whole / (capacities.max(axis=0) + most_use)]),
        precedences=np.array(graph.precedences, np.int64).reshape(-1, 2),
        nodes=int(nodes),
        visits=int(graph.visits),
        is_optional=graph.objective == "prize",
        returns=bool(graph.return_to_start),
        early_is_better=early_is_better,
        time_price=price,
        leg_time=span / math.ceil(graph.visits / len(starts)),
        max_wait=float(graph.max_wait),
        max_interval=float(graph.max_interval),
        gap=-math.inf if graph.gap is None else float(graph.gap),
    )


def _price_of_cost(graph: TimedGraph) -> float:
    """What a unit of it adds to the objective; for a launch, roughly, by the rocket equation."""
    vehicle = graph.vehicles[0]
    load = float(graph.by_node.payload.clip(0).sum()) / len(graph.vehicles)
    mass = (vehicle.dry_mass + load) / vehicle.exhaust_speed
    prices = {
        "delta-v": 1.0,
        "launch-mass": mass,
        "launch-cost": mass * sum(vehicle.launch_cost[1:2]),
    }
    return prices.get(graph.objective, 0.0)


def _resources(graph: TimedGraph, numbers: Array) -> tuple[Array, Array]:
    """By arc, and by vehicle. The delta-v is one if masses matter, so that thrifty labels stay."""
    fleet = graph.vehicles
    uses, capacities = graph.uses[numbers], np.tile(graph.capacities[1:], (len(fleet), 1))
    if graph.objective.startswith("launch") or any(vehicle.is_limited for vehicle in fleet):
        uses = np.column_stack([uses, graph.cost[numbers]])
        capacities = np.column_stack([capacities, [vehicle.max_delta_v for vehicle in fleet]])
    return uses, capacities


@kernel
def _series(pair: Array, effects: Array) -> Array:
    """Each arc's series, or -1 if it is dominated. Within a pair the last departure comes first."""
    series, heads = np.empty(len(pair), np.int64), np.empty(len(pair), np.int64)
    first = count = 0
    for arc in range(len(pair)):
        if arc and pair[arc] != pair[arc - 1]:
            first = count
        own = count
        for number in range(first, count):
            is_dominated = may_lead = True
            for column in range(effects.shape[1]):
                more = effects[arc, column] - effects[heads[number], column]
                is_dominated &= more >= 0
                may_lead &= more <= 0 if column < USES else more == 0
            own = -1 if is_dominated else min(own, number) if may_lead else own
        series[arc] = own
        if own >= 0:
            heads[own], count = arc, max(count, own + 1)
    return series
