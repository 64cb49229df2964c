"""Tours of least time under caps, against brute force on a plain grid of dates."""

import itertools
import math
from functools import cache

import numpy as np
import pytest

import rdvopt
from benchmarks.spoc4 import cloud, orbits, under_its_rules
from rdvopt.core.run import Run
from rdvopt.routing.earliest.legs import LegFinder
from rdvopt.routing.earliest.levels import levels_of
from rdvopt.routing.earliest.outline import outline
from rdvopt.routing.earliest.paths import PathProblem, short_path
from rdvopt.routing.earliest.sweep import SAFE_SHARE, Sweep, swept
from rdvopt.transfers.two_burn.screen import least_delta_v, screen_of

DAY = 86400.0
#: Only the search on earliest arrivals, which a small tour follows with one on free dates.
pytestmark = pytest.mark.usefixtures("race_alone")


@pytest.fixture
def race_alone(monkeypatch):
    monkeypatch.setattr("rdvopt.models.tour.model._FEW_VISITS", 0)
    monkeypatch.setattr("rdvopt.routing.earliest.search._FINALISTS", 2)


def two_groups(**changes):
    """No leg of 100 m/s joins them, and the second exception is there to be spent well."""
    targets = orbits([(15000.0, i) for i in (0.0, 0.06, 0.15, 0.6, 0.65)], seed=4)
    return under_its_rules(targets, "14 d", **{"resources": {"exceptions": 2}} | changes)


@cache
def grid_costs():
    legs, dates = two_groups().problem.legs, np.linspace(0, 14 * DAY, 141)
    first, last = np.triu_indices(len(dates), 1)
    costs = np.full((5, 5, len(dates), len(dates)), math.inf)
    for i, j in itertools.permutations(range(5), 2):
        ends = np.full((2, len(first)), [[i], [j]])
        costs[i, j, first, last] = legs.estimate(*ends, dates[first], dates[last])
    return dates, costs


def on_the_grid(visits=5, exceptions=2, stay=0):
    """The least time of any order with any choice of exceptions, with a stay of so many steps."""
    (dates, costs), least = grid_costs(), math.inf
    for order in itertools.permutations(range(5), visits):
        for caps in itertools.product((0.1, 0.6), repeat=visits - 1):
            step = 0 if caps.count(0.6) == exceptions else len(dates)
            for pair, cap in zip(itertools.pairwise(order), caps, strict=True):
                arrivals = np.flatnonzero((costs[pair][step + stay :] <= cap).any(axis=0))
                step = arrivals[0] if len(arrivals) else len(dates)
            least = min(least, np.append(dates, math.inf)[step])
    return least


@pytest.mark.parametrize(
    ("changes", "grid"),
    [({}, {}), ({"visit": 3, "resources": {"exceptions": 0}}, {"visits": 3, "exceptions": 0})],
)
def test_a_race_is_as_quick_as_brute_force(changes, grid):
    assert rdvopt.solve(two_groups(**changes)).objective <= on_the_grid(**grid) < math.inf


def test_sweeps_alone_keep_stays_windows_precedences_and_the_way_home(monkeypatch):
    monkeypatch.setattr("rdvopt.routing.earliest.outline._MOST_DEPARTURES", 0)
    chaser, *targets = orbits([(15000.0, i) for i in (0.0, 0.03, 0.06, 0.1, 0.6)], seed=1)
    targets[0] |= {"after": [targets[1]["name"]], "window": ["20 d", "60 d"]}
    keys = {"chaser": chaser, "return_to_start": True, "service_time": "0.3 d"}
    result = rdvopt.solve(under_its_rules(targets, "60 d", resources={"exceptions": 2}, **keys))
    assert result.status == "feasible"
    assert 20 * DAY < result.objective < 35 * DAY


