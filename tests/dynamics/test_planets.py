"""Planets from ERFA and from SPK files."""

import math
import struct

import numpy as np
import pytest
from numpy.polynomial import chebyshev

import rdvopt
from rdvopt.core.dates import parse_date
from rdvopt.core.units import AU, DAY
from rdvopt.dynamics.planets import EQUATORIAL_TO_ECLIPTIC, PLANETS, moon_states, planet_states

SPAN, PIECE, TERMS = 800, 16, 12  # days from J2000, days, Chebyshev terms
J2000, ECLIPJ2000 = 1, 17


def state(planet, date, ephemeris=None):
    return planet_states(planet, np.array([parse_date(date)]), ephemeris)[0]


def write_spk(path, segments):
    """Type 2 segments, each (target, centre, frame, positions by MJD2000)."""
    nodes = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
    summaries, words = b"", []
    for target, center, frame, positions in segments:
        first = 3 * 128 + len(words) + 1
        for middle in np.arange(PIECE / 2, SPAN, PIECE):
            fit = chebyshev.chebfit(nodes, positions(0.5 + middle + nodes * PIECE / 2), TERMS - 1)
            words += [middle * DAY, PIECE / 2 * DAY, *fit.T.ravel()]
        words += [0.0, PIECE * DAY, 2 + 3 * TERMS, SPAN / PIECE]
        last = 3 * 128 + len(words)
        summaries += struct.pack("<2d6i", 0.0, SPAN * DAY, target, center, frame, 2, first, last)
    header = struct.pack("<8s2i60s3i8s", b"DAF/SPK ", 2, 6, b"test", 2, 2, last + 1, b"LTL-IEEE")
    header = header.ljust(699, b"\0") + b"FTPSTR:\r:\n:\r\n:\r\x00:\x81:\x10\xce:ENDFTP"
    records = [header, struct.pack("<3d", 0, 0, len(segments)) + summaries, b" " * 1024]
    path.write_bytes(b"".join(r.ljust(1024, b"\0") for r in records) + np.array(words).tobytes())
    return path


def ecliptic(planet):
    return lambda days: planet_states(planet, days)[:, :3]


def equatorial(planet, plus=(0.0, 0.0, 0.0)):
    return lambda days: ecliptic(planet)(days) @ EQUATORIAL_TO_ECLIPTIC + plus


def fixed(position):
    return lambda days: np.tile(position, (len(days), 1))


@pytest.fixture
def spk(tmp_path):
    """Laid out like JPL's files, with Mars 5000 km north of where ERFA has it."""
    sun, earth = np.array([7e5, -2e5, 1e4]), np.array([4000.0, 1000.0, 0.0])
    segments = [
        (10, 0, J2000, fixed(sun)),
        (3, 0, J2000, equatorial("earth", sun - earth)),
        (399, 3, J2000, fixed(earth)),
        (4, 0, J2000, equatorial("mars", sun + 5000 * EQUATORIAL_TO_ECLIPTIC[2])),
    ]
    return write_spk(tmp_path / "planets.bsp", segments)


def test_the_earth_is_opposite_the_equinox_at_the_march_equinox_of_2000():
    x, y, z = state("earth", "2000-03-20T07:35")[:3]
    assert math.degrees(math.atan2(y, -x)) == pytest.approx(0, abs=0.01)
    assert abs(z) < 1e-5 * AU


@pytest.mark.parametrize(
    ("planet", "inclination"),
    list(zip(PLANETS, [7.005, 3.395, 0.0, 1.850, 1.304, 2.486, 0.773, 1.770], strict=True)),
)
def test_each_orbit_has_its_known_inclination_to_the_ecliptic(planet, inclination):
    r, v = state(planet, "2000-01-01").reshape(2, 3)
    pole = np.cross(r, v)
    found = math.degrees(math.acos(pole[2] / np.linalg.norm(pole)))
    assert found == pytest.approx(inclination, abs=0.01)


