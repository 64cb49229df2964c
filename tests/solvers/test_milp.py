import subprocess
import sys
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pytest

import rdvopt
from tests.support import MODELS


class RandomMilp(rdvopt.Model):
    """Awkward coefficients, integer and continuous variables, and a maximum."""

    seed: int
    continuous: int

    def data(self) -> Any:
        rng = np.random.default_rng(self.seed)
        return rng.uniform(0.1, 3, (4, 6)), rng.uniform(8, 20, 4), rng.uniform(1, 2, 6)

    def milp(self, run):
        weights, most, worth = self.data()
        m = pyo.ConcreteModel()
        m.x = pyo.Var(
            range(6),
            bounds=(0, 5),
            within=lambda _, k: pyo.Reals if k < self.continuous else pyo.Integers,
        )
        m.rows = pyo.Constraint(
            range(4), rule=lambda m, i: sum(weights[i, k] * m.x[k] for k in m.x) + 1 <= most[i]
        )
        m.worth = pyo.Objective(expr=sum(worth[k] * m.x[k] for k in m.x) + 3, sense=pyo.maximize)
        return rdvopt.Milp(
            model=m,
            decode=lambda m: rdvopt.Trajectory(details={"x": [x.value for x in m.x.values()]}),
        )

    def check(self, trajectory):
        weights, most, _ = self.data()
        yield rdvopt.Check(
            "overload", float(np.max(weights @ trajectory.details["x"] + 1 - most)), 0.0
        )


@pytest.mark.parametrize("continuous", [0, 3, 6])
@pytest.mark.parametrize("seed", range(4))
def test_cpsat_takes_any_linear_model_and_breaks_no_row(seed, continuous):
    model = RandomMilp(seed=seed, continuous=continuous)
    highs, cpsat = rdvopt.solve(model, "highs"), rdvopt.solve(model, "cpsat")
    assert highs.status == "optimal"
    assert cpsat.objective == pytest.approx(highs.objective, abs=1e-4)
    assert cpsat.checks[0].value <= 0
    assert (cpsat.proof is None) == (continuous < 6)  # rounded rows prove nothing


@pytest.mark.parametrize("order", [("highs", "cpsat"), ("cpsat", "highs")])
def test_highs_and_cpsat_share_a_process_in_either_order(order):
    script = f"import rdvopt; m = rdvopt.load({str(MODELS / 'depot-siting.toml')!r})\n"
    script += f"assert [rdvopt.solve(m, s).status for s in {order}] == ['optimal'] * 2"
    subprocess.run([sys.executable, "-c", script], check=True)
