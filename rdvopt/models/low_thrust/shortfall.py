"""What to tell the user when the engine cannot make the flight."""

import math

import numpy as np

from rdvopt.models.low_thrust.scaled import Scaled
from rdvopt.models.low_thrust.sketch import Sketch


def describe_shortfall(scaled: Scaled, nearest: Sketch | None, boost: float | None) -> str:
    """`nearest` misses least, and `boost` is the least further thrust that closed a flight."""
    model, enough = scaled.model, ""
    if boost is not None:
        thrust = model.spacecraft.thrust * (1 + boost)
        digit = 10.0 ** (math.floor(math.log10(thrust)) - 1)
        enough = f" (about {math.ceil(1.01 * thrust / digit) * digit:g} N would do)"
    misses = _misses(scaled, nearest) if nearest else ""
    flybys = ", or change the flybys or their windows" if model.flybys else ""
    return (
        f"no flight was found with this thrust in this time{misses}. Raise spacecraft.thrust"
        f"{enough}, lengthen the horizon, raise launch_v_infinity{flybys}"
    )


def _misses(scaled: Scaled, nearest: Sketch) -> str:
    ends = scaled.cylinder.to_cartesian(np.array([leg.states[-1] for leg in nearest.legs]))
    dates = nearest.dates[1:-1]
    planets = [scaled.planet(k, dates[k : k + 1])[0] for k in range(len(dates))]
    misses = (ends[:, :6] - [*planets, scaled.course.goal]) * scaled.units[:6]
    distances = np.linalg.norm(misses[:, :3], axis=1)
    passes = f", with flybys missed by up to {distances[:-1].max():.3g} km" if planets else ""
    return (
        f"; the smallest miss of the target is {distances[-1]:.3g} km and "
        f"{np.linalg.norm(misses[-1, 3:]):.3g} km/s{passes}"
    )
