"""Budgets, tanks, launch masses and launch costs.

On one arc the rocket equation is linear in the mass. So each arc gets a variable for what it
carries, which is 0 unless it is flown, and mass is conserved at each target. That is exact.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.polynomial import Polynomial

from rdvopt.core.errors import Unsupported
from rdvopt.core.run import Run, stop_if_expired
from rdvopt.core.trajectory import Array
from rdvopt.routing.milp.routes import LATE, VehicleBlock, declare, total
from rdvopt.routing.milp.sorties import END, Sorties, declare_sorties
from rdvopt.routing.sequencing import RoutedVehicle
from rdvopt.routing.timed_graph import TimedGraph

#: The fraction by which a convex launch cost may lie above its tangents, and the most of those.
_TANGENT_ERROR, _MOST_TANGENTS = 5e-8, 20_000
_VARIABLES = {
    "carry": "[arc] the kg above the dry mass with which the vehicle goes on from its target",
    "launch_load": "[vehicle] the kg that it takes on, at launch and at depots",
}
_CONSTRAINTS = {
    "max_delta_v": "[vehicle] its legs keep its budget, and what its tank could give at best",
    "loaded": "[arc] only an arc that is flown has a load",
    "rocket": "[target] the load that arrives is what the next leg needs",
    "launch": "[vehicle] launch_load is what the first leg of each sortie needs",
    "max_propellant": "[vehicle] the tank holds launch_load less the payloads",
    "priced": "[vehicle, k] launch_cost lies above the k-th line under its polynomial",
}


def add_masses(m: Any, graph: TimedGraph, routes: list[VehicleBlock], run: Run) -> Any:
    """Returns the launch masses or costs if they are the objective, and else 0."""
    declare(m, _VARIABLES, _CONSTRAINTS, pyo.NonNegativeReals)
    declare(m, {"launch_cost": "[vehicle] what its launch costs"}, {}, pyo.Reals)
    declare_sorties(m)
    cost: Any = 0
    for route in routes:
        vehicle, budget = route.vehicle, _budget(route)
        if vehicle.max_launch_mass < vehicle.dry_mass:
            route.used.setub(0)
        if math.isfinite(budget):
            spent = total(route.fly, route.delta_v)
            m.max_delta_v[route.number] = spent <= budget * LATE * route.used
        is_in_budget = vehicle.dry_mass > 0 and vehicle.exhaust_speed < math.inf
        has_tank = vehicle.has_tank and (graph.has_loads or vehicle.is_full or not is_in_budget)
        needs_flows = vehicle.is_full or vehicle.max_payload < math.inf or not graph.only_delivers
        sorties = Sorties(m, route) if needs_flows else None
        if has_tank or graph.objective in ("launch-mass", "launch-cost"):
            load = _carry(m, route, budget, sorties, run)
            if graph.objective == "launch-mass":
                cost += vehicle.dry_mass * route.used + load
            elif graph.objective == "launch-cost":
                cost += _price(m, route, load)
    return cost


def is_priced_exactly(graph: TimedGraph) -> bool:
    """Whether each launch cost is convex and rising, so that its tangents meet it."""
    return graph.objective != "launch-cost" or all(
        min(vehicle.launch_cost[1:], default=0) >= 0 for vehicle in graph.vehicles
    )


def _burnt(vehicle: RoutedVehicle, delta_v: Any) -> Any:
    """The rocket equation: the kg of propellant for each kg that is left after a burn."""
    return np.expm1(np.minimum(delta_v / vehicle.exhaust_speed, 100.0))


def _budget(route: VehicleBlock) -> float:
    """Its own, or the delta-v at which `_burnt` empties the tank with no payload."""
    vehicle = route.vehicle
    if vehicle.dry_mass > 0 and math.isfinite(vehicle.exhaust_speed) and not route.graph.depots:
        heaviest = min(vehicle.dry_mass + vehicle.max_propellant, vehicle.max_launch_mass)
        ratio = max(heaviest / vehicle.dry_mass, 1.0)
        return min(vehicle.max_delta_v, vehicle.exhaust_speed * math.log(ratio))
    return vehicle.max_delta_v


def _heaviest_load(route: VehicleBlock, budget: float, picked: float, spare: float) -> float:
    """The most kg above the dry mass with which a sortie can begin."""
    vehicle, graph, nodes = route.vehicle, route.graph, route.graph.by_node
    highest = np.zeros(graph.nodes)
    np.maximum.at(highest, route.destination, route.delta_v)
    legs = graph.visits + (route.returns or graph.depots > 0)
    ratio = float(_burnt(vehicle, min(budget, np.sort(highest)[::-1][:legs].sum())))
    cargo = np.sort(np.maximum(nodes.payload, 0.0))[::-1][: graph.visits].sum()
    cargo = min(cargo, vehicle.max_payload)
    moved = vehicle.dry_mass + cargo + picked + nodes.towed_mass.max()
    most = max(cargo + min(vehicle.max_propellant, moved * ratio), spare)
    return float(min(most, max(vehicle.max_launch_mass - vehicle.dry_mass, 0.0)))


def _carry(m: Any, route: VehicleBlock, budget: float, sorties: Sorties | None, run: Run) -> Any:
    """Returns the launch load."""
    vehicle, graph, nodes = route.vehicle, route.graph, route.graph.by_node
    if route.cost.min(initial=0.0) < 0 and vehicle.exhaust_speed < math.inf:
        raise Unsupported("the MILP cannot follow a mass along an arc whose cost is negative")
    picked, spare = (sorties.most_picked, sorties.most_spare) if sorties else (0.0, 0.0)
    most, left = _heaviest_load(route, budget, picked, spare), np.maximum(nodes.payload, 0.0)
    begins, ends = route.origin < graph.first_target, route.destination < graph.first_target
    room = np.maximum(most + picked - left[route.destination] - left[route.origin] * ~begins, 0.0)
    room[ends] = (picked + spare) * ~begins[ends]
    loads = np.empty(len(route.arcs), object)
    loads[:] = [m.carry[route.key(arc)] for arc in route.arcs.tolist()]
    for arc, load, flown, limit in zip(
        route.arcs.tolist(), loads, route.fly, (room * LATE).tolist(), strict=True
    ):
        stop_if_expired(run)
        load.setub(limit)
        m.loaded[route.key(arc)] = load <= limit * flown
    burnt, towing = _burnt(vehicle, route.cost), _burnt(vehicle, nodes.tow[route.destination])
    stack = vehicle.dry_mass + nodes.towed_mass[route.destination]
    on_arrival = nodes.payload[route.destination] + towing * stack
    own_needs, gain = (
        on_arrival + burnt * (vehicle.dry_mass + on_arrival),
        (1 + burnt) * (1 + towing),
    )

    def needed(arcs: Array) -> Any:
        return total([*loads[arcs], *route.fly[arcs]], np.append(gain[arcs], own_needs[arcs]))

    for node in route.targets:
        if (arriving := route.destination == node).any():
            onward = needed(route.origin == node) + (
                sorties.left_over((node, END)) if sorties else 0
            )
            m.rocket[route.key(node)] = total(loads[arriving]) == onward
    load = m.launch_load[route.number]
    if graph.depots:  # a sortie meets a target, or is one leg that leaves at a time of its own
        hops = own_needs[begins & ends].max(initial=0.0) * (len(np.unique(route.departure)) + 1)
        most = graph.visits * most + hops
    load.setub(most * LATE)
    m.launch[route.number] = load == needed(begins)
    if sorties:
        sorties.keep_masses(loads, needed, own_needs)
    elif math.isfinite(vehicle.max_propellant):
        carried = total(route.visit.values(), nodes.payload[graph.first_target :])
        m.max_propellant[route.number] = (
            load - carried <= vehicle.max_propellant * LATE * route.used
        )
    return load


def _price(m: Any, route: VehicleBlock, load: Any) -> Any:
    cost = Polynomial(route.vehicle.launch_cost or [0.0]).trim()
    if cost.degree() < 2:
        return float(cost(0)) * route.used + float(cost.deriv()(0)) * load
    price, lines = m.launch_cost[route.number], _lines_under(cost, load.ub)
    # CP-SAT proves nothing of a variable without bounds.
    price.setub(max(max(height, 0.0) + max(slope, 0.0) * load.ub for height, slope in lines))
    for k, (height, slope) in enumerate(lines):
        m.priced[route.number, k] = price >= height * route.used + slope * load
    return price


def _lines_under(cost: Polynomial, most: float) -> list[tuple[float, float]]:
    """Heights at 0 and slopes: tangents, each lowered until the curve is nowhere below it."""
    slope, curvature = cost.deriv(), cost.deriv(2)
    marks = np.append(0.0, np.geomspace(1e-9, 1.0, 2000)) * most
    # Between tangents a step apart the error is curvature * step^2 / 8.
    sizes = np.maximum(np.abs(cost(marks[1:])), 1e-300)
    counts = np.diff(marks) * np.sqrt(np.abs(curvature(marks[1:])) / (8 * _TANGENT_ERROR * sizes))
    counts = np.append(0.0, np.cumsum(counts))
    count = int(min(counts[-1], _MOST_TANGENTS)) + 2
    points = np.interp(np.linspace(0.0, counts[-1], count), counts, marks)
    if min(cost.coef[1:]) >= 0:  # convex, so no tangent needs lowering
        heights = cost(points) - points * slope(points)
        return list(zip(heights.tolist(), slope(points).tolist(), strict=True))
    lines, chord = [], (cost(most) - cost(0)) / (most or 1.0)
    for rate in np.unique([*slope(points[:: count // 100 + 1]), chord]):
        turns = np.clip((slope - rate).roots().real, 0.0, most)
        lows = np.append(turns, [0.0, most])
        lines.append((float(np.min(cost(lows) - rate * lows)), float(rate)))
    return lines
