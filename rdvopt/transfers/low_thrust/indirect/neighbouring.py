"""An extremal that is followed as its dates and its first mass move, with its cost's derivatives.

The first are Pontryagin's: the Hamiltonian at each end, and lambda_m at the start. The
second follow from those by the implicit function theorem.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from rdvopt.core.clock import Stopped
from rdvopt.core.continuation import broyden, follow, inverse_of, jacobian
from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.indirect.conditions import (
    AT_LAUNCH,
    Extremal,
    Shot,
    ThrustConditions,
)
from rdvopt.transfers.low_thrust.kernels.series import MASS
from rdvopt.transfers.low_thrust.problem import ThrustProblem

_DATES = "launch", "arrival"
_TOLERANCE = 1e-8


class NeighbouringExtremal:
    """Dates are in s, and shares are of the first mass."""

    def __init__(self, extremal: Extremal) -> None:
        #: Its two dates are its last unknowns, though no equation holds them.
        self.root = extremal
        conditions, x, epsilon = extremal
        problem, time = conditions.problem, conditions.problem.frame.scales.time
        self._shot, self._unit = conditions.shoot(x, epsilon), _unit_of(conditions)
        (launched, captured), last = self._shot.shares, self._shot.last[MASS]
        self.dates = np.array(extremal.ends[:2]) * time
        #: The first mass in kg, and the time of one radian on its orbits.
        self.mass, self.radian = problem.mass, time / problem.mean_rate
        #: The share that is left at the end, and that which a full throttle uses in a second.
        self.share, self.flow = float(last * captured), problem.thrust / problem.exhaust / time
        #: The share that a full throttle would use besides. The least time leaves none.
        self.spare = float(self.flow * np.ptp(self.dates) - (launched - last))
        #: The derivative of the last mass by the first, and the gradient of `share`.
        self.by_mass = 1.0 - float(x[AT_LAUNCH - 1] / abs(x[0]))
        self.by_dates = self._values(self._shot, x)[AT_LAUNCH:]

    @classmethod
    def of(cls, extremal: Extremal) -> "NeighbouringExtremal":
        return cls(extremal.changed(free=_DATES))

    @cached_property
    def curvature(self) -> Array:
        """The Hessian of `share`."""
        hessian = self._jacobian[AT_LAUNCH:] @ np.vstack([self._tangent, np.eye(2)]) / self._unit
        return np.nan_to_num(0.5 * (hessian + hessian.T), posinf=0.0, neginf=0.0)

    def moved(
        self, dates: Array, problem: ThrustProblem, callback: Callable[[], None]
    ) -> "NeighbouringExtremal | None":
        """On other dates, and in a problem with the same frame; None if it is lost on the way."""
        conditions, x, epsilon = self.root.changed(problem=problem, free=_DATES)
        head, move = x[:AT_LAUNCH], (dates - self.dates) / _unit_of(conditions)

        def errors(head: Array, at: float = 1.0) -> Array:
            callback()
            return conditions.residual(np.append(head, at * move), epsilon)[:AT_LAUNCH]

        guess = head + self._tangent @ (dates - self.dates) / self._unit
        with suppress(Stopped):
            found, left = broyden(errors, guess, errors(guess), self._inverse, _TOLERANCE)
            root = found if np.linalg.norm(left) <= _TOLERANCE else None
            if root is None and np.isfinite(first := errors(head, 0.0)).all():
                root = follow(lambda x, t: errors(x, t) - (1 - t) * first, head, _TOLERANCE, 1).root
            if root is not None:
                return NeighbouringExtremal(Extremal(conditions, np.append(root, move), epsilon))
        return None

    def _values(self, shot: Shot, x: Array) -> Array:
        """The conditions, and then the gradient."""
        gradient = -self.flow / abs(x[0]) * np.array(shot.by_dates)
        return np.append(shot.residual[:AT_LAUNCH], gradient)

    @cached_property
    def _jacobian(self) -> Array:
        conditions, x, epsilon = self.root
        here = self._values(self._shot, x)
        return jacobian(lambda x: self._values(conditions.shoot(x, epsilon), x), x, here)

    @cached_property
    def _inverse(self) -> Array:
        return inverse_of(self._jacobian[:AT_LAUNCH, :AT_LAUNCH])

    @cached_property
    def _tangent(self) -> Array:
        """How the multipliers move with the dates."""
        return -self._inverse @ self._jacobian[:AT_LAUNCH, AT_LAUNCH:]


def _unit_of(conditions: ThrustConditions) -> float:
    """Of a date among the unknowns, in s."""
    return conditions.units["launch"] * conditions.problem.frame.scales.time
