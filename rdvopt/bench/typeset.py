"""A comparison's tables for a terminal, for Markdown and for LaTeX."""

import math
import re
from collections.abc import Callable

import pandas as pd

from rdvopt.core.report import Table, labelled, printable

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


def for_print(summary: pd.DataFrame, by: str) -> pd.DataFrame:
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


def notes_of(summary: pd.DataFrame) -> list[str]:
    noted = summary[summary["note"] != ""]
    return [printable(f"On {row.scenario}, {row.note}.") for row in noted.itertuples()]


def markdown(table: pd.DataFrame, notes: list[str]) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    is_number, (heading, *rows) = _cells(table, _in_markdown)
    rule = line(["--:" if right else ":--" for right in is_number])
    notes = [f"\n{_in_markdown(note)}" for note in notes]
    return "\n".join([line(heading), rule, *map(line, rows), *notes, ""])


def latex(table: pd.DataFrame, notes: list[str]) -> str:
    """A `tabular`, with the rules of the package booktabs."""
    is_number, cells = _cells(table, _in_latex)
    heading, *rows = (" & ".join(row) + r" \\" for row in cells)
    if len(table.columns) > 9:  # headings in two lines, so that it fits a page
        stacked = (rf"\shortstack{{{_in_two_lines(name)}}}" for name in cells[0])
        heading = " & ".join(stacked) + r" \\"
    lines = [rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in is_number)}}}"]
    lines += [r"\toprule", heading, r"\midrule", *rows, r"\bottomrule"]
    below = [rf"\par{{\footnotesize {_in_latex(note)}\par}}" for note in notes]
    return "\n".join([*lines, r"\end{tabular}", *below, ""])


def _in_two_lines(heading: str) -> str:
    return re.sub(r"(?<=[a-z]) ", r"\\\\", heading, count=1)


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
