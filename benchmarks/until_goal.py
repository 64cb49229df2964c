"""A search that ends at a known cost, to time how soon that is reached."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import rdvopt
from rdvopt.solvers import Descent


class UntilGoal(Descent):
    """What `auto` is on a route, but with no more starts once an answer is good enough."""

    name = "descent-until-goal"

    #: In km/s.
    goal: float = 0.0
    #: Of CPU time, after which it gives up. A time limit would count the wall's.
    seconds: float = 1e9

    def solve(self, problem: rdvopt.BlackBox, run: rdvopt.Run) -> None:
        def guesses() -> Iterator[Any]:
            for batch in problem.guesses():
                yield batch
                is_reached = run.best and run.best.objective <= self.goal
                if is_reached or run.clock.cpu > self.seconds:
                    return

        super().solve(replace(problem, guesses=guesses), run)
