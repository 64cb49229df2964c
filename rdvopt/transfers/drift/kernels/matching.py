"""A leg in mean elements: forward from its departure and backward from its arrival, to a match.

Units are canonical. A plan is an array with a row for each burn: its place, and its radial,
transverse and normal components. The first and last burns are placed by date. Each other one is
placed by its true anomaly from the one before it, or after it if it is on the backward side. So no
burn's place depends on the long coast between the sides, whose revolutions are counted apart.
If either body's phase is free, two more rows hold each one's time along its conic at its epoch.
"""

import math
from typing import NamedTuple

from rdvopt.astro.orbits.tracks import track_motion
from rdvopt.dynamics.mean_orbits import (
    Equinoctial,
    MeanOrbit,
    Rates,
    after_burn,
    coasted,
    coasted_for,
    equinoctial,
    mean_orbit,
    osculating_periapsis,
    radius_of,
    rounded_eccentricity,
    secular_rates,
    wrapped,
)
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, Vector, cross, norm, scale, vector

#: The values of a plan: six mismatches, of which the last is in phase; the part of the cost that is
#: not burns; and for each burn the limits below, each kept where it is at most 0.
MISMATCHES, PHASE, OTHER_COST, FIRST_LIMIT = 6, 5, 6, 7
#: Those of the arc after a burn. After the last, the duration is that of the whole leg. The
#: burn's depth in a blackout shares the row of the duration, as the two seldom bind together.
MIN_RADIUS, MAX_AXIS, MIN_COAST, MAX_DURATION = range(4)
#: Those of the burn itself, and the number of both.
MAX_IMPULSE, PERIAPSIS_BEFORE, PERIAPSIS_AFTER, LIMITS = range(4, 8)
#: The value of a limit that is not set.
UNSET = -1e3


class DatedBody(NamedTuple):
    """A body, and the dates at which it may be left or met."""

    track: Array
    #: Of those dates.
    middle: float
    half_span: float
    #: The body's mean longitude at the middle, and its rate, by which revolutions are counted.
    longitude: float
    mean_motion: float
    #: If its phase is free: when it is on the conic of `track`, whose time then counts from 0, as
    #: `longitude` does. Otherwise NaN.
    epoch: float
    #: The least periapsis of its own orbit, as it is left or joined.
    min_periapsis: float
    #: That whose short-period terms are in `track`: 0 if it is a mean orbit already.
    oblateness: float
    #: If its phase is free: its own `decay`, and the time along its conic, or NaN to choose one.
    decay: float
    along: float


class LimitsAndWeights(NamedTuple):
    """A transfer problem's, in canonical units. With floats, one kernel serves every leg."""

    oblateness: float
    #: The least distance from the centre, all along each arc.
    min_radius: float
    #: The least osculating periapsis at each end of an arc, whether or not it is flown.
    min_periapsis: float
    max_semimajor_axis: float
    max_impulse: float
    min_coast: float
    max_revolutions: float
    max_flight_time: float
    #: 0 for an intercept, whose last burn is not made.
    is_matched: float
    #: Of the burns, of half the squared speed after the first, and of the time of flight.
    burn_weight: float
    energy_weight: float
    flight_weight: float
    #: Of the logarithm of the arrival, which is counted from `start`.
    arrival_weight: float
    start: float
    #: 1 if the planes are compared by inclination and node, which is linear where the node drifts.
    by_node: float
    #: The rate at which drag lowers a circular orbit at `altitude` above `ground`, and the power
    #: of the altitude by which that falls.
    decay: float
    altitude: float
    ground: float
    exponent: float
    #: Each times that power of the centre's radius.
    j3: float
    j4: float
    #: The rates at which third bodies change the elements q and p of an orbit of size 1.
    tilt_q: float
    tilt_p: float
    #: Rows of a start and an end.
    blackouts: Array


class PlanLayout(NamedTuple):
    """What stays fixed while a plan descends."""

    burns: int
    #: How many of the burns are on the forward side.
    forward: int
    #: When the sides are compared.
    match_time: float
    #: The whole turns by which their longitudes differ then; NaN leaves the phase free.
    turns: float


class MatchingProblem(NamedTuple):
    origin: DatedBody
    destination: DatedBody
    params: LimitsAndWeights
    layout: PlanLayout
    #: 1 for each entry of the plan that may change, and 0 for the others.
    free: Array


