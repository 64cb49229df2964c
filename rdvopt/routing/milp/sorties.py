"""What a vehicle has aboard on each leg, where totals do not tell: with depots, or pick-ups.

A sortie runs from a start or a depot to a depot or the route's end. A target is met once, so a leg
to or from one is in one sortie, and each kind of mass aboard is a flow along those legs.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.trajectory import Array
from rdvopt.routing.milp.routes import LATE, VehicleBlock, declare, total

#: Where a leg of no length leads from the target at which a route ends.
END = -2
_VARIABLES = {
    "due": "[origin, destination] the kg aboard that are yet to be delivered",
    "picked": "[origin, destination] the kg aboard that have been picked up",
    "spare": "[origin, destination] the kg of a full vehicle's propellant that it will not burn",
}
_CONSTRAINTS = {
    "aboard": "[kind, origin, destination] only a leg that is flown has any of those three",
    "conserved": "[kind, target] each changes only by the target's payload",
    "max_payload": "[origin, destination] the vehicle can hold what is due and what is picked",
    "sortie": "[kind, origin, destination] a sortie's first leg keeps the tank and the mass",
    "unloaded": "[target, depot or start] a sortie's last leg brings only what is picked or spare",
}


def declare_sorties(m: Any) -> None:
    declare(m, _VARIABLES, _CONSTRAINTS, pyo.NonNegativeReals)


class Sorties:
    def __init__(self, m: Any, route: VehicleBlock) -> None:
        self._m, self._route, vehicle = m, route, route.vehicle
        last = {(node, END): end for node, end in route.end.items()}
        self._legs: dict[Any, Any] = route.leg | last
        payloads, holds = route.graph.by_node.payload, vehicle.max_payload * LATE
        left, taken = np.maximum(payloads, 0.0), np.maximum(-payloads, 0.0)
        #: The most of each kind.
        self.most_picked, self.most_spare = min(taken.sum(), holds), 0.0
        if vehicle.is_full:
            heaviest = min(vehicle.initial_mass or 0.0, vehicle.max_launch_mass)
            self.most_spare = max(heaviest - vehicle.dry_mass, 0.0)
        self._due = self._flow("due", -left, min(left.sum(), holds), slice(1, 2))
        self._picked = self._flow("picked", taken, self.most_picked, slice(1))
        self._spare = self._flow("spare", 0 * left, self.most_spare, slice(2))
        for pair in self._due.keys() & self._picked.keys() if holds < math.inf else ():
            aboard = self._due[pair] + self._picked[pair]
            m.max_payload[route.key(*pair)] = aboard <= holds * self._legs[pair]

    def left_over(self, pair: tuple[int, int]) -> Any:
        """What is still aboard, above the dry mass, if a sortie ends with this leg."""
        return total(flow[pair] for flow in (self._picked, self._spare) if pair in flow)

    def keep_masses(self, loads: Array, needed: Callable[[Array], Any], empty: Array) -> None:
        """By arc: the variables `carry`, and the kg that a sortie of that one `empty` leg needs."""
        m, route, vehicle = self._m, self._route, self._route.vehicle
        room = vehicle.max_launch_mass * LATE - vehicle.dry_mass
        for pair, leg in route.leg.items():
            leaves, reaches = (node in route.targets for node in pair)
            if leaves and reaches:
                continue
            arcs = np.flatnonzero((route.origin == pair[0]) & (route.destination == pair[1]))
            if leaves:
                m.unloaded[route.key(*pair)] = total(loads[arcs]) == self.left_over(pair)
            elif reaches:
                load, spare = needed(arcs), self._spare.get(pair, 0.0)
                propellant = load - self._due.get(pair, 0.0) - spare
                limits = (propellant, vehicle.max_propellant * LATE), (load, room)
                for kind, (mass, most) in zip(("tank", "most"), limits, strict=True):
                    if most < math.inf:
                        m.sortie[route.key(kind, *pair)] = mass <= most * leg
                if self.most_spare:
                    m.sortie[route.key("full", *pair)] = load >= self.most_spare * leg
            else:
                start = vehicle.dry_mass + np.maximum(empty[arcs], self.most_spare)
                burnt = -start * np.expm1(-route.cost[arcs] / vehicle.exhaust_speed)
                is_too_far = (burnt > vehicle.max_propellant * LATE) | (empty[arcs] > room)
                for flown in route.fly[arcs[is_too_far]]:
                    flown.setub(0)

    def _flow(self, kind: str, gained: Array, most: float, ends: slice) -> dict[Any, Any]:
        """By leg. Only one that has a target at these `ends` has any."""
        m, route, flow = self._m, self._route, {}
        terms = defaultdict(list)
        for pair, leg in self._legs.items() if most else ():
            if any(node in route.targets for node in pair[ends]):
                flow[pair] = mass = m.component(kind)[route.key(*pair)]
                mass.setub(most)
                m.aboard[route.key(kind, *pair)] = mass <= most * leg
                terms[pair[0]].append(mass)
                terms[pair[1]].append(-mass)
        for node in route.targets:
            if terms[node] or gained[node]:
                change = sum(terms[node]) == float(gained[node]) * route.visit[node]
                m.conserved[route.key(kind, node)] = change
        return flow
