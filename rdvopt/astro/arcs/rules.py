"""The limits on an arc and its burns, and the prices at its ends, as kernels take them."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, Vector, cross, dot, norm

CONSTRAINTS = 6
#: A constraint this near to 0 is kept. It is inside the tolerance of the check.
SLACK = 4e-10


class Rules(NamedTuple):
    """Floats throughout, so that one compiled kernel serves them all. Zero turns a limit off."""

    mu: float
    min_periapsis: float = 0.0
    #: The radius that an arc must stay above.
    surface: float = 0.0
    max_axis: float = 0.0
    max_impulse: float = 0.0
    max_revolutions: float = math.inf
    #: +1 for prograde and -1 for retrograde.
    direction: float = 0.0

    def tightened(self, fraction: float) -> "Rules":
        """With the limits on lengths and burns drawn in."""
        return self._replace(
            min_periapsis=self.min_periapsis * (1 + fraction),
            surface=self.surface * (1 + fraction),
            max_axis=self.max_axis * (1 - fraction),
            max_impulse=self.max_impulse * (1 - fraction),
        )


def leg_rules(mu: float, *limits: float, **named: float) -> Rules:
    return Rules(*map(float, Rules(mu, *limits, **named)))


@inlined
def passes_periapsis(
    radius1: float, radius2: float, radial1: float, radial2: float, revolutions: float
) -> bool:
    wraps = (radial1 * radial2 > 0.0) & ((radius2 - radius1) * radial1 < 0.0)
    return (revolutions > 0.0) | ((radial1 < 0.0) & (radial2 > 0.0)) | wraps


@inlined
def conic_shape(mu: float, radius: float, radial: float, h: float) -> tuple[float, float, float]:
    """e cos(true anomaly), e sin(true anomaly) and 1/a."""
    per_radius, per_mu = 1.0 / radius, 1.0 / mu
    e_cos, e_sin = h * h * per_radius * per_mu - 1.0, radial * h * per_mu
    return e_cos, e_sin, 2.0 * per_radius - (radial * radial + (h * per_radius) ** 2) * per_mu


@inlined
def constraints(
    rules: Rules,
    one: float,
    periapsis: float,
    lowest: float,
    inverse_axis: float,
    burn1: float,
    burn2: float,
    alignment: float,
) -> tuple[float, float, float, float, float, float]:
    """Each is at most 0 where its limit is kept.

    They are affine in the measures: `one` is 1 for their values, and 0 for their derivatives. The
    reciprocals are worked out once, outside a caller's loop.
    """
    return (
        one - periapsis * (1.0 / rules.min_periapsis) if rules.min_periapsis else -one,
        one - lowest * (1.0 / rules.surface) if rules.surface else -one,
        one - inverse_axis * rules.max_axis if rules.max_axis else -one,
        burn1 * (1.0 / rules.max_impulse) - one if rules.max_impulse else -one,
        burn2 * (1.0 / rules.max_impulse) - one if rules.max_impulse else -one,
        -rules.direction * alignment if rules.direction else -one,
    )


@kernel
def flown_constraints(
    rules: Rules, r1: Vector, v1: Vector, r2: Vector, v2: Vector, tof: float, pole: Vector
) -> tuple[tuple[float, float, float, float, float, float], float]:
    """The `constraints` of an arc given by its ends, burns aside, and the revolutions it makes."""
    mu, radius1, radius2, momentum = rules.mu, norm(r1), norm(r2), cross(r1, v1)
    h, radial1, radial2 = norm(momentum), dot(r1, v1) / radius1, dot(r2, v2) / radius2
    e_cos, e_sin, inverse_axis = conic_shape(mu, radius1, radial1, h)
    periapsis = h * h / (mu * (1.0 + math.sqrt(e_cos * e_cos + e_sin * e_sin)))
    turns = tof * math.sqrt(mu * max(inverse_axis, 0.0) ** 3) / math.tau
    passes = passes_periapsis(radius1, radius2, radial1, radial2, np.floor(turns))
    lowest = periapsis if passes else min(radius1, radius2)
    alignment = dot(momentum, pole) / (h + 1e-300)
    return constraints(rules, 1.0, periapsis, lowest, inverse_axis, 0.0, 0.0, alignment), turns


@inlined
def violation(values: tuple[float, ...]) -> float:
    total = 0.0
    for value in values:
        total += value if value > SLACK else 0.0
    return total


#: Stands for no limit on a speed. Its square is finite.
ANY_SPEED = 1e50
#: The least mass that a launcher is taken to lift, as a share of the most: costs stay finite.
LEAST_SHARE = 1e-9


class EndPrice(NamedTuple):
    """One end of a flight. By default the whole excess speed is a burn."""

    #: 2 mu / r where the burn is made; 0 outside the body's gravity.
    escape_squared: float = 0.0
    #: The speed there that needs no burn: the orbit's own, or what a launcher or an entry allows.
    free_speed: float = 0.0
    #: The cost is these multiples of the burn and of the excess speed, plus the launcher's loss.
    burn_weight: float = 1.0
    speed_weight: float = 0.0
    #: Turns the mass that a launcher loses into a cost; 0 if mass is not the objective.
    exhaust_speed: float = 0.0
    #: Rows of a C3, and the change there in the slope of the mass, as a share of the most.
    launcher: Array = np.empty((0, 2))
    #: The limit on the excess speed.
    max_speed: float = ANY_SPEED
    #: The limit on the sine of the declination, and the pole that it is measured from.
    max_sine: float = 1.0
    pole: Vector = (0.0, 0.0, 1.0)
    #: The speed over which the corners of the cost are rounded, for a gradient search.
    rounding: float = 0.0

    @property
    def has_corners(self) -> bool:
        is_ever_free = self.escape_squared < self.free_speed**2 < ANY_SPEED
        return bool((is_ever_free and self.burn_weight) or self.exhaust_speed)


class EndPrices(NamedTuple):
    departure: EndPrice = EndPrice()
    arrival: EndPrice = EndPrice()

    def rounded(self, rounding: float) -> "EndPrices":
        return EndPrices(*(end._replace(rounding=float(rounding)) for end in self))


@inlined
def ramp(x: float, rounding: float) -> tuple[float, float]:
    """max(x, 0) with its corner rounded, and its derivative."""
    size = math.sqrt(x * x + rounding * rounding)
    value = 0.5 * (x + size)
    return value, value / (size + 1e-300)


@inlined
def end_burn(end: EndPrice, speed: float) -> tuple[float, float]:
    """The burn for an excess speed, by the vis-viva equation, and its derivative."""
    local = math.sqrt(speed * speed + end.escape_squared)
    burn, derivative = ramp(local - end.free_speed, end.rounding if end.free_speed else 0.0)
    return burn, derivative * speed / (local + 1e-300)


@kernel
def launched_share(end: EndPrice, speed: float) -> tuple[float, float]:
    """The share of its most that the launcher lifts to an excess speed, and its derivative."""
    share, derivative, table = 1.0, 0.0, end.launcher
    for k in range(len(table)):
        beyond, factor = ramp(speed * speed - table[k, 0], 2.0 * speed * end.rounding)
        share, derivative = (
            share + table[k, 1] * beyond,
            derivative + table[k, 1] * factor * 2.0 * speed,
        )
    return max(share, LEAST_SHARE), derivative if share > LEAST_SHARE else 0.0


@inlined
def end_cost(end: EndPrice, speed: float) -> tuple[float, float]:
    """The cost of an excess speed, itself a speed, and its derivative. It never falls."""
    burn, derivative = end_burn(end, speed)
    cost = end.burn_weight * burn + end.speed_weight * speed
    derivative = end.burn_weight * derivative + end.speed_weight
    if end.exhaust_speed:  # the rocket equation, backward
        share, factor = launched_share(end, speed)
        cost -= end.exhaust_speed * math.log(share)
        derivative -= end.exhaust_speed * factor / share
    return cost, derivative


@inlined
def fastest_within(end: EndPrice, cost: float) -> float:
    """No excess speed above this costs so little."""
    if end.speed_weight:
        return cost / end.speed_weight
    if not end.burn_weight:
        return ANY_SPEED
    local = min(max(cost, 0.0) / end.burn_weight + end.free_speed, ANY_SPEED)
    return math.sqrt(max(local * local - end.escape_squared, 0.0))


@inlined
def end_limits(end: EndPrice, speed: float, along_pole: float) -> tuple[float, float]:
    """Of the excess speed and the declination: each is at most 0 where its limit is kept."""
    return speed / end.max_speed - 1.0, abs(along_pole) / (speed + 1e-300) - end.max_sine
