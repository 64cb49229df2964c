"""What a solve returns."""

import html
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from rdvopt import __version__
from rdvopt.core import result_format
from rdvopt.core.checks import Check, checks_summary, checks_table
from rdvopt.core.errors import InputError
from rdvopt.core.files import PathLike, write_text
from rdvopt.core.model import Model
from rdvopt.core.proof import Proof
from rdvopt.core.report import Table, labelled, printable
from rdvopt.core.restating import naming_damage
from rdvopt.core.run import START
from rdvopt.core.trajectory import Array, Encounter, Impulse, Samples, Trajectory
from rdvopt.core.units import DAY

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "feasible", "infeasible", "unsolved"]
_ALTERNATIVES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a solve returns: the best checked answer, how good it is known to be, and its origin.

    Print it to see it. `burns` and `events` are its tables, `states` gives the flight at any
    times, and `save` writes the file that `rdvopt.load_result` reads.
    """

    #: The problem that was solved.
    model: Model
    #: The solver and its options, as the table of a solver file.
    solver: Mapping[str, Any]
    #: The seed that repeats the run.
    seed: int
    #: "optimal" (proved), "feasible" (checked), "infeasible" (proved) or "unsolved".
    status: Status
    #: The answer, or None.
    trajectory: Trajectory | None = None
    #: Other local optima, cheapest first.
    alternatives: Sequence[Trajectory] = ()
    #: What the re-flight measured, the worst of each name.
    checks: Sequence[Check] = ()
    #: A bound on the objective, and what it is a bound over.
    proof: Proof | None = None
    #: Why there is no answer, or why the search was cut short.
    message: str = ""
    #: Times, evaluations, the history of improvements, and what the solver recorded.
    statistics: Mapping[str, Any] = field(default_factory=dict)
    #: Of rdvopt, Python and the back ends that were loaded.
    versions: Mapping[str, str] = field(default_factory=dict)
    #: The solver, or step of a chain, whose point is the answer; "start" if none bettered what
    #: it was handed.
    found_by: str | None = None
    #: The warnings that were given while the scenario was read and solved.
    warnings: Sequence[str] = ()

    @property
    def objective(self) -> float | None:
        """What was minimised, in `model.objective_unit`."""
        return self.trajectory.objective if self.trajectory else None

    @property
    def impulses(self) -> Sequence[Impulse]:
        """The answer's burns."""
        return self.trajectory.impulses if self.trajectory else ()

    @property
    def encounters(self) -> Sequence[Encounter]:
        """The bodies that the answer meets."""
        return self.trajectory.encounters if self.trajectory else ()

    @property
    def samples(self) -> Samples | None:
        """The history of a powered flight."""
        return self.trajectory.samples if self.trajectory else None

    @property
    def details(self) -> Mapping[str, Any]:
        """Whatever else the model reports."""
        return self.trajectory.details if self.trajectory else {}

    @property
    def final_mass(self) -> float | None:
        """In kg, where the scenario has a spacecraft."""
        return self.details.get("final_mass")

    @property
    def vehicles(self) -> Sequence[Mapping[str, Any]]:
        """In a fleet, each vehicle's delta-v and masses."""
        return self.details.get("vehicles", ())

    @property
    def pole(self) -> Sequence[float] | None:
        """Under J2, the central body's axis as a unit vector."""
        return self.details.get("pole")

    @property
    def burns(self) -> "pd.DataFrame":
        """A row for each burn: its time, size, components and place, in km and s.

        Dates, here and in `events`, are in the time scale of the scenario's epoch.
        """
        with naming_damage(self.model):
            return _frame(self.model._burn_columns(self.trajectory or Trajectory()))

    @property
    def events(self) -> "pd.DataFrame":
        """A row for each body that is met: its name, the time and date, and a flyby's figures."""
        with naming_damage(self.model):
            return _frame(self.model._event_columns(self.trajectory or Trajectory()))

    def states(self, times: Any, vehicle: int | None = None) -> tuple[Array, Array]:
        """The spacecraft's positions and velocities, each (n, 3), in km and km/s.

        `times` are seconds since t = 0, or dates, which are in the scenario's time scale unless
        they name one. At a burn it is the state just after. In a fleet, say which `vehicle`.
        """
        if self.trajectory is None:
            raise InputError(f"the result is {self.status}, so it has no states")
        rows = self.model._flown_states(self.trajectory, times, vehicle)
        return rows[:, :3], rows[:, 3:]

    def to_dict(self) -> dict[str, Any]:
        """The contents of a result file."""
        proof, calendar = self.proof, self.model._calendar()
        return result_format.plain(
            {
                "format": result_format.FORMAT,
                "scenario": self.model.to_scenario(),
                "time_scale": calendar and calendar.scale,
                "solver": self.solver,
                "seed": self.seed,
                "versions": self.versions,
                "status": self.status,
                "message": self.message,
                "warnings": self.warnings,
                "found_by": self.found_by,
                **result_format.write_trajectory(self.trajectory or Trajectory()),
                "proof": proof and result_format.write_proof(proof),
                "alternatives": [result_format.write_trajectory(t) for t in self.alternatives],
                "checks": [vars(check) | {"passed": check.passed} for check in self.checks],
                "statistics": self.statistics,
            }
        )

    def to_json(self) -> str:
        """The text of a result file."""
        return json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"

    def save(self, path: PathLike) -> None:
        """Write a result file, whole or not at all."""
        write_text(path, self.to_json())

    @property
    def _is_of_this_version(self) -> bool:
        return self.versions.get("rdvopt") == __version__

    def _headline(self) -> list[str]:
        unit = self.model.objective_unit
        found = "" if self.objective is None else f", objective {self.objective:.8g} {unit}"
        if unit == "s" and (self.objective or 0.0) >= 2 * DAY:
            found += f" ({(self.objective or 0.0) / DAY:.3f} d)"
        solver = self.solver["solver"]
        # The start that `auto` keeps is of its own finding.
        found_by = solver if (solver, self.found_by) == ("auto", START) else self.found_by
        finder = "" if found_by in (None, solver) else f", found by {found_by}"
        lines = [f"{self.status}{found.rstrip()} (solver {solver}{finder}, seed {self.seed})"]
        lines += self.model._assumptions()
        lines += [self.message] if self.message else []
        if found_by == START:
            lines.append(f"{solver} did not better the start that it was handed")
        if self.proof and (bound := self.proof.in_words(self.objective, unit)):
            lines.append(bound)
        if self.checks and all(check.passed for check in self.checks):
            when = "" if self._is_of_this_version else " in the version that saved it"
            lines.append(f"all checks passed{when} ({checks_summary(self.checks)})")
        return lines

    def _tables(self, all_checks: bool = False) -> list[Table]:
        if self.trajectory is None:
            return []
        shown_checks = [check for check in self.checks if all_checks or not check.passed]
        with naming_damage(self.model):
            tables = [*self.model.report(self.trajectory), checks_table(shown_checks)]
        if self.alternatives:
            shown = self.alternatives[:_ALTERNATIVES_SHOWN]
            columns = {
                labelled("objective", self.model.objective_unit): [
                    f"{other.objective:.8g}" for other in shown
                ]
            } | self.model._telling_apart(shown)
            title = f"Other local optima ({len(shown)} of {len(self.alternatives)})"
            tables.append(Table(title, list(columns), list(zip(*columns.values(), strict=True))))
        return [table for table in tables if table.rows]

    def to_text(self, all_checks: bool = False) -> str:
        """What the terminal shows. Checks that passed take one line, unless all are asked for."""
        headline = "\n".join(map(printable, self._headline()))
        return "\n\n".join([headline, *map(str, self._tables(all_checks))])

    def __str__(self) -> str:
        return self.to_text()

    def __repr__(self) -> str:
        return f"<Result: {printable(self._headline()[0])}>"

    def _repr_html_(self) -> str:
        lines = [*self._headline(), *(f"warning: {each}" for each in self.warnings)]
        headline = "<br>".join(map(html.escape, lines))
        return f"<p>{headline}</p>" + "".join(table._repr_html_() for table in self._tables())


def _frame(columns: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)
