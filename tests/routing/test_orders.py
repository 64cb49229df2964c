"""Annealing on a timed graph, against brute force, label setting and planted tours."""

import math
from dataclasses import replace

import numpy as np
import pytest

import rdvopt
from benchmarks.generated_fleet import GeneratedFleet
from benchmarks.spoc4 import planted
from rdvopt.testing.generated import is_solved
from tests.routing.test_graph_milp import FOUR_ARCS, RuledFleet, many_arcs

BRIEF = {"solver": "anneal", "moves": 1500, "chains": 2}


# In 70 a plan of prizes serves none. In 10 and 41 one vehicle must wait for another.
@pytest.mark.parametrize(
    "model",
    [GeneratedFleet(seed=seed) for seed in (*range(12), 70)]
    + [RuledFleet(seed=seed) for seed in (*range(12), 41)],
    ids=lambda model: f"{type(model).__name__}-{model.seed}",
)
def test_it_agrees_with_brute_force_on_any_fleet(model):
    result = rdvopt.solve(model, BRIEF)
    assert result.proof is None
    assert result.status == "unsolved" if model.optimum == math.inf else is_solved(result)


class Thrifty(rdvopt.MultiArcTsp):
    def leg_resources(self, legs):
        return {"cheap": legs.delta_v < 3, "slow": legs.arrival - legs.departure}


@pytest.mark.parametrize(
    "options",
    [{}, {"minimize": "time"}, {"time_cost": 0.2, "max_wait": 9}, {"visit": 5, "service_time": 1}],
)
def test_it_finds_the_optimum_that_labels_prove_under_resources(options):
    arcs = many_arcs(9, 5).arcs
    model = Thrifty(arcs=arcs, resources={"cheap": 3, "slow": 9}, return_to_start=True, **options)
    proved = rdvopt.solve(model, "labels")
    assert proved.status == "optimal"
    assert rdvopt.solve(model, "anneal").objective == pytest.approx(proved.objective)


@pytest.mark.parametrize(("kind", "decoys"), [("once", 32), ("undated", 1), ("periodic", 2)])
@pytest.mark.parametrize("seed", range(2))
def test_it_finds_a_tour_that_is_planted_in_a_sparse_graph(kind, decoys, seed):
    assert rdvopt.solve(planted(kind, decoys, seed), BRIEF).status == "feasible"


class Frugal(rdvopt.MultiArcTsp):
    def leg_resources(self, legs):
        return {"cheap": legs.delta_v < 9}


def test_a_first_tour_is_built_within_the_resources_and_comes_home():
    rng = np.random.default_rng(0)
    arcs = [(k, (k + 1) % 49, 0, 0, 9) for k in range(49)]
    arcs += [(k, (k + int(rng.integers(2, 49))) % 49, 0, 0, 1) for k in [*range(49)] * 4]
    model = Frugal(arcs=arcs, return_to_start=True, resources={"cheap": 0})
    assert rdvopt.solve(model, BRIEF | {"moves": 10}).objective == 49 * 9


def one_way_round(nodes):
    """Cheap arcs skip along a ring, and strand what they skip. No date tells the orders apart."""
    rng, arcs = np.random.default_rng(0), []
    for node in range(nodes):
        ahead = (node + 1 + rng.choice(np.arange(1, nodes - 1), 2, replace=False)) % nodes
        arcs += [
            (node, (node + 1) % nodes, 0, 0, 9.0),
            *((node, k, 0, 0, 1.0) for k in ahead.tolist()),
        ]
    return rdvopt.MultiArcTsp(arcs=arcs)


def test_auto_anneals_where_labels_find_nothing(monkeypatch):
    monkeypatch.setattr("rdvopt.routing.labels.NARROW", 1)
    monkeypatch.setattr("rdvopt.solvers.routing._WIDENING", 2)
    monkeypatch.setattr("rdvopt.routing.orders.search.EFFORT", 4e8)
    model, narrow = one_way_round(30), {"solver": "labels", "max_labels": 4}
    assert rdvopt.solve(model, narrow | {"max_labels": 2}).status == "unsolved"
    helped = rdvopt.solve(model, narrow)
    assert (helped.status, helped.found_by) == ("feasible", "anneal")
    assert rdvopt.solve(model).objective <= helped.objective


def test_a_seed_repeats_and_an_evaluation_limit_holds():
    model = many_arcs(12, 2)
    one, other = (rdvopt.solve(model, "anneal", seed=3, max_evaluations=16_000) for _ in range(2))
    assert one.trajectory.details == other.trajectory.details
    assert one.statistics["evaluations"] == 16_000


def test_a_graph_with_no_usable_arc_is_unsolved():
    assert rdvopt.solve(rdvopt.MultiArcTsp(arcs=FOUR_ARCS, horizon=0.5), BRIEF).status == "unsolved"


class WithADepot(GeneratedFleet):
    def timed_graph(self, run):
        graph, changes = self._graph, {"depots": 1, "visits": 1, "arrival": self._graph.arrival + 1}
        return replace(graph, first_target=graph.first_target + 1, **changes)


def test_it_refuses_depots_by_name():
    with pytest.raises(rdvopt.Unsupported, match="cannot call at depots"):
        rdvopt.solve(WithADepot(seed=0), "anneal")
