"""What checking a result found, and how checks are shown."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Self

from rdvopt.core.checks import Check
from rdvopt.core.report import Table, labelled, printable


class Verdict(tuple[Check, ...]):
    """The checks of a result. Print it to see what `rdvopt check` shows."""

    #: What the flight assumes, and what the checks do not vouch for.
    notes: tuple[str, ...]

    def __new__(cls, checks: Iterable[Check], notes: Iterable[str] = ()) -> Self:
        verdict = super().__new__(cls, checks)
        verdict.notes = tuple(notes)
        return verdict

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self)

    def to_text(self, all_checks: bool = False) -> str:
        failed = [check for check in self if not check.passed]
        shown = self if all_checks else failed
        outcome = f"All checks passed. {checks_summary(self)}."
        if failed:
            outcome = f"The check FAILED: {len(failed)} of {len(self)}."
        notes = [textwrap.fill(printable(note), 100, subsequent_indent="  ") for note in self.notes]
        table = f"{checks_table(shown)}\n\n" if shown else ""
        return table + "\n".join([printable(outcome), *notes])

    def __str__(self) -> str:
        return self.to_text()


def checks_summary(checks: Sequence[Check]) -> str:
    """How many there are, and the misses."""
    misses = [
        f"{check.name} {f'{check.value:.2g} {check.unit}'.strip()}"
        for check in checks
        if check.name.endswith(" miss")
    ]
    return "; ".join([f"{len(checks)} measured", *misses])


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
