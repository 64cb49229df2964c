"""A tour's routing problem in plain numbers, which travel to other machines."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from rdvopt.core.trajectory import Trajectory
from rdvopt.routing.sequencing import Sequencing


def _no_trajectory(_: Any) -> None:
    return None


@dataclass(kw_only=True, eq=False)
class TourRouting(Sequencing):
    decode: Callable[[Any], Trajectory | None] = _no_trajectory
    #: The first and the last departure from a start. Solvers know it only through the legs' costs.
    launch_window: tuple[float, float] = (0.0, math.inf)

    def with_slack(self, share: float) -> Self:
        """On every tank and budget."""
        return replace(self, vehicles=[vehicle.with_slack(share) for vehicle in self.vehicles])

    def shared(self, **changes: Any) -> dict[str, Any]:
        """The fields with which to state it as any other kind of `Sequencing`."""
        return {
            own.name: getattr(self, own.name) for own in fields(Sequencing) if own.init
        } | changes
