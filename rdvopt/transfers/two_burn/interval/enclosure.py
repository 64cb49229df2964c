"""The rendezvous as boxes, with the feasibility and optimality tests of Chen et al. (2013).

A form need hold only for the box's transfers that keep the limits and are under the ceiling.
"""

import math
from functools import partial

import numpy as np

from rdvopt.astro.arcs.rules import Rules
from rdvopt.core.errors import Unsupported
from rdvopt.core.formulations import Enclosure
from rdvopt.core.trajectory import Array
from rdvopt.mission.transfer import TransferProblem
from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import Form, down, inverse, up, variable, within
from rdvopt.numerics.intervals.functions import sincos, sqrt, square
from rdvopt.numerics.intervals.linear import least_under_limits, narrow, require, restricted
from rdvopt.transfers.base import Decode
from rdvopt.transfers.two_burn.guesses import half_turns_near, half_turns_pay
from rdvopt.transfers.two_burn.interval.arcs import (
    arc_speeds,
    as_ratio,
    burn_at,
    heading_change,
    least_burn,
    least_by_heading,
    least_shared,
    on_time,
    speeds_at,
    time_terms,
    triangle,
    with_direction,
)
from rdvopt.transfers.two_burn.interval.cases import (
    PLAIN,
    CaseSearch,
    least_of_cases,
    most_delta_v,
    outside_blackouts,
)
from rdvopt.transfers.two_burn.interval.windows import (
    AHEAD,
    ENERGY,
    REVOLUTIONS1,
    REVOLUTIONS2,
    SWEPT,
    WAY,
    Transfers,
    ellipse,
    ends_of,
    fitting_revolutions,
    planes,
    revolution_pairs,
    side_of_geometry,
    side_of_revolutions,
    swept_by,
    time_windows,
)
from rdvopt.transfers.two_burn.kernels.costs import MERIT
from rdvopt.transfers.two_burn.transfer import MILD, STRICT, TwoBurnTransfer

_MOST_LIMITS = 24
#: More pairs of revolutions than this take longer to try in turn than a box takes to bound.
_MOST_PAIRS = 3000
_RULED_OUT = (math.inf, 0)
#: 0.01 m/s, and in canonical units about the same share of the orbital speed as in low Earth orbit.
_TOLERANCE, _CANONICAL_TOLERANCE = 1e-5, 1e-6
_POLISHED, _TURNED = 4, 16


@kernel
def _passes_periapsis(climb: Form, rising1: Form, rising2: Form, way: float) -> bool:
    """Whether every arc of the box does, even with no whole revolution."""
    falls, rises = rising1.hi < 0.0, rising2.lo > 0.0
    if way < 0.0:
        return falls or rises
    return (falls and (rises or climb.lo > 0.0)) or (rises and climb.hi < 0.0)


