"""A comparison's tables, for a terminal, Markdown and LaTeX, and its pictures."""

import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdvopt.bench.runs import TOLERANCE, Scores, Targets, make_folder, write_table
from rdvopt.bench.summary import rank_test, summarize
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.files import PathLike, write_text
from rdvopt.core.report import Table, labelled, printable
from rdvopt.io.writing import save_figure

PICTURES = ("convergence", "target-distribution", "performance-profile", "data-profile")
_FORMATS = ("png", "pdf", "svg")
#: Publishers refuse Type 3 fonts, and an SVG's text should stay text.
_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none"}
_OBJECTIVES = ("best", "lower_quartile", "median", "upper_quartile")
_HEADINGS = {"lower_quartile": "25 %", "upper_quartile": "75 %", "expected_evaluations": "ERT"}
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # After the \\ that ends a row, these would be its options.
    "[": "{[}",
    "*": "{*}",
    '"': r"\texttt{\char34}",
}


def picture_formats(formats: str | Iterable[str]) -> list[str]:
    names = formats.split(",") if isinstance(formats, str) else list(formats)
    names = [name for given in names if (name := str(given).strip().lower().lstrip("."))]
    for name in names:
        if name not in _FORMATS:
            raise InputError(unknown("picture format", name, _FORMATS))
    return list(dict.fromkeys(names))


def report_files(out: PathLike, formats: str | Iterable[str]) -> list[Path]:
    """All that `write_report` writes."""
    tables = [f"{name}.{kind}" for name in ("summary", "ranks") for kind in ("csv", "md", "tex")]
    pictures = [f"{name}.{kind}" for name in PICTURES for kind in picture_formats(formats)]
    return [Path(out, name) for name in (*tables, "history.csv", *pictures)]


def plot_comparison(
    runs: Any,
    kind: str = "convergence",
    *,
    by: str | None = None,
    targets: Targets = None,
    tolerance: float = TOLERANCE,
) -> Any:
    """A matplotlib figure of a table of runs, or of a comparison's folder.

    `kind` is "convergence", "target-distribution", "performance-profile" or "data-profile". `by`
    is "evaluations" or "time": by default, evaluations if the runs had a limit on them.
    """
    from rdvopt.bench import curves

    scores = Scores(runs, targets, tolerance, by)
    if kind not in PICTURES:
        raise InputError(unknown("picture", kind, PICTURES))
    return curves.draw(getattr(curves, kind.replace("-", "_"))(scores))


def write_report(
    runs: Any,
    out: PathLike | None = None,
    *,
    by: str | None = None,
    targets: Targets = None,
    tolerance: float = TOLERANCE,
    formats: str | Iterable[str] = "png",
) -> list[Path]:
    """Write the tables as CSV, Markdown and LaTeX, and the pictures; return the files.

    `runs` is a table of runs or a comparison's folder, which is also the default `out`. `formats`
    are any of "png", "pdf" and "svg". The other options are those of `plot_comparison`.
    """
    options: dict[str, Any] = {"targets": targets, "tolerance": tolerance, "by": by}
    scores, formats = Scores(runs, **options), picture_formats(formats)
    if out is None:
        if isinstance(runs, pd.DataFrame):
            raise InputError("name a folder for the report, as `out`")
        out = runs if Path(runs).is_dir() else Path(runs).parent
    history = _history(scores)
    make_folder(Path(out), out)
    summary, ranks = summarize(scores.runs, **options), rank_test(scores.runs, **options)
    printed = {"summary": _for_print(summary, scores.by), "ranks": ranks.dropna(subset="p")}
    notes = _notes(summary)
    for name, table in (("summary", summary), ("ranks", ranks)):
        write_table(Path(out, f"{name}.csv"), table)
        write_text(Path(out, f"{name}.md"), _markdown(printed[name], notes))
        write_text(Path(out, f"{name}.tex"), _latex(printed[name], notes))
    write_table(Path(out, "history.csv"), history)
    for name in PICTURES if formats else ():
        from matplotlib import rc_context

        figure = plot_comparison(scores.runs, name, **options)
        for kind in formats:
            with rc_context(_FONTS):
                save_figure(figure, Path(out, f"{name}.{kind}"))
    return report_files(out, formats)


