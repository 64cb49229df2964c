"""Commands that list what is there: solvers, examples, and the bodies of a catalogue."""

import json
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

import rdvopt
from rdvopt.cli.terminal import show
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


def bodies(
    catalogue: Annotated[
        Path, typer.Argument(help="JPL, MPC, TLE, CCSDS, STK, GMAT, SP3, SPK, or a table.")
    ],
    name: Annotated[
        list[str] | None, typer.Option(help="A name, number or designation. May be repeated.")
    ] = None,
    first: Annotated[int | None, typer.Option(help="Only this many bodies.")] = None,
    columns: Annotated[
        str | None, typer.Option(help='Headings for a table with none: "name,epoch MJD,a au,...".')
    ] = None,
    center: Annotated[str | None, typer.Option(help="For a table that does not say.")] = None,
    frame: Annotated[str | None, typer.Option(help="Likewise.")] = None,
    time_scale: Annotated[str | None, typer.Option(help="Likewise.")] = None,
    epoch: Annotated[str | None, typer.Option(help="Likewise: one date for all rows.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print nothing but JSON.")] = False,
) -> None:
    """Show what is read from a catalogue: km and km/s, in its own frame, at each body's epoch."""
    from pydantic_core import to_json

    from rdvopt.catalogues.listing import Listing
    from rdvopt.catalogues.selection import Selection
    from rdvopt.core.dates import parse_date
    from rdvopt.core.fields import within

    date = parse_date(epoch) if epoch else None
    with within(epoch=date):
        selection = Selection(
            file=catalogue,
            names=name or None,
            first=first,
            columns=columns.split(",") if columns else None,
            center=center,
            frame=frame,
            time_scale=time_scale,
            epoch=epoch or None,
        )
    listing = Listing(selection, date)
    if not as_json:
        show(str(listing.table()))
        return
    # pydantic is five times as fast, but does not escape letters that a terminal may lack.
    lines = (
        to_json(record).decode() if record["name"].isascii() else json.dumps(record)
        for record in listing.records()
    )
    opening = "["
    while block := list(islice(lines, 1000)):
        show(opening + ",\n ".join(block), end="")
        opening = ",\n "
    show("]")
