"""Checking a result: its answers, and all that it states of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdvopt.core.candidates import every_check
from rdvopt.core.checks import Check, Verdict, holds, worst_by_name
from rdvopt.core.errors import InputError
from rdvopt.core.model import Model
from rdvopt.core.restating import (
    DAMAGE,
    figure_errors,
    has_built_in_answers,
    layout_checks,
    stored_check_errors,
    unmeasured,
)
from rdvopt.core.result import Result
from rdvopt.core.result_format import RECORDS, place_of_detail
from rdvopt.core.trajectory import Trajectory
from rdvopt.solvers.claims import proof_checks, proof_note

#: Of the figures that are false, and of the alternatives that fail, so many are named.
_NAMED = 8


def check(result: Result) -> Verdict:
    """Re-fly a result's answer and alternatives, and work out again all that it states of them.

    It returns a tuple of `Check`s, whose `passed` says whether all did. A proof is not run again.
    The `notes` say so, and name whatever else was not vouched for.
    """
    if not isinstance(result, Result):
        raise InputError(f"check takes a result, not {result!r:.60}; see rdvopt.load_result")
    if result.trajectory is None:
        raise InputError(f"the result is {result.status}: it holds no answer to check")
    audit = _Audit(result.model)
    is_current = result._is_of_this_version
    with np.errstate(all="ignore"):  # a damaged file's numbers may overflow
        checks = audit.of_answer(result.trajectory, is_current)
        if all(each.passed for each in checks):
            checks += audit.of_stored_checks(result, is_current)
        checks += audit.of_alternatives(result.trajectory, result.alternatives)
    checks += proof_checks(result)
    checks += [holds(f"the scenario is sound ({fault})", False) for fault in result.model._faults]
    if not (is_current or all(each.passed for each in checks)):
        audit.notes.append(
            "Another version of rdvopt wrote it, whose check may have been looser. Every result "
            "is held to today's; solve the scenario again."
        )
    return Verdict(checks, [*result.model._assumptions(), *audit.notes, *_notes(result, audit)])


def _notes(result: Result, audit: "_Audit") -> Iterator[str]:
    if audit.unmeasured:
        yield (
            f"Not vouched for, since {type(result.model).__name__} neither checks them nor works "
            f"them out: {', '.join(dict.fromkeys(audit.unmeasured))}."
        )
    if result.proof:
        yield proof_note(result)
    own = [place_of_detail(key) for key in result.model._recorded_details if key in result.details]
    yield f"Only a record of the run, and not checked: {', '.join([*RECORDS, *own])}."


class _Audit:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.notes: list[str] = []
        #: The places of what a user's own model states and does not measure.
        self.unmeasured: list[str] = []

    def of_answer(self, answer: Trajectory, is_whole: bool) -> list[Check]:
        """Its flight and its objective; and if those are sound, the rest of what it states."""
        checks: list[Check] = []
        try:
            measured = every_check(self._model, answer)
            failed = [each for each in measured if not each.passed]
            checks += worst_by_name(measured)
            if failed:
                return checks
            if doubt := self._model._doubt(answer):
                checks.append(holds(f"its tables bear it out ({doubt})", False))
            objective = self._model.objective(answer)
            error, allowed = abs(objective - answer.objective), 1e-9 * abs(objective) + 1e-15
            checks.append(Check("error in the stated objective", error, allowed))
            errors = self._false_figures(answer, measured, is_whole)
            checks += _counted("stated figures that are not the flight's", errors)
        except DAMAGE as error:
            cause = f"{type(error).__name__}: {error!s:.200}"
            checks.append(holds(f"the answer is one that the model can measure ({cause})", False))
        return checks

    def of_stored_checks(self, result: Result, is_current: bool) -> list[Check]:
        assert result.trajectory is not None
        errors = stored_check_errors(self._model, result.trajectory, result.checks)
        if is_current:
            return _counted("errors in the stored checks", list(errors.values()))
        if differing := [each.name for each in result.checks if each.name in errors]:
            self.notes.append(
                "Another version of rdvopt wrote it. Today's checks were made in place of these "
                f"stored ones, which are not vouched for: {'; '.join(differing)}."
            )
        return [holds("the stored checks passed", all(each.passed for each in result.checks))]

    def of_alternatives(self, best: Trajectory, others: Sequence[Trajectory]) -> list[Check]:
        if not others:
            return []
        failed = []
        for k, other in enumerate(others):
            errors = [each for each in self.of_answer(other, False) if not each.passed]
            failed += [replace(e, name=f"alternatives[{k}]: {e.name}") for e in errors[:1]]
        costs = [each.objective for each in (best, *others)]
        in_order = holds(
            "the alternatives follow the answer, cheapest first", costs == sorted(costs)
        )
        return [*_counted("alternatives that fail their check", failed), in_order]

    def _false_figures(
        self, answer: Trajectory, measured: Sequence[Check], is_whole: bool
    ) -> list[Check]:
        model = self._model
        true = model.annotate(answer) if answer.details or is_whole else {}
        errors = figure_errors(model, answer, true, is_whole)
        places = unmeasured(model, answer, measured, {*true, *model._recorded_details})
        if has_built_in_answers(model):
            errors += layout_checks(model, answer)
            return errors + [Check(f"{place} is no part of this answer", 1, 0) for place in places]
        self.unmeasured += places
        return errors


def _counted(name: str, failed: Sequence[Check]) -> list[Check]:
    return [Check(name, len(failed), 0), *failed[:_NAMED]]
