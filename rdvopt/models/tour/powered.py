"""The samples of a low-thrust tour: its legs, with the stays and deliveries between them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Array, Samples
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import MISS_TOLERANCE
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.transfers.records import FlownLeg

_COLUMNS = ("t", "r", "v", "mass", "thrust")
_SAMPLES_IN_A_REVOLUTION, _MOST_IN_A_STAY = 72, 5000


class Stage(NamedTuple):
    """A leg, with the bodies that it leaves and meets."""

    origin: Orbit
    destination: Orbit
    leg: FlownLeg
    #: The vehicle's mass while it is with the origin, and as its engine starts, in kg.
    mass: float
    first_mass: float


def history(scenario: OrbitalScenario, stages: Sequence[Stage], final_mass: float) -> Samples:
    """One vehicle's: from t = 0, or from a launch with an excess velocity.

    A lighter vehicle flies the same path on less thrust, so each leg is scaled to its mass.
    """
    pieces, t = [], 0.0
    for origin, _, leg, mass, first_mass in stages:
        if leg.samples is not None:
            if leg.departure > t and not (leg.impulses and leg.impulses[0].t == leg.departure):
                pieces.append(_stay(scenario, origin, t, leg.departure, mass))
            own, scale = leg.samples, first_mass / leg.samples.mass[0]
            own = _rows(own, (own.t > own.t[0]).argmax() - 1, (own.t == own.t[-1]).argmax() + 1)
            pieces.append(replace(own, mass=scale * own.mass, thrust=scale * own.thrust))
        t = leg.arrival
    return _joined([*pieces, _stay(scenario, stages[-1].destination, t, t, final_mass)])


def of_fleet(histories: Mapping[int | None, Samples]) -> Samples | None:
    if not histories or None in histories:
        return histories.get(None)
    vehicles = np.repeat(np.array(list(histories)), [len(own.t) for own in histories.values()])
    return replace(_joined(list(histories.values())), vehicle=vehicles)


def legs_of(
    samples: Samples | None, departures: list[float], arrivals: list[float], exhaust_speed: float
) -> list[FlownLeg] | None:
    """Each from the last sample at its departure to the first at its arrival."""
    if samples is None or np.any(np.diff(samples.t) < 0):
        return None
    legs = []
    for departure, arrival in zip(departures, arrivals, strict=True):
        own = _rows(samples, *_extent(samples, departure, arrival))
        if len(own.t) < 2 or (own.t[0], own.t[-1]) != (departure, arrival) or own.mass.min() <= 0:
            return None
        cost = exhaust_speed * math.log(own.mass[0] / own.mass[-1])
        legs.append(
            FlownLeg(
                departure=departure,
                arrival=arrival,
                delta_v=cost,
                samples=own,
                exhaust_speed=exhaust_speed,
            )
        )
    return legs


def stay_checks(
    scenario: OrbitalScenario, samples: Samples, stages: Sequence[Stage], final_mass: float
) -> Iterator[Check]:
    """Between legs the vehicle is with a body, its engine is off, and only payloads leave it."""
    first, stays, scale = 0, [], stages[0].mass
    for host, _, leg, mass, first_mass in stages:
        if leg.samples is not None:
            begins, ends = _extent(samples, leg.departure, leg.arrival)
            stays.append((host, _rows(samples, first, begins), mass))
            yield _mass_check(leg.samples.mass[:1], first_mass, scale)
            first = ends
    stays.append((stages[-1].destination, _rows(samples, first, len(samples.t)), final_mass))
    for host, stay, mass in stays:
        if len(stay.t):
            r, v = np.hsplit(scenario.states(host, stay.t), 2)
            for what, stated, own in (("distance", stay.r, r), ("speed", stay.v, v)):
                off = np.linalg.norm(stated - own, axis=1) / np.linalg.norm(own, axis=1)
                yield Check(f"{what} from a body during a stay", off.max(), MISS_TOLERANCE)
            yield holds("the engine is off between legs", not stay.thrust.any())
            yield _mass_check(stay.mass, mass, scale)


def _mass_check(stated: Array, mass: float, scale: float) -> Check:
    return Check("error in a mass between legs", np.abs(stated - mass).max(), 1e-9 * scale, "kg")


def _extent(samples: Samples, departure: float, arrival: float) -> tuple[int, int]:
    first = max(int(np.searchsorted(samples.t, departure, "right")) - 1, 0)
    return first, int(np.searchsorted(samples.t, arrival)) + 1


def _stay(scenario: OrbitalScenario, host: Orbit, start: float, end: float, mass: float) -> Samples:
    steps = _SAMPLES_IN_A_REVOLUTION * (end - start) / scenario.period(host)
    times = np.linspace(start, end, min(int(steps), _MOST_IN_A_STAY) + (2 if end > start else 1))
    states = scenario.states(host, times)
    return Samples(
        times, states[:, :3], states[:, 3:], np.full(len(times), mass), 0 * states[:, 3:]
    )


def _rows(samples: Samples, first: int | np.intp, last: int | np.intp) -> Samples:
    return Samples(*(getattr(samples, name)[first:last] for name in _COLUMNS))


def _joined(pieces: Sequence[Samples]) -> Samples:
    return Samples(*(np.concatenate([getattr(p, name) for p in pieces]) for name in _COLUMNS))
