"""Measured facts about an answer, each held against its limit, and how they are shown."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from rdvopt.core.report import Table, labelled, printable

#: A limit may be passed by this fraction, so that an answer that sits on it survives rounding.
LIMIT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Check:
    """`value` must be at most `limit`, or at least `limit` where `at_least` is set."""

    #: What is measured.
    name: str
    #: What it came to.
    value: float
    #: The most, or the least, that is allowed. It may be passed by 1e-9 of `scale`.
    limit: float
    #: Of the value and the limit, for display.
    unit: str = ""
    #: Whether the limit is a floor.
    at_least: bool = False
    #: What the excess is measured against; the limit itself by default.
    scale: float | None = None

    @property
    def excess(self) -> float:
        """How far the limit is broken, as a fraction; negative where it is kept."""
        over = self.limit - self.value if self.at_least else self.value - self.limit
        return math.inf if math.isnan(over) else over / (self.scale or abs(self.limit) or 1.0)

    @property
    def passed(self) -> bool:
        return bool(self.excess <= LIMIT_TOLERANCE)

    def __str__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        bound = "at least" if self.at_least else "at most"
        return f"{self.name} is {self.value:.7g}{unit}, and must be {bound} {self.limit:.7g}{unit}"


def holds(claim: str, truth: object) -> Check:
    """A check that has no number: it counts the one way in which the claim can be false."""
    return Check(f"exceptions to '{claim}'", 0.0 if truth else 1.0, 0.0)


def worst_by_name(checks: Iterable[Check]) -> tuple[Check, ...]:
    worst: dict[str, Check] = {}
    for check in checks:
        if check.name not in worst or check.excess > worst[check.name].excess:
            worst[check.name] = check
    return tuple(worst.values())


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
