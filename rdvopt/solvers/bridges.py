"""Turning one formulation into another, so that a model that writes one reaches more solvers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rdvopt.core.formulations import Algebraic, BlackBox, Formulation, Milp, Nlp
from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array

Bridge = Callable[[Any, Run], Formulation]


def bridges_to(wanted: type[Formulation]) -> dict[type[Formulation], Bridge]:
    """By the kinds that can be turned into this one. Each imports Pyomo only when it is crossed."""
    if wanted is Milp:
        from rdvopt.routing.timed_graph import TimedGraph

        return {TimedGraph: _graph_as_milp}
    return dict.fromkeys((Nlp, Milp), _algebraic_as_black_box) if wanted is BlackBox else {}


def _graph_as_milp(graph: Any, run: Run) -> Milp:
    from rdvopt.solvers.graph_milp import graph_milp

    return graph_milp(graph, run)


def _algebraic_as_black_box(problem: Algebraic, run: Run) -> BlackBox:
    from rdvopt.solvers.projected import projected_black_box

    return projected_black_box(problem)


def following_model(problem: BlackBox, model: Model) -> BlackBox:
    """The same variables, judged by a derived model's own objective and constraints."""
    return BlackBox(
        lower=problem.lower,
        upper=problem.upper,
        fitness=partial(_derived_fitness, problem, model),
        constraints=problem.constraints + 1,
        integers=problem.integers,
        guesses=problem.guesses,
        cell=problem.cell,
        duration=problem.duration,
        decode=problem.decode,
    )


def _derived_fitness(problem: BlackBox, model: Model, points: Array) -> Array:
    values = np.column_stack([problem.values(points), np.zeros(len(points))])
    for point, row in zip(points, values, strict=True):
        trajectory = problem.decode(point) if np.isfinite(row[0]) else None
        if trajectory is None:
            row[0] = np.inf
            continue
        trajectory = replace(trajectory, objective=row[0])
        row[0] = model.objective(trajectory)
        row[-1] = max(model.constraints(trajectory).values(), default=-1.0)
    return values
