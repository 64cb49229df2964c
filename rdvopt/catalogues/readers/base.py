"""What every layout of catalogue is read into."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rdvopt.catalogues.readers.orbits import (
    Conics,
    ElementSets,
    Histories,
    Sgp4Failure,
    Slots,
    States,
)
from rdvopt.core.dates import from_tdb
from rdvopt.core.errors import InputError
from rdvopt.io.cells import Numbers
from rdvopt.io.column import Column, Places


@dataclass(frozen=True)
class Catalogue:
    #: What the file was recognised as.
    layout: str
    places: Places
    #: As the file has them, so they may repeat.
    names: Sequence[str]
    #: Columns of numbers and designations. The first tells apart bodies of one name.
    identifiers: Sequence[Sequence[str]]
    orbits: Conics | States | ElementSets | Slots | Histories
    #: Each row's epoch as MJD2000 in TDB if `dated`, or else in seconds since t = 0.
    epochs: Numbers | None
    dated: bool = True
    #: None where the file does not say.
    center: str | None = None
    frames: Sequence[str] | None = None
    #: Half a unit in the last digit of `a`, as a part of it, where the file looks rounded.
    rounding: Numbers | None = None
    #: The columns of what a tour asks of its targets, unread.
    terms: Mapping[str, Column] = field(default_factory=dict)
    #: Of the table that it was read from, with those that mean nothing here.
    headings: Sequence[str] = ()
    #: The text above a user's own table, and its column of dates if no key gives their scale.
    title: str = ""
    unscaled: Column | None = None
    #: The row, the line and the first and last date of each manoeuvre that an OPM lists.
    manoeuvres: Sequence[tuple[int, int, float, float]] = ()

    @property
    def path(self) -> Path:
        return self.places.path

    def __len__(self) -> int:
        return len(self.names)

    def complete(self) -> Any:
        """Which rows have every value that they need."""
        return self.orbits.complete() & (self.epochs is None or np.isfinite(self.epochs))

    def labels(self, rows: Sequence[int]) -> list[str]:
        """Names that no two rows share, and that do not depend on which rows are asked for."""
        labels = {row: self.names[row] for row in rows}
        asked = set(labels.values())
        namesakes = [row for row, name in enumerate(self.names) if name in asked]
        counts = Counter(self.names[row] for row in namesakes)
        repeated = {row: self.names[row] for row in namesakes if counts[self.names[row]] > 1}
        for numbers in self.identifiers[:1]:
            for row, name in repeated.items():
                if numbers[row] not in ("", name):
                    repeated[row] = f"{name} ({numbers[row]})"
        counts, seen = Counter(repeated.values()), Counter[str]()
        for row, label in repeated.items():
            seen[label] += 1
            labels[row] = f"{label} #{seen[label]}" if counts[label] > 1 else label
        return [labels[row] for row in rows]

    def states(self, rows: Any, mu: float, date: float | None = None) -> Numbers:
        """Rows (r, v) in the file's frame, at their own epochs. SGP4 alone goes to `date`."""
        moves = date is not None and isinstance(self.orbits, ElementSets)
        arguments = [float(from_tdb(date, "UTC"))] if moves else []
        try:
            return self.orbits.states(rows, mu, *arguments)
        except Sgp4Failure as failure:
            row, cause = failure.args
            when = "its own epoch" if date is None else "the scenario's epoch"
            raise InputError(
                f"{self.places[row]}: SGP4 cannot take {self.names[row]} to {when}: {cause}; "
                "use elements of a nearer date, or leave the body out"
            ) from None
