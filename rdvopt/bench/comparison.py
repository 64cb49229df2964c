"""Running a comparison, and keeping each finished run so that it can be resumed."""

import numbers
import os
import pickle
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd

from rdvopt.bench.folder import Journal
from rdvopt.bench.report import picture_formats, write_report
from rdvopt.bench.trial import Entry, Row, Trial, isolated
from rdvopt.core.cluster import as_executor
from rdvopt.core.errors import InputError
from rdvopt.core.files import PathLike
from rdvopt.core.model import Model
from rdvopt.core.parallel import Call
from rdvopt.core.processes import Processes
from rdvopt.core.run import Budget, Progress
from rdvopt.numerics.threads import thread_count
from rdvopt.scenario import load
from rdvopt.solvers.registry import as_solver

MAX_RUNS = 1_000_000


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
    journal = Journal(Path(out) if out else None, trials)
    waiting = [trial for trial in trials if trial.key not in journal.rows]
    try:
        with closing(_finished(waiting, as_executor(executor))) as finished:
            for trial, row in finished:
                journal.add(trial, row)
                if progress:
                    progress("runs", len(journal.rows), len(trials))
    finally:
        table = journal.write_table()
    if out:
        write_report(table, out, formats=formats)
    return table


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
            if isinstance(item, os.PathLike) or (
                isinstance(item, str) and (what == "model" or item.endswith(".toml"))
            ):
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
            yield (
                trial,
                trial.row(status="crashed", reason=str(error)) if error else future.result(),
            )


def _packed(trial: Trial) -> bytes:
    """A call that a worker makes by unpickling it, so that a class which it lacks is an error."""
    try:
        return cloudpickle.dumps(Call(isolated, trial))
    except Exception as error:  # the model or the solver would not travel
        return pickle.dumps(trial.row(status="error", reason=f"{type(error).__name__}: {error}"))
