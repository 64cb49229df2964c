"""A burn sequence as a function of its decision variables: a black box, and a descent on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.arcs.rules import SLACK, EndPrices
from rdvopt.core.formulations import BlackBox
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
