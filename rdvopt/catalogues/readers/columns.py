"""The headings that each quantity goes by, and from those columns to epochs and orbits."""

import re
from dataclasses import replace

import numpy as np

from rdvopt.catalogues.catalogue import Conics, ElementSets, Shapes, States
from rdvopt.core.dates import DAY_COUNT_ORIGINS, SCALE_SPELLINGS, from_tdb, is_date, to_tdb
from rdvopt.core.errors import InputError
from rdvopt.core.units import DAY
from rdvopt.dynamics.frames import Implied
from rdvopt.io.cells import Cells, Numbers
from rdvopt.io.column import Column, Places
from rdvopt.io.headings import is_unit, readings, unit_words
from rdvopt.io.tables import DataTable

_HEADINGS = {
    "name": "full_name, name, object_name, object, body, target, asteroid, satellite, label, "
    "designation_and_name, targetname",
    "number": "norad_cat_id, norad_id, norad, catalog_number, number, num, no, id, ast_id, "
    "body_id, spkid",
    "designation": "object_id, pdes, designation, des, cospar_id, cospar, principal_desig, intldes",
    "epoch": "epoch, epoch_cal, date, datetime, time, t0, jd, jdtdb, mjd, mjd2000, utc, "
    "jdutc, timestamp",
    "elapsed": "t, elapsed, elapsed_time",
    "clock": "time, time_of_day, epoch_time, utc",
    "microseconds": "epoch_microseconds",
    "tle_line": "tle_line1",
    "a": "a, semi_major_axis, sma, semi_major",
    "q": "q, periapsis_distance, perihelion_distance, perihelion_dist, periapsis_radius, rp, qr",
    "apoapsis": "Q, apoapsis_distance, aphelion_distance, apoapsis_radius",
    "e": "e, eccentricity, ecc, ec",
    "i": "i, inclination, inc, incl, in",
    "raan": "raan, om, lan, node, ra_of_asc_node, ascending_node, asc_node, long_asc_node, "
    "longitude_of_ascending_node, longitude_of_the_ascending_node, "
    "right_ascension_of_ascending_node, right_ascension_of_the_ascending_node, Ω, Omega",
    "argp": "argp, w, arg_peri, arg_periap, arg_periapsis, arg_perigee, arg_perihelion, aop, peri, "
    "argument_of_periapsis, argument_of_perigee, argument_of_perihelion, arg_of_pericenter, "
    "argument_of_pericenter, arg_of_perigee, arg_of_periapsis, arg_of_perihelion, ω, omega",
    "mean_anomaly": "mean_anomaly, ma, mean_anom, M, M0",
    "true_anomaly": "true_anomaly, ta, true_anom, nu, ν",
    "tp": "tp, tp_cal, time_of_periapsis, time_of_perihelion, periapsis_time",
    **{axis: f"{axis}, r{axis}, pos_{axis}, position_{axis}" for axis in "xyz"},
    **{f"v{axis}": f"v{axis}, {axis}_dot, vel_{axis}, velocity_{axis}" for axis in "xyz"},
    "center": "center, centre, center_name, central_body",
    "frame": "frame, ref_frame, reference_frame",
    "time_scale": "time_scale, time_system",
    "equinox": "equinox",
    "mean_motion": "mean_motion",
    "bstar": "bstar",
    "theory": "mean_element_theory",
    "ephemeris_type": "ephemeris_type",
    "longitude": "longitude, lon, east_longitude",
    "altitude": "altitude, alt, mean_altitude",
    "ltan": "ltan, mltan",
    "ltdn": "ltdn, mltdn",
    "service_time": "service_time",
    "payload": "payload, payload_mass",
    "mass": "mass",
    "prize": "prize",
    "after": "after",
    "window": "window",
    "window_start": "window_start, window_open, window_opens, window_from, window_min, earliest",
    "window_end": "window_end, window_close, window_closes, window_to, window_max, latest",
}
DEMANDS = (
    *("service_time", "payload", "mass", "prize", "after"),
    *("window", "window_start", "window_end"),
)
ALIASES = {quantity: headings.split(", ") for quantity, headings in _HEADINGS.items()}
#: The MPC's JSON of comets gives its dates in parts.
DATE_PARTS = {
    "tp_cal": ("year_of_perihelion", "month_of_perihelion", "day_of_perihelion"),
    "epoch_cal": ("epoch_year", "epoch_month", "epoch_day"),
}
#: With Horizons' mean motion.
KNOWN = [alias for aliases in (*ALIASES.values(), *DATE_PARTS.values(), ["n"]) for alias in aliases]
#: 2025-05-31.1, 20250531.1 or 2025 05 31.1, with a year that may be short or negative.
_ASTRONOMICAL = re.compile(
    r"(-?\d{1,4})(?:[- ](\d\d?)[- ](\d\d?)|(\d\d)(\d\d))(?:[.,](\d*))?", re.ASCII
)
_CLOCK = re.compile(r"\d\d?:\d\d")
_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
#: In km and km/s: far past any orbit, and far short of overflow.
_LARGEST = 1e20


def find(table: DataTable, quantity: str) -> Column | None:
    return table.find(*ALIASES[quantity])


def find_size(table: DataTable) -> Column | None:
    return find(table, "a") or find(table, "q") or find(table, "apoapsis")


def need(table: DataTable, quantity: str) -> Column:
    if column := find(table, quantity):
        return column
    raise table.lacks(" or ".join(map(repr, ALIASES[quantity][:2])))


