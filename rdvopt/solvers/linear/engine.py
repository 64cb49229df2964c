"""What a MILP back end does for the search: solve one well-scaled program."""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.program import LinearProgram

Returned = TypeVar("Returned")
#: Seconds that a back end has to stop once it is asked to, and to finish an answer after that.
GRACE = 0.8
#: Beside a bound as far as this, a simplex method has no digits left for numbers near 1.
_FAR = 1e9


@dataclass(frozen=True)
class Request:
    #: Values to start from, NaN where there is none.
    hint: Array | None = None
    #: To be told of each better point on the way.
    found: Callable[[Array], object] | None = None
    #: A second opinion: no presolve, no gap, and little effort.
    is_review: bool = False
    #: It finishes an answer, so it goes on for a moment even if the run has expired.
    is_finishing: bool = False

    def seconds(self, run: Run) -> float:
        """A little over, so that the run sees its own limit first."""
        return max(run.remaining, GRACE) if self.is_finishing else run.remaining + 0.1


@dataclass(frozen=True)
class Termination:
    #: "unbounded" may also be infeasible. "stopped" is by a limit or a fault.
    ending: Literal["optimal", "infeasible", "unbounded", "stopped"]
    x: Array | None = None
    #: No point costs less.
    bound: float = -math.inf
    #: Of a program without whole numbers: the objective's rate with each row's bound.
    duals: Array | None = None
    #: Whether the bound may be published, or only guides the search.
    is_proof: bool = True
    #: Whether it is of a rounded program, and so a little off however long one searches.
    is_rounded: bool = False
    #: Nodes or conflicts.
    effort: int = 1
    #: The back end's own words for a fault.
    fault: str | None = None


INFEASIBLE = Termination("infeasible", bound=math.inf)
Engine = Callable[[LinearProgram, Request], Termination]


def ignoring_far_bounds(engine: Engine) -> Engine:
    """They seldom bind, so they are given only if the answer without them breaks one."""

    def solve(program: LinearProgram, request: Request) -> Termination:
        lower = np.where(program.lower < -_FAR, -np.inf, program.lower)
        upper = np.where(program.upper > _FAR, np.inf, program.upper)
        if np.array_equal(lower, program.lower) and np.array_equal(upper, program.upper):
            return engine(program, request)
        outcome = engine(replace(program, lower=lower, upper=upper), request)
        is_near = outcome.x is None or np.abs(outcome.x).max() <= _FAR
        return outcome if is_near and outcome.ending != "unbounded" else engine(program, request)

    return solve


class Incumbent:
    """A back end's latest point, handed from its thread to the one that checks answers."""

    def __init__(self, request: Request) -> None:
        self._found, self._latest = request.found, deque[Array](maxlen=1)

    def put(self, x: Array) -> None:
        self._latest.append(x)

    def pass_on(self) -> None:
        if self._latest and self._found:
            self._found(self._latest.pop())


def interruptibly(
    work: Callable[[], Returned],
    cancel: Callable[[], object],
    run: Run,
    poll: Callable[[], None] = lambda: None,
) -> Returned | None:
    """Do compiled work on another thread, so that this one can watch the clock and Ctrl-C.

    None if it does not stop when asked. It is then left to end by itself.
    """
    pool = ThreadPoolExecutor(1)
    future, deadline = pool.submit(work), math.inf
    try:
        while not wait([future], 0.05).done and time.monotonic() < deadline:
            poll()
            if run.expired:
                deadline = min(deadline, time.monotonic() + GRACE)
                cancel()
        poll()
    except BaseException:
        cancel()
        raise
    finally:
        pool.shutdown(wait=False)
    return future.result() if future.done() else None
