"""Stays, powered flybys, limits on legs and the order of flybys."""

import math
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt.astro.hyperbola import periapsis_burn, powered_periapsis
from rdvopt.core.dates import parse_date
from rdvopt.core.units import DAY, YEAR
from rdvopt.transfers.flyby.search import Orders
from tests.support import circle, fly_with_scipy, hohmann, scenario
from tests.tampering import assert_caught

pytestmark = pytest.mark.filterwarnings("ignore:the whole excess speed")
ORBIT = {"periapsis": 1e-3, "mu": 1e-5}


def round_trip(**stay):
    stop = {"body": circle(1.5, 60) | {"name": "stop"}, "stay": [1, 16]} | stay
    home = circle(1) | {"name": "home"}
    return rdvopt.GravityAssist(
        center="canonical",
        chaser=home,
        target=home,
        flybys=[stop],
        launch_window=[0, 2],
        horizon=19,
    )


@pytest.fixture(scope="module")
def parked():
    return rdvopt.solve(round_trip(orbit=ORBIT))


@pytest.fixture(scope="module")
def cassini():
    """GTOP's Cassini1 on our planets, near its best dates."""
    radii = {"venus": 6351.8, "earth": 6778.1, "jupiter": 600000}
    times = (30, 400), (100, 470), (30, 400), (400, 2000), (1000, 6000)
    return rdvopt.solve(
        rdvopt.GravityAssist(
            center="sun",
            epoch="MJD2000 -850",
            launch_window=["0 d", "120 d"],
            horizon="6400 d",
            chaser="earth",
            target="saturn",
            flybys=[
                {"planet": name, "min_radius": f"{radii[name]} km", "powered": True}
                for name in ("venus", "venus", "earth", "jupiter")
            ],
            deep_space_burns=[],
            legs=[
                {"min_time": f"{a} d", "max_time": f"{b} d", "max_revolutions": 0} for a, b in times
            ],
            arrival={"periapsis": "108950 km", "eccentricity": 0.98},
        ),
        max_evaluations=300_000,
    )


def test_a_round_trip_between_circles_is_two_hohmann_transfers():
    result, (cost, time) = rdvopt.solve(round_trip()), hohmann(1, 1.5)
    assert result.objective == pytest.approx(2 * cost, rel=1e-6)
    assert [met.body for met in result.encounters] == ["home", "stop", "stop", "home"]
    times = np.diff([met.t for met in result.encounters])
    assert times[[0, 2]] == pytest.approx([time, time], rel=1e-3)
    middle = result.encounters[1].t + 0.5 * times[1]
    stop = result.model.bodies()["stop"]
    assert result.states([middle])[0][0] == pytest.approx(result.model.state(stop, middle)[0])


def test_a_stay_in_orbit_is_entered_and_left_at_periapsis(parked):
    first = math.sqrt(1.2) - 1
    at_stop = math.sqrt((hohmann(1, 1.5)[0] - first) ** 2 + 0.02) - 0.1
    sizes = [burn.size for burn in parked.impulses]
    assert sizes == pytest.approx([first, at_stop, at_stop, first], rel=1e-5)


def test_a_stay_and_a_leg_keep_their_times_at_a_price():
    result = rdvopt.solve(round_trip(stay=3).replace(legs=[{"max_time": 3.5}, {"min_time": 5}]))
    out, stay, back = np.diff([met.t for met in result.encounters])
    assert out <= 3.5 + 1e-9 and stay == pytest.approx(3) and back >= 5 - 1e-9
    assert result.objective > 2 * hohmann(1, 1.5)[0] + 0.01


def test_the_sample_return_finds_the_dates_of_osiris_rex():
    result = rdvopt.solve(scenario("sample-return"), max_evaluations=500_000)
    launch, flyby, arrival, departure, entry = result.encounters
    for met, date in ((launch, "2016-09-08"), (flyby, "2017-09-22"), (entry, "2023-09-24")):
        assert result.model.epoch + met.t / DAY == pytest.approx(parse_date(date), abs=21)
    assert YEAR <= departure.t - arrival.t <= 3 * YEAR and entry.v_infinity <= 6.5
    assert result.objective < 1.4


def test_powered_flybys_reach_the_broad_minimum_of_cassini1(cassini):
    """The record's narrow basin, at an exact resonance of GTOP's Venus, is in the benchmarks."""
    assert cassini.objective == pytest.approx(5.3034, rel=1e-3)


def test_a_powered_flyby_flies_about_its_planet(cassini):
    model, (_, met, *_), mu = cassini.model, cassini.encounters, 324858.592
    burn = next(burn for burn in cassini.impulses if burn.t == met.t)
    velocity = model.state(model.bodies()["venus"], met.t)[1]
    incoming, outgoing = (
        cassini.states([met.t - 1e-2])[1][0] - velocity,
        met.v_out + burn.dv - velocity,
    )
    r, speed = [met.periapsis, 0, 0], math.sqrt(incoming @ incoming + 2 * mu / met.periapsis)
    before = fly_with_scipy(r, [0, speed, 0], -1e9, mu)[1]
    after = fly_with_scipy(
        r, [0, speed + math.copysign(burn.size, burn.dv @ outgoing), 0], 1e9, mu
    )[1]
    assert after @ after == pytest.approx(outgoing @ outgoing, rel=1e-4)
    assert before @ after == pytest.approx(incoming @ outgoing, rel=1e-4)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.floats(0.1, 30), st.floats(0.1, 30), st.floats(1e-3, 1e3))
