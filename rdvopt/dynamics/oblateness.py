"""The centre's second zonal harmonic: the one force that the searches model."""

import math

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.force import Force


def j2_acceleration(
    t: float, r: Array, v: Array, mass: float, parameters: Array
) -> tuple[float, float, float]:
    """Vallado 2013, eq. 8-30, about any pole."""
    mu, oblateness = parameters[0], parameters[1]
    x, y, z = parameters[2], parameters[3], parameters[4]
    square, height = r[0] * r[0] + r[1] * r[1] + r[2] * r[2], r[0] * x + r[1] * y + r[2] * z
    inverse = 1.0 / square
    size = -1.5 * mu * oblateness * inverse * inverse * inverse * math.sqrt(square)
    outward, poleward = size * (1.0 - 5.0 * height * height * inverse), 2.0 * size * height
    return (
        outward * r[0] + poleward * x,
        outward * r[1] + poleward * y,
        outward * r[2] + poleward * z,
    )


class Oblateness(Force):
    def __init__(self, mu: float, oblateness: float, pole: Array) -> None:
        """`oblateness` is J2 times the square of the radius that it is referred to."""
        super().__init__("J2", j2_acceleration, (mu, oblateness, *pole))

    @property
    def size(self) -> float:
        return float(self.parameters[1])
