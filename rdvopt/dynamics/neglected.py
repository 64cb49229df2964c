"""The size of what a scenario leaves out: close passes of planets, J2, and third bodies."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdvopt.core.dates import JD_OF_MJD2000
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import AU, DAY
from rdvopt.dynamics.center import BODIES, Center
from rdvopt.dynamics.conics import Conic, coasted
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.motions import Motion
from rdvopt.dynamics.planets import (
    EQUATORIAL_TO_ECLIPTIC,
    PLANETS,
    covered_days,
    moon_states,
    planet_states,
)

#: The least and the greatest distance of each from its centre, in km.
_DISTANCES = {
    "mercury": (0.307 * AU, 0.467 * AU),
    "venus": (0.718 * AU, 0.729 * AU),
    "earth": (0.983 * AU, 1.017 * AU),
    "mars": (1.381 * AU, 1.667 * AU),
    "jupiter": (4.95 * AU, 5.46 * AU),
    "saturn": (9.0 * AU, 10.1 * AU),
    "uranus": (18.2 * AU, 20.1 * AU),
    "neptune": (29.8 * AU, 30.4 * AU),
    "moon": (356e3, 407e3),
}
#: About each centre: what may be passed, and the days between the dates that are looked at.
_NEIGHBOURS = {"sun": (PLANETS, 8.0), "earth": (("moon",), 0.5)}
#: A pass within one Hill radius always counts; a fast one within three, from this many km/s.
_LEAST_DELTA_V = 0.1
_MOST_DATES = 20_000
#: The share of the time since its epoch by which a body may lead or lag its conic: 18 h a year.
_SLIP = 2e-3
#: As seen from the centre. In low Earth orbit it is 12 km, and a turn of the plane costs 13 m/s.
_LEAST_ANGLE = math.radians(0.1)
#: In Hill radii. Nearer to a planet, neither the Sun nor the Moon pulls so much.
_TIDAL = 0.15


class ClosePass(NamedTuple):
    planet: str
    #: MJD2000.
    date: float
    #: In km.
    distance: float
    #: How much the planet's gravity changes the velocity, in km/s.
    delta_v: float


def hill_radius(name: str) -> float:
    primary = BODIES["earth" if name == "moon" else "sun"]
    return sum(_DISTANCES[name]) / 2 * math.cbrt(BODIES[name].mu / (3 * primary.mu))


@lru_cache(maxsize=8192)
def closest_pass(
    state: tuple[float, ...], epoch: float, center: str, first: float, last: float, spk: Path | None
) -> ClosePass | None:
    """The strongest between two dates, of a body that has a state (r, v) at `epoch`.

    Its conic only says where to look. In a few years the planets move a body along its orbit by
    enough to turn a wide miss into a close pass, so the pass is measured on the integrated path.
    """
    if center not in _NEIGHBOURS:
        return None
    (names, step), mu, start = _NEIGHBOURS[center], BODIES[center].mu, np.array(state)
    _, p, e, _ = Conic.through(start[:3], start[3:], mu)
    near = [
        name
        for name in names
        if p / (1 + e) < _DISTANCES[name][1] + 3 * hill_radius(name)
        and (1 - e) * (_DISTANCES[name][0] - 3 * hill_radius(name)) < p
    ]
    covered = covered_days(names[0])
    first = max(first, covered[0] + step, last - _MOST_DATES * step)
    last = min(last, covered[1] - step)
    if not near or first > last:
        return None

    def on_conic(dates: Array) -> Array:
        return coasted(np.tile(start, (len(dates), 1)), (dates - epoch) * DAY, mu)

    @cache
    def integrated() -> Motion:
        from rdvopt.dynamics.third_bodies import felt_from

        forces = Forces(mu, tuple(felt_from(start[:3], 0.0, center, epoch, spk)))
        return forces.coast(start[:3], start[3:], 0.0)

    def nearest(path: Motion, name: str, dates: Array) -> tuple[Array, Array, Array]:
        """Each date moves to where the relative motion, taken as straight, is closest."""
        lead = 0 * dates
        for _ in range(5):
            dates = np.clip(dates - np.clip(lead / DAY, -step, step), first, last)
            apart = (own := path(dates)) - _approximate_states(name, dates)
            lead = _along(apart[:, :3], apart[:, 3:])
        return dates, own, apart

    def strongest(name: str, dates: Array, own: Array, apart: Array) -> ClosePass | None:
        row = int(np.argmin(distances := np.linalg.norm(apart[:, :3], axis=1)))
        is_near = distances[row] < 3 * hill_radius(name)
        return _pass_if_strong(name, float(dates[row]), own[row], epoch) if is_near else None

    steps = math.floor(first / step), math.ceil(last / step) + 1
    grid = step * np.arange(*steps)
    path, passes = on_conic(grid), []
    slips = _SLIP * DAY * np.abs(grid - epoch) * np.linalg.norm(path[:, 3:], axis=1)
    for name in near:
        hill, apart = hill_radius(name), path - _on_grid(name, step, *steps)
        distances, speeds = np.sqrt(np.einsum("nij,nij->in", *[apart.reshape(-1, 2, 3)] * 2))
        if not (rows := distances < 3 * hill + 0.5 * step * DAY * speeds + slips).any():
            continue
        dates, own, apart = nearest(on_conic, name, grid[rows])
        found = strongest(name, dates, own, apart)
        may_pass = _least_misses(own, apart, _SLIP * DAY * np.abs(dates - epoch)) < hill
        if found or may_pass.any():
            dates = np.append(dates[may_pass], [found.date] if found else [])
            with suppress(InputError):  # the planets are not known so far
                flown = nearest(lambda days: integrated()((days - epoch) * DAY), name, dates)
                found = strongest(name, *flown) or found
        passes.append(found)
    return max(filter(None, passes), key=lambda found: found.delta_v, default=None)


def _along(vectors: Array, axes: Array) -> Array:
    """Each row's component along an axis, as a multiple of that."""
    return np.sum(vectors * axes, axis=1) / (np.sum(axes * axes, axis=1) + 1e-30)


