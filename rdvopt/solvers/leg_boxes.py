"""The boxes of one pair's legs in the proof of a tour, and the task that splits them."""

import math
from typing import NamedTuple, Self

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.intervals.forms import TINY
from rdvopt.routing.relaxation import below, unbeaten
from rdvopt.routing.route_enclosure import PairBounds, middle_dates
from rdvopt.routing.sequencing import PLANNED_LEG
from rdvopt.solvers.boxes import Boxes

# A box's notes, after the four dates of `BoundedLegs`. _REST is under what the other legs of a tour
# through it cost, and _SLIP is about how much more they cost on its middle dates.
_COST_SIDE, _DATE_SIDE, _MIDDLE, _LOOSENESS, _REST, _SLIP = range(4, 10)
#: A task halves a box so many times at most, and so examines this many boxes for it.
_LEVELS, MOST_PARTS = 2, 6
#: The share of its slip that a half is taken to keep.
_HALF_SLIP = 0.7
#: A slip is at most this many times the cost of a tour, for each share of its dates that is open.
_STEEPEST = 300.0
#: Boxes are sorted into so many bands of duration within the horizon.
_BANDS = 50


class LegBoxes(Boxes):
    notes = 10

    @property
    def dates(self) -> Array:
        return self.rows[:, :4]

    @property
    def through(self) -> Array:
        """Under the cost of any tour with a leg in the box."""
        return below(self.least + self.rows[:, _REST])

    @property
    def looseness(self) -> Array:
        """About how much splitting could add to `through`."""
        return self.rows[:, _LOOSENESS] + self.rows[:, _SLIP]

    def by_dates(self, horizon: float) -> Self:
        """In bands of like duration, and then by arrival, so that neighbours have like dates."""
        last, soonest = self.dates[:, 1], self.dates[:, 2]
        bands = np.floor((soonest - last) * (_BANDS / horizon))
        return self[np.argsort(bands + soonest / (2 * horizon), kind="stable")]

    def note_rests(self, rests: Array, at_middle: Array, bound: float, cutoff: float) -> None:
        """An earlier rest may be higher, but would hide a box that holds the bound down now."""
        rows, slips = self.rows, at_middle - np.where(rests < math.inf, rests, 0.0)
        rows[:, _REST] = rests
        # Middle dates that fit no tour still count for a finite amount.
        spread = (self.dates[:, 1::2] - self.dates[:, ::2]).sum(axis=1) / (self.dates[:, 3] + TINY)
        most = (bound + rows[:, _LOOSENESS]) * np.fmin(_STEEPEST * spread, 1.0)
        most = np.minimum(cutoff - bound, most)
        rows[:, _SLIP] = np.clip(slips, 0.0, most)

    def middle_legs(self, origin: int, destination: int, most: int, may_wait: bool) -> Array:
        """The true legs on the middle dates of so many boxes, of which the best tours are hoped."""
        own = self
        if may_wait:  # or they would all lie about a few minima
            departures, arrivals = middle_dates(own.dates).T
            own = own[unbeaten(departures, arrivals, own.rows[:, _MIDDLE])]
        own = own[np.argsort(own.rows[:, [_MIDDLE, _REST, _SLIP]].sum(axis=1))[:most]]
        legs = np.zeros(len(own), PLANNED_LEG)
        legs["origin"], legs["destination"] = origin, destination
        legs["departure"], legs["arrival"] = middle_dates(own.dates).T
        legs["cost"] = own.rows[:, _MIDDLE]
        return legs

    def bounded(self, pair: PairBounds, cutoff: float) -> Self:
        """Those, narrowed and with their bounds, that may be in a tour under the cutoff."""
        lower, upper, rows = self.lower.copy(), self.upper.copy(), self.rows
        found = pair.bound(lower, upper, -below(rows[:, _REST] - cutoff))
        least, rest = (
            np.fmax(found.least, self.least),
            (rows[:, _REST], _HALF_SLIP * rows[:, _SLIP]),
        )
        notes = found.dates, found.cost_side, found.date_side, found.middle, found.looseness, *rest
        boxes = type(self)(np.column_stack([*notes, lower, upper, least, found.cost_side]))
        return boxes[(least < math.inf) & (boxes.through < cutoff)]


class Choice(NamedTuple):
    """Which boxes are worth splitting."""

    dearest: float
    least_looseness: float

    def of(self, boxes: LegBoxes) -> Array:
        return (boxes.through <= self.dearest) & (boxes.looseness >= self.least_looseness)


def split(task: tuple[PairBounds, LegBoxes, Choice, float, float]) -> tuple[LegBoxes, int, float]:
    """Halve the boxes, and again the halves that are chosen, examining at most so many.

    Returns what is left under the cutoff, the count, and a bound on those too small to split.
    """
    pair, boxes, choice, cutoff, allowed = task
    done, examined, floor = [], 0, math.inf
    for _ in range(_LEVELS):
        count = int(min(len(boxes), (allowed - examined) // 2))
        if not count:
            break
        done.append(boxes[count:])
        rows = boxes.rows[:count]
        is_slipping = rows[:, _SLIP] > rows[:, _LOOSENESS]
        rows[:, -1] = np.where(is_slipping, rows[:, _DATE_SIDE], rows[:, _COST_SIDE])
        halves, small = boxes[:count].halves()
        examined, floor = examined + len(halves), min(floor, small.through.min(initial=math.inf))
        boxes = halves.bounded(pair, cutoff)
        goes_on = choice.of(boxes)
        done.append(boxes[~goes_on])
        boxes = boxes[goes_on]
    return boxes.joined(*done), examined, floor
