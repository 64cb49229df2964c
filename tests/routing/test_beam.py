import itertools
import math
import signal

import numpy as np
import pytest

import rdvopt
from benchmarks.populations import near_earth_asteroids
from rdvopt.core.run import Run
from rdvopt.routing.beam import BeamSearch, likely_pairs
from rdvopt.routing.date_grid import CELL, _undominated
from rdvopt.routing.dated_routing import DatedRouting, LegEstimate, Survey
from rdvopt.routing.sequencing import LAUNCH, RoutedVehicle
from tests.support import scenario

NODES, VISITS, HORIZON, STAY = 7, 3, 12.0, 0.5


@pytest.fixture(autouse=True)
def few_cells(monkeypatch):
    monkeypatch.setattr("rdvopt.routing.beam._REFINED", 4000)


def waves(seed):
    """A leg's cost swings with its departure, and rises with haste."""
    base, phase = np.random.default_rng(seed).uniform(
        [[[1]], [[0]]], [[[3]], [[6]]], (2, NODES, NODES)
    )

    def cost(i, j, leaves, arrives):
        return base[i, j] * (1.3 + 0.3 * np.sin(leaves + phase[i, j]) + 0.5 / (arrives - leaves))

    return cost


def routing_of(cost, **options):
    """Its legs are priced only in batches."""

    def survey(starts, goals, legs):
        (i, leaves), (j, arrives) = starts, goals
        costs = cost(i[legs[0]], j[legs[1]], leaves[legs[0]], arrives[legs[1]])
        return Survey(costs, np.zeros(len(costs)))

    given = {"nodes": NODES, "visits": VISITS, "horizon": HORIZON, "service_time": STAY}
    given |= {"period": 3.0, "decode": None}
    estimate = LegEstimate(function=None, data=np.empty(0))
    return DatedRouting(**given | options, estimate=estimate, survey=survey)


def offered(routing):
    plans = []
    routing.decode = plans.append
    BeamSearch(routing, Run(None), 2000).solve()
    return plans


def best_of_every_order(routing, cost):
    t, by_node, best = np.arange(0, HORIZON + 0.01, 0.125), routing.by_node, math.inf
    flights, waits = t - t[:, None], t - t[:, None] - STAY
    is_launched = routing.vehicles[0].start == LAUNCH
    for order in itertools.permutations(range(1, NODES), VISITS):
        nodes = [*[0][is_launched:], *order, *[0] * routing.return_to_start]
        ready = np.where(t >= STAY if is_launched else t <= routing.max_wait, 0.0, np.inf)
        for i, j in itertools.pairwise(nodes):
            fits = (flights > 0) & (flights <= routing.max_leg_time)
            fits &= (t >= by_node.earliest[j]) & (t <= by_node.latest[j])
            legs = cost(i, j, t[:, None], t[:, None] + np.maximum(flights, 0.1))
            reached = np.where(fits, ready[:, None] + legs, np.inf).min(axis=0)
            ready = np.where(
                (waits >= 0) & (waits <= routing.max_wait), reached[:, None], np.inf
            ).min(axis=0)
        best = min(best, (reached + routing.time_cost * t).min())
    return best


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"return_to_start": True, "max_leg_time": 2.0},
        {"time_cost": 0.4, "max_wait": 0.25},
        {"earliest": np.array([0, 9, 0, 4, 0, 0, 7]), "latest": np.array([0, 12, 3, 6, 12, 5, 8])},
        {"vehicles": [RoutedVehicle(start=LAUNCH)]},
    ],
    ids=["plain", "home", "hurried", "windows", "launched"],
)
def test_it_matches_the_best_of_every_order_on_a_fine_grid(options):
    cost = waves(len(str(options)))
    routing = routing_of(cost, **options)
    plans = offered(routing)
    assert not any(limit for plan in plans for limit in routing.broken_limits(plan))
    best = min(plans, key=routing.value)
    legs = best[best["origin"] != LAUNCH]
    assert legs["cost"] == pytest.approx(cost(*(legs[n] for n in legs.dtype.names[1:5])))
    assert routing.value(best) == pytest.approx(best_of_every_order(routing, cost), rel=2e-3)


def test_flights_lead_it_from_the_tour_that_the_estimates_prefer():
    estimate = waves(1)
    liked = min(offered(plain := routing_of(estimate)), key=plain.value)
    error = np.full((NODES, NODES), 1e-9)
    error[liked["origin"], liked["destination"]] = math.inf, 2.0, 1e-9

    def truth(i, j, leaves, arrives):
        return estimate(i, j, leaves, arrives) + error[i, j]

    def fly(plan):
        return truth(*(plan[n] for n in plan.dtype.names[1:5]))

    plans = offered(routing := routing_of(estimate, fly=fly))
    best = min(fly(plan).sum() for plan in plans)
    assert best == pytest.approx(best_of_every_order(routing, truth), rel=2e-3)


def test_just_the_dominated_cells_are_dropped():
    rng = np.random.default_rng(0)
    rows = itertools.product([1, 2], [3, 4], range(7, -1, -1), range(1, 10))
    cells = np.array([(*row, rng.random()) for row in rows if row[2] < row[3]], CELL)
    dominated = [
        any(
            b[:2] == a[:2] and b[2] >= a[2] and b[3] <= a[3] and b[4] < a[4] for b in cells.tolist()
        )
        for a in cells.tolist()
    ]
    assert (~_undominated(cells, 9)).tolist() == dominated


def test_the_likeliest_pairs_lead_to_a_cluster_that_is_not_the_nearest():
    places = np.array([0, -1, -5, -9, -13, 3, 3.1, 3.2, 3.3])
    distances = np.abs(places[:, None] - places)
    routing = routing_of(None, nodes=9, visits=4, distances=lambda: distances)
    pairs, possible = likely_pairs(routing, 4, lambda: False)
    assert (pairs.tolist(), possible) == ([[0, 5], [5, 6], [6, 7], [7, 8]], 64)


def few_of_many(**options):
    targets = near_earth_asteroids(np.random.default_rng(3), 24)
    given = {"targets": targets, "visit": 4, "horizon": "4 yr"}
    return scenario("asteroids-4").replace(**given | options)


def test_seeds_agree_on_a_few_of_many_and_annealing_finds_no_better():
    model = few_of_many()
    first, second = (rdvopt.solve(model, seed=seed) for seed in range(2))
    assert (first.objective, first.found_by) == (second.objective, "beam")
    assert first.status == "feasible"
    assert first.objective <= rdvopt.solve(model, "anneal").objective + 1e-6


def test_ctrl_c_at_once_still_gives_a_tour_and_says_what_was_left():
    def interrupt(stage, done, total):
        if stage == "beam":
            signal.raise_signal(signal.SIGINT)

    result = rdvopt.solve(few_of_many(), progress=interrupt)
    assert len(result.encounters) == 4
    assert result.message.startswith("the beam search tried only the likeliest 80 of 576 pairs, as")


def test_where_no_leg_keeps_the_limits_there_is_no_answer():
    model = few_of_many(limits={"max_impulse": "1 m/s"}, horizon="1 yr")
    assert rdvopt.solve(model, "beam").status == "unsolved"


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"vehicles": [{"count": 2}]}, "not a fleet"), ({"maximize": "prize"}, "optimise prize")],
)
def test_it_refuses_what_it_cannot_plan(options, reason):
    with pytest.raises(rdvopt.Unsupported, match=reason):
        rdvopt.solve(few_of_many(**options), "beam")
