"""A burn sequence as a function of its decision variables: a black box, and starts found on it."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.arcs.rules import SLACK, EndPrices
from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.formulations import BlackBox, Formulation
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.numerics.bfgs import Measures, minimise
from rdvopt.transfers.base import Decode
from rdvopt.transfers.multi_burn import kernels
from rdvopt.transfers.multi_burn.kernels import FAMILY
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer

#: The descent passes a limit by about this fraction of the burns' size. The NLP then keeps it.
RELAXATION = 0.02
#: So strict a penalty that any arc within the limits comes first.
_STRICT = 1e24


class NearOptimum(NamedTuple):
    """Nearly a local optimum. Its merit is its cost plus the penalty on its violation."""

    merit: float
    burns: BurnSequence
    point: Array
    #: The speed by which it passes the limits, as a fraction of the burns' size.
    violation: float


@dataclass(frozen=True, eq=False)
class Encoding:
    """A point holds the variables of `kernels.sequence` that are free to vary in this transfer."""

    transfer: MultiBurnTransfer
    nodes: int

    @cached_property
    def _bounds(self) -> Array:
        transfer, flown = self.transfer, self.nodes - 2
        bounds = np.outer([0.0, 1.0], np.ones(kernels.ARCS + kernels.ARC_VARIABLES * flown + 1))
        bounds[1, kernels.DEPARTURE] = transfer.latest > transfer.earliest
        bounds[1, kernels.PLACE] = not transfer.is_placed
        # With no last burn there is no state to fly backward from.
        bounds[:, -1] = 0 if transfer.is_matched else flown, flown
        return bounds

    @cached_property
    def _given(self) -> tuple[float, ...]:
        own = vars(self.transfer)
        dates = (own[name] for name in kernels.DatesAndWeights._fields[:-4])
        return tuple(map(float, (*dates, *self.transfer.weights)))

    @cached_property
    def _free(self) -> Array:
        return self._bounds[0] < self._bounds[1]

    @property
    def integers(self) -> int:
        return int(self._free[-1])

    @cached_property
    def burn_size(self) -> float:
        """A cheap two-node answer's delta-v bounds every burn of a better one."""
        transfer = self.transfer
        plain = transfer.prices and EndPrices()  # of the same type, for the same compiled kernel
        pair = Encoding(replace(transfer.with_rules(max_impulse=0.0), prices=plain), 2)
        points = np.random.default_rng(0).random((1000, pair._free.sum()))
        speed = sum(math.hypot(*state[3:]) for state in transfer.first_states)
        nodes, prices, _ = pair._build(points, speed, _STRICT)
        sizes = np.linalg.norm(nodes["dv"][prices["violation"] == 0], axis=2)
        least = max(sizes.sum(axis=1).min(initial=speed), 1e-9 * speed)
        least *= 2 if transfer.prices else 1  # speed at an end may be cheap, or free
        return float(min(least, transfer.caps(self.nodes).max() or least))

    @cached_property
    def _cost_size(self) -> float:
        weights, speed = self.transfer.weights, math.hypot(*self.transfer.first_states[0, 3:])
        size = (weights.burns + weights.energy * speed) * self.burn_size
        if self.transfer.is_timed:
            size += (weights.flight_time + weights.arrival_time) * self.transfer.horizon
        return size

    def _build(
        self,
        points: Array,
        largest: float,
        penalty: float,
        families: Array | None = None,
        rounding: float = 0.0,
    ) -> tuple[Array, Array, Array]:
        """Each point's nodes, its price, and the family of its Lambert arc."""
        transfer, count = self.transfer, len(points)
        x = np.zeros((count, len(self._free)))
        x[:, self._free] = points
        x = np.minimum(np.maximum(x, self._bounds[0]), self._bounds[1])
        families = np.zeros(count, FAMILY) if families is None else families
        nodes, prices = np.zeros((count, self.nodes), kernels.NODE), np.empty(count, kernels.PRICE)
        ends = transfer.prices and transfer.prices.rounded(rounding)
        fixed: Any = transfer.origin, transfer.destination, transfer.rules, ends, self._given
        varied: Any = largest, penalty, x, families, nodes, prices
        kernels.sequence_rows(*fixed, *varied)
        if transfer.clear:
            angles = np.nan_to_num(transfer.time_in_blackouts(nodes["t"])) / transfer.scales.time
            prices["violation"] += (angles * largest) ** 2
        return nodes, prices, families

    def _strictly(self, points: Array) -> tuple[Array, Array, Array]:
        return self._build(points, self.burn_size, _STRICT * self._cost_size / self.burn_size**2)

    def fitness(self, points: Array, objective: Callable[[Array], Array]) -> Array:
        """Rows of the cost, and of the violation of the limits as a fraction of the burns' size."""
        prices = self._strictly(points)[1]
        violation = np.sqrt(prices["violation"]) / self.burn_size
        return np.column_stack([objective(prices["cost"]), violation * (violation > SLACK / 4)])

    def black_box(self, decode: Decode, objective: Callable[[Array], Array]) -> BlackBox:
        """`objective` is the model's, from the cost."""

        def decode_point(point: Array) -> Trajectory | None:
            nodes, prices, _ = self._strictly(np.array([point]))
            is_sound = math.isfinite(prices["cost"][0])
            return decode(self.transfer.flight(BurnSequence.of(nodes[0]))) if is_sound else None

        lower, upper = self._bounds[:, self._free]
        return BlackBox(
            lower=lower,
            upper=upper,
            fitness=partial(self.fitness, objective=objective),
            constraints=1,
            integers=self.integers,
            decode=decode_point,
        )

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Times are shared out evenly; burns are of every size, and mostly along the velocity."""
        x, flown = rng.random((count, len(self._free))), self.nodes - 2
        arcs = x[:, kernels.ARCS : -1].reshape(count, flown, kernels.ARC_VARIABLES).copy()
        if self.transfer.is_timed:
            arcs[:, :, 0] = rng.beta(1, np.arange(flown, 0, -1), (count, flown))
            x[:, kernels.DEPARTURE] **= 2
            x[:, kernels.FLIGHT] **= 0.5
        arcs[:, :, 1:] = 0.5 + (arcs[:, :, 1:] - 0.5) * rng.random((count, flown, 3)) ** [0.5, 3, 3]
        x[:, kernels.ARCS : -1] = arcs.reshape(count, -1)
        first, last = self._bounds[:, -1]
        x[:, -1] = rng.integers(first, last, count, endpoint=True)
        return x[:, self._free]

    def _penalty(self, relaxation: float) -> float:
        return self._cost_size / (relaxation * self.burn_size**2)

    def measure(
        self, points: Array, families: Array | None = None, relaxation: float = RELAXATION
    ) -> Measures:
        penalty = self._penalty(relaxation)
        size = self.burn_size
        rounding = 0.01 * relaxation * size
        nodes, prices, families = self._build(points, size, penalty, families, rounding)
        merits = (prices["rounded"] + penalty * prices["violation"]) / self._cost_size
        return Measures(merits, nodes["dv"] / size, families)

    def descend(
        self, starts: Array, run: Run, iterations: int, relaxation: float = RELAXATION
    ) -> tuple[Array, Array]:
        """The points that the starts lead to, and their merits, best first."""

        def measure(points: Array, families: Array | None) -> Measures:
            run.count(len(points))
            return self.measure(points, families, relaxation)

        points, merits = minimise(measure, starts, self.integers, iterations, lambda: run.expired)
        order = np.argsort(merits, kind="stable")[: np.isfinite(merits).sum()]
        return points[order], merits[order]

    def sequences(self, points: Array, relaxation: float = RELAXATION) -> list[NearOptimum]:
        penalty = self._penalty(relaxation)
        nodes, prices, _ = self._build(points, self.burn_size, penalty)
        merits = prices["cost"] + penalty * prices["violation"]
        violations = np.sqrt(prices["violation"]) / self.burn_size
        return list(map(NearOptimum, merits, map(BurnSequence.of, nodes), points, violations))


def distinct(points: Array, merits: Array, count: int, margin: float = 1e-5) -> Array:
    """The first of sorted points whose merits differ: symmetric orbits have endless twins."""
    return points[np.diff(merits, prepend=-np.inf) > margin * np.abs(merits)][:count]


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
