"""Ctrl-C, and the signals that a command takes for it."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
#: `timeout` and a closing terminal each send their signal twice, within this many seconds.
_ECHO = 1.0


def interrupt_on_signals() -> None:
    """For a command. A signal that is ignored, as under nohup, stays so."""
    for number in SIGNALS:
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


@contextmanager
def on_interrupt(action: Callable[[], object]) -> Iterator[None]:
    """Call it in place of raising KeyboardInterrupt. A program's own handlers are left alone."""
    last = -_ECHO

    def handle(number: int, _: Any) -> None:
        nonlocal last
        if number == signal.SIGINT or time.monotonic() - last > _ECHO:
            last = time.monotonic()
            action()

    is_main = threading.current_thread() is threading.main_thread()
    ours = [n for n in SIGNALS if is_main and signal.getsignal(n) is signal.default_int_handler]
    for number in ours:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.default_int_handler)
