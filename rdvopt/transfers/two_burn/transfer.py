"""A two-burn leg between two bodies, as a function of its departure and its flight time."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rdvopt.astro.orbits.tracks import timed_states
from rdvopt.core.trajectory import Array, Impulse
from rdvopt.dynamics.motions import Motion
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.conics import ConicTransfer, mean_motions, nearest_span, time_outside
from rdvopt.transfers.records import FlownLeg
from rdvopt.transfers.two_burn.kernels.costs import (
    COLUMNS,
    COST,
    MERIT,
    NO_ARC,
    TILT,
    VIOLATION,
    WAY,
    cheapest_arcs,
    excess_velocities,
)
from rdvopt.transfers.two_burn.kernels.descent import descend_legs

#: Penalties on a broken limit, in orbital speeds. The mild one guides a search toward slivers of
#: feasibility that its starts miss. Under the strict one any arc that keeps the limits comes first.
MILD, STRICT = 1.0, 1e12
_FAMILY_CHANGES = 4
#: The gain, in orbital speeds, under which a search ends.
_FINE, _COARSE = 1e-13, 1e-10
#: In orbital speeds: a search rounds the corners of the ends' costs by each of these in turn.
_ROUNDINGS = 1e-4, 1e-6, 1e-8, 1e-10
_RING = 1e-4 * np.array([[math.cos(k * math.pi / 6), math.sin(k * math.pi / 6)] for k in range(12)])


@dataclass(eq=False, kw_only=True)
class TwoBurnTransfer(ConicTransfer):
    """Points are (departure, flight time)."""

    #: The motion of each body that follows a table, whose track may miss it beside a close pass.
    tables: tuple[Motion | None, Motion | None] = (None, None)
    #: Lambert problems solved so far.
    solves: int = field(default=0, init=False)

    @classmethod
    def of(cls, problem: TransferProblem, **more: Any) -> Self:
        tables = tuple(end.motion if end.body.ephemeris else None for end in problem.ends)
        longest = float(min(problem.max_flight_time, problem.horizon))
        return super().of(problem, **{"tables": tables, "longest": longest} | more)

    @cached_property
    def speed(self) -> float:
        return float(np.linalg.norm(self.first_states[0, 3:]))

    @cached_property
    def radian_times(self) -> Array:
        """The time in which each body moves by a radian of mean anomaly."""
        return 1.0 / mean_motions(self.first_states, self.mu)

    @cached_property
    def shortest(self) -> float:
        return max(1e-6 * min(self.longest, *self.radian_times), self.min_coast)

    @property
    def lower(self) -> Array:
        if not self.earliest_arrival:
            return np.array([self.earliest, self.shortest])
        least = self.earliest_arrival - self.upper[::-1]
        return np.minimum(np.maximum([self.earliest, self.shortest], least), self.upper)

    @property
    def upper(self) -> Array:
        return np.array([min(self.latest, self.horizon - self.shortest), self.longest])

    def cheapest(self, points: Array, penalty: float = STRICT) -> Array:
        """Each point's best arc, in the columns of `cheapest_arcs`."""
        rows = np.arange(len(points))
        return self.cheapest_between(*self._states(points), rows, rows, penalty)

    def cheapest_between(
        self,
        starts: Array,
        goals: Array,
        start_rows: Array,
        goal_rows: Array,
        penalty: float,
        ceiling: float = math.inf,
    ) -> Array:
        """The same, between the given rows (r, v, t) of the two bodies."""
        answers, weight = np.empty((len(start_rows), COLUMNS)), penalty * self.speed
        self.solves += cheapest_arcs(
            starts, goals, start_rows, goal_rows, self.rules, weight, ceiling, answers, self.prices
        )
        return answers

    def _states(self, points: Array) -> tuple[Array, Array]:
        departures = np.array(points[:, 0], dtype=float)
        arrivals = departures + points[:, 1]
        return timed_states(self.origin, departures), timed_states(self.destination, arrivals)

    def fitness(self, points: Array) -> Array:
        """Rows of the cost, the broken limits, and how far the arrival is outside its window."""
        values = np.empty((len(points), 3))
        values[:, :2] = self.cheapest(points)[:, COST : VIOLATION + 1]
        arrivals = points[:, 0] + points[:, 1]
        values[:, 2] = arrivals / self.horizon - (1.0 + 1e-14)
        if self.earliest_arrival:
            values[:, 2] = np.maximum(values[:, 2], 1.0 - 1e-14 - arrivals / self.earliest_arrival)
        for spans, times in zip(self.clear[::2], (points[:, 0], arrivals), strict=False):
            values[:, 1] += np.maximum(time_outside(spans, times) / self.horizon - 1e-14, 0.0)
        return values

    def descend(
        self,
        starts: Array,
        lower: Array | None = None,
        upper: Array | None = None,
        is_coarse: bool = False,
    ) -> tuple[Array, Array, Array]:
        """The minimum that each start leads to, with its cost and its violation.

        A coarse search stops a little sooner.
        """
        lower, upper = (
            np.array(np.broadcast_to(own if given is None else given, starts.shape), order="C")
            for given, own in ((lower, self.lower), (upper, self.upper))
        )
        points = np.clip(starts, lower, upper)
        if self.clear:
            return self._descend_between_blackouts(points, lower, upper, is_coarse)
        # Slide a start that overruns the horizon back toward its lower corner.
        room, used = self.horizon - lower.sum(axis=1), (points - lower).sum(axis=1)
        late = (used > room) & (room >= 0)
        points[late] = lower[late] + (points - lower)[late] * (room[late] / used[late])[:, None]
        stranded = room < 0
        if self.earliest_arrival:  # and one that comes too soon toward its upper corner
            short, room = self.earliest_arrival - points.sum(axis=1), (upper - points).sum(axis=1)
            early = (short > 0) & (short <= room)
            points[early] += (upper - points)[early] * (short[early] / room[early])[:, None]
            stranded |= short > room + 1e-12 * self.horizon
        arcs = self.cheapest(points, MILD)
        arcs[stranded] = NO_ARC
        # A cheap arc that breaks a limit may never come to keep it, and hide a dear one that can.
        hidden = np.flatnonzero((arcs[:, VIOLATION] > 0) & (arcs[:, WAY] != 0))
        others = self.cheapest(points[hidden])
        differs = np.any(others[:, WAY:] != arcs[hidden, WAY:], axis=1)
        hidden, count = hidden[differs], len(points)
        rows = np.concatenate([np.arange(count), hidden])
        points, arcs = points[rows], np.concatenate([arcs, others[differs]])
        self._follow(points, arcs, lower[rows], upper[rows], is_coarse)
        better = np.flatnonzero(arcs[count:, MERIT] < arcs[hidden, MERIT])
        points[hidden[better]], arcs[hidden[better]] = points[count + better], arcs[count + better]
        return points[:count], arcs[:count, COST], arcs[:count, VIOLATION]

    def _descend_between_blackouts(
        self, points: Array, lower: Array, upper: Array, is_coarse: bool
    ) -> tuple[Array, Array, Array]:
        """Each start keeps to the clear spans that are nearest to its two dates."""
        (leaving, _, arriving), arrivals = self.clear, points.sum(axis=1)
        first, last = leaving[nearest_span(leaving, points[:, 0])].T
        lower[:, 0], upper[:, 0] = np.maximum(lower[:, 0], first), np.minimum(upper[:, 0], last)
        costs, violations = np.full((2, len(points)), math.inf)
        spans = np.where(lower[:, 0] <= upper[:, 0], nearest_span(arriving, arrivals), -1)
        for k in np.unique(spans[spans >= 0]):
            rows, (soonest, latest) = spans == k, arriving[k].tolist()
            soonest, latest = max(soonest, self.earliest_arrival), min(latest, self.horizon)
            if soonest <= latest:
                leg = replace(self, clear=(), earliest_arrival=soonest, horizon=latest)
                departures = np.clip(points[rows, 0], lower[rows, 0], upper[rows, 0])
                starts = np.c_[departures, np.clip(arrivals[rows], soonest, latest) - departures]
                reached = leg.descend(starts, lower[rows], upper[rows], is_coarse)
                points[rows], costs[rows], violations[rows] = reached
                self.solves += leg.solves
        return points, costs, violations

    def _follow(
        self, points: Array, arcs: Array, lower: Array, upper: Array, is_coarse: bool
    ) -> None:
        """Move each point down its family of arcs, in place, and leave its best arc in `arcs`."""
        # A half turn in a plane of its own stands alone: no arc beside it is like it.
        is_alone = np.isfinite(arcs[:, TILT])
        if is_alone.any():
            arcs[is_alone] = self.cheapest(points[is_alone])
        moving = np.flatnonzero(arcs[:, WAY] * ~is_alone)
        arrivals = float(self.earliest_arrival), float(self.horizon)
        legs = self.origin, self.destination, self.rules
        tolerance, stages = _COARSE if is_coarse else _FINE, [self.prices]
        if self.prices and any(end.has_corners for end in self.prices):
            stages = [self.prices.rounded(rounding * self.speed) for rounding in _ROUNDINGS]
        for _ in range(_FAMILY_CHANGES):
            moved, followed = points[moving], arcs[moving]
            bounds = lower[moving], upper[moving], arrivals
            for ends in stages:
                if ends is not stages[0]:
                    followed = self.cheapest(moved, MILD)
                reached, solves = descend_legs(*legs, moved, followed, *bounds, tolerance, ends)
                self.solves += solves
            points[moving], arcs[moving] = moved, self.cheapest(moved)
            if not is_coarse:
                self._step_aside(points, arcs, moving, lower, upper)
            # A minimum of one family of arcs is none if another family is cheaper there.
            followed = np.where(reached[:, 1] > 1e-9, math.inf, reached[:, 0])
            overtaken = arcs[moving, MERIT] < followed - 1e-9 * self.speed
            moving = moving[
                overtaken & (arcs[moving, VIOLATION] == 0) & np.isnan(arcs[moving, TILT])
            ]
            if not len(moving):
                break

    def _step_aside(
        self, points: Array, arcs: Array, rows: Array, lower: Array, upper: Array
    ) -> None:
        """A valley pinches shut where the ends are in line, and goes on beyond: look there.

        A retrograde arc between coplanar orbits needs this to find its way over the pole.
        """
        steps = _RING * self.radian_times
        around = points[rows, None] + np.column_stack([steps[:, 0], steps[:, 1] - steps[:, 0]])
        around = np.clip(around, lower[rows, None], upper[rows, None])
        answers = self.cheapest(around.reshape(-1, 2)).reshape(len(rows), len(_RING), arcs.shape[1])
        arrivals = around.sum(axis=2)
        timely = (self.earliest_arrival <= arrivals) & (arrivals <= self.horizon)
        merits = np.where(timely, answers[..., MERIT], math.inf)
        best = np.arange(len(rows)), merits.argmin(axis=1)
        lower_there = merits[best] < arcs[rows, MERIT] - 1e-9 * self.speed
        points[rows[lower_there]] = around[best][lower_there]
        arcs[rows[lower_there]] = answers[best][lower_there]

    def flight(self, point: Array) -> FlownLeg | None:
        """By the best arc at a point, if any. Its burns are the whole excess velocities."""
        start, goal = states = self._states(np.array([point], dtype=float))
        for row, table in zip(states, self.tables, strict=True):
            if table:
                row[:, :6] = table(row[:, 6])
        arcs = self.cheapest_between(start, goal, np.arange(1), np.arange(1), STRICT)
        if not arcs[0, WAY]:
            return None
        excesses = excess_velocities(start, goal, arcs, self.mu)[0]
        first = Impulse(float(start[0, 6]), start[0, :3], excesses[:3])
        leg = FlownLeg.of_burns([first, Impulse(float(goal[0, 6]), goal[0, :3], -excesses[3:])])
        return replace(leg, delta_v=arcs[0, COST]) if self.prices else leg

    def excesses(self, points: Array, arcs: Array) -> list[Array]:
        """Rows of the excess velocity on leaving, and on arriving, of `cheapest`'s arcs."""
        rows = excess_velocities(*self._states(points), np.ascontiguousarray(arcs), self.mu)
        return np.hsplit(rows, 2)
