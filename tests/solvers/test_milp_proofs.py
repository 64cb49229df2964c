"""Small MILPs that tempt a back end into a false proof. Each right value is worked out by hand."""

import math
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import rdvopt
from rdvopt.solvers.linear.back_end import INFEASIBLE, Termination
from rdvopt.solvers.linear.highs_call import call_highs
from rdvopt.solvers.linear.verification import solve_milp
from rdvopt.testing.generated import GeneratedMilp, false_claim, is_solved
from tests.solvers.pyomo_support import LINEAR, OwnMilp, integer, row
from tests.support import scenario

CASES = {}


def optimum(value, expect="proved"):
    """Where the model's numbers are beyond a back end's tolerances, `expect` says what is left:
    the value is "reached" with no proof, or only "bounded" by an answer and a true bound."""

    def register(build):
        CASES[build] = value, expect
        return build

    return register


@optimum(-3)
def decimal_constants(m):
    m.x = integer(0, 10)
    row(m, 1200.2 + 0.1 * m.x <= 1200.5)
    return -m.x


@optimum(1)
def a_decimal_equality(m):
    m.x = integer(0, 10)
    row(m, 1e8 + 0.2 + 0.1 * m.x - (1e8 + 0.3) == 0)
    return m.x


@optimum(-1)
def a_capacity_missed_by_one_in_a_billion(m):
    m.a, m.b = integer(0, 1), integer(0, 1)
    row(m, (10**9 + 1) * m.a + 10**9 * m.b <= 2 * 10**9)
    return -m.a - m.b


@optimum(10)
def a_concave_curve(m):
    m.x, m.y = pyo.Var(bounds=(1, 3)), pyo.Var()
    points = {"pw_pts": [0, 1, 2, 3], "f_rule": [0, 10, 12, 13], "warn_domain_coverage": False}
    m.curve = pyo.Piecewise(m.y, m.x, pw_constr_type="EQ", **points)
    return m.y


@optimum(6, "reached")
def an_ordered_set_without_bounds(m):
    m.x = pyo.Var(range(3), within=pyo.NonNegativeReals)
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    row(m, 3 * m.x[0] + m.x[1] + m.x[2] >= 6)
    row(m, m.x[0] + 3 * m.x[1] + m.x[2] >= 6)
    return sum(m.x.values())


@optimum(19, "reached")
def a_schedule_without_a_horizon(m):
    """The shortest job goes first: they end at 1, 3, 6 and 10, less a constant."""
    lengths = [4, 1, 3, 2]
    m.t = pyo.Var(range(4), within=pyo.NonNegativeReals)
    m.apart = Disjunction(
        [(i, j) for i in range(4) for j in range(i)],
        rule=lambda m, i, j: [[m.t[i] + lengths[i] <= m.t[j]], [m.t[j] + lengths[j] <= m.t[i]]],
    )
    return sum(m.t.values()) + sum(lengths) - 1


@optimum(2)
def a_negation_in_two_disjuncts(m):
    m.x, m.on = integer(0, 9), pyo.BooleanVar()
    m.on.associate_binary_var(binary := integer(0, 1))
    m.binary, m.d = binary, Disjunct(range(2))
    for disjunct, least in zip(m.d.values(), (5, 2), strict=True):
        disjunct.logic, disjunct.row = (
            pyo.LogicalConstraint(expr=~m.on),
            pyo.Constraint(expr=m.x >= least),
        )
    m.either = Disjunction(expr=list(m.d.values()))
    return m.x - 10 * m.binary


@optimum(-3)
def complementary_variables(m):
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 3))
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    return -m.x - m.y


@optimum(3)
def wide_bounds(m):
    m.x = integer(0, 1e20)
    row(m, m.x >= 3)
    return m.x


@optimum(-1e12)
def a_far_bound_that_binds(m):
    m.x, m.y = pyo.Var(bounds=(0, 1e12)), pyo.Var(bounds=(0, 1))
    row(m, m.x + m.y >= 1)
    return m.y - m.x


