"""The compiled half of the random keys: from genes to legs, and from legs to fitness."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import kernel

#: The vehicle of a row that holds no leg, and the origin of a launch.
NONE = -1


class Timing(NamedTuple):
    """The limits of a `Sequencing` on dates, in s."""

    horizon: float
    longest: float
    max_wait: float
    max_interval: float
    earliest_end: float
    #: Negative if vehicles fly at the same time.
    gap: float
    #: Whether a target's date is a share of the time that stays leave free, or of the horizon.
    skips_stays: bool
    returns: bool


class TargetKeys(NamedTuple):
    """A row for each point, and a column for each target."""

    #: The targets, sorted by date.
    order: Array
    #: From 0 to 1.
    date: Array
    #: The time of the flight there, if there is room for it.
    flight: Array
    #: The place in `turns` of each target's vehicle; `NONE` if it is not met.
    turn: Array
    #: A column for each vehicle: they in the order in which they are laid out.
    turns: Array
    #: A column for each vehicle: its arrival home as a share of the time left, and that flight.
    home_date: Array
    home_flight: Array


@kernel
def lay_out(genes: TargetKeys, starts: Array, nodes: Array, timing: Timing, legs: Array) -> None:
    """Fill a row of `legs` for each point. `nodes` has the stay and the window of each."""
    targets, in_turn = genes.order.shape[1], timing.gap >= 0.0
    first_target = len(nodes) - targets
    for p in range(len(legs)):
        count, before, opens = 0, 0.0, 0.0
        for turn in range(len(starts)):
            taken = _time_taken(genes.order[p], genes.turn[p], turn, nodes[first_target:], timing)
            vehicle, first = genes.turns[p, turn], count
            origin, arrived = starts[vehicle], math.inf
            ready = nodes[origin].service_time if origin != NONE else 0.0
            before = before if in_turn else 0.0
            last = targets
            if not (timing.returns and starts[vehicle] != NONE):
                last -= 1
                while last and genes.turn[p, genes.order[p, last]] != turn:
                    last -= 1
            for k in range(targets + 1):
                if k < targets:
                    target = genes.order[p, k]
                    if genes.turn[p, target] != turn:
                        continue
                    node, flight = first_target + target, genes.flight[p, target]
                    arrival = genes.date[p, target] * max(timing.horizon - taken, 0.0) + before
                elif timing.returns and count > first and starts[vehicle] != NONE:
                    node, flight = starts[vehicle], genes.home_flight[p, vehicle]
                    arrival = ready + genes.home_date[p, vehicle] * (timing.horizon - ready)
                else:
                    break
                soonest = max(opens, timing.earliest_end) if k == last else opens
                arrival = max(min(arrival, arrived + timing.max_interval), soonest)
                departure = arrival
                if origin != NONE:
                    flight = max(min(flight, arrival - ready), 1e-9 * timing.longest)
                    departure = min(max(arrival - flight, ready), ready + timing.max_wait)
                    arrival = departure + flight
                leg, count = legs[p, count], count + 1
                leg.vehicle, leg.origin, leg.destination = vehicle, origin, node
                leg.departure, leg.arrival = departure, arrival
                early = max(nodes[node].earliest, soonest) - arrival
                late = arrival - min(nodes[node].latest, arrived + timing.max_interval)
                leg.cost = max(max(early, late) / timing.horizon - 1e-14, 0.0)
                origin, ready, arrived = node, arrival + nodes[node].service_time, arrival
                before += nodes[node].service_time if timing.skips_stays else 0.0
            if in_turn and count > first:
                opens = ready + timing.gap
                before += timing.gap if timing.skips_stays else 0.0
        for k in range(count, legs.shape[1]):
            legs[p, k].vehicle = legs[p, k].origin = NONE


@kernel
def _time_taken(order: Array, turns: Array, turn: int, targets: Array, timing: Timing) -> float:
    """By the stays and gaps before the last arrival of one vehicle, or of all that fly in turn."""
    taken, stay, previous = 0.0, 0.0, NONE
    if timing.skips_stays:
        for target in order:
            if turns[target] == turn or (timing.gap >= 0.0 and turns[target] != NONE):
                taken += stay + (timing.gap if previous not in (NONE, turns[target]) else 0.0)
                stay, previous = targets[target].service_time, turns[target]
    return taken + (stay if timing.returns else 0.0)


class Prices(NamedTuple):
    """What a unit of each part of a plan adds to the objective."""

    delta_v: float
    launch_mass: float
    launch_cost: float
    time: float
    prize: float


@kernel
def judge(
    legs: Array,
    violations: Array,
    accelerations: Array,
    vehicles: Array,
    nodes: Array,
    prices: Prices,
) -> Array:
    """Each row's objective, and the sum of the fractions by which it breaks limits.

    If it breaks none, the second is negative: the least fraction of a tank or a budget to spare.
    """
    out = np.zeros((len(legs), 2))
    for p in range(len(legs)):
        value = broken = last = spent = carried = ratio = 0.0
        most_mass, nearest = math.inf, -1.0
        for k in range(legs.shape[1]):
            leg = legs[p, k]
            if leg.vehicle == NONE:
                break
            own, node = vehicles[leg.vehicle], nodes[leg.destination]
            if k == 0 or legs[p, k - 1].vehicle != leg.vehicle:
                spent, carried, ratio, lifted, most_mass = 0.0, 0.0, 1.0, 0.0, math.inf
            if accelerations[p, k] > 0.0:
                most_mass = min(most_mass, own.thrust / accelerations[p, k] * ratio + lifted)
            spent, carried = spent + leg.cost, carried + node.payload
            ratio = math.exp(min(spent / own.exhaust_speed, 50.0))
            lifted += node.payload * ratio
            broken, last = broken + violations[p, k], max(last, leg.arrival)
            value += prices.prize * node.prize
            if k + 1 == legs.shape[1] or legs[p, k + 1].vehicle != leg.vehicle:
                mass, cost = lifted + own.dry_mass * ratio, 0.0
                for power in range(len(own.launch_cost) - 1, -1, -1):
                    cost = cost * (mass - own.dry_mass) + own.launch_cost[power]
                value += prices.delta_v * spent if spent < math.inf else math.inf
                value += prices.launch_mass * mass + prices.launch_cost * cost
                for excess in (
                    _excess(spent, own.max_delta_v),
                    _excess(mass, own.max_launch_mass),
                    _excess(mass, own.dry_mass + carried + own.max_propellant),
                    _excess(max(mass, own.initial_mass), most_mass),
                ):
                    broken, nearest = broken + max(excess, 0.0), max(nearest, excess)
        out[p, 0], out[p, 1] = value + prices.time * last, broken or nearest
    return out


@kernel
def _excess(value: float, limit: float) -> float:
    excess = (value - limit) / (limit + 1e-9) if limit < math.inf else -1.0
    return math.log1p(excess) if excess > 0.0 else excess
