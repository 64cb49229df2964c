"""Proximity operations: the proof against a cone program, and generated approaches under rules."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from rdvopt.core.report import Table
from rdvopt.core.run import Budget, Run
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve_in

MU = 398600.4418
_ANGLES = "i", "raan", "argp", "true_anomaly"
#: How near to the proved cost a grid must come to count as equally accurate.
_ACCURACIES = 1e-4, 1e-6
_GRIDS = [round(25 * 2 ** (k / 2)) for k in range(17)]


def metres(vector: Any, unit: str = "m") -> str:
    return f"{np.asarray(vector, dtype=float).tolist()} {unit}"


def _case(orbit: list[float], horizon: float, *ends: Any, **more: Any) -> dict[str, Any]:
    """From a, e and the angles; each end is elements, or a position and a velocity. In m and s."""
    a, e, *angles = orbit
    target = {key: f"{x} deg" for key, x in zip(_ANGLES, angles, strict=True)}
    start, goal = (
        {key: f"{x} m" for key, x in end.items()}
        if isinstance(end, dict)
        else {"position": metres(end[:3]), "velocity": metres(end[3:], "m/s")}
        for end in ends
    )
    fields = {"center": "earth", "dynamics": "two-body", "horizon": f"{horizon} s"}
    return (
        fields | {"target": target | {"a": f"{a} km", "e": e}, "start": start, "goal": goal} | more
    )


#: It turns by 1 mrad/s, so that a case with lengths in km costs its normalised figure in m/s.
_UNIT_CIRCLE = [(MU * 1e6) ** (1 / 3), 0, 52, 0, 0, 0]
#: Cases from the literature, as recalled, each with its least cost in m/s.
PUBLISHED = {
    "Carter": (_case(_UNIT_CIRCLE, 2e3 * math.pi, [0, 1e3, 0, 0, 0, 0], [0] * 6), "0.105954"),
    "circle to circle": (
        _case(_UNIT_CIRCLE, 1e4, [-1e3 / 6, -1e3 * math.pi, 0, 0, 0.25, 0], [0] * 6),
        "0.17828",
    ),
    "ATV": (
        _case(
            [6763, 0.0052, 52, 0, 0, 0], 55350, [-500, -3e4, 0, 0, 8.514, 0], [0, -100, 0, 0, 0, 0]
        ),
        "7.74356",
    ),
    "SIMBOL-X": (
        _case(
            [106246.98, 0.798788, 5.2, 180, 90, 135],
            49995,
            [23764.7, 18309.5, 0, 0.0418, -0.0542, 0],
            [371.1, 335.12, 0, -0.0014, 0.00155, 0],
        ),
        "1.3212",
    ),
    "Koenig and D'Amico": (
        _case(
            [25000, 0.7, 40, 358, 0, 180],
            117990,
            {"da": 30, "dlambda": -1e4, "dey": -50, "diy": -30},
            {"da": 80, "dlambda": -5e3, "dex": 100, "dey": 50, "diy": 370},
            dynamics="j2",
        ),
        "0.0824",
    ),
}


def unruled(seed: int) -> dict[str, Any]:
    """A third are about circles, and the others about ellipses up to e = 0.8."""
    rng = np.random.default_rng(seed)
    e = 0.0 if seed % 3 == 0 else rng.uniform(0.0, 0.8)
    a = rng.uniform(6700, 12000) / (1 - e)
    rate = math.sqrt(MU / a**3)
    angles = dict(zip(_ANGLES, rng.uniform(0, 180, 4) * [1, 2, 2, 2], strict=True))

    def state(size: float) -> dict[str, str]:
        r, v = size * rng.normal(size=(2, 3)) * [0.3, 1.0, 0.3]
        return {"position": metres(r), "velocity": metres(rate * v / 3, "m/s")}

    return {
        "center": "earth",
        "dynamics": "two-body",
        "horizon": f"{math.tau / rate * 25 ** rng.random() / 5} s",
        "target": {"a": f"{a} km", "e": e} | {key: f"{x} deg" for key, x in angles.items()},
        "start": state(3000.0),
        "goal": state(200.0),
        "thrusters": "axes" if seed % 4 == 3 else "steerable",
    }


def ruled(seed: int) -> dict[str, Any]:
    """From behind to a hold ahead, to a safety ellipse, or down a corridor."""
    rng = np.random.default_rng(seed)
    fields, size = unruled(seed), rng.uniform(50, 300)
    fields["target"] |= {"a": f"{rng.uniform(7200, 9000)} km", "e": rng.choice([0.0, 0.001, 0.05])}
    fields |= {
        "horizon": f"{rng.uniform(2, 7)} h",
        "keep_out": metres(size * rng.uniform(1, 1.5, 3)),
    }
    fields |= {
        "start": {"position": metres(size * np.array([0, -rng.uniform(6, 25), rng.normal()]))}
    }
    fields["dynamics"] = "j2" if rng.random() < 0.3 else "two-body"
    if seed % 3 == 0:
        axis = rng.permutation([[0, 1, 0], [0, -1, 0], [-1, 0, 0]])[0]
        fields["corridor"] = {"axis": axis.tolist(), "half_angle": f"{rng.uniform(8, 25)} deg"}
        fields["goal"] = {"position": metres(axis * size * rng.uniform(0.05, 0.5))}
    else:
        ellipse = {"radial": f"{2 * size} m", "cross_track": f"{2 * size} m"}
        hold = {"position": metres([0, size * rng.uniform(1.7, 4), 0])}
        fields["goal"] = hold if seed % 3 == 1 else {"safety_ellipse": ellipse}
        fields["passive_safety"] = f"{rng.uniform(1, 6)} h"
    limits = {"min_coast": "5 min", "min_impulse": "0.01 m/s", "blackouts": [["0.5 h", "1.2 h"]]}
    fields["limits"] = {key: value for key, value in limits.items() if rng.random() < 0.4}
    return fields | {"impulses": int(rng.integers(4, 8))}


class Grid:
    """The Tschauner-Hempel equations in true anomaly, by scipy. It shares nothing with rdvopt."""

    def __init__(self, model: Any) -> None:
        e, first = model.target.e, model.target.true_anomaly
        p = model.target.a * (1 - e * e)
        rate = math.sqrt(MU / p**3)

        def rates(f: float, y: Any) -> Any:
            x, _, z, dx, dy, dz = y[1:].reshape(6, 6)
            rho = 1 + e * math.cos(f)
            return np.r_[1 / (rate * rho**2), dx, dy, dz, 3 * x / rho + 2 * dy, -2 * dx, -z]

        def ends(_: float, y: Any) -> float:
            return y[0] - model.horizon

        ends.terminal = True  # type: ignore[attr-defined]
        options = {"events": ends, "dense_output": True, "rtol": 1e-12, "atol": 1e-12}
        flight = solve_ivp(rates, (first, 1e4), np.r_[0, np.eye(6).ravel()], "DOP853", **options)
        self._flight, self._anomalies, self._e, self._rate = flight.sol, flight.t[[0, -1]], e, rate
        self._is_axes = model.thrusters == "axes"
        places = [[*each.position, *each.velocity] for each in (model.start, model.goal)]
        before, after = np.einsum("kij,kj->ki", self._to_constants(self._anomalies), places)
        self._wanted = after - before

    def _to_constants(self, f: Any) -> Any:
        rho, slope = 1 + self._e * np.cos(f), -self._e * np.sin(f)
        scaling = np.array([[self._rate * rho, 0 * f], [self._rate * slope, 1 / rho]])
        transitions = self._flight(f)[1:].T.reshape(-1, 6, 6)
        return np.linalg.solve(transitions, np.kron(scaling.transpose(2, 0, 1), np.eye(3)))

    def solved(self, dates: int) -> tuple[float, float]:
        """The least cost on dates evenly spaced in anomaly, and the CPU seconds of cvxpy alone."""
        import cvxpy

        gains = self._to_constants(np.linspace(*self._anomalies, dates))[..., 3:]
        rows, upper = np.linalg.qr(gains.transpose(0, 2, 1).reshape(-1, 6) / math.sqrt(dates))
        wanted = np.linalg.solve(upper.T, self._wanted)
        size, started = np.linalg.norm(wanted), time.process_time()
        burns = cvxpy.Variable((dates, 3))
        cost = cvxpy.sum(cvxpy.abs(burns) if self._is_axes else cvxpy.norm(burns, 2, axis=1))
        reach = math.sqrt(dates) * rows.T @ cvxpy.vec(burns, order="C") == wanted / size
        value = cvxpy.Problem(cvxpy.Minimize(cost), [reach]).solve(cvxpy.CLARABEL)
        return size * value, time.process_time() - started


def _proofs(count: int) -> Iterator[Table]:
    rdvopt.solve(scenario("prisma"))
    Grid(rdvopt.Proximity(**unruled(0))).solved(25)
    rows, times = [], []
    for seed in range(count):
        model = rdvopt.Proximity(**unruled(seed))
        program, started = model.approach.program(), time.process_time()
        best, bound = program.solved()
        ours, grid, theirs = time.process_time() - started, Grid(model), {}
        for dates in _GRIDS:
            cost, seconds = grid.solved(dates)
            theirs = {a: seconds for a in _ACCURACIES if cost <= best.cost * (1 + a)} | theirs
            if len(theirs) == len(_ACCURACIES):
                break
        fine = min(cost, grid.solved(3000)[0]) if dates < 3000 else cost
        result, whole = timed_solve(rdvopt.Proximity(**unruled(seed)))
        flown = result.objective / bound - 1 if result.trajectory else math.nan
        rows.append([best.cost / bound - 1, fine / bound - 1, flown])
        times.append([ours, whole, *(theirs.get(a, seconds) for a in _ACCURACIES)])
    names = "our plan, linearised", "cone program on 3,000 dates or more", "our plan, flown"
    yield Table(
        f"Cost over the bound, less 1, on {count} cases",
        ["of", "least", "median", "greatest", "no answer"],
        [
            [
                name,
                *(f"{x:.1e}" for x in np.nanpercentile(own, [0, 50, 100])),
                str(np.isnan(own).sum()),
            ]
            for name, own in zip(names, np.transpose(rows), strict=True)
        ],
    )
    names = "our proof", "our whole solve", *(f"cvxpy to {a:.0e}" for a in _ACCURACIES)
    yield Table(
        "CPU time",
        ["of", "median (ms)", "total (s)", "median ratio to our proof"],
        [
            [
                name,
                f"{1e3 * np.median(own):.1f}",
                f"{own.sum():.2f}",
                f"{np.median(own / np.array(times)[:, 0]):.1f}",
            ]
            for name, own in zip(names, np.transpose(times), strict=True)
        ],
    )


def _published() -> Table:
    rows = []
    for name, (fields, cost) in PUBLISHED.items():
        result = rdvopt.solve(rdvopt.Proximity(**fields))
        ours = (f"{1e3 * x:.6f}" for x in (result.proof.bound, result.objective))
        rows.append([name, cost, *ours, str(len(result.impulses))])
    return Table("Published cases (m/s)", ["case", "published", "bound", "flown", "burns"], rows)


def _back_ends() -> Table:
    rows = []
    for name in ("auto", "ipopt", "highs", "cpsat", "pygmo:sade"):
        model = scenario("safe-approach")
        budget = Budget(evaluations=20_000 if "pygmo" in name else math.inf)
        result = solve_in(Run(model, budget=budget, aided=False), model, as_solver(name))
        costs = result.objective, result.proof and result.proof.bound
        seconds = f"{result.statistics['cpu_time']:.1f}"
        rows.append([name, *("" if x is None else f"{1e3 * x:.6f}" for x in costs), seconds])
    return Table("safe-approach, unaided", ["solver", "delta-v (m/s)", "bound", "CPU (s)"], rows)


def _rules(count: int) -> Table:
    outcomes, seconds = Counter[str](), []
    for seed in range(count):
        result, own = timed_solve(rdvopt.Proximity(**ruled(seed)))
        outcomes["flown" if result.trajectory else result.message] += 1
        seconds.append(own)
    title = f"{count} under rules: median {np.median(seconds):.1f} s, most {max(seconds):.1f} s"
    return Table(title, ["outcome", "cases"], [[text, str(n)] for text, n in outcomes.items()])


def run(options: Options) -> Iterator[Table]:
    yield _published()
    if find_spec("cvxpy"):
        yield from _proofs(20 if options.quick else 200)
    else:
        yield Table("The proof against a cone program", ["skipped"], [["cvxpy is not installed"]])
    yield _back_ends()
    yield _rules(3 if options.quick else 12)
