"""Pontryagin's conditions as a square system (Guo et al. 2011, eqs. 43-47 and 51), and its roots.

The unknowns are lambda_0, six costates and lambda_m at launch; nine for each flyby; and one for
each end that is free.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.endpoints import Endpoints, open_ends, timed_end
from rdvopt.transfers.low_thrust.indirect.boundaries import (
    DATE,
    LEAVING,
    PER_FLYBY,
    arrive,
    hamiltonian,
    leave,
    pass_planet,
)
from rdvopt.transfers.low_thrust.kernels.extremal import (
    ANGLE,
    INTEGRAL,
    LAMBDA_M,
    LAMBDA_R,
    MASS,
    SIZE,
    Engine,
    fly,
)
from rdvopt.transfers.low_thrust.problem import ScaledStop, ThrustProblem

#: A released end keeps this much of a spring toward where it was, lest a flat cost be singular.
_REGULARISATION = 1e-5
#: Of the spring, for each radian, that holds released ends within the limits on revolutions.
_STIFFNESS = 100.0
AT_LAUNCH = 8
#: Advances a point from one time to another or to an angle, and returns the time reached.
Integrator = Callable[[Array, float, float, float, Engine], float]


@dataclass(frozen=True, eq=False)
class FreeEnds:
    """Each that is free is one of the last unknowns, and has one of the last equations."""

    problem: ThrustProblem
    #: The ends that are held, and those from which the free ones are measured.
    ends: Endpoints
    #: The names of the ends that are unknowns.
    free: tuple[str, ...] = ()
    #: Those of the free ends that `release` lets go by degrees.
    released: tuple[str, ...] = ()
    #: For least time with one date free: that date makes the mean squared throttle this, at
    #: epsilon = 0. The true condition is on the throttle at the end, which swings with the place on
    #: the orbit and folds the homotopy's path. At epsilon = 1 either only sets lambda_0.
    mean_squared_throttle: float | None = None
    #: Whether the flight stops at its last angle, with its errors in elements and time. That is
    #: nearly linear over many turns. Otherwise it stops at its date, with errors in r and v.
    by_angle: bool = True

    def ends_at(self, x: Array) -> Endpoints:
        if not self.free:
            return self.ends
        held, problem = self.ends, self.problem
        moves = zip(self.free, x[-len(self.free) :].tolist(), strict=True)
        ends = held._replace(**{n: held.named(n) + self.units[n] * move for n, move in moves})
        if problem.start.is_placed:
            angle = _angle(problem.start, ends.launch, held.launch, held.first_angle)
            ends = ends._replace(first_angle=angle)
        if problem.goal.is_placed:
            angle = _angle(problem.goal, ends.arrival, held.arrival, held.last_angle)
            ends = ends._replace(last_angle=angle)
        return ends

    def offsets(self, ends: Endpoints) -> list[float]:
        """The last unknowns, for some ends."""
        return [(ends.named(n) - self.ends.named(n)) / self.units[n] for n in self.free]

    @cached_property
    def units(self) -> dict[str, float]:
        rate = self.problem.mean_rate
        angle = max(min(abs(self.ends.duration) * rate, 1.0), 0.1 * self.ends.duration * rate)
        return dict(zip(Endpoints._fields, [angle / rate] * 2 + [1.0, angle, 1.0], strict=True))

    @cached_property
    def _widening(self) -> dict[str, float]:
        """Whether each end adds to the angle that is swept as it grows, or takes from it."""
        first, last = (float(end.is_placed) for end in self.problem.ends)
        return {"launch": -first, "arrival": last, "first_angle": -1.0, "last_angle": 1.0}

    def _gradient(
        self,
        first: Array,
        last: Array,
        ends: Endpoints,
        engine: Engine,
        lambda_0: float,
        flown: float,
    ) -> dict[str, float]:
        """The derivative of the cost by each end, against that of a full throttle's propellant."""
        problem, gradient = self.problem, {}
        flow = problem.thrust * math.exp(ends.compression) / problem.exhaust
        for date, angle, body, y, sign in (
            ("launch", "first_angle", problem.start, first, -1.0),
            ("arrival", "last_angle", problem.goal, last, 1.0),
        ):
            costate, power = y[LAMBDA_R:LAMBDA_M], hamiltonian(y, engine)
            if body.is_placed:
                power -= costate @ body.motion(ends.named(date))[1]
            elif angle in self.free:
                state = body.at_angle(ends.named(angle))
                along = costate @ orbits.coasting_rate(state) / orbits.angular_rate(state)
                gradient[angle] = -sign * along * problem.mean_rate / flow
            if self.mean_squared_throttle:
                power = last[INTEGRAL] / (flown * self.mean_squared_throttle)
            gradient[date] = sign * (power / flow + (lambda_0 if problem.is_timed else 0.0))
        if "compression" in self.free:  # the costate of the phase is zero in the mean
            gradient["compression"] = (hamiltonian(last, engine) - last[INTEGRAL] / flown) / flow
        return gradient

    def _stationary(
        self, x: Array, ends: Endpoints, gradient: dict[str, float], release: float
    ) -> list[float]:
        """Each derivative is zero, unless a date rests on a limit toward which the cost falls."""
        sweep = min(max(ends.sweep, self.problem.sweeps[0]), self.problem.sweeps[1])
        spring = _STIFFNESS * (ends.sweep - sweep) if self.by_angle else 0.0
        for name, move in zip(self.free, x[-len(self.free) :], strict=True):
            if name in self.released:
                gradient[name] += spring * self._widening[name]
                gradient[name] = release * gradient[name] + (1.0 - release + _REGULARISATION) * move
        unit, dates = self.units["launch"], ("launch", "arrival")
        if "launch" in self.free and "arrival" in self.free:
            wanted = (ends.named(name) - unit * gradient[name] for name in dates)
            allowed = self.problem.dates_within(*wanted)
        else:
            start, goal, longest = self.problem.start, self.problem.goal, self.problem.longest
            launch = max(ends.launch - unit * gradient["launch"], ends.arrival - longest)
            arrival = min(ends.arrival - unit * gradient["arrival"], ends.launch + longest)
            allowed = (
                min(max(launch, start.earliest), start.latest),
                min(max(arrival, goal.earliest), goal.latest),
            )
        gradient |= {n: (ends.named(n) - t) / unit for n, t in zip(dates, allowed, strict=True)}
        return [gradient[name] for name in self.free]


