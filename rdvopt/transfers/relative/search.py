"""The approach as a black box, with guesses and a local search of its own.

A burn's date is a share of the time in which burns may be made, and beyond `_IDLE` it is not made.
The burns are then changed by the least that reaches the goal, which chance would never do.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.limits import Span
from rdvopt.numerics.chebyshev import spread
from rdvopt.transfers.relative.approach import Approach, Plan
from rdvopt.transfers.relative.descent import FINE, ROUGH, Descent, pruned

#: The most burns that a search takes; and how many, where a scenario allows any number.
MOST_BURNS, _USUAL_BURNS, _IN_A_CORRIDOR = 40, 6, 12
#: The range of a date's variable passes 0 and 1, since burns at the two ends are so common.
_FIRST, _IDLE, _LAST = -0.1, 1.1, 1.2
#: A component is the usual burn times sinh(_STRETCH x) / 10, for x from -1 to 1.
_STRETCH = 7.0
_BATCHES, _STARTS, _DRAWN_FOR_EACH, _FINISHED = 4, 24, 10, 4
#: The share of the cost that one more burn must save; and a violation that is not worth finishing.
_A_BURN, _HOPELESS = 1e-4, 0.1


class Variables:
    """Between plans and points of the box. It holds no run, so that it can travel."""

    def __init__(self, approach: Approach) -> None:
        self.approach, zone = approach, approach.zone
        usual = _IN_A_CORRIDOR if zone and zone.axis is not None else _USUAL_BURNS
        if approach.max_impulse < math.inf:
            usual += math.ceil(min(1.2 * approach.relaxed[1] / approach.max_impulse, MOST_BURNS))
        time = approach.arrivals.latest - approach.motion.breaks[0]
        room = 1 + time / approach.min_coast if approach.min_coast else math.inf
        self.count = int(min(approach.most_burns or usual, room, MOST_BURNS))
        free = np.ones(3 * self.count)
        self.lower = np.concatenate([np.full(self.count, _FIRST), -free, approach.arrivals[:1]])
        self.upper = np.concatenate([np.full(self.count, _LAST), free, approach.arrivals[1:]])
        if self.lower[-1] == self.upper[-1]:
            self.lower, self.upper = self.lower[:-1], self.upper[:-1]

    def dates(self, shares: Array, arrival: float) -> Array:
        ends, edges = self._clear_time(arrival)
        return np.interp(shares, ends, edges)

    def plan(self, point: Array) -> Plan:
        approach, count = self.approach, self.count
        arrival = float(point[-1] if len(point) > 4 * count else approach.arrivals.latest)
        made = np.argsort(point[:count])[: max(np.count_nonzero(point[:count] <= _IDLE), 1)]
        burns = np.sinh(_STRETCH * point[count : 4 * count].reshape(-1, 3)[made]) / 10
        plan = Plan(self.dates(point[made], arrival), approach.speed * burns, arrival)
        return reaching(approach, plan)

    def point(self, plan: Plan) -> Array:
        (ends, edges), made = self._clear_time(plan.arrival), len(plan.times)
        point = np.concatenate([self.upper[: self.count], np.zeros(3 * self.count), [plan.arrival]])
        point[:made] = np.interp(plan.times, edges, ends)
        components = np.arcsinh(10 * plan.burns.ravel() / self.approach.speed) / _STRETCH
        point[self.count : self.count + 3 * made] = components
        return point[: len(self.lower)]

    def fitness(self, points: Array) -> Array:
        approach, plans = self.approach, map(self.plan, points)
        return np.array([[approach.cost(plan), *approach.excesses(plan)] for plan in plans])

    def _clear_time(self, arrival: float) -> tuple[Array, Array]:
        """The spans' edges as shares, with a sliver for each blackout and end; and as dates."""
        spans = [span for span in self.approach.spans if span[0] <= arrival]
        edges = np.minimum(spans or [Span(arrival, arrival)], arrival).ravel()
        lengths = np.diff(edges) * (1 - np.arange(len(edges) - 1) % 2) + 1e-9 * arrival
        return np.append(0.0, lengths.cumsum() / lengths.sum()), edges


def reaching(approach: Approach, plan: Plan) -> Plan:
    """With the least change to its burns that reaches the goal."""
    gains = approach.gain(plan.times).transpose(1, 0, 2).reshape(6, -1)
    miss = approach.wanted(plan.arrival) - gains @ plan.burns.ravel()
    change = np.linalg.lstsq(gains, miss, rcond=1e-7)[0]
    return plan._replace(burns=plan.burns + change.reshape(-1, 3))


