"""A Pyomo model as CasADi expressions, which bring exact derivatives and IPOPT itself."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import casadi
import numpy as np
from pyomo.core import Constraint, Param, value
from pyomo.core.expr import numeric_expr as nodes

from rdvopt.core.errors import Unsupported
from rdvopt.core.formulations import Algebraic
from rdvopt.core.trajectory import Array

_NAMES = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_FUNCTIONS = {name: getattr(casadi, name) for name in _NAMES.split()} | {"abs": casadi.fabs}


@dataclass(frozen=True)
class Symbolic:
    """Minimise `objective` over `x`, with `rows` between their bounds, for parameters `p`."""

    variables: list[Any]
    parameters: list[Any]
    constraints: list[Any]
    x: Any
    p: Any
    objective: Any
    rows: Any

    def parameter_values(self) -> Array:
        return np.array([value(parameter) for parameter in self.parameters], dtype=float)


def translate(problem: Algebraic) -> Symbolic:
    model = problem.model
    variables = problem.variables()
    parameters = [
        part for whole in model.component_objects(Param) if whole.mutable for part in whole.values()
    ]
    constraints = list(model.component_data_objects(Constraint, active=True))
    x, p = casadi.SX.sym("x", len(variables)), casadi.SX.sym("p", len(parameters))
    symbols = casadi.vertsplit(x)[: len(variables)] + casadi.vertsplit(p)[: len(parameters)]
    # Each node is kept beside its translation, so that its id cannot pass to another.
    known = {id(n): (n, s) for n, s in zip(variables + parameters, symbols, strict=True)}
    objective = int(problem.objective().sense) * _expression(problem.objective().expr, known)
    rows = casadi.vertcat(casadi.SX(0, 1), *(_expression(row.body, known) for row in constraints))
    return Symbolic(variables, parameters, constraints, x, p, casadi.SX(objective), rows)


def _expression(root: Any, known: dict[int, tuple[Any, Any]]) -> Any:
    """Without recursion, since chained arcs nest deeply, and once for each shared node."""
    stack = [root]
    while stack:
        node = stack[-1]
        if id(node) in known:
            stack.pop()
        elif not hasattr(node, "is_expression_type") or not node.is_expression_type():
            known[id(node)] = node, float(value(node))
        elif waiting := [arg for arg in node.args if id(arg) not in known]:
            stack.extend(waiting)
        else:
            known[id(node)] = node, _operation(node, [known[id(arg)][1] for arg in node.args])
    return known[id(root)][1]


def _operation(node: Any, args: list[Any]) -> Any:
    if node.is_named_expression_type():
        return args[0]
    if isinstance(node, nodes.SumExpression):
        return reduce(add, args) if args else 0.0
    if isinstance(node, nodes.ProductExpression):
        return args[0] * args[1]
    if isinstance(node, nodes.DivisionExpression):
        return args[0] / args[1]
    if isinstance(node, nodes.PowExpression):
        return args[0] ** args[1]
    if isinstance(node, nodes.NegationExpression):
        return -args[0]
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        return _FUNCTIONS[node.getname()](args[0])
    raise Unsupported(f"the Pyomo model uses {node.getname()}, which has no smooth translation")
