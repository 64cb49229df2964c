"""What one vehicle does as it is flown: its costs and masses and, under thrust, its samples."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Array, Samples
from rdvopt.core.units import STANDARD_GRAVITY
from rdvopt.dynamics.forces import MISS_TOLERANCE
from rdvopt.mission.body import Orbit
from rdvopt.mission.limits import Spacecraft, Span
from rdvopt.mission.masses import delta_v_between, masses_from
from rdvopt.mission.scenario import placed
from rdvopt.mission.thrust_history import joined, rows_of
from rdvopt.models.tour.loads import Loading, Stop
from rdvopt.models.tour.problem import TourProblem
from rdvopt.routing.sequencing import PLANNED_LEG
from rdvopt.transfers.records import FlownLeg

_SAMPLES_IN_A_REVOLUTION, _MOST_IN_A_STAY = 72, 5000


class Visit(NamedTuple):
    """A leg between two nodes. At the tour's ends its impulses are the whole excess velocities."""

    origin: int
    destination: int
    leg: FlownLeg


def launch(t: float) -> FlownLeg:
    """To a first target. It takes no time and costs nothing."""
    return FlownLeg(departure=t, arrival=t, delta_v=0.0)


class FlownRoute:
    """Its lists have an entry for each visit."""

    def __init__(
        self,
        problem: TourProblem,
        vehicle: int,
        visits: Sequence[Visit],
        last_tow: FlownLeg | None = None,
    ) -> None:
        self.problem, self.vehicle, self.visits = problem, vehicle, visits
        self.member = member = problem.fleet[vehicle]
        #: The sizes of the burns that are made.
        self.burns = [self._burns(visit) for visit in visits]
        #: With each burn at its true size, and no part of a launcher's loss.
        self.delta_vs = [visit.leg.delta_v for visit in visits]
        for k in (0, -1) if any(problem.scenario.priced_ends) else ():
            self.delta_vs[k] = math.fsum(self.burns[k]) + _under_thrust(visits[k].leg)
        #: The flights that tow each destination away, and their delta-v.
        self.tows = [*(visit.leg.tow for visit in visits[1:]), last_tow]
        self.towing = [tow.delta_v if tow else 0.0 for tow in self.tows]
        self.delta_v = math.fsum([*self.delta_vs, *self.towing])
        extra = member.exhaust_speed / member.burn_exhaust_speed - 1 if member.has_mass else 0.0
        #: With each burn as the delta-v for which the main engine would use as much propellant.
        self.costs = [
            delta_v + extra * math.fsum(burns)
            for delta_v, burns in zip(self.delta_vs, self.burns, strict=True)
        ]
        routing, nodes = problem.routing, [visit.destination for visit in visits]
        self.payloads = routing.by_node.payload[nodes].tolist()
        towed, reloads = routing.by_node.towed_mass[nodes].tolist(), map(routing.is_depot, nodes)
        if problem.scenario.launcher:
            lifted = problem.scenario.launch_mass(visits[0].leg.impulses[0].size)
            member = replace(member, most_mass=lifted)
        stops = map(Stop, self.costs, self.payloads, self.towing, towed, reloads)
        self.loading = Loading(member, list(stops))
        #: They mean nothing unless the member `has_mass`.
        self.masses = self.loading.masses

    @property
    def launched_mass(self) -> float:
        """All that had to be launched for it: itself at first, and what depots hand over."""
        return self.masses.launch + self.loading.from_depots

    def host(self, k: int) -> Orbit:
        """The body that it is with before a visit, or after the last, in the phase that it has."""
        *nodes, leg = self.visits[min(k, len(self.visits) - 1)]
        end = int(k == len(self.visits))
        return placed(self.problem.bodies[nodes[end]], leg.anomalies[end])

    @property
    def launch_cost(self) -> float:
        above = self.launched_mass - self.member.dry_mass if self.member.has_mass else 0.0
        return math.fsum(c * above**n for n, c in enumerate(self.member.declared.launch_cost or ()))

    def craft(self, k: int) -> Spacecraft | None:
        """The vehicle as it begins a leg; None if its mass is not known."""
        craft = self.problem.scenario.spacecraft or Spacecraft.model_construct()
        own = {"mass": self.masses.before[k], "isp": self.member.exhaust_speed / STANDARD_GRAVITY}
        return craft.model_copy(update=own) if self.member.has_mass else None

    @cached_property
    def engine_masses(self) -> list[float]:
        """As each leg's engine starts, which is after the burn of a launch."""
        first, *later = self.masses.before[:-1]
        return [masses_from(first, self._launch_burn, self.member.burn_exhaust_speed).final, *later]

    @property
    def propellant_by_burn(self) -> list[float]:
        speed, launching = self.member.burn_exhaust_speed, self._launch_burn
        used = masses_from(self.masses.launch, launching, speed).burnt
        others = [self.burns[0][len(launching) :], *self.burns[1:]]
        for k, (*_, leg) in enumerate(self.visits):
            left = float(leg.samples.mass[-1] / leg.samples.mass[0]) if leg.samples else 1.0
            used += masses_from(left * self.engine_masses[k], others[k], speed).burnt
            sizes = [burn.size for burn in tow.impulses] if (tow := self.tows[k]) else []
            used += masses_from(self.loading.stacks[k], sizes, speed).burnt
        return used

    @property
    def _launch_burn(self) -> list[float]:
        """Its size, if a launch with a key needs one."""
        end = self.problem.scenario.priced_ends[0]
        return self.burns[0][:1] if end and end.burn(self.visits[0].leg.impulses[0].size) else []

    def _burns(self, visit: Visit) -> list[float]:
        """An end that is free has none."""
        sizes, scenario = [burn.size for burn in visit.leg.impulses], self.problem.scenario
        is_at = visit.origin == 0, visit.destination == self.problem.final_node
        for end, applies, k in zip(scenario.priced_ends, is_at, (0, -1), strict=True):
            if end and applies and sizes:
                sizes[k] = end.burn(sizes[k])
                if not sizes[k]:
                    del sizes[k]
        return sizes


