"""Necessary conditions for an optimum: Lawden's primer vector, and those of an intercept.

The primer obeys the variational equation of the orbit and is the unit vector of each burn at that
burn (Lion and Handelsman 1968, AIAA Journal 6). A small burn along it, anywhere, changes the cost
by its size times (1 - the primer's length).
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.orbits.tracks import track_motion
from rdvopt.astro.orbits.transition import rates, transition
from rdvopt.core.trajectory import Array
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer

#: A length must pass 1 by this to count.
TOLERANCE = 1e-4
_SAMPLES_IN_A_REVOLUTION, _MOST_SAMPLES = 60, 6000
#: The weight of conditions that hold only at an optimum.
_TIE_BREAK = 1e-3
#: A derivative of the length that counts as none, and the distance from a limit that binds.
_FLAT, _NEAR = 1e-3, 1e-5


class Primer(NamedTuple):
    t: Array
    vectors: Array
    #: The derivative of its length at the first and the last node, by a radian of the orbit there.
    first_derivative: float
    last_derivative: float

    @property
    def lengths(self) -> Array:
        return np.linalg.norm(self.vectors, axis=1)

    def peaks(self) -> Array:
        """The samples where its length has a maximum over 1, highest first."""
        lengths = self.lengths
        padded = np.pad(lengths, 1)
        tops = (lengths >= padded[:-2]) & (lengths > padded[2:]) & (lengths > 1 + TOLERANCE)
        return np.flatnonzero(tops)[np.argsort(-lengths[tops], kind="stable")]


def _initial_derivatives(directions: Array, matrices: Array) -> Array:
    """The primer's derivative at the start of each arc.

    Arcs of 180 and 360 degrees leave part of it open. There it is taken to be continuous, and
    square to the primer at each burn, as it is on an optimal path.
    """
    count = len(matrices)
    rows, wanted = [], []
    for k, matrix in enumerate(matrices):
        own = np.eye(3, 3 * count, 3 * k)
        reach, drift = matrix[:, 3:] @ own, matrix[:, :3] @ directions[k]
        rows += [
            reach[:3],
            _TIE_BREAK * np.array([directions[k] @ own, directions[k + 1] @ reach[3:]]),
        ]
        wanted += [
            directions[k + 1] - drift[:3],
            [0.0, -_TIE_BREAK * directions[k + 1] @ drift[3:]],
        ]
        if k + 1 < count:
            rows.append(_TIE_BREAK * (np.eye(3, 3 * count, 3 * k + 3) - reach[3:]))
            wanted.append(_TIE_BREAK * drift[3:])
    rows.append(1e-4 * _TIE_BREAK * np.eye(3 * count))
    wanted.append(np.zeros(3 * count))
    return np.linalg.lstsq(np.vstack(rows), np.concatenate(wanted), 1e-15)[0].reshape(-1, 3)


def _end_coasts(transfer: MultiBurnTransfer, burns: BurnSequence) -> tuple[float, float]:
    """How far before the first node, and after the last, another burn could come."""
    if transfer.is_timed:
        early, late = burns.t[0] - transfer.earliest, transfer.horizon - burns.t[-1]
    else:
        early, late = burns.t[0], transfer.period(burns.after[-1])
        early = transfer.period(burns.before[0]) if transfer.waits_in_circles else early
    spare = max(transfer.longest - (burns.t[-1] - burns.t[0]), 0.0)
    return min(early, spare), min(late, spare) if transfer.is_matched else 0.0


def primer(transfer: MultiBurnTransfer, burns: BurnSequence) -> Primer:
    """At an end its length is the price of more speed there: 0 if no burn matches the target."""
    scales, durations = transfer.scales, np.diff(burns.t)
    directions = (
        burns.dv
        * (transfer.burn_costs(burns)[1] / np.where(burns.sizes > 0, burns.sizes, 1.0))[:, None]
    )
    chis = [transfer.anomaly(*arc) for arc in zip(burns.after, durations, strict=False)]
    matrices = transition(np.array([*map(scales.state, burns.after[:-1])]), np.array(chis))[2]
    starts = np.hstack([directions[:-1], _initial_derivatives(directions, matrices)])
    end, (early, late) = matrices[-1] @ starts[-1], _end_coasts(transfer, burns)
    pieces = [
        (burns.t[0], burns.before[0], starts[0], -early),
        *zip(burns.t, burns.after, starts, durations, strict=False),
        (burns.t[-1], burns.after[-1], end, late),
    ]
    pieces = [piece for piece in pieces if piece[3]]
    revolutions = np.array(
        [max(abs(span) / transfer.period(state), 1.0) for _, state, _, span in pieces]
    )
    counts = np.ceil(
        revolutions * min(_SAMPLES_IN_A_REVOLUTION, _MOST_SAMPLES / revolutions.sum())
    ).astype(int)
    times: list[Array] = []
    vectors = []
    for (t, state, costate, span), count in zip(pieces, counts, strict=True):
        anomalies = np.sort(np.linspace(0.0, transfer.anomaly(state, span), count + 1))
        _, taken, along = transition(scales.state(state), anomalies[bool(times) :])
        times.append(t + taken * scales.time)
        vectors.append(along[:, :3] @ costate)
    first, last = (
        float(costate[:3] @ costate[3:]) * (math.hypot(*r) / scales.length) ** 1.5
        for costate, r in ((starts[0], burns.r[0]), (end, burns.r[-1]))
    )
    return Primer(np.concatenate(times), np.vstack(vectors), first, last)


def primer_details(transfer: MultiBurnTransfer, burns: BurnSequence) -> dict[str, Any]:
    """Whether another burn or a coast would help. A single burn does not determine a primer."""
    if not burns.t[-1] > burns.t[0]:
        return {}
    found = primer(transfer, burns)
    lengths = found.lengths
    if not np.isfinite(lengths).all():
        return {}
    details = {
        "t": found.t.tolist(),
        "magnitude": lengths.tolist(),
        "peak": float(lengths.max()),
        "peak_time": float(found.t[lengths.argmax()]),
        "another_burn": bool(lengths.max() > 1 + TOLERANCE),
        "initial_coast": found.first_derivative > _FLAT,
        "earlier_departure": found.first_derivative < -_FLAT,
        "final_coast": found.last_derivative < -_FLAT,
        "later_arrival": found.last_derivative > _FLAT,
        "limit_binds": not transfer.tightened(_NEAR).keeps_limits(burns),
    }
    return {"primer": details}


@dataclass(frozen=True)
class Conditions:
    """Those of Leeghim et al., eqs. 29 and 32, in units with mu = 1.

    The unknowns are the velocity after the burn, phi, the anomaly, the wait and the flight. The
    paper removes the multiplier phi with the matrix L of eq. 26, which does not exist at 180
    degrees. Here eq. 20 stays an equation, so that transfer is regular. The target's own Kepler
    equation is solved apart, which lets it be a planet.
    """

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
