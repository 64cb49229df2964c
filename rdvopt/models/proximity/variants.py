"""An approach under a subclass's overrides: on narrower dates, and near one plan."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rdvopt.core.neighbourhood import Neighbourhood
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.limits import Span
from rdvopt.transfers.relative.approach import Approach, Plan
from rdvopt.transfers.relative.correction import Corrector
from rdvopt.transfers.relative.kernels import VALUE
from rdvopt.transfers.relative.search import Search, reaching

#: The most burns that are added to a plan; and the share of its cost under which one is left out.
_ADDED, _IDLE = 4, 1e-3


def best_within(corrector: Corrector, dates: Array, run: Run) -> Plan | None:
    """With no burn before the earliest departure of a cell, and an arrival in its span."""
    (first, _), (soonest, latest) = dates.tolist()
    spans = [Span(max(a, first), min(b, latest)) for a, b in corrector.approach.spans]
    if not ((spans := [span for span in spans if span[0] <= span[1]]) and first < latest):
        return None
    approach = replace(corrector.approach, spans=spans, arrivals=Span(max(soonest, first), latest))
    if math.isinf((relaxed := approach.relaxed[0]).cost):
        return None
    if approach.violation(plan := _without_idle_burns(approach, Plan(*relaxed[:3]))):
        plan = Search(approach, run).quick()
    return replace(corrector, approach=approach).corrected(plan)


def _without_idle_burns(approach: Approach, plan: Plan) -> Plan:
    made = plan.sizes > _IDLE * approach.cost(plan)
    return reaching(approach, Plan(plan.times[made], plan.burns[made], plan.arrival))


def neighbourhoods(
    approach: Approach,
    plan: Plan,
    sketch: Callable[[Plan], Trajectory],
    fly: Callable[[Plan], Trajectory],
) -> Iterator[Neighbourhood]:
    """That of the plan; then with its largest burn in two halves, while it may have more."""
    if not len(plan.times):
        return
    plan = _without_idle_burns(approach, plan)
    for _ in range(1 + _ADDED):
        yield _near(approach, plan, sketch, fly)
        if len(plan.times) >= (approach.most_burns or math.inf):
            return
        k, halves = int(plan.sizes.argmax()), plan.burns.copy()
        halves[k] /= 2
        times, burns = (np.insert(a, k, a[k], axis=0) for a in (plan.times, halves))
        plan = Plan(times, burns, plan.arrival)


def _near(
    approach: Approach,
    start: Plan,
    sketch: Callable[[Plan], Trajectory],
    fly: Callable[[Plan], Trajectory],
) -> Neighbourhood:
    count, speed = len(start.times), max(approach.cost(start) / 2, approach.speed)
    centre = np.concatenate([start.times, start.burns.ravel(), [start.arrival]])
    radians = approach.radians(np.append(start.times, start.arrival))
    units = np.insert(radians, -1, np.full(3 * count, speed))
    unbounded = np.tile([-math.inf, math.inf], (3 * count, 1))
    lower, upper = np.vstack([approach.spans_of(start.times), unbounded, approach.arrivals]).T
    is_free, (matrix, sides) = lower < upper, approach.limits(start.times)

    def plan_at(x: Array) -> Plan:
        point = centre.copy()
        point[is_free] += x * units[is_free]
        point = point.clip(lower, upper)
        return Plan(point[:count], point[count:-1].reshape(-1, 3), point[-1])

    def rows(plan: Plan) -> Array:
        constants = approach.constants(plan)
        miss = (constants[-1] - approach.start - approach.wanted(plan.arrival)) / speed
        own = [miss, matrix @ np.concatenate([plan.times, plan.sizes, [plan.arrival]]) + sides]
        if zone := approach.zone:
            closest = approach.closest(plan, constants)[..., VALUE].ravel()
            own.append((approach.margin - closest) / zone.size)
        return np.concatenate(own)

    def sketches(points: Array) -> tuple[list[Trajectory], Array]:
        plans = list(map(plan_at, points))
        return list(map(sketch, plans)), np.array([*map(rows, plans)])

    ends = [((end - centre) / units)[is_free] for end in (lower, upper)]
    return Neighbourhood(
        lower=ends[0], upper=ends[1], sketches=sketches, equalities=6, fly=lambda x: fly(plan_at(x))
    )
