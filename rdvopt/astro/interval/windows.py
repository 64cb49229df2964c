"""From boxes of swept angles back to times."""

import numpy as np

from rdvopt.astro.compiled import exact
from rdvopt.astro.interval.forms import variable
from rdvopt.astro.interval.orbits import Ellipse, place
from rdvopt.astro.vectors import Array


@exact
def time_windows(chaser: Ellipse, target: Ellipse, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the greatest (departure, flight time) of each box."""
    first, last = np.empty((len(lower), 2)), np.empty((len(lower), 2))
    for k in range(len(lower)):
        swept = variable(lower[k, 0], upper[k, 0], 0)
        departure = place(chaser, swept).time
        flight = place(target, swept + variable(lower[k, 1], upper[k, 1], 1)).time - departure
        first[k, 0], last[k, 0] = departure.lo, departure.hi
        first[k, 1], last[k, 1] = flight.lo, flight.hi
    return first, last
