"""What a MILP back end does: solve one scaled program, and stop when it is asked to."""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.program import LinearProgram

Returned = TypeVar("Returned")
#: Seconds that a back end has to stop once it is asked to, and to finish an answer after that.
GRACE = 0.8


@dataclass(frozen=True)
class Request:
    run: Run
    #: Values to start from, NaN where there is none.
    hint: Array | None = None
    #: To be told of each better point on the way.
    found: Callable[[Array], object] = lambda _: None
    #: It finishes an answer, so it goes on for a moment even if the run has expired.
    is_finishing: bool = False
    #: Where a back end puts each better point, from its own thread. Only the last is kept.
    incumbent: deque[Array] = field(default_factory=lambda: deque(maxlen=1))

    @property
    def seconds(self) -> float:
        """A little over, so that the run sees its own limit first."""
        return max(self.run.remaining, GRACE) if self.is_finishing else self.run.remaining + 0.1

    def call(self, work: Callable[[], Returned], cancel: Callable[[], object]) -> Returned | None:
        """Do compiled work on another thread, so that this one can watch the clock and Ctrl-C.

        None if it does not stop when asked. It is then left to end by itself.
        """
        if self.is_finishing:
            return work()
        pool = ThreadPoolExecutor(1)
        future, deadline = pool.submit(work), math.inf
        try:
            while not wait([future], 0.05).done and time.monotonic() < deadline:
                self._pass_on()
                if self.run.expired:
                    deadline = min(deadline, time.monotonic() + GRACE)
                    cancel()
            self._pass_on()
        except BaseException:
            cancel()
            raise
        finally:
            pool.shutdown(wait=False)
        return future.result() if future.done() else None

    def _pass_on(self) -> None:
        if self.incumbent:
            self.found(self.incumbent.pop())


@dataclass(frozen=True)
class Termination:
    #: "unbounded" may also be infeasible. "stopped" is by a limit or a fault.
    status: Literal["optimal", "infeasible", "unbounded", "stopped"]
    x: Array | None = None
    #: No point costs less.
    bound: float = -math.inf
    #: Of a program without integers: the objective's derivative by each row's bound.
    duals: Array | None = None
    #: Whether the bound may be published.
    is_proof: bool = True
    #: Nodes or conflicts.
    effort: int = 1
    #: The back end's own words for a fault.
    fault: str | None = None


INFEASIBLE = Termination("infeasible", bound=math.inf)
BackEnd = Callable[[LinearProgram, Request], Termination]
