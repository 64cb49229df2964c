"""An answer, apart from the solver that found it. Units are km, s and kg, or canonical."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Impulse:
    t: float
    r: Array
    dv: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", float(self.t))
        for name in ("r", "dv"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float).reshape(3))

    @property
    def size(self) -> float:
        return math.hypot(*self.dv)


@dataclass(frozen=True, eq=False)
class Encounter:
    """Meeting a body. A flyby adds its periapsis, excess speed, and the velocity it leaves with."""

    body: str
    t: float
    periapsis: float | None = None
    v_infinity: float | None = None
    v_out: Array | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """A powered flight. Thrust, in N, is linear between samples; a jump repeats its time."""

    t: Array
    r: Array
    v: Array
    mass: Array
    thrust: Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    impulses: Sequence[Impulse] = ()
    encounters: Sequence[Encounter] = ()
    samples: Samples | None = None
    #: Whatever else the model reports or checks, as values that JSON can hold.
    details: Mapping[str, Any] = field(default_factory=dict)
    #: Set by the framework, from `Model.objective`.
    objective: float = math.nan

    @property
    def delta_v(self) -> float:
        return math.fsum(impulse.size for impulse in self.impulses)

    @property
    def duration(self) -> float:
        """The time of the last event."""
        events: list[Impulse | Encounter] = [*self.impulses, *self.encounters]
        return max((event.t for event in events), default=0.0)
