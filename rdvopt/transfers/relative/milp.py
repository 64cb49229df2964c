"""The approach as MILPs in Pyomo, with burns on a grid of dates (after Breger and How 2008).

A burn is a sum of parts along some directions, and costs the sum of those. At some times an arc
must be beyond one face of a polyhedron about the zone, or in a pyramid within the corridor. The
next MILP adds the times at which the last one's answer was deepest in the zone.

The goal and the zone are elastic: a miss is allowed, at a price. CP-SAT, which rounds each part to
a grid, would otherwise seldom find a point. That is a relaxation, so its bound still holds.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.formulations import Milp
from rdvopt.core.proof import LINEARISED
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.zone import Zone
from rdvopt.transfers.relative.approach import Approach, Plan
from rdvopt.transfers.relative.kernels import TIME, VALUE

_FEWEST_DATES, _IN_A_PIECE, _MOST_DATES = 12, 2, 40
#: Each cut adds to the work by a factor. So once there is an answer, few more are added.
_MOST_ROUNDS, _ENOUGH_CUTS, _CUTS_OF_AN_ARC = 20, 5, 2
#: The most that a plan may cost at first, in usual burns; and how often that is raised fourfold.
_BUDGET, _RAISES = 3.0, 3
_MOST_NODES = 3000
#: The price, in usual burns, of a miss by one usual burn or by the zone's size; and the most miss.
_PRICE, _MOST_MISS = 20.0, 4.0
#: The axes, and the diagonals in the plane of the orbit: of a burn's parts, and of the faces.
_HALF = np.vstack([np.eye(3), np.array([[1, 1, 0], [1, -1, 0]]) / math.sqrt(2)])
_WAYS = np.stack([_HALF, -_HALF], axis=1).reshape(-1, 3)


def _rounded(numbers: Array) -> Array:
    """Without the noise where there should be 0, which would spoil a solver's proof."""
    return numbers * (np.abs(numbers) > 1e-8 * np.abs(numbers).max())


def _sum(weights: Array, parts: Array) -> Any:
    return pyo.quicksum(w * part for w, part in zip(weights.flat, parts.flat, strict=True) if w)


def _regions(zone: Zone) -> list[tuple[Array, float]]:
    """Each is the places whose parts along some rows are all at least a number."""
    regions = [(face[None] / zone.semi_axes, 1.0) for face in _WAYS]
    if zone.axis is None:
        return regions
    across = np.linalg.svd(zone.axis[None])[2][1:] * math.cos(zone.half_angle)
    walls = zone.axis * math.sin(zone.half_angle) / math.sqrt(2) + np.vstack([across, -across])
    return [*regions, (walls / zone.size, 0.0)]


