"""One made-up asteroid and one made-up satellite, in every published layout that is read."""

import json

import numpy as np
from astropy.time import Time, TimeDelta
from scipy.spatial.transform import Rotation

from tests.catalogues.test_catalogue_layouts import (
    AU,
    DAY,
    MEAN,
    NODE,
    PERI,
    SINCE,
    SUN,
    TP,
    A,
    E,
    I,
    flown,
)
from tests.support import fly_with_scipy

EARTH, JD, Q = 398600.4418, 2458666.5, A * (1 - E)
RULE = "*" * 79
ROCK = np.concatenate(flown(Q, E, SINCE))
#: A satellite at 2021-03-01T00:00:00 UTC, in equatorial J2000.
START = Time("2021-03-01T00:00:00", precision=6)
CRAFT = np.array([7100.0, 300.0, -900.0, 0.4, 6.1, 4.5])
PERIHELION = Time(TP, format="jd", scale="tt").ymdhms
PERIHELION_DAY = PERIHELION["day"] + (TP + 0.5) % 1


def craft_at(seconds):
    return (
        np.concatenate(fly_with_scipy(CRAFT[:3], CRAFT[3:], seconds, EARTH)) if seconds else CRAFT
    )


def date_at(seconds):
    return (START + TimeDelta(seconds, format="sec")).isot


def in_equator(state):
    turn = Rotation.from_euler("x", 84381.448 / 3600, degrees=True)
    return turn.apply(state.reshape(2, 3)).ravel()


def horizons(rows, units="KM-S", csv=False, labels=True, frame="Ecliptic of J2000.0", **remarks):
    """`rows` are Julian dates, each with its values by name."""
    names, body = list(rows[0][1]), []
    for jd, values in rows:
        date = Time(jd, format="jd", scale="tdb", precision=4).strftime("A.D. %Y-%b-%d %H:%M:%S.%f")
        cells = [f"{f'{k:2}=' * (labels and not csv)}{v: .15E}" for k, v in values.items()]
        lines = [" " + " ".join(cells[n : n + 3]) for n in range(0, len(cells), 3)]
        body += (
            [f"{jd:.9f}, {date}, {', '.join(cells)},"]
            if csv
            else [f"{jd:.9f} = {date} TDB", *lines]
        )
    stacked = ["JDTDB", *("   " + "    ".join(names[n : n + 3]) for n in range(0, len(names), 3))]
    said = {
        "Target body name": "42 Rock (A900 AB)               {source: made up}",
        "Center body name": "Sun (10)                        {source: made up}",
        "Center-site name": "BODY CENTER",
        "Output units    ": units,
        "Output type     ": "GEOMETRIC states",
        "Reference frame ": frame,
    } | {key.replace("_", " "): value for key, value in remarks.items()}
    decoy = ["   EC= .5  QR= 1.5  TP= 2450000.5", "   X= 1.0E+00  Y= 2.0E+00  Z= 3.0E+00"]
    heading = [f"  JDTDB,  Calendar Date (TDB), {', '.join(names)},"] if csv else stacked
    head = [RULE, *(f"{key}: {value}" for key, value in said.items()), RULE, *decoy, RULE]
    return "\n".join([*head, *heading, RULE, "$$SOE", *body, "$$EOE", RULE, ""])


def vectors(state, length=1.0, time=1.0):
    scaled = state / length * np.repeat([1.0, time], 3)
    return dict(zip(("X", "Y", "Z", "VX", "VY", "VZ"), scaled, strict=True))


def elements(length=1.0, time=1.0, a=A * AU, mu=SUN):
    anomaly = np.degrees(np.arccos((A * AU * (1 - E * E) / np.linalg.norm(ROCK[:3]) - 1) / E))
    motion = np.degrees(np.sqrt(mu / a**3)) * time
    values = [E, a * (1 - E) / length, I, NODE, PERI, TP, motion, MEAN, anomaly, a / length, 1, 1]
    return dict(zip("EC QR IN OM W Tp N MA TA A AD PR".split(), values, strict=True))  # noqa: SIM905


def cut_down(download):
    lines = download.split("\n")
    remarks = [f"# {line}" for line in lines if ": " in line and "A.D." not in line]
    return "\n".join([*remarks, *(line.rstrip(",") for line in lines if line.count(",") > 5), ""])


def orbfit(rectype, lines, elem="KEP"):
    head = f"format  = 'OEF2.0'  ! file format\nrectype = '{rectype}'\nelem    = '{elem}'\n"
    return f"{head}refsys  = ECLM J2000  ! the default\nEND_OF_HEADER\n! a remark\n{lines}\n"


