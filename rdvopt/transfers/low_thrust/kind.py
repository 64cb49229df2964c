"""Low thrust as a tour's kind of leg: what its compiled estimate is told, and its flights."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdvopt.astro.rocket import delta_v_for
from rdvopt.core.checks import Check
from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.engine import NEWTON, PoweredSpacecraft, engine_of
from rdvopt.mission.scenario import OrbitalScenario, placed
from rdvopt.mission.thrust_check import powered_leg_checks
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.transfers.base import FlownLeg, LegKind, LegRequest, Span
from rdvopt.transfers.low_thrust.flight import flight_by_shooting
from rdvopt.transfers.low_thrust.kernels.estimate import BODY, MOST_SPEEDS, estimate_leg
from rdvopt.transfers.low_thrust.mass_price import MassPrice
from rdvopt.transfers.low_thrust.problem import ThrustProblem

#: A leg that cannot be flown is tried again at these multiples of its time.
_STRETCHES = 1.15, 1.4
#: A launch is flown heavier by this share, so that no rounding of its burn leaves it too heavy.
_SPARE_MASS = 1e-6
#: Burns at periapsis are tried that add up to this share of the orbital speed.
_FASTEST = 0.25


class PoweredLegs(LegKind):
    """Legs that are samples of thrust."""

    is_powered = True

    @property
    def _craft(self) -> PoweredSpacecraft:
        return engine_of(self.mission.spacecraft)

    def problem(self, request: LegRequest) -> TransferProblem:
        """With the vehicle's own mass and engine."""
        craft = self._vehicle(request.mass, request.exhaust_speed)
        return replace(super().problem(request), spacecraft=craft)

    def _vehicle(self, mass: float, exhaust_speed: float) -> PoweredSpacecraft:
        isp = self._craft.isp * exhaust_speed / self._craft.exhaust_speed
        return self._craft.model_copy(update={"mass": mass, "isp": isp})

    @classmethod
    def checks(
        cls, scenario: OrbitalScenario, origin: Orbit, destination: Orbit, leg: FlownLeg
    ) -> Iterator[Check]:
        assert isinstance(scenario, TransferScenario)
        origin, destination = map(placed, (origin, destination), leg.anomalies)
        dates = leg.departure, leg.arrival
        return powered_leg_checks(
            scenario, (origin, destination), dates, leg.impulses, leg.samples, leg.exhaust_speed
        )


class LowThrustLegs(PoweredLegs):
    """Estimated from Lambert's arc or as a spiral, and flown by shooting on the planned dates.

    At the tour's ends, a leg's impulses are its excess velocities. In a tour that has those, each
    leg's dates then move to their best.
    """

    prices_ends = True

    def __init__(
        self, scenario: TransferScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 2
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self._bodies = self._body_rows(scenario.least_exhaust_speed)
        # The estimate is roughest at an end, which is also where a date has room to move.
        if self.mission.aim != "time" and not all(end.is_plain for end in self.mission.ends):
            self.slack = float(np.median(self.periods))

    def compiled_estimate(self) -> LegEstimate:
        return LegEstimate(function=estimate_leg, data=self._bodies, seconds=6e-7)

    def refine(self, request: LegRequest) -> FlownLeg | None:
        if not request.departure < request.arrival:
            return None
        leg = self.problem(request)
        spare = 0.0 if leg.origin.is_plain else _SPARE_MASS
        for first, last in self._dates_to_try(request):
            dated = leg.within(Span(first, first), Span(last, last))
            held = ThrustProblem(dated, spare_mass=spare)
            free = held.changed(departures=leg.departures, arrivals=leg.arrivals)
            if flight := flight_by_shooting(held, free):
                return flight
        return None

    def _dates_to_try(self, request: LegRequest) -> list[tuple[float, float]]:
        """Those planned; then, where there is room, longer flights for an engine that is short."""
        planned = request.arrival - request.departure
        tried = [(request.departure, request.arrival)]
        for stretch in _STRETCHES if self.slack else ():
            duration = min(stretch * planned, self.longest_leg)
            arrival = min(request.departure + duration, request.arrivals.latest)
            departure = max(arrival - duration, request.departures.earliest)
            if arrival - departure > 1.02 * (tried[-1][1] - tried[-1][0]):
                tried.append((departure, arrival))
        return tried

    def _body_rows(self, exhaust: float) -> Array:
        """`exhaust` is a fleet's least, so that no vehicle is thought to lose more than it does."""
        rows, middle, craft = np.zeros(self.nodes, BODY), self.horizon / 2, self._craft
        rows["state"], rows["mu"], rows["exhaust"] = self.first_states, self.mu, exhaust
        for row, end in zip(rows, self.ends, strict=True):
            if not end.propagator.is_conic(end.body):  # the conic that strays least from it
                row["state"], row["epoch"] = end.motion(np.array([middle]))[0], middle
        rows["closes"], rows["longest"] = math.inf, self.longest_leg * (1 + 1e-12)
        rows["opens"][0], rows["closes"][0] = self.mission.departures
        if self.final_node:
            rows["longest"][self.final_node] = 0.0
        burning = craft.impulse_exhaust_speed if craft.impulse_isp else exhaust
        prices = [MassPrice(end, craft.mass, burning) for end in self.mission.ends]
        rows["leaving"]["count"] = rows["meeting"]["count"] = 1
        launch, arrival = rows["leaving"][0], rows["meeting"][self.final_node]
        for row, price in zip((launch, arrival), prices, strict=True):
            speeds = _speeds_to_try(price, _FASTEST * math.hypot(*self.first_states[0, 3:]))
            left = price.least_share * price.share(speeds**2)
            row["count"], row["speed"][: len(speeds)] = len(speeds), speeds
            row["cost"][: len(speeds)] = -delta_v_for(left, exhaust)
        if limit := prices[0].max_declination:
            launch["pole"], launch["max_declination"] = limit
        rows["acceleration"] = NEWTON * craft.mean_thrust / craft.mass
        rows["acceleration"][1:] /= prices[0].least_share
        # As if the engine fired for half of the time.
        rows["mass_flow"] = 0.5 * rows["acceleration"] / craft.exhaust_speed
        rows["full_power_radius"], rows["exponent"] = craft.power_law
        return rows


def _speeds_to_try(price: MassPrice, most_added: float) -> Array:
    """Rising excess speeds, with the free one among them."""
    if not price.is_priced:
        return np.array([price.free])
    speeds = min(price.limit, price.free + most_added) * np.linspace(0, 1, MOST_SPEEDS) ** 1.5
    speeds[np.abs(speeds - price.free).argmin()] = price.free
    return speeds
