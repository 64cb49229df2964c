"""The count of a black box's evaluations, and the improvements that they made."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from rdvopt.core.formulations import BlackBox, violations_of
from rdvopt.core.trajectory import Array

#: A point is remembered by a key of 8 bytes, for at least so many evaluations.
_KEY, _REMEMBERED = 8, 2_000_000
_counting = threading.Lock()


class Improvement(NamedTuple):
    seconds: float
    evaluation: int
    value: float
    point: Array


@cache
def _multipliers(size: int) -> Array:
    return np.random.default_rng(0).integers(2**64, size=size, dtype=np.uint64) | np.uint64(1)


def key_of(points: Array) -> bytes:
    """A hash of each point's bits. Whole numbers hash alike in a batch of any size."""
    bits = np.array(points, float, copy=None, ndmin=1).view(np.uint64)
    return ((bits ^ (bits >> 32)) @ _multipliers(bits.shape[-1])).tobytes()


@dataclass
class Ledger:
    """A run has one for each box. A task on another thread or machine fills its own."""

    allowed: float = math.inf
    used: int = 0
    now: Callable[[], float] = time.time
    #: The total violation and the objective of the best point so far.
    best: tuple[float, float] = (math.inf, math.inf)
    leader: Array | None = None
    #: Each point that kept the constraints and cost less than all before it.
    improvements: list[Improvement] = field(default_factory=list)
    keys: bytearray = field(default_factory=bytearray)
    #: Whether `values` has answered for a point past the budget.
    has_refused: bool = False

    def take(self, wanted: int) -> tuple[int, int]:
        """The count so far, and how many more the budget grants."""
        with _counting:
            before = self.used
            granted = int(max(min(wanted, self.allowed - before), 0))
            self.used += granted
        return before, granted

    def values(self, box: BlackBox, points: Array) -> Array:
        """As `box.values`. A point past the budget is not evaluated, and is infinitely bad."""
        before, granted = self.take(len(points))
        values = box.values(points[:granted])
        if granted:
            self.record(box, points[:granted], values[:, 0], violations_of(values), before + 1, 1)
        if granted < len(points):
            self.has_refused = True
            refused = np.full((len(points) - granted, values.shape[1]), np.inf)
            return np.vstack([values, refused])
        return values

    def record(
        self,
        box: BlackBox,
        points: Array,
        objectives: Array,
        violations: Array,
        first: int,
        step: int,
    ) -> None:
        """Note points that were evaluated at the counts `first`, `first + step` and so on."""
        self.keys += key_of(points)
        if len(self.keys) > 2 * _KEY * _REMEMBERED:
            del self.keys[: -_KEY * _REMEMBERED]
        violation, objective = self.best
        promising = violations <= violation if violation else objectives < objective
        for k in promising.nonzero()[0].tolist():
            if (merit := (violations.item(k), objectives.item(k))) < self.best:
                self.improve(box, points[k], merit, first + step * k)

    def improve(self, box: BlackBox, point: Array, merit: tuple[float, float], count: int) -> None:
        if math.isfinite(merit[1]) and box.holds(point):
            self.best, self.leader = merit, np.array(point)
            if not merit[0]:
                self.improvements.append(Improvement(self.now(), count, merit[1], self.leader))

    def has_seen(self, point: Array) -> bool:
        is_leader = self.leader is not None and np.array_equal(point, self.leader)
        return is_leader or self.keys.rfind(key_of(point)) >= 0

    def add(self, task: "Ledger") -> None:
        """Go on with a task's evaluations, as far as the budget reaches."""
        before, granted = self.take(task.used)
        now, lag = self.now(), self.now() - task.now()
        self.keys += task.keys if granted == task.used else task.keys[: _KEY * granted]
        for seconds, count, value, point in task.improvements:
            if count <= granted and (0.0, value) < self.best:
                self.best, self.leader = (0.0, value), point
                when = min(max(seconds + lag, 0.0), now)
                self.improvements.append(Improvement(when, before + count, value, point))
        if granted == task.used and task.best < self.best:
            self.best, self.leader = task.best, task.leader
