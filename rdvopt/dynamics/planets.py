"""States of the planets, Pluto and the Moon, from ERFA and JPL's elements or a user's SPK file."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from rdvopt.astro.orbits.elements import Elements, elements_to_state, true_from_mean
from rdvopt.core.dates import JD_OF_MJD2000, format_date
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import AU, DAY, YEAR

#: In order from the Sun, which is how ERFA and SPK files number them.
PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune")
NAMED_BODIES = (*PLANETS, "pluto", "moon")
_OBLIQUITY = math.radians(84381.448 / 3600)  # IAU 1976, as JPL defines its ecliptic frame
EQUATORIAL_TO_ECLIPTIC = np.array(
    [
        [1.0, 0.0, 0.0],
        [0.0, math.cos(_OBLIQUITY), math.sin(_OBLIQUITY)],
        [0.0, -math.sin(_OBLIQUITY), math.cos(_OBLIQUITY)],
    ]
)
_SUN, _MOON, _EARTH = 10, 301, 399
#: Pluto's a (au), e, i, mean longitude, longitude of perihelion and node (deg) at J2000, and their
#: rates per century: Standish, Keplerian Elements for Approximate Positions of the Major Planets.
_PLUTO = np.array(
    [
        [39.48211675, 0.24882730, 17.14001206, 238.92903833, 224.06891629, 110.30393684],
        [-0.00031596, 0.00005170, 0.00004818, 145.20780515, -0.04062942, -0.01183482],
    ]
)
_YEARS = {"earth": (1900, 2100), "moon": (1900, 2100), "pluto": (1800, 2051)}
#: By SPICE's numbers for J2000 and ECLIPJ2000.
_TO_EQUATORIAL = {1: np.eye(3), 17: EQUATORIAL_TO_ECLIPTIC.T}


def planet_states(planet: str, days: Array, ephemeris: Path | None = None) -> Array:
    """Heliocentric rows (r, v) in ecliptic J2000, in km and km/s, at epochs in MJD2000."""
    r, v = _from_spk(planet, _SUN, days, ephemeris) if ephemeris else _from_theory(planet, days)
    return np.hstack([r @ EQUATORIAL_TO_ECLIPTIC.T, v @ EQUATORIAL_TO_ECLIPTIC.T / DAY])


def moon_states(days: Array, ephemeris: Path | None = None) -> Array:
    """Likewise, but about the Earth and in equatorial J2000."""
    r, v = _from_spk("moon", _EARTH, days, ephemeris) if ephemeris else _moon(days)
    return np.hstack([r, v / DAY])


def named_body_states(
    name: str, center: str | None, epoch: float, ephemeris: Path | None, times: Array
) -> Array:
    """About the Sun, or the Moon's about the Earth, at seconds since the date `epoch`."""
    days = epoch + times / DAY
    return (
        moon_states(days, ephemeris) if center == "earth" else planet_states(name, days, ephemeris)
    )


def barycenter_states(days: Array) -> Array:
    """Of the solar system's barycentre, as `planet_states` gives them."""
    import erfa

    heliocentric, barycentric = erfa.epv00(JD_OF_MJD2000, days)
    r, v = (AU * (heliocentric[k] - barycentric[k]) @ EQUATORIAL_TO_ECLIPTIC.T for k in "pv")
    return np.hstack([r, v / DAY])


def longest_piece(planet: str) -> float:
    """The span, in seconds, over which one Chebyshev series follows the planet to rounding."""
    return DAY * {"moon": 4, "mercury": 8, "earth": 8, "venus": 32, "mars": 32}.get(planet, 128)


def covered_days(planet: str) -> tuple[float, float]:
    """The span of its built-in theory, in MJD2000."""
    first, last = _YEARS.get(planet, (1000, 3000))
    return 0.5 + (first - 2000) * YEAR / DAY, 0.5 + (last - 2000) * YEAR / DAY


