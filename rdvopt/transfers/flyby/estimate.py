"""Flyby dates from the impulsive problem, as starts for a low-thrust one (Guo's section 4.1)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rdvopt.astro.arcs.ends import End
from rdvopt.dynamics.center import BODIES
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.transfers.flyby.beam import beam_search
from rdvopt.transfers.flyby.kernels.beam import SamplingOptions
from rdvopt.transfers.flyby.sequence import ROUGH, FlybySequence, Segment, Stop, is_same_body
from rdvopt.transfers.two_burn.transfer import rules_of

#: Dates nearer to each other than this fraction of the flight are the same guess.
_APART = 0.01
_SAMPLES, _STARTS, _SPREADS = 10_000, 16, (0.03, 0.1, 0.3)


def flyby_dates(
    mission: OrbitalScenario,
    planets: Sequence[str],
    min_radii: Sequence[float],
    windows: Sequence[tuple[float, float] | None],
    target: Orbit,
    arrival: float,
    launch_v_infinity: float,
    rng: np.random.Generator,
    launch: tuple[float, float] | None = None,
) -> list[tuple[float, ...]]:
    """Distinct times of the flybys, best first, for a prograde flight.

    It launches at t = 0, or else within `launch`, and the date of that then comes first.
    """
    if not (planets or launch):
        return [()]
    stops = [
        Stop(mission.chaser, launch or (0.0, 0.0), end=End(free_speed=float(launch_v_infinity)))
    ]
    for planet, radius, window in zip(planets, min_radii, windows, strict=True):
        body = Body.model_construct(planet=planet)
        stops.append(Stop(body, window or (0.0, arrival), BODIES[planet].mu, radius))
    stops.append(Stop(target, (arrival, arrival)))
    segments = [Segment(has_dsm=is_same_body(a.body, b.body)) for a, b in pairwise(stops)]
    rules = rules_of(mission, target)._replace(direction=1.0)
    sequence = FlybySequence.through(mission, stops, segments, rules)
    options = [SamplingOptions(int(rng.integers(2**31)), _SAMPLES, spread) for spread in _SPREADS]
    starts = [beam_search(sequence, each, _STARTS).starts for each in options]
    points, _ = sequence.descend(np.concatenate(starts), ROUGH)
    costs, broken = sequence.fitness(points).T
    dates: list[tuple[float, ...]] = []
    for times in sequence.dates(points[np.lexsort((costs, broken))])[:, (0 if launch else 1) : -1]:
        if all(np.abs(times - known).max() > _APART * arrival for known in dates):
            dates.append(tuple(times.tolist()))
    return dates
