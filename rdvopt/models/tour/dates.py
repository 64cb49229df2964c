"""What a plan's dates must keep, once its vehicles and their orders are chosen."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.models.tour.routing import TourRouting
from rdvopt.routing.sequencing import LAUNCH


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
    #: In the order in which they are flown.
    intervals: list[Separation]

    @classmethod
    def of(cls, routing: TourRouting, plan: Array, shortest: float = 0.0) -> "DateLimits":
        terms, nodes = routing.terms, plan["destination"]
        stays = terms.service_time[nodes].tolist()
        lower, upper = np.zeros(2 * len(plan)), np.full(2 * len(plan), routing.horizon)
        lower[1::2], upper[1::2] = terms.earliest[nodes], terms.latest[nodes]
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
        return cls(lower, upper, intervals)

    def kept(self, dates: Array) -> Array:
        """The dates put within their limits, against rounding."""
        moved, upper = np.clip(dates, self.lower, self.upper).tolist(), self.upper.tolist()
        for earlier, later, least, most in self.intervals:
            held = max(moved[later], moved[earlier] + least)
            moved[later] = min(held, moved[earlier] + most, upper[later])
        return np.array(moved)

    def room(self, dates: Array, slack: float) -> tuple[Array, Array]:
        """How early and how late each date may be, wherever the other legs' dates go in theirs.

        The longest flight is left to each leg to keep.
        """
        back, forth = (np.clip(r, 0.0, slack) for r in (dates - self.lower, self.upper - dates))
        for earlier, later, least, _ in self.intervals:
            spare = max(dates[later] - dates[earlier] - least, 0.0)
            _share(forth, earlier, back, later, spare * (2 / 3 if earlier % 2 == 0 else 1))
        for earlier, later, _, most in self.intervals:
            if earlier % 2:
                _share(back, earlier, forth, later, max(most - dates[later] + dates[earlier], 0.0))
        return dates - back, dates + forth


def _share(one: Array, i: int, other: Array, j: int, spare: float) -> None:
    """Shrink two moves alike until together they fit."""
    if (wanted := one[i] + other[j]) > spare:
        one[i] *= spare / wanted
        other[j] *= spare / wanted
