"""Legs among many bodies, whose tracks lie end to end in one array."""

import math
from collections.abc import Sequence

import numpy as np

from rdvopt.astro.arcs.derivatives import leg_jacobian
from rdvopt.astro.arcs.rules import ANY_SPEED, EndPrice, EndPrices, Rules
from rdvopt.astro.orbits.tracks import store_timed_state, track_motion
from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import Array, vector
from rdvopt.transfers.two_burn.kernels.costs import COLUMNS, COST, VIOLATION, cheapest_arcs

#: The data of `two_burn_cost` are the rules, these seven, the offsets of the tracks, the blackouts
#: and the tracks.
_PENALTY, _SHORTEST, _LONGEST, _OPENS, _CLOSES, _FINAL, _BLACKOUTS, _OFFSETS = range(
    len(Rules._fields), len(Rules._fields) + 8
)
#: The numbers of one `EndPrice`, without its launcher.
_END = 10


@kernel
def body_states(tracks: Array, offsets: Array, bodies: Array, times: Array) -> Array:
    """Rows (r, v, t) of each body at its own time."""
    rows = np.empty((len(times), 7))
    for k in range(len(times)):
        store_timed_state(rows[k], tracks[offsets[bodies[k]] :], times[k])
    return rows


@kernel
def leg_jacobians(
    tracks: Array,
    offsets: Array,
    bodies: Array,
    times: Array,
    rules: Rules,
    arcs: Array,
    out: Array,
    ends: EndPrices | None,
) -> None:
    """`leg_jacobian` for each row of two bodies and two times.

    Rows of `arcs` are a normal, revolutions and a side.
    """
    for k in range(len(arcs)):
        departure, arrival = times[k, 0], times[k, 1]
        start = track_motion(tracks[offsets[bodies[k, 0]] :], departure)
        end = track_motion(tracks[offsets[bodies[k, 1]] :], arrival)
        normal = vector(arcs[k], 0)
        turns, side = arcs[k, 3], arcs[k, 4]
        leg_jacobian(start, end, arrival - departure, rules, normal, turns, side, out[k], ends)


def cost_data(
    tracks: Array,
    offsets: Array,
    rules: Rules,
    settings: Sequence[float],
    ends: EndPrices | None,
    blackouts: Array,
) -> Array:
    """The one flat array that a search hands to `two_burn_cost`, with any ends after the tracks.

    `settings` are the penalty, the shortest and the longest leg, the first and last departure from
    body 0, and the body of the arrival.
    """
    first = _OFFSETS + len(offsets)
    parts = [rules, settings, [first], offsets + first + blackouts.size, blackouts.ravel(), tracks]
    if ends:
        parts.append(ends.departure.launcher.ravel())
        parts += [[*end[:5], end.max_speed, end.max_sine, *end.pole] for end in ends]
        parts.append([len(ends.departure.launcher)])
    return np.concatenate(parts)


@kernel
def two_burn_cost(
    data: Array, origin: int, destination: int, departure: float, arrival: float
) -> float:
    """The delta-v of one leg's cheapest arc that keeps the limits; infinite if none does."""
    return _cost(data, origin, destination, departure, arrival, None)


@kernel
def cost_with_ends(
    data: Array, origin: int, destination: int, departure: float, arrival: float
) -> float:
    """The same, where leaving body 0 is a launch and reaching the final one an arrival."""
    if origin and origin == data[_FINAL]:
        return math.inf
    at, rows = len(data) - 1 - 2 * _END, int(data[-1])
    launcher = data[at - 2 * rows : at].reshape((rows, 2))
    plain = EndPrice(0.0, 0.0, 1.0, 0.0, 0.0, launcher, ANY_SPEED, 1.0, (0.0, 0.0, 1.0), 0.0)
    first = _end(data[at:], launcher) if origin == 0 else plain
    last = _end(data[at + _END :], launcher) if destination == data[_FINAL] else plain
    return _cost(data, origin, destination, departure, arrival, EndPrices(first, last))


@kernel
def _end(row: Array, launcher: Array) -> EndPrice:
    return EndPrice(
        row[0], row[1], row[2], row[3], row[4], launcher, row[5], row[6], vector(row, 7), 0.0
    )


@kernel
def _cost(
    data: Array,
    origin: int,
    destination: int,
    departure: float,
    arrival: float,
    ends: EndPrices | None,
) -> float:
    if origin == 0:
        departure = min(max(departure, data[_OPENS]), data[_CLOSES])
    if arrival - departure > data[_LONGEST] or arrival - departure < data[_SHORTEST]:
        return math.inf
    if origin or ends is None:  # a launch may need no burn, and arrivals are kept by windows
        for at in range(int(data[_BLACKOUTS]), int(data[_OFFSETS]), 2):
            if data[at] < departure < data[at + 1]:
                return math.inf
    rules = Rules(data[0], data[1], data[2], data[3], data[4], data[5], data[6])
    states, out, rows = np.empty((2, 7)), np.empty((1, COLUMNS)), np.arange(2)
    store_timed_state(states[0], data[int(data[_OFFSETS + origin]) :], departure)
    store_timed_state(states[1], data[int(data[_OFFSETS + destination]) :], arrival)
    cheapest_arcs(states, states, rows[:1], rows[1:], rules, data[_PENALTY], math.inf, out, ends)
    return out[0, COST] if out[0, VIOLATION] == 0.0 else math.inf
