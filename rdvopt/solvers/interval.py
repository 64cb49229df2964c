"""Interval branch and bound (Chen et al. 2013, section III), best first and in batches."""

import math
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Unit
from rdvopt.core.formulations import Enclosure
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.units import parse_number
from rdvopt.routing.route_enclosure import RouteEnclosure
from rdvopt.solvers.boxes import Boxes, covering

_SMALLEST_ROUND, _LARGEST_BATCH = 128, 2048
_CANDIDATES = 64
_MOST_WAITING, _MOST_REPORTED = 500_000, 2_000
#: After so many boxes too small to split, the bounds are taken to have stopped improving.
_MOST_TOO_SMALL = 20_000


class Interval(Solver):
    """Proves the global optimum, or that there is no answer, by interval branch and bound."""

    name = "interval"
    takes = (Enclosure, RouteEnclosure)
    evaluation_unit = "boxes"

    #: The gap that closes a proof: a quantity such as "0.01 m/s", or a number in the objective's
    #: own unit. By default the model's.
    tolerance: float | str | None = None
    #: The most boxes to examine. By default ten million, or 500 million for a tour, or any number
    #: under a time limit.
    max_boxes: Annotated[Count, Field(gt=0)] | None = None
    #: Whether to report the boxes that can still hold a global optimum.
    keep_boxes: bool = False

    @field_validator("tolerance", mode="before")
    @classmethod
    def _positive(cls, given: Any) -> Any:
        if given is None:
            return None
        number, _, unit = str(given).strip().partition(" ")
        if not 0 < parse_number(number) < math.inf:
            raise InputError(f"must be positive, not {given!r}")
        return str(given) if unit else parse_number(number)

    def refusal(self, problem: Enclosure | RouteEnclosure) -> str | None:
        is_tour = isinstance(problem, RouteEnclosure)
        return "keep_boxes is not for tours" if is_tour and self.keep_boxes else None

    def solve(self, problem: Enclosure | RouteEnclosure, run: Run) -> None:
        search: Any
        if isinstance(problem, RouteEnclosure):
            from rdvopt.solvers.route_proof import RouteProof

            search = RouteProof(problem, run, partial(self._tolerance, problem))
        else:
            search = _Search(problem, run, self._tolerance(problem), self.keep_boxes)
        unlimited = math.isinf(run.budget.seconds)
        allowed = self.max_boxes or (search.default_boxes if unlimited else math.inf)
        most, allowed = allowed, min(allowed, run.evaluations_left + search.examined)
        try:
            while search.is_open and not run.expired and search.examined + 2 <= allowed:
                search.advance(allowed)
                run.progress("boxes", search.examined)
        finally:  # a second Ctrl-C still leaves a true bound
            closed = search.conclude()
        if not closed and not run.stopped:
            spent = search.examined + 2 > allowed
            limit = "box limit" if allowed == most else "evaluation limit"
            run.stopped = limit if spent else search.obstacle

    def _tolerance(self, problem: Enclosure | RouteEnclosure, best: float = math.inf) -> float:
        if self.tolerance is None and isinstance(problem, RouteEnclosure):
            return problem.closing_gap(best)
        if not isinstance(self.tolerance, str):
            return self.tolerance or problem.tolerance
        if not problem.unit:
            raise InputError(
                "solver interval: tolerance: this objective has no unit; give a number"
            )
        try:
            return Unit(problem.unit).read(self.tolerance)
        except InputError as error:
            raise InputError(f"solver interval: tolerance: {error}") from None


