"""The tour as a model: its objective, check, report and formulations, all from its problem."""

import math
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError, gathering_warnings
from rdvopt.core.formulations import BlackBox, Formulation
from rdvopt.core.model import Model, parent_of
from rdvopt.core.report import Table
from rdvopt.core.run import ParentRun, Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.limits import Spacecraft
from rdvopt.models.sequencing import extension_check
from rdvopt.models.tour import candidates, checks, failure, proof, report
from rdvopt.models.tour.itinerary import Malformed, read_routes
from rdvopt.models.tour.rounds import Round, in_rounds
from rdvopt.models.tour.route import as_plan
from rdvopt.models.tour.schema import TourSchema
from rdvopt.models.tour.strategy import auto_solvers, period_of, strategy_of
from rdvopt.reports.legs import PlannedLeg, Progress
from rdvopt.reports.tables import commands
from rdvopt.routing.dated_routing import DatedRouting, Survey
from rdvopt.routing.estimates import envelope, on_listed
from rdvopt.routing.random_keys import RandomKeys
from rdvopt.routing.route_enclosure import RouteEnclosure
from rdvopt.routing.sequencing import ONLY_A_MILP, Sequencing
from rdvopt.routing.timed_graph import TimedGraph

#: The shares of slack on tanks and budgets: for plans of local minima, and for any others.
_WIDE_SLACK, _SLACK = 0.25, 0.08
#: In revolutions, by how much two local minima may overlap before their dates are improved.
_OVERLAP = 0.05
#: A tour is planned again so often if its plan cannot be flown.
_REPLANS = 8
#: Annealing on free dates seldom keeps a tight cap on more legs than this.
_FEW_VISITS = 24


