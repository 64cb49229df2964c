"""Where a user's array functions jump near a plan's legs. A gradient search cannot see that."""

import math

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import Sequencing

#: The ways in which a leg is moved.
_RAYS = ("departure", -1), ("departure", 1), ("arrival", -1), ("arrival", 1), ("cost", 1)
#: A ray is cut into so many steps, and the step with a jump likewise, so many times over.
_STEPS, _LEVELS = 32, 5
#: A jump is so many times the ray's usual change; in a penalty, also this share of a leg's value.
_SUDDEN, _LEAST_SHARE = 8.0, 1e-3


def room_before_jumps(routing: Sequencing, plan: Array, reach: float) -> Array:
    """By ray and leg, how far it can go before a jump for the worse; infinite if none is near.

    A jump in a resource counts only if the vehicle has not that much to spare.
    """
    amounts = np.nan_to_num(routing.amounts(plan), posinf=0.0)
    least = np.maximum(
        routing.capacities - (plan["vehicle"][:, None] == plan["vehicle"]) @ amounts, 0
    )
    least[:, 0] = _LEAST_SHARE * abs(routing.value(plan)) / len(plan)
    inward = np.minimum(0.9 * (plan["arrival"] - plan["departure"]), reach)
    sooner, later = (
        np.clip(t, 0, reach) for t in (plan["departure"], routing.horizon - plan["arrival"])
    )
    width = np.array([sooner, inward, inward, later, np.abs(plan["cost"])])
    near, is_found = np.zeros(width.shape), np.ones(width.shape, bool)
    for _ in range(_LEVELS):
        width /= _STEPS
        steps = near[..., None] + width[..., None] * np.arange(_STEPS + 1)
        legs = np.broadcast_to(plan[:, None], steps.shape).copy()
        for ray, (name, sign) in enumerate(_RAYS):
            legs[name][ray] += sign * steps[ray]
        with np.errstate(invalid="ignore"):
            rises = np.diff(routing.amounts(legs.ravel()).reshape(*steps.shape, -1), axis=2)
        usual = np.median(np.abs(np.where(np.isfinite(rises), rises, 0.0)), axis=2, keepdims=True)
        is_jump = (rises > np.maximum(least[:, None], _SUDDEN * usual)).any(axis=3)
        near, is_found = near + width * is_jump.argmax(axis=2), is_found & is_jump.any(axis=2)
        if not is_found.any():
            break
    return np.where(is_found, near, math.inf)
