"""The base of every back end."""

from importlib.util import find_spec
from typing import Any, ClassVar

from rdvopt.core.formulations import Formulation
from rdvopt.core.record import Record
from rdvopt.core.run import Run


class Solver(Record):
    """A frozen record of options with one method. It knows no orbit and no model."""

    #: The name that `--solver` and solver files use.
    name: ClassVar[str] = ""
    #: The formulations that it solves, the one it prefers first.
    takes: ClassVar[tuple[type[Formulation], ...]] = ()
    #: The packages that it imports, each with the way to get it.
    needs: ClassVar[dict[str, str]] = {}
    #: What it tells `Run.count` of, such as "moves". Solvers that name one unit are ranked by it.
    #: A black box counts for itself.
    evaluation_unit: ClassVar[str] = ""
    #: Whether it lays grids of its own, so that a model need not first list candidates for it.
    lays_grids: ClassVar[bool] = False

    def solve(self, problem: Any, run: Run) -> None:
        """Hand points to `run.offer`, and return soon after `run.expired` turns true."""
        raise NotImplementedError

    def refusal(self, problem: Any) -> str | None:
        """Why it cannot take this particular formulation."""
        return None

    def missing(self) -> str | None:
        """What must be installed before it can run."""
        for package, remedy in self.needs.items():
            if find_spec(package) is None:
                return f"{package} is not installed; {remedy}"
        return None

    @property
    def label(self) -> str:
        return self.name or type(self).__name__

    def to_table(self) -> dict[str, Any]:
        """The solver as the table of a solver file."""
        return {"solver": self.label, **self.model_dump(mode="json", exclude_none=True)}
