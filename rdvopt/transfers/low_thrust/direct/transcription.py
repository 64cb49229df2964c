"""A flight on a mesh as the values of its Pyomo model, and those values as a flight."""

import math
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.direct.collocation import (
    COEFFICIENTS,
    SLACK_PRICE,
    Collocation,
    numbers,
)
from rdvopt.transfers.low_thrust.direct.mesh import (
    MASS,
    THETA,
    MeshFlight,
    MeshLeg,
    cartesian_costate,
    from_cartesian,
)
from rdvopt.transfers.low_thrust.problem import ScaledStop


class Transcription(Collocation):
    def start(
        self, flight: MeshFlight, reach: float, near: bool = False, missing: bool = False
    ) -> dict[str, float]:
        """The values that start from a flight. Each body may move by `reach` of a revolution."""
        values = {"blend": flight.epsilon, "missing": float(missing)}
        values["thrust_slack"] = 0.0 if missing else flight.thrust_slack
        # From `near` the answer, a heavier cost keeps the barrier from pushing the start away.
        values["weight"] = 1e-5 if missing else 30.0 if near else 1.0

        def assign(parts: Array, given: Any) -> None:
            values.update(self._named(parts, given))

        assign(self._miss, 0.0)
        assign(self._arriving, flight.arriving)
        assign(self._leaving, flight.leaving)
        for parts, excess, body in zip(
            self._end_excesses, flight.end_excesses, self.problem.ends, strict=True
        ):
            assign(parts, excess if body.excess.scale else 0.0)
        for k, leg in enumerate(flight.legs):
            assign(self._states[k], leg.states)
            assign(self._controls[k], leg.controls)
            assign(self._shares[k], np.diff(leg.grid))
        angles = [flight.legs[0].states[0, THETA], *(leg.states[-1, THETA] for leg in flight.legs)]
        for k, (body, date) in enumerate(zip(self.problem.stops, flight.dates, strict=True)):
            middle, half, coefficients = _polynomial(body, float(date), float(angles[k]), reach)
            assign(self._bodies[k], coefficients)
            assign(self._spans[k], [middle, half])
            assign(self._places[k : k + 1], 0.0)
            assign(self._whens[k : k + 1], np.clip((date - middle) / half, -1, 1) if half else 0.0)
        return values

    def solution(self) -> MeshFlight | None:
        """The model's present values, if they meet its constraints."""
        m, problem = self.model, self.problem
        with np.errstate(all="ignore"):
            if not all(np.all(np.abs(block) < 1e-7) for block in self._equations(numbers)):
                return None
        if not all(row.slack() > -1e-6 for row in m.limits.values()):
            return None
        # The propellant for which a unit of the objective stands.
        worth = self._thrust / problem.exhaust * problem.likely_duration / m.weight.value
        price = 1.0 - m.blend.value if problem.is_timed else 1.0
        legs = []
        for k, (states, controls) in enumerate(zip(self._states, self._controls, strict=True)):
            states, controls = numbers(states), numbers(controls)
            first, along = (worth * self._duals(rows) for rows in self._rows[3 * k : 3 * k + 2])
            mass = 0.5 * (states[:-1, MASS] + states[1:, MASS])
            primer = np.linalg.norm(along[:, 3:6], axis=1)
            switching = price - along[:, MASS] - problem.exhaust * primer / mass
            grid = np.concatenate([[0.0], np.cumsum(numbers(self._shares[k])[:-1]), [1.0]])
            costate = cartesian_costate(states[0], first)
            legs.append(MeshLeg(grid, states, controls, costate, switching))
        return MeshFlight(
            legs,
            self._dates(numbers).astype(float),
            numbers(self._end_excesses),
            numbers(self._arriving),
            numbers(self._leaving),
            epsilon=m.blend.value,
            thrust_slack=m.thrust_slack.value,
            cost=float(self._cost(numbers) + SLACK_PRICE * m.thrust_slack.value),
            captured=float(self._shares_left(numbers)[1]),
            is_at_span_end=self._is_at_span_end(),
        )

    def _is_at_span_end(self) -> bool:
        halves, dates = numbers(self._spans)[:, 1], self._dates(numbers)
        for body, place, half, t in zip(
            self.problem.stops, numbers(self._places), halves, dates, strict=True
        ):
            room = min(abs(t - body.earliest), abs(t - body.latest)) > 0.002 * half + 1e-12
            if abs(place) > 0.999 and (room or not body.is_placed):
                return True
        return False


def _polynomial(
    body: ScaledStop, date: float, theta: float, reach: float
) -> tuple[float, float, Array]:
    """The middle and the half of a span of dates, and the terms of the state near `theta`."""
    nodes, first, last = np.cos(np.linspace(np.pi, 0, 6 * COEFFICIENTS)), body.earliest, body.latest
    if body.is_placed:
        rate = max(body.mean_motion, 0.7 * abs(orbits.angular_rate(body.motion(date)[0])))
        first, last = np.clip(date + np.array([-1, 1]) * math.tau * reach / rate, first, last)
    middle, half = 0.5 * (first + last), 0.5 * (last - first)
    if body.is_placed:
        rows = from_cartesian(body.states(middle + half * nodes))
    else:
        rows = from_cartesian(np.array([body.at_angle(a) for a in theta + math.pi * reach * nodes]))
    rows[:, THETA] += math.tau * round((theta - rows[:, THETA].mean()) / math.tau)
    return middle, half, np.polynomial.polynomial.polyfit(nodes, rows, COEFFICIENTS - 1)