def test_mars_makes_its_close_approach_of_2003():
    apart = state("mars", "2003-08-27T09:51") - state("earth", "2003-08-27T09:51")
    assert np.linalg.norm(apart[:3]) == pytest.approx(55.758e6, rel=5e-4)


@pytest.mark.parametrize(("planet", "date"), [("earth", "2101-01-01"), ("mars", "3001-01-01")])
def test_a_date_outside_the_range_of_erfa_is_refused(planet, date):
    with pytest.raises(rdvopt.InputError, match=f"{date} is outside the years .* {planet}"):
        state(planet, f"{date} TDB")


def test_an_spk_file_gives_heliocentric_ecliptic_states(spk):
    days = np.linspace(1, SPAN, 37)
    error = planet_states("earth", days, spk) - planet_states("earth", days)
    assert np.abs(error[:, :3]).max() < 0.1
    assert np.abs(error[:, 3:]).max() < 1e-5
    moved = planet_states("mars", days, spk) - planet_states("mars", days)
    assert np.abs(moved[:, :3] - [0, 0, 5000]).max() < 0.1


def test_an_spk_file_may_be_heliocentric_and_ecliptic_itself(tmp_path):
    path = write_spk(tmp_path / "venus.bsp", [(299, 10, ECLIPJ2000, ecliptic("venus"))])
    error = state("venus", "2001-01-01", path) - state("venus", "2001-01-01")
    assert np.abs(error[:3]).max() < 0.1


def test_a_scenario_flies_to_the_planet_of_its_spk_file(spk):
    ends = {"chaser": {"planet": "earth"}, "target": {"planet": "mars"}}
    model = rdvopt.GravityAssist(
        center="sun", epoch="2001-04-07", horizon="220 d", ephemeris=spk, **ends
    )
    arrival = rdvopt.solve(model, "descent").impulses[-1]
    by_erfa = planet_states("mars", np.array([model.epoch + arrival.t / DAY]))[0, :3]
    assert arrival.r - by_erfa == pytest.approx([0, 0, 5000], abs=0.1)


@pytest.mark.parametrize(("planet", "date"), [("mars", "2005-01-01"), ("venus", "2001-01-01")])
def test_what_an_spk_file_lacks_is_named(spk, planet, date):
    with pytest.raises(rdvopt.InputError, match=f"does not cover {planet} and the Sun on {date}"):
        state(planet, date, spk)


@pytest.mark.parametrize("kept", [0, 100, 1024, 1100, 5000])
def test_a_truncated_spk_file_is_refused(spk, kept):
    spk.write_bytes(spk.read_bytes()[:kept])
    with pytest.raises(rdvopt.InputError, match="as an SPK file"):
        state("mars", "2001-01-01", spk)


def test_an_spk_file_may_chain_through_any_centre(tmp_path):
    def from_earth(planet):
        return lambda days: (ecliptic(planet)(days) if planet else 0) - ecliptic("earth")(days)

    segments = [(10, 399, ECLIPJ2000, from_earth(None)), (4, 399, ECLIPJ2000, from_earth("mars"))]
    path = write_spk(tmp_path / "geocentric.bsp", segments)
    for planet in ("mars", "earth"):
        error = state(planet, "2001-01-01", path) - state(planet, "2001-01-01")
        assert np.abs(error[:3]).max() < 0.1


def test_the_moon_and_pluto_are_where_de421_has_them():
    date = np.array([10000.0])
    moon = moon_states(date)[0] - [-296070.3, -215841.2, -130517.7, 0.624611, -0.730047, -0.327429]
    assert np.all(np.linalg.norm(moon.reshape(2, 3), axis=1) < [25, 2e-4])
    pluto = planet_states("pluto", date)[0] - [
        3.078319e9,
        -4.356497e9,
        -4.24203e8,
        4.5904,
        1.9082,
        -1.5348,
    ]
    assert np.all(np.linalg.norm(pluto.reshape(2, 3), axis=1) < [1.4e6, 0.02])
    with pytest.raises(rdvopt.InputError, match="outside the years 1800 to 2050"):
        state("pluto", "2052-01-01")
