"""The low-thrust model, from scenario to checked result."""

import json
from dataclasses import replace

import numpy as np
import pytest

import rdvopt
from rdvopt.core.units import AU, DAY
from rdvopt.numerics.continuation import reach
from rdvopt.solvers import Shooting
from rdvopt.transfers.low_thrust.problem import ThrustProblem
from rdvopt.transfers.low_thrust.starts import dated_conditions
from tests.low_thrust_support import failed, miss_by_scipy, with_engine
from tests.support import hohmann, scenario

MARS = "earth-mars-low-thrust"


def jupiter_with(window):
    flyby = {"planet": "earth", "min_radius": "6878.145 km", "window": window}
    return scenario("earth-earth-jupiter").replace(flybys=[flyby])


@pytest.fixture(scope="module")
def mars():
    return rdvopt.solve(scenario(MARS))


@pytest.fixture(scope="module")
def mars_direct():
    return rdvopt.solve(scenario(MARS), "ipopt")


@pytest.fixture(scope="module")
def jupiter():
    return rdvopt.solve(scenario("earth-earth-jupiter"))


def test_mars_reaches_the_published_mass(mars):
    assert mars.final_mass == pytest.approx(603.935, abs=0.01)
    assert mars.objective == pytest.approx(1000 - mars.final_mass)
    assert [arc["kind"] for arc in mars.details["arcs"]] == ["thrust", "coast"] * 2 + ["thrust"]


def test_thrust_is_full_or_off_by_the_sign_of_the_switching_function(mars):
    thrust = np.linalg.norm(mars.samples.thrust, axis=1)
    switch = np.array(mars.details["switching_function"])
    assert thrust[switch < -1e-9] == pytest.approx(0.5, rel=1e-12)
    assert not thrust[switch > 1e-9].any()


def test_direct_method_alone_agrees_with_the_indirect(mars, mars_direct):
    assert (mars.details["method"], mars_direct.details["method"]) == ("indirect", "direct")
    assert 0 < 1 - mars_direct.final_mass / mars.final_mass < 5e-4
    theirs = np.interp(mars_direct.samples.t, mars.samples.t, mars.details["switching_function"])
    assert mars_direct.details["switching_function"] == pytest.approx(theirs, abs=0.1)


@pytest.mark.parametrize("solved", ["mars", "mars_direct"])
def test_scipy_flies_the_thrust_in_one_piece_to_the_miss_that_is_reported(solved, request):
    result = request.getfixturevalue(solved)
    miss, radius = miss_by_scipy(result)
    reported = next(check.value for check in result.checks if check.name == "position miss")
    assert np.diff(result.samples.t).max() <= DAY
    assert miss < 1e-7 * radius
    assert miss == pytest.approx(reported, abs=1e-9 * radius)


@pytest.mark.parametrize("starts", ["random", "pso"])
def test_the_papers_starts_solve_mars_and_repeat_for_a_seed(starts, mars):
    solver = Shooting(starts=starts, tries=6)
    if solver.missing():
        pytest.skip(solver.missing())
    one, other = (rdvopt.solve(scenario(MARS), solver, seed=4) for _ in range(2))
    assert one.final_mass == other.final_mass == pytest.approx(mars.final_mass, abs=1e-5)


def test_jupiter_matches_the_papers_table_2(jupiter):
    flyby = jupiter.encounters[0]
    assert jupiter.final_mass == pytest.approx(16176, abs=3)
    assert flyby.t / DAY == pytest.approx(442, abs=1.5)  # 2016-12-14
    assert flyby.v_infinity == pytest.approx(7.55, abs=0.1)
    assert flyby.periapsis == pytest.approx(6878.145, abs=1e-3)
    assert "500.0" in str(jupiter)


def test_flyby_conditions_make_the_date_stationary():
    class Keeping(Shooting):
        def solve(self, problem, run):
            def decode(x):
                roots.append(x)
                return problem.decode(x)

            super().solve(replace(problem, decode=decode), run)

    def final_mass(window):
        model = jupiter_with(window)
        conditions = dated_conditions(ThrustProblem(model.problem, model.method.flybys))
        x = reach(lambda x: conditions.residual(x, 1.0), roots[0], 1e-10)
        return conditions.shoot(x, 1.0).last[6]

    roots = []
    date = rdvopt.solve(jupiter_with(["430 d", "450 d"]), Keeping()).encounters[0].t
    free = final_mass(["430 d", "450 d"])
    losses = [free - final_mass([f"{date + days * DAY} s"] * 2) for days in (-0.05, 0.05)]
    assert min(losses) > 0
    assert losses[0] == pytest.approx(losses[1], rel=0.05)


