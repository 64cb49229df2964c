"""Which pairs of nodes a good tour of a few among many is likely to join."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.dated_routing import DatedBodies, DatedRouting
from rdvopt.routing.estimates import surveyed_costs
from rdvopt.routing.sequencing import LAUNCH

#: The nodes that go on from each leg to the next: as many as make so many pairs, within limits.
_PAIRS_OF_A_LEG, _NARROWEST, _WIDEST = 1_000_000, 20, 500
#: Where a leg's share of the horizon is sampled, in shares.
_OFFSETS = -1 / 3, 0.0, 1 / 3


def likely_pairs(
    routing: DatedRouting, most: int, must_hurry: Callable[[], bool]
) -> tuple[Array, int]:
    """Rows (origin, destination), at most `most` and the ways home; and how many there are.

    Each node holds the cheapest rough path of so many legs to it. A pair is ranked by how far the
    best path that ends with it lies behind the best of that length. One whole path comes first,
    so that a search that is cut short still has a tour.
    """
    start, first, nodes = routing.vehicles[0].start, routing.first_target, routing.nodes
    targets, is_launched = np.arange(first, nodes), start == LAUNCH
    returns = routing.return_to_start and not is_launched
    possible = len(targets) * ((len(targets) - 1) * (routing.visits > 1) + (not is_launched))
    legs = routing.visits - is_launched
    rough = partial(_rough, routing, routing.distances() if routing.distances else None)
    width = int(np.clip(_PAIRS_OF_A_LEG // len(targets), _NARROWEST, _WIDEST))
    launches = targets[:: math.ceil(len(targets) / (4 * width))]
    paths = launches[:, None] if is_launched else np.array([[start]])
    spent, keys, lags = np.zeros(len(paths)), [np.empty(0, int)], [np.empty(0)]
    if possible <= most:
        origins = np.append(targets if routing.visits > 1 else targets[:0], [start][is_launched:])
        keys = [np.ravel(origins.astype(int)[:, None] * nodes + targets)]
        lags = [np.full(len(keys[0]), math.inf)]
    home = rough(targets, np.array([start]), legs)[:, 0] if returns and legs else 0.0
    for leg in range(legs):
        totals = spent[:, None] + rough(paths[:, -1], targets, leg)
        rows, places = np.nonzero(paths >= first)
        totals[rows, paths[rows, places] - first] = math.inf
        if not np.isfinite(totals).any():
            break
        # The legs that are left can lead part of the way home at no cost.
        merits = totals + np.maximum(home - 0.5 * totals.min() * (legs - leg) / (leg + 1), 0.0)
        merits = np.where(np.isfinite(merits), merits, totals)
        best = np.argpartition(merits, min(most, merits.size) - 1, axis=None)[:most]
        origins, goals = np.divmod(best[np.isfinite(merits.flat[best])], len(targets))
        keys.append(paths[origins, -1] * nodes + targets[goals])
        lags.append(merits[origins, goals] - merits.min())
        parents, least = merits.argmin(axis=0), merits.min(axis=0)
        width = _NARROWEST if must_hurry() else width
        kept = np.argsort(least, kind="stable")[: min(width, np.isfinite(least).sum())]
        paths = np.column_stack([paths[parents[kept]], targets[kept]])
        spent = totals[parents[kept], kept]
    keys.append(paths[0, :-1] * nodes + paths[0, 1:])
    lags.append(np.full(len(keys[-1]), -1.0))
    ranked = np.concatenate(keys)[np.argsort(np.concatenate(lags), kind="stable")]
    ranked = ranked[np.sort(np.unique(ranked, return_index=True)[1])]
    pairs = np.column_stack(np.divmod(ranked, nodes))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]][: max(most, legs)]
    if returns:
        reached, rows = np.unique(pairs[:, 1], return_index=True)
        pairs = np.insert(pairs, rows + 1, np.column_stack([reached, [start] * len(rows)]), axis=0)
    return pairs, possible + returns * len(targets)


def _rough(
    routing: DatedRouting, distances: Array | None, origins: Array, destinations: Array, leg: int
) -> Array:
    """By origin and destination, about what a tour's leg of this number costs."""
    if distances is not None:
        return distances[np.ix_(origins, destinations)].astype(float)
    share = routing.horizon / (routing.visits + routing.return_to_start)
    flight = min(share, routing.max_leg_time)
    least = np.full((len(origins), len(destinations)), math.inf)
    rows, columns = np.nonzero(origins[:, None] != destinations)
    for offset in _OFFSETS:
        departure = min(max((leg + offset) * share, 0.0), routing.horizon - flight)
        starts = DatedBodies(origins, np.full(len(origins), departure))
        goals = DatedBodies(destinations, np.full(len(destinations), departure + flight))
        costs = surveyed_costs(routing, starts, goals, (rows, columns))
        least[rows, columns] = np.minimum(least[rows, columns], costs)
    return least
