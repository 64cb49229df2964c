"""The one way through: model, formulation, solver, trajectory, check, result."""

import copy
import math
import numbers
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import rdvopt
from rdvopt.core.clock import COMPILING, on_numba_event
from rdvopt.core.errors import (
    InputError,
    Unsupported,
    gathered_warnings,
    gathering_warnings,
    unknown,
)
from rdvopt.core.formulations import WHOLE_PROBLEM, Algebraic, BlackBox, Formulation, Milp, Nlp
from rdvopt.core.interrupts import on_interrupt
from rdvopt.core.model import Model
from rdvopt.core.parallel import as_executor
from rdvopt.core.proof import Proof, proof_of_cases
from rdvopt.core.result import Result, Status
from rdvopt.core.run import Budget, Progress, Run
from rdvopt.core.solver import Solver
from rdvopt.solvers.counting import solve_counted
from rdvopt.solvers.matching import (
    ByParent,
    able_solvers,
    back_ends,
    default_instead,
    formulations,
    refusal,
    steps,
)
from rdvopt.solvers.registry import Auto, as_solver
from rdvopt.solvers.starts import hand_over

_REPORTED_PACKAGES = ("numpy", "numba", "scipy", "pyomo", "casadi", "pygmo", "ortools", "erfa")
#: The least seconds between interim results, and the most of the time that they may take.
_INTERIM_SECONDS, _INTERIM_SHARE = 2.0, 0.02


def solve(
    model: Model,
    solver: Any = "auto",
    *,
    seed: int = 0,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    interim: Callable[[Result], object] | None = None,
) -> Result:
    """Solve a model, and return the best answer that passes its check.

    `solver` is a name, a solver file, a `Solver`, or a list of them to run in turn. `time_limit`
    is in seconds, and leaves out compiling kernels and importing back ends. On Ctrl-C the best
    answer so far is returned. In a long solve, another thread calls `interim` with each better
    result, at most every two seconds.
    """
    if not isinstance(model, Model):
        raise InputError(f"solve takes a model, not {model!r:.60}; read a file with rdvopt.load")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    budget, chosen = Budget.of(time_limit, max_evaluations), as_solver(solver)
    require_able(model, chosen)
    run = Run(model, int(seed), budget, as_executor(executor), progress)
    return solve_in(run, model, chosen, interim)


def require_able(model: Model, solver: Solver) -> None:
    if reason := refusal(model, solver):
        able = ", ".join(able_solvers(model)) or "none"
        raise Unsupported(f"{reason}. Solvers that can take this model: {able}")


def solve_in(
    run: Run, model: Model, solver: Solver, interim: Callable[[Result], object] | None = None
) -> Result:
    if model._faults:  # that of an old result, which opens but is not solved again
        raise InputError(model._faults[0])
    run.aided = run.aided or isinstance(solver, Auto)  # the whole pipeline is what it stands for
    compiling = on_numba_event("compile", lambda: run.progress(COMPILING))
    with compiling, gathering_warnings() as warned, run.clock.running():
        watching = _passing_on(interim, model, solver, run) if interim else nullcontext()
        with watching, _stopping_on_interrupt(run):
            _run_steps(model, solver, run)
        return conclude(model, solver, run, warned)


def _run_steps(model: Model, solver: Solver, run: Run) -> None:
    first = solver.steps[0] if isinstance(solver, ByParent) else solver
    is_default = isinstance(first, Auto) and type(model).auto is Model.auto
    chain = list(steps(model, solver))
    for number, step in enumerate(chain, 1):
        run.is_last_step = number == len(chain)
        if isinstance(step, ByParent):
            from rdvopt.solvers.variant import solve_variant

            solve_variant(model, run, partial(_run_steps, solver=step))
        else:
            _run_step(model, step, run, is_default)


def _run_step(model: Model, solver: Solver, run: Run, is_default: bool = False) -> None:
    if run.expired:
        return
    run.finder, run.lays_grids = solver.label, solver.lays_grids
    run.progress(solver.label)
    run.clock.load(*back_ends(model, solver))
    # A proof of the whole problem is held back until each of its formulations is solved.
    before = run.proof
    cases: list[Proof | None] = []
    for problem in formulations(model, solver.takes, run):
        if is_default and (other := default_instead(problem, solver)):
            return _run_step(model, other, run)
        try:
            _solve_formulation(model, problem, solver, run)
        finally:  # a second Ctrl-C must leave no case's proof behind either
            if problem._is_yielded and problem.scope == WHOLE_PROBLEM:
                cases.append(None if run.proof is before else run.proof)
                run.proof = before
        if run.stopped:
            return
    if not run.stopped:
        run.proof = proof_of_cases(cases) or run.proof


def _solve_formulation(model: Model, problem: Formulation, solver: Solver, run: Run) -> None:
    if reason := solver.refusal(problem):
        raise Unsupported(f"{solver.label} cannot take {type(model).__name__}: {reason}")
    if isinstance(problem, Algebraic):
        hand_over(problem, run)
    solve_counted(solver, problem, run)
    run.reserve = 0.0


