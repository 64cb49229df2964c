"""Where a body, or a coasting spacecraft, is at any time."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rdvopt.astro.orbits.fitting import refined_track
from rdvopt.astro.orbits.tracks import fitted_track
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.center import Center
from rdvopt.dynamics.coasts import orbital_period  # noqa: F401
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.motions import (
    ConicMotion,
    GravityField,
    Motion,
    Secular,
    slot,
    station_kept,
)
from rdvopt.dynamics.planets import longest_piece
from rdvopt.mission.body import Orbit
from rdvopt.mission.ephemerides import ephemeris_states, row_times


class Propagator:
    """The motion of each of a scenario's bodies."""

    def __init__(
        self, forces: Forces, center: Center, epoch: float | None, spk: Path | None
    ) -> None:
        self._forces, self._center, self._epoch, self._spk = forces, center, epoch, spk
        self._motions: dict[Orbit, Motion] = {}
        self._tracks: dict[tuple[Orbit, float, float], Array] = {}
        self._figures: dict[bool, GravityField] = {}
        #: Satellites that coast as the spacecraft does, though by default they follow SGP4.
        self.neighbours: set[Orbit] = set()

    def figure(self, oblate: bool | None = None) -> GravityField:
        """The centre's gravity: as the spacecraft feels it, unless `oblate` says otherwise."""
        center, oblate = (
            self._center,
            not self._forces.cheap.is_keplerian if oblate is None else oblate,
        )
        if oblate not in self._figures:
            oblateness = (center.j2 or 0.0) * (center.radius or 0.0) ** 2 if oblate else 0.0
            self._figures[oblate] = GravityField(center.mu, oblateness, center.pole_at(self._epoch))
        return self._figures[oblate]

    def coast(self, r: Array, v: Array, t: float) -> Motion:
        """The motion of a spacecraft that has a state at time `t`, and makes no burn."""
        return self._forces.coast(r, v, t)

    def integrate_from(self, times: Mapping[Orbit, float]) -> None:
        """Let bodies coast as a spacecraft does, each from its own state at a time."""
        for body, t in times.items():
            row = self.states(body, t)[0]
            self._motions[body] = self.coast(row[:3], row[3:], t)
            self.neighbours.add(body)

    def motion_name(self, body: Orbit) -> str:
        """The body's `motion` with the default filled in, or "ephemeris"."""
        if body.has_ephemeris:
            return "ephemeris"
        if body.longitude is not None:
            return "station-kept"
        by_sgp4 = (
            body.mean_elements
            and not self._forces.cheap.is_keplerian
            and body not in self.neighbours
        )
        return body.motion or ("sgp4" if by_sgp4 else "integrated")

    def motion(self, body: Orbit) -> Motion:
        if (motion := self._motions.get(body)) is None:
            motion = self._motions[body] = self._new_motion(body)
        return motion

    def states(self, body: Orbit, times: Any) -> Array:
        return self.motion(body)(np.atleast_1d(np.asarray(times, dtype=float)))

    def is_conic(self, body: Orbit) -> bool:
        return self._forces.is_keplerian and isinstance(self.motion(body), ConicMotion)

    def reference_state(self, body: Orbit) -> tuple[Array, Array]:
        """A state that tells the size and shape of a body's orbit, and takes no integration."""
        if self.motion_name(body) in ("integrated", "secular"):
            return body.state_at_epoch(self._center.mu)
        row = self.states(body, 0.0)[0]
        return row[:3], row[3:]

    def track(self, body: Orbit, end: float, start: float) -> Array:
        motion, mu = self.motion(body), self._center.mu
        if isinstance(motion, ConicMotion) and self._forces.is_keplerian:
            return motion.track
        if (key := (body, start, end)) not in self._tracks:
            self._tracks[key] = (
                fitted_track(motion, start, end, longest_piece(body.planet), mu)
                if body.planet
                else refined_track(motion, start, end, mu, row_times(body))
            )
        return self._tracks[key]

    def _new_motion(self, body: Orbit) -> Motion:
        name, center = self.motion_name(body), self._center
        if body.mean_elements and center.body not in ("earth", None):
            raise InputError('mean_elements need center = "earth"')
        if name in ("ephemeris", "sgp4"):
            return partial(ephemeris_states, body, center=center, epoch=self._epoch, spk=self._spk)
        if name == "station-kept" and center.body != "earth":
            raise InputError('a geostationary body needs center = "earth"')
        if body.longitude is not None:
            if self._epoch is None:
                raise InputError("a longitude needs the scenario's `epoch`, the date of t = 0")
            return slot(body.longitude, self._epoch, self.figure())
        r, v = body.state_at_epoch(center.mu)
        if name == "station-kept":
            return station_kept(r, v, body.epoch, self.figure())
        if name == "secular":
            center.require_j2('motion = "secular"')
            return Secular(r, v, body.epoch, self.figure(oblate=True))
        return self.coast(r, v, body.epoch)