def descended(approach: Approach, plans: list[Plan], run: Run) -> list[Plan]:
    """A rough descent from each. The best are finished, without the burns that have vanished."""

    def cheapest(problem: Approach, plan: Plan, rounding: float) -> Plan:
        descent = Descent(problem, plan, lambda: run.expired)
        plan = descent.cheapest(rounding)
        run.count(descent.evaluations)
        return reaching(approach, plan)

    # A burn can vanish only while it has no least size.
    loose = replace(approach, min_impulse=0.0) if approach.min_impulse else approach
    ranked = partial(rank, approach)
    plans = [plan if run.expired else cheapest(loose, plan, ROUGH) for plan in plans]
    merits = np.array([approach.cost(p) * (1 + 10 * loose.violation(p)) for p in plans])
    distinct = np.unique(np.round(np.log(merits + 1e-300), 3), return_index=True)[1]
    for k in distinct[:_FINISHED]:
        if run.expired or loose.violation(plans[k]) > _HOPELESS:
            continue
        least = max(4 * ROUGH * approach.cost(plans[k]), approach.min_impulse / 2)
        sizes = least / 20, least, approach.min_impulse or least
        fewer = {len(p.times): p for p in (pruned(approach, plans[k], size) for size in sizes)}
        best = min([plans[k], *(cheapest(approach, p, FINE) for p in fewer.values())], key=ranked)
        if len((plan := pruned(approach, best, least / 10)).times) < len(best.times):
            best = min(best, cheapest(approach, plan, FINE), key=ranked)
        plans[k] = best
    return plans


def rank(approach: Approach, plan: Plan) -> tuple[float, float]:
    return approach.violation(plan), approach.cost(plan) * (1 + _A_BURN * len(plan.times))


