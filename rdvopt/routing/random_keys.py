"""The whole mixed problem as a point in the unit cube, for evolutionary solvers.

Each target has adjacent genes: its date, which also sorts the targets, and its flight time; then,
where they are needed, whether it is met and by which vehicle. Dates are absolute, so a gene moves
two legs and not all the later ones. Each possible stop at a depot follows, with the same genes as a
target that need not be met. Genes of the vehicles come last.
"""

import math
from collections.abc import Callable
from copy import deepcopy
from itertools import cycle
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.correction import CostCorrection
from rdvopt.routing.dated_routing import DatedBodies, Survey
from rdvopt.routing.evaluator import MAX_DELTA_V, MISSING, Row
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, Sequencing

#: The vehicle of a row that holds no leg, and the turn of a target that is not met.
NONE = -1
#: Among plans of one prize, this share of the least prize leads to the least delta-v.
_TIE_BREAK = 1e-4


class _Genes(NamedTuple):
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
def _decode(
    genes: _Genes,
    starts: Array,
    stops: Array,
    nodes: Array,
    limits: Row,
    skips_stays: bool,
    legs: Array,
) -> None:
    """Fill a row of `legs` for each point. `stops` has the node of each column of the genes."""
    targets, in_turn = genes.order.shape[1], limits.gap >= 0.0
    longest = min(limits.max_leg_time, limits.horizon)
    for p in range(len(legs)):
        count, before, opens = 0, 0.0, 0.0
        for turn in range(len(starts)):
            taken = _time_taken(genes.order[p], genes.turn[p], turn, stops, nodes, limits)
            taken *= skips_stays
            vehicle, first = genes.turns[p, turn], count
            origin, arrived = starts[vehicle], math.inf
            ready = nodes[origin].ready if origin != LAUNCH else 0.0
            before = before if in_turn else 0.0
            last = targets
            if not (limits.return_to_start and starts[vehicle] != LAUNCH):
                last -= 1
                while last and genes.turn[p, genes.order[p, last]] != turn:
                    last -= 1
            for k in range(targets + 1):
                if k < targets:
                    target = genes.order[p, k]
                    if genes.turn[p, target] != turn:
                        continue
                    node, flight = stops[target], genes.flight[p, target]
                    arrival = genes.date[p, target] * max(limits.horizon - taken, 0.0) + before
                elif limits.return_to_start and count > first and starts[vehicle] != LAUNCH:
                    node, flight = starts[vehicle], genes.home_flight[p, vehicle]
                    arrival = ready + genes.home_date[p, vehicle] * (limits.horizon - ready)
                else:
                    break
                soonest = max(opens, limits.earliest_end) if k == last else opens
                arrival = max(min(arrival, arrived + limits.max_interval), soonest)
                departure = arrival
                if origin != LAUNCH:
                    flight = max(min(flight, arrival - ready), 1e-9 * longest)
                    departure = min(max(arrival - flight, ready), ready + limits.max_wait)
                    arrival = departure + flight
                leg, count = legs[p, count], count + 1
                leg.vehicle, leg.origin, leg.destination = vehicle, origin, node
                leg.departure, leg.arrival = departure, arrival
                origin, ready, arrived = node, arrival + nodes[node].service_time, arrival
                before += nodes[node].service_time if skips_stays else 0.0
            if in_turn and count > first:
                opens = ready + limits.gap
                before += limits.gap if skips_stays else 0.0
        for k in range(count, legs.shape[1]):
            legs[p, k].vehicle, legs[p, k].origin = NONE, LAUNCH


@kernel
def _time_taken(
    order: Array, turns: Array, turn: int, stops: Array, nodes: Array, limits: Row
) -> float:
    """By the stays and gaps before the last arrival of one vehicle, or of all that fly in turn."""
    taken, stay, previous = 0.0, 0.0, NONE
    for target in order:
        if turns[target] == turn or (limits.gap >= 0.0 and turns[target] != NONE):
            taken += stay + (limits.gap if previous not in (NONE, turns[target]) else 0.0)
            stay, previous = nodes[stops[target]].service_time, turns[target]
    return taken + (stay if limits.return_to_start else 0.0)


@kernel
def _skip_idle_depots(genes: _Genes, starts: Array, stops: Array, limits: Row) -> None:
    """None is visited twice in a row, after a launch, last of all, or with no target."""
    for p in range(len(genes.turn)):
        order, turns = genes.order[p], genes.turn[p]
        for turn in range(len(starts)):
            start = before = starts[genes.turns[p, turn]]
            last_target = -1
            for k in range(len(order)):
                node = stops[order[k]]
                if turns[order[k]] != turn:
                    continue
                if node < limits.first_target and before in (node, LAUNCH):
                    turns[order[k]] = NONE
                else:
                    before, last_target = node, k if node >= limits.first_target else last_target
            if last_target < 0 or start == LAUNCH or not limits.return_to_start:
                for column in order[last_target + 1 :]:
                    turns[column] = NONE if turns[column] == turn else turns[column]


