"""Better dates for a plan's routes: on estimates, on trial flights, or under thrust.

A polish stays in the valleys that it begins in, and the cost of a leg by burns has several in each
revolution. So dynamic programming chooses among the legs near a plan's own.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from operator import methodcaller
from typing import Any

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.formulations import Formulation
from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.flights import LegCache, PlanFlight, end_masses
from rdvopt.models.tour.itinerary import as_trajectory
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.route import as_plan, as_routes
from rdvopt.routing.dated_routing import DatedBodies
from rdvopt.routing.dates import DateLimits, Separation, dates_of, with_dates
from rdvopt.routing.polish import SmoothLegs, polished, repriced
from rdvopt.routing.sequencing import LAUNCH, Sequencing
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.records import PAIR, FlownLeg

#: The grid about each date reaches so many revolutions each way, in so many steps.
_REACH, _GRID_STEPS = 1.25, 20
#: A plan of so few legs has its minima on that grid too, and then a grid of this share of the size.
_FEW_LEGS, _FINER = 6, 0.15
#: Each sample of revolutions reaches this share as far as the one before.
_NARROWING = 0.3
#: The steps of trial flights, in revolutions. Each moves the dates at which one revolution of the
#: two legs is worth the given share of the delta-v. A drift orbit's period is not quite a body's.
_STEPS = (1.1, 0.006), (0.7, 0.02), (0.35, 0.03), (1.0, 0.04)
#: While a tank is too small, these follow, and move every date. They are in revolutions, or in the
#: share of a leg that comes next if that is longer.
_FURTHER_STEPS, _SHARE = (2.0, 0.9, 0.5, 1.3, 0.25, 0.8, 1.7, 0.6), 0.04
#: The most that they may be hoped to save, as a share of the delta-v.
_WITHIN_REACH = 0.03
#: Where time counts, the revolutions by which the last arrival is then tried sooner, or later.
_LAST_STEPS = 4.0, 2.0, 1.0, -1.0, 0.5, -0.5, 0.25
#: From a row of the plan and the arrivals before it, if any, to rows (departure, arrival, cost).
Source = Callable[[int, Array | None], Array]
Stop = Callable[[], bool]
#: For the least time under thrust, a second is worth so many seconds of the engine's flow.
_HASTE = 30.0
#: Each of Newton's steps flies every leg some twenty times: too often beyond so many revolutions.
_MOST_REVOLUTIONS = 30


def merit(routing: Sequencing, plan: Array) -> tuple[float, float]:
    """Its value, infinite if it breaks a limit; and, to break ties, its delta-v."""
    is_sound = np.isfinite(plan["cost"]).all() and routing.keeps_limits(plan)
    return routing.value(plan) if is_sound else math.inf, plan["cost"].sum()


def on_estimates(routing: Sequencing, kind: LegKind, plan: Array, stop: Stop) -> Array:
    """A plan with the same routes that costs no more, polished."""
    legs = SmoothLegs(kind.estimate, kind.jacobians, kind.periods if kind.lists_minima else None)
    if not kind.lists_minima:  # its estimate averages over revolutions
        return polished(routing, legs, plan, stop)

    def rank(one: Array) -> tuple[float, float]:
        return repriced(routing, legs, one)[0], one["cost"].sum()

    period = float(np.median(kind.periods))
    reach = 0.5 * plan["arrival"].max() * len(np.unique(plan["vehicle"])) / len(plan)
    while reach > _REACH * period and routing.max_wait > period and not stop():
        plan = min(plan, _joined(routing, plan, _minima(routing, kind, plan, reach)), key=rank)
        reach *= _NARROWING
    plan = polished(routing, legs, plan, stop)
    for reach in _REACH * period * np.array([1.0, _FINER][: 1 + (len(plan) <= _FEW_LEGS)]):
        if stop():
            break
        trial = _joined(routing, plan, _grid(routing, kind, plan, reach))
        has_moved = np.abs(dates_of(trial) - dates_of(plan)).max() >= 1.5 * reach / _GRID_STEPS
        plan = min(plan, polished(routing, legs, trial, stop) if has_moved else trial, key=rank)
    return plan


def on_trial_flights(cache: LegCache, plan: Array, stop: Stop) -> Array:
    """A flown plan with the same routes that is no worse: Hooke and Jeeves's (1961) search.

    A flight gains in steps, as each further revolution fits. Every leg is flown with each of its
    dates earlier, as it is, and later, and the best of all the legs in the cache are then joined.
    """
    routing, period = cache.problem.routing, cache.problem.legs.slack
    rank, pairs = partial(merit, routing), plan[["origin", "destination"]].tolist()

    def fly(one: Array) -> Array:
        flown = PlanFlight(cache, one, is_trial=True).plan
        flown["cost"][np.isnan(flown["cost"])] = math.inf
        return flown

    def searched(plan: Array, steps: Array) -> Array:
        plans = [fly(moved) for moved in _moves(routing, plan, steps) if not stop()]
        best = _joined(routing, plan, lambda k, _: cache.between(*pairs[k]))
        return min(plan, *plans, fly(best), key=rank)

    for step, share in _STEPS:
        worth = plan["cost"] * period / np.maximum(plan["arrival"] - plan["departure"], period)
        is_worth = worth[:-1] + worth[1:] > share * plan["cost"].sum()
        plan = searched(plan, step * period * is_worth)
    for step in _FURTHER_STEPS:
        is_near = rank(cheaper(plan, _WITHIN_REACH))[0] < rank(plan)[0] == math.inf
        # Legs are joined for the least delta-v, which saves a tank and no resource.
        if is_near and routing.resources.keys().isdisjoint(routing.broken_limits(plan)):
            flights = plan["arrival"] - plan["departure"]
            shorter = np.minimum(flights[:-1], flights[1:])
            plan = searched(plan, step * np.maximum(period, _SHARE * shorter))
    for step in _LAST_STEPS if routing.time_price else ():
        moved, last = plan.copy(), plan["arrival"].argmax()
        moved["arrival"][last] -= step * period
        is_flight = moved["arrival"][last] > moved["departure"][last] + 0.2 * period
        if is_flight and not stop() and rank(moved)[0] < math.inf:
            plan = min(plan, fly(moved), key=rank)
    return plan


def cheaper(plan: Array, share: float) -> Array:
    """As if each leg cost this share less."""
    plan = plan.copy()
    plan["cost"] *= 1 - share
    return plan


def _moves(routing: Sequencing, plan: Array, steps: Array) -> Iterator[Array]:
    """The odd dates between legs move together, and so do the even ones."""
    limits, given = DateLimits.of(routing, plan), dates_of(plan)
    stays = routing.by_node.service_time[plan["destination"]][:-1]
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
        if shifts.any() and is_flight.all() and routing.keeps_limits(moved):
            yield moved


def _windows(routing: Sequencing, plan: Array, reach: float) -> Array:
    """For each leg, a `PAIR`."""
    limits, pairs = DateLimits.of(routing, plan), np.zeros(len(plan), PAIR)
    pairs["origin"], pairs["destination"] = plan["origin"], plan["destination"]
    for k, date in enumerate(("departure", "arrival")):
        pairs[f"first_{date}"] = np.maximum(plan[date] - reach, limits.lower[k::2])
        pairs[f"last_{date}"] = np.minimum(plan[date] + reach, limits.upper[k::2])
    pairs["longest"] = min(routing.max_leg_time, routing.horizon)
    return pairs


def _minima(routing: Sequencing, kind: LegKind, plan: Array, reach: float) -> Source:
    pairs = _windows(routing, plan, reach)

    def legs(k: int, _: Array | None) -> Array:
        own = plan[["departure", "arrival", "cost"]][k].tolist()
        return np.vstack([own, kind.some_minima(pairs[k])])

    return legs


def _grid(routing: Sequencing, kind: LegKind, plan: Array, reach: float) -> Source:
    pairs, steps = _windows(routing, plan, reach), np.linspace(-reach, reach, 2 * _GRID_STEPS + 1)

    def legs(k: int, arrived: Array | None) -> Array:
        pair = pairs[k]
        leaves, arrives = (
            np.unique(np.clip(plan[date][k] + steps, pair[f"first_{date}"], pair[f"last_{date}"]))
            for date in ("departure", "arrival")
        )
        # No minima may have been tried, and some are points, as half turns are.
        if routing.max_wait < reach or len(plan) <= _FEW_LEGS:
            minima = kind.some_minima(pair)
            leaves, arrives = np.union1d(leaves, minima[:, 0]), np.union1d(arrives, minima[:, 1])
        if arrived is not None:  # a leg may leave as soon as it can, which is off the grid
            ready = arrived + routing.by_node.service_time[pair["origin"]]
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


def _joined(routing: Sequencing, plan: Array, source: Source) -> Array:
    """The same routes on the cheapest legs from a source that can follow one another."""
    plan = plan.copy()
    for vehicle in np.unique(plan["vehicle"]):
        _choose(routing, plan, np.flatnonzero(plan["vehicle"] == vehicle), source)
    return plan


def _choose(routing: Sequencing, plan: Array, own: Array, source: Source) -> None:
    """Give one vehicle's rows the dates of least cost, if any keep the limits between legs."""
    rows = own[plan["origin"][own] != LAUNCH]
    stages: list[tuple[Array, Array]] = []
    totals = np.zeros(1)
    for k in rows:
        arrived = stages[-1][0][:, 1] if stages else None
        legs = source(k, arrived)
        onward = np.zeros((1, len(legs)))
        if arrived is not None:
            ready = arrived + routing.by_node.service_time[plan["origin"][k]]
            waits = legs[:, 0] - ready[:, None]
            fits = (waits >= 0) & (waits <= routing.max_wait)
            fits &= legs[:, 1] - arrived[:, None] <= routing.max_interval
            onward = np.where(fits, totals[:, None], math.inf)
        planned = np.repeat(plan[k], len(legs))
        planned["departure"], planned["arrival"], planned["cost"] = legs.T
        totals = onward.min(axis=0) + legs[:, 2] + routing.leg_penalties(planned)
        order = np.lexsort((totals, legs[:, 1]))
        best = order[np.unique(legs[order, 1], return_index=True)[1]]  # of each arrival
        best = best[totals[best] < math.inf]
        if not len(best):
            return
        stages.append((legs[best], onward.argmin(axis=0)[best]))
        totals = totals[best]
    if not stages:
        return
    choices = [int(np.argmin(totals + routing.time_cost * stages[-1][0][:, 1]))]
    if routing.objective == "time" and plan["arrival"].argmax() in rows:
        # The soonest end that the tank allows, among those that are cheaper than any sooner.
        choices = np.flatnonzero(totals <= np.minimum.accumulate(totals)).tolist()
    for choice in choices:
        for k, (legs, before) in zip(rows[::-1], stages[::-1], strict=True):
            plan["departure"][k], plan["arrival"][k], plan["cost"][k] = legs[choice]
            choice = before[choice]
        if routing.evaluator.fits(plan[own]):
            break
    if len(rows) < len(own):  # a launch is just in time
        stay = routing.by_node.service_time[plan["destination"][own[0]]]
        plan["departure"][own[0]] = plan["arrival"][own[0]] = plan["departure"][rows[0]] - stay


