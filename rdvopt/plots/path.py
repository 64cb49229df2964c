"""The trajectory from above: orbits, arcs, burns and encounters, and their labels."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from rdvopt.core.trajectory import Array, Samples, Trajectory
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import flown_bodies
from rdvopt.models.orbital import OrbitalModel
from rdvopt.plots import scales
from rdvopt.plots.elements import is_spiral
from rdvopt.plots.style import BLUE, FONT_SIZE, GREEN, GREY, INK, LITERAL, ORANGE, RED, dress
from rdvopt.reports.flown import Segment, timeline, with_coasts_sampled

#: A chaser's orbit that is tilted further is seen from its own pole, not from +z.
_MOST_TILT = math.radians(35)
_LONGEST_CHORD = math.radians(2)
#: Of a spiral, so many orbits are drawn, evenly in time.
_SPIRAL_ORBITS = 12
#: With more events than this, labels shrink to the order of the encounters.
_MOST_LABELLED = 8
#: An orbit that reaches this many times farther than the trajectory runs off the picture.
_FARTHEST = 1.7
#: Gaps between a point and its label, in points.
_GAPS = np.array([6.0, 12.0, 20.0, 32.0, 48.0, 70.0, 100.0])
_ANGLES = np.linspace(0.0, 2 * np.pi, 24, endpoint=False)
#: Across and up. Two labels side by side need the more, or they read as one.
_PADDING = np.array([4.0, 1.5])
#: Where a leader line is tested against labels.
_ALONG = np.linspace(0.1, 0.9, 9)


class _Flight(NamedTuple):
    """One vehicle's part of an answer."""

    answer: Trajectory
    start: Orbit
    #: Empty under power.
    segments: list[Segment]

    @classmethod
    def of(cls, mission: OrbitalModel, answer: Trajectory, vehicle: int | None) -> "_Flight":
        own = answer.of_vehicle(vehicle)
        bodies, start = flown_bodies(mission, answer, vehicle)
        start = start or bodies[own.encounters[0].body]
        return cls(own, start, [] if own.samples else timeline(mission, answer, vehicle).segments)

    @property
    def departure(self) -> float:
        if self.answer.samples:
            return float(self.answer.samples.t[0])
        return min((arc.start for arc in self.segments if not arc.host), default=0.0)

    def position(self, mission: OrbitalModel, t: float) -> Array:
        if samples := self.answer.samples:
            return np.array([np.interp(t, samples.t, axis) for axis in samples.r.T])
        for arc in self.segments:
            if arc.start <= t <= arc.end:
                return arc.states(mission, np.array([t]))[0, :3]
        return mission.state(self.start, t)[0]


