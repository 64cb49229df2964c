"""Which searches suit a tour, and the routing problem as they are given it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.models.tour.problem import TourProblem, once
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import LegKind

#: Below the first number of revolutions for each leg, time is short. Past the second, a Lambert
#: arc's cost is too rugged for free dates, and only local minima are worth trying.
_HURRIED, _RUGGED = 3.0, 8.0
#: A horizon is cut if it has this many revolutions for each visit, among at most so many nodes.
_LONG, _MOST_NODES = 8.0, 100
#: Each search for a shorter horizon has so many moves for each visit, and leaves this margin.
_SHORT_SEARCH, _MARGIN = 1500, 1.05
#: The fewest and the most moves on Lambert arcs with free dates, which are dear to price.
_MOVES = 2e4, 6e6
#: Where legs have time to wait, a wider pass of labels gains more than longer annealing does.
_WIDE, _MOST_WIDE_VISITS = 345_600, 40
#: A guess at the cost of a leg, as a share of the orbital speed.
_TYPICAL_COST = 0.03
#: The search on earliest arrivals keeps some 100 bytes for every pair of nodes.
_FEW_RACING_NODES, _MOST_RACING_NODES = 22, 3000
#: After a beam search, in case its grids are too coarse to hold any tour.
_BRIEF_ANNEAL = {"solver": "anneal", "moves": 200_000}


class Strategy(NamedTuple):
    routing: Sequencing
    #: Whether it is Bang and Ahn's problem: one vehicle, like targets, least delta-v.
    is_plain: bool
    #: Whether a timed graph's arcs are local minima. Those are no help to a time at the end.
    uses_minima: bool
    #: Whether to anneal on the local minima first. Under a least time they must be dense. A plain
    #: tour has a lattice in their place, unless that would be too coarse.
    begins_on_minima: bool
    #: Whether a search of any other dates would be lost.
    keeps_to_minima: bool
    #: Whether time is free and no leg can use most of its share, so that none crowds another.
    time_is_slack: bool
    #: Whether a subclass's functions of legs read their dates, of which local minima know nothing.
    is_dated: bool
    #: Whether one vehicle picks a few of many targets.
    suits_a_beam: bool
    #: Whether to search first on each pair's earliest arrivals under the caps on a leg.
    is_a_race: bool

    @property
    def minima_suffice(self) -> bool:
        """Whether the best tour of local minima has the best order."""
        return self.is_plain and self.time_is_slack


@once
def strategy_of(problem: TourProblem) -> Strategy:
    from rdvopt.routing.beam import suits_a_beam

    kind, routing = problem.legs, _as_searched(problem)
    legs = math.ceil(routing.likely_stops / len(routing.vehicles)) + routing.return_to_start
    share = float(routing.horizon - (legs - 1) * routing.by_node.service_time.max()) / legs
    revolutions = share / period_of(kind)
    is_listed = kind.lists_minima and not routing.has_loose_end
    uses_minima = is_listed and routing.objective != "time"
    are_enough = uses_minima and routing.may_wait
    is_roomy = revolutions >= _HURRIED and routing.may_wait
    is_free = not routing.time_cost and kind.longest_leg <= 0.6 * share
    is_few_of_many = suits_a_beam(problem.routing, period_of(kind), problem.max_pairs)
    is_plain = kind.lists_minima and routing.is_plain and not routing.has_windows
    is_rugged = revolutions > _RUGGED
    is_dense, is_slack = (
        are_enough or (is_listed and is_roomy),
        uses_minima and is_roomy and is_free,
    )
    return Strategy(
        routing=routing,
        is_plain=is_plain,
        uses_minima=uses_minima,
        begins_on_minima=is_dense
        and (is_rugged or not is_plain or (is_slack and routing.has_rules)),
        keeps_to_minima=are_enough and is_rugged,
        time_is_slack=is_slack,
        is_dated=kind.lists_minima and routing.has_amounts and _reads_dates(routing, kind),
        suits_a_beam=is_few_of_many and not problem.own_kind,
        is_a_race=is_listed and not problem.own_kind and _is_a_race(routing),
    )


def _is_a_race(routing: Sequencing) -> bool:
    """One vehicle that may wait, with capped legs. Minima serve a small tour of priced time."""
    is_capped = routing.max_leg_delta_v < math.inf or bool(routing.resources)
    if routing.objective == "time":
        is_wanted = is_capped or routing.has_amounts
    else:
        is_wanted = is_capped and routing.time_cost > 0 and routing.nodes > _FEW_RACING_NODES
    is_simple = len(routing.vehicles) == 1 and routing.may_wait and not routing.depots
    return is_wanted and is_simple and 2 < routing.nodes <= _MOST_RACING_NODES


def _reads_dates(routing: Sequencing, kind: LegKind) -> bool:
    from rdvopt.routing.dependence import dependence

    cost = _TYPICAL_COST * math.hypot(*kind.first_states[0, 3:])
    return bool(dependence(routing, cost)[:, 2:5].any())


def period_of(kind: LegKind) -> float:
    """That in which a leg's cost swings; only a Lambert arc's does."""
    return float(np.median(kind.periods)) if kind.lists_minima else math.inf


def auto_solvers(problem: TourProblem) -> Any:
    from rdvopt.routing.network import follows_loads, why_not_one_tour

    strategy, routing = strategy_of(problem), problem.routing
    if routing.extend_milp:
        return "highs"
    if not problem.leg_kind.lists_minima:
        return ["beam", _BRIEF_ANNEAL] if strategy.suits_a_beam else "anneal"
    is_small, visits = routing.nodes <= 22 and not routing.time_cost, routing.visits
    labels = {"solver": "labels"} | ({} if is_small else {"max_labels": 30_000})
    if strategy.is_plain and strategy.suits_a_beam:
        return ["beam", labels]
    if strategy.is_plain and routing.nodes > 22 and visits <= _MOST_WIDE_VISITS:
        labels["max_labels"] = _WIDE
    anneal: dict[str, Any] = {"solver": "anneal"}
    brief = 3000 + 200 * visits**2  # only for the runners-up to label setting's tour
    if not (strategy.is_plain or strategy.time_is_slack):
        moves = 3000 * visits * math.sqrt(visits * (routing.nodes - routing.first_target))
        anneal["moves"] = int(np.clip(moves, *_MOVES))
    elif is_small and strategy.keeps_to_minima:
        anneal["moves"] = brief
    is_beyond_labels = follows_loads(strategy.routing) or why_not_one_tour(strategy.routing)
    if strategy.is_a_race or not strategy.uses_minima or is_beyond_labels:
        return anneal
    if is_small and strategy.minima_suffice and not strategy.is_dated:
        return labels
    if is_small and strategy.time_is_slack and routing.has_rules:
        anneal |= {"moves": brief, "chains": 4}
    return [labels, anneal]


def _as_searched(problem: TourProblem) -> Sequencing:
    kind, routing, (vehicle, *others) = problem.legs, problem.routing, problem.routing.vehicles
    is_traded = others or routing.time_cost or routing.leg_penalty or vehicle.thrust < math.inf
    if routing.objective == "delta-v" and not is_traded:
        # The cheapest tour keeps a lone vehicle's budget if any does, so that is left to the
        # check, and the search is the same with it as without.
        tank = () if routing.has_loads else ("max_propellant", "max_launch_mass")
        lifted: dict[str, Any] = dict.fromkeys(("max_delta_v", *tank), math.inf)
        routing = replace(routing, vehicles=[replace(vehicle, **lifted)])
    if blackouts := problem.scenario.limits.dark_spans:  # a leg waits out one at its departure
        free = None if kind.mission.destination.always_burns else problem.final_node
        nodes = [node for node in range(routing.first_depot, routing.nodes) if node != free]
        closed = [(node, max(start, -1.0), end) for node in nodes for start, end in blackouts]
        routing = replace(routing, closed=[*routing.closed, *closed])
    if kind.lists_minima:  # its legs can be flown on any dates
        return _within_useful_time(routing, kind)
    # Arrivals need room to move in flight, and an estimate may not know the launch window.
    most, opens = routing.max_interval, 0.0 if kind.prices_ends else routing.launch_window[0]
    ready = np.maximum(routing.ready, opens)
    return replace(routing, max_interval=most - min(kind.slack, 0.02 * most), ready=ready)


def _within_useful_time(routing: Sequencing, kind: LegKind) -> Sequencing:
    """Where time has a price, no plan can beat a known one if its time alone would cost more.

    Grids and samples of dates spread over the horizon, and would be too coarse for short legs.
    """
    price, before = routing.time_price, math.inf
    is_bounded = price and not routing.leg_penalty  # a penalty may be a reward
    # A race goes forward in time whatever the horizon, and this search seldom keeps its caps.
    is_small = routing.nodes <= (_FEW_RACING_NODES if _is_a_race(routing) else _MOST_NODES)
    estimate = kind.compiled_estimate() if is_bounded and is_small else None
    while estimate and _LONG * routing.visits * period_of(kind) < routing.horizon < before / 2:
        from rdvopt.routing.annealing.search import RouteSearch

        dated, before = routing.restated(DatedRouting, estimate=estimate), routing.horizon
        search = RouteSearch(dated, Run(Model()), moves=_SHORT_SEARCH * routing.visits)
        search.evolve()
        if len(search.best) and routing.keeps_limits(search.best):
            useful = _MARGIN * routing.value(search.best) / price
            routing = replace(routing, horizon=min(useful, routing.horizon))
    return routing
