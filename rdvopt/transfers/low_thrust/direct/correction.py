"""From a flight on a mesh to samples of thrust that reach their goal in the true forces."""

import math
from functools import partial

import numpy as np

from rdvopt.core.trajectory import Array, Samples
from rdvopt.mission.thrust_history import fly_thrust, states_of
from rdvopt.numerics.continuation import broyden, jacobian
from rdvopt.transfers.low_thrust.direct.mesh import RHO, THETA, MeshFlight, directions, to_cartesian
from rdvopt.transfers.low_thrust.direct.transcription import RESERVE
from rdvopt.transfers.low_thrust.problem import SPACING, SampledLeg, ThrustProblem

#: Radians that the thrust turns between samples.
_SAMPLE_TURN = 0.0125
#: A segment that changes the speed by less is a coast: an interior-point method never reaches 0.
_IDLE = 3e-8
_TOLERANCE = 5e-9
#: Where the engine is at its limit, a correction rather turns the thrust than raises it.
_TURNING_PREFERENCE = 100.0


def segment_errors(problem: ThrustProblem, flight: MeshFlight) -> list[Array]:
    """For each leg, how far each segment ends from the next node when it is flown from its own."""
    found, exhaust = [], problem.spacecraft.exhaust_speed
    for number, leg in enumerate(flight.legs):
        nodes, errors = to_cartesian(leg.states), np.empty(len(leg.controls))
        for k, (times, thrusts) in enumerate(_segments(problem, flight, number)):
            start = np.append(nodes[k, :6] @ problem.frame.outward, nodes[k, 6])
            start[6] *= problem.mass
            flown = fly_thrust(problem.transfer.forces.cheap, exhaust, start, times, thrusts)
            end = states_of(flown)[-1, :6] @ problem.frame.inward
            error = end - nodes[k + 1, :6]
            errors[k] = np.linalg.norm(error[:3]) / np.linalg.norm(end[:3])
            errors[k] += np.linalg.norm(error[3:])
        found.append(errors)
    return found


def corrected_legs(problem: ThrustProblem, flight: MeshFlight) -> list[SampledLeg] | None:
    """The nearest that was reached; the check says whether that is near enough."""
    seconds = [body.seconds(t) for body, t in zip(problem.stops, flight.dates, strict=True)]
    seconds[-1] = min(seconds[-1], seconds[0] + problem.transfer.max_flight_time)
    # Just within its limit, an excess velocity survives the error that is left.
    launch, arrival = (
        (1 - 1e-9) * end.excess.within_limit(end.excess.scale * excess)
        for end, excess in zip(problem.ends, flight.end_excesses, strict=True)
    )
    excesses = zip([launch, *flight.leaving], [*flight.arriving, arrival], strict=True)
    legs, mass = [], problem.mass * problem.start.excess.share(launch @ launch)
    for number, (leg, excess) in enumerate(zip(flight.legs, excesses, strict=True)):
        ends = []
        for k, theta in enumerate(leg.states[[0, -1], THETA].tolist()):
            t = seconds[number + k] / problem.frame.scales.time
            state = problem.stops[number + k].state(t, theta)
            ends.append(state + np.append(np.zeros(3), excess[k] @ directions(theta)))
        segments = _segments(problem, flight, number)
        times, thrusts = map(np.concatenate, zip(*segments, strict=True))
        times = np.clip(times, seconds[number], seconds[number + 1])
        times[[0, -1]] = seconds[number : number + 2]
        start = np.append(ends[0] @ problem.frame.outward, mass)
        with np.errstate(all="ignore"):
            samples = _corrected(problem, start, times, thrusts, ends[1])
        if not np.isfinite(mass := samples.mass[-1]):
            return None
        assert leg.switching is not None
        legs.append(SampledLeg(samples, np.repeat(leg.switching, [len(t) for t, _ in segments])))
    return legs


