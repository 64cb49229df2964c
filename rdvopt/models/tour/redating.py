"""A tour under thrust, with its dates moved to their best on true flights."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from rdvopt.core.formulations import Formulation
from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.mission.engine import NEWTON
from rdvopt.models.tour.dates import DateLimits, Separation, dates_of, with_dates
from rdvopt.models.tour.itinerary import as_routes, as_trajectory
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.transfers.low_thrust.kind import ExtremalLeg, LowThrustLegs
from rdvopt.transfers.low_thrust.schedule import Schedule, dates_flown
from rdvopt.transfers.records import FlownLeg

#: For the least time, a second is worth so many seconds of the engine's flow.
_HASTE = 30.0
#: Dates within this share of each leg's time of an earlier search would lead to its end again.
_NEAR = 0.15
#: Each step flies every leg some twenty times, which takes too long beyond so many revolutions.
_MOST_REVOLUTIONS = 30
#: Of one route: the dates from which each search began, and the legs that it ended with.
Searches = list[tuple[Array, Sequence[ExtremalLeg]]]


def redated(tour: TourScenario, plan: Array, legs: Sequence[FlownLeg], run: Run) -> list[FlownLeg]:
    """A plan's flown legs, with each vehicle's on the best dates near its own."""
    kind, legs = tour._legs, list(legs)
    if not (run.aided and type(kind) is LowThrustLegs):
        return legs
    # As it stands first, in case the search is cut short or ends on what fails the check.
    as_flown = as_trajectory(tour, as_routes(tour, plan, legs))
    run.offer(Formulation(decode=lambda _: as_flown), plan)
    plan, waiting = with_dates(plan, dates_flown(legs)), []
    turns = (plan["arrival"] - plan["departure"]) / kind.periods[plan["destination"]]
    for vehicle in np.unique(plan["vehicle"]).tolist():
        rows = np.flatnonzero((plan["vehicle"] == vehicle) & (plan["origin"] != LAUNCH))
        if len(rows) and turns[rows].max() < _MOST_REVOLUTIONS:
            route = vehicle, *plan[["origin", "destination"]][rows].tolist()
            searches = run.kept.setdefault("searches of dates", {}).setdefault(route, [])
            own = slice(rows[0], rows[-1] + 1)
            schedule = _schedule(tour, kind, plan, cast(list[ExtremalLeg], legs[own]), rows)
            if known := _known_end(schedule, searches):
                legs[own] = known
            else:
                waiting.append((schedule, own, searches))
    schedules = [schedule for schedule, *_ in waiting]
    found = ordered_map(Schedule.best, schedules, run.executor, lambda: run.expired)
    for better, (schedule, own, searches) in zip(found, waiting, strict=False):
        searches.append((dates_flown(schedule.legs), better))
        legs[own] = better
    return legs


def _known_end(schedule: Schedule, searches: Searches) -> Sequence[ExtremalLeg] | None:
    dates = dates_flown(schedule.legs)
    near = _NEAR * (dates[1::2] - dates[::2]).repeat(2)
    for began, legs in searches:
        ended = dates_flown(legs)
        is_near = (np.minimum(abs(dates - began), abs(dates - ended)) <= near).all()
        is_allowed = np.allclose(schedule.kept(ended), ended, rtol=1e-14, atol=0.0)
        if is_near and is_allowed and schedule.cost(legs) <= schedule.cost(schedule.legs):
            return legs
    return None


def _schedule(
    tour: TourScenario, kind: LowThrustLegs, plan: Array, legs: list[ExtremalLeg], rows: Array
) -> Schedule:
    routing, member = tour._routing, tour._fleet[plan["vehicle"][rows[0]]]
    payloads = routing.terms.payload[plan["destination"][rows]].tolist()
    masses = member.masses([leg.delta_v for leg in legs], payloads)
    assert masses and member.exhaust_speed
    is_last = plan["arrival"][rows[-1]] == plan["arrival"].max()
    price = routing.time_cost * is_last * masses.final / member.exhaust_speed
    if tour._goal == "time":
        price = _HASTE * NEWTON * kind.thrust / member.exhaust_speed
    mass, reserve = min(masses.launch, legs[0].request.mass), 0.0
    if price:  # haste burns more, as far as the tank allows
        mass, given = legs[0].request.mass, member.declared
        spent = (given.max_delta_v or math.inf) / member.exhaust_speed
        empty = mass - masses.payload - (given.max_propellant or math.inf)
        reserve = max(member.dry_mass, empty, (mass - masses.payload) * math.exp(-spent), 1.0)
    limits = _own_limits(tour, plan, rows, is_held=bool(routing.time_cost) and not is_last)
    return Schedule(kind, legs, mass, payloads, *_linear(limits), limits.kept, price, reserve)


def _own_limits(tour: TourScenario, plan: Array, rows: Array, is_held: bool) -> DateLimits:
    """On the dates of these rows, whatever other vehicles do with theirs."""
    limits, dates = DateLimits.of(tour._routing, plan), dates_of(plan)
    lower, upper = limits.lower.copy(), np.minimum(limits.upper, dates.max() if is_held else np.inf)
    own, intervals = range(2 * rows[0], 2 * rows[-1] + 2), []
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


def _linear(limits: DateLimits) -> tuple[Array, Array]:
    """A and b, with A x >= b."""
    earlier, later, least, most = map(np.array, zip(*limits.intervals, strict=True))
    each = np.eye(len(limits.lower))
    rows = np.vstack([each, -each, each[later] - each[earlier], each[earlier] - each[later]])
    bounds = np.concatenate([limits.lower, -limits.upper, least, -most])
    return rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
