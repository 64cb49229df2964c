"""From the columns of a table to orbits, refusing any row that describes none."""

from dataclasses import replace

import numpy as np

from rdvopt.catalogues.readers.aliases import find, find_size, need
from rdvopt.catalogues.readers.orbits import Conics, ElementSets, Shapes, States
from rdvopt.core.dates import from_tdb
from rdvopt.core.errors import InputError
from rdvopt.dynamics.conventions import Implied
from rdvopt.io.cells import Numbers
from rdvopt.io.column import Column, Places
from rdvopt.io.headings import is_unit
from rdvopt.io.tables import DataTable

#: In km and km/s: far past any orbit, and far short of overflow.
_LARGEST = 1e20


def _refuse_units(table: DataTable, *quantities: str) -> None:
    for quantity in quantities:
        if (column := find(table, quantity)) and column.unit and is_unit(column.unit):
            raise column.error('center = "canonical" takes no units')


def read_conics(
    table: DataTable, since: Numbers | None, implied: Implied | None, canonical: bool
) -> Conics:
    """`since` is each row's time from periapsis, if the table has it."""
    absent = np.broadcast_to(np.nan, len(table))

    def values(quantity: str, unit: str | None, usual: str | None) -> Numbers:
        column = find(table, quantity)
        return column.numbers(unit, usual if implied else None, gaps=True) if column else absent

    if not (size := find_size(table)):
        raise table.lacks("'a' or 'q', or those of a state (x, y, z, vx, vy, vz)")
    e, _, node, periapsis = (need(table, name) for name in ("e", "i", "raan", "argp"))
    if size.heading[0] == "Q" and size.heading[:2].upper() != "QR" and e.heading[0].isupper():
        raise size.error("among capitals it may be either apsis; head it q, or add a column 'a'")
    if node.cells is periapsis.cells:
        raise node.error("it may be the node or the periapsis; head them raan and argp")
    if since is None and not (find(table, "mean_anomaly") or find(table, "true_anomaly")):
        raise table.lacks("'ma' (mean anomaly), 'true_anomaly' or 'tp' (time of periapsis)")
    if (equinox := find(table, "equinox")) and set(equinox.text(gaps=True)) - {"J2000", "2000", ""}:
        raise equinox.error("only the equinox J2000 is read")
    if e.unit and is_unit(e.unit):
        raise e.error("an eccentricity has no unit")
    if canonical:
        _refuse_units(table, "a", "q", "apoapsis", "epoch", "tp")
    lengths = None if canonical else "km", implied and implied.length
    a, q = values("a", *lengths), values("q", *lengths)
    i, raan, argp, true, mean = (
        values(name, "rad", "deg") for name in ("i", "raan", "argp", "true_anomaly", "mean_anomaly")
    )
    eccentricity = e.numbers(gaps=True)
    if not (find(table, "a") or find(table, "q")):
        a = values("apoapsis", *lengths) / (1.0 + np.abs(eccentricity))
    since = absent if since is None else since
    # Near a parabola a(1 - e) and the mean anomaly lose their digits, and q and tp keep theirs.
    near_parabola = np.abs(1.0 - eccentricity) < 0.01
    by_q = np.isfinite(q) & (np.isnan(a) | near_parabola)
    mean = np.where(near_parabola & by_q & np.isfinite(since) | (eccentricity == 1), np.nan, mean)
    # A plane that is tilted a little past 0 or 180 deg has its ascending node on the other side.
    if (past := np.abs(np.abs(i - np.pi / 2) - np.pi / 2 - 0.1) < 0.1).any():
        i = np.where(past, np.abs((i + np.pi) % (2 * np.pi) - np.pi), i)
        raan, argp = raan + np.pi * past, argp + np.pi * past
    with np.errstate(over="ignore"):
        shape = Shapes(np.where(by_q, q, a * (1.0 - eccentricity)), eccentricity, i, raan, argp)
    require_orbits(shape, table.places)
    beyond = 1.0 + eccentricity * np.cos(true) <= 0
    table.places.require(~beyond, "the true anomaly lies beyond the asymptote of the hyperbola")
    table.places.require(~(np.abs(mean) > 1e9), "the mean anomaly is too large")
    return Conics(shape, true, mean, since)


