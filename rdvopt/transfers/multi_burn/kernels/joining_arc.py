"""Of the Lambert arcs that join two states in a given time, the one that suits a goal best."""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.arcs.arc import arc_velocities, triangle, way_about
from rdvopt.astro.arcs.ends import EndPrices, end_burn, end_cost
from rdvopt.astro.arcs.rules import Rules, flown_constraints
from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import Vector, cross, dot, norm, scale, subtract

#: A family of Lambert arcs. The way round is +1 onward and -1 backward; 0 if yet to be chosen.
FAMILY = np.dtype([("way", "f8"), ("turns", "f8"), ("side", "f8")])
#: Up to so many revolutions, every arc is tried for a sequence that has no other.
_FEW = 12.0


class Boundary(NamedTuple):
    """What an arc must join, and the prices on it."""

    r1: Vector
    before: Vector
    r2: Vector
    after: Vector
    tof: float
    #: The departure orbit's normal, which `prograde` turns about.
    pole: Vector
    #: Whether the arc is the sequence's first, and whether it is its last.
    is_first: bool
    is_last: bool
    #: 1 if a burn matches the velocity at the end, else 0.
    is_matched: float
    burn_weight: float
    energy_weight: float
    #: On the squared violation of the limits.
    penalty: float


@kernel
def priced_burn(
    rules: Rules, ends: EndPrices | None, dv: Vector, is_first: bool, is_last: bool
) -> tuple[float, float]:
    """What a change of velocity costs, and the square of the speed by which it passes limits."""
    cost = burn = size = norm(dv)
    violation = 0.0
    if ends is not None:  # noqa: SIM102 (alone, the test is decided when it is compiled)
        if is_first or is_last:
            end = ends.departure if is_first else ends.arrival
            cost, burn = end_cost(end, size)[0], end_burn(end, size)[0]
            violation = max(abs(dot(dv, end.pole)) - end.max_sine * size, 0.0) ** 2
    return cost, violation + (max(burn - rules.max_impulse, 0.0) ** 2 if rules.max_impulse else 0.0)


@kernel
def arc_violation(
    rules: Rules, r1: Vector, v1: Vector, r2: Vector, v2: Vector, tof: float, pole: Vector
) -> float:
    """The broken limits of an arc, each as about the speed that would mend it, squared."""
    mu, radius1 = rules.mu, norm(r1)
    values, turns = flown_constraints(rules, r1, v1, r2, v2, tof, pole)
    low, buried, wide, _, _, contrary = values
    # Measured in 1/a, even a parabola would be near the limit, and a search would escape there.
    wide *= min(radius1 / rules.max_axis, 1.0) / max(1.0 - wide, 1e-3)
    total = 0.0
    for over in (low, buried, wide, contrary, turns - rules.max_revolutions - 1.0):
        total += max(over, 0.0) ** 2
    return total * mu / radius1


@kernel
def _merit(
    gap: Boundary, rules: Rules, ends: EndPrices | None, normal: Vector, turns: float, side: float
) -> float:
    v1, v2 = arc_velocities(gap.r1, gap.r2, gap.tof, rules.mu, normal, turns, side)
    if not dot(v1, v1) < math.inf:
        return math.inf
    cost, violation = 0.0, arc_violation(rules, gap.r1, v1, gap.r2, v2, gap.tof, gap.pole)
    for k, dv in enumerate(
        (subtract(v1, gap.before), scale(gap.is_matched, subtract(gap.after, v2)))
    ):
        price, over = priced_burn(rules, ends, dv, k == 0 and gap.is_first, k == 1 and gap.is_last)
        cost, violation = cost + price, violation + over
    return gap.burn_weight * cost + gap.energy_weight * 0.5 * dot(v1, v1) + gap.penalty * violation


@kernel
def _least_burn(r: Vector, v: Vector, normal: Vector) -> float:
    """A bound on the burn between `v` and any arc that turns about `normal`."""
    backward = min(dot(cross(r, v), normal), 0.0) / norm(r)
    return math.sqrt(dot(v, normal) ** 2 + backward * backward)


@kernel
def _turns_like(r: Vector, v: Vector, tof: float, mu: float) -> float:
    inverse_axis = max(2.0 / norm(r) - dot(v, v) / mu, 0.0)
    return tof * math.sqrt(mu * inverse_axis**3) / math.tau


@kernel
def _best_turns(
    gap: Boundary, rules: Rules, ends: EndPrices | None, normal: Vector, side: float, most: float
) -> tuple[float, float]:
    """On one branch, by a pattern search from the revolutions of the two orbits themselves."""
    least, best, turns = max(side, 0.0), math.inf, 0.0
    thorough = gap.is_first and gap.is_last
    if thorough and most <= _FEW:
        for count in range(int(least), int(most) + 1):
            merit = _merit(gap, rules, ends, normal, float(count), side)
            if merit < best:
                best, turns = merit, float(count)
        return best, turns
    one = _turns_like(gap.r1, gap.before, gap.tof, rules.mu)
    other = _turns_like(gap.r2, gap.after, gap.tof, rules.mu) if gap.is_matched else one
    turns, stride = max(min(0.5 * (one + other) // 1.0, most), least), abs(one - other) // 4.0 + 1.0
    best = _merit(gap, rules, ends, normal, turns, side) if turns <= most else math.inf
    while stride >= 1.0:
        centre = turns
        for tried in (centre - stride, centre + stride):
            if least <= tried <= most:
                merit = _merit(gap, rules, ends, normal, tried, side)
                if merit < best:
                    best, turns = merit, tried
        stride = stride // 2.0 if turns == centre else 2.0 * stride if thorough else stride
    return best, turns


@kernel
def joining_arc(
    gap: Boundary, rules: Rules, ends: EndPrices | None, most: float, family: Any
) -> tuple[Vector, Vector]:
    """The velocities at both ends; NaN if there is no arc. The `FAMILY` is chosen if it is not."""
    shape = triangle(gap.r1, gap.r2, rules.mu, cross(gap.r1, gap.before))
    onward = scale(way_about(shape.normal, cross(gap.r1, gap.before)), shape.normal)
    if family["way"] == 0.0:
        allowed = np.ceil(rules.max_revolutions)  # a search may aim just inside it
        most = min(most, allowed, gap.tof * shape.time_scale // math.pi)
        best = math.inf
        for way in (1.0, -1.0):
            normal = scale(way, onward)
            least = _least_burn(gap.r1, gap.before, normal)
            least += gap.is_matched * _least_burn(gap.r2, gap.after, normal)
            for side in (-1.0, 1.0):
                if (ends is not None or gap.burn_weight * least < best) and most >= 0.0:
                    merit, turns = _best_turns(gap, rules, ends, normal, side, most)
                    # Mirror arcs need the same energy, and the onward one the smaller burn.
                    if merit < best * (1.0 - 1e-12):
                        best, family["way"], family["turns"], family["side"] = (
                            merit,
                            way,
                            turns,
                            side,
                        )
    tof = gap.tof if family["way"] else math.nan
    normal = scale(family["way"], onward)
    return arc_velocities(gap.r1, gap.r2, tof, rules.mu, normal, family["turns"], family["side"])
