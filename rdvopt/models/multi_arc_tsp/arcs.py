"""A table of arcs, from rows, columns or a file."""

from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from os import PathLike
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import FilePath
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array
from rdvopt.core.units import parse_unit

#: Each column, with the other headings that a file may give it.
COLUMNS = {
    "from": ("from", "origin", "source"),
    "to": ("to", "destination", "target"),
    "departure": ("departure", "depart", "departure time"),
    "duration": ("duration", "flight time", "transfer time", "tof"),
    "cost": ("cost", "dv", "delta-v"),
}


@dataclass(frozen=True, eq=False)
class ArcTable:
    origin: list[str]
    destination: list[str]
    departure: Array
    duration: Array
    cost: Array
    arrival: Array

    def columns(self) -> dict[str, list[Any]]:
        numbers = (column.tolist() for column in (self.departure, self.duration, self.cost))
        return dict(zip(COLUMNS, [self.origin, self.destination, *numbers], strict=True))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArcTable) and self.columns() == other.columns()

    def __hash__(self) -> int:
        return hash(self.cost.tobytes())


class _ArcFile(Record):
    file: FilePath
    #: The headings, for a file that has none.
    columns: list[str] | None = None


def _node_name(node: Any) -> str:
    whole = isinstance(node, float | np.floating) and float(node).is_integer()
    return str(int(node) if whole else node).strip()


def _from_file(source: _ArcFile) -> tuple[list[Any], Any]:
    from rdvopt.io.tables import read_table

    aliases = [alias for names in COLUMNS.values() for alias in names]
    table = read_table(source.file, source.columns, aliases)
    origin, destination, departure, duration, cost = (table.column(*n) for n in COLUMNS.values())
    if len({parse_unit(column.unit) for column in (departure, duration) if column.unit}) > 1:
        raise duration.error(f"give it in the departure's unit, {departure.unit}")
    numbers = [column.numbers() for column in (departure, duration, cost)]
    return [origin.text(), destination.text(), *numbers], table.places


def _from_memory(given: Any) -> list[Any]:
    if hasattr(given, "keys"):  # a dict or a data frame
        for key in given:
            if key not in COLUMNS:
                raise InputError(unknown("column", key, [*COLUMNS, "file"]))
        if missing := [name for name in COLUMNS if name not in given]:
            raise InputError(f"the column {missing[0]!r} is missing")
        columns = [np.ravel(np.asarray(given[name], dtype=object)).tolist() for name in COLUMNS]
        if len(set(map(len, columns))) > 1:
            raise InputError(
                f"the columns differ in length: {', '.join(str(len(c)) for c in columns)}"
            )
        return columns
    if not isinstance(given, Iterable):
        raise InputError(f"expected a file, rows or columns, not {given!r:.60}")
    rows: list[Any] = []
    for number, row in enumerate(given, 1):
        if isinstance(row, Mapping):
            row = [row[name] for name in COLUMNS] if set(row) == set(COLUMNS) else ()
        if isinstance(row, str) or not isinstance(row, Sized) or len(row) != len(COLUMNS):
            raise InputError(f"arc {number} should hold exactly {', '.join(COLUMNS)}")
        rows.append(row)
    return [[row[k] for row in rows] for k in range(len(COLUMNS))]


def _as_number(value: Any) -> float:
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return float(value) if is_number else np.nan


def _read(given: Any) -> ArcTable:
    if isinstance(given, ArcTable):
        return given
    if isinstance(given, str | PathLike):
        given = {"file": given}
    if isinstance(given, Mapping) and "file" in given:
        columns, places = _from_file(_ArcFile(**given))
    else:
        columns, places = _from_memory(given), None
    origin, destination = ([_node_name(node) for node in column] for column in columns[:2])
    if not origin:
        raise InputError("there are no arcs")
    departure, duration, cost = (np.array(list(map(_as_number, column))) for column in columns[2:])
    for sound, problem in (
        (np.isfinite(departure) & (departure >= 0), "the departure must be a number from 0 up"),
        (np.isfinite(duration) & (duration >= 0), "the duration must be a number from 0 up"),
        (np.isfinite(cost), "the cost must be a finite number"),
        ([bool(a and b) for a, b in zip(origin, destination, strict=True)], "a node has no name"),
        (np.array(origin) != np.array(destination), "the arc leads from a node to itself"),
    ):
        if not np.all(sound):
            row = int(np.argmin(sound))
            raise InputError(f"{places[row] if places else f'arc {row + 1}'}: {problem}")
    return ArcTable(origin, destination, departure, duration, cost, departure + duration)


Arcs = Annotated[ArcTable, PlainValidator(_read), PlainSerializer(ArcTable.columns)]
NodeName = Annotated[str, PlainValidator(_node_name)]
