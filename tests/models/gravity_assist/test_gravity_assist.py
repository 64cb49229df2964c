"""Chains of flybys, against Voyager 2, Juno and an independent flight."""

from itertools import pairwise

import numpy as np
import pytest

import rdvopt
from rdvopt.core.dates import parse_date
from rdvopt.core.units import AU, DAY
from rdvopt.mission.body import Body
from rdvopt.mission.limits import Span
from rdvopt.reports.flown import timeline
from rdvopt.transfers.flyby.search import flyby_dates
from tests.support import circle, command, fly_with_scipy, scenario
from tests.tampering import assert_caught

JUNO = "earth-earth-jupiter-impulses"


@pytest.fixture(scope="module")
def juno():
    return rdvopt.solve(scenario(JUNO))


def days_off(model, t, date):
    return abs(model.epoch + t / DAY - parse_date(date))


@pytest.mark.parametrize("solver", ["auto", "de", "descent", "ipopt", "pygmo:sade"])
def test_the_dates_of_voyager_2_are_recovered_within_two_weeks(solver):
    if solver.startswith("pygmo"):
        pytest.importorskip("pygmo")
    result = rdvopt.solve(scenario("voyager-2"), solver)
    real = ["1977-08-20", "1979-07-09", "1981-08-26", "1986-01-24", "1989-08-25"]
    for met, date in zip(result.encounters, real, strict=True):
        assert days_off(result.model, met.t, date) < 14
    assert result.objective < 0.01


def test_an_earth_return_burns_near_aphelion_as_juno_did(juno):
    launch, flyby, _ = juno.encounters
    assert days_off(juno.model, launch.t, "2011-08-05") < 14
    assert days_off(juno.model, flyby.t, "2013-10-09") < 14
    burn = max(juno.impulses, key=lambda impulse: impulse.size)
    assert launch.t < burn.t < flyby.t and np.linalg.norm(burn.r) > 2.2 * AU
    assert juno.objective < 0.73  # Juno's two deep-space burns
    assert flyby.v_infinity > launch.v_infinity + 4


def test_an_earth_return_gains_nothing_without_its_burn(juno):
    assert rdvopt.solve(juno.model.replace(deep_space_burns=[])).objective > 2


def test_an_earth_return_has_a_burn_by_default(juno):
    assert juno.model.replace(deep_space_burns=None).dsm_legs == [1]


def test_another_integrator_meets_every_planet(juno):
    model = juno.model
    for start, end in pairwise(juno.encounters):
        t, r, v = start.t, model.state(Body(planet=start.body), start.t)[0], start.v_out
        for burn in [b for b in juno.impulses if start.t <= b.t < end.t]:
            r, v = fly_with_scipy(r, v, burn.t - t, model.mu) if burn.t > t else (r, v)
            t, v = burn.t, v + burn.dv
        r, v = fly_with_scipy(r, v, end.t - t, model.mu)
        place, velocity = model.state(Body(planet=end.body), end.t)
        assert np.linalg.norm(r - place) < 1.0
        for speed in (v - velocity, end.v_out - velocity):
            assert np.linalg.norm(speed) == pytest.approx(end.v_infinity, abs=1e-6)


def test_the_reported_energy_change_is_that_between_the_arcs(juno):
    flyby, mu = juno.details["flybys"][0], juno.model.mu
    arcs = timeline(juno.model, juno.trajectory).segments
    before, after = next(pair for pair in pairwise(arcs) if pair[0].end == flyby["t"])
    energies = [arc.v @ arc.v / 2 - mu / np.linalg.norm(arc.r) for arc in (before, after)]
    assert flyby["energy_change"] == pytest.approx(energies[1] - energies[0], rel=1e-4)


def test_no_arc_falls_through_a_point_mass():
    ends = {"center": "canonical", "chaser": circle(1), "target": circle(1.2, 200, i=3)}
    model = rdvopt.GravityAssist(horizon=30, limits={"direction": "retrograde"}, **ends)
    arc = timeline(model, rdvopt.solve(model).trajectory).segments[0]
    assert np.sum(np.cross(arc.r, arc.v) ** 2) > 1e-3


@pytest.mark.parametrize(
    "limits", [{}, {"max_revolutions": 0}, {"direction": "retrograde"}, {"min_periapsis": 1.0}]
)
def test_a_chain_without_flybys_costs_what_the_rendezvous_does(limits):
    center = {"body": "canonical", "radius": 0.1}
    ends = {"center": center, "chaser": circle(1), "target": circle(1.2, 200, i=3)}
    chain = rdvopt.GravityAssist(horizon=30, limits=limits, **ends)
    leg = rdvopt.LambertRendezvous(horizon=30, limits=limits | {"max_wait": 0}, **ends)
    found = rdvopt.solve(chain)
    assert found.objective == pytest.approx(rdvopt.solve(leg, "de").objective, rel=1e-3)
    if not limits:
        assert found.encounters[-1].t > 4 * np.pi  # by way of several revolutions


