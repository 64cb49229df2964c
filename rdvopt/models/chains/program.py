"""A chain as a smooth NLP by multiple shooting, with no Lambert solver inside.

A burn is a size times a vector in the unit ball, so that the cost has no corner where a burn
vanishes. One model serves plans of any length up to its own: spare nodes are frozen at the front.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.astro.leg_rules import AXIS, DIRECTION, IMPULSE, MAX_REVOLUTIONS, PERIAPSIS, SURFACE
from rdvopt.core.trajectory import Array
from rdvopt.mission.flight import fly
from rdvopt.models.chains.course import Course, Plan
from rdvopt.models.conics import Conic, conic, cross, dot

#: Limits are drawn in by this fraction, so that the solver's own tolerance does not break them.
_MARGIN = 2e-10
#: An interior-point search stops this far short of a bound on time, at most.
_SNAP = 3e-9


class Program:
    def __init__(self, course: Course, nodes: int) -> None:
        self.course, self._nodes, self._first = course, nodes, 0
        m = self.model = pyo.ConcreteModel("chain of burns")
        arcs, ends = range(nodes - 1), ("chaser", "target")
        m.wait, m.duration = pyo.Var(), pyo.Var(arcs)
        m.size, m.aim = pyo.Var(range(nodes)), pyo.Var(range(nodes), range(3))
        m.state, m.chi = pyo.Var(arcs, range(6)), pyo.Var([*ends, *arcs])
        # Each body's conic osculates at the start's own time, which serves for a planet too.
        m.epoch = pyo.Param(ends, initialize=0.0, mutable=True)
        m.body = pyo.Param(ends, range(6), initialize=1.0, mutable=True)
        # The surface limits only arcs that pass their periapsis, so each start sets the floors.
        m.floor, m.used = (pyo.Param(arcs, initialize=1.0, mutable=True) for _ in range(2))
        m.burn_unit, m.cost_unit = (pyo.Param(initialize=1.0, mutable=True) for _ in range(2))
        m.rows = pyo.ConstraintList()

        chaser, target = (
            conic(m, *_halves([m.body[end, k] for k in range(6)]), m.chi[end], 2) for end in ends
        )
        flight = sum(m.duration.values())
        m.rows.add(m.epoch["chaser"] + chaser.duration == m.wait)
        if course.terms.placed:
            m.rows.add(m.epoch["target"] + target.duration == m.wait + flight)
        reached = chaser
        for node in arcs:
            r, v = _halves([m.state[node, k] for k in range(6)])
            self._join(node, reached, r, v)
            reached = conic(m, r, v, m.chi[node], self._revolutions())
            m.rows.add(reached.duration == m.duration[node])
            self._limit_arc(node, reached, cross(r, v), cross(chaser.r, chaser.v))
        self._join(nodes - 1, reached, target.r, target.v if course.terms.matched else None)
        for time, limit in (
            (m.wait + flight, course.terms.horizon),
            (flight, course.terms.longest),
        ):
            if math.isfinite(limit):
                m.rows.add(time <= limit / course.scales.time)
        m.cost = pyo.Objective(expr=self._cost(flight) / m.cost_unit)

    def _revolutions(self) -> float:
        course = self.course
        period = min(course.period(body(0.0)) for body in (course.chaser, course.target))
        return 2 + (2 * course.terms.horizon / period if course.is_timed else 0)

    def _join(self, node: int, reached: Conic, r: Any, v: Any) -> None:
        m = self.model
        aim = [m.aim[node, k] for k in range(3)]
        m.rows.add(dot(aim, aim) <= 1)
        for k in range(3):
            m.rows.add(r[k] == reached.r[k])
            if v is not None:
                m.rows.add(v[k] == reached.v[k] + m.burn_unit * m.size[node] * aim[k])

    def _limit_arc(self, node: int, arc: Conic, momentum: Any, pole: Any) -> None:
        m, rules, length = self.model, self.course.rules, self.course.scales.length
        kept = []
        if rules[PERIAPSIS] or rules[SURFACE]:
            kept.append(arc.clearance(m.floor[node]))
        if rules[AXIS]:
            kept.append(arc.inverse_axis * rules[AXIS] / length - 1 - _MARGIN)
        if rules[DIRECTION]:
            kept.append(rules[DIRECTION] * dot(momentum, pole) - _MARGIN)
        turns = rules[MAX_REVOLUTIONS]
        if not self.course.is_timed:  # more would cost nothing, and the search would drift
            spacing = self.course.terms.min_coast / self.course.scales.time
            turns = min(turns, 1 + math.ceil(spacing))
        if math.isfinite(turns):
            kept.append(1 - arc.inverse_axis * (m.chi[node] / (math.tau * (turns + 1))) ** 2)
        for room in kept:
            m.rows.add(m.used[node] * (room - 1) + 1 >= 0)

    def _cost(self, flight: Any) -> Any:
        m, terms, scales = self.model, self.course.terms, self.course.scales
        first = [m.state[0, k] for k in range(3, 6)]
        return (
            terms.burn_price * scales.speed * m.burn_unit * sum(m.size.values())
            + terms.energy_price * scales.speed**2 * dot(first, first) / 2
            + scales.time * (terms.flight_price * flight + terms.arrival_price * (m.wait + flight))
        )

    def floors(self, plan: Plan) -> Array:
        """The least periapsis of each arc."""
        rules = self.course.rules
        floors = np.full(len(plan) - 1, rules[PERIAPSIS])
        for k, duration in enumerate(np.diff(plan.t) if rules[SURFACE] > rules[PERIAPSIS] else []):
            start = plan.r[k], plan.v[k] + plan.dv[k]
            for arc in fly(self.course.mu, start, 0.0, [], duration).coasts:
                if arc.lowest_radius <= max(arc.shape[0], rules[SURFACE]):
                    floors[k] = rules[SURFACE]
        return floors

    def start(self, plan: Plan, floors: Array) -> dict[str, float]:
        """Sets the bounds that suit a plan, and returns its values."""
        course, m, scales = self.course, self.model, self.course.scales
        first = self._first = self._nodes - len(plan)
        unit = max(plan.sizes.sum(), 1e-9 * scales.speed)
        values = {"burn_unit": unit / scales.speed, "wait": plan.t[0] / scales.time}
        values["cost_unit"] = max(course.cost(plan), course.terms.burn_price * unit, 1e-300)
        for end, t, state in (
            ("chaser", plan.t[0], course.chaser(plan.t[0])),
            ("target", plan.t[-1], course.arrival(plan)),
        ):
            values |= {f"epoch[{end}]": t / scales.time, f"chi[{end}]": 0.0}
            values |= {f"body[{end},{k}]": x for k, x in enumerate(scales.state(state))}
        m.wait.bounds = self._wait_bounds()
        for node in range(self._nodes):
            burns = node >= first and (course.terms.matched or node < self._nodes - 1)
            values |= self._burn(node, plan.dv[node - first] if burns else None, unit)
        for node in range(self._nodes - 1):
            k, used = node - first, node >= first
            state = plan.after[k] if used else plan.before[0]
            duration = plan.t[k + 1] - plan.t[k] if used else 0.0
            values[f"chi[{node}]"] = course.anomaly(state, duration)
            values |= {f"state[{node},{i}]": x for i, x in enumerate(scales.state(state))}
            values |= {f"duration[{node}]": duration / scales.time, f"used[{node}]": used}
            values[f"floor[{node}]"] = floors[k] / scales.length * (1 + _MARGIN) if used else 0.0
            shortest = max(course.terms.min_coast / scales.time, 1e-9)
            m.duration[node].bounds = (shortest, None) if used else (0, 0)
        return values

    def _wait_bounds(self) -> tuple[float, float]:
        course, time = self.course, self.course.scales.time
        if course.waits_in_circles:
            return -self._lap / time, 3 * self._lap / time
        return 0.0, min(course.terms.latest, course.terms.horizon) / time

    @property
    def _lap(self) -> float:
        return self.course.period(self.course.chaser(0.0))

    def _burn(self, node: int, dv: Array | None, unit: float) -> dict[str, float]:
        m, cap = self.model, self.course.rules[IMPULSE] * (1 - _MARGIN)
        size = 0.0 if dv is None else float(np.linalg.norm(dv))
        if dv is None:
            m.size[node].bounds = 0, 0
        elif self.course.terms.burn_price:
            m.size[node].bounds = 0, cap / unit or None
        else:  # with no price on it, only the product of the size and the aim matters
            size = cap or 4 * (size + self.course.scales.speed)
            m.size[node].bounds = size / unit, size / unit
        values = {f"size[{node}]": size / unit}
        for k in range(3):
            m.aim[node, k].bounds = (0, 0) if dv is None else (None, None)
            values[f"aim[{node},{k}]"] = 0.0 if dv is None else dv[k] / (size or 1.0)
        return values

    def plan(self) -> Plan:
        """From the model's present values."""
        course, m, scales = self.course, self.model, self.course.scales
        nodes, unit = range(self._first, self._nodes), m.burn_unit.value * scales.speed
        burns = [[unit * m.size[n].value * m.aim[n, k].value for k in range(3)] for n in nodes]
        wait = 0.0 if abs(m.wait.value) < _SNAP else m.wait.value * scales.time
        wait = wait % self._lap if course.waits_in_circles else wait
        times = wait + scales.time * np.cumsum([0.0, *(m.duration[n].value for n in nodes[:-1])])
        if course.terms.matched and abs(times[-1] - course.terms.horizon) < _SNAP * scales.time:
            times[-1] = course.terms.horizon
        return course.flown(times, np.array(burns))


def _halves(state: list[Any]) -> tuple[list[Any], list[Any]]:
    return state[:3], state[3:]
