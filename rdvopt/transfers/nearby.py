"""Flights from a newer state that are near to the burns which were planned."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Impulse
from rdvopt.dynamics.conics import orbital_period
from rdvopt.mission.check import fly
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.base import in_true_forces
from rdvopt.transfers.choice import method_for
from rdvopt.transfers.correction import as_flown, corrected_burns, least_changed
from rdvopt.transfers.records import FlownBurn, FlownLeg, Span

#: The dates stay unless the burns must then change so many times more than if they move.
_WORTH_MOVING = 3.0
Anomalies = tuple[float | None, float | None]


def nearby_legs(
    problem: TransferProblem,
    coming: Sequence[FlownBurn],
    missed: Sequence[FlownBurn],
    arrival: float,
    anomalies: Anomalies = (None, None),
) -> Iterator[FlownLeg | None]:
    """Each keeps less of the schedule than the one before: the burns, the arrival, or neither."""
    now = problem.departures.earliest
    last = max((each.burn.end for each in [*missed, *coming]), default=now)
    if last < arrival or not problem.destination.is_matched:
        coming = [*coming, _unmade(problem, arrival, [*missed, *coming])]
    if coming and coming[-1].burn.end >= arrival:
        planned = _as_a_leg(coming, now)
        burns = as_flown(problem.mu, planned, anomalies)
        fixed, free = (least_changed(problem, burns, keeps_dates) for keeps_dates in (True, False))
        if not (free and _change(fixed, planned) > _WORTH_MOVING * _change(free, planned)):
            yield fixed
        yield free
        yield _unchanged(problem, planned, anomalies)
    starts = [
        coming,
        *([_delayed(problem, missed, coming, whole) for whole in (0, 1)] * bool(missed)),
    ]
    is_due = bool(now < arrival and problem.arrivals.earliest <= arrival <= problem.horizon)
    for own in [problem.within(problem.departures, Span(arrival, arrival))] * is_due + [problem]:
        for start in filter(None, starts):
            local = as_flown(problem.mu, _as_a_leg(start, now), anomalies)
            if now < local.times[-1] and local.times[-2] < own.horizon:
                yield corrected_burns(own, local, polish=True)
        with suppress(InputError):  # a leg of a user's own kind may suit no method
            yield in_true_forces(own, method_for(own)(own).flight())


def _as_a_leg(burns: Sequence[FlownBurn], now: float) -> Sequence[FlownBurn]:
    """A leg has two burns at least, and the first may be of no size."""
    idle = burns[0]._replace(burn=Impulse(now, burns[0].burn.r, np.zeros(3)))
    return burns if burns[1:] else [idle, *burns]


def _unmade(problem: TransferProblem, arrival: float, burns: Sequence[FlownBurn]) -> FlownBurn:
    """The last burn, where the target is only passed or the plan coasts up to it."""
    goal = problem.destination.motion(np.array([arrival]))[0].reshape(2, 3)
    t = burns[-1].burn.end if burns else problem.departures.earliest
    start = np.concatenate(burns[-1].after)[None] if burns else problem.origin.motion(np.array([t]))
    v = problem.forces.coast_rows(start, t, arrival)[0, 3:]
    v = goal[1] if problem.destination.is_matched else v
    return FlownBurn(Impulse(arrival, goal[0], goal[1] - v), (goal[0], v), (goal[0], goal[1]))


def _change(leg: FlownLeg | None, planned: Sequence[FlownBurn]) -> float:
    pairs = zip(leg.impulses if leg else (), planned, strict=False)
    return math.fsum(math.dist(new.dv, old.burn.dv) for new, old in pairs)


def _unchanged(
    problem: TransferProblem, planned: Sequence[FlownBurn], anomalies: Anomalies
) -> FlownLeg:
    """They may still arrive within what the check allows, though they cannot be aimed again."""
    burns = [replace(each.burn, vehicle=None) for each in planned]
    r, v = problem.origin.motion(np.array([burns[0].t]))[0].reshape(2, 3)
    flight = fly(problem.forces, (r, v), burns[0].t, burns, burns[-1].end, problem.flown_craft)
    burns = [replace(b, r=state[0]) for b, state in zip(burns, flight.before_burns, strict=True)]
    leg = FlownLeg.of_burns(burns)
    return replace(leg, anomalies=anomalies, craft=problem.flown_craft, is_corrected=True)


def _delayed(
    problem: TransferProblem, missed: Sequence[FlownBurn], coming: Sequence[FlownBurn], whole: int
) -> list[FlownBurn]:
    """Each burn as soon as it can follow the one before, or `whole` revolutions later."""
    ready, delayed = problem.departures.earliest, []
    for each in [*missed, *coming]:
        wait, period = max(ready - each.burn.t, 0.0), orbital_period(*each.before, problem.mu)
        wait = period * math.ceil(wait / period) if whole and period < math.inf else wait
        delayed.append(each._replace(burn=replace(each.burn, t=each.burn.t + wait)))
        ready = delayed[-1].burn.end + max(problem.min_coast, 0.05 * min(problem.periods))
    return delayed
