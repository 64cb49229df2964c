"""A coast beside a planet, before the first burn or after the last, is a wait and no flight.

A planet is on no conic, so such a coast cannot simply be cut off: the date moves, and the root too.
"""

import numpy as np

from rdvopt.core.continuation import follow
from rdvopt.transfers.low_thrust.history import SampledLeg
from rdvopt.transfers.low_thrust.indirect.conditions import AT_LAUNCH
from rdvopt.transfers.low_thrust.indirect.extremal import Extremal
from rdvopt.transfers.low_thrust.indirect.sampling import sampled

#: As shares of the time from the first burn to the last: the coast that is left at an end, and the
#: shortest wait that is worth cutting.
_ROOM, _SHORTEST = 0.003, 0.02
#: A wait that saves more than this share of the propellant is kept.
_WORTH = 0.01


def without_waits(extremal: Extremal, legs: list[SampledLeg]) -> list[SampledLeg]:
    """The legs of the flight with its free dates drawn in, or else the given ones."""
    problem, ends, samples = extremal.conditions.problem, extremal.ends, legs[0].samples
    firing = samples.t[np.nonzero(samples.thrust)[0]] / problem.frame.scales.time
    if problem.flybys or not len(firing):
        return legs
    span = firing[-1] - firing[0]
    launch = min(firing[0] - _ROOM * span, problem.start.latest)
    arrival = max(firing[-1] + _ROOM * span, problem.goal.earliest)
    waits = np.array([launch - ends.launch, ends.arrival - arrival])
    waits *= [not (body.is_conic or body.excess.scale) for body in problem.ends]
    if not (waits := np.where(waits > _SHORTEST * span, waits, 0.0)).any():
        return legs
    conditions, x, blend = extremal.changed(free=("launch", "arrival"))
    wanted = ends._replace(launch=ends.launch + waits[0], arrival=ends.arrival - waits[1])
    moves = np.array(conditions.offsets(wanted))
    head, at = follow(
        lambda head, at: conditions.residual(np.append(head, at * moves), blend)[:AT_LAUNCH],
        x[:AT_LAUNCH],
        1e-9,
    )
    shorter, is_exact = sampled(Extremal(conditions, np.append(head, at * moves), blend))
    if shorter is None or not is_exact:
        return legs
    used = [float(np.ptp(each[0].samples.mass)) for each in (shorter, legs)]
    return shorter if used[0] <= (1 + _WORTH) * used[1] else legs
