"""All the dates of a plan, optimised together on the estimates, with its routes held."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from rdvopt.astro.arcs.rules import SLACK
from rdvopt.core.slsqp import slsqp
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.dates import DateLimits, Separation, dates_of, with_dates
from rdvopt.models.tour.routing import TourRouting
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.transfers.base import LegKind

#: SLSQP's work grows with the cube of this, so a longer plan is polished in overlapping stretches.
_LEGS_AT_ONCE = 40
_ROUNDS = 3


def judged(routing: TourRouting, kind: LegKind, plan: Array) -> tuple[float, Array]:
    """A plan's value, infinite if it breaks a limit; and the plan within its dates, priced anew."""
    routing, flown = _with_routes_held(routing, plan), plan["origin"] != LAUNCH
    plan = with_dates(plan, DateLimits.of(routing, plan).kept(dates_of(plan)))
    legs = (plan[name][flown] for name in ("origin", "destination", "departure", "arrival"))
    plan["cost"][flown] = kind.estimate(*legs)
    is_broken = not np.isfinite(plan["cost"]).all() or any(routing.broken_limits(plan))
    return math.inf if is_broken else routing.value(plan), plan


def polished(routing: TourRouting, kind: LegKind, plan: Array, stop: Callable[[], bool]) -> Array:
    """A plan that keeps the limits and costs no more; for a prize, one of less delta-v."""
    if (plan["origin"] == LAUNCH).all():
        return plan
    routing = _with_routes_held(routing, plan)
    best, plan = judged(routing, kind, plan)
    for _ in range(_ROUNDS):  # each may change the families of arcs
        before = best
        for first in range(0, max(len(plan) - _LEGS_AT_ONCE // 2, 1), _LEGS_AT_ONCE // 2):
            if stop() or not np.isfinite(plan["cost"]).all():
                return plan
            free = np.arange(2 * first, 2 * min(first + _LEGS_AT_ONCE, len(plan)))
            dates = _Stretch(routing, kind, plan, free).solve(stop)
            value, trial = judged(routing, kind, with_dates(plan, dates))
            if value < best:
                best, plan = value, trial
        if not best < before * (1 - 1e-9):
            break
    return plan


def _with_routes_held(routing: TourRouting, plan: Array) -> TourRouting:
    """No date changes a prize, so the delta-v is the objective in its place."""
    if routing.objective != "prize":
        return routing
    visits = int(np.count_nonzero(plan["destination"] >= routing.first_target))
    return replace(routing, objective="delta-v", visits=visits)


def _totals(routing: TourRouting, plan: Array, costs: Array) -> tuple[Array, Array]:
    """The objective without its time, then each tank's and budget's excess as a fraction.

    Also the derivatives of each by the legs' costs.
    """
    values, slopes = [0.0], [np.zeros(len(plan))]
    for number in np.unique(plan["vehicle"]):
        vehicle, own = routing.vehicles[number], plan["vehicle"] == number
        spent = costs[own].sum()
        if routing.objective == "delta-v":
            values[0], slopes[0] = values[0] + spent, slopes[0] + own
        if vehicle.max_delta_v < math.inf:
            values.append(spent / (vehicle.max_delta_v + 1e-300) - 1)
            slopes.append(own / (vehicle.max_delta_v + 1e-300))
        has_tank = min(vehicle.max_propellant, vehicle.max_launch_mass) < math.inf
        if routing.objective.startswith("launch") or has_tank:
            left = routing.terms.payload[plan["destination"][own]]
            left[-1] += vehicle.dry_mass
            lifted = left * np.exp(np.minimum(costs[own].cumsum() / vehicle.exhaust_speed, 50.0))
            mass, growth = lifted.sum(), np.zeros(len(plan))
            growth[own] = lifted[::-1].cumsum()[::-1] / vehicle.exhaust_speed
            if has_tank:
                full = min(left.sum() + vehicle.max_propellant, vehicle.max_launch_mass)
                values.append(mass / full - 1)
                slopes.append(growth / full)
            if routing.objective.startswith("launch"):
                is_mass = routing.objective == "launch-mass"
                terms = np.array([vehicle.dry_mass, 1.0] if is_mass else vehicle.launch_cost)
                values[0] += polynomial.polyval(mass - vehicle.dry_mass, terms)
                slopes[0] += growth * polynomial.polyval(
                    mass - vehicle.dry_mass, polynomial.polyder(terms)
                )
    return np.array(values), np.array(slopes)


class _Stretch:
    """The dates at the indices `free`, in radians of the bodies' motion."""

    def __init__(self, routing: TourRouting, kind: LegKind, plan: Array, free: Array) -> None:
        self._routing, self._plan, self._dates = routing, plan, dates_of(plan)
        self._flown = flown = np.flatnonzero(plan["origin"] != LAUNCH)
        self._free = free[(free % 2 == 1) | np.isin(free // 2, flown)]
        legs, times = plan[flown], self._dates.reshape(-1, 2)[flown]
        self._rates = kind.rates(legs["origin"], legs["destination"], times)
        period = kind.periods[np.append(legs["origin"], legs["destination"])].min()
        flight = float(np.diff(times).mean())
        # An estimate that averages over revolutions changes only over many of them.
        self._unit = min(float(period) / math.tau, flight) if kind.lists_minima else flight
        self._limits = DateLimits.of(routing, plan, 1e-4 * self._unit)
        self._last = 2 * int(plan["arrival"].argmax()) + 1
        self._price = routing.time_cost + (routing.objective == "time")
        # SLSQP starts from a unit Hessian, so a large unit of cost keeps its first steps short.
        weights = _totals(routing, plan, plan["cost"])[1][0]
        least = 1e-9 * math.hypot(*kind.first_states[0, 3:])
        self._scale = float(np.mean(weights * (5 * plan["cost"] + least))) or 5 * self._unit
        rates = self._rates(times)
        self._near = np.nonzero((rates[:, 1:, 0] > -0.5) & np.isin(2 * flown + 1, free)[:, None])
        self._at: bytes | None = None
        self.best, self._best_value = self._dates, math.inf

    def _evaluate(self, x: Array) -> tuple[Array, Array]:
        """The objective, then values that must be at most 0; and their derivatives."""
        if x.tobytes() != self._at:
            dates, flown, (legs, limits) = self._dates.copy(), self._flown, self._near
            dates[self._free] += x * self._unit
            dates = self._limits.kept(dates)
            rates, costs = self._rates(dates.reshape(-1, 2)[flown]), np.zeros(len(self._plan))
            costs[flown] = rates[:, 0, 0]
            with np.errstate(invalid="ignore"):
                totals, by_cost = _totals(self._routing, self._plan, costs)
                totals[0] += self._price * dates[self._last]
                slopes: Array = np.zeros((len(totals) + len(legs), len(self._plan), 2))
                slopes[: len(totals), flown] = by_cost[:, flown, None] * rates[:, 0, 1:]
            slopes[len(totals) + np.arange(len(legs)), flown[legs]] = rates[legs, 1 + limits, 1:]
            slopes = slopes.reshape(len(slopes), -1)
            slopes[0, self._last] += self._price
            is_kept = np.all(rates[:, 1:, 0] <= SLACK) and np.all(totals[1:] <= 0)
            if is_kept and totals[0] < self._best_value:
                self.best, self._best_value = dates, totals[0]
            values = np.concatenate([totals, rates[legs, 1 + limits, 0]])
            values[0], slopes[0] = values[0] / self._scale, slopes[0] / self._scale
            values[1 : len(totals)] += 1e-9  # aim a hair inside each tank
            values = np.where(np.isfinite(values), values, [1e9] + [1.0] * (len(values) - 1))
            slopes = np.where(np.isfinite(slopes), slopes, 0.0)[:, self._free] * self._unit
            self._at, self._known = x.tobytes(), (values, slopes)
        return self._known

    def _linear(self) -> tuple[Array, Array]:
        """A and b, with A x + b >= 0 for the intervals between dates."""
        intervals, plan = list(self._limits.intervals), self._plan
        if self._price:  # the vehicle that ends last goes on doing so
            ends = 2 * np.flatnonzero(np.diff(plan["vehicle"])) + 1
            others = {*ends.tolist(), 2 * len(plan) - 1} - {self._last}
            intervals += [Separation(end, self._last, 0.0, math.inf) for end in sorted(others)]
        earlier, later, least, most = map(np.array, zip(*intervals, strict=True))
        each = np.eye(len(self._dates))
        gaps = each[later] - each[earlier]
        # Other bounds follow from the intervals.
        opens = (self._limits.lower > 0) | ~np.isin(np.arange(len(each)), later)
        closes = (self._limits.upper < self._routing.horizon) | ~np.isin(
            np.arange(len(each)), earlier
        )
        rows = np.vstack([gaps, -gaps, each[opens], -each[closes]])
        limits = [-least, most, -self._limits.lower[opens], self._limits.upper[closes]]
        slack = rows @ self._dates + np.concatenate(limits)
        used = np.isfinite(slack) & rows[:, self._free].any(axis=1)
        return rows[used][:, self._free], np.maximum(slack[used], 0.0) / self._unit

    def solve(self, stop: Callable[[], bool]) -> Array:
        rows, slack = self._linear()
        slsqp(
            lambda x: np.insert(self._evaluate(x)[0], 1, -(rows @ x + slack)),
            lambda x: np.insert(self._evaluate(x)[1], 1, -rows, axis=0),
            np.zeros(len(self._free)),
            stop,
            iterations=300,
            tolerance=1e-11,
        )
        return self.best
