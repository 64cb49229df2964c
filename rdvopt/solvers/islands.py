"""Archipelagos of pygmo algorithms. Islands migrate in synchronous rounds, so a seed repeats."""

import math
import pickle
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count
from rdvopt.core.formulations import BlackBox
from rdvopt.core.meter import Counted, Ledger
from rdvopt.core.parallel import ordered_map
from rdvopt.core.processes import ProcessExecutor
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.numerics.threads import Stopped, thread_count
from rdvopt.solvers.counting import Allowance, Islands, Population, allowance, require_room
from rdvopt.solvers.unit_box import PYGMO, UnitBox

#: pygmo holds the interpreter lock, so islands use other cores through processes, which take some
#: seconds to start. The answer is the same wherever an island runs.
_WORTH_PROCESSES = 10.0
_ISLANDS, _GENERATIONS, _MOST_GENERATIONS = 12, 400, 2**31
#: So many of the first points are timed, to tell what a time limit affords.
_TIMED = 4
_SECONDS_BETWEEN_OFFERS = 1.0


@dataclass(frozen=True)
class _Island:
    algorithm: Any
    genes: Array
    scores: Array


def _evolved(view: UnitBox, island: _Island) -> _Island:
    import pygmo

    population = pygmo.population(pygmo.problem(view), seed=0)
    for genes, score in zip(island.genes, island.scores, strict=True):
        population.push_back(genes, [score])
    try:
        population = island.algorithm.evolve(population)
    except ValueError as error:
        if "what:" not in str(error):
            raise
        raise pygmo_error(island.algorithm.get_name(), error) from None
    genes, scores = population.get_x(), population.get_f()[:, 0]
    if population.champion_f[0] < scores.min():  # not every algorithm keeps its best
        worst = scores.argmax()
        genes[worst], scores[worst] = population.champion_x, population.champion_f[0]
    return _Island(island.algorithm, genes, scores)


def _round(
    box: BlackBox, ceiling: float, deadline: float, work: tuple[_Island, float]
) -> tuple[_Island, Ledger]:
    island, allowed = work
    view = UnitBox(box, ceiling, Ledger(allowed), lambda: time.time() > deadline)
    # A task may be run again after a worker is lost, so it works on a copy. Pickling loses some
    # algorithms' memory (de1220's), so the copy is made that way on this machine too.
    with suppress(Stopped):
        island = _evolved(view, pickle.loads(pickle.dumps(island)))
    return island, view.ledger


def _pickles(box: BlackBox) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(box)
    except Exception:  # a user's fitness may hold a lock, a file or the like
        return False
    return True


def pygmo_error(algorithm: str, error: Exception) -> InputError:
    cause = str(error).rpartition("what:")[2].strip().partition("\n\n")[0]
    return InputError(f"pygmo's {algorithm} refuses its settings: {' '.join(cause.split())}")


class _Search:
    """What the islands of one run share: the view of the box, the budget and the offers."""

    def __init__(self, problem: BlackBox, run: Run, label: str) -> None:
        self.problem, self.run, self._label = problem, run, label
        self._offered: tuple[float, float] = (math.inf, math.inf)
        self._next_offer = run.clock.elapsed + _SECONDS_BETWEEN_OFFERS
        self._deadline = math.inf
        # The view fills the meter's own ledger, which is quicker than to call through it.
        meter = problem.fitness.meter if isinstance(problem.fitness, Counted) else None
        box, ledger = (meter.box, meter.open()) if meter else (problem, Ledger())
        self._is_metered = meter is not None
        self.view = UnitBox(box.portable(), 1.0, ledger, self._watch)
        self._whole_budget = ledger.allowed

    @property
    def left(self) -> float:
        return max(self.view.ledger.allowed - self.view.ledger.used, 0)

    @property
    def seconds(self) -> float:
        return min(self._deadline - self.run.clock.elapsed, self.run.remaining)

    @property
    def goes_on(self) -> bool:
        return not self.run.expired and self.left > 0 and self.seconds > 0

    def limit(self, spent: Allowance | None) -> None:
        evaluations, seconds = spent or (math.inf, math.inf)
        ledger, self._deadline = self.view.ledger, self.run.clock.elapsed + seconds
        ledger.allowed = ledger.used + min(evaluations, self.run.evaluations_left)

    def offer(self) -> None:
        ledger = self.view.ledger
        if ledger.best < self._offered:
            self._offered = ledger.best
            self.run.offer(self.problem, ledger.leader, ledger.best[1])

    def close(self) -> None:
        self.view.ledger.allowed = self._whole_budget
        if not self._is_metered:
            self.run.count(self.view.ledger.used)
        self.offer()

    def _watch(self) -> bool:
        if self.run.clock.elapsed > self._next_offer:
            self.offer()
            self.run.progress(self._label)
            self._next_offer = 1.1 * self.run.clock.elapsed + _SECONDS_BETWEEN_OFFERS
        return not self.goes_on


