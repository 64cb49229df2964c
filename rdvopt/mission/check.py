"""Re-flying an impulsive answer by numerical integration, and measuring it against the limits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Array, Impulse, Trajectory
from rdvopt.dynamics.conics import Conic
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Orbit
from rdvopt.mission.limits import NEWTON, Spacecraft
from rdvopt.mission.masses import delta_v_between, mass_after
from rdvopt.mission.scenario import OrbitalScenario

State = tuple[Array, Array]
#: The names of `burn_checks`.
BURN_LIMITS = "max_impulse", "min_impulse", "min_coast", "time within a blackout"


def _length(a: Array) -> float:
    return math.hypot(*a)


def momentum(r: Array, v: Array) -> Array:
    (x, y, z), (vx, vy, vz) = r.tolist(), v.tolist()
    return np.array([y * vz - z * vy, z * vx - x * vz, x * vy - y * vx])


@dataclass(frozen=True)
class Coast:
    """One integrated arc."""

    t: float
    duration: float
    start: State
    end: State
    swept: float
    mu: float
    #: Unless it is a conic, the least radius that the integration met between the ends.
    least_radius: float | None = None
    #: The mass at the end.
    mass: float = math.nan

    @property
    def semimajor_axis(self) -> float:
        """Infinite on an open orbit."""
        r, v = self.start
        alpha = 2.0 / _length(r) - float(v @ v) / self.mu
        return 1.0 / alpha if alpha > 0 else math.inf

    @property
    def shape(self) -> tuple[float, float, float]:
        """The periapsis radius, the eccentricity, and the true anomaly at the start."""
        r, v = self.start
        h, radius = _length(momentum(r, v)), _length(r)
        e_cos, e_sin = h * h / (self.mu * radius) - 1.0, float(r @ v) * h / (self.mu * radius)
        e = math.hypot(e_cos, e_sin)
        return h * h / (self.mu * (1.0 + e)), e, math.atan2(e_sin, e_cos) % math.tau

    @property
    def lowest_radius(self) -> float:
        if self.least_radius is not None:
            return min(self.least_radius, _length(self.start[0]), _length(self.end[0]))
        periapsis, _, anomaly = self.shape
        if not anomaly + self.swept < math.tau:
            return periapsis
        return min(_length(self.start[0]), _length(self.end[0]))

    @property
    def revolutions(self) -> float:
        """Whole ones. An arc that closes on itself, to rounding, has not begun another."""
        return float(np.floor(max(self.swept / math.tau - 1e-7, 0.0)))


@dataclass(frozen=True)
class Flight:
    """A spacecraft flown from a state through some burns."""

    coasts: Sequence[Coast]
    #: The state just before each burn, and just after it.
    before_burns: Sequence[State]
    after_burns: Sequence[State]
    end: State
    #: The arc of each finite burn, and by how much its engine's delta-v is not the stated one.
    powered: Sequence[tuple[Coast, float]] = ()


def body_state(mission: OrbitalScenario, body: Orbit, t: float) -> State:
    """On a conic, by integration from its epoch, less whole periods; otherwise by its motion."""
    propagator = mission.propagator
    if not propagator.is_conic(body) or propagator.motion_name(body) != "integrated":
        return mission.state(body, t)
    (r, v), period = body.state_at_epoch(mission.mu), mission.period(body)
    duration = t - body.epoch
    if math.isfinite(period) and math.isfinite(duration):
        duration = math.remainder(duration, period)
    y = np.array([*r, *v, 1.0])
    mission.forces.advance(y, body.epoch, duration)
    return y[:3], y[3:6]


@lru_cache(maxsize=8192)  # one plan after another has the same legs
def _integrated(
    state: tuple[float, ...], t: float, duration: float, forces: Forces, engine: tuple[float, ...]
) -> Coast:
    """`state` is (r, v, mass), and `engine` is as `Forces.advance` takes it."""
    start, y = np.array(state), np.array(state)
    swept, lowest = forces.advance(y, t, duration, np.array(engine))
    ends = (start[:3], start[3:6]), (y[:3], y[3:6])
    is_conic = forces.is_keplerian and not any(engine)
    return Coast(t, duration, *ends, swept, forces.mu, None if is_conic else lowest, float(y[6]))


def fly(
    forces: Forces,
    start: State,
    t: float,
    impulses: Sequence[Impulse],
    until: float,
    craft: Spacecraft | None = None,
) -> Flight:
    """With a `craft` the mass falls, and a burn with a duration is flown at its `burn_thrust`."""
    coasts, before_burns, after_burns, powered = [], [], [], []
    (r, v), mass = start, craft.mass if craft else forces.mass

    def arc(duration: float, engine: tuple[float, ...] = (0.0,) * 7) -> Coast:
        return _integrated((*r.tolist(), *v.tolist(), mass), t, float(duration), forces, engine)

    for burn in [*impulses, None]:
        if duration := (burn.t if burn else until) - t:
            coasts.append(arc(duration))
            r, v = coasts[-1].end
        if burn is None:
            break
        before_burns.append((r, v))
        t = burn.t
        if craft and craft.burn_thrust and burn.duration and burn.size:
            thrust = NEWTON * craft.burn_thrust * burn.dv / burn.size
            own = arc(burn.duration, (*thrust.tolist(), 0.0, 0.0, 0.0, 1.0 / craft.exhaust_speed))
            given = delta_v_between(mass, own.mass, craft.exhaust_speed)
            powered.append((own, abs(given - burn.size)))
            (r, v), t, mass = own.end, burn.end, own.mass
        else:
            v = v + burn.dv
            mass = mass_after(mass, burn.size, craft.exhaust_speed) if craft else mass
        after_burns.append((r, v))
    return Flight(coasts, before_burns, after_burns, (r, v), powered)


def miss_checks(
    mission: OrbitalScenario, flown: State, wanted: State, velocity: bool = True
) -> Iterator[Check]:
    distance, speed = mission.forces.allowed_miss(*wanted)
    yield Check("position miss", _length(flown[0] - wanted[0]), distance, mission.unit("km"))
    if velocity:
        yield Check("velocity miss", _length(flown[1] - wanted[1]), speed, mission.unit("km/s"))


def place_check(mission: OrbitalScenario, burn: Impulse, flown: State) -> Check:
    error, allowed = _length(burn.r - flown[0]), mission.forces.allowed_miss(*flown)[0]
    return Check("error in a burn's position", error, allowed, mission.unit("km"))


def burn_checks(mission: OrbitalScenario, burns: Sequence[Impulse]) -> Iterator[Check]:
    """One vehicle's burns against the limits on their sizes and times. One of no size is none."""
    limits, speed, seconds = mission.limits, mission.unit("km/s"), mission.unit("s")
    made, blackouts = [burn for burn in burns if burn.size], limits.dark_spans
    is_finite = bool(mission.spacecraft and mission.spacecraft.burn_thrust)
    if is_finite or any(burn.duration is not None for burn in burns):
        lasts = [(b.duration or 0) > 0 if is_finite and b.size else not b.duration for b in burns]
        yield holds("burns last if there is a burn_thrust, and only then", all(lasts))
    for burn in burns if limits.max_impulse else ():
        yield Check("max_impulse", burn.size, limits.most("max_impulse"), speed)
    for burn in made:
        if limits.min_impulse:
            yield Check("min_impulse", burn.size, limits.min_impulse, speed, at_least=True)
        if blackouts:
            depth = max(min(burn.end - start, end - burn.t) for start, end in blackouts)
            # Differences of late times carry those times' rounding.
            yield Check(BURN_LIMITS[-1], depth, 0.0, seconds, scale=1e-3 * abs(burn.end) or None)
    if least := limits.min_coast:
        for one, other in pairwise(made):
            scale = max(least, 1e-3 * abs(other.t))
            yield Check("min_coast", other.t - one.end, least, seconds, True, scale)


