"""rdvopt bench, rdvopt report"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import rdvopt
from rdvopt.cli.outputs import show
from rdvopt.cli.overwriting import reserving
from rdvopt.cli.terminal import Scheduler, TimeLimit, chatter_to_stderr, progress_display
from rdvopt.core.cluster import connected
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.report import printable

Formats = Annotated[
    str, typer.Option("--format", help="Of the pictures: png, pdf or svg, or several with commas.")
]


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
    from rdvopt.bench.report import report_files

    names = [name.strip() for name in solvers.split(",") if name.strip()]
    options: dict[str, Any] = {"time_limit": time_limit, "max_evaluations": max_evaluations}
    options |= {"aided": aided, "out": out, "formats": formats}
    with (
        reserving(out=[out / "runs.csv", *report_files(out, formats)]),
        chatter_to_stderr(),
        connected(scheduler) as executor,
        progress_display() as progress,
    ):
        runs = rdvopt.benchmark(
            scenarios, names, seeds, **options, executor=executor, progress=progress
        )
    _show_tables(runs)
    failed = runs[runs["objective"].isna()].drop_duplicates(["scenario", "solver", "status"])
    for run in failed.itertuples():
        print(
            printable(f"{run.scenario}, {run.solver}: {run.status}: {run.reason}"), file=sys.stderr
        )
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
    from rdvopt.bench.report import report_files

    out = out or (folder if folder.is_dir() else folder.parent)
    with reserving(out=report_files(out, formats)):
        runs = rdvopt.load_runs(folder)
        targets = dict(_target(each, list(runs["scenario"].unique())) for each in target or ())
        options: dict[str, Any] = {"by": by, "targets": targets, "tolerance": tolerance}
        rdvopt.write_report(runs, out, formats=formats, **options)
    _show_tables(runs, **options)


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


def _show_tables(runs: Any, **options: Any) -> None:
    from rdvopt.bench.scores import Scores
    from rdvopt.bench.summary import ranks_of, summary_of
    from rdvopt.bench.typeset import for_print, notes_of, summary_table

    scores = Scores(runs, **options)
    summary, ranks = summary_of(scores), ranks_of(scores).dropna(subset="p")
    parts = [str(summary_table(for_print(summary, scores.by))), *notes_of(summary)]
    if len(ranks) and summary["runs"].max() > 1:
        title = "Mann-Whitney tests, with Holm's correction"
        parts.append(f"\n{summary_table(ranks, title)}")
    show("\n".join(parts))
