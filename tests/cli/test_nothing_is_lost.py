"""Inputs, earlier results and the best answer so far survive whatever a command meets."""

import json
import os
import pty
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import rdvopt
from rdvopt.cli import app
from rdvopt.examples import copy_example
from tests.support import MODELS, command

CHEN = MODELS / "leo-to-geo.toml"
pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
SCREENING = """
kind = "rendezvous"
center = "sun"
epoch = "2020-01-01"
horizon = "300 d"
chaser = "earth"
target = { file = "near-earth-asteroids.csv", first = 2 }
"""
FLEET = """
kind = "tour"
center = "sun"
epoch = "2020-01-01"
horizon = "300 d"
service_time = "400 d"
vehicles = [{ start = "earth", count = 2 }]
targets = { file = "near-earth-asteroids.csv", first = 2 }
"""
OWN_MODEL = """
from pathlib import Path
import rdvopt
try:
    Path(__file__).with_name("weights.csv").read_text()
except Exception:
    pass
class Own(rdvopt.LambertRendezvous):
    pass
"""
#: It offers an answer, and then finds nothing more until it is stopped.
ENDLESS = """
import sys, time
import rdvopt
from rdvopt.solvers.registry import as_solver

class Endless(rdvopt.Solver):
    name = "endless"
    takes = (rdvopt.BlackBox,)

    def solve(self, problem, run):
        as_solver("de").solve(problem, run)
        open("offered", "w").close()
        while not run.expired:
            time.sleep(0.02)
"""


def invoke(line):
    """In this process, which saves the imports. It gives the error's message, or the exit code."""
    done = CliRunner().invoke(app, line.split())
    if isinstance(done.exception, rdvopt.InputError):
        return str(done.exception), done.stdout
    assert isinstance(done.exception, SystemExit | None), done.exception
    return done.exit_code, done.stdout


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("asteroids-4", "leo-to-geo"):
        copy_example(name, tmp_path)
    (tmp_path / "screen.toml").write_text(SCREENING)
    (tmp_path / "own.py").write_text(OWN_MODEL)
    (tmp_path / "own.toml").write_text(CHEN.read_text().replace('"rendezvous"', '"own.py:Own"'))
    (tmp_path / "weights.csv").write_text("1,2")
    (tmp_path / "chain.toml").write_text('solver = "chain"\nsteps = ["step.toml"]')
    (tmp_path / "step.toml").write_text('solver = "de"')
    (tmp_path / "none.toml").write_text(CHEN.read_text().replace("100000 km", "15000 km"))
    rdvopt.solve(rdvopt.load(CHEN)).save("plan.json")
    (tmp_path / "plan.png").symlink_to("plan.json")
    (tmp_path / "soft.csv").symlink_to("near-earth-asteroids.csv")
    (tmp_path / "hard.csv").hardlink_to("near-earth-asteroids.csv")
    (tmp_path / "here").symlink_to(".")
    return tmp_path


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "solve leo-to-geo.toml --out leo-to-geo.toml",
        "solve asteroids-4.toml --csv near-earth-asteroids.csv",
        "solve asteroids-4.toml --csv soft.csv",
        "solve asteroids-4.toml --oem hard.csv",
        "solve own.toml --out own.py",
        "solve own.toml --csv weights.csv",
        "solve leo-to-geo.toml --solver chain.toml --out step.toml",
        "solve leo-to-geo.toml --out new.txt --csv here/new.txt",
        "front asteroids-4.toml --out near-earth-asteroids.csv",
        "front leo-to-geo.toml --out new.png --plot new.png",
        "screen screen.toml --out screen.toml",
        "screen screen.toml --out here/soft.csv",
        "screen screen.toml --solver chain.toml --out chain.toml",
        "porkchop asteroids-4.toml --table near-earth-asteroids.csv",
        "porkchop plan.json --launch-period plan.json",
        "porkchop leo-to-geo.toml --table new.csv --launch-period new.csv",
        "plot plan.json --out plan.png",
    ],
)
def test_no_command_overwrites_an_input_or_its_other_output(folder, line):
    before = contents(folder)
    assert "would overwrite" in invoke(line)[0]
    assert contents(folder) == before


def test_a_vehicles_own_oem_overwrites_nothing_either(folder):
    (folder / "fleet-1.toml").write_text(FLEET)
    before = contents(folder)
    message, printed = invoke("solve fleet-1.toml --oem fleet.toml")
    assert ("would overwrite" in message, "feasible" in printed) == (True, True)
    assert contents(folder) == before


