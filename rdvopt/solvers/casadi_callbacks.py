"""Python functions that IPOPT calls through CasADi."""

from collections.abc import Callable
from typing import Any

import casadi

from rdvopt.core.run import Run
from rdvopt.solvers.local import ScaledBox


class BudgetWatch(casadi.Callback):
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


class _Numeric(casadi.Callback):
    def __init__(
        self,
        name: str,
        function: Callable[[Any], Any],
        inputs: list[tuple[int, int]],
        output: tuple[int, int],
        jacobian: Any = None,
    ) -> None:
        super().__init__()
        self._function, self._inputs, self._output = function, inputs, output
        self._jacobian = jacobian
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(*self._inputs[index])

    def get_sparsity_out(self, _: int) -> Any:
        return casadi.Sparsity.dense(*self._output)

    def eval(self, arguments: list[Any]) -> list[Any]:
        return [self._function(arguments[0].full().ravel())]

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: Any, outputs: Any, options: Any) -> Any:
        x, value = casadi.MX.sym("x", *self._inputs[0]), casadi.MX.sym("value", *self._output)
        return casadi.Function(name, [x, value], [self._jacobian(x)], inputs, outputs, options)


def black_box_program(scaled: ScaledBox) -> tuple[dict[str, Any], Any]:
    """The program, and the callback that must be kept alive while it is in use."""
    size, rows = len(scaled.start), 1 + scaled.problem.constraints
    jacobian = _Numeric("slopes", scaled.jacobian, [(size, 1)], (rows, size))
    values = _Numeric("fitness", scaled.values, [(size, 1)], (rows, 1), jacobian)
    x = casadi.MX.sym("x", size)
    out = values(x)
    return {"x": x, "f": out[0], "g": out[1:, 0]}, values