class Start(NamedTuple):
    """Where a side leaves its body."""

    orbit: MeanOrbit
    t: float
    #: Roughly, but with its whole turns.
    longitude: float
    min_periapsis: float


class Side(NamedTuple):
    """One side as it reaches the long coast."""

    orbit: MeanOrbit
    #: The times of its burns next to the long coast and at the body.
    inner: float
    outer: float
    #: At the match point.
    elements: Equinoctial
    other_cost: float


@inlined
def date_at(end: DatedBody, place: float) -> float:
    """The sine keeps a date within its span, whatever the variable."""
    return end.middle + end.half_span * math.sin(place / (end.half_span + 1e-300))


@inlined
def _decayed(a: float, e: float, decay: float, params: LimitsAndWeights) -> Vector:
    """The shares of the axis that are lost at last and on average, and what e is multiplied by.

    `decay` is the rate times the time. It is King-Hele's (1964) theory, with algebraic forms for
    Bessel's functions and the logarithm.
    """
    altitude = max(a * (1.0 - e) - params.ground, 0.2 * params.altitude)
    height = altitude / params.exponent
    z = a * e / height
    at_periapsis = z / math.sqrt(4.0 + z * z)  # I1 / I0
    fall = decay * (params.altitude / altitude) ** params.exponent * math.sqrt(a)
    fall *= (0.5 + 0.5 * math.exp(-2.0 * z)) * (1.0 + 2.0 * e * at_periapsis) / (1 + z * z) ** 0.25
    # The air thickens as the periapsis falls: this is the share of the orbit's life that is left.
    left = max(1.0 - fall * (1.0 - at_periapsis**2) / height, 0.02)
    mean, fall = 0.5 * fall / left ** (1 / 3), fall / math.sqrt(left)
    return fall / a, mean / a, math.exp(-fall * (1.0 - e) / (height * math.sqrt(4.0 + z * z)))


@kernel
def _perturbed(
    orbit: MeanOrbit, time: float, decay: float, params: LimitsAndWeights
) -> tuple[MeanOrbit, Rates]:
    """An orbit and rates that lead in this time to where drag, J3 and J4 bring the given one."""
    (anomaly, apse, node), square = secular_rates(orbit, params.oblateness), orbit.e_cos**2
    square += orbit.e_sin**2
    p, cos = orbit.h**2, orbit.normal[2]
    a, sin2 = p / (1.0 - square), 1.0 - cos * cos
    # J4's rates, without their terms in e^2 (Vallado 2013, sec. 9.6).
    size = 15 / 32 * anomaly * params.j4 / p**4
    node += size * cos * (8.0 - 14.0 * sin2)
    apse -= size * (16.0 - sin2 * (62.0 - 49.0 * sin2))
    # Under J3 the eccentricity turns about that of the frozen orbit, which points to the pole.
    frozen = -0.5 * params.j3 / (params.oblateness * a)
    out, ahead = frozen * orbit.outward[2], frozen * cross(orbit.normal, orbit.outward)[2]
    sine, less = math.sin(apse * time), math.cos(apse * time) - 1.0
    e_cos, e_sin = orbit.e_cos + less * out + sine * ahead, orbit.e_sin + sine * out - less * ahead
    if decay:
        fall, mean, shape = _decayed(a, math.sqrt(square), decay * time, params)
        a, e_cos, e_sin = a * math.exp(-fall), shape * e_cos, shape * e_sin
        faster, turning = math.exp(1.5 * mean), math.exp(3.5 * mean)
        anomaly, apse, node = faster * anomaly, turning * apse, turning * node
    h = math.sqrt(a * (1.0 - e_cos * e_cos - e_sin * e_sin))
    return MeanOrbit(orbit.outward, orbit.normal, h, e_cos, e_sin), Rates(anomaly, apse, node)


