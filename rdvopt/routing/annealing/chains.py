"""An annealing chain as plain values, and one stage of its work as a task for any machine."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.annealing import records
from rdvopt.routing.annealing.metropolis import anneal
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.estimates import address_of
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, NodeTerms, RoutedVehicle, Sequencing

NO_PLAN = np.empty(0, PLANNED_LEG)


@dataclass(frozen=True, eq=False)
class Landscape:
    """What all chains share."""

    #: The problem, without its ways back to the model.
    routing: DatedRouting
    #: By node and slice of the horizon, the targets that are cheapest to reach.
    neighbours: Array
    #: What a typical leg costs.
    leg_cost: float
    #: The wait and flight of a typical leg.
    leg_span: float
    #: What a typical leg adds to the objective. Temperatures are multiples of it.
    unit: float = 1.0
    #: The factor on every estimate.
    scale: float = 1.0
    #: A further factor, where tanks and budgets judge a leg.
    caution: float = 1.0
    #: By origin, records `CORRECTION` of the legs that have been flown.
    corrections: dict[int, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ChainState:
    #: The numbers of the vehicles that it may use.
    fleet: tuple[int, ...]
    #: The state of its random numbers.
    random: int
    #: Where it is. This may leave targets out and pass a vehicle's limits.
    plan: Array = field(default_factory=lambda: NO_PLAN)
    #: The best plan so far that keeps every limit, or an empty one.
    best: Array = field(default_factory=lambda: NO_PLAN)
    #: The objective of `best`, with ties broken by delta-v.
    score: float = math.inf
    #: What it has learnt to pay for serving each node.
    rewards: Array | None = None
    #: What it has learnt to charge for a unit of delta-v beyond a vehicle's limits.
    excess_price: float | None = None


def fixed_cost(routing: Sequencing, vehicle: RoutedVehicle) -> float:
    """What using a vehicle at all adds to the objective."""
    return price_polynomial(routing, vehicle)[0]


def price_polynomial(routing: Sequencing, vehicle: RoutedVehicle) -> list[float]:
    """A vehicle's part of the objective, in the kg above its dry mass; the lowest power first."""
    if routing.objective == "launch-mass":
        return [vehicle.dry_mass, 1.0]
    return (
        [*vehicle.launch_cost]
        if routing.objective == "launch-cost" and len(vehicle.launch_cost)
        else [0.0]
    )


def spans_of(routing: Sequencing, plan: Array) -> Array:
    """The wait and flight of each leg of a plan."""
    ready = np.roll(plan["arrival"] + routing.terms.service_time[plan["destination"]], 1)
    return plan["arrival"] - np.where(
        plan["origin"] >= routing.first_target, ready, routing.ready_at[plan["origin"]]
    )


def advance(landscape: Landscape, schedule: Array, moves: int, state: ChainState) -> ChainState:
    """The chain after so many moves in each `SWEEP` of the schedule."""
    chain = _unpacked(landscape, state)
    plan = np.empty_like(chain.best)
    plan, best = (
        plan[: anneal(chain, schedule, moves, plan)],
        chain.best[: chain.status["best_legs"]],
    )
    for legs in plan, best:
        legs["vehicle"] = np.array(state.fleet)[legs["vehicle"]]
    return replace(
        state,
        random=int(chain.status["random"]),
        plan=plan,
        best=best if len(best) else state.best,
        score=float(chain.status["best_score"]),
        rewards=chain.nodes["reward"].copy(),
        excess_price=float(chain.status["excess_price"]),
    )


def _row(kind: np.dtype[Any], **values: Any) -> Any:
    row = np.zeros(1, kind)[0]
    for name, value in values.items():
        row[name] = value
    return row


def _unpacked(landscape: Landscape, state: ChainState) -> records.AnnealingState:
    routing, plan = landscape.routing, state.plan
    nodes = _nodes(landscape, state)
    routes, stops = _routes(routing, state, nodes)
    targets = np.arange(routing.first_target, routing.nodes)
    is_unserved = nodes["vehicle"][targets] == records.NONE
    targets = targets[np.argsort(is_unserved, kind="stable")]
    nodes["rank"][targets] = np.arange(len(targets))
    status = _row(
        records.STATUS,
        random=state.random,
        served=np.count_nonzero(~is_unserved),
        prize=nodes["prize"][plan["destination"]].sum(),
        best_score=state.score,
        excess_price=state.excess_price or 2 * landscape.unit / landscape.leg_cost,
    )
    vehicles, polynomials = _vehicles(landscape, state)
    known = [landscape.corrections[origin] for origin in sorted(landscape.corrections)]
    return records.AnnealingState(
        address_of(routing.estimate),
        _settings(landscape, plan),
        status,
        nodes,
        vehicles,
        polynomials,
        routes,
        stops,
        targets,
        landscape.neighbours,
        np.concatenate([np.empty(0, records.CORRECTION), *known]),
        np.empty(routing.visits + len(vehicles), PLANNED_LEG),
    )


