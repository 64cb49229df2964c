"""A transfer in mean elements, as a black box."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.mission.limits import Limits
from rdvopt.transfers.base import Decode
from rdvopt.transfers.correction import corrected_burns
from rdvopt.transfers.drift.kernels.matching import PlanLayout
from rdvopt.transfers.drift.search import KEPT_EXCESS, PlanSearch, merit, plans_by_burns
from rdvopt.transfers.drift.transfer import MeanTransfer, Plan
from rdvopt.transfers.records import FlownLeg

_BATCHES = 6
#: Each minimum that is reported must be integrated, so long flights report fewer.
_REPORTED_ANGLE = 1e4
#: Where the corrector has more to do, so many are flown, and then only better ones.
_ALTERNATIVES = 5
#: A burn's variable is a tangent, whose middle half covers burns up to this many circular speeds.
_TYPICAL_BURN = 0.01


class DriftPlans:
    """A point is a plan's rows, each entry from 0 to 1; how many burns it has; and how many of
    them are forward. A plan of fewer burns leaves out the rows before the last.

    The burns are only where the closing of the mismatch starts, so most points are transfers.
    """

    def __init__(self, transfer: MeanTransfer, run: Run) -> None:
        self._transfer, self._burns = transfer, (burns := transfer.most_burns)
        self._seed, self._polishes = run.seed, run.aided
        #: What the plans cost that have flown in more than the cheap model.
        self._flown: list[float] = []
        size = 4 * burns + transfer.phase_rows
        self.lower = np.append(np.zeros(size), [2, 1])
        self.upper = np.append(np.ones(size), [burns, burns - 1])
        longest = min(transfer.spans[1, 1], transfer.params.max_flight_time)
        self._longest_angle = math.tau * (1.0 + 2.0 * longest / transfer.periods.min())
        self._most_reported = 1 + int(_REPORTED_ANGLE / self._longest_angle)

    def black_box(self, run: Run, decode: Decode) -> BlackBox:
        return BlackBox(
            lower=self.lower,
            upper=self.upper,
            fitness=self.fitness,
            constraints=1,
            integers=2,
            guesses=self.guesses,
            descend=partial(self.descend, stop=lambda: run.expired),
            duration=self.arrivals,
            decode=lambda point: decode(self.leg(point)),
        )

    def guesses(self) -> Iterator[Array]:
        """Burns of no size, at random places and dates. Each batch has every number of them."""
        counts = range(2, self._burns + 1)
        searches = [PlanSearch(self._transfer, count, [self._seed]) for count in counts]
        for _ in range(_BATCHES):
            plans = [one.fresh_plan() for one in searches for _ in range(_starts(one.burns))]
            yield np.array([self._point(plan) for plan in plans])

    def descend(
        self, starts: Array, lower: Array, upper: Array, stop: Callable[[], bool]
    ) -> tuple[Array, Array, Array]:
        """The minimum near each start, if it is promising; hops from the best replace the worst."""
        given = [self._plan(start) for start in starts]

        def explore(search: PlanSearch) -> None:
            own = [plan for plan in given if plan.layout.burns == search.burns]
            search.explore(own, 3 * len(own) - 3 if search.burns == 2 else 6 * len(own) - 6, stop)

        seed = [self._seed, int(abs(given[0].rows.sum()) * 1e9)]
        counts = sorted({plan.layout.burns for plan in given})
        plans = plans_by_burns(self._transfer, counts, seed, explore)
        plans = plans[: min(len(starts), self._most_reported)]
        plans = [plan if stop() else self._transfer.descended(plan, 2e-5, 30) for plan in plans]
        points, values = np.array(starts), np.full((len(starts), 2), math.inf)
        for k, plan in enumerate(plans):
            points[k], values[k] = self._point(plan), self._values(plan)
        return points, values[:, 0], np.maximum(values[:, 1], 0.0)

    def fitness(self, points: Array) -> Array:
        return np.array(
            [self._values(self._transfer.closed(self._plan(point))) for point in points]
        )

    def arrivals(self, points: Array) -> Array:
        earliest, latest = self._transfer.problem.arrivals
        return earliest + points[:, 4 * self._burns - 4] * (latest - earliest)

    def leg(self, point: Array) -> FlownLeg | None:
        plan = self._transfer.closed(self._plan(point))
        if math.isinf(plan.cost):
            return None
        if not merit(plan)[0] and self._polishes and self._transfer.problem.needs_correction:
            is_enough = len(self._flown) >= min(_ALTERNATIVES, self._most_reported)
            if is_enough and plan.cost >= min(self._flown):
                return None
            leg = self._transfer.flown(plan)
            self._flown += [plan.cost] if leg else []
            return leg
        if not merit(plan)[0]:
            return self._transfer.flown(plan, self._polishes)
        # Burns that fly whatever the limits, for the check to say which of them is broken.
        unlimited = replace(self._transfer.problem, limits=Limits(), surface=0.0, min_coast=0.0)
        return corrected_burns(unlimited, self._transfer.burns_of(plan), polish=False)

    def _values(self, plan: Plan) -> tuple[float, float]:
        transfer, params = self._transfer, self._transfer.params
        if params.arrival_weight:
            cost = transfer.time * math.exp(min(plan.cost / params.arrival_weight, 700.0))
        else:
            unit = transfer.speed ** (2 if params.energy_weight else 1)
            cost = float(transfer.problem.objective_of(plan.cost * unit))
        return cost, plan.excess - KEPT_EXCESS

    def _plan(self, point: Array) -> Plan:
        transfer, burns = self._transfer, round(point[-2])
        scaled = point[: 4 * self._burns].reshape(-1, 4)[[*range(burns - 1), -1]]
        rows = np.zeros((burns + transfer.phase_rows, 4))
        rows[:burns, 1:] = _TYPICAL_BURN * np.tan(3.135 * (scaled[:, 1:] - 0.5))
        rows[:burns, 0] = math.pi * np.expm1(
            scaled[:, 0] ** 2 * math.log1p(self._longest_angle / math.pi)
        )
        rows[burns:, 0] = point[4 * self._burns : -2] * transfer.phase_spans
        dates = transfer.spans[:, 0] + scaled[[0, -1], 0] * np.diff(transfer.spans)[:, 0]
        rows[[0, burns - 1], 0] = list(map(transfer.place_of, (0, 1), dates))
        forward = min(round(point[-1]), burns - 1)
        return Plan(rows, PlanLayout(burns, forward, float(dates.mean()), math.nan))

    def _point(self, plan: Plan) -> Array:
        transfer, burns = self._transfer, plan.layout.burns
        scaled, angles = np.empty((burns, 4)), np.maximum(plan.rows[:burns, 0], 0.0)
        scaled[:, 1:] = 0.5 + np.arctan(plan.rows[:burns, 1:] / _TYPICAL_BURN) / 3.135
        scaled[:, 0] = np.sqrt(
            np.log1p(angles / math.pi) / math.log1p(self._longest_angle / math.pi)
        )
        for end, row in zip(transfer.ends, (0, burns - 1), strict=True):
            scaled[row, 0] = 0.5 + 0.5 * math.sin(plan.rows[row, 0] / (end.half_span or math.inf))
        scaled = np.insert(scaled, [burns - 1] * (self._burns - burns), 0.5, axis=0)
        along = plan.rows[burns:, 0] / transfer.phase_spans % 1.0
        point = [*scaled.ravel(), *along, burns, plan.layout.forward]
        return np.clip(point, self.lower, self.upper)


def _starts(burns: int) -> int:
    """Of a batch. A descent costs as the square of its burns, and fewer burns lead the way."""
    return 120 if burns == 2 else max(6 if burns < 7 else 3, 160 // burns**2)
