"""From the ideal engine to the real one, and from few revolutions to many."""

import math
from collections.abc import Iterator
from functools import partial

from rdvopt.core.continuation import follow, reach
from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.endpoints import Endpoints, open_ends, timed_end
from rdvopt.transfers.low_thrust.indirect.conditions import Extremal
from rdvopt.transfers.low_thrust.indirect.ideal import (
    TOLERANCE,
    Callback,
    ideal_flight,
    ideal_optima,
    real_guess,
)
from rdvopt.transfers.low_thrust.problem import ThrustProblem

#: A flight of more revolutions is first solved with so many, which stand for all of them.
FEW_TURNS = 10
#: For least propellant, the count of revolutions is chosen at this epsilon.
_NEARLY_BANG_BANG = 0.9


class IndirectSearch:
    """Starts for shooting, each with its own dates and count of revolutions. No flybys."""

    def __init__(self, problem: ThrustProblem, callback: Callback = lambda: None) -> None:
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
