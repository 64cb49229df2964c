"""Voyager 2's dates, and how often `auto` finds its best answer on harder sequences."""

import math
import statistics
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario
from benchmarks.until_goal import UntilGoal
from rdvopt.core.dates import format_date, parse_date
from rdvopt.core.model import Model
from rdvopt.core.report import Table
from rdvopt.core.units import DAY
from rdvopt.solvers import local
from rdvopt.transfers.flyby.kernels.beam import SamplingOptions
from rdvopt.transfers.flyby.multistart import beam_search
from rdvopt.transfers.flyby.sequence import FINE, ROUGH

VOYAGER_2 = {
    "jupiter": "1979-07-09T22:29",
    "saturn": "1981-08-26T03:24",
    "uranus": "1986-01-24T17:59",
}
#: The first launch date, the years open to launch, the last arrival and the launcher's speed. Each
#: ends in a rendezvous, and no flyby has a window.
SEQUENCES = {
    "earth venus earth earth jupiter": ("1989-01-01", 1, "1996-06-01", "4 km/s"),
    "earth venus venus earth jupiter saturn": ("1997-01-01", 1, "2005-01-01", "4 km/s"),
    "earth venus venus mercury": ("2004-01-01", 3, "2009-01-01", "3 km/s"),
    "earth earth venus venus mercury mercury": ("2004-01-01", 1, "2009-01-01", "4 km/s"),
    "earth venus mars earth": ("2030-01-01", 4, "2038-01-01", "3 km/s"),
    "earth venus venus mercury mercury mercury": ("2026-01-01", 2, "2032-01-01", "3.5 km/s"),
}


#: In km/s: a seed that ends this near to the best known has found it.
FOUND = 0.01


class Case(NamedTuple):
    #: The least that any run has reached, in km/s.
    best_known: float
    seeds: int = 10
    #: So many seeds run until they stop. The others may stop once they have found the best.
    whole_runs: int = 1


CASES = {
    "voyager-2": Case(0.0),
    "earth-earth-jupiter-impulses": Case(0.6236),
    "sample-return": Case(0.5099, 3),
    "cassini-2": Case(7.9664, whole_runs=10),
    "saturn-any-route": Case(2.1888, 1),
    "earth venus earth earth jupiter": Case(5.6496, 3),
    "earth venus venus earth jupiter saturn": Case(5.3660, 3),
    "earth venus venus mercury": Case(6.4635),
    "earth venus mars earth": Case(3.2237),
    "earth earth venus venus mercury mercury": Case(5.4115),
    "earth venus venus mercury mercury mercury": Case(3.9022, 1),
}


def run(options: Options) -> Iterator[Table]:
    yield _voyager()
    yield agreement(list(CASES)[: 2 if options.quick else None])
    yield local_searches()


def agreement(names: Sequence[str]) -> Table:
    """With default settings and no time limit."""
    rows = []
    for name in names:
        model, case = _scenario_of(name) if name in SEQUENCES else scenario(name), CASES[name]
        until = UntilGoal(goal=case.best_known + FOUND)
        results = [
            rdvopt.solve(model, "auto" if seed < case.whole_runs else until, seed=seed)
            for seed in range(case.seeds)
        ]
        costs, figures = [each.objective for each in results], [each.statistics for each in results]
        found = [_cpu_until(each, min(case.best_known, *costs) + FOUND) for each in figures]
        rows.append(
            [
                name,
                f"{min(costs):.4f}",
                f"{max(costs):.4f}",
                f"{np.isfinite(found).sum()}/{len(found)}",
                _median_and_most([each for each in found if each < math.inf]),
                _median_and_most([each["cpu_time"] for each in figures[: case.whole_runs]]),
            ]
        )
    columns = ["sequence", "best (km/s)", "worst", "found", "CPU s to find", "CPU s to stop"]
    return Table("Gravity assists with auto: the median time, and the greatest", columns, rows)


def _cpu_until(figures: Mapping[str, Any], goal: float) -> float:
    """The history has wall times, so this goes by the share of the evaluations."""
    used = next((used for _, used, cost in figures["history"] if cost <= goal), math.inf)
    return figures["cpu_time"] * used / figures["evaluations"]


def _median_and_most(seconds: Sequence[float]) -> str:
    if len(seconds) < 2:
        return "".join(f"{each:.1f}" for each in seconds)
    return f"{statistics.median(seconds):.1f} ({max(seconds):.1f})"


def local_searches() -> Table:
    """The sequences' own local search beside the shared one, from the same starts."""
    model = scenario("cassini-2")
    sequence, rows = model._sequence(()), []
    starts = np.concatenate(
        [beam_search(sequence, SamplingOptions(seed, 8000, 0.08), 4).starts for seed in range(3)]
    )
    sequence.descend(starts[:1], ROUGH)
    box = rdvopt.BlackBox(
        lower=0 * sequence.upper,
        upper=sequence.upper,
        fitness=sequence.fitness,
        constraints=1,
        decode=id,
    )
    searches = {
        "Newton on the burns": lambda: sequence.descend(sequence.descend(starts, ROUGH)[0], FINE)[
            0
        ],
        "SLSQP": lambda: local.descend(box, rdvopt.Run(model), starts, box.lower, box.upper)[0],
    }
    for name, search in searches.items():
        started = time.process_time()
        costs = sequence.fitness(search())[:, 0]
        each = 1e3 * (time.process_time() - started) / len(starts)
        rows.append([name, f"{costs.mean():.2f}", f"{each:.0f}"])
    return Table("From 12 starts on cassini-2", ["search", "mean (km/s)", "CPU ms a start"], rows)


def _voyager() -> Table:
    model = scenario("voyager-2")
    rows = []
    for met in rdvopt.solve(model).encounters[1:-1]:
        day, real = model.epoch + met.t / DAY, VOYAGER_2[met.body]
        rows.append([met.body, real[:10], format_date(day)[:10], f"{day - parse_date(real):+.1f}"])
    return Table("Voyager 2, from its launch and arrival", ["flyby", "real", "found", "days"], rows)


def _scenario_of(sequence: str) -> Model:
    epoch, years, horizon, speed = SEQUENCES[sequence]
    chaser, *flybys, target = ({"planet": planet} for planet in sequence.split())
    return rdvopt.GravityAssist(
        center="sun",
        epoch=epoch,
        launch_window=["0 d", f"{years} yr"],
        horizon=horizon,
        launch_v_infinity=speed,
        chaser=chaser,
        flybys=flybys,
        target=target,
    )