def _least_misses(own: Array, apart: Array, slips: Array) -> Array:
    """At closest approaches, if the body may be early or late by so many seconds."""
    r, v = apart[:, :3], apart[:, 3:]
    across = own[:, 3:] - _along(own[:, 3:], v)[:, None] * v
    return np.linalg.norm(r - np.clip(_along(r, across), -slips, slips)[:, None] * across, axis=1)


def _pass_if_strong(name: str, date: float, state: Array, epoch: float) -> ClosePass | None:
    covered, days = covered_days(name), np.array([date])
    exact = name != "moon" and covered[0] < date < covered[1]
    planet = (planet_states(name, days) if exact else _approximate_states(name, days))[0]
    distance, speed = np.linalg.norm((state - planet).reshape(2, 3), axis=1).tolist()
    hill = hill_radius(name)
    # Elements that stand for the planet itself, or for a departure from it, pass nothing.
    if speed < 0.01 * math.hypot(*planet[3:]) or (
        distance < 0.02 * hill and abs(date - epoch) < 0.1
    ):
        return None
    delta_v = 2 * speed / math.hypot(1.0, distance * speed**2 / BODIES[name].mu)
    is_fast = speed > 0.05 * math.hypot(*planet[3:])
    counts = distance < hill or (distance < 3 * hill and is_fast and delta_v > _LEAST_DELTA_V)
    return ClosePass(name, date, distance, delta_v) if counts else None


def _approximate_states(name: str, dates: Array) -> Array:
    """The Earth is its barycentre with the Moon, whose theory is 50 times as fast."""
    import erfa

    if name == "moon":
        return moon_states(dates)
    state = erfa.plan94(JD_OF_MJD2000, dates, PLANETS.index(name) + 1)
    turn = AU * EQUATORIAL_TO_ECLIPTIC.T
    return np.hstack([state["p"] @ turn, state["v"] @ turn / DAY])


