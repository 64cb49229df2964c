"""A first run: noticing that kernels are compiled, and compiling on a second core too."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from rdvopt.astro.threads import thread_count

COMPILING = "compiling kernels, on the first run only"


def on_numba_event(
    kind: str, start: Callable[[], object], end: Callable[[], object] = bool
) -> AbstractContextManager[Any]:
    """The kind "compile" comes with each kernel that is not in the cache."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            start()

        def on_end(self, _: Any) -> None:
            end()

    context: AbstractContextManager[Any] = event.install_listener(f"numba:{kind}", Listener())
    return context


def _compile_integrator() -> None:
    import numpy as np

    from rdvopt.astro.integrate import coast

    coast(np.array([1.0, 0.0, 0.0]), np.array([0.0, 1.0, 0.0]), 0.1, 1.0)


@contextmanager
def compiling_ahead(task: Callable[[], object] | None) -> Iterator[None]:
    """When a kernel is missing from the cache, run `task` in another process.

    Numba compiles one kernel at a time, so a thread would not do. The task calls the kernels that
    the solve will need last. If the solve must still wait, it compiles the check's integrator.
    """
    helpers: list[Any] = []

    def run_task(task: Callable[[], object]) -> None:
        with suppress(Exception):  # whatever it fails to compile, the solve compiles itself
            helpers[0].call(task)
            helpers[0].call(_compile_integrator)

    def begin() -> None:
        if task and not helpers and thread_count() > 1:
            from rdvopt.astro.jit.cache import while_waiting
            from rdvopt.core.processes import Process

            while_waiting[:] = [_compile_integrator]
            with suppress(OSError):
                helpers.append(Process())
                threading.Thread(target=run_task, args=(task,), daemon=True).start()

    try:
        with on_numba_event("compile", begin):
            yield
    finally:
        for helper in helpers:
            helper.kill()