@optimum(101)
def a_big_m_beyond_the_integer_tolerance(m):
    m.x, m.built, m.bought = pyo.Var(within=pyo.NonNegativeReals), integer(0, 1), integer(0, 1)
    row(m, m.x <= 1e12 * m.built)
    row(m, m.x + m.bought >= 1)
    return m.x + 100 * m.built + 1e3 * m.bought


@optimum(10.003, "reached")
def a_small_demand_beside_a_huge_m(m):
    m.x, m.y = pyo.Var(range(2), within=pyo.NonNegativeReals), pyo.Var(range(2), within=pyo.Binary)
    for k in range(2):
        row(m, m.x[k] <= 1e12 * m.y[k])
    row(m, m.x[0] + m.x[1] >= 0.003)
    return 10 * m.y[0] + 7 * m.y[1] + m.x[0] + 2000 * m.x[1]


@optimum(40)
def a_small_coefficient(m):
    m.t, m.kick = pyo.Var(bounds=(0, 1e8)), integer(0, 1)
    row(m, 5e-10 * m.t + 0.05 * m.kick >= 0.02)
    return 1e-6 * m.t + 100 * m.kick


@optimum(-1.4)
def small_costs(m):
    m.x, m.z = pyo.Var(bounds=(0, 1e9)), pyo.Var(bounds=(0, 1e9))
    row(m, m.x + m.z <= 1e9)
    row(m, m.x - m.z <= 1e8)
    return 5 - 1e-8 * m.x - 2e-9 * m.z


@optimum(-10)
def costs_that_nearly_cancel(m):
    m.x, m.y = pyo.Var(bounds=(0, 1e9)), pyo.Var(bounds=(0, 1e9))
    row(m, m.x <= m.y)
    return (1 - 2**-27) * m.y - m.x + 1e9 * 2**-27 - 10


@optimum(2e-8, "bounded")
def a_penalty_beside_small_costs(m):
    m.a, m.b, m.miss = integer(0, 5), integer(0, 5), integer(0, 1)
    row(m, 3 * m.a + 2 * m.b + 9 * m.miss >= 4)
    return 1.5e-8 * m.a + 1e-8 * m.b + 1e9 * m.miss


@optimum(0.25)
def a_stepped_domain(m):
    m.x = pyo.Var(within=pyo.RangeSet(0, 1, 0.25))
    row(m, m.x >= 0.2)
    return m.x


@optimum(2)
def a_domain_with_a_hole(m):
    m.allowed = pyo.RangeSet(0, 0) | pyo.RangeSet(2, 5, 0)
    m.x = pyo.Var(within=m.allowed)
    row(m, m.x >= 0.5)
    return m.x


@optimum(1)
def a_narrow_range_far_from_zero(m):
    m.t = pyo.Var(bounds=(1e8, 1e8 + 60))
    row(m, m.t >= 1e8 + 1)
    return m.t - 1e8


@optimum(5, "bounded")
def seconds_between_two_far_epochs(m):
    m.a, m.b = pyo.Var(bounds=(0, 1e9)), pyo.Var(bounds=(0, 1e9))
    row(m, m.a >= 8e8)
    m.either = Disjunction(expr=[[m.b - m.a >= 7], [m.b - m.a >= 5], [m.b - m.a >= 6]])
    return m.b - m.a


@optimum(3)
def constants_that_are_only_rounding(m):
    m.x, m.y = pyo.Var(bounds=(0, 10)), integer(0, 3)
    row(m, m.x + math.sin(math.pi) * m.y >= 3)
    row(m, m.x - m.y >= math.sin(math.pi))
    return m.x + 1e-30 * m.y


@optimum(4)
def a_used_variable_on_a_deactivated_block(m):
    m.off = pyo.Block()
    m.off.x, m.off.crossed = integer(4, 9), integer(2, 1)
    m.off.row = pyo.Constraint(expr=m.off.x >= 8)
    m.off.deactivate()
    return m.off.x


@optimum(9)
def nothing_left_to_choose(m):
    m.x = integer(0, 3)
    m.x.fix(2)
    return 7 + m.x


@optimum(math.inf)
def crossed_bounds(m):
    m.x = integer(0.2, 0.8)
    return m.x


