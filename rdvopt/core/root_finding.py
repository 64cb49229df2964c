"""The formulation behind indirect methods: the necessary conditions, as equations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from rdvopt.core.formulations import BlackBox, Formulation, Nlp
from rdvopt.core.trajectory import Array, Trajectory

Function = Callable[[Array], Array]


@dataclass(kw_only=True, eq=False)
class RootFinding(Formulation):
    """A square system, scaled so that its unknowns and residuals are of order one."""

    method = "root_finding"
    title = "necessary conditions to solve"

    #: From the unknowns to as many values, all zero at a root and NaN where they are undefined.
    residual: Function
    #: Central differences stand in where this is missing.
    jacobian: Function | None = None
    #: Points to start from, the likeliest first.
    starts: Iterable[Array] = ()
    #: The residual at a parameter that goes from 0, an easier problem, to 1, where it is
    #: `residual`. With it, `starts` are meant for 0.
    homotopy: Callable[[Array, float], Array] | None = None
    #: Like `decode`, for a root part of the way along the homotopy, where that is an answer too.
    decode_at: Callable[[Array, float], Trajectory | None] | None = None
    #: Whether it holds something that a later formulation lets go, so that a root is no optimum.
    is_provisional: bool = False
    #: Whether its start is the solver's last root, so that no search for another applies.
    continues: bool = False
    #: A box to search for starts, and the way from one of its points to a start.
    search: tuple[BlackBox, Callable[[Array], Array]] | None = None
    #: Starts that lie near roots. It is given a way to solve an NLP, for its multipliers.
    direct: Callable[[Callable[[Nlp], None]], Iterable[Array]] | None = None


def central_differences(residual: Function, point: Array, step: float = 1e-6) -> Array:
    moves = step * np.eye(len(point))
    columns = [np.subtract(residual(point + move), residual(point - move)) for move in moves]
    return np.column_stack(columns) / (2 * step)
