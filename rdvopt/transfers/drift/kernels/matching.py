"""A leg in mean elements: forward from its departure, backward from its arrival, and their gap.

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
    burnt,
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
from rdvopt.numerics.vectors import Array, norm, scale, vector

#: The measures of a plan: six gaps that must close, of which the last is in phase; the part of the
#: cost that is not burns; and for each burn the limits below, each kept where it is at most 0.
GAPS, PHASE, PRICE, FIRST_LIMIT = 6, 5, 6, 7
#: Of the arc after a burn: too low, too wide, too short, too long. Then the burn: too strong, and
#: too low a periapsis before it and after it. After the last burn, "too long" is of the whole leg.
LOW, WIDE, SHORT, LONG, STRONG, BEFORE, AFTER, LIMITS = range(8)
#: The value of a limit that is not set.
UNSET = -1e3


class DatedBody(NamedTuple):
    """A body, and the dates at which it may be left or met."""

    track: Array
    #: The middle of those dates, and half their span.
    middle: float
    reach: float
    #: The body's mean longitude at the middle, and its rate, by which revolutions are counted.
    longitude: float
    motion: float
    #: If its phase is free: when it is on the conic of `track`, whose time then counts from 0, as
    #: `longitude` does. Otherwise NaN.
    epoch: float
    #: The least periapsis of its own orbit, as it is left or joined.
    min_periapsis: float


class PlanTerms(NamedTuple):
    """Floats throughout, so that one compiled kernel serves every leg."""

    oblateness: float = 0.0
    #: The least radius that is flown.
    floor: float = 0.0
    #: The least osculating periapsis at each end of an arc, whether or not it is flown.
    min_periapsis: float = 0.0
    max_axis: float = math.inf
    max_impulse: float = math.inf
    min_coast: float = 0.0
    max_revolutions: float = math.inf
    longest: float = math.inf
    #: What a unit of the first and of the last burn costs. An intercept's last is not made.
    first_price: float = 1.0
    last_price: float = 1.0
    #: The price of half the squared speed after the first burn.
    energy_price: float = 0.0
    #: The price of the time of flight.
    flight_price: float = 0.0
    #: The price of the logarithm of the arrival, which is counted from `start`.
    haste_price: float = 0.0
    start: float = 0.0
    #: 1 if the planes are compared by inclination and node, which is linear where the node drifts.
    by_node: float = 0.0
    #: The search leaves the rest to the integrated flight. This is +1 for prograde arcs, -1 for
    #: retrograde ones, and 0 for either.
    direction: float = 0.0
    #: 1 if a miss is held to so many metres, and not to a fraction of the orbit's size.
    has_absolute_miss: float = 0.0


class PlanLayout(NamedTuple):
    """What stays fixed while a plan descends."""

    burns: int
    #: How many of the burns are on the forward side.
    forward: int
    #: When the sides are compared.
    meeting: float
    #: The whole turns by which their longitudes differ then; NaN leaves the phase free.
    turns: float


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
    #: At the meeting.
    elements: Equinoctial
    price: float


@inlined
def date_at(end: DatedBody, place: float) -> float:
    """The sine keeps a date within its span, whatever the variable."""
    return end.middle + end.reach * math.sin(place / (end.reach + 1e-300))


@kernel
def _arc_limits(
    early: MeanOrbit, late: MeanOrbit, time: float, terms: PlanTerms, limits: Array
) -> None:
    square = early.e_cos**2 + early.e_sin**2
    p, eta = early.h**2, math.sqrt(1.0 - square)
    e, per_axis = rounded_eccentricity(early.e_cos, early.e_sin, terms.oblateness), eta * eta / p
    revolutions = time * per_axis * math.sqrt(per_axis) / math.tau
    lowest = (1.0 - e) / per_axis
    falls, rises = early.e_sin < 0.0, late.e_sin > 0.0
    if revolutions < 1.0 and not (falls and rises):
        change = (radius_of(late) - radius_of(early)) * early.e_sin
        if falls == rises or change >= 0.0:  # periapsis is not passed
            lowest = min(radius_of(early), radius_of(late))
    # The short-period term of the radius, at the latitude where it is least.
    cos2 = early.normal[2] ** 2
    ripple = (3.0 * cos2 - 1.0) * (e / (1.0 + eta) + 2.0 * eta / (1.0 + e) + 1.0) + 1.0 - cos2
    lowest -= 0.25 * terms.oblateness / p * ripple
    limits[LOW] = terms.floor - lowest
    limits[WIDE] = 1.0 / terms.max_axis - per_axis
    limits[SHORT] = terms.min_coast - time
    limits[LONG] = max(math.tau * (revolutions - terms.max_revolutions - 1.0), UNSET)


@inlined
def _depth(orbit: MeanOrbit, least: float, terms: PlanTerms) -> float:
    return least - osculating_periapsis(orbit, terms.oblateness) if least else UNSET


@inlined
def _limits_after(measures: Array, burn: int) -> Array:
    return measures[FIRST_LIMIT + LIMITS * burn :]


@kernel
def side_start(
    plan: Array, layout: PlanLayout, end: DatedBody, sense: float, terms: PlanTerms
) -> Start:
    """Of the forward side (`sense` 1) or the backward one (-1)."""
    t = date_at(end, plan[0 if sense > 0 else layout.burns - 1, 0])
    is_placed = math.isnan(end.epoch)
    along = t if is_placed else plan[layout.burns + int(sense < 0), 0]
    r, v, _, _ = track_motion(end.track, along)
    orbit = mean_orbit(r, v, terms.oblateness)
    longitude = end.longitude + end.motion * (t - end.middle if is_placed else along)
    if not is_placed:
        rates = secular_rates(orbit, terms.oblateness)
        orbit = coasted_for(orbit, t - end.epoch, rates)
        longitude += (t - end.epoch) * (rates.mean_anomaly + rates.periapsis + rates.node)
    return Start(orbit, t, longitude, end.min_periapsis)


@kernel
def fly_side(
    plan: Array,
    layout: PlanLayout,
    start: Start,
    sense: float,
    terms: PlanTerms,
    measures: Array,
    times: Array,
) -> Side:
    """Fills in its own limits, and its burns' times."""
    burn = 0 if sense > 0 else layout.burns - 1
    count = layout.forward if sense > 0 else layout.burns - layout.forward
    orbit, t, longitude, price = start.orbit, start.t, start.longitude, 0.0
    for done in range(count):
        dv = scale(sense, vector(plan[burn], 1))
        is_made = sense > 0 or done > 0 or terms.last_price > 0.0
        excess = max(norm(dv) - terms.max_impulse, UNSET) if is_made else UNSET
        own, least = _limits_after(measures, burn), terms.min_periapsis if is_made else 0.0
        own[STRONG], times[burn] = excess, t
        outer = _depth(orbit, least if done else min(least, start.min_periapsis), terms)
        orbit = burnt(orbit, dv)
        inner = _depth(orbit, least, terms)
        own[BEFORE], own[AFTER] = (outer, inner) if sense > 0 else (inner, outer)
        if burn == 0:
            square = ((1.0 + orbit.e_cos) ** 2 + orbit.e_sin**2) / orbit.h**2
            price = 0.5 * terms.energy_price * square
        rates = secular_rates(orbit, terms.oblateness)
        if done == count - 1:
            break
        following = burn + int(sense)
        later, time = coasted(orbit, sense * plan[following, 0], rates)
        limits = _limits_after(measures, min(burn, following))
        early, late = (orbit, later) if sense > 0 else (later, orbit)
        _arc_limits(early, late, sense * time, terms, limits)
        longitude += time * (rates.mean_anomaly + rates.periapsis + rates.node)
        orbit, t, burn = later, t + time, following
    elements = equinoctial(orbit, rates, layout.meeting - t)
    longitude += (layout.meeting - t) * (rates.mean_anomaly + rates.periapsis + rates.node)
    longitude += wrapped(elements.longitude - longitude)
    per_axis, e_x, e_y, tilt_x, tilt_y, _ = elements
    return Side(
        orbit, t, start.t, Equinoctial(per_axis, e_x, e_y, tilt_x, tilt_y, longitude), price
    )


