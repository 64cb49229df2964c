"""The one-burn intercept."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from benchmarks.intercept import TABLE_1, figures, from_the_earth, least_burn_on_a_grid, leeghim
from rdvopt import Encounter, Impulse, InputError, Intercept
from rdvopt.astro import lambert
from tests.support import circle, fly_with_scipy, hohmann, scenario


def canonical(target, horizon, **fields):
    return Intercept(center="canonical", chaser=circle(1), target=target, horizon=horizon, **fields)


def least_on_a_grid(model):
    """Over every Lambert arc at many flight times."""
    times = np.linspace(0, model.horizon, 3000)[1:]
    (r, v), ends = model.state(model.chaser, 0), model.states(model.target, times)[:, :3]
    costs = []
    for revolutions in range(int(model.horizon / 2) + 1):
        for branch in ("short-period", "long-period"):
            for direction in ("prograde", "retrograde"):
                family = {"revolutions": revolutions, "branch": branch, "direction": direction}
                v1 = lambert(r, ends, times, 1.0, **family).v1
                energy, burn = np.sum(v1**2, axis=1) / 2, np.linalg.norm(v1 - v, axis=1)
                costs.append(energy if model.minimize == "energy" else burn)
    return np.nanmin(np.array(costs) + model.time_weight * times)


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
@pytest.mark.parametrize("row", TABLE_1)
def test_table_1_is_reproduced_to_its_last_digit(row, solver):
    anomaly, *published = TABLE_1[row]
    found = figures(rdvopt.solve(leeghim(anomaly), solver))
    assert found[:3] == pytest.approx(published[:3], abs=1e-4)
    assert found[3] == pytest.approx(published[3], abs=0.1)


def test_least_delta_v_is_cheaper_than_least_energy():
    result = rdvopt.solve(leeghim(TABLE_1["case 3"][0], minimize="delta-v"))
    assert result.objective == pytest.approx(1.196, abs=1e-3)


@pytest.mark.parametrize("minimize", ["energy", "delta-v"])
@pytest.mark.parametrize("solver", ["newton", "auto"])
def test_flight_time_falls_as_its_weight_rises(minimize, solver):
    models = [leeghim(298.868, minimize=minimize, time_weight=w) for w in (0, 1e-3, 1e-2, 1)]
    times = [rdvopt.solve(model, solver).encounters[0].t for model in models]
    assert np.all(np.diff(times) < -1)


@settings(max_examples=10)
@given(
    st.floats(0.6, 3),
    st.floats(0, 0.6),
    st.integers(0, 180),
    st.integers(5, 355),
    st.floats(2, 25),
    st.sampled_from(["energy", "delta-v"]),
    st.sampled_from([0, 0.02]),
)
def test_auto_is_no_worse_than_a_grid_of_all_arcs(a, e, i, anomaly, horizon, minimize, weight):
    target = circle(a, anomaly, i, raan=40) | {"e": e}
    model = canonical(target, horizon, minimize=minimize, time_weight=weight)
    assert rdvopt.solve(model).objective <= least_on_a_grid(model) + 1e-8


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_a_coast_waits_for_hohmanns_phase(solver):
    model = canonical(circle(2, 120), 12, minimize="delta-v", limits={"max_wait": 6})
    result, flight = rdvopt.solve(model, solver), hohmann(1, 2)[1]
    wait = (np.radians(120) - np.pi + flight * 2**-1.5) / (1 - 2**-1.5)
    assert result.objective == pytest.approx((4 / 3) ** 0.5 - 1, abs=1e-9)
    assert result.impulses[0].t == pytest.approx(wait, abs=1e-4)


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_the_least_time_spends_the_whole_burn_and_no_sooner_would_do(solver):
    model = canonical(circle(1.5, 40, 10), 15, minimize="time", limits={"max_impulse": 0.3})
    result = rdvopt.solve(model, solver)
    assert result.impulses[0].size == pytest.approx(0.3, rel=1e-7)
    sooner = canonical(circle(1.5, 40, 10), 0.999 * result.objective, minimize="delta-v")
    assert least_on_a_grid(sooner) > 0.3


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_a_hyperbolic_arc_meets_a_hyperbolic_target(solver):
    target = {"position": [5, 3, 1], "velocity": [-0.9, -0.3, -0.1]}
    model = canonical(target, 1.5, minimize="delta-v")
    result = rdvopt.solve(model, solver)
    burn, t = result.impulses[0], result.encounters[0].t
    v = burn.dv + np.array([0, 1, 0])
    assert v @ v > 2
    met = fly_with_scipy(target["position"], target["velocity"], t, 1.0)[0]
    assert fly_with_scipy(burn.r, v, t, 1.0)[0] == pytest.approx(met, abs=1e-8)


def test_newton_and_ipopt_agree_between_planets():
    planets = {"chaser": {"planet": "earth"}, "target": {"planet": "mars"}, "epoch": "2026-06-01"}
    limits = {"max_wait": "300 d"}
    model = Intercept(center="sun", horizon="700 d", minimize="delta-v", limits=limits, **planets)
    by_newton, by_ipopt = (rdvopt.solve(model, solver).objective for solver in ("newton", "ipopt"))
    assert by_newton == pytest.approx(by_ipopt, rel=1e-6)
    assert 2.5 < by_ipopt < 3.5


@pytest.mark.parametrize("seed", range(3))
def test_the_earths_monthly_swing_hides_no_minimum(seed):
    model = from_the_earth(seed)
    least = least_burn_on_a_grid(model)
    assert least - 0.02 < rdvopt.solve(model).objective <= least


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_a_polish_from_the_earth_ends_at_a_true_minimum(solver):
    model = from_the_earth(0)
    brief = {"solver": "de", "generations": 20, "polish": False}
    result = rdvopt.solve(model, [brief, solver])
    leave, arrive = result.impulses[0].t, result.encounters[0].t
    near = {
        "launch_window": [f"{leave - 2e5} s", f"{leave + 2e5} s"],
        "horizon": f"{arrive + 5e5} s",
    }
    around = model.replace(earliest_arrival=f"{arrive - 5e5} s", **near)
    assert result.found_by == solver
    assert result.objective == pytest.approx(rdvopt.solve(around, "de").objective, abs=1e-7)


def test_a_chaser_at_the_node_meets_the_target_at_the_other_without_a_tilt():
    model = canonical(circle(1.057, 20, 1), 19.4, minimize="delta-v")
    flight = (3 * np.pi - np.radians(20)) * 1.057**1.5
    flat = lambert([1, 0, 0], [-1.057, 1e-9, 0], flight, 1.0, revolutions=1, branch="long-period")
    other = lambert([1, 0, 0], [-1.057, 1e-9, 0], flight, 1.0, revolutions=1, branch="short-period")
    least = min(np.linalg.norm(arc.v1 - [0, 1, 0]) for arc in (flat, other))
    assert rdvopt.solve(model).objective == pytest.approx(least, abs=1e-7)


def test_pygmo_takes_the_model_unchanged():
    pytest.importorskip("pygmo")
    solver = {"solver": "pygmo:sade", "islands": 1, "generations": 60}
    assert figures(rdvopt.solve(scenario("intercept"), solver))[3] == pytest.approx(1479, abs=1)


def test_too_weak_an_engine_is_told_what_it_needs():
    result = rdvopt.solve(leeghim(283.549, limits={"max_impulse": "1 km/s"}))
    assert result.status == "unsolved"
    assert "max_impulse" in result.message
    assert "1.19" in result.message


def test_the_weight_takes_the_unit_of_its_objective():
    assert leeghim(0, time_weight="1000 m2/s3").time_weight == pytest.approx(1e-3)
    assert leeghim(0, minimize="delta-v", time_weight="1 m/s2").time_weight == pytest.approx(1e-3)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"minimize": "time"}, "max_impulse"),
        ({"minimize": "fuel"}, "minimize"),
        ({"time_weight": -1}, "time_weight"),
        ({"time_weight": "1 m/s2"}, "time_weight"),
        ({"horizon": "1 yr", "limits": {"max_wait": "1 yr"}}, "max_wait"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        scenario("intercept").replace(**changes)


def test_a_saved_result_passes_and_a_tampered_one_fails(tmp_path):
    rdvopt.solve(leeghim(298.868, time_weight=0.01)).save(tmp_path / "result.json")
    result = rdvopt.load_result(tmp_path / "result.json")
    assert all(check.passed for check in rdvopt.check(result))
    burn, met = result.impulses[0], result.encounters[0]
    for change in (
        {"impulses": []},
        {"impulses": [Impulse(0, burn.r, burn.dv * 1.0001)]},
        {"impulses": [Impulse(1e200, burn.r, burn.dv * 1e200)]},
        {"encounters": [Encounter(met.body, 1e200)]},
        {"encounters": []},
    ):
        tampered = replace(result, trajectory=replace(result.trajectory, **change))
        assert not all(check.passed for check in rdvopt.check(tampered))