def under_thrust(
    problem: TourProblem, plan: Array, flown: list[FlownLeg], run: Run
) -> list[FlownLeg]:
    """A plan's flown legs, each sortie's on the best dates nearby, by Newton's method."""
    if problem.own_kind or not problem.leg_kind.prices_ends:  # only shooting gives the costates
        return flown
    # As it stands first, in case the search is cut short or ends on what fails the check.
    routing, routes = problem.routing, as_routes(problem, plan, flown)
    run.offer(Formulation(decode=lambda _: as_trajectory(problem, routes)), plan)
    legs = list(flown)
    plan = with_dates(plan, np.ravel([(leg.departure, leg.arrival) for leg in flown]))
    turns = (plan["arrival"] - plan["departure"]) / problem.legs.periods[plan["destination"]]
    spans = []
    for rows in routing.sorties(plan):
        rows = rows[plan["origin"][rows] != LAUNCH]
        if len(rows) and turns[rows].max() < _MOST_REVOLUTIONS:
            spans.append(slice(rows[0], rows[-1] + 1))
    schedules = [_schedule(problem, plan, own, flown[own]) for own in spans]
    found = ordered_map(methodcaller("best"), schedules, run.executor, lambda: run.expired)
    for better, own in zip(found, spans, strict=False):
        legs[own] = better
    if routing.forbids_legs:  # Newton's method cannot follow those
        moved = as_plan(as_routes(problem, plan, legs))
        return legs if merit(routing, moved) < merit(routing, as_plan(routes)) else flown
    return legs


