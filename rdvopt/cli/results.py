"""Commands on saved results."""

from pathlib import Path
from typing import Annotated

import typer

import rdvopt
from rdvopt.cli.options import AllChecks
from rdvopt.cli.outputs import show

ResultFile = Annotated[Path, typer.Argument(help="A result file, from solve --out.")]
UserModel = Annotated[
    str | None, typer.Option(metavar="FILE.py:CLASS", help="The result's model, if it is your own.")
]


def check(result: ResultFile, model: UserModel = None, checks: AllChecks = False) -> None:
    """Re-fly a saved result and its alternatives, and work out again all that it states.

    A proof is not run again.
    """
    saved = rdvopt.load_result(result, model)
    if saved.trajectory is None:
        unproved = " Its proof was not run again." if saved.proof else ""
        show(f"The result is {saved.status}: it holds no answer to check.{unproved}")
        raise typer.Exit(1)
    verdict = rdvopt.check(saved)
    show(verdict.to_text(checks))
    if not verdict.passed:
        raise typer.Exit(1)
