"""What tours and the multi-arc TSP share: their options, and the check of further rules."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import Count
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array
from rdvopt.routing.rules import LegPenalty, Precedence, Resource, Rule

IDLE_PRIZE = 'a prize has no effect without maximize = "prize"'


class _NodeNumbers(dict[str, int]):
    def __missing__(self, name: str) -> int:
        raise InputError(f"routing_rules: {unknown('name', name, self)}")


class TourOptions(Record):
    #: Visit the best so many of the targets. All of them by default.
    visit: Annotated[Count, Field(gt=0)] | None = None
    #: Whether a vehicle ends with a leg back to where it started.
    return_to_start: bool = False

    def routing_rules(self, node: Mapping[str, int]) -> Sequence[Rule]:
        """For a subclass: further rules, which every solver keeps. `node` numbers the names."""
        return ()

    def rules_among(self, names: Sequence[str]) -> tuple[Rule, ...]:
        rules = self.routing_rules(_NodeNumbers((name, k) for k, name in enumerate(names)))
        if not isinstance(rules, Iterable):
            raise InputError(f"routing_rules must return a list of rules, not {rules!r:.60}")
        return tuple(rules)

    def visits_among(self, targets: int) -> int:
        if self.visit is not None and self.visit > targets:
            raise InputError(f"visit = {self.visit}, but there are only {targets} targets")
        return self.visit or targets


def total_penalty(rules: Sequence[Rule], plan: Array) -> float:
    """What the rules add to a plan's objective. A leg that they forbid is left to the check."""
    amounts = [rule.amounts(plan) for rule in rules if isinstance(rule, LegPenalty)]
    return math.fsum(amount for each in amounts for amount in each[np.isfinite(each)])


def rule_checks(rules: Sequence[Rule], plan: Array, service_times: Array) -> Iterator[Check]:
    """Measure the legs of an answer, as an array of `PLANNED_LEG`, apart from any search."""
    for rule in rules:
        if isinstance(rule, Precedence):
            yield holds(rule.name, _is_in_order(rule, plan, service_times[rule.first]))
            continue
        amounts = rule.amounts(plan)
        is_allowed = np.isfinite(amounts)
        yield holds(f"{rule.name} allows each leg", is_allowed.all())
        if isinstance(rule, Resource):
            for vehicle in set(plan["vehicle"].tolist()):
                used = math.fsum(amounts[is_allowed & (plan["vehicle"] == vehicle)])
                yield Check(rule.name, used, rule.capacity)


def _is_in_order(rule: Precedence, plan: Array, service_time: float) -> bool:
    met = plan["destination"].tolist()
    if rule.then not in met or rule.first not in met:
        return rule.then not in met
    first, then = met.index(rule.first), met.index(rule.then)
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
