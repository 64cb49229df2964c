"""The caps on delta-v that a tour's rules amount to, found by probing those rules."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import PLANNED_LEG, Sequencing

#: The rules are tried on so many legs, each at so many costs, the least being a share of the most.
_PROBES, _COSTS, _LEAST_SHARE = 32, 200, 1e-5
#: With more steps than this, a rule is taken to be smooth.
_MOST_STEPS = 4
#: Where delta-v is traded smoothly, the caps are these shares of the greatest.
_LADDER = 0.15, 0.3, 0.55, 1.0
#: A leg stays under its cap by this share, since the check works its cost out in another way.
_MARGIN = 1e-9


class Levels(NamedTuple):
    """Classes of legs, the thriftiest first. Within one, the earliest arrival is the best leg."""

    caps: Array
    #: By level and resource, the most that a leg uses. The last level also takes any that use more.
    uses: Array

    def of(self, costs: Array, uses: Array) -> Array:
        """The first level of each leg."""
        fits = (costs[:, None] <= self.caps) & (uses[:, None] <= self.uses).all(axis=2)
        fits[:, -1] = True
        return fits.argmax(axis=1)


def levels_of(routing: Sequencing, most: float) -> Levels:
    """No leg is given more than `most`."""
    rng, probes = np.random.default_rng(0), np.zeros((_PROBES, 1), PLANNED_LEG)
    probes["destination"] = rng.integers(routing.first_target, routing.nodes, probes.shape)
    probes["origin"] = probes["destination"] + rng.integers(1, routing.nodes, probes.shape)
    probes["origin"] %= routing.nodes
    probes["departure"] = rng.uniform(0, routing.horizon / 2, probes.shape)
    probes["arrival"] = probes["departure"] + routing.horizon / (routing.visits + 1) / 2

    def amounts(costs: Array) -> Array:
        """By probe, cost and column."""
        legs = np.repeat(probes, len(costs), axis=1)
        legs["cost"] = costs
        return routing.amounts(legs.ravel()).reshape(*legs.shape, len(routing.capacities))

    def steps(costs: Array) -> Array:
        """The costs after which an amount changes."""
        table = amounts(costs)
        return np.flatnonzero((table[:, 1:] != table[:, :-1]).any(axis=(0, 2)))

    def edge(low: float, high: float) -> float:
        while high - low > _MARGIN * low and len(at := steps(costs := np.linspace(low, high, 64))):
            low, high = costs[at[0] : at[0] + 2]
        return low

    most = min(most, routing.max_leg_delta_v, routing.vehicles[0].max_delta_v or most)
    costs = most * np.geomspace(_LEAST_SHARE, 1, _COSTS)
    at = steps(costs)
    is_stepped = len(at) <= _MOST_STEPS
    caps = [edge(*costs[k : k + 2]) for k in at if is_stepped] + [most]
    is_smooth = not is_stepped or routing.objective != "time" or routing.vehicles[0].is_limited
    kept = np.unique(caps + [most * share for share in _LADDER if is_smooth]) * (1 - _MARGIN)
    table = amounts(kept)
    is_allowed = np.array((table < math.inf).all(axis=2).any(axis=0))
    is_allowed[0] |= not is_allowed.any()
    kept, table = kept[is_allowed], table[:, is_allowed]
    uses = np.nan_to_num(table[:, :, 1:], posinf=0.0)
    least, varies = uses.min(axis=0), bool(np.ptp(uses[:, -1], axis=0).any())
    if varies:  # with the dates or the bodies, so a thrifty leg may be worth a wait
        kept, least = np.append(kept, kept[-1]), np.vstack([least, uses[:, -1].max(axis=0)])
    return Levels(kept, least)
