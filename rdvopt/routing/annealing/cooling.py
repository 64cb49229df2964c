"""A problem's own scales and neighbours, the temperatures that suit them, and cooling chains."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.annealing.chains import AnnealingProblem, ChainState, advance, spans_of
from rdvopt.routing.annealing.records import SWEEP, AmountTables
from rdvopt.routing.correction import CostCorrection
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.estimates import leg_costs
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, Sequencing, no_answer

_NEIGHBOURS = 20
#: The CPU seconds that the table of neighbours may take, if one leg a pair allows.
_NEIGHBOUR_SECONDS = 6.0
_MOST_SLICES = 400
#: The legs tried in a slice of the horizon, where costs swing with the dates.
_SAMPLES = 6
_LEGS_IN_A_TASK = 200_000
#: The order freezes above this temperature, in what a typical leg adds to the objective.
_FROZEN = 0.12
#: By this point of the cooling, which runs from 0 to 1, no target is meant to be unserved.
_FILLED = 0.72
#: By how many powers of e a price can rise in a whole cooling, at the pace of its end.
_BRISK = 250.0
#: From this point of the cooling on, the temperature falls by a further factor, to settle dates.
_QUENCH_FROM, _QUENCH = 0.85, 0.02
#: The CPU seconds of one task, and so of the wait after Ctrl-C.
_TASK_SECONDS = 0.25
#: An estimate with more bytes of data would take longer to send to a cluster than to search here.
_MOST_BYTES_SENT = 2e7
#: Where the objective leaves delta-v free, a tie-break weighs a typical leg at this many units.
_TIE_WEIGHT = 1e-5


def _neighbours(
    routing: DatedRouting, span: float, seconds: float, stop: Callable[[], bool]
) -> tuple[Array, float]:
    """The table by node and slice, and what a leg of about `span` to a neighbour tends to cost."""
    targets = routing.nodes - routing.first_target
    affordable = (
        min(_NEIGHBOUR_SECONDS, seconds) / routing.estimate.seconds / (routing.nodes * targets)
    )
    samples = int(
        np.clip(math.sqrt(affordable), 1, _SAMPLES if routing.estimate.waiting_pays else 1)
    )
    slices = int(np.clip(min(affordable / samples, routing.horizon / span), 1, _MOST_SLICES))
    spread = (np.arange(samples) + 0.5) / samples
    # The golden ratio spreads the flights evenly, and apart from the dates.
    shares = 1.0 - 0.8 * (np.arange(samples) * (math.sqrt(5) - 1) / 2 % 1)
    flights = min(span, routing.max_leg_time) * shares
    middles = (np.arange(slices)[:, None] + spread) * routing.horizon / slices
    departures = np.clip(middles - flights / 2, 0.0, routing.horizon - flights)

    count = min(_NEIGHBOURS, max(targets - 1, 1))
    table = np.empty((routing.nodes, slices, count), np.int32)
    table[:] = routing.first_target + np.arange(count)
    rows = _LEGS_IN_A_TASK * 5e-8 / routing.estimate.seconds / (targets * departures.size)
    blocks = np.array_split(np.arange(routing.nodes), math.ceil(routing.nodes / max(rows, 1)))
    task, least = partial(_nearest, routing, departures, flights, count), [np.empty(0)]
    for block, (nearest, costs) in zip(blocks, ordered_map(task, blocks, stop=stop), strict=False):
        table[block] = nearest
        least.append(np.abs(costs[np.isfinite(costs)]))
    found = np.concatenate(least)
    found = found[found > 1e-9 * found.max(initial=0.0)]  # between twins a cost is mere rounding
    return table, float(np.median(found)) if len(found) else 1.0


def _nearest(
    routing: DatedRouting, departures: Array, flights: Array, count: int, origins: Array
) -> tuple[Array, Array]:
    """By origin and slice, the nearest targets and the costs of the first few."""
    others = np.arange(routing.first_target, routing.nodes)[None, :].repeat(len(origins), axis=0)
    # No estimate is asked for a leg from a node to itself.
    is_self = others == origins[:, None]
    ends = np.where(is_self, (others + 1) % routing.nodes, others)[:, None, None, :]
    times = departures[..., None], (departures + flights)[..., None]
    costs = leg_costs(routing.estimate, origins[:, None, None, None], ends, *times).min(axis=2)
    reach = routing.horizon / len(departures) + flights[0]
    earliest, latest = routing.by_node.earliest[others[0]], routing.by_node.latest[others[0]]
    is_shut = (earliest > departures[:, :1] + 2 * reach) | (latest < departures[:, :1] - reach)
    costs[is_self[:, None, :] | is_shut] = np.inf
    nearest = np.argpartition(costs, count - 1, axis=2)[..., :count]
    costs = np.take_along_axis(costs, nearest, axis=2)
    nearest = np.take_along_axis(nearest, np.argsort(costs, axis=2, kind="stable"), axis=2)
    return routing.first_target + nearest, np.sort(costs, axis=2)[..., :3]


class Cooling(NamedTuple):
    """One chain's course."""

    #: The first temperature, in what a typical leg adds to the objective.
    temperature: float
    #: The share of the time that each target goes unserved at first. It lets routes move about.
    unserved_share: float = 0.0
    #: By how many powers of e a price could rise in the whole cooling, at its first pace.
    adaptation: float = _BRISK
    #: Whether to keep the objective and lower only the delta-v.
    breaks_ties: bool = False


