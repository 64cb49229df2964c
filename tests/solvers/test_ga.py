"""The genetic algorithm, as a pygmo algorithm and as a solver."""

import numpy as np
import pytest

import rdvopt
from rdvopt.solvers.pygmo import Ga
from rdvopt.solvers.registry import as_solver
from tests.support import ROOT, scenario

pygmo = pytest.importorskip("pygmo")


def evolved(problem, generations, size=100, start=None, **settings):
    population = pygmo.population(problem, 0 if start else size, seed=1)
    for k in range(size if start else 0):
        population.push_back(start[k % len(start)])
    return pygmo.algorithm(Ga(**settings).algorithm_of(0, generations, 3)).evolve(population)


class Count:
    """Each variable is one bit, when the algorithm is given one bit a variable."""

    def fitness(self, x):
        return [1.0 + x.sum()]

    def get_bounds(self):
        return [0] * 12, [1] * 12


def test_it_finds_rastrigins_minimum_as_a_plain_pygmo_algorithm():
    assert evolved(pygmo.rastrigin(3), 150).champion_f[0] < 1e-3


def test_the_best_individual_survives_mutation_and_epidemics():
    after = evolved(Count(), 5, start=[[0] * 12, [1] * 12], mutation=0.5, uniformity=1, epidemic=1)
    assert after.get_f().min() == 1


def test_crossover_cuts_the_parents_at_one_point():
    settings = {"bits": 1, "mutation": 0, "epidemic": 0, "crossover": 1, "elite": 0.7}
    after = evolved(Count(), 1, start=[[0] * 12, [1] * 12], **settings).get_x()
    assert set(np.abs(np.diff(after)).sum(axis=1)) == {0, 1}


def test_an_epidemic_replaces_its_share_of_a_uniform_population():
    def strangers(epidemic):
        after = evolved(Count(), 1, start=[[0] * 12], mutation=0, epidemic=epidemic)
        return np.count_nonzero(after.get_f() > 1)

    assert (strangers(0), strangers(0.6)) == (0, 60)


def test_the_solver_files_hold_the_papers_sizes():
    santos, chen = (as_solver(ROOT / "solvers" / f"{name}-ga.toml") for name in ("santos", "chen"))
    assert (santos.population, santos.generations) == (800, 400)
    assert (chen.population, chen.generations) == (100, 200)


def test_a_seed_repeats_a_run_on_any_black_box():
    model, solver = scenario("leo-to-geo"), Ga(population=60, generations=60)
    first, again, other = (rdvopt.solve(model, solver, seed=seed).objective for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("option", [{"bits": 53}, {"elite": 1}, {"population": 10**9}])
def test_settings_out_of_range_are_refused(option):
    with pytest.raises(rdvopt.InputError, match=next(iter(option))):
        Ga(**option)