class _Search:
    """Every answer under the ceiling is in a waiting box, or costs at least `floor`."""

    default_boxes = 10_000_000

    def __init__(self, problem: Enclosure, run: Run, tolerance: float, keep: bool) -> None:
        self.problem, self.run, self.tolerance, self.keep = problem, run, tolerance, keep
        self.examined, self.too_small, self.floor = 0, 0, math.inf
        self.obstacle = "limit of precision"
        #: The objectives of points that failed their check.
        self.refused: list[float] = []
        whole = Boxes.of(problem.lower, problem.upper)
        #: With `keep`: boxes that the proof is done with, but that may hold an optimum.
        self.settled = whole[:0]
        self.waiting = self._bounded(whole, math.inf)
        self.first_bound = self.waiting.bound

    @property
    def best(self) -> float:
        return self.run.best.objective if self.run.best else math.inf

    @property
    def is_open(self) -> bool:
        return len(self.waiting) > 0 and self.too_small <= _MOST_TOO_SMALL

    @property
    def ceiling(self) -> float:
        # A little inside the tolerance, so that the gap is within it after rounding.
        return self.best - 0.999 * self.tolerance

    def advance(self, allowed: float) -> None:
        """Split a share of the boxes, the lowest bounds first, so that sorting costs little."""
        count = min(max(_SMALLEST_ROUND, len(self.waiting) // 4), (allowed - self.examined) // 2)
        chosen, rest = self.waiting.lowest(int(count))
        parts = []
        for first in range(0, len(chosen), _LARGEST_BATCH):
            batch = chosen[first : first + _LARGEST_BATCH]
            if not self.run.expired:
                halves, small = batch.halves()
                self.too_small += len(small)
                self._give_up(small, "limit of precision")
                # To keep every box that may hold an optimum, cut only what is worse than the best.
                margin = self.tolerance if self.keep else 0.0
                batch = self._bounded(halves, self.ceiling + margin)
                self._improve(batch.joined(small))
            parts.append(batch)
        kept, dropped = self._still_open(rest.joined(*parts)).lowest(_MOST_WAITING)
        self._give_up(dropped, "memory limit")
        self.waiting = kept

    def conclude(self) -> bool:
        """Report the bound, and whether the proof is closed."""
        bound = min(self.waiting.bound, self.floor)
        closed = bound >= self.ceiling
        bound = min(max(min(bound, self.ceiling), self.first_bound), self.best)
        if bound > -math.inf:
            self.run.bound(self.problem, bound, self.best if self.run.best else None, closed)
        self.run.details["boxes_examined"] = self.examined
        if self.keep:
            self.run.details["boxes"] = self._outlines(self.waiting.joined(self.settled))
        return closed

    def _bounded(self, boxes: Boxes, ceiling: float) -> Boxes:
        """The boxes, narrowed and with their bounds, that may hold something under `ceiling`."""
        if not len(boxes):
            return boxes
        lower, upper = boxes.lower.copy(), boxes.upper.copy()
        least, sides = self.problem.examine(lower, upper, ceiling)
        self.examined += len(boxes)
        self.run.count(len(boxes))
        least = np.maximum(least, boxes.least)
        return Boxes(np.column_stack([lower, upper, least, sides])[least < ceiling])

    def _give_up(self, boxes: Boxes, obstacle: str) -> None:
        if boxes.bound < self.floor:
            self.floor, self.obstacle = boxes.bound, obstacle
        self._settle(boxes)

    def _still_open(self, boxes: Boxes) -> Boxes:
        done = boxes.least >= self.ceiling
        if not done.any():
            return boxes
        self._settle(boxes[done])
        return boxes[~done]

    def _settle(self, boxes: Boxes) -> None:
        if self.keep and len(boxes):
            boxes = self.settled.joined(boxes)
            boxes = boxes[boxes.least <= self.best]
            if len(boxes) > _MOST_WAITING:
                boxes = Boxes.of(*covering(boxes.lower, boxes.upper, _MOST_WAITING // 10))
            self.settled = boxes

    def _improve(self, boxes: Boxes) -> None:
        """Look for a better answer in the boxes with the lowest bounds."""
        if not len(boxes):
            return
        boxes = boxes[np.argsort(boxes.least, kind="stable")[:_CANDIDATES]]
        points, values = self.problem.candidates(0.5 * boxes.lower + 0.5 * boxes.upper)
        if np.shape(values) != (len(points),):
            raise InputError(
                f"candidates returned objectives of shape {np.shape(values)} "
                f"for {len(points)} points"
            )
        for index in np.argsort(values)[:4]:  # the best may fail its check
            value = float(values[index])
            if not value < self.best - 1e-4 * self.tolerance or self._seems_refused(value):
                continue
            if self.run.offer(self.problem, points[index], value) is None:
                self.refused.append(value)

    def _seems_refused(self, value: float) -> bool:
        """Checks are dear, and a local search leads to the same bad point again and again."""
        alike = np.isclose(self.refused, value, rtol=1e-3, atol=self.tolerance)
        return bool(alike.sum() > math.log(self.examined))

    def _outlines(self, boxes: Boxes) -> list[list[float]]:
        """Rows of each coordinate's two ends in turn."""
        boxes = boxes[boxes.least <= self.best]
        lower, upper = boxes.lower, boxes.upper
        if self.problem.outline and len(boxes):
            lower, upper = self.problem.outline(lower.copy(), upper.copy())
        ends = np.stack(covering(lower, upper, _MOST_REPORTED), axis=-1)
        return ends.reshape(len(ends), 2 * lower.shape[1]).tolist()