def _schedule(problem: TourProblem, plan: Array, own: slice, legs: Sequence[Any]) -> Any:
    from rdvopt.transfers.low_thrust.schedule import Schedule

    routing, vehicle = problem.routing, plan["vehicle"][own.start]
    member, payloads = problem.fleet[vehicle], routing.by_node.payload[plan["destination"][own]]
    first, last = end_masses(member, np.array([leg.delta_v for leg in legs]), payloads)
    is_last = plan["arrival"][own][-1] == plan["arrival"].max()
    price = routing.time_cost * is_last * last / member.exhaust_speed
    if problem.goal == "time":
        price = _HASTE * routing.vehicles[vehicle].thrust / member.exhaust_speed
    mass, reserve = min(first, legs[0].mass), 0.0
    if price:  # haste burns more, as far as the tank allows
        mass, given = legs[0].mass, member.declared
        kept = mass - payloads.sum()
        spent = kept / mass_ratio(given.max_delta_v or math.inf, member.exhaust_speed)
        empty = member.dry_mass - payloads[payloads < 0].sum()
        reserve = max(empty, kept - (given.max_propellant or math.inf), spent, 1.0)
    limits = _own_limits(problem, plan, own, is_held=bool(routing.time_cost) and not is_last)
    rows, least = limits.inequalities()
    return Schedule(legs, mass, payloads.tolist(), rows, least, limits.kept, price, reserve)


def _own_limits(problem: TourProblem, plan: Array, rows: slice, is_held: bool) -> DateLimits:
    """On the dates of these rows, whatever other vehicles do with theirs."""
    limits, dates = DateLimits.of(problem.routing, plan), dates_of(plan)
    lower, upper = limits.lower.copy(), np.minimum(limits.upper, dates.max() if is_held else np.inf)
    own, intervals = range(2 * rows.start, 2 * rows.stop), []
    for earlier, later, least, most in limits.intervals:
        if earlier in own and later in own:
            intervals.append(Separation(earlier - own[0], later - own[0], least, most))
            continue
        # A launch is held. Each of two sorties takes half of the time that is spare between them.
        spare = max(dates[later] - dates[earlier] - least, 0.0)
        first, then = plan[earlier // 2], plan[later // 2]
        share = 1.0 if first["origin"] == LAUNCH and first["vehicle"] == then["vehicle"] else 0.5
        upper[earlier] = min(upper[earlier], dates[earlier] + share * spare)
        lower[later] = max(lower[later], dates[later] - share * spare)
        upper[later] = min(upper[later], dates[earlier] + most)
    return DateLimits(lower[own], upper[own], intervals)
