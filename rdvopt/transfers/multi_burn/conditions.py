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
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer


@dataclass(frozen=True)
class Conditions:
    """The unknowns are the velocity after the burn, phi, the anomaly, the wait and the flight."""

    transfer: MultiBurnTransfer

    def residual(self, unknowns: Array) -> Array:
        transfer, scales = self.transfer, self.transfer.scales
        v, phi, (chi, wait, flight) = np.split(unknowns, 3)
        chaser = scales.state(transfer.chaser(wait * scales.time))
        target = scales.state(transfer.target((wait + flight) * scales.time))
        end, taken, matrix = transition(np.concatenate([chaser[:3], v]), chi)
        dv, gradient = v - chaser[3:], self._gradient(v, chaser)
        alpha = (
            transfer.weights.flight_time
            * scales.time
            / scales.speed ** (1 + transfer.weights.energy)
        )
        # The derivatives of the cost with the arrival (eq. 32), and with the departure.
        by_arrival = phi @ (target[3:] - end[3:]) + alpha
        by_departure = (
            phi @ matrix[:3, :3] @ dv + transfer.weights.energy * v @ rates(chaser)[3:] - alpha
        )
        if not transfer.weights.energy:  # a planet is pulled by more than the centre
            pull = np.array(track_motion(transfer.origin, float(wait * scales.time))[3])
            by_departure -= gradient @ (pull * scales.time / scales.speed - rates(chaser)[3:])
        if transfer.weights.arrival_time:
            timing = np.linalg.norm(dv) - transfer.rules.max_impulse / scales.speed
        else:
            timing = self._within(
                wait + flight, by_arrival, transfer.earliest_arrival, transfer.horizon
            )
        waiting = self._within(wait, by_departure, transfer.earliest, transfer.latest)
        stationary = gradient - phi @ matrix[:3, 3:]
        return np.concatenate([end[:3] - target[:3], stationary, [taken - flight, timing, waiting]])

    def _gradient(self, v: Array, chaser: Array) -> Array:
        dv = v - chaser[3:]
        return v if self.transfer.weights.energy else dv / (np.linalg.norm(dv) or 1.0)

    def start(self, burns: BurnSequence) -> Array:
        scales, flight = self.transfer.scales, burns.t[1] - burns.t[0]
        state, chi = (
            scales.state(burns.after[0]),
            self.transfer.anomaly(burns.after[0], flight),
        )
        gradient = self._gradient(state[3:], scales.state(burns.before[0]))
        phi = np.linalg.lstsq(transition(state, np.array(chi))[2][:3, 3:].T, gradient, 1e-9)[0]
        return np.concatenate(
            [state[3:], phi, [chi, burns.t[0] / scales.time, flight / scales.time]]
        )

    def sequence(self, unknowns: Array) -> BurnSequence:
        transfer, scales = self.transfer, self.transfer.scales
        v, _, (_, wait, flight) = np.split(unknowns, 3)
        departure = float(np.clip(wait * scales.time, transfer.earliest, transfer.latest))
        arrival = np.clip(
            (wait + flight) * scales.time, transfer.earliest_arrival, transfer.horizon
        )
        dv = v * scales.speed - transfer.chaser(departure)[3:]
        return transfer.flown([departure, arrival], [dv, np.zeros(3)])

    def _within(self, time: float, derivative: float, first: float, last: float) -> float:
        """Zero where the derivative is, and at an end of the window that it pushes against."""
        unit = self.transfer.scales.time
        return min(max(derivative, time - last / unit), time - first / unit)
