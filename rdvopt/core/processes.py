"""Python processes that run tasks for this one.

They are started as programs of their own and sent their tasks by value, so they serve notebooks and
scripts with no `__main__` guard. One can be killed, or die, without harm to the others.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, Any

from rdvopt.core.interrupts import SIGNALS

#: Each process gets one core, so the libraries in it get one thread.
_ONE_THREAD = ("RDVOPT_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_BEAT_SECONDS = 0.25
#: How long a task may take in all while its own clock stands still.
_LONGEST_PAUSE = 3600.0


class Lost(RuntimeError):
    """The process died during a task."""


class Hung(Lost):
    """The process overran its time, and was killed."""


class Process:
    def __init__(self) -> None:
        paths = os.pathsep.join(path or os.getcwd() for path in sys.path)
        self._child = subprocess.Popen(
            [sys.executable, "-c", "from rdvopt.core.processes import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_ONE_THREAD, "1") | {"PYTHONPATH": paths},
        )
        self._messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._child.poll() is None

    def call(self, task: Callable[[], Any], timeout: float = float("inf")) -> Any:
        """The task's outcome. `timeout` is seconds of the clock that it gives to `time_by`."""
        import cloudpickle

        assert self._child.stdin
        with suppress(BrokenPipeError):  # the listener reports the death
            _send(self._child.stdin, cloudpickle.dumps(task))
        started = heard = time.monotonic()
        used, running = 0.0, False
        while True:
            with suppress(queue.Empty):
                kind, content = self._messages.get(timeout=_BEAT_SECONDS)
                if kind == "outcome":
                    return pickle.loads(content)
                if kind == "error":
                    raise pickle.loads(content)
                if kind == "death":
                    raise Lost(f"the process died with exit status {self._child.wait()}")
                heard, (used, running) = time.monotonic(), content
            now = time.monotonic()
            if used + running * (now - heard) > timeout or now - started > timeout + _LONGEST_PAUSE:
                self.kill()
                raise Hung(f"no answer after {timeout:g} s")

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()
        with suppress(OSError):
            assert self._child.stdin
            self._child.stdin.close()

    def _listen(self) -> None:
        assert self._child.stdout
        with self._child.stdout as stream, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(stream))
        self._messages.put(("death", None))


class Processes:
    """As many processes as there are calls at once, each reused while it lives."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[Process] = queue.SimpleQueue()
        self._all: list[Process] = []

    def call(self, task: Callable[[], Any], timeout: float = float("inf")) -> Any:
        try:
            process = self._idle.get_nowait()
        except queue.Empty:
            process = Process()
            self._all.append(process)
        try:
            return process.call(task, timeout)
        finally:
            if process.is_alive:
                self._idle.put(process)

    def close(self) -> None:
        for process in self._all:
            process.kill()


class ProcessExecutor(ThreadPoolExecutor):
    """An executor whose tasks may hold the interpreter lock."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._processes = Processes()

    def submit(self, fn: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._processes.call, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait=False, cancel_futures=True)
        self._processes.close()


_clock: list[Any] = []


def time_by(clock: Any) -> None:
    """In a task: from now on, count its timeout on this `Clock`."""
    _clock[:] = [clock]


def _send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def serve() -> None:
    """The life of a child process. It ends when its parent does."""
    import cloudpickle

    for number in SIGNALS:  # they are the parent's to act on
        signal.signal(number, signal.SIG_IGN)
    parent, lock, busy = os.fdopen(os.dup(1), "wb"), threading.Lock(), threading.Event()
    os.dup2(2, 1)

    def tell(kind: str, content: Any) -> None:
        with lock:
            try:
                if busy.is_set():
                    _send(parent, (kind, content))
            except OSError:
                os._exit(0)
            if kind != "beat":
                busy.clear()

    def beat() -> None:
        while busy.wait():
            clocks = list(_clock)
            tell("beat", (clocks[0].elapsed, not clocks[0].is_paused) if clocks else (0.0, False))
            time.sleep(_BEAT_SECONDS)

    threading.Thread(target=beat, daemon=True).start()
    with suppress(EOFError):
        while task := pickle.load(sys.stdin.buffer):
            _clock.clear()
            busy.set()
            try:
                tell("outcome", cloudpickle.dumps(pickle.loads(task)()))
            except Exception as error:
                tell("error", cloudpickle.dumps(error))