class Milps:
    def __init__(
        self, approach: Approach, run: Run, decode: Callable[[Plan], Trajectory | None]
    ) -> None:
        self._approach, self._run, self._decode = approach, run, decode
        (relaxed, bound), breaks = approach.relaxed, approach.motion.breaks
        self._arrival, pieces = relaxed.arrival, np.arange(len(breaks))
        last = np.interp(self._arrival, breaks, pieces)
        count = int(np.clip(_IN_A_PIECE * last, _FEWEST_DATES, _MOST_DATES))
        dates = np.interp(np.linspace(0, last, count), pieces, breaks)
        dates[-1] = self._arrival
        if approach.zone and approach.zone.axis is not None:  # a glide takes burns close together
            dates = np.append(dates, dates[-1] - np.ptp(dates[-2:]) * np.arange(1, 8) / 4.5)
        dates = np.append(dates, relaxed.times)
        dates = np.unique(dates.clip(*approach.spans_of(dates).T))
        self._dates = dates[dates <= self._arrival]
        gains, self._ways = approach.gain(self._dates), np.tile(_WAYS, (len(self._dates), 1, 1))
        if approach.by_axes:
            self._ways = self._ways[:, :6]
        else:
            primers = (relaxed.multiplier @ gains + 1e-300)[:, None]
            primers /= np.abs(primers).max(axis=2, keepdims=True)
            self._ways = np.hstack([self._ways, primers / np.linalg.norm(primers, 2, 2, True)])
        #: What each part at each date adds to the constants.
        self._gains = _rounded(np.einsum("nij,nwj->inw", gains, self._ways))
        #: Each is how many dates have passed, and a time at which the arc from there keeps out.
        self._cuts: list[tuple[int, float]] = []
        self._budget = _BUDGET * max(bound / approach.speed, 1.0)
        self._found: Plan | None = None
        self._cut_off(Plan(*relaxed[:3]))

    def __iter__(self) -> Iterator[Milp]:
        raises, least = 0, self._approach.relaxed[1] * (1 - 1e-6)
        for _ in range(_MOST_ROUNDS):
            self._found, count = None, len(self._cuts)
            scope = "burns on {} dates along {} directions, ".format(*self._ways.shape)
            scope += f"beyond a polyhedron at {count} times, " * bool(count) + f"in {LINEARISED}"
            yield Milp(
                model=self._model(),
                decode=self._answer,
                scope=scope,
                known_bound=least,
                max_nodes=_MOST_NODES,
            )
            if (proof := self._run.proof) and proof.bound > self._budget * self._approach.speed:
                self._run.proof = None  # a plan that the budget leaves out may cost less
                if (raises := raises + 1) <= _RAISES:
                    self._budget *= 4
                    continue
            is_enough = count >= _ENOUGH_CUTS and self._run.best and not self._run.is_compared
            if self._found is None or is_enough or not self._cut_off(self._found):
                return

    def _answer(self, model: Any) -> Trajectory | None:
        parts = np.reshape(pyo.value(model.part[:, :]), self._ways.shape[:2])
        burns = np.einsum("nw,nwi->ni", parts, self._ways)
        made = np.abs(burns).max(axis=1) > 1e-6
        self._found = Plan(self._dates[made], self._approach.speed * burns[made], self._arrival)
        return self._decode(self._found)

    def _cut_off(self, plan: Plan) -> bool:
        """Whether the plan enters the zone by more than the corrector should mend."""
        approach, count = self._approach, len(self._cuts)
        if approach.zone is None:
            return False
        edges = [-1, *np.searchsorted(self._dates, plan.times), len(self._dates)]
        for arc, rows in enumerate(approach.closest(plan, approach.constants(plan))):
            for row in rows[np.argsort(rows[:, VALUE])[:_CUTS_OF_AN_ARC]]:
                passed = np.clip(
                    np.searchsorted(self._dates, row[TIME]), edges[arc] + 1, edges[arc + 1]
                )
                apart = 0.05 * approach.radians(row[TIME])
                is_new = all(n != passed or abs(t - row[TIME]) > apart for n, t in self._cuts)
                if is_new and row[VALUE] < -0.01 * approach.zone.size:
                    self._cuts.append((int(passed), row[TIME]))
        return len(self._cuts) > count

    def _model(self) -> Any:
        """Parts are in units of the usual burn."""
        approach, dates, speed = self._approach, self._dates, self._approach.speed
        most = min(self._budget, approach.max_impulse / speed)
        model = pyo.ConcreteModel()
        model.part = pyo.Var(*map(range, self._ways.shape[:2]), bounds=(0, most))
        model.miss = pyo.Var([*range(6), "zone"], bounds=(0, _MOST_MISS))
        model.made = pyo.Var(range(len(dates)), domain=pyo.Binary)
        model.motion, model.limits, model.keep_out = (pyo.ConstraintList() for _ in range(3))
        parts = np.reshape(list(model.part.values()), self._ways.shape[:2])
        for j, wanted in enumerate(approach.wanted(self._arrival) / speed):
            for sense in (-1, 1):
                model.motion.add(sense * (_sum(self._gains[j], parts) - wanted) <= model.miss[j])
        for n, made in model.made.items():
            model.limits.add(sum(parts[n]) <= most * made)
            if approach.min_impulse:
                model.limits.add(sum(parts[n]) >= approach.min_impulse / speed * made)
            if (close := np.flatnonzero(dates[n:] < dates[n] + approach.min_coast))[1:].size:
                model.limits.add(sum(model.made[n + k] for k in close) <= 1)
        model.cost = pyo.Objective(
            expr=speed * (sum(parts.flat) + _PRICE * sum(model.miss.values()))
        )
        model.limits.add(sum(parts.flat) <= self._budget)
        model.limits.add(sum(model.made.values()) <= (approach.most_burns or len(dates)))
        if approach.zone:
            self._keep_out(model, _regions(approach.zone), parts)
        return model

    def _keep_out(self, model: Any, regions: list[tuple[Array, float]], parts: Array) -> None:
        approach, count = self._approach, len(self._dates)
        model.region = pyo.Var(range(len(self._cuts)), range(len(regions)), domain=pyo.Binary)
        for cut, (passed, t) in enumerate(self._cuts):
            chosen = sum(model.region[cut, :])
            if passed == count or t <= self._dates[passed]:
                model.keep_out.add(chosen == 1)
            else:  # it is a drift only if the next burn is late enough
                for n in range(passed, count):
                    if t <= self._dates[n] + approach.passive_safety:
                        between = sum(model.made[k] for k in range(passed, n))
                        model.keep_out.add(chosen >= model.made[n] - between)
            free = approach.motion.states(t, approach.start)[:3]
            moves = approach.speed * np.tensordot(approach.place(t), self._gains, 1)
            for number, (rows, least) in enumerate(regions):
                for row in rows:
                    levers = _rounded(np.tensordot(row, moves, 1))[:passed]
                    slack = max(least - row @ free - self._budget * levers.min(initial=0.0), 0.0)
                    unless = (slack + 1e-3) * (1 - model.region[cut, number])
                    reach = row @ free + _sum(levers, parts[:passed])
                    model.keep_out.add(reach + unless + model.miss["zone"] >= least)
