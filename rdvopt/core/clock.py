"""A stopwatch that leaves out the time spent compiling kernels and importing back ends."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from typing import Any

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


class Tally:
    """The wall and CPU seconds spent in one kind of work, which may nest."""

    def __init__(self) -> None:
        self.depth, self._wall, self.cpu = 0, 0.0, 0.0
        self._since = (0.0, 0.0)

    @property
    def wall(self) -> float:
        return self._wall + (time.perf_counter() - self._since[0] if self.depth else 0.0)

    def start(self) -> None:
        if not self.depth:
            self._since = time.perf_counter(), time.process_time()
        self.depth += 1

    def stop(self) -> None:
        if self.depth == 1:
            self._wall, self.cpu = self.wall, self.cpu + time.process_time() - self._since[1]
        self.depth = max(self.depth - 1, 0)

    @contextmanager
    def counting(self) -> Iterator[None]:
        self.start()
        try:
            yield
        finally:
            self.stop()


class Clock:
    def __init__(self, counts_preparation: bool = True) -> None:
        self._counts_preparation = counts_preparation
        self._started = time.perf_counter(), time.process_time()
        #: Compiling kernels, or loading them from the cache.
        self.compilation = Tally()
        #: Seconds of work that any solver of the model would share, without compilation.
        self.preparation = 0.0
        self._paused, self._imports = Tally(), Tally()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started[0] - self._paused.wall - self._imports.wall

    @property
    def cpu(self) -> float:
        left_out = self._paused.cpu + self._imports.cpu
        return max(time.process_time() - self._started[1] - left_out, 0.0)

    @property
    def is_paused(self) -> bool:
        return self._paused.depth > 0

    def load(self, *modules: str) -> None:
        """Import them off the clock, so that a process's first solve has as long as its next."""
        with self._imports.counting():
            for module in modules:
                import_module(module)

    def paused(self) -> AbstractContextManager[None]:
        return self._paused.counting()

    @contextmanager
    def preparing(self) -> Iterator[None]:
        started = time.perf_counter() - self.compilation.wall
        try:
            with nullcontext() if self._counts_preparation else self.paused():
                yield
        finally:
            self.preparation += time.perf_counter() - self.compilation.wall - started

    @contextmanager
    def running(self) -> Iterator[None]:
        """Start from zero, and stand still whenever numba holds its compiler lock."""

        def pause() -> None:
            self.compilation.start()
            self._paused.start()

        def resume() -> None:
            self.compilation.stop()
            self._paused.stop()

        with on_numba_event("compiler_lock", pause, resume):
            self._started = time.perf_counter(), time.process_time()
            yield
