"""Each layout, on made-up bodies, against states worked out another way."""

import json

import numpy as np
import pytest
from astropy.time import Time
from scipy.spatial.transform import Rotation
from sgp4 import exporter
from sgp4.api import WGS72, Satrec

from rdvopt import InputError, ScenarioWarning
from rdvopt.catalogues.listing import Listing
from rdvopt.catalogues.selection import Selection
from tests.support import command, fly_with_scipy

AU, SUN, DAY = 149597870.7, 1.32712440018e11, 86400.0
#: Its epoch is JD 2458666.5, or MJD 58666.
A, E, I, NODE, PERI, MEAN = 1.4123457, 0.2123456, 10.12345, 304.54321, 178.13579, 84.24681  # noqa: E741
MPC = (
    "00042   11.16  0.46 K1972  84.24681  178.13579  304.54321   10.12345  0.2123456  0.58721000"
    "   1.4123457"
)


def listed(tmp_path, text, **keys):
    (tmp_path / "bodies").write_text(text, encoding="utf-8")
    return list(Listing(Selection(file=tmp_path / "bodies", **keys), None).records())


def flown(q, e, seconds):
    """The state some time after perihelion, by numerical integration."""
    turn = Rotation.from_euler("ZXZ", [NODE, I, PERI], degrees=True)
    r, v = turn.apply([[q * AU, 0, 0], [0, np.sqrt(SUN * (1 + e) / (q * AU)), 0]])
    return fly_with_scipy(r, v, seconds, SUN)


def satellite(number=90001, anomaly=20.0, days=27000.25, drag=2.5e-4):
    made, angles = Satrec(), np.radians([50.0, 63.4, anomaly])
    motion = 15.25 * 2 * np.pi / 1440
    made.sgp4init(WGS72, "i", number, days, drag, 0, 0, 0.0012, *angles, motion, np.radians(140))
    made.intldesg = "23001A"
    return exporter.export_tle(made)


SINCE = np.radians(MEAN) * np.sqrt((A * AU) ** 3 / SUN)
TP = 2458666.5 - SINCE / DAY
HELIOCENTRIC = {
    "JPL": f'"e","full_name","om","H","i","epoch","w","a","ma"\n{E},"  42 Rock",{NODE},,{I},'
    f"2458666.5,{PERI},{A},{MEAN}",
    "JPL with q and tp": f"pdes,epoch_mjd,q,e,i,om,w,tp\n42,58666,{A * (1 - E)},{E},{I},{NODE},"
    f"{PERI},{TP}",
    "JPL with calendar dates": f"name,epoch_cal,a,e,i,om,w,ma\nRock,20190702.0,{A},{E},{I},{NODE},"
    f"{PERI},{MEAN}",
    "JPL as JSON": json.dumps(
        {
            "fields": ["full_name", "epoch", "a", "e", "i", "om", "w", "ma"],
            "data": [list(map(str, ["Rock", 2458666.5, A, E, I, NODE, PERI, MEAN]))],
        }
    ),
    "MPC": f"A page of prose, 1 of 2.\n\nDes'n  H  G  Epoch\n{'-' * 160}\n{MPC:166}(42) Rock\n\n",
    "GTOC, header in a comment": "# A list\n# Name   Epoch (MJD)   a (AU)   e   i (deg)   LAN (deg)"
    f"   arg. periap. (deg)   mean anomaly (deg)\n'42 A' 58666 {A} {E} {I} {NODE} {PERI} {MEAN}",
    "GTOC, perihelion first": "Epoch a e i w Node M Name\n(MJD) (AU) (deg) (deg) (deg) (deg)\n"
    f"----- --- ---\n58666  {A}  {E}  {I}  {PERI}  {NODE}  {MEAN}  2019 AB",
    "GTOC, single blanks": "id semi-major axis (AU) eccentricity inclination (deg) long. asc. node "
    f"(deg) arg. periapsis (deg) mean anomaly (deg) epoch (MJD)\n42 {A} {E} {I} {NODE} {PERI} "
    f"{MEAN} 58666",
    "own": f"center: Sun\nName,JD,a_km,ecc,inc_rad,Ω (°),ω (°),M (deg)\nRock,2458666.5,"
    f"{A * AU},{E},{np.radians(I)},{NODE},{PERI},{MEAN}",
}


@pytest.mark.parametrize("layout", HELIOCENTRIC)
def test_every_heliocentric_layout_gives_the_integrated_state(tmp_path, layout):
    (body,) = listed(tmp_path, HELIOCENTRIC[layout])
    r, v = flown(A * (1 - E), E, SINCE)
    assert body["frame"] == "ecliptic J2000"
    epoch = Time(2458666.5, format="jd", scale="tt" if layout == "MPC" else "tdb")
    assert body["epoch_jd"] == pytest.approx(epoch.tdb.jd, abs=5e-10)
    np.testing.assert_allclose(body["r"], r, rtol=0, atol=1e-10 * AU)
    np.testing.assert_allclose(body["v"], v, rtol=0, atol=1e-8)


