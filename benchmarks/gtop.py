"""ESA's GTOP problems: the CPU time to within 0.5 % of the record, beside fcmaes and pygmo."""

import importlib.util
import math
import multiprocessing
import os
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any, NamedTuple

import rdvopt
from benchmarks.common import Options
from benchmarks.gtop_problems import FILES, PROBLEMS, Tables
from benchmarks.until_goal import UntilGoal
from rdvopt.core.report import Table

WITHIN, TRIALS = 1.005, 5
#: With --quick, a peer is stopped after this many times our median, or these seconds.
QUICK_FACTOR, QUICK_SECONDS = 4, 5.0


class Attempt(NamedTuple):
    #: CPU seconds, until the goal was reached or the time was up.
    seconds: float
    best: float


def run(options: Options) -> Iterator[Table]:
    if missing := [name for name in FILES if not options.find(name)]:
        yield Table("GTOP", ["skipped"], [[f"no {name} under --data"] for name in missing])
        return
    tables, limit = Tables(options.find), 30.0 if options.quick else 300.0
    peers = {"fcmaes": _fcmaes, "pygmo": _pygmo} if importlib.util.find_spec("fcmaes") else {}
    skipped = "" if peers else "; no fcmaes, whose objectives both peers use"
    for name, problem in PROBLEMS.items():
        model, goal = tables.scenario(name), WITHIN * problem.record
        attempts = {"rdvopt": [ours(tables, name, model, k, limit) for k in range(TRIALS)]}
        own = _median(attempts["rdvopt"], goal)
        allowed = min(max(QUICK_FACTOR * own, QUICK_SECONDS), limit) if options.quick else limit
        attempts |= {label: _trials(each, name, allowed) for label, each in peers.items()}
        rows = [[label, *_figures(each, goal, own)] for label, each in attempts.items()]
        columns = ["search", "each (km/s)", "reached", "median CPU s", "against rdvopt"]
        yield Table(f"GTOP's {name} on one core, record {problem.record}{skipped}", columns, rows)


def _trials(search: Callable[..., None], name: str, limit: float) -> list[Attempt]:
    """Once most have failed, the median is known to be past the limit."""
    goal, attempts = WITHIN * PROBLEMS[name].record, []
    while len(attempts) < TRIALS and sum(each.best > goal for each in attempts) <= TRIALS // 2:
        attempts.append(peer(search, name, len(attempts), limit))
    return attempts


def _median(attempts: list[Attempt], goal: float) -> float:
    return statistics.median_high(a.seconds if a.best <= goal else math.inf for a in attempts)


def _figures(attempts: list[Attempt], goal: float, own: float) -> list[str]:
    failed = [each.seconds for each in attempts if each.best > goal]
    seconds, over = _median(attempts, goal), ""
    if len(failed) > TRIALS // 2:
        seconds, over = min(failed), "over "
    return [
        " ".join(f"{best:.3f}" for best in sorted(each.best for each in attempts)),
        f"{len(attempts) - len(failed)}/{len(attempts)}",
        f"{over}{seconds:.1f}",
        f"{over}{seconds / own:.1f}" if own < math.inf else "",
    ]


def ours(tables: Tables, name: str, model: Any, trial: int, limit: float) -> Attempt:
    """On one seed after another. An answer outside GTOP's own bounds does not count."""
    goal, used, best = WITHIN * PROBLEMS[name].record, 0.0, math.inf
    launch = tables.least_launch(name)
    for seed in count(1000 * trial):
        with ThreadPoolExecutor(1) as core:
            result = rdvopt.solve(
                model, UntilGoal(goal=goal - launch, seconds=limit - used), seed=seed, executor=core
            )
        used += result.statistics["cpu_time"]
        if result.trajectory and tables.is_within_bounds(name, result):
            best = min(best, launch + result.objective)
        if best <= goal or used >= limit:
            break
    return Attempt(used, best)


def peer(search: Callable[..., None], name: str, trial: int, limit: float) -> Attempt:
    """In a process that the objective ends, since neither peer stops on the clock."""
    from fcmaes import astro

    problem, goal = getattr(astro, PROBLEMS[name].peer)(), WITHIN * PROBLEMS[name].record
    context, calls = multiprocessing.get_context("fork"), count()
    shared, best = context.RawArray("d", [limit, math.inf]), [math.inf]

    def objective(x: Any) -> float:
        best[0] = min(best[0], value := problem.fun(x))
        if best[0] <= goal or (next(calls) % 4096 == 0 and time.process_time() > limit):
            shared[:] = time.process_time(), best[0]
            os._exit(0)
        return value

    process = context.Process(target=search, args=(objective, problem.bounds, trial))
    process.start()
    process.join()
    return Attempt(*shared)


def _fcmaes(objective: Any, bounds: Any, trial: int) -> None:
    """Its coordinated retry of DE and CMA-ES, which takes no seed."""
    from fcmaes import advretry
    from loguru import logger

    logger.remove()
    advretry.minimize(objective, bounds, workers=1)


def _pygmo(objective: Any, bounds: Any, trial: int) -> None:
    """Self-adaptive DE, started afresh whenever it has converged."""
    import pygmo

    class Problem:
        def fitness(self, x: Any) -> list[float]:
            return [objective(x)]

        def get_bounds(self) -> tuple[Any, Any]:
            return bounds.lb, bounds.ub

    for seed in count(1000 * trial):
        people = pygmo.population(Problem(), 40, seed=seed)
        pygmo.algorithm(pygmo.sade(5000, seed=seed)).evolve(people)
