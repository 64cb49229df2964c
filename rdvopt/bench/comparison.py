"""Running a comparison: each run in a process that may crash or hang, and kept once finished."""

import hashlib
import json
import math
import numbers
import os
import pickle
import time
import warnings
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd

from rdvopt.bench.report import picture_formats, write_report
from rdvopt.bench.runs import COLUMNS, Row, make_folder, runs_table, saved_row, write_table
from rdvopt.core.errors import InputError, ScenarioWarning, Unsupported
from rdvopt.core.files import PathLike, require_writable, write_text
from rdvopt.core.model import Model
from rdvopt.core.parallel import Call, as_executor
from rdvopt.core.processes import Hung, Lost, Processes, time_by
from rdvopt.core.result_format import plain
from rdvopt.core.run import Budget, Progress, Run
from rdvopt.core.solver import Solver
from rdvopt.numerics.threads import thread_count
from rdvopt.scenario import load
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import require_able, solve_in

MAX_RUNS = 1_000_000
#: A run counts as hung this long after half as much again as its time limit, or after an hour.
_GRACE, _LONGEST = 10.0, 3600.0
#: Runs that were counted by an earlier rule are made again.
_COUNTING = 2

#: In a child process: the model of its last trial, which holds that model's preparation.
_kept: dict[str, Model] = {}
_processes_of_this_machine = cache(Processes)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Entry:
    """A model or a solver, with its name in the table."""

    name: str
    subject: Any

    @cached_property
    def digest(self) -> str:
        own = self.subject
        return _digest(self.name, own.to_scenario() if isinstance(own, Model) else own.to_table())


@dataclass(frozen=True)
class Trial:
    scenario: Entry
    solver: Entry
    seed: int
    budget: Budget
    aided: bool

    @cached_property
    def key(self) -> str:
        """The same for the same run, and for no other."""
        terms = vars(self.budget) | {"aided": self.aided, "counting": _COUNTING}
        return _digest(self.scenario.digest, self.solver.digest, self.seed, terms)

    def row(self, **found: Any) -> Row:
        names = {"scenario": self.scenario.name, "solver": self.solver.name, "seed": self.seed}
        limits = {"time_limit": self.budget.seconds, "max_evaluations": self.budget.evaluations}
        names |= {name: limit for name, limit in limits.items() if limit < math.inf}
        return plain(dict.fromkeys(COLUMNS) | {"reason": "", "history": []} | found | names)

    def __call__(self) -> Row:
        model = _kept.get(self.scenario.digest, self.scenario.subject)
        _kept.clear()
        _kept[self.scenario.digest] = model
        solver: Solver = self.solver.subject
        try:
            require_able(model, solver)
            import_module("scipy.optimize")  # so that the first run in a process is not the slowest
            run = Run(model, self.seed, self.budget, aided=self.aided)
            run.is_compared = True
            time_by(run.clock)
            with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
                result = solve_in(run, model, solver)
        except Unsupported as error:
            return self.row(status="unsupported", reason=str(error))
        except (Exception, SystemExit) as error:
            return self.row(status="error", reason=f"{type(error).__name__}: {error}")
        row = self.row(
            **{name: value for name, value in result.statistics.items() if name in COLUMNS},
            status=result.status,
            objective=result.objective,
            found_by=result.found_by,
            bound=result.proof and result.proof.bound,
            bound_over=result.proof and result.proof.over,
            reason=result.message,
        )
        return _within(row, self.budget.evaluations)


def _within(row: Row, budget: float) -> Row:
    """Without what a solver that works in full passes found past the budget."""
    if row["evaluations"] <= budget:
        return row
    history = [point for point in row["history"] if point[1] <= budget]
    return row | {
        "status": "feasible" if history else "unsolved",
        "objective": history[-1][2] if history else None,
        "found_by": row["found_by"] if history == row["history"] else None,
        "history": history,
        "bound": None,
        "bound_over": None,
        "reason": f"it could stop only after {row['evaluations']:,} evaluations; what it found "
        "past the limit is left out",
    }


def isolated(trial: Trial, processes: Processes | None = None) -> Row:
    """The trial's row. A cluster's worker keeps its own processes from one trial to the next."""
    limit = trial.budget.seconds
    timeout = 1.5 * limit + _GRACE if math.isfinite(limit) else _LONGEST
    try:
        return (processes or _processes_of_this_machine()).call(trial, timeout)
    except Hung as error:
        return trial.row(status="timeout", reason=str(error), wall_time=timeout)
    except Lost as error:
        return trial.row(status="crashed", reason=str(error))
    except Exception as error:  # the model or the solver would not travel
        return trial.row(status="error", reason=f"{type(error).__name__}: {error}")


