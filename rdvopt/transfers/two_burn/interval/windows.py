"""A box of transfers, the times that it stands for, and the side to split.

The geometry repeats with each body's revolution, so the whole ones are sides of their own. A test
that needs no times then rules a box out for all of them at once. Any split is sound, and a good
one saves boxes.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import ULP, Form, between, up, variable
from rdvopt.numerics.vectors import Array
from rdvopt.transfers.two_burn.interval.orbits import Ellipse, Place, Planes, place

#: The sides of a box: the chaser's swept angle; the target's less the chaser's; the z of `arcs`;
#: the whole revolutions that each body makes besides; the way round, +1 short or -1 long.
#: They are NumPy's integers, since numba compiles a callee anew for each plain constant.
SWEPT, AHEAD, ENERGY, LAPS1, LAPS2, WAY = cast(list[int], np.arange(6))
_ROUNDING = 64.0 * ULP
#: Laps are parted when few pairs of them are left, or when the box is small enough, in radians and
#: in the arc's revolutions, for the time test to tell them apart. One whose centre is too dear
#: waits longer, since its cost may yet rule out all its laps at once.
_FEW_PAIRS, _SMALL_IF_CHEAP, _SMALL_IF_DEAR = 3, 0.5, 0.02


class Transfers(NamedTuple):
    chaser: Ellipse
    target: Ellipse
    planes: Planes
    #: The latest departure, the longest flight, and the latest arrival.
    latest: float
    longest: float
    horizon: float


@kernel
def _set_laps(lower: Array, upper: Array, side: int, first: float, last: float) -> None:
    # The spare half keeps a split from falling on a whole number, which both halves would hold.
    lower[side], upper[side] = first, last + 0.5 * (last != first)


@kernel
def lap_pairs(lower: Array, upper: Array) -> float:
    count1, count2 = np.floor(upper[LAPS1]) - lower[LAPS1], np.floor(upper[LAPS2]) - lower[LAPS2]
    return max(count1 + 1.0, 0.0) * max(count2 + 1.0, 0.0)


@kernel
def _laps(body: Ellipse, time: Form, window: Form, lower: Array, upper: Array, side: int) -> Form:
    """Narrow a side to the whole revolutions that bring a time into a window, and add them."""
    allowed = (window - time) / body.period
    first, last = np.ceil(max(lower[side], allowed.lo)), np.floor(min(upper[side], allowed.hi))
    _set_laps(lower, upper, side, first, last)
    return time + body.period * between(first, max(first, last))


@kernel
def ends_of(problem: Transfers, lower: Array, upper: Array) -> tuple[Place, Place, Form]:
    """The departure, the arrival, and the time between them without the laps.

    A side of laps is left reversed if none fits the windows.
    """
    swept = variable(lower[SWEPT], upper[SWEPT], SWEPT)
    ahead = variable(lower[AHEAD], upper[AHEAD], AHEAD)
    start, end = place(problem.chaser, swept), place(problem.target, swept + ahead)
    latest = between(0.0, problem.latest)
    if upper[LAPS1] > lower[LAPS1]:
        arrival = end.time + problem.target.period * between(lower[LAPS2], upper[LAPS2])
        allowed = arrival - between(0.0, problem.longest)
        latest = between(
            max(allowed.lo, 0.0), max(min(allowed.hi, problem.latest), allowed.lo, 0.0)
        )
    departure = _laps(problem.chaser, start.time, latest, lower, upper, LAPS1)
    allowed = departure + between(0.0, problem.longest)
    window = between(min(allowed.lo, problem.horizon), min(allowed.hi, problem.horizon))
    arrival = _laps(problem.target, end.time, window, lower, upper, LAPS2)
    return (
        Place(departure, start.radius, start.radial, start.transverse),
        Place(arrival, end.radius, end.radial, end.transverse),
        end.time - start.time,
    )


@kernel
def fitting_laps(
    problem: Transfers,
    flight: Form,
    frequency: Form,
    phase: Form,
    max_turns: float,
    lower: Array,
    upper: Array,
) -> int:
    """Narrow the laps to those with which an arc can arrive on time, and count such pairs.

    `flight` leaves the laps out. An arc makes `frequency` times its flight, less `phase`, whole
    revolutions.
    """
    period1, period2 = problem.chaser.period, problem.target.period
    base = (flight - flight.mid) * frequency - phase
    error = upper[LAPS1] * (period1.hi - period1.lo) + upper[LAPS2] * (period2.hi - period2.lo)
    error += 4.0 * ULP * (upper[LAPS1] * period1.hi + upper[LAPS2] * period2.hi + abs(flight.mid))
    spread = up(max(flight.hi - flight.mid, flight.mid - flight.lo) + error)
    count, first1, first2, last1, last2 = 0, math.inf, math.inf, 0.0, 0.0
    for laps1 in range(int(lower[LAPS1]), int(upper[LAPS1]) + 1):
        for laps2 in range(int(lower[LAPS2]), int(upper[LAPS2]) + 1):
            time = flight.mid + laps2 * period2.lo - laps1 * period1.lo
            if time < -spread or time > up(problem.longest + spread):
                continue
            reach = abs(base.g1 + time * frequency.g1) + abs(base.g2 + time * frequency.g2)
            reach += abs(base.g3 + time * frequency.g3) + abs(time) * frequency.slack + base.slack
            reach += error * frequency.hi + _ROUNDING * (
                abs(base.mid) + reach + abs(time) * frequency.hi
            )
            turns = base.mid + time * frequency.mid
            if turns + reach < 0.0 or min(np.floor(turns + reach), max_turns) < turns - reach:
                continue
            count += 1
            first1, last1 = min(first1, laps1), max(last1, laps1)
            first2, last2 = min(first2, laps2), max(last2, laps2)
    _set_laps(lower, upper, LAPS1, first1, last1)
    _set_laps(lower, upper, LAPS2, first2, last2)
    return count


@kernel
def time_windows(problem: Transfers, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the greatest (departure, flight time) of each box."""
    first, last = np.empty((len(lower), 2)), np.empty((len(lower), 2))
    for k in range(len(lower)):
        start, end, _ = ends_of(problem, lower[k], upper[k])
        flight = end.time - start.time
        first[k, 0], last[k, 0] = start.time.lo, start.time.hi
        first[k, 1], last[k, 1] = flight.lo, flight.hi
    return first, last