def test_a_run_with_no_answer_leaves_an_earlier_answer_and_one_with_an_answer_replaces_it(folder):
    before = contents(folder)
    assert invoke("solve none.toml --out plan.json")[0] == 1
    assert contents(folder) == before
    assert invoke("solve none.toml --out new.json")[0] == 1
    assert rdvopt.load_result("new.json").status == "unsolved"
    assert invoke("solve leo-to-geo.toml --seed 5 --out plan.json")[0] == 0
    assert rdvopt.load_result("plan.json").seed == 5


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_costs_only_the_file_that_is_on_it(folder):
    message, printed = invoke("solve leo-to-geo.toml --out /dev/full --csv burns.csv")
    assert message == "cannot write /dev/full: No space left on device"
    assert "3404.857" in printed
    assert (folder / "burns.csv").read_text().count("\n") == 3
    message, printed = invoke("screen screen.toml --out /dev/full")
    assert ("No space" in message, "2 bodies: 2 feasible" in printed) == (True, True)
    line = [sys.executable, "-m", "rdvopt", "solve", CHEN, "--out", "new.json", "--csv", "new.csv"]
    with open("/dev/full", "w") as full:
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.endswith("No space left on device\n")) == (2, True)
    assert {"new.json", "new.csv"} <= set(contents(folder))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "line", ["check plan.json", "examples", "--version", "bodies near-earth-asteroids.csv --json"]
)
def test_no_command_takes_a_full_disk_for_a_failed_check(folder, line):
    with open("/dev/full", "w") as full:
        streams = {"stdout": full, "stderr": subprocess.PIPE, "text": True}
        done = subprocess.run([sys.executable, "-m", "rdvopt", *line.split()], **streams)
    assert (done.returncode, done.stderr.endswith("No space left on device\n")) == (2, True)


def test_a_private_file_stays_private_and_a_read_only_one_stays_whole(folder, monkeypatch):
    (plan := folder / "plan.json").chmod(0o600)
    assert invoke("solve leo-to-geo.toml --seed 5 --out plan.json")[0] == 0
    assert (plan.stat().st_mode & 0o777, rdvopt.load_result(plan).seed) == (0o600, 5)
    plan.chmod(0o400)
    if os.access(plan, os.W_OK):  # the superuser may write anything
        monkeypatch.setattr(os, "access", lambda path, how: os.stat(path).st_mode >> 6 & how)
    message, _ = invoke("solve leo-to-geo.toml --out plan.json")
    assert message.endswith("it is read-only") and rdvopt.load_result(plan).seed == 5


def test_an_interrupted_front_says_that_it_is_unfinished():
    def interrupt(stage, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.warns(rdvopt.ScenarioWarning, match="the front is unfinished"):
        table = rdvopt.front(rdvopt.load(CHEN), points=6, progress=interrupt)
    assert len(table) == 2


def endless_solve(folder, **streams):
    (folder / "endless.py").write_text(ENDLESS)
    options = ["--solver", "endless.py:Endless", "--out", "best.json"]
    line = [sys.executable, "-m", "rdvopt", "solve", CHEN, *options]
    return subprocess.Popen(line, cwd=folder, text=True, **streams)


def wait_for(file, child):
    while not file.exists():
        assert child.poll() is None
        time.sleep(0.02)


def test_sigterm_acts_as_ctrl_c_and_the_python_file_is_named(tmp_path):
    child = endless_solve(tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    wait_for(tmp_path / "offered", child)
    child.send_signal(signal.SIGTERM)
    printed, told = child.communicate()
    assert (child.returncode, "stopped by the interrupt" in printed) == (0, True)
    assert f"running the Python file {tmp_path / 'endless.py'}\n" in told
    assert json.loads((tmp_path / "best.json").read_text())["statistics"]["stopped"] == "interrupt"


def test_the_answer_is_saved_when_the_terminal_closes(tmp_path):
    ours, theirs = pty.openpty()
    child = endless_solve(tmp_path, stdout=theirs, stderr=theirs)
    os.close(theirs)
    while not (tmp_path / "offered").exists():
        os.read(ours, 4096)  # the display of progress
    os.close(ours)
    child.send_signal(signal.SIGHUP)
    child.wait()
    assert json.loads((tmp_path / "best.json").read_text())["statistics"]["stopped"] == "interrupt"


def test_a_solve_that_is_killed_leaves_its_best_answer(tmp_path):
    child = endless_solve(tmp_path, stderr=subprocess.DEVNULL)
    wait_for(tmp_path / "best.json", child)
    child.kill()
    child.wait()
    assert rdvopt.load_result(tmp_path / "best.json").message == "the solve had not ended"
    assert command("check", tmp_path / "best.json").returncode == 0


def test_an_interim_result_does_not_replace_a_better_answer_to_the_same_scenario(folder):
    from rdvopt.cli.outputs import ResultFile

    model, before = rdvopt.load(CHEN), contents(folder)
    file = ResultFile(folder / "plan.json")
    file.keep(rdvopt.solve(model, "de", max_evaluations=2000))
    assert contents(folder) == before
    file.keep(other := rdvopt.solve(model.replace(horizon="5 h")))
    assert rdvopt.load_result("plan.json").objective == other.objective > 3.405


def test_cpsat_takes_one_worker_on_macos(monkeypatch):
    from ortools.sat.python.cp_model import CpSolver

    asked, solve = set(), CpSolver.solve

    def recording(solver, *arguments):
        asked.add(solver.parameters.num_workers)
        return solve(solver, *arguments)

    monkeypatch.setattr(CpSolver, "solve", recording)
    monkeypatch.setattr("rdvopt.solvers.cpsat.sys", SimpleNamespace(platform="darwin"))
    rdvopt.solve(rdvopt.load(MODELS / "depot-siting.toml"), {"solver": "cpsat", "workers": 4})
    assert asked == {1}
