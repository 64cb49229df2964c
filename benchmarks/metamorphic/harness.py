"""Pairs of solves whose costs must be in a known order, whatever the true optimum is.

A module of this package lists its `FAMILIES`. Each makes up one scenario from a random generator,
solves it and its relatives, and yields the comparisons among them.
"""

import math
import pkgutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rdvopt
from rdvopt.scenario import KINDS

#: The share by which an answer may cost more than one that it should match.
TOLERANCE = 0.01
Scenario = Mapping[str, Any]


class Answer(NamedTuple):
    scenario: Scenario
    solver: Any
    seed: int
    result: rdvopt.Result

    @property
    def cost(self) -> float:
        return math.inf if self.result.objective is None else self.result.objective


class Comparison(NamedTuple):
    """`answer` should cost no more than `rival`, whose plan its own scenario allows too."""

    relation: str
    answer: Answer
    rival: Answer
    #: A cost below this counts as this, so that a share of nearly nothing is no failure.
    floor: float = 1e-9

    @property
    def excess(self) -> float:
        """As a share of the rival's cost; infinite if only the rival has a plan."""
        return (self.answer.cost - self.rival.cost) / max(abs(self.rival.cost), self.floor)


class Family(NamedTuple):
    comparisons: Callable[[np.random.Generator], Iterator[Comparison]]
    #: How many scenarios the benchmark makes up.
    cases: int


def solved(scenario: Scenario, solver: Any = "auto", seed: int = 0, **options: Any) -> Answer:
    """A scenario is written as in a file, with its `kind`."""
    fields = dict(scenario)
    with warnings.catch_warnings(action="ignore", category=rdvopt.ScenarioWarning):
        model = getattr(rdvopt, KINDS[fields.pop("kind")])(**fields)
        return Answer(scenario, solver, seed, rdvopt.solve(model, solver, seed=seed, **options))


def alike(relation: str, one: Answer, other: Answer) -> Comparison:
    """Two answers to the same problem: neither should cost more."""
    return Comparison(relation, *sorted((one, other), key=lambda answer: -answer.cost))


def with_limits(scenario: Scenario, **limits: Any) -> dict[str, Any]:
    return {**scenario, "limits": {**scenario.get("limits", {}), **limits}}


def families() -> dict[str, Family]:
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [import_module(f"{__package__}.{name}") for name in names if name != "__main__"]
    return {name: one for each in modules for name, one in getattr(each, "FAMILIES", {}).items()}


def comparisons(family: str, case: int) -> list[Comparison]:
    """Those of one made-up scenario. A rival with no plan shows nothing, and is left out."""
    rng = np.random.default_rng([case, *family.encode()])
    return [one for one in families()[family].comparisons(rng) if one.rival.cost < math.inf]
