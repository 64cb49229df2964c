"""Electric propulsion in Earth orbit: orbit raising, tours, and generated legs."""

import importlib.util
import math
import resource
import time
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from rdvopt.core.report import Table
from rdvopt.routing.estimates import costs_and_accelerations
from rdvopt.transfers.records import LegRequest, Span

RADIUS, MU, DAY = 6378.137, 398600.4418, 86400.0


def _orbit(a: float, e: float, i: float, raan: float, rng: np.random.Generator) -> dict:
    angles = {
        "i": i,
        "raan": raan,
        "argp": rng.uniform(0, 360),
        "true_anomaly": rng.uniform(0, 360),
    }
    return {"a": f"{a} km", "e": e} | {key: f"{value} deg" for key, value in angles.items()}


def generated_leg(seed: int, dynamics: str = "j2") -> rdvopt.LowThrust:
    """Its horizon is 1.6 to 4 times what the spiral and the phasing take."""
    rng = np.random.default_rng(seed)
    family = ("low", "medium", "geostationary", "raising", "eccentric")[seed % 5]
    e, tilt = rng.uniform(0, 0.005, 2), rng.normal(0, 0.5, 2)
    i, raan = rng.uniform(5, 110), rng.uniform(0, 360)
    if family == "low":
        a = RADIUS + rng.uniform(450, 1400, 2)
    elif family == "medium":
        a, tilt = rng.uniform(12000, 28000) * rng.uniform(0.9, 1.1, 2), 4 * tilt
    elif family == "geostationary":
        a, i, e = 42164 + rng.uniform(-300, 300, 2), rng.uniform(0.01, 8), e / 3
    else:
        low, i = RADIUS + rng.uniform(400, 2000), rng.uniform(3, 50)
        high = rng.uniform(20000, 45000) if family == "eccentric" else low
        a, tilt = np.array([(low + high) / 2, 42164.0]), np.array([-i, 0.0])
        e = np.array([(high - low) / (high + low), 0.0])
    speeds, acceleration = np.sqrt(MU / a), 10 ** rng.uniform(-3.8, -3.1) / 1e3
    turn = math.pi / 2 * math.radians(math.hypot(*tilt))
    square = np.ptp(speeds) ** 2 + speeds.prod() * (2 - 2 * math.cos(turn) + 0.42 * e.sum() ** 2)
    period = math.tau * math.sqrt(a.min() ** 3 / MU)
    # Half a turn of phase takes a time of its own.
    needed = math.sqrt(square) / acceleration + math.sqrt(4.2 * a.max() / acceleration)
    horizon = max(rng.uniform(1.6, 4.0) * needed, 20 * period)
    # The target's node is near where the mean of the two orbits' drifts would leave it.
    drifts = -1.5 * 1.08263e-3 * RADIUS**2 * speeds / a**3 * np.cos(np.radians([i, i + tilt[0]]))
    lead = math.degrees(0.5 * (drifts[0] - drifts[1]) * horizon)
    node = raan + lead + tilt[1] / max(math.sin(math.radians(i)), 0.1)
    return rdvopt.LowThrust(
        center="earth",
        dynamics=dynamics,
        epoch=f"2030-{rng.integers(1, 13):02}-01",
        horizon=f"{horizon} s",
        minimize="time" if seed % 4 == 0 else "propellant",
        chaser=_orbit(a[0], e[0], i, raan, rng),
        target=_orbit(a[1], e[1], abs(i + tilt[0]), node, rng),
        spacecraft={"mass": "1000 kg", "thrust": f"{1e6 * acceleration} N", "isp": "1800 s"},
    )


def _q_law(model: rdvopt.LowThrust) -> tuple[float, float]:
    """pyqlaw's days and CPU seconds, under the same J2 and shadow. It stops within 1e-3."""
    import pyqlaw

    length, craft = 42165.0, model.spacecraft
    unit = math.sqrt(length**3 / model.mu)
    oblateness, (sun, step) = model.forces.oblateness / length**2, model.shadow.table(400 * DAY)

    def local(elements: np.ndarray) -> tuple[float, np.ndarray]:
        r, v = np.split(pyqlaw.mee_with_a2sv(elements, 1.0), 2)
        outward, normal = r / np.linalg.norm(r), np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        return float(np.linalg.norm(r)), np.array([outward, np.cross(normal, outward), normal])

    def j2(t: float, elements: np.ndarray, _: str) -> np.ndarray:
        radius, axes = local(elements)
        z = axes[:, 2]
        return -3 * oblateness / radius**4 * np.array([0.5 - 1.5 * z[0] ** 2, *(z[0] * z[1:])])

    def threshold(t: float, elements: np.ndarray, *_: float) -> float:
        (radius, axes), (*toward, size) = local(elements), sun[int(t * unit / step)]
        return 2.0 * (axes[0] @ toward < -math.cos(math.asin(RADIUS / length / radius) + size))

    first = np.array([24364 / length, 0.7306, 0, math.tan(math.radians(28.5) / 2), 0, 0])
    force = craft.thrust / 1e3 / craft.mass * unit**2 / length
    law = pyqlaw.QLaw(
        rpmin=RADIUS / length,
        verbosity=0,
        tol_oe=[1e-3] * 5,
        use_sundman=True,
        perturbations=SimpleNamespace(get_perturbations_RTN=j2),
    )
    flow = force * length / unit / craft.exhaust_speed
    for days in (1, 390):  # the first compiles
        goal, started = np.array([1.0, 0, 0, 0, 0]), time.process_time()
        law.set_problem(first, goal, 1.0, force, flow, days * DAY / unit, math.radians(5))
        law.solve(eta_a=threshold)
    days = law.times[-1] * unit / DAY if law.exitcode > 0 else math.nan
    return days, time.process_time() - started


