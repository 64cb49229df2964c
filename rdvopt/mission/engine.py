"""The `[spacecraft]` table of a flight under thrust.

A weak engine cannot make a burn at periapsis, so that is an impulse, by an engine of its own.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Duration, Length, Number, context
from rdvopt.core.trajectory import Array
from rdvopt.core.units import STANDARD_GRAVITY
from rdvopt.dynamics.center import BODIES
from rdvopt.mission.ends import End
from rdvopt.mission.limits import NEWTON as NEWTON
from rdvopt.mission.limits import Spacecraft, Thrust

#: No engine with the thrust for a burn at periapsis has a greater specific impulse, in s.
_MOST_IMPULSE_ISP = 1000.0


class PoweredSpacecraft(Spacecraft):
    """A spacecraft whose engine may be a weak one, which fires for days."""

    #: The most that the engine gives, in N. In a tour it makes the legs low-thrust.
    thrust: Thrust | None = None
    #: The share of the time for which the engine can fire. It lowers the thrust by that factor.
    duty_cycle: Annotated[Number, Field(gt=0, le=1)] | None = None
    #: Whether the engine may fire in the centre's shadow. If not, it is off from the start of the
    #: penumbra to its end. That is the default about a planet or the Moon with an `epoch`, unless
    #: the flight is in patched conics.
    thrust_in_shadow: bool | None = None
    #: The distance from the Sun, in km, beyond which the arrays no longer give the engine its full
    #: power. There the thrust falls with the power, and the specific impulse stays.
    full_thrust_within: Annotated[Length, Field(gt=0)] | None = None
    #: The power of the distance by which the arrays' output falls. Left out, it is 2.
    power_exponent: Annotated[Number, Field(gt=0, le=4)] | None = None
    #: The specific impulse, in s, of a second engine, which makes the burn that leaves a parking
    #: orbit or enters a capture orbit. Left out, those burns are charged at `isp`, which must
    #: then be a chemical engine's.
    impulse_isp: Annotated[Duration, Field(gt=0)] | None = None

    @property
    def is_low_thrust(self) -> bool:
        return bool(self.thrust)

    @property
    def impulse_exhaust_speed(self) -> float:
        return (self.impulse_isp or self.isp) * STANDARD_GRAVITY

    @property
    def mean_thrust(self) -> float:
        """At full power, over the duty cycle, in N."""
        return (self.thrust or 0.0) * (self.duty_cycle or 1.0)

    @property
    def power_law(self) -> tuple[float, float]:
        """The distance out to which the power is full, and the exponent of its fall."""
        return self.full_thrust_within or math.inf, self.power_exponent or 2.0

    def available_thrust(self, radii: Array) -> Array:
        """The mean thrust at distances from the centre, in N."""
        within, exponent = self.power_law
        return self.mean_thrust / np.maximum(radii / within, 1.0) ** exponent

    @model_validator(mode="before")
    @classmethod
    def _no_shadow(cls, given: Any) -> Any:
        refuse_shadow(given)
        return given

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        for name in ("duty_cycle", "full_thrust_within", "power_exponent", "impulse_isp"):
            if self.thrust is None and vars(self)[name] is not None:
                raise InputError(f"{name} needs a `thrust`")
        if self.thrust and self.burn_thrust:
            raise InputError("give thrust for low thrust or burn_thrust for burns, not both")
        if self.power_exponent is not None and self.full_thrust_within is None:
            raise InputError("power_exponent needs `full_thrust_within`, where the fall begins")
        if self.thrust is None and self.thrust_in_shadow is not None:
            raise InputError("thrust_in_shadow needs a `thrust`")
        center = context().center
        if self.thrust_in_shadow is False and center is not None:
            if center.body == "sun" or center.body not in BODIES:
                raise InputError(
                    "thrust_in_shadow = false needs a planet or the Moon as the center"
                )
            if context().epoch is None:
                raise InputError("thrust_in_shadow = false needs an `epoch`, to place the Sun")
        if self.full_thrust_within and center is not None and center.body not in (None, "sun"):
            raise InputError('full_thrust_within is a distance from the Sun: use center = "sun"')
        return self


class ThrustingSpacecraft(PoweredSpacecraft):
    """A spacecraft whose engine is a weak one."""

    #: The most that the engine gives, in N.
    thrust: Thrust


def engine_of(craft: Spacecraft | None) -> PoweredSpacecraft:
    if not (isinstance(craft, PoweredSpacecraft) and craft.is_low_thrust):
        raise InputError("low-thrust legs need a `thrust` in [spacecraft]")
    return craft


def require_flyable_ends(
    craft: PoweredSpacecraft, ends: Sequence[End | None], refuse: Callable[[str], None]
) -> None:
    """`refuse` is told of a fault that a saved result may have."""
    if (launch := ends[0]) and launch.max_declination and launch.is_plain:
        raise InputError(
            "departure.max_declination needs an excess speed: give launch_v_infinity, a launcher "
            "or a parking orbit"
        )
    burns = any(end and end.periapsis for end in ends)
    if craft.impulse_isp and not burns:
        raise InputError("spacecraft.impulse_isp needs an orbit in departure or in arrival")
    if burns and not craft.impulse_isp and craft.isp > _MOST_IMPULSE_ISP:
        refuse(
            f"a burn at periapsis would be charged at the isp of {craft.isp:g} s, though only a "
            "weak engine has that; give spacecraft.impulse_isp, that of the engine which makes it"
        )


def refuse_shadow(table: Any) -> None:
    for key in ("shadow", "shadows", "eclipse", "eclipses") if isinstance(table, Mapping) else ():
        if key in table:
            raise InputError(
                f"{key}: write `thrust_in_shadow = false` in [spacecraft] to stop the engine there"
            )
