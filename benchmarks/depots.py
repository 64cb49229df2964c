"""Depots, pick-ups and tows: every solver against brute force, on the examples, and at scale."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from benchmarks.generated_depots import GeneratedDepots, OnFreeDates
from rdvopt.core.report import Table
from rdvopt.core.run import Budget, Run
from rdvopt.routing.network import why_not_one_tour
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve_in
from rdvopt.testing.generated import false_claim, is_solved

_COLUMNS = (
    "models",
    "with a plan",
    "answers that stop at a depot",
    "optimum",
    "proved",
    "false claims",
)


def _count(model: GeneratedDepots, result: rdvopt.Result) -> list[bool]:
    stops = model._plan(result.trajectory)["destination"] if result.trajectory else np.empty(0)
    is_too_good = bool(result.trajectory) and result.objective < model.optimum - model.tolerance  # type: ignore[operator]
    return [
        True,
        model.optimum < math.inf,
        bool(model._graph.is_depot(stops).any()),
        model.optimum < math.inf and is_solved(result),
        result.status in ("optimal", "infeasible"),
        bool(false_claim(result)) or is_too_good,
    ]


def against_brute_force(seeds: range) -> Table:
    counts: dict[str, Counter[str]] = {}
    for seed in seeds:
        listed, free = GeneratedDepots(seed=seed), OnFreeDates(seed=seed)
        solvers = ["labels"] * (not why_not_one_tour(listed._graph)) + ["highs", "cpsat"]
        runs = [(listed, name, Run(listed, aided=False)) for name in solvers]
        runs += [(free, "anneal", Run(free))]
        runs += [(free, "de", Run(free, budget=Budget(evaluations=50_000), aided=False))]
        for model, name, run in runs:
            counted = _count(model, solve_in(run, model, as_solver(name)))
            counts.setdefault(name, Counter()).update(
                dict(zip(_COLUMNS, map(int, counted), strict=True))
            )
    rows = [[name, *(str(own[column]) for column in _COLUMNS)] for name, own in counts.items()]
    return Table("Generated problems, against brute force", ["solver", *_COLUMNS], sorted(rows))


def clients(count: int, vehicles: int = 1, seed: int = 0) -> rdvopt.Tour:
    """Geostationary clients, a fifth of which hand something back, and two depots."""
    rng = np.random.default_rng(seed)
    payloads = rng.uniform(60, 220, count) * np.where(rng.random(count) < 0.2, -1, 1)
    tanker = {
        "dry_mass": "900 kg",
        "max_propellant": "25 kg",
        "max_payload": "600 kg",
        "isp": "310 s",
    }
    return rdvopt.Tour(
        center="earth",
        epoch="2030-01-01",
        dynamics="j2",
        horizon=f"{30 * count / vehicles} d",
        service_time="3 d",
        depots=[{"longitude": f"{east} deg", "service_time": "2 d"} for east in (-60, 70)],
        vehicles=[tanker | {"start": {"longitude": "-60 deg"}, "count": vehicles}],
        targets=[
            {"longitude": f"{east} deg", "payload": f"{kg} kg"}
            for east, kg in zip(rng.uniform(-130, 140, count), payloads, strict=True)
        ],
    )


def tours(runs: Iterable[tuple[str, rdvopt.Model, str]]) -> Table:
    rows = []
    for name, model, solver in runs:
        result, seconds = timed_solve(model, solver)
        stops = sum(vehicle.get("depot_visits", 0) for vehicle in result.vehicles or ())
        value = f"{result.objective or math.nan:.6g} {model.objective_unit}"
        rows.append([name, solver, value, str(stops), f"{seconds:.1f}"])
    return Table("Tours", ["scenario", "solver", "objective", "stops", "CPU s"], rows)


def run(options: Options) -> Iterator[Table]:
    yield against_brute_force(range(100, 120 if options.quick else 160))
    examples = product(("geo-depot", "debris-towing"), ("anneal", "labels", "highs", "cpsat", "de"))
    yield tours((name, scenario(name), solver) for name, solver in examples)
    yield tours((f"20 clients, a fleet of {n}", clients(20, n), "anneal") for n in (1, 3))
