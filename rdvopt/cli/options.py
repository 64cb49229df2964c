"""Options that several commands take."""

from typing import Annotated

import typer

Seed = Annotated[int, typer.Option(help="The same seed gives the same answer.")]
TimeLimit = Annotated[
    float | None, typer.Option(help="Seconds, not counting compilation and imports.")
]
AllChecks = Annotated[bool, typer.Option("--checks", help="Show every check in full.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
]
