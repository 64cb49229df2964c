"""Commands on saved results."""

from pathlib import Path
from typing import Annotated

import typer

import rdvopt

ResultFile = Annotated[Path, typer.Argument(help="A result file, from solve --out.")]
UserModel = Annotated[
    str | None, typer.Option(metavar="FILE.py:CLASS", help="The result's model, if it is your own.")
]


def check(result: ResultFile, model: UserModel = None) -> None:
    """Re-fly a saved result, and measure it against its scenario."""
    from rdvopt.core.result import checks_table

    saved = rdvopt.load_result(result, model)
    if saved.trajectory is None:
        print(f"The result is {saved.status}: it holds no answer to check.")
        raise typer.Exit(1)
    checks = rdvopt.check(saved)
    passed = all(check.passed for check in checks)
    print(f"{checks_table(checks)}\n\n{'All checks passed.' if passed else 'The check FAILED.'}")
    if not passed:
        raise typer.Exit(1)