def many_lines(kind, values):
    numbers = " ".join(f"{value:.16E}" for value in values)
    return orbfit(
        "ML", f"42\n {kind} {numbers}\n MJD  58666.000000 TDT\n MAG 12.1 0.15\n COV 1 2 3"
    )


def _equinoctial():
    perihelion, node, tangent = np.radians(NODE + PERI), np.radians(NODE), np.tan(np.radians(I) / 2)
    pairs = [
        size * f(x) for size, x in ((E, perihelion), (tangent, node)) for f in (np.sin, np.cos)
    ]
    return [A, *pairs, (NODE + PERI + MEAN) % 360]


_YEAR, _MONTH = int(PERIHELION["year"]), int(PERIHELION["month"])
_JPL = dict(zip("e a i om w ma".split(), (E, A, I, NODE, PERI, MEAN), strict=True))  # noqa: SIM905
_MPC = {"e": E, "i": I, "Node": NODE, "Peri": PERI}
#: Each is the asteroid at JD 2458666.5, to the km that its digits allow.
ROCKS = {
    "Horizons vectors": (horizons([(JD, vectors(ROCK))]), 0.1),
    "Horizons without labels": (horizons([(JD, vectors(ROCK, 1, DAY))], "KM-D", labels=False), 0.1),
    "Horizons vectors as CSV": (horizons([(JD, vectors(ROCK, AU, DAY))], "AU-D", csv=True), 0.1),
    "Horizons elements": (horizons([(JD, elements())], "KM-S, deg, Julian Day Number (Tp)"), 0.1),
    "Horizons elements as CSV": (horizons([(JD, elements(AU, DAY))], "AU-D, deg", csv=True), 0.1),
    "Horizons cut down": (cut_down(horizons([(JD, elements())], csv=True)), 0.1),
    "Horizons in JSON": (json.dumps({"result": horizons([(JD, vectors(ROCK))])}), 0.1),
    "Horizons of old": (
        horizons(
            [(JD, vectors(ROCK))],
            frame="ICRF/J2000.0",
            Coordinate_systm="Ecliptic and Mean Equinox of Reference Epoch",
        ),
        0.1,
    ),
    "JPL object": (
        json.dumps(
            {
                "object": {"fullname": "42 Rock", "des": "42"},
                "orbit": {
                    "epoch": str(JD),
                    "elements": [{"name": k, "value": str(v)} for k, v in _JPL.items()],
                },
            }
        ),
        0.1,
    ),
    "JPL numbered": (
        " Num   Name              Epoch      a          e        i         w        Node        M"
        f"         H     G   Ref\n{'-' * 6} {'-' * 17} ----- ---------- ----------\n    42 "
        f"{'Rock':17} 58666 {A:10.7f} {E:10.8f} {I:9.5f} {PERI:9.5f} {NODE:9.5f} {MEAN:11.7f}"
        "  9.10  0.15 JPL 1\n",
        0.1,
    ),
    "JPL comets": (
        f"Num  Name{'':36}Epoch      q           e        i         w        Node          Tp   "
        f"    Ref\n{'-' * 43} ------- -----------\n{' 42P/Rock':43}   58666 {Q:11.8f} {E:10.8f} "
        f"{I:9.5f} {PERI:9.5f} {NODE:9.5f} {_YEAR}{_MONTH:02}{PERIHELION_DAY:08.5f} JPL 1\n",
        20,
    ),
    "MPC JSON": (
        json.dumps(
            [
                {"Number": "(42)", "Principal_desig": "A900 AB", "Epoch": JD, "a": A, "M": MEAN}
                | _MPC
            ],
            indent=1,
        ),
        0.1,
    ),
    "MPC comets as JSON": (
        json.dumps(
            [
                {"Designation_and_name": "42P/Rock", "Perihelion_dist": Q, **_MPC}
                | {"Year_of_perihelion": _YEAR, "Month_of_perihelion": _MONTH}
                | {"Day_of_perihelion": round(PERIHELION_DAY, 8)}
                | {"Epoch_year": 2019, "Epoch_month": 7, "Epoch_day": 2}
            ]
        ),
        0.2,
    ),
    "MPC comets": (
        f"0042P         {_YEAR} {_MONTH:02} {PERIHELION_DAY:7.4f} {Q:9.6f}  {E:8.6f}  {PERI:8.4f}  "
        f"{NODE:8.4f}  {I:8.4f}  20190702  11.0  4.0  {'42P/Rock':57}MPC 1\n",
        600,
    ),
    "astorb": (
        f"{'    42 Rock':105} 20190702 {MEAN:10.6f} {PERI:10.6f} {NODE:10.6f}{I:10.6f} {E:10.8f}"
        f"{A:13.8f} 20190101 1.0E-02\n",
        0.1,
    ),
    "OrbFit, one line": (
        orbfit("1L", f"'42'  58666.0  {A} {E} {I} {NODE} {PERI} {MEAN} 9 .15"),
        0.1,
    ),
    "OrbFit, Keplerian": (many_lines("KEP", [A, E, I, NODE, PERI, MEAN]), 0.1),
    "OrbFit, equinoctial": (many_lines("EQU", _equinoctial()), 0.1),
    "OrbFit, cometary": (many_lines("COM", [Q, E, I, NODE, PERI, TP - 2400000.5]), 0.2),
    "OrbFit, Cartesian": (many_lines("CAR", vectors(ROCK, AU, DAY).values()), 0.1),
}

