"""Flying plans, through the executor, and each leg only once in a run, whichever solver asks."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.mission.check import BURN_LIMITS
from rdvopt.mission.limits import Limits, Span
from rdvopt.models.tour.checks import leg_checks
from rdvopt.models.tour.problem import FleetMember, TourProblem
from rdvopt.models.tour.report import listed
from rdvopt.models.tour.route import Visit, launch
from rdvopt.reports.tables import Display
from rdvopt.routing.correction import CostCorrection
from rdvopt.routing.dates import room_to_move
from rdvopt.routing.sequencing import LAUNCH, Sequencing
from rdvopt.transfers.records import FlownLeg, LegRequest

#: A flight may run past the time limit by this share of it, or by these seconds.
_OVERRUN, _GRACE = 0.05, 1.0
#: A low-thrust leg serves a vehicle that is lighter by up to this fraction.
_SPARE_MASS = 0.02
#: Two trials are alike if their dates differ by this share of the flight in all.
_ALIKE = 0.01
_FAILURES_NAMED = 3
Entry = tuple[LegRequest, FlownLeg | None]
#: A vehicle is loaded for this much more delta-v than is expected, so many times at most.
_MARGIN, _LOADINGS = 1.1, 3


class LegCache:
    """The legs that a run has flown, and what its rounds hand on."""

    def __init__(self, problem: TourProblem, run: Run) -> None:
        self.problem, self._run = problem, run
        #: By origin and destination, each request with its outcome.
        self._entries: dict[tuple[int, int], list[Entry]] = defaultdict(list)
        self.correction = CostCorrection(problem.routing)
        #: Whether a solver's best plan has failed in flight.
        self.has_failed = False
        #: The least value of a rescheduled plan that keeps the limits.
        self.least_value = math.inf
        #: How many legs have been flown, and the wall seconds that they took.
        self.flights, self.seconds = 0, 0.0
        #: When the user asked to stop, by the run's clock.
        self._interrupted = math.inf
        self._note = ""

    def fly(self, requests: Sequence[LegRequest]) -> None:
        """Those that no earlier request answers, as far as time allows."""
        run, new = self._run, [request for request in requests if not self.has_tried(request)]
        started = run.clock.elapsed
        flown = (
            ordered_map(self.problem.legs.fly, new, run.executor, self._must_stop) if new else ()
        )
        for done, (leg, request) in enumerate(zip(flown, new, strict=False), start=1):
            self._enter(request, leg)
            run.progress("flying legs", done, len(new))
        self.seconds += run.clock.elapsed - started

    def has_tried(self, request: LegRequest) -> bool:
        return any(_answers(asked, leg, request) for asked, leg in self._serving(request))

    def best(self, request: LegRequest) -> FlownLeg | None:
        """The cheapest of the legs flown so far that fit a request."""
        legs = (leg for _, leg in self._serving(request) if leg)
        return min(legs, key=lambda leg: leg.delta_v, default=None)

    def between(self, origin: int, destination: int) -> Array:
        """Rows (departure, arrival, cost) of the legs flown between two nodes."""
        legs = [leg for _, leg in self._entries[origin, destination] if leg]
        return np.reshape([(leg.departure, leg.arrival, leg.delta_v) for leg in legs], (-1, 3))

    def _serving(self, request: LegRequest) -> list[Entry]:
        entries = self._entries[request.origin, request.destination]
        # Its thrust is scaled to the mass, which drag and sunlight would not follow.
        spare = 1e-12 if self.problem.scenario.forces.uses_mass else _SPARE_MASS
        return [entry for entry in entries if _serves(*entry, request, spare)]

    def _enter(self, request: LegRequest, leg: FlownLeg | None) -> None:
        """A leg that fails its check is entered as none."""
        pair = request.origin, request.destination
        is_flown = not _is_price(request, leg)
        checks = leg_checks(self.problem, Visit(*pair, leg)) if leg and is_flown else ()
        if any(self.problem.scenario.priced_ends):  # its first and last changes may be no burns
            checks = (check for check in checks if check.name not in BURN_LIMITS)
        if leg and not (_is_within(leg, request) and all(check.passed for check in checks)):
            leg = None
        self._entries[pair].append((request, leg))
        dated = *pair, request.departure, request.arrival
        self.correction.add(*dated, self.problem.estimate(*dated), leg.delta_v if leg else math.inf)
        self.flights = self._run.details["legs_flown"] = self.flights + 1
        if leg is None:
            self._name_failure(request)

    def _name_failure(self, request: LegRequest) -> None:
        run, names = self._run, self.problem.names
        unit, size = Display(self.problem.scenario, self.problem.routing.horizon).time
        times = f"{request.departure / size:.6g} to {request.arrival / size:.6g} {unit}".strip()
        failures = run.details.setdefault("legs_not_flown", [])
        failures.append(f"from {names[request.origin]} to {names[request.destination]} ({times})")
        noun, them = ("legs", "them") if failures[1:] else ("leg", "it")
        if self._note:
            run.notes.remove(self._note)
        self._note = (
            f"the {noun} {listed(failures, _FAILURES_NAMED)} could not be flown on those dates, "
            f"so the tour was planned again without {them}"
        )
        run.notes.append(self._note)

    def _must_stop(self) -> bool:
        """Ctrl-C waits a little longer for a first answer than for a better one."""
        run, now = self._run, self._run.clock.elapsed
        if run.stopped == "interrupt":
            self._interrupted = min(self._interrupted, now)
        limit = run.budget.seconds + max(_OVERRUN * run.budget.seconds, _GRACE)
        return now > min(limit, self._interrupted + (1 if run.best else 5) * _GRACE)


def _is_price(asked: LegRequest, leg: FlownLeg | None) -> bool:
    """Whether a trial gave a leg that was not flown."""
    return bool(asked.is_trial and leg and not (leg.impulses or leg.samples))


def _serves(asked: LegRequest, leg: FlownLeg | None, request: LegRequest, most: float) -> bool:
    """Whether the outcome of one request holds for another of the same pair."""
    if asked.anomaly != request.anomaly or (_is_price(asked, leg) and not request.is_trial):
        return False
    if not math.isnan(request.mass):
        spare = asked.mass / request.mass - 1
        fits = -1e-12 <= spare <= most if leg else spare <= 1e-12
        if asked.exhaust_speed != request.exhaust_speed or not fits:
            return False
    return leg is None or _is_within(leg, request)


def _answers(asked: LegRequest, leg: FlownLeg | None, request: LegRequest) -> bool:
    """Whether a new flight is needless. For a trial, one near the dates asked or flown will do."""
    if not request.is_trial:
        is_same = (asked.departure, asked.arrival) == (request.departure, request.arrival)
        return is_same and not asked.is_trial
    near = _ALIKE * (request.arrival - request.departure) if leg else 0.0
    return any(
        abs(one.departure - request.departure) + abs(one.arrival - request.arrival) <= near
        for one in (asked, leg or asked)
    )


def _is_within(leg: FlownLeg, request: LegRequest) -> bool:
    rounding = 1e-13 * request.arrival
    return all(
        span.earliest - rounding <= t <= span.latest + rounding
        for t, span in ((leg.departure, request.departures), (leg.arrival, request.arrivals))
    )


def _requests(routing: Sequencing, plan: Array, slack: float, is_trial: bool) -> list[LegRequest]:
    """With room for each leg's dates to move, whatever the other legs do in theirs."""
    dates, early, late = room_to_move(routing, plan, slack)
    if routing.time_price:  # a flight would spend it to save delta-v
        late = np.minimum(late, dates.max())
    spans, times = list(map(Span, early.tolist(), late.tolist())), dates.tolist()
    return [
        LegRequest(
            origin=origin,
            destination=destination,
            departure=times[2 * k],
            arrival=times[2 * k + 1],
            departures=spans[2 * k],
            arrivals=spans[2 * k + 1],
            is_trial=is_trial,
        )
        for k, (origin, destination) in enumerate(plan[["origin", "destination"]].tolist())
    ]


