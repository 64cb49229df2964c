"""What the commands share: their options, and a terminal that keeps its output for the answer."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer

from rdvopt.core.clock import COMPILING, on_numba_event
from rdvopt.core.errors import InputError
from rdvopt.core.parallel import connected
from rdvopt.core.report import printable

SolverName = Annotated[str, typer.Option(help="A solver's name, or a .toml file.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same answer.")]
TimeLimit = Annotated[
    float | None, typer.Option(help="Seconds, not counting compilation and imports.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
]


def show(text: str, end: str = "\n") -> None:
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it again
        if not isinstance(error, BrokenPipeError):  # that reader has seen enough
            raise InputError(f"cannot print the answer: {error.strerror}") from None


def tell(message: str) -> None:
    """On standard error, unless its terminal has closed or its disk is full."""
    with suppress(OSError):
        print(printable(message), file=sys.stderr)


@contextmanager
def _progress_display() -> Iterator[Any]:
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

    def update(stage: str, done: float, total: float | None) -> None:
        display.tasks[0].total = total  # `update` cannot take a total back to unknown
        display.update(task, description=stage, completed=min(done, 0.999 * (total or 0)))

    display.start()
    try:
        with on_numba_event("compile", lambda: update(COMPILING, 0.0, None)):  # also in loading
            yield update
    finally:
        with suppress(OSError):  # the terminal may have closed
            display.stop()


@contextmanager
def working(scheduler: str | None) -> Iterator[dict[str, Any]]:
    """Gives the `executor` and the `progress` of long work.

    Whatever back ends or a user's code print meanwhile, from C as well, goes to standard error.
    """
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with connected(scheduler) as executor, _progress_display() as progress:
            yield {"executor": executor, "progress": progress}
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
