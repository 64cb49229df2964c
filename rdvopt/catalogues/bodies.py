"""The bodies that a `file` or a `table` stands for, with what its columns demand for each."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from difflib import get_close_matches
from itertools import zip_longest
from typing import Any

from rdvopt.catalogues.catalogue import Catalogue, ElementSets
from rdvopt.catalogues.demands import Demands
from rdvopt.catalogues.placing import body_fields, instant, require_epoch, scenario_mu
from rdvopt.catalogues.readers.columns import DEMANDS, KNOWN, read_epochs
from rdvopt.catalogues.selection import OneRow, Selection, Source, find_rows
from rdvopt.core.errors import InputError, warn
from rdvopt.core.fields import context, within
from rdvopt.core.units import DAY
from rdvopt.dynamics.sgp4_elements import reentry_message
from rdvopt.io.cells import Cells
from rdvopt.io.column import Column
from rdvopt.io.headings import name_keys, readings, spelling

_UNITS = {"service_time": "s", "payload": "kg", "mass": "kg", "prize": None}
#: "2030-01-01 .. 2030-02-01", "10 d to 20 d", "[10 d, 20 d]", or ISO 8601's two dates and a slash.
_BETWEEN = re.compile(r"\.\.+|\sto\s|;|,\s|['\"],|/(?=\d{4}-)|\s[-–]\s")
#: As MJD2000.
_FAR_FUTURE = 1e6
_AMONG_NAMES = re.compile(r"[|;]|\s\.\.\s")


def one_body(given: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """`keys` are the fields of the kind of body that is wanted."""
    for key in given.keys() & {*keys} - OneRow.model_fields.keys():
        raise InputError(f"give a file or {key}, not both")
    source = OneRow(**given)
    catalogue = source.read()
    rows = source.rows(catalogue).tolist()
    options = _options(source, catalogue, rows, keys)
    _still_in_orbit(catalogue, rows, rows, [0.0])
    return body_fields(catalogue, rows, source.epoch, options)[0]


def newest_state(given: Mapping[str, Any]) -> dict[str, Any]:
    """A spacecraft's own: its latest element set, with any mass. What it plans is left out."""
    source = OneRow(**given)
    if isinstance((catalogue := source.read()).orbits, ElementSets):
        with within(epoch=_FAR_FUTURE):  # of a satellite's sets, the nearest is read
            catalogue = source.read()
    (row,) = source.rows(catalogue).tolist()
    fields = body_fields(replace(catalogue, manoeuvres=()), [row], source.epoch, [{}])[0]
    if column := catalogue.demands.get("mass"):
        (mass,) = column.of_rows([row]).numbers("kg", gaps=True).tolist()
        if mass <= 0:
            raise column.error(f"it must be above 0, not {mass:g} kg", row)
        fields["mass"] = None if math.isnan(mass) else mass
    return fields


def many_bodies(
    given: Mapping[str, Any],
    keys: Collection[str],
    limit: int,
    horizon: float = 0.0,
    sgp4_by_default: bool = False,
) -> list[dict[str, Any]]:
    """A satellite that was not asked for by its own name is left out if it re-enters too soon."""
    selection = Selection(**given)
    _require_count(len(selection.names or ()), limit)
    catalogue = selection.read()
    rows = selection.rows(catalogue, scenario_mu(catalogue)).tolist()
    _require_count(len(rows), limit)
    options = dict(zip(rows, _options(selection, catalogue, rows, keys), strict=True))
    for name, own in selection.each.items():
        _require_keys(own.given(), keys)
        named = find_rows(catalogue, [name])
        if not options.keys() & named and not selection.excluded(catalogue).issuperset(named):
            raise InputError(f"each.{name}: that body is not among those selected")
        for row in options.keys() & named:
            options[row] |= own.given()
    if isinstance(catalogue.orbits, ElementSets):
        default = "sgp4" if sgp4_by_default else None
        needed = [horizon * (options[row].get("motion", default) == "sgp4") for row in rows]
        named = find_rows(catalogue, [name for name in selection.names or () if "*" not in name])
        rows = _still_in_orbit(catalogue, rows, named, needed)
    bodies = body_fields(catalogue, rows, selection.epoch, [options[row] for row in rows])
    _require_distinct(catalogue, rows, bodies)
    return bodies


def _require_count(count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{count:,} targets are more than the limit of {limit:,}; narrow them with "
            "`first`, `names` or ranges of elements, like e = [0, 0.1]"
        )


def _require_keys(options: Mapping[str, Any], keys: Collection[str]) -> None:
    for key in options.keys() - {*keys}:
        raise InputError(f"{key} is for the targets of a tour")


def _options(
    source: Source, catalogue: Catalogue, rows: list[int], keys: Collection[str]
) -> list[dict[str, Any]]:
    """Of each row: what is said of them all, and over that what its own cells say."""
    _require_keys(shared := source.given(), keys)
    if not Demands.model_fields.keys() <= {*keys}:
        return [dict(shared) for _ in rows]
    return [shared | own for own in _cell_demands(catalogue, rows, source.time_scale)]