def read_epochs(column: Column, scale: str | None, canonical: bool) -> tuple[Numbers, bool]:
    """The epochs, and whether they are dates rather than times since t = 0."""
    if canonical:
        return column.numbers(gaps=True), False
    name = readings(column.heading)[0][0].upper()
    if own := re.match("MJD2000|MJD|JD|UTC", name):  # the heading is itself the unit
        column = replace(column, unit=f"{own[0]} {name[own.end() :]} {column.unit or ''}")
    if name.endswith("CAL"):
        return _astronomical_dates(column, scale or "TDB"), True
    is_marked = {*DAY_COUNT_ORIGINS, *SCALE_SPELLINGS} & {*unit_words(column.unit or "")}
    if is_marked or is_date(column.first) or not column.shown_unit:
        return column.dates(scale, gaps=True), True
    return column.numbers("s", gaps=True), False


def row_epochs(table: DataTable, scale: str | None, canonical: bool) -> tuple[Numbers | None, bool]:
    """As `read_epochs`, with the parts of an epoch that stand in other columns."""
    column, clock, t = (find(table, quantity) for quantity in ("epoch", "clock", "elapsed"))
    if t and not (column or t.heading[0] == "T" or find(table, "e")):  # T may be a period
        column = t
    if column is None:
        return None, False
    is_day = clock and clock.cells is not column.cells and is_date(column.first)
    if clock and is_day and _CLOCK.match(clock.first.strip()):
        pairs = zip(column.text(gaps=True), clock.text(gaps=True), strict=True)
        # A workbook's date comes with a midnight of its own.
        days = ((day.removesuffix("T00:00:00"), time) for day, time in pairs)
        cells = [day if ":" in day or not day else f"{day} {time}".strip() for day, time in days]
        column = replace(column, cells=Cells.of(cells), unit=column.unit or clock.unit)
    epochs, dated = read_epochs(column, scale, canonical)
    if not dated:
        return epochs, dated
    if micro := find(table, "microseconds"):
        has_fraction = [bool(re.search(r":\d\d[.,]\d*[1-9]", cell)) for cell in column.cells.head()]
        extra = np.nan_to_num(micro.numbers(gaps=True))
        micro.places.require((extra >= 0) & (extra < 1e6), f"{micro.heading} is from 0 to 999999")
        epochs = epochs + np.where(has_fraction, 0.0, extra) * 1e-6 / DAY
    if line := find(table, "tle_line"):  # a spreadsheet rounds a date, but leaves this text alone
        own = _tle_epochs(line)
        epochs = np.where(
            (abs(own - epochs) > 1e-3 / DAY) & (abs(own - epochs) < 60 / DAY), own, epochs
        )
    return epochs, dated


def _tle_epochs(line: Column) -> Numbers:
    years, days = (line.cells.cut(*span).floats(comma=False) for span in ((19, 20), (21, 32)))
    valid = (years >= 0) & (years < 100) & (days >= 1) & (days < 367)
    january = ((np.where(valid, years, 0.0) + 43) % 100 - 13).astype("datetime64[Y]")  # from 1957
    utc = (january - np.datetime64("2000-01-01")).astype(float) + np.where(valid, days - 1.0, 0.0)
    return np.where(valid, to_tdb(utc, "UTC"), np.nan)


def _astronomical_dates(column: Column, scale: str) -> Numbers:
    """As JPL and the MPC write them: with a year 0, and Julian before 1582-10-15."""
    texts = column.text(gaps=True)
    known = {text: _days_since_2000(text) for text in set(texts)}
    days = np.array([known[text] for text in texts])
    others = np.flatnonzero(np.isnan(days))
    days = to_tdb(np.nan_to_num(days), scale)
    if len(others):
        days[others] = column.of_rows(others).dates(scale, gaps=True)
    return days


def _days_since_2000(text: str) -> float:
    """NaN for any other text. Meeus, Astronomical Algorithms (1998), eq. 7.1."""
    if not (date := _ASTRONOMICAL.fullmatch(text)):
        return np.nan
    year, month, day = int(date[1]), int(date[2] or date[4]), int(date[3] or date[5])
    is_julian = (year, month, day) < (1582, 10, 15)
    is_leap = year % 4 == 0 and (is_julian or year % 100 > 0 or year % 400 == 0)
    if not (1 <= month <= 12 and 1 <= day <= _MONTH_LENGTHS[month - 1] + (month == 2 and is_leap)):
        return np.nan
    year, month = (year - 1, month + 12) if month < 3 else (year, month)
    skipped = 0 if is_julian else 2 - year // 100 + year // 400
    days = 1461 * (year + 4716) // 4 + 306 * (month + 1) // 10 + day + skipped - 2453069
    return days + float(f"0.{date[6] or 0}")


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
    _require_orbits(shape, table.places)
    beyond = 1.0 + eccentricity * np.cos(true) <= 0
    table.places.require(~beyond, "the true anomaly lies beyond the asymptote of the hyperbola")
    table.places.require(~(np.abs(mean) > 1e9), "the mean anomaly is too large")
    return Conics(shape, true, mean, since)


def _require_orbits(shape: Shapes, places: Places) -> None:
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
    return checked_sets(ElementSets(utc, motion, e, i, raan, argp, mean, bstar), table.places)


def checked_sets(elements: ElementSets, places: Places) -> ElementSets:
    per_day = elements.mean_motion * 86400 / (2 * np.pi)
    places.require(~((per_day < 1e-4) | (per_day > 20)), "no Earth orbit has this mean motion")
    places.require(~(elements.e >= 1), "e must be below 1")
    _require_orbits(elements.shapes(1.0), places)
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
