"""Electric propulsion in Earth orbit: orbit raising, tours, and generated legs."""

import math

import numpy as np

import rdvopt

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
