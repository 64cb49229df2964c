"""Compiling on two cores. Numba compiles one kernel at a time, so the second needs a process."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rdvopt.astro.threads import thread_count


def compile_integrator() -> None:
    import numpy as np

    from rdvopt.astro.integrate import coast

    coast(np.array([1.0, 0.0, 0.0]), np.array([0.0, 1.0, 0.0]), 0.1, 1.0)


@contextmanager
def compiling_ahead(task: Callable[[], object] | None) -> Iterator[Callable[[], None]]:
    """Gives a function to call when a kernel is missing from the cache.

    Its first call runs `task` in another process. That task calls the kernels that the solve will
    need last, so that they are in the cache by then. If they are not, this process compiles the
    check's integrator in the meantime.
    """
    helpers: list[Any] = []

    def run_task(task: Callable[[], object]) -> None:
        with suppress(Exception):  # whatever it fails to compile, the solve compiles itself
            helpers[0].call(task)
            helpers[0].call(compile_integrator)

    def begin() -> None:
        if task and not helpers and thread_count() > 1:
            from rdvopt.astro.jit.cache import while_waiting
            from rdvopt.core.processes import Process

            while_waiting[:] = [compile_integrator]
            with suppress(OSError):
                helpers.append(Process())
                threading.Thread(target=run_task, args=(task,), daemon=True).start()

    try:
        yield begin
    finally:
        for helper in helpers:
            helper.kill()