class Search:
    """Descents from drawn plans, and from changes to the best so far."""

    def __init__(self, approach: Approach, run: Run) -> None:
        self._approach, self._run, self._rng = approach, run, run.rng
        self.variables = Variables(approach)
        self._leaders: list[Plan] = []

    def black_box(self, decode: Callable[[Plan], Trajectory | None]) -> BlackBox:
        variables = self.variables
        return BlackBox(
            lower=variables.lower,
            upper=variables.upper,
            fitness=variables.fitness,
            constraints=3,
            guesses=lambda: (np.array([*map(variables.point, b)]) for b in self._batches()),
            descend=self._descend_points,
            decode=lambda point: decode(variables.plan(point)),
        )

    def quick(self) -> Plan:
        """The best plan of a short search, which may break a rule."""
        for batch in islice(self._batches(), 2):
            self._descend(batch)
            if self._run.expired or not self._approach.violation(self._leaders[0]):
                break
        return self._leaders[0]

    def starts(self, count: int) -> list[Plan]:
        """The best of many drawn plans, under prices on a broken rule from low to high."""
        approach, chosen = self._approach, dict[int, Plan]()
        plans = [self._drawn() for _ in range(count * _DRAWN_FOR_EACH)]
        costs, faults = np.array([[approach.cost(p), approach.violation(p)] for p in plans]).T
        for price in np.geomspace(30.0, 0.3, count):
            best = int(np.argmin(costs * (1 + price * faults)))
            chosen[best], costs[best] = plans[best], math.inf
        return list(chosen.values())

    def _batches(self) -> Iterator[list[Plan]]:
        approach, (relaxed, bound) = self._approach, self._approach.relaxed
        count = max(_STARTS * _USUAL_BURNS // max(self.variables.count, _USUAL_BURNS), 8)
        fits = 0 < len(relaxed.times) <= self.variables.count
        yield [Plan(*relaxed[:3])] * fits + self.starts(count)
        for _ in range(_BATCHES - 1):
            best = self._leaders[:1]
            if best and rank(approach, best[0]) <= (0.0, bound * (1 + 10 * _A_BURN)):
                return
            changed = [self._changed(p) for p in self._leaders for _ in range(count // _FINISHED)]
            yield changed + self.starts(count // 2)

    def _descend(self, plans: list[Plan]) -> list[Plan]:
        plans = descended(self._approach, plans, self._run)
        ranked = sorted(self._leaders + plans, key=partial(rank, self._approach))
        costs = np.round(np.log([self._approach.cost(plan) + 1e-300 for plan in ranked]), 3)
        self._leaders = [ranked[k] for k in sorted(np.unique(costs, True)[1])[:_FINISHED]]
        return plans

    def _descend_points(self, starts: Array, *_: Array) -> tuple[Array, Array, Array]:
        variables = self.variables
        points = np.array([*map(variables.point, self._descend([*map(variables.plan, starts)]))])
        values = variables.fitness(points)
        return points, values[:, 0], values[:, 1:].clip(0).sum(axis=1)

    @cached_property
    def _good_dates(self) -> tuple[Array, Array]:
        """Dates, and the chance of each: a burn wastes least where the primer is longest."""
        program = self._approach.program()
        dates = spread(program.gain.breaks, np.linspace(-1, 1, 17)).ravel()
        dates = dates[dates <= self._approach.arrivals.latest]
        lengths = program.lengths(program.primer(self._approach.relaxed[0].multiplier)(dates))
        chances = lengths.clip(0.5, 1.0) ** 30
        return dates, chances / chances.sum()

    def _drawn(self) -> Plan:
        """The cheapest burns at drawn dates, through some drawn places."""
        approach, rng, most = self._approach, self._rng, self.variables.count
        count = most if rng.random() < 0.5 else int(rng.integers(min(2, most), most + 1))
        arrivals = [approach.relaxed[0].arrival, *rng.uniform(*approach.arrivals, 2)]
        arrival, shares = float(rng.choice(arrivals)), np.sort(rng.random(count))
        shares[0], shares[-1] = (
            shares[0] * (rng.random() < 0.3),
            max(shares[-1], rng.random() < 0.7),
        )
        times = self.variables.dates(shares, arrival)
        if rng.random() < 0.3:
            times = np.sort(rng.choice(self._good_dates[0], count, p=self._good_dates[1]))
        places = self._waypoints(times, arrival) if approach.zone and count > 2 else {}
        apart = approach.min_coast * np.arange(count)
        times = np.maximum.accumulate(times - apart).clip(max=arrival - apart[-1]) + apart
        times = times.clip(*approach.spans_of(times).T).clip(max=arrival)
        gains = approach.gain(times).transpose(1, 0, 2).reshape(6, -1)
        rows, sides = [gains], [approach.wanted(arrival)]
        for k, place in places.items():
            per_time = 1 / approach.radians(times[k])
            rows.append(
                per_time * approach.place(times[k]) @ gains * (np.arange(3 * count) < 3 * k)
            )
            sides.append(per_time * (place - approach.motion.states(times[k], approach.start)[:3]))
        weights = np.ones(3 * count)
        for _ in range(3):  # reweighted least squares, towards the least sum of sizes
            scaled = np.linalg.lstsq(np.vstack(rows) * weights, np.hstack(sides), rcond=1e-5)[0]
            plan = Plan(times, (weights * scaled).reshape(-1, 3), arrival)
            weights = np.sqrt(plan.sizes.clip(max=approach.max_impulse / 3) + 1e-300).repeat(3)
        return reaching(approach, plan)

    def _waypoints(self, times: Array, arrival: float) -> dict[int, Array]:
        """Places for some of the burns. Those on a glide along the corridor get new times too."""
        approach, rng, count, places = self._approach, self._rng, len(times), {}
        assert approach.zone
        (semi_axes, axis, _), first = approach.zone, approach.motion.breaks[0]
        if rng.random() < 0.5:
            way = rng.normal(size=3) * [1, 1, rng.random() < 0.5]
            far = semi_axes * 5 ** rng.random()
            places[int(rng.integers(1, count - 1))] = far * way / np.linalg.norm(way)
        ends = [
            (first, approach.start, 1),
            (arrival, approach.start + approach.wanted(arrival), -1),
        ]
        for t, constants, sense in ends:
            end = approach.motion.states(t, constants)[:3]
            if axis is not None and np.linalg.norm(end / semi_axes) < 1.05:
                mouth = axis / np.linalg.norm(axis / semi_axes) * rng.uniform(1.05, 1.5)
                steps, span = int(rng.integers(1, count - 1)), arrival - first
                duration = min(approach.radians(t) * steps, span) * 30 ** -rng.random()
                ordered, shares = times[::sense], np.linspace(0, 1, steps + 1)
                ordered[:] = t + sense * (duration + np.abs(ordered - t) * (1 - duration / span))
                ordered[: steps + 1] = t + sense * duration * shares
                glide = zip(range(count)[::sense][1:], shares[1:], strict=False)
                places |= {k: end + share * (mouth - end) for k, share in glide}
        return places

    def _changed(self, plan: Plan) -> Plan:
        """With a burn added at a drawn date, and perhaps another taken away."""
        rng, count = self._rng, len(plan.times)
        is_swapped = count == self.variables.count or (count > 2 and rng.random() < 0.3)
        kept = rng.permutation(count)[is_swapped:]
        date = self.variables.dates(rng.uniform(_FIRST, _IDLE, 1), plan.arrival)
        times, burns = np.append(plan.times[kept], date), np.vstack([plan.burns[kept], np.zeros(3)])
        order = np.argsort(times)
        return reaching(self._approach, Plan(times[order], burns[order], plan.arrival))