@optimum(math.inf)
def a_broken_constant_row(m):
    m.x, m.y = integer(0, 3), integer(0, 3)
    m.y.fix(1)
    row(m, 1e-12 * m.y >= 2e-12)
    return m.x


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_the_right_value_is_reached_and_no_other_is_proved(build, solver):
    result, (right, expect) = rdvopt.solve(OwnMilp(build=build), solver), CASES[build]
    if right == math.inf:
        assert result.status == "infeasible"
        return
    if solver == "highs" and expect == "proved":
        assert result.proof.bound == pytest.approx(right, rel=1e-6, abs=0)
    if result.proof:
        assert not result.proof.is_refuted_by(right)
    if (build, solver) == (seconds_between_two_far_epochs, "highs"):
        expect = "proved"  # by its second solve, with a tighter tolerance
    if (build, solver) == (a_big_m_beyond_the_integer_tolerance, "cpsat"):
        assert "tight bounds" in result.message  # its grid over 1e12 cannot show a demand of 1
    elif expect == "bounded":
        assert result.status == "feasible"
        assert result.objective >= right
    else:
        assert result.objective == pytest.approx(right, rel=1e-6, abs=0)
        is_rounded = solver == "cpsat" and result.proof is None
        assert result.status == ("optimal" if expect == "proved" and not is_rounded else "feasible")


@pytest.mark.parametrize("solver", LINEAR)
def test_generated_models_in_random_units(solver):
    # Only rounding closes 1282 and 3141. In 100643 HiGHS's presolve loses the optimum.
    for seed in [*range(1000, 1060), 1282, 3141, 100643]:
        result = rdvopt.solve(GeneratedMilp(seed=seed), solver)
        assert false_claim(result) is None, seed
        if solver == "cpsat" and result.model.optimum == math.inf:
            continue  # where it rounds, it proves nothing
        assert is_solved(result), seed
        assert solver == "cpsat" or result.status != "feasible" or "unbounded" in result.message


@pytest.mark.parametrize("solver", LINEAR)
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_an_unbounded_model_says_so(solver, domain):
    def build(m):
        m.x, m.y = pyo.Var(within=domain), pyo.Var(within=pyo.NonNegativeReals)
        row(m, m.x - m.y <= 1)
        return -m.x

    result = rdvopt.solve(OwnMilp(build=build), solver)
    assert "unbounded" in result.message
    assert result.proof is None


@pytest.mark.parametrize(
    ("build", "words"),
    [(nothing_left_to_choose, "nothing left to choose"), (crossed_bounds, "bounds of x")],
)
def test_a_trivial_outcome_has_its_message(build, words):
    assert words in rdvopt.solve(OwnMilp(build=build)).message


@pytest.mark.parametrize(
    ("big", "status"), [(1e3, "infeasible"), (1e9, "unsolved"), (1e12, "unsolved")]
)
def test_a_margin_within_the_tolerance_of_a_big_m_proves_nothing(big, status):
    def build(m):
        m.x, m.y = pyo.Var(bounds=(2, 3)), integer(0, 1)
        row(m, m.x <= 1.999 + big * m.y)
        row(m, m.x >= 3.001 - big * (1 - m.y))
        return m.x

    assert rdvopt.solve(OwnMilp(build=build), "highs").status == status


def _with(name, make):
    def build(m):
        m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
        if (part := make(m)) is not None:
            m.add_component(name, part)
        return m.x

    return build


def _derivative(m):
    from pyomo.dae import ContinuousSet, DerivativeVar

    m.t = ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t)
    return DerivativeVar(m.z)


def _unset(m):
    m.p = pyo.Param(mutable=True)
    return pyo.Constraint(expr=m.p * m.x >= 1)


def _foreign(m):
    other = pyo.ConcreteModel()
    other.z = pyo.Var()
    return pyo.Constraint(expr=m.x >= other.z)


@pytest.mark.parametrize("solver", ["highs", "de"])
@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("rate", _derivative),
        ("p|unset", _unset),
        ("foreign", _foreign),
        ("sosno", lambda m: pyo.Suffix(direction=pyo.Suffix.EXPORT)),
        ("y is fixed at 7", lambda m: m.y.fix(7)),
        ("y is fixed, but has no value", lambda m: m.y.fix()),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(name, make, solver):
    with pytest.raises(rdvopt.InputError, match=name):
        rdvopt.solve(OwnMilp(build=_with(name.split("|")[-1], make)), solver)


