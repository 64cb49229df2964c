"""Measuring a whole process."""

import os
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

from benchmarks.common import ROOT


class Usage(NamedTuple):
    output: str
    cpu: float
    wall: float
    megabytes: float


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(work, *arguments).result()


def measured(command: Sequence[Any], environment: Mapping[str, str] | None = None) -> Usage:
    # A process inherits its parent's peak memory, so the parent must be a small one.
    return in_fresh_process(_measured, command, environment)


def _measured(command: Sequence[Any], environment: Mapping[str, str] | None) -> Usage:
    started, env = time.perf_counter(), os.environ | dict(environment or {})
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode, as peers do
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(list(map(str, command)), cwd=ROOT, env=env, **pipes) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{command} ended with exit status {process.returncode}")
    wall = time.perf_counter() - started
    return Usage(output, used.ru_utime + used.ru_stime, wall, used.ru_maxrss / 1024)
