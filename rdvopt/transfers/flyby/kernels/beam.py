"""Starts for a flyby sequence, by a stochastic beam search from leg to leg.

All that a leg passes on is its date and excess velocity. So at each stop only the most promising
way to reach each cell of those is kept, and the work is linear in the legs, where the count of
minima is exponential. The promise is the cost so far and a guess at the rest, as in A*.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import kernel, spliced
from rdvopt.numerics.vectors import Array, Vector, dot, norm, store, subtract, unit, vector
from rdvopt.transfers.flyby.kernels.leg import (
    BodyState,
    DsmVariables,
    Stop,
    cost_parts,
    leg_cost,
)
from rdvopt.transfers.flyby.kernels.sampling import (
    DrawnLeg,
    flown_leg,
    jitter,
    random_leg,
    varied_dsm,
)
from rdvopt.transfers.flyby.kernels.sequence import PackedSequence, body_state_at, date_range

#: The bins of the cost to go, which leave out the fine phasing of the bodies as a Tisserand graph
#: does: by excess speed, by date, and by pump angle, which is that from the body's own velocity.
SPEEDS, DATES, PUMPS = 40, 16, 8
#: The width of a bin of speed, in orbital speeds of the chaser.
SPEED_STEP = 0.015


@kernel
def bin_of(stop: Stop, at: BodyState, excess: Vector, orbital_speed: float) -> int:
    """Only a flyby passes on its excess velocity."""
    share = (at.t - stop.earliest) / (stop.latest - stop.earliest + 1e-300)
    date, speed = int(min(max(share * DATES, 0.0), DATES - 1.0)), norm(excess)
    cosine = dot(excess, at.v) / (speed * norm(at.v))
    if not (stop.mu and abs(cosine) < 1.001):
        return date * PUMPS
    row = int(min(speed / (SPEED_STEP * orbital_speed), SPEEDS - 1.0))
    return (row * DATES + date) * PUMPS + int((0.5 + 0.499 * cosine) * PUMPS)


#: The most promising way known to reach one cell.
NODE = np.dtype(
    [
        ("merit", float),
        ("rank", float),  # the merit and the heuristic
        ("bin", np.int64),
        ("parent", np.int64),
        ("family", np.int64),
        ("dates", np.int64),  # a hash of the coarse dates so far
        ("left", float),  # the date of the stop before
        ("t", float),
        ("r", float, 3),
        ("v", float, 3),
        ("incoming", float, 3),
        ("dsm", float, 4),
    ]
)
#: A cell's size, in radians of the body's motion and in its orbital speed.
_CELL_TIME, _CELL_SPEED = 0.08, 0.012
#: In radians: whole sequences whose dates are all closer than this share a cell.
_SAME_DATES = 0.7
#: On broken limits, in orbital speeds.
_PENALTY = 1.0
#: After the fresh samples, the kept ones are varied in this many passes, of as many in all.
_PASSES = 4


class SamplingOptions(NamedTuple):
    seed: int
    #: About how many legs are flown from each stop.
    samples: int
    #: In orbital speeds: a node is followed up e times less often for each of these in its rank.
    spread: float
    #: The share of returns to a body that are drawn near a resonance.
    resonant_share: float = 0.2
    #: The share of other legs with a deep-space burn whose aim is corrected.
    corrected_share: float = 0.0


class BinTables(NamedTuple):
    """Each has a row for each stop, by `bin_of`."""

    #: The cost to go, as known before this search.
    cost_to_go: Array
    #: What is added to the cost so far, to rank a node.
    heuristic: Array
    #: These two are filled: the least of a leg's cost and that ahead, and the legs tried.
    least: Array
    visits: Array


@kernel
def _hashed(key: int, value: float) -> int:
    key = (key + math.floor(value)) * 0x2545F4914F6CDD1D
    return key ^ (key >> 29)


@spliced
def _try_leg(
    sequence: PackedSequence,
    k: int,
    nodes: Array,
    source: int,
    is_fresh: bool,
    focus: Array,
    options: SamplingOptions,
    tables: BinTables,
) -> float:
    """Fly leg k afresh from node `source` at its start, or as a variant of that one at its end.

    It returns the work done, in plain samples.
    """
    stops, tracks, rules, launch = sequence
    stop, goal, like = stops[k], stops[k + 1], nodes[k + 1, source]
    parent, size = source if is_fresh else like.parent, 0.4 * 0.02 ** np.random.random()
    old = nodes[k, parent]
    here, incoming = BodyState(old.t, vector(old.r, 0), vector(old.v, 0)), vector(old.incoming, 0)
    if k == 0:
        t = like.left + jitter(size * stop.radian_time)
        t = focus[0, 0] + np.random.random() * (focus[0, 1] - focus[0, 0]) if is_fresh else t
        here = body_state_at(tracks, stop.track, min(max(t, focus[0, 0]), focus[0, 1]))
    earliest, latest = date_range(stops, k + 1, here.t)
    earliest, latest = max(earliest, focus[k + 1, 0]), min(latest, focus[k + 1, 1])
    if earliest > latest:
        return 1.0
    if is_fresh:
        leg = random_leg(
            tracks, stop, goal, here, incoming, (earliest, latest), options.resonant_share, rules
        )
        if not leg.family:
            return 0.3 if leg.is_resonant else 1.0
    else:
        t = like.t + jitter(size * math.sqrt(stop.radian_time * goal.radian_time))
        there, was = body_state_at(tracks, goal.track, min(max(t, earliest), latest)), like.dsm
        dsm = varied_dsm(stop, DsmVariables(was[0], was[1], was[2], was[3]), size)
        leg = DrawnLeg(there, dsm, like.family, False)
    there, cost, flyby_burn, work = leg.there, 0.0, 0.0, 1.0
    leaving = arriving = incoming
    if not stop.is_stay:
        share = 2.0 * options.corrected_share if leg.is_resonant else options.corrected_share
        corrections = (1 + is_fresh) * (stop.has_dsm and np.random.random() < share)
        is_family_kept = not is_fresh and np.random.random() < 0.8
        leg, coast, arc = flown_leg(stop, here, incoming, leg, is_family_kept, corrections, rules)
        if math.isnan(arc[0][0]):
            return work
        work += 1.8 * corrections
        parts = cost_parts(stop, goal, here, there, incoming, coast, arc, rules, launch, k == 0)
        cost, broken = leg_cost(parts)
        cost, flyby_burn = cost + _PENALTY * stop.speed * broken, norm(parts.burns[0])
        leaving, arriving = subtract(arc[0], here.v), subtract(arc[1], there.v)
    if not cost < math.inf:
        return work
    reached, least = bin_of(goal, there, arriving, stops[0].speed), tables.least
    to_go = cost + tables.cost_to_go[k + 1, reached]
    least[k, old.bin] = min(least[k, old.bin], to_go)
    tables.visits[k, old.bin // PUMPS] += 1
    if stop.mu and not stop.has_dsm:  # had it come as it leaves, the flyby would be free
        ideal = bin_of(stop, here, leaving, stops[0].speed)
        least[k, ideal] = min(least[k, ideal], to_go - flyby_burn)
    dates = old.dates if k else _hashed(k, here.t / (_SAME_DATES * stop.radian_time))
    key = dates = _hashed(dates, there.t / (_SAME_DATES * goal.radian_time))
    if k < len(stops) - 2:
        key = _hashed(k, there.t / (_CELL_TIME * goal.radian_time))
    if goal.mu:
        key = _hashed(key, norm(arriving) / (_CELL_SPEED * goal.speed))
        key = _hashed(key, 1.5 * dot(unit(arriving), unit(there.r)))
    new, merit = nodes[k + 1, (key >> 8) % nodes.shape[1]], old.merit + cost
    if merit + tables.heuristic[k + 1, reached] < new.rank:
        new.merit, new.rank, new.bin = merit, merit + tables.heuristic[k + 1, reached], reached
        new.parent, new.family, new.dates = parent, leg.family, dates
        new.left, new.t = here.t, there.t
        store(new.r, 0, there.r)
        store(new.v, 0, there.v)
        store(new.incoming, 0, arriving)
        for j in range(4):
            new.dsm[j] = leg.dsm[j]
    return work


@kernel
def fill_beam(
    sequence: PackedSequence,
    first: int,
    focus: Array,
    options: SamplingOptions,
    tables: BinTables,
    nodes: Array,
) -> None:
    """Fill `nodes` (stops, cells), whose ranks are infinite but for a root in `nodes[first, 0]`.

    Past the launch the root gives its date and its incoming velocity. `focus` has a row of the
    earliest and the latest date for each stop.
    """
    np.random.seed(options.seed)
    stops, cells, root = sequence.stops, nodes.shape[1], nodes[first, 0]
    weights, spread = np.empty(cells), options.spread * stops[0].speed
    if first:
        here = body_state_at(sequence.tracks, stops[first].track, root.t)
        store(root.r, 0, here.r)
        store(root.v, 0, here.v)
        root.bin = bin_of(stops[first], here, vector(root.incoming, 0), stops[0].speed)
    for k in range(first, len(stops) - 1):
        for sweep in range(1 + _PASSES):
            sources, least, total = nodes[k + (sweep > 0)], math.inf, 0.0
            for cell in range(cells):
                least = min(least, sources[cell].rank)
            if least == math.inf:
                return
            for cell in range(cells):
                excess = (sources[cell].rank - least) / spread
                weights[cell] = math.exp(-excess) if excess < 20.0 else 0.0
                total += weights[cell]
            due, count = np.random.random(), 0.5 * options.samples / (_PASSES if sweep else 1)
            for cell in range(cells):
                due += weights[cell] * count / total
                while due >= 1.0 and weights[cell]:
                    due -= _try_leg(sequence, k, nodes, cell, sweep == 0, focus, options, tables)
