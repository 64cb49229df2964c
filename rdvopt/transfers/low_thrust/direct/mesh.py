"""A flight on a mesh, and first guesses at one: dates, revolution counts and spirals that fit.

A flight is in cylindrical coordinates, in which a spiral changes slowly and its revolutions can
be counted. A state is (rho, theta, z), the velocity along those three directions, and the mass.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.endpoints import likely_ends, open_ends
from rdvopt.transfers.low_thrust.problem import ThrustProblem

RHO, THETA, Z, MASS = 0, 1, 2, 6
_COUNTS_ON_FIXED_DATES, _COUNTS_WITH_FLYBYS, _OPEN_ENDS = 5, 2, 10
#: Draws of dates, for each that is free and for each revolution of its body in its window.
_DRAWS, _MOST_DRAWS = 8, 40
#: The most that a spiral is swollen or shrunk to take the right time, as a logarithm.
_MOST_BULGE = 2.0


def directions(theta: Any) -> Array:
    """For each angle, the outward, forward and axial unit vectors as rows."""
    cos, sin, zero = np.cos(theta), np.sin(theta), np.zeros_like(theta)
    rows = np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]])
    return np.moveaxis(rows, (0, 1), (-2, -1))


def from_cartesian(rows: Array) -> Array:
    """Consecutive rows (r, v), with theta unwrapped."""
    x, y, z = rows[:, :3].T
    theta = np.unwrap(np.arctan2(y, x))
    velocity = np.einsum("nij,nj->ni", directions(theta), rows[:, 3:6])
    return np.column_stack([np.hypot(x, y), theta, z, velocity])


def to_cartesian(states: Array) -> Array:
    axes = directions(states[:, THETA])
    r = states[:, [RHO]] * axes[:, 0] + states[:, [Z]] * axes[:, 2]
    return np.column_stack([r, np.einsum("ni,nij->nj", states[:, 3:6], axes), states[:, 6:]])


def cartesian_costate(state: Array, multipliers: Array) -> Array:
    """(lambda_r, lambda_v, lambda_m), from the cost's gradient in these coordinates."""
    axes = directions(state[THETA])
    # Moving forward at a fixed Cartesian velocity turns that velocity's components.
    turning = multipliers[THETA] + multipliers[3] * state[4] - multipliers[4] * state[3]
    by_position = np.array([multipliers[RHO], turning / state[RHO], multipliers[Z]])
    return np.array([*by_position @ axes, *multipliers[3:6] @ axes, multipliers[6]])


def _coasting(states: Array) -> Array:
    rho, _, z, outward, forward, axial = states.T[:6]
    inv_r3, rate = (rho * rho + z * z) ** -1.5, forward / rho
    accelerations = forward * rate - inv_r3 * rho, -outward * rate, -inv_r3 * z
    return np.column_stack([outward, rate, axial, *accelerations])


def defects(states: Array, forces: Array, steps: Array) -> Array:
    """Hermite and Simpson's rule on each segment, for numbers and Pyomo expressions alike.

    A segment's force is constant in the turning axes, so its mass is linear in time.
    """
    h, mass = steps[:, None], states[:, MASS:]
    coasting = _coasting(states)
    before, after = coasting[:-1].copy(), coasting[1:].copy()
    before[:, 3:] += forces / mass[:-1]
    after[:, 3:] += forces / mass[1:]
    middle = _coasting(0.5 * (states[:-1, :6] + states[1:, :6]) + h / 8 * (before - after))
    middle[:, 3:] += forces / (0.5 * (mass[:-1] + mass[1:]))
    return states[1:, :6] - states[:-1, :6] - h / 6 * (before + 4 * middle + after)


