"""What is claimed of a user's model whose own check and objective say little."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import rdvopt
from tests.support import scenario


class Lax(rdvopt.Model):
    def check(self, trajectory):
        yield rdvopt.Check("nothing", 0, 1)


def kept(point):
    return rdvopt.Trajectory(details={"point": np.asarray(point).tolist()})


class Cases(Lax):
    """In each case, the least x from that number up to 5."""

    least: list[int]
    stops_after: int = 99
    relaxed: int = 0

    def milp(self, run):
        for k, least in enumerate(self.least):
            if k == self.stops_after:
                run.stopped = "time limit"
            m = pyo.ConcreteModel()
            m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
            m.enough, m.cost = pyo.Constraint(expr=m.x >= least), pyo.Objective(expr=m.x)
            if k < self.relaxed:
                yield rdvopt.Milp(model=m, decode=lambda m: None, scope=None)
            else:
                yield rdvopt.Milp(model=m, decode=lambda m: kept(m.x.value))


@pytest.mark.parametrize(
    ("keys", "status", "bound"),
    [
        ({"least": [4, 2]}, "optimal", 2),
        ({"least": [2, 4]}, "optimal", 2),
        ({"least": [2, 9]}, "optimal", 2),
        ({"least": [8, 9]}, "infeasible", math.inf),
        ({"least": [1, 3], "relaxed": 1}, "optimal", 3),
        ({"least": [4, 2], "stops_after": 1}, "feasible", None),
        ({"least": [9, 2], "stops_after": 1}, "unsolved", None),
    ],
)
def test_a_proof_needs_every_formulation_that_is_yielded(keys, status, bound):
    result = rdvopt.solve(Cases(**keys))
    assert (result.status, result.proof and result.proof.bound) == (status, bound)


class Hyperbola(Lax):
    """The least x + y with x y = 1, which a search keeps only nearly."""

    def black_box(self, run):
        def fitness(p):
            return np.column_stack([p.sum(axis=1), 1 - p.prod(axis=1), p.prod(axis=1) - 1])

        return rdvopt.BlackBox(
            lower=[0, 0], upper=[3, 3], constraints=2, fitness=fitness, decode=kept
        )


@pytest.mark.parametrize("bound", [4.0, math.inf])
def test_a_bound_above_a_checked_answer_is_dropped(bound):
    class Boastful(rdvopt.Solver):
        takes = (rdvopt.BlackBox,)

        def solve(self, problem, run):
            run.offer(problem, np.ones(2), 2.0)
            run.bound(problem, bound, 2.0, True)

    result = rdvopt.solve(Hyperbola(), Boastful())
    assert (result.status, result.proof) == ("feasible", None) and "dropped" in result.message


@pytest.mark.parametrize("solver", ["ga", "pygmo:sade"])
def test_a_penalty_is_no_part_of_the_objective(solver):
    result = rdvopt.solve(Hyperbola(), solver, max_evaluations=2000)
    assert result.objective == pytest.approx(sum(result.trajectory.details["point"]))


class OneLeg(Lax):
    vehicle: dict
    goal: str = "delta-v"

    def timed_graph(self, run):
        return rdvopt.TimedGraph(
            nodes=3,
            visits=1,
            objective=self.goal,
            vehicles=[rdvopt.RoutedVehicle(start=0, **self.vehicle)],
            payload=np.array([0.0, 300.0, 900.0]),
            origin=[0, 0],
            destination=[1, 2],
            departure=[0, 0],
            arrival=[1, 1],
            cost=[0.1, 0.1],
            decode=kept,
        )


@pytest.mark.parametrize("solver", ["labels", "highs"])
def test_the_limits_of_a_graph_are_kept_though_the_check_omits_them(solver):
    assert rdvopt.solve(OneLeg(vehicle={"max_delta_v": 0.05}), solver).status == "infeasible"


def test_a_concave_launch_cost_is_reported_as_it_is_and_not_as_its_hull():
    vehicle = {"dry_mass": 1000.0, "exhaust_speed": 3.0, "launch_cost": (10.0, 1.0, -4e-4)}
    load = 1300 * math.exp(0.1 / 3) - 1000
    result = rdvopt.solve(OneLeg(vehicle=vehicle, goal="launch-cost"))
    assert result.objective == pytest.approx(10 + load - 4e-4 * load**2)


def test_auto_takes_an_nlp_with_whole_numbers():
    class Mixed(Lax):
        def nlp(self, run):
            m = pyo.ConcreteModel()
            m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 5), domain=pyo.Integers)
            m.cost = pyo.Objective(expr=(m.x - 1.3) ** 2 + (m.y - 2.4) ** 2)
            return rdvopt.Nlp(model=m, decode=lambda m: kept([m.x.value, m.y.value]))

    assert rdvopt.solve(Mixed()).objective == pytest.approx(0.16)


def test_a_parents_proof_is_not_claimed_for_another_objective():
    class Doubled(rdvopt.MultiArcTsp):
        def objective(self, trajectory):
            return 2 * super().objective(trajectory)

    result = rdvopt.solve(Doubled(arcs=[(0, 1, 0, 2, 5.0)]))
    assert (result.status, result.objective, result.proof) == ("feasible", 10.0, None)


@pytest.mark.parametrize("term", [{"prize": 2}, {"payload": "30 kg"}])
def test_a_term_that_has_no_effect_draws_a_warning(term):
    tour = scenario("debris-removal")
    targets = [target | term for target in tour.to_scenario()["targets"]]
    with pytest.warns(rdvopt.ScenarioWarning, match=f"a {next(iter(term))} has no effect"):
        tour.replace(targets=targets)
