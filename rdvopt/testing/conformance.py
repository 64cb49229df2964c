"""What every solver must do."""

from typing import Any

from rdvopt.core.errors import InputError, Unsupported
from rdvopt.core.formulations import BlackBox, Milp, Nlp
from rdvopt.core.run import Budget, Run
from rdvopt.core.solver import Solver
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve, solve_in
from rdvopt.testing.generated import GeneratedMilp, GeneratedNlp, false_claim
from rdvopt.testing.problems import Bowl, Cover, Problem, Round

#: A solver may finish the generation or batch that it is in.
_EVALUATIONS, _OVERRUN = 200, 2000
#: How near the optimum of an easy problem it must come.
_NEARNESS = 0.02


def _require(truth: object, solver: Solver, fault: str) -> None:
    if not truth:
        raise AssertionError(f"{solver.label} {fault}")


def check_solver(solver: Any) -> None:
    """Run a solver, or its name or file, on small problems; raise AssertionError at a fault.

    It must refuse unknown options, solve easy problems, claim only what is true, repeat for a seed,
    and keep to its budget. Its claims are also tried on generated MILPs and NLPs in random units.
    """
    solver = as_solver(solver)
    try:
        type(solver)(**dict(solver), no_such_option=1)
    except InputError:
        pass
    else:
        _require(False, solver, "accepts an unknown option")
    refusals = []
    for problem in (Bowl(), Cover(), Round()):
        try:
            _check_answers(solver, problem)
        except Unsupported as error:
            refusals.append(error)
    _require(len(refusals) < 3, solver, f"takes none of the suite's problems: {refusals[:1]}")
    if BlackBox in solver.takes:
        _check_budget(solver)
    _check_generated(solver)


def _check_generated(solver: Solver) -> None:
    """It may refuse a model or find nothing, but what it claims must be true."""
    for kind, formulation, count in ((GeneratedMilp, Milp, 40), (GeneratedNlp, Nlp, 6)):
        is_bridged = formulation not in solver.takes
        for seed in range(1 if is_bridged else count):
            model = kind(seed=seed)
            try:
                result = solve(model, solver, max_evaluations=_EVALUATIONS if is_bridged else None)
            except Unsupported:
                continue
            claim = false_claim(result)
            _require(not claim, solver, f"{claim} on rdvopt.testing.generated.{model!r}")


def _check_answers(solver: Solver, problem: Problem) -> None:
    name, optimum = type(problem).__name__, problem.optimum
    result, again = (solve(problem, solver, seed=7) for _ in range(2))
    _require(result.objective is not None, solver, f"finds no answer to {name}: {result.message}")
    excess = (result.objective or 0.0) / optimum - 1
    _require(
        excess <= _NEARNESS, solver, f"ends at {result.objective} on {name}, far from {optimum}"
    )
    _require(
        result.status != "optimal" or excess < 1e-3, solver, f"calls {result.objective} optimal"
    )
    if result.proof:
        bound = result.proof.bound
        _require(
            bound <= optimum * (1 + 1e-9), solver, f"claims the bound {bound}, above {optimum}"
        )
    _require(result.details == again.details, solver, f"gives two answers to {name} for one seed")
    hopeless = solve(problem.replace(possible=False), solver, max_evaluations=20_000)
    _require(hopeless.trajectory is None, solver, f"answers an impossible {name}")
    # A run that is out of time from its first look at the clock must not claim that none exists.
    hurried = solve(problem, solver, max_evaluations=1)
    _require(hurried.status != "infeasible", solver, f"calls {name} infeasible when cut short")


class _Timed(Bowl):
    """Ends the run's time at a given count."""

    def refusal(self, method: str) -> str | None:
        return None if method == "black_box" else "only its black box is counted"

    def black_box(self, run: Run) -> BlackBox:
        box = super().black_box(run)

        def fitness(points: Any) -> Any:
            if run.evaluations >= _EVALUATIONS:
                run.budget = Budget(seconds=1e-9)
            return self._values(points)

        box.fitness = fitness
        return box


def _check_budget(solver: Solver) -> None:
    """The box itself keeps an evaluation limit, but only the solver can keep a time limit."""
    model = _Timed()
    counted = solve_in(Run(model), model, solver).statistics["evaluations"]
    fault = "goes on after its time limit: watch run.expired"
    _require(counted <= _EVALUATIONS + _OVERRUN, solver, fault)
