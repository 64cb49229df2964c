"""A transfer under J2 by one arc of less than a revolution, as a black box."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rdvopt.astro.batch import lambert
from rdvopt.core.trajectory import Array, Impulse
from rdvopt.dynamics.motions import turned
from rdvopt.dynamics.taylor import Gravity
from rdvopt.mission.floor import osculating_periapsis
from rdvopt.mission.phases import AnyPhase
from rdvopt.transfers.drift.kernels.short_arc import correct_arcs
from rdvopt.transfers.drift.transfer import LegSpans
from rdvopt.transfers.records import FlownLeg

#: A two-body arc this far below the floor, as a fraction, is not worth correcting.
_HOPELESS = 0.05
#: Limits are drawn in by this fraction, so that rounding does not break them.
_MARGIN = 1e-9
_STARTS = 5
#: A burn of less, in circular speeds, leads to an orbit that mean elements describe.
GENTLE = 0.1
#: A pattern search's moves in the two dates. Staying comes first, and so wins a tie.
_MOVES = np.array([(x, y, 0) for x in (0, -1, 1) for y in (0, -1, 1)])


class ShortArcs(LegSpans):
    """The variables are the departure and the flight as fractions, and the way round, 0 or 1."""

    lower, upper = np.array([0.0, 1e-3, 0.0]), np.ones(3)
    constraints, integers = 4, 1

    def dates(self, points: Array) -> tuple[Array, Array]:
        (first, last), longest = self.departures, self.rules.longest * (1 - _MARGIN)
        first, last = (
            max(first, self.arrivals.earliest - longest),
            min(last, self.arrivals.latest),
        )
        departure = first + points[:, 0] * (last - first)
        earliest = np.maximum(departure + self.rules.min_coast, self.arrivals.earliest)
        latest = np.minimum(departure + longest, self.arrivals.latest)
        # Squared, since short flights change the most with their length.
        return departure, np.minimum(earliest + points[:, 1] ** 2 * (latest - earliest), latest)

    def guesses(self) -> Iterator[Array]:
        """The best local minima of a grid."""
        waits = np.linspace(0, 1, 24 if self.departures.latest > self.departures.earliest else 1)
        grid = np.meshgrid(waits, np.linspace(0.02, 1, 1200 // max(len(waits), 8)), [0.0, 1.0])
        points = np.column_stack([axis.ravel() for axis in grid])
        order = np.lexsort(self._merits(points))
        ranks = np.argsort(order).reshape(grid[0].shape)
        around = np.pad(ranks, ((1, 1), (1, 1), (0, 0)), constant_values=len(points))
        lowest = sliding_window_view(around, (3, 3), axis=(0, 1)).min(axis=(-2, -1))
        yield points[order[np.sort(ranks[ranks == lowest])[:_STARTS]]]

    def cheapest(self) -> FlownLeg | None:
        """The best arc that is found, if it keeps the rules.

        The search is on conics, which take no integration, and only its end is under J2.
        """
        conics = replace(self, figure=replace(self.figure, oblateness=0.0))
        points = conics._improved(next(conics.guesses()), stride=0.02, steps=24)
        points = self._improved(self._ranked(points)[:2], stride=0.002, steps=10)
        best = self._ranked(points)[:1]
        return None if self._merits(best)[1, 0] else self.leg(best[0])

    def _improved(self, points: Array, stride: float, steps: int) -> Array:
        """By a pattern search from each."""
        strides = np.full((len(points), 1, 1), stride)
        for _ in range(steps):
            trials = np.clip(points[:, None] + strides * _MOVES, self.lower, self.upper)
            merits = self._merits(trials.reshape(-1, 3)).reshape(2, len(points), -1)
            moves = np.lexsort(merits)[:, 0]
            points = trials[np.arange(len(points)), moves]
            strides[moves == 0] /= 2
        return points

    def _ranked(self, points: Array) -> Array:
        return points[np.lexsort(self._merits(points))]

    def _merits(self, points: Array) -> Array:
        """A row of costs and one of violations, which is the order that `lexsort` takes."""
        values = self.fitness(points)
        values[np.isnan(values)] = np.inf
        return np.array([values[:, 0], np.maximum(values[:, 1:], 0.0).sum(axis=1)])

    def fitness(self, points: Array) -> Array:
        rules, mu = self.rules, self.figure.mu
        (departure, arrival), (origin, start, end, goal), lowest = self._arcs(points)
        burns = np.linalg.norm([start[:, 3:] - origin[:, 3:], goal[:, 3:] - end[:, 3:]], axis=2)
        energy, radius = (
            0.5 * np.sum(start[:, 3:] ** 2, axis=1),
            np.linalg.norm(start[:, :3], axis=1),
        )
        cost = rules.first_price * burns[0] + rules.last_price * burns[1]
        cost += rules.energy_price * energy + rules.flight_price * (arrival - departure)
        normals = [np.cross(state[:, :3], state[:, 3:]) for state in (origin, start)]
        alignment = np.sum(normals[0] * normals[1], axis=1) / np.sum(normals[0] ** 2, axis=1)
        depth = rules.floor * (1 + _MARGIN) - np.minimum(lowest, 2 * radius)
        if rules.min_periapsis:
            first, last = (body.min_periapsis for body in self.bodies)
            floors = [(origin, first), (start, rules.min_periapsis * (1 + _MARGIN))]
            floors += [(end, floors[1][1]), (goal, last)] if rules.last_price else []
            for states, least in floors:
                periapsis = osculating_periapsis(states[:, :3], states[:, 3:], mu)
                depth = np.maximum(depth, least - periapsis)
        limits = (
            depth / radius,
            radius * ((1 + _MARGIN) / rules.max_axis + 2 * energy / mu) - 2
            if math.isfinite(rules.max_axis)
            else -np.ones(len(points)),
            burns[: 2 if rules.last_price else 1].max(axis=0) / rules.max_impulse - 1 + _MARGIN,
            -rules.direction * alignment if rules.direction else -np.ones(len(points)),
        )
        return np.column_stack([arrival if rules.haste_price else cost, *limits])

    def leg(self, point: Array) -> FlownLeg | None:
        dates, (origin, start, end, goal), _ = self._arcs(point[None, :])
        burns = np.array(
            [[*start[0, :3], *(start - origin)[0, 3:]], [*end[0, :3], *(goal - end)[0, 3:]]]
        )
        if not np.isfinite(burns).all():
            return None
        rows = turned(burns, self.figure.axes.T)
        made = [Impulse(t[0], row[:3], row[3:]) for t, row in zip(dates, rows, strict=True)]
        first, last = (0.0 if isinstance(motion, AnyPhase) else None for motion in self.motions)
        return replace(FlownLeg.of_burns(made), anomalies=(first, last))

    def _arcs(self, points: Array) -> tuple[tuple[Array, Array], tuple[Array, ...], Array]:
        """The dates; the states of the origin, the arc's ends and the goal; the lowest radii."""
        figure, dates = self.figure, self.dates(points)
        origin, goal = (turned(m(t), figure.axes) for m, t in zip(self.motions, dates, strict=True))
        start, end, flight = origin.copy(), goal.copy(), dates[1] - dates[0]
        for is_long in (False, True):
            if (rows := (points[:, 2] >= 0.5) == is_long).any():
                ends = start[rows, :3], end[rows, :3], flight[rows], figure.mu
                arcs = lambert(*ends, direction="long" if is_long else "short")
                start[rows, 3:], end[rows, 3:] = arcs.v1, arcs.v2
        with np.errstate(invalid="ignore"):  # a radial arc has no anomaly
            lowest = _lowest_on_conics(start, end, figure.mu)
        rows = (lowest > self.rules.floor * (1 - _HOPELESS)) & bool(figure.oblateness)
        some_starts, some_ends = start[rows], end[rows]
        gravity = Gravity(figure.mu, figure.oblateness)
        lowest[rows] = correct_arcs(some_starts, some_ends, flight[rows], gravity)
        start[rows], end[rows] = some_starts, some_ends
        return dates, (origin, start, end, goal), lowest


def _lowest_on_conics(start: Array, end: Array, mu: float) -> Array:
    """The periapsis of each arc that passes it, and otherwise infinity."""
    p = np.sum(np.cross(start[:, :3], start[:, 3:]) ** 2, axis=1) / mu
    e_cos = [p / np.linalg.norm(state[:, :3], axis=1) - 1 for state in (start, end)]
    e_sin = [
        np.sum(state[:, :3] * state[:, 3:], axis=1) * (cos + 1) / np.sqrt(mu * p)
        for state, cos in zip((start, end), e_cos, strict=True)
    ]
    first, last = np.arctan2(e_sin, e_cos) % math.tau
    return np.where(last >= first, np.inf, p / (1 + np.hypot(e_cos[0], e_sin[0])))
