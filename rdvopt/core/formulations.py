"""A problem in the terms of a solver, with the way back to a trajectory.

A model offers a formulation through the method that `method` names. A solver hands points to
`Run.offer`, which passes them to `decode`.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from rdvopt.core.components import Components
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.numerics.continuation import Function

WHOLE_PROBLEM = "problem"


@dataclass(kw_only=True, eq=False)
class Formulation:
    method: ClassVar[str]
    title: ClassVar[str]

    #: From a solver's point to an answer, or to None where the point stands for none.
    decode: Callable[[Any], Trajectory | None]
    #: From an answer that another formulation found to a point of this one, or to None. It lets a
    #: chain hand its best on.
    encode: Callable[[Trajectory], Any] | None = None
    #: What a bound on this formulation is a bound over; None if it means nothing.
    scope: str | None = WHOLE_PROBLEM
    #: Called once the solver has returned, even from a run that was cut short, to offer what was
    #: put off.
    finish: Callable[[], None] | None = None
    #: Set by the framework, so that a later solver in a chain can start from an earlier one's best.
    key: Any = field(default=None, init=False, repr=False)
    #: Set by the framework: whether the model's method yields, so that others may follow.
    _is_yielded: bool = field(default=False, init=False, repr=False)

    def snapshot(self, point: Any) -> Any:
        """A copy of a point that later work cannot change."""
        return np.array(point)

    def _broken_by(self, point: Any) -> Iterable[str]:
        """Its own limits that a point passes, where that can be told with no tolerance given."""
        return ()


@dataclass(kw_only=True, eq=False)
class Algebraic(Formulation):
    """A Pyomo model. Its point is the model itself, with the values loaded."""

    #: A concrete model with one active objective.
    model: Any
    #: Values by component name, such as "v[0]". They may set mutable parameters too, and through
    #: those the bounds.
    starts: Iterable[Mapping[str, float]] = ()

    @cached_property
    def components(self) -> Components:
        return Components(self.model)

    def objective(self) -> Any:
        active = self.components.parts("Objective")
        if len(active) != 1:
            raise InputError(f"the Pyomo model needs one active objective, and has {len(active)}")
        return active[0]

    def variables(self) -> list[Any]:
        """Those that are not fixed, with the integer ones last."""
        return self.components.variables

    def snapshot(self, point: Any) -> "Snapshot":
        values = np.array([var.value or 0.0 for var in self.variables()], dtype=float)
        return self.with_settings(values)

    def with_settings(self, values: Array) -> "Snapshot":
        """Values of the variables, with the parameters and Boolean variables as they stand."""
        snapshot = values.view(Snapshot)
        snapshot.settings = tuple(part(exception=False) for part in self._settings)
        return snapshot

    def load(self, values: Iterable[float]) -> None:
        """Set the variables, and from a snapshot all that went with them."""
        settings = getattr(values, "settings", ())
        if len(settings) == len(self._settings):
            for part, setting in zip(self._settings, settings, strict=True):
                if setting is not None and setting is not part(exception=False):
                    part.set_value(setting)
        for var, value in zip(self.variables(), values, strict=True):
            var.set_value(float(value), skip_validation=True)

    def apply(self, start: Mapping[str, float]) -> None:
        """Set what a start names. A fixed variable stays as it is: a start is only a guess."""
        for name, value in start.items():
            part = self.named(name)
            try:
                if part.is_parameter_type():
                    part.set_value(value if isinstance(value, str) else float(value))
                elif not part.fixed:
                    value = float(value) if part.is_numeric_type() else bool(value)
                    part.set_value(value, skip_validation=True)
            except (TypeError, ValueError):
                raise InputError(f"a start cannot set {name} to {value!r:.60}") from None

    def named(self, name: str) -> Any:
        """The variable or mutable parameter that a start means."""
        if name not in self._named:
            raise InputError(f"a start names {name!r}, which the Pyomo model does not have")
        return self._named[name]

    @cached_property
    def _named(self) -> dict[str, Any]:
        return {part.name: part for part in self.components.settable()}

    @cached_property
    def _settings(self) -> list[Any]:
        parts = self.components
        return [*parts.parameters, *(boolean for boolean in parts.booleans if not boolean.fixed)]


class Snapshot(np.ndarray):
    """The values of a Pyomo model's variables."""

    #: Those of its mutable parameters and Boolean variables, which a start may have set.
    settings: tuple[Any, ...] = ()


@dataclass(kw_only=True, eq=False)
class Nlp(Algebraic):
    """A smooth program. Multipliers come back in the model's `dual` suffix, if it has one."""

    method = "nlp"
    title = "an NLP"

    #: A cap for problems on which a start either converges soon or never.
    max_iterations: int | None = None


