"""Burns at periapsis and launchers under low thrust, alone and in tours."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt.core.units import DAY
from rdvopt.mission.ends import End, Launcher, Periapsis
from rdvopt.transfers.low_thrust.mass_price import MassPrice
from tests.low_thrust_support import flown_by_scipy
from tests.tampering import assert_caught

PARKING = {"periapsis_altitude": "200 km"}
CAPTURE = {"periapsis": "3796.2 km", "apoapsis": "36796.2 km"}
C3, MASS = [0, 4, 20, 40], [1600, 1450, 1100, 700]
LAUNCHER = {"c3": [f"{c3} km2/s2" for c3 in C3], "mass": [f"{kg} kg" for kg in MASS]}
ENGINE = {"mass": "1500 kg", "thrust": "0.3 N", "isp": "3000 s"}
BOTH_ENGINES, EXHAUST = ENGINE | {"impulse_isp": "320 s"}, 320 * 9.80665e-3
DATES = {
    "center": "sun",
    "epoch": "2026-06-01",
    "chaser": "earth",
    "launch_window": ["120 d", "120 d"],
    "earliest_arrival": "540 d",
    "horizon": "540 d",
}
BURNS = {"spacecraft": BOTH_ENGINES, "departure": PARKING, "arrival": CAPTURE}


def escape(v):
    return math.sqrt(v**2 + 2 * 398600.4418 / 6578.137) - math.sqrt(398600.4418 / 6578.137)


def capture(v):
    return math.sqrt(v**2 + 2 * 42828.37 / 3796.2) - math.sqrt(
        42828.37 * (2 / 3796.2 - 1 / 20296.2)
    )


def speeds(result):
    return [result.details[end]["v_infinity"] for end in ("launch", "arrival")]


def asteroid(name, a, e, i, anomaly):
    angles = {"i": i, "raan": 40, "argp": 10, "mean_anomaly": anomaly}
    return {"name": name, "a": f"{a} au", "e": e} | {k: f"{x} deg" for k, x in angles.items()}


@pytest.fixture(scope="module")
def mars():
    return rdvopt.solve(rdvopt.LowThrust(**DATES, target="mars", **BURNS), "shooting")


@pytest.fixture(scope="module")
def round_trip():
    model = rdvopt.Tour(
        **DATES
        | {"launch_window": ["90 d", "210 d"], "horizon": "4 yr", "earliest_arrival": "3 yr"},
        targets=[asteroid("a", 1.12, 0.06, 2, 225) | {"payload": "50 kg"}],
        return_to_start=True,
        spacecraft=BOTH_ENGINES,
        launcher=LAUNCHER,
        departure={"max_declination": "20 deg"},
        arrival={"periapsis": "7000 km", "eccentricity": 1},
    )
    return rdvopt.solve(model)


def test_both_burns_follow_vis_viva_and_the_rocket_equation_in_another_integrator(mars):
    model, samples, end = mars.model, mars.samples, flown_by_scipy(mars)
    place, velocity = model.state(model.target, samples.t[-1])
    leaving = math.dist(samples.v[0], model.state(model.chaser, samples.t[0])[1])
    burns = [escape(leaving), capture(math.dist(end[3:6], velocity))]
    assert math.dist(end[:3], place) < 20.0
    assert [burn.size for burn in mars.impulses] == pytest.approx(burns, rel=1e-6)
    assert samples.mass[0] == pytest.approx(1500 * math.exp(-burns[0] / EXHAUST))
    assert mars.final_mass == pytest.approx(end[6] * math.exp(-burns[1] / EXHAUST))
    used = [mars.details[name]["propellant"] for name in ("launch", "arrival")]
    assert sum(used) + samples.mass[0] - end[6] == pytest.approx(mars.objective)


def test_no_other_excess_speeds_deliver_more(mars):
    def delivered(leaving, arriving):
        craft = ENGINE | {"mass": f"{1500 * math.exp(-escape(leaving) / EXHAUST)} kg"}
        free = {"launch_v_infinity": f"{leaving} km/s"}
        free |= {"arrival": {"max_v_infinity": f"{arriving} km/s"}}
        result = rdvopt.solve(rdvopt.LowThrust(**DATES, target="mars", spacecraft=craft, **free))
        return result.final_mass * math.exp(-capture(arriving) / EXHAUST)

    best = np.array(speeds(mars))
    assert delivered(*best) == pytest.approx(mars.final_mass, rel=1e-6)
    for step in (*0.05 * np.eye(2), *-0.05 * np.eye(2)):
        assert delivered(*best + step) < mars.final_mass


def test_the_direct_method_finds_the_same_burns(mars):
    direct = rdvopt.solve(mars.model, "ipopt")
    assert 0 < 1 - direct.final_mass / mars.final_mass < 1e-4
    assert speeds(direct) == pytest.approx(speeds(mars), abs=0.01)


def test_with_one_specific_impulse_the_best_flight_is_lamberts_arc():
    keys = DATES | {"launch_window": ["153 d"] * 2, "earliest_arrival": "463 d", "horizon": "463 d"}
    keys |= BURNS | {"target": "mars", "maximize": "delivered-mass"}
    arc = rdvopt.LambertRendezvous(**keys | {"spacecraft": {"mass": "1500 kg", "isp": "3000 s"}})
    with pytest.raises(rdvopt.InputError, match=r"give spacecraft\.impulse_isp"):
        rdvopt.LowThrust(**keys | {"spacecraft": ENGINE})
    powered = rdvopt.LowThrust(**keys | {"spacecraft": ENGINE | {"impulse_isp": "3000 s"}})
    assert rdvopt.solve(powered).objective == pytest.approx(rdvopt.solve(arc).objective, rel=1e-7)


def test_a_tour_of_one_planet_is_that_transfer(mars):
    tour = rdvopt.solve(rdvopt.Tour(**DATES, targets=[{"planet": "mars", "name": "mars"}], **BURNS))
    assert tour.objective == pytest.approx(mars.objective, rel=1e-6)
    assert tour.details["propellant"] == pytest.approx(mars.details["propellant"], rel=1e-5)


def test_a_tour_keeps_every_key_of_its_ends(round_trip):
    model, samples, details = round_trip.model, round_trip.samples, round_trip.details
    excess = samples.v[0] - model.state(model.chaser, samples.t[0])[1]
    tilt = math.radians(23.4392911)
    north = (excess[1] * math.sin(tilt) + excess[2] * math.cos(tilt)) / math.hypot(*excess)
    assert 90 * DAY <= samples.t[0] <= 210 * DAY and samples.t[-1] >= 3 * 365.25 * DAY
    assert math.hypot(*excess) > 0.3 and abs(math.degrees(math.asin(north))) <= 20
    assert samples.mass[0] == pytest.approx(min(np.interp(excess @ excess, C3, MASS), 1500))
    arriving = math.dist(samples.v[-2], model.state(model.chaser, samples.t[-1])[1])
    burn = math.sqrt(arriving**2 + 2 * 398600.4418 / 7000) - math.sqrt(2 * 398600.4418 / 7000)
    assert details["arrival"]["burn"] == pytest.approx(burn, rel=1e-6)
    assert -round_trip.objective == pytest.approx(samples.mass[-2] * math.exp(-burn / EXHAUST))


@pytest.mark.parametrize(
    ("name", "tamper"),
    [
        ("mars", lambda saved: saved["impulses"].pop()),
        ("mars", lambda saved: saved["impulses"].pop(0)),
        ("mars", lambda saved: saved["encounters"].pop(0)),
        ("mars", lambda saved: saved.update(final_mass=saved["samples"]["mass"][-1])),
        ("mars", lambda saved: saved["scenario"]["spacecraft"].update(impulse_isp="319 s")),
        ("mars", lambda saved: saved["scenario"]["arrival"].update(apoapsis="30000 km")),
        ("mars", lambda saved: saved["scenario"]["departure"].update(max_declination="1 deg")),
        ("mars", lambda saved: saved["details"]["arrival"].update(propellant=1.0)),
        ("round_trip", lambda saved: saved["details"]["launch"].update(mass=1600.0)),
        ("round_trip", lambda saved: saved["impulses"].pop()),
        ("round_trip", lambda saved: saved["scenario"]["spacecraft"].update(impulse_isp="319 s")),
        ("round_trip", lambda saved: saved["scenario"]["spacecraft"].update(mass="1300 kg")),
        ("round_trip", lambda saved: saved["scenario"].update(launch_window=["0 d", "80 d"])),
        (
            "round_trip",
            lambda saved: saved["scenario"]["departure"].update(max_declination="1 deg"),
        ),
    ],
)
def test_a_tampered_end_fails_its_check(name, tamper, request, tmp_path):
    assert_caught(request.getfixturevalue(name), tamper, tmp_path)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(0.001, 9), st.sampled_from([0.0, 0.37]), st.floats(900, 2000))
def test_a_launch_vector_prices_its_speed_between_the_slopes_of_the_mass(length, escape, most):
    orbit = Periapsis(7000.0, (30 * escape) ** 2, 7.0) if escape else None
    end = End(None, None, periapsis=orbit, free=40**0.5, launcher=Launcher(**LAUNCHER))
    cost = MassPrice(end, most, EXHAUST, unit=30.0)

    def loss(v):
        burn = max(math.hypot(v, 30 * escape) - math.hypot(40**0.5, 30 * escape), 0)
        return burn / EXHAUST - math.log(min(np.interp(v * v, C3, MASS), most))

    speed, price, multiplier = cost.marginal(length)
    slopes = [30 * (loss(30 * speed + h) - loss(30 * speed)) / h for h in (-1e-7, 1e-7)]
    assert min(slopes) - 1e-4 <= price <= max(slopes) + 1e-4
    assert cost.share(speed**2) == pytest.approx(math.exp(loss(0) - loss(30 * speed)))
    assert speed <= cost.limit and (not multiplier or speed == cost.limit)


def test_a_planet_with_no_key_draws_one_warning():
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        rdvopt.LowThrust(**DATES, target="mars", spacecraft=ENGINE)
    (warning,) = given
    assert "earth and on arriving at mars is charged to the spacecraft, whose engine" in str(
        warning
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"minimize": "time", "earliest_arrival": "0 d"}, "no least"),
        ({"minimize": "c3"}, "allows no burn after the launch"),
        ({"departure": None, "arrival": None}, "impulse_isp needs an orbit"),
        ({"departure": {"max_declination": "9 deg"}}, "needs an excess speed"),
    ],
)
@pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
def test_what_has_no_meaning_is_refused(mars, changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        mars.model.replace(**changes)
