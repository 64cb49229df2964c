"""Branch and bound around a back end, which trusts its bounds and verifies its points.

Nearly always the back end's one answer is right, and the search ends at its root. Where that answer
leans on a tolerance, or on a row that had to be left out, the whole number to blame is branched on.
"""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from rdvopt.core.clock import Stopped
from rdvopt.core.formulations import WHOLE_PROBLEM, Milp
from rdvopt.core.proof import CLOSED_GAP
from rdvopt.core.run import Run, stop_if_expired
from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.answers import Unbounded, VerifiedPoints
from rdvopt.solvers.linear.branching import Node, blame, split
from rdvopt.solvers.linear.engine import Engine, Request, Termination
from rdvopt.solvers.linear.program import LinearProgram
from rdvopt.solvers.linear.reading import Reading
from rdvopt.solvers.linear.relaxation import Relaxation, relax
from rdvopt.solvers.starts import NOTHING_TO_CHOOSE

#: The relative gap that a rounded program may leave.
_ROUNDED = 1e-4
#: A back end's verdict is reviewed if it took no more nodes and coefficients than these.
_REVIEWED_EFFORT, _REVIEWED_SIZE = 200, 3000
_MAX_NODES = 20_000
#: A start that gives this share of the whole numbers is completed before the search.
_WORTH_COMPLETING = 0.25
_UNBOUNDED = "the problem is unbounded: its objective improves without end, or beyond 1e20"
_NO_PROOF = "it found no point, which from this solver is no proof that there is none"


@dataclass(frozen=True)
class _Verdict:
    """What one solve says of a node."""

    outcome: Termination
    #: The column to branch on if the node stays open, and the value to split it at.
    branch: tuple[int, float] | None = None
    is_cheap: bool = False
    #: What 1 is in the objective that the back end saw.
    cost_unit: float = 0.0


def solve_milp(
    problem: Milp, run: Run, engine: Engine, solver: str, stays_inside: bool = False
) -> None:
    """With `stays_inside`, an answer keeps clear of each inequality by more than rounding."""
    try:
        stop_if_expired(run)
        start, reading = _start(problem, run), Reading(problem, run, solver)
    except Stopped:
        return
    if not problem.variables() and not problem.components.booleans:
        run.notes.append(NOTHING_TO_CHOOSE)
    if reading.impossible:
        run.failure = f"the bounds of {reading.impossible} leave it no value"
        run.bound(problem, math.inf)
        return
    search = _Search(
        problem, reading, VerifiedPoints(problem, reading, engine, run, stays_inside), engine, run
    )
    try:
        search.solve(None if start is None else reading.point(start))
    except Unbounded:
        run.failure = _UNBOUNDED
        if run.best is not None:
            run.notes.append(_UNBOUNDED)


def _start(problem: Milp, run: Run) -> Array | None:
    """The variables' values, NaN where unknown. The first start's parameters are the problem's."""
    first, warm = next(iter(problem.starts), {}), run.warm_start(problem)
    problem.apply(first)
    if warm is not None and len(warm) == len(problem.variables()):
        return np.array(warm, float)
    if any(not problem.named(name).is_parameter_type() for name in first):
        return np.array([var.value for var in problem.variables()], float)
    return None


