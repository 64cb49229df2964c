"""Launch and arrival, against closed forms, published values and brute force."""

import math
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt import astro
from rdvopt.astro.arcs.derivatives import leg_jacobian
from rdvopt.astro.arcs.rules import EndPrice, end_cost, fastest_within
from rdvopt.astro.orbits.tracks import track_motion
from rdvopt.core.units import DAY
from rdvopt.mission.ends import Launcher
from rdvopt.transfers.multi_burn.nlp import launcher_loss
from rdvopt.transfers.two_burn.kernels.costs import BRANCH, TURNS, WAY
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer
from tests.support import circle, fly_with_scipy, hohmann, scenario
from tests.tampering import assert_caught

pytestmark = pytest.mark.filterwarnings("ignore:the whole excess speed")
C3, MASS = [0, 10, 20, 40], [3200, 2700, 2200, 1400]
LAUNCHER = {"c3": [f"{c3} km2/s2" for c3 in C3], "mass": [f"{kg} kg" for kg in MASS]}
LAUNCHED = {"departure": None, "launcher": LAUNCHER, "maximize": "delivered-mass"}
EXHAUST = 320 * 9.80665e-3


@pytest.fixture(scope="module")
def mars():
    return rdvopt.solve(scenario("mars-2026"))


@pytest.fixture(scope="module")
def grid(mars):
    """The excess velocities of direct arcs a day apart, by the public Lambert solver."""
    model = mars.model
    leave, flight = (x.ravel() * DAY for x in np.mgrid[110:200, 200:400])
    days = np.arange(600) * DAY
    earth, goal = (model.states(body, days) for body in (model.chaser, model.target))
    earth, goal = earth[np.searchsorted(days, leave)], goal[np.searchsorted(days, leave + flight)]
    arcs = astro.lambert(earth[:, :3], goal[:, :3], flight, model.mu)
    out, tilt = arcs.v1 - earth[:, 3:], math.radians(23.4392911)
    launch, arrival = np.linalg.norm([out, arcs.v2 - goal[:, 3:]], axis=2)
    north = out[:, 1] * math.sin(tilt) + out[:, 2] * math.cos(tilt)
    return launch, arrival, np.degrees(np.arcsin(north / launch)), leave + flight


def escape(v):
    return np.sqrt(v**2 + 2 * 398600.4418 / 6578.137) - math.sqrt(398600.4418 / 6578.137)


def capture(v):
    return np.sqrt(v**2 + 2 * 42828.37 / 3796.2) - math.sqrt(42828.37 * (2 / 3796.2 - 1 / 20296.2))


def delivered(v, w, most=math.inf):
    return -np.minimum(np.interp(v**2, C3, MASS), most) * np.exp(-capture(w) / EXHAUST)


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({}, lambda v, w, north, t: escape(v) + capture(w)),
        ({"minimize": "c3"}, lambda v, w, north, t: v**2),
        (
            {"minimize": "c3", "arrival": {"max_v_infinity": "2.6 km/s"}},
            lambda v, w, north, t: np.where(w <= 2.6, v**2, np.inf),
        ),
        (
            {"departure": {"periapsis_altitude": "200 km", "max_declination": "15 deg"}},
            lambda v, w, north, t: np.where(abs(north) <= 15, escape(v) + capture(w), np.inf),
        ),
        (
            {"departure": None, "launch_v_infinity": "3.04 km/s"},
            lambda v, w, north, t: np.maximum(v - 3.04, 0) + capture(w),
        ),
        (
            {"launch_v_infinity": "2 km/s", "arrival": {"max_v_infinity": "2.6 km/s"}},
            lambda v, w, north, t: escape(v) - escape(2.0) + np.maximum(w - 2.6, 0),
        ),
        (
            {"earliest_arrival": "520 d"},
            lambda v, w, north, t: np.where(t >= 520 * DAY - 1e-3, escape(v) + capture(w), np.inf),
        ),
        (
            LAUNCHED | {"spacecraft": {"isp": "320 s"}},
            lambda v, w, north, t: delivered(v, w),
        ),
        (
            LAUNCHED | {"spacecraft": {"isp": "320 s", "mass": "2500 kg"}},
            lambda v, w, north, t: delivered(v, w, 2500),
        ),
    ],
)
@pytest.mark.parametrize("kind", [rdvopt.LambertRendezvous, rdvopt.GravityAssist])
def test_each_end_is_priced_by_its_formula_and_no_day_is_better(mars, grid, kind, changes, cost):
    keys = mars.model.to_scenario() | changes
    del keys["kind"]
    result = rdvopt.solve(kind(**keys))
    least = cost(*grid).min()
    assert least - 3e-3 * abs(least) < result.objective <= least
    launch, arrival = result.details["launch"], result.details["arrival"]
    inside = 1 - 1e-9
    figures = launch["v_infinity"], arrival["v_infinity"] * inside
    north = math.degrees(launch["declination"]) * inside
    assert result.objective == pytest.approx(cost(*figures, north, arrival["t"]), rel=1e-7)


