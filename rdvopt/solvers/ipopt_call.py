"""One call of IPOPT through CasADi, and its repetition in better units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.solvers.local import ScaledBox
from rdvopt.solvers.symbolic import Symbolic

_SETTINGS = {
    "print_level": 0,
    "sb": "yes",
    # IPOPT would widen every bound a little, and the check would refuse the answer.
    "bound_relax_factor": 0.0,
    # Starts are good ones: a large barrier would push them out of their basins.
    "mu_init": 1e-4,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
}
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
#: Sizes within this factor of 1 do no harm.
_ORDINARY = 1e4
#: A range as wide as this stands for no bound.
_UNBOUNDED = 1e15
#: The fraction of its size by which a row that is kept may be off.
_ROW_TOLERANCE = 1e-8
_MEANINGS = {
    "Infeasible_Problem_Detected": "the constraints cannot be kept near its path, which proves "
    "nothing elsewhere",
    "Diverging_Iterates": "the problem seems to be unbounded",
    "Invalid_Number_Detected": "a function or a derivative is NaN or infinite; try another start",
    "Not_Enough_Degrees_Of_Freedom": "there are more equalities than variables",
}


@dataclass(frozen=True)
class Termination:
    x: Array
    value: float
    rows: Array
    multipliers: Array
    converged: bool
    #: IPOPT's own name for it.
    status: str

    @property
    def reason(self) -> str:
        meaning = _MEANINGS.get("Diverging_Iterates" if self._diverges else self.status)
        return f"IPOPT ended with {self.status}" + (f" ({meaning})" if meaning else "")

    @property
    def _diverges(self) -> bool:
        return self.status not in _MEANINGS and min(np.abs(self.x).max(), -self.value) > 1e12


class IpoptCall:
    """IPOPT built for one program, to be called from any start."""

    def __init__(self, program: dict[str, Any], run: Run, options: dict[str, Any]) -> None:
        self._watch = _BudgetWatch(run)  # CasADi does not keep a callback alive
        settings = {"ipopt": _SETTINGS | options, "iteration_callback": self._watch} | _QUIET
        try:
            self.solver = casadi.nlpsol("ipopt", "ipopt", program, settings)
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[-1].rpartition(".cpp:")[2].partition(" ")[2]
            raise InputError(f"solver ipopt: {cause or error}") from None

    def __call__(self, **arguments: Any) -> Termination:
        found, stats = self.solver(**arguments), self.solver.stats()
        x, rows, multipliers = (np.array(found[key]).ravel() for key in ("x", "g", "lam_g"))
        converged, status = bool(stats["success"]), stats["return_status"]
        return Termination(x, float(found["f"]), rows, multipliers, converged, status)


class _BudgetWatch(casadi.Callback):
    """Counts iterations, and stops IPOPT when the run's budget is spent."""

    def __init__(self, run: Run) -> None:
        super().__init__()
        self._run = run
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_name_in(self, index: int) -> str:
        return casadi.nlpsol_out(index)

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        self._run.count(1)
        return [int(self._run.expired)]


class _Function(casadi.Callback):
    """A Python function of a vector, with another as its Jacobian if that is given."""

    def __init__(
        self, function: Callable[[Array], Array], size: int, shape: tuple[int, int], jacobian: Any
    ) -> None:
        super().__init__()
        self._function, self._size, self._shape, self._jacobian = function, size, shape, jacobian
        self.construct(function.__name__, {})

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity.dense(self._size)

    def get_sparsity_out(self, _: int) -> Any:
        return casadi.Sparsity.dense(*self._shape)

    def eval(self, arguments: list[Any]) -> list[Any]:
        return [self._function(arguments[0].full().ravel())]

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: Any, outputs: Any, options: Any) -> Any:
        x, value = casadi.MX.sym("x", self._size), casadi.MX.sym("value", *self._shape)
        return casadi.Function(name, [x, value], [self._jacobian(x)], inputs, outputs, options)


def black_box_program(scaled: ScaledBox) -> tuple[dict[str, Any], Any]:
    """The program, and the callback that must be kept alive while it is in use."""
    size, rows = len(scaled.start), 1 + scaled.problem.constraints
    jacobian = _Function(scaled.jacobian, size, (rows, size), None)
    values = _Function(scaled.values, size, (rows, 1), jacobian)
    x = casadi.MX.sym("x", size)
    out = values(x)
    return {"x": x, "f": out[0], "g": out[1:, 0]}, values


class Rescaled:
    """An NLP in units of its own sizes, for a solve that its units can have spoilt.

    IPOPT's tolerances are absolute, and it scales only down: with a cost of 1e-10 it converges
    wherever it starts.
    """

    def __init__(
        self, form: Symbolic, solver: Any, given: dict[str, Array], plain: Termination
    ) -> None:
        self._form, self._given, self._plain = form, given, plain
        lower, upper = given["lbx"], given["ubx"]
        self._origin = start = np.clip(given["x0"], lower, upper)
        sizes = np.where(upper - lower < _UNBOUNDED, upper - lower, np.abs(start))
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        # The start may be a stationary point, so derivatives are taken a little way off it too.
        inward = np.where(upper - start >= start - lower, 0.1, -0.1) * sizes
        self._cost_size, self._row_sizes = 0.0, np.zeros(len(form.constraints))
        self._steepest = 0.0
        for x in (start, start + inward):
            gradient = solver.get_function("nlp_grad_f")(x, given["p"])[1].full().ravel()
            self._cost_size = max(self._cost_size, _finite(gradient * self._sizes).max())
            self._steepest = max(self._steepest, _finite(gradient).max())
            if form.constraints:
                jacobian = solver.get_function("nlp_jac_g")(x, given["p"])[1].sparse()
                by_size = jacobian.data * np.repeat(self._sizes, np.diff(jacobian.indptr))
                np.maximum.at(self._row_sizes, jacobian.indices, _finite(by_size))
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

    def best(self, search: IpoptCall) -> Termination:
        """The better of the plain termination and that of a search on `program`."""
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

    def _keeps_rows(self, found: Termination) -> bool:
        off = np.maximum(self._given["lbg"] - found.rows, found.rows - self._given["ubg"])
        return bool(np.all(off <= _ROW_TOLERANCE * self._row_sizes + 1e-15 * np.abs(found.rows)))

    def _rank(self, found: Termination) -> tuple[bool, bool, float]:
        return not self._keeps_rows(found), not found.converged, found.value


def _finite(values: Array) -> Array:
    return np.abs(np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0))