def _angle(body: ScaledStop, t: float, known_date: float, known_angle: float) -> float:
    """A body's angle, with the whole turns that it has made since a known one."""
    x, y = body.motion(t)[0][:2].tolist()
    expected = known_angle + body.mean_motion * (t - known_date)
    gained = math.atan2(y, x) - expected
    return expected + math.remainder(gained, math.tau) if math.isfinite(gained) else math.nan


class Shot(NamedTuple):
    residual: Array
    #: The point at the end of the flight.
    last: Array
    #: The shares of the mass that the excess velocities leave, at the launch and at the arrival.
    shares: tuple[float, float] = (1.0, 1.0)
    #: Where an end is free: the cost's derivatives by the dates, against a full throttle's.
    by_dates: tuple[float, float] = (math.nan, math.nan)

    @property
    def loss(self) -> float:
        """The logarithm of the ratio of masses that the two excess velocities cost."""
        return -math.log(math.prod(self.shares) or 1e-300)


@dataclass(frozen=True, eq=False)
class ThrustConditions(FreeEnds):
    #: Whether the engine is ideal; then lambda_0 is 1.
    is_ideal: bool = False
    #: Called before each flight. It may raise `Stopped`.
    callback: Callable[[], None] = lambda: None

    @cached_property
    def size(self) -> int:
        return AT_LAUNCH + PER_FLYBY * len(self.problem.flybys) + len(self.free)

    @cached_property
    def multipliers(self) -> Array:
        """Which unknowns lie on the unit sphere."""
        place = np.arange(self.size) - AT_LAUNCH
        of_flyby = (place % PER_FLYBY < LEAVING) & (place < PER_FLYBY * len(self.problem.flybys))
        return (place < 0) | of_flyby

    def residual(
        self, x: Array, epsilon: float, release: float = 1.0, thrust_factor: float = 1.0
    ) -> Array:
        return self.shoot(x, epsilon, release, thrust_factor).residual

    def shoot(
        self,
        x: Array,
        epsilon: float,
        release: float = 1.0,
        thrust_factor: float = 1.0,
        integrator: Integrator | None = None,
    ) -> Shot:
        """Fly from the unknowns. The residual is NaN if the flight fails.

        `epsilon` is 0 for least energy, and 1 for the problem's own objective. `thrust_factor`
        raises the limit on thrust, and leaves the price of a given force.
        """
        self.callback()
        problem, integrator = self.problem, integrator or self._fly
        out = np.full(self.size, math.nan)
        if not (np.abs(x).max() < 1e9 and x[0] and self._is_near(ends := self.ends_at(x))):
            return Shot(out, np.full(SIZE, math.nan))
        speedup, lambda_0 = math.exp(ends.compression), abs(float(x[0]))
        engine = self._engine(lambda_0, epsilon, thrust_factor, speedup)
        y = self._first_point(x, ends, ends.duration / speedup)
        softness, launched, captured = (1.0 - epsilon) * self.by_angle, 1.0, 1.0
        if problem.start.excess.scale:
            leave(y, problem.start, lambda_0, epsilon, self.by_angle)
            launched, y[MASS] = y[MASS], 1.0 if self.is_ideal else y[MASS]
        first, t = y.copy(), ends.launch
        for number, planet in enumerate(problem.flybys):
            at = AT_LAUNCH + PER_FLYBY * number
            if not t < x[at + DATE] < ends.arrival:
                return Shot(math.nan * out, y)
            if math.isnan(t := integrator(y, t, float(x[at + DATE]), math.inf, engine)):
                return Shot(math.nan * out, y)
            pass_planet(y, x[at:], planet, engine, out[at:])
        if not (t < ends.arrival and (ends.sweep > 0 or not self.by_angle)):
            return Shot(math.nan * out, y)
        end = t + 3 * ends.duration / speedup if self.by_angle else ends.arrival
        reached = integrator(y, t, end, ends.last_angle if self.by_angle else math.inf, engine)
        if math.isnan(reached) or (self.by_angle and reached == end):
            return Shot(math.nan * out, y)
        flown = reached - ends.launch
        goal = problem.goal.state(ends.arrival, ends.last_angle)
        if problem.goal.excess.scale:
            excess, captured = arrive(y, goal, problem.goal, lambda_0, softness)
            goal = np.concatenate([goal[:3], goal[3:] + excess])
        if self.by_angle:
            out[:5] = np.subtract(orbits.elements(y.tolist()), orbits.elements(goal.tolist()))
            out[5] = np.log(flown * speedup / ends.duration) * min(ends.sweep, 3.0)
        else:
            out[:6] = y[:6] - goal
        out[6] = y[LAMBDA_M] - (1.0 - softness) * lambda_0 * (1.0 - captured)
        out[7] = self._size_of_multipliers(x, first) - 1.0
        if not self.free:
            return Shot(out, y, (launched, captured))
        gradient = self._gradient(first, y, ends, engine, lambda_0, flown)
        by_dates = gradient["launch"], gradient["arrival"]
        out[-len(self.free) :] = self._stationary(x, ends, gradient, release)
        return Shot(out, y, (launched, captured), by_dates)

    def costs(self, x: Array) -> tuple[float, float]:
        """With an ideal engine: the integral of the squared throttle, and the rest of the cost."""
        problem, shot = self.problem, self.shoot(x, 0.0)
        burning = problem.exhaust / problem.thrust
        rest = self.ends_at(x).duration if problem.is_timed else shot.loss * burning
        return -float(shot.last[INTEGRAL]) * burning, rest

    @cached_property
    def _basis(self) -> Callable[[float, float, float], tuple[Array, Array]]:
        @lru_cache(8)
        def at(t: float, angle: float, duration: float) -> tuple[Array, Array]:
            state = self.problem.start.state(t, angle)
            if not self.by_angle:
                return state, np.eye(6)
            return state, orbits.costate_basis(state, duration) / self.problem.exhaust

        return at

    def _is_near(self, ends: Endpoints) -> bool:
        """Whether a step has kept the ends where a flight takes bounded work."""
        longest = 3 * self.problem.longest
        is_early = ends.launch < self.problem.start.earliest - longest
        return 0 < ends.duration < longest and not is_early and abs(ends.compression) < 10

    def _fly(self, y: Array, t: float, end: float, angle: float, engine: Engine) -> float:
        # A flight that takes far more steps than its turns call for has fallen toward the centre.
        turns = max(abs(self.ends.sweep), (end - t) * self.problem.mean_rate / 3) / math.tau
        return fly(y, t, end, angle, engine, -1, 3000 + int(600 * turns))[0]

    def _engine(
        self, lambda_0: float, epsilon: float, thrust_factor: float, speedup: float
    ) -> Engine:
        problem, smoothing = self.problem, lambda_0 * thrust_factor * (1.0 - epsilon)
        weight = smoothing if problem.is_timed else lambda_0 * thrust_factor
        thrust = problem.thrust * thrust_factor * speedup
        return Engine(thrust, problem.exhaust, weight, smoothing, *problem.power_law, self.is_ideal)

    def _first_point(self, x: Array, ends: Endpoints, duration: float) -> Array:
        state, basis = self._basis(ends.launch, ends.first_angle, abs(duration))
        y = np.zeros(SIZE)
        y[:6], y[LAMBDA_R:LAMBDA_M] = state, basis @ x[1:7]
        y[MASS], y[LAMBDA_M], y[ANGLE] = 1.0, x[7], ends.first_angle
        return y

    def _size_of_multipliers(self, x: Array, first: Array) -> float:
        if self.is_ideal:
            return float(x[0])
        if not self.by_angle:
            x = np.concatenate([x[:4], first[10:13], x[7:]])
        return math.sqrt((x * x) @ self.multipliers)


