"""Where and when a flight begins and ends: what is open, and what is likely."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.problem import ScaledStop, ThrustProblem

#: Ends nearer to each other than so many radians of orbit are one guess.
APART = 0.6
_DRAWS = 4096


class Endpoints(NamedTuple):
    """Where and when a flight begins and ends."""

    launch: float
    arrival: float
    #: About the z axis, with the whole turns between them. A body's own follow from its date.
    first_angle: float
    last_angle: float
    #: The logarithm of a factor that multiplies the thrust and divides the time. A few turns then
    #: stand for many, as on averaged equations.
    compression: float = 0.0

    def named(self, name: str) -> float:
        return self[self._fields.index(name)]

    @property
    def duration(self) -> float:
        return self.arrival - self.launch

    @property
    def sweep(self) -> float:
        return self.last_angle - self.first_angle


def timed_end(problem: ThrustProblem) -> tuple[str, ...]:
    """The date that must be free for the time of flight to be least."""
    if not problem.is_timed:
        return ()
    return ("arrival",) if problem.goal.has_free_date else ("launch",)


def open_ends(problem: ThrustProblem) -> tuple[str, ...]:
    start, goal = problem.start, problem.goal
    is_open = start.has_free_date, goal.has_free_date, not start.is_placed, not goal.is_placed
    return tuple(name for name, free in zip(Endpoints._fields, is_open, strict=False) if free)


def likely_ends(problem: ThrustProblem, count: int) -> list[Endpoints]:
    """Ends that lie apart, in the order of a rough cost that takes no integration."""
    start, goal = problem.start, problem.goal
    shares = _spread(_DRAWS if open_ends(problem) else 1)
    launch, arrival = _dates(problem, shares)
    first, first_angle = _states(start, launch, shares[:, 2])
    last, last_angle = _states(goal, arrival, shares[:, 3])
    duration, rate = arrival - launch, orbits.mean_rate(first, last)
    natural = rate * duration + orbits.equation_of_centre(last) - orbits.equation_of_centre(first)
    # The counts of revolutions on either side of the natural one.
    fewer = natural - (natural - last_angle + first_angle) % math.tau
    sweeps = np.array([fewer, fewer + math.tau]) + np.where(fewer > 0, 0.0, math.tau)
    sweeps += math.tau * problem.turns_to_add(sweeps)
    # A steady thrust changes the orbit, and one that is linear in time makes up the phase.
    gap = (sweeps - natural) / rate ** (2 / 3)
    energy = orbits.spiral_delta_v(first, last) ** 2 / duration + 4 / 3 * gap**2 / duration**3
    costs = (energy / problem.thrust**2 + (duration if problem.is_timed else 0.0)).ravel()
    rows = np.column_stack(
        [*np.tile([launch, arrival, first_angle], 2), (first_angle + sweeps).ravel()]
    )
    places, rankings = place(problem, rows), [costs]
    if open_ends(problem) and any(end.excess.escape for end in problem.ends):
        coasts = _coasting_costs(problem, first, last, duration)
        rankings.append(np.where(sweeps < math.tau, coasts, np.inf).ravel())
    rankings = [np.nan_to_num(each, nan=np.inf, posinf=np.inf) for each in rankings]
    chosen: list[Endpoints] = []
    while len(chosen) < count and (left := [each for each in rankings if each.min() < np.inf]):
        k = int(left[len(chosen) % len(left)].argmin())
        chosen.append(Endpoints(*rows[k].tolist()))
        is_near = np.abs(places - places[k]).max(axis=1) < min(APART, 0.2 * chosen[-1].sweep)
        for each in rankings:
            each[is_near] = np.inf
    return chosen


def _coasting_costs(problem: ThrustProblem, first: Array, last: Array, duration: Array) -> Array:
    """The mass that Lambert's arc loses, which burns at periapsis may make the best flight."""
    from rdvopt.astro.batch import lambert

    arcs, loss = lambert(first[:, :3], last[:, :3], duration, 1.0), np.zeros(len(duration))
    for end, excess in zip(
        problem.ends, (arcs.v1 - first[:, 3:], arcs.v2 - last[:, 3:]), strict=True
    ):
        speed = np.linalg.norm(excess, axis=1)
        given = np.minimum(speed, end.excess.limit)
        loss += (speed - given) / problem.exhaust - np.log(end.excess.share(given**2) + 1e-300)
    return loss


def place(problem: ThrustProblem, ends: Array) -> Array:
    """Coordinates in which to measure how far apart two sets of ends are."""
    launch, arrival, first, last = np.moveaxis(ends, -1, 0)[:4]
    rate = problem.mean_rate / max(problem.revolutions / 5, 1.0)
    return np.stack([launch * rate, arrival * rate, np.cos(first), np.sin(first), last - first], -1)


def _spread(count: int) -> Array:
    """Points that fill the unit cube of four dimensions evenly, with no chance in them."""
    root = 1.1673039782614187  # of x^5 = x + 1
    return (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, 5.0))) % 1.0


def _dates(problem: ThrustProblem, shares: Array) -> tuple[Array, Array]:
    """A fair share lie on the limits, where the optimum often is."""
    start, goal, longest = problem.start, problem.goal, problem.longest
    early, late = np.clip(1.2 * shares[:, :2].T - 0.1, 0.0, 1.0)
    first = max(start.earliest, goal.earliest - longest)
    launch = first + early * (max(min(start.latest, goal.latest - 1e-3 * longest), first) - first)
    most = np.minimum(goal.latest - launch, longest)
    least = np.minimum(np.maximum(goal.earliest - launch, 0.1 * problem.likely_duration), most)
    flight = least * (most / least) ** late if problem.is_timed else least + late * (most - least)
    return launch, np.clip(launch + flight, goal.earliest, goal.latest)


def _states(body: ScaledStop, dates: Array, shares: Array) -> tuple[Array, Array]:
    if body.is_placed:
        states = body.states(dates)
    else:
        ring = np.array([body.at_angle(angle) for angle in np.arange(48) * math.tau / 48])
        states = ring[(48 * shares).astype(int)]
    return states, np.arctan2(states[:, 1], states[:, 0])
