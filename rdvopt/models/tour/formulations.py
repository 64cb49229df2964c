"""A tour as each kind of solver takes it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rdvopt.core.formulations import WHOLE_PROBLEM, BlackBox
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.models.tour import candidates
from rdvopt.models.tour.answers import Answers
from rdvopt.models.tour.envelope import envelope, on_candidates
from rdvopt.models.tour.itinerary import as_plan, read_routes
from rdvopt.models.tour.lessons import corrected_survey, corrections
from rdvopt.models.tour.random_keys import RandomKeys
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.models.tour.strategy import begins_on_minima, is_leisurely, keeps_to_minima
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.sequencing import PLANNED_LEG
from rdvopt.routing.timed_graph import TimedGraph, Timetable
from rdvopt.transfers.records import DatedBodies

#: Rescheduling saves some delta-v, so tanks and budgets have these shares of slack, in turn, until
#: the best plan is seen to keep the true ones.
_SLACKS = 0.25, 0.08
_ARC = ("origin", "destination", "departure", "arrival", "cost")


def _graph(tour: TourScenario, legs: Array, scope: str | None) -> TimedGraph:
    arcs = {name: legs[name] for name in _ARC}
    return TimedGraph(**tour._planned.shared(scope=scope, **arcs))


def empty_graph(tour: TourScenario) -> TimedGraph:
    """For a tour that is known to be impossible."""
    return _graph(tour, np.empty(0, PLANNED_LEG), WHOLE_PROBLEM)


def candidate_graph(tour: TourScenario, run: Run) -> TimedGraph:
    """Its arcs are local minima where the kind of leg lists them, or else on a grid of dates."""
    legs, is_complete = (
        candidates.local_minima(tour, run)
        if tour._uses_minima
        else (candidates.grid_legs(tour, run), True)
    )
    run.details["candidate_legs"] = len(legs)
    scope = "candidate legs" if tour._knows_costs else "estimates of the candidate legs"
    return _graph(
        tour, legs, scope if is_complete and tour._goal == tour._routing.objective else None
    ).with_launches()


def timed_graphs(tour: TourScenario, run: Run) -> Iterator[TimedGraph]:
    listed = candidate_graph(tour, run)
    # A local minimum cannot gain by moving, unless time is short or a limit holds it.
    polishes = not (tour._is_plain and is_leisurely(tour) and listed.scope)

    def pose(answers: Answers) -> TimedGraph:
        starts = DatedBodies(listed.origin, listed.departure)
        ends = DatedBodies(listed.destination, listed.arrival)
        costs = np.maximum(listed.cost + corrections(answers.book.lessons, starts, ends), 0.0)
        arcs = {name: getattr(listed, name) for name in _ARC} | {"cost": costs}
        arcs = {name: column[costs < math.inf] for name, column in arcs.items()}
        graph = replace(listed, vehicles=answers.routing.vehicles, **arcs)
        graph.decode = lambda point: answers.decode(graph.plan(point), polishes)
        return graph

    # A plan that overspends needs a second round, for which a time limit might leave no room.
    has_slack = not tour._knows_costs and run.budget.seconds == math.inf
    return Answers.in_rounds(tour, run, pose, not tour._uses_minima, _SLACKS[1] * has_slack)


def timetable(tour: TourScenario, run: Run) -> Timetable:
    lattice, routing, answers = candidates.lattice(tour, run), tour._planned, Answers(tour, run)
    known = as_plan(read_routes(tour, run.best))["destination"].tolist() if run.best else []
    return Timetable(
        nodes=routing.nodes,
        visits=routing.visits,
        return_to_start=routing.return_to_start,
        rows=lattice.rows,
        costs=lattice.costs,
        time_cost=routing.time_cost * lattice.step,
        max_wait=routing.max_wait / lattice.step,
        known_order=known[: routing.visits],
        decode=lambda point: answers.decode(lattice.plan(point), polishes=True),
        finish=answers.deferred(),
    )


def dated_routings(tour: TourScenario, run: Run) -> Iterator[DatedRouting]:
    """On the local minima, if there are any; then on any dates, unless that is unlikely to pay."""
    if begins_on_minima(tour):
        yield from _ever_tighter(tour, run, _on_minima, _SLACKS)
        if run.expired or (run.best and (is_leisurely(tour) or keeps_to_minima(tour))):
            return
    # A search that flies its plans has slack of its own.
    slacks = _SLACKS[1:] if tour._leg_class.lists_minima else ()
    yield from _ever_tighter(tour, run, _on_any_dates, slacks)


def _ever_tighter(
    tour: TourScenario,
    run: Run,
    pose: Callable[[TourScenario, Run, Answers], DatedRouting],
    slacks: Sequence[float],
) -> Iterator[DatedRouting]:
    """With less slack each time, until the best plan keeps the true tanks and budgets.

    A search with slack may end with no answer, so under a budget the one with none comes first.
    """
    has_tanks = list(tour._planned.with_slack(1.0).vehicles) != list(tour._planned.vehicles)
    is_budgeted = min(run.budget.seconds, run.budget.evaluations) < math.inf
    if is_budgeted:
        yield pose(tour, run, Answers(tour, run))
    for slack in slacks if run.aided and has_tanks else ():
        yield pose(tour, run, answers := Answers(tour, run, slack))
        if not answers.has_overspent:
            return
    if not is_budgeted:
        yield pose(tour, run, Answers(tour, run))


def _on_minima(tour: TourScenario, run: Run, answers: Answers) -> DatedRouting:
    estimate = envelope(candidates.local_minima(tour, run)[0])
    fields = answers.routing.shared(
        max_leg_time=math.inf,
        decode=lambda plan: answers.decode(on_candidates(estimate, plan), polishes=True),
        finish=answers.deferred(),
    )
    return DatedRouting(**fields, estimate=estimate, known_plan=_best_plan(tour, run))


def _best_plan(tour: TourScenario, run: Run) -> Array | None:
    return as_plan(read_routes(tour, run.best)) if run.best else None


def _on_any_dates(tour: TourScenario, run: Run, answers: Answers) -> DatedRouting:
    estimate = candidates.estimate(tour, run)
    routing = DatedRouting(
        **answers.routing.shared(decode=partial(answers.decode, polishes=True)),
        estimate=estimate,
        known_plan=_best_plan(tour, run),
    )
    if tour._leg_class.lists_minima:  # the estimate is the cost of a flight, if not of the best one
        return replace(routing, finish=answers.deferred())
    if tour._knows_costs:
        return replace(routing, fly=answers.true_costs)
    routing = replace(routing, fly=answers.true_costs, decode=answers.flown)
    if seconds := tour._leg_class.trial_seconds:
        return replace(
            routing,
            fly=partial(answers.true_costs, is_trial=True),
            decode=partial(answers.flown, is_trial=True),
            flight_seconds=seconds,
            finish=answers.fly_best_in_full,
        )
    return routing


def black_boxes(tour: TourScenario, run: Run) -> Iterator[BlackBox]:
    kind = tour._legs

    def pose(answers: Answers) -> BlackBox:
        lessons = tuple(answers.book.lessons) if answers.book.has_failed else ()
        survey = partial(corrected_survey, kind.survey, lessons) if lessons else kind.survey
        keys = RandomKeys(tour._planned, survey, math.hypot(*kind.first_states[0, 3:]))

        def decode(point: Array) -> Trajectory | None:
            if not tour._knows_costs and keys.fitness(point[None, :])[0, 1] > 0:
                return None
            return answers.decode(keys.plan(point))

        return BlackBox(
            lower=np.zeros(keys.size),
            upper=np.ones(keys.size),
            fitness=keys.fitness,
            constraints=1,
            duration=keys.duration,
            decode=decode,
            encode=lambda answer: keys.point(as_plan(read_routes(tour, answer))),
        )

    return Answers.in_rounds(tour, run, pose, is_quick=False)
