"""A Pyomo model as CasADi expressions, which bring exact derivatives and IPOPT itself."""

import operator
from collections import deque
from functools import cached_property, reduce
from typing import Any

import casadi
import numpy as np
from pyomo.core import value
from pyomo.core.expr import logical_expr as logic
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations

from rdvopt.core.components import bounded_body, domain_of, is_operation, unreadable
from rdvopt.core.errors import InputError, Unsupported
from rdvopt.core.formulations import Algebraic
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array

_NAMES = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_FUNCTIONS = {name: getattr(casadi, name) for name in _NAMES.split()} | {"abs": casadi.fabs}
#: Operations that fold their arguments from the left.
_FOLDS = (
    (nodes.SumExpression, operator.add),
    (nodes.ProductExpression, operator.mul),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, operator.pow),
    (nodes.MaxExpression, casadi.fmax),
    (nodes.MinExpression, casadi.fmin),
    (relations.EqualityExpression, operator.eq),
    (relations.NotEqualExpression, operator.ne),
    (logic.AndExpression, casadi.logic_and),
    (logic.OrExpression, casadi.logic_or),
)
_TRANSLATIONS_KEPT = 4


class Symbolic:
    """Minimise `objective` over `x`, with `rows` between their bounds, for parameters `p`."""

    def __init__(self, problem: Algebraic) -> None:
        self.variables = problem.variables()
        self.constraints = problem.components.parts("Constraint")
        self.parameters: list[Any] = []
        #: What back ends have built on this translation.
        self.built: dict[Any, Any] = {}
        self.x = casadi.SX.sym("x", len(self.variables))
        symbols = casadi.vertsplit(self.x)[: len(self.variables)]
        # Each node is kept beside its translation, so that its id cannot pass to another.
        self._known = {id(n): (n, s) for n, s in zip(self.variables, symbols, strict=True)}
        self._named: list[Any] = []
        objective = problem.objective()
        self.objective = int(objective.sense) * self._expression(objective, "expr")
        rows = [self._expression(row, "body") for row in self.constraints]
        self.rows = casadi.vertcat(casadi.SX(0, 1), *rows)
        self.p = casadi.vertcat(casadi.SX(0, 1), *(self._known[id(p)][1] for p in self.parameters))
        self._known.clear()
        self._made_from = self._structure(problem)

    def fits(self, problem: Algebraic) -> bool:
        """Whether it stands for this formulation too, as only values have changed since."""
        (parts, numbers), (now, numbers_now) = self._made_from, self._structure(problem)
        same = len(parts) == len(now) and all(map(operator.is_, parts, now))
        return same and numbers == numbers_now

    def parameter_values(self) -> Array:
        return np.array([_number(parameter) for parameter in self.parameters], dtype=float)

    def variable_bounds(self) -> tuple[Array, Array]:
        """At the parameters' present values. A variable with no value left has them crossed."""
        every = [domain_of(var) for var in self.variables]
        lower = [min((piece.low for piece in allowed), default=1.0) for allowed in every]
        upper = [max((piece.high for piece in allowed), default=0.0) for allowed in every]
        return np.array(lower, float), np.array(upper, float)

    def row_bounds(self) -> tuple[Array, Array]:
        ends = [bounded_body(row)[::2] for row in self.constraints]
        lower, upper = np.array(ends, float).reshape(-1, 2).T
        return lower, upper

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """The objective and the rows."""
        objective, rows = self._function(x, self.parameter_values())
        return float(objective), rows.full().ravel()

    @cached_property
    def _function(self) -> Any:
        return casadi.Function("values", [self.x, self.p], [self.objective, self.rows])

    def _structure(self, problem: Algebraic) -> tuple[list[Any], list[float]]:
        objective, fixed = problem.objective(), problem.components.fixed
        rows = problem.components.parts("Constraint")
        expressions = [part.expr for part in (objective, *rows, *self._named)]
        parts = [*expressions, *rows, *problem.variables(), *fixed]
        return parts, [int(objective.sense), *(var.value for var in fixed)]

    def _expression(self, owner: Any, attribute: str) -> Any:
        """Without recursion, since chained arcs nest deeply, and once for each shared node."""
        try:
            root = getattr(owner, attribute)
        except ValueError as error:
            raise unreadable(owner, error) from None
        stack, known = [root], self._known
        while stack:
            node = stack[-1]
            if id(node) in known:
                stack.pop()
            elif not is_operation(node):
                known[id(node)] = node, self._leaf(node, owner)
            elif waiting := [arg for arg in node.args if id(arg) not in known]:
                stack.extend(waiting)
            elif node.is_named_expression_type():
                self._named.append(node)
                known[id(node)] = node, known[id(node.args[0])][1]
            else:
                args = [known[id(arg)][1] for arg in node.args]
                known[id(node)] = node, _operation(node, args, owner)
        return known[id(root)][1]

    def _leaf(self, node: Any, owner: Any) -> Any:
        if hasattr(node, "is_variable_type"):
            if node.is_variable_type() and not node.fixed:
                raise Unsupported(
                    f"{owner.name} uses {node.name}, no numeric variable of the model"
                )
            if node.is_parameter_type() and not node.is_constant():
                self.parameters.append(node)
                return casadi.SX.sym("p")
        return casadi.SX(_number(node, owner))


def translate(problem: Algebraic, run: Run, solver: str) -> Symbolic:
    """Formulations that share a Pyomo model share its translation, and all that is built on it."""
    problem.components.require(("Constraint",), solver)
    kept = run.kept.setdefault("translations", deque(maxlen=_TRANSLATIONS_KEPT))
    form = next((form for form in kept if form.fits(problem)), None)
    if form is None:
        kept.appendleft(form := Symbolic(problem))
    return form


def _number(node: Any, owner: Any = None) -> float:
    try:
        return float(value(node, exception=False))
    except (TypeError, ValueError):
        name = node.name if hasattr(node, "name") else f"a term of {owner.name}"
        raise InputError(f"{name} needs a number for its value") from None


def _operation(node: Any, args: list[Any], owner: Any) -> Any:
    for kind, fold in _FOLDS:
        if isinstance(node, kind):
            return reduce(fold, args) if args else casadi.SX(0)
    if isinstance(node, nodes.NegationExpression):
        return -args[0]
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        return _FUNCTIONS[node.getname()](args[0])
    if isinstance(node, nodes.Expr_ifExpression):
        return casadi.if_else(*args)
    if isinstance(node, logic.NotExpression):
        return casadi.logic_not(args[0])
    if isinstance(node, relations.InequalityExpression | relations.RangedExpression):
        strict = np.broadcast_to(node.strict, len(args) - 1)
        sides = zip(args, args[1:], strict, strict=False)
        return reduce(casadi.logic_and, [a < b if apart else a <= b for a, b, apart in sides])
    raise Unsupported(f"{owner.name} uses {node.getname()}, which has no smooth translation")
