"""Solve a MILP by a back end, verify its points, and claim only what they bear out.

The search is the back end's own. HiGHS solves the linear programs that verify what it returns.
"""

import math
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from rdvopt.core.formulations import WHOLE_PROBLEM, Milp
from rdvopt.core.proof import CLOSED_GAP
from rdvopt.core.run import Run, stop_if_expired
from rdvopt.core.trajectory import Array
from rdvopt.numerics.threads import Stopped
from rdvopt.solvers.linear.back_end import INFEASIBLE, BackEnd, Request, Termination
from rdvopt.solvers.linear.highs_call import call_highs
from rdvopt.solvers.linear.program import ROUNDING, LinearProgram, finite
from rdvopt.solvers.linear.reading import Reading
from rdvopt.solvers.linear.scaling import MOST_ROUNDING, Scaled, scale
from rdvopt.solvers.starts import NOTHING_TO_CHOOSE, set_duals

#: A start that gives this share of the integers is completed before the solve.
_WORTH_COMPLETING = 0.25
#: How far from its origin, in its scaled unit, a column may go where no big-M fits a row.
_REACH = 2.0**16
#: HiGHS's presolve now and then loses the optimum. So a proof that took no more nodes and
#: coefficients than these is tested by a second solve without it.
_FEW_NODES, _FEW_COEFFICIENTS = 200, 3000
_NO_PRESOLVE = {"presolve": "off", "mip_rel_gap": 0.0, "mip_max_nodes": 1000}
_UNBOUNDED = "the problem is unbounded: its objective improves without end, or beyond 1e20"
_TOO_COARSE = "a constraint holds constants so large that their rounding hides whether it is kept"
_ILL_CONDITIONED = "nothing is proved: the terms of a constraint differ in size by more than 1e12"
_NO_PROOF = "it found no point, which from this solver is no proof that there is none"
_UNVERIFIED = (
    "the solver's best point could not be verified; give the variables tight bounds, and each "
    "big-M the least size that serves"
)


class _Unbounded(Exception):
    """A verified point can be bettered without end."""


def solve_milp(
    problem: Milp,
    run: Run,
    back_end: BackEnd,
    solver: str,
    stays_inside: bool = False,
    stricter: BackEnd | None = None,
) -> None:
    """With `stays_inside`, an answer keeps clear of each inequality by more than rounding.

    `stricter` is asked for a point, and no bound, where the back end's optimum does not verify.
    """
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
    verifier = _Verifier(problem, reading, back_end, run, stays_inside, stricter)
    try:
        verifier.solve(reading.point(start))
    except _Unbounded:
        run.failure = _UNBOUNDED
        if run.best is not None:
            run.notes.append(_UNBOUNDED)


def _start(problem: Milp, run: Run) -> Array:
    """The variables' values, NaN where unknown. The first start's parameters are the problem's."""
    first, warm = next(iter(problem.starts), {}), run.warm_start(problem)
    problem.apply(first)
    if warm is not None and len(warm) == len(problem.variables()):
        return np.array(warm, float)
    if any(not problem.named(name).is_parameter_type() for name in first):
        return np.array([var.value for var in problem.variables()], float)
    return np.empty(0)


