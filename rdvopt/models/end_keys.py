"""The keys of launch and arrival, and what they mean for a search."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from rdvopt.core.errors import InputError, warn
from rdvopt.core.fields import Instant, Speed
from rdvopt.dynamics.center import written_time
from rdvopt.mission.body import Orbit, known_name
from rdvopt.mission.ends import Arrival, Departure, End, Launcher, LocalOrbit
from rdvopt.mission.limits import Span, Window
from rdvopt.mission.transfer import TransferProblem
from rdvopt.models.orbital import OrbitalModel
from rdvopt.reports.tables import equator_of

_LAUNCH_KEYS = ("launch_v_infinity", "departure", "departure.max_declination", "launcher")


class EndKeys(OrbitalModel):
    """The fields of `ModelWithEnds`."""

    #: Why it has no least C3, if it has none.
    refuses_c3: ClassVar[str | None] = None
    #: What to write in place of `arrival`, where `end_bodies` has no last one.
    no_arrival: ClassVar[str] = "a swing_by, or an orbit with no anomaly, has none"

    #: The earliest and the latest departure from the chaser, in s.
    launch_window: Window | None = None
    #: The launcher gives up to this excess speed, in km/s; more is a burn.
    launch_v_infinity: Annotated[Speed, Field(ge=0)] = 0.0
    #: The earliest arrival at the last body, in s. Equal to the horizon, it fixes the arrival.
    earliest_arrival: Annotated[Instant, Field(ge=0)] = 0.0
    #: A parking orbit, whose burn replaces the excess speed in the cost; a limit on declination.
    departure: Departure | None = None
    #: A capture orbit, or the excess speed up to which arriving is free.
    arrival: Arrival | None = None
    #: Mass against C3. It gives the excess speed and sets the mass, up to `spacecraft.mass`.
    launcher: Launcher | None = None

    def end_bodies(self) -> tuple[Orbit | None, Orbit | None]:
        """The body left, and the last, whose velocity is matched; None where there is none."""
        return self.chaser, None

    def passed_target(self) -> Orbit | None:
        """The last body, if it is only intercepted or passed."""
        return None

    @cached_property
    def ends(self) -> tuple[End | None, End | None]:
        """The launch and the arrival."""
        first, last = self.end_bodies()
        given = math.sqrt(self.launcher.c3[-1]) if self.launcher else self.launch_v_infinity
        allowed = (self.arrival and self.arrival.max_v_infinity) or 0.0
        with self.as_context():
            return (
                self._end(first, "departure", self.departure, given) if first else None,
                self._end(last, "arrival", self.arrival, allowed) if last else None,
            )

    def transfer(
        self, origin: Orbit, destination: Orbit, horizon: float, burns: int = 2
    ) -> TransferProblem:
        """With the launch, its window and the arrival, where these are the bodies at the ends."""
        problem = super().transfer(origin, destination, horizon, burns)
        launch, arrival = self.ends
        if launch and launch.body == origin:
            first, last = self.launch_window or problem.departures
            problem = replace(problem, origin=launch, departures=Span(first, min(last, horizon)))
        if arrival and arrival.body == destination:
            arrivals = Span(self.earliest_arrival, horizon)
            problem = replace(problem, destination=arrival, arrivals=arrivals)
        return problem

    @property
    def max_declination(self) -> float | None:
        return self.departure.max_declination if self.departure else None

    def end_keys_given(self) -> list[str]:
        orbit = self.departure and (self.departure.periapsis or self.departure.periapsis_altitude)
        values = {
            "arrival": self.arrival,
            "departure": orbit is not None,
            "departure.max_declination": self.max_declination,
            "earliest_arrival": self.earliest_arrival,
            "launch_v_infinity": self.launch_v_infinity,
            "launch_window": self.launch_window,
            "launcher": self.launcher,
        }
        return [key for key, value in values.items() if value]

    def launch_mass(self, speed: float) -> float:
        """Of a scenario with a spacecraft, in kg, for an excess speed."""
        assert self.spacecraft is not None
        lifted = self.launcher.lifts(speed * speed) if self.launcher else math.inf
        return min(self.spacecraft.mass, lifted)

    def charged_planets(self) -> tuple[Orbit | None, Orbit | None]:
        """The planets whose whole excess speed is a burn, though no key says so."""
        first, last = (body if body and body.planet else None for body in self.end_bodies())
        launch = self.ends[0]
        told = "launch_v_infinity" in self.model_fields_set or (launch and not launch.is_plain)
        if self.aim == "c3":
            return None, None
        return None if told else first, None if self.arrival else last

    def to_scenario(self) -> dict[str, Any]:
        scenario = super().to_scenario()
        for key in ("launch_v_infinity", "earliest_arrival"):  # to state a 0 means something
            if key not in self.model_fields_set:
                del scenario[key]
        return scenario

    def earliest_burn(self, start: Orbit | None) -> float:
        """The epoch of a body that is launched from is only that of its elements."""
        is_launch = "launch_v_infinity" in self.model_fields_set or self.departure or self.launcher
        if is_launch or self._faults or (start and known_name(start)):
            return 0.0
        return super().earliest_burn(start)

    @property
    def launch_dates(self) -> tuple[float, float]:
        (first, last), (opens, closes) = super().launch_dates, self.launch_window or (0.0, math.inf)
        return float(max(first, opens)), float(min(last, closes))

    def _require_time_to_leave(self) -> None:
        ready = self.earliest_burn(self.chaser)
        is_late = ready >= self.latest_arrival
        if is_late or ready > self.launch_dates[1]:
            self._refuse(
                f"the chaser's state is of {written_time(ready, self.center, self.epoch)}, after "
                f"{'the horizon' if is_late else 'launch_window'}, and no burn may come before "
                "it; give an earlier state, or, if it is a body to launch from, say so with "
                "departure or launch_v_infinity, which may be 0"
            )

    def _assumptions(self) -> list[str]:
        lines = super()._assumptions()
        if ready := self.earliest_burn(self.chaser):
            when = written_time(ready, self.center, self.epoch)
            lines.append(f"no burn is made before the chaser's state, which is of {when}")
        return lines

    def _followed(self, body: Orbit, horizon: float) -> tuple[tuple[float, float], str]:
        (first, last), cure = super()._followed(body, horizon)
        if body is not self.chaser or body in self.bodies().values():
            return (first, last), cure
        cure = "leave before that, by launch_window or limits.max_wait"
        return (self.earliest_burn(body), min(self.launch_dates[1], last)), cure

    def _is_patched(self) -> bool:
        orbits = (end for end in (self.departure, self.arrival) if end)
        has_orbit = any(end.periapsis or end.periapsis_altitude is not None for end in orbits)
        return has_orbit or super()._is_patched()

    def _end(self, body: Orbit, key: str, orbit: LocalOrbit | None, free: float) -> End:
        periapsis = orbit.about(body, key) if orbit else None
        is_free = self.aim == "c3" and not periapsis and (key == "arrival" or not free)
        axes, free = equator_of(self, body), math.inf if is_free else free
        end = End(body, self.propagator, axes=axes, periapsis=periapsis, free=free)
        if key == "departure":
            return replace(end, launcher=self.launcher, max_declination=self.max_declination)
        # A burn costs no C3, so where that is minimised `max_v_infinity` is a limit.
        most = self.arrival.max_v_infinity if self.arrival and self.aim == "c3" else None
        return end if most is None else replace(end, max_speed=max(most, 1e-30))

    @model_validator(mode="before")
    @classmethod
    def _mass_from_the_launcher(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        launcher, craft = given.get("launcher"), given.get("spacecraft")
        if not (isinstance(launcher, Mapping) and isinstance(craft, Mapping)) or "mass" in craft:
            return given
        masses = launcher.get("mass")
        if not (isinstance(masses, list | tuple) and masses):
            raise InputError("launcher.mass: give a list of masses, one for each c3")
        return {**given, "spacecraft": {**craft, "mass": masses[0]}}

    @model_validator(mode="before")
    @classmethod
    def _c3_is_for_a_coast(cls, given: Any) -> Any:
        if cls.refuses_c3 and isinstance(given, Mapping) and given.get("minimize") == "c3":
            raise InputError(
                f'minimize = "c3" allows no burn after the launch, {cls.refuses_c3}; use a '
                'rendezvous or a gravity-assist, or a launcher with maximize = "delivered-mass"'
            )
        return given

    @model_validator(mode="after")
    def _ends_apply(self) -> Self:
        first, last = self.end_bodies()
        for key in self.end_keys_given():
            if key in _LAUNCH_KEYS and not (first and first.is_placed):
                raise InputError(f"{key} needs one body to leave, with a known place on its orbit")
            if key == "arrival" and not (last and last.is_placed):
                raise InputError(
                    f"arrival needs a rendezvous with one known body at the end; {self.no_arrival}"
                )
        if self.launcher and self.launch_v_infinity:
            raise InputError("give launcher or launch_v_infinity, not both")
        if self.launcher and not self.spacecraft:
            raise InputError("launcher needs a spacecraft, for its isp")
        if self.aim == "delivered-mass" and not self.spacecraft:
            raise InputError('maximize = "delivered-mass" needs a spacecraft')
        launch = self.ends[0]
        if self.max_declination and not (launch and launch.axes is not None):
            raise InputError("departure.max_declination needs a planet to leave")
        if self.earliest_arrival > self.latest_arrival:
            raise InputError("earliest_arrival is after the horizon, which is the latest arrival")
        if self.launch_window and self.launch_window[0] >= self.latest_arrival:
            raise InputError("launch_window opens at or after the horizon, the latest arrival")
        if launch and self.is_satellite(launch) and (self.launcher or self.aim == "c3"):
            key = "launcher" if self.launcher else 'minimize = "c3"'
            self._refuse(
                f"{key} takes the C3 of a hyperbola that leaves the chaser, which is only a "
                f"satellite of {self.center.spoken}; minimise the delta-v, or, if it is a moon, "
                "give its mu and an orbit in `departure`"
            )
        self._require_time_to_leave()
        self._warn_of_charges()
        self._review_wide_orbits()
        return self

    def _review_wide_orbits(self) -> None:
        for key, end in zip(("departure", "arrival"), self.ends, strict=True):
            if end and (orbit := end.periapsis):
                mu = 0.5 * orbit.escape_squared * orbit.radius
                distance, ratio = math.hypot(*self.state(end.body, 0.0)[0]), mu / self.mu
                laplace, hill = distance * ratio**0.4, distance * math.cbrt(ratio / 3)
                # An eccentricity of 1 is a convention, and says nothing of how far the orbit goes.
                apse = "apoapsis" if orbit.apoapsis < math.inf else "periapsis"
                far = orbit.apoapsis if apse == "apoapsis" else orbit.radius
                said = f"the {apse} of the {key} orbit is"
                if far > hill:
                    self._refuse(
                        f"{said} {far / hill:.2g} times the radius of the Hill sphere, so there is "
                        "no such orbit; lower it, or give eccentricity = 1 for a bare capture"
                    )
                elif far > laplace:
                    warn(
                        f"{said} {far / laplace:.2g} times the radius of the sphere of influence, "
                        "so that orbit may not last"
                    )

    def _warn_of_charges(self) -> None:
        first, last = self.charged_planets()
        ends, cures = [], []
        if first:
            ends.append(f"leaving {first.planet}")
            cures += [key for key in _LAUNCH_KEYS if "." not in key]
        if last:
            ends.append(f"arriving at {last.planet}")
            cures.append("arrival")
        if ends:
            how = (
                "whose engine must match the planet's velocity, with no escape or capture paid for"
                if self.spacecraft and self.spacecraft.is_low_thrust
                else "with no launcher and no help from the planet's gravity"
            )
            warn(
                f"the whole excess speed on {' and on '.join(ends)} is charged to the spacecraft, "
                f"{how}; to price it as a mission would, see {', '.join(cures)}"
            )
