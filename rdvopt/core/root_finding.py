"""The formulation behind indirect methods: the necessary conditions, as equations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from rdvopt.core.formulations import BlackBox, Formulation, Nlp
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
    #: The residual at a parameter that goes from 0, an easier problem, to 1, where it is
    #: `residual`. With it, `starts` are meant for 0.
    homotopy: Callable[[Array, float], Array] | None = None
    #: A box to search for starts, and the way from one of its points to a start.
    search: tuple[BlackBox, Callable[[Array], Array]] | None = None
    #: Given a way to solve an NLP, starts from its multipliers.
    direct: Callable[[Callable[[Nlp], None]], Iterable[Array]] | None = None