@dataclass(kw_only=True, eq=False)
class Milp(Algebraic):
    """A linear program with integers. Its first start is the warm start."""

    method = "milp"
    title = "a MILP"

    #: A lower bound, known beforehand, on the objective; on its negative if it is maximised.
    known_bound: float = -math.inf
    #: Whether its numbers are known to suit CP-SAT's integer form, which then proves as it is.
    is_well_scaled: bool = False
    #: For a model whose answers are refined afterwards: the most nodes, or conflicts, that it is
    #: worth. CP-SAT then takes the continuous variables on a coarse grid.
    max_nodes: int | None = None


@dataclass(kw_only=True, eq=False)
class BlackBox(Formulation):
    """Bounds and a function. Building one must be cheap: leave the work to the callables."""

    method = "black_box"
    title = "a black box"

    #: The least value of each variable.
    lower: Array
    #: The greatest value of each variable.
    upper: Array
    #: From points (n, d) to objectives (n,), or to (n, 1 + constraints) with each constraint <= 0.
    fitness: Callable[[Array], Array]
    #: How many constraints `fitness` returns.
    constraints: int = 0
    #: How many of the variables, counted from the last, are whole numbers.
    integers: int = 0
    #: From one point to the derivatives (1 + constraints, d).
    gradient: Callable[[Array], Array] | None = None
    #: How many evaluations a gradient counts as. By default, one for each continuous variable.
    gradient_price: int | None = None
    #: Batches of promising points, each with its best first, for local solvers.
    guesses: Callable[[], Iterable[Array]] | None = None
    #: The model's own local search: from starts, lower and upper bounds, each (n, d), to the
    #: points where it ends, their objectives and their constraint violations.
    descend: Callable[[Array, Array, Array], tuple[Array, Array, Array]] | None = None
    #: The size along each variable of a cell that holds few minima.
    cell: Array | None = None
    #: From points (n, d) to the time of each one's last arrival, to trade against the objective.
    duration: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        self.lower = np.array(self.lower, dtype=float, ndmin=1)
        self.upper = np.array(self.upper, dtype=float, ndmin=1)
        for name in ("constraints", "integers"):
            if not (isinstance(count := getattr(self, name), int | np.integer) and count >= 0):
                raise InputError(f"a black box's `{name}` is how many it has, not {count!r:.60}")
        price = self.gradient_price
        if not (price is None or (isinstance(price, int | np.integer) and price >= 0)):
            raise InputError(f"a black box's `gradient_price` is a whole number, not {price!r:.60}")
        if self.integers > self.lower.size:
            raise InputError("a black box cannot have more integers than variables")
        if self.lower.shape != self.upper.shape or self.lower.ndim != 1:
            raise InputError("a black box needs as many lower bounds as upper bounds")
        if not np.all(np.isfinite(self.upper - self.lower) & (self.lower <= self.upper)):
            raise InputError("a black box needs finite bounds, each lower one below its upper one")
        integer = slice(self.lower.size - self.integers, None)
        self.lower[integer] = np.ceil(self.lower[integer] - 1e-9)
        self.upper[integer] = np.floor(self.upper[integer] + 1e-9)
        if (empty := self.lower > self.upper).any():
            raise InputError(
                f"the bounds of the black box's variable {empty.argmax()} hold no whole number"
            )

    def portable(self) -> "BlackBox":
        """The numerical part alone, to send to another thread or machine."""
        return BlackBox(
            lower=self.lower,
            upper=self.upper,
            fitness=self.fitness,
            constraints=self.constraints,
            integers=self.integers,
            decode=_no_trajectory,
        )

    def values(self, points: Array) -> Array:
        """The fitness as (n, 1 + constraints), with infinity where it is undefined."""
        points = np.array(points, float, copy=None, ndmin=2) if len(points) else points
        values = np.asarray(self.fitness(points) if len(points) else (), dtype=float)
        if values.size != len(points) * (1 + self.constraints):
            raise InputError(
                f"fitness returned shape {values.shape} for {len(points)} points "
                f"and {self.constraints} constraints"
            )
        return np.fmin(values, np.inf).reshape(-1, 1 + self.constraints)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Each point's objective and its total constraint violation."""
        values = self.values(points)
        return values[:, 0], violations_of(values)

    def holds(self, point: Array) -> bool:
        """Whether a point is within the bounds, but for rounding."""
        slack = 1e-9 * (self.upper - self.lower)
        return bool(((point >= self.lower - slack) & (point <= self.upper + slack)).all())

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        points = rng.uniform(self.lower, self.upper, (count, len(self.lower)))
        if self.integers:
            integer = slice(-self.integers, None)
            low, high = self.lower[integer], self.upper[integer]
            points[:, integer] = rng.integers(low, high, (count, self.integers), endpoint=True)
        return points


