"""pygmo's NSGA-II, on the objective and the duration together."""

from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.formulations import BlackBox
from rdvopt.core.meter import Ledger
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.numerics.threads import Stopped
from rdvopt.solvers.counting import require_room
from rdvopt.solvers.unit_box import PYGMO, UnitBox

_GENERATIONS_IN_A_ROUND = 10
#: Far above any objective or duration, and low enough to keep the digits of a violation.
_CEILING = 1e15


class _TwoObjectives(UnitBox):
    def __init__(self, box: BlackBox, run: Run) -> None:
        super().__init__(box, _CEILING, Ledger(), lambda: run.expired)
        #: The size of a good objective, from the first population.
        self._scale = 0.0
        #: By their genes, so that the front need not be evaluated again.
        self.objectives: dict[bytes, float] = {}

    def batch_fitness(self, genes: Array) -> Array:
        assert self.box.duration
        self._check_budget()
        genes = genes.reshape(-1, len(self.box.lower))
        objectives, violations = self.box.evaluate(points := self.points(genes))
        self.objectives.update(zip(map(bytes, genes), objectives.tolist(), strict=True))
        scores, durations = self.scores(objectives, violations), self.box.duration(points)
        kept = scores < _CEILING
        if kept.any() and not self._scale:
            self._scale = abs(scores.min()) or 1.0
        # Costs have no bound as time shrinks. Unless they are squeezed, those draw the population.
        squeezed = scores / (np.abs(scores) + self._scale)
        return np.where(kept, [squeezed, durations], scores).T.ravel()

    def fitness(self, genes: Array) -> Any:
        return self.batch_fitness(genes)

    def get_nobj(self) -> int:
        return 2


class Nsga2(Solver):
    """The front of objective against duration, as an answer and its alternatives."""

    name = "pygmo:nsga2"
    takes = (BlackBox,)
    needs = PYGMO

    #: Individuals, a multiple of 4. By default 120, or fewer to fit an evaluation limit.
    population: Annotated[Count, Field(ge=8, le=10_000, multiple_of=4)] | None = None
    #: How long they evolve.
    generations: Annotated[Count, Field(gt=0)] = 600

    def refusal(self, problem: BlackBox) -> str | None:
        return None if problem.duration else "it has no duration to trade against its objective"

    def solve(self, problem: BlackBox, run: Run) -> None:
        import pygmo

        size = self.population or 4 * int(np.clip(run.evaluations_left / 80, 2, 30))
        require_room(self.label, size, problem)
        view = _TwoObjectives(problem, run)
        seeds, batch = run.rng.integers(2**31, size=2).tolist(), pygmo.bfe(pygmo.member_bfe())
        try:
            population = pygmo.population(view, size, b=batch, seed=seeds[0])
        except Stopped:
            return
        # Single generations at the end of an evaluation limit, so that none is cut off and lost.
        step = min(_GENERATIONS_IN_A_ROUND, self.generations)
        searches = [
            pygmo.nsga2(gen=length, m=1 / len(problem.lower), eta_m=20, seed=seeds[1])
            for length in (step, 1)
        ]
        for search in searches:
            search.set_bfe(batch)
        (long, short), done = map(pygmo.algorithm, searches), 0
        with suppress(Stopped):
            while done < self.generations:
                run.progress(self.label, done, self.generations)
                is_long = run.evaluations_left >= step * size
                population = (long if is_long else short).evolve(population)
                done += step if is_long else 1
                view.objectives = {k: view.objectives[k] for k in map(bytes, population.get_x())}
        genes = population.get_x()[pygmo.fast_non_dominated_sorting(population.get_f())[0][0]]
        for own, point in zip(genes, view.points(genes), strict=True):
            run.offer(problem, point, view.objectives[bytes(own)], local=True)
