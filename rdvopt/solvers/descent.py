"""Gradient search from every start that the model suggests."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.solvers import local
from rdvopt.solvers.local import Minima
from rdvopt.solvers.sizes import Starts

_STARTS_IN_A_TASK = 1000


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
        local.offer_minima(problem, run, found, 1 + self.alternatives)


def descend_from_guesses(problem: BlackBox, run: Run, starts: int, keep: int) -> Minima:
    """The best `keep` minima. The best so far is offered on the way."""
    if not (problem.guesses and problem.descend):
        points = np.array(list(local.best_starts(problem, run, starts)))
        return local.descend(problem, run, points, problem.lower, problem.upper)
    warm = run.warm_start(problem)
    first = problem.sample(1, run.rng) if warm is None else warm[None, :]
    if run.evaluations_left < math.inf:  # an answer, should the first descent prove too long
        problem.evaluate(first)
    found = local.descend(problem, run, first, problem.lower, problem.upper)
    for batch in local.guesses(problem, run, starts):
        for part in np.array_split(batch, len(batch) // _STARTS_IN_A_TASK + 1):
            new = local.descend(problem, run, part, problem.lower, problem.upper)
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
    points, objectives, violations = (np.concatenate(pair) for pair in zip(old, new, strict=True))
    order = local.distinct(problem, points, objectives, violations)[:keep]
    if len(order) and order[0] >= len(old.points) and violations[order[0]] == 0:
        run.offer(problem, points[order[0]], objectives[order[0]])
    return Minima(points[order], objectives[order], violations[order])
