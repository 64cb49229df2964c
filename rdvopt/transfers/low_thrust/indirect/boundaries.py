"""The conditions at a flyby (Guo's eqs. 43-46), and on an excess velocity at either end.

The paper lacks the latter. There lambda_v balances what a little more speed costs in mass.
`softness` runs from 0, where that is exact, to 1, where all speed has a small price and mass is
worth lambda_0 whatever lambda_m is.
"""

import math

import numpy as np

from rdvopt.astro.hyperbola import within_declination
from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.kernels.extremal import (
    LAMBDA_M,
    LAMBDA_R,
    LAMBDA_V,
    MASS,
    Engine,
    R,
    V,
    control,
)
from rdvopt.transfers.low_thrust.mass_price import FREE_LENGTH
from rdvopt.transfers.low_thrust.problem import ScaledStop

#: A flyby's unknowns are lambda_r after it, kappa, nu, the outgoing excess velocity and the date.
#: The paper has the jumps in lambda_r and in velocity; with the values themselves, a leg inherits
#: less of the last one's error.
KAPPA, NU, LEAVING, DATE, PER_FLYBY = 3, 4, 5, 8, 9


def length(a: Array) -> float:
    return math.sqrt(a @ a)


def excess_turn(arriving: Array, leaving: Array, circular: float) -> tuple[float, Array, Array]:
    """By how much a flyby's change of velocity exceeds the most possible, and its two gradients.

    `circular` is the circular speed at the least radius. This is eq. 21 in a form that stays
    finite at small turns.
    """
    change, speed = leaving - arriving, length(leaving)
    speed_ratio, size = (speed / circular) ** 2, length(change)
    most = 2.0 * speed / (1.0 + speed_ratio)
    derivative = 2.0 * (1.0 - speed_ratio) / (1.0 + speed_ratio) ** 2
    return size - most, -change / size, change / size - leaving * derivative / speed


def hamiltonian(y: Array, engine: Engine) -> float:
    """Eq. 9, with the smoothed cost of eq. 56."""
    x, y_, z, vx, vy, vz, _, rx, ry, rz, px, py, pz = y[:13].tolist()
    gravity = (px * x + py * y_ + pz * z) / (math.hypot(x, y_, z) ** 3 or math.nan)
    return rx * vx + ry * vy + rz * vz - gravity + control(y, engine, -1)[2]


def pass_planet(y: Array, x: Array, planet: ScaledStop, engine: Engine, out: Array) -> None:
    """Write one flyby's nine residuals, and turn `y` into the start of the next leg."""
    t, kappa, nu = float(x[DATE]), x[KAPPA], x[NU]
    state, rate = planet.motion(t)
    arriving, leaving = y[V : V + 3] - state[3:], x[LEAVING:DATE]
    excess, by_arriving, by_leaving = excess_turn(arriving, leaving, planet.circular_speed)
    speed_in, speed_out = length(arriving), length(leaving)
    costates = np.concatenate([x[:KAPPA], leaving * kappa / speed_out - nu * by_leaving])
    out[:3], out[3] = y[R:V] - state[:3], speed_in - speed_out
    # Fischer and Burmeister's function: the product of eq. 44 has roots below the least radius.
    out[4] = nu - excess - math.hypot(nu, excess)
    out[5:8] = y[LAMBDA_V : LAMBDA_V + 3] - arriving * kappa / speed_in - nu * by_arriving
    derivative = hamiltonian(y, engine) - (y[LAMBDA_R : LAMBDA_R + 6] - costates) @ rate
    y[R:V], y[V : V + 3], y[LAMBDA_R : LAMBDA_R + 6] = state[:3], state[3:] + leaving, costates
    # Eq. 46 inside the window; at either end the cost need only fall outward.
    out[8] = min(max(derivative - hamiltonian(y, engine), t - planet.latest), t - planet.earliest)


def leave(y: Array, body: ScaledStop, lambda_0: float, epsilon: float, by_angle: bool) -> None:
    """Turn a point at the body, with the launch vector in place of lambda_v, into the first one."""
    q, cost, softness = y[LAMBDA_V:LAMBDA_M], body.excess, (1.0 - epsilon) * by_angle
    limit = body.max_declination
    allowed = np.array(within_declination(tuple(q), *limit)) if limit else q
    # In this unit, a guess keeps its excess velocity when its multipliers are normalised.
    size, unit = length(allowed), lambda_0 if by_angle and cost.is_priced else 1.0
    speed, price, multiplier = cost.marginal(size / unit, math.sqrt(max(1.0 - epsilon, 0.0)))
    backward, y[MASS] = allowed / (size or 1.0), cost.share(speed * speed)
    worth = (lambda_0 - (1.0 - softness) * y[LAMBDA_M]) * y[MASS]
    spare = softness * cost.free_length * min(speed / cost.free, 1.0) if cost.free else 0.0
    y[V:MASS] -= speed * backward
    primer = (cost.declination_stiffness if by_angle else 1.0) * (q - allowed)
    primer += (worth * price + unit * (multiplier + spare)) * backward
    # Not quite zero: thrust needs a direction, and this is the one that it has an instant later.
    y[LAMBDA_V:LAMBDA_M] = primer - 1e-10 * y[LAMBDA_R:LAMBDA_V]


def launch_vector(x: Array, body: ScaledStop, excess: Array) -> Array:
    """That which stands for an excess velocity, given lambda_0 and the costates at launch."""
    cost, speed = body.excess, length(excess)
    size = cost.length_at(speed)
    priced = (x[0] - x[7]) * cost.share(speed * speed) * cost.marginal(size).price
    return x[4:7] - (size - priced) / (speed or 1.0) * excess


def arrive(
    y: Array, goal: Array, body: ScaledStop, lambda_0: float, softness: float
) -> tuple[Array, float]:
    """The excess velocity that lambda_v calls for, and the share of the mass that is left."""
    cost, excess, primer = body.excess, y[V:MASS] - goal[V:], y[LAMBDA_V:LAMBDA_M]
    if cost.escape:
        speed = length(excess)
        share = float(cost.share(speed * speed))
        worth = lambda_0 * y[MASS] * share ** (1.0 - softness)
        return primer * (cost.exhaust * math.hypot(speed, cost.escape) / worth), share
    # Either all the speed allowed is used, along lambda_v, or lambda_v is zero.
    excess = (1.0 - softness) * excess + cost.free / FREE_LENGTH * primer
    return excess * (cost.free / max(length(excess), cost.free)), 1.0
