"""Rules as keys and as array functions, in tours and on tables of arcs."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import rdvopt
from benchmarks.generated_rules import FORMS, Case, routes_of
from benchmarks.rules import MIXES
from tests.support import circle

SOLVERS = ["auto", "labels", "highs", "cpsat", {"solver": "anneal", "moves": 8000}]
#: b then a costs 3, and a then b costs 6.
ARCS = [("s", "a", 0, 1, 5), ("s", "b", 0, 1, 1), ("a", "b", 2, 1, 1), ("b", "a", 2, 1, 2)]


def results(model, solvers):
    for solver in solvers:
        if solver != "labels" or model.vehicles[0].count == 1:
            yield rdvopt.solve(model, solver)


@pytest.mark.parametrize("seed", range(24))
def test_every_solver_finds_the_optimum_of_a_table_of_arcs(seed):
    case = Case(seed, MIXES[seed % len(MIXES)])
    least = case.brute_force()[0]
    for result in results(case.model, SOLVERS):
        assert (case.value_of(result) if result.trajectory else math.inf) == pytest.approx(least)
        if result.trajectory:
            assert result.objective == pytest.approx(least)
        assert result.status in ("optimal", "infeasible") or result.solver["solver"] == "anneal"


@pytest.mark.parametrize("seed", [1, 2, 5, 14, 19])
def test_a_tour_keeps_the_rules_and_beats_brute_force_on_a_grid(seed):
    case = Case(seed, MIXES[seed % len(MIXES)], is_tour=True)
    least = case.brute_force()[0]
    assert least < math.inf
    for result in results(case.model, SOLVERS[1:]):
        assert result.objective == pytest.approx(case.value_of(result))
        assert result.objective <= least


@pytest.mark.parametrize("seed", [1, 5, 14, 19])
def test_random_keys_keep_the_rules(seed):
    """They find no plan under the cap of seed 2, which the manual names as a limit of theirs."""
    case = Case(seed, MIXES[seed % len(MIXES)], is_tour=True)
    result = rdvopt.solve(case.model, {"solver": "de", "generations": 400})
    assert result.objective == pytest.approx(case.value_of(result))


@pytest.mark.parametrize("is_tour", [False, True])
@pytest.mark.parametrize("form", sorted({*FORMS} - {"decay"}))
def test_the_check_catches_an_answer_that_was_planned_without_the_rule(form, is_tour):
    free = rdvopt.solve(Case(1, [], is_tour).model, "labels")
    case = Case(1, [form], is_tour, routes_of(free))
    assert case.value_of(free) == math.inf
    (failed,) = {check.name for check in case.model.check(free.trajectory) if not check.passed}
    words = {"windows": "window", "cap": "max_leg_delta_v", "lighting": "leg_penalty"}
    assert words.get(form, form) in failed


def ruled(base=rdvopt.MultiArcTsp, **methods):
    return type("Ruled", (base,), methods | {"__module__": __name__})


def rings(cls=rdvopt.Tour, own=None, **keys):
    targets = [circle(1 + 0.3 * k, 70 * k, k) | {"name": name} for k, name in enumerate("abc", 1)]
    targets = [target | (own or {}).get(target["name"], {}) for target in targets]
    given = {"center": "canonical", "chaser": circle(1), "targets": targets, "horizon": 60}
    return cls(**given | keys)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"a": {"after": "b"}, "b": {"after": ["c", "a"]}}, "no order has '.' after '.' after '.'"),
        ({"a": {"after": "a"}}, "no order has 'a' after 'a'"),
        ({"a": {"after": ["bb"]}}, "target 'a': after: unknown target 'bb'; did you mean 'b'"),
        ({"a": {"after": {"b": 1}}}, r"targets\[1\].after"),
        ({"b": {"window": [[1, 2], [4, 3]]}}, r"targets\[2\].window: .* the other way"),
        ({"b": {"window": [[1, 2], [3]]}}, r"targets\[2\].window: a range is"),
    ],
)
def test_keys_that_cannot_be_kept_are_refused(own, message):
    with pytest.raises(rdvopt.InputError, match=message):
        rings(own=own)


@pytest.mark.parametrize(
    ("method", "function", "resources", "message"),
    [
        ("leg_penalty", lambda legs: legs.delta_v[:1], None, "one number for each of the 4 legs"),
        ("leg_penalty", lambda legs: legs.delta_v.sum(), None, "one number for each"),
        ("leg_penalty", lambda legs: None, None, "not None"),
        ("leg_penalty", lambda legs: legs.origin, None, "not an array of <U"),
        ("leg_penalty", lambda legs: np.where(legs.origin == "b", np.nan, 0), None, "nan .* 'b'"),
        ("leg_penalty", lambda legs: -math.inf, None, "gives -inf for the leg from 's' to 'a'"),
        ("leg_penalty", lambda legs: 0, {"x": 1}, "resources needs `leg_resources`"),
        ("leg_resources", lambda legs: legs.delta_v, {"x": 1}, "must return a dict"),
        ("leg_resources", lambda legs: {"xx": 1}, {"x": 1}, "unknown resource 'xx'; did you mean"),
        ("leg_resources", lambda legs: {"x": 1}, None, "'x' has no capacity"),
        ("leg_resources", lambda legs: {}, {"x": 1}, "leg_resources returns no 'x'"),
        ("leg_resources", lambda legs: {"x": [1]}, {"x": 1}, r"leg_resources\['x'\] must give"),
    ],
)
def test_a_mistake_in_a_function_is_named(method, function, resources, message):
    cls = ruled(**{method: lambda self, legs: function(legs)})
    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.solve(cls(arcs=ARCS, resources=resources))


def test_a_function_that_takes_its_legs_for_a_tour_is_refused():
    cls = ruled(rdvopt.Tour, leg_penalty=lambda self, legs: np.cumsum(legs.delta_v))
    with pytest.raises(rdvopt.InputError, match="depends on that leg alone"):
        rdvopt.solve(rings(cls))


def test_the_cap_on_a_leg_is_for_tours():
    keys = {"center": "canonical", "chaser": circle(1), "target": circle(2), "horizon": 9}
    with pytest.raises(rdvopt.InputError, match="max_leg_delta_v does not apply"):
        rdvopt.LambertRendezvous(**keys, limits={"max_leg_delta_v": 1})


class Tolled(rdvopt.Tour):
    tolls: dict[str, float]

    def leg_penalty(self, legs):
        return np.array([self.tolls[name] for name in legs.destination]) * legs.arrival


def test_rules_survive_a_file_and_a_pickle(tmp_path):
    own = {"a": {"after": "c", "window": [[40, 45], {"max": 3}, [42, 50]]}}
    model = rings(Tolled, own, tolls={"a": 1e-4, "b": 0, "c": -1e-4}, limits={"max_leg_delta_v": 1})
    assert model.problem.routing.closed == [(1, 3, 40)]
    result = rdvopt.solve(pickle.loads(pickle.dumps(model)), "labels")
    assert 40 <= {met.body: met.t for met in result.encounters}["a"] <= 50
    assert model.replace() == model
    assert rdvopt.check(replace(result, model=model.replace())).passed


def test_a_table_of_targets_may_give_both_keys(tmp_path):
    shape = {"e": 0, "i (deg)": 0, "raan (deg)": 0, "argp (deg)": 0, "mean_anomaly (deg)": 0}
    table = pd.DataFrame({"name": ["a", "b", "c"], "a (km)": [7e3, 8e3, 9e3]} | shape)
    lists = {
        "after": [["b", "c"], [], ["b"]],
        "window": [[["1 s", "2 s"], ["3 s", "4 s"]], None, None],
    }
    table.assign(after=["b | c", "", "b"], window=["1 s .. 2 s | 3 s .. 4 s", "", ""]).to_csv(
        tmp_path / "targets.csv", index=False
    )
    for targets in table.assign(**lists), {"file": tmp_path / "targets.csv"}:
        keys = {"center": "earth", "horizon": "1 d", "vehicles": [{}], "targets": targets}
        a, b, c = rdvopt.Tour(**keys).targets
        assert (a.after, b.after, c.after) == (("b", "c"), None, ("b",))
        assert (a.window, b.window) == (((1, 2), (3, 4)), None)


def a_first(self, model):
    model.mine = pyo.Constraint(expr=model.leg[0, model.node["a"]] == 1)


def a_first_by_sums(self, model):
    """With a variable of its own, and a sum that may have no flown term."""
    model.count = pyo.Var(within=pyo.Integers, bounds=(0, 0))
    arcs = np.flatnonzero((model.arcs.destination == "b") & (model.arcs.origin == "s"))
    model.none = pyo.Constraint(expr=sum(model.fly[arc] for arc in arcs) <= 0)
    model.mine = pyo.Constraint(expr=model.total(model.arcs.origin == "b") == model.count)


@pytest.mark.parametrize("solver", ["auto", "cpsat"])
@pytest.mark.parametrize("extension", [a_first, a_first_by_sums])
def test_an_extended_milp_is_solved_and_checked(extension, solver):
    model = ruled(extend_milp=extension)(arcs=ARCS)
    result = rdvopt.solve(model, solver)
    assert (result.status, result.objective) == ("optimal", 6)
    free = rdvopt.solve(rdvopt.MultiArcTsp(arcs=ARCS)).trajectory
    assert ["extend_milp" in check.name for check in model.check(free) if not check.passed] == [
        True
    ]


def test_a_tour_under_an_extended_milp_is_that_under_the_key_and_other_solvers_refuse():
    def extend_milp(self, model):
        signs = 1.0 * (model.arcs.destination == "c") - (model.arcs.destination == "a")
        model.order = pyo.Constraint(expr=model.total(signs * model.arcs.arrival) <= 0)

    model = rings(ruled(rdvopt.Tour, extend_milp=extend_milp))
    by_key = rdvopt.solve(rings(own={"a": {"after": "c"}}), "labels").objective
    assert rdvopt.solve(model).objective == pytest.approx(by_key)
    assert by_key > rdvopt.solve(rings(), "labels").objective
    for solver in "labels", "anneal", "beam", "de":
        with pytest.raises(rdvopt.Unsupported, match=r"extend_milp.* model: auto, highs, cpsat"):
            rdvopt.solve(model, solver)


def test_an_extension_may_tell_equal_vehicles_apart_and_finds_no_leg_that_is_not_listed():
    def extension(self, model):
        model.mine = pyo.Constraint(expr=model.visit[1, model.node["a"]] == 1)
        model.late = pyo.Constraint(expr=model.total(model.arcs.origin == "b", vehicle=1) == 0)

    result = rdvopt.solve(ruled(extend_milp=extension)(arcs=ARCS, vehicles=[{"count": 2}]))
    assert (result.objective, {met.body: met.vehicle for met in result.encounters}["a"]) == (6, 1)
    assert rdvopt.solve(ruled(extend_milp=a_first)(arcs=ARCS[1:], start="s")).status == "infeasible"


@pytest.mark.parametrize(
    ("extension", "message"),
    [
        (lambda self, m: m.leg["s", "a"], r"model.leg has no index \('s', 'a'\)"),
        (lambda self, m: m.total([1.0]), "a finite number for each of model.arcs"),
        (lambda self, m: m.cost.set_value(2 * m.cost.expr), "may not change the objective"),
    ],
)
def test_a_mistake_in_an_extension_is_named(extension, message):
    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.solve(ruled(extend_milp=extension)(arcs=ARCS))


class Climbs(rdvopt.LegKind):
    """The difference of the circular speeds, and a little for haste."""

    def estimate(self, origins, destinations, departures, arrivals):
        speeds = np.linalg.norm(self.first_states[:, 3:], axis=1)
        return abs(speeds[origins] - speeds[destinations]) + 0.1 / (arrivals - departures)


@pytest.mark.parametrize("legs", [{}, {"leg_kind": Climbs}], ids=["minima", "any dates"])
def test_an_order_and_a_deadline_as_constraints_cost_what_they_do_as_keys(legs, monkeypatch):
    def constraints(self, trajectory):
        met = {encounter.body: encounter.t for encounter in trajectory.encounters}
        return {"order": met["c"] - met["a"], "deadline": trajectory.duration - 40}

    monkeypatch.setattr("rdvopt.routing.annealing.judged._FEWEST_TESTS", 150)
    monkeypatch.setattr("rdvopt.routing.annealing.judged._TESTS", 50)
    base = ruled(rdvopt.Tour, **legs)
    by_keys = rdvopt.solve(rings(base, {"a": {"after": "c"}}, horizon=40))
    result = rdvopt.solve(rings(ruled(base, constraints=constraints)))
    assert result.objective == pytest.approx(by_keys.objective, rel=0.02)
    assert "`constraints`" in result.message
