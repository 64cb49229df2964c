"""From a plan in mean elements to burns that fly.

Both sides are integrated to the meeting. What their gaps differ by from the model's is its defect,
which is added to the model before it is solved again. Each round leaves about J2 of the error.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdvopt.astro.orbits.tracks import conic_track, track_states
from rdvopt.core.trajectory import Array, Impulse
from rdvopt.dynamics.mean_orbits import Equinoctial, mean_elements, wrapped
from rdvopt.dynamics.motions import Motion, turned
from rdvopt.dynamics.taylor import Gravity, states_from
from rdvopt.mission.check import J2_MISS, J2_SPEED_MISS, MISS_TOLERANCE, Flight, fly, momentum
from rdvopt.mission.floor import osculating_periapsis
from rdvopt.transfers.drift.kernels.matching import (
    AFTER,
    BEFORE,
    FIRST_LIMIT,
    GAPS,
    LIMITS,
    LONG,
    LOW,
    PHASE,
    SHORT,
    STRONG,
    WIDE,
    store_gaps,
)
from rdvopt.transfers.drift.transfer import DriftTransfer, MeanPlan
from rdvopt.transfers.records import FlownLeg

#: The smoothing of the last descents.
_POLISHED = (2e-4, 2e-5)
#: A burn below this fraction of the delta-v is one that the optimum does without.
_IDLE = 1e-3
#: Burns within this angle of each other, in radians, are one.
_TOGETHER = 0.02
_MOST_ROUNDS = 14
#: A flight that costs this share more than its plan has gone astray.
AS_PLANNED = 2e-3


def flown_leg(transfer: DriftTransfer, plan: MeanPlan, polish: bool = True) -> FlownLeg | None:
    """None if the plan cannot be flown within the rules. The first and last may be of no size.

    Without `polish` the plan is changed no more than it must be.
    """
    defect = np.zeros(FIRST_LIMIT + LIMITS * plan.layout.burns)
    for _ in range(4 if polish else 1):
        plan = _optimised(transfer, plan, defect) if polish else plan
        if math.isinf(plan.cost):
            return None
        if (leg := _thinned_and_converged(transfer, plan, defect)) is None:
            return None
        origin, goal = transfer.placed(leg.anomalies)
        burns, flight = _reflown(transfer, origin, leg.impulses)
        shortfalls = _shortfalls(transfer, burns, flight)
        if max(shortfalls.values()) <= 0:
            is_flyable = _is_flyable(transfer, goal, burns, flight)
            return replace(leg, impulses=burns) if is_flyable else None
        for limit, shortfall in shortfalls.items():  # the model's arcs are not quite the true ones
            defect[FIRST_LIMIT + limit :: LIMITS] += max(1.2 * shortfall, 0.0)
    return None


def unlimited_leg(transfer: DriftTransfer, plan: MeanPlan) -> FlownLeg | None:
    """Burns that fly, whatever the rules, for the check to say which of them is broken."""
    return _converged(transfer, plan, np.zeros(FIRST_LIMIT + LIMITS * plan.layout.burns))


def _optimised(transfer: DriftTransfer, plan: MeanPlan, defect: Array) -> MeanPlan:
    for smoothing in _POLISHED:
        defect[:GAPS] = _integrate(transfer, plan)[0] - transfer.measures(plan)[0][:GAPS]
        plan = transfer.descended(plan, smoothing, 20, transfer.problem(plan, defect))
        if math.isinf(plan.cost):
            break
    return plan


def _thinned_and_converged(
    transfer: DriftTransfer, plan: MeanPlan, defect: Array
) -> FlownLeg | None:
    """A burn that looks idle may set the phase of a long coast, and be dear to do without."""
    legs, planned = [], np.linalg.norm(plan.rows[:, 1:], axis=1).sum() * transfer.speed
    for start in _thinned_first(transfer, plan):
        if leg := _converged(transfer, start, defect.copy()):
            legs.append(leg)
            if leg.delta_v <= planned * (1 + AS_PLANNED) + 1e-9 * transfer.speed:
                break
    return min(legs, key=lambda leg: leg.delta_v, default=None)


def _thinned_first(transfer: DriftTransfer, plan: MeanPlan) -> list[MeanPlan]:
    """The plan without its idle and split burns, if it has any; then the plan itself."""
    rows, (burns, forward, *_) = plan.rows.copy(), plan.layout
    if math.isinf(transfer.rules.max_impulse):
        for k in (*range(forward - 1, 0, -1), *range(forward, burns - 1)):
            if rows[k, 0] < _TOGETHER:
                rows[k + (-1 if k < forward else 1), 1:] += rows[k, 1:]
                rows[k, 1:] = 0.0
    sizes = np.linalg.norm(rows[:burns, 1:], axis=1)
    rows[np.flatnonzero(sizes < _IDLE * sizes.sum() + 1e-10), 1:] = 0.0
    return [plan] if np.array_equal(rows, plan.rows) else [plan._replace(rows=rows), plan]


def _converged(transfer: DriftTransfer, plan: MeanPlan, defect: Array) -> FlownLeg | None:
    """Close the true gaps by the least changes to the burns that are made."""
    distance = min(_allowed_miss(transfer)[0] / transfer.length, MISS_TOLERANCE)
    tolerance = 0.02 * distance * (transfer.quickest.min() / transfer.periods.max() * math.tau)
    problem, error, best = transfer.problem(plan, defect), math.inf, None
    problem.free[~plan.rows[:, 1:].any(axis=1), 1:] = 0.0
    for _ in range(_MOST_ROUNDS):
        gaps, leg = _integrate(transfer, plan)
        measures, times = transfer.measures(plan)
        # A gap in size becomes one in phase over the arcs that follow the meeting.
        after = 3.0 * abs(times[-1] - times[plan.layout.forward]) + 3.0
        before, error = error, max(after * np.abs(gaps[:PHASE]).max(), abs(gaps[PHASE]))
        if error < before:
            best = leg if error < distance else None
        if error < tolerance or not (error < 0.5 * before or (best is None and error < 10)):
            break
        defect[:GAPS] = gaps - measures[:GAPS]
        plan = transfer.closed(plan, problem)
    return best


def _allowed_miss(transfer: DriftTransfer) -> tuple[float, float]:
    relative = MISS_TOLERANCE * transfer.length, MISS_TOLERANCE * transfer.speed
    return (J2_MISS, J2_SPEED_MISS) if transfer.rules.has_absolute_miss else relative


def _integrate(transfer: DriftTransfer, plan: MeanPlan) -> tuple[Array, FlownLeg]:
    """The true gaps at the meeting, and the burns in the scenario's frame."""
    (measures, times), layout = transfer.measures(plan), plan.layout
    oblateness, burns, met = transfer.terms.oblateness, {}, []

    def coast(state: Array, start: float, end: float) -> Array:
        if not oblateness:
            return track_states(conic_track(state[:3], state[3:], start, 1.0), np.array([end]))[0]
        row = np.append(state, start)[None, :]
        return states_from(row, np.array([end]), Gravity(1.0, oblateness))[0]

    orders = range(layout.forward), range(layout.burns - 1, layout.forward - 1, -1)
    anomalies = transfer.anomalies(plan)
    for side, (order, motion) in enumerate(zip(orders, transfer.placed(anomalies), strict=True)):
        t = times[order[0]]
        state = transfer.canonical(motion(np.array([transfer.date(t, side)]))[0])
        for k in order:
            state, t = coast(state, t, times[k]), times[k]
            outward, normal = state[:3], momentum(state[:3], state[3:])
            axes = np.array([outward, momentum(normal, outward), normal])
            dv = plan.rows[k, 1:] @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
            row = turned(np.append(outward, dv) * transfer.units, transfer.axes.T)
            burns[k] = Impulse(transfer.date(t, side if k == order[0] else None), row[:3], row[3:])
            state[3:] += -dv if side else dv
        met.append(coast(state, t, layout.meeting))
    gaps, (ahead, behind) = np.empty(GAPS), mean_elements(np.array(met), oblateness)[0]
    store_gaps(Equinoctial(*ahead), Equinoctial(*behind), transfer.terms, gaps)
    gaps[PHASE] = measures[PHASE] + wrapped(gaps[PHASE] - measures[PHASE])
    leg = FlownLeg.of_burns([burns[k] for k in range(layout.burns)])
    return gaps, replace(leg, anomalies=anomalies)


