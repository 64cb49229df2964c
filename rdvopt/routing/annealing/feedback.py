"""Correcting the estimate by the legs that have been flown."""

import math
from dataclasses import replace

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.annealing.chains import Landscape
from rdvopt.routing.annealing.records import CORRECTION
from rdvopt.routing.estimates import leg_costs
from rdvopt.routing.sequencing import LAUNCH

#: A failure rules out legs whose dates are within this share of its flight time, and each further
#: failure of the same pair of nodes rules out so many times more.
_FAILURE_REACH, _WIDENING = 0.2, 4.0
#: One leg that costs far more than expected should not raise all estimates.
_SCALES = 0.5, 2.0


def corrected(landscape: Landscape, flown: Array, optimism: float) -> Landscape:
    """The landscape that knows all these legs, whose costs are the true ones.

    Estimates are scaled to the flights on the whole. Otherwise an estimate that is always low would
    drive the search from each leg that it has flown to one that it has not. They are then lowered
    by the share `optimism` away from the flights, so that legs which may be better get tried.
    """
    flown = flown[(flown["origin"] != LAUNCH) & ~np.isnan(flown["cost"])]
    legs = (flown[name] for name in ("origin", "destination", "departure", "arrival"))
    estimates, costs = leg_costs(landscape.routing.estimate, *legs), flown["cost"]
    known = np.isfinite(costs) & np.isfinite(estimates) & (estimates > 0)
    ratios = np.clip(costs[known] / estimates[known], *_SCALES)
    scale = float(np.average(ratios, weights=estimates[known])) if known.any() else 1.0

    rows = np.zeros(len(flown), CORRECTION)
    for name in ("destination", "departure", "arrival"):
        rows[name] = flown[name]
    rows["reach"] = flown["arrival"] - flown["departure"]
    rows["ratio"] = np.where(costs == math.inf, math.inf, scale)
    rows["ratio"][known] = costs[known] / estimates[known]
    failures: dict[tuple[int, int], int] = {}
    for index in np.flatnonzero(costs == math.inf):
        pair = flown["origin"][index], flown["destination"][index]
        failures[pair] = failures.get(pair, 0) + 1
        length = max(rows["reach"][index], 0.1 * landscape.leg_span)
        rows["reach"][index] = length * _FAILURE_REACH * _WIDENING ** (failures[pair] - 1)
    by_origin = {int(node): rows[flown["origin"] == node] for node in np.unique(flown["origin"])}
    return replace(landscape, scale=scale * (1 - optimism), corrections=by_origin)