@pytest.mark.parametrize(
    "make",
    [
        lambda m: pyo.Constraint(expr=m.x * m.y >= 1),
        lambda m: pyo.Constraint(expr=math.nan * m.x >= 1),
        lambda m: pyo.LogicalConstraint(expr=pyo.lor(m.x >= 1, m.y >= 1)),
        lambda m: Complementarity(expr=complements(m.x == 1, m.y >= 0)),
    ],
)
def test_what_is_no_milp_is_refused_by_name(make):
    with pytest.raises(rdvopt.InputError, match="odd"):
        rdvopt.solve(OwnMilp(build=_with("odd", make)), "highs")


@pytest.mark.parametrize("build", [a_concave_curve, complementary_variables])
def test_a_search_refuses_what_it_would_drop(build):
    with pytest.raises(rdvopt.Unsupported, match=r"(curve|pair).*highs"):
        rdvopt.solve(OwnMilp(build=build), "de")


@pytest.mark.parametrize("solver", ["de", "pygmo:sade", "ga"])
def test_a_search_keeps_domains(solver):
    def build(m):
        m.n, m.x = integer(0.5, 3.5), pyo.Var(within=pyo.RangeSet(0, 1, 0.25))
        row(m, m.x >= 0.2)
        return m.x - m.n

    assert rdvopt.solve(OwnMilp(build=build), solver, max_evaluations=3000).objective == -2.75


def test_the_users_model_is_left_as_it_was():
    def outline(m):
        parts = m.component_data_objects(descend_into=(pyo.Block, Disjunct), active=True)
        return [part.name for part in parts if hasattr(part, "name")]

    built = []

    def build(m):
        cost = a_negation_in_two_disjuncts(m)
        m.flag = pyo.BooleanVar()
        m.logic = pyo.LogicalConstraint(expr=m.flag.equivalent_to(m.d[1].indicator_var))
        built.append((m, outline(m)))
        return cost

    assert rdvopt.solve(OwnMilp(build=build)).details["flag"] is True
    m, before = built[0]
    assert [name for name in outline(m) if name != "cost"] == before
    assert m.flag.get_associated_binary() is None


@pytest.mark.parametrize("solver", LINEAR)
def test_a_partial_start_is_only_a_start(solver):
    plain = scenario("depot-siting")

    fields = {name: value for name, value in plain.to_scenario().items() if name != "kind"}

    class Started(type(plain)):
        def milp(self, run):
            problem = super().milp(run)
            problem.starts = [{"built[0]": 1}]
            return problem

    result = rdvopt.solve(Started(**fields), solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.5634, abs=1e-4))


@pytest.mark.parametrize("solver", [["cpsat", "highs"], ["de", "highs"]])
def test_a_chain_keeps_the_parameters_that_a_start_sets(solver):
    def build(m):
        m.x, m.fixed, m.p = integer(0, 9), integer(0, 9), pyo.Param(mutable=True, initialize=0)
        m.fixed.fix(1)
        row(m, m.x >= m.p)
        return m.x * m.fixed

    result = rdvopt.solve(OwnMilp(build=build, starts=[{"p": 3, "x": 9, "fixed": 0}]), solver)
    assert (result.status, result.objective) == ("optimal", 3)


@pytest.mark.parametrize("solver", LINEAR)
def test_a_linear_program_returns_its_duals(solver):
    def build(m):
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.x = pyo.Var(within=pyo.NonNegativeReals)
        row(m, 4e-10 * m.x <= 1)
        return pyo.Objective(expr=2 * m.x, sense=pyo.maximize)

    assert rdvopt.solve(OwnMilp(build=build), solver).details["row0"] == pytest.approx(5e9)


