"""What a leg of thrust, drift and thrust costs: that by burns, with two losses added.

While the orbit is still on its way to the drift orbit, its node drifts less. And thrust that turns
the plane over arcs of half width w gives only sin(w) / w of its delta-v, which at a quarter turn
is Edelbaum's 2 / pi. Longer spirals have more of the first loss and less of the second.
"""

import math

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import Array
from rdvopt.transfers.drift.kernels.estimate import drift_terms

#: The shares of the leg's time that the two spirals are tried with.
_SHARES = 1.0, 0.7, 0.45, 0.25, 0.1
#: A leg at the engine's limit also has to undo the eccentricity that the shadow gives it.
_MARGIN = 1.06


@kernel
def drifting_leg(
    orbits: Array, origin: int, destination: int, departure: float, arrival: float
) -> tuple[float, float]:
    """Its delta-v, and the least acceleration that flies it.

    The orbits are those of `drift_cost`, with `acceleration`, `exhaust_speed` and `sunlit`.
    """
    knots = int(orbits[0]["knots"])
    one, two = orbits[origin * knots], orbits[destination * knots]
    firing = 0.5 * (one["sunlit"] + two["sunlit"]) * (arrival - departure)
    best = least = math.inf
    for share in _SHARES:
        held = 1.0 - 0.5 * share
        cost, tangential = drift_terms(orbits, origin, destination, departure, arrival, held)
        across, most = max(cost**2 - tangential**2, 0.0), one["acceleration"] * firing * share
        along = cost * cost - across
        steady = math.sqrt(along + 0.25 * math.pi**2 * across)
        if share == 1.0:
            best = steady
            least = _MARGIN * steady / (firing * (1.0 + 0.5 * steady / one["exhaust_speed"]))
        if not steady < most:
            break
        for _ in range(4):
            square = (0.5 * math.pi * cost / most) ** 2
            cost = math.sqrt(along + across / (1.0 - square / 6.0 + square * square / 128.0) ** 2)
        best = min(best, cost)
    return (best, least) if best < math.inf else (math.inf, math.inf)
