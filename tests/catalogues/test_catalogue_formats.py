"""The published formats: read right, refused with a place, and never a crash."""

import json
import random
import warnings

import numpy as np
import pytest
from sgp4.api import Satrec

from rdvopt import InputError, ScenarioWarning
from rdvopt.catalogues.listing import Listing
from rdvopt.catalogues.selection import Selection
from tests import catalogue_samples as made
from tests.catalogue_samples import CRAFTS, JD, OMMS, ROCK, ROCKS, TEXTS, horizons, vectors
from tests.catalogues.test_catalogue_layouts import AU, HELIOCENTRIC, listed, satellite

pytestmark = pytest.mark.filterwarnings("error::rdvopt.ScenarioWarning")
FIRST, SECOND = satellite()
TEME_STATE = np.concatenate(Satrec.twoline2rv(FIRST, SECOND).sgp4_tsince(0.0)[1:])


def state(body):
    return np.array(body["r"] + body["v"])


@pytest.mark.parametrize("layout", ROCKS)
def test_each_layout_gives_the_asteroid(tmp_path, layout):
    text, km = ROCKS[layout]
    (body,) = listed(tmp_path, text, names="42P" if "comets" in layout else 42)
    assert (body["center"], body["frame"]) == ("sun", "ecliptic J2000")
    assert body["epoch_jd"] == pytest.approx(JD, abs=3e-8)
    assert body["r"] == pytest.approx(ROCK[:3], abs=km)
    assert body["v"] == pytest.approx(ROCK[3:], abs=2e-7 * km)


@pytest.mark.parametrize("layout", CRAFTS)
def test_each_layout_gives_the_satellite(tmp_path, layout):
    (body,) = listed(tmp_path, CRAFTS[layout], center="earth")
    assert body["epoch_jd"] == pytest.approx(made.START.tdb.jd, abs=1e-9)
    assert state(body) == pytest.approx(made.CRAFT, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        *OMMS.values(),
        f"{FIRST}\n{SECOND}".replace(" ", "\u00a0"),
        "\n".join(" ".join(line.split()) for line in (FIRST, SECOND)),
        f"{FIRST}\n{SECOND}".replace(" ", "&nbsp;"),
        f"> RELAY\n> {FIRST}\n> > {SECOND}\n>\n",
        f"RELAY {FIRST} {SECOND}",
        f"{FIRST[:33]}{'':20}{FIRST[53:68]}\n{SECOND}",
        " ".join(f"RELAY {FIRST} {SECOND}".split()),
    ],
)
def test_an_omm_or_a_pasted_tle_is_what_sgp4_makes_of_the_tle(tmp_path, text):
    (body,) = listed(tmp_path, text, names=90001)
    assert state(body) == pytest.approx(TEME_STATE, abs=1e-6)


@pytest.mark.parametrize("layout", TEXTS)
def test_a_format_survives_the_ways_it_is_saved(tmp_path, layout):
    keys, text, path = (
        {"center": "sun" if layout in ROCKS else "earth"},
        TEXTS[layout],
        tmp_path / "f",
    )
    padded = "\n" + text.replace("\n", "  \n") + "\n\n"
    for saved in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", "\r").encode("utf-16"),
        padded.encode(),
        text.replace("  ", "\u00a0 ").encode(),
    ):
        path.write_bytes(saved)
        found = list(Listing(Selection(file=path, **keys), None).records())
        assert found == listed(tmp_path, text, **keys)


def test_a_file_may_hold_several_downloads_or_messages(tmp_path):
    other = horizons([(JD, vectors(-ROCK))], Target_body_name="43 Stone")
    both = listed(tmp_path, TEXTS["Horizons elements"] + other)
    assert [body["name"] for body in both] == ["42 Rock (A900 AB)", "43 Stone"]
    assert state(both[1]) == pytest.approx(-ROCK)
    message = OMMS["OMM as XML"].split("\n", 1)[1]
    for text, one in (("{}{}", OMMS["OMM"]), ("<ndm>{}{}</ndm>", message)):
        both = listed(tmp_path, text.format(one, one.replace("90001", "90002")))
        assert [body["name"] for body in both] == ["RELAY (90001)", "RELAY (90002)"]


def test_an_stk_report_may_hold_classical_elements_of_several_satellites(tmp_path):
    headings = "Semi-major Axis (km),Eccentricity,Inclination (deg),RAAN (deg),Arg of Perigee (deg)"
    header = f"Time (UTCG),{headings},True Anomaly (deg),Mean Anomaly (deg)".replace(",", "    ")
    text = "".join(
        f"Satellite-S{a}:  J2000 Classical Orbit Elements\n\n  {header}\n------  ------\n"
        f" 1 Mar 2021 00:00:00.000    {a}.000000    0.0  90.0  0.0  0.0  90.0  90.0\n\n"
        for a in (7000, 8000)
    )
    (body,) = listed(tmp_path, text, center="earth", names="S8000")
    assert state(body) == pytest.approx([0, 0, 8000, -np.sqrt(made.EARTH / 8000), 0, 0], abs=1e-9)


