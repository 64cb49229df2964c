"""Interval branch and bound over a whole tour: boxes of each pair's legs, joined by labels."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import groupby

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run, stop_if_expired
from rdvopt.core.trajectory import Array
from rdvopt.numerics.threads import Stopped
from rdvopt.routing.bounds import Bounds
from rdvopt.routing.labels import NARROW, label_pass
from rdvopt.routing.relaxation import Relaxation
from rdvopt.routing.route_enclosure import PairBounds, RouteEnclosure
from rdvopt.routing.timed_graph import TimedGraph
from rdvopt.solvers.leg_boxes import MOST_PARTS, Choice, LegBoxes, split

#: The bytes that a search may hold, and those of a box, a move and a label, with their copies.
MOST_BYTES, _BOX_BYTES, _MOVE_BYTES, _LABEL_BYTES = 3.4e9, 270, 60, 40
#: A round splits this share of the loose boxes, and more where its labels take long.
_SHARE, _FOR_A_MOVE, _SMALLEST_ROUND, _LARGEST_BATCH = 0.08, 1.0, 500, 4096
#: A target is remembered at once while the moves are so few, or so few for each box.
_FEW_MOVES, _MOVES_FOR_A_BOX = 5000, 0.005
#: Visits are priced only between these counts of moves.
_PRICED_MOVES = 2000, 100_000
#: The boxes examined grow by these factors between two pricings, and two searches for an answer.
_PRICING, _SEARCHING, _EAGER_SEARCHING = 1.15, 1.6, 1.1
#: The most boxes between two such searches, and the most legs in one.
_LONGEST_PAUSE, _CANDIDATES = 1_000_000, 50_000
#: The tour of the bound is tight if splitting its boxes could close only this share of the gap.
_TIGHT = 0.15
#: The number of a pair, and one box of it, for each leg of a tour.
Path = Sequence[tuple[int, LegBoxes]]


class RouteProof:
    """Every tour under the cutoff has each leg in a box, and each move in the relaxation."""

    default_boxes = 500_000_000

    def __init__(self, problem: RouteEnclosure, run: Run, gap: Callable[[float], float]) -> None:
        self.problem, self.run, self._closing_gap = problem, run, gap
        self._relaxation = Relaxation(problem, lambda: run.expired)
        self.examined, self.bound = 0, 0.0
        #: No tour that was given up costs less than this, and why.
        self.floor, self.obstacle = math.inf, "limit of precision"
        self._pairs: list[PairBounds] = []
        self._boxes: list[LegBoxes] = []
        self._priced, self._searched = 0, 0
        self._prices = np.append(math.inf, np.zeros(problem.nodes - 1))

    @property
    def best(self) -> float:
        return self.run.best.objective if self.run.best else math.inf

    @property
    def ceiling(self) -> float:
        # A little inside the tolerance, so that the gap is within it after rounding.
        return self.best - 0.999 * self._closing_gap(self.best)

    @property
    def goal(self) -> float:
        """The bound at which the search ends."""
        return min(self.ceiling, self.floor)

    @property
    def cutoff(self) -> float:
        """The answer's own boxes stay, so that a wrong bound passes it and is seen to be wrong."""
        return min(self.ceiling + 2 * self.problem.closing_gap(self.best), self.floor)

    @property
    def is_open(self) -> bool:
        return self.bound < self.goal

    @property
    def _label_bytes(self) -> int:
        return self._relaxation.moves * _MOVE_BYTES + self._relaxation.labels * _LABEL_BYTES

    def conclude(self) -> bool:
        """Report the bound, and whether the proof is closed."""
        bound = max(min(self.bound, self.floor), 0.0)
        closed = bound >= self.ceiling
        self.run.bound(self.problem, bound, self.best if self.run.best else None, closed)
        self.run.details["boxes_examined"] = self.examined
        return closed

    def advance(self, allowed: float) -> None:
        """Join the boxes, look for a better answer, and tighten what holds the bound down."""
        with suppress(Stopped):  # the bound is raised only by a whole pass
            if not self._boxes:
                self._begin()
            if not (path := self._join()):
                return
            self._weigh([*enumerate(self._boxes), *path])
            looseness = sum(float(box.looseness[0]) for _, box in path)
            forgotten, gap = self._forgotten(path), self.goal - self.bound
            is_tight = looseness < _TIGHT * min(gap, self.bound + self._closing_gap(self.best))
            is_promising = is_tight and not forgotten
            pace = _EAGER_SEARCHING if is_promising or not self.run.best else _SEARCHING
            if self.examined >= min(pace * self._searched, self._searched + _LONGEST_PAUSE):
                self._improve(path if is_promising or not (forgotten or self.run.best) else [])
            if is_tight and self._waits_too_long(path):
                self._relaxation.max_wait = float(self.problem.max_wait)
            elif self.is_open and not (forgotten and self._remembers(forgotten[0], is_tight)):
                # A box that is nearly exact waits, or the search would drown about the minima.
                self._split(min(looseness / 2, gap / 3) / len(path), allowed)

    def _count(self, examined: int) -> None:
        self.examined += examined
        self.run.count(examined)

    def _give_up(self, floor: float, obstacle: str) -> None:
        if floor < self.floor:
            self.floor, self.obstacle = max(floor, self.bound), obstacle

    def _begin(self) -> None:
        for origin, destination in self._relaxation.pairs:
            stop_if_expired(self.run)
            self._pairs.append(pair := self.problem.legs(origin, destination))
            whole = LegBoxes.of(*pair.whole())
            whole.least[:] = 0.0
            self._boxes.append(whole.bounded(pair, math.inf))
            self._count(len(whole))

    def _join(self) -> Path:
        """Raise the bound. Returns the tour that gives it, unless the search is over."""
        relaxation, cutoff = self._relaxation, self.cutoff
        rows = [relaxation.useful(boxes.dates, boxes.least) for boxes in self._boxes]
        arcs = [
            np.column_stack([boxes.dates[own], boxes.least[own]])
            for boxes, own in zip(self._boxes, rows, strict=True)
        ]
        self._price(arcs)
        self.bound = max(self.bound, min(relaxation.solve(arcs, cutoff), cutoff))
        path = relaxation.best_path(arcs) if self.is_open else []
        return [(pair, self._boxes[pair][[rows[pair][k]]]) for pair, k in path]

    def _price(self, arcs: Sequence[Array]) -> None:
        """Any prices give a true bound, so they are sought on a graph whose time runs forward."""
        problem, relaxation, rows = self.problem, self._relaxation, np.concatenate(arcs)
        is_due = self.examined >= _PRICING * self._priced and len(rows)
        is_worth = _PRICED_MOVES[0] < relaxation.moves < _PRICED_MOVES[1]
        if not (is_due and is_worth and problem.visits == problem.nodes - 1):
            return
        origin, destination = np.repeat(relaxation.pairs, [*map(len, arcs)], axis=0).T
        middle = rows[:, 1:3].mean(axis=1)
        dates = {"departure": np.fmin(rows[:, 1], middle), "arrival": np.fmax(rows[:, 2], middle)}
        ends = {"origin": origin, "destination": destination, "max_leg_time": math.inf}
        ends["max_wait"] = relaxation.max_wait
        bounds = Bounds(problem.restated(TimedGraph, cost=rows[:, 4], **dates, **ends))
        bounds.reprice(self._prices)
        bounds.move_prices(math.inf, lambda: self.run.expired)
        self._prices, self._priced = bounds.prices, self.examined
        relaxation.reprice(np.append(0.0, self._prices[1:]))

    def _weigh(self, boxes_by_pair: Path) -> None:
        """Note in each box what the rest of a tour through it costs."""
        cutoff = self.cutoff

        def weigh(some: Path) -> None:
            for pair, boxes in some:
                rests = self._relaxation.rests(pair, boxes.dates, boxes.least, cutoff)
                boxes.note_rests(*rests, self.bound, cutoff)

        left = [each for each in boxes_by_pair if len(each[1])]
        parts = (left[first : first + 8] for first in range(0, len(left), 8))
        list(ordered_map(weigh, parts, stop=lambda: self.run.expired))
        stop_if_expired(self.run)

    def _improve(self, path: Path) -> None:
        """Polish the tour of the bound, and the best that the boxes' middle dates make."""
        pairs, self._searched = self._relaxation.pairs, self.examined
        waits, most = self._relaxation.max_wait == math.inf, _CANDIDATES // len(pairs)
        middles = [box.middle_legs(*pairs[pair], 1, False) for pair, box in path]
        plans = [np.concatenate(middles)] if path else []
        each = zip(pairs, self._boxes, strict=True)
        legs = np.concatenate([own.middle_legs(*pair, most, waits) for pair, own in each])
        if len(legs := legs[(legs["cost"] < math.inf) & (legs["departure"] < legs["arrival"])]):
            bounds = Bounds(graph := TimedGraph.of_legs(self.problem, legs))
            bounds.move_prices(self.best, lambda: self.run.expired)
            found = label_pass(bounds, NARROW, math.inf, lambda: self.run.expired)
            if found and found.path is not None:
                plans.append(graph.plan(bounds.network.numbers[found.path]))
        for plan, value in map(self.problem.polish, plans):
            if value < self.best - 1e-3 * self._closing_gap(self.best):
                self.run.offer(self.problem, plan, value)

    def _forgotten(self, path: Path) -> list[int]:
        """The targets whose rules a path breaks, the most often met first."""
        met = [self._relaxation.pairs[pair][1] for pair, _ in path]
        repeated = sorted({node for node in met if met.count(node) > 1}, key=met.count)[::-1]
        orders = [(first, then) for first, then in self.problem.precedences if then in met]
        return repeated + [first for first, then in orders if first not in met[: met.index(then)]]

    def _waits_too_long(self, path: Path) -> bool:
        """Whether a path needs `max_wait` to be kept, which makes each later pass slower."""
        dates = np.concatenate([box.dates for _, box in path])
        origins = [self._relaxation.pairs[pair][0] for pair, _ in path[1:]]
        waits = dates[1:, 0] - dates[:-1, 3] - self.problem.by_node.service_time[origins]
        return self._relaxation.max_wait == math.inf and any(waits > self.problem.max_wait)

    def _remembers(self, node: int, is_needed: bool) -> bool:
        """Whether that takes the place of splitting. It doubles the work of each later pass."""
        relaxation, boxes = self._relaxation, sum(map(len, self._boxes))
        if 2 * self._label_bytes + boxes * _BOX_BYTES > MOST_BYTES:
            if is_needed:
                self._give_up(self.bound, "memory limit")
            return is_needed
        if is_due := is_needed or relaxation.moves < max(_FEW_MOVES, _MOVES_FOR_A_BOX * boxes):
            relaxation.remember(node)
        return is_due

    def _choice(self, looseness: float) -> Choice:
        """Of the loose boxes, the cheapest. If their parts might not fit, the dearest go first."""
        costs = np.concatenate([own.through[own.looseness >= looseness] for own in self._boxes])
        costs = costs[costs < self.goal]
        count = max(_SMALLEST_ROUND, _SHARE * len(costs), _FOR_A_MOVE * self._relaxation.moves)
        most = max(int((MOST_BYTES - self._label_bytes) / _BOX_BYTES), 0)
        count = int(min(count, len(costs), most / 20))
        if sum(map(len, self._boxes)) > (room := most - 3 * count):
            every = np.concatenate([own.through for own in self._boxes])
            self._give_up(np.partition(every, room)[room], "memory limit")
        return Choice(np.partition(costs, count - 1)[count - 1] if count else -math.inf, looseness)

    def _split(self, looseness: float, allowed: float) -> None:
        choice, cutoff, left = self._choice(looseness), self.cutoff, allowed - self.examined
        tasks, owners = [], []
        for number, boxes in enumerate(self._boxes):
            is_open, is_chosen = boxes.through < cutoff, choice.of(boxes)
            self._boxes[number], chosen = boxes[is_open & ~is_chosen], boxes[is_open & is_chosen]
            for first in range(0, len(chosen), _LARGEST_BATCH):
                batch = chosen[first : first + _LARGEST_BATCH]
                left -= (most := min(left, MOST_PARTS * len(batch)))
                tasks.append((self._pairs[number], batch, choice, cutoff, most))
                owners.append(number)
        # If the run expires some are lost, but then no other pass follows.
        outcomes = zip(owners, self.run.map(split, tasks), strict=False)
        for number, own in groupby(outcomes, key=lambda outcome: outcome[0]):
            parts, counts, floors = zip(*(outcome for _, outcome in own), strict=True)
            self._boxes[number] = self._boxes[number].joined(*parts).by_dates(self.problem.horizon)
            self._count(sum(counts))
            self._give_up(min(floors), "limit of precision")
