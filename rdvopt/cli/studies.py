"""Commands that solve a scenario many times: rdvopt front, rdvopt screen"""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import rdvopt
from rdvopt.cli.outputs import Outputs, deliver, show
from rdvopt.cli.overwriting import reserving
from rdvopt.cli.terminal import (
    Scheduler,
    Seed,
    TimeLimit,
    chatter_to_stderr,
    progress_display,
    tell,
)
from rdvopt.core.cluster import connected
from rdvopt.core.files import require_writable
from rdvopt.core.report import Table, labelled


def front(
    scenario: Annotated[Path, typer.Argument(help="A rendezvous, a tour or low thrust.")],
    solver: Annotated[str, typer.Option(help="pygmo:nsga2, or any other solver.")] = "auto",
    points: Annotated[int, typer.Option(help="How many durations to solve for.")] = 20,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    out: Annotated[Path | None, typer.Option(help="Save the table as CSV.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Save a picture.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Show the trade between fuel and time."""
    from rdvopt.export.spreadsheet import write_rows
    from rdvopt.models.orbital import as_mission
    from rdvopt.reports.tables import Display

    with (
        reserving(out=out, plot=plot),
        chatter_to_stderr(),
        connected(scheduler) as executor,
        progress_display() as progress,
    ):
        model = as_mission(Outputs(out, plot).load(scenario), "front")
        table = rdvopt.front(
            model,
            solver,
            points=points,
            seed=seed,
            time_limit=time_limit,
            executor=executor,
            progress=progress,
        )
    if table.empty:
        show("No answer was found; `rdvopt solve` says why.")
        raise typer.Exit(1)
    units = {"duration": model.unit("s"), "delta_v": model.unit("km/s"), "propellant": "kg"}
    numbers = [name for name in units if name in table]
    headings = [labelled(name, units[name]) for name in numbers]
    display = Display(model, table["duration"].max())
    columns = [
        labelled("duration", display.time[0]),
        labelled("delta-v", display.speed[0]),
        *["propellant (kg)" for _ in numbers[2:]],
        "bodies",
    ]
    rows = [
        [
            display.as_time(duration),
            display.as_speed(delta_v),
            *(f"{mass:.3f}" for mass in propellant),
            ", ".join(e.body for e in result.encounters),
        ]
        for duration, delta_v, *propellant, result in table.itertuples(index=False)
    ]
    title = f"{'Propellant' if numbers[2:] else 'Delta-v'} against duration"

    def draw(path: Path) -> None:
        from rdvopt.plots import save_figure

        save_figure(rdvopt.plot_front(table), path)

    deliver(
        partial(write_rows, out, headings, table[numbers].to_numpy().tolist()) if out else None,
        lambda: show(str(Table(title, columns, rows))),
        partial(draw, plot) if plot else None,
    )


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
    from rdvopt.export.spreadsheet import cells, write_columns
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
    from rdvopt.export.spreadsheet import cells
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
