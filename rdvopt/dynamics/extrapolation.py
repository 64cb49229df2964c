"""Numerical flight by Gragg-Bulirsch-Stoer extrapolation, under an engine and a table of forces.

This is how answers are checked, so it shares nothing with the kernels that find them.

A state is (r, v, mass). An engine is the thrust at the start (3), its rate of change (3), and
1 / exhaust speed. `switches` is True or None: numba leaves out what None rules out.
"""

import math
from typing import Any, Literal, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from rdvopt.numerics.compiled import bare, kernel, spliced
from rdvopt.numerics.vectors import Array

#: The columns of the table, which has a row for each force: the addresses of its two functions
#: and of its parameters, their count, and whether it acts now.
ACCELERATION, SWITCH, PARAMETERS, COUNT, ACTS = range(5)
STATE = 7
_COLUMNS = 6  # order 12; more columns only amplify rounding
_TOLERANCE = 2e-14
_MAX_STEPS = 5_000_000
#: The rows of the work array that one step takes.
_ROWS = _COLUMNS + 5
#: The points of a step at which a switch's sign is read. A shorter spell may be missed.
_SAMPLES = 16
#: A force that switches in so many steps in a row holds the flight on its boundary.
_CHATTER = 1000
#: A switch of 0 is off. That tells nothing of how far away the change is, so it is bisected.
_AT_ZERO = -1e-300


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
def _step(system: System, t: float, y: Array, h: float, work: Array) -> None:
    """Leaves the best estimate of the change in `y` in row 0, and the next best in row 1."""
    previous, current, state = work[_COLUMNS], work[_COLUMNS + 1], work[_COLUMNS + 2]
    first, later = work[_COLUMNS + 3], work[_COLUMNS + 4]
    rates(system, t, y, first)
    for column in range(_COLUMNS):
        substeps = 2 * (column + 1)
        small = h / substeps
        for i in range(STATE):
            previous[i], current[i] = 0.0, small * first[i]
        for substep in range(1, substeps):
            for i in range(STATE):
                state[i] = y[i] + current[i]
            rates(system, t + substep * small, state, later)
            for i in range(STATE):
                previous[i], current[i] = current[i], previous[i] + 2.0 * small * later[i]
        for i in range(STATE):
            work[column, i] = current[i]
        for row in range(column - 1, -1, -1):
            weight = 1.0 / (((column + 1) / (row + 1)) ** 2 - 1.0)
            for i in range(STATE):
                work[row, i] = work[row + 1, i] + weight * (work[row + 1, i] - work[row, i])


@spliced
def _least_radius(system: System, t: float, y: Array, h: float, work: Array) -> float:
    """Within the step just made from `y`, if the radius falls and then rises."""
    before = after = 0.0
    for i in range(3):
        before += y[i] * y[3 + i]
        after += (y[i] + work[0, i]) * (y[3 + i] + work[0, 3 + i])
    if not before * h < 0.0 <= after * h:
        return math.inf
    spare, part = work[_ROWS:], h * before / (before - after)
    _step(system, t, y, part, spare)
    state, rate = spare[1], spare[2]
    for i in range(STATE):
        state[i] = y[i] + spare[0, i]
    rates(system, t + part, state, rate)
    square = slope = curvature = 0.0
    for i in range(3):
        square, slope = square + state[i] ** 2, slope + state[i] * state[3 + i]
        curvature += state[3 + i] ** 2 + state[i] * rate[3 + i]
    is_near = curvature * abs(h) > abs(slope)
    return math.sqrt(square - (slope * slope / curvature if is_near else 0.0))


@kernel
def _margin(system: System, t: float, y: Array, out: Array) -> tuple[float, int]:
    """The least of the switches, each signed to be positive until it changes, and its force."""
    table, least, which = system.table, math.inf, -1
    for force in range(len(table)):
        if table[force, SWITCH]:
            evaluate(table, force, SWITCH, system.start + t, y, out)
            margin = (out[0] or _AT_ZERO) if table[force, ACTS] else -out[0]
            if margin < least or math.isnan(margin):
                least, which = margin, force
    return least, which


