"""The flyby sequences of all orders as one space of points, and the search in it."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count, islice, pairwise, product
from typing import NamedTuple

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.mission.ends import End
from rdvopt.mission.flybys import Stop, stops_of
from rdvopt.mission.limits import Span
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.flyby.kernels.beam import SamplingOptions
from rdvopt.transfers.flyby.kernels.sequence import ROW
from rdvopt.transfers.flyby.multistart import SAME_DATES, SAMPLES, Minimum, Multistart, beam_search
from rdvopt.transfers.flyby.sequence import FINE, ROUGH, FlybySequence, Segment, is_same_body

Order = tuple[int, ...]
#: So many of the shortest orders are all tried. Longer ones are reached by edits of the best.
_ORDERS_LISTED, _EDITS_IN_A_ROUND = 400, 8
#: The best orders have a share of every round; past them it falls as one over the rank.
_LEADERS = 3
#: Shares of work in a batch of starts, and starts in a task.
_SHARES_IN_A_BATCH, _STARTS_IN_A_TASK = 4, 4
#: A rough minimum is finished if it could be among so many, within a margin in orbital speeds.
_LISTED, _MARGIN = 21, 0.004
#: In `flyby_dates`, those nearer to each other than this fraction of the flight are one guess.
_APART = 0.01
_SAMPLES, _STARTS, _SPREADS = 10_000, 16, (0.03, 0.1, 0.3)


class Orders(NamedTuple):
    """With no choices there is one order, the empty one."""

    choices: int = 0
    at_most: int = 0

    @property
    def total(self) -> int:
        return sum(self.choices**length for length in range(self.at_most + 1))

    def shortest(self, most: int) -> list[Order]:
        every = range(1, self.choices + 1)
        by_length = (product(every, repeat=length) for length in range(self.at_most + 1))
        return list(islice((order for same in by_length for order in same), most))

    def neighbours(self, order: Order) -> Iterator[Order]:
        """Those with one flyby more, one changed, or one fewer."""
        for k, choice in product(range(len(order) + 1), range(1, self.choices + 1)):
            if len(order) < self.at_most:
                yield (*order[:k], choice, *order[k:])
            if k < len(order):
                yield (*order[:k], choice, *order[k + 1 :])
                yield order[:k] + order[k + 1 :]

    def rows_of_each(self, points: Array) -> dict[Order, list[int]]:
        """A point ends with a number for each flyby that it may make, and 0 makes none."""
        if not self.at_most:
            return {(): list(range(len(points)))}
        rows: dict[Order, list[int]] = {}
        slots = np.clip(np.rint(points[:, -self.at_most :]), 0, self.choices).astype(int)
        for row, numbers in enumerate(slots.tolist()):
            rows.setdefault(tuple(filter(None, numbers)), []).append(row)
        return rows


class SequenceSpace:
    """A point holds the variables of the longest sequence, and then any order that is searched."""

    def __init__(
        self, orders: Orders, sequence_of: Callable[[Order], FlybySequence | None]
    ) -> None:
        """`sequence_of` gives None for an order that no dates fit."""
        self.orders, self._sequence_of = orders, sequence_of
        self._sequences: dict[Order, FlybySequence | None] = {}
        if orders.at_most:
            self._columns = np.arange(ROW * (orders.at_most + 1) + 1)
            own = np.ones(len(self._columns))
            cell = np.full(len(own), np.inf)
        else:
            sequence = self.sequence(())
            assert sequence is not None
            is_date = np.arange(len(sequence.upper)) % ROW == 0
            self._columns = np.flatnonzero(sequence.upper + is_date)
            own, cells = sequence.upper[self._columns], np.full((len(sequence.stops), ROW), np.inf)
            widths = np.ptp(sequence.windows, axis=1) + 1e-9
            cells[:, 0] = SAME_DATES * sequence.stops["radian_time"] / widths
            cell = cells.ravel()[self._columns]
        self.upper = np.concatenate([own, np.full(orders.at_most, orders.choices)])
        #: A thousandth of this tells one answer from another: by its order, or else by its dates.
        self.cell = np.concatenate([np.minimum(1e3 * cell, 1e9), np.ones(orders.at_most)])

    def sequence(self, order: Order) -> FlybySequence | None:
        if order not in self._sequences:
            self._sequences[order] = self._sequence_of(order)
        return self._sequences[order]

    def on_sequence(self, sequence: FlybySequence, points: Array) -> Array:
        """Points of the space as those of their sequence."""
        used = self._columns[self._columns < len(sequence.upper)]
        own = np.zeros((len(points), len(sequence.upper)))
        own[:, used] = points[:, : len(used)]
        return np.clip(own, 0.0, sequence.upper)

    def in_space(self, order: Order, own: Array) -> Array:
        """The inverse of `on_sequence`."""
        used = self._columns[self._columns < own.shape[1]]
        points = np.zeros((len(own), len(self.upper)))
        points[:, : len(used)] = own[:, used]
        points[:, len(self._columns) : len(self._columns) + len(order)] = order
        return points

    def from_narrower(self, space: "SequenceSpace", point: Array) -> Array:
        """The point of the same flight as one of a space with narrower windows."""
        (order,) = self.orders.rows_of_each(point[None])
        narrow, wide = space.sequence(order), self.sequence(order)
        assert narrow and wide
        own = space.on_sequence(narrow, point[None])
        return self.in_space(order, wide.redated(own, narrow.dates(own)))[0]

    def fitness(self, points: Array) -> Array:
        """Rows of the cost and the broken limits."""
        values = np.full((len(points), 2), np.inf)
        for order, rows in self.orders.rows_of_each(points).items():
            if sequence := self.sequence(order):
                values[rows] = sequence.fitness(self.on_sequence(sequence, points[rows]))
        return values


class _Task(NamedTuple):
    order: Order
    sequence: FlybySequence
    #: The starts' places in the batch.
    rows: Array
    starts: Array
    bounds: Array


def _descend(levels: Array, task: _Task) -> tuple[Array, Array, int]:
    points, evaluations = task.sequence.descend(task.starts, levels, task.bounds)
    return points, task.sequence.fitness(points), evaluations


class SequenceSearch:
    def __init__(self, space: SequenceSpace, run: Run) -> None:
        self._space, self._run = space, run
        self._searches: dict[Order, Multistart] = {}
        #: The orders that have had their first starts, and those that no dates fit.
        self.tried: set[Order] = set()

    def guesses(self) -> Iterator[Array]:
        """Batches of starts, until `descend` has long found nothing better on the best orders."""
        rng, run = self._run.rng, self._run
        for due in self._due():
            for first in range(0, len(due), _SHARES_IN_A_BATCH):
                # Half of an evaluation limit is kept for the descents.
                shares = int(min(_SHARES_IN_A_BATCH, run.evaluations_left / (4 * SAMPLES)))
                if not (batch := due[first : first + shares]):
                    return
                tasks = [(o, known.beams(rng)) for o in batch if (known := self._search_of(o))]
                results = list(run.map(operator.call, [task for _, own in tasks for task in own]))
                if run.expired:
                    return
                starts = []
                for order, own in tasks:
                    found, results = results[: len(own)], results[len(own) :]
                    points = self._searches[order].starts(found, rng)
                    starts.append(self._space.in_space(order, points))
                run.count(2 * SAMPLES * len(batch))
                self.tried.update(batch)
                if sum(map(len, starts)):
                    yield np.concatenate(starts)

    def descend(self, starts: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """The points reached, their costs and their violations; infinite for starts given up."""
        points, values = np.array(starts, dtype=float), np.full((len(starts), 2), np.inf)
        bounds = np.array([np.broadcast_to(each, starts.shape) for each in (lower, upper)])
        groups = self._space.orders.rows_of_each(points)
        groups = {order: rows for order, rows in groups.items() if self._search_of(order)}
        rough = self._move(ROUGH, groups, points, bounds, values.copy())
        for order, rows in groups.items():
            for each in self._as_minima(order, rows, points, rough):
                self._searches[order].minima.add_to_niches(each)
        groups = {
            order: self._promising(order, rows, points, rough) for order, rows in groups.items()
        }
        self._move(FINE, groups, points, bounds, values)
        for order, rows in groups.items():
            for each in self._as_minima(order, rows, points, values):
                self._searches[order].minima.add(each)
        if self._run.expired:
            values = np.where(np.isfinite(values), values, rough)
        return points, values[:, 0], values[:, 1]

    def best_points(self, most: int) -> list[Array]:
        """The cheapest known minima; where the order is searched, one for each."""
        each = 1 if self._space.orders.at_most else most
        known = [
            (m, order) for order, own in self._searches.items() for m in own.minima.known[:each]
        ]
        known.sort(key=lambda pair: pair[0].merit)
        return [self._space.in_space(order, m.point[None])[0] for m, order in known[:most]]

    def _due(self) -> Iterator[list[Order]]:
        orders, rng = self._space.orders, self._run.rng
        listed = orders.shortest(_ORDERS_LISTED)
        yield listed
        for number in count():
            ranked = sorted(self._searches, key=lambda order: self._searches[order].minima.best)
            leaders = [self._searches[order] for order in ranked[:_LEADERS]]
            # A solver that has no use for `descend` gets one batch more, and no thousands.
            if not any(
                each.minima.known or each.count < 2 * _SHARES_IN_A_BATCH for each in leaders
            ):
                return
            stagnation = min(each.stagnation() for each in leaders) * len(leaders) ** 2
            if stagnation >= 1:
                return
            self._run.progress("searching sequences", stagnation, 1.0)
            due = [
                order
                for rank, order in enumerate(ranked)
                if (number + rank) % (1 + rank // _LEADERS) == 0
            ]
            edits = {new for order in ranked[: 2 * _LEADERS] for new in orders.neighbours(order)}
            fresh = sorted(edits - self.tried)
            due += [fresh[k] for k in rng.permutation(len(fresh))[:_EDITS_IN_A_ROUND]]
            yield due * max(_SHARES_IN_A_BATCH // len(due), 1)

    def _search_of(self, order: Order) -> Multistart | None:
        if order not in self._searches and (sequence := self._space.sequence(order)):
            self._searches[order] = Multistart(sequence)
        return self._searches.get(order)

    def _move(
        self,
        levels: Array,
        groups: dict[Order, list[int]],
        points: Array,
        bounds: Array,
        values: Array,
    ) -> Array:
        """Move some rows of `points` downhill, and fill those of `values`."""
        space, tasks = self._space, []
        for order, members in groups.items():
            sequence = self._searches[order].sequence
            for first in range(0, len(members), _STARTS_IN_A_TASK):
                rows = np.array(members[first : first + _STARTS_IN_A_TASK])
                box = np.array([space.on_sequence(sequence, side[rows]) for side in bounds])
                tasks.append(
                    _Task(order, sequence, rows, space.on_sequence(sequence, points[rows]), box)
                )
        reached = self._run.map(partial(_descend, levels), tasks)
        for task, (own, costs, evaluations) in zip(tasks, reached, strict=False):
            left = self._run.evaluations_left
            self._run.count(int(min(evaluations, left)))
            if evaluations <= left:  # a descent that ends past the budget is not used
                points[task.rows], values[task.rows] = space.in_space(task.order, own), costs
        return values

    def _as_minima(
        self, order: Order, rows: list[int], points: Array, values: Array
    ) -> list[Minimum]:
        minima = self._searches[order].minima
        own = self._space.on_sequence(minima.sequence, points[rows])
        return list(
            map(Minimum, minima.merits(values[rows]).tolist(), own, minima.sequence.dates(own))
        )

    def _promising(self, order: Order, rows: list[int], points: Array, values: Array) -> list[int]:
        """The rows worth finishing: the best few that could better what is known."""
        minima = self._searches[order].minima
        margin, bar = _MARGIN * minima.sequence.speed, math.inf
        if self._space.orders.at_most:
            bar = minima.best + 4 * margin
        elif len(minima.known) >= _LISTED:
            bar = minima.known[_LISTED - 1].merit
        chosen = []
        for each, row in zip(self._as_minima(order, rows, points, values), rows, strict=True):
            duplicate = minima.duplicate(each.dates)
            if each.merit < (min(duplicate.merit + margin, bar) if duplicate else bar):
                chosen.append((each.merit, row))
        return [row for _, row in sorted(chosen)[: 2 + len(rows) // 6]]


def flyby_dates(
    problem: TransferProblem, flybys: Sequence[Stop], free: float, rng: np.random.Generator
) -> Array:
    """Starts for low thrust (Guo's section 4.1): distinct rows of each body's date, best first.

    They are those of a prograde flight by burns that has a `free` excess speed and arrives last.
    """
    last = min(problem.horizon, problem.departures.latest + problem.max_flight_time)
    origin, destination = (End(end.body, end.propagator) for end in problem.ends)
    problem = replace(
        problem.with_limits(direction="prograde"),
        origin=replace(origin, free=free),
        destination=destination,
        arrivals=Span(last, last),
        aim="delta-v",
    )
    stops = stops_of(problem, flybys)
    segments = [Segment(has_dsm=is_same_body(a.end.body, b.end.body)) for a, b in pairwise(stops)]
    sequence = FlybySequence.through(problem, stops, segments)
    options = [SamplingOptions(int(rng.integers(2**31)), _SAMPLES, spread) for spread in _SPREADS]
    starts = np.concatenate([beam_search(sequence, each, _STARTS).starts for each in options])
    points, _ = sequence.descend(starts, ROUGH)
    costs, broken = sequence.fitness(points).T
    rows = np.empty((0, len(stops)))
    for dates in sequence.dates(points[np.lexsort((costs, broken))]):
        if (np.abs(rows - dates).max(axis=1) > _APART * last).all():
            rows = np.vstack([rows, dates])
    return rows
