"""An orbit with no anomaly: any phase of an orbit that moves as a body on it would."""

import math
from dataclasses import replace

import numpy as np
import pytest

import rdvopt
from rdvopt.astro.orbits.elements import state_to_elements
from rdvopt.core.errors import InputError
from tests.oblate import MU, coast, orbit, reflown

CHASER, GOAL = orbit(6903, 0.001, 97.5, 137), orbit(6928, 0, 97.59, 138, 0, None)
OBLATE = {"center": "earth", "dynamics": "j2"}


def failed(model, answer):
    return {check.name for check in model.check(answer) if not check.passed}


def test_the_plane_drifts_so_that_waiting_for_it_gains_nothing():
    """It is an hour of local time ahead, and would be reached in 15 days if it stood still."""
    ends = {"chaser": CHASER, "target": GOAL | {"raan": "152 deg"}, "epoch": "2027-03-01"}
    limits = {"min_periapsis_altitude": "350 km"}
    model = rdvopt.MultiImpulse(**OBLATE, **ends, horizon="60 d", impulses=4, limits=limits)
    assert 0.335 < rdvopt.solve(model).objective < 0.351


def test_the_body_of_the_stated_phase_is_met_when_scipy_flies_both(tmp_path):
    model = rdvopt.MultiImpulse(**OBLATE, chaser=CHASER, target=GOAL, horizon="1 d", impulses=2)
    result = rdvopt.solve(model)
    answer = result.trajectory
    anomaly = answer.details["true_anomalies"]["target"]
    placed = model.replace(target=GOAL | {"true_anomaly": f"{anomaly} rad"})
    goal = coast(np.concatenate(placed.target.state_at_epoch(MU)), answer.duration)[0]
    start = model.states(model.chaser, answer.impulses[0].t)[0]
    assert math.dist(reflown(start, answer.impulses, answer.duration)[0][:3], goal[:3]) < 1e-3
    node = math.degrees(state_to_elements(goal[:3], goal[3:], MU).raan)
    assert node == pytest.approx(138 + 0.9856 * answer.duration / 86400, abs=0.03)
    assert result.objective <= rdvopt.solve(placed).objective * 1.001
    result.save(tmp_path / "result.json")
    assert all(check.passed for check in rdvopt.check(rdvopt.load_result(tmp_path / "result.json")))
    moved = {"true_anomalies": {"target": anomaly + 1e-4}}
    assert "position miss" in failed(model, replace(answer, details=moved))
    assert failed(model, replace(answer, details={}))


def test_a_chaser_in_any_phase_is_put_where_hohmanns_transfer_needs_no_wait():
    ends = {"chaser": orbit(7000, 0, 0, 0, 0, None), "target": orbit(9000, 0, 0, 0, 0, 200)}
    model = rdvopt.MultiImpulse(center="earth", **ends, horizon="1 h", impulses=2)
    result = rdvopt.solve(model)
    inner, outer = math.sqrt(MU / 7000), math.sqrt(MU / 9000)
    hohmann = inner * (math.sqrt(9 / 8) - 1) + outer * (1 - math.sqrt(7 / 8))
    assert result.objective == pytest.approx(hohmann, 1e-5)
    burn = result.trajectory.impulses[0]
    assert math.dist(result.states([burn.t * (1 - 1e-12)])[0][0], burn.r) < 1e-3


@pytest.mark.parametrize("dynamics", ["two-body", "j2"])
def test_a_tour_leaves_an_orbit_in_the_phase_in_which_it_arrived(dynamics):
    targets = [GOAL | {"name": "slot"}, orbit(7000, 0.002, 97.8, 139, 0, 40) | {"name": "body"}]
    targets[0]["window"] = ["0 d", "1 d"]
    fields = {"center": "earth", "dynamics": dynamics, "horizon": "2 d", "service_time": "0.7 d"}
    model = rdvopt.Tour(**fields, chaser=CHASER, targets=targets, impulses=3)
    answer = rdvopt.solve(model).trajectory
    assert [met.body for met in answer.encounters] == ["slot", "body"]
    gravity = {} if dynamics == "j2" else {"oblateness": 0.0}
    start = model.states(model.chaser, answer.impulses[0].t)[0]
    end = reflown(start, answer.impulses, answer.duration, **gravity)[0]
    assert math.dist(end[:3], model.states(model.targets[1], answer.duration)[0, :3]) < 0.05
    assert failed(model, replace(answer, details={"true_anomalies": {"slot": 0.0}}))


def test_a_low_thrust_tour_asks_for_the_anomaly():
    craft = {"mass": "100 kg", "isp": "1500 s", "thrust": "0.1 N"}
    with pytest.raises(InputError, match=r"anomaly is missing, and a tour with spacecraft\.thrust"):
        rdvopt.Tour(center="earth", horizon="9 d", chaser=CHASER, targets=[GOAL], spacecraft=craft)
