"""Archipelagos of pygmo algorithms. Islands migrate in synchronous rounds, so a seed repeats."""

import math
import pickle
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rdvopt.astro.threads import thread_count
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count
from rdvopt.core.formulations import BlackBox
from rdvopt.core.parallel import ordered_map
from rdvopt.core.processes import ProcessExecutor
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array

PYGMO = {"pygmo": "on Linux, pip install pygmo; elsewhere, conda install -c conda-forge pygmo"}
#: pygmo holds the interpreter lock, so islands use other cores through processes, which take some
#: seconds to start. The answer is the same wherever an island runs.
_WORTH_PROCESSES = 10.0


class PygmoProblem:
    """A black box as every pygmo algorithm can take it: continuous, unconstrained, in a unit box.

    A point that breaks a constraint scores above `ceiling`, by how much it breaks it. Whole numbers
    are rounded here, since most algorithms would silently solve the relaxation.
    """

    def __init__(self, box: BlackBox, ceiling: float, seconds: float, evaluations: float) -> None:
        self._box, self._ceiling = box, ceiling
        self._deadline, self._allowed = time.monotonic() + seconds, evaluations
        self._whole = np.arange(len(box.lower)) >= len(box.lower) - box.integers
        self._span = box.upper - box.lower + self._whole
        self.evaluations = 0

    def __deepcopy__(self, _: Any) -> "PygmoProblem":
        return self  # pygmo copies problems freely, and the count must be one

    def points(self, genes: Array) -> Array:
        points = self._box.lower + np.minimum(np.maximum(genes, 0.0), 1.0) * self._span
        if self._box.integers:
            points = np.where(self._whole, np.minimum(np.floor(points), self._box.upper), points)
        return points

    def genes(self, point: Array) -> Array:
        return (point - self._box.lower + 0.5 * self._whole) / np.where(self._span, self._span, 1.0)

    def _score(self, objective: float, *constraints: float) -> float:
        if not math.isfinite(objective):
            return 100.0 * self._ceiling
        violation = sum(value for value in constraints if value > 0)
        return self._ceiling * (2.0 + math.log1p(min(violation, 1e30))) if violation else objective

    def scores(self, values: Array) -> Array:
        # In plain Python, since most algorithms ask for one point at a time.
        return np.array([self._score(*row) for row in values.tolist()])

    def batch_fitness(self, genes: Array) -> Array:
        rows = genes.reshape(-1, len(self._span))
        # pygmo cannot be stopped in mid-evolution, but it can be made to finish at once.
        if self.evaluations >= self._allowed or time.monotonic() > self._deadline:
            return np.full(len(rows), 100.0 * self._ceiling)
        self.evaluations += len(rows)
        return self.scores(self._box.values(self.points(rows)))

    def fitness(self, genes: Array) -> Array:
        return self.batch_fitness(genes)

    def get_bounds(self) -> tuple[Array, Array]:
        return np.zeros(len(self._span)), np.ones(len(self._span))


@dataclass(frozen=True)
class _Island:
    algorithm: Any
    genes: Array
    scores: Array
    evaluations: int = 0


def _evolve(
    box: BlackBox, ceiling: float, deadline: float, evaluations: float, island: _Island
) -> _Island:
    import pygmo

    problem = PygmoProblem(box, ceiling, deadline - time.time(), evaluations)
    population = pygmo.population(pygmo.problem(problem), seed=0)
    for genes, score in zip(island.genes, island.scores, strict=True):
        population.push_back(genes, [score])
    # A task may be run again after a worker is lost, so it works on a copy. Pickling loses some
    # algorithms' memory (de1220's), so the copy is made that way on this machine too.
    algorithm = pickle.loads(pickle.dumps(island.algorithm))
    try:
        population = algorithm.evolve(population)
    except ValueError as error:
        if "what:" not in str(error):
            raise
        raise pygmo_error(algorithm.get_name(), error) from None
    genes, scores = population.get_x(), population.get_f()[:, 0]
    if population.champion_f[0] < scores.min():  # not every algorithm keeps its best
        worst = scores.argmax()
        genes[worst], scores[worst] = population.champion_x, population.champion_f[0]
    return _Island(algorithm, genes, scores, problem.evaluations)


def _travels(box: BlackBox) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(box)
    except Exception:  # a user's fitness may hold a lock, a file or the like
        return False
    return True


def pygmo_error(algorithm: str, error: Exception) -> InputError:
    cause = str(error).rpartition("what:")[2].strip().partition("\n\n")[0]
    return InputError(f"pygmo's {algorithm} refuses its settings: {' '.join(cause.split())}")


