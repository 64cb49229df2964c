"""The necessary conditions of Leeghim et al., eqs. 29 and 32, in units with mu = 1.

The paper removes the multiplier phi with the matrix L of eq. 26, which does not exist at 180
degrees. Here phi stays an unknown and eq. 20 an equation, so that transfer is regular. The
target's own Kepler equation is solved apart, which lets it be a planet.
"""

from dataclasses import dataclass

import numpy as np

from rdvopt.astro.orbits.tracks import track_motion
from rdvopt.astro.orbits.transition import rates, transition
from rdvopt.core.trajectory import Array
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.problem import ChainProblem


@dataclass(frozen=True)
class Conditions:
    """The unknowns are the velocity after the burn, phi, the anomaly, the wait and the flight."""

    problem: ChainProblem

    def residual(self, unknowns: Array) -> Array:
        problem, terms, scales = self.problem, self.problem.terms, self.problem.scales
        v, phi, (chi, wait, flight) = np.split(unknowns, 3)
        chaser = scales.state(problem.chaser(wait * scales.time))
        target = scales.state(problem.target((wait + flight) * scales.time))
        end, taken, slopes = transition(np.concatenate([chaser[:3], v]), chi)
        dv, gradient = v - chaser[3:], self._gradient(v, chaser)
        alpha = terms.flight_price * scales.time / scales.speed ** (1 + terms.energy_price)
        # The rates of the cost with the arrival (eq. 32), and with the departure.
        by_arrival = phi @ (target[3:] - end[3:]) + alpha
        by_departure = (
            phi @ slopes[:3, :3] @ dv + terms.energy_price * v @ rates(chaser)[3:] - alpha
        )
        if not terms.energy_price:  # a planet is pulled by more than the centre
            pull = np.array(track_motion(problem.origin, float(wait * scales.time))[3])
            by_departure -= gradient @ (pull * scales.time / scales.speed - rates(chaser)[3:])
        if terms.arrival_price:
            timing = np.linalg.norm(dv) - problem.rules.max_impulse / scales.speed
        else:
            timing = self._within(wait + flight, by_arrival, terms.earliest_arrival, terms.horizon)
        waiting = self._within(wait, by_departure, terms.earliest, terms.latest)
        stationary = gradient - phi @ slopes[:3, 3:]
        return np.concatenate([end[:3] - target[:3], stationary, [taken - flight, timing, waiting]])

    def _gradient(self, v: Array, chaser: Array) -> Array:
        dv = v - chaser[3:]
        return v if self.problem.terms.energy_price else dv / (np.linalg.norm(dv) or 1.0)

    def start(self, chain: BurnChain) -> Array:
        scales, flight = self.problem.scales, chain.t[1] - chain.t[0]
        state, chi = scales.state(chain.after[0]), self.problem.anomaly(chain.after[0], flight)
        gradient = self._gradient(state[3:], scales.state(chain.before[0]))
        phi = np.linalg.lstsq(transition(state, np.array(chi))[2][:3, 3:].T, gradient, 1e-9)[0]
        return np.concatenate(
            [state[3:], phi, [chi, chain.t[0] / scales.time, flight / scales.time]]
        )

    def chain(self, unknowns: Array) -> BurnChain:
        problem, terms, scales = self.problem, self.problem.terms, self.problem.scales
        v, _, (_, wait, flight) = np.split(unknowns, 3)
        departure = float(np.clip(wait * scales.time, terms.earliest, terms.latest))
        arrival = np.clip((wait + flight) * scales.time, terms.earliest_arrival, terms.horizon)
        dv = v * scales.speed - problem.chaser(departure)[3:]
        return problem.flown([departure, arrival], [dv, np.zeros(3)])

    def _within(self, time: float, slope: float, first: float, last: float) -> float:
        """Zero where the slope is, and at an end of the window that the slope pushes against."""
        unit = self.problem.scales.time
        return min(max(slope, time - last / unit), time - first / unit)