def test_the_periapsis_of_a_powered_flyby_follows_from_its_turn(into, out, periapsis):
    turn = sum(math.asin(1 / (1 + periapsis * speed**2)) for speed in (into, out))
    assert powered_periapsis(into, out, turn, 1.0) == pytest.approx(periapsis, rel=1e-8)
    assert abs(periapsis_burn(into, out, periapsis, 1.0)) <= abs(out - into)


def test_alternatives_are_flyable_and_not_copies_of_the_best(tmp_path):
    rdvopt.solve(scenario("earth-earth-jupiter-impulses")).save(tmp_path / "result.json")
    result = rdvopt.load_result(tmp_path / "result.json")
    assert result.alternatives and rdvopt.check(result).passed
    dates = [
        [met.t for met in each.encounters] for each in [result.trajectory, *result.alternatives]
    ]
    assert len(dates) > 2
    assert all(np.abs(np.subtract(*pair)).max() > 17 * DAY for pair in combinations(dates, 2))


def test_the_search_of_orders_finds_the_best_of_solving_each():
    planets = [
        {"body": circle(a, angle) | {"name": name}, "mu": mu, "min_radius": 1e-4}
        for name, a, angle, mu in (("inner", 0.7, 200, 4e-6), ("outer", 2.2, 110, 1e-4))
    ]
    keys = {"center": "canonical", "chaser": circle(1), "target": circle(5, 170), "horizon": 30}
    keys |= {"launch_window": [0, 3], "deep_space_burns": []}
    each = {
        tuple(flyby["body"]["name"] for flyby in order): rdvopt.solve(
            rdvopt.GravityAssist(flybys=order, **keys)
        ).objective
        for length in range(3)
        for order in product(planets, repeat=length)
    }
    result = rdvopt.solve(
        rdvopt.GravityAssist(flyby_search={"at_most": 2, "planets": planets}, **keys)
    )
    answers = [result.trajectory, *result.alternatives]
    found = [tuple(met.body for met in answer.encounters[1:-1]) for answer in answers]
    assert len(set(found)) == len(found) >= 5
    assert result.objective <= min(each.values()) + 1e-6 < each[()]
    assert "flybys" in str(result) and all(check.passed for check in rdvopt.check(result))


@given(st.integers(1, 3), st.integers(1, 4))
@settings(deadline=None, derandomize=True)
def test_edits_reach_every_order_and_no_other(choices, at_most):
    orders, reached = Orders(choices, at_most), {()}
    for _ in range(at_most + 1):
        reached |= {new for order in reached for new in orders.neighbours(order)}
    assert reached == set(orders.shortest(10**6)) and len(reached) == orders.total
    assert all(len(a) <= len(b) for a, b in pairwise(orders.shortest(10**6)))


@pytest.mark.parametrize(
    ("name", "tamper"),
    [
        ("parked", lambda saved: saved["impulses"].pop(1)),
        ("parked", lambda saved: saved["encounters"].pop(2)),
        ("parked", lambda saved: saved["encounters"][2].pop("v_out")),
        ("parked", lambda saved: saved["scenario"]["flybys"][0].update(stay=[1, 2])),
        ("parked", lambda saved: saved["scenario"]["flybys"][0]["orbit"].update(mu=2e-5)),
        ("parked", lambda saved: saved["scenario"].update(legs=[{"min_time": 5}, {}])),
        ("cassini", lambda saved: saved["encounters"][1].update(periapsis=7000.0)),
        ("cassini", lambda saved: saved["scenario"]["flybys"][0].update(powered=False)),
        ("cassini", lambda saved: saved["scenario"]["legs"][0].update(max_time="100 d")),
    ],
)
def test_a_tampered_sequence_fails_its_check(name, tamper, request, tmp_path):
    assert_caught(request.getfixturevalue(name), tamper, tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flybys": [{"body": circle("2 au")}]}, "needs its mu"),
        ({"flybys": [{"planet": "mars", "stay": "1 yr", "powered": True}]}, "powered is a flyby's"),
        ({"flybys": [{"planet": "mars", "stay": ["2 yr", "1 yr"]}]}, "least, greatest"),
        ({"flybys": [{"planet": "mars", "stay": "9 yr"}]}, "no dates fit the stay at mars"),
        ({"flybys": [{"planet": "mars", "orbit": {"periapsis": "4000 km"}}]}, "needs a stay"),
        ({"legs": [{}]}, "the sequence has 2, and 1"),
        ({"legs": [{}, {"burn_window": [0.1, 0.9]}]}, r"legs\[2\].burn_window"),
        ({"legs": [{"min_time": "7 yr"}, {}]}, "no dates fit leg 1"),
        ({"flyby_search": {"at_most": 2, "planets": ["venus"]}}, "flyby_search or flybys"),
        ({"flybys": [], "flyby_search": {"at_most": 2, "planets": ["mars"] * 2}}, "mars twice"),
        ({"arrival": {"periapsis": "80000 km"}}, "arrival needs a rendezvous"),
    ],
)
def test_an_impossible_sequence_is_refused_by_name(changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        scenario("earth-earth-jupiter-impulses").replace(**changes)
