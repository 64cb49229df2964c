"""One flight, in each layout and frame that operators publish, is the same body."""

import ctypes
import json
import lzma
import random

import astropy.units as u
import numpy as np
import pytest
import spiceypy
from astropy import coordinates as axes
from astropy.table import Table
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from sgp4.api import Satrec

from rdvopt import InputError, LambertRendezvous, ScenarioWarning, Tour
from tests import catalogue_samples as made
from tests.catalogue_samples import JD, ROCK, START
from tests.catalogues.test_catalogue_formats import damaged
from tests.catalogues.test_catalogue_layouts import (
    AU,
    DAY,
    MEAN,
    NODE,
    PERI,
    A,
    E,
    I,
    listed,
    satellite,
)
from tests.support import circle

pytestmark = pytest.mark.filterwarnings("ignore:.*is Earth-fixed, and is turned")
LOW = {"center": "earth", "dynamics": "two-body", "chaser": circle("7000 km", i=36)}
TIMES = np.arange(0.0, 1441.0, 120.0)
DATES = START + TimeDelta(TIMES, format="sec")
STATES = np.array([made.craft_at(t) for t in TIMES])
LONG_AGO = Time("2005-06-01T00:00:00")


def in_frame(name, frozen=None):
    """By astropy, from positions alone, with UT1 = UTC and the pole where the IERS has it."""

    def positions(shift):
        dates = DATES + TimeDelta(shift, format="sec")
        when = frozen or dates
        when.delta_ut1_utc = 0.0
        frame = {
            "MOD": lambda: axes.PrecessedGeocentric(equinox=when, obstime=when),
            "TOD": lambda: axes.TETE(obstime=when),
            "TEME": lambda: axes.TEME(obstime=when),
            "ITRF": lambda: axes.ITRS(obstime=when),
        }[name]()
        r = axes.CartesianRepresentation((STATES[:, :3] + shift * STATES[:, 3:]).T * u.km)
        with iers.conf.set_temp("auto_download", False):
            return axes.GCRS(r, obstime=when).transform_to(frame).cartesian.xyz.value.T

    return np.hstack([positions(0.0), (positions(0.5) - positions(-0.5))])


def numbers(row, between=" "):
    return between.join(f"{x:.15e}" for x in row)


def oem(states=STATES, **about):
    rows = (f"{date} {numbers(row)}\n" for date, row in zip(DATES.isot, states, strict=True))
    return (
        f"{made.kvn({}, 'OEM')}META_START\n{made.kvn(made.ABOUT | about)}META_STOP\n{''.join(rows)}"
    )


def stk(states=STATES, system="CoordinateSystem J2000", kind="PosVel", size=1e3):
    columns = {"Pos": 3, "PosVel": 6, "PosVelAcc": 9}[kind]
    rows = np.c_[TIMES + 600, size * states, 0 * states[:, :3]][:, : 1 + columns]
    head = f"stk.v.12.0\n\n# made up\nBEGIN Ephemeris\nScenarioEpoch 28 Feb 2021 23:50\n{system}"
    return "\n".join([head, f"EphemerisTime{kind}", "", *map(numbers, rows), "", "END Ephemeris\n"])


def gmat(clock="UTCGregorian", system="EarthMJ2000Eq.", states=STATES, between="   "):
    scale, form = clock[:-9], clock[-9:]
    own = (
        DATES.tai + TimeDelta(0.0343817, format="sec")
        if scale == "A1"
        else getattr(DATES, scale.lower())
    )
    counts = (f"{days:.11f}" for days in own.jd1 - 2430000 + own.jd2)
    dates = own.strftime("%d %b %Y %H:%M:%S.%f") if form == "Gregorian" else counts
    keys = [clock, *(system + key for key in ("X", "Y", "Z", "VX", "VY", "VZ")), "TotalMass"]
    rows = [
        f"{d}{between}{numbers([*row, 850], between)}" for d, row in zip(dates, states, strict=True)
    ]
    # GMAT writes the header and the state again where one Propagate command follows another.
    header = between.join(f"Relay.{key}" for key in keys)
    return "\n".join([header, *rows[:7], header, *rows[6:], ""])


def itc():
    head = (
        "created:2021-03-01 00:10:00 UTC\nephemeris_start:2021-03-01\nephemeris_source:blend\nUVW\n"
    )
    rows = zip(DATES.strftime("%Y%j%H%M%S.000"), STATES, strict=True)
    return head + "".join(
        f"{d} {numbers(row)}\n" + 3 * f"{numbers([1e-7] * 7)}\n" for d, row in rows
    )


