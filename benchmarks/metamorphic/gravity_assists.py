"""Flyby sequences among the planets, on made-up dates, with windows and radii that bind."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.metamorphic.harness import Comparison, Family, solved, with_limits
from rdvopt.dynamics.center import BODIES

#: The bodies after the Earth, and the years that such a flight takes.
_SEQUENCES = (
    ("venus earth mars", 2.5),
    ("venus mercury", 1.5),
    ("mars jupiter", 5.0),
    ("jupiter saturn", 8.0),
    ("earth jupiter", 5.5),
    ("venus earth jupiter", 5.5),
    ("venus mars", 2.0),
    ("mars earth", 2.5),
)


def _sequences(rng: np.random.Generator) -> Iterator[Comparison]:
    sequence, years = _SEQUENCES[rng.integers(len(_SEQUENCES))]
    *planets, target = sequence.split()
    window = 365 * rng.uniform(0.2, 2)
    horizon, powered = window + 365 * years * rng.uniform(0.7, 1.2), bool(rng.random() < 0.3)

    def flybys(radii: float) -> list[dict[str, object]]:
        return [
            {
                "planet": name,
                "min_radius": f"{radii * BODIES[name].radius:.0f} km",
                "powered": powered,
            }
            for name in planets
        ]

    scenario = {
        "kind": "gravity-assist",
        "center": "sun",
        "epoch": f"{rng.integers(2026, 2045)}-{rng.integers(1, 13):02}-01",
        "chaser": "earth",
        "target": target,
        "flybys": flybys(1.1),
        "launch_window": ["0 d", f"{window:.0f} d"],
        "horizon": f"{horizon:.0f} d",
        "launch_v_infinity": f"{rng.uniform(0, 4):.1f} km/s",
        "arrival": {"max_v_infinity": f"{rng.choice([0, 3, 6])} km/s"},
    }
    # A cost under this is small beside the launch, and the searches stop at a few m/s.
    compared = partial(Comparison, floor=0.1)
    base = solved(scenario)
    yield compared("more time", solved(scenario | {"horizon": f"{1.3 * horizon:.0f} d"}), base)
    wider = scenario | {"launch_window": ["0 d", f"{window + 200:.0f} d"]}
    yield compared("a looser limit", solved(wider), base)
    tighter = [
        scenario | {"flybys": flybys(2.0)},
        with_limits(scenario, max_leg_time=f"{0.6 * horizon:.0f} d"),
        with_limits(scenario, max_revolutions=0),
    ][rng.integers(3)]
    yield compared("a looser limit", base, solved(tighter))
    rival = str(rng.choice(["de", "ga"]))
    yield compared(
        "another solver", base, solved(scenario, [rival, "descent"], max_evaluations=60_000)
    )
    yield compared("another seed", base, solved(scenario, seed=1))
    legs = range(1, len(planets) + 2)
    if len(planets) == 1:
        yield compared("more burns", solved(scenario | {"deep_space_burns": list(legs)}), base)


FAMILIES = {"gravity assist": Family(_sequences, 14)}
