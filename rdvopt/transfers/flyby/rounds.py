"""Rounds of starts on one route, in the light of the minima known, and when to stop."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.flyby.growth import CostToGo, Growth, Stem, grow
from rdvopt.transfers.flyby.kernels.growth import Tactics
from rdvopt.transfers.flyby.kernels.route import ROW
from rdvopt.transfers.flyby.minima import Minima
from rdvopt.transfers.flyby.route import FlybyRoute

#: Those on each leg in one growth.
SAMPLES = 8000
#: In orbital speeds: the least gain that counts as progress.
_PROGRESS = 3e-4
#: The rounds with no progress, times the legs, at least and at most: about as long on any route.
_FEWEST_IDLE_LEGS, _MOST_IDLE_LEGS = 40, 1000
#: The least with a deep-space burn, whose best basin may be met only once in ten rounds.
_FEWEST_IDLE_STEERED = 120
#: A late gain lengthens the wait to the rounds that it took, but by no more than this factor.
_LONGEST_WAIT = 2
#: The cost to go is learnt afresh after so many rounds, since a wrong lesson would last.
_MEMORY = 32
_HOPS, _STEMS, _SPLICES, _SPLICES_TRIED = 2, 3, 3, 40


class Rounds:
    def __init__(self, route: FlybyRoute) -> None:
        self.route, self.minima, self._to_go = route, Minima(route), CostToGo(route)
        #: Those begun.
        self.count = 0
        self._last_gain, self._best = 0, math.inf
        stops = route.stops
        spans = (stops["latest"] - stops["earliest"]) / stops["radian_time"]
        # About the logarithm of the count of minima.
        size = np.log1p(spans / 1.5).sum() + 1.5 * stops["is_steered"].sum()
        work = len(stops) - 1 + 1.5 * stops["is_steered"].sum()
        fewest = _FEWEST_IDLE_STEERED if stops["is_steered"].any() else _FEWEST_IDLE_LEGS
        idle = np.clip((size / 4.7) ** 4.9, fewest / work, _MOST_IDLE_LEGS / work)
        self._least_wait = 3 + int(idle)
        # From one growth: more where they are cheap to follow.
        self._starts = int(np.clip(1200 / (1 + route.upper.sum()) ** 1.8, 5, 12))

    def waited(self) -> float:
        """The rounds since the last gain, as a share of those after which to stop."""
        if self.minima.best < self._best - _PROGRESS * self.route.speed:
            self._last_gain, self._best = self.count, self.minima.best
        wait = min(max(self._last_gain, self._least_wait), _LONGEST_WAIT * self._least_wait)
        return (self.count - self._last_gain) / wait

    def growths(self, rng: np.random.Generator) -> list[Callable[[], Growth]]:
        """Those of one round: anywhere, about a minimum, and onward from a stop of one."""
        self.count += 1
        if self.count % _MEMORY == 0:
            self._to_go = CostToGo(self.route)
        ahead, stops = self._to_go.ahead(), len(self.route.stops)

        def growth(samples: int, count: int, **where: Any) -> Callable[[], Growth]:
            tactics = Tactics(
                seed=int(rng.integers(2**31)),
                samples=samples,
                spread=0.02 * 6.0 ** rng.random(),
                resonant_share=0.6 * rng.random() ** 2,
                corrected_share=0.4 * (rng.random() < 0.5),
            )
            guide = self._to_go.guide(ahead, rng)
            return partial(grow, self.route, tactics, count, ahead=ahead, guide=guide, **where)

        # Most often the cheapest of a growth are known already, so the first has some to spare.
        growths = [growth(SAMPLES, 4 * self._starts, focus=self._anywhere(rng))]
        focus = self._about(rng) if self.minima.known else self._anywhere(rng)
        growths.append(growth(SAMPLES, self._starts, focus=focus))
        if self.minima.known and stops > 2:
            stem = Stem(self.minima.drawn(1, rng)[0].point, int(rng.integers(1, stops - 1)))
            growths.append(growth(SAMPLES // 2, _STEMS, stem=stem))
        return growths

    def starts(self, growths: Sequence[Growth], rng: np.random.Generator) -> Array:
        """Those of a round's growths, and some made from the known minima."""
        for growth in growths:
            self._to_go.learn(growth)
        starts = [growth.starts for growth in growths]
        starts[0] = self.minima.unknown(starts[0])[: self._starts]
        if self.minima.known:
            starts += [self._hops(rng), self._splices(rng)]
        return np.concatenate(starts)

    def _anywhere(self, rng: np.random.Generator) -> Array:
        """Any dates, or a part of one stop's window, so that no one way crowds out the others."""
        focus, stops = self.route.windows, self.route.stops
        k = rng.integers(len(stops)) if rng.random() < 0.5 else 0
        width = np.ptp(focus[k]) * 0.1 ** rng.random()
        width = max(width, min(np.ptp(focus[k]), stops["radian_time"][k]))
        earliest = rng.uniform(focus[k, 0] - 0.8 * width, focus[k, 1] - 0.2 * width)
        focus[k] = earliest, earliest + width
        return focus

    def _about(self, rng: np.random.Generator) -> Array:
        """The dates of a minimum, with those of some stops in a row set free."""
        dates, stops = self.minima.drawn(1, rng)[0].dates, self.route.stops
        width = stops["radian_time"] * rng.uniform(0.1, 0.8)
        first, last = sorted(rng.integers(-1, len(stops) + 2, 2).clip(0))
        width[first:last] *= rng.choice([3.0, 10.0, 1e9])
        return np.column_stack([dates - width, dates + width])

    def _hops(self, rng: np.random.Generator) -> Array:
        """Each has small changes all over, and some of its burns at other times."""
        rows, dates = self._drawn(_HOPS, rng)
        size = 0.02 ** rng.random((len(rows), 1))
        rows += 0.05 * size[..., None] * rng.normal(size=rows.shape)
        redrawn = rng.random(rows.shape[:2]) < 0.4
        rows[redrawn, 1] = rng.random(redrawn.sum())
        dates += 0.5 * size * self.route.stops["radian_time"] * rng.normal(size=dates.shape)
        return self.route.redated(np.clip(rows, 0.0, 1.0).reshape(len(rows), -1), dates)

    def _splices(self, rng: np.random.Generator) -> Array:
        """The best of many that go as one minimum up to a stop, and on from there as another."""
        route, count, each = self.route, len(self.route.stops), np.arange(_SPLICES_TRIED)
        (heads, early), (tails, late) = self._drawn(len(each), rng), self._drawn(len(each), rng)
        cut = rng.integers(1, max(count - 1, 2), len(each))
        gap, is_tail = early[each, cut] - late[each, cut], np.arange(count) >= cut[:, None]
        # A tail keeps its own dates, or else the times of its legs.
        is_moved = (abs(gap) > route.stops["radian_time"][cut]) | (rng.random(len(each)) < 0.3)
        dates = np.where(is_tail, late + (gap * is_moved)[:, None], early)
        points = np.where(is_tail[..., None], tails, heads).reshape(len(each), -1)
        points = np.unique(self.minima.unknown(route.redated(points, dates)), axis=0)
        return points[np.argsort(self.minima.merits(route.fitness(points)))[:_SPLICES]]

    def _drawn(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The points of some minima, with a row for each stop, and their dates."""
        drawn = self.minima.drawn(count, rng)
        points = np.array([each.point for each in drawn]).reshape(count, -1, ROW)
        return points, np.array([each.dates for each in drawn])
