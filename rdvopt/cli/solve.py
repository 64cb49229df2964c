"""rdvopt solve, rdvopt check"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import rdvopt
from rdvopt.cli.outputs import Outputs, ResultFile, deliver, show
from rdvopt.cli.overwriting import reserving
from rdvopt.cli.terminal import (
    AllChecks,
    Scheduler,
    Seed,
    TimeLimit,
    chatter_to_stderr,
    progress_display,
    tell,
)
from rdvopt.core.cluster import connected


def solve(
    scenario: Annotated[Path, typer.Argument(help="A scenario file.")],
    solver: Annotated[str, typer.Option(help="A solver's name, or a .toml file.")] = "auto",
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    out: Annotated[Path | None, typer.Option(help="Save the result as JSON.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw it: a .png, .svg or .pdf file.")] = None,
    oem: Annotated[Path | None, typer.Option(help="Save the trajectory as a CCSDS OEM.")] = None,
    csv: Annotated[Path | None, typer.Option(help="Save the burns, or the thrust, as CSV.")] = None,
    scheduler: Scheduler = None,
    checks: AllChecks = False,
) -> None:
    """Solve a scenario, re-fly the answer, and print it."""
    outputs, file = Outputs(out, plot, oem, csv), ResultFile(out) if out else None

    def draw(path: Path) -> None:
        from rdvopt.plots import save_figure

        save_figure(rdvopt.plot(result), path)

    def write_oem(path: Path) -> None:
        fleet = result.trajectory.vehicles if result.trajectory else []
        for vehicle in fleet if len(fleet) > 1 else []:
            reserved.add("oem", path.with_stem(f"{path.stem}-{vehicle}"))
        if (written := rdvopt.write_oem(result, path)) != [path]:
            tell(f"One OEM for each vehicle: {', '.join(map(str, written))}")

    with reserving(**outputs._asdict()) as reserved:
        with chatter_to_stderr(), progress_display() as progress:
            model = outputs.load(scenario)
            with connected(scheduler) as executor:
                result = rdvopt.solve(
                    model,
                    solver,
                    seed=seed,
                    time_limit=time_limit,
                    executor=executor,
                    progress=progress,
                    interim=file.keep if file else None,
                )
        is_solved = result.trajectory is not None
        deliver(
            partial(file.save, result) if file else None,
            lambda: show(result.to_json().rstrip() if as_json else result.to_text(checks)),
            partial(rdvopt.write_csv, result, csv) if is_solved and csv else None,
            partial(draw, plot) if is_solved and plot else None,
            partial(write_oem, oem) if is_solved and oem else None,
        )
    if not is_solved:
        raise typer.Exit(1)


SavedResult = Annotated[Path, typer.Argument(help="A result file, from solve --out.")]
UserModel = Annotated[
    str | None, typer.Option(metavar="FILE.py:CLASS", help="The result's model, if it is your own.")
]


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
