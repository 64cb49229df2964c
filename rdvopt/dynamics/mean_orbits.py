"""Mean orbits under J2, held as vectors so that no ellipse is singular. Here mu is 1.

`oblateness` is J2 times the square of the radius that it is referred to.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.astro.orbits.kepler import propagate_state
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, Vector, combine, cross, dot, norm, scale, unit, vector


class MeanOrbit(NamedTuple):
    """A mean ellipse and a place on it."""

    outward: Vector
    normal: Vector
    #: The angular momentum.
    h: float
    #: The eccentricity times the cosine of the true anomaly.
    e_cos: float
    e_sin: float


class Rates(NamedTuple):
    mean_anomaly: float
    periapsis: float
    node: float


class Equinoctial(NamedTuple):
    """Broucke and Cefola's elements. They are singular only at an inclination of 180 degrees."""

    inverse_axis: float
    e_x: float
    e_y: float
    #: tan(i / 2) times the cosine of the node, and times its sine.
    q: float
    p: float
    #: The mean longitude.
    longitude: float


@inlined
def wrapped(angle: float) -> float:
    return angle - math.tau * np.floor(angle * (1.0 / math.tau) + 0.5)


@inlined
def axis_ratio(orbit: MeanOrbit) -> float:
    """b / a, or sqrt(1 - e^2); NaN on an open orbit."""
    return math.sqrt(1.0 - orbit.e_cos * orbit.e_cos - orbit.e_sin * orbit.e_sin)


@inlined
def equation_of_center(e_cos: float, e_sin: float, eta: float) -> float:
    """The true anomaly less the mean one."""
    return 2.0 * math.atan(e_sin / (1.0 + eta + e_cos)) + eta * e_sin / (1.0 + e_cos)


@kernel
def secular_rates(orbit: MeanOrbit, oblateness: float) -> Rates:
    """To the second order in J2 (Brouwer 1959, sec. 9)."""
    eta, c, per_h = axis_ratio(orbit), orbit.normal[2], 1.0 / orbit.h
    n, gamma = (eta * per_h) ** 3, 0.5 * oblateness * per_h**4
    c2, eta2 = c * c, eta * eta
    anomaly = -15 + 16 * eta + 25 * eta2
    anomaly += c2 * (30 - 96 * eta - 90 * eta2 + c2 * (105 + 144 * eta + 25 * eta2))
    periapsis = -35 + 24 * eta + 25 * eta2
    periapsis += c2 * (90 - 192 * eta - 126 * eta2 + c2 * (385 + 360 * eta + 45 * eta2))
    node = -5 + 12 * eta + 9 * eta2 - c2 * (35 + 36 * eta + 5 * eta2)
    return Rates(
        n * (1.0 + gamma * eta * (4.5 * c2 - 1.5 + 3 / 32 * gamma * anomaly)),
        n * gamma * (7.5 * c2 - 1.5 + 3 / 32 * gamma * periapsis),
        n * gamma * c * (3 / 8 * gamma * node - 3.0),
    )


@inlined
def _short_period(orbit: MeanOrbit, oblateness: float) -> Vector:
    """What averaging adds to the radius, the radial speed and the angular momentum."""
    outward, normal, h, e_cos, e_sin = orbit
    sine, cosine, eta = outward[2], cross(normal, outward)[2], axis_ratio(orbit)
    sine2, cosine2 = 2.0 * sine * cosine, cosine * cosine - sine * sine
    epsilon, legendre = 0.25 * oblateness / h**4, 3.0 * normal[2] ** 2 - 1.0
    p_over_r, beta = 1.0 + e_cos, 1.0 / (1.0 + eta)
    return (
        epsilon * h * h * (legendre * (e_cos * beta + 2.0 * eta / p_over_r + 1.0) - cosine2),
        epsilon / h * (2.0 * p_over_r**2 * sine2 - legendre * e_sin * (eta + p_over_r**2 * beta)),
        -epsilon * h * ((3.0 + 4.0 * e_cos) * cosine2 + 2.0 * e_sin * sine2),
    )


@inlined
def rounded_eccentricity(e_cos: float, e_sin: float, oblateness: float) -> float:
    """The cheapest low orbit is a circle, where the eccentricity itself has a corner."""
    return math.sqrt(e_cos * e_cos + e_sin * e_sin + (0.05 * oblateness) ** 2)


