"""The conditions at a flyby: Guo's eqs. 43-46."""

import math

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.kernels.series import LAMBDA_R, LAMBDA_V, Engine, R, V, control
from rdvopt.transfers.low_thrust.problem import ScaledWaypoint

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
    bend, size = (speed / circular) ** 2, length(change)
    most, slope = 2.0 * speed / (1.0 + bend), 2.0 * (1.0 - bend) / (1.0 + bend) ** 2
    return size - most, -change / size, change / size - leaving * slope / speed


def hamiltonian(y: Array, engine: Engine) -> float:
    """Eq. 9, with the smoothed cost of eq. 56."""
    x, y_, z, vx, vy, vz, _, rx, ry, rz, px, py, pz = y[:13].tolist()
    pull = (px * x + py * y_ + pz * z) / (math.hypot(x, y_, z) ** 3 or math.nan)
    return rx * vx + ry * vy + rz * vz - pull + control(y, engine, -1)[2]


def pass_planet(y: Array, x: Array, planet: ScaledWaypoint, engine: Engine, out: Array) -> None:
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
    slope = hamiltonian(y, engine) - (y[LAMBDA_R : LAMBDA_R + 6] - costates) @ rate
    y[R:V], y[V : V + 3], y[LAMBDA_R : LAMBDA_R + 6] = state[:3], state[3:] + leaving, costates
    # Eq. 46 inside the window; at either end the cost need only fall outward.
    out[8] = min(max(slope - hamiltonian(y, engine), t - planet.latest), t - planet.earliest)
