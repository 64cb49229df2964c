"""The legs that a tour's solvers choose among: worked out once for a model, and then shared."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.lattice import Lattice, fill_lattice
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.models.tour.screening import ranked_pairs, standby_legs
from rdvopt.routing.dated_routing import DatedRouting, LegEstimate
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG
from rdvopt.transfers.records import Candidates, DatedBodies

#: Arcs on a grid of dates for every ten nodes: with one vehicle, with several, and at most in all.
_ARCS, _ARCS_OF_A_FLEET, _MOST_ARCS = 10_000, 2_500, 300_000
#: So many times more are tried under thrust, as the engine can fly few of them.
_UNDER_THRUST = 8


def _on_pairs(
    tour: TourScenario, name: str, work: Callable[[Array], Any], run: Run
) -> tuple[Any, bool]:
    """The outcome of work on the likeliest pairs, and whether it came to its end."""
    found, count, possible = tour._prepared.get(name, (None, 0, 0))
    if found is None or found.pairs_searched < count:
        with run.clock.preparing():
            pairs, possible = ranked_pairs(tour._planned, tour._legs, tour.max_pairs)
            found, count = work(pairs), len(pairs)
        tour._prepared[name] = found, count, possible
        run.details["lambert_solves"] = run.details.get("lambert_solves", 0) + found.lambert_solves
    if missed := count - found.pairs_searched:
        run.notes.append(
            f"{missed:,} of {count:,} pairs of bodies were not searched, as {name} was cut short, "
            "and a cheaper tour may use them; allow more time"
        )
    if count < possible:
        run.notes.append(
            f"{possible - count:,} of {possible:,} pairs of bodies were screened out of phase A; "
            "max_pairs sets how many are kept"
        )
    return found, not missed


def local_minima(tour: TourScenario, run: Run) -> tuple[Array, bool]:
    """Phase A: those of each pair's leg, and whether it came to its end."""
    routing, kind = tour._planned, tour._legs

    def listed(pairs: Array) -> Candidates:
        if not len(pairs):
            return Candidates(np.empty(0, PLANNED_LEG), 0)
        found = kind.candidates(pairs, not tour._may_arrive_early, run)
        if found.pairs_searched == len(pairs):
            return found
        return replace(found, legs=np.append(found.legs, standby_legs(routing, kind)))

    found, is_complete = _on_pairs(tour, "phase A", listed, run)
    run.details["pairs_searched"] = found.pairs_searched
    return found.legs, is_complete


def lattice(tour: TourScenario, run: Run) -> Lattice:
    work = partial(fill_lattice, tour._planned, tour._legs, run=run)
    found: Lattice = _on_pairs(tour, "the lattice", work, run)[0]
    return found


def estimate(tour: TourScenario, run: Run) -> LegEstimate:
    """The kind's own kernel, or else a table."""
    if "estimate" not in tour._prepared:
        from rdvopt.routing.estimates import tabulated

        with run.clock.preparing():
            kind = tour._legs
            longest = min(kind.longest_leg, tour._planned.max_interval)
            table = partial(tabulated, kind.estimate, kind.nodes, tour.horizon, longest)
            tour._prepared["estimate"] = kind.compiled_estimate() or table()
    found: LegEstimate = tour._prepared["estimate"]
    return found


def grid_legs(tour: TourScenario, run: Run) -> Array:
    """Legs between the dates of a grid."""
    if "grid" not in tour._prepared:
        from rdvopt.routing.grid import graph_on_grid

        routing = tour._planned
        each = _ARCS_OF_A_FLEET if routing.vehicles[1:] else _ARCS
        each *= _UNDER_THRUST if tour._thrust else 1
        arcs = int(min(each * max(routing.nodes / 10, 1), _MOST_ARCS))
        fields = routing.shared(estimate=estimate(tour, run))
        with run.clock.preparing():
            graph = graph_on_grid(DatedRouting(**fields), partial(_flyable_costs, tour), arcs)
        tour._prepared["grid"] = graph.plan(np.flatnonzero(graph.origin != LAUNCH))
    legs: Array = tour._prepared["grid"]
    return legs


def _flyable_costs(
    tour: TourScenario, origins: Array, destinations: Array, departures: Array, arrivals: Array
) -> Array:
    """An arc cannot know what went before it, so thrust is judged at a likely mass for its date.

    By then the payloads are left at an even pace, and the engine has run all the time, as it
    must have wherever thrust is short.
    """
    found = tour._legs.survey(DatedBodies(origins, departures), DatedBodies(destinations, arrivals))
    if not (tour._thrust and tour.spacecraft):
        return found.kept_costs
    routing, craft, thrust = tour._routing, tour.spacecraft, tour._thrust / 1e3
    payload = routing.terms.payload.mean() * routing.visits / len(routing.vehicles)
    shed = departures * (payload / routing.horizon + thrust / craft.exhaust_speed)
    mass = np.maximum(craft.mass - shed, 0.3 * craft.mass)
    return np.where(found.acceleration * mass <= thrust, found.kept_costs, math.inf)