def flight_checks(
    mission: OrbitalScenario, flight: Flight, impulses: Sequence[Impulse], departure: State
) -> Iterator[Check]:
    """The burns' stated places, and the limits on burns and arcs."""
    limits, km = mission.limits, mission.unit("km")
    yield holds("time runs forward", all(arc.duration > 0 for arc in flight.coasts))
    for burn, state in zip(impulses, flight.before_burns, strict=True):
        yield place_check(mission, burn, state)
    yield from burn_checks(mission, impulses)
    reference = momentum(*departure)
    least_periapsis = limits.least_periapsis(mission.center.radius)
    for arc, error in flight.powered:
        # The durations of a tour's burns carry the rounding of all its masses.
        allowed = 1e-9 * max(burn.size for burn in impulses) + 1e-13
        yield Check("error in the delta-v of a burn's duration", error, allowed, "km/s")
        if floor := max(mission.center.radius or 0.0, least_periapsis):
            yield Check("lowest radius in a burn", arc.lowest_radius, floor, km, at_least=True)
    for arc in flight.coasts:
        if mission.center.radius:
            yield Check("lowest radius", arc.lowest_radius, mission.center.radius, km, True)
        if least_periapsis:
            lowest = arc.shape[0] if mission.forces.is_keplerian else arc.lowest_radius
            yield Check("min_periapsis", lowest, least_periapsis, km, at_least=True)
        if limits.max_semimajor_axis is not None:
            yield Check("max_semimajor_axis", arc.semimajor_axis, limits.max_semimajor_axis, km)
        if limits.max_revolutions is not None:
            yield Check("max_revolutions", arc.revolutions, limits.max_revolutions)
        if limits.direction in ("prograde", "retrograde"):
            normal = momentum(*arc.start)
            cosine = float(normal @ reference) / (_length(normal) * _length(reference) or 1.0)
            tilt = math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))
            yield Check("direction", tilt, 90.0, "deg", at_least=limits.direction == "retrograde")


