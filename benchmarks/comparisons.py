"""The papers' own comparisons with genetic algorithms, as comparisons."""

from collections.abc import Iterator

import rdvopt
from benchmarks.common import ROOT, Options, scenario
from rdvopt.bench.typeset import summary_table
from rdvopt.core.report import Table

#: Bang and Ahn's Table 4: the Lambert calls of the GA, for each number of targets.
_GA_CALLS = {4: 960_000, 8: 7_680_000, 16: 61_440_000}
_SHOWN = ["scenario", "solver", "runs", "best", "median", "spread", "success_rate", "cpu_time"]


def run(options: Options) -> Iterator[Table]:
    solvers = {"interval": "interval", "Chen's GA": ROOT / "solvers/chen-ga.toml"}
    runs = rdvopt.benchmark(
        {"leo-to-geo": scenario("leo-to-geo")}, solvers, 3 if options.quick else 10
    )
    title = "Chen's Table 2, where ten GA runs gave 3.40486 to 3.46223 km/s"
    yield summary_table(rdvopt.summarize(runs)[_SHOWN], title)

    for size in [4] if options.quick else _GA_CALLS:
        # An evaluation is at least one Lambert call a leg, so this is no less than their GA's.
        ga = {
            "solver": "ga",
            "islands": 1,
            "population": 800,
            "generations": _GA_CALLS[size] // size // 800,
        }
        name = f"asteroids-{size}"
        runs = rdvopt.benchmark(
            {name: scenario(name)}, {"two phases": "auto", "ga": ga}, 2, time_limit=60
        )
        paper = {4: "6.36 and 6.40", 8: "16.41 and 19.15", 16: "37.33 and 57.98"}[size]
        yield summary_table(rdvopt.summarize(runs)[_SHOWN], f"Bang and Ahn's Table 4: {paper} km/s")
