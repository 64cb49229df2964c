"""Screening targets, against solving each alone."""

import csv

import numpy as np
import pandas as pd
import pytest

import rdvopt
from tests.support import MODELS, command

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
KEYS = {"center": "sun", "epoch": "2028-01-01", "horizon": "2031-01-01", "chaser": "earth"}
SCENARIO = """kind = "rendezvous"
center = "sun"
epoch = "2028-01-01"
horizon = "2031-01-01"
chaser = "earth"
target = {{ file = "{}" }}
"""


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    rng, path = np.random.default_rng(7), tmp_path_factory.mktemp("screen") / "bodies.csv"
    columns = {"a": (0.7, 2.6), "e": (0, 0.6), "i": (0, 25)} | dict.fromkeys(
        ("om", "w", "ma"), (0, 360)
    )
    table = pd.DataFrame({key: rng.uniform(*ends, 18) for key, ends in columns.items()})
    table.assign(full_name=[f"made-up {k}" for k in range(18)], epoch=2461800.5).to_csv(
        path, index=False
    )
    return path


@pytest.mark.parametrize(
    "keys",
    [
        {"limits": {"max_leg_time": "500 d"}},
        {"departure": {"periapsis_altitude": "200 km", "max_declination": "30 deg"}},
    ],
)
def test_no_row_is_worse_than_solving_its_body_alone(catalogue, keys):
    steps = []
    scenario = {"kind": "rendezvous", **KEYS, **keys, "target": {"file": catalogue}}
    table = rdvopt.screen(scenario, progress=lambda *step: steps.append(step))
    assert len(table) == 18 and table["objective"].is_monotonic_increasing
    assert steps[-1][1:] == (18, 18)
    for row in table[::3].itertuples():
        target = {"file": catalogue, "name": row.name}
        alone = rdvopt.solve(rdvopt.LambertRendezvous(**KEYS, **keys, target=target))
        assert row.objective == pytest.approx(alone.objective, rel=1e-9)
        assert abs(row.arrival - alone.events["date"].iloc[-1]) < pd.Timedelta("1 h")


def test_bodies_with_no_answer_come_last_with_the_reason(catalogue):
    limits = {"max_impulse": "4 km/s", "max_leg_time": "300 d"}
    target = {"file": catalogue, "first": 8}
    table = rdvopt.screen({"kind": "rendezvous", **KEYS, "limits": limits, "target": target})
    assert (table["status"].iloc[0], table["status"].iloc[-1]) == ("feasible", "unsolved")
    assert "max_impulse binds" in table["message"].iloc[-1] and pd.isna(table["arrival"].iloc[-1])


def test_a_row_says_that_its_body_passes_close_to_a_planet(catalogue):
    """The last body is made to cross the Earth's path, 60,000 km from it, on 2029-01-01."""
    model = rdvopt.LambertRendezvous(**KEYS, target="mars")
    r, v = model.state(model.chaser, 366 * 86400.0)
    orbit = rdvopt.astro.state_to_elements(np.add(r, [0, 0, 6e4]), np.add(v, [4, 0, 0]), model.mu)
    half = np.arctan(np.sqrt((1 - orbit.e) / (1 + orbit.e)) * np.tan(orbit[-1] / 2))
    angles = np.degrees([*orbit[2:5], 2 * half - orbit.e * np.sin(2 * half)])
    grazer = dict(zip(("i", "om", "w", "ma"), angles, strict=True))
    grazer |= {"a": orbit.p / (1 - orbit.e**2) / 149597870.7, "e": orbit.e, "epoch": 2462137.5}
    bodies = pd.concat([pd.read_csv(catalogue)[:2], pd.DataFrame([grazer | {"full_name": "near"}])])
    with pytest.warns(rdvopt.ScenarioWarning, match="1 of 3 bodies are integrated through a"):
        table = rdvopt.screen({"kind": "rendezvous", **KEYS, "target": bodies}).set_index("name")
    assert "from the Earth on 20" in table["message"]["near"]
    assert (table["message"] == "").sum() == 2


def test_another_kind_is_screened_from_a_pandas_table(catalogue):
    bodies = pd.read_csv(catalogue)[:2]
    keys = {**KEYS, "launch_window": ["0 d", "3 yr"], "target": bodies}
    routes, direct = (rdvopt.screen({"kind": k, **keys}) for k in ("gravity-assist", "rendezvous"))
    assert routes["objective"].tolist() == pytest.approx(direct["objective"].tolist(), rel=1e-6)


def test_an_interrupt_keeps_the_rows_so_far(catalogue):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.warns(rdvopt.ScenarioWarning, match="2 of 18 bodies were not searched"):
        scenario = {"kind": "rendezvous", **KEYS, "target": {"file": catalogue}}
        table = rdvopt.screen(scenario, progress=interrupt)
    assert table["status"].tolist() == ["feasible"] * 16 + ["not searched"] * 2


def test_the_command_writes_the_table(catalogue, tmp_path):
    (tmp_path / "screen.toml").write_text(SCENARIO.format(catalogue))
    done = command("screen", "screen.toml", "--out", "table.csv", "--top", 2, cwd=tmp_path)
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert done.returncode == 0 and done.stderr.count("whole excess speed") == 1
    assert list(rows[0])[:5] == ["name", "status", "objective", "departure", "arrival"]
    assert (
        len(rows) == 18
        and f"{rows[1]['name']} " in done.stdout
        and rows[1]["arrival"] in done.stdout
    )


def test_a_scenario_with_one_target_is_refused():
    with pytest.raises(rdvopt.InputError, match="selects bodies from a `file`"):
        rdvopt.screen(MODELS / "mars-2026.toml")


def test_under_a_tight_limit_a_dear_start_is_followed_too():
    keys = {"center": "sun", "epoch": "2028-01-01", "horizon": "2031-01-01", "chaser": "earth"}
    keys |= {"launch_window": ["2028-01-01", "2030-01-01"], "limits": {"max_leg_time": "400 d"}}
    keys |= {"departure": {"periapsis_altitude": "200 km", "max_declination": "5 deg"}}
    bodies = {"file": MODELS / "near-earth-asteroids.csv"}
    table = rdvopt.screen({"kind": "rendezvous", **keys, "target": bodies}).set_index("name")
    alone = rdvopt.solve(rdvopt.LambertRendezvous(**keys, target=bodies | {"name": "2010 JR34"}))
    assert table["objective"]["2010 JR34"] == pytest.approx(alone.objective, rel=1e-9)