def benchmark(
    models: Any,
    solvers: Any,
    seeds: int | Iterable[int] = 1,
    *,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    out: PathLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    aided: bool = False,
    formats: str | Iterable[str] = "png",
) -> pd.DataFrame:
    """Run every solver on every model with every seed, and return a row for each run.

    `models` (or scenario files) and `solvers` are lists, or dicts that name them. With `out`, each
    finished run is kept in that folder and never repeated, and `write_report` puts the tables and
    the pictures there, in these `formats`. Each solver works alone, unless `aided` lets in the
    warm starts and polish that `solve` gives.
    """
    budget = replace(Budget.of(time_limit, max_evaluations), counts_preparation=False)
    formats = picture_formats(formats)
    scenarios = _entries(models, "model", lambda m: m if isinstance(m, Model) else load(m))
    methods, chosen = _entries(solvers, "solver", as_solver), _seeds(seeds)
    if len(scenarios) * len(methods) * len(chosen) > MAX_RUNS:
        raise InputError(f"a comparison has at most {MAX_RUNS:,} runs; take fewer seeds")
    trials = [Trial(s, m, k, budget, aided) for s in scenarios for m in methods for k in chosen]
    rows, next_table = _kept_rows(Path(out), trials) if out else {}, 0.0

    def tabulate() -> pd.DataFrame:
        table = runs_table([rows[trial.key] for trial in trials if trial.key in rows])
        if out:
            write_table(Path(out, "runs.csv"), table.drop(columns="history"))
        return table

    waiting = [trial for trial in trials if trial.key not in rows]
    try:
        with closing(_finished(waiting, as_executor(executor))) as finished:
            for trial, row in finished:
                rows[trial.key] = row
                if out:
                    write_text(Path(out, "runs", f"{trial.key}.json"), json.dumps(row))
                if out and (began := time.monotonic()) > next_table:  # its cost grows with the rows
                    tabulate()
                    next_table = began + 50 * (time.monotonic() - began)
                if progress:
                    progress("runs", len(rows), len(trials))
    finally:
        table = tabulate()
    if out:
        write_report(table, out, formats=formats)
    return table


def _kept_rows(folder: Path, trials: list[Trial]) -> dict[str, Row]:
    make_folder(folder / "runs", folder)
    require_writable(folder / "runs.csv")
    return {t.key: row for t in trials if (row := saved_row(folder / "runs" / f"{t.key}.json"))}


def _seeds(seeds: Any) -> list[int]:
    listed = range(min(int(seeds), MAX_RUNS + 1)) if isinstance(seeds, numbers.Integral) else seeds
    listed = list(dict.fromkeys(listed)) if isinstance(listed, Iterable) else []
    if not listed or not all(isinstance(s, numbers.Integral) and int(s) >= 0 for s in listed):
        raise InputError(f"seeds must be a count from 1 up, or a list of seeds, not {seeds!r:.60}")
    return list(map(int, listed))


def _entries(given: Any, what: str, build: Any) -> list[Entry]:
    if isinstance(given, Mapping):
        entries = [Entry(str(name), build(item)) for name, item in given.items()]
    else:
        entries = []
        for item in given if isinstance(given, list | tuple) else [given]:
            subject = build(item)
            is_file = isinstance(item, str) and (what == "model" or item.endswith(".toml"))
            if is_file or isinstance(item, os.PathLike):
                name = Path(item).stem
            else:
                name = type(subject).__name__ if what == "model" else subject.label
            taken = sum(entry.name.partition(" #")[0] == name for entry in entries)
            entries.append(Entry(f"{name} #{taken + 1}" if taken else name, subject))
    if not entries:
        raise InputError(f"a comparison needs at least one {what}")
    return entries


def _finished(trials: list[Trial], executor: Executor | None) -> Generator[tuple[Trial, Row]]:
    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(thread_count()))
            processes = stack.enter_context(closing(Processes()))
            futures = {executor.submit(isolated, trial, processes): trial for trial in trials}
        else:
            futures = {executor.submit(pickle.loads, _packed(trial)): trial for trial in trials}
        stack.callback(lambda: [future.cancel() for future in futures])
        for future in as_completed(futures):
            trial, error = futures[future], future.exception()
            row = trial.row(status="crashed", reason=str(error)) if error else future.result()
            yield trial, row


def _packed(trial: Trial) -> bytes:
    """A call that a worker makes by unpickling it, so that a class which it lacks is an error."""
    try:
        return cloudpickle.dumps(Call(isolated, trial))
    except Exception as error:  # the model or the solver would not travel
        return pickle.dumps(trial.row(status="error", reason=f"{type(error).__name__}: {error}"))
