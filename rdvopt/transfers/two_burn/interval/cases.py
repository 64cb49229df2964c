"""Prices and limits that are linear in the dates and the burns: their bounds, and their optima.

Cases are an array (cases, rows, 5). A row holds a constant and the coefficients of the departure,
the arrival and the sizes of the two burns, of which the last two are never negative. A case's first
row is its objective, and each other must be at most 0. A transfer is allowed if some case holds.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import ULP, Form, between, down, up
from rdvopt.numerics.intervals.linear import least_under_limits, require
from rdvopt.numerics.slsqp import slsqp
from rdvopt.transfers.two_burn.kernels.costs import VIOLATION
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer

#: The delta-v, with no limit.
PLAIN = np.array([[[0.0, 0.0, 0.0, 1.0, 1.0]]])
#: In radians of orbit: the step of a difference, and the distance within which starts are one.
_STEP, _SAME_START = 1e-6, 0.01
#: A search aims so far inside a limit, in radians of orbit and in orbital speeds.
_INSIDE = 1e-10


@kernel
def _lowest(row: Array, departure: Form, arrival: Form, first: float, second: float) -> float:
    """Of a row, given the least size of each burn."""
    a = min(row[1] * departure.lo, row[1] * departure.hi)
    b = min(row[2] * arrival.lo, row[2] * arrival.hi)
    burns = row[3] * first + row[4] * second
    return row[0] + a + b + burns - 8.0 * ULP * (abs(row[0]) + abs(a) + abs(b) + burns)


@kernel
def _may_hold(case: Array, departure: Form, arrival: Form, first: float, second: float) -> bool:
    for k in range(1, len(case)):
        if _lowest(case[k], departure, arrival, first, second) > 0.0:
            return False
    return True


@kernel
def most_delta_v(cases: Array, departure: Form, arrival: Form, ceiling: float) -> float:
    """What the burns must stay under for the objective to; at most 0 if they cannot."""
    most = 0.0
    for case in cases:
        room = up(ceiling - _lowest(case[0], departure, arrival, 0.0, 0.0))
        if not room <= 0.0 and _may_hold(case, departure, arrival, 0.0, 0.0):
            weight = min(case[0, 3], case[0, 4])
            most = max(most, up(room / weight) if weight > 0.0 and room > 0.0 else math.inf)
    return most


@kernel
def _form(row: Array, departure: Form, arrival: Form, first: Form, second: Form) -> Form:
    """The coefficients were rounded to doubles, so each stands for an interval."""
    total = between(down(row[0]), up(row[0]))
    for k, part in enumerate((departure, arrival, first, second)):
        if row[k + 1]:
            total = total + part * between(down(row[k + 1]), up(row[k + 1]))
    return total


@kernel
def least_of_cases(
    cases: Array,
    dates: tuple[Form, Form],
    burns: tuple[Form, Form, Form, Form],
    least: tuple[float, float, float],
    ceiling: float,
    rows: Array,
    count: int,
) -> tuple[float, int]:
    """A bound on the objective, and the count of limits: with its own, if one case is left.

    `burns` are two pairs of forms that are under the burns' sizes, and `least` bounds each size and
    their sum.
    """
    (departure, arrival), (first, second, total) = dates, least
    best, left, kept = math.inf, 0, count
    rest = max(down(total - up(first + second)), 0.0)
    for case in cases:
        bound = _lowest(case[0], departure, arrival, first, second)
        bound = down(bound + down(min(case[0, 3], case[0, 4]) * rest))
        if bound >= ceiling or not _may_hold(case, departure, arrival, first, second):
            continue
        kept, left = count, left + 1  # the rows of an earlier case are overwritten
        for k in range(1, len(case)):
            kept = require(rows, kept, _form(case[k], departure, arrival, burns[0], burns[1]))
        by_speed = _form(case[0], departure, arrival, burns[2], burns[3])
        linear, cost = least_under_limits(
            _form(case[0], departure, arrival, burns[0], burns[1]), rows, kept
        )
        linear = max(linear, least_under_limits(by_speed, rows, kept)[0])
        if ceiling < math.inf:
            kept = require(rows, kept, cost - ceiling)
        if kept >= 0:
            best = min(best, bound if bound > linear else linear)  # a NaN bounds nothing
    return best, kept if left == 1 else count


@kernel
def outside_blackouts(blackouts: Array, time: Form, rows: Array, count: int) -> int:
    """Require a date to be in none of the rows (start, end), as far as that is one limit."""
    for k in range(len(blackouts)):
        start, end = blackouts[k, 0], blackouts[k, 1]
        if start < time.lo < end:
            count = require(rows, count, -time + end)
        elif start < time.hi < end:
            count = require(rows, count, time - start)
    return count


@dataclass(frozen=True, eq=False)
class CaseSearch:
    """Good transfers for a proof to beat, by SLSQP within the most promising case."""

    leg: TwoBurnTransfer
    cases: Array
    blackouts: Array
    min_coast: float
    _tried: set[tuple[float, ...]] = field(default_factory=set)

    def candidates(self, points: Array) -> tuple[list[Array], Array]:
        """These rows (departure, flight time) and a few optima near them, with their objectives."""
        values = self._values(points, self.cases)
        merits = values[..., 0] + 10.0 * np.maximum(values[..., 1:], 0.0).sum(axis=2)
        for k in {0, int(merits.min(axis=1).argmin())}:
            start = merits[k].argmin(), *np.round(points[k] / (_SAME_START * self._unit))
            if start not in self._tried and merits[k].min() < math.inf:
                self._tried.add(start)
                points = np.vstack([points, self._optimum(points[k], self.cases[[start[0]]])])
        values = self._values(points, self.cases)
        costs = np.where((values[..., 1:] <= 0).all(axis=2), values[..., 0], math.inf)
        return list(points), costs.min(axis=1) * self._scales(self.cases[:, 0]).max()

    @property
    def _unit(self) -> float:
        return float(min(*self.leg.radian_times, self.leg.longest))

    def _scales(self, rows: Array) -> Array:
        return np.abs(rows) @ [0.0, self._unit, self._unit, self.leg.speed, self.leg.speed] + 1e-30

    def _values(self, points: Array, cases: Array) -> Array:
        """By point and case: the objective, then the case's limits and the keys', all scaled."""
        leg, arcs = self.leg, self.leg.cheapest(points)
        dates = points.cumsum(axis=1)
        sizes = np.linalg.norm(leg.excesses(points, arcs), axis=2).T
        scales = self._scales(cases)
        scales[:, 0] = self._scales(self.cases[:, 0]).max()
        own = np.einsum("nv,crv->ncr", np.column_stack([np.ones(len(dates)), dates, sizes]), cases)
        starts, ends = self.blackouts.T
        depths = np.minimum(dates[..., None] - starts, ends - dates[..., None])
        late = [
            dates[:, 1] - leg.horizon,
            leg.earliest_arrival - dates[:, 1],
            self.min_coast - points[:, 1],
        ]
        times = np.column_stack([depths.max(axis=2, initial=-self._unit), *late]) / self._unit
        keys = np.column_stack([times, arcs[:, VIOLATION]])[:, None].repeat(len(cases), axis=1)
        return np.nan_to_num(
            np.concatenate([own / scales, keys], axis=2), nan=math.inf, posinf=math.inf
        )

    def _optimum(self, start: Array, case: Array) -> Array:
        leg, least, best = self.leg, (math.inf, math.inf), start

        def rows(steps: Array) -> Array:
            nonlocal least, best
            points = np.clip(start + steps * self._unit, leg.lower, leg.upper)
            values = self._values(points, case)[:, 0]
            if (merit := (np.maximum(values[0, 1:], 0.0).sum(), values[0, 0])) < least:
                least, best = merit, points[0]
            values[:, 1:] += np.where(values[:, 1:] == 0, -_INSIDE, _INSIDE)
            return np.clip(values, -1e6, 1e6)

        def jacobian(x: Array) -> Array:
            ahead, behind = np.split(rows(x + _STEP * np.vstack([np.eye(2), -np.eye(2)])), 2)
            return (ahead - behind).T / (2 * _STEP)

        bounds = list(zip(*(np.array([leg.lower, leg.upper]) - start) / self._unit, strict=True))
        slsqp(lambda x: rows(x[None])[0], jacobian, np.zeros(2), bool, bounds, 40)
        return best