def move_seconds(routing: DatedRouting) -> float:
    """About what a move takes. It prices five legs, and copies a route."""
    route = routing.visits / len(routing.vehicles)
    return 5.5e-7 + 5 * routing.estimate.seconds + 4e-9 * route


def annealing_problem(routing: DatedRouting, run: Run) -> AnnealingProblem:
    """Scales from a guess at a plan, in which half of the vehicles share out the targets."""
    used, by_node = math.ceil(len(routing.vehicles) / 2), routing.by_node
    legs = routing.visits / (used if routing.gap is None else 1) + routing.return_to_start
    stay = float(np.median(by_node.service_time[routing.first_target :]))
    longest = min(routing.max_interval - stay, routing.max_wait + routing.max_leg_time)
    span = max(routing.horizon / max(legs, 1) - stay, 0.3 * routing.horizon / max(legs, 1))
    span = min(span, longest) if longest > 0 else span
    neighbours, cost = _neighbours(routing, span, run.remaining / 4, lambda: run.expired)
    guess = np.zeros(routing.visits, PLANNED_LEG)
    guess["vehicle"], guess["cost"] = np.arange(routing.visits) % used, cost
    guess["destination"] = routing.first_target + np.arange(routing.visits)
    guess["arrival"] = routing.horizon
    bare = routing.restated(
        DatedRouting, estimate=routing.estimate, decode=no_answer, encode=None, finish=None
    )
    unit, correction = _unit(routing, guess), CostCorrection(routing).table()
    listed, tables = routing.estimate.amounts, AmountTables()
    if routing.has_amounts and (listed is None or any(v.start == LAUNCH for v in routing.vehicles)):
        from rdvopt.routing.annealing.tables import amount_tables

        tables = amount_tables(routing, cost, lambda: run.expired)
    tables = tables if listed is None else tables._replace(listed=listed)
    return AnnealingProblem(bare, neighbours, cost, span, unit, correction, tables)


def rescaled(problem: AnnealingProblem, plan: Array) -> AnnealingProblem:
    """With the scales of a good plan."""
    routing, is_flown = problem.routing, plan["origin"] != LAUNCH
    if not is_flown.any():
        return problem
    span = float(spans_of(routing, plan)[is_flown].mean())
    return replace(
        problem,
        leg_cost=float(np.abs(plan["cost"][is_flown]).mean()) or problem.leg_cost,
        leg_span=max(span, 0.1 * problem.leg_span, 1e-6 * routing.horizon),
        unit=_unit(routing, plan, problem.unit),
    )


def _sensitivity(routing: Sequencing, plan: Array, name: str) -> float:
    """How the objective grows with a column of the plan, in proportion."""
    grown = plan.copy()
    grown[name] += 1e-3 * np.abs(plan[name])
    return abs(routing.value(grown) - routing.value(plan)) / 1e-3


def _unit(routing: Sequencing, plan: Array, otherwise: float = 1.0) -> float:
    """What a typical leg adds to the objective. Penalties may jump, so they are left out."""
    routing = replace(routing, leg_penalty=None, leg_resources=None, resources={})
    total = _sensitivity(routing, plan, "cost") + _sensitivity(routing, plan, "arrival")
    if routing.objective == "prize":
        total += np.abs(routing.by_node.prize[plan["destination"]]).sum()
    total = total or abs(routing.value(plan))
    return float(total / len(plan)) if 0 < total < math.inf else otherwise


