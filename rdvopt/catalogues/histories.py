"""Rows of a catalogue that are one body at many dates, and the tables of states that they give."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rdvopt.catalogues.catalogue import Catalogue, Conics, Evaluated, Histories, States, Stretch
from rdvopt.core.dates import format_date
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.conics import coasted
from rdvopt.dynamics.state_table import StateTable, sampled
from rdvopt.io.column import Places

#: By name and identifier.
Bodies = dict[tuple[str, str], list[Stretch]]
_MISSING = "a value of the state or date is missing"
#: Parts of the distance: within which rows are on one conic, and two segments are one motion.
_ONE_CONIC, _ONE_MOTION = 1e-7, 1e-6
#: The revolutions of an SPK's body that are sampled, before and after t = 0.
_BEFORE, _AFTER = 2, 1000


def as_histories(segments: Sequence[Catalogue], continuable: bool = False) -> Catalogue:
    """A row for each name and identifier, which follows all the rows that had them.

    The rows of a segment share a centre, a frame and a time scale.
    """
    first = segments[0]
    stretches: Bodies = {}
    lines: dict[tuple[str, str], int] = {}
    for catalogue in segments:
        if catalogue.center != first.center:
            raise InputError(
                f"{catalogue.places[0]}: the center is {catalogue.center}, but that of the first "
                f"rows is {first.center}; a file has one center, so split it"
            )
        if catalogue.epochs is None or not catalogue.dated:
            raise InputError(f"{catalogue.places[0]}: a table of one body's states needs dates")
        for body, rows in catalogue.rows_by_body().items():
            lines.setdefault(body, catalogue.places.lines[rows[0]])
            stretches.setdefault(body, []).extend(_smooth(catalogue, np.array(rows)))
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


def _smooth(catalogue: Catalogue, rows: np.ndarray) -> Iterable[Stretch]:
    """A date that comes twice marks a burn."""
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
        span = max(catalogue.usable[0], float(dates[0])), min(catalogue.usable[1], float(dates[-1]))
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
        if (agree := np.linalg.norm(fine - rough, axis=1) < 1e-5 * speed).sum() > 1:
            return rows[agree]
    raise InputError(f"{catalogue.places[rows[0]]}: too few positions to tell the velocities by")


def as_tables(catalogue: Catalogue, start: float | None) -> Catalogue:
    """A user's own states as tables, if they are. `start` is the date of t = 0."""
    if not isinstance(states := catalogue.orbits, States) or catalogue.epochs is None:
        return catalogue
    if states.lack_velocities():  # then its rows can be nothing else
        if catalogue.names[0] == "body 1":
            catalogue = replace(catalogue, names=["body"] * len(catalogue))
    elif not _are_tables(catalogue, states):
        return catalogue
    epochs = np.asarray(catalogue.epochs)
    dates = epochs if catalogue.dated else (start or 0.0) + epochs / DAY
    tables = as_histories([replace(catalogue, epochs=dates, dated=True)])
    return replace(tables, dated=catalogue.dated)


def _are_tables(catalogue: Catalogue, states: States) -> bool:
    """Each body has three dates or more, in order, and is in one place at a date that repeats."""
    if catalogue.demands.keys() - {"mass"} or 3 * len(set(catalogue.names)) > len(catalogue):
        return False
    for rows in catalogue.rows_by_body().values():
        steps, r = np.diff(np.asarray(catalogue.epochs)[rows]), states.rows[rows, :3]
        if np.count_nonzero(steps) < 2 or not (np.all(steps >= 0) or np.all(steps <= 0)):
            return False
        jumps = np.linalg.norm(np.diff(r, axis=0), axis=1) > 1e-6 * np.linalg.norm(r[1:], axis=1)
        if np.any(jumps & (steps == 0)):
            return False
    return True


def with_rows(stretches: list[Stretch], start: float, mu: float) -> list[Stretch]:
    """An SPK has no rows, so it is sampled, around the date `start` if it is long."""
    if not isinstance(first := stretches[0].orbits, Evaluated):
        return stretches
    radius = np.linalg.norm(first.function(stretches[0].dates[:1])[0, :3])
    period = math.tau * math.sqrt(radius**3 / mu) / DAY
    reach = start - _BEFORE * period, start + _AFTER * period
    near = [own for own in stretches if own.dates[0] < reach[1] and own.dates[-1] > reach[0]]
    if not near:
        ends = stretches[0].dates[0], stretches[-1].dates[-1]
        raise InputError(f"t = 0 is outside its span, {' to '.join(map(format_date, ends))} TDB")
    return [_sampled(own, np.clip(own.dates, *reach), mu) for own in near]


def _sampled(stretch: Stretch, span: Array, mu: float) -> Stretch:
    def states(times: Array) -> Array:
        return stretch.orbits.states(span[0] + times / DAY, mu)

    dates = span[0] + np.array(sampled(states, 0.0, (span[1] - span[0]) * DAY).times) / DAY
    return stretch._replace(dates=dates, rows=dates)


def is_one_conic(dates: Array, states: Array, mu: float) -> bool:
    """Rows that the check could not tell from one conic say no more than that conic does."""
    conic = coasted(np.tile(states[0], (len(dates), 1)), (dates - dates[0]) * DAY, mu)
    misses = np.linalg.norm((conic - states).reshape(-1, 2, 3), axis=2)
    return bool(np.all(misses < _ONE_CONIC * np.linalg.norm(conic.reshape(-1, 2, 3), axis=2)))


def require_one_object(tables: list[StateTable], mu: float, start: float) -> None:
    """Segments may overlap a little, as padding does, or where they agree. `start` is a date."""
    for one, other in pairwise(sorted(tables, key=lambda table: table.span)):
        first, last = other.span[0], min(one.span[1], other.span[1])
        if last - first > 0.5 * min(end - begin for begin, end in (one.span, other.span)):
            times = np.linspace(first, last, 9)
            here, there = (table.at(times, mu)[:, :3] for table in (one, other))
            apart = np.linalg.norm(here - there, axis=1).max()
            if apart > _ONE_MOTION * np.linalg.norm(here[0]):
                span = " to ".join(f"{format_date(start + t / DAY)} TDB" for t in (first, last))
                raise InputError(
                    f"two segments of one name and identifier both cover {span}, up to "
                    f"{apart:.4g} km apart; give each object its own, or remove the older segment"
                )
