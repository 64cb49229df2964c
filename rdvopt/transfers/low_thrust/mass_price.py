"""What an excess speed costs in mass, at either end of a flight under thrust.

Shooting has one unknown for both the excess velocity and lambda_v at launch: the launch vector.
"""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.rocket import mass_fraction
from rdvopt.core.trajectory import Array
from rdvopt.mission.ends import End

#: The length of the launch vector at which a speed that costs nothing is all used.
FREE_LENGTH = 0.05
#: About how much the engine changes the velocity for a unit of lambda_v. Where the launch vector
#: does as much in each of its pieces, a homotopy turns least at their corners.
_GAIN = 0.12
#: In units of the circular speed: about what a burn at periapsis gives.
_TYPICAL_SPEED = 0.1
#: A launcher's table is followed until it lifts this share of its most.
_LEAST_LIFT = 0.05


class _Piece(NamedTuple):
    """Speeds between which the cost is smooth."""

    low: float
    high: float
    #: The slope of the launcher's share of the mass against C3.
    rate: float
    #: How much the launch vector grows for a unit of speed.
    stiffness: float
    #: Of the price, at its end; infinite at the limit.
    jump: float = math.inf


class Marginal(NamedTuple):
    """An excess speed, and what a little more of it is worth."""

    speed: float
    #: As a share of the mass, for a unit of speed.
    price: float
    #: The multiplier of the limit on the speed.
    multiplier: float = 0.0


class MassPrice:
    """An `End` as the searches price it: in shares of the mass, with speeds in some `unit`.

    `mass` is the most at launch, and `exhaust` is that of the engine which burns at periapsis.
    """

    def __init__(self, end: End, mass: float, exhaust: float, unit: float = 1.0) -> None:
        free, escape = end.free, math.sqrt(end.periapsis.escape_squared) if end.periapsis else 0.0
        #: Of the mass, what is left at no excess speed. `share` is beyond that.
        self.least_share: float = mass_fraction(end.burn(0.0), exhaust)
        #: Rows of a C3, and the change there in the slope of the mass that is lifted.
        self.launcher: list[tuple[float, float]] = []
        if table := end.launcher:
            self.least_share *= min(table.lifts(0.0) / mass, 1.0)
            changes = table.slope_changes(mass).tolist()
            self.launcher = [(c3 / unit**2, change * unit**2) for c3, change in changes]
            if table.mass[-1] < (least := _LEAST_LIFT * min(mass, table.lifts(0.0))):
                free, escape = math.sqrt(np.interp(-least, -np.array(table.mass), table.c3)), 0.0
        #: The speed that a launcher gives or an entry allows. More takes a burn at periapsis.
        self.free = free / unit
        #: The escape speed at that periapsis; 0 if there is none, and `free` is a limit.
        self.escape, self.exhaust = escape / unit, exhaust / unit
        #: A pole, and the most angle between its equator and the excess velocity.
        self.max_declination: tuple[Array, float] | None = None
        if end.max_declination and end.axes is not None:
            self.max_declination = end.axes[2], end.max_declination

    @property
    def is_priced(self) -> bool:
        return bool(self.escape or self.launcher)

    @property
    def free_length(self) -> float:
        """The length of the launch vector that stands for the free speed, beside its price."""
        return self.free / _GAIN if self.is_priced else FREE_LENGTH

    @property
    def declination_stiffness(self) -> float:
        """The lambda_v for a unit of the launch vector beyond the limit on declination."""
        return max(self.free / (self.free_length * _GAIN), 1.0) if self.free else 1.0

    @property
    def limit(self) -> float:
        return math.inf if self.escape else self.free

    @property
    def scale(self) -> float:
        """The limit; with none, a typical speed in units of the circular one."""
        return max(self.free, _TYPICAL_SPEED) if self.escape else self.free

    def share(self, squared_speed: Any, rounding: Any = 0.0) -> Any:
        """Of the mass that is left, for numbers and Pyomo expressions alike."""
        share = self._lifted(squared_speed, rounding * self.free) / self._lifted(0.0)
        if not self.escape:
            return share
        burn = (squared_speed + self.escape**2) ** 0.5 - math.hypot(self.free, self.escape)
        return share * mass_fraction(_ramp(burn, rounding) if self.free else burn, self.exhaust)

    def within_limit(self, excess: Array) -> Array:
        speed = math.hypot(*excess)
        return excess * (self.limit / speed) if speed > self.limit else excess

    def marginal(self, length: float, smoothing: float = 0.0) -> Marginal:
        """That for which a launch vector of this length stands.

        As the vector grows, so does the speed; but where the price jumps up, only the price. Where
        it jumps down no optimum lies, and `smoothing`, from 0 to 1, lets a homotopy get across.
        """
        for piece in self._pieces:
            speed = min(piece.low + length / piece.stiffness, piece.high)
            length -= (piece.high - piece.low) * piece.stiffness
            if length <= max(piece.jump, 0.0):
                break
            length -= max(piece.jump, 0.0)
        price = self._price(speed, piece.rate, piece.low >= self.free)
        for before, after in pairwise(self._pieces) if smoothing else ():
            reach = smoothing * min(before.high - before.low, after.high - after.low)
            if before.jump < 0 and (away := abs(speed - after.low) / reach) < 1:
                side = 1.0 if piece.low < after.low else -1.0
                price += side * 0.5 * before.jump * (1.0 - away) ** 2
        if piece.jump == math.inf:
            return Marginal(speed, price, max(length, 0.0))
        return Marginal(speed, price + max(length, 0.0))

    def length_at(self, speed: float) -> float:
        """Of the shortest launch vector that stands for a speed."""
        return sum(
            (min(speed, high) - low) * stiffness + (max(jump, 0.0) if speed > 1.001 * high else 0.0)
            for low, high, _, stiffness, jump in self._pieces
            if speed > low
        )

    def _lifted(self, squared_speed: Any, rounding: Any = 0.0) -> Any:
        return 1.0 + sum(
            change * (_ramp(squared_speed - c3, rounding) if c3 > 0 else squared_speed - c3)
            for c3, change in self.launcher
        )

    def _price(self, speed: float, rate: float, burns: bool) -> float:
        if burns:
            return speed / (math.hypot(speed, self.escape) * self.exhaust)
        return -2.0 * speed * rate / self._lifted(speed * speed) if rate else 0.0

    @cached_property
    def _pieces(self) -> list[_Piece]:
        corners = [math.sqrt(c3) for c3, _ in self.launcher if 0 < c3 < self.free**2 * (1 - 1e-9)]
        pieces = []
        for low, high in pairwise([0.0, *corners, self.free] if self.free else []):
            rate = sum(change for c3, change in self.launcher if c3 < (0.5 * (low + high)) ** 2)
            rise = self._price(0.5 * (low + high), rate, False) - self._price(low, rate, False)
            stiffness = self.free_length / self.free + 2.0 * rise / (high - low)
            pieces.append(_Piece(low, high, rate, stiffness))
        if self.escape:
            stiffness = 1.0 / (self.exhaust * math.hypot(self.escape, self.scale))
            pieces.append(_Piece(self.free, math.inf, 0.0, stiffness))
        for k, (before, after) in enumerate(pairwise(pieces.copy())):
            price = self._price(after.low, after.rate, after.low >= self.free)
            pieces[k] = before._replace(jump=price - self._price(after.low, before.rate, False))
        return pieces


def _ramp(x: Any, rounding: Any) -> Any:
    return 0.5 * (x + (x * x + rounding * rounding) ** 0.5)
