"""The starts of a Pyomo formulation. They are guesses: none changes a proof or takes credit."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from rdvopt.core.components import domain_of, nearest
from rdvopt.core.errors import InputError
from rdvopt.core.formulations import Algebraic, Milp, Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array

NOTHING_TO_CHOOSE = "every variable is fixed, so there was nothing left to choose"


def hand_over(problem: Algebraic, run: Run) -> None:
    """Before any solver: offer the best listed start that is already an answer, as a start.

    Unaided, a MILP keeps only the parameters that its start sets, and so has no warm start.
    """
    if isinstance(problem, Milp):
        first = next(iter(problem.starts), None)
        if first is not None and not run.aided:
            first = {k: v for k, v in first.items() if problem.named(k).is_parameter_type()}
        problem.starts = [first] if first else []
        if run.best is not None:  # as from a bridge, whose MILP would take seconds to evaluate
            return
    if not isinstance(problem.starts, Sequence) or not problem.starts or run.expired:
        return
    with _restoring(problem):
        answers = list(_answers(problem, run))
        if answers:
            value, point = min(answers, key=lambda answer: answer[0])
            problem.load(point)
            with run.starting():
                run.offer(problem, problem.model, value)


def load_each_start(problem: Nlp, run: Run) -> Iterator[None]:
    """An earlier solver's best comes first. The model's own values serve where there is none."""
    warm, loaded = run.warm_start(problem), False
    if warm is not None and len(warm) == len(problem.variables()):
        with _restoring(problem):
            problem.load(warm)
            warm, loaded = problem.snapshot(problem.model), True
            yield
    for start in problem.starts:
        problem.apply(start)
        if not (loaded and warm is not None and _is_at(problem, warm)):
            loaded = True
            yield
    if not loaded and not isinstance(problem.starts, Iterator):
        yield


def keeps_rows(rows: Array, lower: Array, upper: Array) -> bool:
    """To 1e-9 of each bound. A bound of 0 shows no units, so it must be met to rounding."""
    slack = 1e-9 * np.abs(rows) + 1e-13 * (lower == upper)
    return bool(np.all((rows >= lower - slack) & (rows <= upper + slack)))


def set_duals(problem: Algebraic, rows: Iterable[Any], duals: Array) -> None:
    """From the derivatives of the minimised objective by each row's bound."""
    suffix: Any = getattr(problem.model, "dual", None)
    if hasattr(suffix, "import_enabled"):
        suffix.update(zip(rows, (int(problem.objective().sense) * duals).tolist(), strict=True))


def _answers(problem: Algebraic, run: Run) -> Iterator[tuple[float, Array]]:
    """The objective and the point of each start that is complete and keeps the whole model."""
    from rdvopt.solvers.symbolic import translate

    try:
        form = translate(problem, run, "")
    except InputError:  # the solver will honour the model, or say why it cannot
        return
    for start in problem.starts:
        problem.apply(start)
        if any(var.value is None for var in form.variables):
            continue
        point = problem.snapshot(problem.model)
        value, rows = form.evaluate(np.array(point))
        if keeps_rows(rows, *form.row_bounds()) and all(map(_is_allowed, form.variables)):
            yield value, point


def _is_allowed(var: Any) -> bool:
    return bool(allowed := domain_of(var)) and nearest(allowed, var.value) == var.value


def _is_at(problem: Algebraic, point: Any) -> bool:
    now = problem.snapshot(problem.model)
    return np.array_equal(now, point) and now.settings == point.settings


@contextmanager
def _restoring(problem: Algebraic) -> Iterator[None]:
    settings = problem.with_settings(np.zeros(len(problem.variables())))
    values = [var.value for var in problem.variables()]
    yield
    problem.load(settings)
    for var, value in zip(problem.variables(), values, strict=True):
        var.set_value(value, skip_validation=True)
