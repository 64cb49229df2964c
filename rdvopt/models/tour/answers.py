"""From a solver's plans to flown answers, which for most kinds of leg take seconds each."""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from rdvopt.core.formulations import Formulation
from rdvopt.core.run import START, Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.models.tour.flights import PlanFlight, routes_at_once
from rdvopt.models.tour.itinerary import as_plan, as_routes, as_trajectory, read_routes
from rdvopt.models.tour.logbook import Logbook
from rdvopt.models.tour.pattern_search import best_laps
from rdvopt.models.tour.polish import polished
from rdvopt.models.tour.rescheduling import rescheduled
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.models.tour.strategy import keeps_to_minima
from rdvopt.routing.sequencing import Sequencing

Problem = TypeVar("Problem", bound=Formulation)
#: The shares of its delta-v that rescheduling may save: of local minima, and of any other legs.
_GAIN_ON_MINIMA, _GAIN = 0.12, 0.4
#: A plan that broke a limit is worth mending if it is better by this share than the best.
_TIE = 0.003
#: While a solver works, a plan is flown only if it promises to gain this share on the last one.
_WORTH_A_FLIGHT = 0.3
#: When it ends, so many plans are flown, if they are within this share of the best.
_FINALISTS, _NEARLY_BEST = 3, 0.03
#: A tour is planned again so often if its plan fails, or if it costs this share more than expected.
_REPLANS_ON_FAILURE, _REPLANS_ON_SURPRISE, _SURPRISE = 8, 2, 0.03
#: The share of a time limit that is kept for the last flights: before any is timed, and at most.
_FIRST_RESERVE, _MOST_RESERVE = 0.25, 0.5


class _Waiting(NamedTuple):
    value: float
    plan: Array
    is_start: bool


