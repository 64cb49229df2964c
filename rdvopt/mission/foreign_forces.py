"""Tables of states that show forces which the scenario's spacecraft would not feel."""

from collections.abc import Iterator, Mapping

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.close_passes import hill_radius
from rdvopt.dynamics.planets import PLANETS
from rdvopt.mission.body import Orbit, known_name
from rdvopt.mission.check import allowed_miss
from rdvopt.mission.neighbours import CLOSE, meeting_times, near_pairs
from rdvopt.mission.scenario import OrbitalScenario

#: Of the centre's gravity. The Moon's path about the Earth stays under it, and a halo about a
#: libration point of the Sun and the Earth does not.
_FOREIGN = 0.025
#: In Hill radii. Nearer to a planet, neither the Sun nor the Moon pulls so much.
_TIDAL = 0.15
#: The share of the gap between close bodies by which a table may leave a coast.
_DRIFT = 0.1
_SAMPLES = 33


def table_faults(
    scenario: OrbitalScenario, horizon: float, bodies: Mapping[str, Orbit]
) -> Iterator[str]:
    """A lone table may be of a body under thrust, so a stated `dynamics` accepts it."""
    small = {name: b for name, b in bodies.items() if b.is_placed and not known_name(b)}
    tables = {name: body for name, body in small.items() if body.ephemeris}
    if not tables or not horizon:
        return
    times = (np.arange(_SAMPLES) + 0.5) * horizon / _SAMPLES
    shares = {
        name: _foreign_share(scenario, body, times)
        for name, body in tables.items()
        if _may_feel_a_third_body(scenario, body, times)
    }
    pulled = [name for name, share in shares.items() if share > _FOREIGN]
    if len(pulled) > scenario.states_dynamics:
        yield (
            f"the accelerations in the table of {' and of '.join(pulled[:2])} differ from the "
            f"gravity of {scenario.center.spoken} by {shares[pulled[0]]:.0%} of it, as near "
            f'another planet or on a halo orbit, so dynamics = "{scenario.dynamics}" cannot hold a '
            "spacecraft there" + "; if it is under thrust, state `dynamics`" * (len(pulled) == 1)
        )
    yield from _drifts_apart(scenario, horizon, small, times)


def _may_feel_a_third_body(scenario: OrbitalScenario, body: Orbit, times: Array) -> bool:
    """Otherwise its accelerations are its own, as are those of a launch site."""
    if (center := scenario.center.body) not in ("moon", *PLANETS):
        return center == "sun" and scenario.epoch is not None
    radii = np.linalg.norm(scenario.states(body, times)[:, :3], axis=1)
    return bool(np.median(radii) > _TIDAL * hill_radius(center))


def _foreign_share(scenario: OrbitalScenario, body: Orbit, times: Array) -> float:
    """The median, so that a burn or a close pass within the horizon does not count."""
    states = scenario.states(body, times)
    r, radii = states[:, :3], np.linalg.norm(states[:, :3], axis=1)
    step = np.minimum(1e-3 * np.sqrt(radii**3 / scenario.mu), 0.1 * times[0])
    change = (scenario.states(body, times + step) - scenario.states(body, times - step))[:, 3:]
    felt = change * (radii**2 / (2 * step * scenario.mu))[:, None]  # in units of mu / r^2
    return float(np.median(np.linalg.norm(felt + r / radii[:, None], axis=1)))


def _drifts_apart(
    scenario: OrbitalScenario, horizon: float, bodies: Mapping[str, Orbit], times: Array
) -> Iterator[str]:
    names, listed, km = list(bodies), list(bodies.values()), f" {scenario.unit('km')}".rstrip()
    is_ideal = scenario.states_dynamics and scenario.dynamics == "two-body"
    t = max(meeting_times(listed[0], horizon))
    states = np.vstack([scenario.states(body, t) for body in listed])

    def drift(k: int) -> float:
        if not listed[k].ephemeris:
            return 0.0
        coast = scenario.propagator.coast(states[k, :3], states[k, 3:], t)(times)
        # The median again: a burn late in the horizon is the body's own.
        return float(
            np.median(np.linalg.norm((coast - scenario.states(listed[k], times))[:, :3], axis=1))
        )

    for pair in near_pairs(states, CLOSE):
        gap = float(np.linalg.norm(np.subtract(*states[list(pair), :3])))
        allowed = max(
            _DRIFT * gap, allowed_miss(scenario, (states[pair[0], :3], states[pair[0], 3:]))[0]
        )
        drifts = sorted((drift(k), names[k]) for k in pair)
        if drifts[0 if is_ideal else 1][0] > allowed:
            (_, other), (most, name) = drifts
            yield (
                f"{name} is {gap:.3g}{km} from {other}, and its table leaves a coast in dynamics = "
                f'"{scenario.dynamics}" by {most:.3g}{km}, so a plan would rest on forces that the '
                'spacecraft does not feel; beside each `file`, motion = "integrated" moves the '
                "body as the spacecraft moves"
            )
