"""From decision variables to a burn sequence that reaches its target.

Arcs are flown forward from the chaser and backward from the target, and one Lambert arc joins the
two halves. Only that arc is singular at whole revolutions, and a variable chooses which one it is.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.astro.arcs.ends import EndPrices
from rdvopt.astro.arcs.rules import Rules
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
from rdvopt.transfers.multi_burn.kernels.joining_arc import (
    Boundary,
    arc_violation,
    joining_arc,
    priced_burn,
)

#: Encoding, from 0 to 1. Each flown arc adds its length and its burn; the last is the joining arc.
DEPARTURE, FLIGHT, PLACE, ARCS = range(4)
ARC_VARIABLES = 4
#: A burn: its time, its position, the velocity before it, and the change.
NODE = np.dtype([("t", "f8"), ("r", "f8", 3), ("v", "f8", 3), ("dv", "f8", 3)])
#: A sequence's cost, that with its corners rounded off, and its squared violation of the limits.
PRICE = np.dtype([("cost", "f8"), ("rounded", "f8"), ("violation", "f8")])
#: How far round an orbit a variable reaches. Over one, so that no place lies only on a bound.
SWEEP = 1.25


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
