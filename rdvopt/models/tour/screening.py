"""Ranking ordered pairs by a cheap estimate, so that the likely ones are searched first."""

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.models.tour.fleet import Fleet


def estimates(fleet: Fleet) -> Array:
    """The delta-v between every two orbits, phasing aside, to first order in their differences."""
    r, v = fleet.first_states[:, :3], fleet.first_states[:, 3:6]
    momentum = np.cross(r, v)
    pole = momentum / np.linalg.norm(momentum, axis=1, keepdims=True)
    apse = np.cross(v, momentum) / fleet.mu - r / np.linalg.norm(r, axis=1, keepdims=True)
    speed = np.cbrt(2 * np.pi * fleet.mu / fleet.periods)

    def squared_distances(vectors: Array) -> Array:
        vectors = vectors.astype(np.float32)
        return sum((part[:, None] - part) ** 2 for part in vectors.T)  # type: ignore[return-value]

    product = np.outer(speed, speed).astype(np.float32)
    # Two tangential burns change size and shape at once, so the greater of the two sets the cost.
    in_plane = np.maximum(squared_distances(speed[:, None]), product * squared_distances(apse) / 4)
    return np.sqrt(in_plane + product * squared_distances(pole))


def ranked_pairs(fleet: Fleet, most: int) -> Array:
    """At most `most` rows (origin, destination), or one whole tour if that is more.

    A nearest-neighbour tour comes first, so that a search that is cut short still has a tour.
    """
    cost = estimates(fleet)
    np.fill_diagonal(cost, np.inf)
    if fleet.visits < fleet.nodes - 1:  # a good pair far from the start is of little use
        reach = np.append(np.float32(0), cost[0, 1:])
        score = cost + np.minimum(reach[:, None], reach) * np.float32(2 / fleet.visits)
        score[0] /= 2
        score[:, 0] /= 2
    else:  # every node needs ways in and out, however remote it is
        score = cost / (
            np.sqrt(cost.min(axis=0) * cost.min(axis=1)[:, None]) + np.median(cost[0, 1:]) + 1e-30
        )
    if not fleet.return_to_start:
        score[:, 0] = np.inf
    if fleet.visits == 1:
        score[1:, 1:] = np.inf
    node, left = 0, np.arange(fleet.nodes) > 0
    for _ in range(fleet.visits):
        following = int(np.where(left, cost[node], np.inf).argmin())
        score[node, following], left[following], node = -1.0, False, following
    if fleet.return_to_start:
        score[node, 0] = -1.0
    flat = score.ravel()
    count = min(max(most, fleet.legs), int(np.isfinite(flat).sum()))
    best = np.sort(np.argpartition(flat, count - 1)[:count])
    return np.column_stack(np.divmod(best[np.argsort(flat[best], kind="stable")], fleet.nodes))
