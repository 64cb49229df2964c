"""All the dates of a plan, optimised together on the estimates, with its routes held."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.slsqp import slsqp
from rdvopt.routing import evaluator
from rdvopt.routing.dates import DateLimits, Separation, dates_of, with_dates
from rdvopt.routing.estimates import Batch
from rdvopt.routing.jumps import room_before_jumps
from rdvopt.routing.sequencing import LAUNCH, Sequencing

#: SLSQP's work grows with the cube of this, so a longer plan is polished in overlapping segments.
_LEGS_AT_ONCE = 40
_ROUNDS, _ITERATIONS = 3, 300
#: A leg's own constraint may be passed by this, which is within the tolerance of the check.
_SLACK = 4e-10
#: The step of a central difference, as a share of a typical leg's cost or time.
_STEP = 1e-5
#: Jumps in the amounts of legs are sought so many units of time away.
_REACH = 3.0
_TANKS = evaluator.MAX_DELTA_V, evaluator.MAX_LAUNCH_MASS, evaluator.MAX_PROPELLANT


class SmoothLegs(NamedTuple):
    """What a polish needs to know of legs."""

    estimate: Batch
    #: From origins, destinations and rows (departure, arrival) to a function of such rows nearby.
    #: That gives each leg's cost and then its constraints, each with its derivatives by the dates.
    jacobians: Callable[[Array, Array, Array], Callable[[Array], Array]]
    #: By node, the time in which costs swing up and down; None if they change only slowly.
    periods: Array | None


def repriced(routing: Sequencing, legs: SmoothLegs, plan: Array) -> tuple[float, Array]:
    """A plan's value, infinite if it breaks a limit; and the plan within its dates, priced anew."""
    routing, flown = _with_routes_held(routing, plan), plan["origin"] != LAUNCH
    plan = with_dates(plan, DateLimits.of(routing, plan).kept(dates_of(plan)))
    dated = (plan[name][flown] for name in ("origin", "destination", "departure", "arrival"))
    plan["cost"][flown] = legs.estimate(*dated)
    value, broken = routing.evaluator.assess(plan)
    return math.inf if broken else value, plan


