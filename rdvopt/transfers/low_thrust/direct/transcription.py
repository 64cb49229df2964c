"""The direct transcription as a Pyomo model, built once for a number of segments.

Everything that differs between starts is a mutable parameter: the mesh, the revolution counts, the
homotopy's epsilon, and a polynomial for each body near where it is met.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.direct.mesh import (
    MASS,
    RHO,
    THETA,
    MeshFlight,
    MeshLeg,
    Z,
    cartesian_costate,
    defects,
    from_cartesian,
)
from rdvopt.transfers.low_thrust.endpoints import open_ends
from rdvopt.transfers.low_thrust.kernels.extremal import LEAST_MASS
from rdvopt.transfers.low_thrust.problem import ScaledStop, ThrustProblem

#: The share of the thrust that is kept back, to correct the flight between the nodes.
RESERVE = 2e-4
#: Of each body's polynomial.
COEFFICIENTS = 10
#: The price of thrust beyond the engine's, against a cost that is about 1 at most without it.
SLACK_PRICE = 20.0
#: The speeds over which the corners of an end's cost are rounded, at epsilon = 0 and at 1.
_ROUNDEST, _SHARPEST = 1e-3, 1e-5


class ArrayModel:
    """Pyomo components as numpy arrays, so that a formula serves for numbers too."""

    def __init__(self, name: str) -> None:
        self.model = pyo.ConcreteModel(name)
        self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._names: dict[int, str] = {}

    def _variables(self, name: str, *shape: int, **options: Any) -> Array:
        return self._added(name, pyo.Var(*map(range, shape), initialize=0.0, **options), shape)

    def _parameters(self, name: str, *shape: int) -> Array:
        return self._added(name, pyo.Param(*map(range, shape), initialize=0.0, mutable=True), shape)

    def _added(self, name: str, component: Any, shape: tuple[int, ...]) -> Array:
        self.model.add_component(name, component)
        for index in np.ndindex(shape):
            self._names[id(component[index])] = f"{name}[{','.join(map(str, index))}]"
        return np.fromiter((component[i] for i in np.ndindex(shape)), object).reshape(shape)

    def _named(self, parts: Array, values: Any) -> dict[str, float]:
        """As a start takes them."""
        names = (self._names[id(part)] for part in parts.flat)
        return dict(zip(names, np.broadcast_to(values, parts.shape).ravel().tolist(), strict=True))

    def _duals(self, rows: Array) -> Array:
        return np.array([self.model.dual.get(row, 0.0) for row in rows.flat]).reshape(rows.shape)


def equal_zero(constraints: Any, block: Array) -> Array:
    """Add a row to a `ConstraintList` for each expression."""
    rows = (constraints.add(expression == 0) for expression in block.flat)
    return np.fromiter(rows, object).reshape(block.shape)


def numbers(parts: Array) -> Array:
    return np.array([part.value or 0.0 for part in parts.flat], dtype=float).reshape(parts.shape)


def _as_it_is(parts: Array) -> Array:
    return parts


def _square(a: Any) -> Any:
    return sum(part * part for part in a)


class Collocation(ArrayModel):
    def __init__(self, problem: ThrustProblem, segments: Sequence[int]) -> None:
        super().__init__("low thrust")
        self.problem, self.segments, m = problem, list(segments), self.model
        self._thrust = (1 - RESERVE) * problem.thrust
        flybys, bodies = len(segments) - 1, len(segments) + 1
        #: The homotopy's epsilon.
        m.blend = pyo.Param(initialize=0.0, mutable=True)
        #: At 1 the thrust has no slack, and the legs' ends may miss instead.
        m.missing = pyo.Param(initialize=0.0, mutable=True)
        m.weight = pyo.Param(initialize=1.0, mutable=True)
        m.thrust_slack = pyo.Var(bounds=(0, None), initialize=0.0)
        self._miss = self._variables("miss", bodies, 3)
        self._end_excesses = self._variables("excess", 2, 3)
        self._arriving = self._variables("arriving", flybys, 3)
        self._leaving = self._variables("leaving", flybys, 3)
        #: A body's place runs from -1 to 1 along its polynomial, and its date across its span.
        self._places = self._variables("place", bodies, bounds=(-1, 1))
        self._whens = self._places.copy()
        self._spans = self._parameters("span", bodies, 2)
        self._bodies = self._parameters("body", bodies, COEFFICIENTS, 6)
        self._hold_what_is_given()
        self._states = [self._variables(f"state{k}", n + 1, 7) for k, n in enumerate(segments)]
        self._controls = [self._variables(f"control{k}", n, 4) for k, n in enumerate(segments)]
        self._shares = [self._parameters(f"share{k}", n) for k, n in enumerate(segments)]
        m.conditions, m.limits = pyo.ConstraintList(), pyo.ConstraintList()
        self._rows = [equal_zero(m.conditions, block) for block in self._equations(_as_it_is)]
        self._limit_engine()
        self._limit_encounters()
        cost = self._cost(_as_it_is) + SLACK_PRICE * m.thrust_slack
        m.cost = pyo.Objective(expr=m.weight * cost + _square(self._miss.ravel()))

    def _hold_what_is_given(self) -> None:
        problem, bodies = self.problem, len(self._places)
        for k, body, excess in zip((0, bodies - 1), problem.ends, self._end_excesses, strict=True):
            if not body.is_placed:
                self._whens[k] = self._variables(f"date{k}", 1, bounds=(-1, 1))[0]
            if not body.has_free_date:
                self._whens[k].fix(0.0)
            for part in () if body.excess.scale else excess:
                part.fix(0.0)

    def _dates(self, read: Callable[[Array], Array]) -> Array:
        spans = read(self._spans)
        return spans[:, 0] + spans[:, 1] * read(self._whens)

    def _cost(self, read: Callable[[Array], Array]) -> Any:
        """At epsilon = 0 it is the mean squared throttle, with any time or mass lost at an end."""
        dates, is_timed, epsilon = self._dates(read), self.problem.is_timed, self._epsilon(read)
        total = dates[-1] - dates[0] if is_timed else 0.0
        if any(end.excess.is_priced for end in self.problem.ends):
            launched, captured = self._shares_left(read)
            lost = 1 - launched + read(self._states[-1][-1])[MASS] * (1 - captured)
            total = lost * self.problem.exhaust / self._thrust
        for duration, shares, controls in zip(
            np.diff(dates), self._shares, self._controls, strict=True
        ):
            u, shares = read(controls[:, 3]), read(shares)
            linear = 0.0 if is_timed else epsilon * sum(shares * u)
            total = total + duration * (linear + (1 - epsilon) * sum(shares * u * u))
        return total / self.problem.likely_duration

    def _epsilon(self, read: Callable[[Array], Array]) -> Any:
        return read(np.fromiter([self.model.blend], object))[0]

    def _shares_left(self, read: Callable[[Array], Array]) -> list[Any]:
        """Of the mass, by the launch and by the arrival."""
        rounding = _SHARPEST + (1 - self._epsilon(read)) * _ROUNDEST
        return [
            end.excess.share(end.excess.scale**2 * _square(excess), rounding)
            for end, excess in zip(self.problem.ends, read(self._end_excesses), strict=True)
        ]

    def _body(self, read: Callable[[Array], Array], k: int) -> Array:
        coefficients = read(self._bodies[k])
        if self._places[k].fixed:
            return coefficients[0]
        body = coefficients[-1]
        for coefficient in coefficients[-2::-1]:
            body = coefficient + body * read(self._places[k : k + 1])
        return body

    def _equations(self, read: Callable[[Array], Array]) -> list[Array]:
        """For each leg its start, its segments and its end; then each flyby's equal speeds."""
        problem = self.problem
        miss = read(self._miss) * read(np.fromiter([self.model.missing], object))
        launch, arrival = read(self._end_excesses) * [[end.excess.scale] for end in problem.ends]
        arriving, leaving = read(self._arriving), read(self._leaving)
        body, excess, mass, blocks = self._body(read, 0), launch, self._shares_left(read)[0], []
        for k, duration in enumerate(np.diff(self._dates(read))):
            states, controls = read(self._states[k]), read(self._controls[k])
            steps = read(self._shares[k]) * np.array([duration])
            forces = controls[:, :3] * (self._thrust * controls[:, 3:])
            burnt = (
                np.diff(states[:, MASS]) + self._thrust / problem.exhaust * steps * controls[:, 3]
            )
            first = np.array([*body[:3], *(body[3:] + excess), mass])
            blocks += [states[0] - first, np.column_stack([defects(states, forces, steps), burnt])]
            body, is_flyby = self._body(read, k + 1), k < len(arriving)
            offset = np.concatenate([miss[k], arriving[k] if is_flyby else miss[k + 1] + arrival])
            offset[THETA] /= body[RHO]
            blocks.append(states[-1, :6] - body - offset)
            excess, mass = leaving[k] if is_flyby else None, states[-1, MASS]
        return [*blocks, np.sum(arriving**2 - leaving**2, axis=1)]

    def _limit_engine(self) -> None:
        m, problem = self.model, self.problem
        radii = [math.hypot(*end.typical[:2]) if end.is_placed else 0.0 for end in problem.ends]
        inner = min(
            r or min(math.hypot(*end.at_angle(a)[:2]) for a in range(7))
            for r, end in zip(radii, problem.ends, strict=True)
        )
        # The margin is for the dip between two nodes.
        lowest = max(
            min(1.005 * problem.transfer.surface / problem.frame.scales.length, inner), 0.02 * inner
        )
        within, exponent = problem.power_law
        for states, controls in zip(self._states, self._controls, strict=True):
            for state in states[1:-1]:
                state[RHO].setlb(lowest)
            for state in states:
                state[MASS].setlb(LEAST_MASS)
            for k, (*direction, u) in enumerate(controls):
                u.setlb(0.0)
                m.limits.add(u - (1 - m.missing) * m.thrust_slack <= 1)
                m.limits.add(_square(direction) <= 1)
                if within < math.inf:  # at the segment's mean radius
                    square = 0.5 * _square(states[k : k + 2, [RHO, Z]].flat) / within**2
                    m.limits.add(
                        u * square ** (exponent / 2) - (1 - m.missing) * m.thrust_slack <= 1
                    )

    def _limit_encounters(self) -> None:
        m, problem, dates = self.model, self.problem, self._dates(_as_it_is)
        for excess, body in zip(self._end_excesses, problem.ends, strict=True):
            if 0 < body.excess.limit < math.inf:
                m.limits.add(_square(excess) <= 1)
        if problem.start.excess.scale and (limit := problem.start.max_declination):
            (x, y, z), (outward, forward, axial) = map(float, limit[0]), self._end_excesses[0]
            cos, sin = (f(self._states[0][0, THETA]) for f in (pyo.cos, pyo.sin))
            height = outward * (x * cos + y * sin) + forward * (y * cos - x * sin) + axial * z
            m.limits.add(height**2 - math.sin(limit[1]) ** 2 * _square(self._end_excesses[0]) <= 0)
        for arriving, leaving, planet in zip(
            self._arriving, self._leaving, problem.flybys, strict=True
        ):
            square = _square(leaving)
            most = 4 * square / (1 + square / planet.circular_speed**2) ** 2
            m.limits.add(_square(leaving - arriving) - most <= 0)
        for k, duration in enumerate(np.diff(dates)):
            if not (self._whens[k].fixed and self._whens[k + 1].fixed):
                m.limits.add(duration >= 0.5 * problem.shortest)
        if problem.longest < problem.goal.latest - problem.start.earliest:
            m.limits.add(dates[-1] - dates[0] <= problem.longest)
        sweep = self._states[-1][-1, THETA] - self._states[0][0, THETA]
        for sign, bound in zip((-1, 1), problem.sweeps, strict=True):
            if open_ends(problem) and math.isfinite(bound):
                m.limits.add(sign * (sweep - bound) <= 0)


