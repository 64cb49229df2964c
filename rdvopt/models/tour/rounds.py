"""From a solver's plans to flown answers, in rounds: what one round's flights show guides the next.

For most kinds of leg a flight takes seconds, so few plans are flown until the solver has ended.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from rdvopt.core.formulations import Formulation
from rdvopt.core.run import START, Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.models.tour import rescheduling
from rdvopt.models.tour.flights import LegCache, PlanFlight, legs_at_once
from rdvopt.models.tour.idle_stops import without_idle_stops
from rdvopt.models.tour.itinerary import as_trajectory, read_routes
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.rescheduling import cheaper, merit
from rdvopt.models.tour.route import as_plan, as_routes
from rdvopt.models.tour.strategy import strategy_of

Posed = TypeVar("Posed", bound=Formulation)
#: The shares of its delta-v that rescheduling may save: of local minima, and of any other legs.
_GAIN_ON_MINIMA, _GAIN = 0.12, 0.4
#: A plan that broke a limit is worth mending if it is better by this share than the best.
_TIE = 0.003
#: While a solver works, a plan is flown only if it promises to gain this share on the last one.
_WORTH_A_FLIGHT = 0.3
#: When it ends, so many plans are flown, if they are within this share of the best.
_FINALISTS, _NEARLY_BEST = 3, 0.03
#: The share of a time limit that is kept for the last flights: before any is timed, and at most.
_FIRST_RESERVE, _MOST_RESERVE = 0.25, 0.5


class _Waiting(NamedTuple):
    value: float
    plan: Array
    is_start: bool


def in_rounds(
    problem: TourProblem,
    run: Run,
    pose: Callable[["Round"], Posed],
    slacks: Sequence[float] = (),
    replans: int = 0,
) -> Iterator[Posed]:
    """A formulation for each round, until the best plan of one can be flown.

    Better dates save some delta-v, so tanks and budgets have the `slacks` in turn, and then none.
    So many `replans` may follow, each without the legs that have failed.
    """
    routing = strategy_of(problem).routing
    is_limited = any(vehicle.is_limited for vehicle in routing.vehicles)
    is_limited |= routing.max_leg_delta_v < math.inf and not problem.leg_kind.lists_minima
    slacks = [*slacks] if run.aided and is_limited else []
    # A search with slack may end with no answer, so under a budget the one with none comes first.
    is_budgeted = bool(slacks) and min(run.budget.seconds, run.budget.evaluations) < math.inf
    shares = [0.0, *slacks] if is_budgeted else [*slacks, 0.0]
    for number, slack in enumerate(shares + [0.0] * replans):
        yield pose(last := Round(problem, run, slack))
        if run.expired or not (last.has_failed or (is_budgeted and not number)):
            return


class Round:
    """The answers to one formulation."""

    def __init__(self, problem: TourProblem, run: Run, slack: float) -> None:
        self.problem, self.run, self._slack = problem, run, slack
        self._strategy = strategy_of(problem)
        #: What the solver is given.
        self.routing = self._strategy.routing.with_slack(slack) if slack else self._strategy.routing
        self.cache: LegCache = run.kept.setdefault("leg cache", LegCache(problem, run))
        #: By their routes, the plans that are yet to be flown.
        self._waiting: dict[bytes, _Waiting] = {}
        self._last_flown = self._least_planned = math.inf
        #: Whether the best plan failed its flight, or used the slack and could not save it.
        self.has_failed = False

    @property
    def best_plan(self) -> Array | None:
        """That of the run so far."""
        return self.plan_of(self.run.best) if self.run.best else None

    def plan_of(self, answer: Trajectory) -> Array:
        return as_plan(read_routes(self.problem, answer))

    def true_costs(self, plan: Array, is_trial: bool = False) -> Array:
        return PlanFlight(self.cache, plan, is_trial).plan["cost"]

    def flown(self, plan: Array, is_trial: bool = False) -> Trajectory | None:
        plan = without_idle_stops(self.problem, plan)
        if is_trial and self.problem.legs.prices_trials:
            return self._priced(plan)
        legs = [leg for leg in PlanFlight(self.cache, plan, is_trial).legs if leg]
        if len(legs) < len(plan) or not legs:
            return None
        if self.problem.leg_kind.is_powered and self.run.aided:
            legs = rescheduling.under_thrust(self.problem, plan, legs, self.run)
        routes = as_routes(self.problem, plan, legs)
        if self.problem.scenario.flown_craft and self.problem.leg_kind.is_flown():
            from rdvopt.models.tour.true_masses import at_true_masses

            routes = at_true_masses(self.problem, routes)
        return as_trajectory(self.problem, routes) if routes else None

    def decode(self, plan: Array, improves: bool = True) -> Trajectory | None:
        """A plan's flight, or a stand-in for it; or None if its flight is left until the end."""
        problem, run, kind = self.problem, self.run, self.problem.legs
        if not len(plan := without_idle_stops(problem, plan)):
            return None
        # The estimates know nothing of what flights have shown, and would lead back to a failure.
        if improves and run.aided and not (kind.is_powered or self.cache.has_failed):
            plan = self._on_better_dates(plan)
        is_known = kind.costs_are_known()
        legs = legs_at_once(problem.routing, plan, kind.fly if is_known else kind.stand_in)
        if not is_known and (value := merit(self.routing, plan)[0]) < math.inf:
            if value < self._waiting.get(key := _routes_of(plan), (math.inf,))[0]:
                self._waiting[key] = _Waiting(value, plan, run.finder == START)
            if not legs and _raised(value, _WORTH_A_FLIGHT) < self._last_flown:
                self._last_flown, answer = value, self.flown(plan)
                self._reserve_time()
                return answer
        return as_trajectory(problem, as_routes(problem, plan, legs)) if legs else None

    def deferred(self) -> Callable[[], None]:
        """The `finish` that goes with `decode`, with time kept for it."""
        if self.problem.legs.costs_are_known():
            return self._judge_slack
        self._reserve_time()
        return self._fly_finalists

    def fly_best_in_full(self) -> None:
        """The `finish` after trial flights. A near miss may pass with that little more."""
        run, missed = self.run, self.run.nearest_miss
        if self.problem.legs.prices_trials:
            return self._fly_best_priced()
        answers = [run.best] if run.best else []
        if missed and not (run.best and run.best.objective <= _raised(missed.objective, _TIE)):
            answers.append(missed.trajectory)
        for plan in map(self.plan_of, answers):
            if not run.expired:
                plan = rescheduling.on_trial_flights(self.cache, plan, lambda: run.expired)
                run.offer(Formulation(decode=partial(self.flown, is_trial=True)), plan)
                run.offer(Formulation(decode=self.flown), plan, local=True)

    def _priced(self, plan: Array) -> Trajectory | None:
        """A plan is flown if it is the first, or far better. Otherwise the best answer stands."""
        run, began = self.run, self.run.clock.elapsed
        plan = PlanFlight(self.cache, plan, is_trial=True).plan
        if (value := self._set_aside(plan)) == math.inf:
            return None
        if run.best and not _raised(value, _WORTH_A_FLIGHT) < self._last_flown:
            return run.best
        if answer := self.flown(plan):
            self._last_flown = value
        if (limit := run.budget.seconds) < math.inf:
            run.reserve = min(1.5 * (run.clock.elapsed - began), _MOST_RESERVE * limit)
        return answer

    def _set_aside(self, plan: Array) -> float:
        """For the end, even if it passes a tank by a little. Returns its value, if it does not."""
        routing = self._strategy.routing
        value, hoped = (merit(routing, cheaper(plan, share))[0] for share in (0.0, _NEARLY_BEST))
        key = _routes_of(plan) + bytes(value < math.inf)
        if hoped < math.inf and routing.value(plan) < self._waiting.get(key, (math.inf,))[0]:
            self._waiting[key] = _Waiting(routing.value(plan), plan, False)
        return value

    def _fly_best_priced(self) -> None:
        """On the best dates that trials find. If it fails in flight, the next best is tried."""
        run, flown = self.run, 0
        for _, plan, _ in sorted(self._waiting.values(), key=lambda waiting: waiting.value):
            plan = rescheduling.on_trial_flights(self.cache, plan, lambda: run.expired)
            if run.best and _raised(self._strategy.routing.value(plan), _TIE) > self._last_flown:
                return
            # A flight may cost a little less than its price.
            if merit(self._strategy.routing, cheaper(plan, 0.01))[0] < math.inf:
                answer, flown = (
                    run.offer(Formulation(decode=self.flown), plan, local=True),
                    flown + 1,
                )
                if answer or flown == _FINALISTS or run.expired:
                    return

    def _on_better_dates(self, plan: Array) -> Array:
        """Where that takes a search of local minima, only if it may become the best of the run."""
        kind, routing, cache = self.problem.legs, self._strategy.routing, self.cache
        self._least_planned = min(self._least_planned, routing.value(plan))
        hoped = cheaper(plan, _GAIN_ON_MINIMA if self._strategy.keeps_to_minima else _GAIN)
        may_win = routing.value(hoped) <= cache.least_value or routing.objective == "time"
        if may_win or not kind.lists_minima:
            plan = rescheduling.on_estimates(routing, kind, plan, lambda: self.run.expired)
            cache.least_value = min(cache.least_value, merit(routing, plan)[0])
        return plan

    def _judge_slack(self) -> None:
        self.has_failed = bool(self._slack) and self.cache.least_value > self._least_planned

    def _fly_finalists(self) -> None:
        run, as_it_is = self.run, Formulation(decode=self.flown)
        finalists = sorted(self._waiting.values(), key=lambda waiting: waiting.value)[:_FINALISTS]
        for rank, (value, plan, is_start) in enumerate(finalists):
            is_needless = run.stopped or value > _raised(finalists[0].value, _NEARLY_BEST)
            if rank and run.best and is_needless:
                break
            with run.starting() if is_start else nullcontext():
                answer = run.offer(as_it_is, plan, local=True)
            if rank == 0:
                self.has_failed = answer is None
                self.cache.has_failed |= answer is None

    def _reserve_time(self) -> None:
        cache, limit = self.cache, self.run.budget.seconds
        if limit < math.inf:
            needed = 1.5 * self.routing.visits * cache.seconds / max(cache.flights, 1)
            share = needed / limit if cache.flights else _FIRST_RESERVE
            self.run.reserve = min(share, _MOST_RESERVE) * limit


def _routes_of(plan: Array) -> bytes:
    return np.array([plan["vehicle"], plan["destination"]]).tobytes()


def _raised(value: float, share: float) -> float:
    return value + share * abs(value)
