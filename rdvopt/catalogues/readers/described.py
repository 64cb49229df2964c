"""Tables whose rows are the keys of a body: geostationary slots, and orbits by altitude."""

import math
from typing import Any

import numpy as np

from rdvopt.catalogues.catalogue import Described
from rdvopt.catalogues.readers.columns import find, need
from rdvopt.core.errors import InputError
from rdvopt.core.fields import SUN_SYNCHRONOUS, is_sun_synchronous, time_of_day
from rdvopt.io.column import Column
from rdvopt.io.tables import DataTable

_NODES = "raan", "ltan", "ltdn"
_UNITS = {"altitude": "km", "e": None}
_UNITS |= dict.fromkeys(("raan", "argp", "mean_anomaly", "true_anomaly"), "rad")


def slots(column: Column) -> Described:
    longitudes = column.numbers("rad", gaps=True)
    column.places.require(~(abs(longitudes) > 6.2832), "a longitude is at most 360 deg")
    rows = [None if math.isnan(x) else {"longitude": x} for x in longitudes.tolist()]
    return Described("longitudes", rows)


def by_altitude(table: DataTable) -> Described:
    """An empty cell leaves its key out, so a row with no anomaly is any phase of its orbit."""
    if not any(find(table, key) for key in _NODES):
        raise table.lacks("'ltan', 'ltdn' or 'raan'")
    values = {
        key: own.numbers(u, gaps=True) for key, u in _UNITS.items() if (own := find(table, key))
    }
    table.places.require(~(values["altitude"] <= 0), "the altitude must be above 0")
    table.places.require(~(values.get("e", np.zeros(1)) < 0), "e cannot be negative")
    cells = {
        key: [None if math.isnan(x) else x for x in own.tolist()] for key, own in values.items()
    }
    cells["i"] = _inclinations(need(table, "i"))
    cells |= {key: _local_times(own) for key in _NODES[1:] if (own := find(table, key))}
    rows: list[dict[str, Any] | None] = []
    for row in range(len(table)):
        keys = {key: own[row] for key, own in cells.items() if own[row] is not None}
        is_whole = keys.keys() >= {"altitude", "i"} and keys.keys() & _NODES
        rows.append({"e": 0.0, "argp": 0.0} | keys if is_whole else None)
    return Described("altitudes", rows)


def _inclinations(column: Column) -> list[Any]:
    texts = column.text(gaps=True)
    found: list[Any] = [SUN_SYNCHRONOUS if is_sun_synchronous(text) else None for text in texts]
    if typed := [row for row, text in enumerate(texts) if text and not found[row]]:
        angles = column.of_rows(typed).numbers("rad", gaps=True).tolist()
        for row, angle in zip(typed, angles, strict=True):
            found[row] = None if math.isnan(angle) else angle
    return found


def _local_times(column: Column) -> list[Any]:
    found = []
    for row, text in enumerate(column.text(gaps=True)):
        try:
            found.append(time_of_day(text) if text else None)
        except InputError as error:
            raise column.error(error, row) from None
    return found
