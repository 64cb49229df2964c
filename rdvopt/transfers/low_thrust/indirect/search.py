"""Starts for shooting: from an ideal engine to the real one, and from few revolutions to many.

The flight of an ideal engine needs no guess: it follows from a coast by Newton's homotopy. Its cost
ranks the dates and the counts of revolutions.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from rdvopt.astro.rocket import mass_fraction
from rdvopt.core.trajectory import Array
from rdvopt.numerics.continuation import follow, reach
from rdvopt.transfers.low_thrust.endpoints import (
    APART,
    Endpoints,
    likely_ends,
    open_ends,
    place,
    timed_end,
)
from rdvopt.transfers.low_thrust.indirect.conditions import AT_LAUNCH, Extremal, ThrustConditions
from rdvopt.transfers.low_thrust.problem import ThrustProblem

Callback = Callable[[], None]
TOLERANCE = 1e-7
#: How many of the likeliest ends are flown, and how many of those then move to their best.
_FLOWN, _RELEASED = 40, 8
#: How many optima are kept, and within what factor of the cheapest.
_KEPT, _MARGIN = 4, 1.6
#: A flight of more revolutions is first solved with so many, which stand for all of them.
FEW_TURNS = 10
#: For least propellant, the count of revolutions is chosen at this epsilon.
_NEARLY_BANG_BANG = 0.9


def ideal_flight(
    problem: ThrustProblem, ends: Endpoints, callback: Callback, near: Extremal | None = None
) -> Extremal | None:
    conditions = ThrustConditions(problem, ends, is_ideal=True, callback=callback)
    if near is None and problem.start.max_declination:  # that limit has a corner at a coast
        origin = replace(problem.transfer.origin, max_declination=None)
        near = ideal_flight(problem.changed(origin=origin), ends, callback)
    start = near.x[:AT_LAUNCH] if near else np.eye(AT_LAUNCH)[0]
    return _root(Extremal(conditions, start))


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
            if problem.turns_to_add(ends.sweep):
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


class IndirectSearch:
    """Starts for shooting, each with its own dates and count of revolutions. No flybys."""

    def __init__(self, problem: ThrustProblem, callback: Callback) -> None:
        self._problem, self._callback = problem, callback
        #: The least multiple of the engine's thrust with which a flight was found.
        self.least_thrust_factor = math.inf
        #: Set by the caller once it has an answer; then only the same family is searched on.
        self.is_answered = False

    def starts(self, are_roots: bool = True) -> Iterator[Extremal]:
        """Roots of the smoothed conditions; or, without `are_roots`, the first guesses at them."""
        problem, families = self._problem, [self._transfers]
        if problem.revolutions > FEW_TURNS and not any(end.excess.scale for end in problem.ends):
            # What it costs to make up half a turn, which a spiral's own phase ignores.
            phasing = 4.0 / (problem.likely_duration * problem.mean_rate ** (2 / 3))
            is_placed = problem.start.is_placed and problem.goal.is_placed
            matters = is_placed and phasing > 0.1 * problem.spiral_delta_v
            families.insert(int(matters), self._spirals)
        for family in families:
            yield from family(are_roots)
            lacks_thrust = family == self._spirals and 1.0 < self.least_thrust_factor < math.inf
            if self.is_answered or lacks_thrust:
                return

    def _transfers(self, are_roots: bool) -> Iterator[Extremal]:
        for _, ideal in ideal_optima(self._problem, self._callback):
            guess, throttle = real_guess(ideal)
            guess = guess.held(squared_throttle=min(throttle**2, 0.7))
            if not are_roots:
                yield guess
            elif throttle > 1.3 and self.least_thrust_factor < math.inf:
                continue
            elif root := self.limited(guess, throttle):
                yield root
            elif has_open_ends(guess) and (root := self.limited(guess.released(), throttle)):
                yield root.held()

    def limited(self, guess: Extremal, throttle: float) -> Extremal | None:
        """Least energy within the engine's thrust, by way of an engine with thrust to spare."""
        conditions, factor = guess.conditions, max(1.6 * throttle, 1.0)

        def weakening(x: Array, at: float = 0.0) -> Array:
            return conditions.residual(x, 0.0, thrust_factor=factor ** (1.0 - at))

        if (x := reach(weakening, guess.x, TOLERANCE)) is None:
            factor *= 3.0
            if (x := reach(weakening, guess.x, TOLERANCE)) is None:
                return None
        if factor > 1.0:
            x, at = follow(weakening, x, TOLERANCE, 1.0)
            factor **= 1.0 - at
        self.least_thrust_factor = min(self.least_thrust_factor, factor)
        return Extremal(conditions, x) if factor == 1.0 else None

    def _spirals(self, are_roots: bool) -> Iterator[Extremal]:
        """With the phase free, the compression that suits a few turns tells how many it takes."""
        problem, few = self._problem, self._few_turns()
        if few is None:
            return
        level: Extremal | None
        level, throttle = real_guess(few)
        if are_roots:
            level = self.limited(level, throttle)
            level = level and at_epsilon(level, 1.0 if problem.is_timed else _NEARLY_BANG_BANG)
            while level and (finer := _with_more_turns(level)):
                level = finer
        if level is None:
            return
        ends = level.ends
        last_angle = ends.first_angle + ends.sweep * math.exp(ends.compression)
        # Between circles, a turn that is a little too short cannot be flown at all.
        angles = [last_angle + more for more in (0.15, 1.0, 4.0)]
        if problem.goal.is_placed:
            x, y = problem.goal.motion(ends.arrival)[0][:2]
            nearest = last_angle + (gap := math.remainder(math.atan2(y, x) - last_angle, math.tau))
            angles = [nearest, nearest - math.copysign(math.tau, gap)]
        for angle in angles:
            angle += math.tau * float(problem.turns_to_add(angle - ends.first_angle))
            whole = ends._replace(last_angle=angle, compression=0.0)
            yield level.changed(problem=problem, ends=whole).held()
            if self.is_answered:
                return

    def _few_turns(self) -> Extremal | None:
        problem = self._problem.changed()
        start, goal = problem.ends
        goal.is_placed = False  # any point of its orbit will do
        launch = max(start.earliest, goal.earliest - problem.longest)
        x, y = start.state(launch, 0.0)[:2]
        angle, compression = math.atan2(y, x), math.log(problem.revolutions / FEW_TURNS)
        duration = min(self._problem.likely_duration, goal.latest - launch)
        ends = Endpoints(
            launch, launch + duration, angle, angle + math.tau * FEW_TURNS, compression
        )
        if (flight := ideal_flight(problem, ends, self._callback)) is None:
            return None
        return _root(flight.changed(free=(*timed_end(problem), "compression")))


