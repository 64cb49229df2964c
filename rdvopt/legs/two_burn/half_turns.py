"""Arcs of exactly half a turn between coplanar orbits, which can be flown in any plane.

No arc beside them leaves the orbits' plane, so a search over times never finds them. They pay
where an arc in the plane would have to reverse the motion.
"""

import math

import numpy as np

from rdvopt.astro.arcs.arc import COLLINEAR, arc_velocities
from rdvopt.astro.arcs.rules import CONSTRAINTS, SLACK
from rdvopt.astro.orbits.tracks import track_motion, track_states
from rdvopt.astro.two_burn.rates import leg_rates
from rdvopt.core.trajectory import Array, Impulse
from rdvopt.legs.two_burn.transfer import STRICT, TwoBurnTransfer
from rdvopt.mission.flight import momentum

_TILTS, _ZOOMS, _NEWTON_STEPS = 9, 12, 8
#: The tilts that each direction allows, a hair away from the polar arc, which has neither.
_RIGHT_ANGLE = 0.5 * math.pi
_TILT_RANGES = {
    0: (0.0, math.pi),
    1: (0.0, _RIGHT_ANGLE - 1e-9),
    -1: (_RIGHT_ANGLE + 1e-9, math.pi),
}


def _normal(track: Array) -> Array:
    normal = momentum(*track_states(track, np.zeros(1)).reshape(2, 3))
    return normal / np.linalg.norm(normal)


def half_turns_pay(leg: TwoBurnTransfer) -> bool:
    first, second = _normal(leg.origin), _normal(leg.destination)
    coplanar = np.linalg.norm(momentum(first, second)) < COLLINEAR
    return bool(coplanar and (first @ second < 0 or leg.rules.direction < 0))


def half_turn_near(
    leg: TwoBurnTransfer, departure: float, flight: float, x: float
) -> tuple[Array, float]:
    """The best near an arc with Lancaster's `x`, and its cost: infinity if it breaks a limit.

    Its point is (departure, flight time, revolutions, branch, the normal of its plane).
    """
    start, pole = track_motion(leg.origin, departure), _normal(leg.origin)
    ahead = np.cross(pole, start[0]) / np.linalg.norm(start[0])
    for _ in range(_NEWTON_STEPS):
        r, v, _, _ = track_motion(leg.destination, departure + flight)
        flight -= float(np.dot(ahead, r) / np.dot(ahead, v))
    point, least = np.zeros(7), math.inf
    if not 0 < flight <= min(leg.longest, leg.horizon - departure):
        return point, least
    end = track_motion(leg.destination, departure + flight)
    inverse_axis = 2 * max(1 - x * x, 0.0) / (math.hypot(*start[0]) + math.hypot(*end[0]))
    turns = flight * math.sqrt(leg.rules.mu * inverse_axis**3) // math.tau
    turns, values = min(turns, leg.rules.max_revolutions), np.empty((1 + CONSTRAINTS, 3))

    def tilted(tilt: float, branch: float) -> tuple[float, float, bool, Array]:
        normal = math.cos(tilt) * pole + math.sin(tilt) * ahead
        leg_rates(start, end, flight, leg.rules, tuple(normal), turns, branch, values)
        cost, *limits = values[:, 0].tolist()
        broken = sum(value for value in limits if value > SLACK)
        return cost + STRICT * leg.speed * broken, tilt, not broken, normal

    for branch in (-1.0, 1.0) if turns else (-1.0,):
        low, high = _TILT_RANGES[int(leg.rules.direction)]
        for _ in range(_ZOOMS):
            merit, tilt, kept, normal = min(
                (tilted(tilt, branch) for tilt in np.linspace(low, high, _TILTS)),
                key=lambda t: t[0],
            )
            step = (high - low) / (_TILTS - 1)
            low, high = max(low, tilt - step), min(high, tilt + step)
        if kept and merit < least:
            point, least = np.array([departure, flight, turns, branch, *normal]), merit
    return point, least


def half_turn_impulses(leg: TwoBurnTransfer, point: Array) -> list[Impulse]:
    departure, flight, turns, branch, *normal = point.tolist()
    r1, body1, _, _ = track_motion(leg.origin, departure)
    r2, body2, _, _ = track_motion(leg.destination, departure + flight)
    v1, v2 = arc_velocities(r1, r2, flight, leg.rules.mu, tuple(normal), turns, branch)
    return [
        Impulse(departure, np.array(r1), np.subtract(v1, body1)),
        Impulse(departure + flight, np.array(r2), np.subtract(body2, v2)),
    ]
