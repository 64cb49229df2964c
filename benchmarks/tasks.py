"""The size of the tasks that go to a cluster."""

import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from typing import Any

import cloudpickle
import numpy as np

import rdvopt
from benchmarks.common import Options, scenario
from rdvopt.core.report import Table


class _Measuring(Executor):
    """Runs each task on the spot, and notes its CPU time and the bytes that would travel."""

    def __init__(self) -> None:
        self.tasks: list[tuple[float, int]] = []

    def submit(self, fn: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        sent, started = len(cloudpickle.dumps((fn, args))), time.process_time()
        future.set_result(fn(*args, **kwargs))
        self.tasks.append(
            (time.process_time() - started, sent + len(cloudpickle.dumps(future.result())))
        )
        return future


def run(options: Options) -> Iterator[Table]:
    rows = []
    for what, name, solver in (
        ("phase A of asteroids-16", "asteroids-16", "labels"),
        ("pygmo:sade on leo-to-geo", "leo-to-geo", "pygmo:sade"),
    ):
        executor = _Measuring()
        rdvopt.solve(scenario(name), solver, executor=executor)
        seconds, size = np.median(executor.tasks, axis=0)
        rows.append([what, str(len(executor.tasks)), f"{1e3 * seconds:.0f}", f"{size / 1e3:.0f}"])
    yield Table(
        "Cluster tasks", ["work", "tasks", "median CPU ms", "median kB there and back"], rows
    )
