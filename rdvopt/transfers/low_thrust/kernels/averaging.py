"""Gauss's equations averaged over a revolution, with J2's secular rates and the shadow left out.

Here mu and the first mass are 1, and z is the pole. A flight is cut into segments of many
revolutions. In each, the throttle is a table by true longitude, of radial, transverse and normal
parts. Longitudes are in a frame that turns about the pole, so that it can follow the node.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.dynamics.mean_orbits import MeanOrbit, secular_rates, wrapped
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, Vector, combine, dot, norm, scale, vector

#: A state: the circular speed, the equinoctial elements, the time, the mass, and the sum of the
#: radial thrust by true longitude.
SPEED, E_X, E_Y, Q, P, TIME, MASS, OUTWARD, STATE = range(9)
#: A segment is given by the state at its middle, and by these angles: the frame's at its middle,
#: what it sweeps of mean longitude in the frame, and the frame's turn during it. A short flight is
#: not averaged: its segments also give where they begin, and hold only the nodes that they pass.
FRAME, SWEEP, TURN, BEGINS = range(STATE, STATE + 4)
_DIFFERENCE = 1e-7
#: The onset of eclipses is rounded off over shadows of about this half width, in rad.
_ONSET = 0.04


class Environment(NamedTuple):
    oblateness: float
    #: At full throttle and the first mass.
    acceleration: float
    exhaust_speed: float
    #: Of the body that casts the shadow; 0 if the engine may fire there.
    radius: float
    #: Rows of the Sun's direction and angular radius, at the times 0, `sun_step`, and so on.
    sun: Array
    sun_step: float


@inlined
def sun_at(sun: Array, place: float) -> tuple[Vector, float]:
    row = int(max(min(place, len(sun) - 2.0), 0.0)) if place == place else 0
    part = max(min(place - row, 2.0), -1.0)
    toward = combine(1.0 - part, vector(sun[row], 0), part, vector(sun[row + 1], 0))
    return scale(1.0 / norm(toward), toward), sun[row, 3]


@kernel
def _shadow(x: Array, environment: Environment) -> tuple[float, float]:
    """The true longitudes at which the penumbra begins and ends."""
    (sx, sy, sz), sun = sun_at(environment.sun, x[TIME] / environment.sun_step)
    cos, sin, q, p = math.cos(x[FRAME]), math.sin(x[FRAME]), x[Q], x[P]
    away = -(cos * sx + sin * sy), -(cos * sy - sin * sx), -sz
    along = dot(away, (1.0 - p * p + q * q, 2.0 * p * q, -2.0 * p))
    across = dot(away, (2.0 * p * q, 1.0 + p * p - q * q, 2.0 * q))
    midnight = math.atan2(across, along)
    in_plane = math.hypot(along, across) / (1.0 + p * p + q * q) + 1e-9
    reach = environment.radius * x[SPEED] ** 2 / (1.0 - x[E_X] ** 2 - x[E_Y] ** 2)
    before = after = 0.0
    for sweep in range(8):
        edge = midnight + (after if sweep % 2 else -before)
        sine = reach * (1.0 + x[E_X] * math.cos(edge) + x[E_Y] * math.sin(edge))
        cosine = math.cos(math.asin(min(sine, 0.999)) + sun) / in_plane
        square = math.acos(max(cosine, -1.0)) ** 2 if cosine < 1.0 else 2.0 * (1.0 - cosine)
        square /= _ONSET**2
        half = _ONSET * math.sqrt(square if square > 30.0 else math.log1p(math.exp(square)))
        before, after = (before, half) if sweep % 2 else (half, after)
    return midnight - before, midnight + after


@inlined
def _share_before(place: float) -> float:
    """Of a node's weight, which falls evenly to its neighbours at -1 and 1."""
    place = max(min(place, 1.0), -1.0)
    return 0.5 + place * (1.0 - 0.5 * abs(place))


@inlined
def _passes(angle: float, step: float) -> float:
    """How often a node has been passed, at this angle beyond it."""
    return np.floor(angle / math.tau + 0.5) + _share_before(wrapped(angle) / step)


