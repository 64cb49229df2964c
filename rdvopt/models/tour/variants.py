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
from rdvopt.numerics.slsqp import slsqp
from rdvopt.routing.annealing.judged import judged_plans
from rdvopt.routing.dated_routing import DatedBodies, DatedRouting
from rdvopt.routing.dates import DateLimits, dates_of, with_dates
from rdvopt.routing.evaluator import MAX_DELTA_V, THRUST
from rdvopt.routing.reordering import Reordering
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.routing.timed_graph import TimedGraph
from rdvopt.transfers.records import FlownLeg, LegRequest

#: The plans whose dates are searched, and the most flights of each.
_FINALISTS, _FLIGHTS = 3, 4
#: The share of a time limit that the orders leave for the dates and the flights.
_RESERVE = 0.4
#: In radians of the bodies' motion: a finite difference, and how far inside a constraint to aim.
_STEP, _MARGIN = 1e-6, 1e-7
_ITERATIONS = 60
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
        strategy = strategy_of(self._problem)
        plans += self._on_minima(plans) if strategy.uses_minima else self._on_any_dates(plans)
        if run.stopped == "time limit":
            run.notes.append("the search of orders was stopped by the time limit")
            run.stopped = None
        run.reserve, plans = 0.0, sorted(plans, key=self._merit)
        by_routes = {str(plan[["vehicle", "destination"]].tolist()): plan for plan in plans[::-1]}
        for plan in sorted(by_routes.values(), key=self._merit)[:_FINALISTS]:
            if kind.costs_are_known():
                self._offer(plan)
            if not (kind.is_powered or run.expired):  # what suits the parent often suits it too
                better = rescheduling.on_estimates(self._routing, kind, plan, lambda: run.expired)
                plan = min(plan, better, key=self._merit)
            self._fly(plan)

    def _on_any_dates(self, plans: list[Array]) -> list[Array]:
        def judge(plan: Array) -> tuple[float, float]:
            violation, objective = self._merit(plan)
            return violation, objective * routing.penalty_weight

        estimate = leg_estimate(self._problem, self._run)
        routing = self._routing.restated(DatedRouting, estimate=estimate)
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

    def _fly(self, plan: Array) -> None:
        """If a flight breaks a constraint, dates are sought again with that much to spare."""
        model, run, margins = self._problem.scenario, self._run, dict[str, float]()
        for _ in range(_FLIGHTS):
            plan, before = self._on_best_dates(plan, margins), plan
            violation, objective = self._merit(plan)
            hoped = objective - abs(objective) * _ERROR * (not self._problem.legs.costs_are_known())
            if run.best and (run.expired or violation or hoped >= run.best.objective):
                return
            flown = self._offer(plan)
            if violation or not flown or not merit(model, flown)[0] or (margins and plan is before):
                return
            for name, value in model.constraints(scored(model, flown)).items():
                margins[name] = 2 * margins.get(name, 0.0) + 1.2 * max(value, 0.0)

    def _offer(self, plan: Array) -> Trajectory | None:
        """Its flight, whether or not that passes."""
        is_known = self._problem.legs.costs_are_known()
        flown = self._sketch(plan) if is_known else self._round.flown(plan)
        self._run.offer(Formulation(decode=lambda _: flown), plan)
        return flown

    def _on_best_dates(self, plan: Array, margins: dict[str, float]) -> Array:
        """By SLSQP on finite differences."""
        model, given, sketch = self._problem.scenario, dates_of(plan), self._sketch(plan)
        names = list(model.constraints(sketch)) if sketch else []
        flight = float(np.mean(given[1::2] - given[::2]))
        unit = min(period_of(self._problem.legs) / math.tau, flight)
        limits, tried = DateLimits.of(self._routing, plan, 1e-4 * unit), []

        def measured(x: Array) -> Array:
            """The objective, and then what must be at most 0."""
            moved = (
                self._priced(with_dates(plan, limits.kept(given + unit * x))) if x.any() else plan
            )
            violations = self._violations(moved)
            values = np.append(np.full(1 + len(names), math.inf), violations[MAX_DELTA_V:])
            if answer := self._sketch(moved):
                own = model.constraints(answer)
                values[: 1 + len(names)] = answer.objective, *(own.get(n, -1.0) for n in names)
                values[1 : 1 + len(names)] += [margins.get(name, 0.0) for name in names]
                excess = np.maximum([*values[1:], *own.values(), *violations], 0.0).sum()
                tried.append((excess if excess == excess else math.inf, answer.objective, moved))
            return np.where(np.isfinite(values), values, 1e30)

        def derivatives(x: Array) -> Array:
            """Each date steps back where a limit holds it from going on."""
            here, steps = measured(x), _STEP * np.eye(len(x))
            signs = [1 if (rows @ (x + step) + spare).min() >= 0 else -1 for step in steps]
            changes = [
                (measured(x + s * step) - here) * s for s, step in zip(signs, steps, strict=True)
            ]
            return np.where(np.abs(changes) < 1e20, changes, 0.0).T / _STEP

        if not (sketch and unit):
            return plan
        rows, bounds = limits.inequalities()
        spare, start = np.maximum(rows @ given - bounds, 0.0) / unit, np.zeros(len(given))
        scales = np.linalg.norm(derivatives(start), axis=1)
        scales[0] = max(scales[0], abs(sketch.objective) / len(plan))
        aims, scales = _MARGIN * (scales > 0), np.where(scales > 0, scales, 1.0)
        slsqp(
            lambda x: np.append(measured(x) / scales + aims, -(rows @ x + spare)),
            lambda x: np.vstack([derivatives(x) / scales[:, None], -rows]),
            start,
            lambda: self._run.expired,
            iterations=_ITERATIONS,
            tolerance=1e-9,
        )
        return min(tried, key=lambda row: row[:2])[2]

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
        sketch = None if is_weak else self._sketch(plan)
        return merit(self._problem.scenario, sketch) if sketch else (math.inf, math.inf)

    def _sketch(self, plan: Array) -> Trajectory | None:
        self._run.count(1)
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
