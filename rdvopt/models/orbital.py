"""The base of models in which a spacecraft flies about a central body."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ModelWrapValidatorHandler, model_validator

from rdvopt.core.calendar import Calendar
from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError, warn
from rdvopt.core.model import Model
from rdvopt.core.record import Record
from rdvopt.core.report import Table
from rdvopt.core.trajectory import Array, Columns, Trajectory
from rdvopt.dynamics.choice import beyond, default_dynamics
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Orbit
from rdvopt.mission.cautions import review_bodies
from rdvopt.mission.check import itinerary_checks
from rdvopt.mission.drift import warn_of_j2
from rdvopt.mission.ephemerides import written_time
from rdvopt.mission.foreign_forces import table_faults
from rdvopt.mission.limits import Limits
from rdvopt.mission.neighbours import near_satellites
from rdvopt.mission.scenario import Setting
from rdvopt.mission.surface import surface_fault
from rdvopt.mission.table_use import coarse_stretch
from rdvopt.mission.transfer import TransferScenario
from rdvopt.reports import flown, tables
from rdvopt.reports.assumptions import assumptions

#: Revolutions of one body within the horizon: ten years in low Earth orbit are 58,000.
MAX_REVOLUTIONS = 100_000


class OrbitalModel(Model, TransferScenario):
    """A model with a centre, a chaser and limits, whose answers are burns and encounters.

    A subclass declares its further bodies as fields of type `Body`, names them in `bodies`, finds
    them with `states`, and offers a formulation. Its `check` yields from `refly`, and adds what is
    its own, such as which bodies must be met and by when. The objective is the delta-v, and tables,
    plots and OEM files come with it.
    """

    #: The keys of `limits` that this kind of model keeps. Any other is refused.
    honoured_limits: ClassVar[frozenset[str]] = frozenset(Limits.model_fields) - {"max_interval"}
    #: The values of `dynamics` that its formulations follow. Any other is refused.
    honoured_dynamics: ClassVar[frozenset[str]] = frozenset({"two-body"})

    @property
    def objective_unit(self) -> str:
        return self.unit("km/s")

    def why_unsupported(self, forces: Forces) -> str | None:
        """Why its formulations cannot follow these forces, or None if they can."""
        kind = getattr(self, "leg_kind", None)
        if not forces.is_keplerian and not self.states_dynamics:
            if getattr(self.spacecraft, "thrust", None):
                return "low thrust is flown about a point mass"
            if kind and kind.is_flown():
                return f'{kind.__name__} may not fly its legs so; if it does, state dynamics = "j2"'
        lacking = beyond(forces, self.honoured_dynamics)
        return f"{self._described} has no {lacking}" if lacking else None

    def refly(self, trajectory: Trajectory, match_velocity: bool = True) -> Iterator[Check]:
        """Integrate an answer from the chaser to each body that it meets, and hold it to `limits`.

        Without `match_velocity`, the last body is only intercepted.
        """
        return itinerary_checks(self, trajectory, match_velocity)

    def require_reachable(self, horizon: float, bodies: Mapping[str, Orbit]) -> None:
        """Refuse bodies that cannot be followed up to the horizon in the scenario's dynamics.

        They are keyed by their roles, and the first is where the flight starts.
        """
        for fault in review_bodies(self, horizon, bodies):
            self._refuse(fault)
        for name, body in bodies.items():
            try:
                motion = self.propagator.motion_name(body)
                self.propagator.motion(body)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            if body.manoeuvre is not None and body.manoeuvre <= (horizon or math.inf):
                raise InputError(
                    f"{body.label(name)} manoeuvres on "
                    f"{written_time(body.manoeuvre, self.center, self.epoch)}, which is not flown; "
                    "end the horizon before that, give an OEM, or delete the OPM's MAN_ lines"
                )
            if motion in ("ephemeris", "sgp4"):
                self.states(body, [0.0, horizon])
            if body.has_ephemeris:
                continue
            if not body.is_placed and motion != "integrated":
                raise InputError(
                    f"{name}: an orbit with no anomaly moves as a spacecraft would, and takes no "
                    "motion"
                )
            if landing := surface_fault(self, name, body, *self._followed(body, horizon)):
                self._refuse(landing)
            lead = abs(body.epoch) if (motion, self.dynamics) == ("integrated", "j2") else 0.0
            if (revolutions := horizon / self.period(body)) > MAX_REVOLUTIONS:
                raise InputError(
                    f"horizon: {name} makes {revolutions:.3g} revolutions in it, and the limit is "
                    f"{MAX_REVOLUTIONS:,}; shorten the horizon"
                )
            if (revolutions := lead / self.period(body)) > MAX_REVOLUTIONS:
                raise InputError(
                    f"{name} makes {revolutions:.3g} revolutions between its epoch and t = 0, and "
                    f'{MAX_REVOLUTIONS:,} are integrated at most; try motion = "secular"'
                )
        named = {body.label(role): body for role, body in bodies.items()}
        for fault in table_faults(self, horizon, named):
            self._refuse(fault)
        self._move_neighbours_alike(horizon, bodies)
        warn_of_j2(self, horizon, bodies, self._takes_j2())

    def objective(self, trajectory: Trajectory) -> float:
        """What is minimised. By default, the delta-v in km/s."""
        return trajectory.delta_v

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        details = self.forces.details
        if self.spacecraft:
            used = self.spacecraft.propellant(trajectory.impulses)
            details |= {"propellant": used, "final_mass": self.spacecraft.mass - math.fsum(used)}
        return details

    def report(self, trajectory: Trajectory) -> Iterable[Table]:
        return tables.impulsive(self, trajectory)

    def _is_patched(self) -> bool:
        """Whether the flight is in patched conics: it meets a planet or a moon."""
        flybys = any(getattr(self, key, None) for key in ("flybys", "flyby_search", "swing_by"))
        return flybys or any(body.planet for body in self._orbits())

    def _takes_j2(self) -> bool:
        oblate = Forces.oblate(self.mu, self.center.oblateness)
        return not (self.why_unsupported(oblate) or self._is_patched())

    def _orbits(self) -> list[Orbit]:
        """Every body in the fields, the vehicles' starts among them."""
        return list(_orbits_in(self))

    @property
    def _described(self) -> str:
        if not hasattr(self, "kind"):
            return type(self).__name__
        return f"{'an' if self.kind[0] in 'aeiou' else 'a'} {self.kind} scenario"

    def _derived_keys(self) -> set[str]:
        return set() if self.states_dynamics else {"dynamics"}

    def _assumptions(self) -> list[str]:
        return assumptions(self, self._orbits(), self._is_patched())

    def _leg_limits(self, origin: Orbit, destination: Orbit) -> tuple[float, float, float]:
        """The least time, greatest time and most revolutions that this one leg has of its own."""
        return 0.0, math.inf, math.inf

    def _calendar(self) -> Calendar | None:
        return Calendar.of(self.epoch)

    def _burn_columns(self, trajectory: Trajectory) -> Columns:
        return flown.burn_columns(self, trajectory)

    def _event_columns(self, trajectory: Trajectory) -> Columns:
        return flown.dated(self, trajectory.event_columns())

    def _flown_states(self, trajectory: Trajectory, times: Any, vehicle: int | None) -> Array:
        return flown.flown_states(self, trajectory, times, vehicle)

    def _telling_apart(self, answers: Sequence[Trajectory]) -> dict[str, list[str]]:
        return tables.outlines(self, answers)

    def _doubt(self, trajectory: Trajectory) -> str | None:
        return coarse_stretch(self, trajectory)

    def _followed(self, body: Orbit, horizon: float) -> tuple[tuple[float, float], str]:
        """The times between which a body's place matters, and how to bring the last forward."""
        return (0.0, horizon or math.inf), "end the horizon before that"

    def _move_neighbours_alike(self, horizon: float, bodies: Mapping[str, Orbit]) -> None:
        near = near_satellites(self, horizon, list(bodies.values()))
        names = {body: body.label(role) for role, body in bodies.items()}
        for body in [body for body in near if body.motion][:1]:
            warn(
                f'{names[body]} is near another body, and with motion = "sgp4" a plan between them '
                "rests on forces that the spacecraft does not feel; leave `motion` out"
            )
        self.propagator.integrate_from({body: t for body, t in near.items() if not body.motion})

    def _warn_if_chaser(self, targets: Mapping[str, Orbit]) -> None:
        start = self.states(self.chaser, 0.0)
        for name, body in targets.items():
            if np.allclose(self.states(body, 0.0), start, rtol=1e-12, atol=0):
                warn(f"{name} is where the chaser is, and moves with it: is it the same body?")

    def _context(self) -> AbstractContextManager[None]:
        return self.as_context()

    @model_validator(mode="wrap")
    @classmethod
    def _read_in_setting(cls, given: Any, handler: ModelWrapValidatorHandler[Any]) -> Any:
        if not isinstance(given, dict):
            return handler(given)
        if "dynamics" in given and given["dynamics"] is None:
            given = {key: value for key, value in given.items() if key != "dynamics"}
        cls._known_keys(given)  # type: ignore[operator]
        setting = Setting(**{key: given[key] for key in Setting.model_fields if key in given})
        with setting.as_context():
            return handler(given)

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        what = self._described
        if not self.states_dynamics:
            vars(self)["dynamics"] = default_dynamics(
                self.center, self.epoch, self._is_patched(), self.why_unsupported
            )
        for name in self.limits.given():
            if name not in self.honoured_limits:
                raise InputError(f"limits.{name} does not apply to {what}")
        if reason := self.why_unsupported(self.forces):
            is_named = self.why_unsupported(self.forces.cheap)
            asked = f'dynamics = "{self.dynamics}"' if is_named else "extra_forces"
            raise InputError(f"{asked} is not supported in {what}: {is_named or reason}")
        return self


def _orbits_in(value: object) -> Iterator[Orbit]:
    if isinstance(value, Orbit):
        yield value
    elif isinstance(value, Record | tuple | list):
        names = type(value).model_fields if isinstance(value, Record) else None
        for part in value if names is None else (getattr(value, name) for name in names):
            yield from _orbits_in(part)
