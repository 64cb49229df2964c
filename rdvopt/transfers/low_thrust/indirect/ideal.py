"""Where to look: flights of an ideal engine, which need no guess, for the likely dates and turns.

Such a flight follows from a coast by Newton's homotopy, and its cost ranks the dates and the counts
of revolutions.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from rdvopt.astro.rocket import mass_fraction
from rdvopt.core.continuation import follow, reach
from rdvopt.transfers.low_thrust.endpoints import APART, Endpoints, likely_ends, open_ends, place
from rdvopt.transfers.low_thrust.indirect.conditions import AT_LAUNCH, Extremal, ThrustConditions
from rdvopt.transfers.low_thrust.problem import ThrustProblem

Callback = Callable[[], None]
TOLERANCE = 1e-7
#: How many of the likeliest ends are flown, and how many of those then move to their best.
_FLOWN, _RELEASED = 40, 8
#: How many optima are kept, and within what factor of the cheapest.
_KEPT, _MARGIN = 4, 1.6


def ideal_flight(
    problem: ThrustProblem, ends: Endpoints, callback: Callback, near: Extremal | None = None
) -> Extremal | None:
    conditions = ThrustConditions(problem, ends, is_ideal=True, callback=callback)
    if near is None and problem.start.max_declination:  # that limit has a corner at a coast
        origin = replace(problem.transfer.origin, max_declination=None)
        near = ideal_flight(problem.changed(origin=origin), ends, callback)
    start = near.x[:AT_LAUNCH] if near else np.eye(AT_LAUNCH)[0]
    x = reach(partial(conditions.residual, epsilon=0.0), start, TOLERANCE)
    return None if x is None else Extremal(conditions, x)


def with_best_ends(extremal: Extremal) -> Extremal:
    """Downhill from where they are, as far as the path can be followed."""
    conditions, x, epsilon = extremal.released()
    end = follow(lambda x, at: conditions.residual(x, epsilon, at), x, TOLERANCE, 0.5)
    return Extremal(conditions, end.point, epsilon)


def ideal_optima(problem: ThrustProblem, callback: Callback) -> list[tuple[float, Extremal]]:
    """Distinct local optima with their costs, the cheapest first."""
    is_open, found = bool(open_ends(problem)), []
    # A long flight takes long to fly, and its rough cost is the more exact.
    count = max(round(_FLOWN / max(problem.revolutions / 5, 1.0)), 4) if is_open else 2
    for ends in likely_ends(problem, count):
        if flight := ideal_flight(problem, ends, callback):
            found.append(_priced(flight))
    found.sort(key=itemgetter(0))
    if found:
        found += [_priced(flight) for flight in _other_turns(found, callback)]
    if is_open:
        best = sorted(found, key=itemgetter(0))[: min(_RELEASED, count // 2)]
        found = [_priced(with_best_ends(flight)) for _, flight in best]
    kept: list[tuple[float, Extremal]] = []
    for cost, flight in sorted(found, key=itemgetter(0)):
        places = [place(problem, np.array(f.ends)) for f in (flight, *(f for _, f in kept))]
        is_new = all(np.abs(places[0] - other).max() > 0.1 * APART for other in places[1:])
        if is_new and cost <= _MARGIN * (kept[0][0] if kept else cost) < math.inf:
            kept.append((cost, flight))
    return kept[:_KEPT]


def _priced(flight: Extremal) -> tuple[float, Extremal]:
    cost = sum(flight.conditions.costs(flight.x))
    return math.inf if math.isnan(cost) else cost, flight


def _other_turns(found: list[tuple[float, Extremal]], callback: Callback) -> Iterator[Extremal]:
    """More and fewer revolutions on the best dates, in strides that double while the cost falls."""
    cost, best = found[0]
    problem, stride = best.conditions.problem, 1
    tried = {round(f.ends.sweep, 6) for _, f in found if f.ends[:3] == best.ends[:3]}
    while stride:
        before = best
        for turns in (stride, -stride):
            ends = before.ends._replace(last_angle=before.ends.last_angle + math.tau * turns)
            # A whole turn more or less is out of the question on a short flight.
            if min(ends.sweep, before.ends.sweep) < 2.0 or round(ends.sweep, 6) in tried:
                continue
            tried.add(round(ends.sweep, 6))
            if flight := ideal_flight(problem, ends, callback, before if ends.sweep > 60 else None):
                yield flight
                if (other := _priced(flight)[0]) < cost:
                    cost, best = other, flight
                    break
        stride = stride // 2 if best is before else 2 * stride if best.ends.sweep > 60 else 1


def real_guess(ideal: Extremal) -> tuple[Extremal, float]:
    """The unknowns with which the real engine flies much the same, and its mean throttle."""
    conditions, problem, ends = ideal.conditions, ideal.conditions.problem, ideal.ends
    energy = conditions.costs(ideal.x)[0]
    throttle = math.sqrt(max(energy, 0.0) / ends.duration)
    spent = min(0.4 * problem.thrust * throttle * ends.duration, 2.0 * problem.exhaust)
    mass = mass_fraction(spent, problem.exhaust)
    x = ideal.x.copy()
    x[1:7] *= mass**2
    x[:AT_LAUNCH] /= np.linalg.norm(x[:AT_LAUNCH])
    return Extremal(replace(conditions, is_ideal=False), x), throttle * mass