def _periapsis_checks(
    mission: OrbitalScenario,
    flight: Flight,
    impulses: Sequence[Impulse],
    origin: Orbit,
    joined: Orbit | None,
) -> Iterator[Check]:
    """Before and after each burn. The first and the last are on the bodies' own orbits."""
    least = mission.limits.least_periapsis(mission.center.radius)
    if not (least and impulses):
        return
    states = [s for pair in zip(flight.before_burns, flight.after_burns, strict=True) for s in pair]
    last = least if joined is None else mission.propagator.floor(joined, least)
    floors = [mission.propagator.floor(origin, least), *[least] * (len(states) - 2), last]
    r, v = np.swapaxes(states, 0, 1)
    periapses = Conic.through(r, v, mission.mu).periapsis.tolist()
    for periapsis, floor in zip(periapses, floors, strict=True):
        if floor:
            yield Check("osculating periapsis", periapsis, floor, mission.unit("km"), at_least=True)


def leg_checks(
    mission: OrbitalScenario,
    origin: Orbit,
    destination: Orbit | State,
    impulses: Sequence[Impulse],
    arrival: float,
    ready: float = 0.0,
    match_velocity: bool = True,
    craft: Spacecraft | None = None,
) -> Iterator[Check]:
    """Fly from `origin`, which may be left from `ready` on, to meet a body or a state.

    `craft` is the vehicle as it leaves, if that is not the scenario's.
    """
    ready = ready or mission.earliest_burn(origin)
    departure = impulses[0].t if impulses else arrival
    start = body_state(mission, origin, departure)
    flight = fly(mission.forces, start, departure, impulses, arrival, craft or mission.flown_craft)
    joined = destination if match_velocity and isinstance(destination, Orbit) else None
    if isinstance(destination, Orbit):
        destination = body_state(mission, destination, arrival)
    yield from miss_checks(mission, flight.end, destination, match_velocity)
    yield from flight_checks(mission, flight, impulses, start)
    if not mission.forces.is_keplerian:
        yield from _periapsis_checks(mission, flight, impulses, origin, joined)
    limits, seconds = mission.limits, mission.unit("s")
    # Differences of late times carry those times' rounding.
    scale = 1e-3 * abs(arrival) or None
    yield Check("wait", departure - ready, 0.0, seconds, at_least=True, scale=scale)
    if limits.max_wait is not None:
        yield Check("max_wait", departure - ready, limits.max_wait, seconds, scale=scale)
    if limits.max_leg_time is not None:
        yield Check("max_leg_time", arrival - departure, limits.max_leg_time, seconds, scale=scale)


def itinerary_checks(
    mission: OrbitalScenario, trajectory: Trajectory, match_velocity: bool = True
) -> Iterator[Check]:
    """One leg from the chaser to the first encounter, and one from each encounter to the next.

    A burn at the time of an encounter ends that leg.
    """
    bodies, burns, met = mission.bodies(), trajectory.impulses, trajectory.encounters
    known = bool(met) and all(encounter.body in bodies for encounter in met)
    yield holds("each encounter is with one of the model's bodies", known)
    if not known:
        return
    yield holds("no burn follows the last encounter", all(burn.t <= met[-1].t for burn in burns))
    yield from burn_checks(mission, burns)
    origin: Orbit = mission.chaser
    ready, earlier = 0.0, -math.inf
    crafts = mission.crafts_at_burns(trajectory) if mission.flown_craft else []
    for encounter in met:
        own = [burn for burn in burns if earlier < burn.t <= encounter.t]
        docks, goal = match_velocity or encounter is not met[-1], bodies[encounter.body]
        craft = crafts[burns.index(own[0])] if crafts and own else None
        yield from leg_checks(mission, origin, goal, own, encounter.t, ready, docks, craft)
        if (most := mission.limits.max_interval) is not None and encounter is not met[0]:
            yield Check("max_interval", encounter.t - ready, most, mission.unit("s"))
        origin, ready, earlier = goal, encounter.t, encounter.t