class _Search:
    def __init__(
        self, problem: Milp, reading: Reading, answers: VerifiedPoints, engine: Engine, run: Run
    ) -> None:
        self._problem, self._answers, self._engine, self._run = problem, answers, engine, run
        self._program = reading.program
        self._hint: Array | None = None

    def solve(self, start: Array | None) -> None:
        program, run = self._program, self._run
        if start is not None:
            self._begin_at(start)
        waiting = [Node(program.lower, program.upper, self._problem.known_bound)]
        ended: list[_Verdict] = []
        for _ in range(_MAX_NODES):
            if not waiting or run.expired:
                break
            node = waiting.pop()
            verdict = _Verdict(Termination("stopped", bound=node.bound))
            if not self._closes(verdict):
                verdict = self._explore(node)
            bound = max(node.bound, verdict.outcome.bound)
            if verdict.branch and not self._closes(verdict):
                waiting += split(
                    node, *verdict.branch, bound if verdict.outcome.is_proof else node.bound
                )
            else:
                ended.append(replace(verdict, outcome=replace(verdict.outcome, bound=bound)))
        given_up = Termination("stopped", fault=f"the search gave up after {_MAX_NODES:,} branches")
        self._report(ended + [_Verdict(replace(given_up, bound=node.bound)) for node in waiting])

    def _begin_at(self, start: Array) -> None:
        """A start is a hint. If it is whole and keeps the program, it is also the first answer."""
        program, known = self._program, ~np.isnan(start)
        start = np.where(program.whole, np.round(start), start)
        self._hint = start = np.clip(start, program.lower, program.upper)
        if known[: len(self._problem.variables())].all():
            lower, upper = (np.where(known, start, end) for end in (program.lower, program.upper))
            with self._run.starting() if self._run.best is None else nullcontext():
                self._attempt(Node(lower, upper, -math.inf))
        known &= program.whole
        if self._answers.best is None and known.sum() > _WORTH_COMPLETING * program.whole.sum():
            lower, upper = (np.where(known, start, end) for end in (program.lower, program.upper))
            self._attempt(Node(lower, upper, -math.inf))

    def _report(self, verdicts: list[_Verdict]) -> None:
        run, answers = self._run, self._answers
        outcomes = [verdict.outcome for verdict in verdicts]
        bound = min(answers.value, *(outcome.bound for outcome in outcomes))
        # Over a narrower scope the model may fly its answers later, and no status rests on them.
        is_whole = self._problem.scope == WHOLE_PROBLEM
        value = answers.accepted if is_whole or answers.best is None else answers.value
        is_closed = value is not None and all(self._closes(verdict, value) for verdict in verdicts)
        fault = next((outcome.fault for outcome in outcomes if outcome.fault), None)
        if not all(outcome.is_proof for outcome in outcomes):
            bound, is_closed = min(self._problem.known_bound, answers.value), False
            fault = fault or (_NO_PROOF if answers.best is None else None)
        elif bound == math.inf:
            fault = "no point keeps all the constraints" if is_whole else None
        if is_closed and value is not None and value - bound > CLOSED_GAP * abs(value):
            run.details["rounding_gap"] = max(value - bound, run.details.get("rounding_gap", 0.0))
        if bound > -math.inf:
            run.bound(self._problem, bound, value, is_closed)
        if fault and not run.stopped:
            run.failure = fault
            if run.best is not None and bound < math.inf:
                run.notes.append(fault)

    def _closes(self, verdict: _Verdict, value: float | None = None) -> bool:
        """Whether nothing under a verdict's bound would be worth having."""
        value, bound = self._answers.value if value is None else value, verdict.outcome.bound
        if math.inf in (bound, value):
            return bound == math.inf
        return bound >= value - self._tolerance(verdict)

    def _tolerance(self, verdict: _Verdict) -> float:
        program, answers = self._program, self._answers
        assert answers.best is not None
        terms = program.cost_terms(answers.best)
        return CLOSED_GAP * abs(answers.value) + 1e-14 * terms + 1e-12 * verdict.cost_unit

    def _explore(self, node: Node) -> _Verdict:
        answers, run = self._answers, self._run
        before, verdict = answers.value, self._attempt(node)
        while answers.value < before and self._gains_by_cutoff(verdict) and not run.expired:
            before, again = answers.value, self._attempt(node)
            verdict = verdict if run.stopped else again
        if self._closes(verdict) and verdict.is_cheap and not run.expired:
            review = self._attempt(node, is_review=True)
            is_doubted = verdict.outcome.x is None and review.outcome.x is not None
            if is_doubted or self._is_refuted(verdict, node):
                return review
        return verdict

    def _gains_by_cutoff(self, verdict: _Verdict) -> bool:
        """Whether to solve a node again, now that an answer tightens bounds and sets the scale."""
        if 0 < abs(self._answers.value) < 0.1 * verdict.cost_unit:
            return True
        if self._closes(verdict):
            return verdict.is_cheap and not verdict.outcome.is_proof
        return bool(verdict.branch or verdict.is_cheap or verdict.outcome.is_rounded)

    def _is_refuted(self, verdict: _Verdict, node: Node) -> bool:
        """Whether a verified point of the node costs less than the bound that is claimed for it."""
        best, whole = self._answers.best, self._program.whole
        if best is None or not np.all(((best >= node.lower) & (best <= node.upper))[whole]):
            return False
        return verdict.outcome.bound > self._answers.value + self._tolerance(verdict)

    def _attempt(self, node: Node, is_review: bool = False) -> _Verdict:
        answers, program = self._answers, replace(self._program, lower=node.lower, upper=node.upper)
        cutoff = math.inf
        if answers.best is not None and program.choices.any():
            # Well above the best, so that the relaxation is never on a knife's edge.
            cutoff = answers.value + 1e3 * self._tolerance(_Verdict(Termination("stopped")))
        relaxed = relax(program, cutoff)
        if relaxed is None or not relaxed.program.choices.any():
            outcome = answers.solve(relaxed, Request())
            self._run.count(1)
            verdict = _Verdict(outcome, cost_unit=_cost_unit(relaxed))
        else:
            verdict = self._branch_and_cut(program, relaxed, is_review)
        verdict = replace(
            verdict, outcome=replace(verdict.outcome, bound=min(verdict.outcome.bound, cutoff))
        )
        if answers.best is not None and self._is_refuted(verdict, node):
            column = np.argmax(program.choices * (1 + np.abs(program.costs)))
            branch = (int(column), answers.best[column]) if program.choices.any() else None
            return _Verdict(Termination("stopped", is_proof=verdict.outcome.is_proof), branch)
        return verdict

    def _branch_and_cut(
        self, program: LinearProgram, relaxed: Relaxation, is_review: bool
    ) -> _Verdict:
        answers, scaled = self._answers, relaxed.program
        scaled = scaled.widened(np.where(scaled.rounding > 1e-9, scaled.rounding, 0.0))
        hint = None if is_review else self._hint if answers.best is None else answers.best
        if hint is not None:
            hint = np.clip(relaxed.scaled(hint), scaled.lower, scaled.upper)
        request = Request(hint, lambda y: answers.complete(relaxed.original(y)), is_review)
        outcome = self._engine(scaled, request)
        is_unbounded = outcome.ending == "unbounded"
        if is_unbounded:
            outcome = self._engine(
                replace(scaled, costs=0 * scaled.costs), replace(request, found=None)
            )
            outcome = outcome if outcome.x is None else replace(outcome, bound=-math.inf)
        self._run.count(1 if is_review else max(outcome.effort, 1))
        is_cheap = outcome.effort <= _REVIEWED_EFFORT and scaled.matrix.nnz <= _REVIEWED_SIZE
        outcome = replace(outcome, bound=relaxed.bound(outcome.bound))
        verdict = _Verdict(outcome, None, is_cheap, _cost_unit(relaxed))
        if outcome.x is None:
            return verdict
        x = relaxed.original(outcome.x)
        completed = answers.complete(x).x
        if is_unbounded and completed is not None and not relaxed.is_weakened:
            raise Unbounded
        # Branching mends a point that is not as good as it claims, and not the back end's own gap.
        slack = _ROUNDED / CLOSED_GAP if outcome.is_rounded else 0.5
        claimed = relaxed.bound(scaled.value(outcome.x))
        if (
            completed is None
            or is_unbounded
            or program.value(completed) > claimed + slack * self._tolerance(verdict)
        ):
            return replace(verdict, branch=blame(program, relaxed, x))
        return verdict


def _cost_unit(relaxed: Relaxation | None) -> float:
    return relaxed.cost_unit if relaxed and relaxed.program.costs.any() else 0.0
