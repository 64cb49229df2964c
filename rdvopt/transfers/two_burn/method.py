"""Two burns and the Lambert arc between them, as a method and as a kind of leg."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice, product
from typing import Any

import numpy as np

from rdvopt.astro.arcs.arc import triangle
from rdvopt.astro.arcs.derivatives import END_CONSTRAINTS
from rdvopt.astro.arcs.rules import CONSTRAINTS, EndPrice, EndPrices
from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.routing.dated_routing import DatedBodies, LegEstimate, Survey
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import Decode, LegKind, TransferMethod
from rdvopt.transfers.conics import nearest_span
from rdvopt.transfers.records import Candidates, FlownLeg, LegJacobians, LegRequest
from rdvopt.transfers.two_burn.guesses import half_turns_pay, leg_guesses
from rdvopt.transfers.two_burn.kernels import tours
from rdvopt.transfers.two_burn.kernels.costs import (
    BRANCH,
    COLUMNS,
    COST,
    MERIT,
    TILT,
    TURNS,
    VIOLATION,
    WAY,
    cheapest_arcs,
)
from rdvopt.transfers.two_burn.minima import find_minima, sampled_minima
from rdvopt.transfers.two_burn.transfer import MILD, STRICT, TwoBurnTransfer

#: So many starts are always followed. So are all that cost up to a multiple of the best minimum,
#: plus a fraction of the orbital speed.
_FIRST_STARTS, _NEARLY_AS_GOOD, _MARGIN = 16, 1.3, 0.005
_FINISHED = 3
#: Of the grid: the strips that are searched for a rough cost, and for the starts of an NLP.
_STRIPS_FOR_A_COST, _STRIPS_FOR_STARTS = 5, 50
#: For a gradient search, the corners of the ends' costs are rounded over this share of a speed.
_ROUNDING = 1e-7
#: The revolutions that `some_minima` samples.
_PATCHES = 40
#: A corrector may move a date by this share of a revolution: near half a turn, it must.
_ROOM = 0.02
#: A polish of dates keeps this share of the horizon inside the limits on the burns' times.
_INSIDE = 1e-9


class TwoBurn(TransferMethod):
    """A grid of dates and a descent from its low points find every minimum."""

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        if not (
            problem.forces.cheap.is_keplerian
            and (problem.burns, problem.drops_idle_burns) == (2, False)
            and problem.weights == (1, 0, problem.time_weight * (use == "enclosure"), 0)
            and all(end.is_placed and end.is_matched for end in problem.ends)
        ):
            return ""
        if use == "enclosure":
            return _why_no_proof(problem)
        return None if use in (None, "legs", "black_box") else ""

    @classmethod
    def leg_kind(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, burns: int
    ) -> type[LegKind]:
        return TwoBurnLegs

    @cached_property
    def transfer(self) -> TwoBurnTransfer:
        return TwoBurnTransfer.of(self.problem)

    def auto(self) -> Any:
        if self.supports(self.problem, "enclosure") and half_turns_pay(self.transfer):
            return ["descent", {"solver": "interval", "max_boxes": 300_000}]
        return "descent"

    def black_box(self, run: Run, decode: Decode) -> BlackBox:
        """The variables are the departure and the flight time."""
        leg = TwoBurnTransfer.of(self.problem)
        return BlackBox(
            lower=leg.lower,
            upper=leg.upper,
            fitness=leg.fitness,
            constraints=2,
            guesses=partial(leg_guesses, leg),
            descend=leg.descend,
            duration=lambda points: points.sum(axis=1),
            cell=_wall_spacings(leg),
            decode=lambda point: decode(leg.flight(point)),
        )

    def flight(self, is_trial: bool = False) -> FlownLeg | None:
        point = _best_point(self.transfer)
        return None if point is None else self.transfer.flight(point)

    def least_cost(self, run: Run) -> float:
        least = math.inf
        for starts in islice(leg_guesses(self.transfer), _STRIPS_FOR_A_COST):
            _, costs, violations = self.transfer.descend(starts)
            least = min(least, costs[violations == 0].min(initial=math.inf))
        return least

    def lowest_cells(self, count: int, run: Run) -> list[FlownLeg]:
        """Those that keep the limits come first, then those that break them least."""
        leg, points = self.transfer, self.transfer.lower[None]
        for batch in islice(leg_guesses(leg), _STRIPS_FOR_STARTS):
            points = np.vstack([points, batch])
            points = points[np.argsort(leg.cheapest(points)[:, MERIT], kind="stable")[:count]]
            if run.expired:
                break
        return list(filter(None, map(leg.flight, points)))


def _why_no_proof(problem: TransferProblem) -> str | None:
    origin, destination = problem.ends
    if not problem.forces.is_keplerian:
        return f"the proof covers conics, and not {problem.forces.names}"
    if origin.body.planet or destination.body.planet:
        return "a planet follows its ephemeris, not a conic; give its elements instead"
    if problem.prices:
        return f"the proof does not cover {problem.priced_key}"
    if problem.limits.min_impulse:
        return "the proof does not cover limits.min_impulse"
    if problem.spacecraft and problem.spacecraft.burn_thrust:
        return "the proof covers impulses, and not spacecraft.burn_thrust"
    if problem.aim != "delta-v":
        return "the proof bounds the delta-v; leave out maximize, which has the same optimum"
    for name, end, period in zip(("chaser", "target"), problem.ends, problem.periods, strict=True):
        if not end.propagator.is_conic(end.body):
            return f"the {name} has a motion of its own, not a conic"
        if math.isinf(period):
            return f"the {name}'s orbit is open, and the proof covers bodies on ellipses"
    return None


def _wall_spacings(leg: TwoBurnTransfer) -> Array:
    """Bang and Ahn's eqs. 23-25, times their 0.9.

    The spacing of type A walls is infinite for equal periods, and that of type B walls stands in.
    Eq. 26 falls to zero there, so across flight times the target's half period is used.
    """
    chaser, target = 1.0 / leg.radian_times
    synodic = math.tau / abs(chaser - target) if chaser != target else math.inf
    return 0.9 * np.array([min(synodic, math.pi / chaser), math.pi / target])


def _best_point(leg: TwoBurnTransfer) -> Array | None:
    """The optimum that a search from every start finds, sooner: other minima are not wanted."""
    points, costs = [np.empty((0, 2))], [np.empty(0)]

    def follow(starts: Array) -> None:
        if len(starts):
            reached, cost, broken = leg.descend(starts, is_coarse=True)
            points.append(reached)
            costs.append(np.where(broken == 0, cost, math.inf))

    for starts in leg_guesses(leg):
        follow(starts[:_FIRST_STARTS])
        arcs, least = leg.cheapest(starts, MILD), np.concatenate(costs).min(initial=math.inf)
        is_cheap = arcs[:, COST] <= _NEARLY_AS_GOOD * least + _MARGIN * leg.speed
        # Where a limit binds, a start's cost says little of the minimum that it leads to.
        is_wanted = is_cheap | arcs[is_cheap, VIOLATION].any()
        follow(starts[_FIRST_STARTS:][is_wanted[_FIRST_STARTS:]])
    first = np.unique(np.concatenate(costs).round(7), return_index=True)[1][:_FINISHED]
    reached, cost, broken = leg.descend(np.concatenate(points)[first])
    cost = np.where(broken == 0, cost, math.inf)
    return reached[cost.argmin()] if np.isfinite(cost).any() else None


class TwoBurnLegs(LegKind):
    """Each leg is the cheapest Lambert arc that keeps the limits, so its estimate is its cost.

    Where the scenario has ends, leaving body 0 is the launch, and reaching the `final_node` is the
    arrival. A leg that is planned to leave outside the launch window is priced as leaving at its
    nearer edge.
    """

    is_exact = True
    lists_minima = True
    prices_ends = True

    def __init__(
        self, scenario: TransferScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 2
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        tracks = [end.track(horizon) for end in self.ends]
        #: The bodies' motions end to end, as kernels take them, and where each begins.
        self._packed = np.concatenate(tracks), np.cumsum([0, *map(len, tracks)])
        #: The limits on an arc.
        self.rules = self.mission.rules
        self._speed = math.hypot(*self.first_states[0, 3:])
        if self.mission.needs_correction:
            self.slack = _ROOM * float(np.median(self.periods))

    def transfer(self, origin: int, destination: int) -> TwoBurnTransfer:
        """A pair's leg, at any time within the horizon."""
        return TwoBurnTransfer.of(self.pair(origin, destination), rules=self.rules)

    def estimate(
        self, origins: Array, destinations: Array, departures: Array, arrivals: Array
    ) -> Array:
        starts, goals = DatedBodies(origins, departures), DatedBodies(destinations, arrivals)
        return self.survey(starts, goals).kept_costs

    def compiled_estimate(self) -> LegEstimate:
        window, prices = self.mission.departures, self.mission.prices
        flights = self.mission.min_coast * (1 - 1e-12), self.longest_leg * (1 + 1e-12)
        settings = STRICT * self._speed, *flights, *window, self.final_node
        blackouts = np.array(self.mission.limits.dark_spans, float)
        data = tours.cost_data(*self._packed, self.rules, settings, prices, blackouts)
        function = tours.cost_with_ends if prices else tours.two_burn_cost
        return LegEstimate(function=function, data=data, seconds=1.5e-6)

    def survey(
        self,
        starts: DatedBodies,
        goals: DatedBodies,
        legs: tuple[Array, Array] | None = None,
        ceiling: float = math.inf,
    ) -> Survey:
        """It is quicker under a `ceiling`, and a leg that costs more is then infinite."""
        first, last = legs or (np.arange(len(starts.body)),) * 2
        if has_window := self.mission.departures != (0.0, self.horizon):
            launches = np.clip(starts.time, *self.mission.departures)
            starts = starts._replace(time=np.where(starts.body == 0, launches, starts.time))
        arcs, solves = self._arcs(starts, goals, first, last, ceiling)
        if has_window:  # which may have made a leg longer
            excess = (goals.time[last] - starts.time[first]) / self.longest_leg - 1
            arcs[:, VIOLATION] += np.where(excess > 1e-12, excess, 0.0)
        if self.final_node:
            arcs[:, VIOLATION] += starts.body[first] == self.final_node
        if self._times_burns:
            dates = np.column_stack([starts.time[first], goals.time[last]])
            rows = self._timing_rows(starts.body[first], goals.body[last], dates, dates)[..., 0]
            arcs[:, VIOLATION] += np.where(rows > 1e-13, rows, 0.0).sum(axis=1)
        return Survey(arcs[:, COST], arcs[:, VIOLATION], solves)

    def jacobians(self, origins: Array, destinations: Array, times: Array) -> LegJacobians:
        """Along the family of arcs that is cheapest at the given times."""
        starts, goals = DatedBodies(origins, times[:, 0]), DatedBodies(destinations, times[:, 1])
        each = np.arange(len(times))
        best = self._arcs(starts, goals, each, each)[0]
        normals = [
            triangle(tuple(a[:3]), tuple(b[:3]), self.mu, tuple(np.cross(a[:3], a[3:6]))).normal
            for a, b in zip(self._states(starts), self._states(goals), strict=True)
        ]
        families = np.column_stack([best[:, [WAY]] * normals, best[:, TURNS], best[:, BRANCH]])
        bodies = np.column_stack([origins, destinations])
        groups = list(self._by_ends(origins, destinations))
        half_turns, given = np.flatnonzero(np.isfinite(best[:, TILT])), np.array(times)

        def along_families(times: Array) -> Array:
            out = np.tile([-1.0, 0.0, 0.0], (len(bodies), 1 + CONSTRAINTS + END_CONSTRAINTS, 1))
            for rows, ends in groups:
                own, smooth = out[rows], ends and ends.rounded(_ROUNDING * self._speed)
                legs = *self._packed, bodies[rows], np.array(times[rows])
                tours.leg_jacobians(*legs, self.rules, families[rows], own, smooth)
                out[rows] = own
            for k in half_turns:  # no arc beside one is like it, so its dates are held
                held = np.column_stack([times[k] - given[k], np.eye(2)]) / np.diff(given[k])
                out[k] = -1.0, 0.0, 0.0
                out[k, 0, 0], out[k, 1:3], out[k, 3:5] = best[k, COST], held, -held
            if not self._times_burns:
                return out
            rows = self._timing_rows(origins, destinations, given, times)
            return np.hstack([out, rows + np.array([_INSIDE, 0.0, 0.0])])

        return along_families

    def candidates(self, pairs: Array, keep_dominated: bool, run: Run) -> Candidates:
        found = find_minima(self._transfer_of, pairs, self.periods, keep_dominated, run)
        return replace(found, legs=found.legs[found.legs["origin"] != (self.final_node or -1)])

    def some_minima(self, pair: Any) -> Array:
        return sampled_minima(self._transfer_of(pair), _PATCHES)

    def stand_in(self, request: LegRequest) -> FlownLeg | None:
        is_exact = self.mission.forces.is_keplerian and not self.mission.flown_craft
        return TwoBurnLegs.refine(self, request) if is_exact else None

    def refine(self, request: LegRequest) -> FlownLeg | None:
        """The search chose the dates knowing the leg's true cost."""
        point = np.array([request.departure, request.arrival - request.departure])
        return self.transfer(request.origin, request.destination).flight(point)

    @property
    def _times_burns(self) -> bool:
        return bool(self.mission.limits.blackouts or self.mission.min_coast)

    def _timing_rows(self, origins: Array, destinations: Array, near: Array, times: Array) -> Array:
        """`min_coast`, and the clear spans that are nearest to some dates, as `LegJacobians`."""
        mission, spans = self.mission, self.mission.limits.clear_spans((0.0, 2 * self.horizon))
        clear = np.array(spans) if spans else np.zeros((1, 2))
        edges = clear[nearest_span(clear, near)].reshape(-1, 4) * [1, -1, 1, -1]
        weights = np.array([[-1, 0], [1, 0], [0, -1], [0, 1], [1, -1]])
        values = np.column_stack([edges, np.full(len(near), mission.min_coast)]) + times @ weights.T
        values[(origins == 0) & (not mission.origin.always_burns), :2] = -1.0
        values[
            (destinations == self.final_node) & (not mission.destination.always_burns), 2:4
        ] = -1.0
        derivatives = np.broadcast_to(weights, (*values.shape, 2))
        return np.dstack([values, derivatives]) / self.horizon

    def _transfer_of(self, pair: Any) -> TwoBurnTransfer:
        return replace(
            self.transfer(pair["origin"], pair["destination"]),
            earliest=float(pair["first_departure"]),
            latest=float(pair["last_departure"]),
            longest=float(pair["longest"]),
            earliest_arrival=float(pair["first_arrival"]),
            horizon=float(pair["last_arrival"]),
        )

    def _states(self, dated: DatedBodies) -> Array:
        bodies, times = np.array(dated.body, np.int64), np.array(dated.time, float)
        return tours.body_states(*self._packed, bodies, times)

    def _by_ends(
        self, origins: Array, destinations: Array
    ) -> Iterator[tuple[Any, EndPrices | None]]:
        """The legs that are priced alike, and their ends."""
        if (prices := self.mission.prices) is None:
            yield slice(None), None
            return
        launching, arriving = origins == 0, destinations == self.final_node
        for launches, arrives in product((True, False), repeat=2):
            if (rows := (launching == launches) & (arriving == arrives)).any():
                first = prices.departure if launches else EndPrice()
                own = EndPrices(first, prices.arrival if arrives else EndPrice())
                yield rows, own if launches or arrives else None

    def _arcs(
        self,
        starts: DatedBodies,
        goals: DatedBodies,
        first: Array,
        last: Array,
        ceiling: float = math.inf,
    ) -> tuple[Array, int]:
        """`cheapest_arcs` between these rows, and its Lambert solves."""
        origins, targets = self._states(starts), self._states(goals)
        settings = self.rules, STRICT * self._speed, float(ceiling)
        out, solves = np.empty((len(first), COLUMNS)), 0
        for rows, ends in self._by_ends(starts.body[first], goals.body[last]):
            own = out[rows]
            solves += cheapest_arcs(origins, targets, first[rows], last[rows], *settings, own, ends)
            out[rows] = own
        return out, solves