@dataclass(frozen=True, eq=False)
class MeshLeg:
    #: The nodes' times as fractions of the leg, and their cylindrical states.
    grid: Array
    states: Array
    #: For each segment, the thrust's direction in the turning axes, and the throttle.
    controls: Array
    #: Once solved, for lambda_0 = 1: the first Cartesian costate, and each segment's switch.
    costate: Array | None = None
    switching: Array | None = None

    @property
    def sweep(self) -> float:
        return float(self.states[-1, THETA] - self.states[0, THETA])

    def on(self, grid: Array) -> "MeshLeg":
        states = np.column_stack([np.interp(grid, self.grid, column) for column in self.states.T])
        within = np.searchsorted(self.grid, 0.5 * (grid[:-1] + grid[1:])) - 1
        return MeshLeg(grid, states, self.controls[within])

    def divided(self, shares: Array, segments: int) -> "MeshLeg":
        """On a mesh that gives each present segment its share of the new ones."""
        reached = np.concatenate([[0.0], np.cumsum(shares)])
        return self.on(np.interp(np.linspace(0, reached[-1], segments + 1), reached, self.grid))

    def evened(self, segments: int) -> "MeshLeg":
        """On a mesh that is finer near the centre, where things change faster."""
        pace = np.hypot(self.states[:, RHO], self.states[:, Z]) ** -1.25
        return self.divided(np.diff(self.grid) * (pace[:-1] + pace[1:]), segments)


@dataclass(frozen=True, eq=False)
class MeshFlight:
    legs: Sequence[MeshLeg]
    #: The launch, each flyby and the arrival.
    dates: Array
    #: In the turning axes, the excess velocities at the launch and the arrival, over their
    #: scales; and those at each flyby.
    end_excesses: Array
    arriving: Array
    leaving: Array
    #: The homotopy's epsilon: 0 for least energy, 1 for least fuel.
    epsilon: float = 0.0
    #: The thrust used beyond the engine's, as a fraction of it.
    thrust_slack: float = 0.0
    cost: float = math.inf
    #: The share of the last mass that the arrival leaves.
    captured: float = 1.0
    #: Whether a body's place rests on an end of its polynomial that is not one of its window.
    is_at_span_end: bool = False

    @property
    def propellant(self) -> float:
        return 1.0 - self.captured * float(self.legs[-1].states[-1, MASS])

    @property
    def has_thrust_enough(self) -> bool:
        return self.thrust_slack < 1e-6

    @property
    def segments(self) -> list[int]:
        return [len(leg.controls) for leg in self.legs]

    def evened(self, segments: Sequence[int]) -> "MeshFlight":
        return replace(
            self, legs=[leg.evened(n) for leg, n in zip(self.legs, segments, strict=True)]
        )

    def resembles(self, other: "MeshFlight") -> bool:
        """Whether the two are one optimum, but for their meshes."""
        ours, theirs = ([leg.sweep for leg in flight.legs] for flight in (self, other))
        return bool(
            np.allclose(ours, theirs, rtol=0, atol=0.15)
            and np.allclose(self.dates, other.dates, rtol=0, atol=0.03 * np.ptp(self.dates))
            and np.allclose(self.leaving, other.leaving, rtol=0, atol=0.03)
            and math.isclose(self.cost, other.cost, rel_tol=0.02, abs_tol=1e-7)
        )


class Guess(NamedTuple):
    #: The sum of its spirals' squared bulges: how far it is from a natural flight.
    distortion: float
    flight: MeshFlight


def in_order(problem: ThrustProblem, dates: Array) -> Array:
    """The launch, the flybys and the arrival moved into their windows, each after the last."""
    gaps = problem.shortest * np.arange(len(dates))
    earliest, latest = np.array([(w.earliest, w.latest) for w in problem.stops]).T
    dates = np.maximum.accumulate(np.clip(dates, earliest, latest) - gaps) + gaps
    dates[0], dates[-1] = problem.dates_within(dates[0], dates[-1])
    return np.minimum.accumulate((dates - gaps)[::-1])[::-1] + gaps


