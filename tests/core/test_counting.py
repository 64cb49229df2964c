"""One count, kept by the box, against a log of what the fitness was really asked."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt.core.processes import ProcessExecutor
from rdvopt.core.run import Budget
from rdvopt.solvers.pygmo import _DEFAULTS
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve_in
from tests.support import ROOT, scenario


def ripples(points):
    """Rastrigin's function, raised by 1, and a limit that cuts off a third of the box."""
    heights = 1 + (points**2 + 3 - 3 * np.cos(2 * np.pi * points)).sum(axis=1)
    return np.column_stack([heights, points[:, 0] - 1])


class Ripples(rdvopt.Model):
    size: int = 3
    integers: int = 0
    price: int | None = None
    has_gradient: bool = False
    #: The check refuses every objective under this, which the box knows nothing of.
    least: float = 0.0

    def black_box(self, run):
        log = run.kept.setdefault("log", [])

        def fitness(points):
            log.extend(values := ripples(points))
            return values

        def gradient(point):
            return [2 * point + 6 * np.pi * np.sin(2 * np.pi * point), np.eye(self.size)[0]]

        return rdvopt.BlackBox(
            lower=[-3.0] * self.size,
            upper=[3.0] * self.size,
            fitness=fitness,
            constraints=1,
            integers=self.integers,
            gradient=gradient if self.has_gradient else None,
            gradient_price=self.price,
            duration=lambda points: points[:, 1],
            decode=lambda point: rdvopt.Trajectory(details={"x": list(point)}),
        )

    def objective(self, trajectory):
        return ripples(np.array([trajectory.details["x"]]))[0, 0]

    def check(self, trajectory):
        yield rdvopt.Check("first", max(trajectory.details["x"][0] - 1, 0), 0)
        yield rdvopt.Check("least", self.least, self.objective(trajectory))


def logged(solver, budget, model=None, seed=0, is_compared=False, executor=None):
    model = model or Ripples()
    run = rdvopt.Run(model, seed, Budget.of(None, budget), executor, aided=False)
    run.is_compared = is_compared
    return solve_in(run, model, as_solver(solver)), run.kept["log"]


def staircase(log):
    steps = []
    for count, (objective, constraint) in enumerate(log, 1):
        if constraint <= 0 and (not steps or objective < steps[-1][1]):
            steps.append((count, objective))
    return steps


def history(result):
    return [(count, objective) for _, count, objective in result.statistics["history"]]


class Sampling(rdvopt.Solver):
    """The back end of the released manual, with what it tells `run.count` scaled."""

    takes = (rdvopt.BlackBox,)
    claims: float = 1.0
    offers: bool = True

    def solve(self, problem, run):
        for _ in range(50):
            points = problem.sample(70, run.rng)
            objectives, violations = problem.evaluate(points)
            run.count(self.claims * len(points))
            best = (objectives + 1e6 * violations).argmin()
            if self.offers:
                run.offer(problem, points[best], objectives[best])
            if run.expired:
                return


class Singly(rdvopt.Solver):
    """Calls the fitness itself, of a copy, as a pygmo problem would."""

    takes = (rdvopt.BlackBox,)

    def solve(self, problem, run):
        own = copy.deepcopy(problem)
        while not run.expired:
            own.fitness(own.sample(1, run.rng))


SOLVERS = [
    *("de", "ga", "descent", "partition", "ipopt", "pygmo:nsga2", "pygmo:sade+pso"),
    *(f"pygmo:{name}" for name in _DEFAULTS),
    {"solver": "pygmo:de", "islands": 5, "migration_interval": 2},
    {"solver": "pygmo:cmaes", "options": {"cmaes": {"gen": 2, "force_bounds": False}}},
    {"solver": "de", "polish": True},
    [{"solver": "de", "generations": 3}, "descent"],
    ROOT / "solvers/scipy-de.toml",
    *(Sampling(), Sampling(claims=0), Sampling(claims=9), Sampling(offers=False), Singly()),
]


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: as_solver(solver).label)
@pytest.mark.parametrize("budget", [1, 37, 500])
def test_every_solver_spends_the_budget_exactly_and_each_improvement_is_recorded(solver, budget):
    result, log = logged(solver, budget)
    assert result.statistics["evaluations"] == len(log) == budget
    assert result.statistics["stopped"] == "evaluation limit"
    assert result.statistics["evaluation_unit"] == "points"
    assert history(result) == staircase(log)
    assert result.objective == (staircase(log)[-1][1] if staircase(log) else None)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["de", "ga", "descent", "pygmo:sade", "pygmo:pso_gen", "pygmo:sga+de"]),
    st.integers(1, 2000),
    st.integers(1, 6),
    st.integers(0, 1),
    st.integers(0, 99),
)
def test_the_count_holds_on_any_box(solver, budget, size, integers, seed):
    result, log = logged(solver, budget, Ripples(size=size, integers=integers), seed)
    assert result.statistics["evaluations"] == len(log) <= budget
    assert history(result) == staircase(log)
    times = [seconds for seconds, _, _ in result.statistics["history"]]
    assert times == sorted(times)