def _under_thrust(leg: FlownLeg) -> float:
    if not (leg.samples and leg.exhaust_speed):
        return 0.0
    return delta_v_between(leg.samples.mass[0], leg.samples.mass[-1], leg.exhaust_speed)


def as_plan(routes: Sequence[FlownRoute]) -> Array:
    rows = [
        (route.vehicle, origin, destination, leg.departure, leg.arrival, cost)
        for route in routes
        for (origin, destination, leg), cost in zip(route.visits, route.costs, strict=True)
    ]
    return np.array(rows, PLANNED_LEG)


def as_routes(problem: TourProblem, plan: Array, legs: Sequence[FlownLeg]) -> list[FlownRoute]:
    """Of vehicles that are alike, the first to meet a target takes the lowest number."""
    visits: dict[int, list[Visit]] = {}
    for (vehicle, origin, destination, *_), leg in zip(plan.tolist(), legs, strict=True):
        visits.setdefault(vehicle, []).append(Visit(origin, destination, leg))
    routes, spare = [], list(range(len(problem.fleet)))
    for vehicle in sorted(visits, key=lambda vehicle: visits[vehicle][0].leg.arrival):
        number = next(n for n in spare if problem.fleet[n] is problem.fleet[vehicle])
        number = vehicle if problem.routing.extend_milp else number  # which may tell them apart
        spare.remove(number)
        last_tow = _last_tow(problem, number, visits[vehicle][-1])
        routes.append(FlownRoute(problem, number, visits[vehicle], last_tow))
    return sorted(routes, key=lambda route: route.vehicle)


def _last_tow(problem: TourProblem, vehicle: int, visit: Visit) -> FlownLeg | None:
    """Any other is the beginning of a leg."""
    (_, node, leg), kind = visit, cast(Any, problem.legs)
    if not problem.is_towed(node):
        return None
    ready = leg.arrival + float(problem.routing.by_node.service_time[node])
    starts = Span(ready, max(ready, problem.routing.horizon))
    return kind.tow(node, leg.anomalies[1], starts, problem.fleet[vehicle].exhaust_speed)


class _Spell(NamedTuple):
    """A stay with a body, and the flight under thrust that ends it."""

    host: Orbit | None
    start: float
    #: The vehicle's during the stay, and as the engine starts.
    mass: float
    engine_mass: float
    flight: FlownLeg | None


