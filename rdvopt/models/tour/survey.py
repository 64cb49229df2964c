"""A tour as the beam search takes it, and the tours that this search suits."""

import math
import threading
from dataclasses import replace
from functools import partial

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.answers import Answers
from rdvopt.models.tour.lessons import corrections
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.models.tour.screening import orbit_distances
from rdvopt.routing.leg_survey import DatedNodes, LegSurvey
from rdvopt.transfers.records import DatedBodies

#: The steps of the first grid in a leg or a revolution.
_STEPS = 6
#: A pair costs a survey a tenth of what it costs phase A, so it may try this many `max_pairs`.
_MORE_PAIRS = 4
#: Up to the first number of targets, label setting closes a tour. Past the second of visits, a
#: beam holds too few of the partial tours.
_FEW_TARGETS, _MOST_VISITS = 21, 25


def _first_step(tour: TourScenario) -> float:
    """Only the costs of Lambert arcs swing with each revolution."""
    routing, kind = tour._routing, tour._legs
    span = min(routing.horizon / routing.visits, routing.max_leg_time, routing.max_interval)
    return min(span, float(np.median(kind.periods)) if kind.lists_minima else math.inf) / _STEPS


def _affordable_pairs(tour: TourScenario) -> float:
    from rdvopt.routing.refinement import affordable_pairs

    return affordable_pairs(tour._planned, _first_step(tour))


def suits_a_beam(tour: TourScenario) -> bool:
    """Whether one vehicle with no tank picks a few of many targets that have no windows."""
    routing, terms, targets = tour._routing, tour._routing.terms, len(tour.targets)
    vehicle, *others = routing.vehicles
    tank = min(vehicle.max_propellant, vehicle.max_launch_mass, vehicle.max_delta_v)
    has_windows = terms.earliest.any() or terms.latest.min() < tour.horizon
    return (
        targets > _FEW_TARGETS
        and routing.visits <= min(targets / 2, _MOST_VISITS)
        and (vehicle.start, routing.objective, tank) == (0, "delta-v", math.inf)
        and not (others or has_windows or tour._thrust or tour.leg_kind)
        and not (routing.return_to_start and routing.max_interval < math.inf)
        # With legs of very many revolutions, the first grid would be too coarse.
        and 2 * _affordable_pairs(tour) >= min(tour.max_pairs, targets**2)
    )


def leg_survey(tour: TourScenario, run: Run) -> LegSurvey:
    kind, answers, counting = tour._legs, Answers(tour, run), threading.Lock()

    def costs(starts: DatedNodes, goals: DatedNodes, legs: tuple[Array, Array]) -> Array:
        found = kind.survey(DatedBodies(*starts), DatedBodies(*goals), legs)
        if solves := found.lambert_solves:
            with counting:
                run.details["lambert_solves"] = run.details.get("lambert_solves", 0) + solves
        return found.kept_costs

    def errors(starts: DatedNodes, goals: DatedNodes) -> Array:
        return corrections(answers.book.lessons, DatedBodies(*starts), DatedBodies(*goals))

    survey = LegSurvey(
        **tour._planned.shared(decode=partial(answers.decode, polishes=True)),
        costs=costs,
        step=_first_step(tour),
        max_pairs=int(
            np.clip(_affordable_pairs(tour), tour.max_pairs, _MORE_PAIRS * tour.max_pairs)
        ),
        distances=orbit_distances(kind) if kind.lists_minima else None,
    )
    if kind.lists_minima or tour._knows_costs:
        return replace(survey, finish=answers.deferred())
    return replace(survey, decode=answers.flown, errors=errors)
