"""Bodies so near each other that a plan between them depends on how their motions differ.

A spacecraft that leaves a body feels the scenario's forces alone. If the body that it meets feels
others, the two part by kilometres in a day, though in truth those forces move both alike.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario

#: Of the distance from the centre, and of the speed: 140 km and 150 m/s in low Earth orbit.
_NEAR = 0.02
#: The same, for close range: 20 km and 23 m/s.
CLOSE = 0.003


def near_pairs(states: Array, share: float) -> Iterator[tuple[int, int]]:
    """The rows (r, v) that differ by less than a share of both vectors."""
    reach = share * np.linalg.norm(states.reshape(-1, 2, 3), axis=2)
    order = np.argsort(states[:, 0])
    for shift in range(1, len(states)):
        one, other = order[:-shift], order[shift:]
        if not (close := states[other, 0] - states[one, 0] < reach[one, 0]).any():
            return
        one, other = one[close], other[close]
        gaps = np.linalg.norm((states[one] - states[other]).reshape(-1, 2, 3), axis=2)
        is_near = (gaps < reach[one]).all(axis=1)
        yield from zip(one[is_near].tolist(), other[is_near].tolist(), strict=True)


def meeting_times(start: Orbit, horizon: float) -> list[float]:
    """When nearness is judged: at the date of the start's own state, and at t = 0."""
    is_recent = -max(horizon, DAY) < start.epoch < horizon and not start.has_ephemeris
    return list(dict.fromkeys([float(start.epoch) * is_recent, 0.0]))


def near_satellites(
    scenario: OrbitalScenario, horizon: float, bodies: Sequence[Orbit]
) -> dict[Orbit, float]:
    """Those that follow SGP4 and have a neighbour, each with the time at which they are near.

    In a catalogue some are near by chance, and seldom flown between. So unless all have a
    neighbour, a pair must also end near, and either hold the start or begin close.
    """
    dynamics = scenario.propagator
    bodies = [body for body in dict.fromkeys(bodies) if body.is_placed and not body.planet]
    by_sgp4 = [dynamics.motion_name(body) == "sgp4" for body in bodies]
    found: dict[Orbit, float] = {}
    for t in meeting_times(bodies[0], horizon) if any(by_sgp4) else ():
        states = np.array([_state(scenario, body, t) for body in bodies])
        pairs = list(near_pairs(states, _NEAR))
        is_cluster = len({row for pair in pairs for row in pair}) == len(bodies)
        if not is_cluster:
            pairs = [*near_pairs(states, CLOSE), *(pair for pair in pairs if 0 in pair)]
        if pairs and not is_cluster:
            rows = sorted({row for pair in pairs for row in pair})
            end = np.array([horizon])
            ends = [dynamics.coast(states[k, :3], states[k, 3:], t)(end) for k in rows]
            lasting = {frozenset((rows[a], rows[b])) for a, b in near_pairs(np.vstack(ends), _NEAR)}
            pairs = [pair for pair in pairs if frozenset(pair) in lasting]
        found = {bodies[k]: t for pair in pairs for k in pair if by_sgp4[k]} | found
    return found


def _state(scenario: OrbitalScenario, body: Orbit, t: float) -> Array:
    if body.mean_elements and t == 0:  # it is known without SGP4
        return np.concatenate(body.state_at_epoch(scenario.mu))
    return scenario.states(body, t)[0]