@kernel
def _bound(
    problem: Transfers,
    rules: Rules,
    blackouts: Array,
    cases: Array,
    lower: Array,
    upper: Array,
    dearest: float,
    rows: Array,
    ends: Array,
) -> tuple[float, int]:
    mu, cap, max_turns = rules.mu, rules.max_impulse or math.inf, rules.max_revolutions
    way, hyperbolic, planes = lower[WAY], lower[ENERGY] >= 1.0, problem.planes

    # The bodies, and the limits on times.
    swept = variable(lower[SWEPT], upper[SWEPT], SWEPT)
    ahead = variable(lower[AHEAD], upper[AHEAD], AHEAD)
    start, end, bare_flight = ends_of(problem, lower, upper)
    r1, r2, flight = start.radius, end.radius, end.time - start.time
    floor, count = max(rules.min_periapsis, rules.surface), 0
    for limit in (
        start.time - problem.latest,
        end.time - problem.horizon,
        flight - problem.longest,
        -flight,
        -r1 + floor,
        -r2 + floor,
    ):
        count = require(rows, count, limit)
    if problem.earliest or problem.earliest_arrival:
        count = require(rows, count, -start.time + problem.earliest)
        count = require(rows, count, -end.time + problem.earliest_arrival)
    # The delta-v stays under `ceiling` wherever the objective stays under `dearest`.
    ceiling = most_delta_v(cases, start.time, end.time, dearest) if len(cases) else dearest
    if count < 0 or ceiling <= 0.0 or revolution_pairs(lower, upper) == 0.0:
        return _RULED_OUT

    # The arcs that arrive on time.
    shape = triangle(planes, swept, ahead, r1, r2, way)
    per_size, flight = inverse(shape.semiperimeter), within(flight, 0.0, problem.longest)
    pace = per_size * sqrt(per_size * (2.0 * mu))
    z = variable(lower[ENERGY], upper[ENERGY], ENERGY)
    z, residual, turns = on_time(shape.lam, flight * pace, z, hyperbolic, max_turns)
    if turns < 0.0:
        return _RULED_OUT
    count = require(rows, require(rows, count, residual), -residual)

    # What their energy alone tells.
    x, w = as_ratio(z, hyperbolic)
    scaled_inverse_axis, per_w = (square(w) - square(x)) * per_size * 2.0, inverse(w)
    inverse_axis = scaled_inverse_axis * square(per_w)
    if rules.max_axis:
        count = require(rows, count, -(inverse_axis * rules.max_axis) + 1.0)
    speeds1, speeds2 = speeds_at(start, inverse_axis, mu), speeds_at(end, inverse_axis, mu)
    least1, least2 = max(speeds1.change.lo, 0.0), max(speeds2.change.lo, 0.0)
    if count < 0 or down(least1 + least2) >= ceiling or max(least1, least2) > cap:
        return _RULED_OUT

    # Their velocities, and the limits on them.
    rising1, rising2, scaled_h = arc_speeds(shape, x, w, mu)
    if turns == 0.0 and not _passes_periapsis(r2 - r1, rising1, rising2, way):
        floor = rules.min_periapsis
    if floor:
        # The angular momentum is at least that of the orbit of this energy that grazes the floor.
        grazing = (square(w) * 2.0 - scaled_inverse_axis * floor) * floor * mu
        count = require(rows, count, grazing - square(scaled_h))
    per_r1, per_r2 = per_w / r1, per_w / r2
    size1, burn1 = burn_at(start, rising1 * per_r1, scaled_h * per_r1, shape.tilt1)
    size2, burn2 = burn_at(end, rising2 * per_r2, scaled_h * per_r2, shape.tilt2)
    burn1, burn2 = with_direction(burn1, burn2, rules.direction, planes.sin_half.hi)
    if rules.direction:
        count = require(rows, count, sincos(shape.tilt1)[1] * -rules.direction)
    if rules.max_impulse:
        count = require(rows, require(rows, count, size1 - cap), size2 - cap)
    least1, least2 = max(least1, least_burn(burn1)), max(least2, least_burn(burn2))
    # A burn of no size keeps any limit on its date.
    if least1 > 0.0:
        count = outside_blackouts(blackouts, start.time, rows, count)
    if least2 > 0.0:
        count = outside_blackouts(blackouts, end.time, rows, count)
    if problem.min_coast and min(least1, least2) > 0.0:
        count = require(rows, count, -flight + problem.min_coast)
    if count < 0 or max(least1, least2) > cap:
        return _RULED_OUT

    # Their cost.
    linear, cost = least_under_limits(size1 + size2, rows, count)
    by_speed = least_under_limits(speeds1.change + speeds2.change, rows, count)[0]
    least = max(down(least1 + least2), linear, by_speed, 0.0)
    # Near collinear ends the plane is free, but the two tilts still make up the inclination.
    inclination = max(planes.sin_half.lo, 0.0)
    if least < ceiling and burn1.most - burn1.least > 0.02 * inclination:
        least = max(least, least_shared(burn1, burn2, inclination, ceiling, cap))
    if (
        least < ceiling
        and shape.half_sine.hi < 0.05
        and shape.chord_angle.hi - shape.chord_angle.lo > 0.02
    ):
        h = max((scaled_h * per_w).lo, (r1 * (start.transverse - min(ceiling, cap))).lo)
        if h > 0.0:
            heading = heading_change(planes, swept, ahead, start, end)
            least = max(
                least, least_by_heading(heading, shape, speeds1, speeds2, up(mu / h), ceiling, cap)
            )

    # What is left of the box.
    if ceiling < math.inf:
        count = require(rows, count, cost - ceiling)
    if least >= ceiling or count < 0:
        return _RULED_OUT
    if len(cases):
        dates, burns = (start.time, end.time), (size1, size2, speeds1.change, speeds2.change)
        sizes = least1, least2, least
        least, count = least_of_cases(cases, dates, burns, sizes, dearest, rows, count)
    if least >= dearest or not narrow(rows, count, ends):
        return _RULED_OUT
    z = restricted(z, ends)
    for side, part in enumerate((restricted(swept, ends), restricted(ahead, ends), z)):
        if part.lo > part.hi:
            return _RULED_OUT
        lower[side], upper[side] = part.lo, part.hi
    pairs, side = revolution_pairs(lower, upper), -1
    if pairs > 1.0:
        direct, per_unit = time_terms(restricted(shape.lam, ends), z, hyperbolic)
        frequency = per_unit * restricted(pace, ends)
        if pairs < _MOST_PAIRS and not hyperbolic:
            bare_flight, phase = restricted(bare_flight, ends), direct * per_unit
            pairs = fitting_revolutions(
                problem, bare_flight, frequency, phase, max_turns, lower, upper
            )
        if pairs == 0.0:
            return _RULED_OUT
        cheap = size1.mid + size2.mid < ceiling
        side = side_of_revolutions(problem, lower, upper, flight, frequency, pairs, cheap)
    return least, side if side >= 0 else side_of_geometry(problem, lower, upper, flight, z)