@kernel
def store_gaps(ahead: Equinoctial, behind: Equinoctial, terms: PlanTerms, measures: Array) -> None:
    """All but the phase's are about the speeds that would close them."""
    measures[0] = math.sqrt(behind.inverse_axis) - math.sqrt(ahead.inverse_axis)
    measures[1], measures[2] = 0.5 * (ahead.e_x - behind.e_x), 0.5 * (ahead.e_y - behind.e_y)
    if terms.by_node:
        measures[3] = math.hypot(ahead.tilt_x, ahead.tilt_y)
        measures[3] -= math.hypot(behind.tilt_x, behind.tilt_y)
        across = ahead.tilt_y * behind.tilt_x - ahead.tilt_x * behind.tilt_y
        along = ahead.tilt_x * behind.tilt_x + ahead.tilt_y * behind.tilt_y
        measures[4] = 0.5 * math.atan2(across, along)
    else:
        measures[3], measures[4] = ahead.tilt_x - behind.tilt_x, ahead.tilt_y - behind.tilt_y
    measures[PHASE] = ahead.longitude - behind.longitude


@kernel
def join(ahead: Side, behind: Side, layout: PlanLayout, terms: PlanTerms, measures: Array) -> None:
    """Fill in the measures that depend on both sides."""
    store_gaps(ahead.elements, behind.elements, terms, measures)
    free = math.isnan(layout.turns)
    measures[PHASE] = 0.0 if free else measures[PHASE] - math.tau * layout.turns
    limits = _limits_after(measures, layout.forward - 1)
    _arc_limits(ahead.orbit, behind.orbit, behind.inner - ahead.inner, terms, limits)
    flight, limits = behind.outer - ahead.outer, _limits_after(measures, layout.burns - 1)
    limits[LOW] = limits[WIDE] = limits[SHORT] = UNSET
    limits[LONG] = max(flight - terms.longest, UNSET)
    measures[PRICE] = ahead.price + terms.flight_price * flight
    if terms.haste_price:
        measures[PRICE] += terms.haste_price * math.log(behind.outer - terms.start)
