"""A black box as every pygmo algorithm can take it: continuous, unconstrained, in a unit box."""

import math
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np

from rdvopt.core.formulations import BlackBox, violations_of
from rdvopt.core.meter import Ledger
from rdvopt.core.trajectory import Array
from rdvopt.numerics.threads import Stopped

PYGMO = {"pygmo": "on Linux, pip install pygmo; elsewhere, conda install -c conda-forge pygmo"}
_SECONDS_BETWEEN_CHECKS = 0.01


class UnitBox:
    """A pygmo user-defined problem, which counts on a ledger.

    A point that breaks a constraint scores above `ceiling`, by how much it breaks it. Integers
    are rounded here, since most algorithms would silently solve the relaxation. pygmo can be
    stopped only by an exception, so it raises `Stopped` at the end of the ledger, or on `stop`.
    """

    def __init__(
        self, box: BlackBox, ceiling: float, ledger: Ledger, stop: Callable[[], bool]
    ) -> None:
        self.box, self.ceiling, self.ledger = box, ceiling, ledger
        self._stop, self._next_check = stop, 0.0
        self._is_integer = np.arange(len(box.lower)) >= len(box.lower) - box.integers
        self._span = box.upper - box.lower + self._is_integer
        # So that a gene of 1 is within the bounds, with no clipping to pay for at each point.
        end = np.where(self._is_integer, np.nextafter(box.upper + 1, -np.inf), box.upper)
        while (over := self._span + box.lower > end).any():
            self._span[over] -= np.spacing(np.maximum(self._span, np.abs(end)))[over]

    def __deepcopy__(self, _: Any) -> "UnitBox":
        return self  # pygmo copies problems freely, and the count must be one

    def points(self, genes: Array) -> Array:
        points = genes * self._span + self.box.lower
        if self.box.integers:
            np.floor(points, out=points, where=self._is_integer)
        return points

    def genes(self, point: Array) -> Array:
        return (point - self.box.lower + 0.5 * self._is_integer) / np.where(
            self._span, self._span, 1.0
        )

    def evaluate(self, genes: Array) -> tuple[Array, Array]:
        values = self.ledger.values(self.box, self.points(genes))
        return values[:, 0], violations_of(values)

    def scores(self, objectives: Array, violations: Array) -> Array:
        """As `_penalty`, where that applies."""
        if violations.any():
            penalties = self.ceiling * (2.0 + np.log1p(np.minimum(violations, 1e30)))
            objectives = np.where((violations > 0) & (objectives < math.inf), penalties, objectives)
        return np.where(np.isinf(objectives), 100.0 * self.ceiling, objectives)

    def batch_fitness(self, genes: Array) -> Array:
        box, ledger, genes = self.box, self.ledger, genes.reshape(-1, len(self._span))
        if ledger.used + len(genes) > ledger.allowed or monotonic() > self._next_check:
            self._check_budget()
            return self.scores(*self.evaluate(genes))
        before, ledger.used = ledger.used, ledger.used + len(genes)
        objectives, violations = box.evaluate(points := self.points(genes))
        scores = self.scores(objectives, violations)
        if ledger.best[0] or scores.min() < ledger.best[1]:
            ledger.record(box, points, objectives, violations, before + 1, 1)
        return scores

    def fitness(self, genes: Array) -> tuple[float]:
        """In plain Python: most algorithms ask for one point, for which numpy is slow."""
        box, ledger = self.box, self.ledger
        if ledger.used >= ledger.allowed or monotonic() > self._next_check:
            self._check_budget()
        ledger.used += 1
        points = self.points(genes)[None]
        objective, *constraints = np.asarray(box.fitness(points)).ravel().tolist()
        violation = 0.0
        for value in constraints:
            if not value <= 0:
                violation += value if value > 0 else math.inf
        if (violation, objective) < ledger.best:
            ledger.improve(box, points[0], (violation, objective), ledger.used)
        if violation or not math.isfinite(objective):
            return (self._penalty(objective, violation),)
        return (objective,)

    def get_bounds(self) -> tuple[Array, Array]:
        return np.zeros(len(self._span)), np.ones(len(self._span))

    def _penalty(self, objective: float, violation: float) -> float:
        if not math.isfinite(objective):
            return 100.0 * self.ceiling
        return self.ceiling * (2.0 + math.log1p(min(violation, 1e30)))

    def _check_budget(self) -> None:
        if self.ledger.used >= self.ledger.allowed or self._stop():
            raise Stopped
        self._next_check = monotonic() + _SECONDS_BETWEEN_CHECKS
