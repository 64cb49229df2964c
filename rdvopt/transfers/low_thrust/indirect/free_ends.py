"""The dates and places at the ends of a flight, as unknowns: how they move, and where they rest."""

import math
from dataclasses import dataclass
from functools import cached_property

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.endpoints import Endpoints
from rdvopt.transfers.low_thrust.indirect.boundaries import hamiltonian
from rdvopt.transfers.low_thrust.kernels.series import INTEGRAL, LAMBDA_M, LAMBDA_R, Engine
from rdvopt.transfers.low_thrust.problem import ScaledStop, ThrustProblem

#: A released end keeps this much of a spring toward where it was, lest a flat cost be singular.
_REGULARISATION = 1e-5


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
        for name, move in zip(self.free, x[-len(self.free) :], strict=True):
            if name in self.released:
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
