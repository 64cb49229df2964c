"""Which formulation of a model a solver gets, directly or over a bridge, or why it gets none."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from rdvopt.core.candidates import constraint_row, scored
from rdvopt.core.errors import InputError, Unsupported
from rdvopt.core.formulations import Algebraic, BlackBox, Enclosure, Formulation, Milp, Nlp
from rdvopt.core.model import (
    Model,
    auto_solver,
    is_outdated,
    only_adds_constraints,
    overrides,
    parent_of,
    why_not,
)
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.solvers.registry import Auto, Chain, as_solver, solver_names

Bridge = Callable[[Any, Run], Formulation]
_ON_A_GRAPH = "anneal", "timed_graph"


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


def following_model(problem: BlackBox, model: Model, names: Sequence[str] = ()) -> BlackBox:
    """The same variables, judged by a derived model's own objective and constraints.

    Each constraint among `names` has a column, and the worst of any others has the last.
    """
    return BlackBox(
        lower=problem.lower,
        upper=problem.upper,
        fitness=partial(_derived_fitness, problem, model, names),
        constraints=problem.constraints + len(names) + 1,
        integers=problem.integers,
        guesses=problem.guesses,
        cell=problem.cell,
        duration=problem.duration,
        decode=partial(_at_parents_value, problem),
    )


def _at_parents_value(problem: BlackBox, point: Array) -> Trajectory | None:
    """By default an objective is the solver's value, and a subclass builds on its parent's."""
    trajectory = problem.decode(point)
    return trajectory and replace(trajectory, objective=problem.values(point[None])[0, 0])


def _derived_fitness(problem: BlackBox, model: Model, names: Sequence[str], points: Array) -> Array:
    values = np.column_stack([problem.values(points), np.zeros((len(points), len(names) + 1))])
    for point, row in zip(points, values, strict=True):
        trajectory = problem.decode(point) if np.isfinite(row[0]) else None
        if trajectory is None:
            row[0] = np.inf
            continue
        trajectory = scored(model, replace(trajectory, objective=row[0]))
        row[0], row[-1 - len(names) :] = (
            trajectory.objective,
            constraint_row(model, trajectory, names),
        )
    return values


Kinds = tuple[type[Formulation], ...]


class ByParent(Chain):
    """Steps that know only a subclass's parent. They solve that, and its answers are improved."""


def steps(model: Model, solver: Solver) -> Iterator[Solver]:
    """The plain solvers that a composition stands for, and any `ByParent` among them."""
    for by_parent, group in groupby(_expanded(model, solver), partial(_needs_parent, model)):
        own = tuple(group)
        yield from [ByParent(steps=own)] if by_parent else own


def plain_steps(model: Model, solver: Solver) -> Iterator[tuple[Model, Solver]]:
    """Each plain solver, with the model or the parent that it is to solve."""
    for step in steps(model, solver):
        is_plain = not isinstance(step, ByParent)
        yield from [(model, step)] if is_plain else plain_steps(parent_of(model), step)


def _expanded(model: Model, solver: Solver) -> Iterator[Solver]:
    if isinstance(solver, Auto) and not (overrides(model) and is_outdated(model, "auto")):
        yield from _expanded(model, as_solver(auto_solver(model)))
    elif isinstance(solver, Chain):
        for step in solver.steps:
            yield from _expanded(model, step)
    else:
        yield solver


def _needs_parent(model: Model, solver: Solver) -> bool:
    if isinstance(solver, Auto) or not overrides(model):
        return isinstance(solver, Auto)
    try:
        _match(model, solver.takes)
    except Unsupported:  # a prover is of no use unless its bound will hold
        return Enclosure not in solver.takes or only_adds_constraints(model)
    return False


def default_instead(problem: Formulation, solver: Solver) -> Solver | None:
    """Another than the default for its kind, where only the built formulation shows the need."""
    from rdvopt.routing.network import exact_solver
    from rdvopt.routing.timed_graph import TimedGraph

    name = solver.name
    if isinstance(problem, TimedGraph):
        name = exact_solver(problem)
    elif isinstance(problem, Nlp) and not all(var.is_continuous() for var in problem.variables()):
        name = "de"
    return None if name == solver.name else as_solver(name)


def _match(model: Model, takes: Kinds) -> tuple[type[Formulation], Bridge | None]:
    ways: list[tuple[type[Formulation], Bridge | None]] = [(k, None) for k in takes]
    reasons = []
    for wanted in takes:
        if reason := model.refusal(wanted.method):  # that holds for a bridge to it as well
            reasons.append(why_not(model, wanted.method) or reason)
        else:
            ways += bridges_to(wanted).items()
    for kind, bridge in ways:
        reason = why_not(model, kind.method)
        if reason is None:
            return kind, bridge
        reasons.append(reason)
    titles = " or ".join(dict.fromkeys(kind.title for kind in takes))
    raise Unsupported(next(filter(None, reasons), f"it needs {titles}, which the model lacks"))


def back_ends(model: Model, solver: Solver) -> list[str]:
    """The packages that a plain solver will import on this model."""
    kind, bridge = _match(model, solver.takes)
    uses_pyomo = bridge is not None or issubclass(kind, Algebraic)
    return [*solver.needs, *["pyomo.environ"] * uses_pyomo]


def formulations(model: Model, takes: Kinds, run: Run) -> Iterator[Formulation]:
    kind, bridge = _match(model, takes)
    offered = getattr(model, kind.method)(run)
    for index, problem in enumerate(offered if isinstance(offered, Iterable) else [offered]):
        if not isinstance(problem, kind):
            raise InputError(
                f"{type(model).__name__}.{kind.method} must return {kind.__name__}, "
                f"not {type(problem).__name__}"
            )
        finish = problem.finish
        if isinstance(problem, BlackBox) and is_outdated(model, kind.method):
            problem = following_model(problem, model)
        if bridge:
            problem = bridge(problem, run)
        problem.finish, problem._is_yielded = finish, isinstance(offered, Iterable)
        problem.key = (Milp.method if isinstance(problem, Milp) else kind.method, index)
        yield problem


def refusal(model: Model, solver: Solver) -> str | None:
    """Why a solver cannot take a model, found before any real work."""
    for solved, step in plain_steps(model, solver):
        if missing := step.missing():
            return f"{step.label} cannot run: {missing}"
        try:
            outline = _outline(solved, step, _match(solved, step.takes)[0])
            if outline and (reason := step.refusal(outline)):
                raise Unsupported(reason)
        except Unsupported as error:
            return f"{step.label} cannot take {type(model).__name__}: {error}"
    return None


def _outline(model: Model, solver: Solver, kind: type[Formulation]) -> Formulation | None:
    """What a solver can judge at once. Any other is asked when its problem has been built."""
    if solver.takes == (BlackBox,) and type(solver).refusal is not Solver.refusal:
        return next(formulations(model, solver.takes, Run(model)), None)  # it is cheap to build
    # These read no leg of a routing problem.
    needs_no_legs = solver.name in ("labels", "beam") or (solver.name, kind.method) == _ON_A_GRAPH
    routing = getattr(model, "_routing", None) if needs_no_legs else None
    return routing if isinstance(routing, Formulation) else None


def able_solvers(model: Model) -> list[str]:
    able = []
    for name in solver_names():
        try:
            if refusal(model, as_solver(name)) is None:
                able.append(name)
        except (InputError, ImportError):  # one broken plug-in must not hide the others
            continue
    return able
