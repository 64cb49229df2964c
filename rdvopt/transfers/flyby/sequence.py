"""A flyby sequence through given bodies, as a function on the unit cube."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rdvopt.astro.arcs.rules import ANY_SPEED, EndPrice, EndPrices
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import orbital_period
from rdvopt.mission.body import Orbit
from rdvopt.mission.flybys import Stop
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.flyby.kernels.descent import SMOOTHING, STOP_STATE, descend_point
from rdvopt.transfers.flyby.kernels.leg import STOP
from rdvopt.transfers.flyby.kernels.sequence import (
    PATH,
    PATHS_KEPT,
    ROW,
    PackedSequence,
    sequence_costs,
)

#: Where C3 is minimised, a burn on the way counts as this much more excess speed: none pays.
_BALLISTIC_WEIGHT = 20.0
#: A leg lasts at least this fraction of the shorter period of its two bodies, or of the horizon.
_SHORTEST = 1e-3
#: A deep-space burn keeps this fraction of its leg away from either end.
BURN_MARGIN = 1e-3


class Segment(NamedTuple):
    """What lies between two stops: a leg, or a stay with the body."""

    shortest: float = 0.0
    longest: float = math.inf
    is_stay: bool = False
    #: Whether it has a deep-space manoeuvre (DSM), and between which fractions of it.
    has_dsm: bool = False
    burn_window: tuple[float, float] = (BURN_MARGIN, 1.0 - BURN_MARGIN)
    #: The most whole revolutions of its Lambert arc.
    max_turns: float = math.inf


def is_same_body(one: Orbit, other: Orbit) -> bool:
    """A Lambert arc from a body back to it would be the body's own, so such a leg has a DSM."""
    return one == other or bool(one.planet and one.planet == other.planet)


def feasible_dates(
    stops: Sequence[Stop], segments: Sequence[Segment], mu: float
) -> tuple[Array, Array]:
    """Each stop's window, narrowed to leave room for every segment; and each one's least time."""
    windows = np.array([stop.window for stop in stops], dtype=float)
    periods = pairwise(orbital_period(*stop.end.reference_state, mu) for stop in stops)
    shortest = [
        segment.shortest or _SHORTEST * min(*pair, segment.longest, windows[-1, 1])
        for segment, pair in zip(segments, periods, strict=True)
    ]
    for k, segment in enumerate(segments):
        windows[k + 1, 0] = max(windows[k + 1, 0], windows[k, 0] + shortest[k])
        windows[k + 1, 1] = min(windows[k + 1, 1], windows[k, 1] + segment.longest)
        if windows[k + 1, 0] > windows[k + 1, 1] * (1 + 1e-14) or shortest[k] > segment.longest:
            origin = stops[k].end.body.label("the chaser")
            goal = stops[k + 1].end.body.label("the target")
            number = sum(not each.is_stay for each in segments[: k + 1])
            what = f"leg {number}, from {origin} to {goal}"
            is_timed = any(each.shortest or each.longest < math.inf for each in segments[: k + 1])
            raise InputError(
                f"no dates fit {f'the stay at {goal}' if segment.is_stay else what}; look at "
                f"{'the times of legs and stays, ' if is_timed else ''}the windows and the horizon"
            )
    for k, segment in reversed(list(enumerate(segments))):
        windows[k, 0] = max(windows[k, 0], windows[k + 1, 0] - segment.longest)
        windows[k, 1] = min(windows[k, 1], windows[k + 1, 1] - shortest[k])
    windows[:, 1] = windows.max(axis=1)  # a fixed date may be out of order by rounding
    return windows, np.array(shortest)


#: Under this weight on broken limits, any path that keeps them comes first.
_STRICT = 1e30
#: The search that tells one minimum from another, and the one that finishes a minimum.
ROUGH = np.array([(3e-3, 2.0, 25), (3e-4, 5.0, 35)], SMOOTHING)
FINE = np.array(
    [
        (1e-4, 10.0, 150),
        (1e-5, 30.0, 100),
        (1e-6, 100.0, 40),
        (1e-8, 3e3, 25),
        (1e-10, 1e5, 15),
    ],
    SMOOTHING,
)


class FlownSegment(NamedTuple):
    start: float
    end: float
    #: When the Lambert arc starts: at the deep-space burn, if there is one.
    arc_start: float
    #: The excess velocity with which a leg that has a DSM starts.
    excess_out: Array
    #: The velocity about the centre at the start of the Lambert arc.
    on_arc: Array
    excess_in: Array


