"""Bodies that follow tables of states: where they are, and where the tables do not say."""

import math
from dataclasses import dataclass

import numpy as np

from rdvopt.core.calendar import Calendar
from rdvopt.core.errors import InputError, warn
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import Center
from rdvopt.dynamics.state_table import StateTable

#: How far a table may be off where an answer uses it, in parts of the distance and of the speed.
_COARSE, _COARSE_SPEED = 1e-6, 1e-4
#: In s. Dates that are printed to the millisecond leave this much of the motion open anyway.
_ROUNDING = 2e-3


def written_time(t: float, center: Center, epoch: float | None) -> str:
    """For a message: a date in the scenario's time scale, if it has dates."""
    calendar = Calendar.of(epoch)
    if calendar is None or not abs(calendar.epoch + t / DAY) < 7e5:
        return f"t = {t:g}" + ("" if center.is_canonical else " s")
    return f"{calendar.text(t)} {calendar.scale}"


@dataclass(frozen=True, eq=False)
class TableMotion:
    """A body's tables, one for each smooth stretch. It takes times since t = 0."""

    name: str
    tables: tuple[StateTable, ...]
    #: The time that the tables count from.
    start: float
    center: Center
    #: The date of t = 0.
    epoch: float | None

    def __call__(self, times: Array) -> Array:
        owners, states = self._owners(times), np.empty((len(times), 6))
        for number in np.unique(owners):
            rows = owners == number
            states[rows] = self.tables[number].at(times[rows] - self.start, self.center.mu)
        return states

    @property
    def row_times(self) -> Array:
        """Where the acceleration may jump."""
        spans = ((table.times, *table.span) for table in self.tables)
        rows = [t for own, first, last in spans for t in own if first <= t <= last]
        return self.start + np.array(rows)

    def require_span(self, name: str, horizon: float) -> None:
        """From t = 0 to the horizon, with no gap."""
        reached = -math.inf
        for first, last in sorted(table.reach for table in self.tables):
            if self.start + first <= max(reached, 0.0):
                reached = max(reached, self.start + last)
        if reached >= horizon:
            return
        if not any(table.continued for table in self.tables):
            resumed = [
                t for own in self.tables if reached < (t := self.start + own.span[0]) < horizon
            ]
            t = 0.0 if reached < 0 else (reached + min(resumed)) / 2 if resumed else horizon
            raise self._outside(t)
        warn(
            f"the table of {name} spans only {self._written(*self.tables[0].span)}; all its states "
            "lie on one conic, which is followed outside that span"
        )

    def too_coarse(self, name: str, t: float) -> str | None:
        """Why the table does not say well enough where the body is at a time, if it does not."""
        center, table = self.center, self.tables[self._owners(np.array([t]))[0]]
        error, (first, last) = table.error_at(t - self.start, center.mu)
        radius, speed = np.linalg.norm(self(np.array([t])).reshape(2, 3), axis=1)
        speed = max(speed, np.sqrt(center.mu / radius))
        allowed = max(_COARSE * radius, 0.0 if center.is_canonical else _ROUNDING * speed)
        # An error that comes and goes within a step changes at about four times its size a step.
        if error <= min(allowed, _COARSE_SPEED * speed * (last - first) / 4):
            return None
        size = f"{float(f'{error:.2g}'):.10g}" + ("" if center.is_canonical else " km")
        return (
            f"the table of {name} is too coarse from {self._written(first, last)}: the answer "
            f"needs it at {written_time(t, center, self.epoch)}, where it may be off by {size}; "
            "get a table with shorter steps or more digits there, or keep the dates out of that "
            "stretch"
        )

    def _owners(self, times: Array) -> Array:
        """Which table holds at each time. Where two stretches meet, the later one does."""
        owners, elapsed = np.full(len(times), -1), times - self.start
        for spans in ([own.reach for own in self.tables], [own.span for own in self.tables]):
            for number, (first, last) in enumerate(spans):
                is_continued = bool(self.tables[number].continued)
                owners[(first <= elapsed) & (elapsed <= last) | is_continued] = number
        if (owners < 0).any():
            raise self._outside(times[np.argmin(owners)])
        return owners

    def _outside(self, t: float) -> InputError:
        spans = " and ".join(self._written(*table.span) for table in self.tables[:4])
        return InputError(
            f"{written_time(t, self.center, self.epoch)} is outside the span of the table of "
            f"{self.name}, {spans}; keep the epoch and the horizon within it, or get a longer "
            'table (beside a `file`, motion = "integrated" takes its nearest state as an orbit)'
        )

    def _written(self, *span: float) -> str:
        return " to ".join(written_time(self.start + t, self.center, self.epoch) for t in span)
