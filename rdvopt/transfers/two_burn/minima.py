"""Bang and Ahn's phase A: the local minima of each ordered pair's leg.

A leg of too many revolutions for a grid is sampled by patches, each of one revolution of departures
by one of arrivals. The least cost changes slowly from patch to patch, and more so on long flights.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import PLANNED_LEG
from rdvopt.transfers.records import Candidates
from rdvopt.transfers.two_burn.guesses import WORK_IN_A_STRIP, LegGrid, work_of_a_cell
from rdvopt.transfers.two_burn.kernels.costs import MERIT
from rdvopt.transfers.two_burn.kernels.grid import non_dominated
from rdvopt.transfers.two_burn.transfer import MILD, TwoBurnTransfer

#: The grid lines of a patch each way, and the starts that it gives.
_LINES, _STARTS = 7, 2
#: A sample overshoots each end of its range by this share, as a tour's legs often lie at the ends.
_OVERSHOOT = 0.05
#: In radians. Minima lie beside the passage from node to node, and not on it.
_BESIDE_A_NODE = 0.05
#: About a conjunction: the revolutions in a flight, and the share of it that comes before.
_SHORT_FLIGHTS, _BEFORE = np.array([1.0, 2.0, 3.0, 5.0, 8.0]), np.array([0.1, 0.5, 0.9])
#: The least cosine of the angle between two bodies at a conjunction, and the most dates looked at.
_NEAR, _MOST_DATES = 0.9, 20_000
#: The steps of the additive recurrence that fills a square most evenly (Roberts 2018).
_RECURRENCE = 1.324717957244746 ** -np.arange(1.0, 3.0)
#: Grid lines to a revolution.
_DENSITY = 14
_NODE_QUANTILE = 0.8
#: A pair is only sampled if its grid passes the first of these cells, and its share of the
#: second, which is a few seconds' work.
_CELLS_OF_A_PAIR, _CELLS_OF_ALL = 60_000, 1.2e7
#: The patches of all pairs together, and the fewest and the most of one; and one's work in cells.
_PATCHES, _FEWEST_PATCHES, _MOST_PATCHES, _CELLS_OF_A_PATCH = 5000, 80, 500, 400
#: The fewest steps of the shared dates in a typical leg's time, and the most such times in a span.
_STEPS, _LONGEST_IN_SHARES = 3, 4
_CELLS_IN_A_TASK = 60_000
#: Under a time limit, the share that phase A may take.
_SHARE = 0.7
#: Gradient searches between two looks at the clock.
_STARTS_AT_ONCE = 2000


def sampled_starts(leg: TwoBurnTransfer, patches: int, spans: Array) -> Array:
    """Rows (departure, flight time): the best cells of so many patches, and of one for each span.

    A span is a row of two dates, and its patch holds the longest flights between them.
    """
    periods = math.tau * leg.radian_times
    lows = np.array([leg.earliest, leg.earliest_arrival])
    highs = np.maximum(np.array([leg.upper[0], leg.horizon]) - periods, lows)
    centres = np.vstack([_centres(leg, periods, patches), _conjunctions(leg, periods, patches)])
    corners = np.vstack([centres - periods / 2, spans - [0, periods[1]]])
    corners = np.clip(corners, lows, highs)
    # Each patch has its grid shifted, so that no valley falls between the lines of all.
    shifts = _even(len(corners), 0.3)[:, None]
    grid = (np.indices((_LINES, _LINES)).reshape(2, -1).T + shifts) * periods / _LINES
    nodes = (_node_passages(leg, periods) - corners[:, None]) % periods
    dates = corners[:, None] + np.hstack([grid, nodes])
    departures = np.clip(dates[..., 0], leg.earliest, leg.upper[0])
    arrivals = np.clip(dates[..., 1], leg.earliest_arrival, leg.horizon)
    points = np.stack([departures, np.clip(arrivals - departures, leg.shortest, leg.longest)], -1)
    merits = leg.cheapest(points.reshape(-1, 2), MILD)[:, MERIT].reshape(len(points), -1)
    best = np.arange(len(points))[:, None], np.argsort(merits, axis=1)[:, :_STARTS]
    return points[best][np.isfinite(merits[best])]


def _abutting_spans(pair: Any, patches: int) -> Array:
    """Of a `PAIR`, between dates that all pairs share, so that legs can follow without a wait.

    Their step is a fraction of a typical leg, and finer where more patches are afforded.
    """
    if not patches:
        return np.empty((0, 2))
    step = min(pair["share"], pair["longest"]) / (_STEPS * math.sqrt(patches / _FEWEST_PATCHES))
    longest = _LONGEST_IN_SHARES * pair["share"]
    dates = step * np.arange(pair["last_arrival"] // step + 2)
    departures = np.clip(dates + pair["stay"], pair["first_departure"], pair["last_departure"])
    departures = np.unique(np.append(departures, min(pair["last_ready"], departures[-1])))
    arrivals = np.unique(np.clip(dates, pair["first_arrival"], pair["last_arrival"]))
    flights = arrivals - departures[:, None]
    first, last = np.nonzero((flights > 0) & (flights <= min(pair["longest"], longest)))
    return np.column_stack([departures[first], arrivals[last]])


def _even(count: int, first: float = 0.5) -> Array:
    return (first + np.arange(count)[:, None] * _RECURRENCE) % 1.0


def _centres(leg: TwoBurnTransfer, periods: Array, count: int) -> Array:
    """Rows of a departure and an arrival, with flight times spread evenly in logarithm."""
    shares = np.clip(_even(count) * (1 + 2 * _OVERSHOOT) - _OVERSHOOT, 0.0, 1.0)
    least, most = np.array([leg.lower[1], min(leg.longest, leg.horizon - leg.earliest)])
    # Flights shorter than this differ too much to be told by their logarithm.
    even = max(2 * periods.max(), 0.02 * most)
    flights = (least + even) * ((most + even) / (least + even)) ** shares[:, 0] - even
    first = np.maximum(leg.earliest, leg.earliest_arrival - flights)
    last = np.minimum(leg.upper[0], leg.horizon - flights)
    departures = first + shares[:, 1] * (last - first)
    return np.column_stack([departures, departures + flights])


def _conjunctions(leg: TwoBurnTransfer, periods: Array, most: int) -> Array:
    """At most so many rows of a departure and an arrival, about the dates when the bodies pass.

    Only there is a short flight cheap, and a sample of all dates would seldom meet one.
    """
    first, last = max(leg.earliest, leg.earliest_arrival - leg.longest), leg.horizon
    last = min(last, leg.latest + leg.longest)
    times = np.linspace(first, last, min(int((last - first) / periods.min()) + 2, _MOST_DATES))
    one, other = (track_states(track, times)[:, :3] for track in (leg.origin, leg.destination))
    sizes = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    cosines = np.concatenate([[-2.0], np.sum(one * other, axis=1) / sizes, [-2.0]])
    near = cosines[1:-1]
    passes = times[(near > cosines[:-2]) & (near >= cosines[2:]) & (near > _NEAR)]
    flights = _SHORT_FLIGHTS[:, None] * periods.mean()
    departures = passes[:, None, None] - _BEFORE * flights
    dates = np.stack([departures, departures + flights], axis=-1)[:, flights[:, 0] < leg.longest]
    dates = dates.reshape(-1, 2)
    dates += np.maximum(leg.earliest - dates[:, :1], 0) - np.maximum(dates[:, 1:] - last, 0)
    return dates[np.sort(np.argsort(_even(len(dates))[:, 0])[:most])]


def _node_passages(leg: TwoBurnTransfer, periods: Array) -> Array:
    """Rows of a time at which each body is beside the line of nodes; none in one plane."""
    tracks, times = (leg.origin, leg.destination), leg.earliest + np.linspace(0, periods, 257).T
    times = np.minimum(times, leg.horizon)
    states = [track_states(track, own) for track, own in zip(tracks, times, strict=True)]
    crossings = []
    for own, rows, other in zip(times, states, states[::-1], strict=True):
        heights = rows[:, :3] @ np.cross(other[0, :3], other[0, 3:])
        k = np.flatnonzero(heights[:-1] * heights[1:] < 0)[:2]
        crossings.append(own[k] + np.diff(own)[k] * heights[k] / (heights[k] - heights[k + 1]))
    pairs = np.stack(np.meshgrid(*crossings), axis=-1).reshape(-1, 2)
    aside = _BESIDE_A_NODE * leg.radian_times * [1, -1]
    return np.vstack([pairs + aside, pairs - aside])


class _Piece(NamedTuple):
    """Every so many strips of a pair's grid. A long pair is cut up, so that tasks stay short."""

    pair: int
    leg: TwoBurnTransfer
    part: int
    parts: int
    #: If not 0, so many patches are searched in place of the grid, and those of these spans.
    patches: int = 0
    spans: Array = np.empty((0, 2))


