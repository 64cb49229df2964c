"""Panels for flights of many revolutions: node, altitude and longitude against time."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.dynamics.conics import Conic, coasted, orbital_period
from rdvopt.dynamics.frames import EARTH_SPIN, greenwich
from rdvopt.dynamics.stated_orbits import SUN_RATE, midnight
from rdvopt.mission.scenario import flown_bodies
from rdvopt.models.orbital import OrbitalModel
from rdvopt.plots import scales
from rdvopt.plots.style import FONT_SIZE, GREY, INK, LITERAL, dress, vehicle_colour
from rdvopt.reports.flown import flown_states, timelines

_DATES, _POINTS_ROUND, _SHADOW_POINTS = 400, 16, 720
#: With more, a path or a curve of distance or speed would be a solid band.
MOST_REVOLUTIONS = 40
_MOST_BODIES_DRAWN = 12
#: Below this sine of the inclination, a node is only the noise of the burns.
_EQUATORIAL = 1e-5
#: The panel of the inclination spans so many degrees, or it would show only rounding.
_LEAST_TILT = 0.01


#: Times (dates, points) and states (dates, points, 6) once round an orbit at each of some dates.
_Revolutions = tuple[Array, Array]


def _sampled(motion: Callable[[Array], Array], dates: Array, mu: float) -> _Revolutions:
    """Whole revolutions, so that their wobbles average out."""
    states = motion(dates)
    periods = np.array([orbital_period(row[:3], row[3:], mu) for row in states])
    periods = np.minimum(periods, dates[-1] - dates[0])
    # The first and last revolutions lie within the span, not across its ends.
    firsts = np.clip(dates - periods / 2, dates[0], dates[-1] - periods)
    # A point falls on each apsis, since an eccentric orbit is near its lowest only for a moment.
    steps = periods / _POINTS_ROUND
    r, v = states[:, :3], states[:, 3:]
    since = Conic.through(r, v, mu).time_from_periapsis(np.linalg.norm(r, axis=1))
    firsts += (dates - np.copysign(since, np.sum(r * v, axis=1)) - firsts) % steps
    times = firsts[:, None] + steps[:, None] * np.arange(_POINTS_ROUND)
    times = np.minimum(times, dates[-1])
    return times, motion(times.ravel()).reshape(*times.shape, 6)


def _flights(
    mission: OrbitalModel, answer: Trajectory
) -> Iterator[tuple[int | None, Array, _Revolutions]]:
    lines = timelines(mission, answer)
    for vehicle, line in lines.items():
        own = answer.of_vehicle(vehicle)
        starts = own.samples.t[:1] if own.samples else [arc.start for arc in line.segments]
        if len(starts):
            dates = np.linspace(min(starts), own.duration, max(_DATES // len(lines), 100))
            dates = np.union1d(dates, [met.t for met in own.encounters])
            motion = partial(flown_states, mission, answer, vehicle=vehicle)
            yield vehicle, dates, _sampled(motion, dates, mission.mu)


def _on_equator(pole: Array, zero: Array, vectors: Array) -> Array:
    """Each vector's direction about the pole, as a complex number."""
    return vectors @ zero + 1j * (vectors @ np.cross(pole, zero))


def _wrapped(degrees: Array, cut: float) -> Array:
    """Within a turn from the cut, with a break in the curve where it passes there."""
    degrees = (degrees - cut) % 360.0 + cut
    return np.where(np.abs(np.diff(degrees, prepend=degrees[0])) > 180.0, np.nan, degrees)


