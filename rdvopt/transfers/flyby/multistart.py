"""Multistart on one flyby sequence: beam searches, the minima known, and when to stop."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.flyby.kernels.beam import (
    DATES,
    NODE,
    PUMPS,
    SPEED_STEP,
    SPEEDS,
    BinTables,
    SamplingOptions,
    fill_beam,
)
from rdvopt.transfers.flyby.kernels.sequence import ROW
from rdvopt.transfers.flyby.sequence import FlybySequence

#: In steps of speed: the most that the cost to go differs between neighbours on each axis. A burn
#: could make up a difference of speed; the other two are guesses.
_LIPSCHITZ = 1.0, 1.0, 2.0
#: The most that a bin's heuristic rises, in orbital speeds, each time that its visits grow e times.
_EXPLORATION, _FEW_VISITS = 0.03, 100
#: In radians of each body's motion: minima whose dates are all closer are one.
SAME_DATES = 0.3
#: In orbital speeds: the weight of a broken limit.
_PENALTY = 10.0
_KEPT = 40
#: Those on each leg in one beam search.
SAMPLES = 8000
#: In orbital speeds: the least gain that counts as progress.
_PROGRESS = 3e-4
#: The rounds with no progress, times the legs, at least and at most: about as long on any sequence.
_FEWEST_IDLE_LEGS, _MOST_IDLE_LEGS = 40, 1000
#: The least with a deep-space burn, whose best basin may be met only once in ten rounds.
_FEWEST_IDLE_WITH_DSM = 120
#: A late gain lengthens the wait to the rounds that it took, but by no more than this factor.
_LONGEST_WAIT = 2
#: The cost to go is estimated afresh after so many rounds, since an error in it would last.
_RESET_INTERVAL = 32
_PERTURBATIONS, _FROM_A_PREFIX, _CROSSOVERS, _CROSSOVERS_TRIED = 2, 3, 3, 40


class BeamResult(NamedTuple):
    #: Best first.
    starts: Array
    #: As in `BinTables`.
    least: Array
    visits: Array


class Prefix(NamedTuple):
    """The part of a sequence that a beam search keeps: a point, up to one of its stops."""

    point: Array
    stop: int


class CostToGo:
    """By value iteration on every leg that is sampled, so one stop further back a round."""

    def __init__(self, sequence: FlybySequence) -> None:
        self._speed, count = sequence.speed, len(sequence.stops)
        self._least = np.full((count, SPEEDS, DATES, PUMPS), np.inf, np.float32)
        self._least[-1] = 0.0
        self._visits = np.zeros((count, SPEEDS, DATES, 1), np.float32)

    def update(self, beam: BeamResult) -> None:
        np.minimum(self._least, beam.least.reshape(self._least.shape), out=self._least)
        self._visits += beam.visits.reshape(self._visits.shape)

    def cost_to_go(self) -> Array:
        """The least cost to go, with each bin no dearer than its neighbours allow."""
        table = self._least.copy()
        for axis, slope in enumerate(_LIPSCHITZ, 1):
            rows, step = table.swapaxes(0, axis), slope * SPEED_STEP * self._speed
            for k in range(1, len(rows)):
                np.minimum(rows[k], rows[k - 1] + step, out=rows[k])
            for k in range(len(rows) - 2, -1, -1):
                np.minimum(rows[k], rows[k + 1] + step, out=rows[k])
        return table

    def heuristic(self, cost_to_go: Array, rng: np.random.Generator) -> Array:
        """Some part of the cost to go, and a price on bins that are well known already.

        Without that price, the bins that were tried first would look best for ever.
        """
        known = np.where(np.isfinite(cost_to_go), cost_to_go, 0)
        known += _EXPLORATION * self._speed * rng.random() * np.log1p(self._visits / _FEW_VISITS)
        return min(2 * rng.random(), 1.0) * known


def beam_search(
    sequence: FlybySequence,
    options: SamplingOptions,
    count: int,
    cost_to_go: Array | None = None,
    heuristic: Array | None = None,
    focus: Array | None = None,
    prefix: Prefix | None = None,
) -> BeamResult:
    """Up to `count` starts, with each stop's date within its row of `focus`."""
    windows, shape = sequence.windows, (len(sequence.stops), SPEEDS * DATES * PUMPS)
    windows = windows if focus is None else np.clip(focus, windows[:, :1], windows[:, 1:])
    tables = BinTables(
        np.zeros(shape, np.float32) if cost_to_go is None else cost_to_go.reshape(shape),
        np.zeros(shape, np.float32) if heuristic is None else heuristic.reshape(shape),
        np.full(shape, np.inf, np.float32),
        np.zeros((shape[0], SPEEDS * DATES), np.float32),
    )
    nodes = np.zeros((len(windows), max(options.samples // 8, 64)), NODE)
    point, first = prefix or Prefix(np.zeros_like(sequence.upper), 0)
    nodes["rank"], nodes["rank"][first, 0] = np.inf, 0.0
    if first:
        before = sequence.flown(point)[first - 1]
        nodes["t"][first, 0], nodes["incoming"][first, 0] = before.end, before.excess_in
    fill_beam(sequence.kernel, first, windows, options, tables, nodes)
    cells = np.argsort(nodes[-1]["rank"], kind="stable")[:count]
    cells = cells[np.isfinite(nodes[-1]["rank"][cells])]
    points = np.tile(point, (len(cells), 1))
    dates = sequence.dates(points)
    for k in range(len(windows) - 1, first, -1):
        path = nodes[k, cells]
        dates[:, k - 1], dates[:, k], cells = path["left"], path["t"], path["parent"]
        points[:, ROW * (k - 1) + 1 : ROW * k] = path["dsm"]
    return BeamResult(sequence.redated(np.maximum(points, 0.0), dates), tables.least, tables.visits)


class Minimum(NamedTuple):
    merit: float
    point: Array
    dates: Array


class Minima:
    def __init__(self, sequence: FlybySequence) -> None:
        self.sequence = sequence
        #: Finished ones, the cheapest first.
        self.known: list[Minimum] = []
        self._dates = np.empty((0, len(sequence.stops)))
        #: For each stop, the cheapest in each radian of its dates, finished or not.
        self._niches: list[dict[int, Minimum]] = [{} for _ in sequence.stops]

    @property
    def best(self) -> float:
        return self.known[0].merit if self.known else math.inf

    def merits(self, values: Array) -> Array:
        return values[:, 0] + _PENALTY * self.sequence.speed * values[:, 1]

    def duplicate(self, dates: Array) -> Minimum | None:
        is_duplicate = self._are_duplicates(dates[None])[0]
        return self.known[is_duplicate.argmax()] if is_duplicate.any() else None

    def unknown(self, points: Array) -> Array:
        """Those that are not at the dates of a known minimum."""
        return points[~self._are_duplicates(self.sequence.dates(points)).any(axis=1)]

    def add(self, new: Minimum) -> None:
        self.add_to_niches(new)
        duplicate = self.duplicate(new.dates)
        if new.merit < (duplicate.merit if duplicate else math.inf):
            others = [each for each in self.known if each is not duplicate]
            self.known = sorted([*others, new], key=_merit)[:_KEPT]
            self._dates = np.array([each.dates for each in self.known])

    def add_to_niches(self, new: Minimum) -> None:
        radians = (new.dates / self.sequence.stops["radian_time"]).astype(int).tolist()
        for niches, radian in zip(self._niches, radians, strict=True):
            if new.merit < (niches[radian].merit if radian in niches else math.inf):
                niches[radian] = new

    def drawn(self, count: int, rng: np.random.Generator) -> list[Minimum]:
        """The chance of each falls as one over its rank.

        Half the time they come from one stop's niches, since the cheapest often share most legs.
        """
        pool = self.known
        if rng.random() < 0.5:
            pool = sorted(self._niches[rng.integers(len(self._niches))].values(), key=_merit)
        return [pool[int((len(pool) + 1) ** share) - 1] for share in rng.random(count)]

    def _are_duplicates(self, dates: Array) -> Array:
        near = SAME_DATES * self.sequence.stops["radian_time"]
        return (abs(dates[:, None] - self._dates) < near).all(axis=2)


def _merit(minimum: Minimum) -> float:
    return minimum.merit


class Multistart:
    def __init__(self, sequence: FlybySequence) -> None:
        self.sequence, self.minima, self._to_go = sequence, Minima(sequence), CostToGo(sequence)
        #: Those begun.
        self.count = 0
        self._last_gain, self._best = 0, math.inf
        stops = sequence.stops
        spans = (stops["latest"] - stops["earliest"]) / stops["radian_time"]
        # About the logarithm of the count of minima.
        size = np.log1p(spans / 1.5).sum() + 1.5 * stops["has_dsm"].sum()
        work = len(stops) - 1 + 1.5 * stops["has_dsm"].sum()
        fewest = _FEWEST_IDLE_WITH_DSM if stops["has_dsm"].any() else _FEWEST_IDLE_LEGS
        idle = np.clip((size / 4.7) ** 4.9, fewest / work, _MOST_IDLE_LEGS / work)
        self._least_wait = 3 + int(idle)
        # From one beam search: more where they are cheap to follow.
        self._starts = int(np.clip(1200 / (1 + sequence.upper.sum()) ** 1.8, 5, 12))

    def stagnation(self) -> float:
        """The rounds since the last gain, as a share of those after which to stop."""
        if self.minima.best < self._best - _PROGRESS * self.sequence.speed:
            self._last_gain, self._best = self.count, self.minima.best
        wait = min(max(self._last_gain, self._least_wait), _LONGEST_WAIT * self._least_wait)
        return (self.count - self._last_gain) / wait

    def beams(self, rng: np.random.Generator) -> list[Callable[[], BeamResult]]:
        """Those of one round: anywhere, about a minimum, and onward from a stop of one."""
        self.count += 1
        if self.count % _RESET_INTERVAL == 0:
            self._to_go = CostToGo(self.sequence)
        to_go, stops = self._to_go.cost_to_go(), len(self.sequence.stops)

        def beam(samples: int, count: int, **where: Any) -> Callable[[], BeamResult]:
            options = SamplingOptions(
                seed=int(rng.integers(2**31)),
                samples=samples,
                spread=0.02 * 6.0 ** rng.random(),
                resonant_share=0.6 * rng.random() ** 2,
                corrected_share=0.4 * (rng.random() < 0.5),
            )
            heuristic = self._to_go.heuristic(to_go, rng)
            return partial(beam_search, self.sequence, options, count, to_go, heuristic, **where)

        # Most often the cheapest of a beam are known already, so the first has some to spare.
        beams = [beam(SAMPLES, 4 * self._starts, focus=self._anywhere(rng))]
        focus = self._about(rng) if self.minima.known else self._anywhere(rng)
        beams.append(beam(SAMPLES, self._starts, focus=focus))
        if self.minima.known and stops > 2:
            prefix = Prefix(self.minima.drawn(1, rng)[0].point, int(rng.integers(1, stops - 1)))
            beams.append(beam(SAMPLES // 2, _FROM_A_PREFIX, prefix=prefix))
        return beams

    def starts(self, beams: Sequence[BeamResult], rng: np.random.Generator) -> Array:
        """Those of a round's beam searches, and some made from the known minima."""
        for beam in beams:
            self._to_go.update(beam)
        starts = [beam.starts for beam in beams]
        starts[0] = self.minima.unknown(starts[0])[: self._starts]
        if self.minima.known:
            starts += [self._perturbations(rng), self._crossovers(rng)]
        return np.concatenate(starts)

    def _anywhere(self, rng: np.random.Generator) -> Array:
        """Any dates, or a part of one stop's window, so that no one way crowds out the others."""
        focus, stops = self.sequence.windows, self.sequence.stops
        k = rng.integers(len(stops)) if rng.random() < 0.5 else 0
        width = np.ptp(focus[k]) * 0.1 ** rng.random()
        width = max(width, min(np.ptp(focus[k]), stops["radian_time"][k]))
        earliest = rng.uniform(focus[k, 0] - 0.8 * width, focus[k, 1] - 0.2 * width)
        focus[k] = earliest, earliest + width
        return focus

    def _about(self, rng: np.random.Generator) -> Array:
        """The dates of a minimum, with those of some stops in a row set free."""
        dates, stops = self.minima.drawn(1, rng)[0].dates, self.sequence.stops
        width = stops["radian_time"] * rng.uniform(0.1, 0.8)
        first, last = sorted(rng.integers(-1, len(stops) + 2, 2).clip(0))
        width[first:last] *= rng.choice([3.0, 10.0, 1e9])
        return np.column_stack([dates - width, dates + width])

    def _perturbations(self, rng: np.random.Generator) -> Array:
        """Each has small changes all over, and some of its burns at other times."""
        rows, dates = self._drawn(_PERTURBATIONS, rng)
        size = 0.02 ** rng.random((len(rows), 1))
        rows += 0.05 * size[..., None] * rng.normal(size=rows.shape)
        redrawn = rng.random(rows.shape[:2]) < 0.4
        rows[redrawn, 1] = rng.random(redrawn.sum())
        dates += 0.5 * size * self.sequence.stops["radian_time"] * rng.normal(size=dates.shape)
        return self.sequence.redated(np.clip(rows, 0.0, 1.0).reshape(len(rows), -1), dates)

    def _crossovers(self, rng: np.random.Generator) -> Array:
        """The best of many that go as one minimum up to a stop, and on from there as another."""
        sequence, each = self.sequence, np.arange(_CROSSOVERS_TRIED)
        count = len(sequence.stops)
        (heads, early), (tails, late) = self._drawn(len(each), rng), self._drawn(len(each), rng)
        cut = rng.integers(1, max(count - 1, 2), len(each))
        gap, is_tail = early[each, cut] - late[each, cut], np.arange(count) >= cut[:, None]
        # A tail keeps its own dates, or else the times of its legs.
        is_moved = (abs(gap) > sequence.stops["radian_time"][cut]) | (rng.random(len(each)) < 0.3)
        dates = np.where(is_tail, late + (gap * is_moved)[:, None], early)
        points = np.where(is_tail[..., None], tails, heads).reshape(len(each), -1)
        points = np.unique(self.minima.unknown(sequence.redated(points, dates)), axis=0)
        return points[np.argsort(self.minima.merits(sequence.fitness(points)))[:_CROSSOVERS]]

    def _drawn(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The points of some minima, with a row for each stop, and their dates."""
        drawn = self.minima.drawn(count, rng)
        points = np.array([each.point for each in drawn]).reshape(count, -1, ROW)
        return points, np.array([each.dates for each in drawn])
