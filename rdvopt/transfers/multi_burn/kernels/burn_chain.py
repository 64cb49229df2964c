"""From genes to a chain of burns that reaches its target.

Arcs are flown forward from the chaser and backward from the target, and one Lambert arc joins the
two halves. Only that arc is singular at whole revolutions, and a gene chooses which one it is.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.astro.arcs.ends import Ends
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
    Gap,
    arc_excess,
    joining_arc,
    priced_burn,
)

#: Genes, from 0 to 1. Each flown arc adds its length and its burn; the last is the joining arc.
DEPARTURE, FLIGHT, PLACE, ARCS = range(4)
GENES_OF_AN_ARC = 4
#: A burn: its time, its position, the velocity before it, and the change.
NODE = np.dtype([("t", "f8"), ("r", "f8", 3), ("v", "f8", 3), ("dv", "f8", 3)])
#: A chain's cost, that with its corners rounded off, and its squared excess over the limits.
PRICE = np.dtype([("cost", "f8"), ("rounded", "f8"), ("excess", "f8")])
#: How far round an orbit a gene reaches. Over one, so that no place lies only on a bound.
SWEEP = 1.25


class Terms(NamedTuple):
    """The times that a chain must keep, and its objective. Floats throughout, as `Rules` are."""

    #: The window of the first burn.
    earliest: float = 0.0
    latest: float = math.inf
    #: The window of the arrival.
    earliest_arrival: float = 0.0
    horizon: float = math.inf
    #: The most time from the first burn to the arrival, and the least between two burns.
    longest: float = math.inf
    min_coast: float = 0.0
    #: Each is 1 or 0: the target has a place on its orbit; a last burn matches its velocity.
    placed: float = 1.0
    matched: float = 1.0
    #: On the burns, on half the squared speed after the first, on the flight time and its end.
    burn_price: float = 1.0
    energy_price: float = 0.0
    flight_price: float = 0.0
    arrival_price: float = 0.0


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
def _burn(genes: Array, at: int, r: Vector, v: Vector, largest: float) -> Vector:
    """Its components are along the velocity, across it in the orbit's plane, and normal."""
    along, normal = unit(v), unit(cross(r, v))
    level = combine(genes[at] - 0.5, along, genes[at + 1] - 0.5, cross(along, normal))
    return combine(2.0 * largest, level, 2.0 * largest * (genes[at + 2] - 0.5), normal)


@kernel
def _put(node: Array, r: Vector, before: Vector, dv: Vector) -> None:
    store(node["r"], 0, r)
    store(node["v"], 0, before)
    store(node["dv"], 0, dv)


@kernel
def _dates(
    origin: Array, destination: Array, terms: Terms, genes: Array, arcs: int
) -> tuple[float, float, float]:
    """The departure, the flight time to share out, and the time on the target's track."""
    mu, least = origin[1], arcs * terms.min_coast
    if terms.horizon < math.inf:
        wait = min(terms.latest, terms.horizon - least) - terms.earliest
        departure = terms.earliest + genes[DEPARTURE] * wait
        due = max(terms.earliest_arrival - departure - least, 0.0)
        spare = due + genes[FLIGHT] * (min(terms.longest, terms.horizon - departure) - least - due)
    else:
        r, v, _, _ = track_motion(origin, 0.0)
        departure, spare = sweep_time(r, v, SWEEP * genes[DEPARTURE], mu), math.inf
        departure *= min(terms.latest / sweep_time(r, v, SWEEP, mu), 1.0)
    if terms.placed:
        return departure, spare, departure + least + spare
    r, v, _, _ = track_motion(destination, 0.0)
    return departure, spare, sweep_time(r, v, SWEEP * genes[PLACE], mu)


