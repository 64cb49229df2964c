"""The algorithms of an archipelago: pygmo's own, and a binary genetic algorithm."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import Count, Number
from rdvopt.core.trajectory import Array
from rdvopt.solvers.counting import Islands, Population
from rdvopt.solvers.islands import Archipelago, pygmo_error

_NO_EARLY_STOP = {"ftol": 1e-12, "xtol": 1e-12}
#: Each algorithm's settings where pygmo's own do not suit a run of many short rounds.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "bee_colony": {"limit": 20},
    "cmaes": {"force_bounds": True, "memory": True, "sigma0": 0.25, **_NO_EARLY_STOP},
    "de": _NO_EARLY_STOP,
    "de1220": {"memory": True, **_NO_EARLY_STOP},
    "gaco": {"ker": 12},
    "gwo": {},
    "ihs": {},
    "mbh": {"stop": 4, "perturb": 0.2},
    "pso": {"memory": True},
    "pso_gen": {"memory": True},
    "sade": {"memory": True, **_NO_EARLY_STOP},
    "sea": {},
    "sga": {"m": 0.1},
    "simulated_annealing": {"n_range_adj": 1, "Ts": 1.0, "Tf": 1e-4},
    "xnes": {"force_bounds": True, "memory": True, **_NO_EARLY_STOP},
}
_Share = Annotated[Number, Field(ge=0, le=1)]


class Pygmo(Archipelago):
    """An archipelago of pygmo's evolutionary algorithms: sga, pso, sade, de1220, cmaes, mbh..."""

    name = "pygmo"

    #: One name, or several that the islands take in turn.
    algorithm: tuple[str, ...] = Field(("sade",), min_length=1)
    #: By algorithm, the arguments of its pygmo constructor. `force_bounds` is always on.
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"pygmo:{'+'.join(self.algorithm)}"

    def algorithm_of(self, island: int, generations: int, seed: int) -> Any:
        import pygmo

        name = self.algorithm[island % len(self.algorithm)]
        settings = _DEFAULTS[name] | {"seed": seed}
        if name == "mbh":
            inner = pygmo.compass_search(max_fevals=4 * generations, stop_range=1e-10)
            settings["algo"] = inner
        elif name != "simulated_annealing":
            settings["gen"] = generations
        return self._built(name, settings)

    @property
    def _fewest_islands(self) -> int:
        return len(self.algorithm)

    @property
    def _has_own_length(self) -> bool:
        return bool({"gen", "n_T_adj", "stop"} & self.options.get(self.algorithm[0], {}).keys())

    def _budgeted(self, evaluations: float, shape: tuple[int, ...], seed: int) -> Any:
        """Some follow a schedule, which must end with the budget."""
        import pygmo

        name, (size, variables) = self.algorithm[0], shape
        evaluations, settings = min(evaluations, 2**31), dict(_DEFAULTS[name])
        if name == "simulated_annealing":
            sweeps = max(evaluations / variables, 1)
            each = int(min(sweeps ** (1 / 3), 10))
            settings |= {"n_T_adj": math.ceil(sweeps / each**2), "n_range_adj": each}
            settings |= {"bin_size": each}
        elif name == "mbh":
            inner = pygmo.compass_search(max_fevals=50 * variables, stop_range=1e-10)
            settings |= {"algo": inner, "stop": 50, "perturb": 0.05}
        elif name in ("gwo", "gaco", "ihs"):
            settings["gen"] = math.ceil(evaluations / (1 if name == "ihs" else size))
        else:
            settings["gen"] = 2**31
        if name == "bee_colony":  # on a small budget, scouts find more than patience does
            settings["limit"] = int(np.clip(evaluations / size / 10, 1, 20))
        elif name == "cmaes":
            del settings["sigma0"]
        return self._built(name, settings | {"seed": seed})

    def _built(self, name: str, settings: dict[str, Any]) -> Any:
        import pygmo

        own = self.options.get(name, {})
        bounded = {"force_bounds": True} if "force_bounds" in settings else {}
        try:
            algorithm = getattr(pygmo, name)(**(settings | own | bounded))
        except TypeError:
            raise InputError(
                f"pygmo's {name} does not take the options {own}; see help(pygmo.{name})"
            ) from None
        except ValueError as error:
            raise pygmo_error(name, error) from None
        if hasattr(algorithm, "set_bfe"):
            algorithm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
        return algorithm

    @field_validator("algorithm", mode="before")
    @classmethod
    def _split_names(cls, names: Any) -> Any:
        return names.split("+") if isinstance(names, str) else names

    @model_validator(mode="after")
    def _known_algorithms(self) -> Self:
        for name in self.algorithm:
            if name not in _DEFAULTS:
                raise InputError(unknown("algorithm", name, _DEFAULTS))
        for name in self.options:
            if name not in self.algorithm:
                raise InputError(f"options: {unknown('algorithm', name, self.algorithm)}")
        return self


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
    """The genetic algorithm of Santos et al. (2012, sections 2.1-2.3), as a pygmo algorithm."""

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