def violations_of(values: Array) -> Array:
    """The total for each row of a black box's values."""
    return np.einsum("ij->i", np.maximum(values[:, 1:], 0.0))  # `sum` is slow along a short axis


def _no_trajectory(_: Array) -> None:
    return None


@dataclass(kw_only=True, eq=False)
class Enclosure(Formulation):
    """A proof is as sound as `bounds`: allowing for rounding there is the model's task."""

    method = "enclosure"
    title = "rigorous bounds"

    #: The lower corner (d,) of a box that holds every answer, or (k, d) of several that do.
    lower: Array
    #: The upper corner, or corners.
    upper: Array
    #: From boxes' lower and upper corners, each (n, d), and a ceiling, to a lower bound (n,) on the
    #: objective of each box's feasible points that are under the ceiling: infinity if there is
    #: none, NaN if nothing is known. It may shrink the corners about those points, in place, and
    #: may return a pair: the bounds, and which side of each box to split next.
    bounds: Callable[[Array, Array, float], Any]
    #: From the centres (n, d) of boxes, the most promising first, to any number of points that
    #: `decode` takes, and their objectives: infinity where infeasible. A local search belongs here.
    candidates: Callable[[Array], tuple[Any, Array]]
    #: The gap at which a proof is closed, unless the solver is given another.
    tolerance: float = 1e-6
    #: The objective's unit, so that the solver's tolerance can be written as a quantity.
    unit: str = ""
    #: From corners to corners in the coordinates that surviving boxes are reported in.
    outline: Callable[[Array, Array], tuple[Array, Array]] | None = None

    def __post_init__(self) -> None:
        self.lower = np.array(self.lower, dtype=float, ndmin=2)
        self.upper = np.array(self.upper, dtype=float, ndmin=2)
        if self.lower.shape != self.upper.shape or self.lower.ndim != 2 or not self.lower.size:
            raise InputError("an enclosure needs as many lower bounds as upper bounds")
        if not np.all(np.isfinite([self.lower, self.upper]) & (self.lower <= self.upper)):
            raise InputError("an enclosure needs finite bounds, each lower one below its upper one")
        if not 0 < self.tolerance < math.inf:
            raise InputError(f"an enclosure's tolerance must be positive, not {self.tolerance!r}")

    def examine(self, lower: Array, upper: Array, ceiling: float) -> tuple[Array, Array]:
        """Each box's bound, and the side to split: by default its widest, for the whole's size."""
        answer = self.bounds(lower, upper, ceiling)
        if not isinstance(answer, tuple):
            span = np.max(self.upper - self.lower, axis=0)
            answer = answer, np.argmax((upper - lower) / np.where(span > 0, span, 1.0), axis=1)
        shapes = [np.shape(part) for part in answer]
        if shapes != [(len(lower),)] * 2:
            raise InputError(f"bounds returned shape {shapes[0]} for {len(lower)} boxes")
        least, sides = np.asarray(answer[0], dtype=float), np.asarray(answer[1])
        if not np.isin(sides, range(lower.shape[1])).all():
            raise InputError("the second of a pair from bounds must number the sides to split")
        return np.where(np.isnan(least), -np.inf, least), sides


@dataclass(kw_only=True, eq=False)
class RootFinding(Formulation):
    """A square system, scaled so that its unknowns and residuals are of order one."""

    method = "root_finding"
    title = "necessary conditions to solve"

    #: From the unknowns to as many values, all zero at a root and NaN where they are undefined.
    residual: Function
    #: Central differences stand in where this is missing.
    jacobian: Function | None = None
    #: Points to start from, the likeliest first.
    starts: Iterable[Array] = ()
    #: The residual at a parameter that goes from 0, an easier problem, to 1, where it is
    #: `residual`. With it, `starts` are meant for 0.
    homotopy: Callable[[Array, float], Array] | None = None
    #: Like `decode`, for a root part of the way along the homotopy, where that is an answer too.
    decode_at: Callable[[Array, float], Trajectory | None] | None = None
    #: Whether it holds something that a later formulation lets go, so that a root is no optimum.
    is_provisional: bool = False
    #: Whether its start is the solver's last root, so that no search for another applies.
    continues: bool = False
    #: A box to search for starts, and the way from one of its points to a start.
    search: tuple[BlackBox, Callable[[Array], Array]] | None = None
    #: Starts that lie near roots. It is given a way to solve an NLP, for its multipliers.
    direct: Callable[[Callable[[Nlp], None]], Iterable[Array]] | None = None
