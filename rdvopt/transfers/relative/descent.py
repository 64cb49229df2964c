"""A local search on the dates and components of a plan's burns, by SLSQP."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.slsqp import slsqp
from rdvopt.transfers.relative.approach import Approach, Plan
from rdvopt.transfers.relative.kernels import GRADIENT, RATE, TIME, VALUE

#: The rounding of the cost's corners, as a share of the cost: at first, and to finish.
ROUGH, FINE = 5e-3, 2e-5
#: A search ends once so many plans in a row break the rules, and by hardly less than before.
_PATIENCE, _BROKEN = 40, 1e-2
Stop = Callable[[], bool]


class Descent:
    """The variables are scaled changes to the dates, the burns and the arrival."""

    def __init__(self, approach: Approach, plan: Plan, stop: Stop = lambda: False) -> None:
        self._approach, self._stop, self._count = approach, stop, len(plan.times)
        self._start = np.concatenate([plan.times, plan.burns.ravel(), [plan.arrival]])
        self._limits, spans = approach.limits(plan.times), approach.spans_of(plan.times)
        free = np.tile([-math.inf, math.inf], (plan.burns.size, 1))
        self._lower, self._upper = np.vstack([spans, free, approach.arrivals]).T
        self._speed = max(approach.cost(plan) / 2, approach.speed)
        radians = approach.radians(np.append(plan.times, plan.arrival))
        self._units = np.insert(radians, -1, np.full(plan.burns.size, self._speed))
        self._rates = approach.gain.rate(), approach.wanted.rate()
        self._sizes = np.abs(plan.burns) if approach.by_axes else plan.sizes[:, None].repeat(3, 1)
        #: How many plans it has evaluated.
        self.evaluations = 0

    def cheapest(self, rounding: float) -> Plan:
        return self._search(partial(self._cost, rounding), self._units, 1e-3 * rounding**1.5)

    def nearest(self) -> Plan:
        """The least change that keeps every rule. Small burns change least: that wastes nothing."""
        is_at_an_end = (self._start == self._lower) | (self._start == self._upper)
        units = self._units * np.where(is_at_an_end, 0.01, 1.0)
        units[self._count : -1] *= np.sqrt(self._sizes.ravel() / self._speed + 1e-5)

        def change(point: Array) -> tuple[float, Array]:
            scaled = (point - self._start) / units
            return scaled @ scaled / 2, scaled / units

        return self._search(change, units, 1e-13)

    def _search(
        self, objective: Callable[[Array], tuple[float, Array]], units: Array, tolerance: float
    ) -> Plan:
        free, last, faults = self._lower < self._upper, dict[bytes, Any](), list[float]()
        start = self._start.clip(self._lower, self._upper)
        # Where no change moves the goal, as across the plane after half a turn, none is asked for.
        ways, strengths, _ = np.linalg.svd((self._rows(start)[1][:6] * units)[:, free], False)
        ways = ways.T[strengths > 1e-7 * strengths[0]]

        def point(x: Array) -> Array:
            moved = start.copy()
            moved[free] += x * units[free]
            return moved.clip(self._lower, self._upper)

        def evaluated(x: Array) -> tuple[Array, Array]:
            if (key := x.tobytes()) not in last:
                (cost, slope), (rows, jacobian) = objective(at := point(x)), self._rows(at)
                jacobian = np.vstack([slope, ways @ jacobian[:6], jacobian[6:]]) * units
                faults.append(max(np.abs(rows[:6]).max(), rows[6:].max()))
                last.clear()
                last[key] = np.concatenate([[cost], ways @ rows[:6], rows[6:]]), jacobian[:, free]
            return last[key]

        def stop() -> bool:
            before = min(faults[:-_PATIENCE], default=math.inf)
            is_stuck = min(faults[-_PATIENCE:], default=0.0) > max(0.9 * before, _BROKEN)
            return (is_stuck and before > _BROKEN) or self._stop()

        ends = [((end - start) / units)[free] for end in (self._lower, self._upper)]
        found = slsqp(
            lambda x: evaluated(x)[0],
            lambda x: evaluated(x)[1],
            np.zeros(free.sum()),
            stop,
            list(zip(*ends, strict=True)),
            iterations=60 + 10 * self._count,
            tolerance=tolerance,
            equalities=len(ways),
        )
        times, burns, arrival = self._plan(point(found) if np.isfinite(found).all() else start)
        return Plan(np.maximum.accumulate(times).clip(max=arrival), burns, arrival)

    def _plan(self, point: Array) -> Plan:
        return Plan(point[: self._count], point[self._count : -1].reshape(-1, 3), point[-1])

    def _cost(self, rounding: float, point: Array) -> tuple[float, Array]:
        burns, slope = self._plan(point).burns / self._speed, np.zeros(len(point))
        squares = burns**2 if self._approach.by_axes else np.sum(burns**2, axis=1, keepdims=True)
        sizes = np.sqrt(squares + rounding**2)
        slope[self._count : -1] = (burns / sizes).ravel() / self._speed
        return sizes.sum(), slope

    def _rows(self, point: Array) -> tuple[Array, Array]:
        """Six of the miss, and then those that must be at most 0; and their derivatives."""
        approach, plan, count = self._approach, self._plan(point), self._count
        self.evaluations += 1
        gains, each, sizes = approach.gain(plan.times), np.arange(count), plan.sizes
        added = np.einsum("kij,kj->ki", gains, plan.burns)
        constants = np.vstack([approach.start, added]).cumsum(axis=0)
        by_point = np.zeros((count + 1, 6, len(point)))  # of each arc's constants
        by_point[each + 1, :, each] = np.einsum(
            "kij,kj->ki", self._rates[0](plan.times), plan.burns
        )
        columns = count + 3 * each[:, None] + np.arange(3)
        by_point[each[:, None] + 1, :, columns] = gains.transpose(0, 2, 1)
        by_point = by_point.cumsum(axis=0)
        miss, by_miss = added.sum(axis=0) - approach.wanted(plan.arrival), by_point[-1].copy()
        by_miss[:, -1] = -self._rates[1](plan.arrival)
        matrix, sides = self._limits
        by_burn = matrix[:, count:-1, None] * plan.burns / (sizes[:, None] + 1e-300)
        by_limit = [matrix[:, :count], by_burn.reshape(len(matrix), -1), matrix[:, -1:]]
        rows = [
            miss / self._speed,
            matrix @ np.concatenate([plan.times, sizes, point[-1:]]) + sides,
        ]
        jacobians = [by_miss / self._speed, np.hstack(by_limit)]
        if zone := approach.zone:
            # A minimum moves as its place does at a fixed share of its window (Danskin's theorem).
            closest, (first, last) = approach.closest(plan, constants), approach.windows(plan).T
            times, rates, arcs = closest[..., TIME], closest[..., RATE], np.arange(count + 1)
            slopes = (closest[..., None, GRADIENT] @ approach.place(times))[..., 0, :] @ by_point
            shares = (times - first[:, None]) / (last - first + 1e-300)[:, None]
            slopes[arcs[1:], :, each] += (rates * (1 - shares))[1:]
            slopes[arcs, :, np.append(each, -1)] += rates * shares
            rows.append((approach.margin - closest[..., VALUE].ravel()) / zone.size)
            jacobians.append(-slopes.reshape(-1, len(point)) / zone.size)
        return np.concatenate(rows), np.vstack(jacobians)


def pruned(approach: Approach, plan: Plan, least: float) -> Plan:
    """Burns that are all but together are made as one, and those under a size are left out."""
    sizes = plan.sizes + 1e-300
    coasts = np.diff(plan.times) - approach.burn_time / 2 * (sizes[1:] + sizes[:-1])
    is_apart = coasts > 1e-2 * approach.radians(plan.times[1:])
    firsts = np.flatnonzero(np.append(True, is_apart | (approach.max_impulse < math.inf)))
    times = np.add.reduceat(sizes * plan.times, firsts) / np.add.reduceat(sizes, firsts)
    times = times.clip(*approach.spans_of(times).T)
    joined = Plan(times, np.add.reduceat(plan.burns, firsts), plan.arrival)
    kept = joined.sizes >= min(least, joined.sizes.max())
    return Plan(joined.times[kept], joined.burns[kept], plan.arrival)