def test_horizons_elements_of_a_moon_are_for_the_mu_of_both_bodies(tmp_path):
    a, mu = 384400.0, 403503.2
    rows = [(JD, made.elements(a=a, mu=mu))]
    (body,) = listed(tmp_path, horizons(rows, frame="ICRF", Center_body_name="Earth (399)"))
    assert (body["center"], body["frame"]) == ("earth", "equatorial J2000")
    energy = np.dot(body["v"], body["v"]) / 2 - mu / np.linalg.norm(body["r"])
    assert energy == pytest.approx(-mu / (2 * a), rel=1e-12)


def test_a_bare_horizons_table_is_in_au_only_if_its_numbers_say_so(tmp_path):
    def bare(*units):
        return made.cut_down(horizons([(JD, made.elements(*units))], csv=True)).split("\n", 6)[6]

    with pytest.raises(InputError, match=r"column 'A'.* has no unit"):
        listed(tmp_path, bare())
    with pytest.warns(ScenarioWarning, match="does not say its frame"):
        (body,) = listed(tmp_path, bare(AU, 86400.0))
    assert body["r"] == pytest.approx(ROCK[:3], abs=0.1)


@pytest.mark.parametrize("text", [HELIOCENTRIC["JPL"], *(text for text, _ in ROCKS.values())])
@pytest.mark.parametrize("keys", [{"frame": "J2000"}, {"center": "earth"}, {"time_scale": "UTC"}])
def test_no_key_overrides_what_a_layout_fixes(tmp_path, text, keys):
    with pytest.raises(InputError, match=r"fixes the|time scale is given as UTC"):
        listed(tmp_path, text, **keys)


def test_a_table_with_its_own_units_may_use_jpls_headings(tmp_path):
    text = "name,epoch,a (km),e,i,om,w,ma\nRelay,2458666.5,7000,0,0,0,0,0"
    (body,) = listed(tmp_path, text, center="earth", frame="TEME", time_scale="TAI")
    assert (body["r"], body["frame"]) == ([7000, 0, 0], "TEME")
    assert (body["epoch_jd"] - JD) * 86400 == pytest.approx(32.184, abs=2e-3)


@pytest.mark.parametrize(
    "parts",
    [
        {"EPOCH": "2023-12-03 06:00:00", "EPOCH_MICROSECONDS": "750000"},
        {"EPOCH": "2023-12-03 06:00:00.75", "EPOCH_MICROSECONDS": "750000"},
        {"EPOCH": "2023-12-03", "TIME": "06:00:00.75"},
        {"EPOCH": "2023-12-03 06:00", "TLE_LINE1": satellite(days=27000.25 + 0.75 / 86400)[0]},
    ],
)
def test_no_part_of_an_epoch_is_dropped(tmp_path, parts):
    whole, split = (
        listed(tmp_path, json.dumps(made.MEAN_ELEMENTS | own))[0] for own in ({}, parts)
    )
    assert (split["epoch_jd"] - whole["epoch_jd"]) * 86400 == pytest.approx(0.75, abs=1e-3)


def test_a_number_is_a_catalogue_number_before_it_is_part_of_a_name(tmp_path):
    decoy = "\n".join(["NAVSAT (733)", *satellite(90001)])
    (body,) = listed(tmp_path, "\n".join([decoy, "STAGE", *satellite(733)]), names="00733")
    assert body["name"] == "STAGE"
    with pytest.raises(InputError, match="unknown body '733'"):
        listed(tmp_path, decoy, names=733)


@pytest.mark.parametrize(
    ("date", "jd"),  # Meeus, Astronomical Algorithms (1998), chapter 7
    [
        ("837-04-10.3", 2026871.8),
        ("-123-12-31.0", 1676496.5),
        ("-10000229.0", 1355866.5),
        ("-1001-08-17.9", 1355671.4),
        ("16001231", 2305812.5),
        ("1582-10-04", 2299159.5),
        ("1582-10-15", 2299160.5),
    ],
)
def test_a_comets_calendar_is_julian_before_the_reform(tmp_path, date, jd):
    text = f"full_name,e,q,i,om,w,tp_cal\nC/Old,1.0,0.5,70.0,330.0,260.0,{date}"
    assert listed(tmp_path, text)[0]["epoch_jd"] == pytest.approx(jd, abs=1e-8)


