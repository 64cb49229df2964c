"""The command line. Commands import what they need when they run, so that --help is instant."""

import atexit
import gc
import logging
import sys
import warnings
from typing import Annotated, Any

import typer

import rdvopt
from rdvopt.cli.answers import check, plot, porkchop, solve
from rdvopt.cli.listings import bodies, examples, solvers
from rdvopt.cli.operations import margins, replan
from rdvopt.cli.studies import bench, front, report, screen
from rdvopt.cli.terminal import show, tell
from rdvopt.core.errors import InputError, ScenarioWarning
from rdvopt.core.interrupts import interrupt_on_signals

app = typer.Typer(
    help="Optimise spacecraft rendezvous. Exit status: 0 a checked solution, 1 none, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        show(f"rdvopt {rdvopt.__version__}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", help="Print the version.", callback=_print_version, is_eager=True
)


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    pass


_ANSWERS = solve, check, plot, replan, margins, porkchop
for command in (*_ANSWERS, screen, front, bench, report, bodies, solvers, examples):
    app.command()(command)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, ScenarioWarning):
        tell(f"warning: {message}")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def main() -> None:
    # Imports make objects that live to the end. Searching them for garbage, again and again and
    # once more on the way out, would be a fifth of a short solve.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from rdvopt.io.user_code import error_in_user_code

    for stream in (sys.stdout, sys.stderr):  # a name may hold letters that the terminal lacks
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    logging.getLogger("rdvopt").addHandler(_Notices())
    logging.getLogger("rdvopt").setLevel(logging.INFO)
    interrupt_on_signals()
    try:
        app(prog_name="rdvopt")
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else error_in_user_code(error)
        if message is None:
            raise
        tell(f"error: {message}")
        sys.exit(2)
