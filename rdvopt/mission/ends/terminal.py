"""One end of a flight with its keys read against its body."""

import math
from dataclasses import dataclass

import numpy as np

from rdvopt.astro.arcs.ends import ANY_SPEED
from rdvopt.astro.arcs.ends import EndPrice as End
from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.ends.keys import Periapsis


@dataclass(frozen=True, eq=False)
class Terminal:
    body: Orbit
    #: The axes of the body's equator, if it is a planet.
    axes: Array | None = None
    #: That of the parking or capture orbit.
    periapsis: Periapsis | None = None
    #: The excess speed that a launcher gives, or that an entry or a flyby allows.
    free: float = 0.0

    @property
    def is_plain(self) -> bool:
        """Whether the whole excess velocity is a burn."""
        return self.periapsis is None and not self.free

    @property
    def is_reported(self) -> bool:
        return self.axes is not None or not self.is_plain

    def burn(self, speed: float) -> float:
        """For an excess speed. The check uses this, and the searches use `kernel`."""
        if self.periapsis is None:
            return max(speed - self.free, 0.0)
        given = self.periapsis.burn(self.free) if self.free else 0.0
        return max(self.periapsis.burn(speed) - given, 0.0)

    def burn_along(self, change: Array) -> Array:
        """The burn for an excess velocity, as a vector along it."""
        speed = math.hypot(*change)
        return self.burn(speed) * (change / speed if speed else np.array([1.0, 0.0, 0.0]))

    def passing_speed(self, speed: float) -> float:
        """The excess speed at the body, once any burn outside its gravity is left out."""
        return speed if self.periapsis else min(speed, self.free)

    def kernel(self) -> End:
        free = float(min(self.free, ANY_SPEED))
        if self.periapsis is None:
            return End(free_speed=free)
        escape = self.periapsis.escape_squared
        return End(escape, math.sqrt(free * free + escape) if free else self.periapsis.speed)
