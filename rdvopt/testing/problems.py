"""Small problems with known answers, in each formulation."""

import math
from collections.abc import Iterator
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.formulations import BlackBox, Enclosure, Milp, Nlp, RootFinding
from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.routing.dated_routing import DatedRouting, LegEstimate
from rdvopt.routing.timed_graph import TimedGraph


def _answer(values: Any) -> Trajectory:
    return Trajectory(details={"x": [float(value) for value in values]})


class Problem(Model):
    #: Whether it has any answer at all.
    possible: bool = True

    @property
    def optimum(self) -> float:
        raise NotImplementedError


class Bowl(Problem):
    """Minimise 1 + |x - (1, 1)|^2 over [-2, 2]^2 with x0 + x1 at most `_most`."""

    @property
    def optimum(self) -> float:
        return 1.5

    @property
    def _most(self) -> float:
        return 1.0 if self.possible else -5.0

    def objective(self, trajectory: Trajectory) -> float:
        return float(self._values(np.array([trajectory.details["x"]]))[0, 0])

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        x = trajectory.details["x"]
        yield Check("x0 + x1", sum(x), self._most + 1e-8)
        yield Check("size of x", max(map(abs, x)), 2.0)

    def black_box(self, run: Run) -> BlackBox:
        return BlackBox(
            lower=np.full(2, -2.0),
            upper=np.full(2, 2.0),
            fitness=self._values,
            constraints=1,
            duration=lambda x: x[:, 0],
            decode=_answer,
        )

    def nlp(self, run: Run) -> Nlp:
        import pyomo.environ as pyo

        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), bounds=(-2, 2), initialize=0)
        m.cost = pyo.Objective(expr=1 + (m.x[0] - 1) ** 2 + (m.x[1] - 1) ** 2)
        m.limit = pyo.Constraint(expr=m.x[0] + m.x[1] <= self._most)
        return Nlp(model=m, decode=lambda solved: _answer(x.value for x in solved.x.values()))

    def enclosure(self, run: Run) -> Enclosure:
        def bounds(lower: Array, upper: Array, _: float) -> Array:
            nearest = self._values(np.clip(1.0, lower, upper))[:, 0]
            return np.where(lower.sum(axis=1) <= self._most, nearest, np.inf)

        def candidates(points: Array) -> tuple[Array, Array]:
            values = self._values(points)
            return points, np.where(values[:, 1] <= 0, values[:, 0], np.inf)

        corner = np.full(2, 2.0)
        return Enclosure(
            lower=-corner,
            upper=corner,
            bounds=bounds,
            candidates=candidates,
            tolerance=1e-4,
            decode=_answer,
        )

    def root_finding(self, run: Run) -> RootFinding:
        def stationary(x: Array) -> Array:
            return np.array([x[0] - x[1], x[0] + x[1] - self._most])

        return RootFinding(residual=stationary, starts=[np.zeros(2)], decode=_answer)

    def _values(self, points: Array) -> Array:
        return np.column_stack(
            [1 + ((points - 1) ** 2).sum(axis=1), points.sum(axis=1) - self._most]
        )


class Cover(Problem):
    """Pick the cheapest items whose weights reach a total."""

    @property
    def optimum(self) -> float:
        return 7.75  # the second and the third

    def objective(self, trajectory: Trajectory) -> float:
        return float(np.dot(_PRICES, trajectory.details["x"]))

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        x = trajectory.details["x"]
        yield holds("each item is taken or left", set(x) <= {0, 1})
        yield Check("weight", float(np.dot(_WEIGHTS, x)), self._needed, at_least=True)

    def milp(self, run: Run) -> Milp:
        import pyomo.environ as pyo

        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(_PRICES)), within=pyo.Binary)
        m.cost = pyo.Objective(expr=sum(price * m.x[k] for k, price in enumerate(_PRICES)))
        m.enough = pyo.Constraint(
            expr=sum(w * m.x[k] for k, w in enumerate(_WEIGHTS)) >= self._needed
        )
        return Milp(
            model=m, decode=lambda solved: _answer(round(x.value) for x in solved.x.values())
        )

    @property
    def _needed(self) -> float:
        return 8.0 if self.possible else 100.0


_PRICES, _WEIGHTS = (5.5, 4.25, 3.5, 2.5), (6.5, 4.5, 3.5, 1.25)
_DISTANCES = np.array([[0, 2, 1, 9], [2, 0, 2, 1], [1, 2, 0, 8], [9, 1, 8, 0]], float)


def _step_cost(
    distances: Array, origin: int, destination: int, departure: float, arrival: float
) -> float:
    return distances[4 * origin + destination] if arrival - departure > 0.8 else math.inf


class Round(Problem):
    """Visit three nodes by legs of one step each. The impossible one has too few steps."""

    @property
    def optimum(self) -> float:
        return min(self.objective(_answer(order)) for order in permutations((1, 2, 3)))

    def objective(self, trajectory: Trajectory) -> float:
        return float(
            sum(_DISTANCES[leg] for leg in pairwise([0, *map(int, trajectory.details["x"])]))
        )

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        yield holds(
            "each node is visited", self.possible and sorted(trajectory.details["x"]) == [1, 2, 3]
        )

    def timed_graph(self, run: Run) -> TimedGraph:
        origin, destination, step = np.nonzero(
            np.repeat(_DISTANCES[..., None], 2 + self.possible, 2)
        )
        return TimedGraph(
            nodes=4,
            visits=3,
            origin=origin,
            destination=destination,
            departure=step + 0.0,
            arrival=step + 1.0,
            cost=_DISTANCES[origin, destination],
            decode=lambda arcs: _answer(destination[arcs]),
        )

    def dated_routing(self, run: Run) -> DatedRouting:
        return DatedRouting(
            nodes=4,
            visits=3,
            horizon=2 + self.possible,
            estimate=LegEstimate(function=_step_cost, data=_DISTANCES.ravel(), waiting_pays=False),
            decode=lambda plan: _answer(plan["destination"]),
        )
