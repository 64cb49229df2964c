"""The rocket equation of every check and report. The searches have their own, in `astro.rocket`."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

#: A wild answer must fail its check, not overflow in it.
_MOST_EXHAUST_SPEEDS = 50.0


class Masses(NamedTuple):
    """A vehicle's masses along a series of burns or legs, in kg."""

    #: Before each one, and then at last.
    before: list[float]
    #: The propellant that each one uses.
    burnt: list[float]
    #: All that is left behind on the way.
    payload: float

    @property
    def launch(self) -> float:
        return self.before[0]

    @property
    def final(self) -> float:
        return self.before[-1]

    @property
    def propellant(self) -> float:
        return math.fsum(self.burnt)


def _exponent(delta_v: float, exhaust_speed: float) -> float:
    return min(max(delta_v / exhaust_speed, -_MOST_EXHAUST_SPEEDS), _MOST_EXHAUST_SPEEDS)


def propellant_used(mass: float, delta_v: float, exhaust_speed: float) -> float:
    """By a vehicle that begins with this mass (Tsiolkovsky 1903)."""
    return -mass * math.expm1(-_exponent(delta_v, exhaust_speed))


def mass_before(mass: float, delta_v: float, exhaust_speed: float) -> float:
    """Of a vehicle that ends with this mass."""
    return mass * math.exp(_exponent(delta_v, exhaust_speed))


def mass_after(mass: float, delta_v: float, exhaust_speed: float) -> float:
    """Of a vehicle that begins with this mass."""
    return mass / mass_before(1.0, delta_v, exhaust_speed)


def delta_v_between(before: float, after: float, exhaust_speed: float) -> float:
    """What an engine gives as it burns from one mass down to another."""
    return exhaust_speed * math.log(before / after)


def masses_from(
    first: float, delta_vs: Iterable[float], exhaust_speed: float, payloads: Sequence[float] = ()
) -> Masses:
    """Forward from the first mass. A payload, if there are any, is left after each delta-v."""
    before, burnt = [first], []
    for k, delta_v in enumerate(delta_vs):
        burnt.append(propellant_used(before[-1], delta_v, exhaust_speed))
        left = mass_after(before[-1], delta_v, exhaust_speed)
        before.append(left - (payloads[k] if payloads else 0.0))
    return Masses(before, burnt, math.fsum(payloads))


def masses_to(
    final: float, delta_vs: Sequence[float], exhaust_speed: float, payloads: Sequence[float] = ()
) -> Masses:
    """Backward from the final mass: those of a vehicle that is loaded with just what it needs."""
    before, burnt = [final], []
    for k in reversed(range(len(delta_vs))):
        arriving = before[-1] + (payloads[k] if payloads else 0.0)
        before.append(mass_before(arriving, delta_vs[k], exhaust_speed))
        burnt.append(propellant_used(before[-1], delta_vs[k], exhaust_speed))
    return Masses(before[::-1], burnt[::-1], math.fsum(payloads))
