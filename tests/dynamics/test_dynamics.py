"""How bodies and spacecraft move, and the base of a user's orbital model."""

import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt import Encounter, Impulse, InputError, Trajectory
from rdvopt.astro import state_to_elements
from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.units import DAY
from rdvopt.mission.body import Body
from rdvopt.mission.check import fly
from rdvopt.models.orbital import OrbitalModel
from rdvopt.reports.flown import timeline
from tests.oblate import J2, MU, RADIUS, coast, orbit
from tests.support import circle, hohmann

LOW = orbit(7000, 0.01, 51, 10, 20, 30)
SIDEREAL_DAY = 86164.0989


class Watch(OrbitalModel):
    honoured_dynamics = frozenset({"two-body", "j2"})


def watch(chaser=LOW, center="earth", dynamics="j2", **fields):
    return Watch(center=center, dynamics=dynamics, chaser=chaser, **fields)


def start_of(model):
    return np.concatenate(model.chaser.state_at_epoch(model.mu))


@settings(max_examples=12)
@given(
    e=st.sampled_from([0.0, 0.02, 0.7]),
    i=st.sampled_from([0, 63.435, 90, 130, 180]),
    anomaly=st.floats(0, 360),
    pole=st.sampled_from([(0, 0, 1), (0.6, 0, 0.8), (1, 0, 0)]),
    sense=st.sampled_from([-1, 1]),
)
def test_both_integrators_agree_with_scipy_about_any_pole(e, i, anomaly, pole, sense):
    model = watch(orbit(6900 / (1 - e), e, i, 40, 70, anomaly), {"body": "earth", "pole": pole})
    start, duration = start_of(model), sense * 2.3 * model.period(model.chaser)
    end, lowest = coast(start, duration, pole)
    assert model.states(model.chaser, duration)[0] == pytest.approx(end, abs=1e-5)
    flight = fly(model.forces, (start[:3], start[3:]), 0.0, [], duration)
    assert np.concatenate(flight.end) == pytest.approx(end, abs=1e-5)
    assert flight.coasts[0].lowest_radius == pytest.approx(lowest, abs=1e-4)


def test_a_year_in_low_orbit_keeps_its_energy_and_both_integrators_within_a_metre():
    model = watch(orbit(7100, 0.001, 98))
    start, end = start_of(model), model.states(model.chaser, 365 * DAY)[0]

    def energy(state):
        r = np.linalg.norm(state[:3])
        legendre = 1.5 * (state[2] / r) ** 2 - 0.5
        return state[3:] @ state[3:] / 2 - MU / r * (1 - J2 * (RADIUS / r) ** 2 * legendre)

    assert energy(end) == pytest.approx(energy(start), rel=1e-12)
    flight = fly(model.forces, (start[:3], start[3:]), 0.0, [], 365 * DAY)
    assert np.linalg.norm(flight.end[0] - end[:3]) < 1e-3


def test_a_state_does_not_depend_on_what_was_asked_before():
    times = np.random.default_rng(0).uniform(-3 * DAY, 3 * DAY, 20)
    fields = {"chaser": LOW | {"epoch": "5 h"}, "epoch": "2027-01-01"}
    together, apart = watch(**fields), watch(**fields)
    one_by_one = np.vstack([apart.states(apart.chaser, t) for t in times])
    assert np.array_equal(together.states(together.chaser, times), one_by_one)


