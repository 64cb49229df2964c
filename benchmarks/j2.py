"""Legs under J2: JPL's from GTOC9, seeded pairs of all kinds, the estimate and the propagator."""

import importlib.util
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import rdvopt
from benchmarks.common import Options, timed_solve
from benchmarks.peers import best_time
from rdvopt.astro.orbits.elements import Elements, elements_to_state
from rdvopt.core.report import Table
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.forces import Forces
from rdvopt.transfers.drift.method import DriftLegs
from rdvopt.transfers.records import LegRequest, Span

EARTH = Forces.oblate(398600.4418, 1.08262668e-3 * 6378.137**2)
#: The centre, and a (km), e and i (deg) of each kind of orbit.
KINDS = {
    "sun-synchronous": ("earth", 7100, 0.005, 98.0),
    "inclined": ("earth", 6900, 0.002, 51.6),
    "equatorial": ("earth", 7200, 0.003, 0.0),
    "polar": ("earth", 7300, 0.01, 90.0),
    "retrograde equatorial": ("earth", 7500, 0.003, 180.0),
    "critically inclined": ("earth", 8000, 0.1, 63.435),
    "Molniya": ("earth", 26560, 0.72, 63.435),
    "transfer orbit": ("earth", 24400, 0.71, 7.0),
    "geostationary": ("earth", 42164, 0.0003, 0.05),
    "about Jupiter": ("jupiter", 160_000, 0.05, 140.0),
}
_GTOC9_START = 23467


class Flown(NamedTuple):
    """In m/s and CPU seconds. The cost is NaN unless the leg was flown and passed its check."""

    cost: float
    estimate: float
    seconds: float


def seeded_pair(kind: str, rng: np.random.Generator, dynamics: str = "j2") -> rdvopt.Tour:
    """Two neighbours of one kind, 2 to 400 revolutions apart, with the pole along z."""
    center, a, e, i = KINDS[kind]
    node, periapsis = rng.uniform(0, 360, 2)
    is_exact, is_round = i in (0, 63.435, 90, 180), e < 0.05
    bodies = [
        {
            "a": f"{a * (1 + rng.uniform(-1, 1) * (2e-4 if kind == 'geostationary' else 0.01))} km",
            "e": e * rng.uniform(0, 2) if is_round else e + rng.uniform(-0.005, 0.005),
            "i": f"{i if is_exact else i + rng.uniform(-1, 1) * min(i, 1)} deg",
            "raan": f"{node + rng.uniform(-5, 5) if 1 < i < 179 else rng.uniform(0, 360)} deg",
            "argp": f"{rng.uniform(0, 360) if is_round else periapsis + rng.uniform(-5, 5)} deg",
            "mean_anomaly": f"{rng.uniform(0, 360)} deg",
        }
        for _ in range(2)
    ]
    period = math.tau * math.sqrt(a**3 / BODIES[center].mu)
    return rdvopt.Tour(
        center=center,
        dynamics=dynamics,
        horizon=f"{period * 2 * 200 ** rng.random()} s",
        chaser=bodies[0],
        targets=bodies[1:],
        limits={"min_periapsis_altitude": "150 km"},
    )


def _fly(model: rdvopt.Tour, kind: DriftLegs, bodies, request: LegRequest) -> Flown:
    started = time.process_time()
    leg = kind.refine(request)
    ends = bodies[request.origin], bodies[request.destination]
    passed = leg and all(check.passed for check in kind.checks(model, *ends, leg))
    seconds = time.process_time() - started
    parts = request.origin, request.destination, request.departure, request.arrival
    estimate = kind.estimate(*([part] for part in parts))[0]
    return Flown(1e3 * leg.delta_v if passed else math.nan, 1e3 * estimate, seconds)


def fly_pair(model: rdvopt.Tour, impulses: int) -> Flown:
    """Over the whole horizon, less up to a revolution at each end."""
    bodies, end = [model.chaser, *model.targets], model.horizon
    kind = DriftLegs(model, bodies, end, impulses)
    spans = {"departures": Span(0.0, kind.slack), "arrivals": Span(end - kind.slack, end)}
    request = LegRequest(origin=0, destination=1, departure=0.0, arrival=end, **spans)
    return _fly(model, kind, bodies, request)


def _errors(flown: list[Flown]) -> list[str]:
    errors = np.array([leg.estimate / leg.cost - 1 for leg in flown])
    spread = np.nanpercentile(np.abs(errors), [50, 90])
    return [f"{np.nanmedian(errors):+.1%}", *(f"{error:.1%}" for error in spread)]


_ERRORS = ["estimate: bias", "median error", "9 in 10 within"]


