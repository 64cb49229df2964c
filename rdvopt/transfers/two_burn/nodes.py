"""Starts at the passages from node to node of two inclined orbits.

With the ends in line the cost has a wall, with a gap only where both are on the line of nodes.
An arc there may take any plane, and each plane has a narrow valley that runs through the gap.
Here `a` and `b` are rows (r, v, t) of the two bodies at such passages.
"""

import numpy as np

from rdvopt.astro.arcs.arc import COLLINEAR
from rdvopt.astro.orbits.tracks import timed_states, track_states
from rdvopt.core.trajectory import Array
from rdvopt.transfers.two_burn.kernels.costs import MERIT
from rdvopt.transfers.two_burn.transfer import MILD, TwoBurnTransfer

#: In radians: a node this far outside a window still has valleys that reach into it.
NEAR = 0.3
_NEWTON_STEPS = 8


def crossings(track: Array, states: Array, normal: Array) -> Array:
    """Rows (r, v, t) where a body passes through a plane: among these rows, or just beyond them."""
    times, height, rate = states[:, 6], states[:, :3] @ normal, states[:, 3:6] @ normal
    before = np.flatnonzero((height[:-1] <= 0) != (height[1:] <= 0))
    low, high = times[before], times[before + 1]
    found = low + (high - low) * height[before] / (height[before] - height[before + 1])
    if len(states):
        reach = NEAR * radian_times(states[[0, -1]])
        lags = -height[[0, -1]] / np.where(rate[[0, -1]], rate[[0, -1]], 1e-300)
        is_near = (np.abs(lags) < reach) & (lags * [-1, 1] >= 0)
        found = np.append(found, (times[[0, -1]] + lags)[is_near])
        low = np.append(low, (times[[0, -1]] - 2 * reach)[is_near])
        high = np.append(high, (times[[0, -1]] + 2 * reach)[is_near])
    for _ in range(3):
        near = timed_states(track, found)
        found = np.clip(found - (near[:, :3] @ normal) / (near[:, 3:6] @ normal), low, high)
    return timed_states(track, np.unique(found))


def radian_times(states: Array) -> Array:
    """The time in which each row's direction from the centre would turn by a radian."""
    r, v = states[:, :3], states[:, 3:6]
    square = np.vecdot(r, r)
    return square / np.sqrt(square * np.vecdot(v, v) - np.vecdot(r, v) ** 2)  # Lagrange's identity


def beside_nodes(leg: TwoBurnTransfer, a: Array, b: Array, offset: float) -> tuple[Array, Array]:
    """The best start on either side of each passage, `offset` radians away, and their merits."""
    # Leaving late and arriving early, or the reverse, shares the plane change between burns.
    share = np.array([0.1, 0.5, 0.9]) * np.array([[1.0], [-1.0]])
    leave = a[:, 6, None, None] + offset * share * radian_times(a)[:, None, None]
    arrive = (
        b[:, 6, None, None] - offset * (np.sign(share) - share) * radian_times(b)[:, None, None]
    )
    points = np.stack([leave, np.minimum(arrive, leg.horizon) - leave], axis=-1)
    points = np.clip(points, leg.lower, leg.upper).reshape(-1, 3, 2)
    merits = leg.cheapest(points.reshape(-1, 2), MILD)[:, MERIT].reshape(-1, 3)
    best = np.arange(len(points)), merits.argmin(axis=1)
    return points[best], merits[best]


def on_edges(leg: TwoBurnTransfer, a: Array, b: Array) -> tuple[Array, Array]:
    """Where the valley of each half turn's best plane meets a limit on the dates; their merits.

    If a limit is on the node, as for a chaser that must leave there, that is the half turn itself.
    """
    # Each limit is on a weighted sum of the departure and the flight time.
    weights = np.array([[1.0, 0.0], [1.0, 0.0], [1.0, 1.0], [1.0, 1.0], [0.0, 1.0]])
    limits = [leg.earliest, leg.latest, leg.earliest_arrival, leg.horizon, leg.longest]
    nodes = np.column_stack([a[:, 6], b[:, 6] - a[:, 6]])
    units = np.column_stack([radian_times(a), radian_times(b)])
    away = limits - nodes @ weights.T
    reach = NEAR * units @ np.array([[1, 1, 0, 0, 1], [0, 0, 1, 1, 1]])
    if not len(rows := np.flatnonzero((np.abs(away) < reach).any(axis=1))):
        return np.empty((0, 2)), np.empty(0)
    a, b, nodes, units, away = (part[rows] for part in (a, b, nodes, units, away))
    excess = leg.arc_ends(nodes, leg.cheapest(nodes, MILD)).excess_out
    normal = np.cross(a[:, :3], a[:, 3:6] + excess)
    # Opposite ends stay in one plane with the centre if they rise from it by opposite angles.
    rises = [np.sum(normal * x[:, 3:6], axis=1) / np.linalg.norm(x[:, :3], axis=1) for x in (a, b)]
    along = np.column_stack([rises[1], -rises[0] - rises[1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        is_on = np.abs(away) < 1e-9 * units.min(axis=1, keepdims=True)
        moves = np.where(is_on, 0.0, away / (along @ weights.T))[:, :, None] * along[:, None]
        points = (nodes[:, None] + moves)[
            (np.abs(moves.cumsum(axis=2)) < units[:, None]).all(axis=2)
        ]
    points = np.clip(points, leg.lower, leg.upper)
    arrivals = np.clip(points.sum(axis=1), leg.earliest_arrival, leg.horizon)
    points[:, 1] = arrivals - points[:, 0]
    return points, leg.cheapest(points, MILD)[:, MERIT]


def half_turns_pay(leg: TwoBurnTransfer) -> bool:
    """Whether the orbits share a plane, in which an arc would have to reverse the motion.

    An arc of exactly half a turn can then be flown in any plane. No arc beside it leaves the
    orbits' own, so a search over times never finds it.
    """
    first, second = leg.normals
    coplanar = np.linalg.norm(np.cross(first, second)) < COLLINEAR
    return bool(coplanar and (first @ second < 0 or leg.rules.direction < 0))


def half_turns_near(leg: TwoBurnTransfer, points: Array) -> Array:
    """Rows (departure, flight time) with each arrival moved to the line of its departure."""
    departures, arrivals = points[:, 0], points.sum(axis=1)
    ahead = np.cross(leg.normals[0], track_states(leg.origin, departures)[:, :3])
    for _ in range(_NEWTON_STEPS):
        r, v = np.hsplit(track_states(leg.destination, arrivals), 2)
        arrivals = arrivals - np.sum(ahead * r, axis=1) / np.sum(ahead * v, axis=1)
    is_timely = (departures < arrivals) & (
        arrivals <= np.minimum(departures + leg.longest, leg.horizon)
    )
    return np.column_stack([departures, arrivals - departures])[is_timely]
