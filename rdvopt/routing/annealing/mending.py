"""Mending a plan's dates, where the tables of a user's functions were too coarse to judge it."""

import math

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.estimates import costs_and_accelerations
from rdvopt.routing.evaluator import MAX_DELTA_V
from rdvopt.routing.sequencing import LAUNCH

#: The plans of a batch, and the most batches for each leg.
_PLANS, _BATCHES_A_LEG = 128, 6
#: The search ends after so many batches that gain nothing: on a sound plan, and on a broken one.
_PATIENCE = 2, 12
#: The least move, as a share of a typical leg's time.
_LEAST_SHIFT = 1e-4


def mended(routing: DatedRouting, plan: Array) -> Array:
    """By a random search, which shifts a run of dates and asks the functions in batches."""
    rng, places, idle = np.random.default_rng(0), np.arange(2 * len(plan)), 0
    is_flown, span = plan["origin"] != LAUNCH, np.ptp([0.0, *plan["arrival"]]) / len(plan)
    estimates, needs = np.zeros((2, len(plan)))
    estimates[is_flown], needs[is_flown] = _estimates(routing, plan[is_flown])
    # What flights have shown of each leg holds near it too.
    scales = np.divide(plan["cost"], estimates, out=np.ones(len(plan)), where=estimates != 0)
    for _ in range(_BATCHES_A_LEG * len(plan) + _PATIENCE[1]):
        first, count = (
            rng.choice(places, (_PLANS, 1)),
            rng.choice([1, 2, 3, len(places)], (_PLANS, 1)),
        )
        shifts = span * rng.choice([-1, 1], (_PLANS, 1)) * _LEAST_SHIFT ** rng.random((_PLANS, 1))
        shifts[0] = 0.0
        shifts = shifts * ((first <= places) & (places < first + count))
        plans, needed = np.tile(plan, (_PLANS, 1)), np.tile(needs, (_PLANS, 1))
        plans["arrival"] += shifts[:, 1::2]
        plans["departure"] += np.where(is_flown, shifts[:, ::2], shifts[:, 1::2])
        is_leg = (plans["departure"] < plans["arrival"]) | ~is_flown
        is_leg &= (plans["departure"] >= 0) & (plans["arrival"] <= routing.horizon * (1 + 1e-12))
        is_new = is_leg & is_flown & (plans != plan)
        costs, needed[is_new] = _estimates(routing, plans[is_new])
        plans["cost"][is_new], plans["cost"][~is_leg] = (
            costs * scales[is_new.nonzero()[1]],
            math.inf,
        )
        values, violations = routing.evaluator.evaluate(plans, needed)
        excess = np.maximum(violations[:, MAX_DELTA_V:], 0.0).sum(axis=1)
        # No rule is bought with a limit on dates.
        is_worse = (violations > np.maximum(violations[0], 0.0))[:, :MAX_DELTA_V].any(axis=1)
        best = np.lexsort((values, excess, is_worse | ~np.isfinite(values)))[0]
        plan, needs, idle = plans[best], needed[best], 0 if best else idle + 1
        if idle >= _PATIENCE[bool(excess[best])]:
            break
    return plan


def _estimates(routing: DatedRouting, legs: Array) -> Array:
    dated = (legs[name] for name in ("origin", "destination", "departure", "arrival"))
    return costs_and_accelerations(routing.estimate, *dated)