def text_report(runs: pd.DataFrame, **options: Any) -> str:
    summary, ranks = summarize(runs, **options), rank_test(runs, **options).dropna(subset="p")
    parts = [str(summary_table(_for_print(summary, Scores(runs, **options).by))), *_notes(summary)]
    if len(ranks) and summary["runs"].max() > 1:
        title = "Mann-Whitney tests, with Holm's correction"
        parts.append(f"\n{summary_table(ranks, title)}")
    return "\n".join(parts)


def _history(scores: Scores) -> pd.DataFrame:
    """A row for each improvement of each run."""
    histories = scores.require_histories()
    runs = scores.runs.loc[scores.runs.index.repeat(list(map(len, histories)))]
    seconds, evaluations, objectives = np.vstack(histories).T
    return runs[["scenario", "solver", "seed"]].assign(
        time=seconds, evaluations=evaluations.astype(int), objective=objectives
    )


def _for_print(summary: pd.DataFrame, by: str) -> pd.DataFrame:
    """The columns of a summary that say something, and so few that they fit a page."""
    idle = ["spread", "evaluation_unit"]
    counts, times = (
        ["evaluations_to_target", "expected_evaluations"],
        ["time_to_target", "cpu_time"],
    )
    idle += counts if by == "time" else times
    idle += ["solved"] * summary["solved"].equals(summary["runs"])
    idle += ["kept_start"] * (not summary["kept_start"].any())
    return summary.drop(columns=idle)


def summary_table(table: pd.DataFrame, title: str = "Summary") -> Table:
    """As text, without the notes."""

    def cell(name: str, value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        if math.isnan(value):
            return ""
        if name in _OBJECTIVES:
            return f"{value:#.7g}".rstrip(".")
        return f"{value:.0f}" if "evaluations" in name else f"{value:.3g}"

    table = table.drop(columns="note", errors="ignore")
    rows = [[cell(*item) for item in row.items()] for row in table.to_dict("records")]
    columns = [
        labelled(_HEADINGS.get(name, name.replace("_", " ")), "s" * ("time" in name))
        for name in table.columns
    ]
    return Table(title, columns, rows)


def _notes(summary: pd.DataFrame) -> list[str]:
    noted = summary[summary["note"] != ""]
    return [printable(f"On {row.scenario}, {row.note}.") for row in noted.itertuples()]


def _markdown(table: pd.DataFrame, notes: list[str]) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    is_number, (heading, *rows) = _cells(table, _in_markdown)
    rule = line(["--:" if right else ":--" for right in is_number])
    notes = [f"\n{_in_markdown(note)}" for note in notes]
    return "\n".join([line(heading), rule, *map(line, rows), *notes, ""])


def _latex(table: pd.DataFrame, notes: list[str]) -> str:
    """A `tabular`, with the rules of the package booktabs."""
    is_number, cells = _cells(table, _in_latex)
    heading, *rows = (" & ".join(row) + r" \\" for row in cells)
    if len(table.columns) > 9:  # headings in two lines, so that it fits a page
        stacked = (re.sub(r"(?<=[a-z]) ", r"\\\\", name, count=1) for name in cells[0])
        heading = " & ".join(rf"\shortstack{{{name}}}" for name in stacked) + r" \\"
    lines = [rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in is_number)}}}"]
    lines += [r"\toprule", heading, r"\midrule", *rows, r"\bottomrule"]
    below = [rf"\par{{\footnotesize {_in_latex(note)}\par}}" for note in notes]
    return "\n".join([*lines, r"\end{tabular}", *below, ""])


def _cells(table: pd.DataFrame, escape: Callable[[str], str]) -> tuple[list[bool], list[list[str]]]:
    """Which columns hold numbers, and the heading and the rows with their text escaped."""
    shown = summary_table(table)
    is_number = [pd.api.types.is_numeric_dtype(table[name]) for name in table if name != "note"]
    rows = [
        [cell if plain else escape(cell) for cell, plain in zip(row, is_number, strict=True)]
        for row in shown.rows
    ]
    return is_number, [[escape(name) for name in shown.columns], *rows]


def _in_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$@]|:(?=//|\w+:)|(?<=www)\.", r"\\\g<0>", printable(text))


def _in_latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", printable(text).translate(str.maketrans(_LATEX)))
