"""Catalogues with a header: JPL's, the GTOC lists, OMMs, and a user's own."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from rdvopt.catalogues.catalogue import Catalogue, Conics, Described, ElementSets, States
from rdvopt.catalogues.readers import columns, described
from rdvopt.catalogues.readers.columns import ALIASES, DATE_PARTS, DEMANDS, find, find_size, need
from rdvopt.core.dates import SCALE_SPELLINGS
from rdvopt.core.errors import InputError
from rdvopt.core.units import AU, DAY, conversion
from rdvopt.dynamics.frames import (
    EARTH_FIXED,
    ECLIPTIC,
    EQUATORIAL,
    TEME,
    Implied,
    Stated,
    center_named,
    frame_named,
    time_scale_named,
)
from rdvopt.io.cells import Cells, Numbers
from rdvopt.io.column import Column, located
from rdvopt.io.headings import spelling, unit_words
from rdvopt.io.rows import SAMPLE, Row
from rdvopt.io.tables import DataTable, rows_table

STATE_HEADINGS = ("x", "y", "z", "vx", "vy", "vz")
_NAMED = {"center": center_named, "frame": frame_named, "time_scale": time_scale_named}
_JPL = Implied("JPL small-body table", "sun", ECLIPTIC, "TDB", "au")
_MPC = Implied("MPC's JSON", "sun", ECLIPTIC, "TT", "au")
#: In au. No known periapsis is a tenth as far.
_WIDEST = 1e3


def _row_conventions(
    table: DataTable, quantity: str, stated: str | None = None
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
            meanings[text] = _NAMED[quantity](text) if text else stated or ""
            if not meanings[text]:
                raise InputError(f"the {quantity} is missing")
            if stated not in (None, meanings[text]):
                raise InputError(f"the {quantity} is {meanings[text]}, but given as {stated}")
    return [meanings[text] for text in texts]


def _shared_convention(table: DataTable, quantity: str, stated: str | None = None) -> str | None:
    """A convention that the whole file must share."""
    each = _row_conventions(table, quantity, stated)
    if each and len(set(each)) > 1:
        row = next(row for row, value in enumerate(each) if value != each[0])
        raise InputError(
            f"{table.places[row]}: the {quantity} is {each[row]}, but that of the first row is "
            f"{each[0]}; a file has one {quantity}, so split it or convert its rows"
        )
    return each[0] if each else None


def from_rows(
    headings: Sequence[str], rows: Iterable[Row], path: Path, stated: Stated, implied: Implied
) -> Catalogue:
    return from_table(rows_table(headings, rows, path), stated, implied)


def from_table(table: DataTable, stated: Stated, implied: Implied | None = None) -> Catalogue:
    table, path = _with_joined_dates(table), table.places.path
    implied = implied or _evident_layout(table, stated)
    like_jpl = bool(implied and implied.layout == _JPL.layout)
    if implied:
        fixed = implied.over(stated, path)
        # JPL's own dates are read as TDB anyway, and those that a user wrote in are UTC.
        stated = fixed._replace(time_scale=stated.time_scale) if like_jpl else fixed
    center = _shared_convention(table, "center", stated.center)
    scale = _shared_convention(table, "time_scale", stated.time_scale)
    frames = _row_conventions(table, "frame", stated.frame)
    epochs, dated = columns.row_epochs(table, scale, stated.canonical)
    orbits: Conics | States | ElementSets | Described
    implied_frame = rounded = None
    has_speeds = any(find(table, axis) for axis in ("vx", "vy", "vz"))
    is_track = bool((implied or epochs is not None) and find(table, "x")) and not has_speeds
    if find(table, "theory") or (
        find(table, "mean_motion") and table.find("bstar", "ra_of_asc_node")
    ):
        if epochs is None or not dated:
            raise table.lacks("'EPOCH', with dates")
        if center not in (None, "earth") or set(frames or [TEME]) != {TEME}:
            raise InputError(f"{path}: SGP4 elements are about the Earth, in TEME")
        layout, orbits = "OMM", columns.read_mean_elements(table, epochs)
        center, implied_frame = "earth", TEME
    elif (has_speeds and find(table, "x")) or ((has_speeds or is_track) and not find(table, "e")):
        turning = EARTH_FIXED in (frames or ())
        layout = "table of states"
        orbits = columns.read_states(table, implied, stated.canonical, turning)
        center = center or ("sun" if _is_in_au(need(table, "x"), implied) else None)
    elif (longitude := find(table, "longitude")) and not find(table, "e"):
        layout, orbits = "table of longitudes", described.slots(longitude)
        center, epochs = center or "earth", None
    elif find(table, "altitude") and not find_size(table):
        if set(frames or ()) - {EQUATORIAL}:
            raise InputError(f"{path}: orbits by altitude are in the scenario's own frame")
        layout, orbits = "table of altitudes", described.by_altitude(table)
    else:
        if EARTH_FIXED in (frames or ()):
            raise InputError(f"{path}: elements need a frame that does not turn with the Earth")
        table, epochs, dated, since = _with_passages(table, epochs, dated, scale, stated.canonical)
        layout = "table of elements"
        orbits = columns.read_conics(table, since, implied, stated.canonical)
        size = find_size(table) or need(table, "a")
        center = center or ("sun" if like_jpl or _is_in_au(size, implied) else None)
        implied_frame = ECLIPTIC if like_jpl and center == "sun" else None
        rounded = columns.rounding(table, size)
        if like_jpl and not size.shown_unit and np.any(orbits.shape.periapsis > _WIDEST * AU):
            row = np.argmax(orbits.shape.periapsis > _WIDEST * AU)
            raise size.error(
                f'as au it is far beyond any planet; give its unit, like "{size.heading} (km)"', row
            )
    if implied_frame and not frames:
        frames = [implied_frame] * len(table)
    names, identifiers = _names(table, implied and implied.name)
    return Catalogue(
        layout=implied.layout if implied else layout,
        places=table.places,
        names=names,
        identifiers=identifiers,
        orbits=orbits,
        epochs=epochs,
        dated=dated,
        center=center,
        frames=frames,
        rounding=rounded,
        demands={key: column for key in DEMANDS if (column := find(table, key))},
        headings=table.headings,
        title="" if implied else "\n".join(table.preamble),
        unscaled=None if scale or not dated else find(table, "epoch"),
    )


def _evident_layout(table: DataTable, stated: Stated) -> Implied | None:
    """JPL's and the MPC's tables are known by their headings, which have no units."""
    size = find_size(table)
    if stated.canonical or size is None or any(find(table, axis) for axis in ("x", "vx")):
        return None
    if table.find("principal_desig", "designation_and_name") and not size.shown_unit:
        return _MPC
    if not (table.find("om") and table.find("w")):
        return None
    center = _shared_convention(table, "center")
    frames = _row_conventions(table, "frame")
    scale = _shared_convention(table, "time_scale")
    epoch = find(table, "epoch")
    if epoch and SCALE_SPELLINGS.keys() & unit_words(epoch.unit or ""):
        scale = epoch.unit
    if size.shown_unit or center not in (None, "sun"):  # a table of one's own, with JPL's headings
        return Implied(_JPL.layout, length="au" if center in (None, "sun") else None)
    return _JPL._replace(frame=None if frames else ECLIPTIC, time_scale=None if scale else "TDB")


def _with_joined_dates(table: DataTable) -> DataTable:
    for heading, aliases in DATE_PARTS.items():
        if len(parts := [part for alias in aliases if (part := table.find(alias))]) == 3:
            rows = zip(*(part.text(gaps=True) for part in parts), strict=True)
            # A table that has gaps may hold its years and months as 2030.0.
            dates = [" ".join(part.removesuffix(".0") for part in row).strip() for row in rows]
            table = table.rewritten({heading: Cells.of(dates)}, *parts)
    return table


def _with_passages(
    table: DataTable, epochs: Numbers | None, dated: bool, scale: str | None, canonical: bool
) -> tuple[DataTable, Numbers | None, bool, Numbers | None]:
    """Also each row's seconds since periapsis. Without an epoch, the passage places a body."""
    if not (passage := find(table, "tp")):
        return table, epochs, dated, None
    passages, passage_dated = columns.read_epochs(passage, scale, canonical)
    if epochs is None:  # then an anomaly has no date
        table = table.rewritten({}, find(table, "mean_anomaly"), find(table, "true_anomaly"))
        epochs, dated = passages, passage_dated
    if passage_dated != dated:
        raise passage.error("give it and the epoch both as dates, or both as times")
    if not (find(table, "mean_anomaly") or find(table, "true_anomaly")):
        epochs = np.where(np.isnan(epochs), passages, epochs)
    return table, epochs, dated, (epochs - passages) * (DAY if dated else 1.0)


def _is_in_au(column: Column, implied: Implied | None) -> bool:
    unit = column.shown_unit or (implied and implied.length)
    return bool(unit) and conversion(str(unit), "km") == AU


def _names(table: DataTable, default: str | None) -> tuple[list[str], list[list[str]]]:
    found = [find(table, quantity) for quantity in ("name", "number", "designation")]
    texts = [_plain_names(column) for column in found if column]
    if not found[0] and len(texts) == 2:
        texts.reverse()
    names = texts[0] if texts else [default or ""] * len(table)
    for row in [row for row, name in enumerate(names) if not name] if "" in names else ():
        names[row] = next((t[row] for t in reversed(texts) if t[row]), f"body {row + 1}")
    return names, texts[1:]


def _plain_names(column: Column) -> list[str]:
    """Without the quotes of a GTOC list, or the decimals of a number written as 12.000."""
    names = column.text(gaps=True)
    odd = re.compile(r"'(.*)'|(\d+)[.,]0+")
    if not any(map(odd.fullmatch, names[:SAMPLE])):
        return names
    return [match[1] or match[2] or "" if (match := odd.fullmatch(n)) else n for n in names]
