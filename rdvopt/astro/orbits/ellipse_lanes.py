"""The motion on an ellipse at many times at once, on the vector units."""

import math

import numpy as np

from rdvopt.astro.orbits.kepler import ROUND, SETTLED, danby_step, stepped
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.lanes import LANES, load_lane, store_lane
from rdvopt.numerics.polynomials import sine_and_versine
from rdvopt.numerics.vectors import Array, Vector, combine, dot, norm, scale

#: Position, velocity, and the rate of each.
Motion = tuple[Vector, Vector, Vector, Vector]
#: The rows of a block: the times, and then the four vectors of a `Motion`.
_R, _V, _R_RATE, _V_RATE, MOTION_BLOCK = (LANES * k for k in (1, 4, 7, 10, 13))
_MEAN, _ANGLE, _SINE, _VERSINE = (LANES * k for k in range(1, 5))


@inlined
def load_motion(block: Array, at: int) -> Motion:
    r, v = load_lane(block, at + _R), load_lane(block, at + _V)
    return r, v, load_lane(block, at + _R_RATE), load_lane(block, at + _V_RATE)


@inlined
def store_motion(block: Array, at: int, motion: Motion) -> None:
    store_lane(block, at + _R, motion[0])
    store_lane(block, at + _V, motion[1])
    store_lane(block, at + _R_RATE, motion[2])
    store_lane(block, at + _V_RATE, motion[3])


@kernel
def round_ellipse_lanes(
    r: Vector, v: Vector, epoch: float, mu: float, block: Array, count: int
) -> bool:
    """Fill a block from its first row, as `propagate_state` would; False if e is 0.7 or more."""
    radius = norm(r)
    alpha = 2.0 / radius - dot(v, v) / mu
    rate = alpha * math.sqrt(mu * alpha)
    e_cos, e_sin = 1.0 - alpha * radius, dot(r, v) * math.sqrt(alpha / mu)
    if not e_cos * e_cos + e_sin * e_sin < ROUND:
        return False
    for i in range(count):
        mean = rate * (block[i] - epoch)
        mean -= math.tau * np.floor(mean * (1.0 / math.tau) + 0.5)
        block[_MEAN + i] = block[_ANGLE + i] = mean
    for _ in range(50):
        moving = 0
        for i in range(count):
            angle = block[_ANGLE + i]
            sine, versine = sine_and_versine(angle)
            step = danby_step(angle - block[_MEAN + i], sine, 1.0 - versine, e_cos, e_sin)
            block[_SINE + i], block[_VERSINE + i] = stepped(sine, 1.0 - versine, versine, step)
            # A settled lane stays put, so that its answer does not depend on the others.
            block[_ANGLE + i] = angle + (step if abs(step) > SETTLED else 0.0)
            moving += abs(step) > SETTLED
        if not moving:
            break
    reach, per_rate = 1.0 / (alpha * radius), 1.0 / rate
    for i in range(count):
        sine, versine = block[_SINE + i], block[_VERSINE + i]
        lag = ((1.0 - e_cos) * sine + e_sin * versine) * per_rate
        position = combine(1.0 - reach * versine, r, lag, v)
        nearness = 1.0 / (1.0 - e_cos + e_cos * versine + e_sin * sine)  # a / distance
        velocity = combine(-rate * reach * nearness * sine, r, 1.0 - nearness * versine, v)
        pull = scale(-rate * rate * nearness * nearness * nearness, position)
        store_motion(block, i, (position, velocity, velocity, pull))
    return True
