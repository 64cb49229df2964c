"""The pull of other bodies than the centre, and the push of sunlight."""

import math
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from rdvopt.core.units import AU, DAY
from rdvopt.dynamics.center import BODIES, spoken
from rdvopt.dynamics.force import StateFunction
from rdvopt.dynamics.planets import EQUATORIAL_TO_ECLIPTIC, PLANETS, moon_states, planet_states
from rdvopt.dynamics.tabulated import (
    BLOCK_DAYS,
    OWN,
    OnSurface,
    Tabulated,
    area_to_mass,
    polynomials,
    record_at,
    three_at,
)
from rdvopt.numerics.compiled import inlined
from rdvopt.numerics.vectors import Array, Vector, combine, dot, norm, scale, subtract, vector

#: The IAU's nominal irradiance at 1 au, 1361 W/m2, over the speed of light: in kg km/s2 on each m2.
_PRESSURE = 1361.0 / 299792458.0 * 1e-3
_SUN_RADIUS = BODIES["sun"].radius
#: In its radii. A state so near to a planet stands for a departure from it, in patched conics.
_DEPARTING = 4.0


def positions(name: str, center: str, spk: Path | None, dates: Array) -> Array:
    """Of one body from another, in the frame of a scenario about that."""
    if {name, center} == {"earth", "moon"}:
        return moon_states(dates, spk)[:, :3] * (1 if name == "moon" else -1)
    own, origin = (
        np.zeros((len(dates), 3)) if each == "sun" else planet_states(each, dates, spk)[:, :3]
        for each in (name, center)
    )
    return own if center == "sun" else (own - origin) @ EQUATORIAL_TO_ECLIPTIC


@lru_cache(maxsize=65536)
def _record(name: str, center: str, spk: Path | None, block: int) -> Array:
    return polynomials(partial(positions, name, center, spk), block)


class ThirdBody(Tabulated):
    def __init__(self, name: str, center: str, epoch: float, spk: Path | None) -> None:
        record = partial(_record, name, center, spk)
        super().__init__(spoken(name), _tide, [BODIES[name].mu], record, epoch)

    @property
    def mu(self) -> float:
        return float(self.parameters[0])

    def positions(self, times: Array) -> Array:
        blocks, places = np.divmod((self.epoch + times / DAY) / BLOCK_DAYS, 1.0)
        records = np.array([self.record(int(block)) for block in blocks]).reshape(len(times), -1, 3)
        return np.einsum("nk,nkj->nj", np.vander(2 * places - 1, records.shape[1]), records)


def felt_from(r: Array, t: float, center: str, epoch: float, spk: Path | None) -> list[ThirdBody]:
    """Those that perturb a small body which is at `r` at time `t`, but any that it starts from."""
    names = {"sun": (*PLANETS, "moon"), "earth": ("sun", "moon"), "moon": ("earth", "sun")}
    bodies = {name: ThirdBody(name, center, epoch, spk) for name in names.get(center, ("sun",))}
    for name, body in list(bodies.items()):
        if np.linalg.norm(body.positions(np.array([t]))[0] - r) < _DEPARTING * BODIES[name].radius:
            del bodies[name]
    return list(bodies.values())


def _tide(t: float, r: Array, v: Array, mass: float, parameters: Array) -> Vector:
    """Its pull on the spacecraft, less that on the centre (Montenbruck and Gill 2000, eq. 3.37)."""
    record, place = record_at(t, parameters)
    body = three_at(record, place)
    toward, mu = subtract(body, vector(r, 0)), parameters[OWN]
    return combine(mu / norm(toward) ** 3, toward, -mu / norm(body) ** 3, body)


class Sunlight(OnSurface):
    """On a sphere, in the conical shadow of the centre."""

    def __init__(
        self, parameters: list[float], center: str, radius: float, epoch: float, spk: Path | None
    ) -> None:
        record = partial(_record, "sun", center, spk)
        super().__init__("sunlight", _sunlight, [*parameters, radius], record, epoch)

    @property
    def _functions(self) -> dict[str, StateFunction | None]:
        return super()._functions | {"edges": _shadow_edges}


@inlined
def _discs(r: Vector, from_sun: Vector, radius: float) -> Vector:
    """The sines of the radii of the Sun and the centre, and the cosine of the angle between."""
    near, far = 1.0 / norm(r), 1.0 / norm(from_sun)
    return _SUN_RADIUS * far, min(radius * near, 1.0), dot(r, from_sun) * near * far


@inlined
def _edges(sun: float, center: float, cosine: float) -> tuple[float, float]:
    """Positive outside the penumbra, and outside the umbra."""
    both = math.sqrt((1.0 - sun * sun) * (1.0 - center * center)) - cosine
    return both - sun * center, both + sun * center


def _shadow_edges(t: float, r: Array, v: Array, mass: float, parameters: Array) -> Vector:
    record, place = record_at(t, parameters)
    from_sun = subtract(vector(r, 0), three_at(record, place))
    outer, inner = _edges(*_discs(vector(r, 0), from_sun, parameters[OWN + 3]))
    return outer, inner, 0.0


def _sunlight(t: float, r: Array, v: Array, mass: float, parameters: Array) -> Vector:
    """Montenbruck and Gill 2000, eq. 3.75, and sec. 3.4.2 for the share of the Sun that is seen."""
    record, place = record_at(t, parameters)
    from_sun = subtract(vector(r, 0), three_at(record, place))
    sun, center, cosine = _discs(vector(r, 0), from_sun, parameters[OWN + 3])
    outer, inner = _edges(sun, center, cosine)
    seen = 1.0
    if inner <= 0.0:
        seen = max(1.0 - (center / sun) ** 2, 0.0)
    elif outer < 0.0:
        a, b, c = math.asin(sun), math.asin(center), math.acos(cosine)
        x = ((c - b) * (c + b) + a * a) / (2.0 * c)
        y = math.sqrt(max(a * a - x * x, 0.0))
        seen -= (a * a * math.atan2(y, x) + b * b * math.atan2(y, c - x) - c * y) / (np.pi * a * a)
    size = seen * _PRESSURE * AU * AU * area_to_mass(parameters, mass)
    return scale(size / norm(from_sun) ** 3, from_sun)
