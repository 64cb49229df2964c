"""Files in which many rows are one body at many dates."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdvopt.catalogues.readers.base import Catalogue
from rdvopt.catalogues.readers.orbits import Conics, Histories, States, Stretch
from rdvopt.catalogues.readers.tabular import from_table
from rdvopt.core.errors import InputError
from rdvopt.core.units import DAY
from rdvopt.dynamics.conventions import Implied, Stated
from rdvopt.io.column import Places
from rdvopt.io.rows import Row
from rdvopt.io.tables import rows_table

#: By name and identifier.
Bodies = dict[tuple[str, str], list[Stretch]]
_MISSING = "a value of the state or date is missing"


class StateSegment(NamedTuple):
    """Rows that share a centre, a frame and a time scale."""

    rows: Catalogue
    #: The first and last date of use, as MJD2000 in TDB.
    usable: tuple[float, float] = (-np.inf, np.inf)


def state_rows(
    rows: Iterable[Row], path: Path, stated: Stated, implied: Implied, *first: str
) -> Catalogue:
    """From rows of cells under the headings `first`, then a position and a velocity."""
    return from_table(rows_table([*first, *"xyz", "vx", "vy", "vz"], rows, path), stated, implied)


def as_histories(segments: Sequence[StateSegment], continuable: bool = False) -> Catalogue:
    """A row for each name and identifier, which follows all the rows that had them."""
    first = segments[0].rows
    stretches: Bodies = {}
    lines: dict[tuple[str, str], int] = {}
    for segment in segments:
        catalogue = segment.rows
        if catalogue.center != first.center:
            raise InputError(
                f"{catalogue.places[0]}: the center is {catalogue.center}, but that of the first "
                f"rows is {first.center}; a file has one center, so split it"
            )
        if catalogue.epochs is None or not catalogue.dated:
            raise InputError(f"{catalogue.places[0]}: a table of one body's states needs dates")
        by_body: dict[tuple[str, str], list[int]] = {}
        numbers = [*catalogue.identifiers, [""] * len(catalogue)][0]
        for row, body in enumerate(zip(catalogue.names, numbers, strict=True)):
            by_body.setdefault(body, []).append(row)
        for body, rows in by_body.items():
            lines.setdefault(body, catalogue.places.lines[rows[0]])
            stretches.setdefault(body, []).extend(_smooth(segment, np.array(rows)))
        catalogue.places.require(catalogue.complete(), _MISSING)
    places = Places(first.path, np.array(list(lines.values())), first.places.word)
    places.require(list(map(bool, stretches.values())), "no state lies within the usable span")
    return of_stretches(first.layout, places, first.center, stretches, continuable)


def of_stretches(
    layout: str, places: Places, center: str | None, bodies: Bodies, continuable: bool = False
) -> Catalogue:
    (names, numbers), heads = zip(*bodies, strict=True), [own[0] for own in bodies.values()]
    frames = [head.frame or "" for head in heads] if all(head.frame for head in heads) else None
    orbits = Histories(list(bodies.values()), continuable)
    epochs = np.array([head.dates[0] for head in heads])
    return Catalogue(layout, places, names, [numbers], orbits, epochs, True, center, frames)


def _smooth(segment: StateSegment, rows: np.ndarray) -> Iterable[Stretch]:
    """A date that comes twice marks a burn."""
    catalogue, usable = segment
    assert catalogue.epochs is not None and isinstance(catalogue.orbits, Conics | States)
    if np.all(np.diff(dates := catalogue.epochs[rows]) <= 0) and dates[-1] < dates[0]:
        rows = rows[::-1]  # propagated backwards
    if len(backwards := np.flatnonzero(np.diff(catalogue.epochs[rows]) < 0)):
        raise InputError(
            f"{catalogue.places[rows[backwards[0] + 1]]}: the date is earlier than the one before "
            "it; one body's rows must be in order of date"
        )
    if catalogue.frames and len({catalogue.frames[row] for row in rows}) > 1:
        raise InputError(f"{catalogue.places[rows[0]]}: one body's rows must be in one frame")
    frame = catalogue.frames[rows[0]] if catalogue.frames else None
    burns = np.flatnonzero(np.diff(catalogue.epochs[rows]) == 0) + 1
    for own in np.split(rows, burns):
        own = _with_velocities(catalogue, own)
        dates = catalogue.epochs[own]
        span = max(usable[0], float(dates[0])), min(usable[1], float(dates[-1]))
        if span[0] < span[1] or len(dates) == 1:
            used = span if len(dates) > 1 and span != (dates[0], dates[-1]) else None
            yield Stretch(dates, catalogue.orbits, own, frame, used)


def _with_velocities(catalogue: Catalogue, rows: np.ndarray) -> np.ndarray:
    """If there are none, fills them in, and returns the rows at which two splines agree on them."""
    if not (isinstance(orbits := catalogue.orbits, States) and orbits.lack_velocities(rows)):
        return rows
    from scipy.interpolate import make_interp_spline

    times, states = (dates := np.asarray(catalogue.epochs))[rows] * DAY, orbits.rows
    catalogue.places.require(np.isfinite(dates + states[:, :3].sum(axis=1)), _MISSING)
    if len(rows) >= 10:
        fine, rough = (make_interp_spline(times, states[rows, :3], k)(times, 1) for k in (9, 7))
        states[rows, 3:] = fine
        speed = np.linalg.norm(fine, axis=1).max(initial=1.0)  # an Earth-fixed body may be at rest
        if (sound := np.linalg.norm(fine - rough, axis=1) < 1e-5 * speed).sum() > 1:
            return rows[sound]
    raise InputError(f"{catalogue.places[rows[0]]}: too few positions to tell the velocities by")