def _out_of_blackouts(limits: Limits, request: LegRequest, slack: float) -> LegRequest:
    """A leg that is planned to leave in a blackout waits for its end, and one to arrive hurries."""
    (first, last), (soonest, latest) = request.departures, request.arrivals
    for start, end in limits.dark_spans:
        if start < request.departure < end and limits.max_wait is None:
            last = max(last, min(end + slack, soonest))
        if start < request.arrival < end and latest <= end and soonest >= start:
            soonest = max(start - slack, min(last, soonest))
    return replace(request, departures=Span(first, last), arrivals=Span(soonest, latest))


def legs_at_once(
    routing: Sequencing, plan: Array, fly: Callable[[LegRequest], FlownLeg | None]
) -> list[FlownLeg]:
    """On the planned dates, by a flight that takes no search; none if any has none."""
    legs = []
    for request in _requests(routing, plan, 0.0, False):
        if (leg := launch(request.arrival) if request.origin == LAUNCH else fly(request)) is None:
            return []
        legs.append(leg)
    return legs


def end_masses(member: FleetMember, costs: Array, payloads: Array) -> tuple[float, float]:
    """A sortie's first and last, if it flies legs of these costs."""
    ratios = mass_ratio(np.cumsum(costs), member.exhaust_speed)
    needed = ratios @ payloads + ratios[-1] * (member.dry_mass - payloads[payloads < 0].sum())
    first = member.most_mass if member.starts_full else min(needed, member.most_mass)
    return float(first), float((first - ratios @ payloads) / ratios[-1])


