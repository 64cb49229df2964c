"""One end of a transfer: a body, and what an excess velocity costs there."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rdvopt.astro.arcs.ends import ANY_SPEED, EndPrice
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.motions import Motion
from rdvopt.mission.body import Orbit
from rdvopt.mission.ends.keys import Launcher, Periapsis
from rdvopt.mission.propagator import Propagator


@dataclass(frozen=True, eq=False)
class End:
    """By default the body's velocity is matched, and the whole excess velocity is a burn."""

    #: With no anomaly, any phase of its orbit will do.
    body: Orbit
    #: It says where the body is.
    propagator: Propagator = field(repr=False)
    #: False where the body is only intercepted or passed.
    is_matched: bool = True
    #: The axes of the body's equator, if it is a planet.
    axes: Array | None = None
    #: That of the parking or capture orbit.
    periapsis: Periapsis | None = None
    #: The excess speed that a launcher gives, or that an entry or a flyby allows.
    free: float = 0.0
    #: The mass that is lifted to each excess speed.
    launcher: Launcher | None = None
    #: The limit on the angle between the excess velocity and the equator, in rad.
    max_declination: float | None = None
    #: The limit on the excess speed.
    max_speed: float = ANY_SPEED

    @property
    def is_placed(self) -> bool:
        return self.body.is_placed

    @cached_property
    def motion(self) -> Motion:
        """In the true forces. With no anomaly, that of the body which is at its periapsis."""
        return self.propagator.motion(self.body)

    def track(self, end: float, start: float = 0.0) -> Array:
        """The motion as kernels take it. Unless a conic, it holds between the two times."""
        return self.propagator.track(self.body, end, start)

    @property
    def reference_state(self) -> tuple[Array, Array]:
        """A state that tells the size and shape of the orbit, and takes no integration."""
        return self.propagator.reference_state(self.body)

    @property
    def is_plain(self) -> bool:
        """Whether the whole excess velocity is a burn."""
        return self.periapsis is None and not self.free

    @property
    def is_reported(self) -> bool:
        return self.axes is not None or not self.is_plain

    def burn(self, speed: float) -> float:
        """For an excess speed. The check uses this, and the searches use `price`."""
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

    def price(self) -> EndPrice:
        """The burn and the limits, as kernels take them."""
        free = float(min(self.free, ANY_SPEED))
        price = EndPrice(free_speed=free, max_speed=self.max_speed)
        if self.periapsis:
            escape = self.periapsis.escape_squared
            local = math.sqrt(free * free + escape) if free else self.periapsis.speed
            price = price._replace(escape_squared=escape, free_speed=local)
        if self.max_declination and self.axes is not None:
            pole = tuple(self.axes[2].tolist())
            price = price._replace(max_sine=math.sin(self.max_declination), pole=pole)
        return price