class Transcription(Collocation):
    def start(
        self, flight: MeshFlight, reach: float, near: bool = False, missing: bool = False
    ) -> dict[str, float]:
        """The values that start from a flight. Each body may move by `reach` of a revolution."""
        values = {"blend": flight.epsilon, "missing": float(missing)}
        values["thrust_slack"] = 0.0 if missing else flight.thrust_slack
        # From `near` the answer, a heavier cost keeps the barrier from pushing the start away.
        values["weight"] = 1e-5 if missing else 30.0 if near else 1.0

        def assign(parts: Array, given: Any) -> None:
            values.update(self._named(parts, given))

        assign(self._miss, 0.0)
        assign(self._arriving, flight.arriving)
        assign(self._leaving, flight.leaving)
        for parts, excess, body in zip(
            self._end_excesses, flight.end_excesses, self.problem.ends, strict=True
        ):
            assign(parts, excess if body.excess.scale else 0.0)
        for k, leg in enumerate(flight.legs):
            assign(self._states[k], leg.states)
            assign(self._controls[k], leg.controls)
            assign(self._shares[k], np.diff(leg.grid))
        angles = [flight.legs[0].states[0, THETA], *(leg.states[-1, THETA] for leg in flight.legs)]
        for k, (body, date) in enumerate(zip(self.problem.stops, flight.dates, strict=True)):
            middle, half, coefficients = _polynomial(body, float(date), float(angles[k]), reach)
            assign(self._bodies[k], coefficients)
            assign(self._spans[k], [middle, half])
            assign(self._places[k : k + 1], 0.0)
            assign(self._whens[k : k + 1], np.clip((date - middle) / half, -1, 1) if half else 0.0)
        return values

    def solution(self) -> MeshFlight | None:
        """The model's present values, if they meet its constraints."""
        m, problem = self.model, self.problem
        with np.errstate(all="ignore"):
            if not all(np.all(np.abs(block) < 1e-7) for block in self._equations(numbers)):
                return None
        if not all(row.slack() > -1e-6 for row in m.limits.values()):
            return None
        # The propellant for which a unit of the objective stands.
        worth = self._thrust / problem.exhaust * problem.likely_duration / m.weight.value
        price = 1.0 - m.blend.value if problem.is_timed else 1.0
        legs = []
        for k, (states, controls) in enumerate(zip(self._states, self._controls, strict=True)):
            states, controls = numbers(states), numbers(controls)
            first, along = (worth * self._duals(rows) for rows in self._rows[3 * k : 3 * k + 2])
            mass = 0.5 * (states[:-1, MASS] + states[1:, MASS])
            primer = np.linalg.norm(along[:, 3:6], axis=1)
            switching = price - along[:, MASS] - problem.exhaust * primer / mass
            grid = np.concatenate([[0.0], np.cumsum(numbers(self._shares[k])[:-1]), [1.0]])
            costate = cartesian_costate(states[0], first)
            legs.append(MeshLeg(grid, states, controls, costate, switching))
        return MeshFlight(
            legs,
            self._dates(numbers).astype(float),
            numbers(self._end_excesses),
            numbers(self._arriving),
            numbers(self._leaving),
            epsilon=m.blend.value,
            thrust_slack=m.thrust_slack.value,
            cost=float(self._cost(numbers) + SLACK_PRICE * m.thrust_slack.value),
            captured=float(self._shares_left(numbers)[1]),
            is_at_span_end=self._is_at_span_end(),
        )

    def _is_at_span_end(self) -> bool:
        halves, dates = numbers(self._spans)[:, 1], self._dates(numbers)
        for body, place, half, t in zip(
            self.problem.stops, numbers(self._places), halves, dates, strict=True
        ):
            room = min(abs(t - body.earliest), abs(t - body.latest)) > 0.002 * half + 1e-12
            if abs(place) > 0.999 and (room or not body.is_placed):
                return True
        return False


def _polynomial(
    body: ScaledStop, date: float, theta: float, reach: float
) -> tuple[float, float, Array]:
    """The middle and the half of a span of dates, and the terms of the state near `theta`."""
    nodes, first, last = np.cos(np.linspace(np.pi, 0, 6 * COEFFICIENTS)), body.earliest, body.latest
    if body.is_placed:
        rate = max(body.mean_motion, 0.7 * abs(orbits.angular_rate(body.motion(date)[0])))
        first, last = np.clip(date + np.array([-1, 1]) * math.tau * reach / rate, first, last)
    middle, half = 0.5 * (first + last), 0.5 * (last - first)
    if body.is_placed:
        rows = from_cartesian(body.states(middle + half * nodes))
    else:
        rows = from_cartesian(np.array([body.at_angle(a) for a in theta + math.pi * reach * nodes]))
    rows[:, THETA] += math.tau * round((theta - rows[:, THETA].mean()) / math.tau)
    return middle, half, np.polynomial.polynomial.polyfit(nodes, rows, COEFFICIENTS - 1)
