"""A smooth estimate for annealing one vehicle's tour on legs whose costs swing with their dates.

Each pair's legs are priced on a lattice of dates. The estimate is the cheapest that fits between
two dates, so the chains need not search for each departure, and a move costs one look-up. Under
rules on legs a cell names that leg instead, so that its penalty and resources are exact.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.dated_routing import DatedBodies, DatedRouting, LegEstimate
from rdvopt.routing.estimates import on_listed, surveyed_costs
from rdvopt.routing.sequencing import PLANNED_LEG

#: The steps in a period, and in a leg's share of the horizon, if the cells allow.
_STEPS_IN_A_PERIOD, _STEPS_IN_A_SHARE = 24, 12
#: The cells of one pair and of all, and the CPU seconds of a cell under a time limit.
_MOST_PAIR_CELLS, _MOST_CELLS, _CELL_SECONDS = 30_000, 25e6, 1e-6
#: No leg is given more than the first number of shares, with its wait; most need only the second.
_LONGEST_IN_SHARES, _USUAL_SHARES = 4, 1.5
#: Where not all pairs are priced, each node keeps at least so many ways in and out.
_FEWEST_NEIGHBOURS = 10
#: The table has a number for every pair of nodes.
_MOST_NODES = 2000
#: It can hold the numbers of so many legs exactly.
_MOST_LISTED = 2**24
#: The table begins with the nodes, the dates, the spans and the step, and then each pair's row.
_HEAD = 4


def suits_a_lattice(routing: DatedRouting) -> bool:
    is_rugged = routing.period < math.inf and not routing.fly
    return is_rugged and routing.is_plain and routing.nodes <= _MOST_NODES


def lattice_moves(routing: DatedRouting) -> float:
    """Those of a chain, unless it is given them. The polish, not the chain, settles the dates."""
    return min(1000 * routing.visits * math.sqrt(routing.visits * (routing.nodes - 1)), 1e7)


@kernel
def _look_up(table: Array, origin: int, destination: int, ready: float, arrival: float) -> float:
    """Bilinear in the date and the span."""
    nodes, dates, spans, step = int(table[0]), int(table[1]), int(table[2]), table[3]
    row, x, y = int(table[_HEAD + origin * nodes + destination]), ready / step, arrival - ready
    y = min(y / step - 1, spans - 1.0)
    if row < 0 or y < 0:
        return math.inf
    date, span = min(int(x), dates - 2), min(int(y), spans - 2)
    x, y = x - date, y - span
    early = _HEAD + nodes * nodes + (row * dates + date) * spans + span
    late = early + spans
    return float(
        (1 - x) * ((1 - y) * table[early] + y * table[early + 1])
        + x * ((1 - y) * table[late] + y * table[late + 1])
    )


@kernel
def _look_up_listed(
    table: Array, origin: int, destination: int, ready: float, arrival: float
) -> tuple[float, float]:
    """The cost and the number of a listed leg. The table ends with the costs, the last first."""
    nodes, dates, spans, step = int(table[0]), int(table[1]), int(table[2]), table[3]
    row, date = int(table[_HEAD + origin * nodes + destination]), math.ceil(ready / step)
    span = min(int(arrival / step) - date, spans) - 1
    if row < 0 or span < 0:
        return math.inf, 0.0
    leg = table[_HEAD + nodes * nodes + (row * dates + date) * spans + span]
    return (float(table[-1 - int(leg)]), float(leg)) if leg < math.inf else (math.inf, 0.0)


def on_lattice(routing: DatedRouting, run: Run) -> DatedRouting:
    """The same problem on that estimate; or as it is, if the run ends first."""
    pairs, nodes = _pairs(routing), routing.nodes
    cells = min(min(_MOST_CELLS, run.remaining / _CELL_SECONDS) / len(pairs), _MOST_PAIR_CELLS)
    share = routing.horizon / (routing.visits + routing.return_to_start)
    longest = min(_LONGEST_IN_SHARES * share, routing.horizon)
    flight = min(routing.max_leg_time, longest)
    longest = min(flight + routing.max_wait, longest)
    if routing.may_wait:  # a chain can wait for longer between two spans
        longest = min(max(flight, _USUAL_SHARES * share), longest)
    step = min(routing.period / _STEPS_IN_A_PERIOD, min(share, flight) / _STEPS_IN_A_SHARE)
    step = max(step, math.sqrt(routing.horizon * longest / max(cells, 1.0)))
    flights = max(int(flight / step), 2)
    step = flight / flights
    if routing.forbids_legs:  # the look-up must find the very dates of the legs
        step = float(np.nextafter(np.float32(step), 0))
    shape = math.ceil(routing.horizon / step) + 1, max(int(longest / step), flights)

    table = np.full(_HEAD + nodes**2 + len(pairs) * math.prod(shape), -1.0, np.float32)
    table[:_HEAD] = nodes, *shape, step
    table[_HEAD + pairs @ [nodes, 1]] = np.arange(len(pairs))
    rows = table[_HEAD + nodes**2 :].reshape(len(pairs), *shape)
    task = partial(_cheapest_within, routing, step, flights, shape)
    listed, count = [], 0
    for row, (costs, legs) in enumerate(ordered_map(task, pairs, stop=lambda: run.expired)):
        rows[row], count = costs + count, count + len(legs)
        listed.append(legs)
        run.progress("the legs of each pair, on a lattice", row + 1, len(pairs))
    if run.expired or (routing.forbids_legs and not 0 < count < _MOST_LISTED):
        return routing
    estimate = LegEstimate(function=_look_up, data=table, waiting_pays=False)
    decode = partial(_decoded, routing, step)
    if routing.forbids_legs:
        legs = np.concatenate(listed)
        data = np.append(table, legs["cost"][::-1].astype(np.float32))
        estimate = replace(
            estimate, function=_look_up_listed, data=data, amounts=routing.amounts(legs)
        )
        decode = partial(_on_listed, routing, estimate, legs)
    smooth = replace(
        routing,
        estimate=estimate,
        max_leg_time=(shape[1] + 2 * routing.forbids_legs) * step,
        max_wait=math.inf if routing.may_wait else 0.0,
        decode=decode,
    )
    smooth.key = routing.key
    return smooth


def _pairs(routing: DatedRouting) -> Array:
    """Rows (origin, destination): all of them, or else each node's nearest and the start's."""
    nodes = routing.nodes
    is_kept, count = np.ones((nodes, nodes), bool), routing.max_pairs // nodes
    if count < nodes and routing.distances:
        ranks = routing.distances().argsort(axis=1).argsort(axis=1)
        is_kept[1:, 1:] = (np.minimum(ranks, ranks.T) < max(count, _FEWEST_NEIGHBOURS))[1:, 1:]
    is_kept[:, 0] = routing.return_to_start
    np.fill_diagonal(is_kept, False)
    return np.argwhere(is_kept)


def _waits(routing: DatedRouting, origin: int) -> tuple[float, float]:
    """How late a leg may leave, and how early it may arrive: a wait is shared by its two legs."""
    return routing.max_wait / (2 if origin else 1), routing.max_wait / 2


def _cheapest_within(
    routing: DatedRouting, step: float, flights: int, shape: tuple[int, int], pair: Array
) -> tuple[Array, Array]:
    """By date and span, the least cost of a pair's legs that lie within it.

    Under rules on legs it is the number of the best, in the array of `PLANNED_LEG` that follows.
    """
    dates = np.minimum(step * np.arange(sum(shape)), routing.horizon)
    starts, goals = (DatedBodies(np.full(len(dates), node), dates) for node in pair)
    leaves, steps = np.indices((shape[0], flights)).reshape(2, -1)
    costs = np.full(shape, np.inf, np.float32)
    found = surveyed_costs(routing, starts, goals, (leaves, leaves + steps + 1))
    legs = np.zeros(len(found) * routing.forbids_legs, PLANNED_LEG)
    if routing.forbids_legs:
        legs["origin"], legs["destination"], legs["cost"] = *pair, found
        legs["departure"], legs["arrival"] = dates[leaves], dates[leaves + steps + 1]
        order = _best_first(routing, legs)
        found, legs = np.full(len(found), np.inf), legs[order]
        found[order] = np.arange(len(order))
    costs[:, :flights] = found.reshape(-1, flights)
    late, early = (int(min(wait / step, min(shape) - 1)) for wait in _waits(routing, pair[0]))
    # Each pass doubles the wait that the costs allow for.
    for most, skips_dates in (late, True), (early, False):
        done = 0
        while shift := min(done + 1, most - done):
            rows = shape[0] - shift * skips_dates
            shorter = costs[shift * skips_dates :, :-shift]
            costs[:rows, shift:], done = np.minimum(costs[:rows, shift:], shorter), done + shift
    if len(legs):
        is_used, is_cell = np.zeros(len(legs), bool), costs < math.inf
        is_used[numbers := costs[is_cell].astype(int)] = True
        costs[is_cell], legs = is_used.cumsum()[numbers] - 1, legs[is_used]
    return costs, legs


def _best_first(routing: DatedRouting, legs: Array) -> Array:
    """The numbers of one pair's legs that keep the rules and the windows."""
    nodes, node, arrival = routing.by_node, legs["destination"][0], legs["arrival"]
    is_open = (nodes.earliest[node] <= arrival) & (arrival <= nodes.latest[node])
    numbers = np.flatnonzero(is_open & (legs["cost"] < math.inf))
    prices = routing.leg_prices(legs[numbers])
    return numbers[np.argsort(prices)[: np.count_nonzero(prices < math.inf)]]