@lru_cache(maxsize=64)
def _on_grid(name: str, step: float, first: int, end: int) -> Array:
    return _approximate_states(name, step * np.arange(first, end))


def effect_of_j2(
    center: Center, pole: Array, horizon: float, bodies: Mapping[str, tuple[Array, Array, float]]
) -> str | None:
    """In words, if it matters, for the body that it would move through the largest angle.

    Each body is a position and a velocity, and their time.
    """
    r, v, epochs = map(np.array, zip(*bodies.values(), strict=True))
    conics = Conic.through(r, v, center.mu)
    if not (rows := (conics.inverse_axis > 0) & (conics.periapsis > center.radius)).any():
        return None
    a, rates, nodes = _drift_rates(r[rows], v[rows], center, pole)
    leads = np.maximum(np.maximum(-epochs, epochs - horizon), 0.0)[rows]
    worst = int(np.argmax(angles := rates * (horizon + leads)))
    if angles[worst] < _LEAST_ANGLE:
        return None
    name, lead, has_units = [*compress(bodies, rows)][worst], leads[worst], not center.is_canonical

    def distance(span: float) -> str:
        if (angle := rates[worst] * span) > math.pi:
            return "to any part of its orbit"
        return f"by {_rounded(2 * a[worst] * math.sin(angle / 2))}" + " km" * has_units

    def degrees(span: float) -> str:
        return f"{_rounded(math.degrees(nodes[worst] * span))} deg"

    daily = f" ({distance(DAY)} in a day)" if has_units and horizon > DAY else ""
    return (
        f"{center.spoken}'s J2 would move {name} {distance(horizon)} within the horizon{daily}, "
        f"and the node of {name} by {degrees(horizon)}"
        + (f" ({degrees(DAY)} a day)" if has_units else "")
        + (f", and {degrees(lead)} between its epoch and the mission" if lead else "")
    )


def _drift_rates(r: Array, v: Array, center: Center, pole: Array) -> tuple[Array, Array, Array]:
    """Of ellipses: the axis, how fast J2 takes a body from its conic, and the node's rate.

    The secular rates are Vallado's (2013, sec. 9.6), at the mean axis that the energy gives.
    """
    conic, radius = Conic.through(r, v, center.mu), np.linalg.norm(r, axis=1)
    a, cos = 1 / conic.inverse_axis, np.cross(r, v) @ pole / np.sqrt(conic.p * center.mu)
    motion, strength = np.sqrt(center.mu / a**3), center.oblateness / conic.p**2
    here = center.oblateness * a * (1 - 3 * (r @ pole / radius) ** 2) / radius**3
    node = -1.5 * motion * strength * cos
    along = motion * (1.5 * here + 0.75 * strength * (3 * cos**2 - 1))
    return a, np.hypot(along, node * np.sqrt(np.maximum(1 - cos**2, 0.0))), np.abs(node)


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def third_body_share(motion: Motion, times: Array, center: Center, is_dated: bool) -> float:
    """By how much of the centre's gravity a motion's acceleration differs from that gravity.

    The median, so that a burn or a close pass does not count. It is 0 where no third body could be
    the cause: the accelerations are then the body's own, as are those of a launch site.
    """
    r = motion(times)[:, :3]
    radii = np.linalg.norm(r, axis=1)
    if center.body in ("moon", *PLANETS):
        if not np.median(radii) > _TIDAL * hill_radius(center.body):
            return 0.0
    elif center.body != "sun" or not is_dated:
        return 0.0
    step = np.minimum(1e-3 * np.sqrt(radii**3 / center.mu), 0.1 * times[0])
    change = (motion(times + step) - motion(times - step))[:, 3:]
    felt = change * (radii**2 / (2 * step * center.mu))[:, None]  # in units of mu / r^2
    return float(np.median(np.linalg.norm(felt + r / radii[:, None], axis=1)))
