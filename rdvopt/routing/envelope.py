"""Candidate legs as an estimate on free dates: the cheapest of them that fits between two dates.

A leg's own cost is rugged in its dates. This never rises as they part, so a search anneals well.
"""

import math

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.routing.sequencing import LAUNCH


@kernel
def _cheapest(legs: Array, origin: int, destination: int, departure: float, arrival: float) -> int:
    """Its row, or -1."""
    low, high = 0, len(legs)
    while low < high:
        middle = (low + high) // 2
        leg = legs[middle]
        if (leg.origin, leg.destination, leg.departure) < (origin, destination, departure):
            low = middle + 1
        else:
            high = middle
    best = -1
    for row in range(low, len(legs)):
        leg = legs[row]
        if leg.origin != origin or leg.destination != destination or leg.departure >= arrival:
            break
        if leg.arrival <= arrival and (best < 0 or leg.cost < legs[best].cost):
            best = row
    return best


@kernel
def _envelope_cost(legs: Array, origin: int, destination: int, departure: float, arrival: float) -> float:
    row = _cheapest(legs, origin, destination, departure, arrival)
    return legs[row].cost if row >= 0 else math.inf


def envelope(legs: Array) -> LegEstimate:
    """The cheapest of an array of `PLANNED_LEG` that fits between two dates.

    A leg's own cost is rugged in its dates. This never rises as they part, so it anneals well.
    """
    legs = legs[np.lexsort((legs["departure"], legs["destination"], legs["origin"]))]
    return LegEstimate(function=_envelope_cost, data=legs, waiting_pays=False, seconds=1.5e-7)


def on_candidates(estimate: LegEstimate, plan: Array) -> Array:
    """Each leg on the dates of the candidate that it stands for; no plan if one has none."""
    plan = plan.copy()
    for leg in plan:
        if leg["origin"] != LAUNCH:
            row = _cheapest(
                estimate.data, leg["origin"], leg["destination"], leg["departure"], leg["arrival"]
            )
            if row < 0:
                return plan[:0]
            for name in ("departure", "arrival", "cost"):
                leg[name] = estimate.data[row][name]
    return plan
