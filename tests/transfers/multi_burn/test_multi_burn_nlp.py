"""The NLP that the rendezvous, the intercept and the multi-impulse transfer share."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import sizeof_expression

import rdvopt
from benchmarks.intercept import TABLE_1, figures, leeghim
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve_in
from rdvopt.transfers.multi_burn.nlp import NlpStart, least_periapses
from rdvopt.transfers.multi_burn.transfer import MultiBurnTransfer
from tests.support import circle, hohmann, scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")


def unaided(model, solver):
    return solve_in(rdvopt.Run(model, aided=False), model, as_solver(solver))


class Lister(rdvopt.Solver):
    """Reads every start before it hands any back."""

    takes = (rdvopt.Nlp,)

    def solve(self, problem, run):
        for start in list(problem.starts):
            problem.apply(start)
            run.offer(problem, problem.model)


@pytest.mark.parametrize(
    "name, changes",
    [
        ("leo-to-geo", {}),
        ("intercept", {}),
        ("circle-to-circle", {"impulses": 5, "horizon": 3000}),
    ],
)
def test_pyomo_finds_that_a_start_keeps_the_equations(name, changes, tmp_path):
    nlp = rdvopt.formulate(scenario(name).replace(**changes), "nlp")
    rows = list(nlp.component_data_objects(pyo.Constraint))
    assert sum(sizeof_expression(row.body) for row in rows) < 300_000
    assert [pyo.value(row.body) - row.lb for row in rows if row.equality] == pytest.approx(
        [0] * sum(row.equality for row in rows), abs=1e-6
    )
    nlp.pprint(ostream=io.StringIO())
    nlp.write(str(tmp_path / "model.nl"))
    assert (tmp_path / "model.nl").read_text().startswith("g")


def test_a_users_constraint_may_lie_far_from_the_start():
    class Late(rdvopt.Intercept):
        def nlp(self, run):
            for nlp in super().nlp(run):
                if not hasattr(nlp.model, "late"):
                    nlp.model.late = pyo.Constraint(expr=nlp.model.departure >= 15)
                yield nlp

    fields = {"chaser": circle(1), "target": circle(1.2, 30), "limits": {"max_wait": 20}}
    model = Late(center="canonical", horizon=25, minimize="delta-v", **fields)
    run = rdvopt.Run(model, aided=False)
    solve_in(run, model, as_solver("ipopt"))
    waits = [each.trajectory.impulses[0].t for each in run.candidates if each.is_local_optimum]
    assert waits and min(waits) > 15 - 1e-6


@pytest.mark.parametrize("solver", ["ipopt", "newton", "shooting"])
def test_unaided_a_solver_earns_leeghims_intercept_from_raw_starts(solver):
    anomaly, *published = TABLE_1["case 2"]
    result = unaided(leeghim(anomaly), solver)
    assert figures(result)[:3] == pytest.approx(published[:3], abs=1e-4)
    assert result.found_by == solver
    assert result.statistics["start_objective"] > result.objective * (1 + 1e-6)


def test_unaided_ipopt_earns_hohmanns_transfer():
    model = scenario("four-burns").replace(impulses=3, limits={})
    result = unaided(model, "ipopt")
    assert (result.objective, result.found_by) == (pytest.approx(hohmann(1, 2)[0]), "ipopt")


def test_a_back_end_that_hands_back_its_starts_gets_no_credit():
    model = scenario("circle-to-circle")
    helped, alone = rdvopt.solve(model, Lister()), unaided(model, Lister())
    assert helped.objective == pytest.approx(0.2146, abs=5e-5)  # Prussing's
    assert alone.objective > 0.2147
    assert helped.found_by == alone.found_by == "start"


def test_unaided_ipopt_polishes_the_step_before_it():
    brief = {"solver": "de", "generations": 3, "islands": 1}
    model = scenario("circle-to-circle")
    result = unaided(model, [brief, "ipopt"])
    assert result.found_by == "ipopt"
    assert result.objective == pytest.approx(0.2146, abs=5e-5)
    assert unaided(model, brief).objective > 0.2147
    assert unaided(model, brief | {"polish": True}).objective < 0.2147


def test_unaided_partition_finds_more_minima_by_splitting():
    model = scenario("leo-to-geo")
    whole, split = (unaided(model, {"solver": "partition", "depth": n}) for n in (0, 3))
    assert len(whole.alternatives) < len(split.alternatives)
    assert split.objective == pytest.approx(3.4048576, abs=2e-6)  # Chen's
    assert (split.found_by, split.statistics["start_objective"]) == ("partition", None)


def test_the_nlp_follows_the_earths_monthly_swing():
    fields = {"chaser": {"planet": "earth"}, "target": {"planet": "mars"}, "epoch": "2027-01-01"}
    model = rdvopt.Intercept(center="sun", horizon="2 yr", limits={"max_wait": "1 yr"}, **fields)
    nlp = next(model.nlp(rdvopt.Run(model, aided=False)))
    problem = MultiBurnTransfer.of(model.problem)
    sequence = problem.flown([1e7, 3e7], [[1.0, 0, 0], [0, 0, 0]])
    nlp.apply(NlpStart(problem, 2, sequence, least_periapses(problem, sequence), np.inf).values)
    m, day = nlp.model, 86400.0
    m.chi["chaser"].set_value(problem.anomaly(sequence.before[0], day))
    for term in ("u1", "u2"):
        definition = m.component(f"{term}_definition")["chaser"]
        m.component(term)["chaser"].set_value(pyo.value(definition.expr.args[1]))
    ahead = [pyo.value(m.unit["miss"] * m.join[k + 1].body + m.state[0, k]) for k in (3, 4, 5)]
    true = model.state(model.chaser, 1e7 + day)[1]
    on_conic = problem.coast(sequence.before[0], day)[3:]
    error = np.linalg.norm(problem.scales.speed * np.array(ahead) - true)
    assert error < 0.02 * np.linalg.norm(on_conic - true)


def test_the_nlp_has_the_components_that_the_manual_names():
    model = rdvopt.formulate(scenario("circle-to-circle"), "nlp")
    for name in ("cost", "departure", "arrival", "size", "aim", "unit", "state", "chi"):
        assert model.component(name) is not None, name