def guesses(problem: ThrustProblem, estimates: Array, rng: np.random.Generator) -> list[Guess]:
    """The likeliest first. `estimates` are rows of dates, to be tried before those drawn."""
    if not problem.flybys:
        is_open = bool(open_ends(problem))
        return [
            guess
            for ends in likely_ends(problem, _OPEN_ENDS if is_open else 1)
            for guess in _flights(
                problem,
                np.array(ends[:2]),
                ends[2:4],
                1 if is_open else _COUNTS_ON_FIXED_DATES,
                rng,
            )
        ]
    earliest, latest, periods = np.array(
        [(w.earliest, w.latest, w.period) for w in problem.stops]
    ).T
    if problem.is_timed:  # a flight with time to spare finds its way to the earliest arrival
        earliest[-1] = max(earliest[-1], 0.5 * (earliest[0] + latest[-1]))
    drawn = [k for k, w in enumerate(problem.stops) if w.has_free_date or w in problem.flybys]
    turns = np.maximum((latest - earliest) / periods, 1.0)[drawn]
    draws = min(round(_DRAWS * turns.sum()), _MOST_DRAWS)
    strata = rng.permuted(np.tile(np.arange(draws), (len(drawn), 1)), axis=1).T
    dates = np.tile(earliest, (draws, 1))
    dates[:, drawn] += (strata + rng.random(strata.shape)) / draws * (latest - earliest)[drawn]
    found = []
    for group in (estimates, np.sort(dates)):
        ranked: list[Guess] = []
        for row in group:
            angles = [0.0 if w.is_placed else math.tau * rng.random() for w in problem.ends]
            ranked += _flights(problem, in_order(problem, row), angles, _COUNTS_WITH_FLYBYS, rng)
        found += sorted(ranked, key=lambda guess: guess.distortion)
    return found


def with_added_turns(flight: MeshFlight, number: int, turns: int) -> MeshFlight:
    """A flight with more or fewer revolutions on one of its legs."""
    legs, duration = list(flight.legs), flight.dates[number + 1] - flight.dates[number]
    first, last = legs[number].states[[0, -1], :6]
    legs[number] = _timed(first, last, legs[number].sweep + math.tau * turns, duration)[1]
    return replace(flight, legs=_joined(legs))


def _joined(legs: list[MeshLeg]) -> list[MeshLeg]:
    """With each leg's angle carrying on from the last's."""
    joined = legs[:1]
    for leg in legs[1:]:
        states = leg.states.copy()
        states[:, THETA] += joined[-1].states[-1, THETA] - states[0, THETA]
        joined.append(MeshLeg(leg.grid, states, leg.controls))
    return joined


def _flights(
    problem: ThrustProblem, dates: Array, angles: Any, count: int, rng: np.random.Generator
) -> Iterator[Guess]:
    """The revolution counts whose spirals bulge least. The angles place the ends, if need be."""
    angles = [angles[0], *[0.0] * len(problem.flybys), angles[1]]
    places = zip(problem.stops, dates.tolist(), angles, strict=True)
    states = from_cartesian(np.array([body.state(t, angle) for body, t, angle in places]))
    choices = [
        _spirals(*ends, duration, count)
        for ends, duration in zip(pairwise(states), np.diff(dates), strict=True)
    ]
    ranked = sorted(product(*choices), key=lambda legs: sum(bulge**2 for bulge, _ in legs))
    allowed = (_within_limits(problem, choice, dates) for choice in ranked)
    distinct = {tuple(round(leg.sweep, 6) for _, leg in each): each for each in allowed if each}
    for choice in list(distinct.values())[:count]:
        legs = _joined([leg for _, leg in choice])
        # A spiral between passes of one planet is that planet's orbit, where a flyby is singular.
        scatter = 0.1 * states[1:-1, [4]] * rng.normal(size=(len(legs) - 1, 3)) * [1.0, 0.5, 0.1]
        ends = [before.states[-1, 3:6] + after.states[0, 3:6] for before, after in pairwise(legs)]
        excess = 0.5 * np.reshape(ends, (-1, 3)) - states[1:-1, 3:6] + scatter
        at_ends = np.array([rng.normal(size=3) * [0.3, 0.3, 0.03], np.zeros(3)])
        yield Guess(sum(b**2 for b, _ in choice), MeshFlight(legs, dates, at_ends, excess, excess))


