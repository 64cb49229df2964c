"""What the commands share: their options, and a terminal that keeps its output for the answer."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

from rdvopt.core.clock import COMPILING, on_numba_event
from rdvopt.core.report import printable

Seed = Annotated[int, typer.Option(help="The same seed gives the same answer.")]
TimeLimit = Annotated[
    float | None, typer.Option(help="Seconds, not counting compilation and imports.")
]
AllChecks = Annotated[bool, typer.Option("--checks", help="Show every check in full.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
]


def tell(message: str) -> None:
    """On standard error, unless its terminal has closed or its disk is full."""
    with suppress(OSError):
        print(printable(message), file=sys.stderr)


@contextmanager
def progress_display() -> Iterator[Callable[[str, float, float | None], None] | None]:
    """A line that follows long work, if someone is there to see it."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = [SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn()]
    display = Progress(
        *columns,
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = display.add_task("starting", total=None)

    def show(stage: str, done: float, total: float | None) -> None:
        display.tasks[0].total = total  # `update` cannot take a total back to unknown
        display.update(task, description=stage, completed=min(done, 0.999 * (total or 0)))

    display.start()
    try:
        with on_numba_event("compile", lambda: show(COMPILING, 0.0, None)):  # also in loading
            yield show
    finally:
        with suppress(OSError):  # the terminal may have closed
            display.stop()


@contextmanager
def chatter_to_stderr() -> Iterator[None]:
    """Send to standard error whatever back ends or a user's code print, from C as well."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
