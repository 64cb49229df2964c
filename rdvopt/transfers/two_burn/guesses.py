"""Starts from which a gradient search finds every minimum of a leg."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rdvopt.astro.orbits.tracks import timed_states
from rdvopt.core.errors import warn
from rdvopt.core.trajectory import Array
from rdvopt.mission.check import momentum
from rdvopt.transfers.two_burn.kernels.costs import MERIT, VIOLATION
from rdvopt.transfers.two_burn.kernels.grid import band_cells, grid_times, low_cells
from rdvopt.transfers.two_burn.nodes import NEAR, beside_nodes, crossings, on_edges, radian_times
from rdvopt.transfers.two_burn.transfer import MILD, STRICT, TwoBurnTransfer

#: The first bounds the memory, and the second the time between looks at the clock.
_CELLS_IN_A_STRIP, WORK_IN_A_STRIP = 200_000, 600_000
#: A flight of this many revolutions has so many arcs that its cell is twice the work.
_TURNS_THAT_DOUBLE = 20
#: The work of one leg's grid, in cells: some tens of seconds. And the most revolutions in a flight.
_MOST_WORK, _MOST_TURNS = 1.5e7, 1000
_MOST_LINES = 2_000_000
#: Lines across the whole window, and across the flight times, however slowly the bodies move.
_FEWEST_LINES, _FEWEST_FLIGHT_TIMES = 48, 10
#: A cell this much dearer than the best one may still lead to a better minimum.
_NEARLY_AS_GOOD = 1.5
_TESTED_FOR_LIMITS = 500
_EDGE_FINENESS, _EDGE_POINTS = 40, 20_000
#: How many of a strip's best starts get a finer grid, how many cells each way, and how much finer.
_LOOKED_AT_CLOSELY, _CLOSE_CELLS, _CLOSE_FINENESS = 8, 2, 4


def work_of_a_cell(longest: Any, period: Any) -> Array:
    """The mean over flights up to the longest, against a cell with one arc."""
    return 1.0 + 0.5 * longest / (period * _TURNS_THAT_DOUBLE)


class LegGrid:
    """Departures by arrivals, `density` lines to a revolution, in strips that fit in memory."""

    def __init__(
        self, leg: TwoBurnTransfer, density: float = 24, most_work: float = _MOST_WORK
    ) -> None:
        self.leg, self.radians = leg, math.tau / density
        self._period = math.tau * math.sqrt(leg.radian_times.prod())
        last_departure = max(leg.upper[0], leg.earliest)
        last_arrival = min(leg.horizon, last_departure + leg.longest)
        first_arrival = min(max(leg.earliest, leg.earliest_arrival), last_arrival)
        self.starts = self._axis(0, leg.earliest, last_departure)
        self.ends = self._axis(1, first_arrival, last_arrival)
        #: Each departure's longest flight.
        self.longest = np.full(len(self.starts), leg.longest)
        self.is_narrowed = self._narrow(most_work)
        self.first, self.last = self._band(self.starts[:, 6], self.ends[:, 6])
        load = np.maximum(
            self.last - self.first, self._work() * _CELLS_IN_A_STRIP / WORK_IN_A_STRIP
        )
        strip_of_row = np.cumsum(load) // _CELLS_IN_A_STRIP
        cuts = np.flatnonzero(np.diff(strip_of_row)) + 1
        self.strips = list(pairwise([0, *cuts.tolist(), len(self.starts)]))
        self._ceiling = math.inf

    def _work(self) -> Array:
        """Of each row, in cells."""
        first, last = self._band(self.starts[:, 6], self.ends[:, 6])
        flights = np.minimum(self.longest, self.leg.horizon - self.starts[:, 6])
        return (last - first) * work_of_a_cell(flights, self._period)

    def _narrow(self, most_work: float) -> bool:
        """Shorten the flights that leave late, until the work fits.

        Phasing needs a long wait or a long flight, and gains little from both together.
        """
        leg, periods = self.leg, math.tau * self.leg.radian_times
        shortest, longest = 1.5 * periods.max(), _MOST_TURNS * self._period
        if leg.longest <= shortest or (leg.longest <= longest and self._work().sum() <= most_work):
            return False
        waits = 1.0 + (self.starts[:, 6] - leg.earliest) / periods[0]
        product = leg.longest * waits[-1]
        while product > shortest:
            self.longest = np.clip(product / waits, shortest, min(longest, leg.longest))
            if (work := self._work().sum()) <= most_work:
                break
            product *= min(0.7, most_work / work)
        return True

    def _axis(self, body: int, start: float, end: float) -> Array:
        leg = self.leg
        track = (leg.origin, leg.destination)[body]
        longest = min(
            1.5 * self.radians * leg.radian_times[body],
            leg.longest / _FEWEST_FLIGHT_TIMES,
            (leg.horizon - leg.earliest) / _FEWEST_LINES,
        )
        shortest = (end - start) / _MOST_LINES
        return timed_states(track, grid_times(track, start, end, self.radians, shortest, longest))

    def _band(self, departures: Array, arrivals: Array, slack: Any = 0.0) -> tuple[Array, Array]:
        first = np.searchsorted(arrivals, departures + self.leg.shortest)
        longest = np.interp(departures, self.starts[:, 6], self.longest) + slack
        last = np.searchsorted(arrivals, departures + longest * (1 + 1e-12), "right")
        return first, np.maximum(first, last)

    def low_points(
        self,
        strip: tuple[int, int],
        ceiling: float = math.inf,
        by_family: bool = True,
        penalty: float = MILD,
    ) -> tuple[Array, Array]:
        """A strip's cells with no cheaper neighbour, and their merits."""
        leg, margin = self.leg, min(strip[0], 1)
        rows = slice(strip[0] - margin, strip[1] + 1)
        starts, first, last = self.starts[rows], self.first[rows], self.last[rows]
        row, column = band_cells(first, last)
        answers = leg.cheapest_between(starts, self.ends, row, column, penalty, ceiling)
        low = np.flatnonzero(low_cells(answers, first, last, by_family))
        low = low[(row[low] >= margin) & (row[low] < margin + strip[1] - strip[0])]
        departures = starts[row[low], 6]
        points = np.column_stack([departures, self.ends[column[low], 6] - departures])
        return points, answers[low, MERIT]

    def node_points(self, strip: tuple[int, int], ceiling: float = math.inf) -> tuple[Array, Array]:
        """Starts at each passage from node to node, and their merits: a grid steps over them."""
        leg = self.leg
        normals = [momentum(states[0, :3], states[0, 3:6]) for states in (self.starts, self.ends)]
        normals = [normal / np.linalg.norm(normal) for normal in normals]
        if math.hypot(*momentum(normals[0], normals[1])) < 1e-9:
            return np.empty((0, 2)), np.empty(0)
        starts = crossings(leg.origin, self.starts[strip[0] : strip[1] + 1], normals[1])
        reachable = slice(max(self.first[strip[0]] - 1, 0), self.last[slice(*strip)].max() + 1)
        ends = crossings(leg.destination, self.ends[reachable], normals[0])
        slack = NEAR * (radian_times(starts) + radian_times(ends).max(initial=0.0))
        row, column = band_cells(*self._band(starts[:, 6], ends[:, 6], slack))
        a, b = starts[row], ends[column]
        # From a node back to the same one is affordable only where the orbits nearly meet.
        opposite = np.sum(a[:, :3] * b[:, :3], axis=1) < 0
        near = np.linalg.norm(a[:, :3] - b[:, :3], axis=1) < 0.1 * np.linalg.norm(a[:, :3], axis=1)
        beside = beside_nodes(leg, a[opposite | near], b[opposite | near], 0.2 * self.radians)
        found = beside, on_edges(leg, a[opposite], b[opposite])
        points, merits = map(np.concatenate, zip(*found, strict=True))
        return points[merits < ceiling], merits[merits < ceiling]

    def edge_points(self, strip: tuple[int, int]) -> tuple[Array, Array]:
        """Low points of a fine scan at the first and the last departure, and their merits.

        A wall's valleys meet these edges far from any node, and there the grid steps over them.
        """
        leg, points, merits = self.leg, [np.empty((0, 2))], [np.empty(0)]
        for row in sorted({0, len(self.starts) - 1} & set(range(*strip))):
            departure, lines = self.starts[row, 6], self.last[row] - self.first[row]
            longest = min(self.longest[row], leg.horizon - departure)
            most = _CELLS_IN_A_STRIP / work_of_a_cell(longest, self._period)
            count = int(min(_EDGE_FINENESS * lines, _EDGE_POINTS, most))
            flights = np.linspace(
                max(leg.shortest, leg.earliest_arrival - departure), longest, count
            )
            scan = np.column_stack([np.full(len(flights), departure), flights])
            merit = np.concatenate([[math.inf], leg.cheapest(scan, MILD)[:, MERIT], [math.inf]])
            low = (merit[1:-1] < merit[:-2]) & (merit[1:-1] <= merit[2:])
            points.append(scan[low])
            merits.append(merit[1:-1][low])
        return np.concatenate(points), np.concatenate(merits)

    def close_points(self, centres: Array) -> tuple[Array, Array]:
        """Low points of a finer grid about each centre, and their merits.

        A flat valley can hold two minima within a cell or two of each other.
        """
        leg, size = self.leg, 2 * _CLOSE_CELLS * _CLOSE_FINENESS + 1
        steps = np.linspace(-_CLOSE_CELLS, _CLOSE_CELLS, size)

        def about(times: Array, axis: Array) -> Array:
            lines = np.arange(len(axis))
            return np.interp(np.interp(times, axis, lines)[:, None] + steps, lines, axis)

        leave = about(centres[:, 0], self.starts[:, 6])
        arrive = about(centres.sum(axis=1), self.ends[:, 6])
        flights = arrive[:, None, :] - leave[:, :, None]
        points = np.stack(np.broadcast_arrays(leave[:, :, None], flights), axis=-1)
        points = np.clip(points, leg.lower, leg.upper)
        merits = leg.cheapest(points.reshape(-1, 2), MILD)[:, MERIT].reshape(flights.shape)
        least = sliding_window_view(merits, (3, 3), axis=(1, 2)).min(axis=(3, 4))
        points, merits = points[:, 1:-1, 1:-1], merits[:, 1:-1, 1:-1]
        low = (merits == least) & np.isfinite(merits)
        return points[low], merits[low]

    def guesses(self, strip: tuple[int, int]) -> Array:
        """A strip's starts, the most promising first."""
        cells, nodes = self.low_points(strip, self._ceiling), self.node_points(strip, self._ceiling)
        found = cells, nodes, self.edge_points(strip)
        points, merits = map(np.concatenate, zip(*found, strict=True))
        # Cheap arcs that break a limit hide the dearer ones that keep it.
        best = np.argsort(merits)[:_TESTED_FOR_LIMITS]
        broken = self.leg.cheapest(points[best], MILD)[:, VIOLATION] > 0
        least = merits[best[~broken]].min(initial=math.inf)
        ceiling = min(_NEARLY_AS_GOOD * least, self._ceiling)
        if self.is_narrowed:  # dearer arcs are not even looked for
            self._ceiling = ceiling
        if np.any(merits[best[broken]] < ceiling):
            kept, costs = self.low_points(strip, ceiling, penalty=STRICT)
            points, merits = np.concatenate([points, kept]), np.concatenate([merits, costs])
        close, costs = self.close_points(points[np.argsort(merits)[:_LOOKED_AT_CLOSELY]])
        points, merits = np.concatenate([points, close]), np.concatenate([merits, costs])
        return points[np.argsort(merits, kind="stable")]


def leg_guesses(leg: TwoBurnTransfer) -> Iterator[Array]:
    grid = LegGrid(leg)
    if grid.is_narrowed:
        warn(
            "the horizon holds too many revolutions to search every pair of times, so late "
            "departures are tried with shorter flights; set limits.max_leg_time or max_wait to "
            "choose for yourself"
        )
        # Short flights give an answer soon, and a ceiling for the long ones.
        return map(grid.guesses, grid.strips[-1:] + grid.strips[:-1])
    return map(grid.guesses, grid.strips)
