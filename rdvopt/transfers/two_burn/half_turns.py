"""Arcs of exactly half a turn between coplanar orbits, which can be flown in any plane.

No arc beside them leaves the orbits' plane, so a search over times never finds them. They pay
where an arc in the plane would have to reverse the motion.
"""

import numpy as np

from rdvopt.astro.arcs.arc import COLLINEAR
from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.trajectory import Array
from rdvopt.mission.check import momentum
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer

_NEWTON_STEPS = 8


def _normal(track: Array) -> Array:
    normal = momentum(*track_states(track, np.zeros(1)).reshape(2, 3))
    return normal / np.linalg.norm(normal)


def half_turns_pay(leg: TwoBurnTransfer) -> bool:
    first, second = _normal(leg.origin), _normal(leg.destination)
    coplanar = np.linalg.norm(momentum(first, second)) < COLLINEAR
    return bool(coplanar and (first @ second < 0 or leg.rules.direction < 0))


def half_turns_near(leg: TwoBurnTransfer, points: Array) -> Array:
    """Rows (departure, flight time) with each arrival moved to the line of its departure."""
    departures, arrivals = points[:, 0], points.sum(axis=1)
    ahead = np.cross(_normal(leg.origin), track_states(leg.origin, departures)[:, :3])
    for _ in range(_NEWTON_STEPS):
        r, v = np.hsplit(track_states(leg.destination, arrivals), 2)
        arrivals = arrivals - np.sum(ahead * r, axis=1) / np.sum(ahead * v, axis=1)
    is_timely = (departures < arrivals) & (
        arrivals <= np.minimum(departures + leg.longest, leg.horizon)
    )
    return np.column_stack([departures, arrivals - departures])[is_timely]