def sp3(states, flag="V"):
    lines = [
        f"#d{flag}2021  3  1  0  0 18.00000000      13 ORBIT IGS20 FIT  XXX",
        "## 2147  86418.0",
    ]
    lines += ["+    2   L01L02", "%c L  cc GPS ccc cccc", "%c cc cc ccc ccc cccc", "/* made up"]
    for t, row in zip(TIMES, states, strict=True):
        lines.append(f"*  2021  3  1  0 {t // 60:2.0f} 18.00000000")
        for name, own in (("L01", row), ("L02", -row * (t != 600))):
            for mark, values in zip(
                "P" + "V" * (flag == "V"), (own[:3], 1e4 * own[3:]), strict=False
            ):
                lines.append(f"{mark}{name}{''.join(f'{x:14.6f}' for x in values)} 999999.999999")
    return "\n".join([*lines, "EOF\n"])


def own_table():
    rows = (f"{date},{numbers(row, ',')}\n" for date, row in zip(DATES.isot, STATES, strict=True))
    return "date,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s\n" + "".join(rows)


def ecliptic(states):
    turn = np.array([made.in_equator(np.tile(axis, 2))[:3] for axis in np.eye(3)])
    return (states.reshape(-1, 3) @ turn.T).reshape(-1, 6)


FROZEN = {"REF_FRAME_EPOCH": LONG_AGO.isot}
#: With the metres to which each holds. The motion of the pole, which is left out, is some 12 m.
FILES = {
    "TOD": (lambda: oem(in_frame("TOD"), REF_FRAME="TOD"), 0.1),
    "MOD": (lambda: oem(in_frame("MOD"), REF_FRAME="MOD"), 0.1),
    "ITRF": (lambda: oem(in_frame("ITRF"), REF_FRAME="ITRF-93"), 20),
    "TEME of an epoch": (lambda: oem(in_frame("TEME", LONG_AGO), REF_FRAME="TEME", **FROZEN), 3),
    "TOD of an epoch": (lambda: oem(in_frame("TOD", LONG_AGO), REF_FRAME="TOD", **FROZEN), 0.1),
    "EME2000, whose epoch is its own": (lambda: oem(**FROZEN), 0.1),
    "GMAT's ecliptic": (lambda: oem(ecliptic(STATES), REF_FRAME="MJ2000Ec"), 0.1),
    "xz": (lambda: lzma.compress(oem().encode()), 0.1),
    "STK": (stk, 0.1),
    "STK in km": (
        lambda: stk(STATES, "DistanceUnit Kilometers\nCoordinateSystem ICRF", "PosVelAcc", 1),
        0.1,
    ),
    "STK's positions": (lambda: stk(kind="Pos"), 0.1),
    "STK's default frame": (lambda: stk(in_frame("ITRF"), ""), 20),
    "STK of an epoch": (
        lambda: stk(
            in_frame("MOD", LONG_AGO),
            "CoordinateSystem MeanOfEpoch\nCoordinateSystemEpoch 1 Jun 2005",
        ),
        0.1,
    ),
    "GMAT": (gmat, 0.1),
    "GMAT with commas": (lambda: gmat("TAIGregorian", between=","), 0.1),
    "GMAT with single blanks": (lambda: gmat("TTGregorian", "", between=" "), 0.1),
    "GMAT's default dates": (lambda: gmat("A1ModJulian", "EarthMJ2000Ec.", ecliptic(STATES)), 0.1),
    "GMAT, Earth-fixed": (lambda: gmat("UTCModJulian", "EarthFixed.", in_frame("ITRF")), 20),
    "a table of one's own": (own_table, 0.1),
    "Modified ITC": (itc, 0.1),
    "SP3": (lambda: sp3(in_frame("ITRF")), 20),
    "SP3 of positions": (lambda: sp3(in_frame("ITRF"), "P"), 20),
}


def model_of(path, content=None, center="earth", **keys):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    setting = LOW | {"center": center, "epoch": "2021-03-01", "horizon": "24 min"}
    return LambertRendezvous(**setting, target={"file": path, **keys})


def assert_follows_the_flight(model, metres):
    for t in (0.0, 333.0, 700.0, 1400.0):
        (r, v), truth = model.state(model.target, t), made.craft_at(t)
        assert r == pytest.approx(truth[:3], abs=1e-3 * metres)
        assert v == pytest.approx(truth[3:], abs=1e-5 * metres)


@pytest.mark.parametrize("layout", FILES)
def test_each_layout_and_frame_gives_the_flight(tmp_path, layout):
    write, metres = FILES[layout]
    keys = {"name": "L01"} if "SP3" in layout else {}
    assert_follows_the_flight(model_of(tmp_path / "file", write(), **keys), metres)


