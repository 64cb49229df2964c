"""Voyager 2's dates, and how often `auto` finds its best answer on harder sequences."""

import statistics
from collections.abc import Iterator

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from rdvopt.core.dates import format_date, parse_date
from rdvopt.core.model import Model
from rdvopt.core.report import Table
from rdvopt.core.units import DAY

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
}


def run(options: Options) -> Iterator[Table]:
    yield _voyager()
    models = {name: scenario(name) for name in ("voyager-2", "earth-earth-jupiter-impulses")}
    if not options.quick:
        models |= {route: _sequence(route) for route in SEQUENCES}
    seeds, rows = 2 if options.quick else 8, []
    for name, model in models.items():
        runs = [timed_solve(model, seed=seed) for seed in range(seeds)]
        costs = [result.objective for result, _ in runs]
        hits = sum(cost < min(costs) + 0.01 for cost in costs)
        seconds = statistics.median(seconds for _, seconds in runs)
        rows.append(
            [name, f"{min(costs):.4f}", f"{max(costs):.4f}", f"{hits}/{seeds}", f"{seconds:.1f}"]
        )
    columns = ["scenario", "best (km/s)", "worst (km/s)", "within 10 m/s of the best", "CPU s"]
    yield Table("Gravity assists with auto", columns, rows)


def _voyager() -> Table:
    model = scenario("voyager-2")
    rows = []
    for met in rdvopt.solve(model).encounters[1:-1]:
        day, real = model.epoch + met.t / DAY, VOYAGER_2[met.body]
        rows.append([met.body, real[:10], format_date(day)[:10], f"{day - parse_date(real):+.1f}"])
    return Table("Voyager 2, from its launch and arrival", ["flyby", "real", "found", "days"], rows)


def _sequence(route: str) -> Model:
    epoch, years, horizon, speed = SEQUENCES[route]
    chaser, *flybys, target = ({"planet": planet} for planet in route.split())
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