def _on_listed(
    routing: DatedRouting, estimate: LegEstimate, legs: Array, plan: Array
) -> Trajectory | None:
    return routing.decode(on_listed(estimate, legs, plan))


def _decoded(routing: DatedRouting, step: float, plan: Array) -> Trajectory | None:
    """With each leg on the best of the dates within its own, which are tried half a step apart."""
    plan = plan.copy()
    for leg in plan:
        ready, due, (late, early) = leg["departure"], leg["arrival"], _waits(routing, leg["origin"])
        count = 2 * round((due - ready) / step) + 1
        departures = np.linspace(ready, min(ready + late, due), count)
        arrivals = np.linspace(max(due - early, ready), due, count)
        flights = arrivals - departures[:, None]
        rows = np.nonzero((flights > 0) & (flights <= routing.max_leg_time * (1 + 1e-12)))
        starts = DatedBodies(np.full(count, leg["origin"]), departures)
        goals = DatedBodies(np.full(count, leg["destination"]), arrivals)
        costs = surveyed_costs(routing, starts, goals, (rows[0], rows[1]))
        if not np.isfinite(costs).any():
            return None
        best = costs.argmin()
        leg["departure"], leg["arrival"] = departures[rows[0][best]], arrivals[rows[1][best]]
        leg["cost"] = costs[best]
    return routing.decode(plan)
