"""A first run: noticing that kernels are compiled, and compiling on a second core too."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

from rdvopt.numerics.threads import thread_count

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


@contextmanager
def compiling_ahead(tasks: Sequence[Callable[[], object]]) -> Iterator[None]:
    """When a kernel is missing from the cache, run the tasks in another process.

    Numba compiles one kernel at a time, so a thread would not do. If this process has to wait for
    the first task, it takes the others itself, from the last.
    """
    helpers: list[Any] = []

    def run_tasks() -> None:
        with suppress(Exception):  # whatever it fails to compile, the solve compiles itself
            for task in tasks:
                helpers[0].call(task)

    def begin() -> None:
        if tasks and not helpers and thread_count() > 1:
            from rdvopt.core.processes import Process
            from rdvopt.numerics.jit.cache import while_waiting

            with suppress(OSError):
                helpers.append(Process())
                threading.Thread(target=run_tasks, daemon=True).start()
                while_waiting[:] = tasks[1:]
                undo.callback(while_waiting.clear)
                undo.callback(helpers[0].kill)

    with ExitStack() as undo, on_numba_event("compile", begin):
        yield
