"""Which motion each of a scenario's bodies has."""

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
from rdvopt.dynamics.coasts import ConicMotion, Motion
from rdvopt.dynamics.conics import Conic
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.motions import Secular, slot, station_kept
from rdvopt.dynamics.planets import longest_piece, named_body_states
from rdvopt.dynamics.state_table import TableMotion
from rdvopt.mission.body import Orbit


class Propagator:
    """It keeps each body's motion, and the tracks that were fitted to it."""

    def __init__(
        self, forces: Forces, center: Center, epoch: float | None, spk: Path | None
    ) -> None:
        self._forces, self._center, self._epoch, self._spk = forces, center, epoch, spk
        self._motions: dict[Orbit, Motion] = {}
        self._tracks: dict[tuple[Orbit, float, float], Array] = {}
        self._periapses: dict[Orbit, float] = {}
        #: Satellites that coast as the spacecraft does, though by default they follow SGP4.
        self.neighbours: set[Orbit] = set()

    def integrate_from(self, times: Mapping[Orbit, float]) -> None:
        """Let bodies coast as a spacecraft does, each from its own state at a time."""
        for body, t in times.items():
            row = self.states(body, t)[0]
            self._motions[body] = self._forces.coast(row[:3], row[3:], t)
            self.neighbours.add(body)

    def motion_name(self, body: Orbit) -> str:
        """The body's `motion` with the default filled in, or "ephemeris"."""
        if body.has_ephemeris:
            return "ephemeris"
        if body.longitude is not None:
            return "station-kept"
        # SGP4 turns an orbit's node, which a spacecraft can follow only if it feels J2.
        is_oblate = not self._forces.cheap.is_keplerian
        by_sgp4 = body.mean_elements and is_oblate and body not in self.neighbours
        return body.motion or ("sgp4" if by_sgp4 else "integrated")

    def motion(self, body: Orbit) -> Motion:
        if (motion := self._motions.get(body)) is None:
            motion = self._motions[body] = self._new_motion(body)
        return motion

    def table(self, body: Orbit) -> TableMotion:
        """The motion of a body that has an `ephemeris`."""
        name, tables = body.label("the body"), body.ephemeris or ()
        return TableMotion(name, tables, body.epoch, self._center, self._epoch)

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

    def track(self, body: Orbit, end: float, start: float) -> Array:
        motion, mu = self.motion(body), self._center.mu
        if isinstance(motion, ConicMotion) and self._forces.is_keplerian:
            return motion.track
        if (key := (body, start, end)) not in self._tracks:
            self._tracks[key] = (
                fitted_track(motion, start, end, longest_piece(body.planet), mu)
                if body.planet
                else refined_track(motion, start, end, mu, self.table(body).row_times)
            )
        return self._tracks[key]

    def _new_motion(self, body: Orbit) -> Motion:
        name, center, epoch, forces = (
            self.motion_name(body),
            self._center,
            self._epoch,
            self._forces,
        )
        if body.mean_elements and center.body not in ("earth", None):
            raise InputError('mean_elements need center = "earth"')
        if name == "station-kept" and center.body != "earth":
            raise InputError('a geostationary body needs center = "earth"')
        if body.ephemeris:
            return self.table(body)
        if body.planet or name == "sgp4" or body.longitude is not None:
            if epoch is None:
                what = body.label("the body") if body.longitude is None else "a longitude"
                raise InputError(f"{what} needs the scenario's `epoch`, the date of t = 0")
            if body.longitude is not None:
                return slot(body.longitude, epoch, forces)
            if body.mean_elements:
                return partial(body.mean_elements.states, epoch, name=body.label("the satellite"))
            return partial(named_body_states, body.planet or "", center.body, epoch, self._spk)
        r, v = body.state_at_epoch(center.mu)
        if name == "station-kept":
            return station_kept(r, v, body.epoch, forces)
        if name == "secular":
            center.require_j2('motion = "secular"')
            return Secular(
                r, v, body.epoch, Forces.oblate(center.mu, center.oblateness, forces.pole)
            )
        return forces.coast(r, v, body.epoch)
