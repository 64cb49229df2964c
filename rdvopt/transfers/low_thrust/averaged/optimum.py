"""The averaged optimum, by sequential convex programming from a flight with no thrust at all."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.averaged.program import Program, Solution
from rdvopt.transfers.low_thrust.averaged.spiral import ELEMENTS, Drifting, Plan, Spiral, rotated
from rdvopt.transfers.low_thrust.kernels.averaging import (
    E_X,
    E_Y,
    FRAME,
    MASS,
    OUTWARD,
    SPEED,
    STATE,
    TIME,
    P,
    Q,
)

#: A segment is some revolutions long, and an orbit turns by at most so many radians in it.
_LEAST_REVOLUTIONS, _MOST_TURN = 3, 0.3
_USUAL_SEGMENTS, _MOST_SEGMENTS = 32, 96
#: A flight that may coast thrusts most at its ends. Its segments there double in length from this
#: share of the flight, in whole revolutions; a longer one would put off the thrust that it spreads.
_SHORTEST = 1 / 300
#: A flight of fewer revolutions is not averaged, and has so many segments in each.
_FEW_REVOLUTIONS, _SEGMENTS_A_REVOLUTION = 15, 3
#: The most that one step changes an element, or the share that it changes the time or the mass by.
_TRUST = 0.15
#: It has converged when a step gains this share of the delta-v, and the miss calls for that share.
_GAIN, _MISS = 5e-6, 1e-4


@dataclass(frozen=True, kw_only=True, eq=False)
class Goal:
    orbit: Drifting
    #: Whether the arrival is to be as early as it can. Otherwise it is at the orbit's time.
    is_timed: bool
    #: Whether its mean longitude is to be met, whole revolutions and all.
    is_phased: bool = False
    #: The least mean periapsis.
    floor: float
    #: The share of the thrust that is kept for corrections. Toward the end more is kept.
    reserve: float = 0.0


class Step:
    """The problem, linearised about a plan."""

    def __init__(self, spiral: Spiral, plan: Plan, goal: Goal) -> None:
        self._spiral, self._plan, self._goal = spiral, plan, goal
        changes, jacobians, self._gains, self.weights = plan.linearised(spiral.environment)
        count, half = len(changes), 0.5 * jacobians[:, :STATE].swapaxes(1, 2)
        inverses = np.linalg.inv(np.eye(STATE) - half)
        onward = inverses @ (np.eye(STATE) + half)
        #: By the end of a segment and by segment, the state's Jacobian by that segment's change.
        self._reach = np.zeros((count + 1, count, STATE, STATE))
        for k in range(count):
            self._reach[k + 1, :k] = onward[k] @ self._reach[k, :k]
            self._reach[k + 1, k] = inverses[k]
        self._outward = changes[:, OUTWARD] - plan.is_short * self.weights.sum(axis=1) * 10
        self._gaps = changes + plan.defects - np.diff(plan.states, axis=0)
        frames = 0.5 * (plan.turns[:-1] + plan.turns[1:]) - plan.turns[0]
        self._stretching = changes + frames[:, None] * jacobians[:, FRAME]

    def program(self, stiffness: float, is_stretched: bool, proximity: float) -> Program:
        plan, goal, environment = self._plan, self._goal, self._spiral.environment
        ends, gradients, values, by_stretch = self._rows()
        by_effects = np.einsum("is,ikst->ikt", gradients, self._reach[ends], optimize=True)
        values += np.tensordot(by_effects, self._gaps, 2)
        by_stretch += np.tensordot(by_effects, self._stretching, 2)
        masses = 0.5 * (plan.states[:-1, MASS] + plan.states[1:, MASS])
        prices = np.zeros(len(masses))
        if not goal.is_timed:  # propellant is convex in the throttle, and is kept so
            prices, by_effects[0, :, MASS] = masses, 0.0
        # Thrust is given by time. Where it points outward on average, a flight that is early gets
        # ever earlier, and could not be flown again in one piece.
        outward = np.eye(len(masses))[:, :, None] * np.eye(STATE)[OUTWARD]
        left = np.maximum(plan.edges[-1] - 0.5 * (plan.edges[:-1] + plan.edges[1:]), 1e-9)
        reserves = np.minimum(goal.reserve * (np.ptp(plan.edges) / left) ** 0.6, 0.1)
        whole = max(plan.delta_v(environment), 1e-3 * self.weights.sum())
        return Program(
            values=np.append(values, self._outward),
            by_effects=np.concatenate([by_effects, outward]),
            by_stretch=np.append(by_stretch, 0.0 * self._outward),
            equalities=ELEMENTS + (not goal.is_timed) + goal.is_phased,
            gains=self._gains,
            weights=self.weights,
            anchor=plan.tables,
            prices=prices,
            caps=1.0 - reserves,
            stiffness=stiffness,
            compliance=is_stretched * 3.0 / (stiffness * whole),
            proximity=proximity,
        )

    def taken(self, solution: Solution) -> tuple[Plan, float]:
        """The plan after as much of the step as the linearisation can be trusted for, and that."""
        plan = self._plan
        changes = self._gaps + solution.effects + solution.stretch * self._stretching
        moves = np.einsum("kjst,jt->ks", self._reach, changes)
        sizes = np.ones_like(moves)
        sizes[:, [SPEED, MASS]], sizes[:, OUTWARD] = plan.states[:, [SPEED, MASS]], math.inf
        sizes[:, TIME] = 2.0 * np.ptp(plan.states[:, TIME])
        sizes[:, [E_X, E_Y]] = np.minimum(3.0 - 3.0 * np.hypot(*plan.states.T[[E_X, E_Y]]), 1)[
            :, None
        ]
        sizes[:, [Q, P]] = 1.0 + np.hypot(*plan.states.T[[Q, P]])[:, None]
        share = min(_TRUST / max(np.abs(moves / sizes).max(), 0.5 * abs(solution.stretch), 1e-9), 1)
        tables = plan.tables + share * (solution.tables - plan.tables)
        moved = replace(plan, states=plan.states + share * moves, tables=tables)
        return moved.stretched(share * solution.stretch), share

    def _rows(self) -> tuple[Array, Array, Array, Array]:
        """Of the objective, the arrival and the floor: the end of a segment that each is about,
        its gradient by the state there, its value, and its own derivative by the stretch."""
        plan, goal, environment = self._plan, self._goal, self._spiral.environment
        orbit, last, unit = goal.orbit, plan.states[-1], np.eye(STATE)
        wanted = orbit.elements_at(plan.arrival, plan.turns[-1])
        turning = rotated(wanted, 0.5 * math.pi, 0.5 * math.pi) * [0, 1, 1, 1, 1]
        rates = turning * np.repeat([0.0, orbit.apse_rate, orbit.node_rate], [1, 2, 2])
        gradients = [-environment.exhaust_speed * unit[MASS]]
        if goal.is_timed:
            gradients = [environment.acceleration * unit[TIME]]
        gradients += list(unit[:ELEMENTS] - np.outer(rates, unit[TIME]))
        values = [0.0, *(last[:ELEMENTS] - wanted)]
        by_stretch = [0.0, *(turning * (plan.turns[-1] - plan.turns[0]))]
        if not goal.is_timed:
            gradients.append(unit[TIME])
            values.append(plan.arrival - orbit.time)
            by_stretch.append(0.0)
        if goal.is_phased:
            gradients.append(-orbit.longitude_rate * unit[TIME])
            values.append(plan.longitudes[-1] - orbit.longitude_at(plan.arrival))
            by_stretch.append(np.ptp(plan.longitudes))
        # The periapsis has a corner on a circle, so a (1 - e . d) is held up in four directions d.
        inner = np.arange(1, len(plan.states) - 1).repeat(4)
        speed, ex, ey = plan.states[inner].T[[SPEED, E_X, E_Y]]
        angles = np.arctan2(ey, ex) + 0.5 * math.pi * np.arange(len(inner))
        heights = (1.0 - ex * np.cos(angles) - ey * np.sin(angles)) / speed**2
        slopes = np.zeros((len(inner), STATE))
        slopes[:, SPEED] = 2.0 * heights / speed
        slopes[:, E_X], slopes[:, E_Y] = np.cos(angles) / speed**2, np.sin(angles) / speed**2
        return (
            np.append(np.full(len(values), len(plan.states) - 1), inner),
            np.vstack([gradients, slopes]),
            np.append(values, goal.floor - heights),
            np.append(by_stretch, np.zeros(len(inner))),
        )


def optimised(
    spiral: Spiral, plan: Plan, goal: Goal, callback: Callable[[], None], steps: int = 120
) -> tuple[Plan, bool]:
    """The last plan, and whether it meets the goal."""
    stiffness, multipliers, before, miss = 0.3, None, np.zeros(plan.tables.shape), math.inf
    for number in range(steps + 12):
        callback()
        step = Step(spiral, plan, goal)
        if not np.isfinite(step.weights).all():
            break
        program = step.program(stiffness, True, 1e-4)
        whole, equalities = step.weights.sum(), program.equalities
        spent = plan.delta_v(spiral.environment) + 1e-4 * whole
        misses = program.values[1:] / program.units * whole / spent
        miss = max(np.abs(misses[:equalities]).max(), misses[equalities:].max())
        start = np.zeros(len(misses)) if multipliers is None else multipliers
        solution = program.solve(
            start, 1e-3 * _MISS * spent / whole + 1e-3 * min(miss, 1) * spent / whole
        )
        move = (solution.tables - plan.tables) * np.sqrt(step.weights)[..., None]
        gain = stiffness * np.sum(move**2) / spent
        if miss < _MISS and (gain < _GAIN or number > steps):
            break
        # Multipliers that grow without end are those of a goal that is out of reach.
        strain = np.abs(solution.multipliers * program.units).max() / whole
        if not strain < 1e5:
            return plan, False
        (plan, share), multipliers = step.taken(solution), solution.multipliers
        # The stiffness stands for the curvature that the linearisation lacks.
        cosine = np.sum(move * before) / (np.linalg.norm(move) * np.linalg.norm(before) + 1e-300)
        if cosine < -0.2 or number >= steps or gain < _GAIN:
            stiffness *= 2.5
        elif cosine > 0.3 and share == 1.0:
            stiffness = max(stiffness / 1.6, 2e-3)
        before = move
    return plan, bool(miss < 30 * _MISS)


def guesses(
    spiral: Spiral, start: Drifting, goal: Drifting, nodes: int, may_coast: bool
) -> Iterator[Plan]:
    """Plans with no thrust, whose elements change evenly: one for each likely turn of the node."""
    duration = float(goal.time - start.time)
    drift = 0.5 * float(start.node_rate + goal.node_rate) * duration
    first, last = (complex(*end.elements[[Q, P]]) for end in (start, goal))
    gap = math.remainder(np.angle(last) - np.angle(first) - drift, math.tau)
    speed = 0.5 * (start.elements[SPEED] + goal.elements[SPEED])
    precession = 1.5 * abs(spiral.environment.oblateness) * speed**7 * duration
    gaps = [0.0]
    if min(abs(first), abs(last)) > 0.02 and precession > abs(gap):
        gaps = [gap, gap - math.copysign(math.tau, gap)][: 1 + (abs(gap) > 1.5)]
    rotation = max(
        abs(end.apse_rate - end.node_rate) + 2e-7 * spiral.scales.time for end in (start, goal)
    )
    for gap in gaps:
        turning = float(rotation * duration + 0.5 * abs(drift + gap)) / _MOST_TURN
        revolutions = float(speed**3 * duration / math.tau)
        count = min(max(turning, _USUAL_SEGMENTS), _MOST_SEGMENTS, revolutions / _LEAST_REVOLUTIONS)
        is_short = revolutions < _FEW_REVOLUTIONS
        count = max(int(_SEGMENTS_A_REVOLUTION * revolutions if is_short else count), 3)
        shares = np.linspace(0.0, 1.0, count + 1)
        if may_coast and not is_short:
            periods = (math.tau / (end.elements[SPEED] ** 3 * duration) for end in (start, goal))
            shares = _graded(count, *periods)
            count = len(shares) - 1
        states = np.zeros((count + 1, STATE))
        arriving = goal.elements_at(goal.time, drift + gap)
        states[:, :ELEMENTS] = start.elements + shares[:, None] * (arriving - start.elements)
        states[:, TIME], states[:, MASS] = start.time + duration * shares, 1.0
        speeds = 0.5 * (states[:-1, SPEED] + states[1:, SPEED])
        longitudes = start.longitude + np.append(
            0.0, np.cumsum(speeds**3 * np.diff(states[:, TIME]))
        )
        turns = (drift + gap) * shares
        yield Plan(
            states=states,
            edges=longitudes - turns,
            turns=turns,
            tables=np.zeros((count, nodes, 3)),
            defects=np.zeros((count, STATE)),
        )


def _graded(count: int, *periods: float) -> Array:
    """The ends of segments, of which most are as long as 1 / count. All are shares of the time."""
    ramps = []
    for period in periods:
        lengths = period * math.ceil(_SHORTEST / period) * 2.0 ** np.arange(8)
        ramps.append(np.append(0.0, np.cumsum(lengths[lengths < 0.6 / count])))
    first, last = ramps[0], 1.0 - ramps[1][::-1]
    middle = np.linspace(first[-1], last[0], round(count * (last[0] - first[-1])) + 1)
    return np.concatenate([first[:-1], middle, last[1:]])
