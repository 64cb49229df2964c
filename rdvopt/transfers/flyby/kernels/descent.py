"""The local search on a sequence, along one family of arcs on each leg, by Newton's method.

The best flights have flybys and deep-space burns of no size, so the cost has corners just where its
minima are. It is given as residuals, a row of `WIDTH` for each leg: a smooth term, three vectors
whose lengths count, and numbers that count where they are above 0. Each corner is rounded to
sqrt(x^2 + rounding^2), and sharpened by levels. Its curvature is taken in the primal-dual form of
Chan, Golub and Mulet (1999), which does not overshoot a corner as the plain Hessian does.
"""

import math

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel, spliced
from rdvopt.numerics.linear_algebra import bfgs_update, cholesky, solve_factored
from rdvopt.numerics.vectors import Array, dot, store, subtract, vector
from rdvopt.transfers.flyby.kernels.leg import BodyState, coast_out, cost_parts, lambert_arc
from rdvopt.transfers.flyby.kernels.sequence import (
    LAUNCH,
    ROW,
    PackedSequence,
    date_range,
    dsm_at,
    next_body_state,
)

BURNS, RAMPS, WIDTH = 1, 10, 19
#: One level of the smoothing. The rounding and the penalty on limits are in orbital speeds.
SMOOTHING = np.dtype([("rounding", float), ("penalty", float), ("iterations", np.int64)])
#: The spacecraft at a stop.
STOP_STATE = np.dtype([("t", float), ("r", float, 3), ("v", float, 3), ("incoming", float, 3)])
#: In radians: the step of a difference, and the longest of the search.
_DIFFERENCE_STEP, _LONGEST_STEP = 1e-8, 0.5


@kernel
def rounded_sum(residuals: Array, rounding: float) -> float:
    total, square = 0.0, rounding * rounding
    for row in range(0, len(residuals), WIDTH):
        total += residuals[row]
        for at in range(row + BURNS, row + RAMPS, 3):
            burn = vector(residuals, at)
            total += math.sqrt(dot(burn, burn) + square)
        for at in range(row + RAMPS, row + WIDTH):
            x = residuals[at]
            size = math.sqrt(x * x + square)
            total += 0.5 * (x + size) if x > 0.0 else 0.5 * square / (size - x)
    return total


@inlined
def add_row(matrix: Array, row: int, weight: float, other: Array, other_row: int) -> None:
    for j in range(matrix.shape[1]):
        matrix[row, j] += weight * other[other_row, j]


@kernel
def linearise(
    residuals: Array, jacobian: Array, duals: Array, rounding: float, gradient: Array, mixed: Array
) -> None:
    """Fill the sum's `gradient` by the residuals, and `mixed`, its Jacobian by the variables.

    `jacobian` is that of the residuals, and `duals` the gradient expected at the minimum.
    """
    square = rounding * rounding
    for at in range(len(residuals)):
        for j in range(mixed.shape[1]):
            mixed[at, j] = 0.0
    for row in range(0, len(residuals), WIDTH):
        gradient[row] = 1.0
        for at in range(row + BURNS, row + RAMPS, 3):
            burn, dual = vector(residuals, at), vector(duals, at)
            per_size = 1.0 / math.sqrt(dot(burn, burn) + square)
            for a in range(3):
                gradient[at + a] = burn[a] * per_size
                for b in range(3):
                    along = 0.5 * (dual[a] * burn[b] + dual[b] * burn[a]) * per_size
                    add_row(mixed, at + a, ((a == b) - along) * per_size, jacobian, at + b)
        for at in range(row + RAMPS, row + WIDTH):
            per_size = 1.0 / math.sqrt(residuals[at] ** 2 + square)
            side = residuals[at] * per_size
            gradient[at] = 0.5 * (1.0 + side)
            curvature = 0.5 * (1.0 - (2.0 * duals[at] - 1.0) * side) * per_size
            add_row(mixed, at, curvature, jacobian, at)


@kernel
def keep_duals_feasible(duals: Array) -> None:
    for row in range(0, len(duals), WIDTH):
        for at in range(row + BURNS, row + RAMPS, 3):
            size = max(math.sqrt(dot(vector(duals, at), vector(duals, at))), 1.0)
            for a in range(3):
                duals[at + a] /= size
        for at in range(row + RAMPS, row + WIDTH):
            duals[at] = min(max(duals[at], 0.0), 1.0)


@kernel
def solve_downhill(factor: Array, held: Array, gradient: Array, step: Array) -> None:
    """Newton's step in the variables that are not held."""
    for i in range(len(held)):
        step[i] = 0.0 if held[i] else -gradient[i]
    solve_factored(factor, step)


