"""A rule that a subclass adds is kept by every kind of leg, as its dates are improved and flown."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import rdvopt
from tests.models.tour.test_tour_answers import LONG, tour
from tests.models.tour.test_tour_legs import ClimbingTour, miners, rings

BRIEF = {"solver": "anneal", "moves": 5000}


def with_penalty(model, penalty):
    cls = type("Ruled", (type(model),), {"leg_penalty": lambda self, legs: penalty(legs)})
    return cls(**{key: value for key, value in model.to_scenario().items() if key != "kind"})


def failed(result, model):
    return [check.name for check in model.check(result.trajectory) if not check.passed]


KINDS = {
    "two burns": lambda: rings(visit=2, horizon=20),
    "three burns": lambda: rings(visit=2, horizon=12, impulses=3),
    "drift orbits": lambda: tour(LONG[:3], horizon="12 d", dynamics="j2"),
    "no waiting": lambda: tour(LONG[:3], horizon="12 d", dynamics="j2", limits={"max_wait": "0 s"}),
    "low thrust": lambda: miners(visit=2, horizon="500 d"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_no_meeting_falls_in_a_blackout_about_the_best_date(kind):
    model = KINDS[kind]()
    free = rdvopt.solve(model, BRIEF)
    dates = free.encounters[0].t + model.horizon * np.array([-0.05, 0.05])
    ruled = with_penalty(
        model, lambda legs: np.where(np.digitize(legs.arrival, dates) == 1, math.inf, 0)
    )
    assert failed(free, ruled) == ["exceptions to 'leg_penalty allows each leg'"]
    result = rdvopt.solve(ruled, BRIEF)
    assert len(result.encounters) == 2
    assert not any(dates[0] < met.t < dates[1] for met in result.encounters)


def test_a_toll_on_each_arrival_is_in_the_objective_and_hastens_the_tour():
    model = rings(visit=2, horizon=20)
    ruled = with_penalty(model, lambda legs: 0.01 * legs.arrival)
    free, tolled = rdvopt.solve(model), rdvopt.solve(ruled)
    paid = [0.01 * sum(met.t for met in each.encounters) for each in (free, tolled)]
    assert tolled.objective == pytest.approx(tolled.trajectory.delta_v + paid[1], rel=1e-12)
    assert tolled.objective < free.objective + paid[0] - 1e-4


def test_rules_that_no_tour_can_keep_are_named():
    model = with_penalty(
        rings(ClimbingTour), lambda legs: np.where(legs.destination == "b", math.inf, 0)
    )
    assert (
        "leaving out 'b'; a plan exists without leg_penalty" in rdvopt.solve(model, BRIEF).message
    )


def test_a_solved_tour_still_pickles_with_its_problem():
    result = rdvopt.solve(model := rings(visit=2))
    copy = pickle.loads(pickle.dumps(model))
    assert copy.problem.scenario is copy
    assert all(check.passed for check in rdvopt.check(replace(result, model=copy)))


def test_a_subclass_with_its_own_objective_and_constraint_is_solved_for_those():
    class Early(ClimbingTour):
        def objective(self, trajectory):
            return super().objective(trajectory) + 1.0

        def constraints(self, trajectory):
            return {"a first": float(trajectory.encounters[0].body != "a")}

    result = rdvopt.solve(rings(Early), {"solver": "de", "generations": 30})
    assert [met.body for met in result.encounters] == list("adbc")
    assert result.objective == pytest.approx(1.0 + (1 - 1.9**-0.5) + (0.7**-0.5 - 1.9**-0.5))
