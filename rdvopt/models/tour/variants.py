"""The search under a subclass's own `objective` and `constraints`, from its parent's answers.

Those methods judge whole trajectories, and a flight may take seconds. So they are shown sketches of
plans: first for the orders, and then for the dates. The best plans are flown.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.candidates import merit, scored
from rdvopt.core.formulations import Formulation
from rdvopt.core.neighbourhood import STEP, Neighbourhood, descend
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Impulse, Samples, Trajectory
from rdvopt.models.tour import rescheduling
from rdvopt.models.tour.candidates import leg_estimate, local_minima
from rdvopt.models.tour.flights import legs_at_once
from rdvopt.models.tour.itinerary import as_trajectory
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.rounds import Round
from rdvopt.models.tour.route import as_routes
from rdvopt.models.tour.strategy import period_of, strategy_of
from rdvopt.routing.annealing.judged import judged_plans, quicker_plans
from rdvopt.routing.dated_routing import DatedBodies, DatedRouting
from rdvopt.routing.dates import DateLimits, dates_of, with_dates
from rdvopt.routing.evaluator import MAX_DELTA_V, THRUST
from rdvopt.routing.reordering import Reordering
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.routing.timed_graph import TimedGraph
from rdvopt.transfers.records import FlownLeg, LegRequest

#: The plans whose dates are searched.
_FINALISTS = 3
#: The share of a time limit that the orders leave for the dates and the flights.
_RESERVE = 0.4
#: A flight may cost this share less than its sketch.
_ERROR = 0.05


class VariantSearch:
    def __init__(self, problem: TourProblem, run: Run) -> None:
        self._problem, self._run, self._round = problem, run, Round(problem, run, 0.0)
        self._routing = replace(strategy_of(problem).routing, horizon=problem.routing.horizon)
        self._leg = lru_cache(10_000)(partial(_sketched_leg, problem))

    def solve(self, answers: Sequence[Trajectory]) -> None:
        run, kind = self._run, self._problem.legs
        plans = [self._priced(self._round.plan_of(answer)) for answer in answers]
        if not (plans := [plan for plan in plans if np.isfinite(plan["cost"]).all()]):
            return
        run.reserve = _RESERVE * run.remaining if run.remaining < math.inf else 0.0
        dated = self._routing.restated(DatedRouting, estimate=leg_estimate(self._problem, run))
        plans += map(
            self._priced, quicker_plans(dated, lambda plan: self._merit(self._priced(plan)), run)
        )
        uses_minima = strategy_of(self._problem).uses_minima
        plans += self._on_minima(plans) if uses_minima else self._on_any_dates(dated, plans)
        if run.stopped == "time limit":
            run.notes.append("the search of orders was stopped by the time limit")
            run.stopped = None
        run.reserve, plans = 0.0, sorted(plans, key=self._merit)
        by_routes = {str(plan[["vehicle", "destination"]].tolist()): plan for plan in plans[::-1]}
        for plan in sorted(by_routes.values(), key=self._merit)[:_FINALISTS]:
            if kind.costs_are_known():
                run.offer(Formulation(decode=self._sketch), plan)
            if not (kind.is_powered or run.expired):  # what suits the parent often suits it too
                better = rescheduling.on_estimates(self._routing, kind, plan, lambda: run.expired)
                plan = min(plan, better, key=self._merit)
            descend(self._problem.scenario, self._neighbourhood(plan), run)

    def _on_any_dates(self, routing: DatedRouting, plans: list[Array]) -> list[Array]:
        def judge(plan: Array) -> tuple[float, float]:
            violation, objective = self._merit(plan)
            return violation, objective * routing.penalty_weight

        return judged_plans(routing, plans, judge, self._run)

    def _on_minima(self, plans: list[Array]) -> list[Array]:
        run = self._run
        legs = np.concatenate([*plans, local_minima(self._problem, run)[0]])
        graph, ends = TimedGraph.of_legs(self._routing, legs), np.cumsum([*map(len, plans)])
        starts = [
            np.column_stack([plan["vehicle"], np.arange(end - len(plan), end)])
            for plan, end in zip(plans, ends, strict=True)
        ]
        search = Reordering(graph, lambda point, _: self._merit(graph.plan(point)), run)
        return list(map(graph.plan, search.search(starts)))

    def _neighbourhood(self, plan: Array) -> Neighbourhood:
        """The same routes on other dates."""
        given, kind = dates_of(plan), self._problem.legs
        unit = min(period_of(kind) / math.tau, float(np.mean(given[1::2] - given[::2]))) or 1.0
        limits = DateLimits.of(self._routing, plan, 1e-4 * unit)
        rows, bounds = limits.inequalities()
        spare = np.maximum(rows @ given - bounds, 0.0) / unit

        def moved(x: Array) -> Array:
            dates = limits.kept(given + unit * x)
            return self._priced(with_dates(plan, dates)) if x.any() else plan

        def sketches(points: Array) -> tuple[list[Trajectory | None], Array]:
            plans, late = list(map(moved, points)), -(points @ rows.T + spare)
            is_kept = late.max(axis=1) < STEP / 10
            found = [self._sketch(p) if ok else None for p, ok in zip(plans, is_kept, strict=True)]
            own = [self._violations(each)[MAX_DELTA_V:] for each in plans]
            return found, np.hstack([late - STEP / 10, own])

        def fly(x: Array) -> Trajectory | None:
            if kind.costs_are_known():
                return self._sketch(moved(x))
            (violation, objective), best = self._merit(moved(x)), self._run.best
            is_hopeless = best and (
                violation or objective - _ERROR * abs(objective) >= best.objective
            )
            return None if is_hopeless else self._round.flown(moved(x))

        free = np.full(len(given), math.inf)
        return Neighbourhood(lower=-free, upper=free, sketches=sketches, fly=fly)

    def _priced(self, plan: Array) -> Array:
        plan, is_flown = plan.copy(), plan["origin"] != LAUNCH
        dated = (plan[name][is_flown] for name in ("origin", "destination", "departure", "arrival"))
        plan["cost"][is_flown] = self._problem.legs.estimate(*dated)
        return plan

    def _violations(self, plan: Array) -> Array:
        """Of the tour's own limits, with that of its thrust."""
        kind, needs, is_flown = self._problem.legs, np.zeros(len(plan)), plan["origin"] != LAUNCH
        if kind.is_powered:
            ends = ("origin", "departure"), ("destination", "arrival")
            dated = (DatedBodies(*(plan[name][is_flown] for name in end)) for end in ends)
            needs[is_flown] = kind.survey(*dated).acceleration
        return self._routing.evaluator.evaluate(plan[None], needs[None])[1][0]

    def _merit(self, plan: Array) -> tuple[float, float]:
        is_weak = self._problem.legs.is_powered and self._violations(plan)[THRUST] > 0
        self._run.count(1)
        sketch = None if is_weak else self._sketch(plan)
        return merit(self._problem.scenario, sketch) if sketch else (math.inf, math.inf)

    def _sketch(self, plan: Array) -> Trajectory | None:
        problem, is_priced = self._problem, np.isfinite(plan["cost"]).all()
        if not (is_priced and (legs := legs_at_once(problem.routing, plan, self._leg))):
            return None
        return scored(problem.scenario, as_trajectory(problem, as_routes(problem, plan, legs)))


