"""IPOPT, from the CasADi wheel, in this process."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.errors import Unsupported
from rdvopt.core.fields import Count, Number
from rdvopt.core.formulations import BlackBox, Nlp
from rdvopt.core.run import START, Run
from rdvopt.core.solver import Solver
from rdvopt.solvers import local
from rdvopt.solvers.counting import Starts
from rdvopt.solvers.starts import NOTHING_TO_CHOOSE, keeps_rows, load_each_start, set_duals

if TYPE_CHECKING:
    from rdvopt.solvers.ipopt_call import IpoptCall, Termination


class Ipopt(Solver):
    """Interior-point search from several starts; it finds local optima."""

    name = "ipopt"
    takes = (Nlp, BlackBox)
    evaluation_unit = "iterations of IPOPT"
    needs = {"casadi": "pip install casadi"}

    #: The error in the optimality conditions and the constraints at which it stops.
    tolerance: Annotated[Number, Field(gt=0)] = 1e-10
    #: The most iterations from one start; by default the formulation's own cap, or 1000.
    max_iterations: Annotated[Count, Field(gt=0, lt=2**31)] | None = None
    #: How many starts to draw on a black box. An NLP brings its own.
    starts: Starts = 12
    #: IPOPT's own options, by its names.
    options: dict[str, str | int | float] = Field(default_factory=dict)

    def solve(self, problem: Nlp | BlackBox, run: Run) -> None:
        if isinstance(problem, BlackBox):
            self._solve_black_box(problem, run)
        else:
            self._solve_nlp(problem, run)

    def _solve_nlp(self, problem: Nlp, run: Run) -> None:
        from rdvopt.solvers.ipopt_call import Rescaled
        from rdvopt.solvers.symbolic import translate

        form = translate(problem, run, "ipopt")
        if discrete := [var.name for var in form.variables if not var.is_continuous()]:
            raise Unsupported(
                f"ipopt cannot keep {discrete[0]} to integers or steps. Solvers that can: "
                "de, ga, pygmo:*, and on a linear model that is offered as a MILP, highs and cpsat"
            )
        options = {"max_iter": problem.max_iterations or 1000}

        def built(name: str, program: dict[str, Any]) -> "IpoptCall":
            key = name, repr(self), options["max_iter"]
            if key not in form.built:
                form.built[key] = self._call(program, run, options)
            return form.built[key]

        terminations: list[Termination] = []
        for _ in load_each_start(problem, run):
            if run.expired and terminations:
                break
            (lbx, ubx), (lbg, ubg) = form.variable_bounds(), form.row_bounds()
            if (crossed := np.append(lbx > ubx, lbg > ubg)).any():
                part = [*form.variables, *form.constraints][crossed.argmax()]
                run.failure = f"the bounds of {part.name} leave it no value"
                continue
            given = {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}
            given |= {"x0": np.array(problem.snapshot(problem.model)), "p": form.parameter_values()}
            if not form.variables:
                run.notes.append(NOTHING_TO_CHOOSE)
                value, rows = form.evaluate(given["x0"])
                if keeps_rows(rows, lbg, ubg):
                    run.offer(problem, problem.model, value)
                continue
            search = built("plain", {"x": form.x, "p": form.p, "f": form.objective, "g": form.rows})
            found = search(**given)
            # A model that caps the iterations expects some starts to fail, whatever their units.
            if not run.expired and (found.converged or not problem.max_iterations):
                rescaled = Rescaled(form, search.solver, given, found)
                if rescaled.is_needed:
                    found = rescaled.best(built("rescaled", rescaled.program()))
            terminations.append(found)
            if np.isfinite(found.x).all():
                problem.load(found.x)
                set_duals(problem, form.constraints, -found.multipliers)
                run.offer(problem, problem.model, found.value, local=found.converged)
        _explain(terminations, run)

    def _solve_black_box(self, problem: BlackBox, run: Run) -> None:
        from rdvopt.solvers.ipopt_call import black_box_program

        options = {"max_iter": 150, "hessian_approximation": "limited-memory", "tol": 1e-8}
        for start in local.best_starts(problem, run, self.starts):
            scaled = local.ScaledBox(problem, start, problem.lower, problem.upper)
            program, _alive = black_box_program(scaled)
            search = self._call(program, run, options)
            found = search(x0=scaled.start, lbx=0, ubx=scaled.upper, ubg=0)
            run.offer(problem, scaled.best, scaled.best_value, local=found.converged)
            if not found.converged and not run.expired:
                run.failure = found.reason
            if run.expired:
                return

    def _call(self, program: dict[str, Any], run: Run, options: dict[str, Any]) -> "IpoptCall":
        from rdvopt.solvers.ipopt_call import IpoptCall

        tolerances = {
            "tol": self.tolerance,
            "constr_viol_tol": self.tolerance,
            "acceptable_constr_viol_tol": 10 * self.tolerance,
        }
        cap = {"max_iter": self.max_iterations} if self.max_iterations else {}
        return IpoptCall(program, run, tolerances | options | cap | self.options)


def _explain(terminations: list["Termination"], run: Run) -> None:
    """Give IPOPT's own reason if no start of the run converged, also beside an answer it left."""
    if run.stopped or not terminations:
        return
    run.notes[:] = [note for note in run.notes if not note.startswith("IPOPT ")]
    if any(found.converged for found in terminations):
        run.kept["ipopt converged"], run.failure = True, None
    elif not run.kept.get("ipopt converged"):
        run.failure = Counter(found.reason for found in terminations).most_common(1)[0][0]
        if run.best is not None and run.found_by in (START, run.finder):
            run.notes.append(run.failure)