ABOUT = {"OBJECT_NAME": "RELAY", "OBJECT_ID": "2030-001A", "CENTER_NAME": "EARTH"}
ABOUT |= {"REF_FRAME": "EME2000", "TIME_SYSTEM": "UTC"}
MEAN_ELEMENTS = ABOUT | {
    "REF_FRAME": "TEME",
    "MEAN_ELEMENT_THEORY": "SGP4",
    "EPOCH": "2023-337T06:00:00.000000",
    "MEAN_MOTION": "15.25",
    "ECCENTRICITY": ".0012",
    "INCLINATION": "63.4",
    "RA_OF_ASC_NODE": "140",
    "ARG_OF_PERICENTER": "50",
    "MEAN_ANOMALY": "20",
    "NORAD_CAT_ID": "90001",
    "BSTAR": ".25E-3",
}


def state_keywords(seconds=0.0):
    keys = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    values = (f"{value:.10f}" for value in craft_at(seconds))
    return {"EPOCH": date_at(seconds)} | dict(zip(keys, values, strict=True))


def kvn(keywords, kind=None):
    head = f"CCSDS_{kind}_VERS = 2.0\nCOMMENT made up, a = 1\nORIGINATOR = TEST\n\n" if kind else ""
    return head + "".join(f"{key:20}= {value}\n" for key, value in keywords.items())


def tags(keywords):
    return "".join(f"<{key}>{value}</{key}>\n" for key, value in keywords.items())


def xml(kind, about, data):
    segment = f"<segment><metadata>\n{tags(about)}</metadata><data>\n{data}</data></segment>"
    return f'<?xml version="1.0"?>\n<{kind} version="2.0"><body>{segment}</body></{kind}>\n'


def segment(times, **about):
    rows = "".join(" ".join(state_keywords(t).values()) + "\n" for t in times)
    return f"META_START\n{kvn(ABOUT | about)}META_STOP\n\n{rows}"


def stk_rows(times, delimiter):
    for t in times:
        date = Time(date_at(t)).strftime("%d %b %Y %H:%M:%S.000").lstrip("0")
        yield delimiter.join([date, *(f"{value:.9f}" for value in craft_at(t))]) + "\n"


TIMES = np.arange(0.0, 1201.0, 240.0)
STK = ["Time (UTCG)", *(f"{x} (km)" for x in "xyz"), *(f"v{x} (km/sec)" for x in "xyz")]
COVARIANCE = f"COVARIANCE_START\nEPOCH = {date_at(0)}\n1.0e-3\n1.0e-4 2.0e-3\nCOVARIANCE_STOP\n"
#: Each is the satellite, from t = 0 to 1200 s if it is a table.
CRAFTS = {
    "OPM": kvn(ABOUT | state_keywords() | {"X": "7100000 [m]", "GM": "1 [km**3/s**2]"}, "OPM"),
    "OPM as XML": xml("opm", ABOUT, f"<stateVector>{tags(state_keywords())}</stateVector>"),
    "OEM": kvn({}, "OEM") + segment(TIMES[:4]) + COVARIANCE + segment(TIMES[3:]),
    "OEM as XML": xml(
        "oem",
        ABOUT,
        "".join(f"<stateVector>{tags(state_keywords(t))}</stateVector>" for t in TIMES),
    ),
    "STK": f"{'9 Feb 2021 10:00:00':>90}\nSatellite-RELAY:  J2000 Position & Velocity\n\n\n"
    f"     {'      '.join(STK)}\n{'-' * 20}    {'-' * 9}\n{''.join(stk_rows(TIMES, '    '))}",
    "STK as CSV": ",".join(f'"{heading}"' for heading in STK)
    + "\n"
    + "".join(stk_rows(TIMES, ",")),
}
OMMS = {
    "OMM": kvn(
        MEAN_ELEMENTS | {"MEAN_MOTION": "15.25 [rev/day]", "BSTAR": "0.00025 [1/ER]"}, "OMM"
    ),
    "OMM as XML": xml("omm", MEAN_ELEMENTS, ""),
}
TEXTS = {name: text for name, (text, _) in ROCKS.items()} | CRAFTS | OMMS