@kernel
def _arc_limits(
    early: MeanOrbit, late: MeanOrbit, time: float, params: LimitsAndWeights, limits: Array
) -> None:
    square = early.e_cos**2 + early.e_sin**2
    p, eta = early.h**2, math.sqrt(1.0 - square)
    e, inverse_axis = (
        rounded_eccentricity(early.e_cos, early.e_sin, params.oblateness),
        eta * eta / p,
    )
    revolutions = time * inverse_axis * math.sqrt(inverse_axis) / math.tau
    lowest = (1.0 - e) / inverse_axis
    falls, rises = early.e_sin < 0.0, late.e_sin > 0.0
    if revolutions < 1.0 and not (falls and rises):
        change = (radius_of(late) - radius_of(early)) * early.e_sin
        if falls == rises or change >= 0.0:  # periapsis is not passed
            lowest = min(radius_of(early), radius_of(late))
    if params.decay and revolutions >= 1.0:
        e_late = rounded_eccentricity(late.e_cos, late.e_sin, params.oblateness)
        lowest = min(lowest, late.h**2 / (1.0 + e_late))
    # The short-period term of the radius, at the latitude where it is least.
    cos2 = early.normal[2] ** 2
    short_period = (3.0 * cos2 - 1.0) * (e / (1.0 + eta) + 2.0 * eta / (1.0 + e) + 1.0) + 1.0 - cos2
    lowest -= 0.25 * params.oblateness / p * short_period
    limits[MIN_RADIUS] = params.min_radius - lowest
    limits[MAX_AXIS] = 1.0 / params.max_semimajor_axis - inverse_axis
    limits[MIN_COAST] = params.min_coast - time
    limits[MAX_DURATION] = max(math.tau * (revolutions - params.max_revolutions - 1.0), UNSET)


@inlined
def _add_blackouts(t: float, params: LimitsAndWeights, limits: Array) -> None:
    for k in range(len(params.blackouts)):
        depth = min(t - params.blackouts[k, 0], params.blackouts[k, 1] - t)
        limits[MAX_DURATION] = max(limits[MAX_DURATION], depth)


@inlined
def _periapsis_deficit(orbit: MeanOrbit, least: float, params: LimitsAndWeights) -> float:
    return least - osculating_periapsis(orbit, params.oblateness) if least else UNSET


@inlined
def _limits_after(values: Array, burn: int) -> Array:
    return values[FIRST_LIMIT + LIMITS * burn :]


@kernel
def side_start(
    plan: Array, layout: PlanLayout, end: DatedBody, sense: float, params: LimitsAndWeights
) -> Start:
    """Of the forward side (`sense` 1) or the backward one (-1)."""
    t = date_at(end, plan[0 if sense > 0 else layout.burns - 1, 0])
    is_placed = math.isnan(end.epoch)
    along = t if is_placed else end.along
    if math.isnan(along):
        along = plan[layout.burns + int(sense < 0), 0]
    r, v, _, _ = track_motion(end.track, along)
    orbit = mean_orbit(r, v, end.oblateness)
    longitude = end.longitude + end.mean_motion * (t - end.middle if is_placed else along)
    if not is_placed:
        rates = secular_rates(orbit, params.oblateness)
        if end.decay or params.j3:
            orbit, rates = _perturbed(orbit, t - end.epoch, end.decay, params)
        orbit = coasted_for(orbit, t - end.epoch, rates)
        longitude += (t - end.epoch) * (rates.mean_anomaly + rates.periapsis + rates.node)
    return Start(orbit, t, longitude, end.min_periapsis)