@kernel
def osculating_periapsis(orbit: MeanOrbit, oblateness: float) -> float:
    """Of the conic through the true state at that place, to the first order in J2."""
    by_radius, by_radial_speed, by_h = _short_period(orbit, oblateness)
    h = orbit.h - by_h
    e_cos, e_sin = (
        h * h / (radius_of(orbit) - by_radius),
        (orbit.e_sin / orbit.h - by_radial_speed) * h,
    )
    return h * h / (1.0 + rounded_eccentricity(e_cos - 1.0, e_sin, oblateness))


@kernel
def mean_orbit(r: Vector, v: Vector, oblateness: float) -> MeanOrbit:
    """From a state, less its short-period terms (Brouwer's, in Lara's polar-nodal form of 2015).

    The size comes from the energy, which is exact: an error there would grow along the track.
    """
    radius, momentum = norm(r), cross(r, v)
    h, outward = norm(momentum), scale(1.0 / radius, r)
    normal, p, radial_speed = scale(1.0 / h, momentum), h * h, dot(outward, v)
    e_cos, e_sin = p / radius - 1.0, radial_speed * h
    if oblateness == 0.0:
        return MeanOrbit(outward, normal, h, e_cos, e_sin)
    ahead, eta = cross(normal, outward), math.sqrt(1.0 - e_cos * e_cos - e_sin * e_sin)
    # sin i times the sine and the cosine of the argument of latitude, and sin^2 i with twice it.
    sine, cosine = outward[2], ahead[2]
    sine2, cosine2 = 2.0 * sine * cosine, cosine * cosine - sine * sine
    energy = 0.5 * dot(v, v) - (1.0 + oblateness * (0.5 - 1.5 * sine * sine) / radius**2) / radius
    epsilon, legendre = 0.25 * oblateness / (p * p), 3.0 * normal[2] ** 2 - 1.0
    center, beta = equation_of_center(e_cos, e_sin, eta), 1.0 / (1.0 + eta)
    factor, lead = 3.0 + 4.0 * e_cos, 6.0 * (center + e_sin)
    change = _short_period(MeanOrbit(outward, normal, h, e_cos, e_sin), oblateness)
    radius, radial_speed, h = radius + change[0], radial_speed + change[1], h + change[2]
    yaw = e_sin * (2.0 * cosine2 - legendre * (2.0 + (2.0 + e_cos) * beta))
    yaw = epsilon * (yaw - 3.0 * legendre * center - sine2 * (0.5 + 2.0 * e_cos))
    roll = epsilon * normal[2] * ((lead - 2.0 * e_sin) * sine - factor * cosine)
    pitch = epsilon * normal[2] * ((lead + 2.0 * e_sin) * cosine - factor * sine)
    turned = unit(combine(1.0, outward, 1.0, combine(yaw, ahead, -pitch, normal)))
    normal = unit(cross(turned, combine(1.0, ahead, 1.0, combine(roll, normal, -yaw, outward))))
    e_cos, e_sin = h * h / radius - 1.0, radial_speed * h
    eta, c2 = math.sqrt(1.0 - e_cos * e_cos - e_sin * e_sin), normal[2] ** 2
    second = 15 / 16 * (eta * eta * (1.0 + c2 * (c2 - 3.6)) - 1.0 + c2 * (2.0 + 7.0 * c2))
    second += 0.75 * eta * (3.0 * c2 - 1.0) ** 2
    for _ in range(3):
        gamma = 0.5 * oblateness / h**4
        h = eta * math.sqrt((1.0 + gamma * eta * (3.0 * c2 - 1.0 + gamma * second)) / (-2 * energy))
    return MeanOrbit(turned, normal, h, e_cos, e_sin)


@inlined
def _about_pole(a: Vector, cos: float, sin: float) -> Vector:
    return cos * a[0] - sin * a[1], sin * a[0] + cos * a[1], a[2]


