"""The units of axes and labels."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from rdvopt.core.dates import Calendar, is_within_calendar
from rdvopt.core.report import labelled
from rdvopt.core.units import AU, DAY, YEAR
from rdvopt.dynamics.planets import PLANETS
from rdvopt.models.orbital import OrbitalModel
from rdvopt.plots.style import short


class Scale(NamedTuple):
    symbol: str
    size: float

    def axis(self, name: str) -> str:
        return labelled(name, self.symbol or "canonical")

    def written(self, value: float, digits: int = 4) -> str:
        return f"{value / self.size:.{digits}g} {self.symbol}".rstrip()


def _largest_under(mission: OrbitalModel, value: float, *scales: tuple[str, float]) -> Scale:
    if mission.center.is_canonical:
        return Scale("", 1.0)
    return Scale(*next((scale for scale in scales if value >= 3 * scale[1]), scales[-1]))


def time_scale(mission: OrbitalModel, span: float) -> Scale:
    return _largest_under(mission, span, ("yr", YEAR), ("d", DAY), ("h", 3600.0), ("s", 1.0))


def length_scale(mission: OrbitalModel, reach: float) -> Scale:
    if mission.center.body == "sun":
        return Scale("au", AU)
    return _largest_under(mission, reach, ("10³ km", 1e3), ("km", 1.0))


def speed_scale(mission: OrbitalModel, speed: float) -> Scale:
    return _largest_under(mission, 3 * speed, ("km/s", 1.0), ("m/s", 1e-3))


class TimeAxis:
    """From times to places along an axis: dates where there is an epoch."""

    def __init__(self, mission: OrbitalModel, span: float) -> None:
        self._scale, self._calendar = time_scale(mission, span), Calendar.of(mission.epoch)
        if self._calendar and not is_within_calendar(self._calendar.epoch, span):
            self._calendar = None

    def __call__(self, times: Any) -> Any:
        if self._calendar is None:
            return np.asarray(times) / self._scale.size
        return date2num(self._calendar.dates(times))

    def mark(self, axis: Axis, name: str = "") -> None:
        """Give an axis its ticks and its label."""
        if self._calendar is None:
            axis.set_label_text(self._scale.axis(name or "time"))
            return
        locator = AutoDateLocator(minticks=4, maxticks=8, tz="UTC")
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator, tz="UTC"))
        axis.set_label_text(labelled(name or "date", self._calendar.scale))


def moment(mission: OrbitalModel, t: float, span: float) -> str:
    """A date as fine as the span of the picture needs, or else the time."""
    if (calendar := Calendar.of(mission.epoch)) is None:
        return f"t = {time_scale(mission, span).written(t)}"
    date = calendar.text(t)
    return date[:10] if span >= 30 * DAY else f"{date[:16].replace('T', ' ')} {calendar.scale}"


def shown(name: str) -> str:
    return name.capitalize() if name in PLANETS else short(name)