def test_a_secular_body_follows_the_rule_of_gtoc9():
    a, e, i, t = 7200.0, 0.02, math.radians(98), 900 * DAY
    model = watch(orbit(a, e, 98, 10, 20, 30) | {"motion": "secular"})
    found = state_to_elements(*model.state(model.chaser, t), MU)
    n, strength = math.sqrt(MU / a**3), J2 * (RADIUS / (a * (1 - e * e))) ** 2
    node = math.radians(10) - 1.5 * strength * n * math.cos(i) * t
    periapsis = math.radians(20) + 0.75 * strength * n * (5 * math.cos(i) ** 2 - 1) * t
    eccentric = 2 * math.atan(math.sqrt((1 - e) / (1 + e)) * math.tan(found.true_anomaly / 2))
    errors = found.raan - node, found.argp - periapsis
    errors += (eccentric - e * math.sin(eccentric) - math.radians(30) - n * t,)
    assert (found.a, found.e, found.i) == pytest.approx((a, e, i), rel=1e-11)
    assert [math.remainder(error, math.tau) for error in errors] == pytest.approx([0] * 3, abs=1e-9)


@pytest.mark.parametrize("dynamics", ["two-body", "j2"])
def test_a_slot_stays_above_its_longitude_as_astropy_has_it(dynamics):
    from astropy import units
    from astropy.coordinates import GCRS, ITRS, CartesianRepresentation
    from astropy.time import Time
    from astropy.utils import iers

    model = watch({"longitude": "-75 deg"}, dynamics=dynamics, epoch="2019-03-01 TDB")
    days = np.array([0, 0.3, 200.7])
    dates = Time("2019-03-01", scale="tdb") + days * units.day
    r = CartesianRepresentation(model.states(model.chaser, days * DAY)[:, :3].T * units.km)
    with iers.conf.set_temp("auto_download", False):
        ground = GCRS(r, obstime=dates).transform_to(ITRS(obstime=dates)).spherical
    assert ground.lon.deg == pytest.approx(285, abs=0.005)
    assert ground.lat.deg == pytest.approx(0, abs=0.005)


def test_a_spacecraft_that_is_let_go_in_a_slot_stays_there_under_j2():
    model = watch({"longitude": "13 deg"}, epoch="2027-01-01")
    start, end = model.states(model.chaser, [0.0, 5 * DAY])
    assert coast(start, 5 * DAY, model.center.pole_at(model.epoch))[0] == pytest.approx(
        end, abs=1e-4
    )


def test_a_station_kept_body_keeps_its_plane_and_shape_and_stops_drifting():
    model = watch(orbit(42200, 0.001, 3, 80, 10, 50) | {"motion": "station-kept"})
    start, later = model.states(model.chaser, [0.0, 300 * SIDEREAL_DAY])
    assert later[:3] == pytest.approx(start[:3], abs=0.5)
    found = state_to_elements(start[:3], start[3:], MU)
    assert (found.e, math.degrees(found.i)) == pytest.approx((0.001, 3), abs=5e-5)
    assert start[:3] / 42164.7 == pytest.approx(start_of(model)[:3] / 42200, abs=1e-5)


def test_a_tle_follows_sgp4_under_j2_and_a_conic_without():
    from sgp4.api import Satrec

    path = rdvopt.__path__[0] + "/../models/made-up-debris.tle"
    with open(path) as file:
        lines = [line.strip() for line in file if not line.startswith("#")]
    satellite = Satrec.twoline2rv(*lines[1:3])
    date = satellite.jdsatepoch + satellite.jdsatepochF
    body = {"file": path, "name": str(satellite.satnum)}
    model, plain = (watch(body, dynamics=d, epoch=f"JD {date} UTC") for d in ("j2", "two-body"))
    r, v = model.state(model.chaser, 20 * DAY)
    _, teme_r, teme_v = satellite.sgp4_tsince(20 * 1440)
    # What does not depend on the frame.
    assert np.linalg.norm(r) == pytest.approx(np.linalg.norm(teme_r), abs=1e-3)
    assert r @ v == pytest.approx(np.dot(teme_r, teme_v), abs=1e-2)
    assert r @ model.center.pole_at(model.epoch + 20) == pytest.approx(teme_r[2], abs=1e-2)
    assert plain.propagator.is_conic(plain.chaser) and not model.propagator.is_conic(model.chaser)


