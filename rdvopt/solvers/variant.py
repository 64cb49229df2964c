"""A subclass that overrides `objective` or `constraints`: its parent's solve, and then its own."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rdvopt.core.candidates import constraints_of, merit, promising
from rdvopt.core.errors import Unsupported
from rdvopt.core.formulations import BlackBox, Formulation
from rdvopt.core.model import Model, only_adds_constraints, overrides, parent_of
from rdvopt.core.run import ParentRun, Run, stop_if_expired
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.numerics.slsqp import slsqp
from rdvopt.numerics.threads import Stopped
from rdvopt.routing.timed_graph import TimedGraph
from rdvopt.solvers.counting import solve_counted
from rdvopt.solvers.de import evolve
from rdvopt.solvers.local import Minima, ScaledBox, distinct, offer_minima
from rdvopt.solvers.matching import following_model, formulations

#: Of a time limit or an evaluation limit.
_PARENTS_SHARE = 0.5
#: Who is credited with what betters the parent's answers.
_FINDER = "the search under the overrides"
#: Of each batch of the model's guesses, so many are tried as they are, besides all their minima.
_RAW_GUESSES = 300
_SAMPLES, _BATCH, _ALTERNATIVES = 2000, 200, 20
#: The starts of each kind for a gradient search, times the number of variables.
_STARTS = 24
#: Rounds of evolution: their reach in cells, the starts of each kind, and their generations.
_EVOLUTIONS = (1e9, 1, 100), (0.5, 2, 40), (0.02, 1, 60)
_POPULATION, _ITERATIONS = 20, 80


def solve_variant(model: Model, run: Run, solve_parent: Callable[..., None]) -> None:
    """Unaided, the parent's answers are only judged by the overrides, and not improved."""
    parent, adds = parent_of(model), only_adds_constraints(model)
    first = ParentRun(run, parent, _PARENTS_SHARE if run.aided else 1.0, solve_parent)
    try:
        solve_parent(parent, run=first)
    finally:  # a second Ctrl-C keeps what was found
        _adopt(model, first, run, adds)
    # Added constraints that the parent's best keeps leave it the best.
    is_settled = (first.best is None) or (adds and not merit(model, first.best)[0])
    if not (run.expired or (is_settled and not first.stopped)):
        is_searched = run.aided and _improve(model, parent, first, run)
        done = "the starts of a search" if is_searched else "only compared"
        changed = " and ".join(f"`{name}`" for name in overrides(model))
        run.notes.append(f"the parent's answers were {done} under the subclass's {changed}")
    if adds and (proof := first.proof):
        is_met = run.best is None or proof.is_attained_by(run.best.objective)
        value, closed = (proof.value, proof.closed) if is_met else (None, False)
        run.bound(Formulation(decode=lambda _: None, scope=proof.over), proof.bound, value, closed)
    if first.stopped and not run.stopped:
        run.notes.append(f"the parent's search was stopped by the {first.stopped}")


def _adopt(model: Model, first: Run, run: Run, are_optima: bool) -> None:
    run.ledger.used, run.finder = first.evaluations, first.found_by or ""
    run.failure, run.nearest_miss = first.failure, run.nearest_miss or first.nearest_miss
    if first.best is None:
        run.kept |= first.kept  # for the model to explain the failure
    merits = [merit(model, each.trajectory) for each in first.candidates]
    if merits and min(merits)[1] == math.inf:
        run.failure = "the subclass's methods give NaN or infinity for each of the parent's answers"
    for k in sorted(range(len(merits)), key=merits.__getitem__):
        if not (run.best and (merits[k][0] or run.expired or not are_optima)):
            answer = Formulation(decode=lambda k: first.candidates[k].trajectory)
            run.offer(answer, k, local=are_optima)


def _improve(model: Model, parent: Model, first: ParentRun, run: Run) -> bool:
    """Whether there was anything to search."""
    run.finder, before = _FINDER, run.evaluations
    run.progress(_FINDER)
    own = model._variant_formulations(run, first)
    names = list(constraints_of(model, first.best)) if first.best else []
    with suppress(Unsupported, Stopped):
        for problem in formulations(parent, (TimedGraph, BlackBox), run) if own is None else own:
            starts = list(_points(problem, first))
            if isinstance(problem, TimedGraph):
                _reorder(model, problem, starts, run)
            elif isinstance(problem, BlackBox):
                box = following_model(problem, model, names)
                box.guesses, box.finish = partial(_guesses, problem, starts), problem.finish
                box.key = problem.key
                solve_counted(_BoxSearch(), box, run)
            stop_if_expired(run)
    return run.evaluations > before


