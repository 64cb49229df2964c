"""Dispersed flights, against a linear covariance that is worked out here."""

import json
import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pytest

import rdvopt
from tests.burning import PAIR, low_orbit, solved
from tests.support import command, fly_with_scipy

ERRORS = {
    "position": "20 m",
    "velocity": "0.05 m/s",
    "burn_size": 0.002,
    "burn_pointing": "0.1 deg",
}


def transition(state, duration, mu):
    def end(start):
        return np.concatenate(fly_with_scipy(start[:3], start[3:], duration, mu))

    steps = np.diag([1e-2] * 3 + [1e-5] * 3)
    return np.transpose([(end(state + h) - end(state - h)) / (2 * h.sum()) for h in steps])


def engine_error(dv):
    """From three independent draws."""
    along = np.outer(dv, dv) / (dv @ dv)
    return np.linalg.norm(dv) * (0.002 * along + np.radians(0.1) * (np.eye(3) - along))


def test_the_spread_of_the_miss_and_of_the_delta_v_is_that_of_a_linear_covariance():
    keys = {"target": low_orbit(7300, 30, 52), "launch_window": ["20 min", "20 min"]}
    result = rdvopt.solve(rdvopt.LambertRendezvous(**PAIR | keys | {"horizon": "55 min"}))
    (first, last), model = result.impulses, result.model
    wait = transition(model.states(model.chaser, 0.0)[0], first.t, model.mu)
    arc = transition(np.hstack(result.states([first.t]))[0], last.t - first.t, model.mu)
    # Each quantity is a matrix on 24 independent draws: three fixes, and two burns.
    start, fix, last_fix, made, last_made = np.split(np.eye(24), [6, 12, 18, 21])
    navigation, burn = np.diag([0.02] * 3 + [5e-5] * 3), np.eye(6)[:, 3:]
    before = wait @ navigation @ start
    change = -np.linalg.solve(arc[:3, 3:], arc[:3] @ (before + navigation @ fix))
    change += engine_error(first.dv) @ made
    arrival = arc @ (before + burn @ change)
    # The last burn joins the target's orbit where the spacecraft is seen to be.
    (r, v), seen = model.state(model.target, last.t), arrival + navigation @ last_fix
    gravity = -model.mu * r / np.linalg.norm(r) ** 3
    braking = np.outer(gravity, v @ seen[:3]) / (v @ v) - seen[3:]
    braking += engine_error(last.dv) @ last_made
    delta_v = first.dv @ change / first.size + last.dv @ braking / last.size

    found = rdvopt.margins(result, ERRORS, flights=4000)
    assert found.delta_vs.std() == pytest.approx(np.linalg.norm(delta_v), rel=0.04)
    spread = found.delta_v["99"] - found.delta_v["50"]
    assert spread == pytest.approx(2.326 * np.linalg.norm(delta_v), rel=0.08)
    assert np.mean(found.misses**2) == pytest.approx(np.sum(arrival[:3] ** 2), rel=0.06)
    draws = np.random.default_rng(0).normal(size=(24, 100_000))
    misses = np.percentile(np.linalg.norm(arrival[:3] @ draws, axis=0), [50, 90, 99])
    assert list(found.miss.values()) == pytest.approx(misses, rel=0.06)


@pytest.mark.parametrize("name", ["intercept", "under J2", "loaded tour"])
def test_with_no_errors_it_is_the_plan(name):
    result = solved(name)
    found = rdvopt.margins(result, {}, flights=2, trim=True)
    assert found.delta_v["99"] == pytest.approx(result.trajectory.delta_v, rel=1e-8)
    assert found.miss["99"] < 1e-5


def test_trims_remove_the_drift_that_an_error_in_a_burn_begins():
    """A first burn's error would grow by three times its size in each second of the flight."""
    keys = {"target": low_orbit(6900, 50), "horizon": "12 h", "launch_window": ["0 h", "0 h"]}
    result = rdvopt.solve(rdvopt.LambertRendezvous(**PAIR | keys))
    first, last = result.impulses
    plain, trimmed = (
        rdvopt.margins(result, {"burn_size": 0.01}, flights=300, trim=t) for t in (0, 1)
    )
    v = result.states([first.t])[1][0]
    drift = 3 * 0.01 * abs(v @ first.dv) / np.linalg.norm(v) * (last.t - first.t)
    assert np.sqrt(np.mean(plain.misses**2)) == pytest.approx(drift, rel=0.15)
    assert trimmed.miss["90"] < plain.miss["90"] / 50
    assert trimmed.delta_v["90"] == pytest.approx(plain.delta_v["90"], abs=0.05 * first.size)


def test_an_error_in_the_density_is_that_share_of_the_effect_of_drag():
    keys = {"chaser": low_orbit(6650, 0), "target": low_orbit(7000, 30), "dynamics": "full"}
    model = rdvopt.LambertRendezvous(
        **PAIR | keys | {"horizon": "45 min"}, launch_window=["0 h", "0 h"]
    )
    result = rdvopt.solve(model, {"solver": "descent", "alternatives": 0})
    start, times = np.hstack(result.states([0.0]))[0], [0.0, result.encounters[0].t]
    ends = [model.forces.with_density(f).propagate(start, times).states[1, :3] for f in (1.0, 0.0)]
    found = rdvopt.margins(result, {"density": 0.2}, flights=300)
    assert np.sqrt(np.mean(found.misses**2)) == pytest.approx(
        0.2 * np.linalg.norm(np.subtract(*ends)), rel=0.12
    )


class Elsewhere(Executor):
    """Each task comes and goes by value, as on another machine."""

    def submit(self, task, *arguments):
        (future := Future()).set_result(pickle.loads(pickle.dumps(task(*arguments))))
        return future


def test_a_seed_gives_the_same_flights_on_any_executor_and_by_the_command(tmp_path):
    result = solved("tour")
    here, there = (
        rdvopt.margins(result, ERRORS, flights=60, executor=e) for e in (None, Elsewhere())
    )
    assert here.to_dict() == there.to_dict()
    assert here.miss != rdvopt.margins(result, ERRORS, flights=60, seed=1).miss
    result.save(tmp_path / "plan.json")
    (tmp_path / "errors.toml").write_text(
        "\n".join(f"{k} = {json.dumps(v)}" for k, v in ERRORS.items())
    )
    options = "--errors", "errors.toml", "--flights", 60, "--json", "--plot", "margins.png"
    printed = json.loads(command("margins", "plan.json", *options, cwd=tmp_path).stdout)
    assert printed["delta_v"] == pytest.approx(here.delta_v) and [*printed["miss"]] == [
        "50",
        "90",
        "99",
    ]
    assert (tmp_path / "margins.png").exists()


def test_flights_that_come_down_count_as_lost():
    keys = {"chaser": low_orbit(6500, 0), "target": low_orbit(6520, 5), "horizon": "3 h"}
    result = rdvopt.solve(rdvopt.LambertRendezvous(**PAIR | keys))
    found = rdvopt.margins(result, {"velocity": "60 m/s"}, flights=100)
    assert 0.1 < found.shares["is lost"] < 0.9 and found.to_dict()["delta_v"]["99"] is None
    assert "lost" in str(found) and found.plot().axes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "no .errors."),
        ({"errors": {"burn_sise": 1}}, "burn_size"),
        ({"errors": {}, "flights": 0}, "flights"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(rdvopt.InputError, match=cause):
        rdvopt.margins(solved("rendezvous"), **options)
