"""A chain of so many nodes as a function of genes: a black box, and a descent on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.arcs.ends import Ends
from rdvopt.astro.arcs.rules import SLACK, Rules
from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.numerics.bfgs import Measures, minimise
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.kernels import burn_chain as kernels
from rdvopt.transfers.multi_burn.kernels.joining_arc import FAMILY
from rdvopt.transfers.multi_burn.problem import ChainProblem

#: The descent passes a limit by about this fraction of the burns' size. The NLP then keeps it.
RELAXATION = 0.02
#: So strict a penalty that any arc within the limits comes first.
_STRICT = 1e24


class Descended(NamedTuple):
    """Nearly a local optimum. Its merit is its cost plus the penalty on its excess."""

    merit: float
    chain: BurnChain
    point: Array
    #: The speed by which it passes the limits, as a fraction of the burns' size.
    excess: float


@dataclass(frozen=True, eq=False)
class Genes:
    """A point holds the genes of `burn_chain` that are free to vary in this problem."""

    problem: ChainProblem
    nodes: int

    @cached_property
    def _bounds(self) -> Array:
        terms, flown = self.problem.terms, self.nodes - 2
        bounds = np.outer([0.0, 1.0], np.ones(kernels.ARCS + kernels.GENES_OF_AN_ARC * flown + 1))
        bounds[1, kernels.DEPARTURE] = terms.latest > terms.earliest
        bounds[1, kernels.PLACE] = not terms.placed
        # With no last burn there is no state to fly backward from.
        bounds[:, -1] = 0 if terms.matched else flown, flown
        return bounds

    @cached_property
    def _free(self) -> Array:
        return self._bounds[0] < self._bounds[1]

    @property
    def integers(self) -> int:
        return int(self._free[-1])

    @cached_property
    def burn_size(self) -> float:
        """A cheap two-node answer's delta-v bounds every burn of a better one."""
        problem = self.problem
        plain = problem.ends and Ends()  # of the same type, for the same compiled kernel
        pair = Genes(replace(problem.with_rules(max_impulse=0.0), ends=plain), 2)
        points = np.random.default_rng(0).random((1000, pair._free.sum()))
        speed = sum(math.hypot(*body(0.0)[3:]) for body in (problem.chaser, problem.target))
        nodes, prices, _ = pair._build(points, speed, _STRICT)
        sizes = np.linalg.norm(nodes["dv"][prices["excess"] == 0], axis=2)
        least = max(sizes.sum(axis=1).min(initial=speed), 1e-9 * speed)
        least *= 2 if problem.ends else 1  # speed at an end may be cheap, or free
        return float(min(least, problem.caps(self.nodes).max() or least))

    @cached_property
    def _cost_size(self) -> float:
        terms, speed = self.problem.terms, math.hypot(*self.problem.chaser(0.0)[3:])
        size = (terms.burn_price + terms.energy_price * speed) * self.burn_size
        if self.problem.is_timed:
            size += (terms.flight_price + terms.arrival_price) * terms.horizon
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
        problem, count = self.problem, len(points)
        genes = np.zeros((count, len(self._free)))
        genes[:, self._free] = points
        genes = np.minimum(np.maximum(genes, self._bounds[0]), self._bounds[1])
        families = np.zeros(count, FAMILY) if families is None else families
        nodes, prices = np.zeros((count, self.nodes), kernels.NODE), np.empty(count, kernels.PRICE)
        ends = problem.ends and problem.ends.rounded(rounding)
        fixed: Any = problem.origin, problem.destination, problem.rules, ends, tuple(problem.terms)
        varied: Any = largest, penalty, genes, families, nodes, prices
        kernels.chain_rows(*fixed, *varied)
        return nodes, prices, families

    def _strictly(self, points: Array) -> tuple[Array, Array, Array]:
        return self._build(points, self.burn_size, _STRICT * self._cost_size / self.burn_size**2)

    def fitness(self, points: Array, objective: Callable[[Array], Array]) -> Array:
        """Rows of the cost, and of the excess over the limits as a fraction of the burns' size."""
        prices = self._strictly(points)[1]
        excess = np.sqrt(prices["excess"]) / self.burn_size
        return np.column_stack([objective(prices["cost"]), excess * (excess > SLACK / 4)])

    def black_box(
        self, decode: Callable[[BurnChain], Trajectory | None], objective: Callable[[Array], Array]
    ) -> BlackBox:
        """`objective` is the model's, from the cost."""

        def decode_point(point: Array) -> Trajectory | None:
            nodes, prices, _ = self._strictly(np.array([point]))
            chain = BurnChain.of(nodes[0])
            is_sound = math.isfinite(prices["cost"][0]) and self.problem.can_fly(chain)
            return decode(chain) if is_sound else None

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
        genes, flown = rng.random((count, len(self._free))), self.nodes - 2
        arcs = genes[:, kernels.ARCS : -1].reshape(count, flown, kernels.GENES_OF_AN_ARC).copy()
        if self.problem.is_timed:
            arcs[:, :, 0] = rng.beta(1, np.arange(flown, 0, -1), (count, flown))
            genes[:, kernels.DEPARTURE] **= 2
            genes[:, kernels.FLIGHT] **= 0.5
        arcs[:, :, 1:] = 0.5 + (arcs[:, :, 1:] - 0.5) * rng.random((count, flown, 3)) ** [0.5, 3, 3]
        genes[:, kernels.ARCS : -1] = arcs.reshape(count, -1)
        first, last = self._bounds[:, -1]
        genes[:, -1] = rng.integers(first, last, count, endpoint=True)
        return genes[:, self._free]

    def _penalty(self, relaxation: float) -> float:
        return self._cost_size / (relaxation * self.burn_size**2)

    def measure(
        self, points: Array, families: Array | None = None, relaxation: float = RELAXATION
    ) -> Measures:
        penalty = self._penalty(relaxation)
        size = self.burn_size
        rounding = 0.01 * relaxation * size
        nodes, prices, families = self._build(points, size, penalty, families, rounding)
        merits = (prices["rounded"] + penalty * prices["excess"]) / self._cost_size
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

    def chains(self, points: Array, relaxation: float = RELAXATION) -> list[Descended]:
        penalty = self._penalty(relaxation)
        nodes, prices, _ = self._build(points, self.burn_size, penalty)
        merits = prices["cost"] + penalty * prices["excess"]
        excesses = np.sqrt(prices["excess"]) / self.burn_size
        return list(map(Descended, merits, map(BurnChain.of, nodes), points, excesses))


def distinct(points: Array, merits: Array, count: int, margin: float = 1e-5) -> Array:
    """The first of sorted points whose merits differ: symmetric orbits have endless twins."""
    return points[np.diff(merits, prepend=-np.inf) > margin * np.abs(merits)][:count]


def compile_late_kernels(has_ends: bool = False) -> None:
    """The chain's own, which a first solve needs after Kepler's."""
    track, terms = np.zeros(9), (0.0,) * len(kernels.Terms._fields)
    fixed: Any = track, track, Rules(1.0), Ends() if has_ends else None, terms, 1.0, 1.0
    nodes, prices = np.empty((0, 2), kernels.NODE), np.empty(0, kernels.PRICE)
    rows: Any = np.empty((0, 2)), np.empty(0, FAMILY), nodes, prices
    kernels.chain_rows(*fixed, *rows)
