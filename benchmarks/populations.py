"""Seeded, made-up problems."""

import math
from typing import Any

import numpy as np

import rdvopt
from rdvopt.core.model import Model

EARTH_MU = 398600.4418
FAMILIES = ("eccentric", "polar", "retrograde", "coplanar", "equal periods", "many revolutions")


def _orbit(rng: np.random.Generator, a: str, e: float, i: float) -> dict[str, Any]:
    angles = {name: f"{rng.uniform(0, 360)} deg" for name in ("raan", "argp", "mean_anomaly")}
    return {"a": a, "e": e, "i": f"{i} deg", **angles}


def _period(a: float) -> float:
    return math.tau * math.sqrt(a**3 / EARTH_MU)


def random_earth_pair(rng: np.random.Generator, family: str | None = None) -> Model:
    """A rendezvous between low and high Earth orbits, of one of FAMILIES or of no special kind."""
    sizes = np.exp(rng.uniform(math.log(7000), math.log(45000), 2))
    tilts = rng.uniform(0, 90) + np.array([0.0, rng.uniform(0, 30)])
    revolutions, roundness = rng.uniform(1, 3), 0.3
    if family == "eccentric":
        sizes, roundness = np.maximum(sizes, rng.uniform(15000, 45000, 2)), 1.0
    elif family == "polar":
        tilts[rng.integers(2)] = 90.0
    elif family == "retrograde":
        tilts[1] = rng.uniform(100, 180)
    elif family == "equal periods":
        sizes[1] = sizes[0]
    elif family == "many revolutions":
        sizes, revolutions = rng.uniform(7000, 9000, 2), rng.uniform(8, 15)
    chaser, target = (
        _orbit(rng, f"{a} km", roundness * rng.uniform(0, 1 - 6800 / a), i)
        for a, i in zip(sizes, tilts, strict=True)
    )
    if family == "coplanar":
        target |= {"i": chaser["i"], "raan": chaser["raan"]}
    elif family in ("equal periods", "many revolutions"):
        node = float(chaser["raan"].split()[0]) + rng.uniform(-3, 3)
        target |= {"i": f"{abs(tilts[0] + rng.uniform(-3, 3))} deg", "raan": f"{node} deg"}
    return rdvopt.LambertRendezvous(
        center="earth",
        horizon=f"{revolutions * _period(sizes.max())} s",
        chaser=chaser,
        target=target,
        limits={"min_periapsis_altitude": "200 km", "max_semimajor_axis": "100000 km"},
    )


def near_earth_asteroids(rng: np.random.Generator, count: int) -> list[dict[str, Any]]:
    """Orbits spread like those of the easier near-Earth asteroids."""
    return [
        _orbit(rng, f"{rng.uniform(0.85, 1.35)} au", rng.uniform(0.02, 0.3), rng.rayleigh(3.0))
        | {"name": f"made-up {number + 1}"}
        for number in range(count)
    ]


def low_orbit_debris(rng: np.random.Generator, count: int) -> list[dict[str, Any]]:
    """Near-circular orbits 600 to 1,000 km high, in the inclination bands where debris gathers."""
    bands = rng.choice([71.0, 74.0, 82.0, 98.5], count, p=[0.15, 0.2, 0.2, 0.45])
    return [
        _orbit(rng, f"{rng.uniform(6980, 7380)} km", rng.uniform(0, 0.008), rng.normal(band, 0.4))
        | {"name": f"made-up {number + 1}"}
        for number, band in enumerate(bands)
    ]


def fragment_tles(rng: np.random.Generator, count: int) -> str:
    """A parent and its fragments, some years after a breakup, as of 2030-01-01 UTC.

    Twelve from seed 1 are `models/made-up-debris.tle`.
    """
    from sgp4.api import WGS72, Satrec
    from sgp4.exporter import export_tle

    lines = []
    for number in range(count + 1):
        spread, record = float(number > 0), Satrec()
        a = 7190 + spread * rng.normal(0, 45)
        i, raan = np.radians([74.0, 120.0] + spread * rng.normal(0, [0.15, 5.0]))
        e, (argp, anomaly) = rng.uniform(0.001, 0.005), rng.uniform(0, math.tau, 2)
        elements = e, argp, i, anomaly, 60 * math.tau / _period(a), raan
        record.sgp4init(WGS72, "i", 90000 + number, 29221.0, 2e-5, 0.0, 0.0, *elements)
        lines += [f"FRAGMENT {number}" if number else "PARENT", *export_tle(record)]
    return "\n".join(lines) + "\n"
