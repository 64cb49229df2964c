"""What a Pyomo model holds, so that a back end honours each active part or refuses it by name."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.errors import InputError, Unsupported

#: Kinds of component that restrict nothing by themselves.
_PASSIVE = {
    *("Set", "RangeSet", "SetOf", "Param", "Var", "BooleanVar", "Expression", "Suffix"),
    *("ExternalFunction", "BuildAction", "BuildCheck", "Port", "Connector", "ContinuousSet"),
}
#: What the MILP back ends honour.
MILP_KINDS = (
    *("Constraint", "SOSConstraint", "Disjunct", "Disjunction"),
    *("LogicalConstraint", "Complementarity"),
)
#: The kinds of pyomo.kernel, by their usual names.
_KERNEL = {"IVariable": "Var", "IParameter": "Param", "ISOS": "sos of pyomo.kernel"}
#: Suffixes by which AMPL's solvers are told of special ordered sets.
_RESTRICTING_SUFFIXES = ("sosno", "ref")


class DomainPiece(NamedTuple):
    """From `low` to `high`: every number, or with a `step` only `anchor` plus a multiple of it."""

    low: float
    high: float
    step: float = 0.0
    anchor: float = 0.0

    def nearest(self, value: float) -> float:
        if self.step:
            value = self.anchor + self.step * round((value - self.anchor) / self.step)
        return min(max(value, self.low), self.high)


def domain_of(var: Any) -> list[DomainPiece]:
    """A variable's domain within its bounds; none if they leave it no value."""
    try:
        low, high = var.bounds
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if var.is_continuous() or var.is_integer():
            pieces = [DomainPiece(-math.inf, math.inf, float(var.is_integer()))]
        else:
            pieces = _pieces(var.domain)
    except (ValueError, TypeError, AttributeError, ArithmeticError) as error:
        fault = f"the bounds and domain of {var.name} are no numbers: {briefly(error)}"
        raise Unsupported(fault) from None
    return [clipped for piece in pieces if (clipped := _clipped(piece, low, high))]


def nearest(allowed: list[DomainPiece], value: float) -> float:
    return min((piece.nearest(value) for piece in allowed), key=lambda near: abs(near - value))


def _pieces(domain: Any) -> list[DomainPiece]:
    pieces = []
    for piece in domain.ranges():
        ends = [float(end) for end in (piece.start, piece.end) if end is not None]
        if len(ends) < 2:  # an infinite end may be written as None
            ends.append(-math.inf if piece.start is None or piece.step < 0 else math.inf)
        step = float(abs(piece.step))
        pieces.append(DomainPiece(min(ends), max(ends), step, float(piece.start) if step else 0.0))
    points = np.unique([piece.low for piece in pieces])
    if len(points) > 1 and all(piece.low == piece.high for piece in pieces):
        even = np.linspace(points[0], points[-1], len(points))
        if np.abs(points - even).max() <= 1e-15 * np.abs(points).max():
            step = (points[-1] - points[0]) / (len(points) - 1)
            return [DomainPiece(points[0], points[-1], step, points[0])]
    return pieces


def _clipped(piece: DomainPiece, low: float, high: float) -> DomainPiece | None:
    low, high = max(piece.low, low), min(piece.high, high)
    if piece.step:
        first, last = ((end - piece.anchor) / piece.step for end in (low, high))
        # A bound that misses a step by rounding alone, as 0.3 / 0.1 does, still admits it.
        low = piece.anchor + piece.step * float(np.ceil(first - 1e-9))
        high = piece.anchor + piece.step * float(np.floor(last + 1e-9))
    elif high < low <= high + 1e-15 * abs(high):
        low = high
    return piece._replace(low=low, high=high) if low <= high else None


class Rule(NamedTuple):
    """An active objective or restriction, and the innermost disjunct that holds it, if any."""

    part: Any
    disjunct: Any


