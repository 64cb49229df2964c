"""A tour under thrust, with each vehicle's dates moved to their best on true flights."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.formulations import Formulation
from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.flights import end_masses
from rdvopt.models.tour.itinerary import as_trajectory
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.rescheduling import merit
from rdvopt.models.tour.route import as_plan, as_routes
from rdvopt.routing.dates import DateLimits, Separation, dates_of, with_dates
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.transfers.low_thrust.schedule import Schedule, dates_flown
from rdvopt.transfers.records import FlownLeg

#: For the least time, a second is worth so many seconds of the engine's flow.
_HASTE = 30.0
#: Each step flies every leg some twenty times, which takes too long beyond so many revolutions.
_MOST_REVOLUTIONS = 30


def on_best_dates(
    problem: TourProblem, plan: Array, flown: list[FlownLeg], run: Run
) -> list[FlownLeg]:
    """A plan's flown legs, with each vehicle's on the best dates near its own."""
    if problem.own_kind:
        return flown
    # As it stands first, in case the search is cut short or ends on what fails the check.
    routing, routes = problem.routing, as_routes(problem, plan, flown)
    run.offer(Formulation(decode=lambda _: as_trajectory(problem, routes)), plan)
    plan, legs = with_dates(plan, dates_flown(flown)), list(flown)
    turns = (plan["arrival"] - plan["departure"]) / problem.legs.periods[plan["destination"]]
    spans = []
    for vehicle in np.unique(plan["vehicle"]):
        rows = np.flatnonzero((plan["vehicle"] == vehicle) & (plan["origin"] != LAUNCH))
        if len(rows) and turns[rows].max() < _MOST_REVOLUTIONS:
            spans.append(slice(rows[0], rows[-1] + 1))
    schedules = [_schedule(problem, plan, own, flown[own]) for own in spans]
    found = ordered_map(Schedule.best, schedules, run.executor, lambda: run.expired)
    for better, own in zip(found, spans, strict=False):
        legs[own] = better
    if routing.leg_rules:  # Newton's method cannot follow those
        moved = as_plan(as_routes(problem, plan, legs))
        return legs if merit(routing, moved) < merit(routing, as_plan(routes)) else flown
    return legs


def _schedule(problem: TourProblem, plan: Array, own: slice, legs: Sequence[Any]) -> Schedule:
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
        reserve = max(member.dry_mass, kept - (given.max_propellant or math.inf), spent, 1.0)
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
        # A launch is held. Each of two vehicles takes half of the time that is spare between them.
        spare = max(dates[later] - dates[earlier] - least, 0.0)
        share = 1.0 if plan["vehicle"][earlier // 2] == plan["vehicle"][later // 2] else 0.5
        upper[earlier] = min(upper[earlier], dates[earlier] + share * spare)
        lower[later] = max(lower[later], dates[later] - share * spare)
        upper[later] = min(upper[later], dates[earlier] + most)
    return DateLimits(lower[own], upper[own], intervals)
