import json
from dataclasses import replace

import astropy.units as u
import pytest
from astropy.time import Time

import rdvopt
from tests.support import MODELS, scenario

TEXT = (MODELS / "leo-to-geo.toml").read_text()
CHEN = scenario("leo-to-geo")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"rendezvous"', '"rendezvouz"', "did you mean 'rendezvous'"),
        ("horizon", "horison", "unknown key 'horison'; did you mean 'horizon'"),
        ("max_semimajor_axis", "max_semi_major", "limits: unknown key"),
        ("[limits]", '[limits]\nepoch = "2030-01-01"', "'epoch'; it belongs at the top"),
        ('"24 h"', '"2029-01-01"\nepoch = "2030-01-01"', "horizon: .*must come after the epoch"),
        ('"24 h"', "24", "horizon: .*needs a unit"),
        ('"24 h"', '"24 km"', "horizon: "),
        ('"24 h"', '"-1 h"', "horizon: should be greater than 0"),
        ('"24 h"', '"2030-01-01"', "needs the scenario's `epoch`"),
        ('"24 h"', '"900 yr"', "shorten the horizon"),
        ("e = 0.002", "e = 1.2", "chaser: .*describe no orbit"),
        ("e = 0.002", "e = nan", "chaser.e: .*finite"),
        ('"8371 km"', '"2000 km"', "chaser is inside the central body"),
        ('true_anomaly = "30 deg"', "", "target: true_anomaly or mean_anomaly is missing"),
        ('"earth"', '"erth"', "center: .*did you mean 'earth'"),
        ("[target]", "[target", "line 14"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_place(old, new, message, tmp_path):
    (tmp_path / "mine.toml").write_text(TEXT.replace(old, new, 1))
    with pytest.raises(rdvopt.InputError, match=rf"mine\.toml.*{message}"):
        rdvopt.load(tmp_path / "mine.toml")


def test_a_claim_of_optimality_needs_its_proof():
    claimed = replace(rdvopt.solve(CHEN), status="optimal")
    assert [check.passed for check in rdvopt.check(claimed)].count(False) == 1


def test_a_state_and_its_elements_are_one_problem():
    r, v = (vector.tolist() for vector in CHEN.state(CHEN.target, 5000.0))
    model = CHEN.replace(target={"epoch": "5000 s", "position": f"{r} km", "velocity": f"{v} km/s"})
    assert rdvopt.solve(model).objective == pytest.approx(3.4048566, abs=1e-7)


def test_astropy_values_are_taken():
    model = CHEN.replace(horizon=0.5 * u.day, epoch=Time("2030-01-01", scale="tdb"))
    assert (model.horizon, model.epoch) == (43200, 10958)


def test_a_model_cannot_be_changed():
    with pytest.raises(ValueError, match="frozen"):
        CHEN.horizon = 1.0


@pytest.mark.parametrize("name", ["leo-to-geo", "asteroids-4", "ferry-round"])
def test_a_result_opens_whole_with_no_other_file(name, tmp_path):
    result = rdvopt.solve(scenario(name))
    result.save(tmp_path / "r.json")
    opened = rdvopt.load_result(tmp_path / "r.json")
    assert opened.to_dict() == result.to_dict()
    assert all(check.passed for check in rdvopt.check(opened))
    cheaper = replace(
        opened, trajectory=replace(opened.trajectory, objective=0.99 * opened.objective)
    )
    assert not all(check.passed for check in rdvopt.check(cheaper))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"format": 3}, "newer release"),
        ({"impulses": [{"t": 1}]}, "'impulses.0..r' is missing"),
        ({"objective": None}, "damaged"),
    ],
)
def test_a_damaged_result_is_refused(damage, message, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(rdvopt.solve(CHEN).to_dict() | damage))
    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.load_result(tmp_path / "r.json")


def test_a_name_stays_text_in_a_terminal_and_a_notebook():
    target = CHEN.to_scenario()["target"] | {"name": "<b>[red]\x1b[2J"}
    result = rdvopt.solve(CHEN.replace(target=target))
    assert "<b>[red] [2J" in str(result)
    assert "&lt;b&gt;" in result._repr_html_()
