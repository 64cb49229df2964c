"""The whole mixed problem as a point in the unit cube, for evolutionary solvers.

Each target has adjacent genes: its date, which also sorts the targets, and its flight time; then,
where they are needed, whether it is met and by which vehicle. Dates are absolute, so a gene moves
two legs and not all the later ones. Genes of the vehicles come last.
"""

import math
from collections.abc import Callable

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.models.tour.key_kernels import NONE, Prices, TargetKeys, Timing, judge, lay_out
from rdvopt.models.tour.vehicles import MAX_COEFFICIENTS
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, NodeTerms, Sequencing
from rdvopt.transfers.records import DatedBodies, Survey

_FIGURES = (
    "dry_mass",
    "max_propellant",
    "exhaust_speed",
    "max_delta_v",
    "max_launch_mass",
    "thrust",
    "initial_mass",
)
_VEHICLE = np.dtype([(name, "f8") for name in _FIGURES] + [("launch_cost", "f8", MAX_COEFFICIENTS)])
_NODE = np.dtype([(name, "f8") for name in NodeTerms._fields])
#: Among plans of one prize, this share of the least prize leads to the least delta-v.
_TIE_BREAK = 1e-4


class RandomKeys:
    """Plain numbers and a `survey` of legs, so that it travels to other machines."""

    def __init__(
        self,
        routing: Sequencing,
        survey: Callable[[DatedBodies, DatedBodies], Survey],
        speed: float,
    ) -> None:
        """`speed` is that of a typical body."""
        self._routing, self._survey = routing, survey
        terms, fleet = routing.terms, routing.vehicles
        self._nodes = np.column_stack(terms).astype(float).view(_NODE).ravel()
        self._nodes["service_time"] += routing.ready_at[:-1]
        self._starts = np.array([vehicle.start for vehicle in fleet])
        self._vehicles = np.zeros(len(fleet), _VEHICLE)
        for row, vehicle in zip(self._vehicles, fleet, strict=True):
            for name in _FIGURES:
                row[name] = getattr(vehicle, name) or 0.0
            row["launch_cost"][: len(vehicle.launch_cost)] = vehicle.launch_cost
        self._targets = routing.nodes - routing.first_target
        self._opens = terms.earliest[routing.first_target :] / routing.horizon
        self._widths = terms.latest[routing.first_target :] / routing.horizon - self._opens
        self._chooses = routing.visits < self._targets or routing.objective == "prize"
        self._in_turn = routing.gap is not None
        self._per_target = 2 + self._chooses + (len(fleet) > 1)
        self._per_vehicle = 2 * routing.return_to_start + self._in_turn
        self._timing = Timing(
            float(routing.horizon),
            float(min(routing.max_leg_time, routing.horizon)),
            float(routing.max_wait),
            float(routing.max_interval),
            float(routing.earliest_end),
            -1.0 if routing.gap is None else float(routing.gap),
            bool(np.all(self._widths == 1)),
            routing.return_to_start,
        )
        # The middle of a flight's gene is no more than a leg's share of the time.
        share = routing.horizon / routing.visits / self._timing.longest
        self._power = max(-math.log2(share), 1.0)
        self._prices = _prices(routing, speed)

    @property
    def size(self) -> int:
        return self._targets * self._per_target + len(self._starts) * self._per_vehicle

    def fitness(self, points: Array) -> Array:
        """Rows of the objective and of the broken limits."""
        legs = self._surveyed(points)
        return judge(*legs, self._vehicles, self._nodes, self._prices)

    def duration(self, points: Array) -> Array:
        return self._laid_out(points)["arrival"].max(axis=1)

    def plan(self, point: Array) -> Array:
        legs = self._surveyed(point[None, :])[0][0]
        legs = legs[legs["vehicle"] != NONE]
        return legs[np.argsort(legs["vehicle"], kind="stable")]

    def point(self, plan: Array) -> Array:
        """One whose plan is this one, to rounding."""
        routing, timing, point = self._routing, self._timing, np.full(self.size, 1.0)
        of_targets, of_vehicles = (part[0] for part in self._split(point[None, :]))
        routes = sorted((legs for _, legs in routing.routes(plan)), key=lambda r: r["arrival"][0])
        for lane in [np.concatenate(routes)] if self._in_turn else routes:
            stays = routing.terms.service_time[lane["destination"]]
            ready = np.append(0.0, (lane["arrival"] + stays)[:-1])
            is_first = np.diff(lane["vehicle"], prepend=-1) != 0
            ready = np.where(is_first, routing.ready_at[lane["origin"]], ready)
            flights = (lane["arrival"] - lane["departure"]) / timing.longest
            # A leg that leaves as soon as it may is given time to spare, so that it goes on to.
            is_prompt = lane["departure"] <= ready + 1e-9 * timing.horizon
            flights = np.minimum(np.where(is_prompt, 1.05, 1.0) * flights, 1) ** (1 / self._power)
            home = lane["destination"] < routing.first_target
            if home.any():
                left = (lane["arrival"] - ready) / (timing.horizon - ready)
                of_vehicles[lane["vehicle"][home], :2] = np.column_stack([left, flights])[home]
            lane, stays, is_first = lane[~home], stays[~home], is_first[~home]
            before = np.append(0.0, np.cumsum(stays[:-1] + timing.gap * is_first[1:]))
            before *= timing.skips_stays
            taken = before[-1] + stays[-1] * timing.returns * timing.skips_stays
            met = lane["destination"] - routing.first_target
            dates = (lane["arrival"] - before) / (timing.horizon - taken) - self._opens[met]
            of_targets[met, 0] = dates / np.maximum(self._widths[met], 1e-300)
            of_targets[met, 1] = flights[~home]
            if self._chooses:
                of_targets[met, 2] = 0.25
            if len(self._starts) > 1:
                vehicles = (lane["vehicle"] + 0.5) / len(self._starts)
                of_targets[met, -1] = np.where(is_first, 0.0, 1.0) if self._in_turn else vehicles
        if self._in_turn:
            used = [legs["vehicle"][0] for legs in routes]
            of_vehicles[used, -1] = np.arange(len(used)) / len(self._starts)
        return np.clip(point, 0.0, 1.0)

    def _split(self, points: Array) -> tuple[Array, Array]:
        """Views (points, targets, genes) and (points, vehicles, genes)."""
        count, cut = len(points), self._targets * self._per_target
        return (
            points[:, :cut].reshape(count, self._targets, self._per_target),
            points[:, cut:].reshape(count, len(self._starts), self._per_vehicle),
        )

    def _genes(self, points: Array) -> TargetKeys:
        (of_targets, of_vehicles), fleet = self._split(points), len(self._starts)
        dates = self._opens + of_targets[..., 0] * self._widths
        order, rows = dates.argsort(axis=1), np.arange(len(points))[:, None]
        turn, met = np.zeros(dates.shape, np.int64), np.ones(dates.shape, bool)
        turns = np.zeros((len(points), 1), np.int64) + np.arange(fleet)
        if self._chooses:
            rank = of_targets[..., 2].argsort(axis=1).argsort(axis=1)
            met = rank < self._routing.visits
            if self._routing.objective == "prize":
                met &= (of_targets[..., 2] < 0.5) | (rank == 0)
        if self._in_turn:  # a low gene begins the next vehicle's turn
            begins = met & (of_targets[..., -1] < 0.5 * min(fleet / self._routing.visits, 1))
            begins = begins[rows, order] & (met[rows, order].cumsum(axis=1) > 1)
            turn[rows, order] = np.minimum(begins.cumsum(axis=1), fleet - 1)
            turns = of_vehicles[..., -1].argsort(axis=1)
        elif fleet > 1:
            turn = np.minimum(of_targets[..., -1] * fleet, fleet - 1).astype(np.int64)
        home = of_vehicles if self._timing.returns else of_targets[:, :0]
        flights = (
            self._timing.longest * part[..., 1] ** self._power for part in (of_targets, home)
        )
        turn = np.where(met, turn, NONE)
        return TargetKeys(
            order, dates, next(flights), turn, turns, home[..., 0].copy(), next(flights)
        )

    def _laid_out(self, points: Array) -> Array:
        """A row of legs for each point. In place of its cost, each has how far it is mistimed."""
        homes = len(self._starts) * self._timing.returns
        legs = np.zeros((len(points), self._routing.visits + homes), PLANNED_LEG)
        genes = self._genes(np.ascontiguousarray(points))
        lay_out(genes, self._starts, self._nodes, self._timing, legs)
        return legs

    def _surveyed(self, points: Array) -> tuple[Array, Array, Array]:
        """The legs with their costs, their violations, and the accelerations that they need."""
        legs = self._laid_out(points)
        violations, accelerations = legs["cost"].copy(), np.zeros(legs.shape)
        flown = legs["origin"] != LAUNCH
        found = self._survey(
            DatedBodies(legs["origin"][flown], legs["departure"][flown]),
            DatedBodies(legs["destination"][flown], legs["arrival"][flown]),
        )
        legs["cost"] = 0.0
        legs["cost"][flown], accelerations[flown] = found.cost, found.acceleration
        violations[flown] += found.violation
        return legs, violations, accelerations


def _prices(routing: Sequencing, speed: float) -> Prices:
    goal, prices = routing.objective, Prices(0.0, 0.0, 0.0, float(routing.time_cost), 0.0)
    if goal == "prize":
        prizes = routing.terms.prize[routing.terms.prize > 0]
        return prices._replace(
            prize=-1.0, delta_v=_TIE_BREAK * float(prizes.min(initial=1.0)) / speed
        )
    return prices._replace(**{goal.replace("-", "_"): 1.0})
