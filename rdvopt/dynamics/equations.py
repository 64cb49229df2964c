"""The equations of motion under a point mass, an engine and a table of forces.

A state is (r, v, mass), and then the 36 entries of a state transition matrix if one is wanted. An
engine is the thrust at the start (3), its rate of change (3), and 1 / exhaust speed.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.vectors import Array

#: The columns of the table, which has a row for each force: the addresses of its three functions
#: and of its parameters, their count, and whether it acts now.
ACCELERATION, SWITCH, PARTIALS, PARAMETERS, COUNT, ACTS = range(6)
STATE, WITH_TRANSITION = 7, 43
#: Of central differences, in parts of the radius and of the speed: the cube root of the rounding.
_DIFFERENCE = 6e-6


class System(NamedTuple):
    """The right-hand side, for one arc."""

    mu: float
    table: Array
    engine: Array
    #: The arc's first time, from which the others are counted.
    start: float


@intrinsic
def _call(_: Any, code: Any, t: Any, state: Any, parameters: Any, count: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        real, integer = ir.DoubleType(), ir.IntType(64)
        numbers = real.as_pointer()
        form = ir.FunctionType(ir.VoidType(), [real, numbers, numbers, integer, numbers])
        code, t, state, parameters, count, out = given
        state, parameters, out = (builder.inttoptr(a, numbers) for a in (state, parameters, out))
        builder.call(builder.inttoptr(code, form.as_pointer()), [t, state, parameters, count, out])
        return context.get_dummy_value()

    address = numba.int64
    return numba.void(address, numba.float64, address, address, numba.int64, address), emit


@bare
def evaluate(table: Array, force: int, role: int, t: float, y: Array, out: Array) -> None:
    """One of a force's functions. If it fails, the first number is NaN."""
    out[0] = math.nan
    parameters, count = table[force, PARAMETERS], table[force, COUNT]
    _call(table[force, role], t, y.ctypes.data, parameters, count, out.ctypes.data)


@bare
def rates(system: System, elapsed: float, y: Array, out: Array) -> None:
    """Of (r, v, mass)."""
    mu, table, engine, start = system
    square = y[0] * y[0] + y[1] * y[1] + y[2] * y[2]
    gravity = -mu / (square * math.sqrt(square))
    fx, fy = engine[0] + engine[3] * elapsed, engine[1] + engine[4] * elapsed
    fz = engine[2] + engine[5] * elapsed
    ax, ay, az, flow = gravity * y[0], gravity * y[1], gravity * y[2], 0.0
    if fx or fy or fz:
        ax, ay, az = ax + fx / y[6], ay + fy / y[6], az + fz / y[6]
        flow = -math.sqrt(fx * fx + fy * fy + fz * fz) * engine[6]
    for force in range(len(table)):
        if table[force, ACTS]:
            evaluate(table, force, ACCELERATION, start + elapsed, y, out)
            ax, ay, az = ax + out[0], ay + out[1], az + out[2]
    out[0], out[1], out[2], out[3], out[4], out[5], out[6] = y[3], y[4], y[5], ax, ay, az, flow


@kernel
def _differences(table: Array, force: int, role: int, t: float, y: Array, mu: float) -> Array:
    """The Jacobian of a force's acceleration, or in the first row that of its switch, by (r, v)."""
    radius = math.sqrt(y[0] * y[0] + y[1] * y[1] + y[2] * y[2])
    jacobian, moved, ahead, behind = np.empty((3, 6)), y[:STATE].copy(), np.zeros(3), np.zeros(3)
    for k in range(6):
        step = _DIFFERENCE * (radius if k < 3 else math.sqrt(mu / radius))
        moved[k] = y[k] + step
        evaluate(table, force, role, t, moved, ahead)
        moved[k] = y[k] - step
        evaluate(table, force, role, t, moved, behind)
        moved[k] = y[k]
        for i in range(3):
            jacobian[i, k] = (ahead[i] - behind[i]) / (2.0 * step)
    return jacobian


@kernel
def transition_rates(system: System, elapsed: float, y: Array, out: Array) -> None:
    """The variational equations (Montenbruck and Gill 2000, sec. 7.2)."""
    mu, table, t = system.mu, system.table, system.start + elapsed
    square, jacobian = y[0] * y[0] + y[1] * y[1] + y[2] * y[2], np.zeros((3, 6))
    for i in range(3):
        for k in range(3):
            jacobian[i, k] = mu / square**1.5 * (3.0 * y[i] * y[k] / square - (i == k))
    for force in range(len(table)):
        if table[force, ACTS]:
            if table[force, PARTIALS]:
                own = np.empty((3, 6))
                evaluate(table, force, PARTIALS, t, y, own.reshape(18))
            else:
                own = _differences(table, force, ACCELERATION, t, y, mu)
            for i in range(3):
                for k in range(6):
                    jacobian[i, k] += own[i, k]
    for i in range(3):
        for column in range(6):
            total = 0.0
            for k in range(6):
                total += jacobian[i, k] * y[STATE + 6 * k + column]
            out[STATE + 6 * i + column] = y[STATE + 6 * (i + 3) + column]
            out[STATE + 6 * (i + 3) + column] = total


@kernel
def jump_transition(system: System, elapsed: float, y: Array, force: int) -> None:
    """By the saltation matrix: a neighbouring flight reaches a force's switch sooner or later."""
    mu, table, t, rate = system.mu, system.table, system.start + elapsed, np.empty(STATE)
    rates(system, elapsed, y, rate)
    radius = math.sqrt(y[0] * y[0] + y[1] * y[1] + y[2] * y[2])
    step, moved, value = _DIFFERENCE * math.sqrt(radius**3 / mu), np.empty(STATE), np.empty(3)
    along = 0.0
    for sense in (-1.0, 1.0):
        for i in range(STATE):
            moved[i] = y[i] + sense * step * rate[i]
        evaluate(table, force, SWITCH, t + sense * step, moved, value)
        along += sense * value[0] / (2.0 * step)
    gradient = _differences(table, force, SWITCH, t, y, mu)
    evaluate(table, force, ACCELERATION, t, y, value)
    for column in range(6):
        sooner = 0.0
        for k in range(6):
            sooner += gradient[0, k] * y[STATE + 6 * k + column] / along
        for i in range(3):
            y[STATE + 6 * (i + 3) + column] += (1 - 2 * table[force, ACTS]) * value[i] * sooner
