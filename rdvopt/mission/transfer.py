"""The transfer problem: what a single-target model states, and a tour for each of its legs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from rdvopt.astro.arcs.rules import EndPrices, Rules, leg_rules
from rdvopt.astro.rocket import mass_ratio
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.conics import orbital_period
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Orbit, known_name
from rdvopt.mission.ends import End
from rdvopt.mission.engine import PoweredSpacecraft
from rdvopt.mission.limits import Limits, Spacecraft, Span
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.mission.shadow import Shadow

#: What is optimised. "energy" is half the square of the speed after the first burn, and "time" is
#: that of the arrival; under thrust, that of the flight.
Aim = Literal["delta-v", "c3", "delivered-mass", "energy", "time"]
#: Two burns at one instant would dodge `max_impulse`. Under it they are by default apart by this
#: share of the shorter period, or of the time allowed.
LEAST_COAST = 0.05
#: No search comes nearer to a point mass than this fraction of the bodies' distance: such a dive
#: cannot be re-flown to the accuracy of the check.
_CORE = 1e-3


class Weights(NamedTuple):
    """The cost of a transfer by burns is the sum of these multiples."""

    #: Of the price of each change of velocity: its size, or at an end what `EndPrice` says.
    burns: float
    energy: float
    flight_time: float
    arrival_time: float


@dataclass(frozen=True, kw_only=True, eq=False)
class TransferProblem:
    """From one body to another. It holds no model, so it can be sent to other machines.

    Units are the scenario's, and times are since its t = 0.
    """

    forces: Forces
    #: The centre's radius; 0 for a point mass.
    surface: float
    origin: End
    destination: End
    #: When the origin may be left.
    departures: Span
    #: When the destination may be met. With no latest, it is an orbit to be reached at any time.
    arrivals: Span
    #: The times between which the bodies are followed. It holds both spans.
    followed: Span
    #: The spans allow for `max_wait`, and `max_interval` is a rule of a route.
    limits: Limits
    #: The most changes of velocity, those at the two ends among them, made or not.
    burns: int = 2
    #: Whether a burn that has vanished is left out, so that an answer may have fewer.
    drops_idle_burns: bool = False
    #: The least time between two burns.
    min_coast: float = 0.0
    aim: Aim = "delta-v"
    #: What a unit of flight time adds to the objective.
    time_weight: float = 0.0
    #: The mass at departure, and the engine.
    spacecraft: Spacecraft | None = None
    #: The same, where burns last or the forces may depend on the mass that they leave.
    flown_craft: Spacecraft | None = None
    #: Where a weak engine must be off.
    shadow: Shadow | None = None

    @property
    def ends(self) -> tuple[End, End]:
        return self.origin, self.destination

    @property
    def mu(self) -> float:
        return float(self.forces.mu)

    @property
    def horizon(self) -> float:
        return self.arrivals.latest

    @property
    def periods(self) -> list[float]:
        """Of the two bodies; infinite on an open orbit."""
        return [orbital_period(*end.reference_state, self.mu) for end in self.ends]

    @property
    def min_periapsis(self) -> float:
        """As a radius; 0 without the limit."""
        return self.limits.least_periapsis(self.surface)

    @property
    def max_flight_time(self) -> float:
        return self.limits.max_leg_time or math.inf

    @property
    def is_low_thrust(self) -> bool:
        return bool(self.spacecraft and self.spacecraft.is_low_thrust)

    @property
    def needs_correction(self) -> bool:
        """Whether the burns that a search finds may not yet fly, or keep `min_impulse`."""
        return bool(self.forces.unmodelled or self.flown_craft or self.limits.min_impulse)

    @property
    def weights(self) -> Weights:
        energy, time = float(self.aim == "energy"), float(self.aim == "time")
        return Weights(1.0 - energy - time, energy, float(self.time_weight), time)

    @cached_property
    def rules(self) -> Rules:
        """The limits on a conic arc and its burns, as kernels take them."""
        limits, surface = self.limits, self.surface
        if not surface:
            start = np.array(self.followed[:1])
            surface = _CORE * min(math.hypot(*end.motion(start)[0, :3]) for end in self.ends)
        sizes = limits.max_semimajor_axis or 0.0, limits.max_impulse or 0.0
        turns = limits.most("max_revolutions")
        return leg_rules(self.mu, self.min_periapsis, surface, *sizes, turns, limits.sense)

    @cached_property
    def prices(self) -> EndPrices | None:
        """What the two excess velocities cost, as kernels take it; None if both are plain burns."""
        if self.priced_key is None:
            return None
        (departure, arrival), craft = (end.price() for end in self.ends), self.spacecraft
        if self.aim == "c3":
            departure = departure._replace(burn_weight=0.0, speed_weight=1.0)
            arrival = arrival._replace(burn_weight=0.0)
        elif self.aim == "delivered-mass" and self.origin.launcher and craft:
            table = self.origin.launcher.slope_changes(craft.mass)
            departure = departure._replace(exhaust_speed=craft.exhaust_speed, launcher=table)
        return EndPrices(departure, arrival)

    @property
    def priced_key(self) -> str | None:
        """A key of the scenario that puts a price or a limit on an excess velocity, if one does."""
        origin = self.origin
        given = {
            'minimize = "c3"': self.aim == "c3",
            "arrival": not self.destination.is_plain,
            "departure": origin.periapsis,
            "departure.max_declination": origin.max_declination,
            "launcher": origin.launcher,
            "launch_v_infinity": origin.free,
        }
        return next((key for key, value in given.items() if value), None)

    def objective_of(self, cost: Any) -> Any:
        """The objective that a cost stands for. It rises with the cost."""
        launcher, craft = self.origin.launcher, self.spacecraft
        if self.aim == "delivered-mass" and craft:
            most = min(craft.mass, launcher.mass[0] if launcher else math.inf)
            return np.where(cost < math.inf, -most * mass_ratio(-cost, craft.exhaust_speed), cost)
        return cost * cost if self.aim == "c3" else cost

    def within(self, departures: Span, arrivals: Span) -> Self:
        """The same on other dates."""
        return replace(self, departures=departures, arrivals=arrivals)

    def with_limits(self, **limits: Any) -> Self:
        """The same with other values of these limits. None lifts one."""
        return replace(self, limits=self.limits.model_copy(update=limits))


class TransferScenario(OrbitalScenario):
    """A scenario that can state the transfer between any two of its bodies."""

    @property
    def aim(self) -> Aim:
        """By the model's own `minimize` or `maximize`."""
        return "delta-v"

    @property
    def latest_arrival(self) -> float:
        """The key `horizon`, in a schema that has it."""
        return dict(self).get("horizon") or math.inf

    @property
    def launch_dates(self) -> tuple[float, float]:
        """The earliest and the latest departure from the chaser."""
        ready = self.earliest_burn(self.chaser)
        return ready, ready + self.limits.most("max_wait")

    @property
    def final_node(self) -> int | None:
        """In a tour, the place among its bodies of the one where every vehicle ends, if known."""
        return None

    @property
    def least_exhaust_speed(self) -> float:
        """Of any of its vehicles; infinite if it counts no masses."""
        return self.spacecraft.exhaust_speed if self.spacecraft else math.inf

    @cached_property
    def shadow(self) -> Shadow | None:
        """That of the centre, if a weak engine must be off in it."""
        craft, center = self.spacecraft, self.center
        if not (isinstance(craft, PoweredSpacecraft) and craft.is_low_thrust):
            return None
        is_allowed = (
            self._is_patched() if craft.thrust_in_shadow is None else craft.thrust_in_shadow
        )
        if is_allowed or self.epoch is None or center.body == "sun" or center.body not in BODIES:
            return None
        return Shadow(center.body, center.radius or 0.0, self.epoch, self.ephemeris)

    def _is_patched(self) -> bool:
        """Whether the flight is in patched conics."""
        return False

    def is_satellite(self, end: End) -> bool:
        """Whether an end is on an orbit about a planet, with no gravity of its own to climb."""
        is_planet = self.center.body in BODIES and self.center.body != "sun"
        return is_planet and not (end.periapsis or known_name(end.body))

    def transfer(
        self, origin: Orbit, destination: Orbit, horizon: float, burns: int = 2
    ) -> TransferProblem:
        """Within the scenario's limits, at any time up to the horizon."""
        return TransferProblem(
            forces=self.forces,
            surface=self.center.radius or 0.0,
            origin=End(origin, self.propagator),
            destination=End(destination, self.propagator),
            departures=Span(0.0, horizon),
            arrivals=Span(0.0, horizon),
            followed=Span(0.0, horizon),
            limits=self.limits,
            burns=burns,
            min_coast=self.limits.min_coast or 0.0,
            aim=self.aim,
            spacecraft=self.spacecraft,
            flown_craft=self.flown_craft,
            shadow=self.shadow,
        )
