"""The last arrival of a tour and the ends of other models, each against a case it must equal."""

import math

import pytest

import rdvopt
from tests.support import circle, fly_with_scipy, scenario

TARGETS = [circle(1.1, 30) | {"name": "near"}, circle(1.3, 90, 2) | {"name": "far"}]


def tour(targets=TARGETS, **keys):
    return rdvopt.Tour(center="canonical", chaser=circle(1), targets=targets, horizon=16, **keys)


@pytest.fixture(scope="module")
def mars():
    return rdvopt.solve(scenario("mars-2026"))


def keys_of(result, *left_out):
    return {k: v for k, v in result.model.to_scenario().items() if k not in ("kind", *left_out)}


def test_a_late_end_costs_what_the_best_late_window_does():
    assert rdvopt.solve(tour()).trajectory.duration < 15.5
    late = rdvopt.solve(tour(earliest_arrival=15.5))
    windowed = (
        tour([each | {"window": [15.5, 16]} if each is last else each for each in TARGETS])
        for last in TARGETS
    )
    assert late.trajectory.duration >= 15.5
    assert late.objective == pytest.approx(min(rdvopt.solve(w).objective for w in windowed), 1e-4)
    with pytest.raises(rdvopt.Unsupported, match="which is the last"):
        rdvopt.solve(late.model, "labels")


@pytest.mark.parametrize("solver", ["anneal", "de"])
@pytest.mark.parametrize("returns", [False, True])
def test_each_vehicle_ends_at_the_horizon_if_it_may_not_end_sooner(solver, returns):
    fleet = {"vehicles": [{"count": 2}], "return_to_start": returns}
    targets = [each | {"service_time": 9} for each in TARGETS] if returns else TARGETS
    result = rdvopt.solve(
        tour(targets, earliest_arrival=16, **fleet),
        solver,
        max_evaluations=20000 if solver == "de" else None,
    )
    flown = result.trajectory
    assert [flown.of_vehicle(k).duration for k in flown.vehicles] == [16] * len(flown.vehicles)


def test_a_tour_of_one_planet_is_that_rendezvous(mars):
    model = rdvopt.Tour(**keys_of(mars, "target"), targets=[{"planet": "mars", "name": "mars"}])
    result = rdvopt.solve(model)
    assert result.objective == pytest.approx(mars.objective, rel=1e-6)
    assert result.details["arrival"]["c3"] == pytest.approx(mars.details["arrival"]["c3"], rel=1e-3)


def test_an_arrival_makes_the_one_planet_the_last_target(mars):
    beyond = {"name": "beyond"} | circle("1.9 au", 120)
    keys = keys_of(mars, "target") | {"horizon": "6 yr", "limits": {"max_leg_time": "600 d"}}
    keys["targets"] = [{"planet": "mars", "name": "mars"}, beyond]
    result = rdvopt.solve(rdvopt.Tour(**keys))
    assert [met.body for met in result.encounters] == ["earth", "beyond", "mars"]
    with pytest.raises(rdvopt.InputError, match="just one of them is a planet"):
        rdvopt.Tour(**keys | {"visit": 1})


def test_every_ballistic_model_has_the_same_least_c3(mars):
    least = rdvopt.solve(mars.model.replace(minimize="c3")).objective
    for model in (
        rdvopt.MultiImpulse(**keys_of(mars), impulses=4, minimize="c3"),
        rdvopt.Intercept(**keys_of(mars, "arrival"), minimize="c3"),
    ):
        assert rdvopt.solve(model).objective == pytest.approx(least, rel=1e-6)


def test_an_intercept_delivers_by_the_rocket_equation_and_states_its_arrival_speed(mars):
    keys = keys_of(mars, "arrival") | {"spacecraft": {"mass": "900 kg", "isp": "300 s"}}
    least = rdvopt.solve(rdvopt.Intercept(**keys, minimize="delta-v")).objective
    result = rdvopt.solve(rdvopt.Intercept(**keys, maximize="delivered-mass"))
    assert -result.objective == pytest.approx(900 * math.exp(-least / (300 * 9.80665e-3)))
    model, (left, met), burn = result.model, result.encounters, result.impulses[0]
    v = fly_with_scipy(burn.r, left.v_out + burn.dv, met.t - left.t, model.mu)[1]
    speed = math.dist(v, model.state(model.target, met.t)[1])
    assert result.details["arrival"]["v_infinity"] == pytest.approx(speed)


def test_three_burns_keep_a_tight_declination_no_dearer_than_a_rendezvous():
    keys = {
        "center": "sun",
        "epoch": "2036-03-01",
        "launch_window": ["20 d", "420 d"],
        "horizon": "820 d",
        "chaser": "earth",
        "target": "venus",
        "departure": {"periapsis_altitude": "300 km", "max_declination": "3 deg"},
        "arrival": {"max_v_infinity": "5 km/s"},
    }
    least = rdvopt.solve(rdvopt.LambertRendezvous(**keys)).objective
    assert rdvopt.solve(rdvopt.MultiImpulse(**keys, impulses=3)).objective < least * (1 + 1e-6)
