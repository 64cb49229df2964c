"""The minima of a two-node sequence within a horizon, from a grid over its wait and its flight."""

import math
from itertools import product

import numpy as np

from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.transfers.multi_burn.encoding import RELAXATION, Encoding
from rdvopt.transfers.multi_burn.transfer import MultiBurnTransfer

#: Points to a revolution: as a rule, and at the least where the grid would pass its usual size.
_FINE, _COARSE = 64, 8
_USUAL_POINTS, MOST_POINTS = 150_000, 20_000_000
_POINTS_IN_A_STRIP = 30_000
_STARTS, _MOST_PASSAGES = 400, 2000


def _revolutions(transfer: MultiBurnTransfer, state: Array, duration: float) -> float:
    """Revolutions in a time, counting more for an orbit that hurries through its periapsis."""
    r, v = state[:3], state[3:]
    h, e = np.cross(r, v), np.linalg.norm(eccentricity_vector(r, v, transfer.mu))
    fastest = (transfer.mu * (1 + e)) ** 2 / np.linalg.norm(h) ** 3 / math.tau
    mean = duration / transfer.period(state)
    return min(duration * fastest, 4 * mean + 8)


def grid_shape(transfer: MultiBurnTransfer) -> tuple[int, int]:
    """How many waits and flight times."""
    bodies = transfer.first_states
    wait = min(transfer.latest, transfer.horizon) - transfer.earliest
    waits = max(_revolutions(transfer, body, wait) for body in bodies)
    flight = min(
        transfer.longest, transfer.horizon - max(transfer.earliest, transfer.earliest_arrival)
    )
    own, target = (_revolutions(transfer, body, flight) for body in bodies)
    flights = max(target, min(own, 3 * target))  # no arc to the target circles much faster
    if not waits:
        return 1, math.ceil(max(min(_FINE * flights, _USUAL_POINTS), _COARSE * flights, 2000))
    waits, flights = max(waits, 1.0), max(flights, 2.0)
    density = min(max(math.sqrt(_USUAL_POINTS / (waits * flights)), _COARSE), _FINE)
    return math.ceil(density * waits), math.ceil(density * flights)


def _local_minima(merits: Array) -> Array:
    rows, columns = merits.shape
    padded = np.pad(merits, 1, constant_values=np.inf)
    around = [padded[i : i + rows, j : j + columns] for i, j in product(range(3), repeat=2)]
    return np.isfinite(merits) & (merits <= np.min(around, axis=0))


def _node_passages(transfer: MultiBurnTransfer, waits: Array) -> Array:
    """Points (waits, passages, 2) of the arrivals at which the target is in the chaser's plane.

    Only then does an arc of about 180 or 360 degrees need no tilt: a valley too narrow for a grid.
    """
    start = transfer.chaser(transfer.earliest)
    pole, first = np.cross(start[:3], start[3:]), max(transfer.earliest, transfer.earliest_arrival)
    last = min(transfer.horizon, transfer.latest + transfer.longest)
    revolutions = _revolutions(transfer, transfer.target(first), last - first)
    times = np.linspace(first, last, math.ceil(_COARSE * min(revolutions, _MOST_PASSAGES)) + 2)
    heights = track_states(transfer.destination, times)[:, :3] @ pole
    crossed = np.flatnonzero(heights[:-1] * heights[1:] < 0)[: _USUAL_POINTS // len(waits)]
    low, high = times[crossed], times[crossed + 1]
    for _ in range(52):
        middle = (low + high) / 2
        is_past = track_states(transfer.destination, middle)[:, :3] @ pole * heights[crossed] < 0
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    wait = min(transfer.latest, transfer.horizon - transfer.min_coast) - transfer.earliest
    departures = transfer.earliest + wait * waits[:, None]
    soonest = np.maximum(departures + transfer.min_coast, transfer.earliest_arrival)
    spans = np.minimum(departures + transfer.longest, transfer.horizon) - soonest
    flights = np.clip((high - soonest) / np.where(spans > 0, spans, 1.0), 0.0, 1.0)
    return np.stack(np.broadcast_arrays(waits[:, None], flights), axis=-1)


def grid_minima(encoding: Encoding, run: Run, relaxation: float = RELAXATION) -> Array:
    """The lowest of the points that are below their neighbours."""
    rows, columns = grid_shape(encoding.transfer)
    waits, flights = np.linspace(0, 1, rows), np.linspace(0, 1, columns + 1)[1:]
    flights = np.concatenate([flights[0] * np.logspace(-4, 0, 16, endpoint=False), flights])
    found, lows = np.empty((0, 1 + (rows > 1))), np.empty(0)
    strips = np.array_split(flights, min(rows * columns // _POINTS_IN_A_STRIP + 1, columns))
    for done, strip in enumerate(strips):
        run.progress("scanning the window", done, len(strips))
        grid = np.stack(np.meshgrid(waits, strip, indexing="ij"), axis=-1)[:, :, int(rows == 1) :]
        points = grid.reshape(rows * len(strip), -1)
        merits = encoding.measure(points, None, relaxation).merits.reshape(rows, -1)
        run.count(merits.size)
        lowest = _local_minima(merits)
        found, lows = np.vstack([found, grid[lowest]]), np.concatenate([lows, merits[lowest]])
        order = np.argsort(lows, kind="stable")[:_STARTS]
        found, lows = found[order], lows[order]
        if run.clock.elapsed > run.remaining:  # leave time to polish
            break
    passages = _node_passages(encoding.transfer, waits)[:, :, int(rows == 1) :]
    points = passages.reshape(-1, passages.shape[-1])
    merits = encoding.measure(points, None, relaxation).merits.reshape(rows, passages.shape[1])
    padded = np.pad(merits, [(1, 1), (0, 0)], constant_values=np.inf)
    lowest = (merits <= np.minimum(padded[:-2], padded[2:])) & np.isfinite(merits)
    order = np.argsort(np.concatenate([lows, merits[lowest]]), kind="stable")
    return np.vstack([found, passages[lowest]])[order[:_STARTS]]
