"""From an extremal to samples of thrust that reach their goal when flown in one piece.

A chord between two samples gives a little less than the turning thrust that it stands for, and the
true forces may hold more than the costates know of. So the state is flown on the chords, in the
true forces, while the costates steer; and the conditions are solved again for that.
"""

import math
from functools import partial

import numpy as np

from rdvopt.core.trajectory import Array, Samples
from rdvopt.mission.engine import NEWTON
from rdvopt.numerics.continuation import broyden, follow, inverse_of, jacobian
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.indirect.conditions import AT_LAUNCH, Extremal
from rdvopt.transfers.low_thrust.indirect.search import Callback, at_epsilon
from rdvopt.transfers.low_thrust.kernels.extremal import (
    ANGLE,
    COAST,
    FULL,
    LAMBDA_M,
    LAMBDA_R,
    LAMBDA_V,
    MASS,
    PARTIAL,
    Engine,
    control,
    fly,
)
from rdvopt.transfers.low_thrust.problem import SPACING, SampledLeg, ThrustProblem

#: Radians that the thrust turns between samples: a chord then loses a twelfth of their square.
_FINEST_TURN, _COARSEST_TURN = 0.0125, 0.18
#: A flight of many turns is sampled more coarsely, to have about so many samples.
_SAMPLES = 5000
_MOST_SAMPLES = 200_000
_SMOOTHER = (0.99, 0.9, 0.3)
#: As shares of the time from the first burn to the last: the coast that is left at an end, and the
#: shortest wait that is worth cutting.
_ROOM, _SHORTEST = 0.003, 0.02
#: A wait that saves more than this share of the propellant is kept.
_WORTH = 0.01


def sampled_legs(extremal: Extremal) -> list[SampledLeg] | None:
    """The nearest that was reached; the check says whether that is near enough.

    Where burns can be traded between revolutions at no cost, the conditions are singular at
    epsilon = 1. A little smoothing then costs next to nothing.
    """
    legs, is_exact = sampled(extremal)
    for epsilon in _SMOOTHER:
        if is_exact or legs is None:
            break
        if epsilon < extremal.epsilon:
            extremal = at_epsilon(extremal.held(), epsilon)
            smoother, is_exact = sampled(extremal)
            legs = smoother if is_exact else legs
    return legs


def sampled(extremal: Extremal) -> tuple[list[SampledLeg] | None, bool]:
    """The nearest legs that were reached, and whether they meet the conditions."""
    # Short of epsilon = 1 the throttle has room to spare, and no date need move.
    conditions, x, epsilon = extremal.held() if extremal.epsilon == 1 else extremal.changed(free=())
    problem = conditions.problem
    sweep = abs(conditions.ends.sweep) if conditions.by_angle else math.tau * problem.revolutions
    turn = min(max(sweep / _SAMPLES, _FINEST_TURN), _COARSEST_TURN)
    # An error in the time of arrival is a miss that grows with the turns.
    tolerance = 1e-8 / (1.0 + (sweep if conditions.by_angle and problem.goal.is_placed else 0.0))
    nearest: list[tuple[float, _Sampler, Array]] = []

    def residual(x: Array) -> Array:
        sampler = _Sampler(problem, turn, abs(x[0]), conditions.callback)
        values = conditions.shoot(x, epsilon, integrator=sampler).residual
        if (error := float(values @ values)) < (nearest[0][0] if nearest else math.inf):
            nearest[:] = [(error, sampler, x)]
        return values

    with np.errstate(all="ignore"):
        values, smooth = residual(x), partial(conditions.residual, epsilon=epsilon)
        for attempt in range(3):
            if not (nearest and nearest[0][0] > tolerance**2):
                break
            if attempt and sweep < 60 * math.tau:  # short burns are far from their chords
                # Where the switching function is flat, only central differences are good enough.
                derivatives = jacobian(residual, x, values if attempt == 1 else None)
            else:
                derivatives = jacobian(smooth, x, None if attempt or problem.flybys else smooth(x))
            x, values = broyden(residual, x, values, inverse_of(derivatives), tolerance)
    if not nearest:
        return None, False
    error, sampler, x = nearest[0]
    return sampler.legs(conditions.ends_at(x).arrival), error < (5 * tolerance) ** 2


