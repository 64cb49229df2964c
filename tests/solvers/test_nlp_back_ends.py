import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import rdvopt
from rdvopt.testing.generated import GeneratedNlp, is_solved
from tests.solvers.pyomo_support import OwnNlp, integer, row


def test_ipopt_reaches_closed_forms_in_random_units():
    unsolved = [s for s in range(100, 140) if not is_solved(rdvopt.solve(GeneratedNlp(seed=s)))]
    assert unsolved == []


def test_ipopt_takes_a_condition():
    def build(m):
        m.x = pyo.Var(bounds=(-5, 5), initialize=0.5)
        row(m, pyo.Expr_if(IF=m.x >= 0, THEN=m.x, ELSE=0) <= 1)
        return (m.x - 2) ** 2

    assert rdvopt.solve(OwnNlp(build=build)).objective == pytest.approx(1)


def _square(extend):
    def build(m):
        m.x = pyo.Var(bounds=(-5, 5), initialize=1)
        extend(m)
        return (m.x - 2) ** 2

    return OwnNlp(build=build)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda m: integer(0, 1), "keep odd to integers.*de"),
        (lambda m: Complementarity(expr=complements(m.x >= 0, m.x <= 1)), "Complementarity odd"),
    ],
)
def test_ipopt_refuses_by_name(make, words):
    with pytest.raises(rdvopt.Unsupported, match=words):
        rdvopt.solve(_square(lambda m: m.add_component("odd", make(m))), "ipopt")


@pytest.mark.parametrize(
    ("extend", "words"),
    [
        (lambda m: row(m, m.x**2 <= -1), "Infeasible_Problem_Detected"),
        (lambda m: row(m, pyo.log(m.x - 3) <= 0), "Invalid_Number_Detected"),
        (lambda m: m.x.setlb(6), "bounds of x"),
        (lambda m: m.x.fix(), "nothing left to choose"),
    ],
)
def test_each_outcome_has_its_message_and_none_is_a_proof(extend, words):
    result = rdvopt.solve(_square(extend), "ipopt")
    assert words in result.message
    assert result.proof is None


def test_an_unbounded_nlp_says_so():
    def build(m):
        m.x = pyo.Var(initialize=1)
        return -(m.x**2)

    assert "unbounded" in rdvopt.solve(OwnNlp(build=build)).message


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_dual_is_the_objectives_rate_with_the_bound(sense, unit):
    def build(m):
        m.dual, m.x = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Var(bounds=(0, 9))
        row(m, m.x >= 3)
        return pyo.Objective(expr=int(sense) * unit * m.x**2, sense=sense)

    dual = rdvopt.solve(OwnNlp(build=build)).details["row0"]
    assert dual == pytest.approx(int(sense) * 6 * unit, rel=1e-6, abs=0)


@pytest.mark.parametrize("solver", [["ipopt", "ipopt"], ["de", "ipopt"]])
def test_a_chain_keeps_the_parameters_that_a_start_sets(solver):
    def build(m):
        m.x, m.p = pyo.Var(bounds=(0, 9)), pyo.Param(mutable=True, initialize=0)
        row(m, m.x >= m.p)
        return m.x**2

    model = OwnNlp(build=build, starts=[{"p": 3, "x": 1}])
    assert rdvopt.solve(model, solver).objective == pytest.approx(9)


def test_formulations_that_share_a_model_follow_its_changes():
    class Moving(OwnNlp):
        def nlp(self, run):
            problem = super().nlp(run)
            yield problem
            problem.model.floor.set_value(problem.model.x - 1)
            yield rdvopt.Nlp(model=problem.model, decode=problem.decode)

    def build(m):
        m.x = pyo.Var(bounds=(0, 9))
        m.floor = pyo.Expression(expr=m.x - 3)
        row(m, m.floor >= 0)
        return m.x**2

    assert rdvopt.solve(Moving(build=build)).objective == pytest.approx(1)


def test_a_pyomo_solver_offers_the_value_of_an_nlp(monkeypatch):
    """HiGHS stands in for a nonlinear solver, on a model that happens to be linear."""
    monkeypatch.setattr(
        rdvopt.solvers.Pyomo, "_factory", lambda _: pyo.SolverFactory("appsi_highs")
    )

    def build(m):
        m.x = pyo.Var(bounds=(0, 9))
        row(m, m.x <= 4)
        return pyo.Objective(expr=m.x, sense=pyo.maximize)

    result = rdvopt.solve(OwnNlp(build=build), "pyomo:ipopt")
    assert (result.status, result.objective) == ("feasible", -4)
