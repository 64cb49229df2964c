"""Local minima of a leg of too many revolutions for a grid, from a sample of them.

A patch is one revolution of departures by one of arrivals. The least cost in a patch changes
slowly from one to the next, and the more slowly the longer the flight, so a sample serves.
"""

import math
from typing import Any

import numpy as np

from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.trajectory import Array
from rdvopt.transfers.two_burn.kernels.costs import MERIT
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
_STEPS = 1.324717957244746 ** -np.arange(1.0, 3.0)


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


def abutting_spans(pair: Any, step: float, longest: float) -> Array:
    """Of a `PAIR`, between dates that all pairs share, so that legs can follow without a wait."""
    dates = step * np.arange(pair["last_arrival"] // step + 2)
    departures = np.clip(dates + pair["stay"], pair["first_departure"], pair["last_departure"])
    departures = np.unique(np.append(departures, min(pair["last_ready"], departures[-1])))
    arrivals = np.unique(np.clip(dates, pair["first_arrival"], pair["last_arrival"]))
    flights = arrivals - departures[:, None]
    first, last = np.nonzero((flights > 0) & (flights <= min(pair["longest"], longest)))
    return np.column_stack([departures[first], arrivals[last]])


def _even(count: int, first: float = 0.5) -> Array:
    return (first + np.arange(count)[:, None] * _STEPS) % 1.0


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
