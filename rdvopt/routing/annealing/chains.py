"""An annealing chain as plain values, and one stage of its work as a task for any machine."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.annealing import records
from rdvopt.routing.annealing.metropolis import anneal
from rdvopt.routing.calls import address_of
from rdvopt.routing.correction import CorrectionTable
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, Sequencing

NO_PLAN = np.empty(0, PLANNED_LEG)


@dataclass(frozen=True, eq=False)
class AnnealingProblem:
    """What all chains share."""

    #: The problem, with any slack on its tanks, and without its ways back to the model.
    routing: DatedRouting
    #: By node and slice of the horizon, the targets that are cheapest to reach.
    neighbours: Array
    #: What a typical leg costs.
    leg_cost: float
    #: The wait and flight of a typical leg.
    leg_span: float
    #: What a typical leg adds to the objective. Temperatures are multiples of it.
    unit: float
    #: What the legs that have been flown show of the estimate.
    correction: CorrectionTable
    #: The penalties and resources of legs.
    tables: records.AmountTables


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


def spans_of(routing: Sequencing, plan: Array) -> Array:
    """The wait and flight of each leg of a plan."""
    ready = np.roll(plan["arrival"] + routing.by_node.service_time[plan["destination"]], 1)
    return plan["arrival"] - np.where(
        plan["origin"] >= routing.first_depot, ready, routing.ready_at[plan["origin"]]
    )


def advance(
    problem: AnnealingProblem, schedule: Array, moves: int, state: ChainState
) -> ChainState:
    """The chain after so many moves in each `SWEEP` of the schedule."""
    chain = _unpacked(problem, state)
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


def _unpacked(problem: AnnealingProblem, state: ChainState) -> records.AnnealingState:
    routing, plan, fleet = problem.routing, state.plan, list(state.fleet)
    evaluator, estimate = routing.evaluator, routing.estimate
    data = evaluator.data._replace(
        nodes=evaluator.data.nodes.copy(),
        vehicles=evaluator.data.vehicles[fleet],
        polynomials=evaluator.data.polynomials[fleet],
    )
    data.nodes["service_time"] += data.nodes["ready"]  # a chain is at its start from time 0
    nodes = np.zeros(routing.nodes, records.NODE)
    nodes["vehicle"], nodes["reward"] = records.NONE, data.nodes["prize"]
    if routing.objective != "prize":
        nodes["reward"] = 4 * problem.unit if state.rewards is None else state.rewards
    routes, stops = _routes(routing, state, nodes, data.nodes["service_time"])
    targets = np.arange(routing.first_target, routing.nodes)
    is_unserved = nodes["vehicle"][targets] == records.NONE
    targets = targets[np.argsort(is_unserved, kind="stable")]
    nodes["rank"][targets] = np.arange(len(targets))
    return records.AnnealingState(
        data=data,
        estimate=address_of(estimate.function, estimate.data),
        correction=problem.correction,
        tables=problem.tables,
        scales=_row(
            records.SCALES,
            waiting_pays=estimate.waiting_pays,
            leg_cost=problem.leg_cost,
            leg_span=_typical_span(problem, plan),
            unit=problem.unit,
        ),
        status=_row(
            records.STATUS,
            random=state.random,
            served=np.count_nonzero(~is_unserved),
            prize=data.nodes["prize"][plan["destination"]].sum(),
            best_score=state.score,
            excess_price=state.excess_price or 2 * problem.unit / problem.leg_cost,
        ),
        nodes=nodes,
        routes=routes,
        stops=stops,
        targets=targets,
        neighbours=problem.neighbours,
        violations=np.empty(len(evaluator.names)),
        visits=evaluator.no_visits(),
        amounts=np.empty((stops.shape[1], len(data.capacities))),
        best=np.empty(_most_stops(routing, state) + len(fleet), PLANNED_LEG),
    )


def _most_stops(routing: Sequencing, state: ChainState) -> int:
    """Of the whole fleet. There is room to pass every depot on the way to each target, and home."""
    held = int(np.count_nonzero(routing.is_depot(state.plan["destination"])))
    return routing.visits + max(routing.depots * (routing.visits + len(state.fleet)), held)


def _typical_span(problem: AnnealingProblem, plan: Array) -> float:
    """Between that of the best plan and that of this one."""
    routing, span = problem.routing, problem.leg_span
    spans = spans_of(routing, plan)[plan["origin"] != LAUNCH]
    if len(spans):
        span = min(max(math.sqrt(span * spans.mean()), 1e-3 * span), routing.horizon)
    return span


def _routes(
    routing: Sequencing, state: ChainState, nodes: Array, stays: Array
) -> tuple[Array, Array]:
    """The chain's plan as routes and stops. It also notes in `nodes` where each is served."""
    routes, spans = np.zeros(len(state.fleet) + 2, records.ROUTE), spans_of(routing, state.plan)
    routes["row"] = routes["vehicle"] = np.arange(len(routes))
    stops = np.zeros((len(routes), _most_stops(routing, state) + 3), records.STOP)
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
            route["end"] = route["last_arrival"] + stays[legs["destination"][-1]]
            served = legs["destination"][: route["served"]]
            nodes["vehicle"][served], nodes["place"][served] = index, 1 + np.arange(len(served))
    return routes, stops