class Extremal(NamedTuple):
    """A root of the conditions, or a guess at one."""

    conditions: ThrustConditions
    x: Array
    #: The epsilon that it is for.
    epsilon: float = 0.0

    @property
    def ends(self) -> Endpoints:
        return self.conditions.ends_at(self.x)

    def changed(self, **changes: object) -> "Extremal":
        """The same flight, for conditions that are measured from its ends and have changes."""
        before = self.conditions
        after = replace(before, **{"ends": self.ends, "released": ()} | changes)  # type: ignore[arg-type]
        x = np.append(self.x[: before.size - len(before.free)], np.zeros(len(after.free)))
        return Extremal(after, x, self.epsilon)

    def held(self, squared_throttle: float = 1.0) -> "Extremal":
        """With every end held, but for one that a least time moves."""
        free = timed_end(self.conditions.problem)
        squared_throttle = self.conditions.mean_squared_throttle or squared_throttle
        return self.changed(free=free, mean_squared_throttle=squared_throttle if free else None)

    def released(self) -> "Extremal":
        """With every end that the problem leaves open let go by degrees."""
        kept, free = self.conditions.free, open_ends(self.conditions.problem)
        return self.changed(
            free=free,
            released=tuple(name for name in free if name not in kept),
            mean_squared_throttle=None
            if {"launch", "arrival"} <= set(free)
            else self.conditions.mean_squared_throttle,
        )
