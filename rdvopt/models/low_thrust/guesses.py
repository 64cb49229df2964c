"""First guesses: flyby dates, revolution counts, and a spiral that fits each choice."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.models.low_thrust.cylinder import RHO, THETA, Z
from rdvopt.models.low_thrust.model import SHORTEST_LEG
from rdvopt.models.low_thrust.scaled import Scaled
from rdvopt.models.low_thrust.sketch import Leg, Sketch

_COUNTS_WITHOUT_FLYBYS, _COUNTS_WITH_FLYBYS = 5, 2
_ESTIMATES = 6
#: The most that a spiral is swollen or shrunk to take the right time, as a logarithm.
_MOST_BULGE = 2.0


class Guess(NamedTuple):
    #: The sum of its spirals' squared bulges: how far it is from a natural flight.
    strain: float
    sketch: Sketch


def estimated_dates(scaled: Scaled, rng: np.random.Generator) -> Array:
    """Rows of flyby dates from the impulsive problem (section 4.1), if any window is missing."""
    model = scaled.model
    if all(flyby.window for flyby in model.flybys):
        return np.empty((0, len(model.flybys)))
    from rdvopt.models.gravity_assist.estimate import flyby_dates

    planets, radii = zip(*((flyby.planet, flyby.min_radius) for flyby in model.flybys), strict=True)
    windows = [flyby.window for flyby in model.flybys]
    found = flyby_dates(
        model, planets, radii, windows, model.target, model.horizon, model.launch_v_infinity, rng
    )
    return np.reshape(found[:_ESTIMATES], (-1, len(planets))) / scaled.scales.time


def in_order(scaled: Scaled, dates: Array) -> Array:
    """Flyby dates moved into their windows, each after the last."""
    gaps = SHORTEST_LEG * scaled.course.duration * np.arange(dates.shape[-1])
    return np.maximum.accumulate(np.clip(dates, *scaled.windows.T) - gaps, axis=-1) + gaps


def guesses(scaled: Scaled, estimates: Array, draws: int, rng: np.random.Generator) -> list[Guess]:
    """For the estimated dates and for some drawn across the windows, the likeliest first."""
    flybys = len(scaled.windows)
    if not flybys:
        return list(_sketches(scaled, np.empty(0), _COUNTS_WITHOUT_FLYBYS, rng))
    strata = rng.permuted(np.tile(np.arange(draws), (flybys, 1)), axis=1).T
    earliest, latest = scaled.windows.T
    drawn = np.sort(earliest + (strata + rng.random(strata.shape)) / draws * (latest - earliest))
    found = []
    for group in (estimates, drawn):
        ranked = [
            guess
            for dates in group
            for guess in _sketches(scaled, in_order(scaled, dates), _COUNTS_WITH_FLYBYS, rng)
        ]
        found += sorted(ranked, key=lambda guess: guess.strain)
    return found


def rewound(sketch: Sketch, number: int, turns: int) -> Sketch:
    """A sketch with more or fewer revolutions on one of its legs."""
    legs, duration = list(sketch.legs), sketch.dates[number + 1] - sketch.dates[number]
    first, last = legs[number].states[[0, -1], :6]
    legs[number] = _timed(first, last, legs[number].sweep + math.tau * turns, duration)[1]
    return replace(sketch, legs=_joined(legs))


def _joined(legs: list[Leg]) -> list[Leg]:
    """With each leg's angle carrying on from the last's."""
    joined = legs[:1]
    for leg in legs[1:]:
        states = leg.states.copy()
        states[:, THETA] += joined[-1].states[-1, THETA] - states[0, THETA]
        joined.append(Leg(leg.grid, states, leg.controls))
    return joined


def _sketches(
    scaled: Scaled, flyby_dates: Array, count: int, rng: np.random.Generator
) -> Iterator[Guess]:
    """The revolution counts whose spirals bulge least."""
    course = scaled.course
    dates = np.array([0.0, *flyby_dates, course.duration])
    planets = [scaled.planet(k, flyby_dates[k : k + 1])[0] for k in range(len(flyby_dates))]
    stops = scaled.cylinder.from_cartesian(np.array([course.start, *planets, course.goal]))
    choices = [
        _spirals(*ends, duration, count)
        for ends, duration in zip(pairwise(stops), np.diff(dates), strict=True)
    ]
    ranked = sorted(product(*choices), key=lambda legs: sum(bulge**2 for bulge, _ in legs))
    for choice in ranked[:count]:
        legs = _joined([leg for _, leg in choice])
        # A spiral between passes of one planet is that planet's orbit, where a flyby is singular.
        blur = 0.1 * stops[1:-1, [4]] * rng.normal(size=(len(planets), 3)) * [1.0, 0.5, 0.1]
        ends = [before.states[-1, 3:6] + after.states[0, 3:6] for before, after in pairwise(legs)]
        excess = 0.5 * np.reshape(ends, (-1, 3)) - stops[1:-1, 3:6] + blur
        launch = rng.normal(size=3) * [0.3, 0.3, 0.03]
        yield Guess(sum(b**2 for b, _ in choice), Sketch(legs, dates, launch, excess, excess))


def _spirals(start: Array, end: Array, duration: float, count: int) -> list[tuple[float, Leg]]:
    """One leg's spirals, for the revolution counts nearest to the natural one."""
    least = (end[THETA] - start[THETA]) % math.tau
    natural = 8 * math.tau * duration / _spiral(start, end, 8 * math.tau, 0.0)[0][-1]
    nearest = round((natural - least) / math.tau)
    counts = range(max(nearest - count, 0), max(nearest, 0) + count)
    found = [_timed(start, end, max(least + math.tau * n, 1e-3), duration) for n in counts]
    found.sort(key=lambda pair: abs(pair[0]))
    return found[:1] + [pair for pair in found[1:count] if abs(pair[0]) < _MOST_BULGE]


def _timed(start: Array, end: Array, sweep: float, duration: float) -> tuple[float, Leg]:
    """The spiral that sweeps an angle in a time, and its bulge."""
    bulge = 0.0
    for _ in range(8):  # the time goes nearly as the exponential of the bulge
        times, states = _spiral(start, end, sweep, bulge)
        bulge = min(max(bulge + math.log(duration / times[-1]), -_MOST_BULGE), _MOST_BULGE)
    grid = times / times[-1]
    rates = np.gradient(states, duration * grid, axis=0)
    rates[:, THETA] *= states[:, RHO]
    states = np.column_stack([states, rates, np.ones(len(grid))])
    return bulge, Leg(grid, states, np.tile([0.0, 0.0, 0.0, 0.5], (len(grid) - 1, 1)))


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