@pytest.mark.parametrize("body", [LOW, orbit(26560, 0.72, 50) | {"motion": "secular"}])
def test_a_track_follows_any_motion(body):
    model, times = watch(body), np.random.default_rng(1).uniform(0, DAY, 500)
    errors = track_states(model.propagator.track(model.chaser, DAY), times) - model.states(
        model.chaser, times
    )
    assert np.abs(errors).max() < 1e-5


@pytest.mark.parametrize(
    ("body", "ra", "dec"),
    [("earth", 0, 90), ("mars", 317.681, 52.887), ("jupiter", 268.057, 64.495)],
)
def test_a_pole_is_the_bodys_own_at_the_epoch_and_z_without_one(body, ra, dec):
    ra, dec, chaser = math.radians(ra), math.radians(dec), orbit(2e5, 0, 10)
    pole = [math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)]
    dated, undated = watch(chaser, body, epoch="2000-01-01"), watch(chaser, body)
    assert dated.annotate(Trajectory())["pole"] == pytest.approx(pole, abs=5e-5)
    assert undated.annotate(Trajectory())["pole"] == [0, 0, 1]


def test_the_earths_pole_precesses_by_twenty_arcseconds_a_year():
    pole = watch(epoch="2050-01-01").annotate(Trajectory())["pole"]
    assert math.degrees(pole[0]) * 3600 == pytest.approx(50 * 20.04, abs=10)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"center": {"mu": "4e5 km3/s2", "radius": "6000 km"}}, "needs center.j2"),
        ({"center": {"mu": "4e5 km3/s2", "j2": 1e-3}}, "needs center.radius"),
        ({"center": {"body": "earth", "pole": [0, 0, 0]}}, "center.pole: a pole is a unit vector"),
        ({"center": {"body": "earth", "pole": [0, 1]}}, "center.pole: expected a direction"),
        ({"center": {"body": "earth", "j2": 1082.6}}, "center.j2"),
        ({"dynamics": "j4"}, "dynamics"),
        ({"limits": {"max_interval": "1 d"}}, "max_interval does not apply"),
        ({"chaser": LOW | {"motion": "station-kept"}}, "chaser: .*is for a geostationary body"),
        ({"chaser": orbit(-9000, 2, 5) | {"motion": "secular"}}, "chaser: .*orbit is open"),
        ({"chaser": {"longitude": "5 deg"}}, "chaser.*epoch"),
    ],
)
def test_what_cannot_be_honoured_is_refused(fields, message):
    given = {"center": "earth", "dynamics": "j2", "chaser": LOW, "target": orbit(8000, 0, 50)}
    with pytest.raises(InputError, match=message):
        rdvopt.LambertRendezvous(**given | fields, horizon="1 d")


def test_a_saved_scenario_states_its_dynamics_and_its_j2():
    saved = watch(dynamics=None).to_scenario()
    assert (saved["dynamics"], saved["center"]["j2"]) == ("two-body", 1.08262668e-3)
    center = {"body": "earth", "j2": 2e-3, "pole": [0, 0.6, 0.8]}
    assert watch(center=center).replace() == watch(center=center) != watch()


def warnings_of(chaser, horizon="1 d", center="earth", **fields):
    with warnings.catch_warnings(record=True, action="always") as caught:
        target = orbit(4e5, 0, 0)
        model = rdvopt.LambertRendezvous(
            center=center, horizon=horizon, chaser=chaser, target=target, **fields
        )
    return model, [str(warning.message) for warning in caught if "J2" in str(warning.message)]


@pytest.mark.parametrize("i", [0, 51, 90, 140])
def test_the_warning_says_how_far_j2_would_move_a_body(i):
    model, (message,) = warnings_of(orbit(7000, 0.001, i, 10, 20, 30))
    moved = np.linalg.norm(coast(start_of(model), DAY)[0][:3] - model.state(model.chaser, DAY)[0])
    stated = float(re.search(r"move chaser by ([\d,.]+) km", message)[1].replace(",", ""))
    assert stated == pytest.approx(moved, rel=0.3 if i % 90 > 0 else 0.03)
    assert 'set dynamics = "j2"' in message


