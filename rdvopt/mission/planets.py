"""Heliocentric states of the planets in ecliptic J2000, from ERFA or a user's SPK file."""

import math
from pathlib import Path

import numpy as np

from rdvopt.core.dates import JD_OF_MJD2000, format_date
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import AU, DAY, YEAR

#: In order from the Sun, which is how ERFA and SPK files number them.
PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune")
_OBLIQUITY = math.radians(84381.448 / 3600)  # IAU 1976, as JPL defines its ecliptic frame
EQUATORIAL_TO_ECLIPTIC = np.array(
    [
        [1.0, 0.0, 0.0],
        [0.0, math.cos(_OBLIQUITY), math.sin(_OBLIQUITY)],
        [0.0, -math.sin(_OBLIQUITY), math.cos(_OBLIQUITY)],
    ]
)
_BARYCENTRE, _SUN = 0, 10
#: By SPICE's numbers for J2000 and ECLIPJ2000.
_TO_EQUATORIAL = {1: np.eye(3), 17: EQUATORIAL_TO_ECLIPTIC.T}


def planet_states(planet: str, days: Array, ephemeris: Path | None = None) -> Array:
    """Rows (r, v) in km and km/s at epochs in MJD2000."""
    r, v = _from_spk(planet, days, ephemeris) if ephemeris else _from_erfa(planet, days)
    return np.hstack([r @ EQUATORIAL_TO_ECLIPTIC.T, v @ EQUATORIAL_TO_ECLIPTIC.T / DAY])


def longest_piece(planet: str) -> float:
    """The span, in seconds, over which one Chebyshev series follows the planet to rounding."""
    return DAY * {"mercury": 8, "earth": 8, "venus": 32, "mars": 32}.get(planet, 128)


def _from_erfa(planet: str, days: Array) -> tuple[Array, Array]:
    import erfa

    years = 100 if planet == "earth" else 1000
    outside = ~(np.abs(days - 0.5) <= years * YEAR / DAY)
    if outside.any():
        day = float(days[outside][0])
        date = format_date(day)[:10] if abs(day) < 2e6 else f"MJD2000 {day:g}"
        raise InputError(
            f"{date} is outside the years {2000 - years} to {2000 + years} that ERFA covers for "
            f'{planet}; move the dates, or name an SPK file with ephemeris = "FILE.bsp"'
        )
    if planet == "earth":
        state = erfa.epv00(JD_OF_MJD2000, days)[0]
    else:
        state = erfa.plan94(JD_OF_MJD2000, days, PLANETS.index(planet) + 1)
    return state["p"] * AU, state["v"] * AU


def _from_spk(planet: str, days: Array, path: Path) -> tuple[Array, Array]:
    import struct

    from jplephem.spk import SPK

    def from_origin(target: int) -> Array:
        state = np.full((6, len(days)), 0.0 if target == origin else np.nan)
        for segment in kernel.segments:  # a later segment overrides an earlier one, as in SPICE
            jd = JD_OF_MJD2000 + days
            covered = (segment.start_jd <= jd) & (jd <= segment.end_jd)
            if segment.target == target and covered.any():
                if segment.frame not in _TO_EQUATORIAL:
                    raise ValueError(f"body {target} is in neither J2000 nor ECLIPJ2000")
                r, rate = segment.compute_and_differentiate(JD_OF_MJD2000, days[covered])
                turn = _TO_EQUATORIAL[segment.frame]
                state[:, covered] = np.vstack([turn @ r[:3], turn @ rate[:3]])
                state[:, covered] += from_origin(segment.center)[:, covered]
        return state

    try:
        with SPK.open(str(path)) as kernel:
            targets = {segment.target for segment in kernel.segments}
            origin = _BARYCENTRE if _SUN in targets else _SUN
            system = PLANETS.index(planet) + 1
            # Planetary ephemerides give an outer planet only as its system's barycentre.
            own = planet == "earth" or system not in targets
            state = from_origin(100 * system + 99 if own else system) - from_origin(_SUN)
    except (OSError, ValueError, TypeError, RecursionError, struct.error) as error:
        raise InputError(f"cannot read {path} as an SPK file: {error}") from None
    if (missing := np.isnan(state[0])).any():
        date = format_date(float(days[missing][0]))[:10]
        raise InputError(f"{path} does not cover {planet} and the Sun on {date}")
    return state[:3].T, state[3:].T
