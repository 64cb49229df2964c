import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.environ as pyo
import pytest

import rdvopt
from benchmarks.generated_fleet import GeneratedFleet
from rdvopt.core.run import Budget, Run
from rdvopt.solvers.graph_milp import graph_milp
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve_in
from rdvopt.testing.generated import false_claim, is_solved

FOUR_ARCS = [(0, 1, 0, 2, 5.0), (0, 2, 0, 1, 1.0), (1, 2, 4, 1, 1.0), (2, 1, 2, 1, 2.0)]


def unaided(model, solver, **budget):
    return solve_in(Run(model, budget=Budget(**budget), aided=False), model, as_solver(solver))


def least_from(milp, cost):
    milp.dearer = pyo.Constraint(expr=milp.cost.expr >= cost)
    pyo.SolverFactory("appsi_highs").solve(milp)
    return pyo.value(milp.cost)


def test_a_user_can_extend_the_whole_milp():
    milp = rdvopt.formulate(rdvopt.MultiArcTsp(arcs=FOUR_ARCS, service_time=1), "milp")
    assert least_from(milp, 4) == pytest.approx(6)
    assert [arc for arc, flown in milp.fly.items() if flown.value > 0.5] == [0, 2]
    assert all(part.doc for part in milp.component_objects(pyo.Var))


def test_a_dearer_way_home_is_in_the_milp_too():
    arcs = [(0, 1, 0, 1, 1.0), (1, 0, 2, 1, 1.0), (1, 0, 3, 1, 5.0)]
    milp = rdvopt.formulate(rdvopt.MultiArcTsp(arcs=arcs, return_to_start=True), "milp")
    assert least_from(milp, 3) == pytest.approx(6)


@pytest.mark.parametrize("solver", ["highs", "cpsat"])
# 2 has a curved launch cost, and 20 an objective of 0.
# In 77 and 147 a vehicle is too heavy to fly. In 422 CP-SAT's presolve would lose the optimum.
@pytest.mark.parametrize("seed", [*range(200, 230), 2, 20, 77, 147, 422])
def test_fleets_agree_with_brute_force(seed, solver):
    result = unaided(GeneratedFleet(seed=seed), solver)
    assert false_claim(result) is None
    assert is_solved(result)
    assert result.status != "feasible"


def uneven(weights, legs):
    """Of either sign, and now and then infinite."""
    drawn = weights[(1000 * legs.delta_v + 7 * legs.destination.astype(int)).astype(int) % 31]
    return np.where(drawn < 0.9, drawn, math.inf)


class RuledFleet(GeneratedFleet):
    @cached_property
    def _graph(self):
        graph, rng = GeneratedFleet(seed=self.seed)._graph, np.random.default_rng(self.seed)
        first, then = rng.permutation(range(graph.first_target, graph.nodes))[:2].tolist()
        tolls, uses = rng.uniform(-0.5, 1, 31), rng.uniform(-0.3, 0.9, 31)
        rules = [
            {"leg_penalty": lambda legs: uneven(tolls, legs)},
            {"leg_resources": lambda legs: {"x": uneven(uses, legs)}, "resources": {"x": 0.7}},
            {"precedences": [(first, then)]},
        ]
        return replace(
            graph, **{k: v for own in rules if rng.random() < 0.6 for k, v in own.items()}
        )


@pytest.mark.parametrize("seed", range(40))
def test_fleets_under_any_rules_agree_with_brute_force(seed):
    model = RuledFleet(seed=seed)
    for result in rdvopt.solve(model), unaided(model, ["highs", "cpsat"][seed % 2]):
        assert false_claim(result) is None
        assert is_solved(result)


# Labels can take 10065, but not show that no slower tour keeps its launch mass.
@pytest.mark.parametrize("seed", [*range(10), 10065])
def test_auto_solves_a_users_own_graph_whatever_it_holds(seed):
    result = rdvopt.solve(GeneratedFleet(seed=seed))
    assert false_claim(result) is None
    assert is_solved(result)


@pytest.mark.parametrize("options", [{}, {"time_cost": 0.1}, {"return_to_start": True}])
def test_the_aided_start_keeps_every_row(options):
    model = many_arcs(6, 6).replace(**options)
    run = Run(model)
    problem = graph_milp(model.timed_graph(run), run)
    problem.apply(problem.starts[0])
    rows = problem.model.component_data_objects(pyo.Constraint)
    assert min(row.slack() for row in rows) >= 0
    assert (run.found_by, problem.objective()()) == ("start", pytest.approx(run.best.objective))


def test_a_concave_launch_cost_is_bounded_and_says_how():
    model = GeneratedFleet(seed=1)
    graph = model.timed_graph(None)
    graph.objective = "launch-cost"
    graph.vehicles = [
        replace(v, launch_cost=(9, 0.05, -1e-5), max_propellant=900) for v in graph.vehicles
    ]
    result = unaided(model, "highs")
    assert "convex hull" in result.proof.over
    assert result.proof.bound <= model.optimum <= result.objective < math.inf
    assert result.status == "feasible"


def many_arcs(nodes, arcs_per_pair):
    rng = np.random.default_rng(nodes)
    pairs = [(i, j) for i in range(nodes) for j in range(nodes) if i != j] * arcs_per_pair
    numbers = rng.uniform([0, 0.5, 1], [5 * nodes, 2, 9], (len(pairs), 3))
    return rdvopt.MultiArcTsp(arcs=[(*p, *n) for p, n in zip(pairs, numbers.tolist(), strict=True)])


@pytest.mark.parametrize("solver", ["highs", "cpsat"])
def test_a_large_milp_agrees_with_label_setting(solver):
    model = many_arcs(7, 15)
    result = unaided(model, solver)
    assert (result.status, result.found_by) == ("optimal", solver)
    assert result.objective == pytest.approx(rdvopt.solve(model, "labels").objective)


def test_a_run_that_expires_while_the_milp_is_built_claims_nothing():
    model = many_arcs(7, 5)
    run = Run(model, aided=False, progress=lambda stage, *_: "building" in stage and run.count(1))
    run.budget = Budget(evaluations=1)
    result = solve_in(run, model, as_solver("highs"))
    assert (result.status, result.proof) == ("unsolved", None)
