"""From sampled legs to a flight, and a brief search for one that takes no solver."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rdvopt.astro.rocket import delta_v_for
from rdvopt.core.parallel import stop_if_abandoned
from rdvopt.core.trajectory import Array, Encounter, Impulse, Samples
from rdvopt.dynamics.forces import MISS_TOLERANCE
from rdvopt.mission.thrust_history import change_at, joined
from rdvopt.numerics.threads import Stopped
from rdvopt.transfers.low_thrust.endpoints import Endpoints, open_ends
from rdvopt.transfers.low_thrust.indirect.conditions import AT_LAUNCH, Extremal
from rdvopt.transfers.low_thrust.indirect.sampling import sampled_legs
from rdvopt.transfers.low_thrust.indirect.search import IndirectSearch, solved, with_best_ends
from rdvopt.transfers.low_thrust.problem import SampledLeg, ThrustProblem
from rdvopt.transfers.records import FlownLeg

#: A leg is given up after so many flights: a count, so that it has one answer on any machine.
_MOST_FLIGHTS = 6000
_SMOOTHER = 0.99, 0.9


@dataclass(frozen=True, kw_only=True, eq=False)
class ThrustFlight(FlownLeg):
    """Its impulses are its excess velocities, at each end that allows one.

    Samples run from after that at the launch to before that at the arrival.
    """

    samples: Samples
    #: The switching function over lambda_0, at each sample.
    switching: Array
    flybys: Sequence[Encounter]
    #: "indirect", "direct" or "averaged".
    method: str


@dataclass(frozen=True, kw_only=True, eq=False)
class ExtremalLeg(ThrustFlight):
    """With the root that it was sampled from, as plain numbers, from which to move its dates."""

    problem: ThrustProblem
    ends: Endpoints
    multipliers: Array
    epsilon: float

    @property
    def mass(self) -> float:
        """The vehicle's at departure, in kg."""
        return self.problem.spacecraft.mass


def flight_of(problem: ThrustProblem, legs: Sequence[SampledLeg], method: str) -> ThrustFlight:
    samples, craft = joined([leg.samples for leg in legs]), problem.spacecraft
    flybys = [
        replace(flyby.given.encounter(after.t[0], before.v[-1], after.v[0]), v_out=after.v[0])
        for flyby, (before, _), (after, _) in zip(problem.flybys, legs, legs[1:], strict=False)
    ]
    changes, arrival = list(_excesses(problem, samples)), problem.transfer.destination
    capture = 0.0 if arrival.is_plain else arrival.burn(changes[-1].size)
    burnt = delta_v_for(problem.loaded_mass / samples.mass[-1], craft.exhaust_speed)
    return ThrustFlight(
        departure=float(samples.t[0]),
        arrival=float(samples.t[-1]),
        delta_v=float(burnt) + capture * craft.exhaust_speed / craft.impulse_exhaust_speed,
        impulses=changes,
        samples=samples,
        exhaust_speed=craft.exhaust_speed,
        switching=np.concatenate([leg.switching for leg in legs]),
        flybys=flybys,
        method=method,
    )


def _excesses(problem: ThrustProblem, samples: Samples) -> Iterator[Impulse]:
    """A speed that passes what is free by no more than the flight's error is just that."""
    for stop, row, sign in ((problem.start.given, 0, 1.0), (problem.goal.given, -1, -1.0)):
        if not (end := stop.end).is_plain:
            change = sign * (samples.v[row] - stop.state(samples.t[row])[1])
            speed, most = math.hypot(*change), end.free * (1 - 1e-12)
            error = MISS_TOLERANCE * math.hypot(*samples.v[row]) if end.periapsis else math.inf
            share = most / speed if 0 < most < speed < most + 0.3 * error else 1.0
            yield Impulse(samples.t[row], samples.r[row], share * change)


def flight_by_shooting(
    problem: ThrustProblem, freer: ThrustProblem | None = None
) -> ExtremalLeg | None:
    """The first that shooting finds; or the best near it in a `freer` problem, if that is less."""
    with suppress(Stopped):
        for start in IndirectSearch(problem, flight_budget()).starts():
            for extremal in toward_bang_bang(start):
                legs = [flown(extremal)]
                if freer and open_ends(freer):
                    moving = extremal.changed(problem=freer, callback=flight_budget())
                    legs.append(flown(with_best_ends(moving)))
                if any(legs):
                    return min(filter(None, legs), key=lambda leg: leg.delta_v)
    return None


def flown(extremal: Extremal) -> ExtremalLeg | None:
    """None unless it reaches the goal, and stays above the ground."""
    if not (legs := sampled_legs(extremal.changed(callback=stop_if_abandoned))):
        return None
    problem, ends = extremal.conditions.problem, extremal.ends
    flight, frame = flight_of(problem, legs, "indirect"), problem.frame
    samples = flight.samples
    goal = problem.goal.state(flight.arrival / frame.scales.time, ends.last_angle) @ frame.outward
    reached = samples.r[-1], samples.v[-1] + change_at(flight.impulses, flight.arrival)
    misses = np.linalg.norm(goal.reshape(2, 3) - reached, axis=1)
    is_met = (misses < 0.5 * MISS_TOLERANCE * np.linalg.norm(reached, axis=1)).all()
    if not (is_met and np.linalg.norm(samples.r, axis=1).min() > problem.transfer.surface):
        return None
    return ExtremalLeg(
        **vars(flight),
        problem=problem,
        ends=ends,
        multipliers=extremal.x[:AT_LAUNCH],
        epsilon=extremal.epsilon,
    )


def flight_budget(most: int = _MOST_FLIGHTS) -> Callable[[], None]:
    flights = iter(range(most))

    def callback() -> None:
        stop_if_abandoned()
        if next(flights, None) is None:
            raise Stopped

    return callback


def toward_bang_bang(start: Extremal, most: int = _MOST_FLIGHTS) -> Iterator[Extremal]:
    """The optimum; then smoother flights, since very short burns may be too singular to sample."""
    for epsilon in (1.0, *_SMOOTHER):
        if root := solved(start.changed(callback=flight_budget(most)), max(epsilon, start.epsilon)):
            yield root