@kernel
def fly_side(
    plan: Array,
    layout: PlanLayout,
    start: Start,
    sense: float,
    params: LimitsAndWeights,
    values: Array,
    times: Array,
) -> Side:
    """Fills in its own limits, and its burns' times."""
    burn = 0 if sense > 0 else layout.burns - 1
    count = layout.forward if sense > 0 else layout.burns - layout.forward
    orbit, t, longitude, other_cost = start.orbit, start.t, start.longitude, 0.0
    for done in range(count):
        dv = scale(sense, vector(plan[burn], 1))
        is_made = sense > 0 or done > 0 or params.is_matched > 0.0
        excess = max(norm(dv) - params.max_impulse, UNSET) if is_made else UNSET
        own, least = _limits_after(values, burn), params.min_periapsis if is_made else 0.0
        own[MAX_IMPULSE], times[burn] = excess, t
        outer = _periapsis_deficit(
            orbit, least if done else min(least, start.min_periapsis), params
        )
        orbit = after_burn(orbit, dv)
        inner = _periapsis_deficit(orbit, least, params)
        own[PERIAPSIS_BEFORE], own[PERIAPSIS_AFTER] = (
            (outer, inner) if sense > 0 else (inner, outer)
        )
        if burn == 0:
            square = ((1.0 + orbit.e_cos) ** 2 + orbit.e_sin**2) / orbit.h**2
            other_cost = 0.5 * params.energy_weight * square
        rates = secular_rates(orbit, params.oblateness)
        if done == count - 1:
            break
        following = burn + int(sense)
        later, angle = orbit, sense * plan[following, 0]
        if params.decay or params.j3:
            later, rates = _perturbed(orbit, angle / rates.mean_anomaly, params.decay, params)
        later, time = coasted(later, angle, rates)
        limits = _limits_after(values, min(burn, following))
        early, late = (orbit, later) if sense > 0 else (later, orbit)
        _arc_limits(early, late, sense * time, params, limits)
        _add_blackouts(min(t, t + time), params, limits)
        longitude += time * (rates.mean_anomaly + rates.periapsis + rates.node)
        orbit, t, burn = later, t + time, following
    later = orbit
    if params.decay or params.j3:
        later, rates = _perturbed(orbit, layout.match_time - t, params.decay, params)
    elements = equinoctial(later, rates, layout.match_time - t)
    longitude += (layout.match_time - t) * (rates.mean_anomaly + rates.periapsis + rates.node)
    longitude += wrapped(elements.longitude - longitude)
    inverse_axis, e_x, e_y, q, p, _ = elements
    if params.tilt_q or params.tilt_p:
        turns = (layout.match_time - start.t) / rates.mean_anomaly
        q, p = q + params.tilt_q * turns, p + params.tilt_p * turns
    return Side(orbit, t, start.t, Equinoctial(inverse_axis, e_x, e_y, q, p, longitude), other_cost)


@inlined
def _store_mismatch(
    ahead: Equinoctial, behind: Equinoctial, params: LimitsAndWeights, values: Array
) -> None:
    """All but the phase's are about the speeds that would close them."""
    values[0] = math.sqrt(behind.inverse_axis) - math.sqrt(ahead.inverse_axis)
    values[1], values[2] = 0.5 * (ahead.e_x - behind.e_x), 0.5 * (ahead.e_y - behind.e_y)
    if params.by_node:
        values[3] = math.hypot(ahead.q, ahead.p)
        values[3] -= math.hypot(behind.q, behind.p)
        across = ahead.p * behind.q - ahead.q * behind.p
        along = ahead.q * behind.q + ahead.p * behind.p
        values[4] = 0.5 * math.atan2(across, along)
    else:
        values[3], values[4] = ahead.q - behind.q, ahead.p - behind.p
    values[PHASE] = ahead.longitude - behind.longitude


@kernel
def join(
    ahead: Side, behind: Side, layout: PlanLayout, params: LimitsAndWeights, values: Array
) -> None:
    """Fill in the values that depend on both sides."""
    _store_mismatch(ahead.elements, behind.elements, params, values)
    free = math.isnan(layout.turns)
    values[PHASE] = 0.0 if free else values[PHASE] - math.tau * layout.turns
    limits = _limits_after(values, layout.forward - 1)
    _arc_limits(ahead.orbit, behind.orbit, behind.inner - ahead.inner, params, limits)
    _add_blackouts(ahead.inner, params, limits)
    flight, limits = behind.outer - ahead.outer, _limits_after(values, layout.burns - 1)
    limits[MIN_RADIUS] = limits[MAX_AXIS] = limits[MIN_COAST] = UNSET
    limits[MAX_DURATION] = max(flight - params.max_flight_time, UNSET)
    if params.is_matched:
        _add_blackouts(behind.outer, params, limits)
    values[OTHER_COST] = ahead.other_cost + params.flight_weight * flight
    if params.arrival_weight:
        values[OTHER_COST] += params.arrival_weight * math.log(behind.outer - params.start)


@kernel
def evaluate(
    plan: Array, problem: MatchingProblem, values: Array, times: Array
) -> tuple[Side, Side]:
    """Fill in a plan's values and its burns' times."""
    layout, params = problem.layout, problem.params
    first = side_start(plan, layout, problem.origin, 1.0, params)
    last = side_start(plan, layout, problem.destination, -1.0, params)
    ahead = fly_side(plan, layout, first, 1.0, params, values, times)
    behind = fly_side(plan, layout, last, -1.0, params, values, times)
    join(ahead, behind, layout, params, values)
    return ahead, behind
