"""Orbits that no real body has, which come of a wrong unit or a wrong centre."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.core.units import AU
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.neglected import hill_radius
from rdvopt.dynamics.planets import PLANETS

#: Three times as far as Voyager 1; and in km/s, three times the excess speed of any known comet.
_FARTHEST, _FASTEST = 500 * AU, 200.0


class Implausible(NamedTuple):
    message: str
    #: Whether it is so far from a planet that the planet does not govern its motion.
    is_astray: bool


def implausible(
    states: Array, center: str | None, name: Callable[[int], str], underground: bool = False
) -> Implausible | None:
    """The first such row (r, v). A scenario has its own test for `underground`."""
    if center not in ("sun", "moon", *PLANETS):
        return None
    mu, surface, _ = BODIES[center]
    radii, speeds = np.linalg.norm(states.reshape(-1, 2, 3), axis=2).T
    reach = _FARTHEST if center == "sun" else 3 * hill_radius(center)
    faults = {
        f"far outside the sway of {center}": radii > reach,
        "faster than any known body": speeds**2 - 2 * mu / radii > _FASTEST**2,
        f"inside {center}": (radii < 0.9 * surface) & underground,
    }
    for fault, rows in faults.items():
        if rows.any():
            row, others = int(np.argmax(rows)), int(rows.sum()) - 1
            message = (
                f"{name(row)} has an implausible orbit: {radii[row]:.4g} km from the centre at "
                f"{speeds[row]:.4g} km/s is {fault}; check the units and the centre"
                + (f" (likewise {others:,} more)" if others else "")
            )
            return Implausible(message, center != "sun" and bool(radii[row] > reach))
    return None
