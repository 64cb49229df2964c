"""CSV that a spreadsheet opens as it was meant, from rows or from columns."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import numpy as np

from rdvopt.core.files import PathLike, write_text
from rdvopt.core.report import printable
from rdvopt.core.trajectory import Columns


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_rows(path: PathLike, columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([columns, *(map(_as_text, row) for row in rows)])
    # Excel takes a file for UTF-8 only by its byte-order mark.
    write_text(path, text.getvalue(), "utf-8" if text.getvalue().isascii() else "utf-8-sig")


def cells(column: Any) -> list[Any]:
    """Dates become ISO text to the nearest second, and what is missing becomes empty."""
    if not isinstance(column, np.ndarray):
        return list(column)
    if column.dtype.kind == "M":
        dates = np.datetime_as_string((column + np.timedelta64(500, "ms")).astype("M8[s]"))
        return np.where(np.isnat(column), "", dates).tolist()
    return [value if value == value else "" for value in column.tolist()]


def write_columns(path: PathLike, columns: Columns) -> None:
    write_rows(path, columns, zip(*map(cells, columns.values()), strict=True))