class Mapping(rdvopt.Solver):
    takes = (rdvopt.BlackBox,)

    def solve(self, problem, run):
        batches = [problem.sample(60, run.rng) for _ in range(20)]
        run.count(60 * 20)
        for points, found in zip(batches, run.map(problem.evaluate, batches), strict=False):
            run.offer(problem, points[(found[0] + 1e6 * found[1]).argmin()])


def test_tasks_count_alike_on_threads_and_in_processes():
    points = np.random.default_rng(0).uniform(-3, 3, (1200, 3))
    for executor in (ThreadPoolExecutor(3), ProcessExecutor(1)):
        with executor:
            result, _ = logged(Mapping(), 500, executor=executor)
        assert result.statistics["evaluations"] == 500
        assert history(result) == staircase(ripples(points[:500]))


def test_a_copy_that_the_box_cannot_see_is_counted_by_its_solver_and_said_to_be():
    import cloudpickle

    class Elsewhere(Sampling):
        def solve(self, problem, run):
            far = pickle.loads(cloudpickle.dumps(problem))
            while not run.expired:
                points = far.sample(50, run.rng)
                objectives, violations = far.evaluate(points)
                run.count(50)
                run.offer(problem, points[(objectives + 1e6 * violations).argmin()])

    result, _ = logged(Elsewhere(), 200)
    assert (result.statistics["evaluations"], result.status) == (200, "feasible")
    assert result.statistics["evaluation_unit"] == "steps of Elsewhere"


def test_the_fitness_travels_without_the_rest_of_its_box():
    class Plain(Ripples):
        def black_box(self, run):
            return replace(super().black_box(run), fitness=ripples)

    class Pooling(Sampling):
        def solve(self, problem, run):
            points = problem.sample(50, run.rng)
            assert np.array_equal(
                pickle.loads(pickle.dumps(problem.fitness))(points), ripples(points)
            )
            run.count(50)

    assert logged(Pooling(), 200, Plain())[0].statistics["evaluations"] == 50


def test_an_offer_of_a_new_point_costs_one_and_is_ignored_past_the_budget():
    class Offering(Sampling):
        def solve(self, problem, run):
            while not run.expired:
                run.offer(problem, problem.sample(1, run.rng)[0])
            assert run.offer(problem, np.zeros(3)) is None

    result, _ = logged(Offering(), 20)
    assert result.statistics["evaluations"] == 20
    assert result.objective > 1


@pytest.mark.parametrize(("price", "paid"), [(None, 3), (1, 1), (10, 10)])
def test_a_gradient_costs_its_price(price, paid):
    class Sloping(Sampling):
        def solve(self, problem, run):
            problem.evaluate(np.full((1, 3), -0.5))
            assert np.any(problem.gradient(np.full(3, 0.3)))
            problem.evaluate(np.zeros((1, 3)))

    result, _ = logged(Sloping(), 100, Ripples(has_gradient=True, price=price))
    assert [count for count, _ in history(result)] == [1, paid + 2]


@pytest.mark.parametrize("is_compared", [False, True])
def test_what_the_check_refuses_is_no_part_of_the_history(is_compared):
    result, log = logged(Sampling(offers=False), 3000, Ripples(least=6), is_compared=is_compared)
    passing = [step for step in staircase(log) if step[1] >= 6]
    assert len(passing) < len(staircase(log))
    assert history(result) == passing if is_compared else set(history(result)) <= set(passing)
    assert history(result)[-1][1] == result.objective