def test_the_least_c3_of_2026_is_that_of_nasas_handbook(mars):
    assert rdvopt.solve(mars.model.replace(minimize="c3")).objective == pytest.approx(9.144, 0.01)


def test_the_launch_flies_to_mars_in_another_integrator(mars):
    model, (left, met), burn = mars.model, mars.encounters, mars.impulses[0]
    r, v = fly_with_scipy(burn.r, left.v_out + burn.dv, met.t - left.t, model.mu)
    place, velocity = model.state(model.target, met.t)
    assert math.dist(r, place) < 1.0
    assert mars.impulses[1].size == pytest.approx(capture(math.dist(v, velocity)))
    assert mars.trajectory.delta_v == mars.objective


def test_a_hohmann_transfer_between_orbits_about_two_bodies():
    orbit = {"periapsis": 1e-3, "mu": 1e-5}
    ends = {"departure": orbit, "arrival": orbit | {"eccentricity": 0.5}}
    model = rdvopt.LambertRendezvous(
        center="canonical", chaser=circle(1), target=circle(2, 80), horizon=12, **ends
    )
    first = math.sqrt(4 / 3) - 1
    excesses = np.array([first, hohmann(1, 2)[0] - first])
    burns = np.sqrt(excesses**2 + 0.02) - np.sqrt([0.01, 0.015])
    assert [burn.size for burn in rdvopt.solve(model).impulses] == pytest.approx(burns, rel=1e-6)
    with pytest.raises(rdvopt.Unsupported, match="does not cover arrival"):
        rdvopt.solve(model, "interval")


def test_one_orbit_may_be_written_in_four_ways(mars):
    period = math.tau * math.sqrt(20296.2**3 / 42828.37)
    shapes = {"eccentricity": 33000 / 40592.4}, {"period": f"{period} s"}
    for shape in (*shapes, {"apoapsis_altitude": "33400.01 km"}):
        model = mars.model.replace(arrival={"periapsis_altitude": "400.01 km"} | shape)
        assert model.ends[1].burn(3.0) == pytest.approx(capture(3.0), rel=1e-9)


def test_the_limit_on_a_burn_is_on_the_burn_and_not_the_excess_speed(mars):
    free = {"departure": None, "launch_v_infinity": "4 km/s"}
    assert rdvopt.solve(mars.model.replace(limits={"max_impulse": "0.9 km/s"}, **free)).trajectory
    result = rdvopt.solve(mars.model.replace(limits={"max_impulse": "3.5 km/s"}))
    assert result.status == "unsolved" and "max_impulse binds" in result.message


def test_the_derivatives_with_ends_agree_with_differences(mars):
    keys = {"departure": {"max_declination": "20 deg"}, "spacecraft": {"isp": "320 s"}}
    model = mars.model.replace(**LAUNCHED | keys, limits={"max_impulse": "2 km/s"})
    leg = TwoBurnTransfer.of(model.problem)
    ends = leg.prices._replace(arrival=leg.prices.arrival._replace(max_speed=3.0))

    def rows(departure, arrival):
        start, end = track_motion(leg.origin, departure), track_motion(leg.destination, arrival)
        arc, out = leg.cheapest(np.array([[departure, arrival - departure]]))[0], np.empty((9, 3))
        normal = tuple(arc[WAY] * np.cross(start[0], end[0]))
        leg_jacobian(
            start, end, arrival - departure, leg.rules, normal, *arc[[TURNS, BRANCH]], out, ends
        )
        return out

    for times in np.array([[140, 450], [175, 400]]) * DAY:
        for column, step in enumerate(60.0 * np.eye(2), 1):
            slopes = (rows(*times + step) - rows(*times - step))[:, 0] / 120
            assert rows(*times)[:, column] == pytest.approx(slopes, rel=1e-4, abs=1e-14)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(0.01, 9), st.sampled_from([0.0, 120.0]), st.floats(0, 14), st.floats(1500, 4000))
