"""rdvopt plot, rdvopt porkchop"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import rdvopt
from rdvopt.cli.outputs import deliver
from rdvopt.cli.overwriting import reserving
from rdvopt.cli.solve import SavedResult, UserModel
from rdvopt.core.errors import InputError
from rdvopt.core.files import require_writable

_PICTURE = "The picture to write: .png, .svg or .pdf."
Range = tuple[str, str] | None


def plot(
    result: SavedResult,
    out: Annotated[Path, typer.Option(help=_PICTURE)],
    view: Annotated[
        str, typer.Option(help="all, trajectory, history, timeline, node, altitude or longitude.")
    ] = "all",
    model: UserModel = None,
) -> None:
    """Draw a saved result."""
    from rdvopt.core.restating import naming_damage
    from rdvopt.plots.style import require_figure_path, save_figure

    require_figure_path(out)
    with reserving(out=out):
        saved = rdvopt.load_result(result, model)
        if saved.trajectory is None:
            typer.echo(f"The result is {saved.status}: it holds no answer to draw.", err=True)
            raise typer.Exit(1)
        with naming_damage(saved.model):
            figure = rdvopt.plot(saved, view)
        save_figure(figure, out)


def porkchop(
    scenario: Annotated[Path, typer.Argument(help="A scenario file, or a result's .json file.")],
    out: Annotated[Path | None, typer.Option(help=_PICTURE)] = None,
    origin: Annotated[
        str | None, typer.Option("--from", help="The body to leave; the chaser by default.")
    ] = None,
    target: Annotated[
        str | None, typer.Option("--to", help="The body to meet; the next one by default.")
    ] = None,
    departure: Annotated[
        Range, typer.Option(metavar="FROM TO", help='Dates, or times such as "2 d".')
    ] = None,
    flight_time: Annotated[Range, typer.Option(metavar="FROM TO", help="Times.")] = None,
    arrival: Annotated[Range, typer.Option(metavar="FROM TO", help="Dates, or times.")] = None,
    against: Annotated[
        str | None, typer.Option(help="The upright axis: flight-time or arrival.")
    ] = None,
    show: Annotated[
        list[str] | None,
        typer.Option(help="cost, c3, arrival-speed or declination. Repeat it to add lines."),
    ] = None,
    table: Annotated[Path | None, typer.Option(help="Save the grid as CSV.")] = None,
    launch_period: Annotated[
        Path | None, typer.Option(help="Save each day's best flight as CSV, and draw it.")
    ] = None,
    step: Annotated[str | None, typer.Option(help='Of both tables, such as "2 d".')] = None,
    model: UserModel = None,
) -> None:
    """Map the transfers between two bodies, by departure and flight time or arrival."""
    from rdvopt.export.spreadsheet import write_columns
    from rdvopt.plots.cost_tables import grid_columns, period_columns
    from rdvopt.plots.pair import choose_pair
    from rdvopt.plots.style import require_figure_path, save_figure

    if not (out or table or launch_period):
        raise InputError("give --out for a picture, or --table or --launch-period for a CSV file")
    if out:
        require_figure_path(out)
    for path in filter(None, (table, launch_period)):
        require_writable(path)
    with reserving(out=out, table=table, launch_period=launch_period):
        saved = scenario.suffix.lower() == ".json"
        subject = rdvopt.load_result(scenario, model) if saved else rdvopt.load(scenario)
        view = subject, origin, target, departure, flight_time
        steps = [
            partial(write_columns, path, columns(choose_pair(*view, arrival, against), step))
            for path, columns in [(table, grid_columns), (launch_period, period_columns)]
            if path
        ]
        if out:
            options = {"show": show or "cost", "launch_period": bool(launch_period)}
            figure = rdvopt.porkchop(*view, arrival=arrival, against=against, **options)
            steps.append(partial(save_figure, figure, out))
    deliver(*steps)
