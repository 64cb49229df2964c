"""From decision variables to a sequence of burns that reaches its target.

Arcs are flown forward from the chaser and backward from the target, and one Lambert arc joins the
two halves. Only that arc is singular at whole revolutions, and a variable chooses which one it is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.arcs.arc import arc_velocities, triangle, way_about
from rdvopt.astro.arcs.rules import EndPrices, Rules, end_burn, end_cost, flown_constraints
from rdvopt.astro.orbits.kepler import propagate_state
from rdvopt.astro.orbits.tracks import track_motion
from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import (
    Array,
    Vector,
    add,
    combine,
    cross,
    dot,
    norm,
    scale,
    store,
    subtract,
    unit,
    vector,
)

#: A family of Lambert arcs. The way round is +1 onward and -1 backward; 0 if yet to be chosen.
FAMILY = np.dtype([("way", "f8"), ("turns", "f8"), ("side", "f8")])
#: Up to so many revolutions, every arc is tried for a sequence that has no other.
_FEW = 12.0
#: Encoding, from 0 to 1. Each flown arc adds its length and its burn; the last is the joining arc.
DEPARTURE, FLIGHT, PLACE, ARCS = range(4)
ARC_VARIABLES = 4
#: A burn: its time, its position, the velocity before it, and the change.
NODE = np.dtype([("t", "f8"), ("r", "f8", 3), ("v", "f8", 3), ("dv", "f8", 3)])
#: A sequence's cost, that with its corners rounded off, and its squared violation of the limits.
PRICE = np.dtype([("cost", "f8"), ("rounded", "f8"), ("violation", "f8")])
#: How far round an orbit a variable reaches. Over one, so that no place lies only on a bound.
SWEEP = 1.25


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


class DatesAndWeights(NamedTuple):
    """The fields of `MultiBurnTransfer` and its `Weights`, as floats."""

    earliest: float
    latest: float
    earliest_arrival: float
    horizon: float
    longest: float
    min_coast: float
    is_placed: float
    is_matched: float
    burn_weight: float
    energy_weight: float
    flight_weight: float
    arrival_weight: float


@kernel
def sweep_time(r: Vector, v: Vector, turns: float, mu: float) -> float:
    """The time to sweep an eccentric anomaly, which spreads evenly round any ellipse."""
    radius = norm(r)
    inverse_axis = 2.0 / radius - dot(v, v) / mu
    if not inverse_axis > 0.0:
        return math.nan
    e_cos, e_sin = 1.0 - radius * inverse_axis, dot(r, v) * math.sqrt(inverse_axis / mu)
    angle = math.tau * turns
    mean = angle - e_cos * math.sin(angle) + e_sin * (1.0 - math.cos(angle))
    return mean / math.sqrt(mu * inverse_axis**3)


@kernel
def _burn(x: Array, at: int, r: Vector, v: Vector, largest: float) -> Vector:
    """Its components are along the velocity, across it in the orbit's plane, and normal."""
    along, normal = unit(v), unit(cross(r, v))
    level = combine(x[at] - 0.5, along, x[at + 1] - 0.5, cross(along, normal))
    return combine(2.0 * largest, level, 2.0 * largest * (x[at + 2] - 0.5), normal)


@kernel
def _put(node: Array, r: Vector, before: Vector, dv: Vector) -> None:
    store(node["r"], 0, r)
    store(node["v"], 0, before)
    store(node["dv"], 0, dv)


@kernel
def _dates(
    origin: Array, destination: Array, given: DatesAndWeights, x: Array, arcs: int
) -> tuple[float, float, float]:
    """The departure, the flight time to share out, and the time on the target's track."""
    mu, least = origin[1], arcs * given.min_coast
    if given.horizon < math.inf:
        wait = min(given.latest, given.horizon - least) - given.earliest
        departure = given.earliest + x[DEPARTURE] * wait
        due = max(given.earliest_arrival - departure - least, 0.0)
        spare = due + x[FLIGHT] * (min(given.longest, given.horizon - departure) - least - due)
    else:
        r, v, _, _ = track_motion(origin, 0.0)
        departure, spare = sweep_time(r, v, SWEEP * x[DEPARTURE], mu), math.inf
        departure *= min(given.latest / sweep_time(r, v, SWEEP, mu), 1.0)
    if given.is_placed:
        return departure, spare, departure + least + spare
    r, v, _, _ = track_motion(destination, 0.0)
    return departure, spare, sweep_time(r, v, SWEEP * x[PLACE], mu)


