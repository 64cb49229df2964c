"""One transfer problem: a limit or an end means the same in every model that states it."""

import pickle

import pytest

import rdvopt
from rdvopt import Intercept, LambertRendezvous, LowThrust, MultiImpulse, Tour
from rdvopt.transfers.choice import method_for
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
DAY = 86400.0
ELLIPSES = {
    "center": "canonical",
    "chaser": {"a": 1.0, "e": 0.1, "i": "0 deg", "raan": "0 deg", "argp": "0 deg"},
    "target": {"a": 1.5, "e": 0.1, "i": "10 deg", "raan": "40 deg", "argp": "100 deg"},
    "horizon": 22.0,
}
ELLIPSES["chaser"] |= {"true_anomaly": "0 deg"}
ELLIPSES["target"] |= {"true_anomaly": "180 deg", "name": "target"}
MARS = {"center": "sun", "epoch": "2026-06-01", "horizon": "700 d"}
MARS |= {"chaser": {"planet": "earth"}, "target": {"planet": "mars"}}
PARKING = {"periapsis_altitude": "200 km"}
LAUNCHER = {"c3": ["0 km2/s2", "10 km2/s2", "30 km2/s2"], "mass": ["3000 kg", "2400 kg", "1500 kg"]}
MASS = {"spacecraft": {"isp": "320 s"}, "maximize": "delivered-mass"}
#: Each is the scenario without the key, and the key.
CASES = {
    "min_periapsis": (ELLIPSES, {"limits": {"min_periapsis": 1.095}}),
    "max_semimajor_axis": (ELLIPSES, {"limits": {"max_semimajor_axis": 1.15}}),
    "max_impulse": (ELLIPSES, {"limits": {"max_impulse": 0.16}}),
    "max_wait": (MARS, {"limits": {"max_wait": "100 d"}}),
    "max_leg_time": (MARS, {"limits": {"max_leg_time": "200 d"}}),
    "max_revolutions": (ELLIPSES | {"launch_window": [0, 1]}, {"limits": {"max_revolutions": 0}}),
    "direction": (ELLIPSES, {"limits": {"direction": "retrograde"}}),
    "launch_window": (MARS, {"launch_window": ["20 d", "60 d"]}),
    "earliest_arrival": (MARS, {"earliest_arrival": "600 d"}),
    "launch_v_infinity": (MARS, {"launch_v_infinity": "2.5 km/s"}),
    "parking orbit": (MARS, {"departure": PARKING}),
    "max_declination": (MARS, {"departure": {"max_declination": "10 deg"}}),
    "launcher": (MARS | MASS | {"spacecraft": {"isp": "320 s", "mass": "3000 kg"}}, {}),
    "capture": (MARS, {"arrival": {"periapsis_altitude": "400 km", "period": "1 d"}}),
    "entry": (MARS, {"arrival": {"max_v_infinity": "2 km/s"}}),
}
CASES["launcher"][1]["launcher"] = LAUNCHER


def cost(model):
    result = rdvopt.solve(model)
    assert all(check.passed for check in rdvopt.check(result))
    return result.objective


def tour(target, **keys):
    return Tour(**keys, targets=[target])


@pytest.mark.parametrize("case", CASES)
def test_a_rendezvous_two_impulses_and_a_tour_of_one_target_cost_the_same(case):
    free, key = CASES[case]
    expected = cost(LambertRendezvous(**free | key))
    assert expected != pytest.approx(cost(LambertRendezvous(**free)), rel=1e-4)
    assert cost(tour(**free | key)) == pytest.approx(expected, rel=1e-6)
    two = MultiImpulse(**free | key, impulses=2, min_coast="0 d" if "epoch" in free else 0)
    assert cost(two) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("case", [case for case in CASES if "arrival" not in CASES[case][1]])
def test_an_intercept_costs_what_a_rendezvous_does_whose_arrival_is_free(case):
    free, key = CASES[case]
    keys = {"launch_window": ["0 d", "700 d"] if "epoch" in free else [0, 22]} | free | key
    arrival = {"max_v_infinity": "1000 km/s" if "epoch" in free else 1000}
    expected = cost(LambertRendezvous(**keys, arrival=arrival))
    assert cost(Intercept(**keys)) == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_low_thrust_keeps_the_same_dates_and_ends():
    keys = CASES["launch_v_infinity"][1] | CASES["entry"][1]
    keys |= {"launch_window": ["100 d", "130 d"], "limits": {"max_leg_time": "280 d"}}
    craft = {"mass": "1000 kg", "isp": "3000 s", "thrust": "0.4 N"}
    result = rdvopt.solve(LowThrust(**MARS, **keys, spacecraft=craft), "shooting")
    launch, arrival = result.details["launch"], result.details["arrival"]
    assert (launch["v_infinity"], arrival["v_infinity"]) == pytest.approx((2.5, 2.0), abs=1e-5)
    assert 100 * DAY <= launch["t"] <= 130 * DAY
    assert arrival["t"] - launch["t"] <= 280 * DAY * (1 + 1e-9)


def test_a_launch_window_that_opens_at_once_keeps_the_proof_as_a_wait_does():
    model = scenario("leo-to-geo")
    windowed = rdvopt.solve(model.replace(launch_window=["0 s", "8000 s"]), "interval")
    waiting = rdvopt.solve(model.replace(limits={"max_wait": "8000 s"}))
    assert windowed.status == "optimal"
    assert windowed.objective == pytest.approx(waiting.objective, abs=1e-7)


def test_a_problem_is_flown_by_its_method_with_no_model():
    model = LambertRendezvous(**MARS, departure=PARKING)
    sent = pickle.dumps(model.problem)
    assert b"rdvopt.models" not in sent
    problem = pickle.loads(sent)
    assert method_for(problem)(problem).flight().delta_v == pytest.approx(cost(model), rel=1e-9)