def test_an_earth_fixed_file_says_what_its_turning_leaves_open(tmp_path):
    with pytest.warns(ScenarioWarning, match="UTC for UT1"):
        model = model_of(tmp_path / "file", sp3(in_frame("ITRF")), name="L02")
    # The row of zeros is no position, and the gap is bridged.
    assert model.state(model.target, 600.0)[0] == pytest.approx(-STATES[5, :3], abs=0.02)


@pytest.mark.parametrize(("radius", "is_enough"), [(26_560.0, True), (6_900.0, False)])
def test_positions_a_quarter_of_an_hour_apart_serve_a_high_orbit_only(tmp_path, radius, is_enough):
    rate, times = np.sqrt(made.EARTH / radius**3), np.arange(0.0, 86_401, 900)
    rows = np.c_[times, radius * np.cos(rate * times), radius * np.sin(rate * times), 0 * times]
    head = "stk.v.12\nScenarioEpoch 1 Mar 2021\nCoordinateSystem ICRF\nDistanceUnit Kilometers\n"
    text = head + "EphemerisTimePos\n" + "\n".join(map(numbers, rows.round(6)))
    if is_enough:
        model = model_of(tmp_path / "file", text)
        r, v = model.state(model.target, 450.0)
        assert np.linalg.norm([r, v], axis=1) == pytest.approx([radius, radius * rate], rel=1e-8)
    else:
        with pytest.raises(InputError, match="outside the span"):  # its first rows are not used
            model_of(tmp_path / "file", text)
        with pytest.raises(InputError, match="too few positions"):
            model_of(tmp_path / "file", "\n".join(text.split("\n")[:14]))


def test_a_users_own_rows_of_several_bodies_are_a_table_for_each(tmp_path):
    header, *rows = own_table().splitlines()
    lines = [f"name,{header}", *(f"{name},{row}" for row in rows for name in "AB")]
    assert [body["name"] for body in listed(tmp_path, "\n".join(lines), center="earth")] == [
        "A",
        "B",
    ]
    assert_follows_the_flight(model_of(tmp_path / "bodies", name="B"), 0.1)


@pytest.mark.filterwarnings("error::rdvopt.ScenarioWarning")
def test_a_body_at_rest_over_the_earth_is_geostationary(tmp_path):
    text = oem(np.tile([42164.17, 0, 0, 0, 0, 0], (len(TIMES), 1)), REF_FRAME="ITRF2020")
    assert listed(tmp_path, text)[0]["frame"] == "Earth-fixed"
    with pytest.warns(ScenarioWarning, match="Earth-fixed"):
        model = model_of(tmp_path / "bodies")
    assert model.period(model.target) == pytest.approx(86164.1, abs=0.1)


def test_a_starlink_file_is_named_by_its_file_name(tmp_path):
    path = tmp_path / "MEME_90001_EXAMPLE-1_0600000_Operational_1487894400_UNCLASSIFIED.txt"
    assert model_of(path, itc(), name=90001).target.name == "EXAMPLE-1"


def test_a_gmat_report_may_hold_elements_of_several_spacecraft(tmp_path):
    keys = [
        "Luna.SMA",
        "Luna.ECC",
        *(f"LunaMJ2000Eq.{k}" for k in ("INC", "RAAN", "AOP")),
        "Luna.TA",
    ]
    header = [
        "A.UTCGregorian",
        *(f"{craft}.{key}" for craft in "AB" for key in keys),
        "B.Earth.SMA",
    ]
    text = f"{','.join(header)}\n01 Mar 2021 00:00:00.000,2000,0,0,0,0,0,3000,0,90,0,0,90,4e5\n"
    one, other = listed(tmp_path, text)
    assert [(body["name"], body["center"]) for body in (one, other)] == [
        ("A", "moon"),
        ("B", "moon"),
    ]
    assert [*one["r"], *other["r"]] == pytest.approx([2000, 0, 0, 0, 0, 3000], abs=1e-9)