def _jpl(options: Options) -> Table:
    title = "JPL's legs in GTOC9, within 0.035 d of their dates"
    debris, record = options.find("gtoc9_debris_data.txt"), options.find("gtoc9_jpl_legs.csv")
    if not (debris and record):
        return Table(title, ["skipped"], [["needs gtoc9_debris_data.txt and gtoc9_jpl_legs.csv"]])
    legs = np.loadtxt(record, delimiter=",", skiprows=1)[:: 8 if options.quick else 1]
    angles = [f"{name} rad" for name in ("i", "raan", "argp", "mean_anomaly")]
    columns = ["name", "epoch MJD2000", "a m", "e", *angles]
    table = {"file": debris, "columns": columns, "motion": "secular"}
    model = rdvopt.Tour(
        center={"body": "earth", "pole": [0, 0, 1]},
        dynamics="j2",
        epoch=f"MJD2000 {_GTOC9_START}",
        horizon="MJD2000 26419",
        chaser=table | {"name": "0"},
        targets=table,
        limits={"min_periapsis": "6600 km"},
    )
    rows, slack = [], 0.035 * DAY
    for impulses in (5, 7):
        kind, flown = DriftLegs(model, model.targets, model.horizon, impulses), []
        for _, _, origin, destination, *dates, _ in legs:
            departure, arrival = ((date - _GTOC9_START) * DAY for date in dates)
            request = LegRequest(
                origin=int(origin),
                destination=int(destination),
                departure=departure,
                arrival=arrival,
                departures=Span(departure - slack, departure + slack),
                arrivals=Span(arrival - slack, arrival + slack),
            )
            flown.append(_fly(model, kind, model.targets, request))
        costs, _, seconds = np.array(flown).T
        count = f"{np.isfinite(costs).sum()} of {len(legs)}"
        totals = f"{np.nansum(costs):.1f}", f"{legs[:, -1].sum():.1f}"
        rows.append([str(impulses), count, *totals, f"{seconds.mean():.3f}", *_errors(flown)])
    rng, size = np.random.default_rng(0), 20_000
    nodes, starts = rng.integers(kind.nodes, size=(2, size)), rng.uniform(0, 2900 * DAY, size)
    ends = starts + rng.uniform(0, 25 * DAY, size)
    each = best_time(lambda: [kind.estimate(*nodes, starts, ends) for _ in range(20)]) / 20 / size
    columns = ["impulses", "flown", "m/s", "JPL", "CPU s a leg", *_ERRORS]
    return Table(f"{title} (an estimate takes {1e9 * each:.0f} ns)", columns, rows)


def _pairs(options: Options) -> Table:
    rows, count = [], 3 if options.quick else 20
    for seed, kind in enumerate(KINDS):
        rng = np.random.default_rng(seed)
        models = [seeded_pair(kind, rng) for _ in range(count)]
        five, two = ([fly_pair(model, impulses) for model in models] for impulses in (5, 2))
        (costs, _, seconds), dearer = np.array(five).T, np.array(two)[:, 0]
        counts = [f"{np.isfinite(each).sum()} of {count}" for each in (costs, dearer)]
        excess = f"{np.nanmedian(dearer / costs) - 1:+.1%}"
        rows.append([kind, *counts, excess, f"{seconds.mean():.2f}", *_errors(five)])
    columns = ["orbits", "flown, 5 burns", "2 burns", "2 against 5", "CPU s a leg", *_ERRORS]
    return Table("Seeded pairs under J2", columns, rows)


def _orbit(a: float, e: float, *angles: float) -> dict[str, object]:
    names = "i", "raan", "argp", "mean_anomaly"
    return {"a": f"{a} km", "e": e} | {k: f"{x} deg" for k, x in zip(names, angles, strict=True)}


