"""The approach as MILPs in Pyomo, with burns on a grid of dates (after Breger and How 2008).

Each is a relaxation, so its bound holds for every plan on those dates. A burn's size is at least
its part along each of some directions. At some times an arc must be beyond one face of a polyhedron
that lies within the zone, or in a pyramid that holds the corridor. The next MILP adds the
directions and the closest approaches of the last one's answer.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.formulations import Milp
from rdvopt.core.proof import LINEARISED
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.zone import Zone
from rdvopt.transfers.relative.approach import Approach, Plan
from rdvopt.transfers.relative.kernels import TIME, VALUE

_FEWEST_DATES, _IN_A_PIECE, _MOST_DATES = 12, 3, 48
_MOST_ROUNDS, _MOST_CUTS, _CUTS_OF_AN_ARC = 8, 16, 2
#: The most that a plan may cost at first, in usual burns; and how often that is raised tenfold.
_BUDGET, _RAISES = 6.0, 2
_NEIGHBOURS = np.array([way for way in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(way)])
_WAYS = _NEIGHBOURS / np.linalg.norm(_NEIGHBOURS, axis=1, keepdims=True)
#: To a cube's faces and corners. No direction has a cosine under `_COVER` with all of them.
_FACES, _COVER = _WAYS[np.count_nonzero(_NEIGHBOURS, axis=1) != 2], 0.8


def _regions(zone: Zone) -> list[tuple[Array, float]]:
    """Each is the places whose parts along some rows are all at least a number."""
    regions = [(face[None] / zone.semi_axes, _COVER) for face in _FACES]
    if zone.axis is None:
        return regions
    across = np.linalg.svd(zone.axis[None])[2][1:]
    walls = zone.axis * math.sin(zone.half_angle)
    walls = walls + np.vstack([across, -across]) * math.cos(zone.half_angle)
    return [*regions, (walls / zone.size, -1e-6)]


class Milps:
    def __init__(self, approach: Approach, decode: Callable[[Plan], Trajectory | None]) -> None:
        self._approach, self._decode, relaxed = approach, decode, approach.relaxed[0]
        self._arrival, breaks = relaxed.arrival, approach.motion.breaks
        pieces = np.interp(self._arrival, breaks, np.arange(len(breaks)))
        count = int(np.clip(_IN_A_PIECE * pieces, _FEWEST_DATES, _MOST_DATES))
        dates = np.interp(np.linspace(0, pieces, count), np.arange(len(breaks)), breaks)
        if approach.zone and approach.zone.axis is not None:  # a glide takes burns close together
            dates = np.append(dates, dates[-1] - np.ptp(dates[-2:]) * np.arange(1, 8) / 4)
        dates = np.concatenate([dates, relaxed.times, [self._arrival]])
        self._dates = np.unique(dates.clip(*approach.spans_of(dates).T).round(9))
        self._dates = self._dates.clip(*approach.spans_of(self._dates).T)
        self._dates = self._dates[self._dates <= self._arrival + 1e-9].clip(max=self._arrival)
        self._gains = approach.gain(self._dates)
        #: For each date. The primer's makes every bound at least the dual's.
        self._ways = [[relaxed.multiplier @ gain] for gain in self._gains]
        #: Each is how many dates have passed, and a time at which the arc from there keeps out.
        self._cuts: list[tuple[int, float]] = []
        self._budget = _BUDGET * max(approach.relaxed[1] / approach.speed, 1.0)
        self._found: tuple[Plan, Array] | None = None

    def __iter__(self) -> Iterator[Milp]:
        scope, raises = f"burns on {len(self._dates)} dates in {LINEARISED}", 0
        for _ in range(_MOST_ROUNDS):
            self._found = None
            least = self._approach.relaxed[1] * (1 - 1e-6)
            yield Milp(model=self._model(), decode=self._answer, scope=scope, known_bound=least)
            if self._found is None and (raises := raises + 1) <= _RAISES:
                self._budget *= 10
            elif self._found is None or not self._tighten(*self._found):
                return

    def _answer(self, model: Any) -> Trajectory | None:
        burns = self._approach.speed * np.reshape(pyo.value(model.burn[:, :]), (-1, 3))
        made = np.flatnonzero(np.abs(burns).max(axis=1) > 1e-5 * self._approach.speed)
        self._found = Plan(self._dates[made], burns[made], self._arrival), made
        return self._decode(self._found[0])

    def _tighten(self, plan: Plan, made: Array) -> bool:
        """Whether the plan showed something to add."""
        approach, is_loose, before = self._approach, False, len(self._cuts)
        for n, way in zip(made, plan.burns / plan.sizes[:, None], strict=True):
            if not approach.by_axes and (np.vstack([_WAYS, self._ways[n]]) @ way).max() < 0.999:
                is_loose = True
                for ways in self._ways[max(n - 1, 0) : n + 2]:
                    ways.append(way)
        if approach.zone is None:
            return is_loose
        constants, edges = approach.constants(plan), [-1, *made, len(self._dates)]
        for arc, rows in enumerate(approach.closest(plan, constants)):
            for t in rows[np.argsort(rows[:, VALUE])[:_CUTS_OF_AN_ARC], TIME]:
                place = approach.motion.states(t, constants[arc])[:3]
                if all((a @ place).min() < b - 1e-3 for a, b in _regions(approach.zone)):
                    passed = np.searchsorted(self._dates, t)
                    self._cuts.append((int(np.clip(passed, edges[arc] + 1, edges[arc + 1])), t))
        return before < _MOST_CUTS and (is_loose or len(self._cuts) > before)

    def _model(self) -> Any:
        """Burns and constants are in units of the usual burn."""
        approach, dates, speed = self._approach, self._dates, self._approach.speed
        every, most = range(len(dates)), min(self._budget, approach.max_impulse / speed)
        widest = self._budget * float(np.linalg.norm(self._gains, axis=2).max())
        model = pyo.ConcreteModel()
        model.burn = pyo.Var(every, range(3), bounds=(-most, most))
        model.part = pyo.Var(every, range(3 * approach.by_axes), bounds=(0, most))
        model.size = pyo.Var(every, bounds=(0, most))
        model.added = pyo.Var(every, range(6), bounds=(-widest, widest))
        model.made = pyo.Var(every, domain=pyo.Binary)
        model.motion, model.limits, model.keep_out = (pyo.ConstraintList() for _ in range(3))
        burns = np.reshape(list(model.burn.values()), (-1, 3))
        added = np.vstack([np.zeros(6), np.reshape(list(model.added.values()), (-1, 6))])
        for n in every:
            for j, change in enumerate(self._gains[n] @ burns[n]):
                model.motion.add(added[n + 1, j] == added[n, j] + change)
            for way in _WAYS if approach.by_axes else [*_WAYS, *self._ways[n]]:
                model.limits.add(model.size[n] >= way @ burns[n])
            for i, sign in itertools.product(range(3 * approach.by_axes), (-1, 1)):
                model.limits.add(model.part[n, i] >= sign * burns[n, i])
            model.limits.add(model.size[n] <= most * model.made[n])
            model.limits.add(model.size[n] >= approach.min_impulse / speed * model.made[n])
            if (close := np.flatnonzero(dates[n:] < dates[n] + approach.min_coast))[1:].size:
                model.limits.add(sum(model.made[n + k] for k in close) <= 1)
        for j, wanted in enumerate(approach.wanted(self._arrival)):
            model.motion.add(added[-1, j] == wanted / speed)
        spent = sum((model.part if approach.by_axes else model.size).values())
        model.cost = pyo.Objective(expr=speed * spent)
        model.limits.add(spent <= self._budget)
        model.limits.add(sum(model.made.values()) <= (approach.most_burns or len(dates)))
        if approach.zone:
            self._keep_out(model, _regions(approach.zone), added)
        return model

    def _keep_out(self, model: Any, regions: list[tuple[Array, float]], added: Array) -> None:
        approach, count = self._approach, len(self._dates)
        model.region = pyo.Var(range(len(self._cuts)), range(len(regions)), domain=pyo.Binary)
        for cut, (passed, t) in enumerate(self._cuts):
            chosen = sum(model.region[cut, :])
            if passed == count or t <= self._dates[passed]:
                model.keep_out.add(chosen == 1)
            else:  # it is a drift only if a burn is still to come that is late enough
                for n in range(passed, count):
                    if t <= self._dates[n] + approach.passive_safety:
                        between = sum(model.made[k] for k in range(passed, n))
                        model.keep_out.add(chosen >= model.made[n] - between)
            free = approach.motion.states(t, approach.start)[:3]
            for number, (rows, least) in enumerate(regions):
                for row, lever in zip(rows, approach.speed * rows @ approach.place(t), strict=True):
                    moved = np.linalg.norm(lever @ self._gains[:passed], axis=1).max(initial=0.0)
                    slack = max(least - row @ free + self._budget * moved, 0.0)
                    unless = slack * (1 - model.region[cut, number])
                    model.keep_out.add(unless + row @ free + lever @ added[passed] >= least)