def _spells(route: FlownRoute) -> Iterator[_Spell]:
    """A towed target counts in the mass from its encounter on. No body is stayed with after it."""
    t, masses = 0.0, [*route.engine_masses, route.masses.final]
    for k, leg in enumerate([*(visit.leg for visit in route.visits), None]):
        host: Orbit | None = route.host(k)
        if k and (tow := route.tows[k - 1]):
            yield _Spell(host, t, route.loading.stacks[k - 1], route.loading.stacks[k - 1], tow)
            host, t = None, tow.arrival
        if leg is None or leg.samples:
            yield _Spell(host, t, route.masses.before[k], masses[k], leg)
        t = leg.arrival if leg else t


def history(route: FlownRoute) -> Samples:
    """One vehicle's: from t = 0, or from a launch with an excess velocity.

    A lighter vehicle flies the same path on less thrust, so each leg is scaled to its mass.
    """
    pieces = []
    for host, t, mass, engine_mass, leg in _spells(route):
        is_launch = leg and leg.impulses and leg.impulses[0].t == leg.departure
        if host and (leg is None or (leg.departure > t and not is_launch)):
            pieces.append(_stay(route.problem, host, t, leg.departure if leg else t, mass))
        if leg and (own := leg.samples):
            scale, own = engine_mass / own.mass[0], _between(own, own.t[0], own.t[-1])
            pieces.append(replace(own, mass=scale * own.mass, thrust=scale * own.thrust))
    return joined(pieces)


def fleet_history(histories: Mapping[int | None, Samples]) -> Samples | None:
    if not histories or None in histories:
        return histories.get(None)
    vehicles = np.repeat(np.array(list(histories)), [len(own.t) for own in histories.values()])
    return replace(joined(list(histories.values())), vehicle=vehicles)


def sampled_leg(
    samples: Samples, departure: float, arrival: float, speed: float
) -> FlownLeg | None:
    """That of an engine with this exhaust speed, if the samples hold one between the two dates."""
    own = _between(samples, departure, arrival)
    if len(own.t) < 2 or (own.t[0], own.t[-1]) != (departure, arrival) or own.mass.min() <= 0:
        return None
    cost = delta_v_between(own.mass[0], own.mass[-1], speed)
    return FlownLeg(
        departure=departure, arrival=arrival, delta_v=cost, samples=own, exhaust_speed=speed
    )


def stay_checks(route: FlownRoute, samples: Samples) -> Iterator[Check]:
    """Between legs the vehicle is with a body, its engine is off, and only payloads leave it."""

    def mass_check(stated: Array, mass: float) -> Check:
        error = np.abs(stated - mass).max()
        return Check("error in a mass between legs", error, 1e-9 * route.masses.launch, "kg")

    first = 0
    for host, _, mass, engine_mass, leg in _spells(route):
        own = slice(len(samples.t), None)
        if leg and leg.samples:
            own = _extent(samples, leg.samples.t[0], leg.arrival)
            yield mass_check(leg.samples.mass[:1], engine_mass)
        stay, first = rows_of(samples, slice(first, own.start)), own.stop
        if host is None:
            yield holds("no stay follows a release", not len(stay.t))
        elif len(stay.t):
            r, v = np.hsplit(route.problem.scenario.states(host, stay.t), 2)
            for what, stated, true in (("distance", stay.r, r), ("speed", stay.v, v)):
                off = np.linalg.norm(stated - true, axis=1) / np.linalg.norm(true, axis=1)
                yield Check(f"{what} from a body during a stay", off.max(), MISS_TOLERANCE)
            yield holds("the engine is off between legs", not stay.thrust.any())
            yield mass_check(stay.mass, mass)


def _stay(problem: TourProblem, host: Orbit, start: float, end: float, mass: float) -> Samples:
    scenario = problem.scenario
    steps = _SAMPLES_IN_A_REVOLUTION * (end - start) / scenario.period(host)
    times = np.linspace(start, end, min(int(steps), _MOST_IN_A_STAY) + (2 if end > start else 1))
    r, v = np.hsplit(scenario.states(host, times), 2)
    return Samples(times, r, v, np.full(len(times), mass), 0 * v)


def _extent(samples: Samples, departure: float, arrival: float) -> slice:
    """From the last sample at a departure to the first at an arrival."""
    first = max(int(np.searchsorted(samples.t, departure, "right")) - 1, 0)
    return slice(first, int(np.searchsorted(samples.t, arrival)) + 1)


def _between(samples: Samples, departure: float, arrival: float) -> Samples:
    return rows_of(samples, _extent(samples, departure, arrival))
