"""Transfers of many burns."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rdvopt
from benchmarks.multi_impulse import TABLE_1, santos
from rdvopt import Encounter, Impulse, InputError, MultiImpulse
from rdvopt.core.formulations import Formulation
from rdvopt.core.units import AU
from tests.support import ROOT, circle, fly_with_scipy, hohmann, scenario


def orbit(radius, **angles):
    return {key: x for key, x in circle(radius, **angles).items() if key != "true_anomaly"}


def canonical(target, impulses, chaser=None, **fields):
    bodies = {"chaser": chaser or circle(1), "target": target}
    return MultiImpulse(center="canonical", impulses=impulses, **bodies, **fields)


@cache
def solved(name):
    return rdvopt.solve(scenario(name))


def reflown(result):
    """The final state, by an outside integrator, from the impulses alone."""
    model, t = result.model, 0.0
    r, v = model.state(model.chaser, 0.0)
    events = [(burn.t, burn.dv) for burn in result.impulses] + [(result.encounters[0].t, 0.0)]
    for when, dv in events:
        r, v = fly_with_scipy(r, v, when - t, model.mu) if when > t else (r, v)
        t, v = when, v + dv
    return r, v


def advice(result):
    return {key for key, answer in result.details["primer"].items() if answer is True}


@pytest.mark.parametrize("radius", [1.2, 10])
def test_four_burns_allowed_come_down_to_hohmanns_two(radius):
    result = rdvopt.solve(santos(radius))
    assert result.objective == pytest.approx(hohmann(1, radius)[0], abs=1e-8)
    assert len(result.impulses) == 2
    assert advice(result) == set()


def test_the_papers_algorithm_is_no_worse_than_the_paper():
    pytest.importorskip("pygmo")
    assert rdvopt.solve(santos(10), ROOT / "solvers" / "santos-ga.toml").objective <= TABLE_1[10]


def test_a_weak_engine_splits_each_burn_over_a_revolution():
    result = solved("four-burns")
    assert result.objective == pytest.approx(hohmann(1, 2)[0], abs=1e-8)
    assert max(burn.size for burn in result.impulses) <= 0.08
    assert np.diff([burn.t for burn in result.impulses]).min() > 5
    r, v = reflown(result)
    assert [np.linalg.norm(r), v @ v, r @ v] == pytest.approx([2, 0.5, 0], abs=1e-8)


def test_burns_under_a_limit_do_not_share_an_instant():
    result = rdvopt.solve(canonical(circle(1.5, 50), 4, horizon=7, limits={"max_impulse": 0.06}))
    assert np.diff([burn.t for burn in result.impulses]).min() >= 0.05 * 2 * np.pi
    assert "limit_binds" in advice(result)


def test_too_few_weak_burns_are_told_what_is_needed():
    result = rdvopt.solve(scenario("four-burns").replace(impulses=3))
    assert result.status == "unsolved"
    assert "max_impulse" in result.message
    assert "0.2845" in result.message


def test_prussings_circle_to_circle_coasts_first():
    result = solved("circle-to-circle")
    assert result.objective == pytest.approx(0.2146, abs=5e-5)
    assert result.impulses[0].t > 1
    assert advice(result) == {"later_arrival"}


def test_earth_to_venus_reaches_the_known_four_burns():
    result = solved("earth-venus-impulses")
    assert result.objective == pytest.approx(5.937927, abs=1e-6)
    assert reflown(result)[0] == pytest.approx(result.model.target.position, abs=5)
    primer = result.details["primer"]
    at_burns = np.interp([burn.t for burn in result.impulses], primer["t"], primer["magnitude"])
    assert at_burns == pytest.approx(1, abs=1e-5)
    assert not primer["another_burn"]


def test_the_primer_asks_for_the_fourth_burn_to_venus():
    model = scenario("earth-venus-impulses")
    three = rdvopt.solve(model.replace(impulses=3))
    assert three.objective <= 5.986390
    assert "another_burn" in advice(three)


def test_the_primer_asks_for_the_coast_that_a_limit_forbids():
    hurried = rdvopt.solve(scenario("circle-to-circle").replace(limits={"max_wait": 1}))
    assert hurried.impulses[0].t == pytest.approx(1)
    assert "initial_coast" in advice(hurried)


def test_the_primer_alone_adds_burns_to_an_earlier_answer():
    model = scenario("earth-venus-impulses")
    three, run = rdvopt.solve(model.replace(impulses=3)), rdvopt.Run(model)
    run.offer(Formulation(decode=lambda _: three.trajectory), ())
    for nlp in model.nlp(run):
        rdvopt.solvers.Ipopt().solve(nlp, run)
    assert len(run.best.impulses) == 4
    assert run.best.objective < three.objective - 0.01


def test_the_bi_elliptic_transfer_goes_as_far_out_as_it_may():
    out, back = hohmann(1, 60), hohmann(20, 60)
    speeds = [np.sqrt(2 * low / (60 * (60 + low))) for low in (1, 20)]
    total = out[0] + back[0] - 2 * (60**-0.5 - speeds[1])
    assert solved("bi-elliptic").objective == pytest.approx(total, abs=1e-8)
    assert total < hohmann(1, 20)[0]
    assert "limit_binds" in advice(solved("bi-elliptic"))


def test_a_large_plane_change_is_made_far_out():
    result = rdvopt.solve(canonical(orbit(1, i=50), 3, circle(1, 30)))
    far, early = np.meshgrid(np.linspace(1, 4, 1000), np.radians(np.linspace(0, 10, 1000)))
    low = np.sqrt(2 * far / (1 + far))
    near_burn = np.sqrt(1 + low**2 - 2 * low * np.cos(early))
    totals = 2 * near_burn + 2 * low / far * np.sin(np.radians(25) - early)
    assert result.objective == pytest.approx(totals.min(), abs=1e-6)


def test_phasing_along_one_orbit_is_no_dearer_than_a_phasing_ellipse():
    period = 2 * np.pi * (1 - 40 / 360 / 3)
    speed = np.sqrt(2 - (period / (2 * np.pi)) ** (-2 / 3))
    result = rdvopt.solve(canonical(circle(1, 40), 2, horizon=3 * period))
    assert result.objective == pytest.approx(2 * (1 - speed), rel=1e-3)
    assert result.objective <= 2 * (1 - speed) + 1e-9


def test_the_periapsis_limit_holds_on_every_arc():
    model = canonical(circle(1, 40), 4, horizon=20, limits={"min_periapsis": 0.972})
    lowest = next(check for check in rdvopt.solve(model).checks if check.name == "min_periapsis")
    assert lowest.value == pytest.approx(0.972, abs=1e-7)


def test_two_burns_agree_with_the_rendezvous_model():
    fields = {"chaser": circle(1, 10, 5) | {"e": 0.2}, "horizon": 30, "center": "canonical"}
    fields["target"] = circle(1.7, 200, 20, 60) | {"e": 0.3}
    expected = rdvopt.solve(rdvopt.LambertRendezvous(**fields)).objective
    assert rdvopt.solve(MultiImpulse(impulses=2, **fields)).objective == pytest.approx(expected)


def test_orbits_that_touch_cost_the_one_burn_between_them():
    result = rdvopt.solve(canonical(orbit(1.5) | {"e": 1 / 3}, 2, circle(1, 90)))
    assert result.objective == pytest.approx((4 / 3) ** 0.5 - 1, abs=1e-7)


def test_a_chaser_already_there_makes_no_burn():
    result = rdvopt.solve(canonical(circle(1), 2, horizon=5))
    assert (result.objective, list(result.impulses)) == (0, [])
    assert "Encounters" in str(result)


def test_the_swing_by_replaces_the_last_burn_and_follows_santos():
    result = solved("jupiter-swing-by")
    unit = np.sqrt(result.model.mu / AU)
    speed = np.sqrt(2 * 5.202803 / 6.202803)
    jupiter, v_infinity = unit * 5.202803**-0.5, unit * (5.202803**-0.5 - speed / 5.202803)
    sine = 1 / (1 + 714920 * v_infinity**2 / 126686534)
    assert [burn.size for burn in result.impulses] == pytest.approx([unit * (speed - 1)])
    gain = result.details["swing_by"]
    assert gain["velocity_change"] == pytest.approx(2 * v_infinity * sine, rel=1e-6)
    assert gain["energy_change"] == pytest.approx(2 * jupiter * v_infinity * sine**2, rel=1e-5)


def test_a_swing_by_behind_a_planet_leaves_faster_than_one_ahead():
    planets = {"chaser": {"planet": "earth"}, "target": {"planet": "jupiter"}, "center": "sun"}
    fields = planets | {"epoch": "2030-01-01", "horizon": "2.5 yr", "impulses": 2}
    behind, ahead = (
        rdvopt.solve(MultiImpulse(swing_by={"periapsis": "1e6 km", "side": side}, **fields))
        for side in ("behind", "ahead")
    )
    assert behind.details["swing_by"]["energy_change"] > ahead.details["swing_by"]["energy_change"]


def test_a_seed_repeats_the_answer():
    again = rdvopt.solve(scenario("bi-elliptic"))
    assert again.to_dict()["impulses"] == solved("bi-elliptic").to_dict()["impulses"]


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"impulses": 1}, "impulses"),
        ({"impulses": 10**6}, "impulses"),
        ({"horizon": None}, "horizon is missing"),
        ({"min_coast": 6}, "min_coast"),
        ({"target": {"position": [2, 0, 0], "velocity": [0, 2, 0]}}, "open orbit"),
        ({"swing_by": {"periapsis": 0.001}}, "swing_by.mu"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        scenario("circle-to-circle").replace(**changes)


@pytest.mark.parametrize("name", ["four-burns", "circle-to-circle", "jupiter-swing-by"])
def test_a_saved_result_passes_and_a_tampered_one_fails(name, tmp_path):
    solved(name).save(tmp_path / "result.json")
    result = rdvopt.load_result(tmp_path / "result.json")
    assert all(check.passed for check in rdvopt.check(result))
    (first, *rest), met = result.impulses, result.encounters[0]
    for change in (
        {"impulses": rest},
        {"impulses": [Impulse(first.t, first.r, first.dv * 0.9999), *rest]},
        {"impulses": [first, *[Impulse(first.t, first.r, [0, 0, 0])] * 4, *rest]},
        {"encounters": [Encounter(met.body, 1e200)]},
        {"encounters": [replace(met, v_out=np.ones(3))]},
        {"encounters": []},
    ):
        tampered = replace(result.trajectory, **change)
        assert not all(check.passed for check in result.model.check(tampered))
