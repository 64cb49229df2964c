"""The corrector: generated transfers, solved with and without a force that no search knows."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import rdvopt
from benchmarks.common import Options, timed_solve
from rdvopt.core.report import Table
from rdvopt.dynamics.center import BODIES

#: The centre, its dynamics, the least and greatest a (km), and the most revolutions.
CENTRES = {
    "Earth": ("earth", "two-body", 6900, 42000, 40),
    "Earth with J2": ("earth", "j2", 6900, 42000, 40),
    "Sun": ("sun", "two-body", 1.1e8, 4e8, 3),
}
#: The push, as a share of the centre's gravity at the chaser.
_PUSH = 1e-5
_DIRECTION = np.array([0.48, 0.6, 0.64])
_MODELS = {
    "rendezvous": (rdvopt.LambertRendezvous, {}),
    "intercept": (rdvopt.Intercept, {}),
    "multi-impulse": (rdvopt.MultiImpulse, {"impulses": 3}),
    "tour": (rdvopt.Tour, {}),
}


def _constant(t, r, v, mass, parameters):
    return parameters[0], parameters[1], parameters[2]


def pushed(kind: type, acceleration: float) -> type:
    """The model with a constant acceleration, in km/s2."""

    class Pushed(kind):
        def extra_forces(self):
            return [rdvopt.Force("a push", _constant, acceleration * _DIRECTION)]

    return Pushed


def seeded_scenario(
    centre: str, rng: np.random.Generator, most_revolutions: float = math.inf, targets: int = 0
) -> tuple[dict[str, Any], float]:
    """The keys of a chaser and a target, or of so many `targets`; and the push that suits them."""
    center, dynamics, least, greatest, revolutions = CENTRES[centre]
    a, i, mu = (
        least * (greatest / least) ** rng.random() ** 2,
        rng.uniform(0, 110),
        BODIES[center].mu,
    )

    def body() -> dict[str, Any]:
        axis = a * rng.uniform(1, 1.15)
        angles = i + rng.uniform(0, 3), rng.uniform(0, 5), *rng.uniform(0, 360, 2)
        named = zip(("i", "raan", "argp", "mean_anomaly"), angles, strict=True)
        e = rng.random() * min(0.2, 1 - 0.97 * least / axis)
        return {"a": f"{axis} km", "e": e} | {name: f"{x} deg" for name, x in named}

    legs = min(revolutions, most_revolutions) ** rng.random() * max(targets, 1)
    fields = {"center": center, "dynamics": dynamics, "chaser": body()}
    fields |= {"targets": [body() for _ in range(targets)]} if targets else {"target": body()}
    return fields | {"horizon": f"{legs * math.tau * math.sqrt(a**3 / mu)} s"}, _PUSH * mu / a**2


def run(options: Options) -> Iterator[Table]:
    rows, count = [], 2 if options.quick else 6
    for centre in CENTRES:
        for seed, (name, (kind, keys)) in enumerate(_MODELS.items()):
            rng, ratios, seconds = np.random.default_rng(seed), [], []
            for _ in range(count):
                fields, push = seeded_scenario(centre, rng, targets=2 * (name == "tour"))
                models = kind(**fields, **keys), pushed(kind, push)(**fields, **keys)
                (plain, before), (true, after) = map(timed_solve, models)
                if plain.trajectory:
                    ratios.append(true.objective / plain.objective if true.trajectory else math.nan)
                    seconds.append((before, after))
            changes = np.nanpercentile(np.abs(np.array(ratios) - 1), [50, 100])
            flown = f"{np.isfinite(ratios).sum()} of {len(ratios)}"
            times = (f"{each:.2f}" for each in np.median(seconds, axis=0))
            rows.append([centre, name, flown, *(f"{each:.2%}" for each in changes), *times])
    columns = ["centre", "model", "flown", "change: median", "largest", "CPU s: without", "with"]
    yield Table(f"A push of {_PUSH:g} of gravity", columns, rows)
