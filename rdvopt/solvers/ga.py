"""The genetic algorithm of Santos et al. (2012, sections 2.1-2.3), as a pygmo algorithm."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count, Number
from rdvopt.core.trajectory import Array
from rdvopt.solvers.counting import Islands, Population
from rdvopt.solvers.islands import Archipelago

_Share = Annotated[Number, Field(ge=0, le=1)]


class Ga(Archipelago):
    """Binary genes, elitist selection, one-point crossover, mutation and epidemics."""

    name = "ga"

    #: Populations that evolve apart, between migrations.
    islands: Islands = 1
    #: Individuals on each island. By default 400, or fewer to fit an evaluation limit.
    population: Annotated[Population, Field(ge=4)] | None = None
    #: Bits to each variable.
    bits: Annotated[Count, Field(ge=1, le=52)] = 24
    #: The share of a generation that lives on and breeds.
    elite: Annotated[Number, Field(gt=0, lt=1)] = 0.4
    #: The chance that a pair of parents is crossed, and not copied.
    crossover: _Share = 0.9
    #: The chance that a bit flips. By default, two bits of a child on average.
    mutation: _Share | None = None
    #: An epidemic strikes when the elite's objectives agree to this fraction.
    uniformity: _Share = 1e-3
    #: The share of the population that an epidemic kills; 0 for no epidemics.
    epidemic: _Share = 0.98

    def algorithm_of(self, island: int, generations: int, seed: int) -> "Breeder":
        return Breeder(self, generations, np.random.default_rng(seed))

    def _size(self, evaluations: float) -> int:
        return self.population or int(np.clip(evaluations / self.islands / 100, 20, 400))


@dataclass
class Breeder:
    """A pygmo user-defined algorithm, for problems with one objective and bounds alone."""

    settings: Ga
    generations: int
    rng: np.random.Generator

    def get_name(self) -> str:
        return "binary genetic algorithm"

    def evolve(self, population: Any) -> Any:
        problem = population.problem
        if problem.get_nf() != 1:
            raise ValueError("the genetic algorithm takes one objective and no constraints")
        points, scores = population.get_x(), population.get_f()[:, 0]
        chromosomes = self._encode(points, problem)
        elite = min(max(round(self.settings.elite * len(scores)), 2), len(scores) - 1)
        for _ in range(self.generations):
            order = np.argsort(scores, kind="stable")
            points, scores, chromosomes = points[order], scores[order], chromosomes[order]
            spread, size = scores[elite - 1] - scores[0], abs(scores[0])
            if self.settings.epidemic and spread <= self.settings.uniformity * size:
                kept = max(round((1 - self.settings.epidemic) * len(scores)), 1)
                chromosomes[kept:] = self.rng.random(chromosomes[kept:].shape) < 0.5
            else:
                kept = elite
                chromosomes[kept:] = self._children(chromosomes[:kept], len(scores) - kept)
            points[kept:] = self._decode(chromosomes[kept:], problem)
            scores[kept:] = _scores(problem, points[kept:])
        for index, (point, score) in enumerate(zip(points, scores, strict=True)):
            population.set_xf(index, point, [score])
        return population

    def _children(self, parents: Array, count: int) -> Array:
        pairs, length = (count + 1) // 2, parents.shape[1]
        first, second = parents[self.rng.integers(0, len(parents), (2, pairs))]
        cuts = self.rng.integers(1, max(length, 2), pairs)
        cuts[self.rng.random(pairs) >= self.settings.crossover] = length
        head = np.arange(length) < cuts[:, None]
        children = np.vstack([np.where(head, first, second), np.where(head, second, first)])[:count]
        rate = self.settings.mutation
        rate = min(2 / length, 0.25) if rate is None else rate
        return children ^ (self.rng.random(children.shape) < rate)

    def _encode(self, points: Array, problem: Any) -> Array:
        (lower, upper), bits = problem.get_bounds(), self.settings.bits
        fractions = np.clip((points - lower) / np.where(upper > lower, upper - lower, 1.0), 0, 1)
        integers = np.rint(fractions * (2**bits - 1)).astype(np.int64)
        return (integers[:, :, None] >> np.arange(bits)[::-1] & 1).reshape(len(points), -1) == 1

    def _decode(self, chromosomes: Array, problem: Any) -> Array:
        (lower, upper), bits = problem.get_bounds(), self.settings.bits
        integers = chromosomes.reshape(-1, len(lower), bits) @ 2.0 ** np.arange(bits)[::-1]
        points = np.minimum(lower + integers / (2**bits - 1) * (upper - lower), upper)
        points[:, problem.get_ncx() :] = np.rint(points[:, problem.get_ncx() :])
        return points


def _scores(problem: Any, points: Array) -> Array:
    if len(points) and problem.has_batch_fitness():
        return problem.batch_fitness(points.ravel())
    return np.array([problem.fitness(point)[0] for point in points])
