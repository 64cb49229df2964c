"""Finding the legs that arrive soonest under each cap, on lattices of dates and then between them.

A leg's cost swings with the motion of the body that it leaves and of the one that it meets. So each
body has a lattice of its own, of so many `steps` in its period.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdvopt.core.parallel import stop_if_abandoned
from rdvopt.core.trajectory import Array
from rdvopt.routing.dated_routing import DatedBodies, LegScreen
from rdvopt.routing.earliest.levels import Levels
from rdvopt.routing.sequencing import PLANNED_LEG, Sequencing

#: About the most legs that are priced in one batch. Each takes 150 bytes.
_BATCH = 100_000
#: A pattern search tries these steps from its departure and from its arrival.
_DEPARTURES, _ARRIVALS = np.arange(-3.0, 4.0), np.arange(-3.0, 1.0)
#: A pair's legs of one level that leave between two dates.
PAIR_SPAN = np.dtype(
    [(name, "i8") for name in ("level", "origin", "destination")]
    + [(name, "f8") for name in ("opens", "closes", "longest")]
)
#: The steps in a period, for those.
TABLE_STEPS = 24


def ranges(counts: Array) -> tuple[Array, Array]:
    """For ranges of these lengths laid end to end: the range of each entry, and its place there."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def firsts(owner: Array, legs: Array) -> Array:
    """The row of each owner's earliest leg; of several, the cheapest."""
    order = np.lexsort((legs["cost"], legs["arrival"], owner))
    return order[np.flatnonzero(np.diff(owner[order], prepend=-1))]


