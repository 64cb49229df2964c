"""How much of a long horizon a tour can use, where its time is priced or minimised."""

import math
from dataclasses import replace

import numpy as np

from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.models.tour.routing import TourRouting
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.transfers.base import LegKind

#: A horizon is cut if it has this many revolutions for each visit, among at most so many nodes.
_LONG, _MOST_NODES = 8.0, 100
#: Each short search has so many moves for each visit. Another follows if it halves the horizon.
_MOVES = 1500
#: So that the plan which sets the horizon does not lie on its edge.
_MARGIN = 1.05


def within_useful_time(routing: TourRouting, kind: LegKind) -> TourRouting:
    """No plan that ends later can beat a known one, since its time alone would cost more.

    Grids and samples of dates spread over the horizon, and would be too coarse for short legs.
    """
    price = routing.time_cost + (routing.objective == "time")
    long = _LONG * routing.visits * float(np.median(kind.periods))
    estimate = kind.compiled_estimate() if price and routing.nodes <= _MOST_NODES else None
    before = math.inf
    while estimate and long < routing.horizon < before / 2:
        from rdvopt.routing.annealing.search import RouteSearch

        problem, before = DatedRouting(**routing.shared(), estimate=estimate), routing.horizon
        search = RouteSearch(problem, Run(Model()), moves=_MOVES * routing.visits)
        search.evolve()
        if len(search.best):
            useful = _MARGIN * routing.value(search.best) / price
            routing = replace(routing, horizon=min(useful, routing.horizon))
    return routing
