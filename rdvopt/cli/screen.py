"""rdvopt screen"""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rdvopt.cli.options import Scheduler, Seed
from rdvopt.cli.outputs import deliver, show
from rdvopt.cli.overwriting import reserving
from rdvopt.cli.terminal import chatter_to_stderr, progress_display, tell
from rdvopt.core.cluster import connected
from rdvopt.core.files import require_writable
from rdvopt.core.report import Table, labelled

if TYPE_CHECKING:
    from rdvopt.core.trajectory import Columns
    from rdvopt.models.orbital import OrbitalModel


def screen(
    scenario: Annotated[Path, typer.Argument(help="One whose `target` selects from a file.")],
    out: Annotated[Path | None, typer.Option(help="Save the whole table as CSV.")] = None,
    top: Annotated[int, typer.Option(min=0, help="How many rows to print.")] = 20,
    solver: Annotated[str, typer.Option(help="A solver's name, or a .toml file.")] = "auto",
    seed: Seed = 0,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for each body.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve a scenario for each of many targets, and rank them."""
    from rdvopt.export.columns import cells, write_columns
    from rdvopt.screening import screened

    if out:
        require_writable(out)
    with (
        reserving(out=out),
        chatter_to_stderr(),
        connected(scheduler) as executor,
        progress_display() as progress,
    ):
        model, columns = screened(scenario, solver, seed, time_limit, executor, progress)
    solved = len([value for value in cells(columns["objective"]) if value != ""])
    if out and not solved and out.is_file():
        tell(f"{out} is left as it was, since this run found no answer")
        out = None
    deliver(
        partial(write_columns, out, columns) if out else None,
        lambda: show(_summary(model, columns, solved, top)),
    )
    if not solved:
        raise typer.Exit(1)


def _summary(model: "OrbitalModel", columns: "Columns", solved: int, top: int) -> str:
    from rdvopt.export.columns import cells
    from rdvopt.reports.tables import Display

    statuses: Counter[str] = Counter(columns["status"])
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    headline = f"{len(columns['name']):,} bodies: {counts}"
    if not solved:
        return f"{headline}\n{columns['name'][0]}: {columns['message'][0] or columns['status'][0]}"
    shown = min(top, solved)
    display = Display(model, columns["flight_time"][:solved].max())
    when = display.calendar.scale if display.calendar else model.unit("s")
    headings = {
        "name": "name",
        "objective": labelled("objective", model.objective_unit),
        "departure": labelled("departure", when),
        "arrival": labelled("arrival", when),
        "c3": labelled("C3", model.unit("km2/s2")),
        "arrival_v_infinity": labelled("arrival v-inf", model.unit("km/s")),
    }
    text = {
        heading: [f"{c:.6g}" if isinstance(c, float) else c for c in cells(columns[key][:shown])]
        for key, heading in headings.items()
        if key in columns
    }
    rows = list(zip(*text.values(), strict=True))
    return f"{headline}\n\n{Table(f'The best {shown}', list(text), rows)}" if shown else headline
