"""Worker processes of our own: a pool of them, and a Dask cluster on loopback."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import pytest
from distributed import Client, LocalCluster

import rdvopt
from tests.support import MODELS, command, scenario


@pytest.fixture(scope="module")
def client():
    shape = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    with (
        LocalCluster(
            **shape,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


class CountingPool(ProcessPoolExecutor):
    tasks = 0

    def submit(self, *task):
        self.tasks += 1
        return super().submit(*task)


@pytest.fixture(scope="module")
def pool():
    with CountingPool(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["pool", "client"])
def workers(request):
    return request.getfixturevalue(request.param)


def tasks_done(client):
    if isinstance(client, CountingPool):
        return client.tasks
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


#: Each kind of leg, and each search that hands out work: an example, cut short, and a solver.
ANNEAL = {"solver": "anneal", "moves": 3000}
TOURS = {
    "two burns": ("asteroids-4", {}, "auto"),
    "several burns": ("asteroids-4", {"visit": 1, "impulses": 3}, ANNEAL),
    "a fleet": ("geo-servicing", {}, ANNEAL),
    "many revolutions": ("geo-inspection", {"visit": 2}, ANNEAL),
    "J2": ("debris-removal", {"visit": 2}, ANNEAL),
    "low thrust": ("main-belt-miners", {"visit": 2}, ANNEAL),
    "a user's own legs": ("edelbaum-tour", {}, ANNEAL),
}


def solved_tour(kind, executor=None):
    name, changes, solver = TOURS[kind]
    return rdvopt.solve(scenario(name).replace(**changes), solver, executor=executor)


solved_here = cache(solved_tour)


@pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
@pytest.mark.parametrize("kind", TOURS)
def test_every_kind_of_tour_gives_the_local_answer(workers, kind):
    before, remote = tasks_done(workers), solved_tour(kind, workers)
    assert (remote.status, remote.objective) == ("feasible", solved_here(kind).objective)
    assert tasks_done(workers) > before


@pytest.mark.parametrize("when", ["it runs", "it is unpickled"])
def test_a_workers_error_is_passed_on(workers, when):
    def fail(*_):
        raise ArithmeticError("on the worker")

    class Fragile:
        def __reduce__(self):
            return fail, ()

        def __call__(self, item):
            return item

    class Spreading(rdvopt.Solver):
        takes = (rdvopt.BlackBox,)

        def solve(self, problem, run):
            list(run.map(fail if when == "it runs" else Fragile(), [1, 2]))

    with pytest.raises(ArithmeticError, match="on the worker"):
        rdvopt.solve(scenario("leo-to-geo"), Spreading(), executor=workers, time_limit=120)


def test_a_worker_without_rdvopt_is_named_as_the_cause(client):
    client.run(exec, "import sys, rdvopt; sys.kept, sys.modules['rdvopt'] = rdvopt, None")
    try:
        done = command("solve", MODELS / "leo-to-geo.toml", "--scheduler", client.scheduler.address)
    finally:
        client.run(exec, "import sys; sys.modules['rdvopt'] = sys.kept")
    assert (done.returncode, "a worker cannot import rdvopt" in done.stderr) == (2, True)


def test_phase_a_gives_the_local_answer_from_the_command_line(client):
    before = tasks_done(client)
    done = command(
        "solve", MODELS / "asteroids-4.toml", "--json", "--scheduler", client.scheduler.address
    )
    assert json.loads(done.stdout)["objective"] == rdvopt.solve(scenario("asteroids-4")).objective
    assert tasks_done(client) > before


@pytest.mark.parametrize("name", ["leo-to-geo", "cw-approach"])
def test_islands_give_the_local_answer(client, name):
    model, solver = scenario(name), {"solver": "pygmo:sade", "islands": 3, "generations": 60}
    before = tasks_done(client)
    assert (
        rdvopt.solve(model, solver, executor=client).objective
        == rdvopt.solve(model, solver).objective
    )
    assert tasks_done(client) > before


def test_an_algorithm_whose_memory_does_not_pickle_gives_the_local_answer(client):
    model, solver = scenario("leo-to-geo"), {"solver": "pygmo:de1220", "islands": 2}
    solver |= {"generations": 15, "migration_interval": 5}
    remote = rdvopt.solve(model, solver, executor=client)
    assert remote.objective == rdvopt.solve(model, solver).objective


def test_a_comparison_gives_the_local_answers(client):
    model = scenario("leo-to-geo")
    runs = rdvopt.benchmark([model], ["de"], seeds=3, executor=client, aided=True)
    assert runs["objective"].tolist() == [
        rdvopt.solve(model, "de", seed=n).objective for n in range(3)
    ]


def test_a_worker_killed_midway_changes_nothing(client):
    import os
    import signal

    living = list(client.run(os.getpid).values())

    def kill_one(stage, done, total):
        if stage.startswith("phase A") and done < total / 2 and len(living) == 2:
            os.kill(living.pop(), signal.SIGKILL)

    result = rdvopt.solve(scenario("asteroids-8"), executor=client, progress=kill_one)
    assert len(living) == 1
    assert result.objective == rdvopt.solve(scenario("asteroids-8")).objective
