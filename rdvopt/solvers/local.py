"""Gradient search on a black box: from many starts, and from the corners of a partition."""

import itertools
import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.numerics.slsqp import slsqp
from rdvopt.solvers.counting import Starts, require_room

_SAMPLES_PER_START, _SAMPLED_SHARE = 100, 0.3
_STARTS_IN_A_TASK = 1000
#: Of central differences, in scaled variables.
_STEP = 1e-7
_MAX_VARIABLES = 4
_FEWEST_CELLS = 4
_CELLS_IN_A_BATCH = 256


class Minima(NamedTuple):
    """Where searches ended, a row for each."""

    points: Array
    objectives: Array
    violations: Array

    @classmethod
    def none(cls, problem: BlackBox) -> "Minima":
        return cls(np.empty((0, len(problem.lower))), np.empty(0), np.empty(0))

    def joined(self, other: "Minima") -> "Minima":
        return Minima(*map(np.concatenate, zip(self, other, strict=True)))

    def at(self, rows: Array) -> "Minima":
        return Minima(*(column[rows] for column in self))


def ranking(objectives: Array, violations: Array) -> Array:
    """Indices from best to worst: feasible points by objective, then the rest by violation."""
    return np.lexsort((objectives, np.where(np.isfinite(objectives), violations, np.inf)))


def distinct(problem: BlackBox, points: Array, objectives: Array, violations: Array) -> Array:
    """Indices from best to worst, without those that repeat a better point."""
    order = ranking(objectives, violations)
    size = problem.upper - problem.lower if problem.cell is None else problem.cell
    places = (points[order] - problem.lower) / np.where(size > 0, 1e-3 * size, 1.0)
    for shift in (0.0, 0.5):  # neighbours that a line of one grid parts mostly meet in the other
        first = np.sort(np.unique(np.floor(places + shift), axis=0, return_index=True)[1])
        order, places = order[first], places[first]
    return order


def offer_minima(problem: BlackBox, run: Run, found: Minima, most: int | None = None) -> None:
    """Offer the feasible ones, or else the nearest miss."""
    points, objectives, violations = found
    order = distinct(problem, *found)
    order = order[np.isfinite(objectives[order])]
    feasible = order[violations[order] == 0]
    for index in feasible[:most] if len(feasible) else order[:1]:
        run.offer(problem, points[index], objectives[index], local=True)
        if run.best and run.expired:
            return


def guesses(problem: BlackBox, run: Run, count: int) -> Iterator[Array]:
    """The model's batches. The best guess of each is a start, and earns the solver no credit.

    If it has none, or none that the budget can pay for, the best `count` of a random sample.
    """
    batch = None
    for batch in problem.guesses() if problem.guesses else ():
        first = np.clip(batch[:1], problem.lower, problem.upper)
        for point, objective, violation in zip(first, *problem.evaluate(first), strict=True):
            if not violation and objective < (run.best.objective if run.best else math.inf):
                with run.starting():
                    run.offer(problem, point, objective)
        yield batch
    if batch is None and not run.expired:
        require_room(run.finder, _SAMPLES_PER_START * count, problem)
        size = math.ceil(min(_SAMPLES_PER_START * count, _SAMPLED_SHARE * run.evaluations_left))
        yield _best(problem, run, [problem.sample(size, run.rng)], count, math.inf)


def best_starts(problem: BlackBox, run: Run, count: int) -> Iterator[Array]:
    """An earlier solver's best, then the best of the model's guesses or of a random sample."""
    warm = run.warm_start(problem)
    if warm is not None:
        yield warm
    batches = chain([problem.sample(1, run.rng)], guesses(problem, run, count))
    # Under an evaluation limit, most of it is left for the searches.
    yield from _best(problem, run, batches, count, _SAMPLED_SHARE * run.evaluations_left)