def _reflown(
    transfer: DriftTransfer, origin: Motion, burns: Sequence[Impulse]
) -> tuple[list[Impulse], Flight]:
    """In one piece and as the check will, which then finds these arcs already integrated."""
    if math.isinf(transfer.rules.max_revolutions):  # otherwise an idle burn may part two arcs
        burns = [burns[0], *(burn for burn in burns[1:-1] if burn.size), burns[-1]]
    r, v = origin(np.array([burns[0].t])).reshape(2, 3)
    flight = fly(transfer.figure.field, (r, v), burns[0].t, burns, burns[-1].t)
    places = [r for r, _ in flight.before_burns]
    return [Impulse(b.t, r, b.dv) for b, r in zip(burns, places, strict=True)], flight


def _shortfalls(transfer: DriftTransfer, burns: list[Impulse], flight: Flight) -> dict[int, float]:
    """By how much each kind of limit is passed, in the model's units; at most 0 if it is kept."""
    rules, arcs = transfer.rules, flight.coasts
    if len(arcs) < len(burns) - 1:  # two burns at one instant
        return {SHORT: 1e-6}
    depth = (rules.floor - min(arc.lowest_radius for arc in arcs)) / transfer.length
    before, after = _periapsis_depths(transfer, burns, flight).max(axis=0) / transfer.length
    turns = max(arc.swept for arc in arcs) - math.tau * (rules.max_revolutions + 1)
    strongest = max(burn.size for burn in (burns if rules.last_price else burns[:-1]))
    return {
        LOW: depth - 1e-10,  # a body may be on the limit itself
        BEFORE: before - 1e-10,
        AFTER: after - 1e-10,
        WIDE: transfer.length * (1 / rules.max_axis - 1 / max(arc.semimajor_axis for arc in arcs)),
        SHORT: (rules.min_coast - min(arc.duration for arc in arcs)) / transfer.time,
        LONG: max(turns, (burns[-1].t - burns[0].t - rules.longest) / transfer.time),
        STRONG: (strongest - rules.max_impulse) / transfer.speed,
    }


def _periapsis_depths(transfer: DriftTransfer, burns: list[Impulse], flight: Flight) -> Array:
    """For each burn: how far the osculating periapsis is below its limit, before and after."""
    least = np.full((len(burns), 2), transfer.rules.min_periapsis)
    least[0, 0], least[-1, 1] = (body.min_periapsis for body in transfer.bodies)
    least[-1] *= bool(transfer.rules.last_price)
    return least - [
        [osculating_periapsis(r, velocity, transfer.figure.mu) for velocity in (v, v + burn.dv)]
        for burn, (r, v) in zip(burns, flight.before_burns, strict=True)
    ]


def _is_flyable(
    transfer: DriftTransfer, goal: Motion, burns: list[Impulse], flight: Flight
) -> bool:
    misses = np.linalg.norm(flight.end - goal(np.array([burns[-1].t])).reshape(2, 3), axis=1)
    if not np.all(misses < 0.8 * np.array(_allowed_miss(transfer))):
        return False
    sense = transfer.rules.direction * momentum(*flight.before_burns[0])
    return all(momentum(*arc.start) @ sense >= 0 for arc in flight.coasts)
