"""What a plan's dates must keep, once its vehicles and their orders are chosen."""

import math
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import LAUNCH, Sequencing

#: The room of a leg that a rule hems in is halved so many times, and then taken away.
_HALVINGS = 6


class Separation(NamedTuple):
    """The least and the most time from one date to a later one."""

    earlier: int
    later: int
    least: float
    most: float


def dates_of(plan: Array) -> Array:
    """Each leg's departure and then its arrival."""
    return np.column_stack([plan["departure"], plan["arrival"]]).ravel()


def with_dates(plan: Array, dates: Array) -> Array:
    plan = plan.copy()
    plan["arrival"] = dates[1::2]
    plan["departure"] = np.where(plan["origin"] == LAUNCH, dates[1::2], dates[0::2])
    return plan


@dataclass(frozen=True, eq=False)
class DateLimits:
    """Over `dates_of` a plan. The departure of a launch is in no interval."""

    lower: Array
    upper: Array
    #: In the order in which they are flown, and then those of precedences between vehicles.
    intervals: list[Separation]

    @classmethod
    def of(cls, routing: Sequencing, plan: Array, shortest: float = 0.0) -> "DateLimits":
        by_node, nodes = routing.by_node, plan["destination"]
        stays = by_node.service_time[nodes].tolist()
        lower, upper = np.zeros(2 * len(plan)), np.full(2 * len(plan), routing.horizon)
        lower[1::2], upper[1::2] = by_node.earliest[nodes], by_node.latest[nodes]
        for node, start, end in routing.closed:  # an arrival stays in its window, or the nearest
            for k in (2 * np.flatnonzero(nodes == node) + 1).tolist():
                is_sooner = plan["arrival"][k // 2] < (start + end) / 2 and lower[k] <= start
                if is_sooner or end > upper[k]:
                    upper[k] = min(upper[k], start)
                else:
                    lower[k] = max(lower[k], end)
        firsts = np.flatnonzero(np.diff(plan["vehicle"], prepend=-1)).tolist()
        routes = sorted(pairwise([*firsts, len(plan)]), key=lambda rows: plan["arrival"][rows[0]])
        intervals, ended = [], None
        for first, end in routes:
            if ended is not None and routing.gap is not None:
                least = stays[ended] + routing.gap
                intervals.append(Separation(2 * ended + 1, 2 * first + 1, least, math.inf))
            if plan["origin"][first] != LAUNCH:
                ready, (opens, closes) = (
                    routing.ready_at[plan["origin"][first]],
                    routing.launch_window,
                )
                lower[2 * first] = max(ready, opens)
                upper[2 * first] = min(ready + routing.max_wait, routing.horizon, closes)
                intervals.append(
                    Separation(2 * first, 2 * first + 1, shortest, routing.max_leg_time)
                )
            for k in range(first + 1, end):
                stay = stays[k - 1]
                intervals.append(Separation(2 * k - 1, 2 * k, stay, stay + routing.max_wait))
                intervals.append(Separation(2 * k, 2 * k + 1, shortest, routing.max_leg_time))
                if routing.max_interval < math.inf:
                    intervals.append(Separation(2 * k - 1, 2 * k + 1, 0.0, routing.max_interval))
            ended = end - 1
            lower[2 * ended + 1] = max(lower[2 * ended + 1], routing.earliest_end)
        row_of = {node: row for row, node in enumerate(nodes.tolist())}
        for pair in routing.precedences:
            first, then = (row_of.get(node, -1) for node in pair)
            if min(first, then) >= 0 and plan["vehicle"][first] != plan["vehicle"][then]:
                intervals.append(Separation(2 * first + 1, 2 * then + 1, stays[first], math.inf))
        return cls(lower, upper, intervals)

    def inequalities(self) -> tuple[Array, Array]:
        """A and b, with A x >= b. Bounds that follow from the intervals are left out."""
        earlier, later, least, most = map(np.array, zip(*self.intervals, strict=True))
        each, dates = np.eye(len(self.lower)), np.arange(len(self.lower))
        opens = (self.lower > 0) | ~np.isin(dates, later)
        closes = (self.upper < self.upper.max()) | ~np.isin(dates, earlier)
        gaps = each[later] - each[earlier]
        rows = np.vstack([gaps, -gaps, each[opens], -each[closes]])
        bounds = np.concatenate([least, -most, self.lower[opens], -self.upper[closes]])
        return rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)]

    def kept(self, dates: Array) -> Array:
        """The dates put within their limits, against rounding."""
        moved, upper = np.clip(dates, self.lower, self.upper).tolist(), self.upper.tolist()
        for earlier, later, least, most in self.intervals:
            held = max(moved[later], moved[earlier] + least)
            moved[later] = min(held, moved[earlier] + most, upper[later])
        return np.array(moved)


def room_to_move(routing: Sequencing, plan: Array, slack: float) -> tuple[Array, Array, Array]:
    """A plan's dates, and how early and how late each may be, wherever the others go in theirs.

    None moves by more than `slack`. The longest flight is left to each leg to keep.
    """
    limits = DateLimits.of(routing, plan)
    dates = limits.kept(dates_of(plan))
    back, forth = (np.clip(r, 0.0, slack) for r in (dates - limits.lower, limits.upper - dates))
    for earlier, later, least, _ in limits.intervals if slack else ():
        spare = max(dates[later] - dates[earlier] - least, 0.0)
        _share(forth, earlier, back, later, spare * (2 / 3 if earlier % 2 == 0 else 1))
    for earlier, later, _, most in limits.intervals if slack else ():
        if earlier % 2:
            _share(back, earlier, forth, later, max(most - dates[later] + dates[earlier], 0.0))
    if slack and routing.has_amounts:
        _keep_rules(routing, with_dates(plan, dates), back, forth)
    return dates, dates - back, dates + forth


def _keep_rules(routing: Sequencing, plan: Array, back: Array, forth: Array) -> None:
    """Shrink each leg's room until no rule gives it a greater amount at an edge or a corner."""
    dates, planned = dates_of(plan), routing.amounts(plan)
    for signs in sorted(product((-1, 0, 1), repeat=2), key=np.count_nonzero)[1:]:
        sides = np.resize(signs, len(dates))
        for halving in range(_HALVINGS + 1):
            moved = with_dates(plan, dates + forth * (sides > 0) - back * (sides < 0))
            is_worse = (routing.amounts(moved) > planned).any(axis=1).repeat(2)
            if not is_worse.any():
                break
            for room, side in (back, -1), (forth, 1):
                room[is_worse & (sides == side)] *= 0.5 * (halving < _HALVINGS)


def _share(one: Array, i: int, other: Array, j: int, spare: float) -> None:
    """Shrink two moves alike until together they fit."""
    if (wanted := one[i] + other[j]) > spare:
        one[i] *= spare / wanted
        other[j] *= spare / wanted
