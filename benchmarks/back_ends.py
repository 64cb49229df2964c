"""The Pyomo back ends on generated models with known optima, and on tours without any help."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario
from benchmarks.generated_fleet import GeneratedFleet, brute_force
from rdvopt.core.report import Table
from rdvopt.core.run import Budget, Run
from rdvopt.routing.timed_graph import TimedGraph
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve_in
from rdvopt.testing.generated import Generated, GeneratedMilp, GeneratedNlp, false_claim, is_solved
from rdvopt.testing.random_milp import random_unit

_LINEAR = ("highs", "cpsat", "pyomo:appsi_highs")


class _GeneratedTsp(Generated):
    """A multi-arc TSP with decimal times, and with its times and costs in random units."""

    @cached_property
    def optimum(self) -> float:
        return brute_force(self._tsp.timed_graph(Run(self._tsp)))

    @property
    def tolerance(self) -> float:
        return 2e-6 * abs(self.optimum) if math.isfinite(self.optimum) else 0.0

    def timed_graph(self, run: Run) -> TimedGraph:
        return self._tsp.timed_graph(run)

    def objective(self, trajectory: rdvopt.Trajectory) -> float:
        return self._tsp.objective(trajectory)

    def check(self, trajectory: rdvopt.Trajectory) -> Iterable[rdvopt.Check]:
        return self._tsp.check(trajectory)

    @cached_property
    def _tsp(self) -> rdvopt.MultiArcTsp:
        rng = np.random.default_rng(self.seed)
        nodes, tick, price = int(rng.integers(3, 6)), 0.1 * random_unit(rng), random_unit(rng)
        pairs = [(i, j) for i in range(nodes) for j in range(nodes) if i != j]
        arcs = [
            (*pair, tick * rng.integers(30), tick * rng.integers(6), price * rng.uniform(-1, 9))
            for pair in pairs
            for _ in range(rng.integers(1, 5))
        ]
        options = {
            "service_time": 2 * tick,
            "visit": int(rng.integers(1, nodes)),
            "return_to_start": True,
            "time_cost": 0.25 * price / tick,
            "max_wait": 8 * tick,
            "horizon": 27 * tick,
        }
        return rdvopt.MultiArcTsp(
            arcs=arcs, **{k: v for k, v in options.items() if rng.random() < 0.4}
        )


def _solve(
    model: rdvopt.Model, solver: str, seconds: float, aided: bool = False, seed: int = 0
) -> rdvopt.Result:
    return solve_in(Run(model, seed, Budget(seconds), aided=aided), model, as_solver(solver))


def generated(kind: type[Generated], seeds: range, solvers: Iterable[str]) -> list[list[str]]:
    counts: dict[str, Counter[str]] = {solver: Counter() for solver in solvers}
    for model in (kind(seed=seed) for seed in seeds):
        for solver, count in counts.items():
            try:
                result = _solve(model, solver, 60)
            except Exception as error:
                count["errors"] += 1
                print(f"{solver} on {model!r}: {error!r}")
                continue
            claim = false_claim(result)
            count.update(false=bool(claim), solved=int(is_solved(result)))
            count.update(proved=result.status in ("optimal", "infeasible"))
            is_excused = solver == "cpsat" and model.optimum == math.inf  # rounding proves nothing
            if claim or not (is_solved(result) or is_excused):
                print(
                    f"{solver} on {model!r}: {claim or result.status} {result.message}", flush=True
                )
    name, columns = (
        kind.__name__.rpartition("Generated")[2],
        ("false", "errors", "solved", "proved"),
    )
    return [[name, str(len(seeds)), s, *(str(c[k]) for k in columns)] for s, c in counts.items()]


def _servicers() -> rdvopt.Model:
    """Two servicers with tanks, and eight geostationary clients with payloads."""
    rng = np.random.default_rng(0)
    clients = zip(rng.uniform(-180, 180, 8), rng.uniform(60, 250, 8), strict=True)
    return rdvopt.Tour(
        center="earth",
        epoch="2027-01-01",
        dynamics="two-body",
        horizon="200 d",
        service_time="4 d",
        minimize="launch-mass",
        vehicles=[
            {
                "start": {"longitude": f"{east} deg"},
                "dry_mass": f"{dry} kg",
                "isp": "300 s",
                "max_propellant": "45 kg",
            }
            for east, dry in ((-90, 1200), (60, 900))
        ],
        targets=[
            {"name": f"client {k}", "longitude": f"{east:.1f} deg", "payload": f"{kg:.0f} kg"}
            for k, (east, kg) in enumerate(clients)
        ],
    )


def tours(cases: Iterable[tuple[str, float, bool, int]]) -> Iterator[list[str]]:
    for name, seconds, aided, seeds in cases:
        model = _servicers() if name.startswith("servicers") else scenario(name)
        if name.endswith("delta-v"):
            model = model.replace(minimize="delta-v")
        rdvopt.formulate(model, "milp")  # the candidate legs are the problem's data
        for solver in _LINEAR[:2]:
            results = [_solve(model, solver, seconds, aided, seed) for seed in range(seeds)]
            proofs = [result.proof for result in results if result.proof]
            worst = max(result.objective or math.inf for result in results)
            bound = min((proof.bound for proof in proofs), default=math.nan)
            closed = f"{sum(proof.closed for proof in proofs)} of {seeds}"
            times = np.quantile([result.statistics["cpu_time"] for result in results], [0, 0.5, 1])
            figures = f"{worst:.7g}", f"{bound:.7g}", closed, *(f"{each:.1f}" for each in times)
            yield [name, str(aided), solver, *figures]


def run(options: Options) -> Iterator[Table]:
    share = 0.02 if options.quick else 1.0
    rows = generated(GeneratedMilp, range(int(4500 * share)), _LINEAR)
    rows += generated(GeneratedNlp, range(int(500 * share)), ["ipopt"])
    rows += generated(_GeneratedTsp, range(int(1000 * share)), [*_LINEAR, "labels"])
    rows += generated(GeneratedFleet, range(int(3000 * share)), _LINEAR[:2])
    columns = ["family", "models", "solver", "false claims", "errors", "solved", "proved"]
    yield Table("Generated models", columns, rows)
    seeds = 1 if options.quick else 10
    cases = [("asteroids-8", 60, False, seeds), ("servicers", 60, True, seeds)]
    if not options.quick:
        cases += [
            ("asteroids-16", 120, False, 1),
            ("servicers", 60, False, 1),
            ("servicers, delta-v", 60, False, seeds),
        ]
    columns = ["scenario", "aided", "solver", "worst objective", "least bound", "closed"]
    columns += ["least CPU s", "median", "most"]
    yield Table("Tours", columns, list(tours(cases)))
