"""The corrector: from burns that were found on a cheap model of the forces, to burns that fly.

It makes the least change to the burns, their dates and any free phases that closes the mismatch
and keeps the limits. Near an optimum every small change costs the same to the first order, so a
long flight descends on the objective again only after a large one, or where a limit binds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array, Impulse
from rdvopt.dynamics.forces import MISS_TOLERANCE
from rdvopt.dynamics.relative import local_axes
from rdvopt.mission.check import State
from rdvopt.mission.transfer import TransferProblem
from rdvopt.numerics.slsqp import slsqp
from rdvopt.transfers.firing import burn_axes
from rdvopt.transfers.records import FlownLeg
from rdvopt.transfers.shooting import LIMITS, MISMATCH, LocalBurns, Shooting, end_states

#: A flight that costs this share more than its plan may have a better one beside it.
AS_PLANNED = 2e-3
#: The same under full forces, where no plan is that exact and each flight is dear.
_ROUGHLY_AS_PLANNED = 0.06
#: A burn below this fraction of the delta-v is one that the optimum does without.
_IDLE = 1e-3
#: In scaled variables: two sizes of a change, and the distance from a limit that binds.
_NEGLIGIBLE, _LARGE, _BINDING = 1e-6, 0.02, 0.01
#: A closed mismatch is this share of what is allowed.
_CLOSED, _CLOSED_IF_DEAR = 5e-3, 0.3
_NEWTON_STEPS, _DESCENT_STEPS, _FLIGHTS = 40, 30, 4


class _Outcome(NamedTuple):
    leg: FlownLeg
    cost: float
    #: A difference in cost that does not matter.
    tolerance: float
    is_as_planned: bool


def as_planned(problem: TransferProblem) -> float:
    return _ROUGHLY_AS_PLANNED if problem.forces.is_full else AS_PLANNED


def corrected(problem: TransferProblem, leg: FlownLeg, polish: bool = True) -> FlownLeg | None:
    """The leg as it flies in the true forces, within the limits; None if none is found near it.

    Its first and last impulses are the whole excess velocities at the ends, made or not. Without
    `polish` it is changed no more than it must be.
    """
    if not np.isfinite([[burn.t, *burn.r, *burn.dv] for burn in leg.impulses]).all():
        return None
    return corrected_burns(problem, _in_local_axes(problem, leg), polish)


def corrected_burns(problem: TransferProblem, burns: LocalBurns, polish: bool) -> FlownLeg | None:
    """The same, of burns in local axes.

    A burn that looks idle may set the phase of a long coast, and two burns cannot undo all that a
    force does. So while the flight costs more than its plan, it is tried with more burns.
    """
    starts = [(burns, False)]
    # A burn that is too small for the engine is left out, or else made larger.
    for least in sorted({share * (problem.limits.min_impulse or 0.0) for share in (0, 0.5, 1)}):
        thinned = _without_idle_burns(problem, burns, least)
        is_known = thinned and starts[1:] and np.array_equal(thinned[1], starts[0][0].components)
        if thinned and not is_known:
            starts.insert(0, (thinned, True))
    if len(burns.times) < problem.burns:
        starts.append((_with_a_burn(problem, burns), False))
    best = None
    for start, keeps_idle in starts:
        outcome = _solved(Shooting(problem, start, keeps_idle), polish, as_planned(problem))
        if outcome and (best is None or outcome.cost < best.cost - best.tolerance):
            best = outcome
        if outcome and outcome.is_as_planned:
            break
    return best.leg if best else None


def least_changed(
    problem: TransferProblem, burns: LocalBurns, keeps_dates: bool = False
) -> FlownLeg | None:
    """These same burns, changed no more than they must be to fly within the limits."""
    outcome = _solved(Shooting(problem, burns, True, keeps_dates), polish=False)
    return outcome.leg if outcome else None


def as_flown(
    mu: float, burns: Sequence[tuple[Impulse, State, State]], anomalies: Sequence[float | None]
) -> LocalBurns:
    """Burns, finite or not, from the states before and after each in a flight that made them."""
    impulses, before, after = zip(*burns, strict=True)
    times = np.array([(burn.t + burn.end) / 2 for burn in impulses])
    forward, durations = 1 + int(np.argmax(np.diff(times))), [b.duration or 0 for b in impulses]
    states = np.reshape([*before[:forward], *after[forward:]], (-1, 6))
    axes = burn_axes(states, np.where(np.arange(len(times)) < forward, 1.0, -1.0) * durations, mu)
    components = np.einsum("kij,kj->ki", axes, [burn.dv for burn in impulses])
    return LocalBurns(times, components, np.array([each or 0.0 for each in anomalies]), forward)


def _in_local_axes(problem: TransferProblem, leg: FlownLeg) -> LocalBurns:
    """The match point is in the longest coast. A burn's axes are those of its planned place."""
    times = np.array([burn.t for burn in leg.impulses])
    anomalies = np.array([anomaly or 0.0 for anomaly in leg.anomalies])
    forward, components = 1 + int(np.argmax(np.diff(times))), np.empty((len(times), 3))
    orders = range(forward), range(len(times) - 1, forward - 1, -1)
    for end, order, anomaly in zip(problem.ends, orders, anomalies[:, None], strict=True):
        t = times[order[0], None]
        state = end_states(problem, end, t, anomaly)
        for k in order:
            state, t = problem.forces.coast_rows(state, t, times[k, None]), times[k, None]
            axes, burn = local_axes(state[0]), leg.impulses[k]
            planned = local_axes(np.append(burn.r, np.cross(axes[2], burn.r)))
            components[k] = planned @ burn.dv
            state[0, 3:] += order.step * components[k] @ axes
    return LocalBurns(times, components, anomalies, forward)


