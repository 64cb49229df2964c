"""Numerical flight by Gauss-Legendre collocation, of order 32, for forces that are dear.

A step is solved by Picard's iteration under the point mass and J2, while the other forces are held.
Those are weak, so they need only be evaluated twice at each node (Bradley et al. 2014). States,
engines and tables of forces are as in `extrapolation`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from rdvopt.dynamics.extrapolation import ACCELERATION, STATE, begin_arc, evaluate
from rdvopt.numerics.compiled import bare, fma, kernel
from rdvopt.numerics.vectors import Array, cross, dot, norm, subtract, vector

#: The column of a table with the address of two smooth functions, at whose zeros a force is not.
_EDGES = 5
_NODES, _MAX_STEPS = 16, 20_000_000
#: Of the speed, the error that a step aims at; and of the radius, what its iteration may leave.
_TOLERANCE, _CONVERGED = 1e-13, 1e-15
#: A step is made again if it errs by so many tolerances. It is at most so long, roughly in rad.
_REJECTED, _LONGEST = 30.0, 2.4
#: The points of a step at which an edge is looked for, and the share of it in which none is.
_SAMPLES, _JUST_PASSED = 32, 1e-4


def _tableau() -> tuple[Array, ...]:
    x, weights = legendre.leggauss(_NODES)
    series = (legendre.legvander(x, _NODES - 1) * weights[:, None] * (np.arange(_NODES) + 0.5)).T
    ends = np.append(x, 1.0)
    once, twice = (legendre.legval(ends, legendre.legint(series, k, [], -1, 0.5)).T for k in (1, 2))
    barycentric = (-1.0) ** np.arange(_NODES) * np.sqrt((1 - x * x) * weights)
    tables = 0.5 + 0.5 * ends, once, twice, series[-2:], barycentric
    return tuple(map(np.ascontiguousarray, tables))


#: The nodes and the end, as shares of a step; from values at the nodes, their first and second
#: integrals there, and their last two Legendre coefficients; the weights that interpolate them.
_SHARES, _ONCE, _TWICE, _TAIL, _BARYCENTRIC = _tableau()


class Step(NamedTuple):
    """The room that one takes."""

    #: At the nodes, and then at the end.
    states: Array
    #: By force and node. The engine's come next to last, and last those of the cheap model.
    parts: Array
    #: At each node, the sum of those that are held, and of all.
    held: Array
    total: Array
    #: Rows of values at the nodes.
    values: Array


@bare
def _relax(y: Array, t: float, h: float, mu: float, cheap: Array, step: Step, goal: float) -> float:
    """Iterate until no node moves by `goal`. Returns how far the end moved; NaN if it diverges."""
    states, own, held, total = step.states, step.parts[-1], step.held, step.total
    before = vector(states[_NODES], 0)
    for _ in range(40):
        for j in range(_NODES):
            own[j, 0] = own[j, 1] = own[j, 2] = 0.0
            if len(cheap):
                evaluate(cheap, 0, ACCELERATION, t + h * _SHARES[j], states[j], own[j])
            gravity = -mu / norm(vector(states[j], 0)) ** 3
            for k in range(3):
                own[j, k] = fma(gravity, states[j, k], own[j, k])
                total[j, k] = own[j, k] + held[j, k]
        moved = 0.0
        for i in range(_NODES + 1):
            sums = _weighted(_TWICE[i], total)
            for k in range(3):
                place = y[k] + h * fma(h, sums[k], _SHARES[i] * y[3 + k])
                moved, states[i, k] = moved + abs(place - states[i, k]), place
        if not moved > goal * _NODES:
            for i in range(_NODES + 1):
                sums = _weighted(_ONCE[i], total)
                for k in range(3):
                    states[i, 3 + k] = fma(h, sums[k], y[3 + k])
            return norm(subtract(vector(states[_NODES], 0), before))
    return math.nan


@bare
def _weighted(weights: Array, rows: Array) -> tuple[float, float, float]:
    x = y = z = 0.0
    for j in range(_NODES):
        weight = weights[j]
        x, y, z = fma(weight, rows[j, 0], x), fma(weight, rows[j, 1], y), fma(weight, rows[j, 2], z)
    return x, y, z


@bare
def _interpolated(values: Array, share: float) -> float:
    above = below = 0.0
    for j in range(_NODES):
        weight = _BARYCENTRIC[j] / ((share - _SHARES[j]) or 1e-30)
        above, below = above + weight * values[j], below + weight
    return above / below


@bare
def _begin(y: Array, elapsed: float, h: float, mu: float, engine: Array, step: Step) -> None:
    """The masses and the engine's acceleration, and a first guess of the positions."""
    states, pushes, flows = step.states, step.parts[-2], step.values[0]
    for j in range(_NODES):
        for k in range(3):
            pushes[j, k] = engine[k] + engine[3 + k] * (elapsed + h * _SHARES[j])
        flows[j] = norm(vector(pushes[j], 0)) * engine[6]
    gravity = -mu / norm(vector(y, 0)) ** 3
    for i in range(_NODES + 1):
        states[i, 6], dt = y[6], h * _SHARES[i]
        for j in range(_NODES if flows[0] else 0):
            states[i, 6] -= h * _ONCE[i, j] * flows[j]
        for k in range(3):
            states[i, k] = y[k] + dt * (y[3 + k] + 0.5 * dt * gravity * (y[k] + dt * y[3 + k] / 3))
    for j in range(_NODES):
        for k in range(3):  # a mass that is not used may be NaN
            step.held[j, k] = pushes[j, k] = pushes[j, k] / states[j, 6] if pushes[j, k] else 0.0


