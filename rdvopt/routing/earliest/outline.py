"""What the bounds between pairs decide: a first order, and which legs are worth a table."""

import math

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.earliest.legs import PAIR_SPAN, LegFinder
from rdvopt.routing.earliest.sweep import WINDOW, links
from rdvopt.routing.orders.search import EFFORT, OrderSearch
from rdvopt.routing.sequencing import LAUNCH, RoutedVehicle, no_answer
from rdvopt.routing.timed_graph import TimedGraph

#: Targets count as one in an outline if the bound between them is under this share of a cap.
_NEAR = 0.125
#: The most departures in one table, each of which gives at most one arc of some 300 bytes.
_MOST_DEPARTURES = 5e6
#: No step of a finer table need be under this share of a mean leg.
_FINEST = 1 / 250
#: Until a tour is known, a leg in a table takes at most so many periods.
_LONGEST = 8


def outline(finder: LegFinder, floors: Array, run: Run) -> Array | None:
    """An order for a `Sweep`: that of least strain which keeps the resources, with no dates."""
    routing, levels = finder.routing, finder.levels
    first, start = routing.first_target, routing.vehicles[0].start
    may_merge = routing.visits == routing.nodes - first and not routing.precedences
    leader = np.arange(routing.nodes)
    for node in range(first, routing.nodes) if may_merge else ():
        is_near = np.maximum(floors[node], floors[:, node]) < _NEAR * levels.caps[0]
        is_near &= (leader > node) & (leader[node] == node)
        leader[is_near] = node
    nodes = np.unique(leader)
    level, strain = links(finder, floors[np.ix_(nodes, nodes)])
    origin, destination = np.nonzero(level < len(levels.caps))
    level, launched = level[origin, destination], np.arange(first, len(nodes) * (start == LAUNCH))
    cost = np.append(strain[origin, destination] + level, 0.0 * launched)
    graph = TimedGraph(
        decode=no_answer,
        nodes=len(nodes),
        first_target=first,
        visits=len(nodes) - first if may_merge else routing.visits,
        vehicles=[RoutedVehicle(start=start)],
        return_to_start=routing.return_to_start,
        precedences=routing.precedences,
        origin=np.append(origin, np.full(len(launched), LAUNCH)),
        destination=np.append(destination, launched),
        departure=0 * cost,
        arrival=0 * cost,
        cost=cost,
    )
    uses = np.pad(levels.uses[level], ((0, len(launched)), (0, 0)))
    search = OrderSearch(graph, run, (uses, routing.capacities[1:]))
    moves = int(min(run.evaluations_left / 32, 1e12)) + 1  # eight chains take a quarter
    for _ in search.generations(None, moves, EFFORT / 20, most_moves=40):
        pass
    if not search.tours:
        return None
    path = [start] * (start != LAUNCH) + [*nodes[graph.destination[search.tours[0].arcs[:, 1]]]]
    groups = []
    for before, node, after in zip([path[0], *path], path, [*path[1:], path[-1]], strict=False):
        own = np.flatnonzero(leader == node)
        groups.append(own[np.argsort(floors[before, own] - floors[own, after], kind="stable")])
    return np.concatenate(groups)


def with_choices(finder: LegFinder, order: Array) -> Array:
    """An order with the nearest targets that it leaves out, before any way home."""
    routing, end = finder.routing, len(order) - (order[-1] < finder.routing.first_target)
    others = np.arange(routing.first_target, routing.nodes)
    others = np.setdiff1d(others, [*order, *(then for _, then in routing.precedences)])
    nearest = np.argsort(finder.screen.floors[np.ix_(order, others)].min(axis=0), kind="stable")
    return np.insert(order, end, others[nearest[: max(WINDOW - len(order), 0)]])


def spans_to_tabulate(finder: LegFinder, plans: list[Array], steps: int, coarser: int) -> Array:
    """`PAIR_SPAN`s up to the end of the first plan; none if there are plans and too many pairs.

    A first table has each pair that the bounds allow. One that follows a `coarser` one has the
    pairs of the plans, and all those of the level that most of their legs are in.
    """
    routing, levels, periods = finder.routing, finder.levels, finder.screen.periods
    is_wanted = finder.screen.floors <= levels.caps[:, None, None]
    is_wanted[:, :, : routing.first_target] &= routing.return_to_start
    is_wanted &= ~np.eye(routing.nodes, dtype=bool)
    end, longest = routing.horizon, math.inf
    if plans:
        flown, end = np.concatenate(plans), plans[0]["arrival"][-1]
        flown = flown[flown["origin"] != LAUNCH]
        longest = 1.2 * np.max(flown["arrival"] - flown["departure"], initial=0.0)
        end *= 1.02 if routing.objective == "time" else 1.5
    if plans and coarser:
        level, is_used = levels.of(flown["cost"], finder.uses(flown)), np.zeros_like(is_wanted)
        is_used[level, flown["origin"], flown["destination"]] = True
        is_used[np.bincount(level, minlength=1).argmax()] = True
        is_wanted &= is_used
    spans, nodes = np.zeros(np.count_nonzero(is_wanted), PAIR_SPAN), routing.by_node
    level, origin, destination = np.nonzero(is_wanted)
    spans["level"], spans["origin"], spans["destination"] = level, origin, destination
    spans["opens"] = routing.ready_at[origin] + (nodes.earliest + nodes.service_time)[origin]
    spans["closes"] = np.minimum(end, nodes.latest[destination])
    quicker, slower = np.sort(periods[[origin, destination]], axis=0)
    spans["longest"] = np.minimum(longest if plans else _LONGEST * slower, routing.max_leg_time)
    spans["steps"] = (
        np.minimum(quicker * routing.visits / (_FINEST * end), steps) if coarser else steps
    )
    departures = np.maximum(spans["closes"] - spans["opens"], 0) / periods[origin] * spans["steps"]
    departures *= spans["steps"] > 1.5 * coarser
    if plans and not coarser and departures.sum() > _MOST_DEPARTURES:
        return spans[:0]
    order = np.argsort(
        finder.screen.floors[origin, destination] / levels.caps[level], kind="stable"
    )
    return spans[order[(departures[order] > 0) & (departures[order].cumsum() <= _MOST_DEPARTURES)]]
