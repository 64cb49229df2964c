"""rdvopt front"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import rdvopt
from rdvopt.cli.options import Scheduler, Seed, TimeLimit
from rdvopt.cli.outputs import Outputs, deliver, show
from rdvopt.cli.overwriting import reserving
from rdvopt.cli.terminal import chatter_to_stderr, progress_display
from rdvopt.core.cluster import connected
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
    from rdvopt.models.answer import as_mission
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