def _settings(landscape: Landscape, plan: Array) -> Any:
    routing, span = landscape.routing, landscape.leg_span
    spans = spans_of(routing, plan)[plan["origin"] != LAUNCH]
    if len(spans):
        span = min(max(math.sqrt(span * spans.mean()), 1e-3 * span), routing.horizon)
    shared = "first_target visits return_to_start horizon max_wait max_leg_time max_interval"
    is_delta_v = routing.objective == "delta-v"
    return _row(
        records.SETTINGS,
        **{name: getattr(routing, name) for name in shared.split()},
        earliest_end=routing.earliest_end,
        is_optional=routing.objective == "prize",
        waiting_pays=routing.estimate.waiting_pays,
        gap=math.nan if routing.gap is None else routing.gap,
        scale=landscape.scale,
        caution=landscape.caution,
        leg_cost=landscape.leg_cost,
        leg_span=span,
        delta_v_weight=is_delta_v,
        time_weight=routing.time_cost + (routing.objective == "time"),
        unit=landscape.unit,
    )


def _nodes(landscape: Landscape, state: ChainState) -> Array:
    routing = landscape.routing
    nodes = np.zeros(routing.nodes, records.NODE)
    for name in NodeTerms._fields:
        nodes[name] = getattr(routing.terms, name)
    nodes["service_time"] += routing.ready_at[:-1]  # a chain is at its start from time 0
    nodes["vehicle"] = records.NONE
    if routing.objective == "prize":
        nodes["reward"] = nodes["prize"]
    else:
        nodes["prize"] = 0.0
        nodes["reward"] = 4 * landscape.unit if state.rewards is None else state.rewards
    counts = np.zeros(routing.nodes, int)
    counts[list(landscape.corrections)] = [len(each) for each in landscape.corrections.values()]
    nodes["end_correction"] = np.cumsum(counts)
    nodes["first_correction"] = nodes["end_correction"] - counts
    return nodes


def _vehicles(landscape: Landscape, state: ChainState) -> tuple[Array, Array]:
    routing = landscape.routing
    fleet = [routing.vehicles[number] for number in state.fleet]
    vehicles = np.zeros(len(fleet), records.VEHICLE)
    for name in set(records.VEHICLE.names or ()) - {"initial_mass", "fixed_cost"}:
        vehicles[name] = [getattr(vehicle, name) for vehicle in fleet]
    vehicles["initial_mass"] = [vehicle.initial_mass or 0.0 for vehicle in fleet]
    prices = [price_polynomial(routing, vehicle) for vehicle in fleet]
    polynomials = np.zeros((len(fleet), max(map(len, prices))))
    for row, coefficients in zip(polynomials, prices, strict=True):
        row[: len(coefficients)] = coefficients
    vehicles["fixed_cost"] = polynomials[:, 0]
    return vehicles, polynomials[:, :0:-1].copy()


def _routes(routing: Sequencing, state: ChainState, nodes: Array) -> tuple[Array, Array]:
    """The chain's plan as routes and stops. It also notes in `nodes` where each is served."""
    routes, spans = np.zeros(len(state.fleet) + 2, records.ROUTE), spans_of(routing, state.plan)
    routes["row"] = routes["vehicle"] = np.arange(len(routes))
    stops = np.zeros((len(routes), routing.visits + 3), records.STOP)
    for index, number in enumerate(state.fleet):
        route, start = routes[index], routing.vehicles[number].start
        returns, mine = routing.return_to_start and start != LAUNCH, state.plan["vehicle"] == number
        legs, row = state.plan[mine], stops[index]
        row["node"][:2], route["last"], route["low"] = start, max(len(legs), returns), 2
        if len(legs):
            row = row[1 : len(legs) + 1]
            row["node"], row["span"], row["cost"] = legs["destination"], spans[mine], math.nan
            row["origin"], row["departure"] = legs["origin"], legs["departure"]
            row["arrival"] = row["priced_arrival"] = legs["arrival"]
            route["served"], route["low"], route["high"] = len(legs) - returns, 1, len(legs)
            route["begin"], route["last_arrival"] = legs["arrival"][[0, -1]]
            route["end"] = route["last_arrival"] + nodes["service_time"][legs["destination"][-1]]
            served = legs["destination"][: route["served"]]
            nodes["vehicle"][served], nodes["place"][served] = index, 1 + np.arange(len(served))
    return routes, stops
