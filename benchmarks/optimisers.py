"""Whether each local optimiser earns its place beside SLSQP, from the same random starts."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario
from rdvopt.core.report import Table
from rdvopt.solvers import local
from rdvopt.transfers.multi_burn.starts import Encoding
from rdvopt.transfers.multi_burn.transfer import MultiBurnTransfer


def _row(case: str, own: str, box, starts, descend: Callable) -> list[str]:
    plain, run = replace(box, descend=None), rdvopt.Run(rdvopt.Model())
    cells, seconds = [], []
    for search in (
        descend,
        lambda points: local.descend(plain, run, points, box.lower, box.upper)[0],
    ):
        search(starts[:2])  # compiles and imports
        began = time.process_time()
        costs, violations = box.evaluate(search(starts))
        seconds.append(time.process_time() - began)
        cells += [f"{costs[violations == 0].min():.6f}", f"{seconds[-1]:.3f}"]
    return [case, own, *cells, f"{seconds[1] / seconds[0]:.0f}"]


def run(options: Options) -> Iterator[Table]:
    count, rng = 30 if options.quick else 200, np.random.default_rng(0)
    model = scenario("leo-to-geo")
    pair = model.black_box(rdvopt.Run(model))
    rows = [
        _row(
            *("leo-to-geo", "compiled SQP", pair, pair.sample(count, rng)),
            lambda points: pair.descend(points, pair.lower, pair.upper)[0],
        )
    ]
    model = scenario("earth-venus-impulses")
    encoding = Encoding(MultiBurnTransfer.of(model.problem), model.impulses)
    solving = rdvopt.Run(model)
    rows.append(
        _row(
            *("earth-venus-impulses", "batched BFGS", model.black_box(solving)),
            encoding.sample(count, rng),
            lambda points: encoding.descend(points, solving, 200)[0],
        )
    )
    columns = ["case", "optimiser", "best (km/s)", "CPU (s)", "SLSQP's best", "CPU (s)", "ratio"]
    yield Table(f"Local optimisers from {count} starts", columns, rows)