class _Verifier:
    def __init__(
        self,
        problem: Milp,
        reading: Reading,
        back_end: BackEnd,
        run: Run,
        stays_inside: bool,
        stricter: BackEnd | None,
    ) -> None:
        self._problem, self._reading, self._back_end, self._run = problem, reading, back_end, run
        self._program, self._stays_inside, self._stricter = reading.program, stays_inside, stricter
        #: The least objective of a verified point, and how much of it is rounding.
        self._value, self._rounding = math.inf, 0.0
        #: What 1 is in the objective that the back end sees.
        self._cost_unit = 0.0
        #: The least objective that also passed the model's check.
        self._accepted: float | None = None
        #: The point to start from, NaN where unknown: the start, and then the best so far.
        self._hint = np.empty(0)
        #: The integers that were last completed, and whether that gave a point.
        self._completed: dict[bytes, bool] = {}

    def solve(self, start: Array) -> None:
        program, run = self._program, self._run
        self._begin_at(start)
        if run.expired or self._closes(self._known_bound(), self._value):
            return self._report(Termination("stopped"))
        if (scaled := scale(program)) is None:
            return self._report(INFEASIBLE)
        self._cost_unit = scaled.cost_unit * scaled.program.costs.any()
        ended = self._minimise(scaled, self._back_end)
        is_small = ended.effort <= _FEW_NODES and scaled.program.matrix.nnz <= _FEW_COEFFICIENTS
        is_proved = ended.is_proof and self._closes(ended.bound, self._value)
        if is_proved and is_small and scaled.program.free_integers.any() and not run.expired:
            second = self._minimise(scaled, partial(call_highs, options=_NO_PRESOLVE))
            if self._refutes(ended.bound) or (ended.status, second.status) == (
                "infeasible",
                "optimal",
            ):
                ended = second
        if scaled.is_relaxed and not self._closes(ended.bound, self._value):
            # Within a box every indicator row has its big-M. That gives answers, but no bound.
            ends = scaled.original(np.array([[-_REACH], [_REACH]]))
            lower, upper = np.clip(ends, program.lower, program.upper)
            self._minimise(scale(replace(program, lower=lower, upper=upper)), self._back_end)
            ended = replace(ended, x=None)
        self._report(ended)

    def _begin_at(self, start: Array) -> None:
        """A start is a hint. Where it can be completed, it is also the first answer."""
        program, run, known = self._program, self._run, ~np.isnan(start)
        self._hint = np.where(program.integer, np.round(start), start)
        if known.any() and known[: len(self._problem.variables())].all():
            with run.starting() if run.best is None else nullcontext():
                self._minimise(scale(program.fixed(known, start)), self._back_end)
        known &= program.integer
        if self._value == math.inf and known.sum() > _WORTH_COMPLETING * program.integer.sum():
            self._minimise(scale(program.fixed(known, start)), self._back_end)

    def _report(self, ended: Termination) -> None:
        if self._refutes(ended.bound):
            ended = Termination("stopped")
        run, problem, fault = self._run, self._problem, ended.fault
        bound = max(self._known_bound(), ended.bound if ended.is_proof else -math.inf)
        bound = min(bound, self._value)
        # Over a narrower scope the model may fly its answers later, and no status rests on them.
        is_whole = problem.scope == WHOLE_PROBLEM
        value = self._accepted if is_whole or self._value == math.inf else self._value
        is_closed = value is not None and self._closes(bound, value)
        if bound == math.inf:
            fault = "no point keeps all the constraints" if is_whole else None
        elif ended.status == "infeasible":
            fault = fault or _NO_PROOF
        elif ended.x is None and not self._closes(bound, self._value):
            fault = fault or _UNVERIFIED
        if is_closed and value is not None and value - bound > CLOSED_GAP * abs(value):
            run.details["rounding_gap"] = max(value - bound, run.details.get("rounding_gap", 0.0))
        if bound > -math.inf:
            run.bound(problem, bound, value, is_closed)
        if fault and not (run.stopped or problem.max_nodes):  # which expects to be cut short
            run.failure = fault
            if run.best is not None and bound < math.inf:
                run.notes.append(fault)

    def _known_bound(self) -> float:
        known = self._problem.known_bound
        return -math.inf if self._refutes(known) else known

    def _tolerance(self, value: float) -> float:
        return CLOSED_GAP * abs(value) + self._rounding + 1e-12 * self._cost_unit

    def _refutes(self, bound: float) -> bool:
        """Whether a verified point costs less."""
        return bound > self._value + self._tolerance(self._value)

    def _closes(self, bound: float, value: float) -> bool:
        """Whether nothing between the two would be worth having."""
        return bound == math.inf or (value < math.inf and bound >= value - self._tolerance(value))

    def _minimise(
        self, scaled: Scaled | None, back_end: BackEnd, is_finishing: bool = False
    ) -> Termination:
        """Offers each verified point. The bound is in the original's unit."""
        if scaled is None:
            return INFEASIBLE
        program, request = scaled.program, Request(self._run, is_finishing=is_finishing)
        is_mixed = program.free_integers.any()
        solve = partial(
            self._solve_mixed if is_mixed else _solve_continuous, scaled, back_end, request
        )
        ended = solve(program)
        if ended.status == "unbounded":  # it may mean infeasible, but not where nothing costs
            ended = solve(replace(program, costs=0 * program.costs))
            if ended.x is not None and not scaled.is_relaxed and _has_ray(program, self._run):
                raise _Unbounded
            if ended.status != "infeasible":
                ended = Termination("stopped", fault=ended.fault)
        elif not is_mixed and ended.x is not None:
            self._keep(scaled, ended.x, ended.duals)
        self._run.count(0 if is_finishing else ended.effort)
        return replace(ended, bound=scaled.bound(ended.bound))

    def _solve_mixed(
        self, scaled: Scaled, back_end: BackEnd, request: Request, program: LinearProgram
    ) -> Termination:
        """It has an `x` only if the integers of that were completed to a verified point."""
        hint = np.clip((self._hint - scaled.origin) / scaled.units, program.lower, program.upper)
        request = replace(
            request,
            hint=None if np.isnan(hint).all() else hint,
            found=lambda y: self._complete(scaled.original(y)),
        )
        program = program.widened(np.where(program.rounding > 1e-9, program.rounding, 0.0))
        ended = back_end(program, request)
        if scaled.is_ill_conditioned:
            ended = replace(ended, is_proof=False, fault=_ILL_CONDITIONED)
        if ended.x is None:
            return ended
        # An integer that is a little off may be holding a big-M row open: round it the other way.
        if not self._complete(x := scaled.original(ended.x)):
            self._complete(np.round(x) + np.sign(x - np.round(x)))
            ended = replace(ended, x=None)
        is_borne_out = self._closes(self._program.value(x), self._value)
        if is_borne_out or not self._stricter or ended.fault or self._run.expired:
            return ended
        again = self._stricter(program, request)
        if again.x is not None:
            self._complete(scaled.original(again.x))
        return replace(ended, x=None, effort=ended.effort + again.effort)

    def _complete(self, x: Array) -> bool:
        """Round the integers of a point, and solve for the other columns with those fixed.

        A back end lets an integer be off by its tolerance, which a big coefficient multiplies.
        """
        fixed = self._program.fixed(self._program.integer, x)
        if (key := (fixed.lower + 0.0).tobytes()) not in self._completed:
            ended = self._minimise(scale(fixed), call_highs, is_finishing=True)
            self._completed = {key: ended.x is not None}
        return self._completed[key]

    def _keep(self, scaled: Scaled, y: Array, duals: Array | None) -> None:
        """Record a verified point, and offer it if it is the best."""
        x, problem = scaled.original(y), self._problem
        if (value := self._program.value(x)) < self._value:
            self._hint, self._value, self._rounding = x, value, 1e-14 * self._program.cost_terms(x)
        if self._accepted is not None and value >= self._accepted:
            return
        if duals is not None and not self._reading.is_copy:
            rows = problem.components.parts("Constraint")
            set_duals(problem, rows, (duals * scaled.cost_unit / scaled.row_units)[: len(rows)])
        # A point on a limit may be past it by rounding, which a strict check refuses.
        can_move = np.any(scaled.program.lower < scaled.program.upper)
        for inside in (self._stays_inside, not self._stays_inside) if can_move else (False,):
            point = _further_inside(scaled, y, self._run) if inside else y
            if point is not None and self._offer(scaled.original(point)):
                return

    def _offer(self, x: Array) -> bool:
        program, problem = self._program, self._problem
        x = np.clip(x, program.lower, program.upper)
        self._reading.load(x)
        value = program.value(x)
        if (answer := self._run.offer(problem, problem.model, value)) is None:
            return False
        # Where large terms cancel, the model's own sum of them may round otherwise.
        rounding = ROUNDING * program.cost_terms(x)
        self._accepted = float(np.clip(answer.objective, value, value + rounding))
        return True