@bare
def _hold(t: float, h: float, forces: Array, step: Step) -> None:
    """Evaluate the dear forces at the nodes."""
    for j in range(_NODES):
        x, y, z = vector(step.parts[-2, j], 0)
        for force in range(len(forces)):
            part = step.parts[force, j]
            evaluate(forces, force, ACCELERATION, t + h * _SHARES[j], step.states[j], part)
            x, y, z = x + part[0], y + part[1], z + part[2]
        step.held[j, 0], step.held[j, 1], step.held[j, 2] = x, y, z


@bare
def _truncation(parts: Array) -> float:
    """In the mean acceleration. Gauss's rule is exact to twice the degree that the nodes hold, so
    each force errs by the square of the share that its series has fallen to.
    """
    error = 0.0
    for force in range(len(parts)):
        square = 1e-200
        for j in range(_NODES):
            square = max(square, dot(vector(parts[force, j], 0), vector(parts[force, j], 0)))
        for row in range(2):
            tail = _weighted(_TAIL[row], parts[force])
            error += dot(tail, tail) / math.sqrt(square)
    return error


@bare
def _solve(
    y: Array, t: float, h: float, mu: float, forces: Array, cheap: Array, step: Step, unit: float
) -> float:
    """From a flight in the cheap model. Returns the error in `unit`; infinity if it fails."""
    radius, before = norm(vector(y, 0)), 0.0
    for sweep in range(12):
        _hold(t, h, forces, step)
        error = _truncation(step.parts) / unit
        if not error < _REJECTED:
            return error if error < math.inf else math.inf
        goal = 2 * _CONVERGED if sweep else 1e-10
        moved = _relax(y, t, h, mu, cheap, step, goal * radius) / radius
        if sweep and moved * moved <= _CONVERGED * (before + _CONVERGED):  # each gains alike
            return error
        before = moved
    return math.inf


@bare
def _first_edge(t: float, h: float, forces: Array, step: Step) -> float:
    """The share of the step that comes before it; 1 if there is none."""
    first, values, out = 1.0, step.values, step.total[0]
    for force in range(len(forces)):
        if not forces[force, _EDGES]:
            continue
        for j in range(_NODES):
            evaluate(forces, force, _EDGES, t + h * _SHARES[j], step.states[j], out)
            values[0, j], values[1, j] = out[0], out[1]
        for edge in range(2):
            low, width = _JUST_PASSED, (first - _JUST_PASSED) / _SAMPLES
            sign = _interpolated(values[edge], low)
            for _ in range(_SAMPLES):
                if sign * _interpolated(values[edge], low + width) < 0.0:
                    for _ in range(24):
                        width *= 0.5
                        low += width * (sign * _interpolated(values[edge], low + width) > 0.0)
                    first = low + width
                    break
                low += width
    return first


