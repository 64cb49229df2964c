"""The stops of a route, the legs between them, and the dates that those leave open."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rdvopt.astro.arcs.ends import End
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario

#: A leg lasts at least this fraction of the shorter period of its two bodies, or of the horizon.
_SHORTEST = 1e-3
#: A deep-space burn keeps this fraction of its leg away from either end.
BURN_MARGIN = 1e-3


class Stop(NamedTuple):
    """A flyby if it has a `mu`; otherwise a launch or an arrival, priced by its `end`."""

    body: Orbit
    window: tuple[float, float]
    mu: float = 0.0
    min_radius: float = 0.0
    is_powered: bool = False
    end: End = End()


class Stage(NamedTuple):
    """What lies between two stops: a leg, or a stay with the body."""

    shortest: float = 0.0
    longest: float = math.inf
    is_stay: bool = False
    #: Whether it has a deep-space burn, and between which fractions of it.
    is_steered: bool = False
    burn_window: tuple[float, float] = (BURN_MARGIN, 1.0 - BURN_MARGIN)
    #: The most whole revolutions of its Lambert arc.
    max_turns: float = math.inf


class Schedule(NamedTuple):
    #: Rows of each stop's window, narrowed to dates that leave room for every stage.
    windows: Array
    #: The least time of each stage.
    shortest: Array


def is_same_body(one: Orbit, other: Orbit) -> bool:
    """A Lambert arc from a body back to it would be the body's own, so such a leg is steered."""
    return one == other or bool(one.planet and one.planet == other.planet)


def schedule(mission: OrbitalScenario, stops: Sequence[Stop], stages: Sequence[Stage]) -> Schedule:
    windows = np.array([stop.window for stop in stops], dtype=float)
    periods = pairwise(mission.period(stop.body) for stop in stops)
    shortest = [
        stage.shortest or _SHORTEST * min(*pair, stage.longest, windows[-1, 1])
        for stage, pair in zip(stages, periods, strict=True)
    ]
    for k, stage in enumerate(stages):
        windows[k + 1, 0] = max(windows[k + 1, 0], windows[k, 0] + shortest[k])
        windows[k + 1, 1] = min(windows[k + 1, 1], windows[k, 1] + stage.longest)
        if windows[k + 1, 0] > windows[k + 1, 1] * (1 + 1e-14) or shortest[k] > stage.longest:
            origin, goal = stops[k].body.label("the chaser"), stops[k + 1].body.label("the target")
            number = sum(not each.is_stay for each in stages[: k + 1])
            what = f"leg {number}, from {origin} to {goal}"
            is_timed = any(each.shortest or each.longest < math.inf for each in stages[: k + 1])
            raise InputError(
                f"no dates fit {f'the stay at {goal}' if stage.is_stay else what}; look at "
                f"{'the times of legs and stays, ' if is_timed else ''}the windows and the horizon"
            )
    for k, stage in reversed(list(enumerate(stages))):
        windows[k, 0] = max(windows[k, 0], windows[k + 1, 0] - stage.longest)
        windows[k, 1] = min(windows[k, 1], windows[k + 1, 1] - shortest[k])
    windows[:, 1] = windows.max(axis=1)  # a fixed date may be out of order by rounding
    return Schedule(windows, np.array(shortest))