@spliced
def boxed_step(
    matrix: Array, gradient: Array, room: Array, held: Array, factor: Array, work: Array
) -> None:
    """Leave in `work[0]` the minimum of a quadratic between the two rows of `room`.

    It is an active-set method, started from the variables `held` at a bound last time.
    """
    step, at_step, move, size = work[0], work[1], work[2], len(held)
    for i in range(size):
        step[i], at_step[i] = 0.0, gradient[i]
        held[i] = held[i] and (room[0, i] >= 0.0 or room[1, i] <= 0.0)
    for attempt in range(2 * size, -1, -1):
        for i in range(size):
            for j in range(i + 1):
                factor[i, j] = 1.0 * (i == j) if held[i] or held[j] else matrix[i, j]
        cholesky(factor, 1e-15)
        solve_downhill(factor, held, at_step, move)
        share, blocked = 1.0, -1
        for i in range(size):
            distance = room[1 if move[i] > 0.0 else 0, i] - step[i]
            if move[i] and distance / move[i] < share:
                share, blocked = max(distance / move[i], 0.0), i
        for i in range(size):
            step[i] += share * move[i]
            for j in range(size):
                at_step[j] += share * move[i] * matrix[i, j]
        if blocked < 0:
            most = 0.0
            for i in range(size):
                at_top = room[1, i] - step[i] < step[i] - room[0, i]
                multiplier = (at_step[i] if at_top else -at_step[i]) / math.sqrt(matrix[i, i])
                if held[i] and multiplier > most:
                    most, blocked = multiplier, i
        if blocked < 0 or not attempt:
            return
        held[blocked] = not held[blocked]


@kernel
def _evaluate(
    sequence: PackedSequence,
    point: Array,
    families: Array,
    changed: int,
    penalty: float,
    kept: Array,
    is_kept: bool,
    residuals: Array,
) -> int:
    """Fill the residuals of the legs that a variable bears on, and return the first of those.

    `kept` are read up to that leg, and written from it on if `is_kept`.
    """
    stops, tracks, rules, launch = sequence
    first = max(changed - 1, 0) // ROW
    known = kept[first]
    here = BodyState(known.t, vector(known.r, 0), vector(known.v, 0))
    incoming = vector(known.incoming, 0)
    if changed == 0:
        here = next_body_state(stops, tracks, LAUNCH, 0.0, point[0])
    for k in range(first, len(stops)):
        if is_kept:
            state = kept[k]
            state.t = here.t
            store(state.r, 0, here.r)
            store(state.v, 0, here.v)
            store(state.incoming, 0, incoming)
        if k == len(stops) - 1:
            break
        stop, goal, row, known = stops[k], stops[k + 1], WIDTH * k, kept[k + 1]
        there = BodyState(known.t, vector(known.r, 0), vector(known.v, 0))
        if changed % ROW == 0:
            there = next_body_state(stops, tracks, k + 1, here.t, point[ROW * (k + 1)])
        if not stop.is_stay:
            coast = coast_out(stop, here, incoming, dsm_at(point, k), there.t, rules)
            arc = lambert_arc(here, coast, there, families[k + 1], rules.mu)
            parts = cost_parts(stop, goal, here, there, incoming, coast, arc, rules, launch, k == 0)
            residuals[row] = parts.smooth
            for j in range(3):
                store(residuals, row + BURNS + 3 * j, parts.burns[j])
            residuals[row + RAMPS], residuals[row + RAMPS + 1] = parts.ramps
            for j in range(len(parts.limits)):
                residuals[row + RAMPS + 2 + j] = penalty * parts.limits[j]
            incoming = subtract(arc[1], there.v)
        here = there
    return first


@inlined
def _radians(stops: Array, kept: Array, variable: int) -> float:
    """About how far the whole range of a variable turns the sequence."""
    k, part = variable // ROW, variable % ROW
    if part == 0:
        earliest, latest = date_range(stops, k, kept[max(k - 1, 0)].t)
        return max((latest - earliest) / stops[k].radian_time, 1e-3)
    return math.tau if part != 2 or not stops[k].mu else 2.0


