"""What tours and the multi-arc TSP share: their options, and their rules with a check of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import Count, Number
from rdvopt.core.record import Record
from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Array
from rdvopt.routing.rules import Legs, penalties, uses
from rdvopt.routing.sequencing import Sequencing
from rdvopt.routing.timed_graph import TimedGraph

IDLE_PRIZE = 'a prize has no effect without maximize = "prize"'
_HOOKS = "leg_penalty", "leg_resources", "extend_milp"
Windows = Sequence[tuple[float, float]]


class TourOptions(Record):
    #: Visit the best so many of the targets. All of them by default.
    visit: Annotated[Count, Field(gt=0)] | None = None
    #: Whether a vehicle ends with a leg back to where it started.
    return_to_start: bool = False
    #: By name, how much each vehicle has of the things that a subclass's `leg_resources` uses.
    resources: dict[str, Annotated[Number, Field(ge=0)]] | None = None

    def leg_penalty(self, legs: Legs) -> Array:
        """For a subclass: what each leg adds to the objective. Infinity forbids the leg."""
        return np.zeros(len(legs))

    def leg_resources(self, legs: Legs) -> Mapping[str, Array]:
        """For a subclass: what each leg uses of each of the `resources`."""
        return {}

    def extend_milp(self, model: Any) -> None:
        """For a subclass: add constraints to the Pyomo model. Only its solvers then take it."""

    def _rules(
        self, names: Sequence[str], windows: Sequence[Windows], after: Sequence[Sequence[str]]
    ) -> dict[str, Any]:
        """Fields of a `Sequencing`, from what is asked of each target. They are the last names."""
        first = len(names) - len(windows)
        number = {name: node for node, name in enumerate(names) if node >= first}
        closed, precedences = [], []
        for node, own, earlier in zip(number.values(), windows, after, strict=True):
            ends = np.maximum.accumulate([end for _, end in own]).tolist()
            gaps = zip(ends, (start for start, _ in own[1:]), strict=False)
            closed += [(node, start, end) for start, end in gaps if start < end]
            for name in dict.fromkeys(earlier):
                if name not in number:
                    problem = unknown("target", name, number)
                    raise InputError(f"target {names[node]!r}: after: {problem}")
                precedences.append((number[name], node))
        own_hooks = [h for h in _HOOKS if getattr(type(self), h) is not getattr(TourOptions, h)]
        return {hook: getattr(self, hook) for hook in own_hooks} | {
            "names": names,
            "closed": closed,
            "precedences": precedences,
            "resources": self.resources or {},
        }

    def visits_among(self, targets: int) -> int:
        if self.visit is not None and self.visit > targets:
            raise InputError(f"visit = {self.visit}, but there are only {targets} targets")
        return self.visit or targets


def total_penalty(routing: Sequencing, plan: Array) -> float:
    """What the legs add to a plan's objective. One that is forbidden is left to the check."""
    if not (routing.leg_penalty and len(plan)):
        return 0.0
    amounts = penalties(routing.leg_penalty, plan, routing.node_names)
    return math.fsum(amounts[amounts < math.inf])


def rule_checks(routing: Sequencing, plan: Array) -> Iterator[Check]:
    """Measure the legs of an answer, as an array of `PLANNED_LEG`, apart from any search."""
    for first, then in routing.precedences:
        is_kept = _is_in_order(first, then, plan, routing.by_node.service_time[first])
        yield holds(routing.precedence_name(first, then), is_kept)
    if routing.leg_penalty and len(plan):
        amounts = penalties(routing.leg_penalty, plan, routing.node_names)
        yield holds("leg_penalty allows each leg", np.isfinite(amounts).all())
    if routing.leg_resources and len(plan):
        table = uses(routing.leg_resources, routing.resources, plan, routing.node_names)
        for (name, capacity), amounts in zip(routing.resources.items(), table.T, strict=True):
            is_allowed = np.isfinite(amounts)
            yield holds(f"{name} allows each leg", is_allowed.all())
            for vehicle in set(plan["vehicle"].tolist()):
                used = math.fsum(amounts[is_allowed & (plan["vehicle"] == vehicle)])
                yield Check(name, used, capacity)


def rule_tables(routing: Sequencing, plan: Array, unit: str = "") -> Iterator[Table]:
    """What each vehicle's legs add to the objective, and use of each resource."""
    if not (routing.has_amounts and len(plan)):
        return
    rows, is_penalised = [], bool(routing.leg_penalty)
    for vehicle in np.unique(plan["vehicle"]):
        legs = plan[plan["vehicle"] == vehicle]
        used = zip(
            routing.amounts(legs)[:, 1:].sum(axis=0), routing.resources.values(), strict=True
        )
        row = [str(vehicle)] + [f"{total_penalty(routing, legs):.8g}"] * is_penalised
        rows.append(row + [f"{amount:.8g} of {most:.8g}" for amount, most in used])
    columns = ["vehicle"] + [labelled("leg_penalty", unit)] * is_penalised + [*routing.resources]
    first = int(len(routing.vehicles) == 1)
    yield Table("Rules", columns[first:], [row[first:] for row in rows])


def extension_check(graph: TimedGraph, vehicles: Array, arcs: Array) -> Check:
    from rdvopt.routing.milp.fleet import keeps_extension

    return holds("the constraints of extend_milp", keeps_extension(graph, vehicles, arcs))


def nearest_window(windows: Windows, t: float) -> tuple[float, float]:
    return min(windows, key=lambda window: max(window[0] - t, t - window[1]))


def _is_in_order(first: int, then: int, plan: Array, service_time: float) -> bool:
    met = plan["destination"].tolist()
    if then not in met or first not in met:
        return then not in met
    first, then = met.index(first), met.index(then)
    if plan["vehicle"][first] == plan["vehicle"][then]:
        return bool(first < then)
    return bool(plan["arrival"][first] + service_time <= plan["arrival"][then] * (1 + 1e-12))


def does_not_fit(wanted: int, fitting: int) -> str:
    return (
        f"no tour of {wanted} targets fits the horizon and the limits, but one of {fitting} does; "
        f"allow more time, or set visit = {fitting}"
        if fitting
        else "no target can be reached within the horizon and the limits"
    )
