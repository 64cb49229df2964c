"""The direct transcription as a Pyomo model, built once for a number of segments.

Everything that differs between sketches is a mutable parameter: the mesh, the revolution counts,
the homotopy's epsilon, and a polynomial for each planet near its flyby's date.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.astro.low_thrust.extremal import LEAST_MASS
from rdvopt.core.formulations import Nlp
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.models.conics import dot
from rdvopt.models.low_thrust.cylinder import MASS, RHO, THETA, defects
from rdvopt.models.low_thrust.model import SHORTEST_LEG
from rdvopt.models.low_thrust.scaled import Scaled
from rdvopt.models.low_thrust.sketch import Leg, Sketch

_TERMS = 10
#: The price of thrust beyond the engine's, against a cost that is at most 1 without it.
_BOOST_PRICE = 20.0


def _numbers(parts: Array) -> Array:
    return np.array([part.value or 0.0 for part in parts.flat], dtype=float).reshape(parts.shape)


def _assign(parts: Array, values: Any) -> None:
    for part, value in zip(parts.flat, np.broadcast_to(values, parts.shape).flat, strict=True):
        if part.is_variable_type():
            part.set_value(float(value), skip_validation=True)
        else:
            part.set_value(float(value))


class Transcription:
    def __init__(self, scaled: Scaled, segments: Sequence[int]) -> None:
        self.scaled, self.segments = scaled, list(segments)
        self.model = m = pyo.ConcreteModel("low thrust")
        course, flybys = scaled.course, len(segments) - 1
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.blend = pyo.Param(initialize=0.0, mutable=True)
        #: At 1 the engine is not boosted, and the legs' ends may miss instead.
        m.missing = pyo.Param(initialize=0.0, mutable=True)
        m.weight = pyo.Param(initialize=1.0, mutable=True)
        m.boost = pyo.Var(bounds=(0, None), initialize=0.0)
        self._miss = self._variables("miss", flybys + 2, 3)
        self._launch = self._variables("launch", 3)
        self._arriving = self._variables("arriving", flybys, 3)
        self._leaving = self._variables("leaving", flybys, 3)
        #: A flyby's date runs from -1 to 1 across the span of its planet's polynomial.
        self._places = self._variables("place", flybys, bounds=(-1, 1))
        self._spans = self._parameters("span", flybys, 2)
        self._planets = self._parameters("planet", flybys, _TERMS, 6)
        self._goal = self._parameters("goal", 6)
        self._states = [self._variables(f"state{k}", n + 1, 7) for k, n in enumerate(segments)]
        self._controls = [self._variables(f"control{k}", n, 4) for k, n in enumerate(segments)]
        self._shares = [self._parameters(f"share{k}", n) for k, n in enumerate(segments)]
        m.conditions, m.limits = pyo.ConstraintList(), pyo.ConstraintList()
        self._rows = [self._equal_zero(block) for block in self._equations(lambda parts: parts)]
        self._limit()
        dates = self._dates(self._spans, self._places)
        cost = sum(
            duration * sum(shares * u * (m.blend + (1 - m.blend) * u))
            for duration, shares, u in zip(
                np.diff(dates), self._shares, (c[:, 3] for c in self._controls), strict=True
            )
        )
        m.cost = pyo.Objective(
            expr=m.weight * (cost / course.duration + _BOOST_PRICE * m.boost)
            + dot(self._miss.ravel(), self._miss.ravel())
            + (0 if course.launch_speed else dot(self._launch, self._launch))
        )

    def nlp(
        self, loads: Iterable[object], decode: Callable[[], Trajectory | None], iterations: int
    ) -> Nlp:
        """Drawing each of `loads` must call `load`; `decode` follows each solve."""
        starts: Iterable[dict[str, float]] = ({} for _ in loads)
        return Nlp(
            model=self.model, starts=starts, decode=lambda _: decode(), max_iterations=iterations
        )

    def load(self, sketch: Sketch, reach: Array, near: bool = False, missing: bool = False) -> None:
        """Start from a sketch, and let each flyby's date move by its `reach`."""
        scaled, m = self.scaled, self.model
        m.blend, m.missing, m.boost = sketch.blend, float(missing), 0.0 if missing else sketch.boost
        # From `near` the answer, a heavier cost keeps the barrier from pushing the start away.
        m.weight = 1e-5 if missing else 30.0 if near else 1.0
        _assign(self._miss, 0.0)
        _assign(self._launch, sketch.launch)
        _assign(self._arriving, sketch.arriving)
        _assign(self._leaving, sketch.leaving)
        for k, leg in enumerate(sketch.legs):
            _assign(self._states[k], leg.states)
            _assign(self._controls[k], leg.controls)
            _assign(self._shares[k], np.diff(leg.grid))
        nodes = np.cos(np.linspace(np.pi, 0, 6 * _TERMS))
        for k, date in enumerate(sketch.dates[1:-1]):
            first, last = np.clip([date - reach[k], date + reach[k]], *scaled.windows[k])
            middle, half = 0.5 * (first + last), 0.5 * (last - first)
            rows = scaled.cylinder.from_cartesian(scaled.planet(k, middle + half * nodes))
            _wind(rows, sketch.legs[k].states[-1, THETA])
            _assign(self._planets[k], np.polynomial.polynomial.polyfit(nodes, rows, _TERMS - 1))
            _assign(self._spans[k], [middle, half])
            _assign(self._places[k : k + 1], (date - middle) / half if half else 0.0)
        goal = scaled.cylinder.from_cartesian(scaled.course.goal[None])
        _wind(goal, sketch.legs[-1].states[-1, THETA])
        _assign(self._goal, goal[0])

    def solution(self) -> Sketch | None:
        """The model's present values, if they meet its equations."""
        m, course = self.model, self.scaled.course
        with np.errstate(all="ignore"):
            if not all(np.all(np.abs(block) < 1e-7) for block in self._equations(_numbers)):
                return None
        dates = self._dates(_numbers(self._spans), _numbers(self._places)).astype(float)
        blend, legs, cost = m.blend.value, [], _BOOST_PRICE * m.boost.value
        # The propellant for which a unit of the objective stands.
        worth = course.thrust / course.exhaust * course.duration / m.weight.value
        for k, duration in enumerate(np.diff(dates)):
            states, controls = _numbers(self._states[k]), _numbers(self._controls[k])
            shares, u = _numbers(self._shares[k]), controls[:, 3]
            cost += duration / course.duration * shares @ (u * (blend + (1 - blend) * u))
            first, along = (worth * self._duals(rows) for rows in self._rows[3 * k : 3 * k + 2])
            mass = 0.5 * (states[:-1, MASS] + states[1:, MASS])
            primer = np.linalg.norm(along[:, 3:6], axis=1)
            switching = 1.0 - along[:, MASS] - course.exhaust * primer / mass
            grid = np.concatenate([[0.0], np.cumsum(shares[:-1]), [1.0]])
            costate = self.scaled.cylinder.costate(states[0], first)
            legs.append(Leg(grid, states, controls, costate, switching))
        launch, arriving, leaving = map(_numbers, (self._launch, self._arriving, self._leaving))
        return Sketch(
            legs, dates, launch, arriving, leaving, blend=blend, boost=m.boost.value, cost=cost
        )

    def is_held_back(self) -> bool:
        """Whether a flyby's date rests on an end of its polynomial that is not its window's."""
        places, (middle, half) = _numbers(self._places), _numbers(self._spans).T
        room = np.abs(self.scaled.windows - (middle + half * places)[:, None]).min(axis=1)
        return bool(np.any((np.abs(places) > 0.999) & (room > 0.002 * half + 1e-12)))

    def _dates(self, spans: Array, places: Array) -> Array:
        flybys = spans[:, 0] + spans[:, 1] * places
        return np.array([0.0, *flybys, self.scaled.course.duration], dtype=places.dtype)

    def _equations(self, read: Callable[[Array], Array]) -> list[Array]:
        """For each leg its start, its segments and its end; then each flyby's equal speeds."""
        course, places = self.scaled.course, read(self._places)
        miss = read(self._miss) * read(np.fromiter([self.model.missing], object))
        arriving, leaving = read(self._arriving), read(self._leaving)
        start = self.scaled.cylinder.from_cartesian(course.start[None])[0]
        first = [*start[:3], *(start[3:] + course.launch_speed * read(self._launch)), 1.0]
        blocks = []
        for k, duration in enumerate(np.diff(self._dates(read(self._spans), places))):
            states, controls = read(self._states[k]), read(self._controls[k])
            steps = read(self._shares[k]) * np.array([duration])
            burnt = (
                np.diff(states[:, MASS]) + course.thrust / course.exhaust * steps * controls[:, 3]
            )
            along = np.column_stack(
                [defects(states, controls[:, :3] * (course.thrust * controls[:, 3:]), steps), burnt]
            )
            blocks += [states[0] - np.array(first), along]
            if k < len(places):
                terms = read(self._planets[k])
                body = terms[-1]
                for term in terms[-2::-1]:
                    body = term + body * places[k : k + 1]
                first = [*body[:3], *(body[3:] + leaving[k]), states[-1, MASS]]
            else:
                body = read(self._goal)
            offset = np.concatenate([miss[k], arriving[k] if k < len(places) else miss[k + 1]])
            offset[THETA] /= body[RHO]
            blocks.append(states[-1, :6] - body - offset)
        return [*blocks, np.sum(arriving**2 - leaving**2, axis=1)]

    def _limit(self) -> None:
        m, scaled = self.model, self.scaled
        ends = scaled.cylinder.from_cartesian(np.array([scaled.course.start, scaled.course.goal]))
        surface = (scaled.model.center.radius or 0.0) / scaled.scales.length
        # The margin is for the dip between two nodes.
        lowest = max(min(1.005 * surface, ends[:, RHO].min()), 0.02 * ends[:, RHO].min())
        for states, controls in zip(self._states, self._controls, strict=True):
            for state in states[1:-1]:
                state[RHO].setlb(lowest)
            for state in states:
                state[MASS].setlb(LEAST_MASS)
            for *direction, u in controls:
                u.setlb(0.0)
                m.limits.add(u - (1 - m.missing) * m.boost <= 1)
                m.limits.add(dot(direction, direction) <= 1)
        m.limits.add(dot(self._launch, self._launch) <= 1)
        for arriving, leaving, grip in zip(
            self._arriving, self._leaving, scaled.grips, strict=True
        ):
            change, square = leaving - arriving, dot(leaving, leaving)
            m.limits.add(dot(change, change) - 4 * square / (1 + square / grip) ** 2 <= 0)
        for duration in np.diff(self._dates(self._spans, self._places))[1:-1]:
            m.limits.add(duration >= 0.5 * SHORTEST_LEG * scaled.course.duration)

    def _variables(self, name: str, *shape: int, **options: Any) -> Array:
        return self._added(name, pyo.Var(*map(range, shape), initialize=0.0, **options), shape)

    def _parameters(self, name: str, *shape: int) -> Array:
        return self._added(name, pyo.Param(*map(range, shape), initialize=0.0, mutable=True), shape)

    def _added(self, name: str, component: Any, shape: tuple[int, ...]) -> Array:
        self.model.add_component(name, component)
        return np.fromiter((component[i] for i in np.ndindex(shape)), object).reshape(shape)

    def _equal_zero(self, block: Array) -> Array:
        rows = (self.model.conditions.add(expression == 0) for expression in block.flat)
        return np.fromiter(rows, object).reshape(block.shape)

    def _duals(self, rows: Array) -> Array:
        return np.array([self.model.dual.get(row, 0.0) for row in rows.flat]).reshape(rows.shape)


def _wind(rows: Array, theta: float) -> None:
    """Add the whole turns that bring the rows nearest to an angle."""
    rows[:, THETA] += math.tau * round((theta - rows[:, THETA].mean()) / math.tau)
