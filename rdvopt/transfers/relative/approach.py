"""An approach in linearised motion: its plans, their cost, and the rules that they must keep."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.impulse_program import ImpulseProgram, Impulses
from rdvopt.core.proof import LINEARISED
from rdvopt.core.trajectory import Array
from rdvopt.mission.limits import Span
from rdvopt.mission.zone import Zone
from rdvopt.numerics.chebyshev import Piecewise
from rdvopt.transfers.relative.kernels import VALUE, closest_approaches
from rdvopt.transfers.relative.linear import PIECE, LinearMotion

#: A search aims inside each limit by this share of its scale, and may fall short by half of it.
INSIDE = 1e-6
_FEWEST_BINS, _MOST_BINS = 6, 32


class Plan(NamedTuple):
    #: Of the middle of each burn, in order.
    times: Array
    #: Rows of radial, along-track and cross-track components.
    burns: Array
    arrival: float

    @property
    def sizes(self) -> Array:
        return np.sqrt(np.einsum("ki,ki->k", self.burns, self.burns))


@dataclass(frozen=True, kw_only=True, eq=False)
class Approach:
    """Arc k is the coast after k burns. If the next burn is missed, it goes on as the drift."""

    motion: LinearMotion
    #: The constants of arc 0.
    start: Array
    #: By the date of arrival, what the burns must add to the constants.
    wanted: Piecewise
    arrivals: Span
    #: When burns may be made.
    spans: list[Span]
    #: A miss that is as good as none, in position and in velocity.
    tolerance: tuple[float, float]
    by_axes: bool = False
    zone: Zone | None = None
    #: The clearance to aim at, and the most that the start and the goal leave room for.
    margin: float = 0.0
    room: float = math.inf
    passive_safety: float = 0.0
    #: Whether the first burn is made at once, and is not one that may be missed.
    escapes: bool = False
    most_burns: int | None = None
    min_impulse: float = 0.0
    max_impulse: float = math.inf
    min_coast: float = 0.0
    #: No burn lasts longer than this times its size.
    burn_time: float = 0.0
    #: The polynomials that take each arc's place to the true one. Without them, the drift's.
    offsets: Array | None = None

    @cached_property
    def gain(self) -> Piecewise:
        """What a burn adds to the constants."""
        return Piecewise(self.motion.breaks, self.motion.inverse.terms[..., 3:].copy())

    @cached_property
    def place(self) -> Piecewise:
        """From the constants to the relative position."""
        return Piecewise(self.motion.breaks, self.motion.transition.terms[..., :3, :].copy())

    def program(self, decode: Any = None) -> ImpulseProgram:
        """Without the rules, but for the blackouts."""
        given = {name: getattr(self, name) for name in ("gain", "wanted", "arrivals", "spans")}
        return ImpulseProgram(**given, by_axes=self.by_axes, decode=decode, scope=LINEARISED)

    @cached_property
    def relaxed(self) -> tuple[Impulses, float]:
        """The best plan of the `program`, and its bound."""
        return self.program().solved()

    @cached_property
    def speed(self) -> float:
        """The size of a usual burn."""
        around = self.zone.size / float(self.radians(self.arrivals.latest)) if self.zone else 0.0
        needed = float(np.linalg.norm(self.wanted(self.arrivals.latest)))
        return max(needed, 0.3 * around, self.min_impulse, 100 * self.tolerance[1])

    def radians(self, times: Any) -> Array:
        """The time in which the motion turns by about a radian, at each of some times."""
        breaks = self.motion.breaks
        return np.diff(breaks)[np.searchsorted(breaks[1:-1], times)] / PIECE

    def cost(self, plan: Plan) -> float:
        return float(np.abs(plan.burns).sum() if self.by_axes else plan.sizes.sum())

    def constants(self, plan: Plan) -> Array:
        """Of each arc."""
        added = np.einsum("kij,kj->ki", self.gain(plan.times), plan.burns)
        return np.vstack([self.start, added]).cumsum(axis=0)

    def windows(self, plan: Plan) -> Array:
        """The times between which each arc must keep out."""
        drifts = self.passive_safety * (np.arange(len(plan.times)) >= self.escapes)
        ends = np.append(plan.times + drifts, plan.arrival)
        starts = np.append(self.motion.breaks[0], plan.times)
        return np.column_stack([starts, np.maximum(starts, ends)])

    def paths(self, constants: Array) -> Array:
        """The polynomials of each arc's place."""
        terms = self.place.terms
        paths = (constants @ terms.reshape(-1, 6).T).reshape(-1, *terms.shape[:-1])
        return paths + (self.motion.drift.terms[..., :3] if self.offsets is None else self.offsets)

    def closest(self, plan: Plan, constants: Array) -> Array:
        """As `closest_approaches` gives them."""
        paths, windows = self.paths(constants), self.windows(plan)
        return closest_approaches(self.motion.breaks, paths, windows, self._zone, self._bins)

    def spans_of(self, times: Array) -> Array:
        """The span nearest to each time, as rows."""
        spans = np.array(self.spans).reshape(-1, 2)
        return spans[np.searchsorted((spans[:-1, 1] + spans[1:, 0]) / 2, times)]

    def limits(self, times: Array) -> tuple[Array, Array]:
        """A and b, where A (times, sizes, arrival) + b is at most 0 for burns near these times."""
        count, radian = len(times), self._radian
        every = np.eye(2 * count + 1)
        dates, sizes, arrival = every[:count], every[count:-1], every[-1:]
        starts, ends = (dates + sense * self.burn_time / 2 * sizes for sense in (-1, 1))
        apart = self.min_coast / radian + INSIDE
        rows = [((ends[:-1] - starts[1:]) / radian, apart), ((ends[-1:] - arrival) / radian, 0.0)]
        if self.burn_time:
            first, last = self.spans_of(times).T / radian
            rows += [(-starts / radian, first + INSIDE), (ends / radian, INSIDE - last)]
            rows[1] = rows[1][0], INSIDE
        if self.escapes:
            rows.append((starts[:1] / radian, -self.spans[0][0] / radian - 10 * INSIDE))
        if self.min_impulse:
            rows.append((-sizes / self.min_impulse, 1 + INSIDE))
        if self.max_impulse < math.inf:
            rows.append((sizes / self.max_impulse, INSIDE - 1))
        return np.vstack([a for a, _ in rows]), np.hstack([np.full(len(a), b) for a, b in rows])

    def excesses(self, plan: Plan) -> Array:
        """Of the miss, of the limits on burns, and of the zone. Each is kept if at most 0."""
        constants, (matrix, sides) = self.constants(plan), self.limits(plan.times)
        left = constants[-1] - self.start - self.wanted(plan.arrival)
        miss = np.linalg.norm((self.motion.transition(plan.arrival) @ left).reshape(2, 3), axis=1)
        over = (miss / self.tolerance).max() - 1.0
        limits = matrix @ np.concatenate([plan.times, plan.sizes, [plan.arrival]]) + sides
        extra = len(plan.times) - (self.most_burns or math.inf)
        depth = -1.0
        if self.zone:
            least = self.closest(plan, constants)[..., VALUE].min()
            depth = (self.margin - self.tolerance[0] - least) / self.zone.size
        missed = over * self.tolerance[1] / self.speed
        return np.array([missed, max(limits.max(initial=-1.0) - INSIDE / 2, extra - 0.5), depth])

    def violation(self, plan: Plan) -> float:
        return float(np.nan_to_num(self.excesses(plan), nan=math.inf).clip(0).sum())

    @cached_property
    def _radian(self) -> float:
        return float(self.radians(self.motion.breaks[1:]).mean())

    @cached_property
    def _bins(self) -> int:
        return int(np.clip(len(self.motion.breaks) // 2, _FEWEST_BINS, _MOST_BINS))

    @cached_property
    def _zone(self) -> Array:
        assert self.zone
        semi_axes, axis, angle = self.zone
        way = np.zeros(3) if axis is None else axis
        return np.concatenate([semi_axes, way, [math.sin(angle), math.cos(angle)]])
