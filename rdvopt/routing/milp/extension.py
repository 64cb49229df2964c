"""A user's own constraints on the MILP of a timed graph."""

from functools import partial
from itertools import permutations, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.errors import InputError
from rdvopt.routing.milp.routes import VehicleBlock, total
from rdvopt.routing.rules import Legs
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.routing.timed_graph import TimedGraph


def extend(m: Any, graph: TimedGraph, routes: list[VehicleBlock]) -> None:
    """Every arc and pair has its variable, which is fixed at 0 where it has been left out."""
    assert graph.extend_milp
    arcs, pairs = range(len(graph.cost)), permutations(range(LAUNCH, graph.nodes), 2)
    for name, indices in (("fly", [(arc,) for arc in arcs]), ("leg", pairs)):
        if m.component(name) is None:
            m.add_component(name, pyo.Var(pyo.Any, within=pyo.Binary, dense=False))
        for index, route in product(indices, routes):
            if (key := route.key(*index)) not in m.component(name):
                m.component(name)[key].fix(0)
    m.node = {name: node for node, name in enumerate(graph.node_names[:-1].tolist())}
    m.arcs = Legs(graph.plan(np.array(arcs)), graph.node_names)
    m.total = partial(_total, len(arcs), routes)
    sizes, cost = {var.name: len(var) for var in m.component_objects(pyo.Var)}, m.cost.expr
    graph.extend_milp(m)
    if m.cost.expr is not cost or [*m.component_map(pyo.Objective, active=True)] != ["cost"]:
        raise InputError("extend_milp may not change the objective; add to it by leg_penalty")
    for name, size in sizes.items():  # Pyomo makes a free variable for any new index
        for key in list(m.component(name).keys())[size:]:
            raise InputError(
                f"extend_milp: model.{name} has no index {key!r}. Nodes are numbers, from "
                "model.node, and in a fleet an index begins with the vehicle's number"
            )


def _total(count: int, routes: list[VehicleBlock], amounts: Any, vehicle: int | None = None) -> Any:
    """The sum of an amount over the arcs that are flown, by one vehicle or by any."""
    amounts = np.asarray(amounts, float)
    if amounts.shape != (count,) or not np.isfinite(amounts).all():
        raise InputError("extend_milp: model.total takes a finite number for each of model.arcs")
    if vehicle not in (None, *range(len(routes))):
        raise InputError(f"extend_milp: there is no vehicle {vehicle!r}; they count from 0")
    chosen = routes if vehicle is None else [routes[vehicle]]
    flown, arcs = (np.concatenate([vars(r)[name] for r in chosen]) for name in ("fly", "arcs"))
    return total(flown, amounts[arcs])


def is_feasible(m: Any) -> bool:
    solver = pyo.SolverFactory("appsi_highs")
    return bool(pyo.check_optimal_termination(solver.solve(m, load_solutions=False)))
