"""Commands that solve many times: rdvopt front, screen, bench and report."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import rdvopt
from rdvopt.cli.outputs import deliver, load_for, require_outputs, reserving
from rdvopt.cli.terminal import Scheduler, Seed, SolverName, TimeLimit, show, tell, working
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.report import Table, labelled
from rdvopt.io.writing import cells, save_figure, write_columns

if TYPE_CHECKING:
    from rdvopt.core.trajectory import Columns
    from rdvopt.models.orbital import OrbitalModel

Formats = Annotated[
    str, typer.Option("--format", help="Of the pictures: png, pdf or svg, or several with commas.")
]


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
    from rdvopt.models.orbital import as_mission
    from rdvopt.reports.tables import Display

    with reserving(out=out, plot=plot), working(scheduler) as work:
        model = as_mission(load_for(scenario, out, plot), "front")
        table = rdvopt.front(model, solver, points=points, seed=seed, time_limit=time_limit, **work)
    if table.empty:
        show("No answer was found; `rdvopt solve` says why.")
        raise typer.Exit(1)
    units = {"duration": model.unit("s"), "delta_v": model.unit("km/s"), "propellant": "kg"}
    numbers = {labelled(name, unit): table[name] for name, unit in units.items() if name in table}
    has_mass = "propellant" in table
    display = Display(model, table["duration"].max())
    columns = [labelled("duration", display.time[0]), labelled("delta-v", display.speed[0])]
    columns += ["propellant (kg)", "bodies"] if has_mass else ["bodies"]
    rows = [
        [
            display.as_time(duration),
            display.as_speed(delta_v),
            *(f"{mass:.3f}" for mass in propellant),
            ", ".join(e.body for e in result.encounters),
        ]
        for duration, delta_v, *propellant, result in table.itertuples(index=False)
    ]
    title = f"{'Propellant' if has_mass else 'Delta-v'} against duration"
    deliver(
        partial(write_columns, out, numbers) if out else None,
        lambda: show(str(Table(title, columns, rows))),
        (lambda: save_figure(rdvopt.plot_front(table), plot)) if plot else None,
    )


def screen(
    scenario: Annotated[Path, typer.Argument(help="One whose `target` selects from a file.")],
    out: Annotated[Path | None, typer.Option(help="Save the whole table as CSV.")] = None,
    top: Annotated[int, typer.Option(min=0, help="How many rows to print.")] = 20,
    solver: SolverName = "auto",
    seed: Seed = 0,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for each body.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve a scenario for each of many targets, and rank them."""
    from rdvopt.screening import screened

    require_outputs(None, out)
    with reserving(out=out), working(scheduler) as work:
        model, columns = screened(scenario, solver, seed, time_limit, **work)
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


def bench(
    scenarios: Annotated[list[Path], typer.Argument(help="Scenario files.")],
    out: Annotated[Path, typer.Option(help="A folder. Finished runs in it are not repeated.")],
    solvers: Annotated[str, typer.Option(help="Names or .toml files, with commas.")] = "auto",
    seeds: Annotated[int, typer.Option(help="How many seeds, from 0.")] = 1,
    time_limit: TimeLimit = None,
    max_evaluations: Annotated[int | None, typer.Option(help="For each run.")] = None,
    scheduler: Scheduler = None,
    aided: Annotated[
        bool, typer.Option("--aided", help="Let in the warm starts and polish that solve gives.")
    ] = False,
    formats: Formats = "png",
) -> None:
    """Compare solvers on scenarios under equal budgets, each working alone."""
    from rdvopt.bench.report import report_files, text_report

    names = [name.strip() for name in solvers.split(",") if name.strip()]
    options: dict[str, Any] = {"time_limit": time_limit, "max_evaluations": max_evaluations}
    options |= {"aided": aided, "out": out, "formats": formats}
    with reserving(out=[out / "runs.csv", *report_files(out, formats)]), working(scheduler) as work:
        runs = rdvopt.benchmark(scenarios, names, seeds, **options, **work)
    show(text_report(runs))
    failed = runs[runs["objective"].isna()].drop_duplicates(["scenario", "solver", "status"])
    for run in failed.itertuples():
        tell(f"{run.scenario}, {run.solver}: {run.status}: {run.reason}")
    if runs["objective"].isna().all():
        raise typer.Exit(1)


def report(
    folder: Annotated[Path, typer.Argument(help="A folder that bench wrote, or its runs.csv.")],
    out: Annotated[Path | None, typer.Option(help="A folder; by default the same.")] = None,
    by: Annotated[
        str | None, typer.Option(help="evaluations or time; evaluations if they were limited.")
    ] = None,
    target: Annotated[
        list[str] | None, typer.Option(help="SCENARIO=OBJECTIVE; by default the best found.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="A run succeeds within this fraction of the target.")
    ] = 1e-4,
    formats: Formats = "png",
) -> None:
    """Make a comparison's tables and pictures again from its folder, with no new runs."""
    from rdvopt.bench.report import report_files, text_report

    out = out or (folder if folder.is_dir() else folder.parent)
    with reserving(out=report_files(out, formats)):
        runs = rdvopt.load_runs(folder)
        targets = dict(_target(each, list(runs["scenario"].unique())) for each in target or ())
        options: dict[str, Any] = {"by": by, "targets": targets, "tolerance": tolerance}
        rdvopt.write_report(runs, out, formats=formats, **options)
    show(text_report(runs, **options))


def _target(given: str, scenarios: list[str]) -> tuple[str, float]:
    name, equals, number = given.rpartition("=")
    if equals and name.strip() not in scenarios:
        raise InputError(f"--target: {unknown('scenario', name.strip(), scenarios)}")
    try:
        if equals or len(scenarios) == 1:
            return name.strip() or scenarios[0], float(number)
    except ValueError:
        pass
    raise InputError(f"--target is written like {scenarios[0]}=3.4, not {given!r:.60}")
