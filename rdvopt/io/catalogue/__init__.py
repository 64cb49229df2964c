"""Catalogues of bodies, recognised by their content."""

import warnings
from pathlib import Path

from rdvopt.core.errors import InputError
from rdvopt.io.catalogue.aliases import KNOWN
from rdvopt.io.catalogue.base import Catalogue
from rdvopt.io.catalogue.conventions import Stated
from rdvopt.io.catalogue.mpc import is_mpc, read_mpc
from rdvopt.io.catalogue.tabular import from_table
from rdvopt.io.catalogue.tle import is_tle, read_tle
from rdvopt.io.rows import is_workbook
from rdvopt.io.tables import parse_table
from rdvopt.io.text import MAX_TABLE_BYTES, decode, read_bytes

_FIXED_LAYOUTS = ((is_tle, read_tle, "UTC"), (is_mpc, read_mpc, "TT"))


def read_catalogue(path: Path, stated: Stated) -> Catalogue:
    data = read_bytes(path, MAX_TABLE_BYTES)
    lines = [] if is_workbook(data, path) else _first_lines(data, path)
    if lines and lines[0].lstrip().startswith(("CCSDS_", "<")):
        raise InputError(
            f"{path}: XML, web pages and CCSDS key-value messages are not read as catalogues; "
            "save the elements as CSV, JSON or TLE"
        )
    for recognises, read, scale in _FIXED_LAYOUTS:
        if recognises(lines):
            catalogue = read(decode(data, path), path)
            _require_agreement(catalogue, scale, stated)
            return catalogue
    table = parse_table(data, path, stated.columns, KNOWN)
    del data
    return from_table(table, stated)


def _first_lines(data: bytes, path: Path) -> list[str]:
    with warnings.catch_warnings(action="ignore"):  # the reader proper warns of a code page
        return decode(data, path).read(50_000).split("\n")


def _require_agreement(catalogue: Catalogue, scale: str, stated: Stated) -> None:
    """A fixed layout has its own conventions, which the user may repeat but not change."""
    assert catalogue.frames
    own = {"center": catalogue.center, "frame": catalogue.frames[0], "time_scale": scale}
    for key, value in (own | {"columns": None}).items():
        if getattr(stated, key) not in (None, value):
            raise InputError(
                f"{catalogue.path}: its layout ({catalogue.layout}) fixes the {key}"
                f"{f' as {value}' if value else ''}; remove `{key}`"
            )
