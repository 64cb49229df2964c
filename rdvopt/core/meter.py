"""A black box that counts for itself, whatever its solver says."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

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


#: What a count may consist of. A model's guesses and its own searches are work of another size.
POINTS, GUESSES, MODEL_STEPS = "points", "the model's guesses", "steps of the model's search"

_task_ledger: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def on_own_ledger(allowed: float, task: Callable[[Any], Any], item: Any) -> tuple[Any, Ledger]:
    """Tasks count apart and are added in order, so the count is the same wherever they run."""
    token = _task_ledger.set(ledger := Ledger(allowed))
    try:
        return task(item), ledger
    finally:
        _task_ledger.reset(token)


class Meter:
    def __init__(self, box: BlackBox, ledger: Ledger, units: set[str]) -> None:
        #: The model's own, which counts nothing.
        self.box = box
        self.ledger, self._units = ledger, units
        #: Whether the model's own code is at work, whose calls of `Run.count` are believed.
        self.is_in_model = False
        #: Whether points may be evaluated elsewhere, and whether `Run.map` brings such counts back.
        self.has_travelled = self.is_mapped = False
        #: The solver's own count.
        self.declared = ledger.used
        #: By their keys, the checked objectives of offered points; None where there was no answer.
        self.verdicts: dict[bytes, float | None] = {}

    def counted(self) -> BlackBox:
        """The box for the solver."""
        box = copy(self.box)
        for name in ("fitness", "gradient", "guesses", "descend"):
            if getattr(box, name) is not None:
                setattr(box, name, Counted(self, name))
        return box

    def open(self) -> Ledger:
        """The ledger on which to count points."""
        self._units.add(POINTS)
        return self._ledger

    def fitness(self, points: Array) -> Array:
        values = self.open().values(self.box, np.array(points, float, copy=None, ndmin=2))
        return values if self.box.constraints else values[:, 0]

    def gradient(self, point: Array) -> Array:
        """One that the budget cannot pay for takes what is left, and is zero."""
        assert self.box.gradient
        price = self.box.gradient_price
        price = len(point) - self.box.integers if price is None else price
        if (ledger := self.open()).used < ledger.allowed and ledger.take(price)[1] == price:
            return self.box.gradient(point)
        return np.zeros((1 + self.box.constraints, len(point)))

    def guesses(self) -> Iterator[Array]:
        assert self.box.guesses
        self._units.add(GUESSES)
        with self._in_model():
            batches = iter(self.box.guesses())
        while self._ledger.used < self._ledger.allowed:
            with self._in_model():
                batch = next(batches, None)
            if batch is None:
                return
            yield batch

    def descend(self, starts: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """Each start counts once, besides what the search counts for itself."""
        assert self.box.descend
        self._units.add(MODEL_STEPS)
        ledger, points = self._ledger, np.array(starts, dtype=float)
        objectives, violations = np.full((2, len(points)), np.inf)
        if granted := ledger.take(len(points))[1]:
            own = slice(granted)
            sides = (np.broadcast_to(side, points.shape)[own] for side in (lower, upper))
            with self._in_model():
                points[own], objectives[own], violations[own] = self.box.descend(
                    starts[own], *sides
                )
            ledger.record(self.box, points[own], objectives[own], violations[own], ledger.used, 0)
        return points, objectives, violations

    def admits(self, point: Array) -> bool:
        """Whether an offer may be judged. That of a point which the box has not seen costs one."""
        if key_of(point) in self.verdicts or self.ledger.has_seen(point):
            return True
        if not self.ledger.keys and self.declared > self.ledger.used + 1:  # as in a forked process
            self.has_travelled = True
        if self._is_out_of_sight and self.ledger.used <= self.declared <= self.ledger.allowed:
            return True
        return self.open().take(1)[1] == 1

    def unseen(self, declared: int) -> int:
        """How many of the evaluations that a solver declares were made out of the box's sight."""
        self.declared += declared
        return max(self.declared - self.ledger.used, 0) if self._is_out_of_sight else 0

    @property
    def _is_out_of_sight(self) -> bool:
        return self.has_travelled and not self.is_mapped

    @property
    def _ledger(self) -> Ledger:
        return _task_ledger.get() or self.ledger

    @contextmanager
    def _in_model(self) -> Iterator[None]:
        before, self.is_in_model = self.is_in_model, True
        try:
            yield
        finally:
            self.is_in_model = before


class Counted:
    """One of a box's functions, as a solver gets it."""

    def __init__(self, meter: Meter, name: str) -> None:
        self.meter, self._name = meter, name

    def __call__(self, *arguments: Array) -> Any:
        return getattr(self.meter, self._name)(*arguments)

    def __deepcopy__(self, _: Any) -> "Counted":
        return self  # pygmo copies problems freely, and the count must be one

    def __reduce__(self) -> Any:
        """With no more of the box than it needs, since the rest may not be fit to travel."""
        self.meter.has_travelled, whole = True, self.meter.box
        own = {self._name: getattr(whole, self._name), "gradient_price": whole.gradient_price}
        return Counted, (Meter(replace(whole.portable(), **own), Ledger(), set()), self._name)
