"""Writing tables and pictures. Nothing heavy is imported until one is written."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rdvopt.core.errors import InputError
from rdvopt.core.files import PathLike, replacing, require_writable, write_text
from rdvopt.core.report import printable

_SUFFIXES = (".png", ".svg", ".pdf")
_DPI = 200


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def cells(column: Any) -> list[Any]:
    """Dates become ISO text to the nearest second, and what is missing becomes empty."""
    import numpy as np

    if not isinstance(column, np.ndarray):
        return list(column)
    if column.dtype.kind == "M":
        dates = np.datetime_as_string((column + np.timedelta64(500, "ms")).astype("M8[s]"))
        return np.where(np.isnat(column), "", dates).tolist()
    return [value if value == value else "" for value in column.tolist()]


def write_columns(path: PathLike, columns: Mapping[str, Any]) -> None:
    """CSV that a spreadsheet opens as it was meant."""
    text, rows = io.StringIO(), zip(*map(cells, columns.values()), strict=True)
    csv.writer(text).writerows([columns, *(map(_as_text, row) for row in rows)])
    # Excel takes a file for UTF-8 only by its byte-order mark.
    write_text(path, text.getvalue(), "utf-8" if text.getvalue().isascii() else "utf-8-sig")


def require_figure_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot write {path}: a picture's name ends in {', '.join(_SUFFIXES)}")
    require_writable(path)


def save_figure(figure: Any, path: PathLike) -> None:
    """Write a PNG, SVG or PDF file, whole or not at all."""
    require_figure_path(path)
    with replacing(path) as draft:
        figure.savefig(draft, format=Path(path).suffix.lower()[1:], dpi=_DPI)