@kernel
def coasted(orbit: MeanOrbit, angle: float, rates: Rates) -> tuple[MeanOrbit, float]:
    """The orbit after a change of true anomaly, and the time that takes."""
    cos, sin, eta = math.cos(angle), math.sin(angle), axis_ratio(orbit)
    e_cos, e_sin = orbit.e_cos * cos - orbit.e_sin * sin, orbit.e_sin * cos + orbit.e_cos * sin
    lag = equation_of_center(orbit.e_cos, orbit.e_sin, eta) - equation_of_center(e_cos, e_sin, eta)
    time = (angle + lag) / rates.mean_anomaly
    angle += rates.periapsis * time
    ahead = cross(orbit.normal, orbit.outward)
    outward = combine(math.cos(angle), orbit.outward, math.sin(angle), ahead)
    cos, sin = math.cos(rates.node * time), math.sin(rates.node * time)
    outward, normal = _about_pole(outward, cos, sin), _about_pole(orbit.normal, cos, sin)
    return MeanOrbit(outward, normal, orbit.h, e_cos, e_sin), time


@kernel
def coasted_for(orbit: MeanOrbit, time: float, rates: Rates) -> MeanOrbit:
    radius, motion = radius_of(orbit), (axis_ratio(orbit) / orbit.h) ** 3
    velocity, turned = (orbit.e_sin / orbit.h, orbit.h / radius, 0.0), time * rates.mean_anomaly
    x, y, _ = propagate_state((radius, 0.0, 0.0), velocity, wrapped(turned) / motion, 1.0)[0]
    angle = math.atan2(y, x)
    rest = turned - coasted(orbit, angle, rates)[1] * rates.mean_anomaly
    return coasted(orbit, angle + rest - wrapped(rest), rates)[0]


@inlined
def radius_of(orbit: MeanOrbit) -> float:
    return orbit.h * orbit.h / (1.0 + orbit.e_cos)


@inlined
def after_burn(orbit: MeanOrbit, dv: Vector) -> MeanOrbit:
    """After a burn with radial, transverse and normal components."""
    radius = radius_of(orbit)
    transverse = orbit.h / radius + dv[1]
    speed = math.sqrt(transverse * transverse + dv[2] * dv[2])
    behind = cross(orbit.outward, orbit.normal)
    normal, h = combine(transverse / speed, orbit.normal, dv[2] / speed, behind), radius * speed
    return MeanOrbit(orbit.outward, normal, h, h * speed - 1.0, h * (orbit.e_sin / orbit.h + dv[0]))


@kernel
def equinoctial(orbit: MeanOrbit, rates: Rates, time: float) -> Equinoctial:
    """The elements, `time` later."""
    normal, eta = orbit.normal, axis_ratio(orbit)
    q, p = -normal[1] / (1.0 + normal[2]), normal[0] / (1.0 + normal[2])
    x, y = orbit.outward[0] - p * orbit.outward[2], orbit.outward[1] + q * orbit.outward[2]
    longitude = math.atan2(y, x) - equation_of_center(orbit.e_cos, orbit.e_sin, eta)
    shape = (orbit.e_cos * x + orbit.e_sin * y, orbit.e_cos * y - orbit.e_sin * x, 0.0)
    node, apse = rates.node * time, (rates.node + rates.periapsis) * time
    e_x, e_y, _ = _about_pole(shape, math.cos(apse), math.sin(apse))
    q, p, _ = _about_pole((q, p, 0.0), math.cos(node), math.sin(node))
    longitude += apse + rates.mean_anomaly * time
    return Equinoctial((eta / orbit.h) ** 2, e_x, e_y, q, p, longitude)


@kernel
def mean_elements(states: Array, times: Array, oblateness: float) -> tuple[Array, Array]:
    """For rows (r, v): rows of `Equinoctial`, each so much later, and rows of `Rates`."""
    elements, rates = np.empty((len(states), 6)), np.empty((len(states), 3))
    for k in range(len(states)):
        orbit = mean_orbit(vector(states[k], 0), vector(states[k], 3), oblateness)
        own = secular_rates(orbit, oblateness)
        for column, value in enumerate(equinoctial(orbit, own, times[k])):
            elements[k, column] = value
        for column, value in enumerate(own):
            rates[k, column] = value
    return elements, rates


def prograde_axes(axes: Array, normal: Array) -> Array:
    """Equatorial axes, turned over if an orbit is retrograde in them. That leaves J2 as it is."""
    return axes * [[1.0], [-1.0], [-1.0]] if normal @ axes[2] < 0 else axes
