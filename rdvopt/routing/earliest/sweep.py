"""A beam search forward in time, which prices legs only when it needs them.

A greedy tour strands the targets that it passes by. So the search is given an order that should be
flyable, and each label answers for the rest of it: the targets that it has not met, in that order.
A step is allowed only if the resources then cover the rest, and ranked by how strained that is.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.dated_routing import DatedBodies
from rdvopt.routing.earliest.legs import LegFinder
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG

#: The steps of the lattices, and the halvings that follow: in a beam, and to finish one plan.
_STEPS, _DEPTH, _FINE_STEPS = 32, 4, 200
#: The next target is among so many of the first that are left.
WINDOW = 250
#: A leg and its wait take at most so many periods.
_LONGEST = 40
#: A pair whose bound is over this share of the first cap often has no leg under it.
SAFE_SHARE = 0.75


class Sweep(NamedTuple):
    #: The start, unless there is a launch; the targets; and the start again if the tour returns.
    #: If it has more targets than are wanted, any may be met, and no label answers for the rest.
    order: Array
    width: int
    #: The time that a unit of strain is worth, and a leg of the last level; both in periods.
    caution: float
    thrift: float
    #: A label may try a pair whose bound is over this share of the first cap, but counts on one for
    #: the rest of the tour only if the order does.
    trust: float


class _Labels(NamedTuple):
    #: By place in the order, and for one more that stands for the end.
    is_met: Array
    place: Array
    ready: Array
    #: The costs and penalties so far, and then the resources that have been used.
    spent: Array
    #: The strain and the resources of the path through the targets that are left.
    rest: Array
    #: A hash of `is_met`.
    key: Array


def links(finder: LegFinder, floors: Array) -> tuple[Array, Array]:
    """The first level that each bound allows, or one past the last; and the strain of such a leg.

    A leg whose bound is near its cap has little left for phasing, and so is slow or does not exist.
    """
    caps = np.append(finder.levels.caps, math.inf)
    level = np.searchsorted(caps, floors)
    share = np.minimum(floors, caps[-2]) / caps[level]
    return level, np.where(level < len(caps) - 1, share / 4 + 4 * share**4, math.inf)


def swept(finder: LegFinder, floors: Array, sweep: Sweep) -> Array:
    """The best plan of the beam. It ends early if no label can go on."""
    return _Beam(finder, floors, sweep).plan()


class _Beam:
    def __init__(self, finder: LegFinder, floors: Array, sweep: Sweep) -> None:
        self._finder, self._sweep, order = finder, sweep, sweep.order
        routing, levels = finder.routing, finder.levels
        self._price, self._periods = routing.time_price, finder.screen.periods[order]
        floors = floors[np.ix_(order, order)]
        self._level, strain = links(finder, floors)
        is_doubtful = (self._level == 0) & (floors > sweep.trust * levels.caps[0])
        level = self._level + (is_doubtful & ~np.eye(len(order), k=1, dtype=bool))
        worth = sweep.caution * self._price * np.maximum.outer(self._periods, self._periods)
        #: By two places, a column for the strain and one for each resource. The end costs nothing.
        self._links = np.zeros((len(order) + 1, len(order) + 1, 1 + levels.uses.shape[1]))
        self._links[:-1, :-1, 0] = np.minimum(strain, 10.0) * worth
        self._links[:-1, :-1, 1:] = levels.uses[np.minimum(level, len(levels.caps) - 1)]
        self._is_linked = np.pad(level < len(levels.caps), (0, 1), constant_values=True)
        dearest = np.abs(levels.uses).max(axis=0) + 1e-300
        scarcity = sweep.thrift * self._price * self._periods.max() / dearest
        self._prices, self._capacities = np.append(1.0, scarcity), routing.capacities[1:]
        self._weight = float(routing.objective != "time")
        place = {node: k for k, node in enumerate(order.tolist())}
        self._orders = [(place[a], place[b]) for a, b in routing.precedences if b in place]
        self._keys = np.random.default_rng(0).integers(2**62, size=len(order))
        self._reach = 0.0
        self._stops = routing.visits + np.count_nonzero(order < routing.first_target)
        self._links *= self._stops == len(order)

    def plan(self) -> Array:
        routing, order = self._finder.routing, self._sweep.order
        launch, ready = np.zeros(0, PLANNED_LEG), routing.ready_at[order[0]]
        if routing.vehicles[0].start == LAUNCH:
            time = routing.by_node.earliest[order[0]]
            launch = np.array([(0, LAUNCH, order[0], time, time, 0.0)], PLANNED_LEG)
            ready = time + routing.by_node.service_time[order[0]]
        places = np.arange(len(order) + 1)
        rest = self._links[places[1:-1], places[2:]].sum(axis=0, keepdims=True)
        spent = np.zeros_like(rest)
        spent[:, 1:] = self._finder.uses(launch).sum(axis=0)
        labels = _Labels(places[None] == 0, places[:1], np.array([ready]), spent, rest, places[:1])
        layers: list[tuple[Array, Array]] = []
        while len(layers) < self._stops - 1 and (step := self._advance(labels)):
            labels = step[0]
            layers.append(step[1:])
        best, legs = 0, []
        for parents, own in reversed(layers):
            legs.append(own[best])
            best = parents[best]
        return np.append(launch, np.array(legs[::-1], PLANNED_LEG))

    def _successors(self, labels: _Labels) -> tuple[Array, Array, Array, Array]:
        """Labels, places that they may go to, their `rest` then, and that with the link to it."""
        link, is_linked = self._links, self._is_linked
        window = np.flatnonzero(~labels.is_met.all(axis=0))[: WINDOW + 1]
        is_left, columns = ~labels.is_met[:, window], np.arange(len(window))
        before = np.maximum.accumulate(np.where(is_left, columns, -1), axis=1)
        after = np.minimum.accumulate(np.where(is_left, columns, columns[-1])[:, ::-1], 1)[:, ::-1]
        levels = self._level[labels.place[:, None], window[:-1]]
        is_open = is_left[:, :-1] & (levels < len(self._finder.levels.caps))
        for first, then in self._orders:
            is_open &= labels.is_met[:, [first]] | (window[:-1] != then)
        if self._sweep.order[-1] < self._finder.routing.first_target:
            is_open &= (window[:-1] == len(link) - 2) == (labels.is_met[0].sum() == self._stops - 1)
        who, column = np.nonzero(is_open)
        place, later = window[column], window[after[who, column + 1]]
        is_next = column == after[who, 0]
        earlier = np.where(is_next, place, window[before[who, column - 1]])
        following = np.where(is_next, later, window[after[who, 0]])
        shortcut = link[earlier, later] - link[earlier, place]
        rest = labels.rest[who] - link[place, later] + shortcut * ~is_next[:, None]
        is_whole = is_linked[earlier, later] & is_linked[place, following]
        is_whole |= self._stops < len(self._sweep.order)
        ahead = rest + link[place, following]
        return who[is_whole], place[is_whole], rest[is_whole], ahead[is_whole]

    def _advance(self, labels: _Labels) -> tuple[_Labels, Array, Array] | None:
        """The next labels, the best first, with their parents and their last legs."""
        finder, levels, order = self._finder, self._finder.levels, self._sweep.order
        who, place, rest, ahead = self._successors(labels)
        ahead += labels.spent[who]
        fits = (ahead[:, None, 1:] + levels.uses <= self._capacities * (1 + 1e-12)).all(axis=2)
        fits &= self._level[labels.place[who], place][:, None] <= np.arange(len(levels.caps))
        rows, level = np.nonzero(fits)
        tolls = self._weight * levels.caps + levels.uses @ self._prices[1:]
        scores = (ahead @ self._prices)[rows] + tolls[level]
        chosen, legs = self._quickest(labels, who[rows], order[place[rows]], level, scores)
        rows, amounts = rows[chosen], np.zeros((len(legs), len(self._prices)))
        if finder.routing.has_amounts:
            amounts = finder.routing.amounts(legs)
        amounts[:, 0] += self._weight * legs["cost"]
        totals = ahead[rows] + amounts
        ranked = np.argsort(totals @ self._prices + self._price * legs["arrival"], kind="stable")
        ranked = ranked[(totals[ranked, 1:] <= self._capacities * (1 + 1e-12)).all(axis=1)]
        keys = labels.key[who[rows]] ^ self._keys[place[rows]]
        states = keys + place[rows] + (totals[:, 1:] @ self._prices[1:]).view(np.int64)
        ranked = ranked[np.sort(np.unique(states[ranked], return_index=True)[1])]
        if not len(ranked := ranked[: self._sweep.width]):
            return None
        rows, legs = rows[ranked], legs[ranked]
        who, place, is_met = who[rows], place[rows], labels.is_met[who[rows]]
        is_met[np.arange(len(rows)), place] = True
        ready = legs["arrival"] + finder.routing.by_node.service_time[order[place]]
        spent = labels.spent[who] + amounts[ranked]
        return _Labels(is_met, place, ready, spent, rest[rows], keys[ranked]), who, legs

    def _quickest(
        self, labels: _Labels, who: Array, ends: Array, level: Array, scores: Array
    ) -> tuple[Array, Array]:
        """Which of these steps are the best once their time is added, and their legs.

        A bar on the score is raised, and each step is searched as far as the bar lets it arrive.
        """
        finder, price, nodes = self._finder, self._price, self._finder.routing.by_node
        ready = DatedBodies(self._sweep.order[labels.place], labels.ready)
        periods = np.maximum(finder.screen.periods[ends], self._periods[labels.place[who]])
        done = np.maximum(labels.ready[who], nodes.earliest[ends] * (1 - 1e-9))
        last = np.minimum(done + _LONGEST * periods, nodes.latest[ends])
        legs, wanted = np.zeros(len(who), PLANNED_LEG), 1.25 * self._sweep.width
        legs["arrival"] = math.inf
        least, enough = (scores / price + done).min(initial=math.inf), math.inf
        period = self._periods[labels.place[0]]
        reach = np.clip(self._reach / 2, period / 12, period / 2)
        while (is_open := (done < last) & (legs["arrival"] == math.inf)).any():
            until = np.minimum(least + reach - scores / price, last)
            is_open &= until > done
            for own in np.unique(level[is_open]):
                rows = np.flatnonzero(is_open & (level == own))
                spans = done[rows], until[rows]
                hits, found = finder.earliest(own, ready, who[rows], ends[rows], spans, _STEPS)
                legs[rows[hits]] = found
            done, times = np.maximum(done, until), scores / price + legs["arrival"]
            enough = (times + periods).min()  # no step that is a period behind is of use
            if np.count_nonzero(times < math.inf) >= wanted or least + reach >= enough:
                break
            reach *= 1.3
        self._reach, times = reach, scores / price + legs["arrival"]
        chosen = np.argsort(times, kind="stable")[: 2 * self._sweep.width]
        chosen = chosen[times[chosen] < math.inf]
        for own in np.unique(level[chosen]):
            rows = chosen[level[chosen] == own]
            legs[rows] = finder.hastened(own, legs[rows], labels.ready[who[rows]], _STEPS, _DEPTH)
        return chosen, legs[chosen]


def tightened(finder: LegFinder, depth: int, plan: Array) -> Array:
    """The same order and levels, with each leg in turn as early as it can be."""
    routing, plan, one = finder.routing, plan.copy(), np.zeros(1, np.int64)
    time = routing.ready_at[plan["origin"][:1]]
    for k, level in enumerate(finder.levels.of(plan["cost"], finder.uses(plan))):
        leg = plan[k : k + 1]
        if leg["origin"][0] == LAUNCH:
            sooner = leg.copy()
            sooner["departure"] = sooner["arrival"] = routing.by_node.earliest[leg["destination"]]
            if routing.leg_penalties(sooner) <= routing.leg_penalties(leg):
                leg[:] = sooner
        else:
            periods = finder.screen.periods[[leg["origin"][0], leg["destination"][0]]]
            steps = (
                int(_FINE_STEPS / max((leg["arrival"] - time)[0] / periods.min() / 4, 1)) + _STEPS
            )
            ready, spans = DatedBodies(leg["origin"], time), (time, leg["arrival"])
            found = finder.earliest(level, ready, one, leg["destination"], spans, steps)[1]
            both = np.append(leg, found)
            both = finder.hastened(level, both, time.repeat(len(both)), steps, depth)
            leg[:] = both[both["arrival"].argmin()]
        time = leg["arrival"] + routing.by_node.service_time[leg["destination"]]
    return plan