@spliced
def _until_switch(system: System, t: float, y: Array, h: float, work: Array) -> tuple[float, int]:
    """How much of the step just made comes before a force switches, and which; or all, and -1."""
    spare = work[_ROWS:]
    state, value = spare[1], spare[2]
    for sample in range(1, _SAMPLES + 1):
        s = sample / _SAMPLES
        for i in range(STATE):
            state[i] = y[i] + s * work[0, i]
        for i in range(3):  # Hermite's cubic, and its rate
            a = h * y[3 + i] - work[0, i]
            b = work[0, i] - h * (y[3 + i] + work[0, 3 + i])
            state[i] += s * (1.0 - s) * ((1.0 - s) * a + s * b)
            state[3 + i] = (work[0, i] + (1 - s) * (1 - 3 * s) * a + s * (2 - 3 * s) * b) / h
        if _margin(system, t + s * h, state, value)[0] >= 0.0:
            continue
        # The Illinois method, on true steps. It ends just past the switch.
        low, high, at_low, at_high = 0.0, s * h, _margin(system, t, y, value)[0], 0.0
        part, which, side = high, -1, 0
        for _ in range(100):
            _step(system, t, y, part, spare)
            for i in range(STATE):
                state[i] = y[i] + spare[0, i]
            margin, force = _margin(system, t + part, state, value)
            if margin >= 0.0:
                low, at_low, at_high, side = part, margin, at_high * (0.5 if side > 0 else 1.0), 1
            else:
                high, at_high, at_low, side = part, margin, at_low * (0.5 if side < 0 else 1.0), -1
                which = force
            if abs(high - low) <= 1e-12 * abs(h):
                break
            share = at_low / (at_low - at_high) if at_low > 0.0 and at_high < _AT_ZERO else 0.5
            part = low + min(max(share, 1e-4), 1 - 1e-4) * (high - low)
        if which >= 0:
            return high, which
    return h, -1


@kernel
def integrate(
    y: Array,
    start: float,
    duration: float,
    mu: float,
    forces: Array,
    engine: Array,
    switches: Literal[True] | None,
) -> tuple[float, float]:
    """Advance a state in place from the time `start`; NaN if the flight fails.

    Returns the angle swept and, if there are forces, the least radius between the ends.
    """
    work, table = np.empty((2 * _ROWS, STATE)), forces.copy()
    system = System(mu, table, engine, start)
    for force in range(len(table)):
        if table[force, SWITCH]:
            evaluate(table, force, SWITCH, start, y, work[0])
            table[force, ACTS] = work[0, 0] > 0.0
    t, h, swept, lowest, in_a_row = 0.0, duration, 0.0, math.inf, 0
    for _ in range(_MAX_STEPS):
        if t == duration:
            return swept, lowest
        radius = math.sqrt(y[0] * y[0] + y[1] * y[1] + y[2] * y[2])
        speed = math.sqrt(y[3] * y[3] + y[4] * y[4] + y[5] * y[5] + mu / radius)
        size = min(abs(h), radius / speed)
        last = size >= abs(duration - t)
        h = duration - t if last else (t + math.copysign(size, duration)) - t
        if not ((last or abs(h) > 1e-14 * abs(t)) and radius < math.inf):  # a fall into the centre
            break
        _step(system, t, y, h, work)
        error = 1e-30
        for i in range(STATE):
            difference = abs(work[0, i] - work[1, i])
            if difference != 0.0:  # a mass that is not used may be NaN
                unit = radius if i < 3 else speed if i < 6 else abs(y[6])
                error += difference / (unit * _TOLERANCE)
        if error <= 1.0:
            made, switched = h, -1
            if switches is not None:
                made, switched = _until_switch(system, t, y, h, work)
                in_a_row = in_a_row + 1 if switched >= 0 else 0
                if in_a_row > _CHATTER or math.isnan(_margin(system, t, y, work[1])[0]):
                    break
                if made != h:
                    _step(system, t, y, made, work)
            along = moved = 0.0
            for i in range(3):
                along += y[i] * work[0, i] / radius
                moved += work[0, i] * work[0, i]
            swept += math.atan2(math.sqrt(max(moved - along * along, 0.0)), radius + along)
            if len(table):
                lowest = min(lowest, _least_radius(system, t, y, made, work))
            for i in range(STATE):
                y[i] += work[0, i]
            t = duration if last and made == h else t + made
            if switched >= 0:
                table[switched, ACTS] = 1 - table[switched, ACTS]
        elif math.isnan(error):
            break
        h *= min(3.0, max(0.2, 0.85 * error ** (-1.0 / (2 * _COLUMNS - 1))))
    for i in range(STATE):
        y[i] = math.nan
    return math.nan, math.nan


@bare
def begin_arc(
    k: int, states: Array, times: Array, impulses: Array, thrusts: Array, engine: Array
) -> float:
    """Set a flight's next state to the start of an arc, and the engine. Returns the duration."""
    duration = times[k + 1] - times[k]
    for i in range(STATE):
        states[k + 1, i] = states[k, i]
    for i in range(3):
        states[k + 1, 3 + i] += impulses[k, i]
        engine[i], engine[3 + i] = thrusts[k, i], (thrusts[k + 1, i] - thrusts[k, i]) / duration
    return duration


@kernel
def integrate_rows(
    states: Array,
    times: Array,
    impulses: Array,
    thrusts: Array,
    flows: Array,
    mu: float,
    forces: Array,
    switches: Literal[True] | None,
) -> None:
    """Fill in each flight's states from its first.

    A state is the one before that time's impulse. `flows` holds each 1 / exhaust speed.
    """
    engine = np.empty(7)
    for row in range(len(states)):
        engine[6] = flows[row]
        for k in range(times.shape[1] - 1):
            duration = begin_arc(k, states[row], times[row], impulses[row], thrusts[row], engine)
            integrate(states[row, k + 1], times[row, k], duration, mu, forces, engine, switches)