class PlanFlight:
    def __init__(self, cache: LegCache, plan: Array, is_trial: bool = False) -> None:
        self._cache, self._problem, self._estimates = cache, cache.problem, plan["cost"]
        #: Each leg, if it was flown.
        self.legs: list[FlownLeg | None] = [None] * len(plan)
        #: As flown. A leg's cost is infinite if it cannot be, and NaN if there was no time to try.
        self.plan = plan.copy()
        self.plan["cost"] = math.nan
        kind, routing, vehicles = self._problem.legs, self._problem.routing, plan["vehicle"]
        self._routes = {v: np.flatnonzero(vehicles == v).tolist() for v in np.unique(vehicles)}
        self._payloads = routing.by_node.payload[plan["destination"]]
        # With hardly any waiting, an arrival can move only if the next departure follows it.
        is_prompt = routing.max_wait < 2 * kind.slack
        self._follows = is_prompt and not (kind.lists_minima or routing.has_amounts)
        routing = replace(routing, max_wait=math.inf) if self._follows else routing
        self._requests = _requests(routing, plan, kind.slack, is_trial)
        if (limits := self._problem.scenario.limits).blackouts and not kind.lists_minima:
            self._requests = [_out_of_blackouts(limits, one, kind.slack) for one in self._requests]
        if kind.is_powered:
            self._fly_loaded()
        elif self._follows or self._problem.has_open_phases:
            self._fly_in_turn({})
        else:
            self._fly(dict(enumerate(self._requests)))

    @property
    def _expected(self) -> Array:
        return np.where(np.isfinite(self.plan["cost"]), self.plan["cost"], self._estimates)

    def _fly_loaded(self) -> None:
        """A vehicle that is loaded with just what it needs is flown again if it needs more."""

        def needed(rows: Array, margin: float) -> float:
            member = self._problem.fleet[self.plan["vehicle"][rows[0]]]
            nodes, met = self._problem.routing.by_node, self.plan["destination"][rows]
            tows = nodes.tow[met] * (1.0 + nodes.towed_mass[met] / (member.dry_mass or math.inf))
            costs = margin * self._expected[rows] + _MARGIN * tows
            return end_masses(member, costs, self._payloads[rows])[0]

        short = self._problem.routing.sorties(self.plan)
        loads: dict[int, float] = {}
        for _ in range(_LOADINGS):
            if short:
                loads |= {rows[0]: needed(rows, _MARGIN) for rows in short}
                self._fly_in_turn(loads)
                short = [rows for rows in short if needed(rows, 1.0) > loads[rows[0]]]

    def _fly_in_turn(self, loads: dict[int, float]) -> None:
        """Each vehicle's first leg, then its second, and so on.

        Under thrust, `loads` has the mass with which each sortie begins, by its first row.
        """
        masses = dict.fromkeys(self._routes, math.nan)
        for step in range(max(map(len, self._routes.values()))):
            turn = {self._routes[v][step]: v for v in masses if self._routes[v][step:]}
            masses |= {v: loads[k] for k, v in turn.items() if k in loads}
            requests = {k: self._following(k, step, masses[v]) for k, v in turn.items()}
            self._fly(requests)
            for k, vehicle in turn.items():
                left = masses[vehicle] * mass_ratio(-self._expected[k], requests[k].exhaust_speed)
                masses[vehicle] = max(left - self._payloads[k], 1e-6)

    def _following(self, k: int, step: int, mass: float) -> LegRequest:
        """A leg's request, now that the one before it is flown."""
        request, routing = self._requests[k], self._problem.routing
        if not math.isnan(mass):
            speed = self._problem.fleet[self.plan["vehicle"][k]].exhaust_speed
            request = replace(request, mass=mass, exhaust_speed=speed)
        if step and (before := self.legs[k - 1]):
            request = replace(request, anomaly=before.anomalies[1])
        if not self._follows or request.origin == LAUNCH:
            return request
        if step:
            arrived = (self.legs[k - 1] or self._requests[k - 1]).arrival
            ready = arrived + float(routing.by_node.service_time[request.origin])
        else:
            ready = max(float(routing.ready_at[request.origin]), routing.launch_window[0])
        last = ready + routing.max_wait
        departure = min(max(request.departure, ready), last)
        return replace(request, departure=departure, departures=Span(ready, last))

    def _fly(self, requests: dict[int, LegRequest]) -> None:
        cache, plan = self._cache, self.plan
        cache.fly([request for request in requests.values() if request.origin != LAUNCH])
        for k, request in requests.items():
            leg = launch(request.arrival) if request.origin == LAUNCH else cache.best(request)
            self.legs[k] = leg
            if leg:
                plan[["departure", "arrival", "cost"]][k] = leg.departure, leg.arrival, leg.delta_v
            else:
                plan["cost"][k] = math.inf if cache.has_tried(request) else math.nan
