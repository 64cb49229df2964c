"""Generations of chains on a timed graph: their temperatures, their lengths, and when they end."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.network import follows_loads
from rdvopt.routing.orders.chain import Cooling, Judge, Outcome, cooled
from rdvopt.routing.orders.construction import constructed
from rdvopt.routing.orders.timetable import timetable_of
from rdvopt.routing.sequencing import Sequencing, no_answer
from rdvopt.routing.timed_graph import TimedGraph

_CHAINS = 8
#: A chain makes so many moves for each stop at first, and at last for each pair of stops.
_FIRST_MOVES, _LAST_MOVES = 400, 400
#: The effort of a whole search: about 100 CPU seconds. A chain takes at most a fortieth of it.
EFFORT = 3e10
#: The search ends once so many chains from random orders agree, or after so many generations of
#: full length that gain nothing; twice as many if it has no tour.
_AGREEMENT, _PATIENCE = 6, 4
#: The price of a fault doubles while most chains end with one, up to so many times the first.
_MOST_WEIGHT = 64
#: So many outcomes are kept.
_MEMBERS = 40
#: Those of the beams that build a first tour.
_WIDTHS = 10, 100, 1000, 10_000


class OrderSearch:
    """Half of each generation starts from random orders, and half reheats the best so far."""

    def __init__(self, graph: TimedGraph, run: Run) -> None:
        self._graph, self._run = graph, run
        self._table = table = timetable_of(graph)
        (vehicle, *others), judge = graph.vehicles, None
        is_loaded = vehicle.has_tank or follows_loads(graph)
        if others or is_loaded or graph.objective not in ("delta-v", "time"):
            legs = graph.plan(table.numbers)
            evaluator = graph.restated(
                Sequencing, decode=no_answer, encode=None, finish=None
            ).evaluator
            judge = Judge(evaluator, graph.cost[table.numbers], graph.amounts(legs))
        self._cooled = partial(cooled, table, judge)
        #: The best distinct orders so far, the best first.
        self.members: list[Outcome] = []
        # A fault must cost more than leaving a leg out can save.
        self._weight = float(np.ptp(table.least) + 2 * table.time_price * table.leg_time)
        if judge:
            some = self._cooled(Cooling(self._random_order()))
            self._weight = 3 * abs(some.value) / graph.visits + 2 * graph.by_node.prize.max()
        self._weight = self._first_weight = abs(self._weight) or 1.0

    @property
    def tours(self) -> list[Outcome]:
        """The members that have no faults."""
        return [member for member in self.members if not member.faults]

    def solve(self, chains: int | None, moves: int | None, effort: float) -> None:
        """Offer each better tour to the run."""
        graph, offered = self._graph, math.inf
        for _ in self.generations(chains, moves, effort):
            for tour in self.tours:  # the model's check may refuse the best
                point = tour.arcs if graph.vehicles[1:] else tour.arcs[:, 1]
                if tour.value >= offered or self._run.offer(graph, point, tour.value):
                    offered = min(offered, tour.value)
                    break

    def generations(
        self, chains: int | None, moves: int | None, effort: float, known: Sequence[Array] = ()
    ) -> Iterator[None]:
        """`moves` are the most of each chain in all. It makes them all if `effort` is infinite.

        `known` are a lone vehicle's orders of targets.
        """
        run, size, chains = self._run, len(self._random_order()), chains or _CHAINS
        for targets in known:
            self._adopt(targets)
        length, longest = _FIRST_MOVES * size, float(_LAST_MOVES * size**2)
        moves_left, effort_left = moves or math.inf, effort
        idle = agreed = 0
        while min(moves_left, effort_left) > 0 and not run.expired:
            length = math.ceil(min(length, longest, moves_left, run.evaluations_left / chains))
            coolings = [self._cooling(length, k % 2 == 0) for k in range(chains)]
            run.progress("annealing orders")
            before, found = self.members[:1], list(run.map(self._cooled, coolings))
            run.count(length * len(found))
            self._keep(found)
            if not (before or self.tours):
                self._construct(min(effort, EFFORT) / 4)
            yield
            if len(found) < chains:
                return
            if sum(outcome.ended_well for outcome in found) < chains / 2:
                self._weight = min(2 * self._weight, _MOST_WEIGHT * self._first_weight)
            best, spent = self.members[0], sum(outcome.effort for outcome in found)
            if not (before and _ties(before[0], best)):
                idle = agreed = 0
            elif length >= longest:
                idle += 1
            agreed += sum(_ties(outcome, best) and not best.faults for outcome in found[::2])
            is_settled = agreed >= _AGREEMENT or idle >= _PATIENCE * (1 + bool(best.faults))
            if is_settled and effort < math.inf:
                return
            moves_left, effort_left = moves_left - length, effort_left - spent
            if effort < math.inf:
                longest = min(longest, effort / 40 * length * chains / max(spent, 1))
            length *= 3

    def _adopt(self, targets: Array) -> None:
        others = np.setdiff1d(np.arange(self._graph.first_target, self._graph.nodes), targets)
        order = np.concatenate([[self._graph.nodes], targets, others])
        self._keep([self._cooled(Cooling(order))])

    def _construct(self, effort: float) -> None:
        """Widen a beam until it has a tour, if one vehicle must meet every target."""
        graph, table = self._graph, self._table
        if graph.vehicles[1:] or graph.visits < graph.nodes - graph.first_target:
            return
        for width in _WIDTHS:
            if not self.tours and width * len(table.first_arc) * len(table.successors) < 2 * effort:
                for targets in self._run.map(partial(constructed, table), [width]):
                    self._adopt(targets)

    def _random_order(self) -> Array:
        graph = self._graph
        stops = np.arange(graph.first_target, graph.nodes + len(graph.vehicles))
        order = self._run.rng.permutation(stops)
        return np.roll(order, -int(np.argmax(order >= graph.nodes)))

    def _cooling(self, moves: int, is_fresh: bool) -> Cooling:
        """From where faults come and go, to a fiftieth of a leg of the best tour."""
        rng, hot = self._run.rng, 0.4 * self._weight
        cold = 0.07 * self._weight
        if tours := self.tours:
            cold = min(cold, abs(tours[0].value) / self._graph.visits / 50 or cold)
        order = self._random_order()
        if self.members and not is_fresh:
            order = self.members[int(min(len(self.members), 12) * rng.random() ** 2)].order
            hot = cold * (hot / cold) ** rng.uniform(0.4, 0.9)
        return Cooling(order, self._weight, moves, hot, cold, int(rng.integers(2**63)))

    def _keep(self, found: list[Outcome]) -> None:
        distinct = {member.order.tobytes(): member for member in self.members + found}
        self.members = sorted(distinct.values(), key=lambda member: member[:2])[:_MEMBERS]


def _ties(one: Outcome, other: Outcome) -> bool:
    return math.isclose(one.faults, other.faults) and math.isclose(one.value, other.value)
