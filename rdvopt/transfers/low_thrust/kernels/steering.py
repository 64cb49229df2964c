"""From throttles by true longitude to samples of thrust, flown as they are made. In km and s."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.dynamics.extrapolation import integrate
from rdvopt.dynamics.mean_orbits import equation_of_center, wrapped
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, Vector, combine, cross, dot, norm, scale, store, vector
from rdvopt.transfers.low_thrust.kernels.averaging import sun_at

#: The most samples that one step makes: a jump, and two for each edge of a shadow, and its end.
SAMPLES_A_STEP = 6


class Steering(NamedTuple):
    mu: float
    #: The integrator's table of forces.
    forces: Array
    #: As rows, those in which longitudes are measured.
    axes: Array
    #: At full throttle, in kg km/s2.
    thrust: float
    exhaust_speed: float
    #: As in `Environment`, but in the scenario's axes and with a margin on the Sun's radius.
    radius: float
    sun: Array
    sun_step: float


class _Conic(NamedTuple):
    """The osculating one, which tells where the next step leads."""

    t: float
    outward: Vector
    ahead: Vector
    p: float
    e_cos: float
    e_sin: float


@kernel
def _ahead(conic: _Conic, angle: float, mu: float) -> tuple[float, float, Vector]:
    """The time, the radius and the direction, so much further on."""
    cos, sin = math.cos(angle), math.sin(angle)
    e_cos, e_sin = conic.e_cos * cos - conic.e_sin * sin, conic.e_sin * cos + conic.e_cos * sin
    eta = math.sqrt(1.0 - e_cos * e_cos - e_sin * e_sin)
    lag = equation_of_center(conic.e_cos, conic.e_sin, eta) - equation_of_center(e_cos, e_sin, eta)
    t = conic.t + (angle + lag) * conic.p * math.sqrt(conic.p / mu) / eta**3
    return t, conic.p / (1.0 + e_cos), combine(cos, conic.outward, sin, conic.ahead)


@kernel
def _light(conic: _Conic, angle: float, steering: Steering) -> float:
    """Smooth, and negative within the penumbra."""
    t, radius, outward = _ahead(conic, angle, steering.mu)
    toward, sun = sun_at(steering.sun, t / steering.sun_step)
    return math.cos(math.asin(min(steering.radius / radius, 1.0)) + sun) + dot(outward, toward)


@kernel
def _edge(conic: _Conic, lit: float, dark: float, steering: Steering) -> float:
    """By the Illinois method."""
    at_lit, at_dark, side = _light(conic, lit, steering), _light(conic, dark, steering), 0
    if at_lit <= 0.0:
        return lit
    for _ in range(50):
        angle = lit + (dark - lit) * at_lit / (at_lit - at_dark)
        value = _light(conic, angle, steering)
        if abs(value) < 1e-14:
            break
        if value > 0.0:
            lit, at_lit, at_dark, side = angle, value, at_dark * (0.5 if side > 0 else 1.0), 1
        else:
            dark, at_dark, at_lit, side = angle, value, at_lit * (0.5 if side < 0 else 1.0), -1
    return angle


@kernel
def _shadow(conic: _Conic, angle: float, steering: Steering) -> tuple[float, float]:
    """Where within a step it begins and ends; both at the step's end if there is none."""
    half = 0.5 * angle
    first, middle = _light(conic, 0.0, steering), _light(conic, half, steering)
    last = _light(conic, angle, steering)
    darkest, curvature = 0.0 if first < last else angle, first + last - 2.0 * middle
    if abs(first - last) < 2.0 * curvature:
        darkest = half * (1.0 + 0.5 * (first - last) / curvature)
    if min(first, last) > 0.1 or not _light(conic, darkest, steering) < 0.0:
        return angle, angle
    return _edge(conic, 0.0, darkest, steering), _edge(conic, angle, darkest, steering)


@inlined
def _thrust(throttle: Array, outward: Vector, normal: Vector, full: float) -> Vector:
    in_plane = combine(throttle[0], outward, throttle[1], cross(normal, outward))
    return combine(full, in_plane, full * throttle[2], normal)


@inlined
def _write(samples: Array, count: int, t: float, y: Array, thrust: Vector) -> int:
    samples[count, 0] = t
    for i in range(7):
        samples[count, 1 + i] = y[i]
    store(samples[count], 8, thrust)
    return count + 1


@kernel
def steer(
    first: Array, longitudes: Array, throttles: Array, end: float, steering: Steering
) -> Array:
    """Rows (t, r, v, mass, thrust), from the `first` (t, r, v, mass) at node 0; none if it fails.

    The last falls on the time `end`, if that is near.
    """
    samples, engine = np.empty((SAMPLES_A_STEP * len(longitudes), 11)), np.zeros(7)
    t, y, thrust, axes = first[0], first[1:8].copy(), (0.0, 0.0, 0.0), steering.axes
    engine[6], count = 1.0 / steering.exhaust_speed, 0
    for node in range(1, len(longitudes)):
        r, v = vector(y, 0), vector(y, 3)
        momentum, radius = cross(r, v), norm(r)
        h, outward = norm(momentum), scale(1.0 / radius, r)
        normal, p = scale(1.0 / h, momentum), h * h / steering.mu
        e_sin = dot(outward, v) * p / h
        conic = _Conic(t, outward, cross(normal, outward), p, p / radius - 1.0, e_sin)
        x, z = vector(axes[0], 0), vector(axes[2], 0)
        level = combine(1.0, outward, -dot(outward, z) / (1.0 + dot(normal, z)), normal)
        longitude = math.atan2(dot(level, vector(axes[1], 0)), dot(level, x))
        angle = wrapped(longitudes[node] - longitude)
        if node == 1:
            thrust = _thrust(throttles[0], outward, normal, steering.thrust)
        start, (arrival, _, place) = t, _ahead(conic, angle, steering.mu)
        if not (arrival > t and radius > steering.radius and y[6] > 0.0):
            return samples[:0]
        span = arrival - t
        if node == len(longitudes) - 1 and abs(end - arrival) < 0.3 * span:
            arrival = end
        following = _thrust(throttles[node], place, normal, steering.thrust)
        begins = ends = arrival
        if steering.radius and (norm(thrust) or norm(following)):
            edges = _shadow(conic, angle, steering)
            begins, ends = [
                arrival if edge == angle else min(_ahead(conic, edge, steering.mu)[0], arrival)
                for edge in edges
            ]
            begins = t if edges[0] == 0.0 else begins
        for until, on in ((begins, 1.0), (ends, 0.0), (arrival, 1.0)):
            if until > t:
                now, then = (t - start) / (arrival - start), (until - start) / (arrival - start)
                one = combine(on * (1.0 - now), thrust, on * now, following)
                other = combine(on * (1.0 - then), thrust, on * then, following)
                if not count or one != vector(samples[count - 1], 8):
                    count = _write(samples, count, t, y, one)
                for i in range(3):
                    engine[i], engine[3 + i] = one[i], (other[i] - one[i]) / (until - t)
                integrate(y, t, until - t, steering.mu, steering.forces, engine, None)
                t, count = until, _write(samples, count, until, y, other)
        thrust = following
    return samples[:count]
