import itertools
import json
import shutil

import numpy as np
import pytest

import rdvopt
from tests.support import MODELS, command, scenario

HOUR = 3600.0


@pytest.mark.parametrize("file", ["cw_approach.py", "depot_siting.py"])
def test_the_examples_are_short_and_public(file):
    source = (MODELS / file).read_text()
    assert len(source.splitlines()) < 60
    assert "from rdvopt" not in source and "rdvopt._" not in source


def test_one_nlp_runs_on_ipopt_and_on_pygmo():
    model = scenario("cw-approach")
    local = rdvopt.solve(model, "ipopt")
    evolved = rdvopt.solve(model, {"solver": "pygmo:sade", "islands": 2, "generations": 600})
    assert evolved.objective == pytest.approx(local.objective, rel=0.01)
    assert local.checks[0].value == pytest.approx(250, abs=1e-3)  # the zone binds
    assert rdvopt.solve(model.replace(keep_out="220 m")).objective < local.objective


@pytest.mark.parametrize("solver", ["auto", "cpsat", "de"])
def test_one_milp_runs_on_exact_and_evolutionary_solvers(solver):
    model = scenario("depot-siting")
    if solver == "de":
        model = model.replace(clients=["1 deg", "8 deg"], sites=["0 deg", "6 deg"], depots=1)
    choices = itertools.combinations(range(len(model.sites)), model.depots)
    best = min(model.objective(rdvopt.Trajectory(details={"sites": c})) for c in choices)
    assert rdvopt.solve(model, solver).objective == pytest.approx(best)


class Ridge(rdvopt.Model):
    height: rdvopt.Length

    def black_box(self, run):
        return rdvopt.BlackBox(
            lower=[-2, -2],
            upper=[2, 2],
            fitness=lambda x: self.height + (1 - x[:, 0]) ** 2 + 5 * (x[:, 1] - x[:, 0] ** 2) ** 2,
            decode=lambda x: rdvopt.Trajectory(details={"x": x.tolist()}),
        )

    def check(self, trajectory):
        yield rdvopt.Check("distance", float(np.hypot(*trajectory.details["x"])), 3.0)


@pytest.mark.parametrize("solver", ["auto", "ipopt", "partition"])
def test_a_fitness_function_alone_reaches_ipopt(solver):
    result = rdvopt.solve(Ridge(height="2000 m"), solver)
    assert result.objective == pytest.approx(2.0, abs=1e-7)


class EarlyAndQuick(rdvopt.LambertRendezvous):
    def objective(self, trajectory):
        return super().objective(trajectory) + 0.01 * trajectory.duration / HOUR

    def constraints(self, trajectory):
        return {"hours past the first": trajectory.impulses[0].t / HOUR - 1}


@pytest.mark.parametrize("solver", ["descent", "ipopt"])
def test_a_derived_model_changes_the_objective_and_adds_a_constraint(solver):
    fields = scenario("leo-to-geo").to_scenario()
    del fields["kind"]
    result = rdvopt.solve(EarlyAndQuick(**fields), solver)
    same = {
        "targets": [fields.pop("target")],
        "time_cost": "0.01 km/s/h",
        "limits": fields["limits"] | {"max_wait": "1 h"},
    }
    assert result.objective == pytest.approx(
        rdvopt.solve(rdvopt.Tour(**fields | same)).objective, abs=1e-4
    )


def test_a_model_without_a_check_is_told_so():
    class Unchecked(Ridge):
        check = rdvopt.Model.check

    with pytest.raises(rdvopt.InputError, match="needs a `check`"):
        rdvopt.solve(Unchecked(height="1 km"))


def test_code_named_in_a_result_runs_only_when_the_user_names_it(tmp_path):
    for name in ("depot_siting.py", "depot-siting.toml"):
        shutil.copy(MODELS / name, tmp_path)
    assert command("solve", "depot-siting.toml", "--out", "r.json", cwd=tmp_path).returncode == 0
    assert (
        json.loads((tmp_path / "r.json").read_text())["scenario"]["kind"]
        == "depot_siting.py:Depots"
    )
    with (tmp_path / "depot_siting.py").open("a") as source:
        source.write("open('ran', 'w').close()\n")
    refused = command("check", "r.json", cwd=tmp_path)
    assert (refused.returncode, (tmp_path / "ran").exists()) == (2, False)
    assert "--model" in refused.stderr
    assert (
        command("check", "r.json", "--model", "depot_siting.py:Depots", cwd=tmp_path).returncode
        == 0
    )


def test_a_fault_in_a_users_file_is_one_line_with_its_place(tmp_path):
    (tmp_path / "m.py").write_text(
        "import rdvopt\nclass M(rdvopt.Model):\n    def nlp(self, run):\n        return 1 / 0\n"
    )
    (tmp_path / "m.toml").write_text('kind = "m.py:M"')
    done = command("solve", tmp_path / "m.toml")
    assert done.returncode == 2
    assert "m.py, line 4: ZeroDivisionError" in done.stderr
