"""The limits on an arc and its burns, as kernels take and measure them."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Vector, cross, dot, norm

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

    They are affine in the measures: `one` is 1 for their values, and 0 to map rates to rates. The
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
