"""A scenario's launch and arrival, as a flight under thrust has them.

The engine cannot make a burn at periapsis, so that is an impulse, with a specific impulse of its
own. Samples run from after the one at the launch to before the one at the arrival.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array, Impulse, Samples
from rdvopt.mission.check import MISS_TOLERANCE
from rdvopt.mission.ends.keys import Launcher
from rdvopt.mission.ends.terminal import Terminal
from rdvopt.mission.engine import PoweredSpacecraft
from rdvopt.models.ends.keys import EndKeys
from rdvopt.transfers.low_thrust.excess import ExcessCost
from rdvopt.transfers.low_thrust.problem import Call, ThrustProblem

#: No engine with the thrust for a burn at periapsis has a greater specific impulse, in s.
_MOST_IMPULSE_ISP = 1000.0
#: A launcher's table is followed until it lifts this share of its most.
_LEAST_LIFT = 0.05


@dataclass(frozen=True, eq=False)
class PoweredEnds:
    """Plain values, which can be sent to other machines."""

    #: The launch and the arrival, of each that allows an excess speed.
    terminals: tuple[Terminal | None, Terminal | None] = (None, None)
    launcher: Launcher | None = None
    #: The most mass at launch, in kg.
    mass: float = math.inf
    #: A pole, and the most angle between its equator and the excess velocity at launch.
    max_declination: tuple[Array, float] | None = None

    @classmethod
    def of(cls, scenario: EndKeys) -> "PoweredEnds":
        launch, arrival = (end if end and not end.is_plain else None for end in scenario.terminals)
        limit = None
        if scenario.max_declination and launch and launch.axes is not None:
            limit = launch.axes[2], scenario.max_declination
        mass = scenario.spacecraft.mass if scenario.spacecraft else math.inf
        return cls((launch, arrival), scenario.launcher, mass, limit)

    def only(self, launches: bool, arrives: bool) -> "PoweredEnds":
        """Those of one leg of a tour."""
        kept = self.terminals[0] if launches else None, self.terminals[1] if arrives else None
        return replace(self if launches else PoweredEnds(), terminals=kept)

    def costs(self, exhaust: float) -> tuple[ExcessCost, ExcessCost]:
        """`exhaust` is that of the engine which burns at periapsis."""
        launch, arrival = (
            ExcessCost(end.free, math.sqrt(end.periapsis.escape_squared), exhaust)
            if end and end.periapsis
            else ExcessCost(end.free if end else 0.0)
            for end in self.terminals
        )
        if not (table := self.launcher):
            return launch, arrival
        if table.mass[-1] < (least := _LEAST_LIFT * min(self.mass, table.lifts(0.0))):
            launch = ExcessCost(math.sqrt(np.interp(-least, -np.array(table.mass), table.c3)))
        return replace(
            launch, launcher=tuple(map(tuple, table.slope_changes(self.mass).tolist()))
        ), arrival

    def least_shares(self, exhaust: float) -> tuple[float, float]:
        """Of the mass, that each leaves at no excess speed. The `costs` are beyond these."""
        launch, arrival = (
            math.exp(-end.burn(0.0) / exhaust) if end else 1.0 for end in self.terminals
        )
        if self.launcher:
            launch *= min(self.launcher.lifts(0.0) / self.mass, 1.0)
        return launch, arrival

    def problem(
        self, mu: float, calls: Sequence[Call], craft: PoweredSpacecraft, **more: Any
    ) -> ThrustProblem:
        """From calls with no excess speed."""
        (first, *passes, last), exhaust = calls, craft.impulse_exhaust_speed
        launch, arrival = self.costs(exhaust)
        first = replace(first, excess=launch, max_declination=self.max_declination)
        mass = craft.mass * self.least_shares(exhaust)[0]
        return ThrustProblem(
            mu=mu,
            calls=[first, *passes, replace(last, excess=arrival)],
            spacecraft=craft.model_copy(update={"mass": mass}),
            **more,
        )

    def changes(self, samples: Samples, first: Array, last: Array) -> list[Impulse]:
        """Of velocity, from that of the first body and to that of the last, at each terminal.

        A speed that passes what is free by no more than the flight's error is just that.
        """
        changes = []
        for end, row, change in zip(
            self.terminals, (0, -1), (samples.v[0] - first, last - samples.v[-1]), strict=True
        ):
            if end:
                speed, most = math.hypot(*change), end.free * (1 - 1e-12)
                error = MISS_TOLERANCE * math.hypot(*samples.v[row]) if end.periapsis else math.inf
                share = most / speed if 0 < most < speed < most + 0.3 * error else 1.0
                changes.append(Impulse(samples.t[row], samples.r[row], share * change))
        return changes


def require_flyable_ends(scenario: EndKeys, craft: PoweredSpacecraft) -> None:
    launch = scenario.terminals[0]
    if scenario.max_declination and launch and launch.is_plain:
        raise InputError(
            "departure.max_declination needs an excess speed: give launch_v_infinity, a launcher "
            "or a parking orbit"
        )
    burns = any(end and end.periapsis for end in scenario.terminals)
    if craft.impulse_isp and not burns:
        raise InputError("spacecraft.impulse_isp needs an orbit in departure or in arrival")
    if burns and not craft.impulse_isp and craft.isp > _MOST_IMPULSE_ISP:
        scenario._refuse(
            f"a burn at periapsis would be charged at the isp of {craft.isp:g} s, though only a "
            "weak engine has that; give spacecraft.impulse_isp, that of the engine which makes it"
        )


def change_at(changes: Sequence[Impulse], t: float) -> Array:
    return sum((change.dv for change in changes if change.t == t), np.zeros(3))