class _Deadline:
    """Whether phase A must end. On another machine it never must: there a task is abandoned."""

    def __init__(self, run: Run) -> None:
        self._run, self._time = run, run.clock.elapsed + _SHARE * run.remaining

    def __call__(self) -> bool:
        return self._run.expired or self._run.clock.elapsed > self._time

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (bool,)


def grid_work(periods: Array, horizon: float, longest: Array | float) -> Array:
    """Of pairs with these two periods and flights up to the longest, in cells."""
    cells = horizon * (_DENSITY / periods).prod(axis=1) * longest * (1 - 0.5 * longest / horizon)
    return cells * work_of_a_cell(longest, np.sqrt(periods.prod(axis=1)))


def _minima(piece: _Piece, keep_dominated: bool, stop: Callable[[], bool]) -> Array | None:
    """Rows (departure, arrival, cost), or None if it was stopped."""
    leg, found = piece.leg, [np.empty((0, 3))]
    last_arrival = min(leg.horizon, leg.latest + leg.longest)
    if (
        leg.earliest >= last_arrival
        or leg.earliest > leg.latest
        or leg.earliest_arrival > last_arrival
    ):
        return found[0]
    if piece.patches:
        starts = sampled_starts(leg, piece.patches, piece.spans)
        windows = leg.latest - leg.earliest, last_arrival - leg.earliest_arrival
        if np.any(windows < leg.radian_times):  # a date may be held at a node, for a half turn
            grid = LegGrid(leg, _DENSITY, math.inf)
            starts = np.vstack([starts, *(grid.node_points(strip)[0] for strip in grid.strips)])
        return _thinned([_descended(leg, starts)], leg, keep_dominated)
    grid = LegGrid(leg, _DENSITY, math.inf)
    for strip in grid.strips[piece.part :: piece.parts]:
        low, merits = grid.low_points(strip, by_family=False)
        # Beside a node, a start that is dearer than most low cells seldom leads to a useful leg.
        ceiling = float(np.quantile(merits, _NODE_QUANTILE)) if len(merits) > 10 else math.inf
        starts = np.vstack([low, grid.node_points(strip, ceiling)[0]])
        for first in range(0, len(starts), _STARTS_AT_ONCE):
            if stop():
                return None
            found.append(_descended(leg, starts[first : first + _STARTS_AT_ONCE]))
    return _thinned(found, leg, keep_dominated)


