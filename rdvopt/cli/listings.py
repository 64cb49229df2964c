"""Commands that list what is there."""

from pathlib import Path
from typing import Annotated

import typer

import rdvopt
from rdvopt.cli.outputs import show
from rdvopt.core.errors import InputError
from rdvopt.core.report import Table


def solvers(
    scenario: Annotated[Path | None, typer.Argument(help="Say which can take this one.")] = None,
) -> None:
    """List the solvers, whether they are installed, and what they can take."""
    from rdvopt.solvers.matching import refusal
    from rdvopt.solvers.registry import as_solver, solver_names

    model = rdvopt.load(scenario) if scenario else None
    rows = []
    for name in solver_names():
        try:
            solver = as_solver(name)
        except (InputError, ImportError) as error:
            rows.append([name, "no", str(error)])
            continue
        if missing := solver.missing():
            rows.append([name, "no", missing])
        elif model is None:
            rows.append([name, "yes", (solver.__doc__ or "").partition("\n")[0]])
        else:
            reason = refusal(model, solver)
            rows.append([name, "yes", f"no: {reason.partition(': ')[2]}" if reason else "yes"])
    last = "takes this scenario" if model else "method"
    show(str(Table("Solvers", ["name", "installed", last], rows)))


def examples(
    name: Annotated[str | None, typer.Argument(help="Copy this one here, with its data.")] = None,
) -> None:
    """List the bundled scenarios and solver files, or copy one here."""
    from rdvopt.examples import bundled, copy_example, description

    if name:
        show("\n".join(map(str, copy_example(name, Path()))))
        return
    for title, folder in (("Scenarios", "models"), ("Solver files", "solvers")):
        rows = [
            [key, description(file)]
            for key, file in bundled().items()
            if file.parent.name == folder
        ]
        show(str(Table(title, ["name", "what it is"], rows)), end="\n\n")
