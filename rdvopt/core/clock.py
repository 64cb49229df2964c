"""A stopwatch that leaves out the time spent compiling."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Clock:
    def __init__(self) -> None:
        self._started = time.perf_counter()
        self._paused_at = self._cpu_paused_at = 0.0
        self._pauses = 0
        #: Seconds spent compiling kernels or loading them from the cache.
        self.compilation = self.compilation_cpu = 0.0

    @property
    def elapsed(self) -> float:
        now = self._paused_at if self._pauses else time.perf_counter()
        return now - self._started - self.compilation

    @property
    def is_compiling(self) -> bool:
        return self._pauses > 0

    def _pause(self) -> None:
        if not self._pauses:
            self._paused_at, self._cpu_paused_at = time.perf_counter(), time.process_time()
        self._pauses += 1

    def _resume(self) -> None:
        if self._pauses == 1:
            self.compilation += time.perf_counter() - self._paused_at
            self.compilation_cpu += time.process_time() - self._cpu_paused_at
        self._pauses = max(self._pauses - 1, 0)

    @contextmanager
    def running(self, on_compile: Callable[[], None]) -> Iterator[None]:
        """Start from zero, and stand still whenever numba holds its compiler lock."""
        from numba.core import event

        class Listener(event.Listener):
            def __init__(self, start: Callable[[], None], end: Callable[[], None]) -> None:
                self._start, self._end = start, end

            def on_start(self, _: Any) -> None:
                self._start()

            def on_end(self, _: Any) -> None:
                self._end()

        self._started = time.perf_counter()
        with (
            event.install_listener("numba:compiler_lock", Listener(self._pause, self._resume)),
            event.install_listener("numba:compile", Listener(on_compile, lambda: None)),
        ):
            yield
