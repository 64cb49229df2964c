"""From a back end's points to answers: made exact, verified, and offered to the run."""

import math
from dataclasses import replace

import numpy as np

from rdvopt.core.formulations import Milp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.continuous import further_inside, solve_continuous
from rdvopt.solvers.linear.engine import INFEASIBLE, Engine, Request, Termination
from rdvopt.solvers.linear.reading import Reading
from rdvopt.solvers.linear.relaxation import Relaxation, relax
from rdvopt.solvers.starts import set_duals


class Unbounded(Exception):
    """A verified point can be bettered without end."""


class VerifiedPoints:
    def __init__(
        self, problem: Milp, reading: Reading, engine: Engine, run: Run, stays_inside: bool
    ) -> None:
        self._problem, self._reading, self._engine, self._run = problem, reading, engine, run
        self._stays_inside = stays_inside
        self._completed: dict[bytes, Termination] = {}
        #: The best point that keeps the whole program, and its objective.
        self.best: Array | None = None
        self.value = math.inf
        #: The best objective that also passed the model's check.
        self.accepted: float | None = None

    def complete(self, x: Array) -> Termination:
        """Round the whole numbers of a point, and solve for the others with those fixed.

        A back end lets a whole number be off by its tolerance, which a big coefficient multiplies.
        """
        program = self._reading.program
        fixed = np.clip(np.round(x), program.lower, program.upper)
        key = (fixed[program.whole] + 0.0).tobytes()
        if key not in self._completed:
            lower, upper = (
                np.where(program.whole, fixed, e) for e in (program.lower, program.upper)
            )
            relaxed = relax(replace(program, lower=lower, upper=upper))
            self._completed = {key: self.solve(relaxed, Request(is_finishing=True))}
        return self._completed[key]

    def solve(self, relaxed: Relaxation | None, request: Request) -> Termination:
        """Solve a relaxation without whole numbers, and offer its answer. In original units."""
        if relaxed is None:
            return INFEASIBLE
        outcome = solve_continuous(self._engine, relaxed, request)
        if outcome.ending == "unbounded":
            raise Unbounded
        outcome = replace(outcome, bound=relaxed.bound(outcome.bound))
        if outcome.x is None:
            return outcome
        x = relaxed.original(outcome.x)
        value = self._reading.program.value(x)
        if value < self.value:
            self.best, self.value = x, value
        if self.accepted is None or value < self.accepted:
            self._offer_best(relaxed, outcome.x, outcome.duals)
        return replace(outcome, x=x)

    def _offer_best(self, relaxed: Relaxation, y: Array, duals: Array | None) -> None:
        """A point on a limit may be past it by rounding, which a strict check refuses."""
        if duals is not None and hasattr(self._problem.model, "dual"):
            rows = self._problem.components.parts("Constraint")
            rates = duals * relaxed.cost_unit / relaxed.row_units
            if not self._reading.is_copy:
                set_duals(self._problem, rows, rates[: len(rows)])
        can_move = bool(np.any(relaxed.program.lower < relaxed.program.upper))
        for inside in (self._stays_inside, not self._stays_inside) if can_move else (False,):
            point = further_inside(self._engine, relaxed, y) if inside else y
            if point is not None and self._offer(relaxed.original(point)):
                return

    def _offer(self, x: Array) -> bool:
        program, problem = self._reading.program, self._problem
        x = np.clip(x, program.lower, program.upper)
        self._reading.load(x)
        value = program.value(x)
        if (answer := self._run.offer(problem, problem.model, value)) is None:
            return False
        # Where large terms cancel, the model's own sum of them may round otherwise.
        rounding = 1e-15 * program.cost_terms(x)
        self.accepted = float(np.clip(answer.objective, value, value + rounding))
        return True