@pytest.mark.parametrize(
    ("row", "fault"),
    [("7e6,0,0,0,7.5,0", "far outside"), ("7e3,0,0,0,7500,0", "faster"), ("7,0,0,0,7,0", "inside")],
)
def test_an_implausible_orbit_draws_a_warning(tmp_path, row, fault):
    text = f"name,epoch,x_km,y_km,z_km,vx_km/s,vy_km/s,vz_km/s\nRelay,2030-01-01,{row}"
    with pytest.warns(ScenarioWarning, match=f"line 2: Relay has an implausible orbit.*{fault}"):
        listed(tmp_path, text, center="earth")


ENTITIES = '<?xml version="1.0"?>\n<!DOCTYPE omm [<!ENTITY a "RELAY">]>\n<omm>&a;</omm>'


@pytest.mark.parametrize(
    ("layout", "old", "new", "message"),
    [
        ("Horizons vectors", "$$EOE", "", r"line \d+"),
        ("Horizons vectors", "BODY CENTER", "Mauna Kea", "line 16: the center-site name"),
        ("Horizons vectors", "GEOMETRIC", "APPARENT", "light time"),
        ("Horizons vectors", "Ecliptic of J2000.0", "FK4/B1950.0", "is not read"),
        ("Horizons vectors", "VX=", "VQ=", "line 17: a value of the state"),
        ("Horizons vectors", "Output units", "Units", "not an observer table"),
        ("Horizons vectors as CSV", "0000,", "0000, 1,", "line 15: its cells"),
        ("OEM", "EME2000", "MCI", "line 9: the frame 'MCI' is not read"),
        ("OEM", "= UTC", "= MET", "line 10: the time scale 'MET' is not read"),
        ("OEM", "T00:04", "T00:09", "line 15: the date is earlier"),
        ("OEM", " 300.0000000000", "", "line 13: expected a date"),
        ("OEM", "COVARIANCE_STOP", "", "line 17: COVARIANCE_START"),
        ("OEM", "COVARIANCE_STOP", made.segment(made.TIMES) + made.COVARIANCE, "line 17: COVAR"),
        ("STK", "   9 Feb 2021 10:00:00", "stk.v.12.0", "only EphemerisTimePos"),
        ("OEM", "OEM_VERS", "CDM_VERS", "only OMM, OPM and OEM"),
        ("OPM", "Z_DOT", "Z_DOTT", "line 1: the OPM that starts here has no Z_DOT"),
        ("OPM", "GM ", "X  ", "line 17: X is given twice"),
        ("OMM", "SGP4", "DSST", "line 10: 'DSST' is not SGP4"),
        ("OMM as XML", "</BSTAR>", "</B>", "line 17: not valid XML"),
        ("OMM as XML", OMMS["OMM as XML"], ENTITIES, "line 2: XML with a DOCTYPE"),
        ("STK", "J2000", "B1950", "line 2: the frame 'B1950' is not read"),
        ("STK", "    300.000000000", "", "line 7: expected a date and 6 numbers"),
        ("OrbFit, Keplerian", "ECLM J2000", "ECLM B1950", "refsys"),
        ("OrbFit, Keplerian", " MJD", " MJ", "line 9: expected the epoch"),
        ("JPL numbered", " 10.12345", "         ", "line 3: expected a name"),
        ("astorb", "20190702", "20190732", "line 1"),
    ],
)
def test_damage_is_refused_with_its_line(tmp_path, layout, old, new, message):
    assert old in TEXTS[layout]
    with pytest.raises(InputError, match=message):
        listed(tmp_path, TEXTS[layout].replace(old, new, 1))


def damaged(text, rng):
    start = rng.randrange(len(text))
    end = start + rng.choice([0, 1, 1, 3, 40, 400])
    pieces = ["", "\n", " ", "-", "9", "=", ",", "<", '"', "1e999", "nan", "é", text[start:end] * 2]
    return text[:start] + rng.choice(pieces) + text[end:] * (rng.random() > 0.1)


@pytest.mark.parametrize("layout", TEXTS)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, layout, rounds=40):
    rng, refused = random.Random(layout), 0
    for _ in range(rounds):
        text = damaged(TEXTS[layout], rng)
        try:
            with warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", ScenarioWarning)
                bodies = listed(tmp_path, text, center="sun" if layout in ROCKS else "earth")
        except InputError as error:
            refused += 1
            assert str(tmp_path) in str(error), text
        else:
            assert all(np.isfinite([body["epoch_jd"], *state(body)]).all() for body in bodies), text
    assert refused
