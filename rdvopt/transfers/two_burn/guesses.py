"""Starts from which a gradient search finds every minimum of a leg.

With the ends in line the cost has a wall, with a gap only where both are on the line of nodes.
An arc there may take any plane, and each plane has a narrow valley that runs through the gap.
Here `a` and `b` are rows (r, v, t) of the two bodies at such passages.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rdvopt.astro.arcs.arc import COLLINEAR
from rdvopt.astro.orbits.tracks import timed_states, track_states
from rdvopt.core.errors import warn
from rdvopt.core.trajectory import Array
from rdvopt.mission.check import momentum
from rdvopt.transfers.two_burn.kernels.costs import MERIT, VIOLATION
from rdvopt.transfers.two_burn.kernels.grid import band_cells, grid_times, low_cells
from rdvopt.transfers.two_burn.transfer import MILD, STRICT, TwoBurnTransfer

#: In radians: a node this far outside a window still has valleys that reach into it.
NEAR = 0.3
_NEWTON_STEPS = 8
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
_LINES_IN_A_SPAN = 5
#: How many of a strip's best starts get a finer grid, how many cells each way, and how much finer.
_LOOKED_AT_CLOSELY, _CLOSE_CELLS, _CLOSE_FINENESS = 8, 2, 4


def crossings(track: Array, states: Array, normal: Array) -> Array:
    """Rows (r, v, t) where a body passes through a plane: among these rows, or just beyond them."""
    times, height, rate = states[:, 6], states[:, :3] @ normal, states[:, 3:6] @ normal
    before = np.flatnonzero((height[:-1] <= 0) != (height[1:] <= 0))
    low, high = times[before], times[before + 1]
    found = low + (high - low) * height[before] / (height[before] - height[before + 1])
    if len(states):
        reach = NEAR * radian_times(states[[0, -1]])
        lags = -height[[0, -1]] / np.where(rate[[0, -1]], rate[[0, -1]], 1e-300)
        is_near = (np.abs(lags) < reach) & (lags * [-1, 1] >= 0)
        found = np.append(found, (times[[0, -1]] + lags)[is_near])
        low = np.append(low, (times[[0, -1]] - 2 * reach)[is_near])
        high = np.append(high, (times[[0, -1]] + 2 * reach)[is_near])
    for _ in range(3):
        near = timed_states(track, found)
        found = np.clip(found - (near[:, :3] @ normal) / (near[:, 3:6] @ normal), low, high)
    return timed_states(track, np.unique(found))


def radian_times(states: Array) -> Array:
    """The time in which each row's direction from the centre would turn by a radian."""
    r, v = states[:, :3], states[:, 3:6]
    square = np.vecdot(r, r)
    return square / np.sqrt(square * np.vecdot(v, v) - np.vecdot(r, v) ** 2)  # Lagrange's identity


def beside_nodes(leg: TwoBurnTransfer, a: Array, b: Array, offset: float) -> tuple[Array, Array]:
    """The best start on either side of each passage, `offset` radians away, and their merits."""
    # Leaving late and arriving early, or the reverse, shares the plane change between burns.
    share = np.array([0.1, 0.5, 0.9]) * np.array([[1.0], [-1.0]])
    leave = a[:, 6, None, None] + offset * share * radian_times(a)[:, None, None]
    arrive = (
        b[:, 6, None, None] - offset * (np.sign(share) - share) * radian_times(b)[:, None, None]
    )
    points = np.stack([leave, np.minimum(arrive, leg.horizon) - leave], axis=-1)
    points = np.clip(points, leg.lower, leg.upper).reshape(-1, 3, 2)
    merits = leg.cheapest(points.reshape(-1, 2), MILD)[:, MERIT].reshape(-1, 3)
    best = np.arange(len(points)), merits.argmin(axis=1)
    return points[best], merits[best]