@bare
def _least_radius(y: Array, step: Step) -> float:
    """Within the step just made, wherever r.v rises through 0."""
    squares, rates, lowest = step.values[0], step.values[1], math.inf
    for j in range(_NODES + 1):
        r, v = vector(step.states[j], 0), vector(step.states[j], 3)
        squares[j], rates[j] = dot(r, r), dot(r, v)
    share, rate = 0.0, dot(vector(y, 0), vector(y, 3))
    for j in range(_NODES + 1):
        if rate * rates[j] <= 0.0 and rate != rates[j]:  # or falls, which does no harm
            slope = (rates[j] - rate) / (_SHARES[j] - share)
            root = share - rate / slope
            root -= _interpolated(rates, root) / slope
            lowest = min(lowest, _interpolated(squares, min(max(root, 0.0), 1.0)))
        share, rate = _SHARES[j], rates[j]
    return math.sqrt(lowest)


@kernel
def integrate(
    y: Array, start: float, duration: float, mu: float, forces: Array, engine: Array, cheap: Array
) -> tuple[float, float]:
    """As `extrapolation.integrate`. `cheap` is a table of J2 alone, or an empty one."""
    step = Step(
        np.zeros((_NODES + 1, STATE)),
        np.zeros((len(forces) + 2, _NODES, 3)),
        np.empty((_NODES, 3)),
        np.empty((_NODES, 3)),
        np.empty((2, _NODES + 1)),
    )
    t, swept, lowest, angle, until = 0.0, 0.0, math.inf, 1.0, duration
    for _ in range(_MAX_STEPS):
        if t == duration:
            return swept, lowest
        r = vector(y, 0)
        radius = norm(r)
        speed = math.sqrt(dot(vector(y, 3), vector(y, 3)) + mu / radius)
        size = angle * radius / speed
        if not (size > 1e-14 * abs(t) and angle > 1e-9 and abs(duration) < math.inf):
            break
        is_cut = size >= abs(until - t)
        end = until if is_cut else t + math.copysign(size, duration)
        h = end - t
        _begin(y, t, h, mu, engine, step)
        _relax(y, start + t, h, mu, cheap, step, 1e-6 * radius)
        share = _first_edge(start + t, h, forces, step) if until == duration else 1.0
        if share < 1 - 1e-9:
            until = t + share * h
            continue
        error = _solve(y, start + t, h, mu, forces, cheap, step, speed * _TOLERANCE / abs(h))
        if error < _REJECTED:
            lowest = min(lowest, _least_radius(y, step))
            reached = vector(step.states[_NODES], 0)
            swept += math.atan2(norm(cross(r, reached)), dot(r, reached))
            for k in range(STATE):
                y[k] = step.states[_NODES, k]
            t, until = end, duration if is_cut else until
        if not (is_cut and error < _REJECTED):
            growth = min(max((error + 1e-30) ** (-1 / 26), 0.2), 2.0)
            angle = min(growth * abs(h) * speed / radius, _LONGEST)
    for k in range(STATE):
        y[k] = math.nan
    return math.nan, math.nan


@kernel
def integrate_rows(
    states: Array,
    times: Array,
    impulses: Array,
    thrusts: Array,
    flows: Array,
    mu: float,
    forces: Array,
    cheap: Array,
) -> None:
    """As `extrapolation.integrate_rows`."""
    engine = np.empty(7)
    for row in range(len(states)):
        engine[6] = flows[row]
        for k in range(times.shape[1] - 1):
            duration = begin_arc(k, states[row], times[row], impulses[row], thrusts[row], engine)
            integrate(states[row, k + 1], times[row, k], duration, mu, forces, engine, cheap)
