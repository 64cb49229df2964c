"""Bodies so near each other that a plan between them depends on how their motions differ.

A spacecraft that leaves a body feels the scenario's forces alone. If the body that it meets feels
others, the two part by kilometres in a day, though in truth those forces move both alike.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rdvopt.core.errors import warn
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario

#: Of the distance from the centre, and of the speed: 140 km and 150 m/s in low Earth orbit.
_NEAR = 0.02
#: The same, for close range: 20 km and 23 m/s.
_CLOSE = 0.003
#: The share of the gap between close bodies by which a table may leave a coast.
_DRIFT = 0.1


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


def _meeting_times(start: Orbit, horizon: float) -> list[float]:
    """When nearness is judged: at the date of the start's own state, and at t = 0."""
    is_recent = -max(horizon, DAY) < start.epoch < horizon and not start.has_ephemeris
    return list(dict.fromkeys([float(start.epoch) * is_recent, 0.0]))


def move_neighbours_alike(
    scenario: OrbitalScenario, horizon: float, bodies: Mapping[str, Orbit]
) -> None:
    near = _near_satellites(scenario, horizon, list(bodies.values()))
    names = {body: body.label(role) for role, body in bodies.items()}
    for body in [body for body in near if body.motion][:1]:
        warn(
            f'{names[body]} is near another body, and with motion = "sgp4" a plan between them '
            "rests on forces that the spacecraft does not feel; leave `motion` out"
        )
    scenario.propagator.integrate_from({body: t for body, t in near.items() if not body.motion})


def _near_satellites(
    scenario: OrbitalScenario, horizon: float, bodies: Sequence[Orbit]
) -> dict[Orbit, float]:
    """Those that follow SGP4 and have a neighbour, each with the time at which they are near.

    In a catalogue some are near by chance, and seldom flown between. So unless all have a
    neighbour, a pair must also end near, and either hold the start or begin close.
    """
    bodies = [body for body in dict.fromkeys(bodies) if body.is_placed and not body.planet]
    by_sgp4 = [scenario.propagator.motion_name(body) == "sgp4" for body in bodies]
    found: dict[Orbit, float] = {}
    for t in _meeting_times(bodies[0], horizon) if any(by_sgp4) else ():
        states = np.array([_state(scenario, body, t) for body in bodies])
        pairs = list(near_pairs(states, _NEAR))
        is_cluster = len({row for pair in pairs for row in pair}) == len(bodies)
        if not is_cluster:
            pairs = [*near_pairs(states, _CLOSE), *(pair for pair in pairs if 0 in pair)]
        if pairs and not is_cluster:
            rows = sorted({row for pair in pairs for row in pair})
            ends = scenario.forces.coast_rows(states[rows], t, horizon)
            lasting = {frozenset((rows[a], rows[b])) for a, b in near_pairs(ends, _NEAR)}
            pairs = [pair for pair in pairs if frozenset(pair) in lasting]
        found = {bodies[k]: t for pair in pairs for k in pair if by_sgp4[k]} | found
    return found


def _state(scenario: OrbitalScenario, body: Orbit, t: float) -> Array:
    if body.mean_elements and t == 0:  # it is known without SGP4
        return np.concatenate(body.state_at_epoch(scenario.mu))
    return scenario.states(body, t)[0]


def drifting_tables(
    scenario: OrbitalScenario, horizon: float, bodies: Mapping[str, Orbit], times: Array
) -> Iterator[str]:
    """In words: the tables of close bodies that leave a coast by much of the gap between them."""
    names, listed, km = list(bodies), list(bodies.values()), f" {scenario.unit('km')}".rstrip()
    is_ideal = scenario.states_dynamics and scenario.forces.is_keplerian
    t = max(_meeting_times(listed[0], horizon))
    states = np.vstack([scenario.states(body, t) for body in listed])

    def drift(k: int) -> float:
        if not listed[k].ephemeris:
            return 0.0
        coast = scenario.forces.coast(states[k, :3], states[k, 3:], t)(times)
        # The median again: a burn late in the horizon is the body's own.
        return float(
            np.median(np.linalg.norm((coast - scenario.states(listed[k], times))[:, :3], axis=1))
        )

    for pair in near_pairs(states, _CLOSE):
        gap = float(np.linalg.norm(np.subtract(*states[list(pair), :3])))
        allowed = max(_DRIFT * gap, scenario.forces.allowed_miss(*states[pair[0]].reshape(2, 3))[0])
        drifts = sorted((drift(k), names[k]) for k in pair)
        if drifts[0 if is_ideal else 1][0] > allowed:
            (_, other), (most, name) = drifts
            yield (
                f"{name} is {gap:.3g}{km} from {other}, and its table leaves a coast in dynamics = "
                f'"{scenario.dynamics}" by {most:.3g}{km}, so a plan would rest on forces that the '
                'spacecraft does not feel; beside each `file`, motion = "integrated" moves the '
                "body as the spacecraft moves"
            )
