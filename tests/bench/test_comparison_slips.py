"""Slips that a comparison must not pass over."""

import pandas as pd
import pytest

import rdvopt
from tests.support import scenario

RUNS = pd.DataFrame(
    [("leo", solver, seed, 1.0 + seed) for solver in "ab" for seed in range(3)],
    columns=["scenario", "solver", "seed", "objective"],
)


def test_a_target_for_no_scenario_is_refused():
    with pytest.raises(rdvopt.InputError, match="'loe'"):
        rdvopt.summarize(RUNS, {"loe": 1.0})
    assert len(rdvopt.summarize(RUNS, {"leo": 1.0, "geo": 2.0})) == 2


def test_a_rank_test_says_when_it_does_not_know_what_the_successes_cost():
    assert "objectives alone" in rdvopt.rank_test(RUNS)["note"][0]


def test_annealing_pays_for_its_first_orders():
    result = rdvopt.solve(scenario("asteroids-4"), "anneal", max_evaluations=500)
    assert 0 < result.statistics["history"][0][1] <= result.statistics["evaluations"] <= 500


def test_a_black_box_takes_a_list_or_one_point():
    box = rdvopt.formulate(scenario("leo-to-geo"), "black_box")
    point = 0.3 * box.lower + 0.7 * box.upper
    cost = box.evaluate(point[None])[0]
    assert box.evaluate([point.tolist()])[0] == cost == box.evaluate(point)[0]