@kernel
def side_of_laps(
    problem: Transfers,
    lower: Array,
    upper: Array,
    flight: Form,
    frequency: Form,
    pairs: float,
    cheap: bool,
) -> int:
    """The side of laps to split, or -1 to go on with the geometry."""
    span1 = (upper[LAPS1] - lower[LAPS1]) * problem.chaser.period.mid
    span2 = (upper[LAPS2] - lower[LAPS2]) * problem.target.period.mid
    pace1, pace2 = problem.chaser.radian_time.mid, problem.target.radian_time.mid
    swept, ahead = upper[SWEPT] - lower[SWEPT], upper[AHEAD] - lower[AHEAD]
    phase_spread = 0.5 * (flight.lo + flight.hi) * (frequency.hi - frequency.lo)
    phase_spread += frequency.hi * (swept * abs(pace1 - pace2) + ahead * pace2)
    small = max(phase_spread, ahead) < (_SMALL_IF_CHEAP if cheap else _SMALL_IF_DEAR)
    if span1 + span2 > 0.0 and (small or pairs <= _FEW_PAIRS):
        return LAPS1 if span1 > span2 else LAPS2
    return -1


@kernel
def side_of_geometry(problem: Transfers, lower: Array, upper: Array, flight: Form, z: Form) -> int:
    """The widest side, where the chaser's angle counts for little between like orbits.

    Of z, only what does not follow the angles counts.
    """
    uneven = problem.chaser.e.hi + problem.target.e.hi + problem.planes.sin_half.hi
    pace1, pace2 = problem.chaser.radian_time.mid, problem.target.radian_time.mid
    drift = abs(pace1 - pace2) / max(flight.hi, min(pace1, pace2))
    swept = (upper[SWEPT] - lower[SWEPT]) * min(math.sqrt(uneven) + drift, 1.0)
    ahead, energy = upper[AHEAD] - lower[AHEAD], 2.0 * (abs(z.g3) + z.slack)
    return SWEPT if swept > max(ahead, energy) else AHEAD if ahead > energy else ENERGY
