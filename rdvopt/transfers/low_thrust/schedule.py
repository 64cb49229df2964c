"""The best dates of one vehicle's legs, on true flights: Newton's method in a trust region.

Each leg's cost depends on its own two dates, and on its mass, so each has a region of its own. A
leg that the engine can barely fly then holds back no other.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdvopt.astro.rocket import mass_fraction
from rdvopt.core.parallel import stop_if_abandoned
from rdvopt.core.trajectory import Array
from rdvopt.mission.limits import Limits, Span
from rdvopt.numerics.continuation import broyden, follow, inverse_of, jacobian
from rdvopt.numerics.slsqp import slsqp
from rdvopt.numerics.threads import Stopped
from rdvopt.transfers.low_thrust.flight import ExtremalLeg, flight_budget, flown, toward_bang_bang
from rdvopt.transfers.low_thrust.indirect.conditions import (
    AT_LAUNCH,
    Extremal,
    Shot,
    ThrustConditions,
)
from rdvopt.transfers.low_thrust.indirect.search import IndirectSearch, at_epsilon
from rdvopt.transfers.low_thrust.kernels.extremal import MASS
from rdvopt.transfers.low_thrust.problem import ThrustProblem

_DATES = "launch", "arrival"
_TOLERANCE = 1e-8
_MOST_STEPS, _FLIGHTS_IN_A_STEP = 40, 150
#: A leg's dates move at first by this share of its time, or of a radian of orbit if that is less.
_FIRST_RADIUS = 0.15
#: The search ends when a step promises less than this share of the cost.
_SETTLED = 2e-5
#: The epsilon of the search. At 1, the cost has a corner wherever a burn appears.
_EPSILON = 0.95
#: The share of a leg's time for which its engine stays off, so that its samples can be corrected.
_LEAST_COAST = 1e-3
#: The price of each kg that is burnt beyond the tank, in kg.
_TANK_PENALTY = 1e4


class NeighbouringExtremal:
    """An extremal that is followed as its dates, in s, and its first mass move.

    Its cost's first derivatives are Pontryagin's: the Hamiltonian at each end, and lambda_m at the
    start. The second follow by the implicit function theorem. Shares are of the first mass.
    """

    def __init__(self, extremal: Extremal) -> None:
        #: Its two dates are its last unknowns, though no equation holds them.
        self.root = extremal
        conditions, x, epsilon = extremal
        problem, time = conditions.problem, conditions.problem.frame.scales.time
        self._shot, self._unit = conditions.shoot(x, epsilon), _unit_of(conditions)
        (launched, captured), last = self._shot.shares, self._shot.last[MASS]
        self.dates = np.array(extremal.ends[:2]) * time
        #: The first mass in kg, and the time of one radian on its orbits.
        self.mass, self.radian = problem.mass, time / problem.mean_rate
        #: The share that is left at the end, and that which a full throttle uses in a second.
        self.share, self.flow = float(last * captured), problem.thrust / problem.exhaust / time
        #: The share that a full throttle would use besides. The least time leaves none.
        self.spare = float(self.flow * np.ptp(self.dates) - (launched - last))
        #: The derivative of the last mass by the first, and the gradient of `share`.
        self.by_mass = 1.0 - float(x[AT_LAUNCH - 1] / abs(x[0]))
        self.by_dates = self._values(self._shot, x)[AT_LAUNCH:]

    @cached_property
    def curvature(self) -> Array:
        """The Hessian of `share`."""
        hessian = self._jacobian[AT_LAUNCH:] @ np.vstack([self._tangent, np.eye(2)]) / self._unit
        return np.nan_to_num(0.5 * (hessian + hessian.T), posinf=0.0, neginf=0.0)

    def moved(
        self, dates: Array, problem: ThrustProblem, callback: Callable[[], None]
    ) -> "NeighbouringExtremal | None":
        """On other dates, and in a problem with the same frame; None if it is lost on the way."""
        conditions, x, epsilon = self.root.changed(problem=problem, free=_DATES)
        head, move = x[:AT_LAUNCH], (dates - self.dates) / _unit_of(conditions)

        def errors(head: Array, at: float = 1.0) -> Array:
            callback()
            return conditions.residual(np.append(head, at * move), epsilon)[:AT_LAUNCH]

        guess = head + self._tangent @ (dates - self.dates) / self._unit
        with suppress(Stopped):
            found, left = broyden(errors, guess, errors(guess), self._inverse, _TOLERANCE)
            root = found if np.linalg.norm(left) <= _TOLERANCE else None
            if root is None and np.isfinite(first := errors(head, 0.0)).all():
                root = follow(lambda x, t: errors(x, t) - (1 - t) * first, head, _TOLERANCE, 1).root
            if root is not None:
                return NeighbouringExtremal(Extremal(conditions, np.append(root, move), epsilon))
        return None

    def _values(self, shot: Shot, x: Array) -> Array:
        """The conditions, and then the gradient."""
        gradient = -self.flow / abs(x[0]) * np.array(shot.by_dates)
        return np.append(shot.residual[:AT_LAUNCH], gradient)

    @cached_property
    def _jacobian(self) -> Array:
        conditions, x, epsilon = self.root
        here = self._values(self._shot, x)
        return jacobian(lambda x: self._values(conditions.shoot(x, epsilon), x), x, here)

    @cached_property
    def _inverse(self) -> Array:
        return inverse_of(self._jacobian[:AT_LAUNCH, :AT_LAUNCH])

    @cached_property
    def _tangent(self) -> Array:
        """How the multipliers move with the dates."""
        return -self._inverse @ self._jacobian[:AT_LAUNCH, AT_LAUNCH:]


def _unit_of(conditions: ThrustConditions) -> float:
    """Of a date among the unknowns, in s."""
    return conditions.units["launch"] * conditions.problem.frame.scales.time


class _Trial(NamedTuple):
    dates: Array
    legs: list[NeighbouringExtremal]
    #: At the start of each leg, and after the last.
    masses: list[float]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The dates are each leg's departure and then its arrival."""

    legs: Sequence[ExtremalLeg]
    #: At the first departure, and left at each arrival, in kg.
    mass: float
    payloads: Sequence[float]
    #: The dates keep `rows @ dates >= least`.
    rows: Array
    least: Array
    #: Puts dates within those limits, against rounding.
    kept: Callable[[Array], Array]
    #: What a second of the last arrival is worth, in kg; and the mass that must then be left.
    price: float = 0.0
    reserve: float = 0.0

    def best(self) -> Sequence[ExtremalLeg]:
        """The legs on better dates, or else as they were."""
        with np.errstate(all="ignore"), suppress(Stopped):
            dates = np.ravel([(leg.departure, leg.arrival) for leg in self.legs])
            first = self._tried(list(map(self._moving, self.legs)), dates)
            path = [] if isinstance(first, int) else self._descent(first)
            while path:
                if legs := self._sampled(path[-1]):
                    return min(self.legs, legs, key=self.cost)
                del path[len(path) * 2 // 3 :]  # a flight at the engine's limit may not sample
        return self.legs

    def cost(self, legs: Sequence[ExtremalLeg]) -> float:
        """In kg."""
        mass = self.mass
        for leg, payload in zip(legs, self.payloads, strict=True):
            mass = _left(mass, leg, payload)
        return self._value(legs[-1].arrival, mass)

    def _cost(self, trial: _Trial) -> float:
        return self._value(float(trial.dates[-1]), trial.masses[-1])

    def _value(self, arrival: float, mass: float) -> float:
        return self.price * arrival - mass + _TANK_PENALTY * max(self.reserve - mass, 0.0)

    def _descent(self, trial: _Trial) -> list[_Trial]:
        """Each cheaper than the one before."""
        spans = np.array([min(np.ptp(leg.dates), leg.radian) for leg in trial.legs])
        radii, path = _FIRST_RADIUS * spans, [trial]
        burnt = self.mass - trial.masses[-1] - sum(self.payloads)
        scale = burnt + self.price * spans.sum()
        for _ in range(_MOST_STEPS):
            stop_if_abandoned()
            step, promised = self._step(trial, radii, scale)
            if promised < _SETTLED * scale:
                break
            taken = np.abs(step).reshape(-1, 2).max(axis=1)
            if isinstance(moved := self._tried(trial.legs, trial.dates + step), int):
                if taken[moved] < 0.1 * taken.max():  # it is the mass that it cannot bear
                    radii = np.minimum(radii, 0.5 * taken.max())
                radii[moved] = 0.35 * taken[moved]
                continue
            gain = (self._cost(trial) - self._cost(moved)) / promised
            errors = np.array(list(map(_model_error, trial.legs, moved.legs))) * trial.masses[:-1]
            if gain > 0:
                path.append(trial := moved)
            if gain < 0.5:
                threshold = 0.3 * errors.max() if errors.max() > 0.1 * promised else -math.inf
                radii = np.where(errors >= threshold, 0.4 * np.maximum(taken, 0.1 * radii), radii)
            else:
                is_true = errors < 0.3 * promised
                radii = np.where(is_true, np.clip(2 * taken, radii, spans), radii)
        return path

    def _step(self, trial: _Trial, radii: Array, scale: float) -> tuple[Array, float]:
        """The least of a convex quadratic model within the limits, and the gain it promises."""
        worth = np.cumprod([1.0, *(leg.by_mass for leg in trial.legs[:0:-1])])[::-1]
        worth = np.maximum(worth, 0.05) * trial.masses[:-1]
        gradient, curvature = np.zeros(2 * len(radii)), np.zeros((2 * len(radii),) * 2)
        for k, (leg, weight) in enumerate(zip(trial.legs, worth, strict=True)):
            own, (sizes, axes) = slice(2 * k, 2 * k + 2), np.linalg.eigh(-weight * leg.curvature)
            gradient[own] = -weight * leg.by_dates
            curvature[own, own] = axes * sizes.clip(0) @ axes.T
        units = np.maximum(radii, 1e-3).repeat(2)
        gradient, curvature = gradient * units, curvature * np.outer(units, units)
        price = np.append(np.zeros(len(units) - 1), self.price * units[-1])
        price *= trial.masses[-1] >= self.reserve
        engine, coasts = _engine_limits(trial)
        rows = np.vstack([self.rows, engine]) * units
        room = np.append(self.rows @ trial.dates - self.least, coasts).clip(0)
        lengths = np.linalg.norm(rows, axis=1)
        rows, room = rows / lengths[:, None], room / lengths
        rows, room = (part[room < np.abs(rows).sum(axis=1)] for part in (rows, room))
        spare = max(trial.masses[-1] - self.reserve - 1e-4 * scale, 0.0)
        size, best = float(np.abs(gradient + price).max()) or 1.0, [(0.0, np.zeros(len(units)))]

        def values(x: Array) -> Array:
            burnt = gradient @ x + 0.5 * x @ curvature @ x
            found = np.append(np.array([burnt + price @ x, burnt - spare]) / size, -rows @ x - room)
            if found[0] < best[0][0] and found[1:].max() < 1e-9:
                best[0] = found[0], x.copy()
            return found

        def jacobian(x: Array) -> Array:
            burning = gradient + curvature @ x
            return np.vstack([(burning + price) / size, burning / size, -rows])

        slsqp(values, jacobian, best[0][1], bool, [(-1.0, 1.0)] * len(units), 50, 1e-8)
        return best[0][1] * units, -best[0][0] * size

    def _tried(self, legs: Sequence[NeighbouringExtremal], dates: Array) -> _Trial | int:
        """Or the number of the first leg that is lost."""
        trial = _Trial(dates := self.kept(dates), [], [self.mass])
        for k, leg in enumerate(legs):
            problem = _problem(self.legs[k], trial.masses[k])
            moved = leg.moved(dates[2 * k : 2 * k + 2], problem, flight_budget(_FLIGHTS_IN_A_STEP))
            if moved is None:
                return k
            trial.legs.append(moved)
            left = problem.mass * moved.share * problem.goal.excess.least_share
            trial.masses.append(max(left - self.payloads[k], 1e-6))
        return trial

    def _moving(self, leg: ExtremalLeg) -> NeighbouringExtremal:
        problem = _problem(leg, leg.mass)
        root = Extremal(ThrustConditions(problem, leg.ends), leg.multipliers, leg.epsilon)
        root = at_epsilon(root.changed(callback=flight_budget()), _EPSILON)
        if root.epsilon > _EPSILON:  # a singular root leads nowhere, so come from the other side
            held = _problem(leg, leg.mass, leg.departure, leg.arrival)
            start = next(IndirectSearch(held, flight_budget()).starts(), root)
            root = at_epsilon(start, _EPSILON)
        root = root.changed(problem=problem, callback=stop_if_abandoned)
        return NeighbouringExtremal(root.changed(free=_DATES))

    def _sampled(self, trial: _Trial) -> list[ExtremalLeg] | None:
        """In turn, since the samples of a leg leave not quite the mass that its extremal did."""
        legs, mass = [], self.mass
        for k, (departure, arrival) in enumerate(trial.dates.reshape(-1, 2).tolist()):
            held = _problem(self.legs[k], mass, departure, arrival)
            roots = toward_bang_bang(trial.legs[k].root.changed(problem=held, free=()), 600)
            if not (leg := next(filter(None, map(flown, roots)), None)):
                return None
            legs.append(leg)
            mass = _left(mass, leg, self.payloads[k])
        return legs


def _problem(leg: ExtremalLeg, mass: float, *dates: float) -> ThrustProblem:
    """A leg's at another mass, on a departure and an arrival, or else on any dates."""
    problem = leg.problem
    departures, arrivals = [Span(t, t) for t in dates] or [problem.transfer.followed] * 2
    craft = problem.spacecraft.model_copy(update={"mass": mass})
    limits = Limits()  # the schedule keeps them
    return problem.changed(
        spacecraft=craft, departures=departures, arrivals=arrivals, limits=limits
    )


def _left(mass: float, leg: ExtremalLeg, payload: float) -> float:
    return max(mass * mass_fraction(leg.delta_v, leg.exhaust_speed) - payload, 1e-6)


def _engine_limits(trial: _Trial) -> tuple[Array, Array]:
    """A and b, with A x + b >= 0 for a step x that leaves each leg a part of its coast."""
    rows, heavier = np.zeros((len(trial.legs), len(trial.dates))), np.zeros(len(trial.dates))
    for k, (leg, row) in enumerate(zip(trial.legs, rows, strict=True)):
        row[:], heavier = (leg.by_mass - 1.0) * heavier, leg.by_mass * heavier
        heavier[2 * k : 2 * k + 2] = leg.mass * leg.by_dates
        row[2 * k : 2 * k + 2] = leg.mass * (leg.by_dates + np.array([-leg.flow, leg.flow]))
    spare = [leg.spare - _LEAST_COAST * leg.flow * np.ptp(leg.dates) for leg in trial.legs]
    return rows, 0.8 * np.multiply(spare, trial.masses[:-1])


def _model_error(before: NeighbouringExtremal, after: NeighbouringExtremal) -> float:
    """By how much less of the mass is left than the leg's model said."""
    step = after.dates - before.dates
    curving = min(0.5 * step @ before.curvature @ step, 0.0)
    heavier = after.mass / before.mass - 1.0
    expected = before.share + before.by_dates @ step + curving
    return float(expected + (before.by_mass - before.share) * heavier - after.share)
