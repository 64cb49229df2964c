"""Which searches suit a tour, by how many revolutions it has for each leg."""

import math

import numpy as np

from rdvopt.models.tour.scenario import TourScenario

#: Below the first number of revolutions for each leg, time is short. Past the second, a Lambert
#: arc's cost is too rugged for a lattice or for free dates, and only local minima are worth trying.
_HURRIED, _RUGGED = 3.0, 8.0


def _share(tour: TourScenario) -> float:
    """The time that each leg has to wait and fly."""
    routing = tour._planned
    legs = math.ceil(routing.visits / len(routing.vehicles)) + routing.return_to_start
    return float(routing.horizon - (legs - 1) * routing.terms.service_time.max()) / legs


def _revolutions(tour: TourScenario) -> float:
    return _share(tour) / float(np.median(tour._legs.periods))


def is_leisurely(tour: TourScenario) -> bool:
    """Whether time is free and no leg can use most of its share, so that none crowds another."""
    return (
        not tour.time_cost
        and tour._uses_minima
        and tour._may_arrive_early
        and _revolutions(tour) >= _HURRIED
        and tour._legs.longest_leg <= 0.6 * _share(tour)
    )


def begins_on_minima(tour: TourScenario) -> bool:
    """Whether to anneal on the candidate legs first. Under a least time they must be dense."""
    if not (tour._leg_class.lists_minima and tour._may_arrive_early):
        return False
    is_dense = _revolutions(tour) >= _HURRIED and not tour._routing.has_loose_end
    return tour._uses_minima or is_dense


def keeps_to_minima(tour: TourScenario) -> bool:
    """Whether a search of other dates than those of the candidate legs would be lost."""
    return tour._uses_minima and tour._may_arrive_early and _revolutions(tour) > _RUGGED
