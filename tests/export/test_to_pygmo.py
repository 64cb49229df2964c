"""Our problems in pygmo, and as bare black boxes."""

import pickle

import numpy as np
import pytest

import rdvopt
from rdvopt.testing.problems import Bowl, Cover
from tests.core.test_counting import Ripples, ripples
from tests.support import scenario

pygmo = pytest.importorskip("pygmo")


@pytest.mark.parametrize("name", ["leo-to-geo", "asteroids-4", "four-burns", "cw-approach"])
def test_pygmo_sees_the_models_black_box_also_after_a_journey(name):
    box = rdvopt.formulate(scenario(name), "black_box")
    problem = pickle.loads(pickle.dumps(pygmo.problem(rdvopt.to_pygmo(scenario(name)))))
    points = box.sample(20, np.random.default_rng(0))
    assert (problem.get_nic(), problem.get_nix()) == (box.constraints, box.integers)
    assert np.array_equal(problem.get_bounds(), [box.lower, box.upper])
    assert problem.batch_fitness(points.ravel()) == pytest.approx(box.values(points).ravel())
    assert problem.fitness(points[3]) == pytest.approx(box.values(points)[3])
    assert np.isfinite(problem.gradient(points[3])).all()


@pytest.mark.parametrize("point", [[0.3, -1.2, 2.1], [3.0, -3.0, 0.1]])
def test_differences_give_the_closed_form_gradient_also_on_a_bound(point):
    exact, differences = (
        pygmo.problem(rdvopt.to_pygmo(Ripples(has_gradient=has))).gradient(point)
        for has in (True, False)
    )
    assert differences == pytest.approx(exact, abs=1e-3)


def test_whole_numbers_are_rounded_and_have_no_slope():
    problem = pygmo.problem(rdvopt.to_pygmo(Ripples(integers=1)))
    assert problem.fitness([0.5, 0.5, 1.6]) == pytest.approx(ripples(np.array([[0.5, 0.5, 2]]))[0])
    assert problem.gradient([0.3, 0.3, 2.0])[[2, 5]].tolist() == [0, 0]


def test_pygmos_own_algorithms_find_known_optima_which_come_back_checked():
    for model, algorithm in ((Bowl(), pygmo.nlopt("slsqp")), (Cover(), pygmo.ihs(2000, seed=0))):
        problem = rdvopt.to_pygmo(model)
        population = pygmo.algorithm(algorithm).evolve(pygmo.population(problem, 20, seed=0))
        result = problem.result(population.champion_x)
        assert result.objective == pytest.approx(model.optimum, rel=1e-3)
        assert all(check.passed for check in rdvopt.check(result))


def test_a_point_that_breaks_a_limit_gives_no_answer():
    assert rdvopt.to_pygmo(Bowl()).result([1.0, 1.0]).status == "unsolved"


def test_a_model_without_a_black_box_says_why():
    with pytest.raises(rdvopt.Unsupported, match="no black_box: its NLP has hundreds"):
        rdvopt.to_pygmo(scenario("earth-mars-low-thrust"))
    with pytest.raises(rdvopt.InputError, match=r"rdvopt\.load"):
        rdvopt.to_pygmo("leo-to-geo.toml")