class Answers:
    """For one formulation of a tour."""

    def __init__(self, tour: TourScenario, run: Run, slack: float = 0.0) -> None:
        self._tour, self._run = tour, run
        #: What the solver is given: tanks and budgets have a share of `slack`.
        self.routing = tour._planned.with_slack(slack) if slack else tour._planned
        self.book: Logbook = run.kept.setdefault("tour", Logbook(tour))
        #: By their routes, the plans that have not been flown.
        self._waiting: dict[bytes, _Waiting] = {}
        self._last_flown = math.inf
        #: The least value of the plans to be rescheduled, whether or not they keep the limits.
        self._least_planned = math.inf
        self._has_failed = self._has_surprised = False

    @property
    def has_overspent(self) -> bool:
        """Whether the best plan failed, as it does if it used the slack and could not save it."""
        if self._tour._knows_costs:
            return self.book.least_value > self._least_planned
        return self._has_failed

    def true_costs(self, plan: Array, is_trial: bool = False) -> Array:
        return PlanFlight(self.book, plan, self._run, is_trial).costs

    def flown(self, plan: Array, is_trial: bool = False) -> Trajectory | None:
        legs = [leg for leg in PlanFlight(self.book, plan, self._run, is_trial).legs if leg]
        if len(legs) < len(plan) or not legs:
            return None
        if self._tour._legs.is_powered:
            from rdvopt.models.tour.redating import redated

            legs = redated(self._tour, plan, legs, self._run)
        return as_trajectory(self._tour, as_routes(self._tour, plan, legs))

    def fly_best_in_full(self) -> None:
        """A formulation's `finish`, after trials. A near miss may pass with that little more."""
        run, missed = self._run, self._run.nearest_miss
        answers = [run.best] if run.best else []
        if missed and not (run.best and run.best.objective <= _raised(missed.objective, _TIE)):
            answers.append(missed.trajectory)
        for answer in answers:
            if not run.expired:
                plan = as_plan(read_routes(self._tour, answer))
                period, routing = self._tour._legs.slack, self._tour._routing
                plan = best_laps(
                    routing, plan, period, self._tried, self.book.legs, lambda: run.expired
                )
                run.offer(Formulation(decode=partial(self.flown, is_trial=True)), plan)
                run.offer(Formulation(decode=self.flown), plan, local=True)

    def _tried(self, plan: Array) -> Array:
        """The plan with the dates and the costs of its trial flights."""
        flight, plan = PlanFlight(self.book, plan, self._run, is_trial=True), plan.copy()
        plan["cost"] = np.where(np.isnan(flight.costs), math.inf, flight.costs)
        for row, leg in zip(plan, flight.legs, strict=True):
            if leg:
                row["departure"], row["arrival"] = leg.departure, leg.arrival
        return plan

    def decode(self, plan: Array, polishes: bool = False) -> Trajectory | None:
        """A plan's flight, or a stand-in for it; or None if its flight is left until `finish`."""
        tour, run, kind = self._tour, self._run, self._tour._legs
        if not len(plan):
            return None
        # A polish knows nothing of what flights have shown, and would lead back to a failure.
        if polishes and run.aided and not (kind.is_powered or self.book.has_failed):
            plan = self._improved(plan)
        routes = routes_at_once(tour, plan, kind.refine if tour._knows_costs else kind.stand_in)
        if not tour._knows_costs and _is_sound(self.routing, plan):
            value, key = tour._routing.value(plan), _routes_of(plan)
            if value < self._waiting.get(key, (math.inf,))[0]:
                self._waiting[key] = _Waiting(value, plan, run.finder == START)
            if routes is None and value + _WORTH_A_FLIGHT * abs(value) < self._last_flown:
                self._last_flown, answer = value, self.flown(plan)
                self._reserve_time()
                return answer
        return as_trajectory(tour, routes) if routes else None

    def _improved(self, plan: Array) -> Array:
        """On better dates, if that may make it the best of the run."""
        tour, run, routing = self._tour, self._run, self._tour._planned
        if not tour._legs.lists_minima:
            return polished(routing, tour._legs, plan, lambda: run.expired)
        hoped, book = plan.copy(), self.book
        hoped["cost"] *= 1 - (_GAIN_ON_MINIMA if keeps_to_minima(tour) else _GAIN)
        self._least_planned = min(self._least_planned, routing.value(plan))
        key, value = _routes_of(plan), (routing.value(plan), plan["cost"].sum())
        if key in book.rescheduled and value >= book.rescheduled[key][0]:
            return book.rescheduled[key][1]
        if routing.value(hoped) <= book.least_value or routing.objective == "time":
            plan = rescheduled(routing, tour._legs, plan, lambda: run.expired)
            if _is_sound(routing, plan):
                book.least_value = min(book.least_value, routing.value(plan))
                book.rescheduled[key] = value, plan
        return plan

    def deferred(self) -> Callable[[], None] | None:
        """A formulation's `finish`, with time kept for it."""
        if self._tour._knows_costs:
            return None
        self._reserve_time()
        return self._finish

    def _finish(self) -> None:
        """Fly the most promising plans."""
        run, as_it_is = self._run, Formulation(decode=self.flown)
        finalists = sorted(self._waiting.values(), key=lambda waiting: waiting.value)[:_FINALISTS]
        for rank, (value, plan, is_start) in enumerate(finalists):
            if (
                rank
                and run.best
                and (run.stopped or value > _raised(finalists[0].value, _NEARLY_BEST))
            ):
                break
            with run.starting() if is_start else nullcontext():
                answer = run.offer(as_it_is, plan, local=True)
            if rank == 0:
                self._has_failed = answer is None
                self.book.has_failed |= answer is None
                if answer and self._tour._goal == self._tour._routing.objective:
                    self._has_surprised = answer.objective > _raised(value, _SURPRISE)

    def _reserve_time(self) -> None:
        run, book = self._run, self.book
        if run.budget.seconds < math.inf:
            flights = len(book)
            needed = 1.5 * self._tour._routing.visits * book.seconds / max(flights, 1)
            share = needed / run.budget.seconds if flights else _FIRST_RESERVE
            run.reserve = min(share, _MOST_RESERVE) * run.budget.seconds

    @classmethod
    def in_rounds(
        cls,
        tour: TourScenario,
        run: Run,
        pose: Callable[["Answers"], Problem],
        is_quick: bool,
        slack: float = 0.0,
    ) -> Iterator[Problem]:
        """A formulation, and the same again with what its flights showed if they went badly.

        If solving it `is_quick`, that is worth while also where they only cost more. Only the
        first has `slack`.
        """
        for replans in range(_REPLANS_ON_FAILURE + 1):
            answers = cls(tour, run, 0.0 if replans else slack)
            problem = pose(answers)
            problem.finish = answers.deferred()
            yield problem
            pays = is_quick and answers._has_surprised and replans < _REPLANS_ON_SURPRISE
            if run.expired or not (answers._has_failed or pays):
                return


def _routes_of(plan: Array) -> bytes:
    return np.array([plan["vehicle"], plan["destination"]]).tobytes()


def _is_sound(routing: Sequencing, plan: Array) -> bool:
    return bool(np.isfinite(plan["cost"]).all()) and not any(routing.broken_limits(plan))


def _raised(value: float, share: float) -> float:
    return value + share * abs(value)