class Archipelago(Solver):
    """The sizes, the rounds and the migration. A subclass gives each island its algorithm."""

    takes = (BlackBox,)
    needs = PYGMO

    #: Populations that evolve apart, between migrations. By default 12; under a budget, as few as
    #: there are algorithms.
    islands: Islands | None = None
    #: Individuals on each island.
    population: Annotated[Population, Field(ge=2)] | None = 24
    #: How long each island evolves. By default 400; under a budget, until that is spent.
    generations: Annotated[Count, Field(gt=0)] | None = None
    #: Generations between migrations.
    migration_interval: Annotated[Count, Field(gt=0)] = 50
    #: Who receives an island's best: the next island, all the others, or none.
    topology: Literal["ring", "full", "none"] = "ring"

    def algorithm_of(self, island: int, generations: int, seed: int) -> Any:
        """A pygmo user-defined algorithm that evolves for so many generations at each call."""
        raise NotImplementedError

    def solve(self, problem: BlackBox, run: Run) -> None:
        size, generations = self._size(run.evaluations_left), self.generations or _GENERATIONS
        most = self.islands or max(_ISLANDS, self._fewest_islands)
        require_room(self.label, most * size, problem)
        usual, search = most * size * (generations + 1), _Search(problem, run, self.label)
        spent = None if self.generations else allowance(problem, run, usual)
        search.limit(spent)
        genes = run.rng.random((most * size, len(problem.lower)))
        if (warm := run.warm_start(problem)) is not None:
            genes[0] = np.clip(search.view.genes(warm), 0.0, 1.0)
        first, pace = _timed(search.view, genes[: min(_TIMED, size)])
        if not (spent or self.generations or run.executor) and usual * pace > run.remaining:
            search.limit(spent := Allowance(usual))  # the time limit would cut the islands short
        affordable = 0 if spent else min(search.left / (size * (generations + 1)), most)
        count = self.islands or max(int(affordable), self._fewest_islands)
        genes = genes[: count * size]
        rest = search.view.evaluate(genes[min(_TIMED, size) :])
        objectives, violations = np.hstack([first, rest])
        finite = objectives[np.isfinite(objectives)]
        search.view.ceiling = 10.0 * np.abs(finite).max(initial=0.0) + 1.0
        scores = search.view.scores(objectives, violations)
        with suppress(Stopped):
            if count > 1:
                self._in_rounds(search, genes, scores, count, bool(spent))
            elif spent:
                self._with_restarts(search, genes, scores, pace)
            else:
                _evolved(search.view, _Island(self._algorithm(0, generations, run), genes, scores))
        search.close()

    @property
    def _fewest_islands(self) -> int:
        return 1

    @property
    def _has_own_length(self) -> bool:
        """Whether the user's options can end an evolution that has not converged."""
        return False

    def _size(self, evaluations: float) -> int:
        return self.population or 24

    def _budgeted(self, evaluations: float, shape: tuple[int, ...], seed: int) -> Any:
        """The algorithm with which a population of this shape spends so many evaluations."""
        return self.algorithm_of(0, _MOST_GENERATIONS, seed)

    def _algorithm(self, island: int, generations: float, run: Run) -> Any:
        import pygmo

        generations = min(max(math.ceil(generations), 1), _MOST_GENERATIONS)
        return pygmo.algorithm(self.algorithm_of(island, generations, int(run.rng.integers(2**31))))

    def _with_restarts(self, search: _Search, genes: Array, scores: Array, pace: float) -> None:
        """One population for the whole budget, and a new one whenever it has converged."""
        import pygmo

        run, view = search.run, search.view
        while search.goes_on:
            began, used = run.clock.elapsed, view.ledger.used
            affordable = min(search.left, search.seconds / pace)
            algorithm = self._budgeted(affordable, genes.shape, int(run.rng.integers(2**31)))
            island = _evolved(view, _Island(pygmo.algorithm(algorithm), genes, scores))
            pace = (run.clock.elapsed - began) / max(view.ledger.used - used, 1) or pace
            is_cut_short = self._has_own_length and island.scores.min() < scores.min()
            genes, scores = island.genes, island.scores
            if view.ledger.used - used <= affordable / 2 and not is_cut_short:
                genes = run.rng.random(genes.shape)
                scores = view.batch_fitness(genes)

    def _in_rounds(
        self, search: _Search, genes: Array, scores: Array, count: int, is_spent: bool
    ) -> None:
        run, view, executor = search.run, search.view, search.run.executor
        generations = self.generations or _GENERATIONS
        rounds = math.ceil(generations / self.migration_interval)
        parts = zip(np.split(genes, count), np.split(scores, count), strict=True)
        islands = [
            _Island(self._algorithm(k, generations / rounds, run), *own)
            for k, own in enumerate(parts)
        ]
        done = 0
        with ExitStack() as stack:
            while (is_spent or done < rounds) and search.goes_on:
                search.offer()
                run.progress(self.label, done, None if is_spent else rounds)
                started, before = run.clock.elapsed, view.ledger.used
                task = partial(_round, view.box, view.ceiling, time.time() + search.seconds)
                islands = self._migrate(islands) if done else islands
                work = list(zip(islands, _shares(search.left, count), strict=True))
                if executor:  # each island returns by the deadline, with what it has found
                    evolved = ordered_map(task, work, executor, lambda: run.stopped == "interrupt")
                else:
                    evolved = (task(each) for each in work if not run.expired)
                for k, (island, ledger) in enumerate(evolved):
                    islands[k] = island
                    view.ledger.add(ledger)
                done, used = done + 1, view.ledger.used - before
                if run.expired or not used:
                    return
                to_come = min(math.inf if is_spent else rounds - done, search.left / used)
                left = min((run.clock.elapsed - started) * to_come, search.seconds)
                workers = min(thread_count(), count)
                if not executor and workers > 1 and left > _WORTH_PROCESSES and _pickles(view.box):
                    executor = stack.enter_context(ProcessExecutor(workers))

    def _migrate(self, islands: list[_Island]) -> list[_Island]:
        """Each island's worst gives way to the best of its neighbours, if that is new to it."""
        if self.topology == "none":
            return islands
        migrated = []
        for k, island in enumerate(islands):
            others = [islands[k - 1]] if self.topology == "ring" else islands[:k] + islands[k + 1 :]
            source = min(others, key=lambda other: other.scores.min())
            best, worst = source.scores.argmin(), island.scores.argmax()
            genes, scores = island.genes.copy(), island.scores.copy()
            if source.scores[best] < scores[worst] and source.scores[best] not in scores:
                genes[worst], scores[worst] = source.genes[best], source.scores[best]
            migrated.append(replace(island, genes=genes, scores=scores))
        return migrated


def _timed(view: UnitBox, genes: Array) -> tuple[Array, float]:
    """The objectives and violations of some points, and the seconds that the quickest took."""
    columns, pace = [], math.inf
    for each in genes:
        began = time.perf_counter()
        columns.append(view.evaluate(each[None]))
        pace = min(pace, time.perf_counter() - began)
    return np.hstack(columns), pace


def _shares(evaluations: float, count: int) -> list[float]:
    if math.isinf(evaluations):
        return [evaluations] * count
    return [(evaluations + k) // count for k in reversed(range(count))]
