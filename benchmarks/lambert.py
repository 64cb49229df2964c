"""The Lambert batch: its rate beside ivlam and pykep, and where its arcs land."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.common import Options
from rdvopt.astro import lambert, propagate
from rdvopt.core.report import Table
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.forces import Forces

Problems = tuple[Array, Array, Array]


def random_problems(rng: np.random.Generator, count: int, revolutions: int) -> Problems:
    """With mu = 1: any directions, radii from 1/e to e, and times from hyperbolic to long."""
    directions = rng.normal(size=(2, count, 3))
    radii = np.exp(rng.uniform(-1, 1, (2, count, 1)))
    r1, r2 = directions * radii / np.linalg.norm(directions, axis=2, keepdims=True)
    shortest, longest = (5 * revolutions, 100 * revolutions) if revolutions else (0.3, 60)
    return r1, r2, np.exp(rng.uniform(np.log(shortest), np.log(longest), count))


def landing_errors(r1: Array, r2: Array, tof: Array, fly: Any = propagate, **choice: Any) -> Array:
    """The miss of each arc that exists, as a fraction of the target's radius."""
    arcs = lambert(r1, r2, tof, 1.0, **choice)
    r1, r2, tof, v1 = (array[arcs.solved] for array in (r1, r2, tof, arcs.v1))
    return np.linalg.norm(fly(r1, v1, tof, 1.0)[0] - r2, axis=1) / np.linalg.norm(r2, axis=1)


def _integrated(r: Array, v: Array, tof: Array, mu: float) -> tuple[Array]:
    spans = np.column_stack([0 * tof, tof])
    return (Forces(mu).propagate(np.hstack([r, v]), spans).states[:, 1, :3],)


def _ivlam(python: Path | None, problems: Problems) -> tuple[float, Array] | None:
    if python is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "problems.npz")
        np.savez(file, r1=problems[0], r2=problems[1], tof=problems[2])
        subprocess.run([python, peers.__file__, file], check=True, capture_output=True)
        with np.load(file) as timed:
            return float(timed["seconds"]), timed["v1"]


def _rates(options: Options, count: int) -> Table:
    problems = random_problems(np.random.default_rng(0), count, 0)
    ours = lambert(*problems, 1.0).v1

    def seconds(problems: Problems, threads: int = 1, **choice: Any) -> float:
        solve = partial(lambert, *problems, 1.0, threads=threads, **choice)
        return (
            peers.best_time(solve, 7, time.process_time if threads == 1 else time.perf_counter)
            / count
        )

    one = seconds(problems)
    timed = {
        "rdvopt, 0 revolutions": one,
        "rdvopt, 0 revolutions, 2 threads (wall)": seconds(problems, 2),
    }
    for revolutions in (1, 5):
        circling = random_problems(np.random.default_rng(revolutions), count, revolutions)
        for branch in ("short-period", "long-period"):
            timed[f"rdvopt, {revolutions} revolutions, {branch}"] = seconds(
                circling, revolutions=revolutions, branch=branch
            )
    skipped = []
    for name, cure, peer in (
        ("ivlam", "give --ivlam-python", _ivlam(options.ivlam_python, problems)),
        ("pykep, called from Python", "install pykep", peers.time_pykep(*problems)),
    ):
        if peer is None:
            skipped.append([f"{name}: skipped, {cure}", "", ""])
        else:
            np.testing.assert_allclose(peer[1], ours[: len(peer[1])], atol=1e-7)
            timed[f"{name}, 0 revolutions"] = peer[0]
    rows = [[name, f"{each * 1e9:.0f}", f"{each / one:.2f}"] for name, each in timed.items()]
    return Table(
        f"Lambert rates, {count:,} problems", ["solver", "ns a solve", "ratio"], rows + skipped
    )


def _landings(count: int) -> Table:
    rows = []
    for revolutions, branch in ((0, "short-period"), (1, "short-period"), (5, "long-period")):
        problems = random_problems(np.random.default_rng(10 + revolutions), count, revolutions)
        for method, fly, share in (("Kepler", propagate, 1), ("integration", _integrated, 20)):
            some = [array[: count // share] for array in problems]
            errors = landing_errors(*some, fly, revolutions=revolutions, branch=branch)
            figures = [
                f"{np.median(errors):.1e}",
                f"{errors.max():.1e}",
                str(np.sum(~(errors < 1e-9))),
            ]
            rows.append([str(revolutions), method, str(len(errors)), *figures])
    columns = ["revolutions", "flown by", "arcs", "median miss", "worst", "over 1e-9"]
    return Table("Lambert landings, as fractions of the target's radius", columns, rows)


def run(options: Options) -> Iterator[Table]:
    count = 100_000 if options.quick else 1_000_000
    yield _rates(options, count)
    yield _landings(count)
