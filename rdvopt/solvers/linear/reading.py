"""A Pyomo model as a linear program, with the way back. The model itself is left as it was."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.errors import MouseTrap
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.environ import TransformationFactory
from pyomo.repn import generate_standard_repn
from scipy import sparse

from rdvopt.core.components import (
    MILP_KINDS,
    Components,
    DomainPiece,
    bounded_body,
    briefly,
    domain_of,
    is_operation,
    nearest,
    unreadable,
)
from rdvopt.core.errors import InputError, Unsupported
from rdvopt.core.formulations import Milp
from rdvopt.core.run import Run, stop_if_expired
from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.integer_form import common_unit, with_integer_rows
from rdvopt.solvers.linear.program import ALWAYS, ROUNDING, LinearProgram

_BINARY = DomainPiece(0.0, 1.0, 1.0)


class _Row(NamedTuple):
    #: The coefficient of each column.
    terms: dict[int, float]
    low: float
    high: float
    #: Of the constants that went into its bounds, which sets how much those round.
    size: float
    indicator: int


class Reading:
    """The first columns stand for the model's variables, and the first rows for its constraints."""

    def __init__(self, problem: Milp, run: Run, solver: str) -> None:
        problem.components.require(MILP_KINDS, solver)
        self._problem, objective = problem, problem.objective()
        parts, counterpart = _as_disjunctions(problem)
        #: Whether it was read from a transformed copy, whose rows are not the model's own.
        self.is_copy = parts is not problem.components
        own = [counterpart(var) for var in problem.variables()]
        variables = list({id(var): var for var in (*own, *parts.variables)}.values())
        self._column = {id(var): column for column, var in enumerate(variables)}
        self._allowed = [domain_of(var) for var in variables]
        #: The first variable or constraint whose own bounds cannot be met.
        self.impossible = next(
            (v.name for v, s in zip(variables, self._allowed, strict=True) if not s), None
        )
        self._ranges = [_hull(allowed) for allowed in self._allowed]
        self._rows: list[_Row] = []
        for rule in parts.rules["Constraint"]:
            stop_if_expired(run)
            self._constraint(*rule)
        for column, allowed in enumerate(self._allowed):
            if len(allowed) > 1:
                self._choose_among(column, allowed)
        for ordered, disjunct in parts.rules["SOSConstraint"]:
            self._ordered_set(ordered, disjunct)
        self._disjunctions(parts)
        self._binaries = [
            self._binary(boolean, counterpart(boolean)) for boolean in problem.components.booleans
        ]
        columns, weights, offset = self._linear(objective, counterpart(objective).expr)
        costs = np.zeros(len(self._ranges))
        costs[columns] = weights
        self.program = self._program(int(objective.sense) * costs, int(objective.sense) * offset)

    def point(self, values: Array) -> Array:
        """The columns for the values of the model's variables; NaN for the others."""
        values = np.append(values, np.full(len(self._ranges) - len(values), np.nan))
        return (values - self._anchors) / self._steps

    def load(self, x: Array) -> None:
        problem = self._problem
        values = (self._anchors + self._steps * x + 0.0)[: len(problem.variables())]
        for column in np.flatnonzero(self._has_steps_or_holes[: len(values)]).tolist():
            values[column] = nearest(self._allowed[column], values[column])
        problem.load(values)
        for boolean, binary in zip(problem.components.booleans, self._binaries, strict=True):
            if not boolean.fixed and (binary is not None or boolean.value is None):
                place = self._column.get(id(binary))
                boolean.set_value(bool(getattr(binary, "value", 0) if place is None else x[place]))

    def _program(self, costs: Array, offset: float) -> LinearProgram:
        low, high, steps, self._anchors = np.reshape(self._ranges, (-1, 4)).T
        self._steps = np.where(steps > 0, steps, 1.0)
        self._has_steps_or_holes = (self._steps != 1) | (self._anchors != 0)
        self._has_steps_or_holes[: len(self._allowed)] |= np.array(
            [len(s) > 1 for s in self._allowed], bool
        )
        rows = self._rows
        entries = (
            np.array([weight for row in rows for weight in row.terms.values()], float),
            np.array([column for row in rows for column in row.terms], int),
            np.cumsum([0, *(len(row.terms) for row in rows)]),
        )
        program = LinearProgram(
            costs=costs,
            offset=offset,
            lower=low,
            upper=high,
            integer=steps > 0,
            matrix=sparse.csr_array(entries, (len(rows), len(costs))),
            row_lower=np.array([row.low for row in rows], float),
            row_upper=np.array([row.high for row in rows], float),
            rounding=ROUNDING * np.array([row.size for row in rows], float),
            exact=np.zeros(len(rows), bool),
            indicator=np.array([row.indicator for row in rows], int),
        ).substituted(self._anchors, self._steps)
        low, high = (
            np.where(program.integer, np.round(e), e) for e in (program.lower, program.upper)
        )
        return with_integer_rows(replace(program, lower=low, upper=high))

    def _new_column(self, piece: DomainPiece = _BINARY) -> int:
        self._ranges.append(piece)
        return len(self._ranges) - 1

    def _add(
        self,
        terms: dict[int, float],
        low: float,
        high: float,
        indicator: int = ALWAYS,
        size: float = 0.0,
    ) -> None:
        size += max((abs(end) for end in (low, high) if math.isfinite(end)), default=0.0)
        self._rows.append(_Row(terms, low, high, size, indicator))

    def _linear(self, owner: Any, expression: Any) -> tuple[list[int], list[float], float]:
        try:
            form = generate_standard_repn(expression, quadratic=False)
            weights, constant = list(map(float, form.linear_coefs)), float(form.constant)
        except (ValueError, TypeError, ArithmeticError, RecursionError, AttributeError) as error:
            raise unreadable(owner, error) from None
        if not form.is_linear():
            raise Unsupported(f"{owner.name} is not linear, so the model is no MILP")
        if not math.isfinite(sum(weights) + constant):
            raise InputError(f"{owner.name} holds a number that is NaN or infinite")
        try:
            return [self._column[id(var)] for var in form.linear_vars], weights, constant
        except KeyError:
            foreign = next(var for var in form.linear_vars if id(var) not in self._column)
            raise Unsupported(
                f"{owner.name} uses {foreign.name}, no variable of the model"
            ) from None

    def _restrict(self, owner: Any, body: Any, low: float, high: float, indicator: int) -> None:
        columns, weights, constant = self._linear(owner, body)
        size = _constants(body) if constant else 0.0
        terms = dict(zip(columns, weights, strict=True))
        self._add(terms, low - constant, high - constant, indicator, size)

    def _indicator(self, disjunct: Any) -> int:
        """A binary column that is 1 where the disjunct, or with None the whole model, is chosen."""
        if disjunct is None:
            return self._new_column(DomainPiece(1.0, 1.0, 1.0))
        binary = disjunct.binary_indicator_var
        if not binary.is_binary():
            raise Unsupported(f"{binary.name} must be binary for its disjunct to mean anything")
        if id(binary) not in self._column:
            fixed = float(round(binary.value))
            self._column[id(binary)] = self._new_column(DomainPiece(fixed, fixed, 1.0))
        return self._column[id(binary)]

    def _constraint(self, row: Any, disjunct: Any) -> None:
        low, body, high = bounded_body(row)
        if low > high + ROUNDING * abs(high) and disjunct is None:
            self.impossible = self.impossible or row.name
        self._restrict(
            row, body, low, high, ALWAYS if disjunct is None else self._indicator(disjunct)
        )

    def _choose_among(self, column: int, allowed: list[DomainPiece]) -> None:
        """A domain with holes: one binary for each piece."""
        chosen = [self._new_column() for _ in allowed]
        self._add(dict.fromkeys(chosen, 1.0), 1.0, 1.0)
        if all(piece.low == piece.high for piece in allowed):
            self._add(
                {column: -1.0} | {c: s.low for c, s in zip(chosen, allowed, strict=True)}, 0, 0
            )
            return
        for binary, piece in zip(chosen, allowed, strict=True):
            self._add({column: 1.0, self._new_column(piece): -1.0}, 0.0, 0.0, binary)

    def _ordered_set(self, ordered: Any, disjunct: Any) -> None:
        """One run of `level` neighbours is chosen, and the members outside it are 0."""
        members = [var for var, _ in sorted(ordered.get_items(), key=lambda item: value(item[1]))]
        level, parent = int(ordered.level), self._indicator(disjunct)
        runs = [self._new_column() for _ in range(max(len(members) - level + 1, 1))]
        self._add(dict.fromkeys(runs, 1.0) | {parent: -1.0}, 0.0, 0.0)
        for place, var in enumerate(members):
            outside, covering = self._new_column(), runs[max(place - level + 1, 0) : place + 1]
            self._add(dict.fromkeys([outside, *covering], 1.0) | {parent: -1.0}, 0.0, 0.0)
            self._restrict(ordered, var, 0.0, 0.0, outside)

    def _disjunctions(self, parts: Components) -> None:
        active = {id(disjunct): parent for disjunct, parent in parts.rules["Disjunct"]}
        for disjunction, parent in parts.rules["Disjunction"]:
            for disjunct in disjunction.disjuncts:
                binary = disjunct.binary_indicator_var
                if id(disjunct) in active:
                    active[id(disjunct)] = parent
                elif not binary.fixed or binary.value:
                    raise Unsupported(
                        f"{disjunction.name} may choose {disjunct.name}, which is not active; "
                        "fix its indicator_var to False"
                    )
            terms = {self._indicator(disjunct): 1.0 for disjunct in disjunction.disjuncts}
            self._add(
                terms | {self._indicator(parent): -1.0}, 0, 0 if disjunction.xor else math.inf
            )
        for disjunct in parts.parts("Disjunct"):
            if (parent := active[id(disjunct)]) is not None:
                self._add(
                    {self._indicator(disjunct): 1.0, self._indicator(parent): -1.0}, -math.inf, 0
                )

    def _binary(self, boolean: Any, counterpart: Any) -> Any:
        """The variable that stands for a Boolean one, if any does."""
        binary = counterpart.get_associated_binary()
        if boolean.fixed and boolean.value is not None and id(binary) in self._column:
            self._restrict(boolean, binary, float(boolean.value), float(boolean.value), ALWAYS)
        return binary