@kernel
def _change(
    x: Array, table: Array, environment: Environment, out: Array, gains: Array, weights: Array
) -> None:
    """Of the state over a segment (Walker, Ireland and Owens 1985).

    Each node's weight is its delta-v at full throttle, and its gains are for a unit of that.
    """
    speed, ex, ey, q, p = x[SPEED], x[E_X], x[E_Y], x[Q], x[P]
    eta, nodes, tilt = math.sqrt(1.0 - ex * ex - ey * ey), len(table), 1.0 + q * q + p * p
    h, step = eta / speed, math.tau / nodes
    orbit = MeanOrbit((1.0, 0.0, 0.0), (0.0, 0.0, 2.0 / tilt - 1.0), h, math.hypot(ex, ey), 0.0)
    anomaly, periapsis, node = secular_rates(orbit, environment.oblateness)
    time = (x[SWEEP] + x[TURN]) / (anomaly + periapsis + node)
    plane = node * time - x[TURN]
    apse = plane + periapsis * time
    out[SPEED], out[TIME], out[MASS], out[OUTWARD] = 0.0, time, 0.0, 0.0
    out[E_X], out[E_Y], out[Q], out[P] = -apse * ey, apse * ex, -plane * p, plane * q
    begins, ends = _shadow(x, environment) if environment.radius else (0.0, 0.0)
    # Thrust is linear in time between the nodes, and so cuts the corners of a turning direction.
    chord = (math.sin(0.5 * step) / (0.5 * step)) ** 2
    whole = chord * time * environment.acceleration / x[MASS] * eta**3 / nodes
    cos, sin, cos_step, sin_step = 1.0, 0.0, math.cos(step), math.sin(step)
    for j in range(nodes):
        w, rising, height = 1.0 + ex * cos + ey * sin, ex * sin - ey * cos, q * sin - p * cos
        offset, half = (
            wrapped(0.5 * (begins + ends) - j * step) / step,
            0.5 * (ends - begins) / step,
        )
        sunlit = 1.0 - _share_before(offset + half) + _share_before(offset - half)
        first = x[BEGINS] - j * step
        if first == first:
            sunlit *= (_passes(first + x[SWEEP], step) - _passes(first, step)) * math.tau / x[SWEEP]
        weights[j], gain, arm = whole * sunlit / (w * w), gains[j], h / w
        gain[SPEED, 0], gain[SPEED, 1] = -rising / eta, -w / eta
        gain[E_X, 0], gain[E_X, 1] = h * sin, arm * ((w + 1.0) * cos + ex)
        gain[E_Y, 0], gain[E_Y, 1] = -h * cos, arm * ((w + 1.0) * sin + ey)
        gain[E_X, 2], gain[E_Y, 2] = -arm * height * ey, arm * height * ex
        gain[Q, 2], gain[P, 2] = 0.5 * arm * tilt * cos, 0.5 * arm * tilt * sin
        gain[TIME, 0] = (2.0 * eta * arm + h * (w - 1.0) / (1.0 + eta)) / speed**3
        gain[TIME, 1] = -arm * (w + 1.0) * rising / ((1.0 + eta) * speed**3)
        gain[TIME, 2], gain[OUTWARD, 0] = -arm * height / speed**3, w * w
        throttle = vector(table[j], 0)
        flow = -x[MASS] / (environment.exhaust_speed * (norm(throttle) + 1e-300))
        for axis in range(3):
            gain[MASS, axis] = flow * throttle[axis]
        for row in range(STATE):
            out[row] += weights[j] * dot(vector(gain[row], 0), throttle)
        cos, sin = cos * cos_step - sin * sin_step, sin * cos_step + cos * sin_step


@kernel
def linearised(
    segments: Array, tables: Array, environment: Environment
) -> tuple[Array, Array, Array, Array]:
    """Each segment's change, its Jacobian by the state and the frame, its gains and its weights."""
    count, nodes = tables.shape[:2]
    changes, jacobians = np.zeros((count, STATE)), np.zeros((count, STATE + 1, STATE))
    gains, weights = np.zeros((count, nodes, STATE, 3)), np.zeros((count, nodes))
    for k in range(count):
        x, table = segments[k], tables[k]
        for column in range(STATE + 1):
            if column != OUTWARD:
                kept = x[column]
                x[column] += _DIFFERENCE * (1.0 + abs(kept))
                _change(x, table, environment, jacobians[k, column], gains[k], weights[k])
                x[column] = kept
        _change(x, table, environment, changes[k], gains[k], weights[k])
        for column in range(STATE + 1):
            step = _DIFFERENCE * (1.0 + abs(x[column]))
            for row in range(STATE if column != OUTWARD else 0):
                jacobians[k, column, row] = (jacobians[k, column, row] - changes[k, row]) / step
    return changes, jacobians, gains, weights


@kernel
def best_throttles(
    costates: Array,
    gains: Array,
    weights: Array,
    anchor: Array,
    prices: Array,
    caps: Array,
    stiffness: float,
) -> tuple[Array, float, Array, Array]:
    """The u that make price |u| + stiffness |u - anchor|^2 / 2 + costate . gain (u - anchor) least.

    Also the weighted sum of that, and by segment the change of state and minus its Jacobian.
    """
    count, nodes = weights.shape
    tables, total = np.zeros((count, nodes, 3)), 0.0
    effects, curvatures = np.zeros((count, STATE)), np.zeros((count, STATE, STATE))
    along = np.zeros(STATE)
    for k in range(count):
        for j in range(nodes):
            gain, weight, old = gains[k, j], weights[k, j], vector(anchor[k, j], 0)
            primer = 0.0, 0.0, 0.0
            for row in range(STATE):
                primer = combine(1.0, primer, costates[k, row], vector(gain[row], 0))
            wanted = combine(1.0, old, -1.0 / stiffness, primer)
            length = norm(wanted) + 1e-300
            size = max(min(length - prices[k] / stiffness, caps[k]), 0.0)
            move = combine(size / length, wanted, -1.0, old)
            total += weight * (
                prices[k] * size + dot(combine(0.5 * stiffness, move, 1.0, primer), move)
            )
            for axis in range(3):
                tables[k, j, axis] = size / length * wanted[axis]
            for row in range(STATE):
                effects[k, row] += weight * dot(vector(gain[row], 0), move)
                along[row] = dot(vector(gain[row], 0), wanted) / length
            turning = size / length if prices[k] or size else 1.0
            growing = (1.0 if size < caps[k] else 0.0) - turning
            for row in range(STATE if turning else 0):
                for other in range(row + 1):
                    both = dot(vector(gain[row], 0), vector(gain[other], 0))
                    both = turning * both + growing * along[row] * along[other]
                    curvatures[k, row, other] += weight / stiffness * both
                    curvatures[k, other, row] = curvatures[k, row, other]
    return tables, total, effects, curvatures