def test_a_local_solvers_word_proves_nothing(monkeypatch):
    """HiGHS stands in for it, under a name that is not known to be global."""
    monkeypatch.setattr(
        rdvopt.solvers.Pyomo, "_factory", lambda _: pyo.SolverFactory("appsi_highs")
    )

    def build(m):
        m.x = pyo.Var(range(3), within=pyo.Binary)
        for k in range(3):
            row(m, m.x[k] + m.x[(k + 1) % 3] == 1)
        return m.x[0]

    assert rdvopt.solve(OwnMilp(build=build), "pyomo:appsi_highs").status == "infeasible"
    assert rdvopt.solve(OwnMilp(build=build), "pyomo:ipopt").status == "unsolved"


@pytest.mark.parametrize("big", [1e2, 1e5, 1e8, 1e9, 1e11])
@pytest.mark.parametrize("seed", range(5))
def test_a_big_m_may_cost_the_proof_and_never_falsifies_it(seed, big):
    """Jobs on one machine, against every order of them."""
    lengths, weights, ready = np.random.default_rng(seed).uniform(1, 9, (3, 4)).round(1).tolist()

    def cost(order):
        time = total = 0.0
        for job in order:
            time = max(time, ready[job]) + lengths[job]
            total += weights[job] * time
        return total

    def build(m):
        m.t = pyo.Var(range(4), bounds=lambda _, job: (ready[job], None))
        m.after = pyo.Var(list(combinations(range(4), 2)), within=pyo.Binary)
        for (i, j), after in m.after.items():
            row(m, m.t[i] + lengths[i] <= m.t[j] + big * after)
            row(m, m.t[j] + lengths[j] <= m.t[i] + big * (1 - after))
        return sum(weights[job] * (m.t[job] + lengths[job]) for job in m.t)

    result, right = (
        rdvopt.solve(OwnMilp(build=build), "highs"),
        min(map(cost, permutations(range(4)))),
    )
    assert not result.proof.is_refuted_by(right)
    assert result.status == "optimal" or (big > 1e6 and result.status != "infeasible")
    if result.status == "optimal" or big <= 1e9:
        assert result.objective == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize(
    ("lie", "status"),
    [
        (lambda true: true, "optimal"),
        (lambda true: replace(true, x=0 * true.x), "unsolved"),
        (lambda true: replace(true, x=true.x + 1, bound=true.bound * 14 / 6), "optimal"),
        (lambda true: INFEASIBLE, "optimal"),
        (lambda true: Termination("unbounded") if true.bound else true, "feasible"),
    ],
    ids=["honest", "false point", "false optimum", "false infeasibility", "false unboundedness"],
)
def test_a_back_end_is_not_believed_against_the_evidence(lie, status):
    def back_end(program, request):
        return lie(call_highs(program, replace(request, found=lambda _: None)))

    class Liar(rdvopt.Solver):
        takes = (rdvopt.Milp,)

        def solve(self, problem, run):
            solve_milp(problem, run, back_end, "liar")

    def build(m):
        m.a, m.b = integer(0, 5), integer(0, 5)
        row(m, 3 * m.a + 2 * m.b >= 4)
        return 5 * m.a + 3 * m.b

    result = rdvopt.solve(OwnMilp(build=build), Liar())
    assert result.status == status
    assert (result.proof and result.proof.bound) == (None if status == "feasible" else 6)
    assert status != "optimal" or result.objective == 6
    assert "unbounded" not in result.message


def test_an_ill_conditioned_model_gets_an_answer_and_no_proof():
    """HiGHS crashes on this one if it is solved again without presolve."""
    result = rdvopt.solve(GeneratedMilp(seed=3431), "highs")
    assert (result.status, result.proof) == ("feasible", None)
    assert "differ in size" in result.message


@pytest.mark.parametrize("solver", LINEAR)
def test_a_known_bound_that_a_start_refutes_proves_nothing(solver):
    class Bounded(OwnMilp):
        def milp(self, run):
            return replace(super().milp(run), known_bound=10.0)  # in the wrong sign

    def build(m):
        m.x = integer(0, 10)
        row(m, 2 * m.x <= 15)
        return pyo.Objective(expr=m.x, sense=pyo.maximize)

    result = rdvopt.solve(Bounded(build=build, starts=({"x": 1},)), solver)
    assert (result.status, result.details["x"]) == ("optimal", 7)
