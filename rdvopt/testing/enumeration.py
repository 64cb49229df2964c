"""A small mixed problem in plain numbers, and its optimum by trying everything."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array

#: No vertex of rows with such short decimals lies this far out.
_FAR = 1e6


class Inequality(NamedTuple):
    """weights . (all variables) <= limit, where the variable `indicator` equals `position`."""

    weights: dict[int, float]
    limit: float
    indicator: int | None = None
    position: float = 1.0


@dataclass
class Enumerable:
    #: For each variable its values, or None if it is continuous.
    values: list[list[float] | None] = field(default_factory=list)
    costs: dict[int, float] = field(default_factory=dict)
    rows: list[Inequality] = field(default_factory=list)
    #: From points (n, variables) to whether the discrete values of each are allowed together.
    predicates: list[Callable[[Array], Array]] = field(default_factory=list)

    def new_variable(self, values: list[float] | None) -> int:
        self.values.append(values)
        return len(self.values) - 1

    @property
    def combinations(self) -> int:
        return math.prod(len(values) for values in self.values if values is not None)

    def optimum(self) -> float:
        """Infinite if there is no point, and minus infinity if there is no least cost."""
        near, far = self._least(_FAR), self._least(2 * _FAR)
        return -math.inf if far < near - 1e-3 else near

    def violation(self, known: dict[int, float]) -> float:
        """The least by which these values miss, with the best values of the other variables."""
        points = self._points(known)
        matrix, limits = self._inequalities(points)
        off_domain = [
            min(abs(x - value) for value in values)
            for k, x in known.items()
            if (values := self.values[k])
        ]
        misses = (points @ matrix.T - limits).max(axis=1, initial=0.0)
        return float(max([misses.min(initial=math.inf), *off_domain]))

    def _points(self, known: dict[int, float]) -> Array:
        each = [[known[k]] if k in known else v or [0.0] for k, v in enumerate(self.values)]
        points = np.array(list(itertools.product(*each)), float)
        for predicate in self.predicates:
            points = points[predicate(points)]
        return points

    def _inequalities(self, points: Array) -> tuple[Array, Array]:
        """The matrix, and each point's limits, which are infinite where a row is switched off."""
        matrix, limits = np.zeros((len(self.rows), len(self.values))), []
        for weights, row in zip(matrix, self.rows, strict=True):
            weights[list(row.weights)] = list(row.weights.values())
            is_on = row.indicator is None or np.abs(points[:, row.indicator] - row.position) < 0.5
            limits.append(np.where(is_on, row.limit, math.inf) + np.zeros(len(points)))
        return matrix, np.reshape(limits, (len(self.rows), len(points))).T

    def _least(self, far: float) -> float:
        """Over every discrete point, and every vertex of the continuous variables."""
        points, costs = self._points({}), np.zeros(len(self.values))
        costs[list(self.costs)] = list(self.costs.values())
        matrix, limits = self._inequalities(points)
        free = [k for k, values in enumerate(self.values) if values is None]
        box = np.vstack([np.eye(len(free)), -np.eye(len(free))])
        planes = np.vstack([matrix[:, free], box])
        room = np.hstack([limits - points @ matrix.T, np.full((len(points), len(box)), far)])
        meeting = np.array(
            list(itertools.combinations(np.flatnonzero(planes.any(axis=1)), len(free))), int
        )
        meeting = meeting[np.abs(np.linalg.det(planes[meeting])) > 1e-9]
        inverses = np.linalg.inv(planes[meeting])
        vertices = np.einsum("vij,pvj->pvi", inverses, np.minimum(room, 9 * far)[:, meeting])
        is_kept = np.all(vertices @ planes.T <= room[:, None, :] + 1e-7, axis=2)
        totals = (points @ costs)[:, None] + vertices @ costs[free]
        return float(totals[is_kept].min(initial=math.inf))
