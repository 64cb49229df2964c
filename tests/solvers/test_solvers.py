import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rdvopt
from rdvopt.core.processes import ProcessExecutor
from rdvopt.solvers.registry import as_solver, solver_names
from rdvopt.testing import check_solver
from rdvopt.testing.problems import Bowl
from tests.support import ROOT, scenario

SMALL = {"islands": 2, "generations": 60, "migration_interval": 15}
ALGORITHMS = "sga pso pso_gen sade de de1220 cmaes xnes mbh gaco bee_colony gwo simulated_annealing"
CHEN = scenario("leo-to-geo")


@pytest.mark.parametrize(
    "solver",
    [
        # No model of a user's has the formulation of `primer`; test_proximity.py holds it.
        *(name for name in solver_names() if name not in ("pygmo:sade", "ga", "primer")),
        *({"solver": f"pygmo:{name}", **SMALL} for name in ALGORITHMS.split()),
        {"solver": "ga", "population": 60, **SMALL},
        ["de", "ipopt"],
        ROOT / "solvers/scipy-de.toml",
    ],
    ids=lambda solver: as_solver(solver).label,
)
def test_every_solver_conforms(solver):
    check_solver(solver)


class Sampler(rdvopt.Solver):
    takes = (rdvopt.BlackBox,)
    fault: str = ""

    def solve(self, problem, run):
        rng = np.random.default_rng() if self.fault == "seed" else run.rng
        for _ in range(30):
            points = problem.sample(500, rng)
            objectives, violations = problem.evaluate(points)
            run.offer(problem, points[np.argmin(objectives + 1e3 * violations)])
            if run.expired and self.fault != "budget":
                break
        if self.fault == "bound" and run.best:
            run.bound(problem, run.best.objective, run.best.objective)


def test_a_sound_back_end_of_a_few_lines_conforms():
    check_solver(Sampler())


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("seed", "two answers"),
        ("budget", "goes on"),
        ("bound", "claims the bound"),
    ],
)
def test_the_suite_catches_each_fault(fault, message):
    with pytest.raises(AssertionError, match=message):
        check_solver(Sampler(fault=fault))


def test_a_back_end_is_installed_by_entry_point(tmp_path, monkeypatch):
    record = tmp_path / "sampler-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: sampler\nVersion: 1\n")
    (record / "entry_points.txt").write_text(f"[rdvopt.solvers]\nsampler = {__name__}:Sampler\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "sampler" in solver_names()
    assert rdvopt.solve(Bowl(), "sampler").objective == pytest.approx(1.5, rel=0.02)


@pytest.mark.parametrize("name", ["archipelago", "search-then-polish"])
def test_solver_files_solve_and_are_recorded_whole(name):
    result = rdvopt.solve(Bowl(), ROOT / f"solvers/{name}.toml", max_evaluations=20_000)
    assert result.objective == pytest.approx(1.5, abs=1e-3)
    assert as_solver(result.to_dict()["solver"]) == as_solver(ROOT / f"solvers/{name}.toml")


def test_islands_give_one_answer_wherever_they_run():
    solver = {"solver": "pygmo:sade+pso", **SMALL}
    alone = rdvopt.solve(CHEN, solver, seed=3).objective
    for executor in (ThreadPoolExecutor(2), ProcessExecutor(2)):
        with executor:
            assert rdvopt.solve(CHEN, solver, seed=3, executor=executor).objective == alone
    assert rdvopt.solve(CHEN, solver, seed=4).objective != alone


def test_a_refusal_gives_its_reason_and_the_solvers_that_would_do():
    with pytest.raises(rdvopt.Unsupported, match=r"highs cannot take .* a MILP.*partition.*ipopt"):
        rdvopt.solve(CHEN, "highs")
    with pytest.raises(rdvopt.Unsupported, match=r"at most 4 variables.*labels"):
        rdvopt.solve(scenario("asteroids-4"), "partition")


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("ipop", "did you mean 'ipopt'"),
        ("pygmo:sad", "did you mean 'sade'"),
        ("pyomo:nothing", "finds no solver"),
        ({"solver": "de", "island": 2}, "did you mean 'islands'"),
        ({"solver": "ipopt", "options": {"tolerance": 1}}, "tolerance"),
        ({"solver": "pygmo:sade", "options": {"sade": {"F": 1}}}, "does not take"),
        ({"solver": "pygmo:sade", "population": 3}, "at least 7"),
    ],
)
def test_bad_solvers_are_named(solver, message):
    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.solve(CHEN, solver)


class Interrupted(Sampler):
    presses: int

    def solve(self, problem, run):
        run.offer(problem, np.zeros(2))
        for _ in range(self.presses):
            os.kill(os.getpid(), signal.SIGINT)
        run.offer(problem, np.full(2, 0.5))


@pytest.mark.parametrize(("presses", "objective"), [(1, 1.5), (2, 3.0)])
def test_ctrl_c_returns_the_best_so_far(presses, objective):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = rdvopt.solve(Bowl(), Interrupted(presses=presses))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.objective, result.statistics["stopped"]) == (objective, "interrupt")


def test_a_time_limit_returns_the_best_so_far():
    result = rdvopt.solve(CHEN, {"solver": "pygmo:sga", "generations": 10**8}, time_limit=1)
    assert (result.status, result.statistics["stopped"]) == ("feasible", "time limit")


def test_without_pygmo_the_rest_works_and_its_solvers_say_how_to_get_it():
    script = """
import sys; sys.modules["pygmo"] = None
import pytest, rdvopt
model = rdvopt.load("models/leo-to-geo.toml")
assert rdvopt.solve(model).status == "feasible"
for name in ("pygmo:pso", "ga"):
    with pytest.raises(rdvopt.Unsupported, match="conda install"):
        rdvopt.solve(model, name)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_importing_a_back_end_is_no_part_of_the_time_limit(tmp_path, monkeypatch):
    (tmp_path / "slow_back_end.py").write_text("import time; time.sleep(0.6)")
    monkeypatch.syspath_prepend(tmp_path)

    class Slow(rdvopt.Solver):
        takes = (rdvopt.BlackBox,)
        needs = {"slow_back_end": ""}

        def solve(self, problem, run):
            import slow_back_end  # noqa: F401

            if not run.expired:
                run.offer(problem, np.zeros(2))

    assert rdvopt.solve(Bowl(), Slow(), time_limit=0.5).objective == 3