class Components:
    def __init__(self, model: Any) -> None:
        if not hasattr(model, "component_data_objects"):
            raise InputError(f"a formulation's model must be a Pyomo model, not {model!r:.60}")
        if not getattr(model, "_constructed", True):
            raise InputError("the Pyomo model is abstract; give its create_instance()")
        #: By the name of their kind, such as "Constraint".
        self.rules: dict[str, list[Rule]] = defaultdict(list)
        self._active: dict[str, dict[int, Any]] = defaultdict(dict)
        self._inactive: dict[str, dict[int, Any]] = defaultdict(dict)
        self._visit(model, None, True, set())
        if self._inactive["Var"]:  # such a variable counts only where something active uses it
            used = {id(leaf) for leaf in _leaves(self._expressions())}
            self._active["Var"] |= {k: v for k, v in self._inactive["Var"].items() if k in used}
        every = self._active["Var"].values()
        #: Those that are not fixed, with the integer ones last.
        self.variables = sorted((v for v in every if not v.fixed), key=lambda v: v.is_integer())
        self.fixed = [var for var in every if var.fixed]
        self.booleans = self._all("BooleanVar")
        #: The mutable ones.
        self.parameters = self._all("Param")

    def parts(self, kind: str) -> list[Any]:
        return [rule.part for rule in self.rules.get(kind, ())]

    def settable(self) -> list[Any]:
        """What a start may name."""
        return [*self._all("Var"), *self.booleans, *self.parameters]

    def others(self, kinds: Collection[str]) -> Iterator[tuple[str, Any]]:
        """The active parts, with their kinds, that are neither objectives nor of these kinds."""
        for kind, rules in self.rules.items():
            for part, disjunct in rules:
                if kind not in kinds and (kind != "Objective" or disjunct is not None):
                    yield kind, part

    def require(self, kinds: Collection[str], solver: str) -> None:
        """Refuse what is not of these kinds, and a fixed value that its own variable forbids."""
        for kind, part in self.others(kinds):
            remedy = "transform it to constraints first"
            if kind in MILP_KINDS:
                remedy = "highs and cpsat take it in a MILP"
            raise Unsupported(f"{solver} cannot honour the {kind} {part.name}; {remedy}")
        for var in self.fixed:
            if var.value is None:
                raise InputError(f"{var.name} is fixed, but has no value")
            allowed = domain_of(var)
            slack = 1e-6 if var.is_integer() else 1e-9 * abs(var.value)
            if not (allowed and abs(nearest(allowed, var.value) - var.value) <= slack):
                raise InputError(
                    f"{var.name} is fixed at {var.value:.10g}, outside its bounds or its domain"
                )

    def _all(self, kind: str) -> list[Any]:
        return list((self._active[kind] | self._inactive[kind]).values())

    def _visit(self, block: Any, disjunct: Any, active: bool, seen: set[int]) -> None:
        for component in block.component_objects(active=None, descend_into=False):
            kind = component.ctype.__name__
            if is_kernel := component.ctype.__module__.startswith("pyomo.core.kernel"):
                kind = _KERNEL.get(kind, kind.removeprefix("I"))
            if kind == "Suffix" and component.local_name in _RESTRICTING_SUFFIXES:
                if active and component.active:
                    self.rules[kind].append(Rule(component, disjunct))
            elif kind in ("Var", "BooleanVar", "Param"):
                if getattr(component, "mutable", True):
                    found = self._active if active else self._inactive
                    found[kind].update((id(part), part) for part in _data(component, is_kernel))
            elif kind not in _PASSIVE:
                for part in _data(component, is_kernel):
                    if id(part) not in seen:  # a Reference shows a part a second time
                        seen.add(id(part))
                        self._add(kind, part, disjunct, active, seen)

    def _add(self, kind: str, part: Any, disjunct: Any, active: bool, seen: set[int]) -> None:
        active = active and getattr(part, "active", True)
        if active and kind != "Block":
            self.rules[kind].append(Rule(part, disjunct))
        if hasattr(part, "component_objects"):
            self._visit(part, part if kind == "Disjunct" else disjunct, active, seen)

    def _expressions(self) -> Iterator[Any]:
        for kind in ("Objective", "Constraint", "LogicalConstraint"):
            yield from (part.expr for part in self.parts(kind))
        for ordered in self.parts("SOSConstraint"):
            yield from ordered.get_variables()
        for pair in self.parts("Complementarity"):
            yield from pair._args
        for disjunction in self.parts("Disjunction"):
            yield from (disjunct.binary_indicator_var for disjunct in disjunction.disjuncts)


def briefly(error: Exception) -> str:
    """One of Pyomo's errors, which run over many lines, as a short one."""
    return " ".join(str(error).split())[:200]


def unreadable(part: Any, error: Exception) -> InputError:
    return InputError(f"{part.name} cannot be read: {briefly(error)}")


def bounded_body(row: Any) -> tuple[float, Any, float]:
    """A constraint as its lower bound, its expression and its upper bound."""
    try:
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise unreadable(row, error) from None
    return -math.inf if low is None else low, body, math.inf if high is None else high


def is_operation(node: Any) -> bool:
    """Whether a node of an expression has arguments. A leaf may be a plain number."""
    return hasattr(node, "is_expression_type") and node.is_expression_type()


def _leaves(expressions: Iterable[Any]) -> Iterator[Any]:
    """The variables, parameters and numbers in expressions. A shared node is walked once."""
    stack, seen = list(expressions), {}
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen[id(node)] = node
            if is_operation(node):
                stack.extend(node.args)
            else:
                yield node


def _data(component: Any, is_kernel: bool) -> Iterable[Any]:
    if is_kernel:
        is_indexed = component._is_container and not component._is_heterogeneous_container
        return component.components(active=None) if is_indexed else [component]
    return component.values() if hasattr(component, "values") else [component]