def test_a_system_that_a_gmat_user_named_needs_its_center_and_frame(tmp_path):
    with pytest.raises(InputError, match=r"system 'Mine'.*give `center` and `frame`"):
        model_of(tmp_path / "file", gmat(system="Mine."))
    text = gmat(system="Mine.", states=in_frame("TOD"))
    assert len(listed(tmp_path, text, center="earth", frame="TOD")) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            oem(REF_FRAME="MEME"),
            "the frame 'MEME' is not read; save the states in EME2000 or ICRF$",
        ),
        (oem(REF_FRAME="MJ2000Eb"), "is not read; save the states in EME2000 or ICRF$"),
        (oem(REF_FRAME="TEME", REF_FRAME_EPOCH="soon"), "line 11: cannot read the date"),
        (stk(system="CoordinateSystem TrueOfEpoch"), "CoordinateSystemEpoch"),
        (stk(system="TimeFormat JDate"), "or EpSec since"),
        (stk().replace("TimePosVel", "LLATimePos"), "only EphemerisTimePos"),
        (stk().replace(" 3.000000000000000e+05", ""), "line 9: expected a time and 6 numbers"),
        (gmat().replace("UTCGregorian", "ElapsedSecs"), "add a column 'Relay.UTCGregorian'"),
        (gmat(system="EarthMoonRotating."), "system 'EarthMoonRotating'"),
        (itc().replace(" 3.000000000000000e+02", "", 1), "line 5: expected a date and 6 numbers"),
        (sp3(STATES).replace("GPS", "GLO"), "the time scale 'GLO' is not read"),
        (b"DAF/SPK " + bytes(3000), "damaged SPK file"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        model_of(tmp_path / "file", text)


@pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
@pytest.mark.parametrize("layout", ["STK", "STK's positions", "GMAT", "Modified ITC", "SP3"])
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, layout):
    rng, whole, refused = random.Random(layout), FILES[layout][0](), 0
    for _ in range(40):
        try:
            bodies = listed(tmp_path, damaged(whole, rng))
        except InputError as error:
            refused += 1
            assert str(tmp_path) in str(error)
        else:
            assert all(np.isfinite(body["r"] + body["v"]).all() for body in bodies)
    assert refused


def test_a_frame_of_date_about_another_body_is_refused(tmp_path):
    with pytest.raises(InputError, match="read only about the Earth"):
        model_of(tmp_path / "file", stk(system="CentralBody Mars"), center="mars")


def test_an_spk_of_type_13_gives_the_flight(tmp_path):
    times = (DATES.tdb - Time("J2000", scale="tdb")).sec
    handle = spiceypy.spkopn(str(tmp_path / "a.bsp"), "made up", 0)
    for rows in (slice(7), slice(6, None)):
        own = times[rows]
        about = -90001, 399, "ECLIPJ2000", own[0], own[-1], "made up"
        spiceypy.spkw13(handle, *about, 9, len(own), ecliptic(STATES[rows]), own)
    spiceypy.spkcls(handle)
    assert_follows_the_flight(model_of(tmp_path / "a.bsp", name=-90001), 0.1)


def test_an_spk_of_type_21_gives_the_asteroid(tmp_path):
    """One difference line, of a constant acceleration. CSPICE has only its Fortran writer."""
    end, size = (JD + 1 - 2451545) * DAY, 15
    pull = -1.32712440018e11 * ROCK[:3] / np.linalg.norm(ROCK[:3]) ** 3
    differences = np.c_[pull, np.zeros((3, size - 1))]
    steps = DAY * np.arange(1.0, size + 1)
    line = np.r_[end, steps, ROCK.reshape(2, 3).T.ravel(), differences.ravel(), 3, 2, 2, 2]
    whole, real = (
        (lambda n: ctypes.byref(ctypes.c_int(n))),
        lambda *x: (ctypes.c_double * len(x))(*x),
    )
    handle = spiceypy.spkopn(str(tmp_path / "a.bsp"), "made up", 0)
    spiceypy.utils.libspicehelper.libspice.spkw21_(
        *(
            whole(handle),
            whole(20000042),
            whole(10),
            b"ECLIPJ2000",
            real(end - 2 * DAY),
            real(end),
        ),
        *(b"made up", whole(1), whole(len(line)), real(*line), real(end), 10, 7),
    )
    spiceypy.spkcls(handle)
    keys = {"center": "sun", "epoch": f"JD {JD}", "horizon": "20 h", "chaser": circle("1 au")}
    model = LambertRendezvous(**keys, target={"file": tmp_path / "a.bsp", "name": 42})
    t = -0.63 * DAY
    truth = np.append(ROCK[:3] + ROCK[3:] * t + pull * t * t / 2, ROCK[3:] + pull * t)
    assert model.states(model.target, DAY + t)[0] == pytest.approx(truth, rel=1e-9)
    with pytest.raises(InputError, match="outside the span"):
        model.replace(horizon="25 h")


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_an_ecsv_gives_its_units_and_astroquerys_dates_are_one_body(tmp_path, delimiter):
    rows = np.array([ROCK, ROCK + np.append(ROCK[3:] * DAY, [0, 0, 0])])
    table = Table({"targetname": ["42 Rock (A900 AB)"] * 2, "datetime_jd": [JD, JD + 1] * u.d})
    for n, key in enumerate(("x", "y", "z", "vx", "vy", "vz")):
        table[key] = rows[:, n] / AU * (u.au if n < 3 else DAY * u.au / u.d)
    table["x"].description, table.meta["notes"] = "long enough to be folded, " * 9, {"by": [1, 2]}
    table.write(tmp_path / "a.ecsv", delimiter=delimiter)
    (body,) = listed(tmp_path, (tmp_path / "a.ecsv").read_text(), names=42)
    assert body["r"] + body["v"] == pytest.approx(ROCK, rel=1e-12) and body["epoch_jd"] == JD