@contextmanager
def _stopping_on_interrupt(run: Run) -> Iterator[None]:
    """The first Ctrl-C asks the solver to hand over its best; the second does not wait."""

    def stop() -> None:
        impatient = run.stopped == "interrupt" or run.clock.is_paused
        run.stopped = "interrupt"
        if impatient:
            raise KeyboardInterrupt

    try:
        with on_interrupt(stop):
            yield
    except KeyboardInterrupt:
        run.stopped = "interrupt"


@contextmanager
def _passing_on(
    interim: Callable[[Result], object], model: Model, solver: Solver, run: Run
) -> Iterator[None]:
    """From a thread, since a solver may offer its best and then be silent for hours."""
    ended, warned = threading.Event(), gathered_warnings()

    def watch() -> None:
        told, pause = None, _INTERIM_SECONDS
        while not ended.wait(pause):
            started, so_far = time.thread_time(), copy.copy(run)
            so_far.candidates, so_far.proof = run.candidates[:1], None
            so_far.history, so_far.details = list(run.history), {}
            so_far.notes = [*run.notes, "the solve had not ended"]
            best = so_far.best
            if best and best is not told and best.objective <= (told or best).objective:
                told = best
                with suppress(InputError):  # an answer that is in doubt
                    interim(conclude(model, solver, so_far, warned))
                pause = max(_INTERIM_SECONDS, (time.thread_time() - started) / _INTERIM_SHARE)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()  # or it might overwrite the final result


def _status(run: Run) -> Status:
    proof = run.proof if run.proof and run.proof.is_whole else None
    if run.best is None:
        return "infeasible" if proof and proof.bound == math.inf else "unsolved"
    is_proved = proof and proof.closed and proof.is_attained_by(run.best.objective)
    return "optimal" if is_proved else "feasible"


def _drop_refuted_proof(run: Run) -> None:
    if (
        run.best
        and run.proof
        and run.proof.is_whole
        and run.proof.is_refuted_by(run.best.objective)
    ):
        run.notes.append(f"the bound {run.proof.bound:.8g} is dropped: a checked answer costs less")
        run.proof = None


def _require_trusted(model: Model, run: Run) -> None:
    """The best answer is refused if it is in doubt, since a dearer one would hide that."""
    leader = run.candidates[0] if run.candidates else run.nearest_miss
    if leader and (doubt := model._doubt(leader.trajectory)):
        raise InputError(doubt)
    run.candidates[1:] = [own for own in run.candidates[1:] if not model._doubt(own.trajectory)]


def conclude(model: Model, solver: Solver, run: Run, warned: list[str]) -> Result:
    _require_trusted(model, run)
    _drop_refuted_proof(run)
    best, stopped = run.best, run.stopped
    notes = [f"stopped by the {stopped}"] if stopped else []
    if best is None:
        why = model.explain_failure(run)
        notes.append(why if not run.failure or run.failure in why else f"{run.failure}; {why}")
    else:
        best = replace(best, details={**best.details, **model.annotate(best)})
    # That some narrower set of answers is empty is no bound worth reporting.
    empty = run.proof and run.proof.bound == math.inf and _status(run) != "infeasible"
    proof = None if empty else run.proof
    loaded = {name: sys.modules.get(name) for name in _REPORTED_PACKAGES}
    return Result(
        model=model,
        solver=solver.to_table(),
        seed=run.seed,
        status=_status(run),
        trajectory=best,
        alternatives=[candidate.trajectory for candidate in run.candidates[1:]],
        checks=run.candidates[0].checks if best else (),
        proof=proof,
        message="; ".join(filter(None, [*dict.fromkeys(run.notes), ": ".join(notes)])),
        found_by=run.found_by if best else None,
        warnings=tuple(dict.fromkeys([*model._warnings, *warned])),
        statistics={
            "wall_time": run.clock.elapsed,
            "cpu_time": run.clock.cpu,
            "compilation_time": run.clock.compilation.wall,
            "preparation_time": run.clock.preparation,
            "evaluations": run.evaluations,
            "time_limit": None if math.isinf(run.budget.seconds) else run.budget.seconds,
            "stopped": stopped,
            "start_objective": run.start_objective,
            "history": run.history,
            **run.details,
        },
        versions={"rdvopt": rdvopt.__version__, "python": sys.version.split()[0]}
        | {name: getattr(module, "__version__", "") for name, module in loaded.items() if module},
    )


def formulate(model: Model, kind: str) -> Any:
    """A model's "nlp" or "milp" as a whole Pyomo model, or its "black_box" as a `BlackBox`.

    Of a model that yields several, it is the first.
    """
    if not isinstance(model, Model):
        raise InputError(f"a model is needed, not {model!r:.60}; read a file with rdvopt.load")
    kinds = {formulation.method: formulation for formulation in (Nlp, Milp, BlackBox)}
    if kind not in kinds:
        raise InputError(unknown("formulation", kind, kinds))
    try:
        problem: Any = next(formulations(model, (kinds[kind],), Run(model, aided=False)))
    except (Unsupported, StopIteration) as error:
        raise Unsupported(f"{type(model).__name__} has no {kind}: {error}") from None
    if isinstance(problem, BlackBox):
        return problem
    problem.apply(next(iter(problem.starts), {}))
    return problem.model
