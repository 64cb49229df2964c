"""The samples of a low-thrust tour: its legs, with the stays and deliveries between them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Array, Samples
from rdvopt.dynamics.forces import MISS_TOLERANCE
from rdvopt.mission.masses import delta_v_between
from rdvopt.mission.thrust_history import joined, rows_of
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.route import FlownRoute
from rdvopt.transfers.records import FlownLeg

_SAMPLES_IN_A_REVOLUTION, _MOST_IN_A_STAY = 72, 5000


def history(route: FlownRoute) -> Samples:
    """One vehicle's: from t = 0, or from a launch with an excess velocity.

    A lighter vehicle flies the same path on less thrust, so each leg is scaled to its mass.
    """
    pieces, t = [], 0.0
    for k, (origin, _, leg) in enumerate(route.visits):
        if own := leg.samples:
            if leg.departure > t and not (leg.impulses and leg.impulses[0].t == leg.departure):
                mass = route.masses.before[k]
                pieces.append(_stay(route.problem, origin, t, leg.departure, mass))
            scale = route.engine_masses[k] / own.mass[0]
            own = _between(own, own.t[0], own.t[-1])
            pieces.append(replace(own, mass=scale * own.mass, thrust=scale * own.thrust))
        t = leg.arrival
    last = route.visits[-1].destination
    return joined([*pieces, _stay(route.problem, last, t, t, route.masses.final)])


def of_fleet(histories: Mapping[int | None, Samples]) -> Samples | None:
    if not histories or None in histories:
        return histories.get(None)
    vehicles = np.repeat(np.array(list(histories)), [len(own.t) for own in histories.values()])
    return replace(joined(list(histories.values())), vehicle=vehicles)


def leg_of(samples: Samples, departure: float, arrival: float, speed: float) -> FlownLeg | None:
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

    first, stays, problem = 0, [], route.problem
    for k, (host, _, leg) in enumerate(route.visits):
        if leg.samples is not None:
            own = _extent(samples, leg.departure, leg.arrival)
            stays.append((host, rows_of(samples, slice(first, own.start)), route.masses.before[k]))
            yield mass_check(leg.samples.mass[:1], route.engine_masses[k])
            first = own.stop
    last = route.visits[-1].destination
    for host, stay, mass in [
        *stays,
        (last, rows_of(samples, slice(first, None)), route.masses.final),
    ]:
        if len(stay.t):
            r, v = np.hsplit(problem.scenario.states(problem.bodies[host], stay.t), 2)
            for what, stated, true in (("distance", stay.r, r), ("speed", stay.v, v)):
                off = np.linalg.norm(stated - true, axis=1) / np.linalg.norm(true, axis=1)
                yield Check(f"{what} from a body during a stay", off.max(), MISS_TOLERANCE)
            yield holds("the engine is off between legs", not stay.thrust.any())
            yield mass_check(stay.mass, mass)


def _stay(problem: TourProblem, node: int, start: float, end: float, mass: float) -> Samples:
    scenario, host = problem.scenario, problem.bodies[node]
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