def test_a_solver_that_chokes_on_the_end_of_its_budget_keeps_its_answer():
    class Fitting(Sampling):
        def solve(self, problem, run):
            np.asarray_chkfinite(problem.evaluate(problem.sample(50, run.rng))[0])

    result, log = logged(Fitting(), 30)
    assert history(result) == staircase(log)
    assert "past its budget, Fitting raised ValueError" in result.message


def test_an_error_in_the_fitness_is_not_taken_for_the_end_of_the_budget():
    class Broken(Ripples):
        def black_box(self, run):
            return replace(super().black_box(run), fitness=lambda points: points @ points)

    with pytest.raises(ValueError, match="matmul"):
        logged(Sampling(), 30, Broken())


@pytest.mark.parametrize(
    ("name", "solver", "unit"),
    [
        ("asteroids-4", "anneal", "moves"),
        ("geo-servicing", "anneal", "moves"),
        ("leo-to-geo", "interval", "boxes"),
        ("cassini-2", "descent", "steps of the model's search"),
        ("cassini-2", "de", "steps of the model's search"),
    ],
)
def test_solvers_with_other_units_keep_the_budget_too(name, solver, unit):
    statistics = rdvopt.solve(scenario(name), solver, max_evaluations=500).statistics
    assert 0 < statistics["evaluations"] <= 500
    assert unit in statistics["evaluation_unit"]


@pytest.mark.parametrize("solver", ["de", "pygmo:sade"])
def test_a_budget_above_the_usual_run_is_spent_but_not_on_the_way_to_a_later_step(solver):
    solver = {"solver": solver, "islands": 1, "population": 10}
    assert logged(solver, 6000)[0].statistics["evaluations"] == 6000
    assert logged([solver, Sampling()], 50_000)[0].statistics["evaluations"] <= 4010 + 3500


def test_a_time_limit_that_is_not_reached_changes_nothing():
    solver = {"solver": "pygmo:pso_gen", "population": 8}
    free, capped = (rdvopt.solve(Ripples(), solver, time_limit=t) for t in (None, 1e6))
    assert history(free) == history(capped)


@pytest.mark.parametrize("name", ["sade", "pso"])
def test_on_a_budget_pygmo_is_as_good_as_plain_pygmo(name):
    import pygmo
    from scipy.stats import mannwhitneyu

    model, ours, plain = Ripples(size=8), [], []
    problem = pygmo.unconstrain(rdvopt.to_pygmo(model), "death penalty")
    for seed in range(10):
        ours.append(logged(f"pygmo:{name}", 1200, model, seed)[0].objective)
        algorithm = pygmo.algorithm(getattr(pygmo, name)(gen=49, seed=seed))
        plain.append(algorithm.evolve(pygmo.population(problem, 24, seed=seed)).champion_f[0])
    split = {"solver": f"pygmo:{name}", "islands": 12}
    spread_thin = [logged(split, 1200, model, seed)[0].objective for seed in range(10)]
    assert mannwhitneyu(ours, plain, alternative="greater").pvalue > 0.05
    assert mannwhitneyu(spread_thin, plain, alternative="greater").pvalue < 0.05


@pytest.mark.parametrize(
    "options",
    [
        *({"solver": name, "population": 10**9} for name in ("de", "ga", "pygmo", "pygmo:nsga2")),
        *({"solver": name, "islands": 10**9} for name in ("de", "ga", "pygmo")),
        *({"solver": name, "starts": 10**9} for name in ("descent", "ipopt")),
        {"solver": "anneal", "chains": 10**9},
        {"solver": "partition", "depth": 10**9},
        {"solver": "shooting", "tries": 10**9},
    ],
    ids=str,
)
def test_an_absurd_size_is_refused_with_its_limit(options):
    with pytest.raises(rdvopt.InputError, match=rf"{[*options][1]}: should be less than .* \d+"):
        as_solver(options)


@pytest.mark.parametrize("name", ["de", "pygmo"])
def test_sizes_that_are_absurd_only_together_are_refused_too(name):
    with pytest.raises(rdvopt.InputError, match="100,000,000 points of 3 variables are too many"):
        rdvopt.solve(Ripples(), {"solver": name, "islands": 1000, "population": 100_000})
