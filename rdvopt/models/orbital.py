"""The base of models in which a spacecraft flies about a central body."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ModelWrapValidatorHandler, model_validator

from rdvopt.core.candidates import all_checks
from rdvopt.core.checks import Check
from rdvopt.core.dates import Calendar
from rdvopt.core.errors import InputError, warn
from rdvopt.core.fields import Dated, Unit, within
from rdvopt.core.model import Model
from rdvopt.core.record import Record
from rdvopt.core.report import Table
from rdvopt.core.restating import naming_damage
from rdvopt.core.result import Result
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Columns, Trajectory
from rdvopt.dynamics.forces import Forces, beyond, default_dynamics
from rdvopt.mission import review
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import itinerary_checks
from rdvopt.mission.limits import NEWTON, Limits
from rdvopt.mission.scenario import Setting
from rdvopt.mission.transfer import TransferScenario
from rdvopt.reports import flown, tables
from rdvopt.reports.legs import PlannedLeg, Progress, planned_legs


class OrbitalModel(Model, TransferScenario):
    """A model with a centre, a chaser and limits, whose answers are burns and encounters.

    A subclass declares its further bodies as fields of type `Body`, names them in `bodies`, finds
    them with `states`, and offers a formulation. Its `check` yields from `refly`, and adds what is
    its own, such as which bodies must be met and by when. The objective is the delta-v, and tables,
    plots and OEM files come with it.
    """

    #: Empty in a model of your own.
    kind: ClassVar[str] = ""
    #: The keys of `limits` that this kind of model keeps. Any other is refused.
    honoured_limits: ClassVar[frozenset[str]] = frozenset(Limits.model_fields) - {
        "max_interval",
        "revolutions",
        "max_leg_delta_v",
    }
    #: The values of `dynamics` that its formulations follow, unless `why_unsupported` says more.
    honoured_dynamics: ClassVar[frozenset[str]] = frozenset({"two-body"})
    _is_orbital: ClassVar[bool] = True
    # Whether its formulations give burns a duration under `spacecraft.burn_thrust`.
    _has_finite_burns: ClassVar[bool] = False

    @property
    def objective_unit(self) -> str:
        return self.unit("km/s")

    def replace(self, **changes: Any) -> Self:
        own = {"forces": self.force_settings} if self.force_settings else {}  # it may hold code
        copy = super().replace(**own | changes)
        if "epoch" not in changes and (calendar := self._calendar()):
            copy._restore_time_scale(calendar.scale)
        return copy

    def why_unsupported(self, forces: Forces) -> str | None:
        """Why its formulations cannot follow these forces, or None if they can."""
        lacking = beyond(forces, self.honoured_dynamics)
        return f"{self._described} has no {lacking}" if lacking else None

    def explain_failure(self, run: Run) -> str:
        plainly, craft = super().explain_failure(run), self.spacecraft
        period = min(map(self.period, self._orbits()), default=math.inf)
        if run.nearest_miss or not (craft and craft.burn_thrust) or period == math.inf:
            return plainly
        most = NEWTON * craft.burn_thrust / craft.mass * period / 3
        return (
            f"{plainly} (a burn of over {most:.3g} km/s would last a third of a revolution at this "
            "burn_thrust, and calls for more impulses or for low thrust)"
        )

    def refly(self, trajectory: Trajectory, match_velocity: bool = True) -> Iterator[Check]:
        """Integrate an answer from the chaser to each body that it meets, and hold it to `limits`.

        Without `match_velocity`, the last body is only intercepted.
        """
        return itinerary_checks(self, trajectory, match_velocity)

    def require_reachable(self, horizon: float, bodies: Mapping[str, Orbit]) -> None:
        """Refuse bodies that cannot be followed up to the horizon in the scenario's dynamics.

        They are keyed by their roles, and the first is where the flight starts.
        """
        review.follow_close_passes(self, horizon, bodies)
        for fault in review.faults(self, horizon, bodies, self._followed):
            self._refuse(fault)
        self.propagator.move_neighbours_alike(horizon, bodies)
        oblate = Forces.oblate(self.mu, self.center.oblateness)
        takes_j2 = not (self._why_refused(oblate) or self._is_patched())
        review.warn_of_j2(self, horizon, bodies, takes_j2)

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
        return *tables.impulsive(self, trajectory), *tables.commands(self, trajectory)

    def _why_refused(self, forces: Forces) -> str | None:
        """A subclass that states `honoured_dynamics` is held to it, whatever its parent follows."""
        is_stated = self.honoured_dynamics is not OrbitalModel.honoured_dynamics
        stated = OrbitalModel.why_unsupported(self, forces.cheap) if is_stated else None
        return stated or self.why_unsupported(forces)

    def _why_impulsive(self) -> str | None:
        """Why its burns cannot last, if they cannot."""
        if self._is_patched():
            return "in patched conics all that happens at a planet takes no time"
        return None if self._has_finite_burns else "its burns take no time"

    def _why_not_legs(self) -> str | None:
        """Why its answers are not legs of burns, as `replan`, `margins` and an OPM need."""
        is_low_thrust = self.spacecraft and self.spacecraft.is_low_thrust
        return "a flight under low thrust has no burns" if is_low_thrust else None

    def _planned_legs(self, answer: Trajectory, vehicle: int | None) -> list[PlannedLeg]:
        return planned_legs(self, answer, vehicle)

    def _from_state(self, now: Progress) -> Self:
        """For `replan`: the scenario of what is left to fly."""
        raise InputError(f"{self._described} cannot say what is left of it; solve it again")

    def _restarted(self, now: Progress, limits: Mapping[str, Any] = {}, **changes: Any) -> Self:
        """With the newer state and mass, with these changes, and with these of its `limits`."""
        own = dict(self.limits) | dict(limits)
        made = [burn for leg in now.past for burn in leg.burns] + [*now.made]
        ends = [burn.end for burn in made if burn.size]
        is_firing = now.coming and now.coming[0].burn.t <= max(ends, default=-math.inf)
        if ends and not is_firing and (rested := ends[-1] + (own["min_coast"] or 0.0)) > now.t:
            own["blackouts"] = (*(own["blackouts"] or ()), (0.0, rested))
        fields: dict[str, Any] = {"chaser": now.chaser, "dynamics": self.dynamics}
        fields["limits"] = Limits.model_construct(**own)
        if isinstance(target := vars(self).get("target"), Orbit):
            fields["target"] = self.propagator.pinned(target, now.t)
        if self.spacecraft and now.mass:
            fields["spacecraft"] = self.spacecraft.weighing(now.mass)
        return self.replace(**fields | changes)

    def _written(self, value: float, unit: str = "s") -> Any:
        """As `replace` takes it."""
        with self.as_context():
            return Unit(unit).write(float(value))

    def _near(self, now: Progress, run: Run) -> Iterable[Trajectory | None]:
        """Of a scenario from `_from_state`: answers, those nearest to the old schedule first."""
        return ()

    @property
    def _hazard_step(self) -> float:
        """The longest time between the states that `_hazards` is shown."""
        return math.inf

    def _hazards(self, times: Array, states: Array) -> Mapping[str, Array]:
        """For `margins`: by name, whether each flight meets a hazard on a coast (n, times, 6)."""
        return {}

    def _burn_costs(self, t: float, changes: Array) -> Array:
        """The delta-v of rows of inertial burns at one time."""
        return np.linalg.norm(changes, axis=1)

    def _is_patched(self) -> bool:
        """Whether the flight is in patched conics: it meets a planet or a moon."""
        return self._has_flybys() or any(body.planet for body in self._orbits())

    def _has_flybys(self) -> bool:
        return False

    def _headline(self, trajectory: Trajectory, cost: str) -> str:
        """What a picture's title says of an answer, given its delta-v or propellant in words."""
        return cost

    def _orbits(self) -> list[Orbit]:
        """Every body in the fields, the vehicles' starts among them."""
        return list(_orbits_in(self))

    @property
    def _described(self) -> str:
        if not self.kind:
            return type(self).__name__
        return f"{'an' if self.kind[0] in 'aeiou' else 'a'} {self.kind} scenario"

    def _derived_keys(self) -> set[str]:
        return set() if self.states_dynamics else {"dynamics"}

    def _assumptions(self) -> list[str]:
        dark = ["the engine is off in the shadow"] * bool(self.shadow)
        return tables.assumptions(self, self._orbits(), self._is_patched()) + dark

    def _leg_limits(self, origin: Orbit, destination: Orbit) -> tuple[float, float, float]:
        """The least time, greatest time and most revolutions that this one leg has of its own."""
        return 0.0, math.inf, math.inf

    def _restore_time_scale(self, scale: str) -> None:
        if isinstance(self.epoch, Dated):
            self.epoch.scale = scale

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
        return review.coarse_stretch(self, trajectory)

    def _followed(self, body: Orbit, horizon: float) -> tuple[tuple[float, float], str]:
        """The times between which a body's place matters, and how to bring the last forward."""
        return (0.0, horizon or math.inf), "end the horizon before that"

    def _warn_if_chaser(self, targets: Mapping[str, Orbit]) -> None:
        start = self.states(self.chaser, 0.0)
        for name, body in targets.items():
            if np.allclose(self.states(body, 0.0), start, rtol=1e-12, atol=0):
                warn(f"{name} is where the chaser is, and moves with it: is it the same body?")

    @contextmanager
    def _context(self) -> Iterator[None]:
        with self.as_context(), within(perturbed=self.propagator.perturbed):
            yield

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
                self.center, self.epoch, self._is_patched(), self.force_settings, self._why_refused
            )
        for name in self.limits.given():
            if name not in self.honoured_limits:
                raise InputError(f"limits.{name} does not apply to {what}")
        if self.spacecraft and self.spacecraft.burn_thrust and (reason := self._why_impulsive()):
            raise InputError(f"spacecraft.burn_thrust is not supported in {what}: {reason}")
        if self.forces.is_full and self._is_patched():
            raise InputError(
                'dynamics = "full" has no patched conics, as with a planet or the Moon among the '
                'bodies; state dynamics = "two-body"'
            )
        if reason := self._why_refused(self.forces):
            named = replace(self.forces, perturbations=self.forces.named)
            is_named = self._why_refused(named)
            own = "extra_forces" if self.extra_forces() else "forces.acceleration"
            asked = f'dynamics = "{self.dynamics}"' if is_named else own
            raise InputError(f"{asked} is not supported in {what}: {is_named or reason}")
        for force in self.forces.perturbations[len(self.forces.named) :]:
            state = self.propagator.reference_state(self._orbits()[0])
            force.require_sound(*state, self.forces.mass, self.mu)
        return self