@kernel
def descend_point(
    sequence: PackedSequence,
    point: Array,
    lower: Array,
    upper: Array,
    families: Array,
    levels: Array,
    kept: Array,
) -> int:
    """Move `point` downhill in place, and count the legs flown. `kept` is of `STOP_STATE`."""
    stops, size = sequence.stops, 0
    speed, free = stops[0].speed, np.empty(len(point), np.int64)
    for variable in range(len(point)):
        free[size] = variable
        size += upper[variable] > lower[variable]
    count = WIDTH * (len(stops) - 1)
    by_residual, jacobians = np.zeros((4, count)), np.zeros((2, count, size))
    residuals, tried = by_residual[0], by_residual[1]
    outer_gradient, duals = by_residual[2], by_residual[3]
    jacobian, mixed = jacobians[0], jacobians[1]
    matrices, by_variable = np.zeros((3, size, size)), np.zeros((11, size))
    curvature, matrix, factor = matrices[0], matrices[1], matrices[2]
    step, gradient, soc, units = by_variable[0], by_variable[3], by_variable[4], by_variable[5]
    moved, change, spare, room = by_variable[6], by_variable[7], by_variable[8], by_variable[9:]
    held, trial, flown = np.zeros(size, np.bool_), np.empty(len(point)), 0
    whole, keep = 0 * size, size >= 0  # as constants they would each compile `_evaluate` again
    for level in levels:
        rounding, penalty = level.rounding * speed, level.penalty * speed
        _evaluate(sequence, point, families, whole, penalty, kept, keep, residuals)
        merit, stalls, has_moved = rounded_sum(residuals, rounding), 0, False
        for i in range(size):
            if not units[i]:
                units[i], curvature[i, i] = 1.0 / _radians(stops, kept, free[i]), 0.1 * speed
        for _ in range(level.iterations if merit < math.inf else 0):
            for i in range(size):
                variable, value = free[i], point[free[i]]
                room[0, i] = (lower[variable] - value) / units[i]
                room[1, i] = (upper[variable] - value) / units[i]
                delta = _DIFFERENCE_STEP if room[1, i] > -room[0, i] else -_DIFFERENCE_STEP
                point[variable] += delta * units[i]
                delta = (point[variable] - value) / units[i]
                first = _evaluate(
                    sequence, point, families, variable, penalty, kept, not keep, tried
                )
                point[variable], change[i] = value, 0.0
                flown += len(stops) - 1 - first
                for at in range(WIDTH * first, count):
                    derivative = (tried[at] - residuals[at]) / delta
                    change[i] += (derivative - jacobian[at, i]) * (duals[at] if at % WIDTH else 1.0)
                    jacobian[at, i] = derivative
            if has_moved:
                bfgs_update(curvature, moved, change, spare)
            linearise(residuals, jacobian, duals, rounding, outer_gradient, mixed)
            for i in range(size):
                gradient[i] = 0.0
                for j in range(size):
                    matrix[i, j] = curvature[i, j]
                for at in range(count):
                    if jacobian[at, i]:
                        gradient[i] += outer_gradient[at] * jacobian[at, i]
                        add_row(matrix, i, jacobian[at, i], mixed, at)
            boxed_step(matrix, gradient, room, held, factor, by_variable)
            gain, longest = 0.0, _LONGEST_STEP
            for i in range(size):
                gain, longest = gain - gradient[i] * step[i], max(longest, abs(step[i]))
                soc[i] = 0.0
            if not gain > 1e-4 * rounding:
                break
            share, has_moved = _LONGEST_STEP / longest, False
            for attempt in range(12):
                for variable in range(len(point)):
                    trial[variable] = point[variable]
                for i in range(size):
                    moved[i] = min(max(share * (step[i] + share * soc[i]), room[0, i]), room[1, i])
                    value = point[free[i]] + moved[i] * units[i]
                    value = value if moved[i] > room[0, i] else lower[free[i]]
                    trial[free[i]] = value if moved[i] < room[1, i] else upper[free[i]]
                _evaluate(sequence, trial, families, whole, penalty, kept, keep, tried)
                flown += len(stops) - 1
                drop = merit - rounded_sum(tried, rounding)
                has_moved = drop > 0.05 * share * gain
                if has_moved:
                    break
                if attempt or math.isnan(drop):
                    share *= 0.4
                    continue
                # The valley bends away from the step: a second-order correction, `soc`, follows.
                for i in range(size):
                    spare[i] = 0.0
                for at in range(count):
                    error = tried[at] - residuals[at]
                    for i in range(size):
                        error -= jacobian[at, i] * moved[i]
                    for i in range(size):
                        spare[i] += mixed[at, i] * error / (share * share)
                solve_downhill(factor, held, spare, soc)
            if not has_moved:
                break
            for variable in range(len(point)):
                point[variable] = trial[variable]
            for at in range(count):
                duals[at], residuals[at] = outer_gradient[at], tried[at]
                for i in range(size):
                    duals[at] += mixed[at, i] * step[i] * share
            keep_duals_feasible(duals)
            merit, stalls = merit - drop, stalls + 1 if drop < 1e-3 * rounding else 0
            if stalls == 3:
                break
    return flown