class _Sampler:
    """Flies legs as `Conditions.shoot` asks, and keeps their samples."""

    def __init__(
        self, problem: ThrustProblem, turn: float, lambda_0: float, callback: Callback
    ) -> None:
        self._problem, self._turn, self._lambda_0, self._callback = (
            problem,
            turn,
            lambda_0,
            callback,
        )
        craft = problem.spacecraft
        self._engine = np.append(np.zeros(6), 1.0 / craft.exhaust_speed)
        # The thrust is set an instant before the state that it is held against is known.
        margin = 1.0 - 1e-7 if craft.full_thrust_within else 1.0
        self._newtons = -margin * craft.mean_thrust / problem.thrust * problem.frame.axes
        #: For each leg, each sample's time, state, thrust and switching function.
        self._rows: list[list[tuple[float, Array, Array, float]]] = []

    def __call__(self, y: Array, t: float, end: float, angle: float, engine: Engine) -> float:
        problem, frame, mass = self._problem, self._problem.frame, self._problem.mass
        leaves, meets = problem.stops[len(self._rows) :][:2]
        switch, force, _, regime = control(y, engine, -1)
        seconds, thrust = leaves.seconds(t), self._thrust(y, force)
        state = np.append(y[:6] @ frame.outward, y[MASS] * mass)
        self._rows.append(rows := [(seconds, state, thrust, switch)])
        while len(rows) < _MOST_SAMPLES:
            if not len(rows) % 2000:  # one such flight may take seconds
                self._callback()
            until = min(t + self._interval(y, engine, regime), end)
            t, following = fly(y, t, until, angle, engine, regime, 1000)
            if math.isnan(t):
                break
            switch, force = control(y, engine, regime)[:2]
            before, first, thrust, state = seconds, thrust, self._thrust(y, force), state.copy()
            is_flyby = t == end and meets is not problem.goal
            seconds = max(meets.seconds(t) if is_flyby else t * frame.scales.time, before)
            self._advance(state, before, seconds, first, thrust)
            y[:6], y[MASS] = state[:6] @ frame.inward, state[6] / mass
            rows.append((seconds, state, thrust, switch))
            if y[ANGLE] >= angle:
                short = math.remainder(angle - math.atan2(y[1], y[0]), math.tau)
                return t + short / orbits.angular_rate(y)
            if t == end:
                return t
            if abs(following - regime) == FULL - COAST:
                thrust = self._thrust(y, control(y, engine, following)[1])
                rows.append((seconds, state, thrust, switch))
            regime = following
        return math.nan

    def legs(self, arrival: float) -> list[SampledLeg]:
        """With the last sample moved to the very date of arrival."""
        problem, rows = self._problem, self._rows[-1]
        latest = self._rows[0][0][0] + problem.transfer.max_flight_time
        end = min(problem.goal.seconds(arrival), latest)
        _, _, thrust, switch = rows.pop()
        while len(rows) > 1 and rows[-1][0] >= end:
            _, _, thrust, switch = rows.pop()
        seconds, state, first, _ = rows[-1]
        self._advance(state := state.copy(), seconds, end, first, thrust)
        rows.append((end, state, thrust, switch))
        legs = []
        for leg in self._rows:
            t, states, thrusts, switches = map(np.array, zip(*leg, strict=True))
            samples = Samples(t, states[:, :3], states[:, 3:6], states[:, 6], thrusts)
            legs.append(SampledLeg(samples, switches / (self._lambda_0 or 1.0)))
        return legs

    def _advance(self, state: Array, t: float, end: float, first: Array, last: Array) -> None:
        """(r, v, mass) in place, as the thrust goes from one vector to another."""
        if duration := end - t:
            self._engine[:3], self._engine[3:6] = NEWTON * first, NEWTON / duration * (last - first)
            self._problem.transfer.forces.advance(state, t, duration, self._engine)

    def _thrust(self, y: Array, force: float) -> Array:
        if not force:
            return np.zeros(3)
        primer = y[LAMBDA_V:LAMBDA_M]
        return (force / math.hypot(*primer.tolist())) * (primer @ self._newtons)

    def _interval(self, y: Array, engine: Engine, regime: int) -> float:
        """It is continuous in the point, or the conditions would not be."""
        point = y.tolist()
        orbit = math.hypot(*point[:3]) ** 1.5
        h = min(1.6 * self._turn, _COARSEST_TURN) * orbit
        if regime != COAST:
            turning = math.hypot(*point[10:13]) / (math.hypot(*point[7:10]) or 1e-300)
            h = min(h, self._turn * max(turning, self._turn * orbit))
        if regime == PARTIAL:  # the throttle must be nearly linear too
            curvature = (
                0.5 * engine.exhaust * abs(_primer_curvature(y)) / (point[MASS] * engine.smoothing)
            )
            h = min(h, max(3 * self._turn / math.sqrt(curvature + 1e-300), 0.01 * h))
        return min(h, SPACING / self._problem.frame.scales.time)


def _primer_curvature(y: Array) -> float:
    """The second derivative of the length of lambda_v."""
    r, rate, primer = y[:3], y[LAMBDA_R:LAMBDA_V], y[LAMBDA_V:LAMBDA_M]
    radius, square = math.sqrt(r @ r), primer @ primer
    gravity_gradient = (3 * (primer @ r / radius) ** 2 - square) / radius**3
    return float(rate @ rate + gravity_gradient - (primer @ rate) ** 2 / square) / math.sqrt(square)


def without_waits(extremal: Extremal, legs: list[SampledLeg]) -> list[SampledLeg]:
    """The legs of the flight with its free dates drawn in, or else the given ones.

    A coast beside a planet, before the first burn or after the last, is a wait. A planet is on no
    conic, so such a coast cannot simply be cut off: the date moves, and the root too.
    """
    problem, ends, samples = extremal.conditions.problem, extremal.ends, legs[0].samples
    firing = samples.t[np.nonzero(samples.thrust)[0]] / problem.frame.scales.time
    if problem.flybys or not len(firing):
        return legs
    span = firing[-1] - firing[0]
    launch = min(firing[0] - _ROOM * span, problem.start.latest)
    arrival = max(firing[-1] + _ROOM * span, problem.goal.earliest)
    waits = np.array([launch - ends.launch, ends.arrival - arrival])
    waits *= [not (body.is_conic or body.excess.scale) for body in problem.ends]
    if not (waits := np.where(waits > _SHORTEST * span, waits, 0.0)).any():
        return legs
    conditions, x, epsilon = extremal.changed(free=("launch", "arrival"))
    wanted = ends._replace(launch=ends.launch + waits[0], arrival=ends.arrival - waits[1])
    moves = np.array(conditions.offsets(wanted))
    head, at = follow(
        lambda head, at: conditions.residual(np.append(head, at * moves), epsilon)[:AT_LAUNCH],
        x[:AT_LAUNCH],
        1e-9,
    )
    shorter, is_exact = sampled(Extremal(conditions, np.append(head, at * moves), epsilon))
    if shorter is None or not is_exact:
        return legs
    used = [float(np.ptp(each[0].samples.mass)) for each in (shorter, legs)]
    return shorter if used[0] <= (1 + _WORTH) * used[1] else legs
