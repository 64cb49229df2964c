"""The formulation behind indirect methods: the necessary conditions, as equations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from rdvopt.core.formulations import Formulation
from rdvopt.core.trajectory import Array


@dataclass(kw_only=True, eq=False)
class RootFinding(Formulation):
    """A square system, scaled so that its unknowns and residuals are of order one."""

    method = "root_finding"
    title = "necessary conditions to solve"

    residual: Callable[[Array], Array]
    #: Central differences stand in where this is missing.
    jacobian: Callable[[Array], Array] | None = None
    starts: Iterable[Array] = ()
