"""The papers' own comparisons with genetic algorithms, and the searches on equal budgets."""

from collections.abc import Iterator

import pandas as pd

import rdvopt
from benchmarks.common import ROOT, Options, scenario
from rdvopt.bench.report import summary_table
from rdvopt.core.report import Table

#: Bang and Ahn's Table 4, by the number of targets: their GA's Lambert calls, and its km/s.
_THEIR_GA = {4: (960_000, 6.40), 8: (7_680_000, 19.15), 16: (61_440_000, 57.98)}
_SHOWN = ["scenario", "solver", "runs", "best", "lower_quartile", "median", "upper_quartile"]
_SHOWN += ["spread", "success_rate", "cpu_time"]
_SEARCHES = ["de", "ga", "pygmo:sade", "pygmo:pso", "pygmo:cmaes"]


def run(options: Options) -> Iterator[Table]:
    seeds = 3 if options.quick else 10
    yield from _equal_budgets(seeds, [3000] if options.quick else [3000, 20_000])
    solvers = {"interval": "interval", "Chen's GA": ROOT / "solvers/chen-ga.toml"}
    runs = rdvopt.benchmark({"leo-to-geo": scenario("leo-to-geo")}, solvers, seeds)
    title = "Chen's Table 2, where ten GA runs gave 3.40486 to 3.46223 km/s"
    yield summary_table(rdvopt.summarize(runs)[_SHOWN], title)
    for size in [4] if options.quick else _THEIR_GA:
        yield _against_bang_and_ahn(size, seeds)


def _equal_budgets(seeds: int, budgets: list[int]) -> Iterator[Table]:
    models = {name: scenario(name) for name in ("leo-to-geo", "asteroids-4", "cassini-2")}
    for budget in budgets:
        runs = rdvopt.benchmark(models, _SEARCHES, seeds, max_evaluations=budget)
        yield summary_table(rdvopt.summarize(runs)[_SHOWN], f"{budget:,} evaluations")
        ranks = rdvopt.rank_test(runs)
        yield summary_table(ranks[ranks["better"] != ""], "The pairs that differ")


def _against_bang_and_ahn(size: int, seeds: int) -> Table:
    (calls, theirs), name = _THEIR_GA[size], f"asteroids-{size}"
    models, ga = {name: scenario(name)}, {"solver": "ga", "population": 800}
    # An evaluation is one Lambert call for each leg.
    runs = [
        rdvopt.benchmark(models, {"two phases": "auto"}, seeds),
        rdvopt.benchmark(models, {"ga": ga}, seeds, max_evaluations=calls // size),
    ]
    beaten = (runs[1]["objective"] < theirs).sum()
    title = f"Bang and Ahn's GA gave {theirs} km/s, which {beaten} runs of ours beat"
    return summary_table(rdvopt.summarize(pd.concat(runs))[_SHOWN], title)
