"""One chain of simulated annealing on the orders of a timed graph."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.parallel import stop_if_abandoned
from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import bare, kernel
from rdvopt.routing.annealing.records import below, uniform
from rdvopt.routing.evaluator import RouteEvaluator, Row, evaluate_all, record
from rdvopt.routing.orders.recursion import SLIGHT_FAULT, Workspace, choose_arcs, list_legs
from rdvopt.routing.orders.timetable import TIME, Timetable
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG

#: The `value` and `faults` of the current order; those of the best, which has the fewest faults;
#: the price of a fault; and the `effort` so far, in legs listed and arcs tried.
_STATUS = np.dtype(
    [("random", "u8"), *record("effort", "value faults best_value best_faults weight").descr],
    align=True,
)
_TEMPERATURES = 100


class Judge(NamedTuple):
    """For a problem whose objective or limits are more than sums along one path."""

    evaluator: RouteEvaluator
    #: By arc of the timetable: its cost, and the problem's `amounts`.
    costs: Array
    amounts: Array

    def arguments(self, legs: int) -> tuple[Any, ...]:
        """Those of `_judged`, for one chain."""
        plans, amounts = (
            np.zeros((1, legs), PLANNED_LEG),
            np.zeros((1, legs, self.amounts.shape[1])),
        )
        given = self.evaluator.data, plans, np.zeros((1, legs)), amounts
        return self.costs, self.amounts, *given, *self.evaluator.room(1, legs)


class Cooling(NamedTuple):
    order: Array
    #: The price of a fault.
    weight: float = 1.0
    #: With none, the order is only priced.
    moves: int = 0
    hot: float = 1.0
    cold: float = 1.0
    seed: int = 0


class Outcome(NamedTuple):
    """A chain's best order. Outcomes sort by their first two fields."""

    faults: float
    value: float
    order: Array
    #: Rows (vehicle, arc of the graph), if it has no faults.
    arcs: Array
    #: Whether the chain ended on an order with no faults.
    ended_well: bool
    effort: int


@bare
def _cut_after(table: Timetable, status: Row, order: Array, place: Array, cut: int) -> int:
    """The place of a likely successor of the stop before a cut, or now and then any place."""
    stop = order[max(cut - 1, 0)]
    origin = stop if stop < table.nodes else table.starts[stop - table.nodes]
    first, share = table.first_successor[origin], uniform(status)
    count = table.first_successor[origin + 1] - first
    if count == 0 or uniform(status) < 0.1:
        return int(share * len(order))
    rank = int(count * (share if uniform(status) < 0.4 else share * share * share))
    return int(place[table.successors[first + rank]])


@bare
def _paste(order: Array, begin: int, end: int, backward: bool, trial: Array, at: int) -> int:
    for k in range(end - begin):
        trial[at + k] = order[end - 1 - k if backward else begin + k]
    return at + end - begin


@bare
def _propose(table: Timetable, status: Row, order: Array, place: Array, trial: Array) -> bool:
    """Swap two stops, or cut the order in three places and exchange or reverse the two segments.

    The cuts are chosen so that new neighbours are likely to have an arc. False if nothing changes.
    """
    size, kind = len(order), uniform(status)
    low = int(len(table.starts) == 1 and not table.is_optional)  # a lone vehicle's mark stays first
    for k in range(size):
        trial[k] = order[k]
    a = low + below(status, size - low + 1)
    b = max(_cut_after(table, status, order, place, a), low)
    if kind < 0.15:
        a = min(a, size - 1)
        trial[a], trial[b] = order[b], order[a]
        return a != b
    if kind < 0.3:
        _paste(order, min(a, b + 1), max(a, b + 1), kind > 0, trial, min(a, b + 1))
        return abs(b + 1 - a) > 1
    few = int(1 - 1.5 * math.log(uniform(status)))
    if kind < 0.55:
        c = b + few
    elif kind < 0.65:
        c = a + few if kind < 0.6 else a - few
    elif kind < 0.88:
        c = _cut_after(table, status, order, place, b)
    else:
        c = size if kind < 0.94 else low
    c, turns = min(max(c, low), size), below(status, 16)
    begin, end = min(a, b, c), max(a, b, c)
    middle = a + b + c - begin - end
    if turns == 15:
        _paste(
            order,
            middle,
            end,
            kind > 0,
            trial,
            _paste(order, begin, middle, kind > 0, trial, begin),
        )
    else:
        at = _paste(order, middle, end, 9 <= turns < 12, trial, begin)
        _paste(order, begin, middle, turns >= 12, trial, at)
    return begin < middle < end or (turns >= 9 and end - begin > 1)


