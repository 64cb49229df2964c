"""The rendezvous as boxes of the two bodies' places and the arc's energy, with rigorous bounds."""

import math
from typing import TYPE_CHECKING

import numpy as np

from rdvopt.astro.interval.forms import down, up
from rdvopt.astro.interval.orbits import ellipse, planes, swept_by
from rdvopt.astro.interval.transfers import Transfers, bound_boxes
from rdvopt.astro.interval.windows import time_windows
from rdvopt.astro.leg_costs import MERIT
from rdvopt.core.enclosure import Enclosure
from rdvopt.core.errors import Unsupported
from rdvopt.core.trajectory import Array
from rdvopt.models.legs import MILD, Leg

if TYPE_CHECKING:
    from rdvopt.models.rendezvous.model import LambertRendezvous

#: 0.01 m/s, and in canonical units about the same share of the orbital speed as in low Earth orbit.
_TOLERANCE, _CANONICAL_TOLERANCE = 1e-5, 1e-6
_POLISHED = 6
KNOBS = np.array([1.0, 1.0, 1.0, 1.0])


def rendezvous_enclosure(problem: "LambertRendezvous") -> Enclosure:
    leg, transfers = problem._leg(), transfers_of(problem)

    def outline(lower: Array, upper: Array) -> tuple[Array, Array]:
        first, last = time_windows(transfers.chaser, transfers.target, lower, upper)
        return np.clip(first, 0.0, [leg.latest, leg.longest]), np.clip(last, 0.0, [leg.latest, leg.longest])

    def candidates(centres: Array) -> tuple[Array, Array]:
        starts = np.clip(outline(centres, centres)[0], leg.lower, leg.upper)
        order = np.argsort(leg.cheapest(starts, MILD)[:, MERIT])
        points, costs, violations = leg.descend(starts[np.union1d(order[:_POLISHED], [0])])
        return points, np.where(violations == 0, costs, math.inf)

    lower, upper = _whole(problem, leg, transfers)
    unit = problem.objective_unit
    return Enclosure(
        lower=lower,
        upper=upper,
        bounds=lambda low, high, ceiling: bound_boxes(transfers, leg.rules, low, high, ceiling, KNOBS),
        candidates=candidates,
        decode=lambda point: problem._trajectory(leg.impulses(point)),
        tolerance=_TOLERANCE if unit else _CANONICAL_TOLERANCE * leg.speed,
        unit=unit,
        outline=outline,
    )


def transfers_of(problem: "LambertRendezvous") -> Transfers:
    bodies = problem.chaser, problem.target
    states = [body.state_at_epoch(problem.mu) for body in bodies]
    chaser, target = (
        ellipse(*state, body.epoch, problem.mu) for state, body in zip(states, bodies, strict=True)
    )
    if not max(chaser.e.hi, target.e.hi) < 1:
        raise Unsupported("an orbit is too near a parabola to be proved closed")
    return Transfers(chaser, target, planes(*states), problem.horizon, problem._leg().longest)


def _whole(problem: "LambertRendezvous", leg: Leg, transfers: Transfers) -> tuple[Array, Array]:
    """A box for each way round, of ellipses and of hyperbolas."""
    first1, first2 = (swept_by(orbit, 0.0, -1.0) for orbit in transfers[:2])
    last1 = swept_by(transfers.chaser, leg.latest, 1.0)
    last2 = swept_by(transfers.target, leg.horizon, 1.0)
    kinds = [(-1.0, 1.0)] if problem.limits.max_semimajor_axis else [(-1.0, 1.0), (1.0, 2.0)]
    lower = [[first1, down(first2 - last1), z, way] for z, _ in kinds for way in (1.0, -1.0)]
    upper = [[last1, up(last2 - first1), z, way] for _, z in kinds for way in (1.0, -1.0)]
    return np.array(lower), np.array(upper)
