"""A pattern search (Hooke and Jeeves 1961) of the dates between legs, on trial flights.

An estimate averages over revolutions, and a flight gains in steps, as each further one fits. Every
leg is flown with each of its two dates earlier, as it is, and later. Dynamic programming then
joins the best of all the legs that have been flown.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.models.tour.dates import DateLimits, dates_of, with_dates
from rdvopt.models.tour.rescheduling import joined
from rdvopt.models.tour.routing import TourRouting
from rdvopt.routing.sequencing import LAUNCH

#: The steps, in revolutions. Each moves the dates at which one revolution of the two legs is worth
#: the given share of the delta-v. A drift orbit's lap is a little longer or shorter than a body's.
_STEPS = (1.1, 0.006), (0.7, 0.02), (0.35, 0.03), (1.0, 0.04)
#: While a tank is too small, these follow, and move every date. They are in revolutions, or in the
#: share of a leg that comes next if that is longer.
_FURTHER_STEPS, _SHARE = (2.0, 0.9, 0.5, 1.3, 0.25, 0.8, 1.7, 0.6), 0.04
#: The most that they may be hoped to save, as a share of the delta-v.
_WITHIN_REACH = 0.03
#: Where time counts, the revolutions by which the last arrival is then tried sooner, or later.
_LAST_STEPS = 4.0, 2.0, 1.0, -1.0, 0.5, -0.5, 0.25


def best_laps(
    routing: TourRouting,
    plan: Array,
    period: float,
    fly: Callable[[Array], Array],
    known: Callable[[int, int], Array],
    stop: Callable[[], bool],
) -> Array:
    """A flown plan with the same routes that is no worse.

    `fly` gives a plan with its true dates and costs, and `known` a pair's flown legs, as rows
    (departure, arrival, cost).
    """

    def merit(one: Array) -> tuple[float, float]:
        value = math.inf if any(routing.broken_limits(one)) else routing.value(one)
        return value, one["cost"].sum()

    def searched(plan: Array, steps: Array) -> Array:
        plans = [fly(moved) for moved in _moves(routing, plan, steps) if not stop()]
        best = joined(routing, plan, lambda k, _: known(*plan[["origin", "destination"]][k].item()))
        return min(plan, *plans, fly(best), key=merit)

    for step, share in _STEPS:
        worth = plan["cost"] * period / np.maximum(plan["arrival"] - plan["departure"], period)
        is_worth = worth[:-1] + worth[1:] > share * plan["cost"].sum()
        plan = searched(plan, step * period * is_worth)
    for step in _FURTHER_STEPS:
        thriftier = plan.copy()
        thriftier["cost"] *= 1 - _WITHIN_REACH
        if merit(thriftier)[0] < merit(plan)[0] == math.inf:
            flights = plan["arrival"] - plan["departure"]
            shorter = np.minimum(flights[:-1], flights[1:])
            plan = searched(plan, step * np.maximum(period, _SHARE * shorter))
    for step in _LAST_STEPS if routing.time_cost or routing.objective == "time" else ():
        moved, last = plan.copy(), plan["arrival"].argmax()
        moved["arrival"][last] -= step * period
        is_flight = moved["arrival"][last] > moved["departure"][last] + 0.2 * period
        if is_flight and not stop() and merit(moved)[0] < math.inf:
            plan = min(plan, fly(moved), key=merit)
    return plan


def _moves(routing: TourRouting, plan: Array, steps: Array) -> Iterator[Array]:
    """The odd dates between legs move together, and so do the even ones."""
    limits, given = DateLimits.of(routing, plan), dates_of(plan)
    stays = routing.terms.service_time[plan["destination"]][:-1]
    steps = steps * (np.diff(plan["vehicle"]) == 0) * (plan["origin"][:-1] != LAUNCH)
    for signs in product((0, -1, 1), repeat=2):
        dates, shifts = given.copy(), steps * np.resize(signs, len(steps))
        arrivals, departures = dates[1:-1:2], dates[2::2]
        # One leg grows, and the other gives way if it must.
        departures += np.minimum(shifts, 0.0)
        sooner = np.minimum(arrivals, departures - stays)
        arrivals[:] = np.where(shifts < 0, sooner, arrivals + shifts)
        moved = with_dates(plan, limits.kept(dates))
        moved["cost"] = 0.0
        is_flight = (moved["arrival"] > moved["departure"]) | (moved["origin"] == LAUNCH)
        if shifts.any() and is_flight.all() and not any(routing.broken_limits(moved)):
            yield moved
