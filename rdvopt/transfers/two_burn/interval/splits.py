"""Which side of a box to split. Any choice is sound; a good one saves boxes."""

import math

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import Form
from rdvopt.numerics.vectors import Array
from rdvopt.transfers.two_burn.interval.windows import AHEAD, ENERGY, LAPS1, LAPS2, SWEPT, Transfers

#: Laps are parted when few pairs of them are left, or when the box is small enough, in radians and
#: in the arc's revolutions, for the time test to tell them apart. One whose centre is too dear
#: waits longer, since its cost may yet rule out all its laps at once.
_FEW_PAIRS, _SMALL_IF_CHEAP, _SMALL_IF_DEAR = 3, 0.5, 0.02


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
