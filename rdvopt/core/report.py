"""Tables of text, and their display in a terminal or a notebook."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """A user's text with nothing left in it that a terminal would act on."""
    return _CONTROL.sub(" ", text)


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        lines = [[printable(cell) for cell in row] for row in [self.columns, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        numeric = [all(map(_is_numeric, column[1:])) for column in zip(*lines, strict=True)]
        body = [
            "  ".join(
                cell.rjust(width) if right else cell.ljust(width)
                for cell, width, right in zip(line, widths, numeric, strict=True)
            )
            for line in lines
        ]
        return "\n".join([printable(self.title), *(f"  {line}".rstrip() for line in body)])

    def _repr_html_(self) -> str:
        def row(cells: Iterable[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        return (
            f"<table><caption>{html.escape(self.title)}</caption>{row(self.columns, 'th')}"
            f"{''.join(row(cells, 'td') for cells in self.rows)}</table>"
        )


def _is_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+.\de]*|-?inf", cell))


def details_table(details: Mapping[str, Any]) -> Table:
    rows = [
        [name, f"{value:.8g}" if isinstance(value, float) else f"{value!s:.200}"]
        for name, value in details.items()
    ]
    return Table("Answer", ["name", "value"], rows)


def labelled(heading: str, unit: str) -> str:
    return f"{heading} ({unit})" if unit else heading
