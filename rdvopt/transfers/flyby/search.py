"""Starts for a local search on routes, and that search, which tells the starts where to look."""

import math
import operator
from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.transfers.flyby.minima import Minimum
from rdvopt.transfers.flyby.orders import Order
from rdvopt.transfers.flyby.rounds import SAMPLES, Rounds
from rdvopt.transfers.flyby.route import FINE, ROUGH, FlybyRoute
from rdvopt.transfers.flyby.space import RouteSpace

#: So many of the shortest orders are all tried. Longer ones are reached by edits of the best.
_ORDERS_LISTED, _EDITS_IN_A_ROUND = 400, 8
#: The best orders have a share of every round; past them it falls as one over the rank.
_LEADERS = 3
#: Shares of work in a batch of starts, and starts in a task.
_SHARES_IN_A_BATCH, _STARTS_IN_A_TASK = 4, 4
#: A rough minimum is finished if it could be among so many, within a margin in orbital speeds.
_LISTED, _MARGIN = 21, 0.004


class _Task(NamedTuple):
    order: Order
    route: FlybyRoute
    #: The starts' places in the batch.
    rows: Array
    starts: Array
    bounds: Array


def _descend(stages: Array, task: _Task) -> tuple[Array, Array, int]:
    points, evaluations = task.route.descend(task.starts, stages, task.bounds)
    return points, task.route.fitness(points), evaluations


class FlybyRouteSearch:
    def __init__(self, space: RouteSpace, run: Run) -> None:
        self._space, self._run = space, run
        self._rounds: dict[Order, Rounds] = {}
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
                rounds = [(o, known.growths(rng)) for o in batch if (known := self._rounds_of(o))]
                grown = iter(list(run.map(operator.call, [g for _, own in rounds for g in own])))
                if run.expired:
                    return
                starts = [
                    self._space.in_space(o, self._rounds[o].starts([next(grown) for _ in own], rng))
                    for o, own in rounds
                ]
                run.count(2 * SAMPLES * len(batch))
                self.tried.update(batch)
                if sum(map(len, starts)):
                    yield np.concatenate(starts)

    def descend(self, starts: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """The points reached, their costs and their violations; infinite for starts given up."""
        points, values = np.array(starts, dtype=float), np.full((len(starts), 2), np.inf)
        bounds = np.array([np.broadcast_to(each, starts.shape) for each in (lower, upper)])
        groups = self._space.orders.rows_of_each(points)
        groups = {order: rows for order, rows in groups.items() if self._rounds_of(order)}
        rough = self._move(ROUGH, groups, points, bounds, values.copy())
        for order, rows in groups.items():
            for each in self._as_minima(order, rows, points, rough):
                self._rounds[order].minima.add_to_niches(each)
        groups = {
            order: self._promising(order, rows, points, rough) for order, rows in groups.items()
        }
        self._move(FINE, groups, points, bounds, values)
        for order, rows in groups.items():
            for each in self._as_minima(order, rows, points, values):
                self._rounds[order].minima.add(each)
        if self._run.expired:
            values = np.where(np.isfinite(values), values, rough)
        return points, values[:, 0], values[:, 1]

    def best_points(self, most: int) -> list[Array]:
        """The cheapest known minima; where the order is searched, one for each."""
        each = 1 if self._space.orders.at_most else most
        known = [(m, order) for order, own in self._rounds.items() for m in own.minima.known[:each]]
        known.sort(key=lambda pair: pair[0].merit)
        return [self._space.in_space(order, m.point[None])[0] for m, order in known[:most]]

    def _due(self) -> Iterator[list[Order]]:
        orders, rng = self._space.orders, self._run.rng
        listed = orders.shortest(_ORDERS_LISTED)
        yield listed
        for number in count():
            ranked = sorted(self._rounds, key=lambda order: self._rounds[order].minima.best)
            leaders = [self._rounds[order] for order in ranked[:_LEADERS]]
            # A solver that has no use for `descend` gets one batch more, and no thousands.
            if not any(
                each.minima.known or each.count < 2 * _SHARES_IN_A_BATCH for each in leaders
            ):
                return
            waited = min(each.waited() for each in leaders) * len(leaders) ** 2
            if waited >= 1:
                return
            self._run.progress("searching routes", waited, 1.0)
            due = [
                order
                for rank, order in enumerate(ranked)
                if (number + rank) % (1 + rank // _LEADERS) == 0
            ]
            edits = {new for order in ranked[: 2 * _LEADERS] for new in orders.neighbours(order)}
            fresh = sorted(edits - self.tried)
            due += [fresh[k] for k in rng.permutation(len(fresh))[:_EDITS_IN_A_ROUND]]
            yield due * max(_SHARES_IN_A_BATCH // len(due), 1)

    def _rounds_of(self, order: Order) -> Rounds | None:
        if order not in self._rounds and (route := self._space.route(order)):
            self._rounds[order] = Rounds(route)
        return self._rounds.get(order)

    def _move(
        self,
        stages: Array,
        groups: dict[Order, list[int]],
        points: Array,
        bounds: Array,
        values: Array,
    ) -> Array:
        """Move some rows of `points` downhill, and fill those of `values`."""
        space, tasks = self._space, []
        for order, members in groups.items():
            route = self._rounds[order].route
            for first in range(0, len(members), _STARTS_IN_A_TASK):
                rows = np.array(members[first : first + _STARTS_IN_A_TASK])
                box = np.array([space.on_route(route, side[rows]) for side in bounds])
                tasks.append(_Task(order, route, rows, space.on_route(route, points[rows]), box))
        reached = self._run.map(partial(_descend, stages), tasks)
        for task, (own, costs, evaluations) in zip(tasks, reached, strict=False):
            left = self._run.evaluations_left
            self._run.count(int(min(evaluations, left)))
            if evaluations <= left:  # a descent that ends past the budget is not used
                points[task.rows], values[task.rows] = space.in_space(task.order, own), costs
        return values

    def _as_minima(
        self, order: Order, rows: list[int], points: Array, values: Array
    ) -> list[Minimum]:
        minima = self._rounds[order].minima
        own = self._space.on_route(minima.route, points[rows])
        return list(
            map(Minimum, minima.merits(values[rows]).tolist(), own, minima.route.dates(own))
        )

    def _promising(self, order: Order, rows: list[int], points: Array, values: Array) -> list[int]:
        """The rows worth finishing: the best few that could better what is known."""
        minima = self._rounds[order].minima
        margin, bar = _MARGIN * minima.route.speed, math.inf
        if self._space.orders.at_most:
            bar = minima.best + 4 * margin
        elif len(minima.known) >= _LISTED:
            bar = minima.known[_LISTED - 1].merit
        chosen = []
        for each, row in zip(self._as_minima(order, rows, points, values), rows, strict=True):
            twin = minima.twin(each.dates)
            if each.merit < (min(twin.merit + margin, bar) if twin else bar):
                chosen.append((each.merit, row))
        return [row for _, row in sorted(chosen)[: 2 + len(rows) // 6]]