def _draw_angle(
    axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis, angle: Callable
) -> None:
    """`angle` gives degrees for each revolution, from their times and states."""
    bodies, is_few = flown_bodies(mission, answer)[0], len(answer.encounters) <= _MOST_BODIES_DRAWN
    span = np.linspace(0.0, answer.duration, _DATES // 4)
    flights = [
        (vehicle, dates, angle(*turns)) for vehicle, dates, turns in _flights(mission, answer)
    ]
    flown = np.concatenate([[], *(degrees for *_, degrees in flights)])
    flown = flown[np.isfinite(flown)]
    # Flights about 180 degrees are drawn from 0 to 360, so that they stay in one piece.
    is_far_side = len(flown) and np.ptp(flown % 360.0) < np.ptp((flown + 180.0) % 360.0) - 1
    cut = 0.0 if is_far_side else -180.0
    for met in answer.encounters if is_few else ():
        if (body := bodies.get(met.body)) and body.is_placed:
            own = _wrapped(angle(*_sampled(partial(mission.states, body), span, mission.mu)), cut)
            axes.plot(x(span), own, color=GREY, linewidth=0.6, label="other orbits")
    for vehicle, dates, degrees in flights:
        axes.plot(x(dates), _wrapped(degrees, cut), color=vehicle_colour(vehicle), linewidth=1.2)
        for number, met in enumerate(answer.of_vehicle(vehicle).encounters, 1):
            at = x(met.t), (degrees[np.abs(dates - met.t).argmin()] - cut) % 360.0 + cut
            axes.plot(*at, "o", ms=4 if is_few else 2, mfc="w", mec=INK, mew=0.7 if is_few else 0.4)
            if is_few and answer.encounters[1:]:  # a lone vehicle's timeline numbers its bodies
                name = scales.shown(met.body) if flights[1:] else str(number)
                style = {"textcoords": "offset points", "fontsize": FONT_SIZE - 1, **LITERAL}
                axes.annotate(name, at, (-3, 4), ha="right", **style)
    axes.margins(y=0.12)


def node(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    """A lone vehicle's is measured from its first orbit's, whose own drift would hide the rest."""
    if is_equatorial(mission, answer):
        raise InputError("a picture of the node needs an orbit that is inclined to the equator")
    if any(body.ltan or body.ltdn for body in mission._orbits()):
        return _local_time(axes, mission, answer, x)
    bodies, start = flown_bodies(mission, answer, answer.sole_vehicle)
    start = None if answer.vehicles[1:] else start
    if start is None and not answer.vehicles[1:]:  # it was launched to its first target
        start = bodies.get(answer.encounters[0].body)
    if start and _is_on_equator(mission, mission.states(start, 0.0)):
        start = None

    node_of = partial(_node, mission.forces.pole, mission.forces.axes[0])

    def angle(times: Array, states: Array) -> Array:
        first = node_of(mission.states(start, times.ravel()).reshape(states.shape)) if start else 0
        return node_of(states) - first

    _draw_angle(axes, mission, answer, x, angle)
    dress(axes, ylabel="node, relative to\nthe first orbit (deg)" if start else "node (deg)")


def _node(pole: Array, zero: Array, states: Array) -> Array:
    """NaN for a revolution on the equator, which has none."""
    normals = np.cross(states[..., :3], states[..., 3:]).mean(axis=1)
    nodes = np.cross(pole, normals) / np.linalg.norm(normals, axis=1, keepdims=True)
    is_inclined = np.linalg.norm(nodes, axis=1) >= _EQUATORIAL
    return np.where(is_inclined, np.angle(_on_equator(pole, zero, nodes), deg=True), np.nan)


def _local_time(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    """The node is drawn in degrees from midnight, of which each is four minutes."""
    pole = mission.forces.pole
    is_ascending = any(body.ltan for body in mission._orbits())
    zero = midnight(mission.epoch or 0.0, pole) * (1 if is_ascending else -1)

    def angle(times: Array, states: Array) -> Array:
        return _node(pole, zero, states) - np.degrees(SUN_RATE * times.mean(axis=1))

    _draw_angle(axes, mission, answer, x, angle)
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.25, high + 0.25)
    minutes = next((step for step in (1, 2, 5, 10, 30, 60) if high - low < 1.5 * step), 180)
    axes.yaxis.set_major_locator(MultipleLocator(minutes / 4))
    axes.yaxis.set_major_formatter(
        lambda at, _: "{:02}:{:02}".format(*divmod(round(4 * at) % 1440, 60))
    )
    dress(axes, ylabel=f"local time of\nthe {'ascending' if is_ascending else 'descending'} node")


def longitude(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    def angle(times: Array, states: Array) -> Array:
        pole = mission.forces.pole
        inertial = _on_equator(pole, greenwich(mission.epoch or 0.0, pole), states[..., :3])
        turning = np.exp(1j * (np.angle(inertial) - EARTH_SPIN * times))
        return np.angle(turning.mean(axis=1), deg=True)

    _draw_angle(axes, mission, answer, x, angle)
    dress(axes, ylabel="longitude\n(deg east)")


def altitude(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    """A band from the lowest to the highest point of each revolution."""
    surface = mission.center.radius if mission.center.body != "sun" else None
    flights = list(_flights(mission, answer))
    radii = [np.linalg.norm(states[..., :3], axis=2) for *_, (_, states) in flights]
    reach = max((own.max() for own in radii), default=0.0)
    length = scales.length_scale(mission, 0.0 if surface else reach)
    for (vehicle, dates, _), own in zip(flights, radii, strict=True):
        heights = (own - (surface or 0.0)) / length.size
        band, colour = (heights.min(axis=1), heights.max(axis=1)), vehicle_colour(vehicle)
        axes.fill_between(x(dates), *band, color=colour, alpha=0.25, linewidth=0)
        axes.plot(x(dates), np.transpose(band), color=colour, linewidth=0.7)
    axes.ticklabel_format(axis="y", useOffset=False)
    dress(axes, ylabel=length.axis("altitude" if surface else "radius"))


def mean_element(
    axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis, name: str
) -> None:
    """The "semimajor axis", the "eccentricity" or the "inclination", over each revolution."""
    flights = list(_flights(mission, answer))
    reach = max(np.linalg.norm(states[..., :3], axis=2).max() for *_, (_, states) in flights)
    length = scales.length_scale(mission, reach)
    for vehicle, dates, (_, states) in flights:
        r, v = states[..., :3], states[..., 3:]
        if name == "semimajor axis":
            values = 1.0 / Conic.through(r, v, mission.mu).inverse_axis.mean(axis=1) / length.size
        elif name == "eccentricity":
            values = np.linalg.norm(eccentricity_vector(r, v, mission.mu).mean(axis=1), axis=1)
        else:
            pole = np.cross(r, v).mean(axis=1)
            across = np.linalg.norm(np.cross(pole, mission.forces.pole), axis=1)
            values = np.degrees(np.arctan2(across, pole @ mission.forces.pole))
        axes.plot(x(dates), values, color=vehicle_colour(vehicle), linewidth=1.2)
    low, high = axes.get_ylim()
    if name == "inclination" and high - low < _LEAST_TILT:
        axes.set_ylim(low - _LEAST_TILT / 2, high + _LEAST_TILT / 2)
    axes.ticklabel_format(axis="y", useOffset=False)
    labels = {"semimajor axis": length.axis("a"), "eccentricity": "e", "inclination": "i (deg)"}
    dress(axes, ylabel=labels[name])


def shadow(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    """The minutes of each revolution that lie in the penumbra."""
    assert mission.shadow
    for vehicle, dates, (times, states) in _flights(mission, answer):
        periods = np.array([orbital_period(row[:3], row[3:], mission.mu) for row in states[:, 0]])
        elapsed = periods[:, None] * np.arange(_SHADOW_POINTS) / _SHADOW_POINTS
        places = coasted(states[:, 0].repeat(_SHADOW_POINTS, axis=0), elapsed.ravel(), mission.mu)
        depths = mission.shadow.depths(times[:, 0].repeat(_SHADOW_POINTS), places[:, :3])
        minutes = periods / 60 * (depths > 0).reshape(elapsed.shape).mean(axis=1)
        axes.plot(x(dates), minutes, color=vehicle_colour(vehicle), linewidth=1.2)
    axes.set_ylim(0, max(1.1 * axes.dataLim.y1, 1))
    dress(axes, ylabel="in shadow\n(min a revolution)")


def is_spiral(mission: OrbitalModel, answer: Trajectory) -> bool:
    """Whether a flight under thrust goes round too often for its path to be drawn."""
    if (samples := answer.samples) is None:
        return False
    sizes = np.maximum(Conic.through(samples.r, samples.v, mission.mu).inverse_axis, 0.0)
    angles = np.maximum(np.diff(samples.t), 0.0) * np.sqrt(mission.mu * sizes[1:] ** 3)
    return bool(angles.sum() > math.tau * MOST_REVOLUTIONS * max(len(answer.vehicles), 1))


def is_near_geostationary(mission: OrbitalModel, answer: Trajectory) -> bool:
    bodies = mission.bodies()
    periods = [mission.period(bodies[e.body]) for e in answer.encounters if e.body in bodies]
    synchronous = all(abs(EARTH_SPIN * period / math.tau - 1) < 0.1 for period in periods)
    return mission.center.body == "earth" and mission.epoch is not None and synchronous


def is_equatorial(mission: OrbitalModel, answer: Trajectory) -> bool:
    """Whether no flight has a node."""
    return all(_is_on_equator(mission, states) for *_, (_, states) in _flights(mission, answer))


def _is_on_equator(mission: OrbitalModel, states: Array) -> bool:
    normals = np.cross(states[..., :3], states[..., 3:])
    tilts = np.linalg.norm(np.cross(mission.forces.pole, normals), axis=-1)
    return bool(np.all(tilts < _EQUATORIAL * np.linalg.norm(normals, axis=-1)))
