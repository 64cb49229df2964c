"""Thinning a pair's legs to those that a tour could need."""

import numpy as np

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import Array


@kernel
def unbeaten(legs: Array, same: float, keep_beaten: bool) -> Array:
    """Which rows (departure, arrival, cost), sorted by departure, to keep.

    Of legs within `same` of each other in both times, the cheapest stays. Unless `keep_beaten`, a
    leg also goes if another leaves no earlier, arrives no later and costs no more.
    """
    kept = np.ones(len(legs), np.bool_)
    for i in range(len(legs)):
        for j in range(i + 1, len(legs)):
            near = legs[j, 0] - legs[i, 0] <= same
            if not kept[i] or legs[j, 0] > legs[i, 1] or (keep_beaten and not near):
                break
            if near and abs(legs[j, 1] - legs[i, 1]) <= same:
                kept[j if legs[i, 2] <= legs[j, 2] else i] = False
            elif not keep_beaten and legs[j, 1] <= legs[i, 1] and legs[j, 2] <= legs[i, 2]:
                kept[i] = False
    return kept
