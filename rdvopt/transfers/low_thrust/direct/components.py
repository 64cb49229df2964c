"""A Pyomo model's components as numpy arrays, so that a formula serves for numbers too."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.trajectory import Array


class ArrayModel:
    def __init__(self, name: str) -> None:
        self.model = pyo.ConcreteModel(name)
        self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._names: dict[int, str] = {}

    def _variables(self, name: str, *shape: int, **options: Any) -> Array:
        return self._added(name, pyo.Var(*map(range, shape), initialize=0.0, **options), shape)

    def _parameters(self, name: str, *shape: int) -> Array:
        return self._added(name, pyo.Param(*map(range, shape), initialize=0.0, mutable=True), shape)

    def _added(self, name: str, component: Any, shape: tuple[int, ...]) -> Array:
        self.model.add_component(name, component)
        for index in np.ndindex(shape):
            self._names[id(component[index])] = f"{name}[{','.join(map(str, index))}]"
        return np.fromiter((component[i] for i in np.ndindex(shape)), object).reshape(shape)

    def _named(self, parts: Array, values: Any) -> dict[str, float]:
        """As a start takes them."""
        names = (self._names[id(part)] for part in parts.flat)
        return dict(zip(names, np.broadcast_to(values, parts.shape).ravel().tolist(), strict=True))

    def _duals(self, rows: Array) -> Array:
        return np.array([self.model.dual.get(row, 0.0) for row in rows.flat]).reshape(rows.shape)


def equal_zero(constraints: Any, block: Array) -> Array:
    """Add a row to a `ConstraintList` for each expression."""
    rows = (constraints.add(expression == 0) for expression in block.flat)
    return np.fromiter(rows, object).reshape(block.shape)


def numbers(parts: Array) -> Array:
    return np.array([part.value or 0.0 for part in parts.flat], dtype=float).reshape(parts.shape)
