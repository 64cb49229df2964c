"""The cost of a flyby sequence (Guo et al. 2011, eq. 53, with deep-space burns).

A point has a row for each stop: its date, then the `DsmVariables` of the next leg, each from
0 to 1. A date lies between the earliest and the latest that the one before allows, so that every
point keeps the windows and the legs' times. The family of each Lambert arc is not a variable: the
few cheapest paths so far are carried from leg to leg.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.arcs.rules import EndPrice, Rules
from rdvopt.astro.orbits.tracks import track_motion
from rdvopt.numerics.compiled import bare, inlined, kernel, spliced
from rdvopt.numerics.vectors import Array, cross, dot, norm, store, subtract, unit, vector
from rdvopt.transfers.flyby.kernels.leg import (
    BodyState,
    DsmVariables,
    coast_out,
    cost_parts,
    lambert_arc,
    leg_cost,
)

#: The numbers in a stop's row.
ROW = 1 + len(DsmVariables._fields)
#: A way to reach a stop.
PATH = np.dtype(
    [
        ("merit", float),
        ("cost", float),
        ("broken", float),
        ("parent", np.int64),
        ("family", np.int64),
        ("t", float),
        ("arc_start", float),
        ("leaving", float, 3),  # the excess velocity at the stop before, on a leg with a DSM
        ("on_arc", float, 3),  # the velocity at the start of the Lambert arc
        ("incoming", float, 3),  # the excess velocity on arriving
    ]
)
PATHS_KEPT = 4
#: The first stop. Given as a literal, it would compile each callee once more.
LAUNCH: Any = np.intp(0)
#: A path that costs this many orbital speeds more than the cheapest is not carried on.
_PRUNING_MARGIN = 0.25


class PackedSequence(NamedTuple):
    #: Records of `STOP`.
    stops: Array
    tracks: Array
    rules: Rules
    launch: EndPrice


@inlined
def date_range(stops: Array, k: int, before: float) -> tuple[float, float]:
    """The earliest and the latest date of a stop, given that of the one before."""
    stop = stops[k]
    if k == 0:
        return stop.earliest, stop.latest
    earliest = max(stop.earliest, before + stops[k - 1].shortest)
    return earliest, max(min(stop.latest, before + stops[k - 1].longest), earliest)


@inlined
def body_state_at(tracks: Array, track: int, t: float) -> BodyState:
    r, v, _, _ = track_motion(tracks[track:], t)
    return BodyState(t, r, v)


@bare
def next_body_state(stops: Array, tracks: Array, k: int, before: float, share: float) -> BodyState:
    earliest, latest = date_range(stops, k, before)
    return body_state_at(tracks, stops[k].track, earliest + share * (latest - earliest))


@inlined
def dsm_at(point: Array, k: int) -> DsmVariables:
    at = ROW * k
    return DsmVariables(point[at + 1], point[at + 2], point[at + 3], point[at + 4])


@kernel
def _make_room(paths: Array, merit: float) -> int:
    """The place of a new path among the cheapest, with the dearer ones moved down."""
    place = PATHS_KEPT - 1
    while place > 0 and paths[place - 1].merit > merit:
        paths[place] = paths[place - 1]
        place -= 1
    return place


@spliced
def _cheapest_path(sequence: PackedSequence, point: Array, weight: float, paths: Array) -> None:
    """Fill `paths` (stops, PATHS_KEPT), and leave the cheapest whole one in its first column."""
    stops, tracks, rules, launch = sequence
    for k in range(len(stops)):
        for place in range(PATHS_KEPT):
            path = paths[k, place]
            path.merit = path.cost = path.broken = math.inf if k or place else 0.0
            path.parent, path.family = 0, 0
    here = next_body_state(stops, tracks, LAUNCH, 0.0, point[0])
    paths[0, 0].t = here.t
    store(paths[0, 0].incoming, 0, (0.0, 0.0, 0.0))
    for k in range(len(stops) - 1):
        stop, goal, new = stops[k], stops[k + 1], paths[k + 1]
        there = next_body_state(stops, tracks, k + 1, here.t, point[ROW * (k + 1)])
        # Only a flyby passes on how it was reached.
        spread = _PRUNING_MARGIN * goal.speed if goal.mu else 0.0
        if stop.is_stay:
            new[0] = paths[k, 0]
            new[0].parent, new[0].t = 0, there.t
        for parent in range(0 if stop.is_stay else PATHS_KEPT):
            old = paths[k, parent]
            if not old.merit < min(new[PATHS_KEPT - 1].merit, new[0].merit + spread):
                break
            incoming = vector(old.incoming, 0)
            coast = coast_out(stop, here, incoming, dsm_at(point, k), there.t, rules)
            ahead = dot(coast.v, unit(cross(cross(here.r, here.v), coast.r)))
            for way in (1, -1):
                # Going against the present motion means cancelling it, less what comes free.
                least = -way * ahead - (0.0 if stop.has_dsm else norm(incoming))
                if not stop.has_dsm and (stop.burns_at_periapsis or not stop.mu):
                    least = 0.0
                family = 1
                while way * rules.direction >= 0.0 and family // 2 <= stop.max_turns:
                    ceiling = min(new[PATHS_KEPT - 1].merit, new[0].merit + spread)
                    if old.merit + least >= ceiling:
                        break
                    arc = lambert_arc(here, coast, there, way * family, rules.mu)
                    if math.isnan(arc[0][0]):
                        break
                    cost, broken = leg_cost(
                        cost_parts(
                            stop, goal, here, there, incoming, coast, arc, rules, launch, k == 0
                        )
                    )
                    cost, broken = old.cost + cost, old.broken + broken
                    if cost + weight * broken < ceiling:
                        path = new[_make_room(new, cost + weight * broken)]
                        path.merit, path.cost, path.broken = cost + weight * broken, cost, broken
                        path.parent, path.family = parent, way * family
                        path.t, path.arc_start = there.t, coast.t
                        store(path.leaving, 0, coast.excess)
                        store(path.on_arc, 0, arc[0])
                        store(path.incoming, 0, subtract(arc[1], there.v))
                    family += 1
        here = there
    for k in range(len(stops) - 1, 0, -1):
        paths[k - 1, 0] = paths[k - 1, paths[k, 0].parent]


@kernel
def sequence_costs(
    sequence: PackedSequence,
    points: Array,
    weight: float,
    paths: Array,
    out: Array,
    families: Array,
) -> None:
    """Fill rows of the cost and the broken limits, and of the family of the arc to each stop.

    The last point's path is left in `paths`.
    """
    for row in range(len(points)):
        _cheapest_path(sequence, points[row], weight, paths)
        last = paths[len(paths) - 1, 0]
        out[row, 0], out[row, 1] = last.cost, last.broken
        for k in range(len(paths)):
            families[row, k] = paths[k, 0].family