@kernel
def _judged(table: Timetable, work: Workspace, legs: int, judge: Any) -> tuple[float, float]:
    """The objective and the violations of the chosen arcs, by the route evaluator."""
    costs, arc_amounts, data, plans, accelerations, amounts, room, values, violations = judge
    for k in range(plans.shape[1]):
        leg, listed, arc = plans[0, k], work.plan[k], work.arcs[k] if k < legs else -1
        leg.vehicle, leg.destination = listed.vehicle if k < legs else -1, listed.destination
        leg.origin = LAUNCH if listed.origin == table.nodes else listed.origin
        leg.departure = leg.arrival = leg.cost = 0.0
        if arc >= 0:
            leg.departure, leg.arrival = table.departure[arc], table.effects[arc, TIME]
            leg.cost = costs[arc]
        for column in range(amounts.shape[2]):
            amounts[0, k, column] = arc_amounts[arc, column] if arc >= 0 else 0.0
    for column in range(violations.shape[1]):
        violations[0, column] = -1.0
    evaluate_all(data, plans, accelerations, amounts, room, values, violations)
    broken = 0.0
    for violation in violations[0]:
        broken += SLIGHT_FAULT + min(violation, 1.0) if violation > 0 else 0.0
    return values[0], broken


@kernel
def _walk(
    table: Timetable,
    work: Workspace,
    judge: Any,
    status: Row,
    orders: Array,
    place: Array,
    moves: int,
    temperature: float,
) -> int:
    """Metropolis's rule, on the rows of `orders`: the current one, a trial, and the best.

    It first prices the current order, and returns how many legs it last listed.
    """
    order, trial, best, weight, legs = orders[0], orders[1], orders[2], status.weight, 0
    for move in range(moves + 1):
        limit = most_faults = math.inf
        if move:
            if not _propose(table, status, order, place, trial):
                continue
            rise = -temperature * math.log(uniform(status))
            limit = status.value + weight * status.faults + rise
            most_faults = status.faults + rise / weight + 0.5
        priced = trial if move else order
        legs, bound, faults = list_legs(table, work, priced)
        status.effort += legs
        is_bounded = judge is None and table.time_price >= 0
        allowance = limit - bound - weight * faults if is_bounded else math.inf
        if faults > most_faults or allowance < 0:
            continue
        value, late, tried = choose_arcs(table, work, legs, weight, allowance)
        faults, status.effort = faults + late, status.effort + 4 * tried
        if judge is not None:
            value, broken = _judged(table, work, legs, judge)
            faults = faults or broken
        if not value + weight * faults <= limit:
            continue
        status.value, status.faults = value, faults
        for k in range(len(order)):
            order[k], place[priced[k]] = priced[k], k
        if (faults, value) < (status.best_faults, status.best_value):
            status.best_faults, status.best_value = faults, value
            for k in range(len(order)):
                best[k] = order[k]
    return legs


def cooled(table: Timetable, judge: Judge | None, cooling: Cooling) -> Outcome:
    work, status = Workspace.of(table), np.zeros(1, _STATUS)[0]
    status["random"], status["weight"] = cooling.seed, cooling.weight
    status["best_faults"] = math.inf
    orders, place = np.tile(cooling.order, (3, 1)), np.zeros(table.nodes + len(table.starts), int)
    walk = partial(
        _walk, table, work, judge and judge.arguments(len(work.plan)), status, orders, place
    )
    for temperature in np.geomspace(cooling.hot, cooling.cold, min(_TEMPERATURES, cooling.moves)):
        stop_if_abandoned()
        walk(max(cooling.moves // _TEMPERATURES, 1), temperature)
    ended_well, orders[0] = status["faults"] == 0, orders[2]
    legs = walk(0, 0.0)
    faults, value, effort = status[["faults", "value", "effort"]].item()
    flown = np.argsort(work.plan["vehicle"][: 0 if faults else legs], kind="stable")
    arcs = np.column_stack([work.plan["vehicle"][flown], table.numbers[work.arcs[flown]]])
    return Outcome(faults, value, orders[0], arcs, ended_well, effort)
