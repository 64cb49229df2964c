"""Estimates of legs: calling one on arrays, and making one from a table or from listed legs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.calls import call_on_arrays
from rdvopt.routing.dated_routing import DatedBodies, DatedRouting, LegEstimate
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, Sequencing

#: From origins, destinations, departures and arrivals to costs.
Batch = Callable[[Array, Array, Array, Array], Array]
#: The sides of one pair's table of costs.
_FEWEST_DURATIONS, _MOST_DURATIONS = 4, 64
#: A listed leg, with the `price` by which it is chosen among those that fit.
_PRICED_LEG = np.dtype([*PLANNED_LEG.descr, ("price", "f8")])


def costs_and_accelerations(estimate: LegEstimate, *legs: Array) -> Array:
    """The two, stacked before the shape to which the four arrays of a `Batch` broadcast."""
    return call_on_arrays(estimate.function, estimate.data, *legs)


def leg_costs(estimate: LegEstimate, *legs: Array) -> Array:
    """The cost of each leg; infinite where there is none."""
    return costs_and_accelerations(estimate, *legs)[0]


def surveyed_costs(
    routing: DatedRouting, starts: DatedBodies, goals: DatedBodies, legs: tuple[Array, Array]
) -> Array:
    """The cost from each of these rows of the starts to its row of the goals."""
    if routing.survey:
        return routing.survey(starts, goals, legs).kept_costs
    first, last = legs
    dates = starts.time[first], goals.time[last]
    return leg_costs(routing.estimate, starts.body[first], goals.body[last], *dates)


@kernel
def interpolated(
    table: Array, origin: int, destination: int, departure: float, arrival: float
) -> float:
    """An estimate that is bilinear in the departure and the square root of the duration.

    The costs, by origin, destination, departure and duration, follow the five numbers read first.
    """
    nodes, dates, durations = int(table[0]), int(table[1]), int(table[2])
    horizon, longest = table[3], table[4]
    x = departure / horizon * (dates - 1)
    y = math.sqrt((arrival - departure) / longest) * durations - 1
    if not (0 <= y <= durations - 1 + 1e-9 and 0 <= x <= dates - 1):
        return math.inf
    date, duration = min(int(x), dates - 2), min(int(y), durations - 2)
    x, y = x - date, y - duration
    early = 5 + ((origin * nodes + destination) * dates + date) * durations + duration
    late = early + durations
    return float(
        (1 - x) * ((1 - y) * table[early] + y * table[early + 1])
        + x * ((1 - y) * table[late] + y * table[late + 1])
    )


def tabulated(
    batch: Batch, nodes: int, horizon: float, longest_leg: float, cells: int = 2_000_000
) -> LegEstimate:
    """An estimate that interpolates a table of about so many `cells` of `batch`."""
    longest = min(longest_leg, horizon)
    side = int(np.clip(np.sqrt(cells / 2) / nodes, _FEWEST_DURATIONS, _MOST_DURATIONS))
    dates, durations = np.linspace(0, horizon, 2 * side), longest * np.linspace(0, 1, side + 1) ** 2
    table = np.full(5 + nodes**2 * len(dates) * side, np.inf)
    table[:5] = nodes, len(dates), side, horizon, longest
    # A cell that passes the horizon takes the cost of the last leg of its duration that does not.
    departures = np.minimum(dates[:, None], horizon - durations[1:])
    arrivals = np.minimum(departures + durations[1:], horizon)
    for origin, rows in enumerate(table[5:].reshape(nodes, nodes, -1)):
        others = np.flatnonzero(np.arange(nodes) != origin)
        legs = np.broadcast_arrays(origin, others[:, None], departures.ravel(), arrivals.ravel())
        rows[others] = np.reshape(batch(*(part.flatten() for part in legs)), legs[0].shape)
    return LegEstimate(function=interpolated, data=table)


@kernel
def _cheapest(legs: Array, origin: int, destination: int, departure: float, arrival: float) -> int:
    """Its row, or -1."""
    low, high = 0, len(legs)
    while low < high:
        middle = (low + high) // 2
        leg = legs[middle]
        if (leg.origin, leg.destination, leg.departure) < (origin, destination, departure):
            low = middle + 1
        else:
            high = middle
    best = -1
    for row in range(low, len(legs)):
        leg = legs[row]
        if leg.origin != origin or leg.destination != destination or leg.departure >= arrival:
            break
        if leg.arrival <= arrival and (best < 0 or leg.price < legs[best].price):
            best = row
    return best


@kernel
def _envelope_cost(
    legs: Array, origin: int, destination: int, departure: float, arrival: float
) -> tuple[float, float]:
    row = _cheapest(legs, origin, destination, departure, arrival)
    return legs[row].cost if row >= 0 else math.inf, float(row)


def envelope(legs: Array, routing: Sequencing) -> LegEstimate:
    """The cheapest of an array of `PLANNED_LEG` that fits between two dates.

    A leg's own cost is rugged in its dates. This never rises as they part, so it anneals well.
    """
    legs = legs[np.lexsort((legs["departure"], legs["destination"], legs["origin"]))]
    amounts, priced = routing.amounts(legs), np.zeros(len(legs), _PRICED_LEG)
    fields: Any = list(legs.dtype.names or ())
    priced[fields], priced["price"] = legs, routing.leg_prices(legs, amounts)
    is_allowed = priced["price"] < math.inf
    return LegEstimate(
        function=_envelope_cost,
        data=priced[is_allowed],
        amounts=amounts[is_allowed],
        waiting_pays=False,
        seconds=1.5e-7,
    )


def on_listed(estimate: LegEstimate, legs: Array, plan: Array) -> Array:
    """Each leg on the dates of the listed one that it stands for; no plan if one has none."""
    plan, is_flown = plan.copy(), plan["origin"] != LAUNCH
    dated = (plan[name][is_flown] for name in ("origin", "destination", "departure", "arrival"))
    costs, rows = costs_and_accelerations(estimate, *dated)
    if np.isinf(costs).any():
        return plan[:0]
    for name in ("departure", "arrival", "cost"):
        plan[name][is_flown] = legs[name][rows.astype(int)]
    return plan