def _require_covered(planet: str, days: Array) -> None:
    first, last = covered_days(planet)
    if (outside := ~((first <= days) & (days <= last))).any():
        day, years = float(days[outside][0]), _YEARS.get(planet, (1000, 3000))
        date = format_date(day)[:10] if abs(day) < 2e6 else f"MJD2000 {day:g}"
        theory = "JPL's table of elements" if planet == "pluto" else "ERFA"
        raise InputError(
            f"{date} is outside the years {years[0]} to {years[1] // 10 * 10} that {theory} covers "
            f'for {planet}; move the dates, or name an SPK file with ephemeris = "FILE.bsp"'
        )


def _moon(days: Array) -> tuple[Array, Array]:
    import erfa

    _require_covered("moon", days)
    state = erfa.moon98(JD_OF_MJD2000, days)
    return state["p"] * AU, state["v"] * AU


def _pluto(days: Array) -> tuple[Array, Array]:
    a, e, *angles = (_PLUTO[0] + _PLUTO[1] * ((days[:, None] - 0.5) / 36525.0)).T
    i, longitude, perihelion, node = np.radians(angles)
    anomaly = true_from_mean(longitude - perihelion, e)
    elements = Elements(a * (1.0 - e * e), e, i, node, perihelion - node, anomaly)
    # The mu of the table's own mean motion makes the velocity the rate of the position.
    mu = math.radians((_PLUTO[1, 3] - _PLUTO[1, 4]) / 36525.0) ** 2 * _PLUTO[0, 0] ** 3
    r, v = elements_to_state(elements, mu)
    return AU * r @ EQUATORIAL_TO_ECLIPTIC, AU * v @ EQUATORIAL_TO_ECLIPTIC


def _from_theory(planet: str, days: Array) -> tuple[Array, Array]:
    """Equatorial, in km and km/d."""
    import erfa

    _require_covered(planet, days)
    if planet == "pluto":
        return _pluto(days)
    if planet == "moon":
        (r, v), (earth_r, earth_v) = _moon(days), _from_theory("earth", days)
        return earth_r + r, earth_v + v
    if planet == "earth":
        state = erfa.epv00(JD_OF_MJD2000, days)[0]
    else:
        state = erfa.plan94(JD_OF_MJD2000, days, PLANETS.index(planet) + 1)
    return state["p"] * AU, state["v"] * AU


def _from_spk(planet: str, origin: int, days: Array, path: Path) -> tuple[Array, Array]:
    import struct

    from jplephem.spk import SPK

    def from_root(target: int, dates: Array) -> tuple[Array, Any]:
        """At each date, the state from the centre at which its chain of segments ends, and that."""
        state, roots = np.zeros((6, len(dates))), np.full(len(dates), target)
        for segment in kernel.segments:  # a later segment overrides an earlier one, as in SPICE
            jd = JD_OF_MJD2000 + dates
            covered = (segment.start_jd <= jd) & (jd <= segment.end_jd)
            if segment.target == target and covered.any():
                if segment.frame not in _TO_EQUATORIAL:
                    raise ValueError(f"body {target} is in neither J2000 nor ECLIPJ2000")
                r, rate = segment.compute_and_differentiate(JD_OF_MJD2000, dates[covered])
                turn = _TO_EQUATORIAL[segment.frame]
                center, roots[covered] = from_root(segment.center, dates[covered])
                state[:, covered] = center + np.vstack([turn @ r[:3], turn @ rate[:3]])
        return state, roots

    try:
        with SPK.open(str(path)) as kernel:
            known = {body for own in kernel.segments for body in (own.target, own.center)}
            system = NAMED_BODIES.index(planet) + 1
            # Planetary ephemerides give an outer planet only as its system's barycentre.
            own = planet == "earth" or system not in known
            code = _MOON if planet == "moon" else 100 * system + 99 if own else system
            (state, roots), (center, center_roots) = from_root(code, days), from_root(origin, days)
    except RecursionError:
        raise InputError(f"{path}: the centres of {planet}'s segments run in a circle") from None
    except (OSError, ValueError, TypeError, struct.error) as error:
        raise InputError(f"cannot read {path} as an SPK file: {error}") from None
    if (missing := roots != center_roots).any():
        date = format_date(float(days[missing][0]))[:10]
        other = "Sun" if origin == _SUN else "Earth"
        raise InputError(f"{path} does not cover {planet} and the {other} on {date}")
    return (state - center)[:3].T, (state - center)[3:].T