def polished(routing: Sequencing, legs: SmoothLegs, plan: Array, stop: Callable[[], bool]) -> Array:
    """A plan that keeps the limits and costs no more; for a prize, one of less delta-v."""
    if (plan["origin"] == LAUNCH).all():
        return plan
    routing = _with_routes_held(routing, plan)
    best, plan = repriced(routing, legs, plan)
    untimed = replace(routing, time_cost=0.0) if routing.time_cost else routing
    if routing.objective == "time":  # which leaves only the penalties
        untimed = replace(untimed, objective="prize", prize=0.0)
    for _ in range(_ROUNDS):  # each may change the families of arcs
        before = best
        for first in range(0, max(len(plan) - _LEGS_AT_ONCE // 2, 1), _LEGS_AT_ONCE // 2):
            if stop() or not np.isfinite(plan["cost"]).all():
                return plan
            free = np.arange(2 * first, 2 * min(first + _LEGS_AT_ONCE, len(plan)))
            dates = _Segment(routing, untimed, legs, plan, free).solve(stop)
            value, trial = repriced(routing, legs, with_dates(plan, dates))
            if value < best:
                best, plan = value, trial
        if not best < before * (1 - 1e-9):
            break
    return plan


def _with_routes_held(routing: Sequencing, plan: Array) -> Sequencing:
    """No date changes a prize, so the delta-v is the objective in its place."""
    if routing.objective != "prize" or routing.leg_penalty:
        return routing
    visits = int(np.count_nonzero(plan["destination"] >= routing.first_target))
    return replace(routing, objective="delta-v", visits=visits)


def _totals(routing: Sequencing, plan: Array, free: Array, unit: float) -> tuple[Array, Array]:
    """The objective, and then each route's violation of each budget, tank and resource that it has.

    Also their derivatives by the cost, the departure and the arrival of each leg that is `free`.
    The objective is infinite if a leg is missing or forbidden.
    """
    fields = ("cost", "departure", "arrival") if routing.has_amounts else ("cost",)
    steps = _STEP * np.array([np.abs(plan["cost"]).mean() or 1.0, unit, unit])[: len(fields)]
    rules = list(range(evaluator.RULES, evaluator.RULES + len(routing.capacities)))
    resources, bans = rules[1:], [evaluator.MISSING, *rules[:1]]
    values, jacobian = [0.0], [np.zeros((len(plan), 3))]
    for number in sorted(set(plan["vehicle"].tolist())):
        own, vehicle = np.flatnonzero(plan["vehicle"] == number), routing.vehicles[number]
        moved = np.flatnonzero(free[own])
        routes = np.repeat(plan[None, own], 1 + 2 * len(fields) * len(moved), axis=0)
        points = routes[1:].reshape(len(fields), 2, len(moved), len(own))
        for (ahead, behind), name, step in zip(points, fields, steps, strict=True):
            ahead[name][np.arange(len(moved)), moved] += step
            behind[name][np.arange(len(moved)), moved] -= step
        routes["cost"] = np.maximum(routes["cost"], np.minimum(routes["cost"][0], 0.0))
        costs, violations = routing.evaluator.evaluate(routes)
        limits = vehicle.max_delta_v, vehicle.max_launch_mass, vehicle.max_propellant
        columns = [column for column, most in zip(_TANKS, limits, strict=True) if most < math.inf]
        table = np.column_stack([costs, violations[:, columns + resources]])
        table[violations[:, bans].max(axis=1) > 0, 0] = math.inf
        around = table[1:].reshape(len(fields), 2, len(moved), table.shape[1])
        derivatives = np.zeros((table.shape[1], len(plan), 3))
        derivatives[:, own[moved], : len(fields)] = (around[:, 0] - around[:, 1]).T / (2 * steps)
        values[0], jacobian[0] = values[0] + table[0, 0], jacobian[0] + derivatives[0]
        values += table[0, 1:].tolist()
        jacobian += list(derivatives[1:])
    return np.array(values), np.where(np.isfinite(jacobian), jacobian, 0.0)


def _capped(jacobians: Callable[[Array], Array], caps: Array, times: Array) -> Array:
    """With one more constraint on each leg, which keeps its cost a hair under its cap."""
    of_legs = jacobians(times)
    return np.hstack([of_legs, of_legs[:, :1] / caps[:, None, None] - [1 - 2 * _SLACK, 0.0, 0.0]])


class _Segment:
    """The dates at the indices `free`, in radians of the bodies' motion.

    The last arrival has no derivative where two vehicles tie, so it is priced apart from the rest
    of the objective, which is that of `untimed`.
    """

    def __init__(
        self, routing: Sequencing, untimed: Sequencing, legs: SmoothLegs, plan: Array, free: Array
    ) -> None:
        self._routing, self._plan, self._dates = untimed, plan, dates_of(plan)
        self._flown = flown = np.flatnonzero(plan["origin"] != LAUNCH)
        self._free = free[(free % 2 == 1) | np.isin(free // 2, flown)]
        self._is_free = np.isin(np.arange(len(plan)), free // 2)
        ends, times = plan[flown], self._dates.reshape(-1, 2)[flown]
        self._jacobians = legs.jacobians(ends["origin"], ends["destination"], times)
        self._unit = float(np.diff(times).mean())
        if legs.periods is not None:
            period = legs.periods[np.append(ends["origin"], ends["destination"])].min()
            self._unit = min(float(period) / math.tau, self._unit)
        self._limits = DateLimits.of(routing, plan, 1e-4 * self._unit)
        caps = np.full(len(plan), routing.max_leg_delta_v)
        if routing.has_amounts:
            caps = np.minimum(caps, self._keep_from_jumps(routing))
        if caps.min() < math.inf:
            self._jacobians = partial(_capped, self._jacobians, np.maximum(caps[flown], 1e-300))
        self._last = 2 * int(plan["arrival"].argmax()) + 1
        self._price = routing.time_price
        # SLSQP starts from a unit Hessian, so a large unit of cost keeps its first steps short.
        with np.errstate(invalid="ignore"):
            weights = _totals(untimed, plan, self._is_free, self._unit)[1][0, :, 0]
        self._scale = 5 * (
            float(np.abs(weights * plan["cost"])[self._is_free].mean()) or self._unit
        )
        of_legs = self._jacobians(times)
        self._near = np.nonzero((of_legs[:, 1:, 0] > -0.5) & np.isin(2 * flown + 1, free)[:, None])
        self._at: bytes | None = None
        self.best, self._best_value = self._dates, math.inf

    def _keep_from_jumps(self, routing: Sequencing) -> Array:
        """Bound the dates, and return a cap on each cost. No central difference may span a jump."""
        plan, limits, dates = self._plan, self._limits, self._dates
        room = room_before_jumps(routing, plan, _REACH * self._unit)
        back, forth = (room[way:4:2].T.ravel() - 2 * _STEP * self._unit for way in (0, 1))
        lower = np.clip(dates - back, limits.lower, limits.upper)
        self._limits = replace(
            limits, lower=lower, upper=np.clip(dates + forth, lower, limits.upper)
        )
        return plan["cost"] + room[4] - 2 * _STEP * np.abs(plan["cost"]).mean()

    def _evaluate(self, x: Array) -> tuple[Array, Array]:
        """The objective, then values that must be at most 0; and their derivatives."""
        if x.tobytes() != self._at:
            dates, flown, (legs, limits) = self._dates.copy(), self._flown, self._near
            dates[self._free] += x * self._unit
            dates = self._limits.kept(dates)
            of_legs, plan = (
                self._jacobians(dates.reshape(-1, 2)[flown]),
                with_dates(self._plan, dates),
            )
            plan["cost"][flown] = of_legs[:, 0, 0]
            with np.errstate(invalid="ignore"):
                totals, by_leg = _totals(self._routing, plan, self._is_free, self._unit)
                totals[0] += self._price * dates[self._last]
                jacobian: Array = np.zeros((len(totals) + len(legs), len(self._plan), 2))
                jacobian[: len(totals)] = by_leg[:, :, 1:]
                jacobian[: len(totals), flown] += by_leg[:, flown, :1] * of_legs[:, 0, 1:]
            jacobian[len(totals) + np.arange(len(legs)), flown[legs]] = of_legs[
                legs, 1 + limits, 1:
            ]
            jacobian = jacobian.reshape(len(jacobian), -1)
            jacobian[0, self._last] += self._price
            is_kept = np.all(of_legs[:, 1:, 0] <= _SLACK) and np.all(totals[1:] <= 0)
            if is_kept and totals[0] < self._best_value:
                self.best, self._best_value = dates, totals[0]
            values = np.concatenate([totals, of_legs[legs, 1 + limits, 0]])
            values[0], jacobian[0] = values[0] / self._scale, jacobian[0] / self._scale
            # Aim a hair inside each tank. A count has no slope, and so nothing to aim by.
            stocks = slice(1, len(totals))
            values[stocks] = np.where(jacobian[stocks].any(axis=1), values[stocks] + 1e-9, -1.0)
            values = np.where(np.isfinite(values), values, [1e9] + [1.0] * (len(values) - 1))
            jacobian = np.where(np.isfinite(jacobian), jacobian, 0.0)[:, self._free] * self._unit
            self._at, self._known = x.tobytes(), (values, jacobian)
        return self._known

    def _linear(self) -> tuple[Array, Array]:
        """A and b, with A x + b >= 0 for the intervals between dates."""
        intervals, plan = list(self._limits.intervals), self._plan
        if self._price:  # the vehicle that ends last goes on doing so
            ends = 2 * np.flatnonzero(np.diff(plan["vehicle"])) + 1
            others = {*ends.tolist(), 2 * len(plan) - 1} - {self._last}
            intervals += [Separation(end, self._last, 0.0, math.inf) for end in sorted(others)]
        rows, bounds = replace(self._limits, intervals=intervals).inequalities()
        slack, used = rows @ self._dates - bounds, rows[:, self._free].any(axis=1)
        return rows[used][:, self._free], np.maximum(slack[used], 0.0) / self._unit

    def solve(self, stop: Callable[[], bool]) -> Array:
        rows, slack = self._linear()
        slsqp(
            lambda x: np.insert(self._evaluate(x)[0], 1, -(rows @ x + slack)),
            lambda x: np.insert(self._evaluate(x)[1], 1, -rows, axis=0),
            np.zeros(len(self._free)),
            stop,
            iterations=_ITERATIONS,
            tolerance=1e-11,
        )
        return self.best
