"""Whether a result's status and proof agree with its answer, and with what its solver can prove."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError
from rdvopt.core.model import Model, only_adds_constraints, overrides, why_not
from rdvopt.core.proof import CLOSED_GAP
from rdvopt.core.restating import has_built_in_answers
from rdvopt.core.result import Result
from rdvopt.core.run import Run
from rdvopt.solvers import BUILT_IN

_MOST_CASES = 100


def proof_checks(result: Result) -> Iterator[Check]:
    """Of a result with an answer. The proof itself is not run again."""
    proof, objective, unit = result.proof, result.objective, result.model.objective_unit
    assert objective is not None
    if result.status == "optimal":
        is_proved = proof is not None and proof.is_whole and proof.value is not None
        yield holds("an optimal result has a proof", is_proved)
    else:
        yield holds("a result with an answer is optimal or feasible", result.status == "feasible")
    if proof is None:
        return
    if proof.value is not None:
        yield holds("the bound is under the proof's own best", not proof.is_refuted_by(proof.value))
    if not proof.is_whole:
        return
    yield holds("the bound is under the objective", not proof.is_refuted_by(objective))
    if _is_ours(result.solver):
        yield holds("the solver can bound this whole problem", _can_prove(result))
    if result.status == "optimal" and proof.value is not None:
        yield holds("the answer attains the proof's best", proof.is_attained_by(objective))
        gap, allowed = proof.value - proof.bound, CLOSED_GAP * abs(proof.value) + 1e-9
        if gap <= allowed or not _is_gap_unknown(result):
            allowed += 0.0 if gap <= allowed else _interval_tolerance(result)
            yield Check("gap of the proof", gap, allowed, unit)


def proof_note(result: Result) -> str:
    assert result.proof is not None
    note = (
        "The proof was not run again. Its bound is the solver's word, and was only held against "
        "the status and the objective; solve the scenario again to repeat it."
    )
    if result.proof.caveat:
        return f"{note} {result.proof.caveat}"
    if result.status == "optimal" and _is_gap_unknown(result):
        gap = (result.objective or 0.0) - result.proof.bound
        return f"{note} That a gap of {gap:.2g} closes it is also the solver's word."
    return note


def _is_gap_unknown(result: Result) -> bool:
    """It is with a user's solver, or with the rounding of terms that cancel in a user's MILP."""
    assert result.proof is not None
    rounding = result.statistics.get("rounding_gap")
    gap = (result.proof.value or 0.0) - result.proof.bound
    is_rounding = isinstance(rounding, float) and gap <= rounding
    return not _is_ours(result.solver) or (is_rounding and not has_built_in_answers(result.model))


def _names(table: Any) -> Iterator[str]:
    """Of the steps of a solver's table, without loading any: a name may be that of code."""
    name = table.get("solver") if isinstance(table, dict) else None
    if name == "chain" and isinstance(table.get("steps"), list):
        for step in table["steps"]:
            yield from _names(step)
    else:
        yield str(name)


def _is_ours(table: Any) -> bool:
    return all(
        name in BUILT_IN or (name.startswith(("pygmo:", "pyomo:")) and ".py" not in name)
        for name in _names(table)
    )


def _can_prove(result: Result) -> bool:
    """A built-in flight is bounded as a whole only by intervals, which `auto` seldom takes."""
    model = result.model
    if not has_built_in_answers(model):
        return True
    if not model._is_orbital:
        return not overrides(model) or only_adds_constraints(model)
    return bool(_provers(result))


def _provers(result: Result) -> list[tuple[Model, Any]]:
    """The steps by intervals whose bounds hold for the result's model, and what each solves."""
    from rdvopt.solvers.interval import Interval
    from rdvopt.solvers.matching import plain_steps
    from rdvopt.solvers.registry import as_solver

    try:
        return [
            (solved, step)
            for solved, step in plain_steps(result.model, as_solver(result.solver))
            if isinstance(step, Interval)
            and any(why_not(solved, kind.method) is None for kind in step.takes)
            and (solved is result.model or only_adds_constraints(result.model))
        ]
    except InputError:
        return []


def _interval_tolerance(result: Result) -> float:
    """The widest gap that any step of the solver takes as closed; 0 if none is by intervals."""
    from rdvopt.solvers.matching import formulations

    try:
        tolerances = [
            step._tolerance(case, result.objective)
            for model, step in _provers(result)
            for case in islice(formulations(model, step.takes, Run(model)), _MOST_CASES)
        ]
        return max(tolerances, default=0.0)
    except InputError:
        return 0.0