def require_orbits(shape: Shapes, places: Places) -> None:
    """A missing value passes: its row is refused only if it is selected."""
    places.require(~((shape.e < 0) | (shape.e > 1e6)), "e must be from 0 to 1,000,000")
    places.require(
        ~((shape.periapsis < 1 / _LARGEST) | (shape.periapsis > _LARGEST)),
        "its size and e describe no orbit: an ellipse has a > 0 and e < 1, a hyperbola a < 0 and "
        "e > 1, and a parabola needs q and tp",
    )
    places.require(
        ~((shape.i < 0) | (shape.i > np.pi + 1e-12)),
        "i must be from 0 to 180 deg; check the unit and the order of the columns",
    )


def read_states(
    table: DataTable, implied: Implied | None, canonical: bool, turning: bool
) -> States:
    units = dict.fromkeys(["x", "y", "z"], "km") | dict.fromkeys(["vx", "vy", "vz"], "km/s")
    if canonical:
        _refuse_units(table, "epoch", *units)
    usual = {"km": implied.length, "km/s": implied.speed} if implied else {}
    rows, has_speeds = np.full((len(table), 6), np.nan), any(find(table, f"v{n}") for n in "xyz")
    for n, (name, unit) in enumerate(list(units.items())[: 6 if has_speeds else 3]):
        rows[:, n] = need(table, name).numbers(None if canonical else unit, usual.get(unit), True)
    table.places.require(~(np.abs(rows) > _LARGEST).any(axis=1), "the state is too large")
    r, v = rows[:, :3], rows[:, 3:]
    sizes = np.linalg.norm([np.cross(r, v), r, v], axis=2)
    table.places.require(
        ~(sizes[0] <= 1e-12 * sizes[1] * sizes[2]) | (turning & (sizes[1] > 0)),
        "position and velocity are zero or parallel, which is no orbit",
    )
    return States(rows)


def read_mean_elements(table: DataTable, epochs: Numbers) -> ElementSets:
    """The keywords and units of an OMM, CCSDS 502.0-B-3, table 4-3."""
    for quantity, allowed in (
        ("theory", ("", "SGP4", "SGP/SGP4", "SDP4", "TLE")),
        ("ephemeris_type", ("", "0", "0.0", "2", "3")),
    ):
        if column := find(table, quantity):
            table.places.require(
                [text.upper() in allowed for text in column.text(gaps=True)],
                f"its {column.heading} is not that of SGP4, the one theory that is read",
            )
    i, raan, argp, mean = [
        need(table, name).numbers("rad", "deg", gaps=True)
        for name in ("i", "raan", "argp", "mean_anomaly")
    ]
    utc = epochs.copy()
    utc[np.isfinite(utc)] = from_tdb(utc[np.isfinite(utc)], "UTC")
    motion = need(table, "mean_motion").numbers("rad/s", "rev/d", gaps=True)
    e, bstar = (need(table, name).numbers(gaps=True) for name in ("e", "bstar"))
    return sound_elements(ElementSets(utc, motion, e, i, raan, argp, mean, bstar), table.places)


def sound_elements(elements: ElementSets, places: Places) -> ElementSets:
    per_day = elements.mean_motion * 86400 / (2 * np.pi)
    places.require(~((per_day < 1e-4) | (per_day > 20)), "no Earth orbit has this mean motion")
    places.require(~(elements.e >= 1), "e must be below 1")
    require_orbits(elements.shapes(1.0), places)
    return elements


def digits_of(values: Numbers) -> int:
    """The significant digits that the longest of the values has."""
    values = values[np.isfinite(values)][:1000]
    return max((len(f"{abs(x):.11e}"[:13].rstrip("0")) - 1 for x in values.tolist()), default=12)


def rounding(table: DataTable, size: Column) -> Numbers | None:
    """Half a unit in the last digit of each size, as a part of it, if there are few digits.

    Round numbers throughout are a design, not a rounded measurement.
    """

    def first_rows(column: Column) -> Numbers:
        start = replace(column, unit=None, cells=column.cells.take(range(min(len(table), 1000))))
        return start.numbers(gaps=True)

    try:
        digits = digits_of(first_rows(size))
        if digits > 5 or min(digits_of(first_rows(need(table, n))) for n in ("e", "argp")) < 3:
            return None
        sizes = np.abs(size.numbers(gaps=True))
    except InputError:  # cells that carry their own units were typed by hand
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        return 0.5 * 10.0 ** (np.floor(np.log10(sizes)) + 1 - max(digits, 3)) / sizes
