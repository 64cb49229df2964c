"""The minima of a two-node chain within a horizon, from a grid over its wait and its flight."""

import math
from itertools import product

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.chains.course import Course
from rdvopt.models.chains.genes import Genes

#: Points to a revolution: as a rule, and at the least where the grid would pass its usual size.
_FINE, _COARSE = 64, 8
_USUAL_POINTS, MOST_POINTS = 150_000, 20_000_000
_POINTS_IN_A_STRIP = 30_000
_STARTS = 400


def _laps(course: Course, state: Array, duration: float) -> float:
    """Revolutions in a time, counting more for an orbit that hurries through its periapsis."""
    r, v = state[:3], state[3:]
    h = np.cross(r, v)
    e = np.linalg.norm(np.cross(v, h) / course.mu - r / np.linalg.norm(r))
    fastest = (course.mu * (1 + e)) ** 2 / np.linalg.norm(h) ** 3 / math.tau
    mean = duration / course.period(state)
    return min(duration * fastest, 4 * mean + 8)


def grid_shape(course: Course) -> tuple[int, int]:
    """How many waits and flight times."""
    terms, bodies = course.terms, (course.chaser(0.0), course.target(0.0))
    waits = max(_laps(course, body, min(terms.latest, terms.horizon)) for body in bodies)
    own, target = (_laps(course, body, min(terms.longest, terms.horizon)) for body in bodies)
    flights = max(target, min(own, 3 * target))  # no arc to the target circles much faster
    if not waits:
        return 1, math.ceil(max(min(_FINE * flights, _USUAL_POINTS), _COARSE * flights, 2000))
    waits, flights = max(waits, 1.0), max(flights, 2.0)
    density = min(max(math.sqrt(_USUAL_POINTS / (waits * flights)), _COARSE), _FINE)
    return math.ceil(density * waits), math.ceil(density * flights)


def _hollows(merits: Array) -> Array:
    rows, columns = merits.shape
    padded = np.pad(merits, 1, constant_values=np.inf)
    around = [padded[i : i + rows, j : j + columns] for i, j in product(range(3), repeat=2)]
    return np.isfinite(merits) & (merits <= np.min(around, axis=0))


def grid_minima(genes: Genes, run: Run) -> Array:
    """The lowest of the points that are below their neighbours."""
    rows, columns = grid_shape(genes.course)
    waits, flights = np.linspace(0, 1, rows), np.linspace(0, 1, columns + 1)[1:]
    flights = np.concatenate([flights[0] * np.logspace(-4, 0, 16, endpoint=False), flights])
    found, lows = np.empty((0, 1 + (rows > 1))), np.empty(0)
    strips = np.array_split(flights, min(rows * columns // _POINTS_IN_A_STRIP + 1, columns))
    for done, strip in enumerate(strips):
        run.progress("scanning the window", done, len(strips))
        grid = np.stack(np.meshgrid(waits, strip, indexing="ij"), axis=-1)[:, :, int(rows == 1) :]
        merits = genes.measure(grid.reshape(rows * len(strip), -1)).merits.reshape(rows, -1)
        run.count(merits.size)
        hollow = _hollows(merits)
        found, lows = np.vstack([found, grid[hollow]]), np.concatenate([lows, merits[hollow]])
        order = np.argsort(lows, kind="stable")[:_STARTS]
        found, lows = found[order], lows[order]
        if run.clock.elapsed > run.remaining:  # leave time to polish
            break
    return found