@kernel
def _build(
    origin: Array,
    destination: Array,
    rules: Rules,
    ends: EndPrices | None,
    given: DatesAndWeights,
    largest: float,
    penalty: float,
    x: Array,
    family: Array,
    nodes: Array,
) -> float:
    """Fills the nodes, with each one's time since the one before. Returns the arcs' violation."""
    mu, arcs, join = rules.mu, len(nodes) - 1, int(x[-1])
    nodes[0]["t"], spare, place = _dates(origin, destination, given, x, arcs)
    r1, before, _, _ = track_motion(origin, nodes[0]["t"])
    r2, after, _, _ = track_motion(destination, place)
    pole, violation = unit(cross(r1, before)), 0.0
    for step in range(arcs - 1):
        forward = step < join
        sense, node = (1.0, step) if forward else (-1.0, arcs + join - step)
        r, v = (r1, before) if forward else (r2, after)
        at = ARCS + ARC_VARIABLES * step
        dv = _burn(x, at + 1, r, v, largest)
        flown = combine(1.0, v, sense, dv)
        if spare < math.inf:
            duration = x[at] * spare
            spare -= duration
        else:
            duration = sweep_time(r, scale(sense, flown), SWEEP * x[at], mu)
            if not duration >= 0.0:
                return math.nan
        duration += given.min_coast
        r_end, v_end = propagate_state(r, flown, sense * duration, mu)
        _put(nodes[node], r, v if forward else flown, dv)
        nodes[node + 1 if forward else node]["t"] = duration
        if forward:
            violation += arc_violation(rules, r, flown, r_end, v_end, duration, pole)
            r1, before = r_end, v_end
        else:
            violation += arc_violation(rules, r_end, v_end, r, flown, duration, pole)
            r2, after = r_end, v_end
    most = math.inf
    if spare == math.inf:  # in half periods of the smallest ellipse through both ends
        axis = 0.25 * (norm(r1) + norm(r2) + norm(subtract(r2, r1)))
        half_period = math.pi * math.sqrt(axis**3 / mu)
        spare = half_period * x[FLIGHT] / (1.01 - x[FLIGHT])
        most = given.min_coast // half_period
    tof = given.min_coast + spare
    prices = given.is_matched, given.burn_weight, given.energy_weight, penalty
    gap = Boundary(r1, before, r2, after, tof, pole, join == 0, join == arcs - 1, *prices)
    v1, v2 = joining_arc(gap, rules, ends, most, family)
    _put(nodes[join], r1, before, subtract(v1, before))
    _put(nodes[join + 1], r2, v2, scale(given.is_matched, subtract(after, v2)))
    nodes[join + 1]["t"] = tof
    return violation + arc_violation(rules, r1, v1, r2, v2, tof, pole)


@kernel
def sequence_rows(
    origin: Array,
    destination: Array,
    rules: Rules,
    ends: EndPrices | None,
    plain: tuple[float, ...],
    largest: float,
    penalty: float,
    x: Array,
    families: Array,
    nodes: Array,
    prices: Array,
) -> None:
    """Fill each row's `NODE`s and its `PRICE`."""
    given = DatesAndWeights(*plain)  # numba takes long to type a named tuple at each call
    corner = (1e-4 * largest) ** 2
    for row in range(len(x)):
        burns, price, family = nodes[row], prices[row], families[row]
        violation = _build(
            origin, destination, rules, ends, given, largest, penalty, x[row], family, burns
        )
        t = total = rounded = 0.0
        for k in range(len(burns)):
            t += burns[k]["t"]
            burns[k]["t"], dv = t, vector(burns[k]["dv"], 0)
            cost, over = priced_burn(rules, ends, dv, k == 0, k == len(burns) - 1)
            total, rounded = total + cost, rounded + math.sqrt(cost * cost + corner)
            violation += over
        flight = t - burns[0]["t"]
        first = add(vector(burns[0]["v"], 0), vector(burns[0]["dv"], 0))
        violation += (max(flight / given.longest - 1.0 - 1e-12, 0.0) * largest) ** 2
        rest = given.energy_weight * 0.5 * dot(first, first)
        rest += given.flight_weight * flight + given.arrival_weight * t
        valid = violation + total < math.inf
        price["cost"] = given.burn_weight * total + rest if valid else math.inf
        price["rounded"] = given.burn_weight * rounded + rest if valid else math.inf
        price["violation"] = violation if valid else math.inf
