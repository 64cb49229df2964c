"""What every layout is read into: a catalogue, and its orbits as arrays with a row for a body."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.orbits.elements import (
    Elements,
    elements_to_state,
    state_to_elements,
    true_from_mean,
)
from rdvopt.core.dates import from_tdb
from rdvopt.core.errors import InputError
from rdvopt.dynamics.sgp4_elements import MeanElements, sgp4_satellite
from rdvopt.io.cells import Numbers
from rdvopt.io.column import Column, Places


class Shapes(NamedTuple):
    """What a selection can be narrowed by."""

    periapsis: Numbers
    e: Numbers
    i: Numbers
    raan: Numbers
    argp: Numbers

    @property
    def a(self) -> Numbers:
        with np.errstate(divide="ignore"):
            return self.periapsis / (1.0 - self.e)

    @property
    def apoapsis(self) -> Numbers:
        return np.where(self.e < 1, self.a * (1.0 + self.e), np.inf)


@dataclass(frozen=True)
class Conics:
    """Osculating elements. Each row is placed by the first of the last three that it has."""

    shape: Shapes
    true_anomaly: Numbers
    mean_anomaly: Numbers
    #: Seconds from periapsis to the row's epoch.
    since_periapsis: Numbers
    #: The mu that they were worked out for, if the file has one of its own.
    mu: float | None = None

    def complete(self) -> Any:
        places = [self.true_anomaly, self.mean_anomaly, self.since_periapsis]
        return np.isfinite(self.shape).all(axis=0) & np.isfinite(places).any(axis=0)

    def shapes(self, mu: float) -> Shapes:
        return self.shape

    def states(self, rows: Any, mu: float) -> Numbers:
        mu = self.mu or mu
        q, e, i, raan, argp = (values[rows] for values in self.shape)
        mean, elapsed = self.mean_anomaly[rows], self.since_periapsis[rows]
        mean = np.where(np.isnan(mean), np.sqrt(mu * np.abs((1.0 - e) / q) ** 3) * elapsed, mean)
        parabolic = (np.abs(1.0 - e) < 1e-10) & np.isfinite(elapsed)
        # Barker's equation, solved as in Battin (1999), section 4.2.
        barker = 2.0 * np.sinh(np.arcsinh(1.5 * np.sqrt(mu / (2.0 * q**3)) * elapsed) / 3.0)
        kepler = true_from_mean(np.nan_to_num(mean), np.where(e == 1.0, 0.0, e))
        anomaly = np.where(parabolic, 2.0 * np.arctan(barker), kepler)
        anomaly = np.where(np.isnan(self.true_anomaly[rows]), anomaly, self.true_anomaly[rows])
        return np.hstack(elements_to_state(Elements(q * (1.0 + e), e, i, raan, argp, anomaly), mu))


@dataclass(frozen=True)
class States:
    rows: Numbers

    def complete(self) -> Any:
        return np.isfinite(self.rows).all(axis=1)

    def lack_velocities(self, rows: Any = slice(None)) -> bool:
        return bool(np.isnan(self.rows[rows, 3:]).all())

    def shapes(self, mu: float) -> Shapes:
        valid = self.complete()
        p, e, i, raan, argp, _ = state_to_elements(self.rows[valid, :3], self.rows[valid, 3:], mu)
        shapes = np.full((5, len(valid)), np.nan)
        shapes[:, valid] = p / (1.0 + e), e, i, raan, argp
        return Shapes(*shapes)

    def states(self, rows: Any, mu: float) -> Numbers:
        return self.rows[rows]


@dataclass(frozen=True)
class ElementSets:
    """The elements of a TLE or an OMM, which mean something only to SGP4."""

    #: Days of UTC since 2000-01-01.
    utc: Numbers
    #: In rad/s.
    mean_motion: Numbers
    e: Numbers
    i: Numbers
    raan: Numbers
    argp: Numbers
    mean_anomaly: Numbers
    bstar: Numbers

    def complete(self) -> Any:
        return np.isfinite(list(vars(self).values())).all(axis=0)

    def shapes(self, mu: float) -> Shapes:
        a = np.cbrt(mu / self.mean_motion**2)
        return Shapes(a * (1.0 - self.e), self.e, self.i, self.raan, self.argp)

    def row(self, row: int) -> dict[str, float]:
        """As `sgp4_satellite` takes it."""
        return {"epoch" if k == "utc" else k: float(v[row]) for k, v in vars(self).items()}


@dataclass(frozen=True)
class Described:
    """Slots, or orbits by altitude: the keys of bodies that only a scenario can place."""

    #: What the rows are, in the plural.
    kind: str
    #: Each row's keys; None if it lacks one that it needs.
    rows: Sequence[dict[str, Any] | None]

    def complete(self) -> Any:
        return np.array([keys is not None for keys in self.rows])

    def shapes(self, mu: float) -> Shapes:
        raise InputError(f"a table of {self.kind} has no elements to take a range of")

    def states(self, rows: Any, mu: float) -> Numbers:
        raise InputError(f"a table of {self.kind} has states only in a scenario")


class Evaluated(NamedTuple):
    """A motion that gives a state at any date, so that its rows are dates."""

    function: Callable[[Numbers], Numbers]

    def states(self, rows: Any, mu: float) -> Numbers:
        return self.function(rows)


class Stretch(NamedTuple):
    """Rows of one body, between which its motion is smooth."""

    #: Rising, as MJD2000 in TDB.
    dates: Numbers
    orbits: Conics | States | Evaluated
    rows: Any
    frame: str | None
    #: The first and last date of use, if rows beyond them only pad it.
    usable: tuple[float, float] | None = None


@dataclass(frozen=True)
class Histories:
    """Each body's valid table. Where one state is asked for, it is the first."""

    stretches: list[list[Stretch]]
    #: Whether the format sets no limit of its own to the use of a table.
    continuable: bool

    def complete(self) -> Any:
        return np.ones(len(self.stretches), bool)

    def shapes(self, mu: float) -> Shapes:
        return States(self.states(range(len(self.stretches)), mu)).shapes(mu)

    def states(self, rows: Any, mu: float) -> Numbers:
        heads = (self.stretches[row][0] for row in rows)
        return np.vstack([head.orbits.states(head.rows[:1], mu) for head in heads])