@dataclass(frozen=True, eq=False)
class FlybySequence:
    """Plain numbers, so that it travels to other machines. Points are those of `sequence_costs`."""

    kernel: PackedSequence
    #: 1 for each variable, and 0 for each number of a point that is none.
    upper: Array

    @classmethod
    def through(
        cls,
        problem: TransferProblem,
        stops: Sequence[Stop],
        segments: Sequence[Segment],
        span: tuple[float, float] | None = None,
    ) -> "FlybySequence":
        """The stops run from the problem's launch to its arrival.

        Sequences that are given one `span` share the fits of their bodies' ephemerides.
        """
        (windows, shortest), rules = feasible_dates(stops, segments, problem.mu), problem.rules
        launch, arrival = problem.prices or EndPrices()
        if not problem.destination.is_matched:
            arrival = EndPrice(free_speed=ANY_SPEED)
        prices = [launch, *(stop.end.price() for stop in stops[1:-1]), arrival]
        table, upper = np.zeros(len(stops), STOP), np.zeros((len(stops), ROW))
        table["earliest"], table["latest"] = windows.T
        table["midcourse_weight"] = _BALLISTIC_WEIGHT if problem.aim == "c3" else 1.0
        tracks: list[Array] = []
        for k, (row, stop, price) in enumerate(zip(table, stops, prices, strict=True)):
            body = stop.end.body
            visits = [j for j, other in enumerate(stops) if other.end.body == body]
            row["track"] = table["track"][visits[0]] if visits[0] < k else sum(map(len, tracks))
            if visits[0] == k:
                first, last = span or (float(windows[visits].min()), float(windows[visits].max()))
                tracks.append(stop.end.propagator.track(body, max(last, first + 1.0), first))
            row["speed"], row["radian_time"] = _scales(stop, problem.mu)
            for name, value in (stop._asdict() | price._asdict()).items():
                if name in (STOP.names or ()):
                    row[name] = value
            free = math.sqrt(max(price.free_speed**2 - price.escape_squared, 0.0))
            row["fastest_launch"] = 0.4 * row["speed"] + (free if free < 2 * row["speed"] else 0.0)
        upper[:, 0] = windows[:, 1] > windows[:, 0]
        for k, (row, segment) in enumerate(zip(table, segments, strict=False)):
            row["shortest"], row["longest"] = shortest[k], segment.longest
            row["is_stay"], row["has_dsm"] = segment.is_stay, segment.has_dsm
            row["first_burn"], row["last_burn"] = segment.burn_window
            row["max_turns"] = min(segment.max_turns, rules.max_revolutions)
            upper[k + 1, 0] *= segment.longest > shortest[k]
            upper[k, 1:] = segment.has_dsm
            upper[k, -1] *= stops[k].burns_at_periapsis or not stops[k].mu
        return cls(PackedSequence(table, np.concatenate(tracks), rules, launch), upper.ravel())

    @property
    def stops(self) -> Array:
        return self.kernel.stops

    @property
    def windows(self) -> Array:
        return np.column_stack([self.stops["earliest"], self.stops["latest"]])

    @property
    def speed(self) -> float:
        """The chaser's orbital speed, as the scale of costs."""
        return float(self.stops["speed"][0])

    def fitness(self, points: Array) -> Array:
        """Rows of the cost and the broken limits."""
        return self._costs(points)[0]

    def flown(self, point: Array) -> list[FlownSegment]:
        """The segments of the cheapest path at a point, or none if there is no path."""
        costs, _, paths = self._costs(point[None])
        if not np.isfinite(costs).all():
            return []
        path = paths[:, 0]
        return [
            FlownSegment(
                start, end["t"], end["arc_start"], end["leaving"], end["on_arc"], end["incoming"]
            )
            for start, end in zip(path["t"].tolist(), path[1:], strict=False)
        ]

    def dates(self, points: Array) -> Array:
        """Rows of each stop's date."""
        dates = np.zeros((len(points), len(self.stops)))
        for k in range(len(self.stops)):
            earliest, latest = self._date_range(k, dates[:, k - 1])
            dates[:, k] = earliest + points[:, ROW * k] * (latest - earliest)
        return dates

    def redated(self, points: Array, dates: Array) -> Array:
        """The points with other dates, each as near as the one before allows."""
        points, before = points.copy(), dates[:, 0]
        for k in range(len(self.stops)):
            earliest, latest = self._date_range(k, before)
            before = np.clip(dates[:, k], earliest, latest)
            points[:, ROW * k] = (before - earliest) / np.maximum(latest - earliest, 1e-300)
        return np.minimum(points, self.upper)

    def descend(
        self, starts: Array, levels: Array, bounds: Array | None = None
    ) -> tuple[Array, int]:
        """The minima that starts lead to, and the evaluations used. `bounds` is (2, n, size)."""
        bounds = np.array([[0 * self.upper], [self.upper]]) if bounds is None else bounds
        lower, upper = np.broadcast_to(bounds, (2, *starts.shape))
        points, count = np.clip(starts, lower, upper, order="C"), len(self.stops)
        costs, families, _ = self._costs(points, levels[0]["penalty"] * self.speed)
        kept, flown = np.zeros(count, STOP_STATE), 0
        for k in np.flatnonzero(np.isfinite(costs).all(axis=1)):
            box = lower[k].copy(), upper[k].copy()
            flown += descend_point(self.kernel, points[k], *box, families[k], levels, kept)
        return points, flown // (count - 1)

    def _date_range(self, k: int, before: Array) -> tuple[Array, Array]:
        stop, last = self.stops[k], self.stops[k - 1]
        if k == 0:
            return stop["earliest"], stop["latest"]
        earliest = np.maximum(stop["earliest"], before + last["shortest"])
        return earliest, np.maximum(np.minimum(stop["latest"], before + last["longest"]), earliest)

    def _costs(self, points: Array, weight: float = _STRICT) -> tuple[Array, Array, Array]:
        points = np.array(points, dtype=float, order="C")
        out, paths = np.empty((len(points), 2)), np.zeros((len(self.stops), PATHS_KEPT), PATH)
        families = np.empty((len(points), len(self.stops)), np.int64)
        sequence_costs(self.kernel, points, weight, paths, out, families)
        return out, families, paths


def _scales(stop: Stop, mu: float) -> tuple[float, float]:
    """A body's mean speed and the time in which it moves a radian, or their like if it escapes."""
    radian_time = orbital_period(*stop.end.reference_state, mu) / math.tau
    if math.isfinite(radian_time):
        return (mu / radian_time) ** (1 / 3), radian_time
    r, v = (math.hypot(*part) for part in stop.state(stop.window.earliest))
    return v, r / v
