"""The units of axes and labels."""

from typing import NamedTuple

from rdvopt.core.dates import format_date
from rdvopt.core.report import labelled
from rdvopt.core.units import AU, DAY, YEAR
from rdvopt.mission.base import Mission
from rdvopt.mission.body import Orbit
from rdvopt.mission.planets import PLANETS
from rdvopt.plots.style import short


class Scale(NamedTuple):
    symbol: str
    size: float

    def axis(self, name: str) -> str:
        return labelled(name, self.symbol or "canonical")

    def written(self, value: float, digits: int = 4) -> str:
        return f"{value / self.size:.{digits}g} {self.symbol}".rstrip()


def _largest_under(mission: Mission, value: float, *scales: tuple[str, float]) -> Scale:
    if mission.center.is_canonical:
        return Scale("", 1.0)
    return Scale(*next((scale for scale in scales if value >= 3 * scale[1]), scales[-1]))


def time_scale(mission: Mission, span: float) -> Scale:
    return _largest_under(mission, span, ("yr", YEAR), ("d", DAY), ("h", 3600.0), ("s", 1.0))


def length_scale(mission: Mission, reach: float) -> Scale:
    if mission.center.body == "sun":
        return Scale("au", AU)
    return _largest_under(mission, reach, ("10³ km", 1e3), ("km", 1.0))


def speed_scale(mission: Mission, speed: float) -> Scale:
    return _largest_under(mission, 3 * speed, ("km/s", 1.0), ("m/s", 1e-3))


def time_axis(mission: Mission, span: float, name: str = "time") -> str:
    scale = time_scale(mission, span)
    if mission.epoch is None:
        return scale.axis(name)
    return f"{name} ({scale.symbol} after {moment(mission, 0.0, span)})"


def moment(mission: Mission, t: float, span: float) -> str:
    """A date as fine as the span of the picture needs, or else the time."""
    if mission.epoch is None:
        return f"t = {time_scale(mission, span).written(t)}"
    date = format_date(mission.epoch + t / DAY)
    return date[:10] if span >= 30 * DAY else f"{date[:16].replace('T', ' ')} TDB"


def shown(name: str) -> str:
    return name.capitalize() if name in PLANETS else short(name)


def shown_chaser(chaser: Orbit) -> str:
    return shown(chaser.label("start"))
