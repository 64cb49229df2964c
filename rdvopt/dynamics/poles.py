"""The oblateness of the bodies known by name, and where their poles point."""

import math

import numpy as np

from rdvopt.core.dates import JD_OF_MJD2000
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.planets import EQUATORIAL_TO_ECLIPTIC

#: Referred to the equatorial radii of `center.BODIES`. The Earth's is EGM96's.
J2 = {
    "sun": 2.2e-7,
    "mercury": 5.03e-5,
    "venus": 4.404e-6,
    "earth": 1.08262668e-3,
    "moon": 2.0336e-4,
    "mars": 1.9566e-3,
    "jupiter": 1.46965e-2,
    "saturn": 1.63241e-2,
    "uranus": 3.5107e-3,
    "neptune": 3.5365e-3,
    "pluto": 0.0,  # none has been measured
}
#: Right ascension and declination at J2000, then their rates per century, in degrees (IAU 2009).
_POLES = {
    "sun": (286.13, 63.87, 0.0, 0.0),
    "mercury": (281.0097, 61.4143, -0.0328, -0.0049),
    "venus": (272.76, 67.16, 0.0, 0.0),
    "moon": (269.9949, 66.5392, 0.0031, 0.0130),
    "mars": (317.68143, 52.88650, -0.1061, -0.0609),
    "jupiter": (268.056595, 64.495303, -0.006499, 0.002413),
    "saturn": (40.589, 83.537, -0.036, -0.004),
    "uranus": (257.311, -15.175, 0.0, 0.0),
    "neptune": (299.36, 43.46, 0.0, 0.0),
    "pluto": (132.993, -6.163, 0.0, 0.0),
}
#: The largest periodic terms: an angle at J2000, its rate per century, and the two amplitudes.
_NUTATIONS = {
    "moon": [(125.045, -1935.5364525, -3.8787, 1.5419), (250.089, -3871.072905, -0.1204, 0.0239)],
    "neptune": [(357.85, 52.316, 0.70, -0.51)],
}


def true_pole(body: str, date: float) -> Array:
    """At a date in MJD2000: in ecliptic J2000 for the Sun, and otherwise in equatorial J2000."""
    if body == "earth":
        import erfa

        return erfa.pnm06a(JD_OF_MJD2000, date)[2]
    centuries = (date - 0.5) / 36525.0
    ra, dec, ra_rate, dec_rate = _POLES[body]
    ra, dec = ra + ra_rate * centuries, dec + dec_rate * centuries
    for start, rate, of_ra, of_dec in _NUTATIONS.get(body, ()):
        angle = math.radians(start + rate * centuries)
        ra, dec = ra + of_ra * math.sin(angle), dec + of_dec * math.cos(angle)
    ra, dec = math.radians(ra), math.radians(dec)
    pole = np.array([math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)])
    return EQUATORIAL_TO_ECLIPTIC @ pole if body == "sun" else pole
