"""The legs that a tour's solvers choose among: worked out once for a problem, and then shared."""

import math
from functools import partial

import numpy as np

from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.problem import TourProblem, once
from rdvopt.models.tour.ruled_minima import ruled_minima
from rdvopt.models.tour.strategy import strategy_of
from rdvopt.routing.dated_routing import DatedBodies, LegEstimate
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, Sequencing
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.records import PAIR, Candidates

#: Arcs on a grid of dates for every ten nodes: with one vehicle, with several, and at most in all.
_ARCS, _ARCS_OF_A_FLEET, _MOST_ARCS = 10_000, 2_500, 300_000
#: So many times more are tried under thrust, as the engine can fly few of them.
_UNDER_THRUST = 8
#: Dates tried for each leg of the tour that stands by when the listing is cut short.
_SAMPLES = 1000


def listed_legs(problem: TourProblem, run: Run) -> tuple[Array, bool]:
    """The arcs of its timed graph, and whether their listing came to its end."""
    if strategy_of(problem).uses_minima:
        return local_minima(problem, run)
    return grid_legs(problem, run), True


def local_minima(problem: TourProblem, run: Run) -> tuple[Array, bool]:
    """Phase A: those of each likely pair's leg, and whether it came to its end."""
    legs, searched, count, possible = _phase_a(problem, run)
    run.details["pairs_searched"] = searched
    if searched < count:
        problem.prepared.pop(_phase_a.__name__)  # the next run may have the time
        run.notes.append(
            f"{count - searched:,} of {count:,} pairs of bodies were not searched, as phase A was "
            "cut short, and a cheaper tour may use them; allow more time"
        )
    if count < possible:
        run.notes.append(
            f"{possible - count:,} of {possible:,} pairs of bodies were screened out of phase A; "
            "max_pairs sets how many are kept"
        )
    return legs, searched == count


@once
def _phase_a(problem: TourProblem, run: Run) -> tuple[Array, int, int, int]:
    """The legs, and how many pairs were searched, were to be, and there are."""
    strategy, kind = strategy_of(problem), problem.legs
    routing = strategy.routing
    found = Candidates(np.empty(0, PLANNED_LEG), 0)
    with run.clock.preparing():
        pairs, possible = _ranked_pairs(routing, kind, problem.max_pairs)
        windows = _in_each_window(routing, pairs)
        if len(pairs):
            found = kind.candidates(windows, not routing.may_arrive_early, run)
        is_whole = found.pairs_searched == len(windows)
        legs = found.legs if is_whole else np.append(found.legs, _standby_legs(routing, kind))
        if len(windows) and strategy.is_dated and not strategy.keeps_to_minima:
            legs = np.append(legs, ruled_minima(routing, kind, windows, run))
    run.details["lambert_solves"] = run.details.get("lambert_solves", 0) + found.lambert_solves
    return legs, len(pairs) * found.pairs_searched // max(len(windows), 1), len(pairs), possible


@once
def leg_estimate(problem: TourProblem, run: Run) -> LegEstimate:
    """The kind's own kernel, or else a table."""
    from rdvopt.routing.estimates import tabulated

    with run.clock.preparing():
        kind = problem.legs
        longest = min(kind.longest_leg, strategy_of(problem).routing.max_interval)
        compiled = kind.compiled_estimate()
        return compiled or tabulated(kind.estimate, kind.nodes, kind.horizon, longest)


@once
def grid_legs(problem: TourProblem, run: Run) -> Array:
    """Legs between the dates of a grid."""
    from rdvopt.routing.grid import legs_on_grid

    each = _ARCS_OF_A_FLEET if problem.is_fleet else _ARCS
    each *= _UNDER_THRUST if problem.leg_kind.is_powered else 1
    arcs = int(min(each * max(problem.routing.nodes / 10, 1), _MOST_ARCS))
    with run.clock.preparing():
        return legs_on_grid(strategy_of(problem).routing, partial(_flyable_costs, problem), arcs)


def _flyable_costs(
    problem: TourProblem, origins: Array, destinations: Array, departures: Array, arrivals: Array
) -> Array:
    """An arc cannot know what went before it, so thrust is judged at a likely mass for its date.

    By then the payloads are left at an even pace, and the engine has run all the time, as it
    must have wherever thrust is short. After a depot it may be full at any date.
    """
    routing, craft = problem.routing, problem.scenario.spacecraft
    starts, goals = DatedBodies(origins, departures), DatedBodies(destinations, arrivals)
    found, thrust = problem.legs.survey(starts, goals), routing.vehicles[0].thrust
    if thrust == math.inf or craft is None:
        return found.kept_costs
    payload = routing.by_node.payload.mean() * routing.visits / len(routing.vehicles)
    shed = (
        (not routing.depots)
        * departures
        * (payload / routing.horizon + thrust / craft.exhaust_speed)
    )
    mass = np.maximum(craft.mass - shed, 0.3 * craft.mass)
    return np.where(found.acceleration * mass <= thrust, found.kept_costs, math.inf)


def orbit_distances(legs: LegKind) -> Array:
    """The delta-v between every two orbits, phasing aside, to first order in their differences."""
    r, v = legs.first_states[:, :3], legs.first_states[:, 3:]
    momentum = np.cross(r, v)
    pole = momentum / np.linalg.norm(momentum, axis=1, keepdims=True)
    apse = eccentricity_vector(r, v, legs.mu)
    speed = np.cbrt(2 * np.pi * legs.mu / legs.periods)

    def squared_distances(vectors: Array) -> Array:
        vectors = vectors.astype(np.float32)
        return sum((part[:, None] - part) ** 2 for part in vectors.T)  # type: ignore[return-value]

    product = np.outer(speed, speed).astype(np.float32)
    # Two tangential burns change size and shape at once, so the greater of the two sets the cost.
    in_plane = np.maximum(squared_distances(speed[:, None]), product * squared_distances(apse) / 4)
    distances = np.sqrt(in_plane + product * squared_distances(pole))
    np.fill_diagonal(distances, np.inf)
    return distances


