"""What a solve returns."""

import html
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from rdvopt.core import result_format
from rdvopt.core.checks import Check
from rdvopt.core.files import PathLike, write_text
from rdvopt.core.model import Model
from rdvopt.core.report import Table, labelled, printable
from rdvopt.core.run import Proof
from rdvopt.core.trajectory import Encounter, Impulse, Samples, Trajectory

Status = Literal["optimal", "feasible", "infeasible", "unsolved"]
_ALTERNATIVES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    model: Model
    solver: Mapping[str, Any]
    seed: int
    status: Status
    trajectory: Trajectory | None = None
    alternatives: Sequence[Trajectory] = ()
    checks: Sequence[Check] = ()
    proof: Proof | None = None
    #: Why there is no answer, or why the search was cut short.
    message: str = ""
    #: Times, evaluations, the history of improvements, and what the solver recorded.
    statistics: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)

    @property
    def objective(self) -> float | None:
        return self.trajectory.objective if self.trajectory else None

    @property
    def impulses(self) -> Sequence[Impulse]:
        return self.trajectory.impulses if self.trajectory else ()

    @property
    def encounters(self) -> Sequence[Encounter]:
        return self.trajectory.encounters if self.trajectory else ()

    @property
    def samples(self) -> Samples | None:
        return self.trajectory.samples if self.trajectory else None

    @property
    def details(self) -> Mapping[str, Any]:
        return self.trajectory.details if self.trajectory else {}

    @property
    def final_mass(self) -> float | None:
        return self.details.get("final_mass")

    def to_dict(self) -> dict[str, Any]:
        """The contents of a result file."""
        proof = self.proof
        return result_format.plain(
            {
                "format": result_format.FORMAT,
                "scenario": self.model.to_scenario(),
                "solver": self.solver,
                "seed": self.seed,
                "versions": self.versions,
                "status": self.status,
                "message": self.message,
                **result_format.write_trajectory(self.trajectory or Trajectory()),
                "proof": proof and {"over": proof.over, "bound": proof.bound, "value": proof.value},
                "alternatives": [result_format.write_trajectory(t) for t in self.alternatives],
                "checks": [vars(check) | {"passed": check.passed} for check in self.checks],
                "statistics": self.statistics,
            }
        )

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"

    def save(self, path: PathLike) -> None:
        write_text(path, self.to_json())

    def _headline(self) -> list[str]:
        unit = self.model.objective_unit
        found = "" if self.objective is None else f", objective {self.objective:.8g} {unit}"
        lines = [
            f"{self.status}{found.rstrip()} (solver {self.solver['solver']}, seed {self.seed})"
        ]
        if self.proof and self.proof.value is not None:
            gap = max(self.proof.value - self.proof.bound, 0.0)
            lines.append(
                f"bound over the {self.proof.over}: nothing costs less than "
                f"{f'{self.proof.bound:.8g} {unit}'.rstrip()} (gap {gap:.2g})"
            )
            below = self.proof.bound - 1e-7 * abs(self.proof.bound)
            if self.objective is not None and self.objective < below:
                lines.append(f"this answer goes beyond the {self.proof.over}, and costs less")
        return [*lines, self.message] if self.message else lines

    def _tables(self) -> list[Table]:
        if self.trajectory is None:
            return []
        tables = [*self.model.report(self.trajectory), checks_table(self.checks)]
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

    def __str__(self) -> str:
        headline = "\n".join(map(printable, self._headline()))
        return "\n\n".join([headline, *map(str, self._tables())])

    def __repr__(self) -> str:
        return f"<Result: {printable(self._headline()[0])}>"

    def _repr_html_(self) -> str:
        headline = "<br>".join(map(html.escape, self._headline()))
        return f"<p>{headline}</p>" + "".join(table._repr_html_() for table in self._tables())


def checks_table(checks: Sequence[Check]) -> Table:
    rows = [
        [
            labelled(check.name, check.unit),
            f"{check.value:.7g}",
            ">=" if check.at_least else "<=",
            f"{check.limit:.7g}",
            "ok" if check.passed else "FAILED",
        ]
        for check in checks
    ]
    return Table("Checks", ["measured", "value", "", "limit", ""], rows)