def _single_transfers(options: Options) -> Table:
    """With J2 all but zero, the two-body solvers say what the optimum is."""
    low, near = _orbit(7000, 0.01, 51, 10, 20, 30), _orbit(7100, 0.02, 52, 12, 100, 200)
    crossing, waits = _orbit(7400, 0.02, 98, 60, 10, 100), {"max_wait": "1 d"}
    cases = {
        "rendezvous, 2 d": (rdvopt.LambertRendezvous, near, {"horizon": "2 d"}),
        "rendezvous, 20 d": (
            rdvopt.LambertRendezvous,
            _orbit(7020, 0.002, 51.2, 10.3, 100, 200),
            {"horizon": "20 d"},
        ),
        "rendezvous with a hyperbola": (
            rdvopt.LambertRendezvous,
            _orbit(-20000, 1.6, 40, 20, 30, -200),
            {"horizon": "8 h"},
        ),
        "intercept, 2 d": (
            rdvopt.Intercept,
            crossing,
            {"horizon": "2 d", "minimize": "delta-v", "limits": waits},
        ),
        "four burns, 2 d": (rdvopt.MultiImpulse, near, {"horizon": "2 d", "impulses": 4}),
    }
    settings = [
        {"center": "earth"},
        {"center": {"body": "earth", "j2": 1e-10}, "dynamics": "j2"},
        {"center": "earth", "dynamics": "j2"},
    ]
    rows = []
    for name, (kind, target, fields) in list(cases.items())[:: 4 if options.quick else 1]:
        runs = [timed_solve(kind(chaser=low, target=target, **fields, **own)) for own in settings]
        rows.append([name, *(f"{1e3 * r.objective:.3f}" for r, _ in runs), f"{runs[-1][1]:.1f}"])
    columns = ["case", "two-body (m/s)", "J2 of 1e-10", "the Earth's J2", "its CPU s"]
    return Table("Single transfers from low orbit", columns, rows)


def j2_rates(_: float, y: np.ndarray, forces: Forces = EARTH) -> np.ndarray:
    square, height = y[:3] @ y[:3], y[:3] @ forces.pole
    bulge = 1.5 * forces.oblateness / square
    pull = (1 + bulge * (1 - 5 * height**2 / square)) * y[:3] + 2 * bulge * height * forces.pole
    return np.concatenate([y[3:], -forces.mu * square**-1.5 * pull])


def _heyoka(start: np.ndarray, duration: float, precision: type = float, **options):
    """A function that flies the state, with the compilation done."""
    import heyoka

    x, y, z, *velocity = heyoka.make_vars("x", "y", "z", "vx", "vy", "vz")
    square = heyoka.sum([x**2, y**2, z**2])
    bulge = 1.5 * EARTH.oblateness * square**-2.5
    pull = -EARTH.mu * (square**-1.5 + bulge * (1.0 - 5.0 * z**2 / square))
    forces = pull * x, pull * y, (pull - 2 * EARTH.mu * bulge) * z
    system = list(zip((x, y, z, *velocity), (*velocity, *forces), strict=True))
    flight = heyoka.taylor_adaptive(system, start.astype(precision), fp_type=precision, **options)

    def fly() -> np.ndarray:
        flight.time, flight.state[:] = precision(0), start
        flight.propagate_until(precision(duration))
        return flight.state.astype(float)

    return fly


def _propagators(options: Options) -> Table:
    has_heyoka, rows = importlib.util.find_spec("heyoka") is not None, []
    duration = (2 if options.quick else 25) * DAY
    for name in ("sun-synchronous", "Molniya"):
        _, a, e, i = KINDS[name]
        r, v = elements_to_state(Elements(a * (1 - e * e), e, math.radians(i), 1, 2, 3), EARTH.mu)
        start = np.concatenate([r, v])

        def checked(start: np.ndarray = start) -> np.ndarray:
            return EARTH.propagate(start, [0.0, duration]).states[1]

        methods = {
            "Taylor, the search's": lambda r=r, v=v: EARTH.coast(r, v, 0.0)(np.array([duration]))[
                0
            ],
            "extrapolation, the check's": checked,
            "scipy DOP853, rtol 3e-14": lambda start=start: solve_ivp(
                j2_rates, (0, duration), start, "DOP853", rtol=3e-14, atol=1e-14
            ).y[:, -1],
        }
        if has_heyoka:
            methods["heyoka"] = _heyoka(start, duration)
            methods["heyoka, tol 1e-14"] = _heyoka(start, duration, tol=1e-14)
        truth = (_heyoka(start, duration, np.longdouble) if has_heyoka else checked)()
        for method, fly in methods.items():
            miss = 1e6 * np.linalg.norm(fly()[:3] - truth[:3])
            seconds = best_time(fly, 1 if "scipy" in method else 5)
            rows.append([name, method, f"{miss:.2g}", f"{1e3 * seconds:.2f}"])
    against = "heyoka in extended precision" if has_heyoka else "the check (heyoka is skipped)"
    title = f"{duration / DAY:g} days under J2, against {against}"
    return Table(title, ["orbit", "integrator", "error (mm)", "CPU ms"], rows)


def run(options: Options) -> Iterator[Table]:
    fly_pair(seeded_pair("inclined", np.random.default_rng(0)), 5)  # compilation is not timed
    yield _jpl(options)
    yield _pairs(options)
    yield _single_transfers(options)
    yield _propagators(options)
