"""ESA's GTOP problems as scenarios, with their planets as bodies of our own."""

import csv
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rdvopt
from rdvopt import astro

MU, AU, DAY = 1.32712428e11, 149597870.66, 86400.0
FILES = ("gtop_planets.csv", "gtop_bodies.csv", "gtop_small_bodies.csv", "gtop_vectors.csv")
_ELEMENTS = ("a_au", "e", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg")


class Problem(NamedTuple):
    sequence: str
    #: The best known cost, in km/s.
    record: float
    #: The class in `fcmaes.astro`.
    peer: str
    is_launch_free: bool = False
    #: The periapsis in km, and the eccentricity.
    capture: tuple[float, float] | None = None


PROBLEMS = {
    "cassini1": Problem(
        "earth venus venus earth jupiter saturn", 4.9307, "Cassini1", capture=(108950, 0.98)
    ),
    "cassini2": Problem("earth venus venus earth jupiter saturn", 8.383, "Cassini2"),
    "rosetta": Problem("earth earth mars earth earth 67P", 1.3433, "Rosetta", True),
    "messenger_reduced": Problem("earth earth venus venus mercury", 8.6299, "Messenger"),
    "messenger_full": Problem(
        "earth venus venus mercury mercury mercury mercury", 1.9579, "MessFull", True, (2640, 0.704)
    ),
}


def _states(coefficients: Any, epoch: float, times: Any) -> tuple[Any, Any]:
    """Each element is a cubic in the centuries since 1900, and the state is two-body."""
    centuries = (epoch + times / DAY + 36525) / 36525
    a, e, *angles = np.polynomial.polynomial.polyval(centuries, coefficients)
    i, raan, argp, mean = np.radians(angles)
    periapsis = astro.Elements(a * AU * (1 - e * e), e, i, raan, argp, 0 * e)
    since = mean % (2 * np.pi) * np.sqrt((a * AU) ** 3 / MU)
    return astro.propagate(*astro.elements_to_state(periapsis, MU), since, MU)


class Tables:
    def __init__(self, find: Callable[[str], Path]) -> None:
        planets, bodies, small, vectors = (
            list(csv.DictReader(find(name).read_text().splitlines())) for name in FILES
        )
        self._series = {
            (r["body"], r["element"]): [float(r[f"c{k}"]) for k in range(4)] for r in planets
        }
        self._bodies = {row["body"]: row for row in bodies}
        self._small = {row["body"]: row for row in small}
        #: By problem and the variable's kind, such as "tof": each one's lower and upper bound.
        self.bounds: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
        for row in vectors:
            kind = row["variable"].split("_")[0].rstrip("0123456789")
            self.bounds[row["problem"], kind].append((float(row["lower"]), float(row["upper"])))

    def scenario(self, name: str) -> rdvopt.GravityAssist:
        problem, bounds = PROBLEMS[name], lambda kind: self.bounds[name, kind]
        (first, last), names = bounds("t")[0], problem.sequence.split()
        days = last - first + sum(most for _, most in bounds("tof"))
        bodies = {body: self._body(body, first, days) for body in names}
        legs = [
            {"min_time": f"{least} d", "max_time": f"{most} d", "max_revolutions": 0}
            for least, most in bounds("tof")
        ]
        for leg, fractions in zip(legs, bounds("eta"), strict=False):
            leg["burn_window"] = fractions
        keys: dict[str, Any] = {"deep_space_burns": list(range(1, len(bounds("eta")) + 1))}
        mu = "mu_km3_s2_mga1dsm" if bounds("eta") else "mu_km3_s2_mga"
        flybys = []
        for k, body in enumerate(names[1:-1]):
            row = self._bodies[body]
            least = bounds("rp")[k][0] * float(row["radius_km"]) if bounds("rp") else None
            flybys.append(
                {
                    "body": bodies[body],
                    "mu": f"{row[mu]} km3/s2",
                    "min_radius": f"{least or row['mga_min_periapsis_km']} km",
                    "powered": not bounds("eta"),
                }
            )
        if speeds := bounds("vinf"):
            keys["launch_v_infinity"] = f"{speeds[0][problem.is_launch_free]} km/s"
        if problem.capture:
            keys["arrival"] = {
                "periapsis": f"{problem.capture[0]} km",
                "eccentricity": problem.capture[1],
                "mu": f"{self._bodies[names[-1]][mu]} km3/s2",
            }
        return rdvopt.GravityAssist(
            center={"mu": f"{MU} km3/s2"},
            epoch=f"MJD2000 {first}",
            launch_window=["0 d", f"{last - first} d"],
            horizon=f"{days} d",
            chaser=bodies[names[0]],
            flybys=flybys,
            target=bodies[names[-1]],
            legs=legs,
            limits={"direction": "prograde"},
            **keys,
        )

    def least_launch(self, name: str) -> float:
        """What GTOP adds to the scenario's cost: the least launch speed, which is free here."""
        speeds = self.bounds[name, "vinf"]
        return speeds[0][0] if speeds and not PROBLEMS[name].is_launch_free else 0.0

    def is_within_bounds(self, name: str, result: rdvopt.Result) -> bool:
        """Those that the scenario does not state: on the launch speed, and the highest flybys."""
        launch, *flybys, _ = result.encounters
        speed = launch.v_infinity + sum(b.size for b in result.impulses if b.t == launch.t)
        return all(
            least - 1e-6 <= speed <= most + 1e-6 for least, most in self.bounds[name, "vinf"]
        ) and all(
            met.periapsis <= most * float(self._bodies[met.body]["radius_km"])
            for met, (_, most) in zip(flybys, self.bounds[name, "rp"], strict=False)
        )

    def _body(self, name: str, epoch: float, days: float) -> Any:
        if row := self._small.get(name):
            a, e, *angles = (row[key] for key in _ELEMENTS)
            keys = ("i", "raan", "argp", "mean_anomaly")
            return {
                "name": name,
                "epoch": f"{float(row['epoch_mjd']) - 51544 - epoch} d",
                "a": f"{float(a) * AU} km",
                "e": float(e),
                **{key: f"{angle} deg" for key, angle in zip(keys, angles, strict=True)},
            }
        coefficients = np.transpose([self._series[name, element] for element in _ELEMENTS])
        return rdvopt.Body.from_function(
            partial(_states, coefficients, epoch), days * DAY, name=name
        )
