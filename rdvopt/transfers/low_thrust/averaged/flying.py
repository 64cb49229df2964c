"""From an averaged plan to samples of thrust that meet the goal in the true forces.

The throttles are tied to the true longitude, so a flight follows its plan. What it misses by is put
right on the averaged model. Then its first part is fixed, and ever shorter ends are corrected.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from rdvopt.core.trajectory import Array, Samples
from rdvopt.mission.engine import NEWTON
from rdvopt.mission.thrust_history import fly_thrust, joined, rows_of, states_of
from rdvopt.numerics.continuation import broyden, inverse_of
from rdvopt.transfers.low_thrust.averaged.optimum import Goal, Step
from rdvopt.transfers.low_thrust.averaged.spiral import ELEMENTS, Plan, Spiral
from rdvopt.transfers.low_thrust.kernels.averaging import MASS, SPEED, STATE, TIME
from rdvopt.transfers.low_thrust.kernels.steering import Steering, steer

#: The shadow is widened by so many radians, since its edges are found on the osculating conic; and
#: by more under forces that a revolution is steered without.
_MARGIN, _WIDE_MARGIN = 4e-4, 1.5e-3
#: An end of at most so many revolutions is corrected exactly.
_LAST_REVOLUTIONS = 24
#: An end is cut into up to so many parts, of two revolutions or more.
_PARTS = 24
#: So many samples are flown between two looks at the clock.
_BATCH = 2000


class Lost(Exception):
    """The flight has left the closed orbits, or cannot be corrected."""


class Pilot:
    """It flies plans from one state: (t, r, v, mass), in s, km and kg."""

    def __init__(self, spiral: Spiral, start: Array, callback: Callable[[], None]) -> None:
        self.spiral, self.start, self.callback = spiral, start, callback
        forces, craft = spiral.transfer.forces, spiral.craft
        self._steering = Steering(
            float(forces.mu),
            forces.cheap.table,
            np.ascontiguousarray(spiral.axes),
            NEWTON * craft.mean_thrust * (1.0 - 1e-12),
            float(craft.exhaust_speed),
            spiral.environment.radius * spiral.scales.length,
            spiral.sun + np.eye(4)[3] * (_WIDE_MARGIN if forces.unmodelled else _MARGIN),
            spiral.sun_step,
        )

    def fly(self, plan: Plan, goal: Goal) -> tuple[list[Samples], Array]:
        """Each segment's samples, and the mean states at the segments' ends."""
        spiral, nodes = self.spiral, plan.tables.shape[1]
        first = spiral.mean(self.start[0], self.start[1:7]).near(plan.longitudes[0])
        ends = [first.true_longitude, goal.orbit.true_longitude] - plan.turns[[0, -1]]
        ends *= nodes / math.tau
        places = np.concatenate([ends[:1], np.arange(round(ends[0]) + 1, round(ends[1])), ends[1:]])
        angles, below = places * math.tau / nodes, np.floor(places).astype(int)
        segments = np.searchsorted(plan.edges[1:-1], angles)
        part = (places - below)[:, None]
        throttles = (1.0 - part) * plan.tables[segments, below % nodes]
        throttles += part * plan.tables[segments, (below + 1) % nodes]
        longitudes = angles + np.interp(angles, plan.edges, plan.turns)
        cuts = [*np.searchsorted(segments, np.arange(len(plan.tables))), len(places) - 1]
        if not (np.diff(cuts) > 0).all():
            raise Lost
        batch = nodes if spiral.transfer.forces.unmodelled else _BATCH
        rows, parts, arrival = [self.start], [], self.arrival(goal)
        for first_node, last_node in pairwise(cuts):
            row, pieces = rows[-1], []
            for node in range(first_node, last_node, batch):
                self.callback()
                own = slice(node, min(node + batch, last_node) + 1)
                end = arrival if own.stop == len(places) else math.inf
                pieces.append(self._steered(row, longitudes[own], throttles[own], end))
                row = _last_row(pieces[-1])
            rows.append(row)
            parts.append(joined(pieces))
        return parts, self._mean_states(plan, np.array(rows))

    def arrival(self, goal: Goal) -> float:
        """In s, and exactly the end of its span where it rests on one."""
        t = float(goal.orbit.time) * self.spiral.scales.time
        return next(
            (end for end in self.spiral.transfer.arrivals if math.isclose(t, end, rel_tol=1e-14)), t
        )

    def fixed(self, parts: list[Samples]) -> Samples:
        """As the check will fly them: with only the two ends of each coast."""
        samples = joined(parts)
        is_new = np.diff(samples.thrust, axis=0).any(axis=1) | (np.diff(samples.t) > 0)
        samples = rows_of(samples, np.append(True, is_new))
        firing = np.asarray(samples.thrust.any(axis=1))
        kept = np.concatenate([[True], firing[:-2] | firing[1:-1] | firing[2:], [True]])
        samples, row, pieces = rows_of(samples, kept), self.start, []
        for first in range(0, len(samples.t) - 1, _BATCH):
            self.callback()
            flown = self._reflown(row, rows_of(samples, slice(first, first + _BATCH + 1)))
            pieces.append(rows_of(flown, slice(bool(first), None)))
            row = _last_row(flown)
        return joined(pieces)

    def _steered(self, row: Array, longitudes: Array, throttles: Array, end: float) -> Samples:
        rows = steer(row, longitudes, throttles, end, self._steering)
        if not (len(rows) and np.isfinite(rows[-1]).all()):
            raise Lost
        samples = Samples(rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7], rows[:, 8:] / NEWTON)
        if not self.spiral.transfer.forces.unmodelled:
            return samples
        is_coast = not samples.thrust.any()
        return self._reflown(row, rows_of(samples, [0, -1]) if is_coast else samples)

    def _reflown(self, row: Array, samples: Samples) -> Samples:
        forces, exhaust = self.spiral.transfer.forces, self.spiral.craft.exhaust_speed
        return fly_thrust(forces, exhaust, row[1:], samples.t, samples.thrust)

    def _mean_states(self, plan: Plan, rows: Array) -> Array:
        """Each is moved along its orbit to the mean longitude that the plan has."""
        found = self.spiral.mean(rows[:, 0], rows[:, 1:7]).near(plan.longitudes)
        states = np.zeros((len(rows), STATE))
        states[:, TIME] = found.time + (plan.longitudes - found.longitude) / found.longitude_rate
        states[:, :ELEMENTS] = found.elements_at(states[:, TIME], plan.turns)
        states[:, MASS] = rows[:, 7] / self.spiral.craft.mass
        if not np.isfinite(states).all():
            raise Lost
        return states


def _last_row(samples: Samples) -> Array:
    return np.append(samples.t[-1], states_of(rows_of(samples, slice(-1, None))))


class Correction:
    """Of the part of a flight that is not yet fixed. Its unknowns shift the point aimed at."""

    def __init__(self, pilot: Pilot, plan: Plan, goal: Goal, before: list[Samples]) -> None:
        self._pilot, self._goal, self._before = pilot, replace(goal, is_phased=False), before
        #: Whether it is short enough to be corrected exactly.
        self.is_last = plan.revolutions <= _LAST_REVOLUTIONS or len(plan.tables) < 4
        self._plan = plan.through(pilot.fly(plan, goal)[1], pilot.spiral.environment)
        step = Step(pilot.spiral, self._plan, self._goal)
        program = step.program(1.0, False, 1e-9)
        self._spare = np.sum(step.weights * (1.0 - np.linalg.norm(plan.tables, axis=2)), axis=1)
        if self.is_last:  # the least change, which is smooth in the aim
            rows = ELEMENTS + 2
            by_effects = program.by_effects[:rows] * (np.arange(rows) > 0)[:, None, None]
            program = replace(
                program,
                values=program.values[:rows],
                by_effects=by_effects,
                by_stretch=program.by_stretch[:rows],
                prices=0.0 * program.prices,
            )
        self._program = replace(
            program, caps=1.0 - (1.0 - program.caps) * (0.0 if self.is_last else 0.5)
        )
        self._multipliers = np.zeros(len(program.values) - 1)
        self._flights: dict[bytes, tuple[Plan, list[Samples]]] = {}
        speed, rate = goal.orbit.elements[SPEED], float(goal.orbit.longitude_rate)
        self._scales = np.array([1.0 / speed, 1.0, 1.0, 1.0, 1.0, rate])

    def miss(self, aim: Array) -> Array:
        """Both are in the elements and the time, as shares of the orbit's size and in radians."""
        values = self._program.values.copy()
        values[1 : ELEMENTS + 2] -= aim / self._scales
        program = replace(self._program, values=values)
        for _ in range(1 + self.is_last):  # the second is free of the pull to the last multipliers
            solution = program.solve(self._multipliers, 1e-11 if self.is_last else 1e-9)
            self._multipliers = solution.multipliers
        plan, orbit = replace(self._plan, tables=solution.tables), self._goal.orbit
        try:
            parts, states = self._pilot.fly(plan, self._goal)
        except Lost:
            return np.full(len(aim), math.nan)
        self._flights[aim.tobytes()] = replace(plan, states=states), parts
        wanted = np.append(orbit.elements_at(orbit.time, plan.turns[-1]), orbit.time)
        return (states[-1, : ELEMENTS + 1] - wanted) * self._scales

    def residual(self, aim: Array) -> Array:
        """The miss, scaled so that one of 1e-9 is well within what the check allows."""
        return self.miss(np.asarray(aim, dtype=float)) * (1e-10 / self.tolerance)

    @cached_property
    def tolerance(self) -> float:
        """On the last correction's miss."""
        transfer = self._pilot.spiral.transfer
        r, v = transfer.destination.reference_state
        return 0.01 * min(
            np.divide(transfer.forces.allowed_miss(r, v), np.linalg.norm([r, v], axis=1))
        )

    def root(self) -> Array:
        """The aim of the last correction, by Broyden's method from a Jacobian by differences."""
        aim = np.zeros(ELEMENTS + 1)
        values, inverse = self.miss(aim), np.eye(len(aim))
        for _ in range(5):
            aim, values = broyden(self.miss, aim, values, inverse, self.tolerance)
            if not np.linalg.norm(values) > self.tolerance:
                break
            step = max(1e-2 * float(np.linalg.norm(values)), 1e-9)
            moved = [self.miss(aim + step * unit) - values for unit in np.eye(len(aim))]
            inverse = inverse_of(np.transpose(moved) / step)
        if not np.linalg.norm(values) < 10 * self.tolerance:
            raise Lost
        return aim

    def samples(self, aim: Array) -> Samples | None:
        """Of the whole flight, if this aim can be flown."""
        if aim.tobytes() not in self._flights and not np.isfinite(self.miss(aim)).all():
            return None
        return joined([*self._before, self._pilot.fixed(self._flights[aim.tobytes()][1])])

    def following(self) -> "Correction":
        """That of the shortest end which has thrust enough to spare for what this one leaves."""
        plan, count = self._plan, len(self._spare)
        left = (plan.edges[-1] - plan.edges[:-1]) / math.tau
        # The last segment alone could not tell the phase from the size.
        latest = max(min(int(np.sum(left > 0.5 * _LAST_REVOLUTIONS)), count) - 1, 1)
        spare = 0.1 * np.cumsum(self._spare[::-1])[::-1]
        spare = np.minimum(spare, 1e-3 * plan.delta_v(self._pilot.spiral.environment) + 1e-7)
        weights = np.append([1.0, 0.6, 0.6, 3.0, 3.0], 0.0)

        def excess(miss: Array) -> Array:
            """By segment, the delta-v that the miss calls for from there on, over that to spare."""
            needed = np.linalg.norm(weights * miss) + 0.3 * abs(miss[-1]) / left
            return np.nan_to_num(needed * self._goal.orbit.elements[SPEED] / spare, nan=math.inf)

        aim, inverse = np.zeros(ELEMENTS + 1), np.eye(ELEMENTS + 1)
        tried = [(aim, values := self.miss(aim))]
        scale = np.append(weights[:-1], 0.3 / left[0]) ** 2
        while len(tried) < 10 and 1.0 < excess(values)[latest] < math.inf:
            step = -inverse @ values
            aim, seen = aim + step, inverse @ ((reached := self.miss(aim + step)) - values)
            inverse += np.outer(step - seen, (scale * step) @ inverse) / ((scale * step) @ seen)
            tried.append((aim, values := reached))
        aim, values = min(tried, key=lambda each: excess(each[1])[latest])
        if not excess(values)[1] < 30.0:
            raise Lost
        first = max(
            int(np.sum(excess(values)[: latest + 1] <= 1.0)) - 1, min(count // 3, latest), 1
        )
        plan, parts = self._flights[aim.tobytes()]
        fixed = self._pilot.fixed(parts[:first])
        pilot = Pilot(self._pilot.spiral, _last_row(fixed), self._pilot.callback)
        each = np.diff(plan.edges[first:]) / math.tau
        cuts = np.maximum(each / max(left[first] / _PARTS, 2.0) + 1e-6, 1).astype(int)
        return Correction(pilot, plan.after(first, cuts), self._goal, [*self._before, fixed])