@pytest.mark.parametrize(
    "limits",
    [{"min_periapsis": "0.91 au"}, {"max_impulse": "0.55 km/s"}, {"max_leg_time": "780 d"}],
)
def test_a_limit_that_binds_is_kept_at_a_price(juno, limits):
    limited = juno.model.replace(limits=limits)
    assert not all(check.passed for check in limited.check(juno.trajectory))
    assert juno.objective < rdvopt.solve(limited).objective


@pytest.mark.parametrize(
    "tamper",
    [
        lambda saved: saved["encounters"][1].update(periapsis=9000.0),
        lambda saved: saved["encounters"][1].update(periapsis=-1.0),
        lambda saved: saved["encounters"][1].update(body="venus"),
        lambda saved: saved["encounters"][1].pop("v_out"),
        lambda saved: saved["encounters"][2].pop("v_out"),
        lambda saved: saved["encounters"][2].update(t=1e12),
        lambda saved: saved["encounters"][0].update(v_infinity=1.0),
        lambda saved: saved["encounters"].clear(),
        lambda saved: saved["impulses"].clear(),
        lambda saved: saved["scenario"].update(launch_v_infinity="5 km/s"),
        lambda saved: saved["scenario"].update(deep_space_burns=[]),
        lambda saved: saved["scenario"]["flybys"][0].update(min_radius="8000 km"),
        lambda saved: saved["scenario"]["flybys"][0].update(window=["1 yr", "2 yr"]),
    ],
)
def test_a_tampered_result_fails_its_check(juno, tamper, tmp_path):
    assert_caught(juno, tamper, tmp_path)


def test_a_saved_result_passes_its_check(juno, tmp_path):
    juno.save(tmp_path / "result.json")
    assert command("check", tmp_path / "result.json").returncode == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flybys": [{"planet": "vulcan"}]}, r"flybys\[1\].planet: unknown planet"),
        ({"flybys": [{"planet": "mars", "window": ["2 yr", "1 yr"]}]}, "earliest, latest"),
        ({"flybys": [{"planet": "mars", "window": "2 yr"}]}, "a list of two"),
        ({"flybys": [{"planet": "mars", "window": ["7 yr", "8 yr"]}]}, "no dates fit leg 2"),
        ({"flybys": [{"planet": "mars"}] * 13}, "the limit is 12"),
        ({"deep_space_burns": [3]}, "there is no leg 3"),
        ({"earliest_arrival": "2018-01-01"}, "after the horizon"),
        ({"horizon": "2150-01-01"}, "outside the years 1900 to 2100"),
        ({"horizon": "80 yr"}, "narrow the windows"),
        ({"limits": {"max_wait": "1 d"}}, "max_wait does not apply"),
        ({"swing_by": {"periapsis": "4000 km"}}, "inside jupiter"),
    ],
)
def test_an_impossible_scenario_is_refused_by_name(changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        scenario(JUNO).replace(**changes)


def test_the_estimate_is_near_the_low_thrust_dates_of_guo():
    model = scenario("earth-earth-jupiter-uranus")
    earth, jupiter = model.method.flybys
    flybys = earth, jupiter._replace(window=Span(0.0, np.inf))
    dates = flyby_dates(model.problem, flybys, 0.94, np.random.default_rng(0))
    assert len(np.unique(dates, axis=0)) == len(dates)
    for t, date in zip(dates[0, 1:-1], ["2021-05-05", "2022-11-18"], strict=True):
        assert days_off(model, t, date) < 30


@pytest.mark.parametrize("seed", range(3))
def test_a_short_sequence_is_not_given_up_before_its_best_window(seed):
    keys = {"center": "sun", "epoch": "2033-01-01", "chaser": "earth", "target": "mars"}
    keys |= {"launch_window": ["132 d", "832 d"], "horizon": "1132 d"}
    keys |= {"departure": {"periapsis_altitude": "300 km"}, "launch_v_infinity": "4 km/s"}
    keys |= {"arrival": {"periapsis_altitude": "500 km", "eccentricity": 0.8}}
    keys |= {"limits": {"min_periapsis": "0.68 au"}}
    best = rdvopt.solve(rdvopt.LambertRendezvous(**keys)).objective
    found = rdvopt.solve(rdvopt.GravityAssist(**keys), seed=seed)
    assert found.objective == pytest.approx(best, rel=1e-5)


def test_a_wider_window_keeps_the_cheap_return_of_a_narrow_one():
    """The search once stopped at 7.3018 km/s, a year later than the launch that is best."""
    model = rdvopt.GravityAssist(
        center="sun",
        epoch="2032-09-01",
        chaser="earth",
        flybys=[{"planet": "earth", "min_radius": "7016 km"}],
        target="jupiter",
        launch_window=["0 d", "500 d"],
        horizon="1932 d",
        launch_v_infinity="1.2 km/s",
        arrival={"max_v_infinity": "3 km/s"},
    )
    narrow = rdvopt.solve(model.replace(launch_window=["0 d", "30 d"]))
    assert rdvopt.solve(model).objective <= 1.001 * narrow.objective < 7.2