def _solve_continuous(
    scaled: Scaled, back_end: BackEnd, request: Request, program: LinearProgram
) -> Termination:
    """It has an `x` only if that keeps every row."""
    if np.all(program.lower == program.upper):
        return Termination("optimal", program.lower, 0.0, np.zeros(len(program.rounding)))
    # Rounding alone may have closed the last opening, so only the widest is proved infeasible.
    for most, solve in ((0.0, back_end), (MOST_ROUNDING, call_highs), (math.inf, call_highs)):
        ended = solve(widened := program.widened(np.minimum(program.rounding, most)), request)
        y = None if ended.x is None else np.clip(ended.x, program.lower, program.upper)
        if y is not None and scaled.keeps(y):
            # With duals, the back end's word need not be taken.
            bound = ended.bound if ended.duals is None else widened.dual_bound(ended.duals)
            return replace(ended, x=y, bound=bound)
        if ended.status == "stopped":
            return replace(ended, x=None)
    fault = _TOO_COARSE if np.any(program.rounding > MOST_ROUNDING) else None
    return ended if ended.x is None else Termination("stopped", fault=fault)


def _further_inside(scaled: Scaled, y: Array, run: Run) -> Array | None:
    """The best point that keeps each inequality however its terms are rounded, if there is one."""
    program = scaled.program
    sizes = program.terms(y) + np.abs(finite(program.row_lower)) + np.abs(finite(program.row_upper))
    margin = 0.5 * program.rounding + ROUNDING * sizes
    margin[program.row_upper - program.row_lower <= 2 * margin] = 0.0
    inside = call_highs(program.widened(-margin), Request(run, is_finishing=True)).x
    return inside if inside is not None and scaled.keeps(inside) else None


def _has_ray(program: LinearProgram, run: Run) -> bool:
    """Whether the objective falls along a direction that no bound or row ever stops."""
    ends = program.lower, program.upper, program.row_lower, program.row_upper
    lower, upper, row_lower, row_upper = (np.where(np.abs(e) < 1e20, 0.0, e) for e in ends)
    cone = replace(program, row_lower=row_lower, row_upper=row_upper).relaxed()
    cone = replace(cone, lower=np.sign(lower), upper=np.sign(upper))
    ray = call_highs(cone, Request(run, is_finishing=True)).x
    return ray is not None and cone.value(ray) < -1e-9 * cone.cost_terms(ray)
