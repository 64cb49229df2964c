"""One solver at work on one formulation: its sizes limited, and its evaluations counted."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count
from rdvopt.core.formulations import BlackBox, Formulation
from rdvopt.core.meter import MODEL_STEPS, Improvement, Ledger, Meter, key_of
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver

Islands = Annotated[Count, Field(gt=0, le=1000)]
Population = Annotated[Count, Field(le=100_000)]
Starts = Annotated[Count, Field(gt=0, le=100_000)]
#: The most numbers that a solver's points may hold together. A search keeps several copies.
MOST_NUMBERS = 50_000_000


def require_room(solver: str, points: int, problem: BlackBox) -> None:
    if points * len(problem.lower) > MOST_NUMBERS:
        raise InputError(
            f"solver {solver}: {points:,} points of {len(problem.lower):,} variables are too "
            f"many; together they may hold {MOST_NUMBERS:,} numbers"
        )


#: What a solver leaves of a long budget for the formulations that may come after its own.
_LEFT_FOR_LATER = 0.1


def solve_counted(solver: Solver, problem: Formulation, run: Run) -> None:
    """Run the solver, and then the formulation's `finish`."""
    run.unit = solver.evaluation_unit or f"steps of {solver.label}"
    meter = None
    try:
        if isinstance(problem, BlackBox):
            ledger = Ledger(run.budget.evaluations, run.evaluations, lambda: run.clock.elapsed)
            run.ledger, run.meter = ledger, (meter := Meter(problem, ledger, run.units))
            run.details["variables"] = max(len(problem.lower), run.details.get("variables", 0))
            _solve_box(solver, meter, run)
        else:
            solver.solve(problem, run)
        run.meter, run.unit = None, MODEL_STEPS
        if problem.finish:
            problem.finish()
    finally:
        run.meter, run.details["evaluation_unit"] = None, " + ".join(sorted(run.units))
        if meter:
            run.history = _history(run, _trusted(meter))


class Allowance(NamedTuple):
    evaluations: float
    seconds: float = math.inf


def allowance(problem: BlackBox, run: Run, usual: float) -> Allowance | None:
    """What a search should size itself to spend; None if it should take its `usual` evaluations.

    Outside a comparison a time limit is only a cap, so that a seed's answer does not depend on it.
    """
    left, share = run.evaluations_left, 1 - _LEFT_FOR_LATER * problem._is_yielded
    if not run.is_last_step:
        return Allowance(left) if left < usual else None
    seconds = share * run.remaining if run.is_compared else math.inf
    if min(left, seconds) == math.inf:
        return None
    return Allowance(min(max(usual, np.floor(share * left)), left), seconds)


def _solve_box(solver: Solver, meter: Meter, run: Run) -> None:
    box, ledger = meter.box, meter.ledger
    try:
        solver.solve(meter.counted(), run)
    except (ArithmeticError, ValueError) as error:  # as from the infinities past the budget
        if not ledger.has_refused or isinstance(error, InputError):
            raise
        run.notes.append(f"past its budget, {solver.label} raised {error!r:.200}")
    if not run.evaluations_left:
        run.stopped = run.stopped or "evaluation limit"
    if not ledger.improvements and ledger.leader is not None and run.best is None:
        run.offer(box, ledger.leader, ledger.best[1])
    # The check may refuse what the box allows. Steps back double, since checks can be dear.
    back = 1
    while back <= len(ledger.improvements) and not _passes(ledger.improvements[-back], meter, run):
        back *= 2
    if run.is_compared:
        with run.clock.paused():
            for each in reversed(ledger.improvements):
                _passes(each, meter, run)


def _passes(improvement: Improvement, meter: Meter, run: Run) -> bool:
    """An answer that is put off until `finish` is given the benefit of the doubt."""
    key = key_of(improvement.point)
    if key not in meter.verdicts:
        meter.verdicts[key] = None
        run.offer(meter.box, improvement.point, improvement.value)
    verdict = meter.verdicts[key]
    return bool(meter.box.finish) if verdict is None else verdict < math.inf


def _trusted(meter: Meter) -> Iterable[tuple[float, int, float]]:
    """Each improvement at its checked objective; or at its fitness, unless a check belies that."""
    verdicts = [
        meter.verdicts.get(key_of(each.point), math.nan) for each in meter.ledger.improvements
    ]
    pairs = list(zip(meter.ledger.improvements, verdicts, strict=True))
    is_true = all(
        math.isclose(verdict, each.value, rel_tol=1e-6, abs_tol=1e-12)
        for each, verdict in pairs
        if verdict is not None and not math.isnan(verdict)
    )
    for (seconds, count, value, _), verdict in pairs:
        if verdict is None:
            if meter.box.finish:
                yield seconds, count, value
        elif is_true or not math.isnan(verdict):
            yield seconds, count, value if math.isnan(verdict) else verdict


def _history(run: Run, more: Iterable[tuple[float, int, float]]) -> list[tuple[float, int, float]]:
    """The falling staircase that ends at the run's answer."""
    floor, history = run.best.objective if run.best else math.inf, [(0.0, 0, math.inf)]
    for seconds, count, value in sorted([*run.history, *more], key=lambda row: (row[1], row[0])):
        if floor <= value < history[-1][2]:
            earliest = history[-1][0]  # tasks that ran side by side are counted one after another
            history.append((max(seconds, earliest), count, value))
    return history[1:]
