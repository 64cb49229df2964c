"""Catalogues of bodies, recognised by their content."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rdvopt.catalogues.catalogue import Catalogue
from rdvopt.catalogues.histories import as_histories
from rdvopt.catalogues.readers import ccsds, ephemerides, horizons, small_bodies, tle
from rdvopt.catalogues.readers.columns import KNOWN
from rdvopt.catalogues.readers.tabular import from_table
from rdvopt.core.errors import InputError
from rdvopt.dynamics.frames import Stated
from rdvopt.io.rows import is_workbook
from rdvopt.io.tables import DataTable, pandas_table, parse_table, table_content
from rdvopt.io.text import MAX_TABLE_BYTES, as_document, read_bytes, stream, with_plain_blanks

#: What shows a layout in the start of a text, and its reader.
_DOCUMENTS: list[tuple[Callable[[str], Any], Callable[..., Catalogue]]] = [
    (ccsds.is_message, ccsds.read_messages),
    (horizons.is_download, horizons.read_download),
    (re.compile(r"(?m)^[ \t]*format *= *'OEF").search, small_bodies.read_oef),
    (re.compile(r"(?im)^[ \t]*stk\.v\.\d").search, ephemerides.read_stk_ephemeris),
    (ephemerides.STK_REPORT.search, ephemerides.read_stk_report),
    (re.compile(r"(?m)^#[a-d][PV ]\d{4} .*\n\s*## ").search, ephemerides.read_sp3),
    (ephemerides.ITC_ROW.search, ephemerides.read_itc),
    (ephemerides.GMAT_CLOCK.search, ephemerides.read_gmat_report),
]


def read_catalogue(path: Path, stated: Stated) -> Catalogue:
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith((b"DAF/SPK", b"NAIF/DAF")):
        return ephemerides.read_spk(path, stated)
    data = table_content(data, path)
    if not is_workbook(data) and (own := _in_own_layout(with_plain_blanks(data), path, stated)):
        if stated.columns:
            raise InputError(f"{path}: its layout ({own.layout}) fixes them; remove `columns`")
        return own
    table = parse_table(data, path, stated.columns, KNOWN)
    del data
    return _from_table(table, stated)


def read_pandas(frame: Any, stated: Stated) -> Catalogue:
    return _from_table(pandas_table(frame, stated.columns, KNOWN), stated)


def _from_table(table: DataTable, stated: Stated) -> Catalogue:
    if horizons.is_cut_down(table):
        return horizons.read_cut_down(table, stated)
    if ephemerides.is_stk_table(table):
        return ephemerides.read_stk_table(table, stated)
    rows = from_table(table, stated)
    # Astroquery's answer from Horizons has a row for each date.
    is_range = table.find("targetname") and len(set(rows.names)) < len(rows)
    return as_histories([rows], continuable=True) if is_range else rows


def _in_own_layout(data: bytes, path: Path, stated: Stated) -> Catalogue | None:
    """None for a table whose header says what it holds."""
    start = stream(data).read(50_000)
    for shows, read in _DOCUMENTS:
        if shows(start):
            return read(as_document(data, path), path, stated)
    if small_bodies.JPL_HEADER.search(start):
        return small_bodies.read_jpl_list(data, path, stated)
    if tle.is_tle(start):
        return tle.read_tle(stream(data), path, stated)
    for layout in small_bodies.FIXED_LISTS:
        if re.search(f"(?m)^{layout.line}", start):
            return layout.read(data, path, stated)
    return None