@pytest.mark.parametrize("e", [0.999999, 1.0, 1.000001, 3.2])
def test_comets_are_placed_by_their_perihelion_on_every_conic(tmp_path, e):
    text = f"full_name,epoch,a,ma,e,q,i,om,w,tp\nC/1,2458666.5,,,{e},0.654321,"
    text += f"{I},{NODE},{PERI},2458766.5"
    (body,) = listed(tmp_path, text)
    np.testing.assert_allclose(body["r"], flown(0.654321, e, -100 * DAY)[0], rtol=0, atol=1e-9 * AU)


@pytest.mark.parametrize(
    ("packed", "name"), [("00042", "(42)"), ("a0345", "(360345)"), ("K07Tf8A", "2007 TA418")]
)
def test_packed_designations_are_unpacked(tmp_path, packed, name):
    assert listed(tmp_path, f"{packed:7}{MPC[7:]}")[0]["name"] == name


@pytest.mark.parametrize("form", ["TLE", "3LE", "CSV", "JSON", "JSON of strings"])
def test_mean_elements_give_the_state_of_the_sgp4_package(tmp_path, form):
    lines = satellite()
    reference = Satrec.twoline2rv(*lines)
    record = exporter.export_omm(reference, "PROBE")
    text = {
        "TLE": "\n".join(lines),
        "3LE": "\n".join(["A title", "0 PROBE", *lines]),
        "CSV": f"{','.join(record)}\n{','.join(map(str, record.values()))}",
        "JSON": json.dumps([record]),
        "JSON of strings": json.dumps([{key: str(x) for key, x in record.items()}], indent=1),
    }[form]
    (body,) = listed(tmp_path, text)
    _, r, v = reference.sgp4_tsince(0.0)
    epoch = Time(reference.jdsatepoch, reference.jdsatepochF, format="jd", scale="utc")
    assert (body["name"], body["frame"]) == ("90001" if form == "TLE" else "PROBE", "TEME")
    assert body["epoch_jd"] == pytest.approx(epoch.tdb.jd, abs=1e-9)
    np.testing.assert_allclose([body["r"], body["v"]], [r, v], rtol=0, atol=1e-8)


def test_rounded_elements_draw_a_warning_with_the_drift(tmp_path):
    # 1.5 * 29.78 km/s / sqrt(1.412) * (0.0005 / 1.412) * 1 yr = 420,000 km
    with pytest.warns(ScenarioWarning, match="rounded.*420,000 km for each year"):
        listed(tmp_path, HELIOCENTRIC["JPL"].replace(str(A), "1.412"))


FIRST, SECOND = satellite()
OWN = "name,epoch,a (km),e,i (deg),raan (deg),argp (deg),M (deg)\nA,2030-01-01,7000,0,5,6,7,8"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("full_name,a,e,i,om,w,ma\nA,1.5,0.1,1,2,3,4", "add the column 'epoch'"),
        ("full_name,epoch,a,e,i,om,w\nA,2458666.5,1.5,0.1,1,2,3", "add a column 'ma'"),
        ("full_name,epoch,a,e,i,om,w,ma\nA,58666,1.5,0.1,1,2,3,4", "line 2.*58666 is no Julian"),
        ("1 58666 1.5 0.1 1 2 3 4", "line 1: the data has no header.*`columns`"),
        (OWN, "does not say what its bodies orbit"),
        (OWN.replace("i (deg)", "i"), "column 'i': no unit is given"),
        (OWN.replace("(km)", "(leagues)"), "unknown unit 'leagues'"),
        (OWN.replace("7000,0", "7000,1.5"), "line 2: .* no orbit"),
        (OWN.replace("0,5,6", "0,200,6"), "line 2: i must be from 0 to 180"),
        (OWN.replace("raan", "omega").replace("argp", "x"), "the node or the periapsis"),
        (f"{MPC}\n {MPC}", "line 2: not an orbit in the list's fixed columns"),
        (f"{MPC.replace('K1972', 'K19')}\n{MPC}", "line 1: not an orbit"),
        (f"{MPC[:90]}\n{MPC}", "line 1: not an orbit"),
        (f"{FIRST}\n{SECOND.replace('63.4', '63.5')}", "line 2: the checksum"),
        (f"{FIRST}\n{satellite(90002)[1]}", "line 2: not the same satellite"),
        (f"{FIRST}\n{SECOND[:40]}{SECOND[41:]}", "line 2: expected line 2"),
        (f"{SECOND}\n{FIRST}\n{SECOND}", "line 1: expected line 1"),
        (f"A\n{FIRST}\n{SECOND}\nB\nC\n{FIRST}\n{SECOND}", "line 4: no element set follows 'B'"),
        ('[{"a": 1}, 2]', "record 2"),
        ("", "no rows of data"),
    ],
)
def test_a_doubtful_catalogue_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        listed(tmp_path, text)


def test_the_command_prints_json_alone_and_warns_apart(tmp_path):
    (tmp_path / "a.txt").write_text(f"42 58666 1.412 {E} {I} {NODE} {PERI} {MEAN} 9e9")
    columns = "name,epoch MJD,a au,e,i deg,raan deg,argp deg,mean_anomaly deg"
    done = command("bodies", tmp_path / "a.txt", "--json", "--columns", columns)
    (body,) = json.loads(done.stdout)
    assert (body["name"], body["epoch_jd"], done.returncode) == ("42", 2458666.5, 0)
    assert "rounded" in done.stderr