def _without_idle_burns(
    problem: TransferProblem, burns: LocalBurns, least: float
) -> LocalBurns | None:
    """And without those under a size; None if it has none. Those at the ends stay, with no size."""
    sizes = np.linalg.norm(burns.components, axis=1)
    made = slice(None if problem.destination.is_matched else -1)
    speed = math.hypot(*problem.origin.reference_state[1])
    is_idle = sizes <= max(_IDLE * sizes[made].sum() + MISS_TOLERANCE * speed, least)
    is_idle[-1] &= problem.destination.is_matched
    if not is_idle.any():
        return None
    # Under a limit on revolutions, an idle burn may be there to part two arcs.
    kept = ~is_idle | (problem.limits.max_revolutions is not None)
    kept[[0, -1]] = True
    components = np.where(is_idle[:, None], 0.0, burns.components)[kept]
    forward = int(kept[: burns.forward].sum())
    return LocalBurns(burns.times[kept], components, burns.anomalies, forward)


def _with_a_burn(problem: TransferProblem, burns: LocalBurns) -> LocalBurns:
    """Of no size, a quarter of a revolution on, where it does what the one before it cannot."""
    k, times = burns.forward, burns.times
    wait = min(max(0.25 * min(problem.periods), problem.min_coast), 0.5 * (times[k] - times[k - 1]))
    components = np.insert(burns.components, k, 0.0, axis=0)
    return LocalBurns(np.insert(times, k, times[k - 1] + wait), components, burns.anomalies, k + 1)


def _solved(shooting: Shooting, polish: bool, share: float = AS_PLANNED) -> _Outcome | None:
    start = np.clip(0.0, shooting.lower, shooting.upper)
    planned, jacobian = shooting.values(start), shooting.jacobian(start)
    if (flown := _flown(shooting, start, planned, jacobian)) is None:
        return None
    x, values, leg = flown
    scale = float(np.linalg.norm(jacobian[0])) or 1.0
    tolerance = 0.5 * AS_PLANNED * scale
    is_worth_it = polish and (not shooting.is_long or shooting.values(x)[LIMITS].max() > -_BINDING)
    if polish and np.linalg.norm(x) > (_NEGLIGIBLE if is_worth_it else _LARGE):
        x = _descended(shooting, x, scale)
        if not shooting.is_dear or shooting.estimates(x)[0] < values[0] - 2 * tolerance:
            flown = _flown(shooting, x, shooting.values(x), shooting.jacobian(x))
        if flown and flown[1][0] < values[0]:
            _, values, leg = flown
    return _Outcome(leg, values[0], tolerance, values[0] <= planned[0] + 0.5 * share * scale)


