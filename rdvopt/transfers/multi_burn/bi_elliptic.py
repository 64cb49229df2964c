"""Transfers by way of a distant apoapsis, whose narrow valleys random starts seldom find."""

import math

import numpy as np

from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.trajectory import Array
from rdvopt.mission.check import momentum
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.problem import ChainProblem

_SAMPLES = 1000


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _departures(problem: ChainProblem) -> set[float]:
    """When the chaser first passes either periapsis or a mutual node, as nearly as it may."""
    chaser, target = problem.chaser(0.0), problem.target(0.0)
    first = problem.terms.earliest
    wait = min(
        problem.period(chaser), problem.terms.latest - first, (problem.terms.horizon - first) / 2
    )
    times = np.linspace(first, first + wait, _SAMPLES)
    outward = _unit(track_states(problem.origin, times)[:, :3])
    poles = [_unit(momentum(state[:3], state[3:])) for state in (chaser, target)]
    node = np.cross(poles[0], poles[1])
    ways = [node, -node] + [
        np.cross(s[3:], momentum(s[:3], s[3:])) / problem.mu - _unit(s[:3])
        for s in (chaser, target)
    ]
    return {float(times[np.argmax(outward @ way)]) for way in ways}


def _from(problem: ChainProblem, t: float) -> BurnChain | None:
    mu, terms, start = problem.mu, problem.terms, problem.chaser(t)
    end = problem.place(start[:3])
    radii = np.linalg.norm([start[:3], end[:3]], axis=1)
    allowed = min(terms.horizon - t, terms.longest)
    axis = min(problem.rules.max_axis or math.inf, (mu * (allowed / math.pi) ** 2) ** (1 / 3))
    apoapses = np.linspace(2 * axis - radii.max(), radii.max(), _SAMPLES)
    halves = math.pi * np.sqrt(np.abs((apoapses[:, None] + radii) / 2) ** 3 / mu)
    fits = (halves.sum(axis=1) <= allowed) & (apoapses > radii.max())
    if terms.placed and fits.any():
        places = track_states(problem.destination, t + halves[fits].sum(axis=1))[:, :3]
        fits[fits] = _unit(places) @ _unit(end[:3]) > 0.99
    if not fits.any():
        return None
    far, durations = apoapses[fits.argmax()], halves[fits.argmax()]
    onward = [_unit(np.cross(momentum(s[:3], s[3:]), s[:3])) for s in (start, end)]
    low = np.sqrt(2 * mu * far / (radii * (far + radii)))[:, None] * onward
    high = -low * (radii / far)[:, None]
    r = np.array([start[:3], -far * _unit(start[:3]), end[:3]])
    before, after = np.array([start[3:], high[0], low[1]]), np.array([low[0], high[1], end[3:]])
    return BurnChain(t + np.cumsum([0.0, *durations]), r, before, after - before)


def bi_elliptic_chains(problem: ChainProblem) -> list[BurnChain]:
    """As far out as the limits allow, cheapest first. Only between circles are they exact."""
    chains = [chain for t in sorted(_departures(problem)) if (chain := _from(problem, t))]
    return sorted(chains, key=problem.cost)
