import csv
import os
import signal
import subprocess
import sys
import time

import pytest

import rdvopt
from rdvopt.bench import comparison
from rdvopt.testing.problems import Bowl
from tests.support import MODELS, ROOT, command, scenario


class Faulty(rdvopt.Solver):
    takes = (rdvopt.BlackBox,)
    fault: str

    def solve(self, problem, run):
        if self.fault == "dies":
            os._exit(3)
        if self.fault == "hangs":
            time.sleep(600)
        if self.fault == "cheats":
            run.offer(problem, problem.upper / 2, 0.0)
            return
        raise RuntimeError("out of ideas")


def rows_of(file):
    with file.open(encoding="utf-8-sig") as text:
        return list(csv.DictReader(text))


def test_every_kind_of_failure_is_a_row_and_the_comparison_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "_GRACE", 0.0)
    solvers = {fault: Faulty(fault=fault) for fault in ("dies", "hangs", "raises", "cheats")}
    solvers |= {"highs": "highs", "=de": "de"}
    runs = rdvopt.benchmark([Bowl()], solvers, time_limit=5, out=tmp_path)
    assert runs["status"].tolist() == [
        "crashed",
        "timeout",
        "error",
        "unsolved",
        "unsupported",
        "feasible",
    ]
    assert "out of ideas" in runs["reason"][2]
    summary = rdvopt.summarize(runs)
    assert summary["success_rate"].tolist() == [0, 0, 0, 0, 0, 1]
    assert summary["best"].dropna().tolist() == pytest.approx([1.5])
    assert rows_of(tmp_path / "runs.csv")[-1]["solver"] == "'=de"
    for name in ("convergence.png", "performance-profile.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_runs_repeat_a_plain_solve_with_preparation_timed_apart():
    models = {"tour": scenario("asteroids-4"), "own": scenario("depot-siting")}
    runs = rdvopt.benchmark(models, ["auto"], seeds=[5])
    assert runs["objective"].tolist() == [
        rdvopt.solve(m, seed=5).objective for m in models.values()
    ]
    assert runs["bound_over"].tolist() == ["candidate legs", "problem"]
    assert runs["preparation_time"][0] > 0 == runs["preparation_time"][1]


def test_a_killed_comparison_resumes_without_losing_or_repeating_a_run(tmp_path):
    arguments = [
        "bench",
        MODELS / "leo-to-geo.toml",
        "--solvers",
        "de,auto",
        "--seeds",
        "12",
        "--out",
        tmp_path,
    ]
    process = subprocess.Popen([sys.executable, "-m", "rdvopt", *arguments], cwd=ROOT)
    while len(list(tmp_path.glob("runs/[!.]*.json"))) < 2 and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGKILL)
    process.wait()
    finished = {file: file.read_text() for file in tmp_path.glob("runs/[!.]*.json")}
    assert 2 <= len(finished) < 24
    assert command(*arguments).returncode == 0
    assert all(file.read_text() == text for file, text in finished.items())
    runs = rows_of(tmp_path / "runs.csv")
    assert [(run["solver"], int(run["seed"])) for run in runs] == [
        (s, n) for s in ("de", "auto") for n in range(12)
    ]


def test_a_script_needs_no_main_guard_and_may_define_its_own_solver(tmp_path):
    (tmp_path / "study.py").write_text(
        """
import rdvopt
from rdvopt.testing.problems import Bowl
class Middle(rdvopt.Solver):
    takes = (rdvopt.BlackBox,)
    def solve(self, problem, run):
        run.offer(problem, (problem.lower + problem.upper) / 2)
print(rdvopt.benchmark([Bowl()], [Middle()], seeds=2)["objective"].tolist())
"""
    )
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "[3.0, 3.0]\n", done.stderr


@pytest.mark.parametrize(
    "bad", [{"seeds": 0}, {"solvers": ["ipop"]}, {"solvers": []}, {"time_limit": -1}]
)
def test_bad_comparisons_are_refused_before_any_run(bad):
    with pytest.raises(rdvopt.InputError):
        rdvopt.benchmark(**{"models": [Bowl()], "solvers": ["de"]} | bad)