class PathPanel:
    """Draws itself when made. Its labels wait until the figure's layout is settled."""

    def __init__(self, axes: Axes, mission: OrbitalModel, answer: Trajectory) -> None:
        self.axes, self._mission, self._answer = axes, mission, answer
        vehicles: list[int | None] = [*answer.vehicles] or [None]
        self._flights = [_Flight.of(mission, answer, vehicle) for vehicle in vehicles]
        self._start = self._flights[0].start
        r, v = mission.state(self._start, 0.0)
        flown = [stretch for flight in self._flights for stretch in self._flown(flight)]
        reach = np.linalg.norm(np.vstack([r, *(points for _, points in flown)]), axis=1).max()
        length = scales.length_scale(mission, reach)
        plane, names = _view(r, v)
        self._to_page = plane.T / length.size
        orbits, surface = self._orbits(), mission.center.radius or 0.0
        every = np.vstack([*orbits.values(), *(points for _, points in flown)])
        seen, true = (np.linalg.norm(points, axis=1) for points in (every @ plane.T, every))
        #: Whether each point keeps its distance, since a tilted orbit would cross the disc.
        self._keeps_radius = bool(np.any((seen < surface) & (true >= surface)))
        note = ", at true radius" * self._keeps_radius
        dress(axes, *(length.axis(name + note) for name in names))
        self._drawn: list[Array] = []
        self._draw_orbits(orbits, reach)
        for label, colour in (("coast", BLUE), ("thrust", RED)):
            for kind, points in flown:
                if kind == label:
                    self._line(points, label, colour, 1.3 if len(answer.encounters) < 7 else 0.7)
        self._draw_center(length.size)
        self._arrows = np.empty((0, 4))
        self._labels = self._draw_events()
        axes.set_aspect("equal", adjustable="datalim")
        # Room for labels. Margins would not do: the equal aspect takes them back.
        axes.update_datalim(axes.dataLim.expanded(1.15, 1.15).get_points())
        axes.autoscale_view()

    def place_labels(self) -> None:
        self.axes.figure.draw_without_rendering()  # type: ignore[union-attr]
        steps = np.linspace(0, 1, 4)[:, None, None]
        filled = [(p[:-1] + steps * np.diff(p, axis=0)).reshape(-1, 2) for p in self._drawn]
        _place_labels(self.axes, self._labels, np.vstack([np.zeros((1, 2)), *filled]), self._arrows)

    def _on_page(self, points: Array) -> Array:
        """A line. One that passes near the page's pole gains points, to go round the disc."""
        flat = points @ self._to_page
        if not self._keeps_radius:
            return flat
        radii = np.linalg.norm(points, axis=1) * np.linalg.norm(self._to_page[:, 0])
        angles = np.unwrap(np.arctan2(flat[:, 1], flat[:, 0]))
        marks = np.append(0, np.cumsum(1 + np.abs(np.diff(angles)) // _LONGEST_CHORD))
        radii, angles = (np.interp(np.arange(marks[-1] + 1), marks, a) for a in (radii, angles))
        return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])

    def _line(self, points: Array, label: str, colour: str, width: float, **style: Any) -> None:
        self._drawn.append(self._on_page(points))
        self.axes.plot(*self._drawn[-1].T, color=colour, linewidth=width, label=label, **style)

    def _once_round(self, arc: Segment, forces: Forces) -> Array:
        arc = replace(arc, end=min(arc.end, arc.start + arc.period(forces.mu)))
        return forces.coast(arc.r, arc.v, arc.start)(arc.times(forces.mu, 1.5))[:, :3]

    def _flown(self, flight: _Flight) -> list[tuple[str, Array]]:
        """The points of each "coast" and each "thrust"."""
        samples = flight.answer.samples
        if samples is None:
            mission = self._mission
            return [
                ("coast", self._once_round(arc, mission.forces))
                if arc.direction is None
                else ("thrust", arc.states(mission, arc.times(mission.mu, 1.5))[:, :3])
                for arc in flight.segments
                if arc.host is None
            ]
        if is_spiral(self._mission, flight.answer):
            dates = np.linspace(samples.t[0], samples.t[-1], _SPIRAL_ORBITS)
            rows = np.searchsorted(samples.t, dates)
            arcs = [
                Segment(t, math.inf, r, v, None)
                for t, r, v in zip(samples.t[rows], samples.r[rows], samples.v[rows], strict=True)
            ]
            return [("thrust", self._once_round(arc, Forces(self._mission.mu))) for arc in arcs]
        samples = with_coasts_sampled(self._mission.forces, samples)
        thrust = np.linalg.norm(samples.thrust, axis=1)
        firing = thrust[:-1] + thrust[1:] > 0.02 * thrust.max()
        stretches = np.split(np.arange(len(firing)), np.flatnonzero(np.diff(firing)) + 1)
        return [
            ("thrust" if firing[rows[0]] else "coast", _curve(samples, rows))
            for rows in stretches
            if len(rows)
        ]

    def _orbits(self) -> dict[Orbit, Array]:
        """The points of each body's."""
        mission, bodies = self._mission, flown_bodies(self._mission, self._answer)[0]
        met = {bodies[e.body]: e.t for e in self._answer.encounters if e.body in bodies}
        orbits = {}
        for body, t in {**met, self._start: 0.0}.items():
            period = mission.period(body)
            if math.isinf(period):
                t, period = 0.0, 1.2 * self._answer.duration
            arc = Segment(t, t + 1.1 * period, *mission.state(body, t), None)
            orbits[body] = self._once_round(arc, mission.forces.cheap)  # a planet feels no drag
        return orbits

    def _draw_orbits(self, orbits: dict[Orbit, Array], reach: float) -> None:
        others = "other orbits" if len(orbits) > 2 else "target's orbit"
        for body, points in orbits.items():
            before = self.axes.dataLim.frozen()
            if body == self._start:
                self._line(points, "first orbit", GREEN, 0.8, linestyle=(0, (4, 2)))
            else:
                self._line(points, others, GREY, 0.6)
            if np.linalg.norm(points, axis=1).max() > _FARTHEST * reach:
                self.axes.dataLim.set(before)

    def _draw_center(self, length: float) -> None:
        center = self._mission.center
        colour = ORANGE if center.body == "sun" else "#C9D6E2"
        if center.radius:
            self.axes.add_patch(Circle((0, 0), center.radius / length, color=colour, linewidth=0))
        self.axes.plot(0, 0, "o", color=colour if center.radius else INK, markersize=4)

    def _draw_events(self) -> list[tuple[Array, str]]:
        mission, answer = self._mission, self._answer
        largest = max((burn.size for burn in answer.impulses), default=0.0)
        # An event is known by its flight's place in the list and its time.
        starts = [(k, flight.departure) for k, flight in enumerate(self._flights)]
        names = {at: scales.shown(self._flights[at[0]].start.label("start")) for at in starts}
        met, burns = [], []
        for k, flight in enumerate(self._flights):
            met += [(k, encounter.t) for encounter in flight.answer.encounters]
            names |= {(k, e.t): scales.shown(e.body) for e in flight.answer.encounters}
            # What a search leaves of a burn that is not needed would only clutter the picture.
            made = [b for b in flight.answer.impulses if b.size > 1e-4 * largest]
            # A finite burn that ends at an encounter shares its label.
            burns += [((k, b.end if (k, b.end) in met else b.t), b) for b in made]
        places = {
            (k, t): self._on_page(self._flights[k].position(mission, t)[None])[0]
            for k, t in {*names, *(at for at, _ in burns)}
        }

        def mark(events: list[tuple[int, float]], label: str, shape: str, **style: Any) -> Array:
            points = np.reshape([places[at] for at in events], (-1, 2))
            self.axes.plot(*points.T, shape, label=label, mew=0.9, zorder=5, **style)
            return points

        mark(starts, "departure", "s", ms=5.5, mfc="w", mec=GREEN)
        mark([at for at in names if at not in starts], "encounter", "o", ms=6, mfc="w", mec=INK)
        if burns:
            tails = mark([at for at, _ in burns], "burn", "o", ms=2.5, color=RED)
            self._draw_arrows(tails, np.array([burn.dv / largest for _, burn in burns]))

        if len(places) > _MOST_LABELLED and len(names) > 3:
            return [(places[at], str(number)) for number, at in enumerate(met, 1)]
        speed = scales.speed_scale(mission, largest)
        lines = {
            (k, t): [name, scales.moment(mission, t, answer.duration)]
            for (k, t), name in names.items()
        }
        for at, burn in burns if len(places) <= _MOST_LABELLED else []:
            lines.setdefault(at, []).append(f"Δv {speed.written(burn.size)}")
        return [(places[at], "\n".join(words)) for at, words in lines.items()]

    def _draw_arrows(self, tails: Array, vectors: Array) -> None:
        """A vector of length 1 is 0.3 inches long."""
        arrows = 0.3 * vectors @ self._to_page / np.linalg.norm(self._to_page[:, 0])
        self._arrows = np.hstack([tails, arrows])
        inches: dict[str, Any] = {"units": "inches", "scale_units": "inches", "scale": 1}
        shape: dict[str, Any] = {"width": 0.012, "headwidth": 4.5, "minlength": 0}
        self.axes.quiver(*tails.T, *arrows.T, color=RED, zorder=4, **inches, **shape)