@dataclass(frozen=True, eq=False)
class LegFinder:
    """It travels to workers. Every leg that it gives keeps the windows and the rules on legs."""

    routing: Sequencing
    screen: LegScreen
    levels: Levels

    def uses(self, legs: Array) -> Array:
        return self.routing.amounts(legs)[:, 1:]

    def _kept(
        self, level: int, starts: DatedBodies, goals: DatedBodies, first: Array, last: Array
    ) -> tuple[Array, Array]:
        """Of the legs between these rows, which are within a level; and those, as `PLANNED_LEG`."""
        stop_if_abandoned()
        routing, cap = self.routing, self.levels.caps[level]
        costs = self.screen.survey(starts, goals, (first, last), cap).kept_costs
        rows = np.flatnonzero(costs <= cap)
        legs, first, last = np.zeros(len(rows), PLANNED_LEG), first[rows], last[rows]
        legs["origin"], legs["departure"] = starts.body[first], starts.time[first]
        legs["destination"], legs["arrival"] = goals.body[last], goals.time[last]
        legs["cost"], ends = costs[rows], goals.body[last]
        amounts = routing.amounts(legs)
        is_kept = routing.leg_penalties(legs, amounts) < math.inf
        is_kept &= legs["arrival"] >= routing.by_node.earliest[ends]
        is_kept &= legs["arrival"] <= routing.by_node.latest[ends]
        is_kept &= legs["arrival"] - legs["departure"] <= routing.max_leg_time
        if level < len(self.levels.caps) - 1:
            is_kept &= (amounts[:, 1:] <= self.levels.uses[level]).all(axis=1)
        return rows[is_kept], legs[is_kept]

    def _scan(
        self,
        level: int,
        starts: DatedBodies,
        first: Array,
        ends: Array,
        spans: tuple[Array, Array],
        steps: int,
    ) -> tuple[Array, Array]:
        """From each of the `first` rows of the starts to its end, with an arrival in its span.

        Returns the number of each leg's request, and the legs, by request and then by arrival.
        """
        step = self.screen.periods / steps
        low, high = (np.floor(times / step[ends]).astype(np.int64) + 1 for times in spans)
        counts = np.maximum(high - low, 0)
        # Each body's state is worked out once for each date.
        begin, end = np.full(len(step), high.max(initial=0)), np.zeros(len(step), np.int64)
        np.minimum.at(begin, ends, low)
        np.maximum.at(end, ends, high)
        sizes = np.maximum(end - begin, 0)
        bodies, dates = ranges(sizes)
        goals = DatedBodies(bodies, (begin[bodies] + dates) * step[bodies])
        low += (np.cumsum(sizes) - sizes - begin)[ends]
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
        owners, found = [], []
        for batch in np.split(np.arange(len(ends)), cuts):
            owner, dates = ranges(counts[batch])
            owner = batch[owner]
            rows, legs = self._kept(level, starts, goals, first[owner], low[owner] + dates)
            owners.append(owner[rows])
            found.append(legs)
        return np.concatenate(owners), np.concatenate(found)

    def earliest(
        self,
        level: int,
        ready: DatedBodies,
        who: Array,
        ends: Array,
        spans: tuple[Array, Array],
        steps: int,
    ) -> tuple[Array, Array]:
        """For vehicles `who` are ready, the first leg to each of the `ends` that arrives in a span.

        Returns which requests have one, and those legs.
        """
        step = self.screen.periods[ready.body] / steps
        counts = np.maximum(np.ceil((spans[1] - ready.time[who]) / step[who]), 0).astype(np.int64)
        sizes = np.zeros(len(step), np.int64)
        np.maximum.at(sizes, who, counts)
        vehicle, dates = ranges(sizes)
        starts = DatedBodies(ready.body[vehicle], ready.time[vehicle] + dates * step[vehicle])
        request, dates = ranges(counts)
        first = (np.cumsum(sizes) - sizes)[who[request]] + dates
        own = np.maximum(spans[0][request], starts.time[first]), spans[1][request]
        owner, legs = self._scan(level, starts, first, ends[request], own, steps)
        best = firsts(request[owner], legs)
        return request[owner[best]], legs[best]

    def hastened(self, level: int, legs: Array, ready: Array, steps: int, depth: int) -> Array:
        """Legs of a lattice, each moved to the tip of its island by a pattern search."""
        legs, count = legs.copy(), len(legs)
        owner, place = ranges(np.full(count, len(_DEPARTURES) * len(_ARRIVALS)))
        first = owner * len(_DEPARTURES) + place // len(_ARRIVALS)
        last = owner * len(_ARRIVALS) + place % len(_ARRIVALS)

        def around(body: str, date: str, pattern: Array, steps: int) -> DatedBodies:
            times = legs[date][:, None] + np.outer(self.screen.periods[legs[body]] / steps, pattern)
            return DatedBodies(legs[body].repeat(len(pattern)), times.clip(ready[:, None]).ravel())

        for halvings in range(1, depth + 1):
            starts = around("origin", "departure", _DEPARTURES, steps << halvings)
            goals = around("destination", "arrival", _ARRIVALS, steps << halvings)
            rows, trials = self._kept(level, starts, goals, first, last)
            best = firsts(owner[rows], trials)
            legs[owner[rows[best]]] = trials[best]
        return legs

    def undominated(self, span: Any) -> Array:
        """The legs of a `PAIR_SPAN` for which no other leaves as late and arrives as soon."""
        level, origin, destination, opens, closes, longest = span.item()
        periods = self.screen.periods[[origin, destination]]
        departures = np.arange(opens, closes, periods[0] / TABLE_STEPS)
        starts = DatedBodies(np.full(len(departures), origin), departures)
        best = np.zeros(len(departures), PLANNED_LEG)
        best["arrival"], reach = math.inf, 0.0
        soonest, latest = best["arrival"], self.routing.by_node.latest[destination]
        while reach < longest:
            limit = np.minimum(soonest, latest)
            if not len(first := np.flatnonzero(departures + reach < limit)):
                break
            further = min(reach + max(periods.min() / 4, reach / 4), longest)
            spans = departures[first] + reach, np.minimum(departures + further, limit)[first]
            ends = np.full(len(first), destination)
            owner, legs = self._scan(level, starts, first, ends, spans, TABLE_STEPS)
            rows = np.flatnonzero(np.diff(owner, prepend=-1))
            best[first[owner[rows]]], reach = legs[rows], further
            soonest = np.minimum.accumulate(best["arrival"][::-1])[::-1]
        return best[best["arrival"] < np.append(soonest[1:], math.inf)[: len(best)]]