def _descended(leg: TwoBurnTransfer, starts: Array) -> Array:
    points, costs, violations = leg.descend(starts, is_coarse=True)
    rows = np.column_stack([points[:, 0], points.sum(axis=1), costs])
    return rows[(violations == 0) & np.isfinite(costs)]


def _thinned(found: list[Array], leg: TwoBurnTransfer, keep_dominated: bool) -> Array:
    rows = np.concatenate(found)
    rows = rows[np.lexsort((rows[:, 2], rows[:, 0]))]
    return rows[non_dominated(rows, 1e-3 * min(*leg.radian_times, leg.longest), keep_dominated)]


def _search(
    keep_dominated: bool, stop: Callable[[], bool], pieces: list[_Piece]
) -> list[tuple[int, Array, int]]:
    """Each finished piece's pair, its minima, and the Lambert solves that they took."""
    found = []
    for piece in pieces:
        before = piece.leg.solves
        if stop() or (rows := _minima(piece, keep_dominated, stop)) is None:
            break
        found.append((piece.pair, rows, piece.leg.solves - before))
    return found


def sampled_minima(leg: TwoBurnTransfer, patches: int) -> Array:
    """Rows (departure, arrival, cost), from so many patches."""
    return _minima(_Piece(0, leg, 0, 1, patches), True, bool)  # type: ignore[return-value]


def find_minima(
    transfer: Callable[[Any], TwoBurnTransfer],
    pairs: Array,
    periods: Array,
    keep_dominated: bool,
    run: Run,
) -> Candidates:
    """`transfer` gives the leg of a `PAIR`, and `periods` are those of the bodies."""
    periods, horizon = (
        periods[[pairs["origin"], pairs["destination"]]].T,
        pairs["last_arrival"].max(),
    )
    work = np.maximum(grid_work(periods, horizon, pairs["longest"]), 1.0)
    is_sampled = work > max(_CELLS_OF_A_PAIR, _CELLS_OF_ALL / len(pairs))
    patches = is_sampled * int(np.clip(_PATCHES / len(pairs), _FEWEST_PATCHES, _MOST_PATCHES))
    work = np.where(is_sampled, _CELLS_OF_A_PATCH * patches, work)
    parts = np.ceil(work / WORK_IN_A_STRIP).astype(int)
    size = int(np.clip(_CELLS_IN_A_TASK / work.mean(), 1, 16))
    pieces = (
        _Piece(k, transfer(pair), part, parts[k], patches[k], _abutting_spans(pair, patches[k]))
        for k, pair in enumerate(pairs)
        for part in range(parts[k])
    )
    tasks: Iterator[list[_Piece]] = iter(lambda: list(islice(pieces, size)), [])
    found: dict[int, list[Array]] = defaultdict(list)
    deadline, done, solves = _Deadline(run), 0, 0
    for outcomes in run.map(partial(_search, keep_dominated, deadline), tasks):
        for pair, rows, used in outcomes:
            found[pair].append(rows)
            done, solves = done + 1, solves + used
        run.progress("phase A: the legs of each pair", done, parts.sum())
        if deadline():
            break
    searched = sum(len(rows) == parts[pair] for pair, rows in found.items())
    minima = [
        _thinned(rows, transfer(pairs[pair]), keep_dominated) if rows[1:] else rows[0]
        for pair, rows in found.items()
    ]
    ends = np.repeat(pairs[list(found)], [len(rows) for rows in minima])
    legs = np.zeros(len(ends), PLANNED_LEG)
    legs["origin"], legs["destination"] = ends["origin"], ends["destination"]
    legs["departure"], legs["arrival"], legs["cost"] = np.concatenate([np.empty((0, 3)), *minima]).T
    return Candidates(legs, searched, solves)
