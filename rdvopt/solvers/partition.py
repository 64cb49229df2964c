"""All local minima, by the subspace partitioning of Bang and Ahn (section IV-A, table 1)."""

import itertools
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.solvers.local import Minima, best_of, descend, descend_from_guesses, offer_minima

_MAX_VARIABLES = 4
_FEWEST_CELLS = 4
_CELLS_IN_A_BATCH = 256


class Partition(Solver):
    """Every local minimum, by splitting cells until searches from their corners agree."""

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