def ignores_delta_v(routing: Sequencing) -> bool:
    """Whether the objective leaves it free, so that the search must be told to spare it."""
    if routing.objective == "launch-cost":
        return not any(any(vehicle.launch_cost[1:]) for vehicle in routing.vehicles)
    return routing.objective in ("time", "prize")


def schedule(problem: AnnealingProblem, cooling: Cooling, progress: Array, step: float) -> Array:
    """A `SWEEP` for each of these points of the cooling, which are a `step` apart."""
    routing, sweeps = problem.routing, np.zeros(len(progress), SWEEP)
    quenched = np.maximum(progress - _QUENCH_FROM, 0.0) / (1 - _QUENCH_FROM)
    fall = min(_FROZEN / cooling.temperature, 0.5)
    relative = (
        cooling.temperature * fall ** np.minimum(progress / _QUENCH_FROM, 1.0) * _QUENCH**quenched
    )
    unit = problem.unit * (_TIE_WEIGHT if cooling.breaks_ties else 1.0)
    sweeps["temperature"], sweeps["least_shift"] = relative * unit, 0.02 * _QUENCH**quenched
    sweeps["date_share"] = np.where(quenched > 0, 0.8, 0.25)
    pace = np.where(progress < _FILLED, cooling.adaptation, _BRISK)
    sweeps["adaptation"] = np.minimum(pace * step, 0.25)
    sweeps["excess_share"] = 0.5 * (1 - quenched)
    sweeps["delta_v_price"] = routing.objective == "delta-v"
    if cooling.breaks_ties:
        sweeps["delta_v_price"] = unit / problem.leg_cost
        return sweeps
    sweeps["unserved_share"] = cooling.unserved_share * np.maximum(1 - progress / _FILLED, 0.0)
    # These guides fade more slowly than the temperature, so they act to the end and bias nothing.
    guide = 0.5 * np.sqrt(relative) * unit
    if ignores_delta_v(routing):
        sweeps["delta_v_price"] = (
            guide / problem.leg_cost * (0.1 if routing.objective == "time" else 1)
        )
    if routing.objective == "time" and len(routing.vehicles) > 1:
        sweeps["end_price"] = 0.5 * np.sqrt(relative) / len(routing.vehicles)
    return sweeps


def _task(
    problem: AnnealingProblem,
    progress: Array,
    step: float,
    moves: int,
    chain: tuple[ChainState, Cooling],
) -> ChainState:
    state, cooling = chain
    return advance(problem, schedule(problem, cooling, progress, step), moves, state)


def cooled(
    problem: AnnealingProblem,
    chains: Sequence[tuple[ChainState, Cooling]],
    moves: float,
    run: Run,
    seconds: float,
) -> list[ChainState]:
    """The chains after so many moves each; after fewer, if those would overrun the seconds."""
    routing, states = problem.routing, [state for state, _ in chains]
    sweep = int(max(min(max(4 * routing.visits, routing.nodes / 10), moves / 300), 4))
    sweeps = max(int(moves / sweep), 1)
    if (each := run.evaluations_left / max(len(states), 1)) < sweeps * sweep:
        sweep = min(sweep, int(each))
        if not sweep:  # too few to share, so the first chains make one move each
            few = int(run.evaluations_left)
            moved = cooled(problem, chains[:few], 1, run, seconds) if few else []
            return moved + states[few:]
        sweeps = int(each / sweep)
    in_a_task = max(int(_TASK_SECONDS / move_seconds(routing) / sweep), 1)
    executor = run.executor if routing.estimate.data.nbytes < _MOST_BYTES_SENT else None
    deadline, done, stride = run.clock.elapsed + seconds, 0.0, 1.0
    # A short first task measures the pace. If that is too slow, sweeps are skipped.
    count = min(in_a_task, math.ceil(sweeps / 8))
    while done < sweeps and not run.expired:
        steps, began = np.arange(done, sweeps, stride)[:count], run.clock.elapsed
        progress = np.minimum((steps + stride) / sweeps, 1.0)
        task = partial(_task, problem, progress, stride / sweeps, sweep)
        work = [(state, cooling) for state, (_, cooling) in zip(states, chains, strict=True)]
        reached = list(ordered_map(task, work, executor, lambda: run.expired))
        states[: len(reached)] = reached
        run.count(len(steps) * sweep * len(reached))
        done, count, now = steps[-1] + stride, in_a_task, run.clock.elapsed
        needed = (sweeps - done) * (now - began) / len(steps)
        stride = min(max(needed / max(deadline - now, 1e-9), 1.0), max((sweeps - done) / 30, 1.0))
    return states
