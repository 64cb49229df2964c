import json
import subprocess
import sys

import pytest

import rdvopt
from rdvopt.examples import bundled, copy_example
from rdvopt.solvers.registry import as_solver
from tests.support import MODELS, ROOT, command, scenario

CHEN = MODELS / "leo-to-geo.toml"


def test_the_table_gives_burns_orbit_total_and_checks():
    done = command("solve", CHEN)
    assert done.returncode == 0
    for expected in ("3404.857", "56472.203", "transverse", "Transfer orbits", "position miss"):
        assert expected in done.stdout


def test_json_is_all_of_standard_output_and_checks_by_itself(tmp_path):
    file = tmp_path / "result.json"
    saved = json.loads(command("solve", CHEN, "--json", "--out", file, "--solver", "ipopt").stdout)
    assert saved == json.loads(file.read_text())
    assert (saved["format"], saved["status"], saved["proof"]) == (2, "feasible", None)
    assert command("check", file).returncode == 0
    saved["impulses"][0]["dv"][0] += 1e-5
    file.write_text(json.dumps(saved))
    failed = command("check", file)
    assert failed.returncode == 1
    assert "FAILED" in failed.stdout


def test_no_answer_is_exit_status_1(tmp_path):
    (tmp_path / "s.toml").write_text(CHEN.read_text().replace("100000 km", "15000 km"))
    done = command("solve", tmp_path / "s.toml", "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (1, "unsolved")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "absent.toml"], "absent.toml"),
        (["solve", CHEN, "--solver", "labels"], "Solvers that can"),
        (["solve", CHEN, "--time-limit", "0"], "time limit"),
        (["solve", CHEN, "--out", "no/such/folder.json"], "no folder"),
        (["check", CHEN], "not valid JSON"),
        (["examples", "asteroid-8"], "did you mean 'asteroids-8'"),
    ],
)
def test_bad_input_is_one_message_and_exit_status_2(arguments, message):
    done = command(*arguments)
    assert (done.returncode, done.stdout, done.stderr.count("error:")) == (2, "", 1)
    assert message in done.stderr


def test_solvers_says_which_take_a_scenario():
    rows = {line.split()[0]: line for line in command("solvers", CHEN).stdout.splitlines()}
    assert rows["partition"].endswith("yes")
    assert "no: it needs a MILP" in rows["highs"]


@pytest.mark.parametrize("name", bundled())
def test_every_example_is_copied_with_its_data_and_loads(name, tmp_path):
    copy = copy_example(name, tmp_path)[0]
    if bundled()[name].parent.name == "solvers":
        assert as_solver(copy).label == as_solver(bundled()[name]).label
    else:
        assert rdvopt.load(copy).to_scenario() == scenario(name).to_scenario()
    copy.write_text("# changed")
    with pytest.raises(rdvopt.InputError, match="already here"):
        copy_example(name, tmp_path)


def imported_by(*arguments):
    line = [sys.executable, "-X", "importtime", "-m", "rdvopt", *arguments]
    done = subprocess.run(line, capture_output=True, text=True, cwd=ROOT, check=True)
    return {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}


def test_slow_imports_stay_off_the_quick_paths():
    back_ends = {
        "pyomo",
        "casadi",
        "pygmo",
        "ortools",
        "highspy",
        "matplotlib",
        "pandas",
        "astropy",
    }
    assert not imported_by("--help") & (back_ends | {"numba", "numpy", "scipy"})
    assert not imported_by("solve", CHEN) & (back_ends | {"scipy.optimize", "scipy.integrate"})