def _segments(problem: ThrustProblem, flight: MeshFlight, number: int) -> list[tuple[Array, Array]]:
    """Each segment's times and thrusts, in s and N."""
    leg, (first, last) = flight.legs[number], flight.dates[number : number + 2]
    times, unit = first + (last - first) * leg.grid, problem.frame.scales.time
    radii, (within, exponent) = np.hypot(*leg.states[:, [0, 2]].T), problem.power_law
    newtons, found = (1 - RESERVE) * problem.spacecraft.mean_thrust * problem.frame.axes, []
    for k, h in enumerate(np.diff(times)):
        control = leg.controls[k, :3] * leg.controls[k, 3]
        control /= max(float(np.linalg.norm(control)), 1.0)
        idle = problem.thrust * h * np.linalg.norm(control) < _IDLE
        theta = leg.states[k : k + 2, THETA]
        derivatives = h * leg.states[k : k + 2, 4] / leg.states[k : k + 2, RHO]
        pace = max(*abs(derivatives), h * radii[k] ** -1.5)
        s = np.linspace(0, 1, math.ceil(max(h * unit / SPACING, pace / _SAMPLE_TURN)) + 1)
        angles = _hermite(theta, derivatives, s)
        thrusts = np.zeros((len(s), 3)) if idle else control @ directions(angles) @ newtons
        if within < math.inf:  # the segment has the mean of a thrust that follows the power
            along = _hermite(radii[k : k + 2], h * leg.states[k : k + 2, 3], s)
            power = np.maximum(along / within, 1.0) ** -exponent
            level = float(np.linalg.norm(control)) * (len(s) - 1) / np.trapezoid(power)
            thrusts *= (power * min(level, 1.0) / (np.linalg.norm(control) or 1.0))[:, None]
        found.append((unit * np.append(times[k] + h * s[:-1], times[k + 1]), thrusts))
    return found


def _hermite(values: Array, derivatives: Array, s: Array) -> Array:
    """The cubic through two values and their derivatives, at shares `s` of the way."""
    change = values[1] - values[0]
    first, last = derivatives - change
    return values[0] + s * (change + (1 - s) * (first * (1 - s) - last * s))


def _corrected(
    problem: ThrustProblem, start: Array, times: Array, thrusts: Array, goal: Array
) -> Samples:
    """By Newton's method on the least change of thrust that moves the end of the leg."""
    craft, frame = problem.spacecraft, problem.frame
    fly = partial(fly_thrust, problem.transfer.forces, craft.exhaust_speed, start, times)
    nearest = fly(thrusts)

    def miss_of(flown: Samples) -> Array:
        miss = states_of(flown)[-1, :6] @ frame.inward - goal
        return miss / np.repeat([np.linalg.norm(goal[:3]), np.linalg.norm(goal[3:])], 3)

    def corrected(flown: Samples, coasts_too: bool) -> Samples:
        most = craft.available_thrust(np.linalg.norm(flown.r, axis=1))
        most *= 1 - 0.25 * RESERVE * bool(craft.full_thrust_within)
        changes, flights = _changes(problem, flown, most, coasts_too), {}

        def miss(amounts: Array) -> Array:
            wanted = flown.thrust + changes @ amounts
            wanted /= np.maximum(np.linalg.norm(wanted, axis=1) / most, 1.0)[:, None]
            flights[amounts.tobytes()] = fly(wanted)
            return miss_of(flights[amounts.tobytes()])

        values = miss(amounts := np.zeros(changes.shape[-1]))
        inverse = np.linalg.pinv(np.nan_to_num(jacobian(miss, amounts, values)), 1e-9)
        return flights[broyden(miss, amounts, values, inverse, _TOLERANCE)[0].tobytes()]

    for coasts_too in (False, False, False, True, True):
        error = np.linalg.norm(miss_of(nearest))
        is_within = np.linalg.norm(nearest.thrust, axis=1) <= craft.available_thrust(
            np.linalg.norm(nearest.r, axis=1)
        )
        if not np.isfinite(error) or (error <= 4 * _TOLERANCE and is_within.all()):
            break
        nearest = corrected(nearest, coasts_too)
    return nearest


def _changes(problem: ThrustProblem, flown: Samples, most: Array, coasts_too: bool) -> Array:
    """For each sample, seven changes of thrust: those along the primers of a coasting orbit.

    They are the gradients in v of the angular momentum, the eccentricity vector and the phase.
    """
    scales = problem.frame.scales
    r, v, t = flown.r / scales.length, flown.v / scales.speed, flown.t / scales.time
    by_momentum = np.cross(np.eye(3), r[:, None]).swapaxes(1, 2)
    by_shape = 2 * v[:, :, None] * r[:, None] - r[:, :, None] * v[:, None]
    by_shape -= np.sum(r * v, axis=1)[:, None, None] * np.eye(3)
    by_phase = (2 * r - 3 * (t - t[-1])[:, None] * v) / (1 + t[-1] - t[0])
    primers = np.concatenate([by_momentum, by_shape, by_phase[:, :, None]], axis=2)
    size = np.linalg.norm(flown.thrust, axis=1)
    ahead = flown.thrust / np.where(size, size, 1.0)[:, None]
    along = ahead[:, :, None] * np.einsum("ni,nij->nj", ahead, primers)[:, None]
    sideways = np.maximum(size, 0.01 * most) if coasts_too else size
    onward = np.minimum(
        sideways, _TURNING_PREFERENCE * np.maximum(most - size, 0.25 * RESERVE * most)
    )
    return sideways[:, None, None] * (primers - along) + onward[:, None, None] * along