def rock(size="a (au)", value=A, i=I, node=NODE, peri=PERI, anomaly="M (deg)"):
    header = f"name,epoch,{size},e,i (deg),node (deg),peri (deg),{anomaly}"
    return f"{header}\nRock,{JD},{value},{E},{i},{node},{peri},{MEAN}\n"


@pytest.mark.parametrize(
    "text",
    [
        rock("Q (au)", A * (1 + E)),
        rock("Q (au),q (au)", f"9,{A * (1 - E)}"),
        rock("Q (au),a (au)", f"9,{A}").upper(),
        rock(anomaly="Mean Anomaly at t=0 (deg)"),
        rock(i=-I, node=NODE + 180, peri=PERI - 180),
    ],
    ids=range(5),
)
def test_other_headings_and_angles_of_one_orbit_give_that_orbit(tmp_path, text):
    assert listed(tmp_path, text)[0]["r"] == pytest.approx(ROCK[:3], abs=0.1)


def test_an_inclination_just_past_180_degrees_is_read_and_a_q_among_capitals_is_not(tmp_path):
    past, within = rock(i=181.5), rock(i=178.5, node=NODE + 180, peri=PERI + 180)
    assert listed(tmp_path, past)[0]["r"] == pytest.approx(listed(tmp_path, within)[0]["r"])
    with pytest.raises(InputError, match="may be either apsis"):
        listed(tmp_path, rock("Q (au)").upper())


def test_an_alpha_5_number_is_found_as_printed_or_in_digits(tmp_path):
    text = "\n".join([*satellite(107312), *satellite(107319)])
    assert "1 A7312" in text
    for name in ("A7312", "a7312", 107312):
        assert [body["name"] for body in listed(tmp_path, text, names=name)] == ["107312"]


@pytest.mark.parametrize("layout", ["TLE", "OMM"])
def test_a_history_of_element_sets_is_one_body_by_the_set_nearest_to_the_start(tmp_path, layout):
    sets = [satellite(days=27000.0 + day) for day in (0, 4, 2, 1, 3)]
    text = "\n".join(line for own in [*sets, satellite(90002)] for line in ("RELAY", *own))
    if layout == "OMM":
        dates = [{"EPOCH": f"2023-12-0{3 + day}T00:00:00"} for day in (0, 4, 2, 1, 3)]
        text = json.dumps([made.MEAN_ELEMENTS | own for own in [*dates, {"NORAD_CAT_ID": "90002"}]])
    (path := tmp_path / "history").write_text(text)
    keys = LOW | {"epoch": "2023-12-05T05:00:00", "horizon": "1 d"}
    first, _ = Tour(**keys, targets={"file": path}).targets
    _, r, _ = Satrec.twoline2rv(*sets[2]).sgp4_tsince(300.0)
    assert first.name == "RELAY (90001)"
    assert np.linalg.norm(first.position) == pytest.approx(np.linalg.norm(r), abs=1e-5)
    latest = listed(tmp_path, text, names=90001)[0]["epoch_jd"]
    assert latest == pytest.approx(Time("2023-12-07").tdb.jd, abs=1e-8)


@pytest.mark.parametrize(
    ("start", "lasting", "counts"),
    [(600, 0, True), (-60, 90, True), (-60, 30, False), (90_000, 30, False)],
)
def test_a_state_that_a_manoeuvre_outdates_is_refused(tmp_path, start, lasting, counts):
    burn = {"MAN_EPOCH_IGNITION": made.date_at(start), "MAN_DURATION": f"{lasting} [s]"}
    text = made.CRAFTS["OPM"] + made.kvn(burn | {"MAN_REF_FRAME": "RTN", "MAN_DV_1": "0.01"})
    assert len(listed(tmp_path, text)) == 1
    if counts:
        with pytest.raises(InputError, match=f"RELAY manoeuvres on {made.date_at(start)[:19]}"):
            model_of(tmp_path / "file", text)
    else:
        assert_follows_the_flight(model_of(tmp_path / "file", text), 0.1)