def _within_limits(
    problem: ThrustProblem, choice: Sequence[tuple[float, MeshLeg]], dates: Array
) -> list[tuple[float, MeshLeg]] | None:
    """With revolutions added to the widest spiral or taken from it, as the limits ask."""
    spirals, sweeps = list(choice), [leg.sweep for _, leg in choice]
    if turns := problem.turns_to_add(sum(sweeps)):
        k = int(np.argmax(sweeps))
        if (sweep := sweeps[k] + math.tau * turns) <= 0:
            return None
        first, last = spirals[k][1].states[[0, -1], :6]
        spirals[k] = _timed(first, last, sweep, dates[k + 1] - dates[k])
    return spirals


def _spirals(start: Array, end: Array, duration: float, count: int) -> list[tuple[float, MeshLeg]]:
    """One leg's spirals, for the revolution counts nearest to the natural one."""
    least = (end[THETA] - start[THETA]) % math.tau
    natural = 8 * math.tau * duration / _spiral(start, end, 8 * math.tau, 0.0)[0][-1]
    nearest = round((natural - least) / math.tau)
    counts = range(max(nearest - count, 0), max(nearest, 0) + count)
    found = [_timed(start, end, max(least + math.tau * n, 1e-3), duration) for n in counts]
    found.sort(key=lambda pair: abs(pair[0]))
    return found[:1] + [pair for pair in found[1:count] if abs(pair[0]) < _MOST_BULGE]


def _timed(start: Array, end: Array, sweep: float, duration: float) -> tuple[float, MeshLeg]:
    """The spiral that sweeps an angle in a time, and its bulge."""
    bulge = 0.0
    for _ in range(8):  # the time goes nearly as the exponential of the bulge
        times, states = _spiral(start, end, sweep, bulge)
        bulge = min(max(bulge + math.log(duration / times[-1]), -_MOST_BULGE), _MOST_BULGE)
    grid = times / times[-1]
    derivatives = np.gradient(states, duration * grid, axis=0)
    derivatives[:, THETA] *= states[:, RHO]
    states = np.column_stack([states, derivatives, np.ones(len(grid))])
    return bulge, MeshLeg(grid, states, np.tile([0.0, 0.0, 0.0, 0.5], (len(grid) - 1, 1)))


def _spiral(start: Array, end: Array, sweep: float, bulge: float) -> tuple[Array, Array]:
    """Times and positions along a blend of the two ends' conics, swollen in the middle."""
    share = np.linspace(0.0, 1.0, 40 + round(8 * sweep))
    closeness, slope, inverse_p = np.zeros((3, len(share)))
    for state, weight, angle in ((start, 1 - share, share), (end, share, share - 1)):
        rho, _, z, outward, forward, axial = state
        forward = max(forward, 0.2 / math.sqrt(rho))
        cos, sin, p = np.cos(sweep * angle), np.sin(sweep * angle), (rho * forward) ** 2
        conic = 1 / p + (1 / rho - 1 / p) * cos - outward / (rho * forward) * sin
        closeness += weight * np.maximum(conic, min(0.05 / p, 1 / rho))
        slope += weight * (z / rho * cos + (axial - z * outward / rho) / forward * sin)
        inverse_p += weight / p
    swell = np.exp(bulge * np.sin(np.pi * share))
    positions = np.empty((len(share), 3))
    positions[:, RHO], positions[:, THETA] = swell / closeness, start[THETA] + sweep * share
    positions[:, Z] = slope * positions[:, RHO]
    slowness = positions[:, RHO] ** 2 * np.sqrt(inverse_p / swell)
    steps = 0.5 * (slowness[:-1] + slowness[1:]) * sweep * share[1]
    return np.concatenate([[0.0], np.cumsum(steps)]), positions