def _sketched_leg(problem: TourProblem, request: LegRequest) -> FlownLeg | None:
    """Its flight, if that takes no search. Else only its dates, ends and cost are true."""
    kind, scenario = problem.legs, problem.scenario
    if kind.costs_are_known():
        return kind.fly(request)
    if leg := kind.stand_in(request):
        return leg
    nodes, t = (request.origin, request.destination), (request.departure, request.arrival)
    if (cost := problem.estimate(*nodes, *t)) == math.inf:
        return None
    states = [scenario.states(problem.bodies[node], at) for node, at in zip(nodes, t, strict=True)]
    r, v = np.hsplit(np.vstack(states), 2)
    changes = v / np.linalg.norm(v, axis=1, keepdims=True) * (0.0 if kind.is_powered else cost / 2)
    burns = list(map(Impulse, t, r, changes))
    if not (kind.is_powered and scenario.spacecraft):
        return FlownLeg.of_burns(burns)
    speed, is_at = (
        scenario.spacecraft.exhaust_speed,
        (nodes[0] == 0, nodes[1] == problem.final_node),
    )
    ends = zip(burns, scenario.priced_ends, is_at, strict=True)
    return FlownLeg(
        departure=t[0],
        arrival=t[1],
        delta_v=cost,
        impulses=[burn for burn, end, applies in ends if end and applies],
        samples=Samples(np.array(t), r, v, np.array([mass_ratio(cost, speed), 1.0]), 0 * v),
        exhaust_speed=speed,
    )
