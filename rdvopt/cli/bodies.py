"""The command that shows what was read from a catalogue."""

import json
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from rdvopt.cli.outputs import show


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
    listing = Listing.of(selection, date)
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
