"""The centre, frame and time scale that a table states, in a column or a line above it."""

import re
from collections.abc import Callable

from rdvopt.catalogues.readers.aliases import ALIASES, find
from rdvopt.core.errors import InputError
from rdvopt.io.column import located
from rdvopt.io.headings import spelling
from rdvopt.io.tables import DataTable


def row_conventions(
    table: DataTable, quantity: str, stated: str | None, named: Callable[[str], str]
) -> list[str] | None:
    """A convention for each row: from a column, a line like "frame: TEME" above, or the user."""
    keys = {spelling(alias) for alias in ALIASES[quantity]}
    lines = (re.fullmatch(r"([^:=]+)[:=](.+)", line.strip()) for line in table.preamble)
    above = [line[2] for line in lines if line and spelling(line[1]).lower() in keys]
    column = find(table, quantity)
    texts = column.text(gaps=True) if column else above[:1] * len(table)
    if not any(texts):
        return [stated] * len(table) if stated else None
    meanings = {}
    for text in dict.fromkeys(texts):
        with located(table.places[texts.index(text)] if column else table.places.path):
            meanings[text] = named(text) if text else stated or ""
            if not meanings[text]:
                raise InputError(f"the {quantity} is missing")
            if stated not in (None, meanings[text]):
                raise InputError(f"the {quantity} is {meanings[text]}, but given as {stated}")
    return [meanings[text] for text in texts]


def shared_convention(
    table: DataTable, quantity: str, stated: str | None, named: Callable[[str], str]
) -> str | None:
    """A convention that the whole file must share."""
    each = row_conventions(table, quantity, stated, named)
    if each and len(set(each)) > 1:
        row = next(row for row, value in enumerate(each) if value != each[0])
        raise InputError(
            f"{table.places[row]}: the {quantity} is {each[row]}, but that of the first row is "
            f"{each[0]}; a file has one {quantity}, so split it or convert its rows"
        )
    return each[0] if each else None
