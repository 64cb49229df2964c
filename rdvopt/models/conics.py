"""Two-body arcs as Pyomo expressions, in universal variables with mu = 1 (Leeghim 2013, eqs. 3-7).

They are smooth on every conic, at 180 degrees and at whole revolutions, unlike Lambert's arcs.
Pyomo's `value` does not share subexpressions and is very slow on them: decode from the variables.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

Vector = Sequence[Any]


def dot(a: Iterable[Any], b: Iterable[Any]) -> Any:
    return sum(x * y for x, y in zip(a, b, strict=True))


def cross(a: Vector, b: Vector) -> list[Any]:
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]


def minus(a: Vector, b: Vector) -> list[Any]:
    return [x - y for x, y in zip(a, b, strict=True)]


def smooth_norm(a: Vector, rounding: float = 1e-7) -> Any:
    """The length, with the corner at zero rounded off."""
    return pyo.sqrt(dot(a, a) + rounding**2)


def named(model: Any, expression: Any) -> Any:
    """A subexpression that is written once, however often it is used."""
    if not hasattr(model, "terms"):
        model.terms = pyo.Expression(pyo.Any)
    index = len(model.terms)
    model.terms[index] = expression
    return model.terms[index]


class Conic(NamedTuple):
    """Where an arc ends, how long it takes, and the size and momentum of its orbit."""

    r: list[Any]
    v: list[Any]
    duration: Any
    inverse_axis: Any
    momentum_squared: Any

    def clearance(self, radius: Any) -> Any:
        """At least 0 where the periapsis is at least `radius`, if some point of the orbit is."""
        return self.momentum_squared - radius * (2 - radius * self.inverse_axis)


def conic(model: Any, r: Vector, v: Vector, chi: Any, revolutions: float) -> Conic:
    """The arc from (r, v) over the universal anomaly `chi`, exact for so many revolutions."""
    radius, sigma = named(model, pyo.sqrt(dot(r, r))), named(model, dot(r, v))
    alpha = named(model, 2 / radius - dot(v, v))
    # Stumpff's series on a small part of the arc, then doubling: no branch on the kind of conic.
    doublings = math.ceil(math.log2(math.tau * (revolutions + 1)))
    part = chi / 2**doublings
    z = named(model, alpha * part**2)
    c2 = c3 = 1
    for k in range(8, 0, -1):
        c2 = 1 - z * c2 / ((2 * k + 1) * (2 * k + 2))
        c3 = 1 - z * c3 / ((2 * k + 2) * (2 * k + 3))
    u2, u3 = named(model, part**2 * c2 / 2), named(model, part**3 * c3 / 6)
    u1 = named(model, part - alpha * u3)
    for _ in range(doublings):
        doubled = 2 * u1 * (1 - alpha * u2), 2 * u1**2, 2 * (u3 + u1 * u2)
        u1, u2, u3 = (named(model, term) for term in doubled)
    reached = named(model, radius * (1 - alpha * u2) + sigma * u1 + u2)
    f, g = named(model, 1 - u2 / radius), named(model, radius * u1 + sigma * u2)
    f_rate, g_rate = named(model, -u1 / (reached * radius)), named(model, 1 - u2 / reached)
    return Conic(
        [named(model, f * x + g * y) for x, y in zip(r, v, strict=True)],
        [named(model, f_rate * x + g_rate * y) for x, y in zip(r, v, strict=True)],
        g + u3,
        alpha,
        radius**2 * dot(v, v) - sigma**2,
    )