def _orbits_in(value: object) -> Iterator[Orbit]:
    if isinstance(value, Orbit):
        yield value
    elif isinstance(value, Record):
        yield from _orbits_in([vars(value)[name] for name in type(value).model_fields])
    elif isinstance(value, tuple | list):
        for part in value:
            yield from _orbits_in(part)


def as_mission(model: Model, wanted: str) -> OrbitalModel:
    if not isinstance(model, OrbitalModel):
        raise InputError(f"a {type(model).__name__} has no orbits, so there is no {wanted} of it")
    return model


def flight_of(result: Result, wanted: str) -> tuple[OrbitalModel, Trajectory]:
    if not isinstance(result, Result):
        raise InputError(f"a {wanted} is made from a result, not a {type(result).__name__}")
    mission, answer = as_mission(result.model, wanted), result.trajectory
    if answer is None:
        raise InputError(f"the result is {result.status}, so there is no {wanted} of it")
    flown.require_flown(answer, wanted)
    times = [*(burn.t for burn in answer.impulses), *(met.t for met in answer.encounters)]
    sampled = answer.samples is None or len(answer.samples.t) > 1
    if not (
        sampled and all(0 <= t < 1e15 for t in times) and all(b.r.any() for b in answer.impulses)
    ):
        raise InputError("the result is damaged; `rdvopt check` says how")
    return mission, answer


def checked_flight(result: Result, wanted: str) -> tuple[OrbitalModel, Trajectory]:
    """For what builds on a plan's legs and burns."""
    mission, answer = flight_of(result, wanted)
    if reason := mission._why_not_legs():
        raise InputError(f"there is no {wanted} of this result: {reason}")
    with naming_damage(mission):
        failed = [check for check in all_checks(mission, answer) if not check.passed]
    if failed:
        raise InputError(f"the result fails its check, so there is no {wanted} of it: {failed[0]}")
    return mission, answer
