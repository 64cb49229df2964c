"""A user's model around a few lines of Pyomo."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

import rdvopt

LINEAR = ["highs", "cpsat", "pyomo:appsi_highs"]


class _Own(rdvopt.Model):
    """Its check passes anything, so that only the back end stands between it and a wrong answer."""

    build: Callable[[Any], Any]
    starts: tuple[dict[str, Any], ...] = ()

    def check(self, trajectory):
        yield rdvopt.Check("nothing", 0.0, 0.0)

    def _posed(self, kind):
        m = pyo.ConcreteModel()
        cost = self.build(m)
        m.cost = cost if isinstance(cost, pyo.Objective) else pyo.Objective(expr=cost)

        def decode(solved):
            parts = solved.component_data_objects((pyo.Var, pyo.BooleanVar))
            details = {part.name: part.value for part in parts}
            duals = getattr(solved, "dual", {})
            return rdvopt.Trajectory(details=details | {row.name: duals[row] for row in duals})

        return kind(model=m, starts=self.starts, decode=decode)


class OwnMilp(_Own):
    def milp(self, run):
        return self._posed(rdvopt.Milp)


class OwnNlp(_Own):
    def nlp(self, run):
        return self._posed(rdvopt.Nlp)


def row(m, relation):
    m.add_component(f"row{len(m.component_map(pyo.Constraint))}", pyo.Constraint(expr=relation))


def integer(low=None, high=None):
    return pyo.Var(within=pyo.Integers, bounds=(low, high))
