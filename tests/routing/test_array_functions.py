"""How compiled searches read a user's array functions: by tables, mending and their jumps."""

import math

import numpy as np
import pytest

import rdvopt
from rdvopt.core.run import Run
from rdvopt.routing.annealing.mending import mended
from rdvopt.routing.annealing.search import RouteSearch
from rdvopt.routing.dependence import AXES, dependence
from rdvopt.routing.polish import SmoothLegs, polished
from rdvopt.routing.sequencing import PLANNED_LEG, no_answer

PLAN = np.array([(0, 0, 1, 0.0, 3.0, 1 / 3), (0, 1, 2, 3.0, 9.0, 1 / 6)], PLANNED_LEG)


def haste(_, origin, destination, departure, arrival):
    return 1 / (arrival - departure)


def routing(**fields):
    """Each of two legs costs 1 / t, so without rules both take 5."""
    estimate = rdvopt.LegEstimate(function=haste, data=np.zeros(1))
    given = {"nodes": 3, "visits": 2, "horizon": 10.0, "names": "sab", "precedences": [(1, 2)]}
    return rdvopt.DatedRouting(**given | fields, estimate=estimate, decode=no_answer)


@pytest.mark.parametrize(
    ("function", "axes"),
    [
        (lambda legs: 1, ""),
        (lambda legs: legs.delta_v > 0.3, "cost"),
        (lambda legs: (legs.origin == "s") & (legs.destination == "b"), "origin destination"),
        (lambda legs: np.where(legs.departure < 2, math.inf, 0), "departure"),
        (lambda legs: legs.arrival * np.isin(legs.destination, ["b"]), "destination arrival"),
        (lambda legs: legs.arrival - legs.departure, "flight"),
        (lambda legs: legs.arrival * legs.departure, "arrival flight"),
    ],
)
def test_what_a_function_reads_is_found(function, axes):
    reads = dependence(routing(leg_penalty=function), 0.2)[0]
    assert np.array(AXES)[reads].tolist() == axes.split()


def first_arrival_by(date, amount):
    return lambda legs: np.where((legs.destination == "a") & (legs.arrival > date), amount, 0)


#: Each holds the first leg to a time of 4, by its date or by the cost of the second.
EDGES = {
    "a ban": {"leg_penalty": first_arrival_by(4, math.inf)},
    "a fine": {"leg_penalty": first_arrival_by(4, 0.5)},
    "a count": {
        "leg_resources": lambda legs: {"dear": (legs.origin == "a") & (legs.delta_v > 1 / 6)},
        "resources": {"dear": 0},
    },
}


@pytest.mark.parametrize("edge", EDGES)
def test_annealing_and_the_polish_both_end_at_the_edge_of_a_rule(edge):
    def jacobians(times):
        flights = np.diff(times)[:, 0]
        return np.column_stack([1 / flights, flights**-2.0, -(flights**-2.0)])[:, None]

    problem, start = routing(**EDGES[edge]), PLAN.copy()
    start["arrival"][1], start["cost"][1] = 9.5, 1 / 6.5
    search = RouteSearch(problem, Run(rdvopt.Model()), moves=20_000)
    search.evolve()
    search.settle()
    legs = SmoothLegs(lambda i, j, t0, t1: 1 / (t1 - t0), lambda *_: jacobians, None)
    for plan in search.best, polished(problem, legs, start, lambda: False):
        assert problem.broken_limits(plan) == []
        assert problem.value(plan) == pytest.approx(1 / 4 + 1 / 6, rel=1e-3)


def test_a_ban_that_is_finer_than_any_table_is_mended():
    problem = routing(leg_penalty=lambda legs: np.where(legs.arrival * 1e5 % 1 < 0.8, math.inf, 0))
    search = RouteSearch(problem, Run(rdvopt.Model()), moves=5000)
    search.evolve()
    assert problem.broken_limits(PLAN) == ["leg_penalty"]
    for plan in search.best, PLAN:
        assert problem.broken_limits(plan := mended(problem, plan)) == []
        assert problem.value(plan) == pytest.approx(0.4, rel=0.01)