def _still_in_orbit(
    catalogue: Catalogue, rows: list[int], named: Collection[int], needed: list[float]
) -> list[int]:
    """The rows whose satellites last until the times at which they are `needed`."""
    if not isinstance(catalogue.orbits, ElementSets):
        return rows
    scenario_mu(catalogue)
    require_epoch(catalogue)
    start, gone = context().epoch or 0.0, dict[int, str]()
    for row, t in zip(rows, needed, strict=True):
        if (date := catalogue.mean_elements(row).reentry(start + t / DAY)) is not None:
            when = "before the scenario's epoch" if date <= start else "within the horizon"
            name = catalogue.labels([row])[0] if len(gone) < 5 or row in named else ""
            gone[row] = f"{reentry_message(name, date)}, {when}"
    for row in [row for row in gone if row in named or len(gone) == len(rows)]:
        raise InputError(
            f"{catalogue.places[row]}: {gone[row]}; move the dates, use later elements, or leave "
            "the body out"
        )
    if gone:
        more = f"; and {len(gone) - 5:,} more" if len(gone) > 5 else ""
        warn(
            f"{catalogue.path}: {len(gone):,} decayed satellite(s) are left out: "
            f"{'; '.join(list(gone.values())[:5])}{more}"
        )
    return [row for row in rows if row not in gone]


def _require_distinct(catalogue: Catalogue, rows: list[int], bodies: list[dict[str, Any]]) -> None:
    seen: dict[Any, tuple[int, Any]] = {}
    for row, body in zip(rows, bodies, strict=True):
        name = catalogue.names[row]
        orbit = [body.get(key) for key in ("position", "velocity", "longitude", "ephemeris")]
        number = catalogue.identifiers[0][row] if catalogue.identifiers else ""
        first, first_orbit = seen.setdefault((name, number), (row, orbit))
        if first == row:
            continue
        # Pieces of debris share a name. A number, or the name of a small body, is one body's.
        twice = f"{catalogue.places[row]}: duplicate name {name!r}, as on {catalogue.places.word} "
        twice += str(catalogue.places.lines[first])
        if number or catalogue.center == "sun" or orbit == first_orbit:
            raise InputError(f"{twice}; remove or rename one")
        if body["name"].endswith("#2"):
            warn(f"{twice}; it is taken as another body, {body['name']!r}")


def _cell_demands(catalogue: Catalogue, rows: list[int], scale: str | None) -> list[dict[str, Any]]:
    """An empty cell says nothing. Only the cells of these rows are read."""
    _refuse_misspelt(catalogue)
    demands: list[dict[str, Any]] = [{} for _ in rows]
    columns = {key: column.of_rows(rows) for key, column in catalogue.demands.items()}
    for key in (columns.keys() & _UNITS.keys()) - (set() if context().reads_masses else {"mass"}):
        unit = None if context().canonical and key == "service_time" else _UNITS[key]
        for row, value in enumerate(columns[key].numbers(unit, gaps=True).tolist()):
            if value < 0 and key != "payload":
                raise columns[key].error("it cannot be negative", row)
            if value == 0 and key == "mass":
                raise columns[key].error("it cannot be 0", row)
            if not math.isnan(value):
                demands[row][key] = value
    for row, cell in enumerate(columns["after"].text(gaps=True) if "after" in columns else ()):
        if names := tuple(filter(None, map(str.strip, _AMONG_NAMES.split(cell)))):
            demands[row]["after"] = names
    pairs: list[Any] = [(columns.get("window_start"), columns.get("window_end"))]
    if column := columns.get("window"):
        if any(pairs[0]):
            raise column.error("give a window in one column or in two, not both")
        parts = zip_longest(*(cell.split("|") for cell in column.text(gaps=True)), fillvalue="")
        pairs = [_halves(replace(column, cells=Cells.of([*map(str.strip, p)]))) for p in parts]
    for ends in pairs:
        times = [_times(column, scale) if column else [None] * len(rows) for column in ends]
        for row, window in enumerate(zip(*times, strict=True)):
            if None not in window and window[0] > window[1]:
                raise ends[1].error("the window ends before it starts", row)
            if window != (None, None):
                demands[row].setdefault("window", []).append(window)
    for own in (own for own in demands if "window" in own):
        own["window"] = tuple(own["window"]) if own["window"][1:] else own["window"][0]
    return demands


def _refuse_misspelt(catalogue: Catalogue) -> None:
    """These columns are optional, so nothing else would show the slip."""
    missing = {spelling(key): key for key in DEMANDS if key not in (*catalogue.demands, "mass")}
    known = name_keys(KNOWN)
    for heading in catalogue.headings[:200]:
        name = readings(heading)[-1][0].lower()
        if name not in known and (near := get_close_matches(name, missing, 1, cutoff=0.85)):
            raise InputError(
                f"{catalogue.path}: unknown column {heading!r:.60}; did you mean "
                f"{missing[near[0]]!r}? If not, rename or remove it"
            )


def _halves(column: Column) -> tuple[Column, Column]:
    pairs = []
    for row, cell in enumerate(column.text(gaps=True)):
        pair = _BETWEEN.split(cell if _BETWEEN.search(cell) else cell.replace(",", ";") or ";")
        if len(pair) != 2:
            raise column.error(f'write a window like "10 d .. 20 d", not {cell!r:.60}', row)
        pairs.append([end.strip("[]()'\" ") for end in pair])
    first, last = zip(*pairs, strict=True)
    return replace(column, cells=Cells.of(first)), replace(column, cells=Cells.of(last))


def _times(column: Column, scale: str | None) -> list[Any]:
    """Each cell may be a date or a time since t = 0, whatever the others are."""
    times: list[Any] = []
    known: dict[str, Any] = {"": None}
    for row, cell in enumerate(column.text(gaps=True)):
        if cell not in known:
            values, dated = read_epochs(column.of_rows([row]), scale, context().canonical)
            if dated and context().epoch is None and not math.isnan(values[0]):
                raise column.error("a date needs the scenario's `epoch`, the date of t = 0", row)
            value = float(values[0])
            known[cell] = None if math.isnan(value) else instant(value) if dated else value
        times.append(known[cell])
    return times