class Archipelago(Solver):
    """The rounds and the migration. A subclass gives each island its algorithm."""

    takes = (BlackBox,)
    needs = PYGMO

    #: Populations that evolve apart, between migrations.
    islands: Annotated[Count, Field(gt=0)] = 12
    #: Individuals on each island.
    population: Annotated[Count, Field(ge=2)] = 24
    #: How long each island evolves.
    generations: Annotated[Count, Field(gt=0)] = 400
    #: Generations between migrations.
    migration_interval: Annotated[Count, Field(gt=0)] = 50
    #: Who receives an island's best: the next island, all the others, or none.
    topology: Literal["ring", "full", "none"] = "ring"

    def algorithm_of(self, island: int, generations: int, seed: int) -> Any:
        """A pygmo user-defined algorithm that evolves for so many generations at each call."""
        raise NotImplementedError

    def solve(self, problem: BlackBox, run: Run) -> None:
        box = problem.portable()
        islands, view, ceiling = self._settle(problem, run)
        rounds = math.ceil(self.generations / self.migration_interval)
        offered, executor = math.inf, run.executor
        with ExitStack() as stack:
            for done in range(rounds + 1):
                leader = min(islands, key=lambda island: island.scores.min())
                if (score := leader.scores.min()) < offered:
                    offered, point = score, view.points(leader.genes[leader.scores.argmin()])
                    if problem.constraints:  # a penalty in the score is no part of the objective
                        score = problem.values(point[None])[0, 0]
                        run.count(1)
                    run.offer(problem, point, score)
                if done == rounds or run.expired:
                    return
                run.progress(self.label, done, rounds)
                share = (run.budget.evaluations - run.evaluations) / len(islands)
                deadline, started = time.time() + run.remaining, run.clock.elapsed
                task = partial(_evolve, box, ceiling, deadline, share)
                islands = self._migrate(islands) if done else islands
                if executor:  # each island returns by the deadline, with what it has found
                    evolved = list(
                        ordered_map(task, islands, executor, lambda: run.stopped == "interrupt")
                    )
                else:
                    evolved = [task(island) for island in islands if not run.expired]
                run.count(used := sum(island.evaluations for island in evolved))
                islands = evolved + islands[len(evolved) :]
                affordable = (run.budget.evaluations - run.evaluations) / max(used, 1)
                to_come = min(rounds - done - 1, affordable)
                left = min((run.clock.elapsed - started) * to_come, run.remaining)
                workers = min(thread_count(), len(islands))
                if not executor and workers > 1 and left > _WORTH_PROCESSES and _travels(box):
                    executor = stack.enter_context(ProcessExecutor(workers))

    def _settle(self, problem: BlackBox, run: Run) -> tuple[list[_Island], PygmoProblem, float]:
        import pygmo

        genes = run.rng.random((self.islands * self.population, len(problem.lower)))
        view = PygmoProblem(problem, 1.0, math.inf, math.inf)
        if (warm := run.warm_start(problem)) is not None:
            genes[0] = view.genes(warm)
        values = problem.values(view.points(genes))
        run.count(len(genes))
        ceiling = 10.0 * np.abs(values[np.isfinite(values[:, 0]), 0]).max(initial=0.0) + 1.0
        scores = PygmoProblem(problem, ceiling, 0, 0).scores(values)
        each = math.ceil(self.generations / math.ceil(self.generations / self.migration_interval))
        islands = [
            _Island(pygmo.algorithm(self.algorithm_of(k, each, int(run.rng.integers(2**31)))), *own)
            for k, own in enumerate(
                zip(np.split(genes, self.islands), np.split(scores, self.islands), strict=True)
            )
        ]
        return islands, view, ceiling

    def _migrate(self, islands: list[_Island]) -> list[_Island]:
        """Each island's worst gives way to the best of its neighbours, if that is new to it."""
        if self.topology == "none" or len(islands) == 1:
            return islands
        settled = []
        for k, island in enumerate(islands):
            others = [islands[k - 1]] if self.topology == "ring" else islands[:k] + islands[k + 1 :]
            source = min(others, key=lambda other: other.scores.min())
            best, worst = source.scores.argmin(), island.scores.argmax()
            genes, scores = island.genes.copy(), island.scores.copy()
            if source.scores[best] < scores[worst] and source.scores[best] not in scores:
                genes[worst], scores[worst] = source.genes[best], source.scores[best]
            settled.append(replace(island, genes=genes, scores=scores))
        return settled
