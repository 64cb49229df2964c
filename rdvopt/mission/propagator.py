"""Which motion each of a scenario's bodies has.

A spacecraft that leaves a body feels the scenario's forces alone. If a body near it feels others,
the two part by kilometres in a day, though in truth those forces move both alike.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rdvopt.astro.orbits.tracks import fitted_track, refined_track
from rdvopt.core.errors import InputError, warn
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import BODIES, Center
from rdvopt.dynamics.conics import Conic, orbital_period
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.motions import (
    ConicMotion,
    Motion,
    Secular,
    slot,
    station_kept,
    synchronous_radius,
)
from rdvopt.dynamics.planets import longest_piece, named_body_states
from rdvopt.dynamics.relative import HoldPoint
from rdvopt.dynamics.state_table import TableMotion, sampled
from rdvopt.mission.body import Orbit

#: Of the distance from the centre, and of the speed: 140 km and 150 m/s in low Earth orbit.
_NEAR = 0.02
#: The same, for close range: 20 km and 23 m/s.
CLOSE = 0.003
Kind = TypeVar("Kind", bound=Orbit)
#: In revolutions of all the bodies. Under full forces these take a quarter of a minute.
_MOST_FOLLOWED = 50_000
#: Among more bodies, a track is not refined until it follows the very hours of a close pass.
_FEW = 3
#: The share of an orbit's life in which it falls too fast to be planned on.
_LAST_DAYS = 0.1


class Propagator:
    """It keeps each body's motion, and the tracks that were fitted to it."""

    def __init__(
        self,
        forces: Forces,
        center: Center,
        epoch: float | None,
        spk: Path | None,
        chaser: Orbit | None = None,
    ) -> None:
        self._forces, self._center, self._epoch, self._spk = forces, center, epoch, spk
        self._chaser, self._on_body = chaser, forces.on_body()
        self._motions: dict[Orbit, Motion] = {}
        self._tracks: dict[tuple[Orbit, float, float], Array] = {}
        self._periapses: dict[Orbit, float] = {}
        #: Satellites that coast as the spacecraft does, though by default they follow SGP4.
        self.neighbours: set[Orbit] = set()
        #: Bodies that pass a planet, and so feel third bodies though the spacecraft does not.
        self.perturbed: set[Orbit] = set()

    def motion_name(self, body: Orbit) -> str:
        """The body's `motion` with the default filled in, or "ephemeris". `hold` is ignored."""
        body = body.without_hold()
        if body.has_ephemeris:
            return "ephemeris"
        if body.longitude is not None:
            return "station-kept"
        if body in self.perturbed:
            return "perturbed"
        # SGP4 turns an orbit's node, which a spacecraft can follow only if it feels J2.
        is_oblate = not self._forces.cheap.is_keplerian
        by_sgp4 = body.mean_elements and is_oblate and body not in self.neighbours
        return body.motion or ("sgp4" if by_sgp4 else "integrated")

    def motion(self, body: Orbit) -> Motion:
        if (motion := self._motions.get(body)) is None:
            motion = self._motions[body] = self._new_motion(body)
        return motion

    def perturb(self, bodies: Iterable[Orbit]) -> None:
        self.perturbed.update(bodies)
        for body in [body for body in self._motions if body.without_hold() in self.perturbed]:
            del self._motions[body]

    def forces_on(self, body: Orbit) -> Forces:
        """With its own area and mass. A chaser that has none has the spacecraft's."""
        if body.area:
            return self._forces.on_body(body.area, body.mass)
        chaser = self._chaser
        if chaser and not chaser.is_placed:
            body = body.model_copy(update={"true_anomaly": None})
        return self._forces if body == chaser else self._on_body

    def table(self, body: Orbit) -> TableMotion:
        """The motion of a body that has an `ephemeris`."""
        name, tables = body.label("the body"), body.ephemeris or ()
        return TableMotion(name, tables, body.epoch, self._center, self._epoch)

    def states(self, body: Orbit, times: Any) -> Array:
        return self.motion(body)(np.atleast_1d(np.asarray(times, dtype=float)))

    def is_conic(self, body: Orbit) -> bool:
        """Whether a body keeps to one conic about the centre, as a two-body coast does."""
        return self._forces.is_keplerian and isinstance(self.motion(body), ConicMotion)

    def state_at_epoch(self, body: Orbit) -> tuple[Array, Array]:
        """The body's own, with J2's short-period terms if it coasts from mean elements."""
        r, v = body.state_at_epoch(self._center.mu)
        if not (body.is_mean and self._forces.oblateness and body.motion in (None, "integrated")):
            return r, v
        from rdvopt.dynamics.stated_orbits import osculating

        state = osculating(np.append(r, v), self._forces)
        return state[:3], state[3:]

    def reference_state(self, body: Orbit) -> tuple[Array, Array]:
        """A state that tells the size and shape of a body's orbit, and takes no integration."""
        if self.motion_name(body) in ("integrated", "secular"):
            return self.state_at_epoch(body)
        row = self.states(body, 0.0)[0]
        return row[:3], row[3:]

    def floor(self, body: Orbit, least_periapsis: float) -> float:
        """The least periapsis just before a body is left, or just after it is joined; 0 if none.

        On a conic that is the body's own affair. A body that is given below the limit is exempt
        too, since no plan could mend that.
        """
        if not least_periapsis or self._forces.is_keplerian:
            return 0.0
        if (own := self._periapses.get(body)) is None:
            conic = Conic.through(*self.reference_state(body), self._center.mu)
            own = self._periapses[body] = conic.periapsis
        return least_periapsis if own >= least_periapsis * (1 + 1e-9) else 0.0

    def follows(self, bodies: Iterable[Orbit], horizon: float) -> bool:
        """Whether these bodies are few enough to be integrated to the horizon before any search."""
        if not self._forces.is_full:
            return True
        own = [body for body in bodies if self.motion_name(body) == "integrated"]
        periods = [orbital_period(*self.reference_state(body), self._center.mu) for body in own]
        return sum(horizon / period for period in periods) < _MOST_FOLLOWED

    def last_departure(self, body: Orbit, horizon: float) -> float:
        """The horizon; or, if the body re-enters by then, a time at which it is still in orbit."""
        if not (self._forces.is_full and self.motion_name(body) == "integrated"):
            return horizon
        period = orbital_period(*self.reference_state(body), self._center.mu)
        if np.isfinite(self.states(body, horizon)).all():
            return horizon
        times = np.append(np.arange(body.epoch, horizon, 0.25 * min(period, horizon)), horizon)
        ends = float(times[np.argmin(np.isfinite(self.states(body, times)[:, 0]))])
        return ends - _LAST_DAYS * abs(ends - body.epoch)

    def track(self, body: Orbit, end: float, start: float = 0.0) -> Array:
        """A body's motion as kernels take it. Unless a conic, it holds between the two times."""
        motion, mu = self.motion(body), self._center.mu
        if isinstance(motion, ConicMotion) and self._forces.is_keplerian:
            return motion.track
        if (key := (body, start, end)) not in self._tracks:
            rows = self.table(body).row_times
            if self.motion_name(body) == "perturbed":  # a table is far quicker to read
                table = sampled(motion, start, end)
                motion = partial(table.at, mu=mu)
                rows = np.array(table.times if len(self.perturbed) <= _FEW else ())
            self._tracks[key] = (
                fitted_track(motion, start, end, longest_piece(body.planet), mu)
                if body.planet
                else refined_track(motion, start, end, mu, rows)
            )
        return self._tracks[key]

    def move_neighbours_alike(self, horizon: float, bodies: Mapping[str, Orbit]) -> None:
        """Let satellites that are near another body coast as a spacecraft does."""
        for held in [body for body in self._motions if body.hold]:  # its body may move otherwise
            del self._motions[held]
        bodies = {role: body.without_hold() for role, body in bodies.items()}
        near = self._near_satellites(horizon, list(bodies.values()))
        names = {body: body.label(role) for role, body in bodies.items()}
        # A flight that is under way was planned to the paths that its bodies then had.
        is_under_way = next(iter(bodies.values())).epoch > 0
        for body in [body for body in near if body.motion and not is_under_way][:1]:
            warn(
                f'{names[body]} is near another body, and with motion = "sgp4" a plan between them '
                "rests on forces that the spacecraft does not feel; leave `motion` out"
            )
        for body, t in near.items():
            if not body.motion:
                r, v = self.states(body, t).reshape(2, 3)
                self._motions[body] = self.forces_on(body).coast(r, v, t)
                self.neighbours.add(body)

    def pinned(self, body: Kind, t: float) -> Kind:
        """The body, such that it moves as it does here whatever is near it at that time."""
        if (own := body.without_hold()) not in self.neighbours:
            is_sgp4 = self.motion_name(body) == "sgp4"
            return body.model_copy(update={"motion": "sgp4"}) if is_sgp4 else body
        r, v = map(tuple, self.states(own, t).reshape(2, 3).tolist())
        state = {"mean_elements": None, "epoch": t, "position": r, "velocity": v}
        return body.model_copy(update=state)

    def _near_satellites(self, horizon: float, bodies: Sequence[Orbit]) -> dict[Orbit, float]:
        """Those that follow SGP4 and have a neighbour, each with the time at which they are near.

        In a catalogue some are near by chance, and seldom flown between. So unless all have a
        neighbour, a pair must also end near, and either hold the start or begin close.
        """
        bodies = [body for body in dict.fromkeys(bodies) if body.is_placed and not body.planet]
        by_sgp4 = [self.motion_name(body) == "sgp4" for body in bodies]
        found: dict[Orbit, float] = {}
        for t in meeting_times(bodies[0], horizon) if any(by_sgp4) else ():
            states = np.array([self._state(body, t) for body in bodies])
            pairs = list(near_pairs(states, _NEAR))
            is_cluster = len({row for pair in pairs for row in pair}) == len(bodies)
            if not is_cluster:
                pairs = [*near_pairs(states, CLOSE), *(pair for pair in pairs if 0 in pair)]
            if pairs and not is_cluster:
                rows = sorted({row for pair in pairs for row in pair})
                ends = self._forces.coast_rows(states[rows], t, horizon)
                lasting = {frozenset((rows[a], rows[b])) for a, b in near_pairs(ends, _NEAR)}
                pairs = [pair for pair in pairs if frozenset(pair) in lasting]
            found = {bodies[k]: t for pair in pairs for k in pair if by_sgp4[k]} | found
        return found

    def _state(self, body: Orbit, t: float) -> Array:
        if body.mean_elements and t == 0:  # it is known without SGP4
            return np.concatenate(body.state_at_epoch(self._center.mu))
        return self.states(body, t)[0]

    def _new_motion(self, body: Orbit) -> Motion:
        if body.hold:
            return HoldPoint(self.motion(body.without_hold()), body.hold, self._forces)
        name, center = self.motion_name(body), self._center
        date, forces = self._epoch or 0.0, self._forces
        if body.mean_elements and center.body not in ("earth", None):
            raise InputError('mean_elements need center = "earth"')
        if name == "station-kept" and center.body != "earth":
            raise InputError('a geostationary body needs center = "earth"')
        if body.ephemeris:
            return self.table(body)
        if self._epoch is None and (body.planet or name == "sgp4" or body.longitude is not None):
            what = body.label("the body") if body.longitude is None else "a longitude"
            raise InputError(f"{what} needs the scenario's `epoch`, the date of t = 0")
        if body.planet:
            return partial(named_body_states, body.planet, center.body, date, self._spk)
        if body.mean_elements and name == "sgp4":
            return partial(body.mean_elements.states, date, name=body.label("the satellite"))
        if name == "station-kept":
            ring = synchronous_radius(center.mu, forces.oblateness), forces.pole
            if body.longitude is not None:
                return slot(body.longitude, date, *ring)
            return station_kept(*body.state_at_epoch(center.mu), body.epoch, center.mu, *ring)
        r, v = self.state_at_epoch(body)
        if name == "perturbed":
            from rdvopt.dynamics.third_bodies import felt_from

            if self._epoch is None or center.body not in BODIES:
                raise InputError('motion = "perturbed" needs an `epoch`, and a center with a name')
            own = [] if forces.is_full else felt_from(r, body.epoch, center.body, date, self._spk)
            forces = self.forces_on(body)
            return replace(forces, perturbations=(*forces.perturbations, *own)).coast(
                r, v, body.epoch
            )
        if name == "secular":
            center.require_j2('motion = "secular"')
            return Secular(r, v, body.epoch, center, forces.pole)
        return self.forces_on(body).coast(r, v, body.epoch)


def near_pairs(states: Array, share: float) -> Iterator[tuple[int, int]]:
    """The rows (r, v) that differ by less than a share of both vectors."""
    reach = share * np.linalg.norm(states.reshape(-1, 2, 3), axis=2)
    order = np.argsort(states[:, 0])
    for shift in range(1, len(states)):
        one, other = order[:-shift], order[shift:]
        if not (close := states[other, 0] - states[one, 0] < reach[one, 0]).any():
            return
        one, other = one[close], other[close]
        gaps = np.linalg.norm((states[one] - states[other]).reshape(-1, 2, 3), axis=2)
        is_near = (gaps < reach[one]).all(axis=1)
        yield from zip(one[is_near].tolist(), other[is_near].tolist(), strict=True)


def meeting_times(start: Orbit, horizon: float) -> list[float]:
    """When nearness is judged: at the date of the start's own state, and at t = 0."""
    is_recent = -max(horizon, DAY) < start.epoch < horizon and not start.has_ephemeris
    return list(dict.fromkeys([float(start.epoch) * is_recent, 0.0]))
