"""Commands for a plan that is being flown: rdvopt replan and margins."""

from pathlib import Path
from typing import Annotated, Any

import typer

import rdvopt
from rdvopt.cli.answers import (
    AllChecks,
    AsJson,
    Csv,
    Oem,
    Opm,
    Out,
    Plot,
    SavedResult,
    UserModel,
    hand_over,
)
from rdvopt.cli.outputs import Files, ResultFile, deliver, require_outputs, reserving
from rdvopt.cli.terminal import Scheduler, Seed, TimeLimit, show, working
from rdvopt.io.writing import save_figure


def replan(
    result: SavedResult,
    state: Annotated[
        Path, typer.Option(help="The newer state: an OPM, an OEM, a TLE, a table or a .toml body.")
    ],
    name: Annotated[str | None, typer.Option(help="The object, if the file has several.")] = None,
    at: Annotated[
        str | None, typer.Option(help="The date to take from a table; its last by default.")
    ] = None,
    mass: Annotated[str | None, typer.Option(help='The mass then, such as "950 kg".')] = None,
    horizon: Annotated[
        str | None, typer.Option(help="A new latest arrival: a date, or a time since t = 0.")
    ] = None,
    vehicle: Annotated[int | None, typer.Option(help="In a fleet, whose state it is.")] = None,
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
    model: UserModel = None,
) -> None:
    """Plan the rest of a flight from a newer state, near the same schedule."""
    files, saved = Files(out, plot, oem, opm, csv), ResultFile(out) if out else None
    files.require_writable()
    with reserving(**files._asdict()) as reserve:
        with working(scheduler) as work:
            old = rdvopt.load_result(result, model)
            files.require_suited(old.model)
            given = {"file": state, "name": name} if name else state
            options = {"mass": mass, "at": at, "horizon": horizon, "vehicle": vehicle}
            new = rdvopt.replan(old, given, seed=seed, time_limit=time_limit, **options, **work)
        hand_over(new, files, saved, reserve, as_json, checks)


def margins(
    result: SavedResult,
    errors: Annotated[
        Path | None, typer.Option(help="A .toml file of errors, in place of the scenario's.")
    ] = None,
    flights: Annotated[int, typer.Option(help="How many times the plan is flown.")] = 500,
    trim: Annotated[bool, typer.Option("--trim", help="Add small burns in long coasts.")] = False,
    seed: Seed = 0,
    as_json: AsJson = False,
    plot: Plot = None,
    scheduler: Scheduler = None,
    model: UserModel = None,
) -> None:
    """Fly a plan under its errors, for the delta-v to carry and the miss to expect."""
    from rdvopt.io.text import read_toml

    require_outputs(plot)
    with reserving(plot=plot):
        with working(scheduler) as work:
            table: Any = read_toml(errors) if errors else None
            table = table.get("errors", table) if table else table
            saved = rdvopt.load_result(result, model)
            found = rdvopt.margins(saved, table, flights=flights, seed=seed, trim=trim, **work)
        deliver(
            lambda: show(found.to_json().rstrip() if as_json else str(found)),
            (lambda: save_figure(found.plot(), plot)) if plot else None,
        )
