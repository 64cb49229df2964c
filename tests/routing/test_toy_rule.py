"""A toy rule, written once in this file, is kept by every model that routes and by its solvers."""

import math
from dataclasses import replace
from functools import cache
from itertools import pairwise, permutations

import numpy as np
import pytest

import rdvopt
from tests.support import circle

#: Each order that the rule allows: 'a' is never met first, and only one leg goes down the alphabet.
ORDERS = {"bac", "bca", "cab"}
#: Added to the objective for a leg from 'b'.
TOLL = 1e-3


class Toy:
    def leg_penalty(self, legs):
        is_banned = (legs.origin == "s") & (legs.destination == "a")
        return np.where(is_banned, math.inf, TOLL * (legs.origin == "b"))

    def leg_resources(self, legs):
        return {"descents": (legs.origin != "s") & (legs.destination < legs.origin)}


class Climbs(rdvopt.LegKind):
    """The difference of the circular speeds, and a little for haste."""

    def estimate(self, origins, destinations, departures, arrivals):
        speeds = np.linalg.norm(self.first_states[:, 3:], axis=1)
        return abs(speeds[origins] - speeds[destinations]) + 0.01 / (arrivals - departures)


class Climbing(rdvopt.Tour):
    leg_kind = Climbs


def ladder(body, **keys):
    """Its rungs are met most cheaply as a, b, c."""
    chaser, *targets = (body(k) | {"name": name} for k, name in enumerate("sabc"))
    return {"chaser": chaser, "targets": targets} | keys


def low_orbit(k):
    plane = {"e": 0.001, "i": "51 deg", "raan": "0 deg", "argp": "0 deg"}
    return plane | {"a": f"{7000 + 60 * k} km", "mean_anomaly": f"{50 * k} deg"}


RINGS = ladder(lambda k: circle(1 + 0.4 * k, 70 * k, k), center="canonical", horizon=90)
ARCS = [
    (one, other, t, 0.5, abs("sabc".index(one) - "sabc".index(other)) + 0.1 * t)
    for one, other in permutations("sabc", 2)
    for t in range(3)
]
MODELS = {
    "two burns": (rdvopt.Tour, RINGS),
    "drift": (rdvopt.Tour, ladder(low_orbit, center="earth", dynamics="j2", horizon="9 d")),
    "own legs": (Climbing, RINGS),
    "arcs": (rdvopt.MultiArcTsp, {"arcs": ARCS, "start": "s"}),
}
ANNEAL = {"solver": "anneal", "moves": 4000}


@cache
def ruled(name):
    base, keys = MODELS[name]
    return type("Ruled", (Toy, base), {})(**keys, resources={"descents": 1})


def order_of(result):
    return "".join(met.body for met in result.encounters)


@pytest.mark.parametrize("name", MODELS)
def test_each_solver_keeps_the_rule_and_the_check_catches_a_plan_that_does_not(name):
    model, (base, keys) = ruled(name), MODELS[name]
    free = rdvopt.solve(base(**keys), "labels")
    assert order_of(free) == "abc"
    failed = [check.name for check in model.check(free.trajectory) if not check.passed]
    assert failed == ["exceptions to 'leg_penalty allows each leg'"]
    solvers = ["labels", ANNEAL] + ["highs"] * (name != "drift")  # whose flights take seconds
    results = [rdvopt.solve(model, solver) for solver in solvers]
    for result in results:
        is_tie = result.objective == pytest.approx(results[0].objective)
        assert order_of(result) in ORDERS
        assert is_tie or order_of(result) == order_of(results[0])
        assert result.objective == pytest.approx(free.model.objective(result.trajectory) + TOLL)
    assert all(words in str(results[0]) for words in ("leg_penalty", "0.001", "1 of 1"))


class OwnGraph(rdvopt.Model):
    """Its check knows of no rule."""

    def check(self, trajectory):
        yield rdvopt.Check("legs", len(trajectory.details["arcs"]), 3, at_least=True)

    def timed_graph(self, run):
        origin, destination, departure, flight, cost = map(np.array, zip(*ARCS, strict=True))
        graph = rdvopt.TimedGraph(
            nodes=4,
            visits=3,
            names="sabc",
            origin=["sabc".index(name) for name in origin],
            destination=["sabc".index(name) for name in destination],
            departure=departure,
            arrival=departure + flight,
            cost=cost,
            decode=lambda point: rdvopt.Trajectory(details={"arcs": point.tolist()}),
        )
        toy = {"leg_penalty": Toy().leg_penalty, "leg_resources": Toy().leg_resources}
        return replace(graph, **toy, resources={"descents": 1})


@pytest.mark.parametrize("solver", ["auto", "labels", "highs", "cpsat", "anneal"])
def test_a_graph_of_ones_own_takes_the_same_functions(solver):
    def cost(order):
        return sum(abs(i - j) for i, j in pairwise(map("sabc".index, "s" + order))) + 0.3 + TOLL

    assert rdvopt.solve(OwnGraph(), solver).objective == pytest.approx(min(map(cost, ORDERS)))