@dataclass(frozen=True)
class Catalogue:
    #: What the file was recognised as.
    layout: str
    places: Places
    #: As the file has them, so they may repeat.
    names: Sequence[str]
    #: Columns of numbers and designations. The first tells apart bodies of one name.
    identifiers: Sequence[Sequence[str]]
    orbits: Conics | States | ElementSets | Described | Histories
    #: Each row's epoch as MJD2000 in TDB if `dated`, or else in seconds since t = 0.
    epochs: Numbers | None
    dated: bool = True
    #: None where the file does not say.
    center: str | None = None
    frames: Sequence[str] | None = None
    #: Half a unit in the last digit of `a`, as a part of it, where the file looks rounded.
    rounding: Numbers | None = None
    #: The columns of what a tour asks of its targets, unread.
    demands: Mapping[str, Column] = field(default_factory=dict)
    #: Of the table that it was read from, with those that mean nothing here.
    headings: Sequence[str] = ()
    #: The text above a user's own table, and its column of dates if no key gives their scale.
    title: str = ""
    unscaled: Column | None = None
    #: The row, the line and the first and last date of each manoeuvre that an OPM lists.
    manoeuvres: Sequence[tuple[int, int, float, float]] = ()
    #: The first and last date of use of an OEM's segment, as MJD2000 in TDB.
    usable: tuple[float, float] = (-np.inf, np.inf)

    @property
    def path(self) -> Path:
        return self.places.path

    def __len__(self) -> int:
        return len(self.names)

    def complete(self) -> Any:
        """Which rows have every value that they need."""
        return self.orbits.complete() & (self.epochs is None or np.isfinite(self.epochs))

    def rows_by_body(self) -> dict[tuple[str, str], list[int]]:
        """By name and first identifier."""
        found, numbers = defaultdict(list), [*self.identifiers, [""] * len(self)][0]
        for row, body in enumerate(zip(self.names, numbers, strict=True)):
            found[body].append(row)
        return found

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

    def mean_elements(self, row: int) -> MeanElements:
        assert isinstance(self.orbits, ElementSets) and self.epochs is not None
        fields: dict[str, Any] = self.orbits.row(row) | {"epoch": float(self.epochs[row])}
        return MeanElements.model_construct(**fields)

    def states(self, rows: Any, mu: float, date: float | None = None) -> Numbers:
        """Rows (r, v) in the file's frame, at their own epochs. SGP4 alone goes to `date`."""
        if not isinstance(sets := self.orbits, ElementSets):
            return sets.states(rows, mu)
        from sgp4.api import SGP4_ERRORS

        states = np.empty((len(rows), 6))
        minutes = 1440.0 * ((sets.utc if date is None else from_tdb(date, "UTC")) - sets.utc)
        for state, row in zip(states, rows, strict=True):
            error, state[:3], state[3:] = sgp4_satellite(**sets.row(row)).sgp4_tsince(minutes[row])
            if error or not math.isfinite(state.sum()):
                when = "its own epoch" if date is None else "the scenario's epoch"
                raise InputError(
                    f"{self.places[row]}: SGP4 cannot take {self.names[row]} to {when}: "
                    f"{SGP4_ERRORS.get(error, 'the elements describe no orbit')}; "
                    "use elements of a nearer date, or leave the body out"
                )
        return states