def _flown(
    shooting: Shooting, x: Array, values: Array, jacobian: Array
) -> tuple[Array, Array, FlownLeg] | None:
    """The nearest point that flies within the limits. Each flight corrects their estimates."""
    for _ in range(_FLIGHTS):
        x, values = _closed(shooting, x, values, jacobian)
        if not np.linalg.norm(values[MISMATCH]) < 100 * shooting.allowed:
            return None
        leg, keeps_limits = shooting.flown(x)
        if leg is None or keeps_limits:
            return (x, values, leg) if leg else None
        values, jacobian = shooting.values(x), shooting.jacobian(x)
    return None


def _violation(values: Array) -> float:
    return math.hypot(*values[MISMATCH], *np.maximum(values[LIMITS], 0.0))


def _closed(shooting: Shooting, x: Array, values: Array, jacobian: Array) -> tuple[Array, Array]:
    """Levenberg and Marquardt's method on the violation. It keeps a Jacobian that serves."""
    error, damping, is_fresh = _violation(values), 1e-3, True
    closed = (_CLOSED_IF_DEAR if shooting.is_dear else _CLOSED) * shooting.allowed
    for _ in range(_NEWTON_STEPS):
        is_stuck = damping > 1e7 or not (np.isfinite(jacobian).all() and jacobian.size)
        # A limit is held far more tightly than the miss.
        passed = np.max(values[LIMITS], initial=0.0) > _CLOSED * shooting.allowed
        if is_stuck or not (error > closed or passed):
            break
        bounds = shooting.lower - x, shooting.upper - x
        step = _least_change(values, jacobian, bounds, damping * min(error, 1.0) ** 2 + 1e-20)
        tried = shooting.values(x + step)
        if (ratio := _violation(tried) / error) < 0.5 and shooting.is_dear:
            # Broyden's update learns what the secular rates leave out.
            jacobian = jacobian + np.outer(tried - values - jacobian @ step, step) / (step @ step)
        if ratio < 1:
            x, values, error, is_fresh = x + step, tried, ratio * error, False
        if not ratio < 0.5 and error < 0.1 * shooting.allowed:  # the rounding of a long flight
            break
        damping *= 10.0 if is_fresh else 0.25 if ratio < 0.5 else 1.0
        if not (ratio < 0.05 or is_fresh):
            jacobian, is_fresh = shooting.jacobian(x), True
    return x, values


def _least_change(
    values: Array, jacobian: Array, bounds: tuple[Array, Array], damping: float
) -> Array:
    """The step for the least squares of the linearised violations and, by `damping`, of itself.

    Limits and bounds count only while they are broken, so their active set is found by iteration.
    """
    identity = np.eye(jacobian.shape[1])
    rows = np.vstack([jacobian[1:], -identity, identity, math.sqrt(damping) * identity])
    residuals = np.concatenate([values[1:], bounds[0], -bounds[1], np.zeros(len(identity))])
    always = np.zeros(len(rows), bool)
    always[:6] = always[-len(identity) :] = True
    active = always | (residuals > 0)
    for _ in range(12):
        step = np.linalg.lstsq(rows[active], -residuals[active], rcond=None)[0]
        before, active = active, always | (residuals + rows @ step > -1e-14 * active)
        if (active == before).all():
            break
    return np.clip(step, *bounds)


def _descended(shooting: Shooting, start: Array, scale: float) -> Array:
    """The cheapest point that SLSQP passes on which the mismatch is all but closed."""
    best, least = start, math.inf

    def as_inequalities(rows: Array) -> Array:
        """Two for each part of the mismatch, since as equations they may not be independent."""
        return np.concatenate([rows[:1] / scale, rows[MISMATCH], -rows[MISMATCH], rows[LIMITS]])

    def values(x: Array) -> Array:
        nonlocal best, least
        own = shooting.estimates(x)
        if (merit := own[0] / scale + 10.0 * _violation(own)) < least:
            best, least = x.copy(), merit
        rows = np.nan_to_num(as_inequalities(own), nan=1e3)
        rows[1:13] -= 1e-9
        return rows

    def jacobian(x: Array) -> Array:
        return np.nan_to_num(as_inequalities(shooting.jacobian(x)))

    bounds = list(zip(shooting.lower, shooting.upper, strict=True))
    slsqp(values, jacobian, start, bool, bounds, _DESCENT_STEPS, 1e-7)
    return best