class Tour(TourSchema):
    """Meet several targets with one vehicle or a fleet, in the best order and at the best times.

    A subclass may set `leg_kind` to a `LegKind` of its own, and add rules by overriding
    `leg_penalty`, `leg_resources` or `extend_milp`.
    """

    kind = "tour"

    @property
    def objective_unit(self) -> str:
        units = {"delta-v": "km/s", "launch-cost": "", "prize": "", "time": "s"}
        return self.unit(units.get(self.problem.goal, "kg"))

    def objective(self, trajectory: Trajectory) -> float:
        return checks.objective(self.problem, trajectory)

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        yield from (measured := list(checks.tour_checks(problem := self.problem, trajectory)))
        if problem.routing.extend_milp and all(check.passed for check in measured):
            # The candidates are not flown. They give the user's sums the terms that they expect.
            plan = as_plan(read_routes(problem, trajectory))
            legs = np.append(plan, candidates.listed_legs(problem, Run(Model()))[0])
            graph = TimedGraph.of_legs(problem.routing, legs)
            yield extension_check(graph, plan["vehicle"], np.arange(len(plan)))

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        return self.forces.details | report.details(self.problem, trajectory)

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        yield from report.tables(self.problem, trajectory)
        yield from commands(self, trajectory)

    def crafts_at_burns(self, answer: Trajectory, vehicle: int | None = None) -> list[Spacecraft]:
        try:
            (route,) = [r for r in read_routes(self.problem, answer) if r.vehicle == (vehicle or 0)]
        except (Malformed, ValueError):  # the check says how
            return []
        legs = [(route.craft(k), visit.leg) for k, visit in enumerate(route.visits)]
        return [own for craft, leg in legs if craft for own in craft.through(leg.impulses)]

    def _planned_legs(self, answer: Trajectory, vehicle: int | None) -> list[PlannedLeg]:
        (route,) = [r for r in read_routes(self.problem, answer) if r.vehicle == (vehicle or 0)]
        legs = super()._planned_legs(answer, vehicle)
        return [
            replace(
                leg,
                craft=leg.craft if leg.priced[0] else route.craft(k),
                reloads=self.problem.routing.is_depot(route.visits[k].destination),
            )
            for k, leg in enumerate(legs, start=len(route.visits) - len(legs))
        ]

    def _why_not_legs(self) -> str | None:
        return "a tow to a disposal orbit is no leg" if self.disposal else super()._why_not_legs()

    def _from_state(self, now: Progress) -> Self:
        from rdvopt.models.tour.remainder import remaining_keys

        return self._restarted(now, **remaining_keys(self.problem, now))

    def _near(self, now: Progress, run: Run) -> Iterator[Trajectory | None]:
        from rdvopt.models.tour.remainder import nearby_tours

        return nearby_tours(self.problem, now)

    def auto(self) -> Any:
        return auto_solvers(self.problem)

    def refusal(self, method: str) -> str | None:
        if method == RouteEnclosure.method:
            return proof.why_no_proof(self.problem)
        if method == TimedGraph.method and self.problem.routing.has_loose_end:
            return "a graph of legs cannot tell which is the last, as earliest_arrival needs"
        if method in (DatedRouting.method, BlackBox.method) and self.problem.routing.extend_milp:
            return ONLY_A_MILP
        return None

    def timed_graph(self, run: Run) -> Iterator[TimedGraph]:
        """Candidate legs as the arcs of a multi-arc TSP: Bang and Ahn's phase B."""
        if not failure.may_exist(problem := self.problem, run):
            return
        strategy, is_known = strategy_of(problem), problem.legs.costs_are_known()
        legs, is_whole = candidates.listed_legs(problem, run)
        run.details["candidate_legs"] = len(legs)
        name = "candidate legs" if is_known else "estimates of the candidate legs"
        scope = name if is_whole and problem.goal == problem.routing.objective else None
        # A local minimum cannot gain by moving, unless time is short or a limit holds it.
        improves = strategy.is_dated or not (strategy.minima_suffice and scope)

        def pose(this: Round) -> TimedGraph:
            corrected = legs.copy()
            corrected["cost"] = this.cache.correction.applied(legs)
            graph = TimedGraph.of_legs(this.routing, corrected[corrected["cost"] < math.inf], scope)
            decode = partial(_within_extension if graph.extend_milp else Round.decode, this)
            graph.decode = lambda point: decode(graph.plan(point), improves)
            graph.finish = this.deferred()
            return graph

        # A plan that overspends needs a second round, for which a time limit might leave no room.
        slacks = [] if is_known or run.budget.seconds < math.inf else [_SLACK]
        yield from in_rounds(problem, run, pose, slacks, _REPLANS)
        # Label setting is quick enough to be run twice.
        is_quick = run.finder == "labels" and run.aided and problem.routing.nodes <= _FEW_VISITS
        if is_quick and is_known and run.best and not (improves or run.expired):
            yield _with_overlaps(Round(problem, run, 0.0), legs)
        if run.best or run.expired or not problem.routing.has_rules:
            return
        if strategy.uses_minima:  # rules left too few of them
            legs = np.append(legs, candidates.grid_legs(problem, run))
            yield from in_rounds(problem, run, pose, slacks, _REPLANS)
        elif not (is_known or slacks):  # a cap may need the slack after all
            yield from in_rounds(problem, run, pose, [_SLACK], _REPLANS)

    def dated_routing(self, run: Run) -> Iterator[DatedRouting]:
        """The estimate of any leg on any dates."""
        if not failure.may_exist(problem := self.problem, run):
            return
        strategy = strategy_of(problem)
        if is_a_race := strategy.is_a_race and not run.lays_grids:
            yield from in_rounds(problem, run, _on_earliest_arrivals)
            if run.expired or (run.best and problem.routing.visits > _FEW_VISITS):
                return
        # On the local minima, if there are any; then on any dates, unless that is unlikely to pay.
        if strategy.begins_on_minima and not (run.lays_grids or is_a_race):
            yield from in_rounds(problem, run, _on_minima, [_WIDE_SLACK, _SLACK])
            if run.expired or (run.best and (strategy.time_is_slack or strategy.keeps_to_minima)):
                return
        # A search that flies its plans has slack of its own.
        yield from in_rounds(problem, run, _on_any_dates, [_SLACK] * problem.leg_kind.lists_minima)
        # Where rules leave that search no plan, the others may find one.
        is_ruled = strategy.uses_minima and problem.routing.has_rules and not run.lays_grids
        if is_ruled and not (run.best or run.expired or strategy.begins_on_minima):
            yield from in_rounds(problem, run, _on_minima)
        if is_ruled and strategy.routing.is_plain and not (run.best or run.expired):
            yield from in_rounds(problem, run, _off_the_lattice)

    def black_box(self, run: Run) -> Iterator[BlackBox]:
        """Routes and dates as random keys."""
        if not failure.may_exist(problem := self.problem, run):
            return
        kind = problem.legs

        def pose(this: Round) -> BlackBox:
            correction = this.cache.correction if this.cache.has_failed else None
            speed = math.hypot(*kind.first_states[0, 3:])
            keys = RandomKeys(this.routing, kind.survey, speed, correction)

            def decode(point: Array) -> Trajectory | None:
                if not kind.costs_are_known() and keys.fitness(point[None, :])[0, 1] > 0:
                    return None
                return this.decode(keys.plan(point), improves=False)

            return BlackBox(
                lower=np.zeros(keys.size),
                upper=np.ones(keys.size),
                fitness=keys.fitness,
                constraints=1,
                duration=keys.duration,
                decode=decode,
                encode=lambda answer: keys.point(this.plan_of(answer)),
                finish=this.deferred(),
            )

        yield from in_rounds(problem, run, pose, replans=_REPLANS)

    def _variant_formulations(self, run: Run, parent: ParentRun) -> Iterable[Formulation]:
        """If haste keeps the constraints, the parent is first solved again in that much time."""
        from rdvopt.models.tour.variants import VariantSearch
        from rdvopt.models.variants import deadline

        answers = [each.trajectory for each in parent.candidates]
        if parent.best and (end := deadline(self, parent.best)):
            with suppress(InputError):  # as of a window after that end
                with gathering_warnings(), warnings.catch_warnings(action="ignore"):
                    hurried = parent_of(self.replace(horizon=self._written(end)))
                for answer in parent.answers_to(hurried):
                    answers.append(answer)
                    run.offer(Formulation(decode=lambda one: one), answer)
        VariantSearch(self.problem, run).solve(answers)
        return ()

    def route_enclosure(self, run: Run) -> RouteEnclosure:
        """Rigorous bounds on every leg, over boxes of its dates."""
        return proof.route_enclosure(self.problem, run)

    def explain_failure(self, run: Run) -> str:
        return failure.explanation(self.problem, run, super().explain_failure(run))

    @property
    def _routing(self) -> Sequencing:
        return self.problem.routing

    @property
    def _is_fleet(self) -> bool:
        return bool(self.vehicles)


