"""Both craft of an approach flown again, with the drift after each missed burn."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.relative import LocalFrame, local_axes
from rdvopt.mission.check import Flight, State, body_state, flight_checks, fly
from rdvopt.mission.limits import NEWTON
from rdvopt.mission.zone import least_along
from rdvopt.models.proximity.schema import GRAZE, ProximitySchema

#: The most that the target's axes turn between two samples, in rad, and the fewest samples.
_STEP, _FEWEST = 0.1, 9
#: The share of the horizon within which an escape is made.
_AT_ONCE = 1e-4


class Stretch(NamedTuple):
    """A smooth part of the flight, or the drift after a missed burn."""

    #: The place of that burn among the burns; None on the flight.
    missed: int | None
    times: Array
    states: Array
    #: The target's axes, without their roll: for positions only.
    frame: LocalFrame

    def least(self, measure: Callable[[Array], Array]) -> float:
        return least_along(measure, self.times, self.frame.places(self.states))


def flown(model: ProximitySchema, answer: Trajectory) -> Flight:
    start, craft = body_state(model, model.chaser, model.begins), model.flown_craft
    return fly(model.forces, start, model.begins, answer.impulses, answer.duration, craft)


def _target_states(model: ProximitySchema, times: Array) -> Array:
    """By integration, unless it has a motion of its own."""
    if model.propagator.motion_name(model.target) != "integrated":
        return model.states(model.target, times)
    start = np.hstack(body_state(model, model.target, model.begins))
    forces = model.propagator.forces_on(model.target)
    return forces.propagate(start, np.append(model.begins, times)).states[1:]


def _sampled(model: ProximitySchema, first: float, last: float) -> Array:
    radius = math.hypot(*model.state(model.target, first)[0])
    radian = min(model.period(model.target) / math.tau, math.sqrt(radius**3 / model.mu))
    times = np.linspace(first, last, _FEWEST + int((last - first) / (_STEP * radian)))
    for _ in range(12):
        turns = np.linalg.norm(
            np.diff(local_axes(model.states(model.target, times)), axis=0), axis=2
        )
        if not (is_long := turns.max(axis=1) > 1.2 * _STEP).any():
            break
        times = np.union1d(times, (times[1:] + times[:-1])[is_long] / 2)
    return times


def stretch(
    model: ProximitySchema,
    missed: int | None,
    start: State,
    t: float,
    duration: float,
    **engine: Any,
) -> Stretch:
    """`engine` is as `Forces.propagate` takes it."""
    times = _sampled(model, t, t + duration)
    states = model.forces.propagate(np.hstack(start), times, **engine).states
    frame = LocalFrame.of(_target_states(model, times), times, Forces(model.mu))
    return Stretch(missed, times, states, frame)


def stretches(model: ProximitySchema, answer: Trajectory) -> Iterator[Stretch]:
    burns, craft, flight = answer.impulses, model.flown_craft, flown(model, answer)
    masses: list[float | None] = [each.mass for each in model.crafts_at_burns(answer)]
    masses = masses or [None] * len(burns)
    for arc in flight.coasts:
        yield stretch(model, None, arc.start, arc.t, arc.duration, mass=arc.mass)
    for k, (burn, state) in enumerate(zip(burns, flight.before_burns, strict=True)):
        if craft and craft.burn_thrust and burn.duration:
            thrust = NEWTON * craft.burn_thrust * burn.dv[None] / burn.size
            engine = {"thrusts": thrust, "mass": masses[k], "exhaust_speed": craft.exhaust_speed}
            yield stretch(model, None, state, burn.t, burn.duration, **engine)
        if model.passive_safety:
            yield stretch(model, k, state, burn.t, model.passive_safety, mass=masses[k])


def approach_checks(model: ProximitySchema, answer: Trajectory) -> Iterator[Check]:
    burns, arrival, seconds, km = (
        answer.impulses,
        answer.duration,
        model.unit("s"),
        model.unit("km"),
    )
    is_met = [(met.body, met.t) for met in answer.encounters] == [(*model.bodies(), arrival)]
    times = [model.begins, *(burn.t for burn in burns), arrival]
    outline = [
        holds("the goal is reached once, after the last burn", is_met),
        holds("time runs forward", times == sorted(times)),
        Check("horizon", arrival, model.arrivals.latest, seconds),
        Check("earliest arrival", arrival, model.arrivals.earliest, seconds, at_least=True),
        *[Check("impulses", len(burns), model.impulses or 0)] * bool(model.impulses),
    ]
    yield from outline
    if not all(check.passed for check in outline):
        return
    flight, end = flown(model, answer), np.array([arrival])
    target = _target_states(model, end)
    wanted = model.goal.rows(target, end, model.forces)
    miss = LocalFrame.of(target, end, model.forces).relative(np.hstack(flight.end)[None]) - wanted
    distance, speed = model.allowed_miss
    yield Check("position miss", math.hypot(*miss[0, :3]), distance, km)
    yield Check("velocity miss", math.hypot(*miss[0, 3:]), speed, model.unit("km/s"))
    yield from flight_checks(model, flight, burns, flight.end)
    for one, other in pairwise(burns if model.least_coast else ()):
        yield Check("min_coast", other.t - one.end, model.least_coast, seconds, at_least=True)
    if model.escape and burns:
        wait = burns[0].t - model.limits.clear_spans((model.begins, model.horizon))[0].earliest
        yield Check("wait before the escape", wait, _AT_ONCE * model.horizon, seconds)
    if zone := model.zone:
        for each in stretches(model, answer):
            if model.escape and each.missed == 0:
                continue
            name = "of keep_out" if each.missed is None else "after a missed burn"
            clearance = each.least(zone.clearance)
            yield Check(f"clearance {name}", clearance, -GRAZE * distance, km, True, zone.size)
