"""Depots, pick-ups and tows in routing problems: by hand, and against brute force."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pytest

import rdvopt
from benchmarks.generated_depots import GeneratedDepots, OnFreeDates
from rdvopt import InputError, RoutedVehicle
from rdvopt.core.trajectory import Trajectory
from rdvopt.routing.dated_routing import Survey
from rdvopt.routing.network import why_not_one_tour
from rdvopt.routing.random_keys import RandomKeys
from rdvopt.routing.sequencing import PLANNED_LEG, Sequencing, no_answer
from rdvopt.routing.timed_graph import TimedGraph
from rdvopt.testing.generated import false_claim, is_solved
from tests.routing.test_graph_milp import unaided

#: At this exhaust speed a leg of cost 1 doubles the mass.
TUG = RoutedVehicle(dry_mass=100.0, exhaust_speed=1 / math.log(2))
#: It leaves 10 kg at node 2, picks up 30 at node 3, stops at the depot, and leaves 20 at node 4.
NODES = 0, 2, 3, 1, 4
PLAN = np.array(
    [(0, i, j, 2.0 * k, 2.0 * k + 1, 1.0) for k, (i, j) in enumerate(pairwise(NODES))],
    PLANNED_LEG,
)
FIRST, SECOND = ((130 * 2 - 30) * 2 + 10) * 2, (100 + 20) * 2


def routing(vehicle=TUG, **fields):
    given = {"nodes": 5, "first_target": 2, "depots": 1, "visits": 3, "horizon": 9.0}
    given |= {"payload": np.array([0, 0, 10, -30, 20.0]), "vehicles": [vehicle]}
    return Sequencing(**given | fields, decode=no_answer)


def test_the_launch_mass_counts_each_loading_and_each_tow():
    assert routing(objective="launch-mass").value(PLAN) == pytest.approx(FIRST + SECOND - 100)
    tows = {"tow": np.array([0, 0, 0, 0, 1.0]), "towed_mass": 50.0}
    towing = ((100 + 50) * 2 - 50 + 20) * 2
    assert routing(objective="launch-mass", **tows).value(PLAN) == pytest.approx(
        FIRST + towing - 100
    )
    assert routing(**tows).value(PLAN) == pytest.approx(5.0)


@pytest.mark.parametrize(
    ("name", "edge", "others"),
    [
        ("max_propellant", FIRST - 110, {}),
        ("max_launch_mass", FIRST, {}),
        ("max_payload", 30.0, {}),
        # Half of 2000 kg, half of the 990 that go on, and half of the 525 with what is picked up.
        ("max_propellant", 1000 + 495 + 262.5, {"initial_mass": 2000.0}),
    ],
)
def test_a_limit_holds_for_each_sortie_at_its_edge(name, edge, others):
    def broken(limit):
        return routing(replace(TUG, **others, **{name: limit})).broken_limits(PLAN)

    assert (broken(edge * (1 + 1e-9)), broken(edge * (1 - 1e-9))) == ([], [name])


def test_a_route_does_not_end_at_a_depot():
    assert routing(visits=2).broken_limits(PLAN[:2]) == []
    assert routing(visits=2).broken_limits(PLAN[:3]) == ["visits"]


def test_random_keys_hold_a_plan_with_depots():
    keys = RandomKeys(
        routing(), lambda starts, _: Survey(1.0 + 0 * starts.time, 0 * starts.time), 1
    )
    again = keys.plan(keys.point(PLAN))
    assert again["destination"].tolist() == list(NODES[1:])
    assert again["arrival"] == pytest.approx(PLAN["arrival"])


class Shuttle(GeneratedDepots):
    """It may not wait, so it must fly to and fro between two depots until the one arc onward."""

    @cached_property
    def _graph(self):
        arcs = [(0, 1, 0), *((2 - t % 2, 1 + t % 2, t) for t in range(1, 9))]
        origin, destination, departure = np.transpose([*arcs, (1, 3, 9)])
        return TimedGraph(
            nodes=4,
            first_target=3,
            depots=2,
            visits=1,
            vehicles=[replace(TUG, max_propellant=101.0)],
            max_wait=0.5,
            origin=origin,
            destination=destination,
            departure=departure,
            arrival=departure + 1,
            cost=np.ones(len(origin)),
            decode=lambda point: Trajectory(details={"point": np.asarray(point).tolist()}),
        )


@pytest.mark.parametrize("solver", ["labels", "highs", "cpsat"])
def test_no_bound_assumes_a_number_of_stops_at_depots(solver):
    result = unaided(Shuttle(seed=0), solver)
    assert (result.status, result.objective) == ("optimal", 10.0)


def test_an_arc_from_a_depot_must_take_time():
    graph = Shuttle(seed=0)._graph
    with pytest.raises(InputError, match="arc 1 leaves a depot and takes no time"):
        replace(graph, arrival=graph.departure)


@pytest.mark.parametrize("seed", range(16))
def test_listed_legs_agree_with_brute_force(seed):
    model = GeneratedDepots(seed=seed)
    solvers = [["highs", "cpsat"][seed // 2 % 2]] + ["labels"] * (
        not why_not_one_tour(model._graph)
    )
    for result in (unaided(model, solver) for solver in solvers):
        assert false_claim(result) is None
        assert is_solved(result)
        assert result.status != "feasible"


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8])
def test_free_dates_agree_with_brute_force(seed):
    """Annealing finds the optimum. Random keys need not, but no plan of theirs may beat it."""
    model = OnFreeDates(seed=seed)
    annealed, evolved = (
        rdvopt.solve(model, "anneal"),
        rdvopt.solve(model, "de", max_evaluations=9000),
    )
    assert is_solved(annealed) if model.optimum < math.inf else annealed.trajectory is None
    assert evolved.trajectory is None or evolved.objective >= model.optimum - model.tolerance
