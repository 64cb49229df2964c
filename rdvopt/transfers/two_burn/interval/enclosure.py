"""The rendezvous as boxes of the two bodies' places and the arc's energy, with rigorous bounds."""

import math
from functools import partial

import numpy as np

from rdvopt.core.enclosure import Enclosure
from rdvopt.core.errors import Unsupported
from rdvopt.core.trajectory import Array
from rdvopt.mission.transfer import TransferProblem
from rdvopt.numerics.intervals.forms import down, up
from rdvopt.transfers.method import Decode
from rdvopt.transfers.two_burn.interval.orbits import ellipse, planes, swept_by
from rdvopt.transfers.two_burn.interval.transfers import bound_boxes
from rdvopt.transfers.two_burn.interval.windows import (
    AHEAD,
    ENERGY,
    LAPS1,
    LAPS2,
    SWEPT,
    WAY,
    Transfers,
    time_windows,
)
from rdvopt.transfers.two_burn.kernels.costs import MERIT
from rdvopt.transfers.two_burn.nodes import half_turns_near, half_turns_pay
from rdvopt.transfers.two_burn.transfer import MILD, STRICT, TwoBurnTransfer

#: 0.01 m/s, and in canonical units about the same share of the orbital speed as in low Earth orbit.
_TOLERANCE, _CANONICAL_TOLERANCE = 1e-5, 1e-6
_POLISHED, _TURNED = 4, 16


def rendezvous_enclosure(problem: TransferProblem, decode: Decode, unit: str) -> Enclosure:
    leg, transfers = TwoBurnTransfer.of(problem), transfers_of(problem)
    # The bound covers dives that searches avoid.
    rules = leg.rules._replace(surface=float(problem.surface))
    free_plane = half_turns_pay(leg)

    def outline(lower: Array, upper: Array) -> tuple[Array, Array]:
        first, last = np.clip(time_windows(transfers, lower, upper), 0.0, [leg.latest, leg.longest])
        return first, last

    def candidates(centres: Array) -> tuple[list[Array], Array]:
        """The gradient polish of the best boxes, with and without regard to the limits."""
        centres[:, LAPS1 : LAPS2 + 1] = np.floor(centres[:, LAPS1 : LAPS2 + 1])
        times = np.clip(outline(centres, centres.copy())[0], leg.lower, leg.upper)
        best = [np.argsort(leg.cheapest(times, p)[:, MERIT])[:_POLISHED] for p in (MILD, STRICT)]
        starts = times[np.unique([0, *np.concatenate(best)])]
        if free_plane:
            starts = np.vstack([starts, half_turns_near(leg, times[:: len(times) // _TURNED + 1])])
        reached, costs, violations = leg.descend(starts)
        return list(reached), np.where(violations == 0, costs, math.inf)

    lower, upper = whole_space(transfers)
    return Enclosure(
        lower=lower,
        upper=upper,
        bounds=partial(bound_boxes, transfers, rules),
        candidates=candidates,
        decode=lambda point: decode(leg.flight(point)),
        tolerance=_TOLERANCE if unit else _CANONICAL_TOLERANCE * leg.speed,
        unit=unit,
        outline=outline,
    )


def transfers_of(problem: TransferProblem) -> Transfers:
    bodies = [end.body for end in problem.ends]
    states = [body.state_at_epoch(problem.mu) for body in bodies]
    chaser, target = (
        ellipse(*state, body.epoch, problem.mu) for state, body in zip(states, bodies, strict=True)
    )
    if not max(chaser.e.hi, target.e.hi) < 1:
        raise Unsupported("an orbit is too near a parabola to be proved closed")
    leg = TwoBurnTransfer.of(problem)
    return Transfers(chaser, target, planes(*states), leg.latest, leg.longest, leg.horizon)


def whole_space(transfers: Transfers) -> tuple[Array, Array]:
    """A box for each way round, of ellipses and of hyperbolas."""
    first1, first2 = (swept_by(orbit, 0.0, -1.0) for orbit in transfers[:2])
    last1 = swept_by(transfers.chaser, transfers.latest, 1.0)
    last2 = swept_by(transfers.target, transfers.horizon, 1.0)
    lower, upper = np.zeros((2, 4, 6))
    for side, laps, first, last in (
        (SWEPT, LAPS1, first1, last1),
        (AHEAD, LAPS2, down(first2 - last1), up(last2 - first1)),
    ):
        lower[:, side], upper[:, side] = first, min(last, up(first + math.tau))
        upper[:, laps] = math.floor(up((last - first) / math.tau))
    lower[:, ENERGY], upper[:, ENERGY] = [-1.0, -1.0, 1.0, 1.0], [1.0, 1.0, 2.0, 2.0]
    lower[:, WAY] = upper[:, WAY] = [1.0, -1.0, 1.0, -1.0]
    return lower, upper