def _best(problem: BlackBox, run: Run, batches: Iterable[Array], count: int, most: float) -> Array:
    """The best `count` of the first `most` points, or the best alone if the budget is spent."""
    kept = Minima.none(problem)
    for part in (p for b in batches for p in np.array_split(b, len(b) // _SAMPLES_PER_START + 1)):
        part = np.clip(part, problem.lower, problem.upper)
        both = kept.joined(Minima(part, *problem.evaluate(part)))
        kept, most = both.at(ranking(both.objectives, both.violations)[:count]), most - len(part)
        if run.expired or most <= 0:
            break
    return kept.points[: 1 if run.expired else None]


class ScaledBox:
    """A black box near one start, with variables and objective of order one.

    Integers keep their starting values. It remembers the best point that it has seen.
    """

    def __init__(self, problem: BlackBox, start: Array, lower: Array, upper: Array):
        self.problem = problem
        free = np.arange(len(start)) < len(start) - problem.integers
        self._lower, span = np.where(free, lower, start), np.where(free, upper - lower, 0.0)
        size = span if problem.cell is None else np.minimum(span, problem.cell)
        self._unit = np.where(span > 0, size, 1.0)
        self.upper = span / self._unit
        self.start = np.clip((start - self._lower) / self._unit, 0.0, self.upper)
        self.best, self.best_value, self.best_violation = start, math.inf, math.inf
        self._weights = np.ones(1 + problem.constraints)
        first = abs(self.values(self.start)[0])
        self._weights[0] = 1.0 / first if 1e-12 < first < 1e12 else 1.0

    def _evaluate(self, scaled: Array) -> Array:
        points = self._lower + np.clip(scaled, 0.0, self.upper) * self._unit
        values = self.problem.values(points)
        violations = np.maximum(values[:, 1:], 0.0).sum(axis=1)
        k = ranking(values[:, 0], violations)[0]
        if (violations[k], values[k, 0]) < (self.best_violation, self.best_value):
            self.best, self.best_value, self.best_violation = points[k], values[k, 0], violations[k]
        # Aim a hair inside each constraint, unless it is a violation that rests at exactly 0.
        values[:, 1:] += np.where(values[:, 1:] == 0.0, -1e-12, 1e-10)
        return np.clip(values * self._weights, -1e12, 1e12)

    def values(self, scaled: Array) -> Array:
        return self._evaluate(scaled[None, :])[0]

    def jacobian(self, scaled: Array) -> Array:
        if self.problem.gradient:
            jacobian = self.problem.gradient(self._lower + scaled * self._unit)
            return np.reshape(jacobian, (-1, len(scaled))) * self._unit * self._weights[:, None]
        steps = _STEP * np.eye(len(scaled))
        ahead, behind = np.minimum(scaled + steps, self.upper), np.maximum(scaled - steps, 0.0)
        after, before = np.split(self._evaluate(np.vstack([ahead, behind])), 2)
        widths = np.diag(ahead - behind)
        return (after - before).T / np.where(widths > 0, widths, np.inf)


def descend(problem: BlackBox, run: Run, starts: Array, lower: Array, upper: Array) -> Minima:
    """By the model's own search, or else by SLSQP."""
    lower, upper = np.broadcast_to(lower, starts.shape), np.broadcast_to(upper, starts.shape)
    if problem.descend:
        return Minima(*problem.descend(starts, lower, upper))
    points = np.array(starts)
    objectives, violations = np.full((2, len(starts)), np.inf)
    for k in range(len(starts)):
        scaled = ScaledBox(problem, starts[k], lower[k], upper[k])
        bounds = [(0.0, high) for high in scaled.upper]
        slsqp(scaled.values, scaled.jacobian, scaled.start, lambda: run.expired, bounds)
        points[k] = scaled.best
        objectives[k], violations[k] = scaled.best_value, scaled.best_violation
        if run.expired:
            break
    return Minima(points, objectives, violations)


class Descent(Solver):
    """Gradient search from the model's guesses, or from the best of a random sample."""

    name = "descent"
    takes = (BlackBox,)

    #: How many starts to take where the model has no fast search of its own.
    starts: Starts = 24
    #: How many other minima to report.
    alternatives: Annotated[Count, Field(le=100_000)] = 20

    def solve(self, problem: BlackBox, run: Run) -> None:
        found = descend_from_guesses(problem, run, self.starts, 1 + self.alternatives)
        offer_minima(problem, run, found, 1 + self.alternatives)


def descend_from_guesses(problem: BlackBox, run: Run, starts: int, keep: int) -> Minima:
    """The best `keep` minima. The best so far is offered on the way."""
    if not (problem.guesses and problem.descend):
        points = np.array(list(best_starts(problem, run, starts)))
        return descend(problem, run, points, problem.lower, problem.upper)
    warm = run.warm_start(problem)
    first = problem.sample(1, run.rng) if warm is None else warm[None, :]
    if run.evaluations_left < math.inf:  # an answer, should the first descent prove too long
        problem.evaluate(first)
    found = descend(problem, run, first, problem.lower, problem.upper)
    for batch in guesses(problem, run, starts):
        for part in np.array_split(batch, len(batch) // _STARTS_IN_A_TASK + 1):
            new = descend(problem, run, part, problem.lower, problem.upper)
            before, found = found, best_of(problem, run, found, new, keep)
            if run.expired:
                return found
            # The best guesses come first, so a whole part that adds nothing ends its batch.
            is_full = len(before.points) == keep and not found.violations.any()
            if is_full and np.allclose(found.objectives, before.objectives, 1e-9, 0):
                break
    return found


def best_of(problem: BlackBox, run: Run, old: Minima, new: Minima, keep: int) -> Minima:
    """The best distinct minima of both, with a new leader offered at once."""
    both = old.joined(new)
    order = distinct(problem, *both)[:keep]
    if len(order) and order[0] >= len(old.points) and both.violations[order[0]] == 0:
        run.offer(problem, both.points[order[0]], both.objectives[order[0]])
    return both.at(order)


class Partition(Solver):
    """Every local minimum, by splitting cells until searches from their corners agree."""

    # The subspace partitioning of Bang and Ahn (section IV-A, table 1).
    name = "partition"
    takes = (BlackBox,)

    #: How many times a cell may be halved.
    depth: Annotated[Count, Field(le=30)] = 3
    #: The most minima to report, cheapest first.
    max_minima: Annotated[Count, Field(gt=0, le=100_000)] = 1000

    def refusal(self, problem: BlackBox) -> str | None:
        if problem.integers or len(problem.lower) > _MAX_VARIABLES:
            return (
                f"it takes at most {_MAX_VARIABLES} variables and no integers, and this has "
                f"{len(problem.lower)} variables, {problem.integers} of them integers"
            )
        return None

    def solve(self, problem: BlackBox, run: Run) -> None:
        found = Minima.none(problem)
        if run.aided:  # the paper's corners alone can step over a narrow valley
            with run.starting():
                found = descend_from_guesses(problem, run, _FEWEST_CELLS, self.max_minima)
                offer_minima(problem, run, found, 1)
        elif (warm := run.warm_start(problem)) is not None:
            found = descend(problem, run, warm[None, :], problem.lower, problem.upper)
        span = problem.upper - problem.lower
        cells = np.ceil(span / problem.cell) if problem.cell is not None else 0
        counts = np.where(span > 0, np.maximum(cells, _FEWEST_CELLS), 1).astype(int)
        total = math.prod(counts.tolist())
        for first in range(0, total, _CELLS_IN_A_BATCH):
            if run.expired:
                break
            run.progress("partition", first, total)
            numbers = np.arange(first, min(first + _CELLS_IN_A_BATCH, total))
            corners = (
                problem.lower + np.column_stack(np.unravel_index(numbers, counts)) * span / counts
            )
            for new in self._explore(problem, run, corners, span / counts):
                found = best_of(problem, run, found, new, self.max_minima)
        offer_minima(problem, run, found)

    def _explore(self, problem: BlackBox, run: Run, corners: Array, size: Array) -> list[Minima]:
        vertices = np.array(list(itertools.product(*([0.0, 1.0] if s else [0.0] for s in size))))
        minima = []
        for _ in range(1 + self.depth):
            if not len(corners) or run.expired:
                break
            lower = np.repeat(corners, len(vertices), axis=0)
            upper = np.minimum(lower + size, problem.upper)
            starts = lower + size * (0.01 + 0.98 * np.tile(vertices, (len(corners), 1)))
            points, objectives, violations = descend(problem, run, starts, lower, upper)
            # A search that ends on a face of its cell found nothing, unless the problem ends there.
            edge = 1e-6 * size
            on_face = (points <= lower + edge) & (lower > problem.lower + edge)
            on_face |= (points >= upper - edge) & (upper < problem.upper - edge)
            inside = ~on_face.any(axis=1) & (violations == 0) & np.isfinite(objectives)
            if inside.any():  # let each go on, in case it had only stalled
                minima.append(descend(problem, run, points[inside], problem.lower, problem.upper))
            by_cell = inside.reshape(len(corners), -1)
            values = np.where(inside, objectives, 0.0).reshape(by_cell.shape)
            agree = by_cell.all(axis=1) & (
                np.ptp(values, axis=1) <= 1e-8 * np.abs(values[:, 0]) + 1e-12
            )
            size = size / 2
            split = corners[by_cell.any(axis=1) & ~agree]
            corners = (split[:, None, :] + vertices * size).reshape(-1, len(size))
        return minima