def _as_disjunctions(problem: Milp) -> tuple[Components, Callable[[Any], Any]]:
    """The parts of a copy whose logic and complementarity Pyomo has made disjunctions.

    Also the map from a part of the original to its counterpart there.
    """
    given = problem.components
    if not given.parts("LogicalConstraint") and not given.parts("Complementarity"):
        return given, lambda part: part
    copies: dict[Any, Any] = {}
    model = problem.model.clone(copies)

    def transform(name: str, part: Any, **options: Any) -> None:
        try:
            TransformationFactory(name).apply_to(model, **options)
        except Exception as error:  # each of Pyomo's transformations fails in its own way
            cause = briefly(error)
            if isinstance(error, MouseTrap):
                cause = "logic takes only Boolean variables; put each relation in a Disjunct"
            raise Unsupported(f"{part.name} has no linear form: {cause}") from None

    # One at a time: Pyomo would define a negation in one disjunct, and use it in another.
    for statement in given.parts("LogicalConstraint"):
        transform("contrib.logical_to_disjunctive", statement, targets=[copies[id(statement)]])
    if pairs := given.parts("Complementarity"):
        for pair in pairs:
            _require_well_posed(pair)
        transform("mpec.simple_disjunction", pairs[0].parent_component())
    parts = Components(model)
    parts.require(set(MILP_KINDS) - {"LogicalConstraint", "Complementarity"}, "a MILP back end")
    return parts, lambda part: copies.get(id(part), part)


