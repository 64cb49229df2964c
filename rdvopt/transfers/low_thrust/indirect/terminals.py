"""The conditions on an excess velocity at the launch and the arrival, which Guo's paper lacks.

There lambda_v balances what a little more speed costs in mass. `softness` runs from 0, where that
is exact, to 1, where all speed has a small price and mass is worth lambda_0 whatever lambda_m is.
"""

import math

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.excess import LAUNCH_BALL
from rdvopt.transfers.low_thrust.indirect.flybys import length
from rdvopt.transfers.low_thrust.kernels.series import LAMBDA_M, LAMBDA_R, LAMBDA_V, MASS, V
from rdvopt.transfers.low_thrust.problem import ScaledWaypoint


def leave(y: Array, body: ScaledWaypoint, lambda_0: float, blend: float, by_angle: bool) -> None:
    """Turn a point at the body, with the launch vector in place of lambda_v, into the first one."""
    q, cost, softness = y[LAMBDA_V:LAMBDA_M], body.excess, (1.0 - blend) * by_angle
    allowed = _within_declination(q, *body.max_declination) if body.max_declination else q
    # In this unit, a guess keeps its excess velocity when its multipliers are normalised.
    size, unit = length(allowed), lambda_0 if by_angle and cost.is_priced else 1.0
    speed, price, pressure = cost.marginal(size / unit, math.sqrt(max(1.0 - blend, 0.0)))
    backward, y[MASS] = allowed / (size or 1.0), cost.share(speed * speed)
    worth = (lambda_0 - (1.0 - softness) * y[LAMBDA_M]) * y[MASS]
    spare = softness * cost.ball * min(speed / cost.free, 1.0) if cost.free else 0.0
    y[V:MASS] -= speed * backward
    primer = (cost.wall if by_angle else 1.0) * (q - allowed)
    primer += (worth * price + unit * (pressure + spare)) * backward
    # Not quite zero: thrust needs a direction, and this is the one that it has an instant later.
    y[LAMBDA_V:LAMBDA_M] = primer - 1e-10 * y[LAMBDA_R:LAMBDA_V]


def launch_vector(x: Array, body: ScaledWaypoint, excess: Array) -> Array:
    """That which stands for an excess velocity, given lambda_0 and the costates at launch."""
    cost, speed = body.excess, length(excess)
    size = cost.length_at(speed)
    priced = (x[0] - x[7]) * cost.share(speed * speed) * cost.marginal(size).price
    return x[4:7] - (size - priced) / (speed or 1.0) * excess


def arrive(
    y: Array, goal: Array, body: ScaledWaypoint, lambda_0: float, softness: float
) -> tuple[Array, float]:
    """The excess velocity that lambda_v calls for, and the share of the mass that is left."""
    cost, excess, primer = body.excess, y[V:MASS] - goal[V:], y[LAMBDA_V:LAMBDA_M]
    if cost.escape:
        speed = length(excess)
        share = float(cost.share(speed * speed))
        worth = lambda_0 * y[MASS] * share ** (1.0 - softness)
        return primer * (cost.exhaust * math.hypot(speed, cost.escape) / worth), share
    # Either all the speed allowed is used, along lambda_v, or lambda_v is zero.
    excess = (1.0 - softness) * excess + cost.free / LAUNCH_BALL * primer
    return excess * (cost.free / max(length(excess), cost.free)), 1.0


def _within_declination(a: Array, pole: Array, most: float) -> Array:
    """The nearest vector that is no further than `most` from the equator."""
    height = float(a @ pole)
    level = a - height * pole
    if abs(height) <= math.tan(most) * length(level):
        return a
    edge = math.cos(most) / length(level) * level + math.copysign(math.sin(most), height) * pole
    return (a @ edge) * edge