def _nearest_tour(routing: Sequencing, distances: Array) -> list[int]:
    """The nodes of the first vehicle, if it went to the nearest target each time."""
    start, left = routing.vehicles[0].start, np.arange(routing.nodes) >= routing.first_target
    nodes = [routing.first_target if start == LAUNCH else start]
    for _ in range(routing.visits - (start == LAUNCH)):
        left[nodes[-1]] = False
        nodes.append(int(np.where(left, distances[nodes[-1]], np.inf).argmin()))
    return nodes + [start] * (routing.return_to_start and start != LAUNCH)


def _ranked_pairs(routing: Sequencing, legs: LegKind, most: int) -> tuple[Array, int]:
    """At most `most` of `PAIR`, or one whole tour if that is more; and how many there are in all.

    A nearest-neighbour tour comes first, so that a search that is cut short still has a tour.
    """
    cost, first = orbit_distances(legs), routing.first_target
    if routing.nodes < 2:
        return np.empty(0, PAIR), 0
    is_started = all(vehicle.start != LAUNCH for vehicle in routing.vehicles)
    if routing.visits < routing.nodes - first and is_started:
        # A good pair far from every start is of little use.
        reach = np.append(np.zeros(first, np.float32), cost[:first, first:].min(axis=0))
        score = cost + np.minimum(reach[:, None], reach) * np.float32(2 / routing.visits)
        score[:first] /= 2
        score[:, :first] /= 2
    elif routing.visits < routing.nodes - first:
        score = cost.copy()
    else:  # every node needs ways in and out, however remote it is
        score = cost / (
            np.sqrt(cost.min(axis=0) * cost.min(axis=1)[:, None]) + np.median(cost[0, 1:]) + 1e-30
        )
    starts = routing.first_depot
    score[: starts if routing.return_to_start else None, :starts] = np.inf
    if routing.visits == 1:
        score[first:, first:] = np.inf
    tour = _nearest_tour(routing, cost)
    score[tour[:-1], tour[1:]] = -1.0
    flat = score.ravel()
    possible = int(np.isfinite(flat).sum())
    count = min(max(most, len(tour) - 1), possible)
    best = np.sort(np.argpartition(flat, count - 1)[:count])
    ends = np.divmod(best[np.argsort(flat[best], kind="stable")], routing.nodes)
    return _dated(routing, *ends), possible


def _dated(routing: Sequencing, origins: Array, destinations: Array) -> Array:
    nodes, pairs = routing.by_node, np.empty(len(origins), PAIR)
    is_start, stay = origins < routing.first_depot, nodes.service_time[origins]
    pairs["origin"], pairs["destination"] = origins, destinations
    (opens, closes), ready = routing.launch_window, routing.ready_at[origins]
    pairs["first_departure"] = np.where(
        is_start, np.maximum(opens, ready), nodes.earliest[origins] + stay
    )
    last_ready = np.where(is_start, ready, nodes.latest[origins] + stay)
    pairs["last_departure"] = np.minimum(
        last_ready + routing.max_wait,
        np.where(is_start, min(closes, routing.horizon), routing.horizon),
    )
    pairs["stay"], pairs["last_ready"] = stay, np.maximum(last_ready, pairs["first_departure"])
    pairs["share"] = routing.horizon / (routing.likely_stops + routing.return_to_start)
    pairs["first_arrival"] = nodes.earliest[destinations]
    pairs["last_arrival"] = nodes.latest[destinations]
    pairs["longest"] = routing.longest_flight[origins]
    return pairs


def _in_each_window(routing: Sequencing, pairs: Array) -> Array:
    """A `PAIR` for each window of its destination, since minima may lie at the edges of any."""
    for node, start, end in routing.closed:
        is_cut = (pairs["destination"] == node) & (pairs["first_arrival"] < end)
        is_cut &= start < pairs["last_arrival"]
        sooner, pairs = np.flatnonzero(is_cut), np.repeat(pairs, 1 + is_cut)
        sooner += np.arange(len(sooner))
        pairs["last_arrival"][sooner], pairs["first_arrival"][sooner + 1] = start, end
    return pairs


def _standby_legs(routing: Sequencing, legs: LegKind) -> Array:
    """Legs of the nearest-neighbour tour, each the best of a sample in its share of the time."""
    nodes, stays = _nearest_tour(routing, orbit_distances(legs)), routing.by_node.service_time
    spread, found = np.random.default_rng(0).random((2, _SAMPLES)), []
    ready = max(stays[nodes[0]], routing.ready_at[nodes[0]], routing.launch_window[0])
    for k in range(1, len(nodes)):
        share = (routing.horizon - ready - stays[nodes[k:-1]].sum()) / (len(nodes) - k)
        departures = ready + spread[0] * min(share, routing.max_wait)
        arrivals = departures + spread[1] * np.minimum(ready + share - departures, legs.longest_leg)
        ends = np.full((2, _SAMPLES), [[nodes[k - 1]], [nodes[k]]])
        costs = legs.estimate(ends[0], ends[1], departures, arrivals)
        if not np.isfinite(costs[best := costs.argmin()]):
            break
        found.append((0, nodes[k - 1], nodes[k], departures[best], arrivals[best], costs[best]))
        ready = arrivals[best] + stays[nodes[k]]
    return np.array(found, PLANNED_LEG)
