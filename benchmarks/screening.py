"""`screen` against solving each body alone, and its time against the number of bodies."""

import importlib.util
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rdvopt
from benchmarks.common import Options
from benchmarks.processes import measured
from rdvopt.core.report import Table

SCENARIO = """
center = "sun"
epoch = "2028-01-01"
horizon = "2034-01-01"
chaser = { planet = "earth" }
limits = { max_leg_time = "730 d" }
"""
KEYS = tomllib.loads(SCENARIO)
CATALOGUE = "sbdb_pha_rounded.csv"


def run(options: Options) -> Iterator[Table]:
    _screened(_made_up(1))
    path = options.find(CATALOGUE)
    yield _against_solving(path) if path else Table("Screening", ["skipped"], [[f"no {CATALOGUE}"]])
    yield commands(path, (100, 1000) if options.quick else (400, 4000, 40_000))
    if importlib.util.find_spec("distributed"):
        yield on_a_cluster(400)


def _against_solving(path: Path) -> Table:
    table, seconds = _screened({"file": path})
    sample, started = table[::15], time.process_time()
    alone = [
        rdvopt.solve(rdvopt.LambertRendezvous(**KEYS, target={"file": path, "name": name}))
        for name in sample["name"]
    ]
    loop = (time.process_time() - started) / len(sample)
    worst = (sample["objective"] - [result.objective for result in alone]).max()
    row = [f"{1e3 * seconds / len(table):.1f}", f"{1e3 * loop:.0f}", f"{1e6 * worst:.2g}"]
    columns = ["CPU ms a body", "solved alone", "most above alone (mm/s)"]
    return Table(f"Screening {CATALOGUE}, and solving {len(sample)} of it", columns, [row])


def commands(catalogue: Path | None, counts: Sequence[int]) -> Table:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [catalogue.resolve()] if catalogue else []
        for count in counts:
            files.append(folder / f"made-up-{count}.csv")
            _made_up(count).to_csv(files[-1], index=False)
        scenario, out = folder / "screen.toml", folder / "table.csv"
        for file in files:
            scenario.write_text(f"kind = 'rendezvous'\ntarget = {{ file = '{file}' }}{SCENARIO}")
            used = measured([sys.executable, "-m", "rdvopt", "screen", scenario, "--out", out])
            costs = pd.read_csv(out)["objective"]
            figures = (
                f"{used.cpu:.1f}",
                f"{1e3 * used.cpu / len(costs):.1f}",
                f"{used.megabytes:.0f}",
            )
            rows.append([file.name, f"{costs.count()}/{len(costs)}", *figures])
    columns = ["bodies", "solved", "CPU s", "ms a body", "peak MB"]
    return Table("rdvopt screen, as a whole process", columns, rows)


def on_a_cluster(count: int) -> Table:
    """Two worker processes on loopback, once they have loaded the kernels."""
    from distributed import Client, LocalCluster

    bodies, closed = _made_up(count), {"dashboard_address": "127.0.0.1:0"}
    scenario = {"kind": "rendezvous", **KEYS, "target": bodies}
    alone, seconds = _screened(bodies)
    shape = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(**shape, host="127.0.0.1", scheduler_kwargs=closed) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        rdvopt.screen(scenario | {"target": bodies[:64]}, executor=client)

        def cpu() -> float:
            return time.process_time() + sum(client.run(_process_time).values())

        before = cpu()
        table = rdvopt.screen(scenario, executor=client)
        used = cpu() - before
    row = [f"{seconds:.1f}", f"{used:.1f}", "yes" if table.equals(alone) else "no"]
    columns = ["CPU s on one thread", "CPU s of client and workers", "the same table"]
    return Table(f"Screening {count:,} bodies on Dask", columns, [row])


def _process_time() -> float:
    return time.process_time()


def _screened(target: Any) -> tuple[pd.DataFrame, float]:
    started = time.process_time()
    with ThreadPoolExecutor(1) as core:
        table = rdvopt.screen({"kind": "rendezvous", **KEYS, "target": target}, executor=core)
    return table, time.process_time() - started


def _made_up(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(count)
    ranges = {"a": (0.8, 2.5), "e": (0.05, 0.6), "i": (0, 20)}
    ranges |= dict.fromkeys(("om", "w", "ma"), (0, 360))
    columns = {key: rng.uniform(*ends, count) for key, ends in ranges.items()}
    names = [f"made-up {number + 1}" for number in range(count)]
    return pd.DataFrame({"full_name": names, "epoch": 2461800.5, **columns})
