"""The service times, windows, payloads and prizes that a table of targets has as columns."""

import math
import re
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from rdvopt.catalogues.placing import instant
from rdvopt.catalogues.readers import Catalogue
from rdvopt.catalogues.readers.aliases import KNOWN, TERMS
from rdvopt.catalogues.readers.epochs import read_epochs
from rdvopt.core.errors import InputError
from rdvopt.core.fields import context
from rdvopt.io.cells import Cells
from rdvopt.io.column import Column
from rdvopt.io.headings import name_keys, readings, spelling

_UNITS = {"service_time": "s", "payload": "kg", "prize": None}
#: "2030-01-01 .. 2030-02-01", "10 d to 20 d", "[10 d, 20 d]", or ISO 8601's two dates and a slash.
_BETWEEN = re.compile(r"\.\.+|\sto\s|;|,\s|['\"],|/(?=\d{4}-)|\s[-–]\s")


def column_terms(catalogue: Catalogue, rows: list[int], scale: str | None) -> list[dict[str, Any]]:
    """An empty cell says nothing. Only the cells of these rows are read."""
    _refuse_misspelt(catalogue)
    terms: list[dict[str, Any]] = [{} for _ in rows]
    columns = {key: column.of_rows(rows) for key, column in catalogue.terms.items()}
    for key in columns.keys() & _UNITS.keys():
        unit = None if context().canonical and key == "service_time" else _UNITS[key]
        for row, value in enumerate(columns[key].numbers(unit, gaps=True).tolist()):
            if value < 0:
                raise columns[key].error("it cannot be negative", row)
            if not math.isnan(value):
                terms[row][key] = value
    ends = [columns.get("window_start"), columns.get("window_end")]
    if "window" in columns:
        if any(ends):
            raise columns["window"].error("give a window in one column or in two, not both")
        ends = list(_halves(columns["window"]))
    times = [_times(column, scale) if column else [None] * len(rows) for column in ends]
    for row, window in enumerate(zip(*times, strict=True)):
        if ends[1] and None not in window and window[0] > window[1]:
            raise ends[1].error("the window ends before it starts", row)
        if window != (None, None):
            terms[row]["window"] = window
    return terms


def _refuse_misspelt(catalogue: Catalogue) -> None:
    """Terms are optional, so nothing else would show the slip."""
    missing = {spelling(term): term for term in TERMS if term not in catalogue.terms}
    known = name_keys(KNOWN)
    for heading in catalogue.headings[:200]:
        name = readings(heading)[-1][0].lower()
        if name not in known and (near := get_close_matches(name, missing, 1, cutoff=0.85)):
            raise InputError(
                f"{catalogue.path}: unknown column {heading!r:.60}; did you mean "
                f"{missing[near[0]]!r}? If not, rename or remove it"
            )


def _halves(column: Column) -> tuple[Column, Column]:
    pairs = []
    for row, cell in enumerate(column.text(gaps=True)):
        pair = _BETWEEN.split(cell if _BETWEEN.search(cell) else cell.replace(",", ";") or ";")
        if len(pair) != 2:
            raise column.error(f'write a window like "10 d .. 20 d", not {cell!r:.60}', row)
        pairs.append([end.strip("[]()'\" ") for end in pair])
    first, last = zip(*pairs, strict=True)
    return replace(column, cells=Cells.of(first)), replace(column, cells=Cells.of(last))


def _times(column: Column, scale: str | None) -> list[Any]:
    """Each cell may be a date or a time since t = 0, whatever the others are."""
    times: list[Any] = []
    known: dict[str, Any] = {"": None}
    for row, cell in enumerate(column.text(gaps=True)):
        if cell not in known:
            values, dated = read_epochs(column.of_rows([row]), scale, context().canonical)
            assert values is not None
            if dated and context().epoch is None and not math.isnan(values[0]):
                raise column.error("a date needs the scenario's `epoch`, the date of t = 0", row)
            value = float(values[0])
            known[cell] = None if math.isnan(value) else instant(value) if dated else value
        times.append(known[cell])
    return times
