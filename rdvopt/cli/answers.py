"""Commands for one answer: rdvopt solve, check, plot and porkchop."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import rdvopt
from rdvopt.cli.outputs import Files, ResultFile, deliver, load_for, require_outputs, reserving
from rdvopt.cli.terminal import Scheduler, Seed, SolverName, TimeLimit, show, tell, working
from rdvopt.core.errors import InputError
from rdvopt.io.writing import save_figure, write_columns

if TYPE_CHECKING:
    from rdvopt.core.result import Result

AllChecks = Annotated[bool, typer.Option("--checks", help="Show every check in full.")]
SavedResult = Annotated[Path, typer.Argument(help="A result file, from solve --out.")]
UserModel = Annotated[
    str | None, typer.Option(metavar="FILE.py:CLASS", help="The result's model, if it is your own.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Out = Annotated[Path | None, typer.Option(help="Save the result as JSON.")]
Plot = Annotated[Path | None, typer.Option(help="Draw it: a .png, .svg or .pdf file.")]
Oem = Annotated[Path | None, typer.Option(help="Save the trajectory as a CCSDS OEM.")]
Opm = Annotated[Path | None, typer.Option(help="Save the burns as a CCSDS OPM.")]
Csv = Annotated[Path | None, typer.Option(help="Save the burns, or the thrust, as CSV.")]
_PICTURE = "The picture to write: .png, .svg or .pdf."
Range = tuple[str, str] | None


def solve(
    scenario: Annotated[Path, typer.Argument(help="A scenario file.")],
    solver: SolverName = "auto",
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    as_json: AsJson = False,
    out: Out = None,
    plot: Plot = None,
    oem: Oem = None,
    opm: Opm = None,
    csv: Csv = None,
    scheduler: Scheduler = None,
    checks: AllChecks = False,
) -> None:
    """Solve a scenario, re-fly the answer, and print it."""
    files, saved = Files(out, plot, oem, opm, csv), ResultFile(out) if out else None
    with reserving(**files._asdict()) as reserve:
        with working(scheduler) as work:
            model, interim = load_for(scenario, *files), saved.keep if saved else None
            result = rdvopt.solve(
                model, solver, seed=seed, time_limit=time_limit, interim=interim, **work
            )
        hand_over(result, files, saved, reserve, as_json, checks)


def hand_over(
    result: "Result",
    files: Files,
    saved: ResultFile | None,
    reserve: Callable[[str, Path], None],
    as_json: bool,
    checks: bool,
) -> None:
    """Save a result, print it and write its files. With no answer, the exit status is 1."""

    def write_message(kind: str, path: Path) -> None:
        fleet = result.trajectory.vehicles if result.trajectory else []
        for vehicle in fleet if len(fleet) > 1 else []:
            reserve(kind, path.with_stem(f"{path.stem}-{vehicle}"))
        if (written := getattr(rdvopt, f"write_{kind}")(result, path)) != [path]:
            tell(f"One {kind.upper()} for each vehicle: {', '.join(map(str, written))}")

    _, plot, oem, opm, csv = files if result.trajectory else Files()
    deliver(
        partial(saved.save, result) if saved else None,
        lambda: show(result.to_json().rstrip() if as_json else result.to_text(checks)),
        partial(rdvopt.write_csv, result, csv) if csv else None,
        (lambda: save_figure(rdvopt.plot(result), plot)) if plot else None,
        partial(write_message, "oem", oem) if oem else None,
        partial(write_message, "opm", opm) if opm else None,
    )
    if result.trajectory is None:
        raise typer.Exit(1)


def check(result: SavedResult, model: UserModel = None, checks: AllChecks = False) -> None:
    """Re-fly a saved result and its alternatives, and work out again all that it states.

    A proof is not run again.
    """
    saved = rdvopt.load_result(result, model)
    if saved.trajectory is None:
        unproved = " Its proof was not run again." if saved.proof else ""
        show(f"The result is {saved.status}: it holds no answer to check.{unproved}")
        raise typer.Exit(1)
    verdict = rdvopt.check(saved)
    show(verdict.to_text(checks))
    if not verdict.passed:
        raise typer.Exit(1)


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

    require_outputs(out)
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
    shown: Annotated[
        list[str] | None,
        typer.Option(
            "--show", help="cost, c3, arrival-speed or declination. Repeat it to add lines."
        ),
    ] = None,
    table: Annotated[Path | None, typer.Option(help="Save the grid as CSV.")] = None,
    launch_period: Annotated[
        Path | None, typer.Option(help="Save each day's best flight as CSV, and draw it.")
    ] = None,
    step: Annotated[str | None, typer.Option(help='Of both tables, such as "2 d".')] = None,
    model: UserModel = None,
) -> None:
    """Map the transfers between two bodies, by departure and flight time or arrival."""
    from rdvopt.plots.cost_tables import grid_columns, period_columns
    from rdvopt.plots.pair import choose_pair

    if not (out or table or launch_period):
        raise InputError("give --out for a picture, or --table or --launch-period for a CSV file")
    require_outputs(out, table, launch_period)
    with reserving(out=out, table=table, launch_period=launch_period):
        saved = scenario.suffix.lower() == ".json"
        subject = rdvopt.load_result(scenario, model) if saved else rdvopt.load(scenario)
        view = subject, origin, target, departure, flight_time
        steps = [
            partial(write_columns, path, columns(choose_pair(*view, arrival, against, step)))
            for path, columns in [(table, grid_columns), (launch_period, period_columns)]
            if path
        ]
        if out:
            options = {"show": shown or "cost", "launch_period": bool(launch_period)}
            figure = rdvopt.porkchop(*view, arrival=arrival, against=against, **options)
            steps.append(partial(save_figure, figure, out))
    deliver(*steps)
