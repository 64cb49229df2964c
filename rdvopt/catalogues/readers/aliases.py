"""The headings that each quantity goes by, in order of preference."""

from rdvopt.io.column import Column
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
    "service_time": "service_time",
    "payload": "payload, payload_mass",
    "prize": "prize",
    "window": "window",
    "window_start": "window_start, window_open, window_opens, window_from, window_min, earliest",
    "window_end": "window_end, window_close, window_closes, window_to, window_max, latest",
}
TERMS = ("service_time", "payload", "prize", "window", "window_start", "window_end")
ALIASES = {quantity: headings.split(", ") for quantity, headings in _HEADINGS.items()}
#: The MPC's JSON of comets gives its dates in parts.
DATE_PARTS = {
    "tp_cal": ("year_of_perihelion", "month_of_perihelion", "day_of_perihelion"),
    "epoch_cal": ("epoch_year", "epoch_month", "epoch_day"),
}
#: With Horizons' mean motion.
KNOWN = [alias for aliases in (*ALIASES.values(), *DATE_PARTS.values(), ["n"]) for alias in aliases]


def find(table: DataTable, quantity: str) -> Column | None:
    return table.find(*ALIASES[quantity])


def find_size(table: DataTable) -> Column | None:
    return find(table, "a") or find(table, "q") or find(table, "apoapsis")


def need(table: DataTable, quantity: str) -> Column:
    if column := find(table, quantity):
        return column
    raise table.lacks(" or ".join(map(repr, ALIASES[quantity][:2])))