def on_edges(leg: TwoBurnTransfer, a: Array, b: Array) -> tuple[Array, Array]:
    """Where the valley of each half turn's best plane meets a limit on the dates; their merits.

    If a limit is on the node, as for a chaser that must leave there, that is the half turn itself.
    """
    # Each limit is on a weighted sum of the departure and the flight time.
    weights = np.array([[1.0, 0.0], [1.0, 0.0], [1.0, 1.0], [1.0, 1.0], [0.0, 1.0]])
    limits = [leg.earliest, leg.latest, leg.earliest_arrival, leg.horizon, leg.longest]
    nodes = np.column_stack([a[:, 6], b[:, 6] - a[:, 6]])
    units = np.column_stack([radian_times(a), radian_times(b)])
    away = limits - nodes @ weights.T
    reach = NEAR * units @ np.array([[1, 1, 0, 0, 1], [0, 0, 1, 1, 1]])
    if not len(rows := np.flatnonzero((np.abs(away) < reach).any(axis=1))):
        return np.empty((0, 2)), np.empty(0)
    a, b, nodes, units, away = (part[rows] for part in (a, b, nodes, units, away))
    excess = leg.excesses(nodes, leg.cheapest(nodes, MILD))[0]
    normal = np.cross(a[:, :3], a[:, 3:6] + excess)
    # Opposite ends stay in one plane with the centre if they rise from it by opposite angles.
    rises = [np.sum(normal * x[:, 3:6], axis=1) / np.linalg.norm(x[:, :3], axis=1) for x in (a, b)]
    along = np.column_stack([rises[1], -rises[0] - rises[1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        is_on = np.abs(away) < 1e-9 * units.min(axis=1, keepdims=True)
        moves = np.where(is_on, 0.0, away / (along @ weights.T))[:, :, None] * along[:, None]
        points = (nodes[:, None] + moves)[
            (np.abs(moves.cumsum(axis=2)) < units[:, None]).all(axis=2)
        ]
    points = np.clip(points, leg.lower, leg.upper)
    arrivals = np.clip(points.sum(axis=1), leg.earliest_arrival, leg.horizon)
    points[:, 1] = arrivals - points[:, 0]
    return points, leg.cheapest(points, MILD)[:, MERIT]


def half_turns_pay(leg: TwoBurnTransfer) -> bool:
    """Whether the orbits share a plane, in which an arc would have to reverse the motion.

    An arc of exactly half a turn can then be flown in any plane. No arc beside it leaves the
    orbits' own, so a search over times never finds it.
    """
    first, second = leg.normals
    coplanar = np.linalg.norm(np.cross(first, second)) < COLLINEAR
    return bool(coplanar and (first @ second < 0 or leg.rules.direction < 0))


def half_turns_near(leg: TwoBurnTransfer, points: Array) -> Array:
    """Rows (departure, flight time) with each arrival moved to the line of its departure."""
    departures, arrivals = points[:, 0], points.sum(axis=1)
    ahead = np.cross(leg.normals[0], track_states(leg.origin, departures)[:, :3])
    for _ in range(_NEWTON_STEPS):
        r, v = np.hsplit(track_states(leg.destination, arrivals), 2)
        arrivals = arrivals - np.sum(ahead * r, axis=1) / np.sum(ahead * v, axis=1)
    is_timely = (departures < arrivals) & (
        arrivals <= np.minimum(departures + leg.longest, leg.horizon)
    )
    return np.column_stack([departures, arrivals - departures])[is_timely]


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
        if math.hypot(*momentum(*normals)) < 1e-9:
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


def between_blackouts(leg: TwoBurnTransfer) -> Array:
    """The best starts at the edges and middles of the clear spans, which may hold no low cell."""
    lines = (np.linspace(own[:, 0], own[:, 1], _LINES_IN_A_SPAN) for own in leg.clear[::2])
    leave, arrive = map(np.unique, lines)
    first, last = np.searchsorted(arrive, [leave + leg.shortest, leave + leg.longest], "right")
    row, column = (part[:: len(part) // _CELLS_IN_A_STRIP + 1] for part in band_cells(first, last))
    points = np.column_stack([leave[row], arrive[column] - leave[row]])
    return points[np.argsort(leg.cheapest(points, MILD)[:, MERIT], kind="stable")[:_EDGE_POINTS]]


def leg_guesses(leg: TwoBurnTransfer) -> Iterator[Array]:
    if leg.clear and len(starts := between_blackouts(leg)):
        yield starts
    grid = LegGrid(leg)
    if grid.is_narrowed:
        warn(
            "the horizon holds too many revolutions to search every pair of times, so late "
            "departures are tried with shorter flights; set limits.max_leg_time or max_wait to "
            "choose for yourself"
        )
        # Short flights give an answer soon, and a ceiling for the long ones.
        grid.strips.insert(0, grid.strips.pop())
    yield from map(grid.guesses, grid.strips)
