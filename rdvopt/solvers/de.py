"""Self-adapting differential evolution (Brest et al. 2006), a whole generation to each call."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.solvers import local
from rdvopt.solvers.counting import Islands, Population, allowance, require_room

_ISLANDS, _GENERATIONS, _FEWEST = 8, 400, 10
#: Under a budget, islands that have not agreed by then never will, as where nothing is feasible.
_MOST_GENERATIONS = 20_000
_GENERATIONS_BETWEEN_OFFERS = 25
#: What is kept of an evaluation limit for the polish.
_POLISHED_SHARE = 0.2


class DifferentialEvolution(Solver):
    """Differential evolution on separate islands, polished unless unaided; it needs no pygmo."""

    name = "de"
    takes = (BlackBox,)

    #: How many populations evolve apart. By default 8, or fewer to fit an evaluation limit.
    islands: Islands | None = None
    #: On each island. By default it grows with the number of variables, as far as the limit allows.
    population: Annotated[Population, Field(ge=5)] | None = None
    #: The most generations; an island stops sooner once its members agree. By default 400. Under a
    #: budget it is 20,000, and new islands spend the evaluations that are left.
    generations: Annotated[Count, Field(gt=0)] | None = None
    #: Whether a gradient search goes on from each island's best. By default, only when aided.
    polish: bool | None = None

    def solve(self, problem: BlackBox, run: Run) -> None:
        polishes = run.aided if self.polish is None else self.polish
        islands, count = self._sizes(problem, math.inf)
        require_room(self.label, islands * count, problem)
        usual = islands * count * (1 + (self.generations or _GENERATIONS))
        spent = allowance(problem, run, usual)
        evaluations, seconds = spent or (math.inf, math.inf)
        last, deadline = run.evaluations + evaluations, run.clock.elapsed + seconds
        is_open, warm = spent is not None and not self.generations, run.warm_start(problem)
        pace = _seconds_per_evaluation(problem, run) if seconds < math.inf else 0.0
        # With time for the usual islands, a run ends once they have converged.
        restarts = is_open and run.is_last_step and (last < math.inf or seconds < usual * pace)
        while True:
            before, left = run.evaluations, deadline - run.clock.elapsed
            share = (last - before) * (1 - _POLISHED_SHARE * polishes)
            sizes = self._sizes(problem, min(share, left / pace) if pace else share)
            generations = self.generations or (_MOST_GENERATIONS if is_open else _GENERATIONS)
            champions = evolve(problem, run, warm, *sizes, generations, before + share, deadline)
            if polishes and not run.expired:
                found = local.descend(problem, run, champions, problem.lower, problem.upper)
                local.offer_minima(problem, run, found)
            has_budget = before < run.evaluations < last and run.clock.elapsed < deadline
            if run.expired or not (restarts and has_budget):
                return
            warm = None

    def _sizes(self, problem: BlackBox, evaluations: float) -> tuple[int, int]:
        """Islands and their population, so few that they have the generations to converge."""
        size = len(problem.lower)
        points = min(evaluations / (self.generations or min(80 * size, 1000)), 1e9)
        points = points / (self.islands or 1)
        count = self.population or int(np.clip(points, _FEWEST, min(20 + 4 * size, 100)))
        return self.islands or int(np.clip(points / count, 1, _ISLANDS)), count


def _seconds_per_evaluation(problem: BlackBox, run: Run) -> float:
    """The seconds of an evaluation, by the quicker of two small batches."""
    marks = [run.clock.elapsed]
    for _ in range(2):
        problem.evaluate(problem.sample(_FEWEST, run.rng))
        marks.append(run.clock.elapsed)
    return float(np.diff(marks).min()) / _FEWEST


def evolve(
    problem: BlackBox,
    run: Run,
    warm: Array | None,
    islands: int,
    count: int,
    generations: int,
    last: float,
    deadline: float,
) -> Array:
    """Each island's best point, the best first. `last` is the count at which to stop."""
    rng, points = run.rng, problem.sample(islands * count, run.rng)
    if warm is not None:
        points[0] = warm
    objectives, violations = _evaluate(problem, points)
    # Each member's own scale factor F and crossover rate CR.
    factors, crossovers = np.full(len(points), 0.5), np.full(len(points), 0.9)
    active, offered = np.arange(len(points)), -math.inf
    for generation in range(generations):
        if generation % _GENERATIONS_BETWEEN_OFFERS == 0:
            run.progress("de", generation, generations)
            best = local.ranking(objectives, violations)[0]
            if objectives[best] != offered:
                run.offer(problem, points[best], offered := objectives[best])
            active = np.flatnonzero(~np.repeat(_converged(objectives, violations, count), count))
        is_spent = run.evaluations >= last or run.clock.elapsed >= deadline
        if run.expired or is_spent or not len(active):
            break
        renew = rng.random((2, len(active))) < 0.1
        factor = np.where(renew[0], rng.uniform(0.1, 1.0, len(active)), factors[active])
        crossover = np.where(renew[1], rng.random(len(active)), crossovers[active])
        trials = _trials(problem, rng, points[active], count, factor, crossover)
        tried, broken = _evaluate(problem, trials)
        held = violations[active]
        wins = (broken < held) | ((broken == held) & (tried <= objectives[active]))
        won = active[wins]
        points[won], objectives[won], violations[won] = trials[wins], tried[wins], broken[wins]
        factors[won], crossovers[won] = factor[wins], crossover[wins]
    order = local.ranking(objectives, violations)
    champions = order[np.sort(np.unique(order // count, return_index=True)[1])]
    run.offer(problem, points[champions[0]], objectives[champions[0]])
    return points[champions]


def _evaluate(problem: BlackBox, points: Array) -> tuple[Array, Array]:
    objectives, violations = problem.evaluate(points)
    return objectives, np.where(np.isfinite(objectives), violations, np.inf)


def _converged(objectives: Array, violations: Array, count: int) -> Array:
    values = np.where(violations == 0, objectives, np.nan).reshape(-1, count)
    return np.ptp(values, axis=1) <= 1e-8 * np.abs(values[:, 0])


def _trials(
    problem: BlackBox,
    rng: np.random.Generator,
    points: Array,
    count: int,
    factor: Array,
    crossover: Array,
) -> Array:
    """rand/1/bin within each island."""
    rows = np.arange(len(points))
    first, picks = rows - rows % count, rng.integers(0, count, (2, len(points)))
    other = (picks[1] + rng.integers(1, count, len(points))) % count
    spread = points[first + picks[1]] - points[first + other]
    mutants = points[first + picks[0]] + factor[:, None] * spread
    taken = rng.random(points.shape) < crossover[:, None]
    taken[rows, rng.integers(0, points.shape[1], len(points))] = True
    trials = np.where(taken, mutants, points)
    # Halfway to the bound, so that optima on a bound are approached without a pile-up there.
    trials = np.where(trials < problem.lower, (points + problem.lower) / 2, trials)
    trials = np.where(trials > problem.upper, (points + problem.upper) / 2, trials)
    if problem.integers:
        integers = trials[:, -problem.integers :]
        integers[:] = np.floor(integers + rng.random(integers.shape))
    return trials
