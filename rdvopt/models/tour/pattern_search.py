"""A pattern search (Hooke and Jeeves 1961) of the dates between legs, on trial flights.

An estimate averages over revolutions, and a flight gains in steps, as each further one fits.
"""

import math
from collections.abc import Callable

import numpy as np

from rdvopt.core.sequencing import LAUNCH
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.dates import DateLimits, dates_of, with_dates
from rdvopt.models.tour.routing import TourRouting

#: A date is tried elsewhere if one revolution of its two legs is worth this share of the delta-v.
_WORTH_A_TRIAL = 0.004
#: A move must save this share of the delta-v, and is repeated at most so often.
_GAIN, _REPEATS = 2e-4, 4


def best_laps(
    routing: TourRouting,
    plan: Array,
    period: float,
    fly: Callable[[Array], Array],
    stop: Callable[[], bool],
) -> Array:
    """A flown plan with the same routes that is no worse. `fly` gives a plan's true legs."""

    def merit(one: Array) -> tuple[float, float]:
        value = math.inf if any(routing.broken_limits(one)) else routing.value(one)
        return value, one["cost"].sum()

    worth = plan["cost"] * period / np.maximum(plan["arrival"] - plan["departure"], period)
    worth = (worth[:-1] + worth[1:]) * (np.diff(plan["vehicle"]) == 0)
    legs = np.argsort(-worth)[: np.count_nonzero(worth > _WORTH_A_TRIAL * plan["cost"].sum())]
    for leg in legs[plan["origin"][legs] != LAUNCH]:
        for size in (period, 0.5 * period):
            for step in (-size, size):
                start = plan
                for _ in range(_REPEATS):
                    moved = _moved(routing, plan, leg, step)
                    if stop() or moved is None:
                        break
                    trial = fly(moved)
                    gain = plan["cost"].sum() - trial["cost"].sum()
                    if not (merit(trial) < merit(plan) and gain > _GAIN * plan["cost"].sum()):
                        break
                    plan = trial
                if plan is not start:
                    break
    return plan


def _moved(routing: TourRouting, plan: Array, leg: int, step: float) -> Array | None:
    """With a leg ending later, or the next beginning sooner, and the other one giving way."""
    dates, stay = dates_of(plan), routing.terms.service_time[plan["destination"][leg]]
    if step > 0:
        dates[2 * leg + 1] += step
    else:
        dates[2 * leg + 1] = min(dates[2 * leg + 1], dates[2 * leg + 2] + step - stay)
        dates[2 * leg + 2] += step
    dates = DateLimits.of(routing, plan).kept(dates)
    moved = with_dates(plan, dates)
    moved["cost"] = 0.0
    is_new = np.abs(dates - dates_of(plan)).max() > 0.1 * abs(step)
    return moved if is_new and not any(routing.broken_limits(moved)) else None