@pytest.mark.parametrize(
    ("center", "chaser", "daily"),
    [
        ("earth", orbit(RADIUS + 800, 0, 98.603), 360 / 365.2422),
        ("mars", orbit(3700, 0.001, 75, 40), 8.82),
        ("jupiter", orbit(160000, 0.01, 60, 10), 3.13),
    ],
)
def test_the_warning_turns_the_node_about_each_planets_own_pole(center, chaser, daily):
    pole = watch(center=center, chaser=chaser, epoch="2001-01-01").forces.pole
    _, (message,) = warnings_of(chaser, center={"body": center, "pole": pole})
    assert float(re.search(r"([\d.]+) deg a day", message)[1]) == pytest.approx(daily, rel=0.004)


@pytest.mark.parametrize(
    "case",
    [
        {"chaser": LOW, "horizon": "5 min"},
        {"chaser": LOW, "dynamics": "j2"},
        {"chaser": LOW, "dynamics": "two-body"},
        {"chaser": LOW, "center": {"body": "earth", "j2": 0}},
        {"chaser": {"longitude": "0 deg"}, "horizon": "1 yr", "epoch": "2027-01-01"},
    ],
)
def test_there_is_no_warning_where_j2_is_small_or_counted(case):
    assert not warnings_of(**case)[1]


class Hop(OrbitalModel):
    """A user's model: a Hohmann transfer to a body that is where it must be."""

    target: Body

    def bodies(self):
        return {"station": self.target}

    def check(self, trajectory):
        yield from self.refly(trajectory)


def hop(scale=1.0, **fields):
    time = hohmann(1, 2)[1]
    target = circle(2, 180 - math.degrees(time / 2**1.5))
    model = Hop(center="canonical", chaser=circle(1), target=target, **fields)
    first, second = math.sqrt(4 / 3) - 1, math.sqrt(1 / 2) - math.sqrt(1 / 3)
    burns = Impulse(0, [1, 0, 0], [0, scale * first, 0]), Impulse(time, [-2, 0, 0], [0, -second, 0])
    answer = Trajectory(burns, [Encounter("station", time)])
    return {check.name for check in model.check(answer) if not check.passed}


def test_a_users_model_is_reflown_and_held_to_its_limits():
    assert hop() == set()
    assert "position miss" in hop(1.0001)
    assert hop(limits={"max_impulse": 0.14}) == {"max_impulse"}


def test_a_model_that_does_not_follow_j2_refuses_it():
    with pytest.raises(InputError, match='dynamics = "j2" is not supported in Hop'):
        Hop(center="earth", dynamics="j2", chaser=LOW, target=LOW)


def test_a_timeline_follows_one_vehicle_under_j2():
    starts = [LOW, orbit(7500, 0, 98)]
    vehicles = [{"start": start} for start in starts]
    targets = [orbit(7300, 0, 50)]
    model = rdvopt.Tour(
        center="earth", dynamics="j2", horizon="1 d", vehicles=vehicles, targets=targets
    )
    state = model.states(model.start_of(1), 1000.0)[0]
    burns = [Impulse(500, [7000, 0, 0], [1, 1, 1], 0), Impulse(1000, state[:3], [0, 0.05, 0], 1)]
    answer = Trajectory(burns, [Encounter("target 1", 9000.0, vehicle=1)])
    wait, transfer = timeline(model, answer, 1).segments
    assert (wait.host, wait.end, transfer.host) == (model.start_of(1), 1000, None)
    expected = coast(state + np.array([0, 0, 0, 0, 0.05, 0]), 7000.0)[0]
    assert transfer.states(model, np.array([8000.0]))[0] == pytest.approx(expected, abs=1e-6)