def _curve(samples: Samples, steps: Array) -> Array:
    """Points on Hermite's cubics over these steps, whose chords alone would show as a polygon."""
    s, spans = np.arange(1, 5)[:, None] / 4, np.diff(samples.t)[steps, None, None]
    r, v = samples.r[:, None], samples.v[:, None]
    leaving = (1 - s) ** 2 * ((1 + 2 * s) * r[steps] + s * spans * v[steps])
    arriving = s**2 * ((3 - 2 * s) * r[steps + 1] - (1 - s) * spans * v[steps + 1])
    return np.vstack([r[steps[0]], (leaving + arriving).reshape(-1, 3)])


def _view(r: Array, v: Array) -> tuple[Array, tuple[str, str]]:
    """The page's two axes, and their names."""
    pole = np.cross(r, v) / np.linalg.norm(np.cross(r, v))
    if abs(pole[2]) >= math.cos(_MOST_TILT):
        return np.eye(3)[:2], ("x", "y")
    node = np.array([-pole[1], pole[0], 0.0]) / math.hypot(*pole[:2])
    return np.array([node, np.cross(pole, node)]), ("along the first orbit's node", "in its plane")


def _place_labels(
    axes: Axes, labels: list[tuple[Array, str]], curves: Array, arrows: Array
) -> None:
    """Beside their points, clear of each other and, where they can be, of the points `curves`.

    `arrows` are rows of a point and of an arrow's reach from it in inches.
    """
    per_pixel = 72.0 / axes.figure.dpi

    def on_page(points: Array) -> Array:
        return axes.transData.transform(np.reshape(points, (-1, 2))) * per_pixel

    anchors, curves = on_page(np.array([point for point, _ in labels])), on_page(curves)
    curves = np.unique(np.round(curves / 3.0), axis=0) * 3.0
    frame = axes.get_window_extent().get_points() * per_pixel
    ways = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    taken = [(anchor, np.full(2, 3.5)) for anchor in anchors]
    for tail, reach in zip(on_page(arrows[:, :2]), 72.0 * arrows[:, 2:], strict=True):
        taken += [(tail + part * reach, np.full(2, 2.0)) for part in (0.3, 0.6, 0.9)]
    written: list[tuple[Array, Array]] = []
    for (point, words), anchor in zip(labels, anchors, strict=True):
        text = axes.annotate(words, tuple(point), (0, 0), textcoords="offset points", **LITERAL)
        text.set(fontsize=FONT_SIZE - 0.5, color=INK, ha="center", va="center")
        half = np.array(text.get_window_extent().size) * per_pixel / 2 + _PADDING
        to_edge = np.min(half / np.maximum(np.abs(ways), 1e-9), axis=1)
        offsets = ((_GAPS[:, None] + to_edge)[:, :, None] * ways).reshape(-1, 2)
        centres, gaps = anchor + offsets, np.repeat(_GAPS, len(ways))
        clashes = sum((np.abs(centres - at) < half + size).all(axis=1) for at, size in taken)
        outside = ((centres - half < frame[0]) | (centres + half > frame[1])).any(axis=1)
        hidden = (np.abs(centres[:, None] - curves) < half).all(axis=2).sum(axis=1)
        leaders = anchor + (_GAPS[:, None, None] * ways).reshape(-1, 1, 2) * _ALONG[:, None]
        crossed = sum((np.abs(leaders - at) < size).all(axis=2).any(axis=1) for at, size in written)
        fouls = 1e4 * clashes + 5e3 * outside + 200 * crossed
        best = np.argmin(fouls + 4 * np.minimum(hidden, 12) + gaps)
        text.xyann = tuple(offsets[best])
        text.set(in_layout=False, zorder=9, path_effects=[withStroke(linewidth=2, foreground="w")])
        taken.append((centres[best], half))
        written.append(taken[-1])
        if gaps[best] > _GAPS[0]:
            end = gaps[best] * ways[best % len(ways)]
            line = {"arrowstyle": "-", "linewidth": 0.5, "color": INK, "shrinkA": 0, "shrinkB": 3}
            axes.annotate(
                "", tuple(point), tuple(end), textcoords="offset points", arrowprops=line
            ).set_in_layout(False)
            taken += [(anchor + part * end, np.ones(2)) for part in _ALONG]