@kernel
def _build(
    origin: Array,
    destination: Array,
    rules: Rules,
    ends: Ends | None,
    terms: Terms,
    largest: float,
    penalty: float,
    genes: Array,
    family: Array,
    nodes: Array,
) -> float:
    """Fills the nodes, with each one's time since the one before. Returns the arcs' excess."""
    mu, arcs, join = rules.mu, len(nodes) - 1, int(genes[-1])
    nodes[0]["t"], spare, place = _dates(origin, destination, terms, genes, arcs)
    r1, before, _, _ = track_motion(origin, nodes[0]["t"])
    r2, after, _, _ = track_motion(destination, place)
    pole, excess = unit(cross(r1, before)), 0.0
    for step in range(arcs - 1):
        forward = step < join
        sense, node = (1.0, step) if forward else (-1.0, arcs + join - step)
        r, v = (r1, before) if forward else (r2, after)
        at = ARCS + GENES_OF_AN_ARC * step
        dv = _burn(genes, at + 1, r, v, largest)
        flown = combine(1.0, v, sense, dv)
        if spare < math.inf:
            duration = genes[at] * spare
            spare -= duration
        else:
            duration = sweep_time(r, scale(sense, flown), SWEEP * genes[at], mu)
            if not duration >= 0.0:
                return math.nan
        duration += terms.min_coast
        r_end, v_end = propagate_state(r, flown, sense * duration, mu)
        _put(nodes[node], r, v if forward else flown, dv)
        nodes[node + 1 if forward else node]["t"] = duration
        if forward:
            excess += arc_excess(rules, r, flown, r_end, v_end, duration, pole)
            r1, before = r_end, v_end
        else:
            excess += arc_excess(rules, r_end, v_end, r, flown, duration, pole)
            r2, after = r_end, v_end
    most = math.inf
    if spare == math.inf:  # in half periods of the smallest ellipse through both ends
        axis = 0.25 * (norm(r1) + norm(r2) + norm(subtract(r2, r1)))
        half_period = math.pi * math.sqrt(axis**3 / mu)
        spare = half_period * genes[FLIGHT] / (1.01 - genes[FLIGHT])
        most = terms.min_coast // half_period
    tof = terms.min_coast + spare
    prices = terms.matched, terms.burn_price, terms.energy_price, penalty
    gap = Gap(r1, before, r2, after, tof, pole, join == 0, join == arcs - 1, *prices)
    v1, v2 = joining_arc(gap, rules, ends, most, family)
    _put(nodes[join], r1, before, subtract(v1, before))
    _put(nodes[join + 1], r2, v2, scale(terms.matched, subtract(after, v2)))
    nodes[join + 1]["t"] = tof
    return excess + arc_excess(rules, r1, v1, r2, v2, tof, pole)


@kernel
def chain_rows(
    origin: Array,
    destination: Array,
    rules: Rules,
    ends: Ends | None,
    plain_terms: tuple[float, ...],
    largest: float,
    penalty: float,
    genes: Array,
    families: Array,
    nodes: Array,
    prices: Array,
) -> None:
    """Fill each row's `NODE`s and its `PRICE`."""
    terms = Terms(*plain_terms)  # numba takes long to type a named tuple at each call
    corner = (1e-4 * largest) ** 2
    for row in range(len(genes)):
        chain, price, family = nodes[row], prices[row], families[row]
        excess = _build(
            origin, destination, rules, ends, terms, largest, penalty, genes[row], family, chain
        )
        t = total = rounded = 0.0
        for k in range(len(chain)):
            t += chain[k]["t"]
            chain[k]["t"], dv = t, vector(chain[k]["dv"], 0)
            cost, over = priced_burn(rules, ends, dv, k == 0, k == len(chain) - 1)
            total, rounded = total + cost, rounded + math.sqrt(cost * cost + corner)
            excess += over
        flight = t - chain[0]["t"]
        first = add(vector(chain[0]["v"], 0), vector(chain[0]["dv"], 0))
        excess += (max(flight / terms.longest - 1.0 - 1e-12, 0.0) * largest) ** 2
        rest = terms.energy_price * 0.5 * dot(first, first)
        rest += terms.flight_price * flight + terms.arrival_price * t
        valid = excess + total < math.inf
        price["cost"] = terms.burn_price * total + rest if valid else math.inf
        price["rounded"] = terms.burn_price * rounded + rest if valid else math.inf
        price["excess"] = excess if valid else math.inf
