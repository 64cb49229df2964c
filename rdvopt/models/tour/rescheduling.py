"""Other dates for a plan's routes, by dynamic programming over legs near its own.

A polish stays in the valleys that it begins in, and a Lambert arc's cost has several each lap.
"""

import math
from collections.abc import Callable

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.models.tour.dates import DateLimits, dates_of
from rdvopt.models.tour.polish import judged, polished
from rdvopt.models.tour.routing import TourRouting
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.records import PAIR, DatedBodies

#: The grid about each date reaches so many revolutions each way, in so many steps.
_REACH, _STEPS = 1.25, 20
#: Each sample of laps reaches this share as far as the one before.
_NARROWING = 0.3
#: From the last leg's arrivals, if it is not a route's first, to rows (departure, arrival, cost).
Source = Callable[[int, Array | None], Array]


def rescheduled(
    routing: TourRouting, kind: LegKind, plan: Array, stop: Callable[[], bool]
) -> Array:
    """A plan with the same routes that costs no more, polished."""

    def rank(one: Array) -> tuple[float, float]:
        return judged(routing, kind, one)[0], one["cost"].sum()

    period = float(np.median(kind.periods))
    reach = 0.5 * plan["arrival"].max() * len(np.unique(plan["vehicle"])) / len(plan)
    while reach > _REACH * period and routing.max_wait > period and not stop():
        plan = min(plan, joined(routing, plan, _minima(routing, kind, plan, reach)), key=rank)
        reach *= _NARROWING
    plan = polished(routing, kind, plan, stop)
    if stop():
        return plan
    trial = joined(routing, plan, _grid(routing, kind, plan, _REACH * period))
    if np.abs(dates_of(trial) - dates_of(plan)).max() < 1.5 * _REACH * period / _STEPS:
        return min(plan, trial, key=rank)  # it lies in the same valleys
    return min(plan, polished(routing, kind, trial, stop), key=rank)


def _windows(routing: TourRouting, plan: Array, reach: float) -> Array:
    """For each leg, a `PAIR`."""
    limits, pairs = DateLimits.of(routing, plan), np.zeros(len(plan), PAIR)
    pairs["origin"], pairs["destination"] = plan["origin"], plan["destination"]
    for k, date in enumerate(("departure", "arrival")):
        pairs[f"first_{date}"] = np.maximum(plan[date] - reach, limits.lower[k::2])
        pairs[f"last_{date}"] = np.minimum(plan[date] + reach, limits.upper[k::2])
    pairs["longest"] = min(routing.max_leg_time, routing.horizon)
    return pairs


def _minima(routing: TourRouting, kind: LegKind, plan: Array, reach: float) -> Source:
    pairs = _windows(routing, plan, reach)

    def legs(k: int, _: Array | None) -> Array:
        own = plan[["departure", "arrival", "cost"]][k].tolist()
        return np.vstack([own, kind.some_minima(pairs[k])])

    return legs


def _grid(routing: TourRouting, kind: LegKind, plan: Array, reach: float) -> Source:
    pairs, steps = _windows(routing, plan, reach), np.linspace(-reach, reach, 2 * _STEPS + 1)

    def legs(k: int, arrived: Array | None) -> Array:
        pair = pairs[k]
        leaves, arrives = (
            np.unique(np.clip(plan[date][k] + steps, pair[f"first_{date}"], pair[f"last_{date}"]))
            for date in ("departure", "arrival")
        )
        if routing.max_wait < reach:  # no minima were tried, and some are points, as half turns are
            minima = kind.some_minima(pair)
            leaves, arrives = np.union1d(leaves, minima[:, 0]), np.union1d(arrives, minima[:, 1])
        if arrived is not None:  # a leg may leave as soon as it can, which is off the grid
            ready = arrived + routing.terms.service_time[pair["origin"]]
            is_near = ready.max() >= leaves[0] or routing.max_wait < reach
            leaves = np.union1d(leaves[leaves > ready.max()], ready) if is_near else leaves
        first, last = np.nonzero(
            (leaves[:, None] < arrives) & (arrives <= leaves[:, None] + routing.max_leg_time)
        )
        starts = DatedBodies(np.full(len(leaves), pair["origin"]), leaves)
        goals = DatedBodies(np.full(len(arrives), pair["destination"]), arrives)
        costs = kind.survey(starts, goals, (first, last)).kept_costs
        return np.column_stack([leaves[first], arrives[last], costs])

    return legs


def joined(routing: TourRouting, plan: Array, source: Source) -> Array:
    """The same routes on the cheapest legs from a source that can follow one another."""
    plan = plan.copy()
    for vehicle in np.unique(plan["vehicle"]):
        _choose(routing, plan, np.flatnonzero(plan["vehicle"] == vehicle), source)
    return plan


def _choose(routing: TourRouting, plan: Array, own: Array, source: Source) -> None:
    """Give one vehicle's rows the dates of least cost, if any keep the limits between legs."""
    rows = own[plan["origin"][own] != LAUNCH]
    stages: list[tuple[Array, Array]] = []
    totals = np.zeros(1)
    for k in rows:
        arrived = stages[-1][0][:, 1] if stages else None
        legs = source(k, arrived)
        onward = np.zeros((1, len(legs)))
        if arrived is not None:
            waits = legs[:, 0] - (arrived + routing.terms.service_time[plan["origin"][k]])[:, None]
            fits = (waits >= 0) & (waits <= routing.max_wait)
            fits &= legs[:, 1] - arrived[:, None] <= routing.max_interval
            onward = np.where(fits, totals[:, None], math.inf)
        totals = onward.min(axis=0) + legs[:, 2]
        order = np.lexsort((totals, legs[:, 1]))
        best = order[np.unique(legs[order, 1], return_index=True)[1]]  # of each arrival
        best = best[totals[best] < math.inf]
        if not len(best):
            return
        stages.append((legs[best], onward.argmin(axis=0)[best]))
        totals = totals[best]
    if not stages:
        return

    def trace(choice: int) -> None:
        for k, (legs, before) in zip(rows[::-1], stages[::-1], strict=True):
            plan["departure"][k], plan["arrival"][k], plan["cost"][k] = legs[choice]
            choice = before[choice]

    choices = [int(np.argmin(totals + routing.time_cost * stages[-1][0][:, 1]))]
    if routing.objective == "time" and plan["arrival"].argmax() in rows:
        # The soonest end that the tank allows, among those that are cheaper than any sooner.
        choices = np.flatnonzero(totals <= np.minimum.accumulate(totals)).tolist()
    vehicle = routing.vehicles[plan["vehicle"][rows[0]]]
    payloads = routing.terms.payload[plan["destination"][own]]
    for choice in choices:
        trace(choice)
        if all(vehicle.kept_limits(plan["cost"][own], payloads).values()):
            break
    if (launch := rows[0] - 1) >= 0 and plan["origin"][launch] == LAUNCH:
        stay = routing.terms.service_time[plan["destination"][launch]]
        plan["departure"][launch] = plan["arrival"][launch] = plan["departure"][rows[0]] - stay
