"""Motion near a target, linearised about its path in any forces."""

import math
from typing import NamedTuple, Self

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import orbital_period
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.motions import Motion
from rdvopt.dynamics.relative import LocalFrame, local_axes
from rdvopt.numerics.chebyshev import Piecewise, spread

#: The angle of a circular orbit that one polynomial covers, in rad.
PIECE = 2.0
#: What a polynomial may leave out: of smooth forces, and of those with ripples and shadows.
_SMOOTH, _ROUGH = 1e-8, 3e-6
_MOST_HALVINGS = 16


class LinearMotion(NamedTuple):
    """A relative state is drift(t) + transition(t) c, where only a burn changes the constants c.

    The constants are speeds, in axes along which burns move them about equally.
    """

    #: (6, 6).
    transition: Piecewise
    #: Its inverse.
    inverse: Piecewise
    #: Of a spacecraft that sets out with the target. It is 0 if the two feel the same forces.
    drift: Piecewise
    #: The target's axes at the nodes of the pieces.
    frame: LocalFrame

    @classmethod
    def about(cls, target: Motion, forces: Forces, first: float, last: float, end: float) -> Self:
        """From `first` to `end`, for burns up to `last`."""
        breaks = _breaks(target, forces, [first, last, end])
        nodes = spread(breaks)
        times, states = nodes.ravel(), target(nodes.ravel())
        # Piece by piece, since the differences of whole flights lose digits with each revolution.
        inertial = forces.transitions(target(breaks[:-1]), nodes)
        for piece in range(1, len(inertial)):
            inertial[piece] = inertial[piece] @ inertial[piece - 1, -1]
        frame = LocalFrame.of(states, times, forces)
        turning = -np.cross(frame.spin[:, :, None], frame.axes, axis=1)
        to_local = np.block([[frame.axes, 0 * frame.axes], [turning, frame.axes]])
        transition = to_local @ inertial.reshape(-1, 6, 6)
        gains = np.linalg.inv(transition)[times <= last][..., 3:]
        stacked = gains.transpose(0, 2, 1).reshape(-1, 6) / math.sqrt(len(gains))
        transition = transition @ np.linalg.qr(stacked).R.T
        drift = frame.relative(forces.coast(states[0, :3], states[0, 3:], first)(times))
        tables = transition, np.linalg.inv(transition), drift
        return cls._make([*(Piecewise.through(breaks, table) for table in tables), frame])

    @property
    def breaks(self) -> Array:
        return self.drift.breaks

    def constants(self, times: Array, states: Array) -> Array:
        """Of a relative state at each time."""
        return np.einsum("kij,kj->ki", self.inverse(times), states - self.drift(times))

    def states(self, times: Array | float, constants: Array) -> Array:
        return self.drift(times) + np.einsum("...ij,...j->...i", self.transition(times), constants)


def _breaks(target: Motion, forces: Forces, ends: list[float]) -> Array:
    """Pieces are halved until polynomials follow the target's axes and the gradient of gravity."""
    r, v = target(np.array(ends[:1])).reshape(2, 3)
    period = min(orbital_period(r, v, forces.mu), 100 * math.sqrt((r @ r) ** 1.5 / forces.mu))
    counts = np.ceil(np.diff(ends) * math.tau / (PIECE * period)).astype(int)
    breaks = np.unique(np.concatenate([*map(np.linspace, ends, ends[1:], counts + 1)]))

    def tails(breaks: Array) -> Array:
        states = target(spread(breaks).ravel())
        gradient = np.linalg.norm(states[:, :3], axis=1).reshape(len(breaks) - 1, -1) ** -3
        gradient /= gradient.max(axis=1, keepdims=True)
        values = np.column_stack([local_axes(states).reshape(-1, 9), gradient.ravel()])
        return Piecewise.through(breaks, values).tails()

    for _ in range(_MOST_HALVINGS):
        errors, middles = tails(breaks), (breaks[:-1] + breaks[1:]) / 2
        is_poor = errors > _SMOOTH
        if forces.unmodelled:  # halving does little for ripples and shadows
            halved = tails(np.sort(np.append(breaks, middles))).reshape(-1, 2).max(axis=1)
            is_poor &= (errors > _ROUGH) | (halved < errors / 100)
        if not is_poor.any():
            break
        breaks = np.union1d(breaks, middles[is_poor])
    return breaks
