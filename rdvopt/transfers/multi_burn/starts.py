"""Sequences to start from: raw ones for a solver that works alone, and near optima for the rest."""

import math
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np

from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.formulations import Formulation
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.transfers.base import Decode
from rdvopt.transfers.multi_burn.encoding import RELAXATION, Encoding, NearOptimum, distinct
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer

#: Points to a revolution: as a rule, and at the least where the grid would pass its usual size.
_FINE, _COARSE = 64, 8
_USUAL_POINTS, MOST_POINTS = 150_000, 20_000_000
_POINTS_IN_A_STRIP = 30_000
_STARTS, _MOST_PASSAGES = 400, 2000
#: Past this, random starts do worse than adding burns to a good sequence.
MOST_NODES_AT_RANDOM = 6
#: The descent's rounds: how many starts go on, for how many iterations, and with the limits how
#: relaxed. Stiff limits from the outset would trap most starts.
_ROUNDS = ((600, 12, 1.0), (200, 30, 0.15), (50, 80, RELAXATION))
#: The relaxation at which a limit is as good as kept.
LEAST_RELAXATION = RELAXATION / 1000
_SAMPLES_FOR_A_START, _RAW_STARTS, GRID = 10, 24, 500_000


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


def offer(transfer: MultiBurnTransfer, run: Run, decode: Decode, burns: BurnSequence) -> bool:
    """Hand the run a sequence as it stands, and say whether it passed."""
    return run.offer(Formulation(decode=lambda _: decode(transfer.flight(burns))), ()) is not None


def offered(
    transfer: MultiBurnTransfer, run: Run, decode: Decode, sequences: Iterable[BurnSequence]
) -> Iterator[BurnSequence]:
    """Starts are answers too, for which the solver gets no credit."""
    least = math.inf
    for burns in sequences:
        with run.starting():
            if (cost := transfer.cost(burns)) < least and offer(transfer, run, decode, burns):
                least = cost
        yield burns


def _sampled(encoding: Encoding, count: int, run: Run) -> Array:
    """The best of each few: the best of all would be those whose extra burns are smallest."""
    points = encoding.sample(count * _SAMPLES_FOR_A_START, run.rng)
    run.count(len(points))
    merits = encoding.measure(points, None, _ROUNDS[0][2]).merits.reshape(count, -1)
    return points[np.arange(count) * _SAMPLES_FOR_A_START + merits.argmin(axis=1)]


def raw_sequences(transfer: MultiBurnTransfer, nodes: int, run: Run) -> list[BurnSequence]:
    """Random sequences that reach the target, the cheapest first. No search has touched them."""
    encoding = Encoding(transfer, nodes)
    drawn = sorted(
        encoding.sequences(_sampled(encoding, _RAW_STARTS, run)), key=lambda each: each.merit
    )
    return [each.burns for each in drawn if math.isfinite(each.merit)]


def near_optima(
    transfer: MultiBurnTransfer, nodes: int, run: Run, grid: float = GRID, effort: float = 1.0
) -> list[NearOptimum]:
    """The best few. Two nodes are scanned too, if that takes no more than `grid` points."""
    encoding, share = Encoding(transfer, nodes), effort * min((4 / nodes) ** 2, 1.0)
    points = _sampled(encoding, int(share * _ROUNDS[0][0]), run)
    if nodes == 2 and transfer.is_placed and math.prod(grid_shape(transfer)) <= grid:
        points = np.vstack([grid_minima(encoding, run), points])
    for count, iterations, relaxation in _ROUNDS:
        points, merits = encoding.descend(
            points[: math.ceil(share * count)], run, iterations, relaxation
        )
    return encoding.sequences(distinct(points, merits, 4, 1e-4))


def scanned_optima(transfer: MultiBurnTransfer, run: Run) -> list[NearOptimum]:
    """The lowest minima of two nodes that keep the limits, or else the nearest miss."""
    encoding = Encoding(transfer, 2)
    points, _ = encoding.descend(grid_minima(encoding, run), run, 40)
    if transfer.prices and transfer.prices.departure.max_sine < 1:
        # A relaxed descent may leave the few dates that keep a limit on declination.
        points = np.vstack([points, grid_minima(encoding, run, LEAST_RELAXATION)])
    points, merits = encoding.descend(points, run, 60, LEAST_RELAXATION)
    found = encoding.sequences(distinct(points, merits, 8, 1e-8), LEAST_RELAXATION)
    return [each for each in found if each.violation < RELAXATION] or found[:1]


def penalised(transfer: MultiBurnTransfer, near: NearOptimum, run: Run) -> list[NearOptimum]:
    """Descended further, until it all but keeps the limits."""
    encoding = Encoding(transfer, len(near.burns))
    return encoding.sequences(
        encoding.descend(near.point[None], run, 500, LEAST_RELAXATION)[0], LEAST_RELAXATION
    )