def test_the_kernel_and_the_expression_price_alike(speed, escape_squared, free, most):
    table = Launcher(**LAUNCHER).slope_changes(most)
    end = EndPrice(escape_squared, free, exhaust_speed=EXHAUST, launcher=table)
    share = min(np.interp(speed**2, C3, MASS), most) / min(most, MASS[0])
    due = max(math.sqrt(speed**2 + escape_squared) - free, 0) - EXHAUST * math.log(share)
    assert end_cost(end, speed)[0] == pytest.approx(due, abs=1e-12)
    loss = pyo.value(launcher_loss(end, speed**2, 1e-8))
    assert loss == pytest.approx(-EXHAUST * math.log(share), abs=1e-7)
    assert fastest_within(end, due) >= speed - 1e-6


@pytest.mark.parametrize(
    "tamper",
    [
        lambda saved: saved["impulses"].pop(),
        lambda saved: saved["impulses"].pop(0),
        lambda saved: saved["impulses"][1].update(dv=[0.1, 0.0, 0.0]),
        lambda saved: saved["details"]["launch"].update(c3=9.0),
        lambda saved: saved["encounters"].pop(0),
        lambda saved: saved["encounters"][0].update(v_infinity=1.0),
        lambda saved: saved["encounters"][1].update(v_out=[20.0, 1.0, 0.0]),
        lambda saved: saved["encounters"][1].update(periapsis=3400.0),
        lambda saved: saved["scenario"]["departure"].update(max_declination="20 deg"),
        lambda saved: saved["scenario"]["arrival"].update(apoapsis="9000 km"),
        lambda saved: saved["scenario"].update(launch_window=["160 d", "200 d"]),
        lambda saved: saved["scenario"].update(earliest_arrival="500 d"),
    ],
)
def test_a_tampered_end_fails_its_check(mars, tamper, tmp_path):
    assert_caught(mars, tamper, tmp_path)


@pytest.mark.parametrize(
    ("changes", "charged"),
    [
        ({"departure": None, "arrival": None}, "on leaving earth and on arriving at mars is"),
        ({"arrival": None}, "speed on arriving at mars is"),
        ({"departure": None, "launch_v_infinity": "0 km/s"}, None),
        ({"arrival": {"periapsis": "4000 km", "apoapsis": "1e6 km"}}, "sphere of influence"),
        ({"departure": {"periapsis": "1.2e6 km", "eccentricity": 1}}, "sphere of influence"),
        ({"departure": None, "arrival": None, "minimize": "c3"}, None),
    ],
)
def test_an_end_that_may_not_be_meant_draws_one_warning(mars, changes, charged):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        mars.model.replace(**changes)
    assert [charged in str(each.message) for each in given] == ([True] if charged else [])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"departure": {"periapsis": "200 km"}}, "a radius, not an altitude"),
        ({"departure": {"apoapsis": "9000 km"}}, "apoapsis needs periapsis"),
        ({"departure": {"periapsis": "2e6 km"}}, "1.3 times the radius of the Hill sphere"),
        ({"departure": {}}, "departure: the table is empty"),
        ({"departure": {"max_declination": "100 deg"}}, "at most 90"),
        ({"arrival": {"periapsis": "5000 km", "apoapsis": "4000 km"}}, "apoapsis below the peri"),
        ({"arrival": {"periapsis": "5000 km", "max_v_infinity": "3 km/s"}}, "not both"),
        ({"target": circle("2 au")}, "arrival.mu is missing"),
        ({"launcher": LAUNCHER}, "needs a spacecraft"),
        ({"launcher": LAUNCHER | {"mass": ["1 kg"] * 3 + ["2 kg"]}}, "must not rise"),
        ({"maximize": "delivered-mass"}, "needs a spacecraft"),
        ({"launch_window": ["3 yr", "4 yr"]}, "after the horizon"),
        ({"earliest_arrival": "2028-05-30"}, "max_leg_time"),
    ],
)
def test_an_impossible_end_is_refused_by_name(mars, changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        mars.model.replace(**changes)


def test_a_launch_of_no_mass_is_no_answer():
    model = rdvopt.LambertRendezvous(
        center="sun",
        epoch="2029-06-01",
        launch_window=["2029-07-01", "2030-02-01"],
        horizon="2030-10-01",
        chaser="earth",
        target="venus",
        launcher={"c3": ["0 km2/s2", "2 km2/s2"], "mass": ["1000 kg", "0 kg"]},
        spacecraft={"isp": "320 s"},
        maximize="delivered-mass",
    )
    result = rdvopt.solve(model)
    assert result.status == "unsolved" and "lifts some mass" in result.message