def test_a_launcher_with_speed_to_spare_leaves_hohmanns_second_burn():
    def circle(radius, anomaly):
        angles = {"i": "0 deg", "raan": "0 deg", "argp": "0 deg", "true_anomaly": anomaly}
        return {"a": f"{radius} au", "e": 0} | angles

    speed = np.sqrt(1.32712440018e11 / AU)
    total, flight = hohmann(1.0, 1.2)
    second = speed * (total - (np.sqrt(2.4 / 2.2) - 1))
    flight *= AU / speed
    model = rdvopt.LowThrust(
        center="sun",
        horizon=f"{flight + 20 * DAY} s",
        launch_v_infinity="4 km/s",
        chaser=circle(1.0, "0 deg"),
        target=circle(1.2, "180 deg") | {"epoch": f"{flight} s"},
        spacecraft={"mass": "1000 kg", "thrust": "0.6 N", "isp": "3000 s"},
    )
    result = rdvopt.solve(model)
    spent = model.spacecraft.exhaust_speed * np.log(1000 / result.final_mass)
    assert result.details["method"] == "indirect"
    assert spent == pytest.approx(second, rel=0.01)
    assert np.linalg.norm(result.samples.v[0] - [0, speed, 0]) < 2


def test_too_little_thrust_is_unsolved_and_the_advice_works():
    weak = with_engine(scenario(MARS), thrust="0.2 N")
    result = rdvopt.solve(weak)
    assert (result.status, result.samples) == ("unsolved", None)
    assert "smallest miss" in result.message
    advice = result.message.partition("(about ")[2].partition(" would do")[0]
    assert rdvopt.solve(with_engine(weak, thrust=advice)).status == "feasible"
    time = result.message.partition("(a flight of ")[2].partition(" would do")[0]
    assert rdvopt.solve(weak.replace(horizon=time)).status == "feasible"


def test_a_spent_budget_stops_the_search():
    result = rdvopt.solve(scenario(MARS), max_evaluations=5)
    assert (result.status, result.statistics["stopped"]) == ("unsolved", "evaluation limit")
    assert result.statistics["evaluations"] < 10


def test_a_saved_result_passes_its_check(jupiter, tmp_path):
    jupiter.save(tmp_path / "result.json")
    assert not failed(rdvopt.load_result(tmp_path / "result.json"))
    saved = json.loads((tmp_path / "result.json").read_text())
    assert len(saved["details"]["switching_function"]) == len(saved["samples"]["t"])


@pytest.mark.parametrize(
    ("column", "damage", "name"),
    [
        ("thrust", lambda a: 0.99999 * a, "position miss at a flyby"),
        ("thrust", lambda a: 1.0001 * a, "thrust"),
        ("thrust", lambda a: 1e300 * a, "thrust"),
        (
            "mass",
            lambda a: a + np.linspace(0, 5, len(a)),
            "error in a sample's mass, over the first",
        ),
        ("mass", lambda a: -a, "error in the initial mass"),
        ("r", lambda a: a + 1e3, "position miss at a flyby"),
        ("r", lambda a: 0 * a, "error in the first position"),
        ("v", lambda a: 1.001 * a, "launch_v_infinity"),
        ("t", lambda a: a[::-1], "exceptions to 'samples run from the launch to the arrival'"),
    ],
)
def test_check_fails_tampered_samples(jupiter, column, damage, name):
    samples = replace(jupiter.samples, **{column: damage(getattr(jupiter.samples, column))})
    assert name in failed(replace(jupiter, trajectory=replace(jupiter.trajectory, samples=samples)))


def test_check_fails_tampered_claims(jupiter):
    flyby, arrival = jupiter.encounters
    for changes in (
        {"samples": None},
        {"encounters": []},
        {"encounters": [arrival]},
        {"encounters": [replace(flyby, periapsis=9000.0), arrival]},
        {"encounters": [replace(flyby, v_infinity=7.0), arrival]},
        {"encounters": [replace(flyby, v_out=None), arrival]},
        {"encounters": [replace(flyby, t=flyby.t + 1), arrival]},
        {"details": {"final_mass": 16200.0}},
    ):
        assert failed(replace(jupiter, trajectory=replace(jupiter.trajectory, **changes)))
    higher = jupiter.model.replace(flybys=[{"planet": "earth", "min_radius": "7000 km"}])
    assert failed(replace(jupiter, model=higher)) == ["flyby radius"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spacecraft": {"mass": "1 kg", "isp": "1 s"}}, "spacecraft.thrust is missing"),
        ({"launch_v_infinity": "-1 km/s"}, "launch_v_infinity"),
        ({"limits": {"max_impulse": "1 km/s"}}, "does not apply"),
        ({"flybys": [{"planet": "mars", "window": ["5 yr", "6 yr"]}]}, "window leaves no date"),
        ({"flybys": [{"planet": "mars"}] * 20}, "the limit is 8"),
        ({"shadow": True}, "write `thrust_in_shadow = false`"),
        ({"limits": {"max_leg_time": "1 yr"}}, "free the dates"),
        ({"minimize": "time", "earliest_arrival": "2020-04-05 TDB"}, "needs a free date"),
        (
            {"launch_v_infinity": "0 km/s", "departure": {"max_declination": "9 deg"}},
            "needs an excess speed",
        ),
        ({"horizon": "80 yr", "target": {"planet": "mercury"}}, "revolutions"),
    ],
)
def test_bad_scenarios_are_refused(changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        scenario("earth-earth-jupiter").replace(**changes)