def _within_extension(this: Round, plan: Array, improves: bool) -> Trajectory | None:
    """Better dates may break a user's constraint, so the MILP's own plan is offered first."""
    if improves := improves and this.problem.legs.costs_are_known():
        this.run.offer(Formulation(decode=partial(this.decode, improves=False)), plan)
    return this.decode(plan, improves)


def _with_overlaps(this: Round, legs: Array) -> TimedGraph:
    """Two minima that overlap a little can be moved apart, and may still beat any that do not."""
    sooner, flights = legs.copy(), legs["arrival"] - legs["departure"]
    sooner["arrival"] -= np.minimum(_OVERLAP * period_of(this.problem.legs), flights / 2)
    graph = TimedGraph.of_legs(this.routing, sooner, None)
    graph.decode = lambda point: this.decode(graph.plan(point))
    return graph


def _on_earliest_arrivals(this: Round) -> DatedRouting:
    from rdvopt.transfers.two_burn.screen import screen_of

    # That search settles its own dates, and a polish of hundreds would take longer than it does.
    decode = partial(this.decode, improves=this.routing.objective != "time")
    screen = screen_of(cast(Any, this.problem.legs))
    return replace(_on_any_dates(this), screen=screen, decode=decode)


def _off_the_lattice(this: Round) -> DatedRouting:
    return replace(_on_any_dates(this), period=math.inf)


def _on_minima(this: Round) -> DatedRouting:
    estimate = envelope(candidates.local_minima(this.problem, this.run)[0], this.routing)
    return this.routing.restated(
        DatedRouting,
        estimate=estimate,
        known_plan=this.best_plan,
        max_leg_time=math.inf,
        decode=lambda plan: this.decode(on_listed(estimate, estimate.data, plan)),
        finish=this.deferred(),
    )


def _on_any_dates(this: Round) -> DatedRouting:
    problem, run, kind, counting = this.problem, this.run, this.problem.legs, threading.Lock()

    def survey(*legs: Any) -> Survey:
        found = kind.survey(*legs)
        if solves := found.lambert_solves:
            with counting:
                run.details["lambert_solves"] = run.details.get("lambert_solves", 0) + solves
        return found

    routing = this.routing.restated(
        DatedRouting,
        estimate=candidates.leg_estimate(problem, run),
        known_plan=this.best_plan,
        survey=survey,
        period=period_of(kind),
        max_pairs=problem.max_pairs,
        decode=this.decode,
    )
    if kind.lists_minima:  # the estimate is the cost of a flight, if not of the best one
        return replace(
            routing, distances=partial(candidates.orbit_distances, kind), finish=this.deferred()
        )
    if kind.costs_are_known():
        return replace(routing, fly=this.true_costs)
    if kind.trial_seconds is None:
        return replace(routing, fly=this.true_costs, decode=this.flown)
    return replace(
        routing,
        fly=partial(this.true_costs, is_trial=True),
        decode=partial(this.flown, is_trial=True),
        flight_seconds=kind.trial_seconds,
        finish=this.fly_best_in_full,
    )