@kernel
def _bound_each(
    problem: Transfers,
    rules: Rules,
    blackouts: Array,
    cases: Array,
    lower: Array,
    upper: Array,
    ceilings: Array,
) -> tuple[Array, Array]:
    least, sides = np.empty(len(lower)), np.empty(len(lower), np.int64)
    rows, ends = np.empty((_MOST_LIMITS + cases.shape[1], 7)), np.empty((3, 2))
    for k in range(len(lower)):
        least[k], sides[k] = _bound(
            problem, rules, blackouts, cases, lower[k], upper[k], ceilings[k], rows, ends
        )
    return least, sides


def bound_boxes(
    problem: Transfers,
    rules: Rules,
    blackouts: Array,
    cases: Array,
    lower: Array,
    upper: Array,
    ceiling: float | Array,
) -> tuple[Array, Array]:
    """Narrow each box, in place, about its transfers that keep the rules and are under `ceiling`.

    Returns a lower bound on their cost, which is infinite if there are none, and the side to split.
    With no `cases`, the cost is the delta-v. Each box may have a ceiling of its own.
    """
    ceilings = np.full(len(lower), ceiling, float)
    return _bound_each(problem, rules, blackouts, cases, lower, upper, ceilings)


def rendezvous_enclosure(
    problem: TransferProblem, decode: Decode, unit: str, cases: Array
) -> Enclosure:
    leg, transfers = TwoBurnTransfer.of(problem), transfers_of(problem)
    # The bound covers dives that searches avoid.
    rules = leg.rules._replace(surface=float(problem.surface))
    free_plane, blackouts = half_turns_pay(leg), np.reshape(problem.limits.dark_spans, (-1, 2))
    search = CaseSearch(leg, cases, blackouts, problem.min_coast)
    is_plain = not cases[:, 1:].any() and np.array_equal(cases[:, :1], PLAIN)

    def outline(lower: Array, upper: Array) -> tuple[Array, Array]:
        first, last = np.clip(time_windows(transfers, lower, upper), 0.0, [leg.latest, leg.longest])
        return first, last

    def candidates(centres: Array) -> tuple[list[Array], Array]:
        """The gradient polish of the best boxes, with and without regard to the limits."""
        centres[:, REVOLUTIONS1 : REVOLUTIONS2 + 1] = np.floor(
            centres[:, REVOLUTIONS1 : REVOLUTIONS2 + 1]
        )
        times = np.clip(outline(centres, centres.copy())[0], leg.lower, leg.upper)
        best = [np.argsort(leg.cheapest(times, p)[:, MERIT])[:_POLISHED] for p in (MILD, STRICT)]
        starts = times[np.unique([0, *np.concatenate(best)])]
        if free_plane:
            starts = np.vstack([starts, half_turns_near(leg, times[:: len(times) // _TURNED + 1])])
        reached, costs, violations = leg.descend(starts)
        if not is_plain or len(blackouts) or problem.min_coast:
            return search.candidates(np.vstack([times, reached]))
        return list(reached), np.where(violations == 0, costs, math.inf)

    lower, upper = whole_space(transfers)
    return Enclosure(
        lower=lower,
        upper=upper,
        bounds=partial(bound_boxes, transfers, rules, blackouts, cases[: 0 if is_plain else None]),
        candidates=candidates,
        decode=lambda point: decode(leg.flight(point)),
        tolerance=_TOLERANCE if unit else _CANONICAL_TOLERANCE * leg.speed,
        unit=unit,
        outline=outline,
    )


def transfers_of(problem: TransferProblem) -> Transfers:
    bodies = [end.body for end in problem.ends]
    states = [body.state_at_epoch(problem.mu) for body in bodies]
    chaser, target = (
        ellipse(*state, body.epoch, problem.mu) for state, body in zip(states, bodies, strict=True)
    )
    if not max(chaser.e.hi, target.e.hi) < 1:
        raise Unsupported("an orbit is too near a parabola to be proved closed")
    leg = TwoBurnTransfer.of(problem)
    latest = leg.latest, leg.longest, leg.horizon
    earliest = leg.earliest, leg.earliest_arrival, float(problem.min_coast)
    return Transfers(chaser, target, planes(*states), *latest, *earliest)


def whole_space(transfers: Transfers) -> tuple[Array, Array]:
    """A box for each way round, of ellipses and of hyperbolas."""
    first1, first2 = (swept_by(orbit, 0.0, -1.0) for orbit in transfers[:2])
    last1 = swept_by(transfers.chaser, transfers.latest, 1.0)
    last2 = swept_by(transfers.target, transfers.horizon, 1.0)
    lower, upper = np.zeros((2, 4, 6))
    for side, revolutions, first, last in (
        (SWEPT, REVOLUTIONS1, first1, last1),
        (AHEAD, REVOLUTIONS2, down(first2 - last1), up(last2 - first1)),
    ):
        lower[:, side], upper[:, side] = first, min(last, up(first + math.tau))
        upper[:, revolutions] = math.floor(up((last - first) / math.tau))
    lower[:, ENERGY], upper[:, ENERGY] = [-1.0, -1.0, 1.0, 1.0], [1.0, 1.0, 2.0, 2.0]
    lower[:, WAY] = upper[:, WAY] = [1.0, -1.0, 1.0, -1.0]
    return lower, upper
