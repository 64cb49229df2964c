"""`pygmo:*` against the same algorithm in plain pygmo: its objectives, and its time."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

import rdvopt
from benchmarks.common import Options, scenario
from rdvopt.bench.summary import holm
from rdvopt.core.report import Table
from rdvopt.numerics.threads import Stopped
from rdvopt.solvers.pygmo import _DEFAULTS

_POPULATION = 24


class _Plain:
    """The least that a user of pygmo would write: a penalty, and a count."""

    def __init__(self, box: rdvopt.BlackBox, budget: int) -> None:
        self.box, self.budget, self.used, self.best = box, budget, 0, math.inf

    def __deepcopy__(self, _: Any) -> "_Plain":
        return self

    def get_bounds(self) -> Any:
        return self.box.lower, self.box.upper

    def fitness(self, x: Any) -> list[float]:
        if self.used == self.budget:
            raise Stopped
        self.used += 1
        objective, *constraints = self.box.fitness(x[None])[0].tolist()
        violation = sum(value for value in constraints if value > 0)
        if not violation and objective < self.best:
            self.best = objective
        score = objective + 1e3 * violation
        return [score if score < 1e12 else 1e12]


def _plain(box: rdvopt.BlackBox, name: str, budget: int, seed: int) -> tuple[float, int]:
    """pygmo's own settings, but for those without which it leaves the bounds or stops at once."""
    import pygmo

    settings: dict[str, Any] = {"gen": math.ceil(budget / _POPULATION) - 1}
    if name in ("cmaes", "xnes"):
        settings["force_bounds"] = True
    elif name == "gaco":
        settings["ker"] = _POPULATION
    elif name in ("ihs", "sea"):
        settings["gen"] = budget
    elif name == "mbh":
        settings = {"algo": pygmo.compass_search(max_fevals=500), "stop": budget}
    elif name == "simulated_annealing":
        settings = {"n_T_adj": max(budget // (100 * len(box.lower)), 1)}
    problem, algorithm = _Plain(box, budget), getattr(pygmo, name)(**settings, seed=seed)
    with suppress(Stopped):
        pygmo.algorithm(algorithm).evolve(pygmo.population(problem, _POPULATION, seed=seed))
    return problem.best, problem.used


def _case(model: rdvopt.Model, name: str, budget: int, seeds: int) -> dict[str, float]:
    """Our time is that of the whole `solve`, with its building of the box and its re-flight."""
    box, ours, theirs = rdvopt.formulate(model, "black_box"), [], []
    for seed in range(seeds):
        began = time.process_time()
        best, used = _plain(box, name, budget, seed)
        middle = time.process_time()
        result = rdvopt.solve(model, f"pygmo:{name}", seed=seed, max_evaluations=budget)
        spent = time.process_time() - middle
        ours.append((result.objective or math.inf, spent / result.statistics["evaluations"]))
        theirs.append((best, (middle - began) / used))
    (mine, my_pace), (plain, pace) = np.transpose(ours), np.transpose(theirs)
    worse = mannwhitneyu(mine.round(4), plain.round(4), alternative="greater").pvalue
    medians = {"ours": np.median(mine), "plain": np.median(plain)}
    return medians | {"p": worse, "time": np.median(my_pace / pace)}


def run(options: Options) -> Iterator[Table]:
    names, seeds = (["sade", "pso"], 5) if options.quick else (list(_DEFAULTS), 10)
    cases = []
    for title in ("leo-to-geo", "asteroids-4", "cassini-2"):
        rdvopt.solve(model := scenario(title), "pygmo", max_evaluations=100)
        for budget in (300, 3000) if options.quick else (300, 3000, 20_000):
            cases += [
                {"scenario": title, "budget": budget, "name": name}
                | _case(model, name, budget, seeds)
                for name in (names if budget < 20_000 else ["sade", "pso"])
            ]
    table = pd.DataFrame(cases).assign(corrected=lambda table: holm(table["p"]))
    rows = []
    for (title, budget), own in table.groupby(["scenario", "budget"], sort=False):
        sade, ratios = own[own["name"] == "sade"].iloc[0], own["ours"] / own["plain"]
        rows.append(
            [title, str(budget), str(len(own))]
            + [f"{sade['ours']:.4g}", f"{sade['plain']:.4g}"]
            + [f"{each:.2f}" for each in (ratios.median(), ratios.max())]
            + [str((own[p] < 0.05).sum()) for p in ("p", "corrected")]
            + [f"{own['time'].median():.2f}", f"{own['time'].max():.2f}"]
            + [own["name"][own["time"].idxmax()]]
        )
    columns = ["scenario", "budget", "algorithms", "sade", "plain", "objective ratio", "worst"]
    columns += ["worse at 5 %", "after Holm", "time ratio", "worst", "which is"]
    yield Table(f"Against plain pygmo, with {seeds} seeds", columns, rows)