def solved(start: Extremal, epsilon: float = 1.0) -> Extremal | None:
    """From a start toward the problem's own objective, as far as the path can be followed."""
    root = _root(start)
    return root and at_epsilon(root, epsilon, 1e-9)


def _root(guess: Extremal) -> Extremal | None:
    x = reach(partial(guess.conditions.residual, epsilon=guess.epsilon), guess.x, TOLERANCE)
    return None if x is None else guess._replace(x=x)


def at_epsilon(root: Extremal, epsilon: float, tolerance: float = TOLERANCE) -> Extremal:
    """As near to `epsilon` as the path can be followed."""
    conditions, x, first = root
    x, at = follow(lambda x, at: conditions.residual(x, between(first, epsilon, at)), x, tolerance)
    return Extremal(conditions, x, between(first, epsilon, at))


def between(first: float, last: float, at: float) -> float:
    return last + (1.0 - at) * (first - last)


def _with_more_turns(level: Extremal) -> Extremal | None:
    """Up to five times as many; None if that is nearly all of them already, or if it fails."""
    ends = level.ends
    factor = min(math.exp(ends.compression), 5.0)
    if factor < 1.2 or (factor < 5.0 and ends.sweep > 40 * math.tau):
        return None
    sweep = math.tau * round(factor * ends.sweep / math.tau)
    compression = ends.compression - math.log(sweep / ends.sweep)
    finer = ends._replace(last_angle=ends.first_angle + sweep, compression=compression)
    return _root(level.changed(ends=finer))


def has_open_ends(extremal: Extremal) -> bool:
    """Whether the problem leaves an end open that the extremal holds."""
    return open_ends(extremal.conditions.problem) != extremal.conditions.free