def _open_shares(routing: Sequencing, node: int) -> tuple[Array, Array]:
    """Each window has an equal part of a gene. Its ends are shares of the time that all span."""
    first, last = routing.by_node.earliest[node], routing.by_node.latest[node]
    gaps = sorted(ends for own, *ends in routing.closed if own == node)
    ends = np.clip([first, *np.ravel(gaps), last], first, last)
    genes = np.linspace(0, 1, len(gaps) + 2).repeat(2)[1:-1]
    return genes, (ends - first) / max(last - first, 1e-300)


class RandomKeys:
    """Plain numbers and a `survey` of legs, so that it travels to other machines."""

    def __init__(
        self,
        routing: Sequencing,
        survey: Callable[[DatedBodies, DatedBodies], Survey],
        speed: float,
        correction: CostCorrection | None = None,
    ) -> None:
        """`speed` is that of a typical body. The correction is taken as it now stands."""
        self._routing, self._survey, self._correction = routing, survey, deepcopy(correction)
        by_node, fleet = routing.by_node, routing.vehicles
        self._starts = np.array([vehicle.start for vehicle in fleet])
        self._targets = routing.nodes - routing.first_target
        depots = np.arange(routing.first_depot, routing.first_target)
        #: The node of each column: the targets, and then the depots, again and again.
        self._stops = np.append(
            np.arange(routing.first_target, routing.nodes),
            np.tile(depots, routing.visits + routing.return_to_start),
        )
        self._opens = by_node.earliest[self._stops] / routing.horizon
        self._widths = by_node.latest[self._stops] / routing.horizon - self._opens
        #: For each column with several windows, values of its gene and the shares that they give.
        self._windows = {
            node - routing.first_target: _open_shares(routing, node)
            for node, _, _ in routing.closed
        }
        self._chooses = routing.visits < len(self._stops) or routing.objective == "prize"
        self._in_turn = routing.gap is not None
        self._per_target = 2 + self._chooses + (len(fleet) > 1)
        self._per_vehicle = 2 * routing.return_to_start + self._in_turn
        self._longest = float(min(routing.max_leg_time, routing.horizon))
        #: Whether a target's date is a share of the time that stays leave free, or of the horizon.
        self._skips_stays = bool(np.all(self._widths == 1)) and not routing.closed
        # The middle of a flight's gene is no more than a leg's share of the time.
        share = routing.horizon / routing.visits / self._longest
        self._power = max(-math.log2(share), 1.0)
        least_prize = float(by_node.prize[by_node.prize > 0].min(initial=1.0))
        self._tie_break = _TIE_BREAK * least_prize / speed * (routing.objective == "prize")

    @property
    def size(self) -> int:
        return len(self._stops) * self._per_target + len(self._starts) * self._per_vehicle

    def fitness(self, points: Array) -> Array:
        """Rows of the objective and the total violation.

        Where there is none, the second is minus the least fraction of a tank or a budget to spare.
        """
        legs, of_legs, accelerations = self._surveyed(points)
        values, violations = self._routing.evaluator.evaluate(legs, accelerations)
        if self._tie_break:
            values += self._tie_break * legs["cost"].sum(axis=1)
        total = of_legs.sum(axis=1) + np.log1p(np.maximum(violations, 0.0)).sum(axis=1)
        nearest = violations[:, MAX_DELTA_V:MISSING].max(axis=1)
        return np.column_stack([values, np.where(total > 0, total, nearest)])

    def duration(self, points: Array) -> Array:
        return self._decoded(points)["arrival"].max(axis=1)

    def plan(self, point: Array) -> Array:
        legs = self._surveyed(point[None, :])[0][0]
        legs = legs[legs["vehicle"] != NONE]
        return legs[np.argsort(legs["vehicle"], kind="stable")]

    def point(self, plan: Array) -> Array:
        """One whose plan is this one, to rounding."""
        routing, point = self._routing, np.full(self.size, 1.0)
        of_targets, of_vehicles = (part[0] for part in self._split(point[None, :]))
        routes = sorted((legs for _, legs in routing.routes(plan)), key=lambda r: r["arrival"][0])
        free = {node: cycle(np.flatnonzero(self._stops == node)) for node in set(self._stops)}
        for lane in [np.concatenate(routes)] if self._in_turn else routes:
            stays = routing.by_node.service_time[lane["destination"]]
            ready = np.append(0.0, (lane["arrival"] + stays)[:-1])
            is_first = np.diff(lane["vehicle"], prepend=-1) != 0
            ready = np.where(is_first, routing.ready_at[lane["origin"]], ready)
            flights = (lane["arrival"] - lane["departure"]) / self._longest
            # A leg that leaves as soon as it may is given time to spare, so that it goes on to.
            is_prompt = lane["departure"] <= ready + 1e-9 * routing.horizon
            flights = np.minimum(np.where(is_prompt, 1.05, 1.0) * flights, 1) ** (1 / self._power)
            home = lane["destination"] < routing.first_depot
            if home.any():
                left = (lane["arrival"] - ready) / (routing.horizon - ready)
                of_vehicles[lane["vehicle"][home], :2] = np.column_stack([left, flights])[home]
            lane, stays, is_first = lane[~home], stays[~home], is_first[~home]
            before = np.append(0.0, np.cumsum(stays[:-1] + (routing.gap or 0.0) * is_first[1:]))
            before *= self._skips_stays
            taken = before[-1] + stays[-1] * routing.return_to_start * self._skips_stays
            met = [next(free[node]) for node in lane["destination"]]
            dates = (lane["arrival"] - before) / (routing.horizon - taken) - self._opens[met]
            of_targets[met, 0] = dates / np.maximum(self._widths[met], 1e-300)
            of_targets[met, 1] = flights[~home]
            if self._chooses:
                of_targets[met, 2] = 0.25 / max(routing.depots, 1)
            if len(self._starts) > 1:
                vehicles = (lane["vehicle"] + 0.5) / len(self._starts)
                of_targets[met, -1] = np.where(is_first, 0.0, 1.0) if self._in_turn else vehicles
        for column, (genes, shares) in self._windows.items():
            of_targets[column, 0] = np.interp(of_targets[column, 0], shares, genes)
        if self._in_turn:
            used = [legs["vehicle"][0] for legs in routes]
            of_vehicles[used, -1] = np.arange(len(used)) / len(self._starts)
        return np.clip(point, 0.0, 1.0)

    def _split(self, points: Array) -> tuple[Array, Array]:
        """Views (points, targets, genes) and (points, vehicles, genes)."""
        count, cut = len(points), len(self._stops) * self._per_target
        return (
            points[:, :cut].reshape(count, len(self._stops), self._per_target),
            points[:, cut:].reshape(count, len(self._starts), self._per_vehicle),
        )

    def _genes(self, points: Array) -> _Genes:
        (of_targets, of_vehicles), fleet = self._split(points), len(self._starts)
        shares = of_targets[..., 0].copy()
        for column, knots in self._windows.items():
            shares[:, column] = np.interp(shares[:, column], *knots)
        dates = self._opens + shares * self._widths
        order, rows = dates.argsort(axis=1), np.arange(len(points))[:, None]
        turn, met = np.zeros(dates.shape, np.int64), np.ones(dates.shape, bool)
        turns = np.zeros((len(points), 1), np.int64) + np.arange(fleet)
        if self._chooses:
            keys, of_depots = np.hsplit(of_targets[..., 2], [self._targets])
            rank = keys.argsort(axis=1).argsort(axis=1)
            met = rank < self._routing.visits
            if self._routing.objective == "prize":
                met &= (keys < 0.5) | (rank == 0)
            met = np.hstack([met, of_depots * self._routing.depots < 0.5])
        if self._in_turn:  # a low gene begins the next vehicle's turn
            begins = met & (of_targets[..., -1] < 0.5 * min(fleet / self._routing.visits, 1))
            begins = begins[rows, order] & (met[rows, order].cumsum(axis=1) > 1)
            turn[rows, order] = np.minimum(begins.cumsum(axis=1), fleet - 1)
            turns = of_vehicles[..., -1].argsort(axis=1)
        elif fleet > 1:
            turn = np.minimum(of_targets[..., -1] * fleet, fleet - 1).astype(np.int64)
        home = of_vehicles if self._routing.return_to_start else of_targets[:, :0]
        flights = (self._longest * part[..., 1] ** self._power for part in (of_targets, home))
        turn = np.where(met, turn, NONE)
        return _Genes(order, dates, next(flights), turn, turns, home[..., 0].copy(), next(flights))

    def _decoded(self, points: Array) -> Array:
        """A row of legs for each point, without their costs."""
        homes = len(self._starts) * self._routing.return_to_start
        most = self._routing.visits + homes + len(self._stops) - self._targets
        legs = np.zeros((len(points), most), PLANNED_LEG)
        genes = self._genes(np.ascontiguousarray(points))
        data = self._routing.evaluator.data
        if self._routing.depots:
            _skip_idle_depots(genes, self._starts, self._stops, data.limits)
        _decode(genes, self._starts, self._stops, data.nodes, data.limits, self._skips_stays, legs)
        return legs

    def _surveyed(self, points: Array) -> tuple[Array, Array, Array]:
        """The legs with their costs, their violations, and the accelerations that they need."""
        legs = self._decoded(points)
        violations, accelerations = np.zeros((2, *legs.shape))
        flown = legs["origin"] != LAUNCH
        found = self._survey(
            DatedBodies(legs["origin"][flown], legs["departure"][flown]),
            DatedBodies(legs["destination"][flown], legs["arrival"][flown]),
        )
        legs["cost"][flown], accelerations[flown] = found.cost, found.acceleration
        violations[flown] = found.violation
        if self._correction:
            costs = self._correction.applied(legs.ravel()).reshape(legs.shape)
            violations += np.isinf(costs)
            legs["cost"] = np.where(np.isinf(costs), legs["cost"], costs)
        return legs, violations, accelerations
