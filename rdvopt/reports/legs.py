"""A plan leg by leg, and how far along it a vehicle has come."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array, Encounter, Impulse, Trajectory
from rdvopt.mission.body import Body, Orbit, known_name
from rdvopt.mission.check import Flight, fly
from rdvopt.mission.limits import Spacecraft
from rdvopt.mission.masses import delta_v_between, mass_after
from rdvopt.mission.scenario import OrbitalScenario, flown_bodies
from rdvopt.transfers.records import FlownBurn

#: A burn this near to the date of a state, in s, may or may not be in it: files round their dates.
ROUNDING = 2e-3
#: Burns were missed if the flight without them ends this many times nearer to the state.
_NEARER = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannedLeg:
    """To one encounter. The change of velocity at a priced end stands as a burn."""

    mission: OrbitalScenario
    origin: Orbit
    destination: Orbit
    encounter: Encounter
    #: Whether it is the vehicle's first, from its start.
    is_first: bool
    burns: Sequence[Impulse]
    #: The vehicle as it leaves, if its mass is known.
    craft: Spacecraft | None
    #: Whether the first of the burns, and the last, is an excess velocity and not the engine's.
    priced: tuple[bool, bool] = (False, False)
    #: Whether the destination is only passed, and whether any phase of its orbit will do.
    is_passed: bool = False
    is_any_phase: bool = False
    #: Whether it ends at a depot, after which the plan does not depend on what went before.
    reloads: bool = False

    @property
    def departure(self) -> float:
        return self.burns[0].t if self.burns else self.encounter.t

    @property
    def coasts_from_start(self) -> bool:
        """Whether it waits on its own orbit, and not with a body that moves otherwise."""
        motion = self.mission.propagator.motion_name(self.origin)
        return self.is_first and motion == "integrated" and not self.priced[0]

    @property
    def start(self) -> float:
        """From when it moves by the forces alone."""
        return self.mission.earliest_burn(self.origin) if self.coasts_from_start else self.departure

    @property
    def flown_craft(self) -> Spacecraft | None:
        return self.craft if self.mission.flown_craft else None

    @cached_property
    def flown_burns(self) -> list[FlownBurn]:
        flight = self.flight(self.burns, self.encounter.t)
        return list(map(FlownBurn, self.burns, flight.before_burns, flight.after_burns))

    def flight(self, burns: Sequence[Impulse], until: float) -> Flight:
        """From the departure, with these burns in place of its own."""
        start = self.mission.state(self.origin, self.departure)
        return fly(self.mission.forces, start, self.departure, burns, until, self.flown_craft)


def planned_legs(
    mission: OrbitalScenario, plain: Trajectory, vehicle: int | None
) -> list[PlannedLeg]:
    """Of two burns at the time of an encounter, the second begins the next leg."""
    (bodies, origin), own = flown_bodies(mission, plain, vehicle), plain.of_vehicle(vehicle)
    crafts, legs, first = mission.crafts_at_burns(plain, vehicle), list[PlannedLeg](), 0
    for met in own.encounters:
        last = first + sum(burn.end < met.t for burn in own.impulses[first:])
        last += any(burn.end == met.t for burn in own.impulses[last : last + 1])
        if origin is not None:  # or else the vehicle is launched to it
            leg = PlannedLeg(
                mission=mission,
                origin=origin,
                destination=bodies[met.body],
                encounter=met,
                is_first=met is own.encounters[0],
                burns=own.impulses[first:last],
                craft=next(iter(crafts[first:]), mission.spacecraft),
                is_any_phase=not mission.bodies()[met.body].is_placed,
            )
            legs, first = [*legs, leg], last
        origin = bodies[met.body]
    return legs


@dataclass(frozen=True, eq=False, kw_only=True)
class Progress:
    """A vehicle at a newer state, and what is left of its plan."""

    plan: Trajectory
    vehicle: int | None
    t: float
    state: Array
    #: Where the plan has it then, but for any missed burns.
    expected: Array
    #: In kg, if it is known; and whether it was given, and not worked out.
    mass: float | None
    is_weighed: bool = False
    #: The legs that are over; and the others up to a depot, from the one that is under way or next.
    past: Sequence[PlannedLeg]
    legs: Sequence[PlannedLeg]
    #: The burns of that leg: as far as they were made, those that were missed, and those to come.
    made: Sequence[Impulse]
    missed: Sequence[FlownBurn]
    coming: Sequence[FlownBurn]

    @property
    def has_left(self) -> bool:
        """Whether the date of its first departure is past."""
        return bool(self.past or self.made or self.missed)

    @property
    def chaser(self) -> Body:
        start = (self.past or self.legs)[0]
        name = None if known_name(start.origin) or not start.is_first else start.origin.name
        r, v = map(tuple, self.state.reshape(2, 3).tolist())
        return Body.model_construct(name=name, epoch=self.t, position=r, velocity=v)

    @property
    def rest(self) -> Trajectory:
        """The burns and the encounters that are still to come."""
        later = [burn for leg in self.legs[1:] for burn in leg.burns]
        burns = [*(each.burn for each in self.coming), *later]
        return Trajectory(
            [replace(burn, vehicle=None) for burn in burns],
            [replace(leg.encounter, vehicle=None) for leg in self.legs],
        )


def separation(state: Array, other: Array, mu: float) -> float:
    """As a speed: a distance counts by the mean motion."""
    rate = math.sqrt(mu / math.hypot(*other[:3]) ** 3)
    return rate * math.dist(state[:3], other[:3]) + math.dist(state[3:], other[3:])


def progress(
    plan: Trajectory, vehicle: int | None, legs: Sequence[PlannedLeg], t: float, state: Array
) -> Progress:
    """The state itself tells which of the burns before it were made."""
    under_way = sum(leg.encounter.t <= t + ROUNDING for leg in legs)
    best = _history(legs, under_way, (), t)
    least = separation(state, best[-1], legs[0].mission.mu) / _NEARER
    for k in [k for k, leg in enumerate(legs) if leg.departure <= t + ROUNDING][-2:]:
        for missed in _omissions(legs[k], t):
            other = _history(legs, k, missed, t)
            if (apart := separation(state, other[-1], legs[0].mission.mu)) < least:
                best, least = other, apart
    k, missed, made, expected = best
    if k == len(legs):
        raise InputError("the plan is over by then, and nothing is left of it to plan again")
    leg, craft = legs[k], legs[k].craft
    lost = [leg.flown_burns[n] for n in missed if leg.burns[n].t < t - ROUNDING]
    coming = [
        each._replace(burn=each.burn if n in missed else _after(each.burn, t, made))
        for n, each in enumerate(leg.flown_burns)
        if (each.burn.t >= t - ROUNDING if n in missed else each.burn.end > t + ROUNDING)
    ]
    spent = math.fsum(burn.size for burn in made[leg.priced[0] :])
    return Progress(
        plan=plan,
        vehicle=vehicle,
        t=t,
        state=state,
        expected=expected,
        mass=mass_after(craft.mass, spent, craft.exhaust_speed) if craft else None,
        past=legs[:k],
        legs=legs[k : next((n + 1 for n in range(k, len(legs)) if legs[n].reloads), None)],
        made=made,
        missed=lost,
        coming=coming,
    )


def _omissions(leg: PlannedLeg, t: float) -> Iterator[tuple[int, ...]]:
    """Of the burns that were due: any one, or all from any one on."""
    due = [n for n, burn in enumerate(leg.burns) if burn.size and burn.t <= t + ROUNDING]
    due = due[leg.priced[0] :]
    for first in range(len(due)):
        yield from dict.fromkeys([tuple(due[first:]), (due[first],)])


def _history(
    legs: Sequence[PlannedLeg], k: int, missed: tuple[int, ...], t: float
) -> tuple[int, tuple[int, ...], list[Impulse], Array]:
    """With the burns that leg k has then made, and the state to which they lead."""
    leg = legs[min(k, len(legs) - 1)]
    if k == len(legs) or t + ROUNDING < leg.departure:
        host = leg.destination if k == len(legs) else leg.origin
        return k, missed, [], leg.mission.states(host, t)[0]
    made = [b for n, b in enumerate(leg.burns) if b.t <= t + ROUNDING and n not in missed]
    if made and made[-1].end > t + ROUNDING and leg.craft:  # the engine still runs
        burn, craft = made[-1], leg.craft.through(made)[-1]
        lasted = max(t - burn.t, 0.0)
        left = craft.mass - craft.mass_flow * lasted
        share = delta_v_between(craft.mass, left, craft.exhaust_speed) / burn.size
        made[-1] = replace(burn, dv=share * burn.dv, duration=lasted)
    return k, missed, made, np.concatenate(leg.flight(made, t).end)


def _after(burn: Impulse, t: float, made: Sequence[Impulse]) -> Impulse:
    """What is left of a burn, of which the last that was made may be a part."""
    if not (made and made[-1].t == burn.t):
        return burn
    return replace(burn, t=t, dv=burn.dv - made[-1].dv, duration=burn.end - t)
