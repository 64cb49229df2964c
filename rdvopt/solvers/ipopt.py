"""IPOPT, from the CasADi wheel, in this process."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Number
from rdvopt.core.formulations import BlackBox, Nlp
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.solvers import local
from rdvopt.solvers.linear import bounds


class Ipopt(Solver):
    """Interior-point search from several starts; it finds local optima."""

    name = "ipopt"
    takes = (Nlp, BlackBox)
    needs = {"casadi": "pip install casadi"}

    tolerance: Annotated[Number, Field(gt=0)] = 1e-10
    max_iterations: Annotated[Count, Field(gt=0)] | None = None
    #: How many starts to draw on a black box. An NLP brings its own.
    starts: Annotated[Count, Field(gt=0)] = 12
    #: IPOPT's own options, by its names.
    options: dict[str, str | int | float] = Field(default_factory=dict)

    def solve(self, problem: Nlp | BlackBox, run: Run) -> None:
        if isinstance(problem, BlackBox):
            self._solve_black_box(problem, run)
        else:
            self._solve_nlp(problem, run)

    def _solve_nlp(self, problem: Nlp, run: Run) -> None:
        from rdvopt.solvers.symbolic import translate

        form = translate(problem)
        if integer := next((var for var in form.variables if not var.is_continuous()), None):
            raise InputError(f"ipopt cannot keep {integer.name} whole; offer the model as a MILP")
        program = {"x": form.x, "p": form.p, "f": form.objective, "g": form.rows}
        search = self._search(program, run, {"max_iter": problem.max_iterations or 1000})
        for _ in load_each_start(problem, run):
            (lbx, ubx), (lbg, ubg) = bounds(form.variables), bounds(form.constraints)
            start, p = problem.snapshot(problem.model), form.parameter_values()
            x, value, multipliers, converged = search(
                x0=start, p=p, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg
            )
            if np.isfinite(x).all():
                problem.load(x)
                if hasattr(problem.model, "dual"):  # Pyomo's sign: d objective / d bound
                    problem.model.dual.update(zip(form.constraints, -multipliers, strict=True))
                run.offer(problem, problem.model, value, local=converged)
            if run.expired:
                return

    def _solve_black_box(self, problem: BlackBox, run: Run) -> None:
        from rdvopt.solvers.casadi_callbacks import black_box_program

        options = {"max_iter": 150, "hessian_approximation": "limited-memory", "tol": 1e-8}
        for start in local.best_starts(problem, run, self.starts):
            scaled = local.Scaled(problem, run, start, problem.lower, problem.upper)
            program, _alive = black_box_program(scaled)
            search = self._search(program, run, options)
            *_, converged = search(x0=scaled.start, lbx=0, ubx=scaled.upper, ubg=0)
            run.offer(problem, scaled.best, scaled.best_value, local=converged)
            if run.expired:
                return

    def _search(self, program: dict[str, Any], run: Run, options: dict[str, Any]) -> Any:
        import casadi

        from rdvopt.solvers.casadi_callbacks import Watch

        watch = Watch(run)  # CasADi does not keep a callback alive, so `search` holds on to it
        settings = {
            "print_level": 0,
            "sb": "yes",
            "tol": self.tolerance,
            "constr_viol_tol": self.tolerance,
            "acceptable_constr_viol_tol": 10 * self.tolerance,
            # IPOPT would widen every bound a little, and the check would refuse the answer.
            "bound_relax_factor": 0.0,
            # Starts are good ones: a large barrier would push them out of their basins.
            "mu_init": 1e-4,
            "bound_push": 1e-4,
            "bound_frac": 1e-4,
        } | options
        if self.max_iterations:
            settings["max_iter"] = self.max_iterations
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        try:
            solver = casadi.nlpsol(
                "ipopt",
                "ipopt",
                program,
                {"ipopt": settings | self.options, "iteration_callback": watch} | quiet,
            )
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[-1].rpartition(".cpp:")[2].partition(" ")[2]
            raise InputError(f"solver ipopt: {cause or error}") from None

        def search(_alive: Any = watch, **arguments: Any) -> tuple[Any, float, Any, bool]:
            found = solver(**arguments)
            x, multipliers = (np.array(found[key]).ravel() for key in ("x", "lam_g"))
            return x, float(found["f"]), multipliers, bool(solver.stats()["success"])

        return search


def load_each_start(problem: Nlp, run: Run) -> Iterator[None]:
    """The model's own values serve where there is no start at all."""
    warm, loaded = run.warm_start(problem), False
    if warm is not None and len(warm) == len(problem.variables()):
        problem.load(warm)
        loaded = True
        yield
    for start in problem.starts:
        problem.apply(start)
        loaded = True
        yield
    if not loaded and not isinstance(problem.starts, Iterator):
        yield