def electric_fleet(dynamics: str) -> rdvopt.Tour:
    tour = scenario("geo-servicing")
    return tour.replace(
        dynamics=dynamics,
        spacecraft={"mass": "2000 kg", "thrust": "0.3 N", "isp": "1800 s"},
        vehicles=[vehicle.model_copy(update={"isp": None}) for vehicle in tour.vehicles],
    )


def _cases(options: Options) -> Table:
    raising = scenario("gto-to-geo-shadow")
    low = {"a": "6928.137 km", "e": 0, "i": "28.5 deg", "true_anomaly": "0 deg"}
    low |= {"raan": "0 deg", "argp": "0 deg"}
    cases = {
        "gto-to-geo-shadow": raising,
        "the same in full forces": raising.replace(center="earth", dynamics="full"),
        "from 550 km": raising.replace(chaser=low, horizon="400 d"),
        "electric-debris": scenario("electric-debris"),
        "geo-servicing, electric": electric_fleet("two-body"),
        "the same in full forces ": electric_fleet("full"),
    }
    if catalogue := options.find("tle_iridium33_2017.txt"):
        names = ["33775", "33773", "33776", "33966", "34077"]
        cases["Iridium 33"] = rdvopt.Tour(
            center="earth",
            dynamics="j2",
            epoch="2017-05-07 TDB",
            horizon="540 d",
            service_time="5 d",
            chaser={"file": str(catalogue), "name": "24946"},
            targets={"file": str(catalogue), "names": names},
            spacecraft={"mass": "300 kg", "thrust": "50 mN", "isp": "1500 s"},
            limits={"min_periapsis_altitude": "400 km"},
        )
    rows = []
    for name, model in cases.items():
        result, seconds = timed_solve(model)
        size, unit = (DAY, "d") if model.objective_unit == "s" else (1.0, model.objective_unit)
        averaged = result.statistics.get("averaged_optimum")
        costs = [
            f"{cost / size:.2f} {unit}" if cost else "" for cost in (result.objective, averaged)
        ]
        rows.append([name, *costs, f"{seconds:.1f}"])
    if importlib.util.find_spec("pyqlaw"):
        days, seconds = _q_law(raising)
        rows.insert(1, ["the same by pyqlaw", f"{days:.2f} d", "", f"{seconds:.1f}"])
    else:
        rows.append(["pyqlaw: skipped, as it is not installed", "", "", ""])
    if not catalogue:
        rows.append(["Iridium 33: skipped, with no tle_iridium33_2017.txt", "", "", ""])
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    columns = ["case", "flown", "averaged optimum", "CPU s"]
    return Table(f"Electric flights (at most {memory:.2f} GB)", columns, rows)


def _legs(options: Options) -> Table:
    rows = []
    for dynamics, seeds in (("j2", range(1000, 1100)), ("full", range(2000, 2025))):
        seeds = seeds[: 10 if options.quick else None]
        runs = [timed_solve(generated_leg(seed, dynamics)) for seed in seeds]
        lost = [
            seed for seed, (result, _) in zip(seeds, runs, strict=True) if not result.trajectory
        ]
        seconds = [f"{s:.1f}" for s in np.percentile([s for _, s in runs], [50, 100])]
        rows.append([dynamics, f"{len(runs) - len(lost)} of {len(runs)}", *seconds, str(lost)])
    return Table("Generated legs", ["dynamics", "flown", "median CPU s", "most", "lost"], rows)


def estimate_errors(tour: rdvopt.Tour, count: int, most: float) -> list[float]:
    """The estimate over the flown cost, for random legs that it says the engine can fly."""
    kind, craft, rng, ratios = tour.problem.legs, tour.spacecraft, np.random.default_rng(0), []
    while len(ratios) < count:
        pair = rng.choice(kind.nodes, 2, replace=False).tolist()
        dates = np.sort(rng.uniform(0, tour.horizon, 2)).tolist()
        leg = (np.array([part]) for part in (*pair, *dates))
        cost, needed = costs_and_accelerations(kind.compiled_estimate(), *leg)[:, 0]
        if cost < most and needed < craft.thrust / craft.mass / 1e3:
            request = LegRequest(
                origin=pair[0],
                destination=pair[1],
                departure=dates[0],
                arrival=dates[1],
                departures=Span(dates[0], dates[0]),
                arrivals=Span(dates[1], dates[1]),
                mass=craft.mass,
                exhaust_speed=craft.exhaust_speed,
            )
            flown = kind.fly(request)
            ratios.append(cost / flown.delta_v if flown else math.nan)
    return ratios


def _estimates(options: Options) -> Table:
    rows = []
    for name, tour in (
        ("low", scenario("electric-debris")),
        ("geostationary", electric_fleet("j2")),
    ):
        errors = 100 * (np.array(estimate_errors(tour, 10 if options.quick else 50, 0.4)) - 1)
        spread = [f"{error:+.1f}" for error in np.nanpercentile(errors, [5, 50, 95])]
        rows.append([name, f"{np.isfinite(errors).sum()} of {len(errors)}", *spread])
    return Table("The estimate's error, in %", ["orbits", "flown", "5 %", "median", "95 %"], rows)


def run(options: Options) -> Iterator[Table]:
    yield _cases(options)
    yield _estimates(options)
    yield _legs(options)