def _points(problem: Formulation, first: Run) -> Iterator[Any]:
    """The parent's answers, as points of a formulation."""
    for each in first.candidates:
        if problem.key and each.key == problem.key:
            yield each.point
        elif problem.encode and (point := problem.encode(each.trajectory)) is not None:
            yield point


def _reorder(model: Model, graph: TimedGraph, starts: list[Array], run: Run) -> None:
    from rdvopt.routing.reordering import Reordering

    def judge(point: Array, value: float) -> tuple[float, float]:
        run.count(1)
        answer = graph.decode(point)
        return merit(model, replace(answer, objective=value)) if answer else (math.inf, math.inf)

    for point in Reordering(graph, judge, run).search(starts):
        run.offer(graph, point, graph.value(graph.plan(point)))
    if graph.finish:
        graph.finish()


def _guesses(problem: BlackBox, known: list[Array]) -> Iterator[Array]:
    """The parent's answers, and every minimum that its own fast search reaches."""
    yield np.reshape(known, (-1, len(problem.lower)))
    for batch in problem.guesses() if problem.guesses else ():
        yield batch[:_RAW_GUESSES]
        if problem.descend and len(batch):
            corners = (
                np.broadcast_to(side, batch.shape) for side in (problem.lower, problem.upper)
            )
            found = problem.descend(batch, *corners)
            yield found[0][distinct(problem, *found)]


class _BoxSearch(Solver):
    """SLSQP from the starts that the overrides favour, and evolution for what is not smooth."""

    name = _FINDER

    def solve(self, problem: BlackBox, run: Run) -> None:
        assert problem.guesses
        seen = _evaluated(problem, run, [*problem.guesses(), problem.sample(_SAMPLES, run.rng)])
        count = max(_STARTS // len(problem.lower), 2)
        found = _descended(problem, run, _promising(problem, seen, count))
        offer_minima(problem, run, found, 1)
        span = problem.upper - problem.lower
        for reach, count, generations in _EVOLUTIONS:
            for start in _promising(problem, found.joined(seen), count)[: 1 if reach > 1 else None]:
                near = _about(problem, start, np.fmin(reach * _cell(problem), span))
                best = evolve(near, run, start, 1, _POPULATION, generations, math.inf, math.inf)
                found = found.joined(_descended(problem, run, best))
        offer_minima(problem, run, found, 1 + _ALTERNATIVES)


def _corners(problem: BlackBox) -> tuple[Array, Array]:
    return problem.lower, problem.upper


def _cell(problem: BlackBox) -> Array:
    eighth = (problem.upper - problem.lower) / 8
    return eighth if problem.cell is None else np.minimum(problem.cell, eighth)


def _evaluated(problem: BlackBox, run: Run, batches: list[Array]) -> Minima:
    points, parts = np.clip(np.concatenate(batches), *_corners(problem)), [Minima.none(problem)]
    for first in range(0, len(points), _BATCH):
        part = points[first : first + _BATCH]
        parts.append(Minima(part, *problem.evaluate(part)))
        if run.expired:
            break
    return Minima(*map(np.concatenate, zip(*parts, strict=True)))


class _SteppedBox(ScaledBox):
    """A broken constraint with no slope, as of a yes or a no, ends a gradient search."""

    def jacobian(self, scaled: Array) -> Array:
        rows = super().jacobian(scaled)
        is_flat = ~rows[1:].any(axis=1)
        if is_flat.any() and (self.values(scaled)[1:][is_flat] > 0).any():
            raise Stopped
        return rows


def _descended(problem: BlackBox, run: Run, starts: Array) -> Minima:
    found = Minima.none(problem)
    for start in starts[: 1 if run.expired else None]:
        box = _SteppedBox(problem, start, *_corners(problem))
        bounds = [(0.0, high) for high in box.upper]
        slsqp(box.values, box.jacobian, box.start, lambda: run.expired, bounds, _ITERATIONS)
        value, violation = np.array([[box.best_value], [box.best_violation]])
        found = found.joined(Minima(box.best[None], value, violation))
    return found


def _promising(problem: BlackBox, seen: Minima, count: int) -> Array:
    """No two of them are within a tenth of a cell."""
    seen = seen.at(distinct(replace(problem, cell=100 * _cell(problem)), *seen))
    return seen.points[promising(seen.violations, seen.objectives, count)]


def _about(problem: BlackBox, point: Array, reach: Array) -> BlackBox:
    lower, upper = np.clip([point - reach, point + reach], *_corners(problem))
    near = replace(problem, lower=lower, upper=upper)
    near.key = problem.key
    return near
