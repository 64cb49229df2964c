"""The size of what a scenario leaves out: close passes of planets, J2, and third bodies."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from rdvopt.core.dates import JD_OF_MJD2000
from rdvopt.core.trajectory import Array
from rdvopt.core.units import AU, DAY
from rdvopt.dynamics.center import BODIES, Center
from rdvopt.dynamics.conics import Conic, coasted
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
    state: tuple[float, ...], epoch: float, center: str, first: float, last: float
) -> ClosePass | None:
    """The strongest between two dates, of the conic through a state (r, v) at `epoch`."""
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

    def at(dates: Array) -> Array:
        return coasted(np.tile(start, (len(dates), 1)), (dates - epoch) * DAY, mu)

    steps = math.floor(first / step), math.ceil(last / step) + 1
    dates = step * np.arange(*steps)
    path, passes = at(dates), []
    for name in near:
        hill, apart = hill_radius(name), path - _on_grid(name, step, *steps)
        distances, speeds = np.sqrt(np.einsum("nij,nij->in", *[apart.reshape(-1, 2, 3)] * 2))
        if not (rows := distances < 3 * hill + 0.5 * step * DAY * speeds).any():
            continue
        # Each date moves to where the relative motion, taken as straight, is closest.
        times, apart = dates[rows], apart[rows]
        for _ in range(3):
            r, v = apart[:, :3], apart[:, 3:]
            lead = np.sum(r * v, axis=1) / (np.sum(v * v, axis=1) + 1e-30)
            times = np.clip(times - np.clip(lead / DAY, -step, step), first, last)
            apart = at(times) - _approximate_states(name, times)
        row = int(np.argmin(np.linalg.norm(apart[:, :3], axis=1)))
        if math.hypot(*apart[row, :3]) < 3 * hill:
            date = times[row : row + 1]
            passes.append(_pass_if_strong(name, float(date[0]), at(date)[0], epoch))
    return max(filter(None, passes), key=lambda found: found.delta_v, default=None)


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


def third_body_share(
    motion: Callable[[Array], Array], times: Array, center: Center, is_dated: bool
) -> float:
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
