"""Burn sequences with launch and arrival, under J2, and as the legs of a tour."""

from itertools import pairwise

import numpy as np
import pytest

import rdvopt
from rdvopt import InputError, Intercept, LambertRendezvous, MultiImpulse
from rdvopt.transfers.multi_burn.method import MultiBurnLegs
from rdvopt.transfers.records import LegRequest, Span
from tests.support import circle, fly_with_scipy, hohmann, scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
DAY = 86400.0
MARS = {"center": "sun", "epoch": "2026-06-01", "horizon": "700 d"}
MARS |= {"chaser": {"planet": "earth"}, "target": {"planet": "mars"}}
PARKING = {"periapsis_altitude": "200 km"}
CAPTURE = {"periapsis_altitude": "400 km", "period": "1 d"}
LAUNCHER = {"c3": ["0 km2/s2", "10 km2/s2", "30 km2/s2"], "mass": ["3000 kg", "2400 kg", "1500 kg"]}


@pytest.mark.parametrize(
    "keys",
    [
        {"departure": PARKING | {"max_declination": "10 deg"}, "arrival": CAPTURE},
        {"launch_v_infinity": "2.5 km/s", "arrival": {"max_v_infinity": "2 km/s"}},
        {"launcher": LAUNCHER, "spacecraft": {"isp": "320 s"}, "maximize": "delivered-mass"},
        {"launch_window": ["20 d", "60 d"], "earliest_arrival": "600 d"},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_two_burns_price_the_ends_as_the_rendezvous_model_does(keys):
    result = rdvopt.solve(MultiImpulse(**MARS, **keys, impulses=2))
    assert all(check.passed for check in rdvopt.check(result))
    expected = rdvopt.solve(LambertRendezvous(**MARS, **keys)).objective
    assert result.objective == pytest.approx(expected, rel=1e-6)


def test_a_deep_space_burn_eases_a_launch_that_two_burns_cannot_keep():
    keys = {"departure": PARKING, "arrival": CAPTURE, "limits": {"max_impulse": "3.6 km/s"}}
    result = rdvopt.solve(MultiImpulse(**MARS, **keys, impulses=3))
    excess = result.details["launch"]["v_infinity"]
    radius = 6378.137 + 200
    burn = np.sqrt(excess**2 + 2 * 398600.44 / radius) - np.sqrt(398600.44 / radius)
    assert len(result.impulses) == 3
    assert result.impulses[0].size == pytest.approx(burn, abs=1e-5)
    assert burn < 3.6 + 1e-5


def test_an_intercepts_least_c3_is_the_square_of_its_least_burn():
    window = {"launch_window": ["100 d", "300 d"]}
    launch = rdvopt.solve(Intercept(**MARS, **window, minimize="c3"))
    burn = rdvopt.solve(Intercept(**MARS, **window, minimize="delta-v"), "newton")
    assert launch.objective == pytest.approx(burn.objective**2, rel=1e-7)
    assert list(launch.impulses) == []


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_an_intercept_keeps_both_windows(solver):
    keys = {"launch_window": ["20 d", "60 d"], "earliest_arrival": "650 d", "minimize": "delta-v"}
    result = rdvopt.solve(Intercept(**MARS, **keys), solver)
    assert 20 * DAY <= result.impulses[0].t <= 60 * DAY
    assert result.encounters[-1].t >= 650 * DAY


@pytest.mark.parametrize(
    "model, keys, cause",
    [
        (Intercept, {"arrival": CAPTURE}, "arrival"),
        (Intercept, {"minimize": "c3", "time_weight": 1}, "time_weight"),
        (Intercept, {"launch_window": ["9 d", "20 d"], "limits": {"max_wait": "1 d"}}, "max_wait"),
        (
            Intercept,
            {"earliest_arrival": "99 d", "limits": {"max_leg_time": "9 d"}},
            "max_leg_time",
        ),
        (
            MultiImpulse,
            {"impulses": 3, "arrival": CAPTURE, "swing_by": {"periapsis": "9000 km"}},
            "arrival",
        ),
    ],
)
def test_ends_that_cannot_be_kept_are_refused(model, keys, cause):
    with pytest.raises(InputError, match=cause):
        model(**MARS, **keys)


def test_a_body_with_its_own_ephemeris_is_met_as_its_conic_would_be():
    conic = scenario("circle-to-circle").replace(impulses=3)
    own = rdvopt.Body.from_function(lambda t: conic.states(conic.target, t), conic.horizon)
    fields = {"chaser": conic.chaser, "horizon": conic.horizon, "impulses": 3}
    result = rdvopt.solve(MultiImpulse(center="canonical", target=own, **fields))
    assert result.objective == pytest.approx(rdvopt.solve(conic).objective, abs=1e-6)


@pytest.mark.parametrize(
    "model, keys", [(Intercept, {"minimize": "delta-v"}), (MultiImpulse, {"impulses": 3})]
)
def test_a_vanishing_j2_gives_the_two_body_answer(model, keys):
    low, high = circle(0, 0, 50) | {"a": "7000 km"}, circle(0, 20, 51) | {"a": "7400 km"}
    fields = {"chaser": low, "target": high, "horizon": "5 h", **keys}
    oblate = model(center={"body": "earth", "j2": 1e-9}, dynamics="j2", **fields)
    expected = rdvopt.solve(model(center="earth", **fields)).objective
    assert rdvopt.solve(oblate).objective == pytest.approx(expected, rel=2e-3)
    with pytest.raises(rdvopt.Unsupported, match="only a black box"):
        rdvopt.formulate(oblate, "nlp")


def legs(target, horizon, impulses, **limits):
    model = LambertRendezvous(
        center="canonical", chaser=circle(1), target=target, horizon=horizon, limits=limits
    )
    return model, MultiBurnLegs(model, [model.chaser, model.target], horizon, impulses)


def test_a_leg_on_fixed_dates_spends_a_burn_to_wait_for_hohmanns_phase():
    cost, flight = hohmann(1, 2)
    wait = (np.radians(120) - np.pi + flight * 2**-1.5) / (1 - 2**-1.5)
    end = wait + flight
    _, kind = legs(circle(2, 120), end, 3, max_revolutions=0)
    dates = {
        "departure": 0.0,
        "arrival": end,
        "departures": Span(0.0, 0.0),
        "arrivals": Span(end, end),
    }
    leg = kind.refine(LegRequest(origin=0, destination=1, **dates))
    assert (leg.departure, leg.arrival) == (0, pytest.approx(end, rel=1e-14))
    assert leg.delta_v == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_leg_keeps_its_dates_and_limits_and_costs_no_more_than_two_burns(seed):
    rng = np.random.default_rng(seed)
    target = circle(rng.uniform(1.1, 1.6), *rng.uniform(0, [360, 15, 360])) | {"e": 0.1}
    model, kind = legs(target, 30.0, 4, min_periapsis=0.8, max_leg_time=14)
    spans = {"departures": Span(3.0, 5.0), "arrivals": Span(15.0, 18.0)}
    request = LegRequest(origin=0, destination=1, departure=4.0, arrival=17.0, **spans)
    leg, two = kind.refine(request), kind.stand_in(request)
    assert leg.delta_v <= two.delta_v and len(leg.impulses) <= 4
    assert 3 <= leg.departure <= 5 and 15 - 1e-12 <= leg.arrival <= 18 + 1e-12
    assert all(check.passed for check in kind.checks(model, model.chaser, model.target, leg))
    r, v = model.state(model.chaser, leg.departure)
    for burn, following in pairwise(leg.impulses):
        r, v = fly_with_scipy(r, v + burn.dv, following.t - burn.t, 1.0)
    met = np.concatenate([r, v + leg.impulses[-1].dv])
    assert met == pytest.approx(model.states(model.target, leg.arrival)[0], abs=1e-8)
    assert kind.refine(request).delta_v == leg.delta_v


def test_a_tour_with_three_burns_a_leg_beats_one_with_two():
    model = scenario("asteroids-4")
    two, three = rdvopt.solve(model), rdvopt.solve(model.replace(impulses=3))
    assert three.objective < two.objective - 0.01
    assert len(two.impulses) < len(three.impulses) <= 12
