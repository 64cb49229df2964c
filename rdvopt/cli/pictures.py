"""rdvopt plot, rdvopt porkchop"""

from pathlib import Path
from typing import Annotated

import typer

import rdvopt
from rdvopt.cli.results import ResultFile, UserModel

Picture = Annotated[Path, typer.Option(help="The picture to write: .png, .svg or .pdf.")]
Range = tuple[str, str] | None


def plot(
    result: ResultFile,
    out: Picture,
    view: Annotated[str, typer.Option(help="all, trajectory or history.")] = "all",
    model: UserModel = None,
) -> None:
    """Draw a saved result."""
    from rdvopt.plots.style import require_figure_path, save_figure

    require_figure_path(out)
    saved = rdvopt.load_result(result, model)
    if saved.trajectory is None:
        typer.echo(f"The result is {saved.status}: it holds no answer to draw.", err=True)
        raise typer.Exit(1)
    save_figure(rdvopt.plot(saved, view), out)


def porkchop(
    scenario: Annotated[Path, typer.Argument(help="A scenario file, or a result's .json file.")],
    out: Picture,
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
    model: UserModel = None,
) -> None:
    """Draw the delta-v between two bodies, by departure and flight time."""
    from rdvopt.plots.style import require_figure_path, save_figure

    require_figure_path(out)
    saved = scenario.suffix.lower() == ".json"
    subject = rdvopt.load_result(scenario, model) if saved else rdvopt.load(scenario)
    save_figure(rdvopt.porkchop(subject, origin, target, departure, flight_time), out)
