"""A random small MILP, written twice: for Pyomo in random units, and plainly for enumeration."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

from rdvopt.testing.enumeration import Enumerable, Inequality

#: No component is added once there are this many discrete points.
_COMBINATIONS = 100


def random_unit(rng: np.random.Generator) -> float:
    """From 1e-10 to 1e9, and often 1."""
    unit = float(f"{rng.choice([1, 1, 2.5, 8.64])}e{rng.integers(-10, 9 + 1)}")
    return min(unit, 1e9) if rng.random() < 0.7 else 1.0


class RandomMilp:
    def __init__(self, seed: int) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self.model, self.plain = pyo.ConcreteModel(), Enumerable()
        #: By its number in `plain`, each visible variable as an expression in plain units.
        self.visible: dict[int, Any] = {}
        #: The variables that are 0 in both writings, and the units of the continuous ones.
        self._members: dict[int, Any] = {}
        self._units: dict[int, float] = {}
        #: A value of each variable that most rows allow.
        self._likely: dict[int, float] = {}
        self._is_bounded = True
        self.model.note = pyo.Param(initialize="text", within=pyo.Any, mutable=True)
        continuous = int(rng.choice([0, 0, 1, 2, 2, 3]))
        for _ in range(continuous):
            self._continuous()
        is_linear = continuous > 1 and rng.random() < 0.4
        for _ in range(0 if is_linear else rng.integers(1, 4 - continuous // 2)):
            self._discrete()
        for _ in range(rng.integers(1, 4)):
            self._row(self._block())
        extras = [self._switched_off, self._constant_row]
        if not is_linear:
            extras += [self._disjunction, self._disjunction, self._logic, self._big_m]
            extras += [self._ordered_set, self._piecewise, self._complementarity]
        for k in rng.choice(len(extras), rng.integers(3)):
            if self.plain.combinations * (1 + 9 * (continuous > 2)) <= _COMBINATIONS:
                extras[k]()
        self.cost_unit, self.constant = random_unit(rng), self._decimal(-20, 20)
        self.plain.costs = {k: self._decimal(-3, 3) for k in self.visible}
        total, sense = self._total(self.plain.costs) + self.constant, int(rng.choice([1, -1]))
        self.model.cost = pyo.Objective(expr=sense * self.cost_unit * total, sense=sense)

    def _decimal(self, low: float, high: float) -> float:
        return round(float(self._rng.uniform(low, high)), 1)

    def _add(self, component: Any, block: Any = None) -> Any:
        block = self.model if block is None else block
        block.add_component(f"part{len(block.component_map())}", component)
        return component

    def _block(self) -> Any:
        block = self.model
        while self._rng.random() < 0.3:
            block = self._add(pyo.Block(), block)
        return block

    def _total(self, weights: dict[int, float]) -> Any:
        return sum(weight * self.visible[k] for k, weight in weights.items())

    def _show(self, values: list[float] | None, expression: Any, likely: float) -> int:
        k = self.plain.new_variable(values)
        self.visible[k], self._likely[k] = expression, likely
        return k

    def _continuous(self) -> None:
        rng, unit = self._rng, random_unit(self._rng)
        low, high = self._decimal(-5, 0) * int(rng.integers(2)), self._decimal(1, 9)
        far = float(rng.choice([0, 0, 0, 1e4, 1e7]))
        var = self._add(pyo.Var(), self._block())
        k = self._show(None, var / unit - far, self._decimal(low, high))
        if not far:
            self._members[k], self._units[k] = var, unit
        for sign, end, setter in ((-1, low, var.setlb), (1, high, var.setub)):
            style = rng.choice(["bound", "wide", "row", "open"], p=[0.6, 0.15, 0.15, 0.1])
            if style == "open":
                self._is_bounded = False
                continue
            self.plain.rows.append(Inequality({k: sign}, sign * end))
            if style == "bound":
                setter(unit * (far + end))
            else:
                self._add(pyo.Constraint(expr=sign * var <= sign * unit * (far + end)))
                if style == "wide":
                    setter(sign * unit * float(rng.choice([1e9, 1e12, 1e20])))

    def _discrete(self) -> None:
        rng, unit, far = self._rng, 1.0, 0
        style = rng.choice(["binary", "integer", "fractional", "wide", "far", "stepped", "set"])
        low = int(rng.integers(-2, 2))
        values: list[Any] = list(range(low, low + rng.integers(2, 6)))
        var = self._add(pyo.Var(within=pyo.Integers), self._block())
        if style == "binary":
            var.domain, values = pyo.Binary, [0, 1]
        elif style == "stepped":
            values = [0.25 * value + 0.5 for value in values]
            var.domain = self._add(pyo.RangeSet(values[0], values[-1], 0.25))
        elif style == "set":
            unit, values = random_unit(rng), sorted({self._decimal(-3, 6) for _ in values})
            var.domain = self._add(pyo.Set(initialize=[unit * value for value in values]))
        elif style == "wide":
            var.setub(rng.choice([np.inf, 1e9, 1e20]))
            self._add(pyo.Constraint(expr=pyo.inequality(values[0], var, values[-1])))
        else:
            far, spare = 10**9 * int(style == "far"), 0.5 * (style == "fractional")
            var.bounds = far + values[0] - spare, far + values[-1] + spare
        likely = float(rng.choice(values))
        if rng.random() < 0.1:
            var.fix(unit * likely + far)
            values = [likely]
        k = self._show(values, var / unit - far, likely)
        if not far:
            self._members[k] = var

    def _draw_row(self, looseness: float = 2.0) -> Inequality:
        count = min(int(self._rng.integers(1, 4)), len(self.visible))
        chosen = self._rng.choice(list(self.visible), count, replace=False).tolist()
        weights = {k: self._decimal(-3, 3) or 0.1 for k in chosen}
        spare = self._decimal(-1, looseness) * int(self._rng.integers(2))
        return Inequality(
            weights, round(sum(w * self._likely[k] for k, w in weights.items()) + spare, 6)
        )

    def _row(self, block: Any, indicator: int | None = None) -> None:
        rng, unit = self._rng, random_unit(self._rng)
        row = self._draw_row()._replace(indicator=indicator)
        shift = self._decimal(0, 2000) * int(rng.integers(2))
        body, limit = unit * (shift + self._total(row.weights)), unit * round(shift + row.limit, 6)
        width = rng.choice([np.inf, np.inf, np.inf, 0.0, 1.5])
        if width == np.inf and rng.random() < 0.3:
            limit = self._add(pyo.Param(initialize=limit, mutable=True))
        relation = body <= limit if rng.random() < 0.5 else -body >= -limit
        self.plain.rows.append(row)
        if width < np.inf:
            least = unit * round(shift + row.limit - float(width), 6)
            relation = pyo.inequality(least, body, limit) if width else body == limit
            self.plain.rows.append(_reversed(row._replace(limit=row.limit - width)))
        self._add(pyo.Constraint(expr=relation), block)

    def _switched_off(self) -> None:
        block = self._add(pyo.Block(), self._block())
        block.crossed = pyo.Var(within=pyo.Integers, bounds=(2, 1))
        block.row = pyo.Constraint(expr=block.crossed**2 + self.visible[0] <= -1e3)
        block.cost = pyo.Objective(expr=block.crossed)
        block.deactivate()

    def _constant_row(self) -> None:
        tenth, limit = self._add(pyo.Param(initialize=0.1, mutable=True)), 0.3
        if self._rng.random() < 0.1:
            limit = 0.2
        unit = random_unit(self._rng)
        self._add(pyo.Constraint(expr=unit * (tenth + 0.2) <= unit * limit))
        self.plain.rows.append(Inequality({}, limit - 0.3))

    def _disjunction(self, block: Any = None, parent: int | None = None) -> None:
        rng, block = self._rng, self._block() if block is None else block
        disjuncts = self._add(Disjunct(range(2 + (parent is None and rng.random() < 0.3))), block)
        indicators, is_exclusive = [], rng.random() < 0.7
        for disjunct in disjuncts.values():
            is_dropped = rng.random() < 0.1
            indicator = self._show([0] if is_dropped else [0, 1], disjunct.binary_indicator_var, 0)
            indicators.append(indicator)
            self._row(disjunct, indicator)
            if is_dropped:
                disjunct.deactivate()
            elif (
                parent is None
                and is_exclusive
                and rng.random() < 0.2
                and self.plain.combinations < _COMBINATIONS
            ):
                self._disjunction(disjunct, indicator)
        members = list(disjuncts.values())
        self._add(Disjunction([1], rule=lambda *_: members, xor=is_exclusive), block)

        def predicate(points: Any) -> Any:
            count, due = (
                points[:, indicators].round().sum(axis=1),
                1 if parent is None else points[:, parent].round(),
            )
            return count == due if is_exclusive else np.minimum(count, 1) == due

        self.plain.predicates.append(predicate)

    def _logic(self) -> None:
        booleans = list(self._add(pyo.BooleanVar(range(3)), self._block()).values())
        indicators = []
        for boolean in booleans:
            boolean.associate_binary_var(binary := self._add(pyo.Var(within=pyo.Binary)))
            indicators.append(self._show([0, 1], binary, 0))
        a, b, c = booleans
        statements = [
            (a.implies(b.land(~c)), lambda a, b, c: ~a | (b & ~c)),
            (a.xor(b).lor(c), lambda a, b, c: (a ^ b) | c),
            (a.equivalent_to(~b), lambda a, b, c: a != b),
            (pyo.exactly(2, a, b, c), lambda a, b, c: 1 * a + b + c == 2),
            (~pyo.atmost(1, a, b, ~c), lambda a, b, c: 1 * a + b + ~c > 1),
        ]
        for k in self._rng.choice(len(statements), 2, replace=False):
            statement, truth = statements[k]
            self._add(pyo.LogicalConstraint(expr=statement), self._block())
            self.plain.predicates.append(
                partial(lambda f, x: f(*(x[:, indicators].T > 0.5)), truth)
            )
        self._row(self.model)

    def _big_m(self) -> None:
        if self._is_bounded:
            row, binary = self._draw_row(0.0), self._add(pyo.Var(within=pyo.Binary))
            big, position = float(self._rng.choice([1e3, 1e6, 1e8])), int(self._rng.integers(2))
            slack, unit = big * (1 - binary if position else binary), random_unit(self._rng)
            self._add(
                pyo.Constraint(expr=unit * self._total(row.weights) <= unit * (row.limit + slack))
            )
            self.plain.rows.append(
                row._replace(indicator=self._show([0, 1], binary, 0), position=position)
            )

    def _ordered_set(self) -> None:
        order = self._rng.permutation(list(self._members)).tolist()
        if len(order) > 1:
            level = int(self._rng.integers(1, min(len(order), 3)))
            listed = (
                [self._members[k] for k in sorted(order)],
                [order.index(k) + 1 for k in sorted(order)],
            )
            self._add(pyo.SOSConstraint(rule=lambda _: listed, sos=level))
            runs = range(len(order) - level + 1)
            indicator = self.plain.new_variable(list(runs))
            for first in runs:
                for k in order[:first] + order[first + level :]:
                    self._equality(Inequality({k: 1}, 0.0, indicator, first))

    def _piecewise(self) -> None:
        continuous = list(self._units)
        if len(continuous) < 2:
            return
        (x, y), knots = continuous[:2], [-5.0, self._decimal(0, 2), self._decimal(3, 5), 9.0]
        heights = [self._decimal(-1, 4) for _ in knots]
        units = self._units[x], self._units[y]
        curve = pyo.Piecewise(
            *(self._members[y], self._members[x]),
            pw_pts=[units[0] * knot for knot in knots],
            f_rule=[units[1] * height for height in heights],
            pw_constr_type="EQ",
            pw_repn=str(self._rng.choice(["SOS2", "DCC", "CC", "INC"])),
            unbounded_domain_var=True,
            warn_domain_coverage=False,
            warning_tol=-1.0,
            force_pw=True,
        )
        self._add(curve)
        indicator = self.plain.new_variable([0, 1, 2])
        for piece, ((x0, y0), (x1, y1)) in enumerate(pairwise(zip(knots, heights, strict=True))):
            line = Inequality({y: x1 - x0, x: y0 - y1}, y0 * x1 - y1 * x0, indicator, piece)
            self._equality(line)
            self.plain.rows += [
                line._replace(weights={x: s}, limit=s * e) for s, e in ((-1, x0), (1, x1))
            ]

    def _complementarity(self) -> None:
        rows, indicator = [self._draw_row(), self._draw_row()], self.plain.new_variable([0, 1])
        sides = [
            random_unit(self._rng) * (row.limit - self._total(row.weights)) >= 0 for row in rows
        ]
        self._add(Complementarity(expr=complements(*sides)), self._block())
        for position, row in enumerate(rows):
            self.plain.rows += [
                row,
                _reversed(row)._replace(indicator=indicator, position=position),
            ]

    def _equality(self, row: Inequality) -> None:
        self.plain.rows += [row, _reversed(row)]


def _reversed(row: Inequality) -> Inequality:
    return row._replace(weights={k: -w for k, w in row.weights.items()}, limit=-row.limit)
