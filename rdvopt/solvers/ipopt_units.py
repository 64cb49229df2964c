"""An NLP in units of its own sizes.

IPOPT's tolerances are absolute, and it scales only down. With a cost of 1e-10 it converges wherever
it starts. So where the units can have spoilt a solve, it is repeated with every size near 1.
"""

from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.solvers.ipopt_search import Ending, IpoptCall
from rdvopt.solvers.symbolic import Symbolic

#: Sizes within this factor of 1 do no harm.
_ORDINARY = 1e4
#: A range as wide as this stands for no bound.
_ENDLESS = 1e15
#: The fraction of its size by which a row that is kept may be off.
_KEPT = 1e-8


class Rescaled:
    def __init__(self, form: Symbolic, solver: Any, given: dict[str, Array], plain: Ending) -> None:
        self._form, self._given, self._plain = form, given, plain
        lower, upper = given["lbx"], given["ubx"]
        self._origin = start = np.clip(given["x0"], lower, upper)
        sizes = np.where(upper - lower < _ENDLESS, upper - lower, np.abs(start))
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        # The start may be a stationary point, so the slopes are taken a little way off it too.
        inward = np.where(upper - start >= start - lower, 0.1, -0.1) * sizes
        self._cost_size, self._row_sizes = 0.0, np.zeros(len(form.constraints))
        self._steepest = 0.0
        for x in (start, start + inward):
            gradient = solver.get_function("nlp_grad_f")(x, given["p"])[1].full().ravel()
            self._cost_size = max(self._cost_size, _finite(gradient * self._sizes).max())
            self._steepest = max(self._steepest, _finite(gradient).max())
            if form.constraints:
                slopes = solver.get_function("nlp_jac_g")(x, given["p"])[1].sparse()
                by_size = slopes.data * np.repeat(self._sizes, np.diff(slopes.indptr))
                np.maximum.at(self._row_sizes, slopes.indices, _finite(by_size))
        self._row_sizes[self._row_sizes == 0] = 1.0
        self._cost_size = self._cost_size or 1.0

    @property
    def is_needed(self) -> bool:
        if self._plain.converged:
            is_flat = self._cost_size * _ORDINARY < max(self._sizes.max(), 1.0)
            is_steep = self._steepest > _ORDINARY * self._cost_size
            return bool(is_flat or is_steep or not self._keeps_rows(self._plain))
        every = np.concatenate([self._sizes, self._row_sizes, [self._cost_size]])
        return bool(np.abs(np.log(every)).max() > np.log(_ORDINARY))

    def program(self) -> dict[str, Any]:
        """The sizes are parameters, so that one build serves every start."""
        form = self._form
        x, origin, sizes = (casadi.SX.sym(name, form.x.numel()) for name in ("x", "origin", "size"))
        cost_size, row_sizes = casadi.SX.sym("cost"), casadi.SX.sym("row", form.rows.numel())
        cost, rows = casadi.substitute([form.objective, form.rows], [form.x], [origin + sizes * x])
        p = casadi.vertcat(form.p, origin, sizes, cost_size, row_sizes)
        return {"x": x, "p": p, "f": cost / cost_size, "g": rows / row_sizes}

    def best(self, search: IpoptCall) -> Ending:
        """The better of the plain ending and that of a search on `program`."""
        given, origin, sizes, row_sizes = self._given, self._origin, self._sizes, self._row_sizes
        found = search(
            x0=np.zeros(len(origin)),
            p=np.concatenate([given["p"], origin, sizes, [self._cost_size], row_sizes]),
            **{end: (given[end] - origin) / sizes for end in ("lbx", "ubx")},
            **{end: given[end] / row_sizes for end in ("lbg", "ubg")},
        )
        found = replace(
            found,
            x=np.clip(origin + sizes * found.x, given["lbx"], given["ubx"]),
            value=found.value * self._cost_size,
            rows=found.rows * row_sizes,
            multipliers=found.multipliers * self._cost_size / row_sizes,
        )
        return min(found, self._plain, key=self._rank)

    def _keeps_rows(self, found: Ending) -> bool:
        off = np.maximum(self._given["lbg"] - found.rows, found.rows - self._given["ubg"])
        return bool(np.all(off <= _KEPT * self._row_sizes + 1e-15 * np.abs(found.rows)))

    def _rank(self, found: Ending) -> tuple[bool, bool, float]:
        return not self._keeps_rows(found), not found.converged, found.value


def _finite(values: Array) -> Array:
    return np.abs(np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0))
