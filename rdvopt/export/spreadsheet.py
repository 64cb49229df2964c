"""CSV that a spreadsheet opens as it was meant."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from rdvopt.core.files import PathLike, write_text
from rdvopt.core.report import printable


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
