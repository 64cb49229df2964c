"""A linear program whose whole numbers are all fixed, solved so that its answer keeps every row."""

from dataclasses import replace

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.engine import Engine, Request, Termination
from rdvopt.solvers.linear.program import ROUNDING, LinearProgram, finite
from rdvopt.solvers.linear.relaxation import MOST_ROUNDING, Relaxation

#: What a point misses its rows by is magnified so much, and solved again (Gleixner et al. 2016).
_ZOOM = 2.0**14
_TOO_COARSE = "a constraint holds constants so large that their rounding hides whether it is kept"


def solve_continuous(engine: Engine, relaxed: Relaxation, request: Request) -> Termination:
    """In the relaxation's units. Here "unbounded" is certain, and any `x` is verified."""
    program = relaxed.program
    if np.all(program.lower == program.upper):
        return Termination("optimal", program.lower, 0.0, np.zeros(len(program.rounding)))
    outcome = _decided(engine, relaxed, program, request)
    if outcome.x is None and outcome.ending != "unbounded":
        # Rounding alone may have closed the last opening, or presolve may have erred.
        review = replace(request, is_review=True)
        wider = program.widened(np.minimum(program.rounding, MOST_ROUNDING))
        outcome = _decided(engine, relaxed, wider, review)
        if outcome.x is None and np.any(
            program.rounding[np.diff(program.matrix.indptr) > 0] > MOST_ROUNDING
        ):
            widest = engine(
                replace(program.widened(program.rounding), costs=0 * program.costs), review
            )
            if widest.ending == "infeasible":
                return widest
            return Termination("stopped", fault=_TOO_COARSE)
    return outcome


def _decided(
    engine: Engine, relaxed: Relaxation, program: LinearProgram, request: Request
) -> Termination:
    """A back end's "unbounded" may mean "infeasible". With no costs there is no doubt."""
    outcome = _verified(engine, relaxed, program, request)
    if outcome.ending != "unbounded":
        return outcome
    some = _verified(engine, relaxed, replace(program, costs=0 * program.costs), request)
    if some.x is None:
        return some
    return Termination("stopped", some.x) if relaxed.is_weakened else outcome


def further_inside(engine: Engine, relaxed: Relaxation, y: Array) -> Array | None:
    """The best point that keeps each inequality however its terms are rounded, if there is one."""
    program = relaxed.program
    sizes = program.terms(y) + np.abs(finite(program.row_lower)) + np.abs(finite(program.row_upper))
    margin = 0.5 * program.rounding + ROUNDING * sizes
    margin[program.row_upper - program.row_lower <= 2 * margin] = 0.0
    return _verified(engine, relaxed, program.widened(-margin), Request(is_finishing=True)).x


def _verified(
    engine: Engine, relaxed: Relaxation, program: LinearProgram, request: Request
) -> Termination:
    outcome = engine(program, request)
    if outcome.x is None:
        return outcome
    y = np.clip(outcome.x, program.lower, program.upper)
    if not relaxed.keeps(y):
        near = program.substituted(y, np.full(len(y), 1 / _ZOOM))
        near = near.rows_divided(np.full(len(program.rounding), 1 / _ZOOM))
        near = replace(
            near.widened(np.minimum(near.rounding, MOST_ROUNDING)), costs=program.costs, offset=0.0
        )
        closer = engine(near, request)
        if closer.ending == "infeasible":
            return closer
        if closer.x is None:
            return replace(outcome, ending="stopped", x=None)
        y = np.clip(y + closer.x / _ZOOM, program.lower, program.upper)
        outcome = replace(closer, bound=outcome.bound)
        if not relaxed.keeps(y):
            return replace(outcome, ending="stopped", x=None)
    if outcome.duals is not None:  # then the back end's word need not be taken
        outcome = replace(outcome, bound=program.dual_bound(outcome.duals)[0])
    return replace(outcome, x=y)