def _require_well_posed(pair: Any) -> None:
    """Pyomo would read an equality beside an inequality as two inequalities."""
    sides = [pair._canonical_expression(side) for side in pair._args]
    limits = [2 if len(side) == 2 else sum(end is not None for end in side[::2]) for side in sides]
    if sum(limits) != 2:
        raise Unsupported(f"the Complementarity {pair.name} must have exactly two finite bounds")


def _hull(allowed: list[DomainPiece]) -> DomainPiece:
    """The one piece that a variable's column runs over."""
    if len(allowed) <= 1:
        return allowed[0] if allowed else DomainPiece(1.0, 0.0)
    low, high = min(piece.low for piece in allowed), max(piece.high for piece in allowed)
    if any(piece.low < piece.high and not piece.step for piece in allowed):
        return DomainPiece(low, high)
    marks = [(s.low, 0.0) if s.low == s.high else (s.anchor, s.step) for s in allowed]
    unit = common_unit(np.ravel(marks))
    return (
        DomainPiece(low, high, unit)
        if unit and max(-low, high) < 1e6 * unit
        else DomainPiece(low, high)
    )


def _constants(node: Any) -> float:
    """The size of the constants that an expression adds up, which sets how much they round."""
    if not is_operation(node):
        is_free = hasattr(node, "is_fixed") and not node.is_fixed()
        return 0.0 if is_free else abs(value(node))
    if (
        isinstance(node, nodes.SumExpression | nodes.NegationExpression)
        or node.is_named_expression_type()
    ):
        return sum(map(_constants, node.args))
    if isinstance(node, nodes.ProductExpression):
        return math.prod(map(_constants, node.args))
    if isinstance(node, nodes.DivisionExpression):
        return _constants(node.args[0]) / abs(value(node.args[1]))
    return abs(value(node)) if node.is_fixed() else 0.0
