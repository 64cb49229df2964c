"""Label setting in a beam, on ever finer grids of dates."""

from typing import Annotated

from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.routing.dated_routing import DatedRouting


class Beam(Solver):
    """One vehicle's best few targets of many, by a beam search that leaves nothing to chance."""

    name = "beam"
    takes = (DatedRouting,)
    evaluation_unit = "labels of a beam"

    #: The most partial tours of each length that go on.
    width: Annotated[Count, Field(gt=0, le=10_000_000)] = 30_000

    def refusal(self, problem: DatedRouting) -> str | None:
        from rdvopt.routing.beam import why_no_beam

        return why_no_beam(problem)

    def solve(self, problem: DatedRouting, run: Run) -> None:
        from rdvopt.routing.beam import BeamSearch

        BeamSearch(problem, run, self.width).solve()