def test_a_wary_sweep_does_not_count_on_pairs_that_only_the_bounds_allow():
    problem = under_its_rules(cloud(60, 15), resources={"exceptions": 2}).problem
    screen = screen_of(problem.legs)
    finder = LegFinder(problem.routing, screen, levels_of(problem.routing, screen.most))
    order = outline(finder, screen.floors, Run(rdvopt.Model()))
    met = [len(swept(finder, screen.floors, Sweep(order, 1, 0.05, 1, s))) for s in (1, SAFE_SHARE)]
    assert met[0] < met[1] == 60


@pytest.mark.parametrize(("stops", "orders"), [(7, []), (7, [(1, 2), (5, 1)]), (4, [(3, 6)])])
@pytest.mark.parametrize("seed", range(3))
def test_an_outline_is_the_shortest_path(stops, orders, seed):
    points = np.random.default_rng(seed).uniform(0, 3, (9, 2))
    lengths = np.linalg.norm(points[:, None] - points, axis=2)
    paths = [
        [0, *path, 8]
        for path in itertools.permutations(range(1, 8), stops)
        if all(then not in path or first in path[: path.index(then)] for first, then in orders)
    ]
    problem = PathProblem(lengths, np.array(orders, np.int64).reshape(-1, 2), stops + 1)
    best = min(paths, key=lambda path: lengths[path[:-1], path[1:]].sum())
    assert short_path(problem, 30_000, seed).tolist() == best


def test_it_gives_the_same_answer_on_another_executor():
    from concurrent.futures import ThreadPoolExecutor

    class Pickling(ThreadPoolExecutor):
        """Any but the plain class is sent its tasks as bytes."""

    model, brief = two_groups(visit=3), {"solver": "anneal", "moves": 500, "chains": 2}
    with Pickling(2) as pool:
        remote = rdvopt.solve(model, brief, executor=pool)
    assert remote.objective == rdvopt.solve(model, brief).objective


class Stepped(rdvopt.Tour):
    def leg_penalty(self, legs):
        return np.where(legs.delta_v > 0.4, math.inf, 0.0)

    def leg_resources(self, legs):
        return {"exceptions": (legs.delta_v > 0.123) + 2.0 * (legs.delta_v >= 0.3)}


def test_the_caps_are_read_from_the_rules():
    keys = two_groups().to_scenario()
    del keys["kind"]
    levels = levels_of(Stepped(**keys).problem.routing, 5.0)
    assert levels.caps == pytest.approx([0.123, 0.3, 0.4], rel=1e-8)
    assert (levels.caps < [0.123, 0.3, 0.4]).all()
    assert levels.uses.tolist() == [[0], [1], [3]]


def test_the_bound_is_hohmanns_cost_between_circles():
    states = np.array([[r, 0, 0, 0, r**-0.5, 0] for r in (1.0, 4.0)])
    hohmann = math.sqrt(8 / 5) - 1 + 0.5 * (1 - math.sqrt(2 / 5))
    assert least_delta_v(states, 1.0) == pytest.approx(hohmann * (1 - np.eye(2)))


def test_no_leg_costs_less_than_the_bound():
    rng = np.random.default_rng(0)
    targets = [
        {"name": f"T{k}", "a": rng.uniform(1, 4), "e": rng.uniform(0, 0.8) ** 3}
        | {
            name: f"{rng.uniform(0, 1.2) ** 3} rad"
            for name in ("i", "raan", "argp", "mean_anomaly")
        }
        for k in range(12)
    ]
    legs = rdvopt.Tour(center="canonical", targets=targets, vehicles=[{}], horizon=400).problem.legs
    origin, destination = rng.integers(12, size=(2, 200_000))
    leaves = rng.uniform(0, 300, len(origin))
    costs = legs.estimate(origin, destination, leaves, leaves + rng.uniform(1, 40, len(origin)))
    shares = screen_of(legs).floors[origin, destination] / (costs + 1e-12)
    assert 0.9 < shares.max() <= 1
