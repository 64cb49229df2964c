"""An answer, apart from the solver that found it. Units are km, s and kg, or canonical."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
#: A table, by the names of its columns.
Columns = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Impulse:
    """A burn. Unless it has a `duration`, it takes no time."""

    #: When it starts, in s since t = 0.
    t: float
    #: Where it starts, in km from the centre.
    r: Array
    #: The change of velocity, in km/s. Of a finite burn, what the engine gives in its direction.
    dv: Array
    #: In a fleet, the place from 0 of the vehicle that makes it.
    vehicle: int | None = None
    #: Of a finite burn: how long the engine fires, in s.
    duration: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "t", float(self.t))
        for name in ("r", "dv"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float).reshape(3))

    @property
    def size(self) -> float:
        """The length of `dv`, in km/s."""
        return math.hypot(*self.dv)

    @property
    def end(self) -> float:
        """When it ends, in s since t = 0."""
        return self.t + (self.duration or 0.0)


@dataclass(frozen=True, eq=False)
class Encounter:
    """Meeting a body. A flyby adds its periapsis, excess speed, and the velocity it leaves with."""

    #: The body's name.
    body: str
    #: When it is met, in s since t = 0.
    t: float
    #: Of a flyby: the least distance from the body, in km.
    periapsis: float | None = None
    #: Of a launch or a flyby: the excess speed, in km/s.
    v_infinity: float | None = None
    #: Of a launch or a flyby: the velocity about the centre that it leaves with, in km/s.
    v_out: Array | None = None
    #: In a fleet, the place from 0 of the vehicle that meets it.
    vehicle: int | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """A powered flight. Thrust, in N, is linear between samples; a jump repeats its time."""

    #: Times (n,), in s since t = 0.
    t: Array
    #: Positions (n, 3), in km.
    r: Array
    #: Velocities (n, 3), in km/s.
    v: Array
    #: Masses (n,), in kg.
    mass: Array
    #: Thrusts (n, 3), in N.
    thrust: Array
    #: In a fleet, each sample's vehicle (n,). One vehicle's samples follow another's.
    vehicle: Array | None = None

    def of_vehicle(self, vehicle: int) -> "Samples | None":
        """None if that vehicle has no samples."""
        rows = (np.zeros(len(self.t)) if self.vehicle is None else self.vehicle) == vehicle
        own = {name: None if all_ is None else all_[rows] for name, all_ in vars(self).items()}
        return replace(self, **own) if rows.any() else None  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """An answer: what is flown, apart from the solver that found it."""

    #: The burns, each vehicle's in the order of time.
    impulses: Sequence[Impulse] = ()
    #: The bodies met, each vehicle's in the order of time.
    encounters: Sequence[Encounter] = ()
    #: The history of a powered flight.
    samples: Samples | None = None
    #: Whatever else the model reports or checks, as values that JSON can hold.
    details: Mapping[str, Any] = field(default_factory=dict)
    #: Set by the framework, from `Model.objective`.
    objective: float = math.nan

    @property
    def delta_v(self) -> float:
        """The sum of the burns' sizes, in km/s."""
        return math.fsum(impulse.size for impulse in self.impulses)

    @property
    def duration(self) -> float:
        """The time of the last event, or of the last sample."""
        events: list[Impulse | Encounter] = [*self.impulses, *self.encounters]
        last = max((event.t for event in events), default=0.0)
        return float(self.samples.t.max(initial=last)) if self.samples else last

    @property
    def vehicles(self) -> list[int]:
        """The vehicles of a fleet that fly; none outside a fleet."""
        events: list[Impulse | Encounter] = [*self.impulses, *self.encounters]
        return sorted({event.vehicle for event in events if event.vehicle is not None})

    @property
    def sole_vehicle(self) -> int | None:
        """The number of a fleet's vehicle, if it is the only one that flies."""
        return flying[0] if len(flying := self.vehicles) == 1 else None

    def of_vehicle(self, vehicle: int | None) -> "Trajectory":
        """The burns, encounters and samples of one vehicle. With None, the answer as it is."""
        if vehicle is None:
            return self
        return Trajectory(
            [burn for burn in self.impulses if (burn.vehicle or 0) == vehicle],
            [met for met in self.encounters if (met.vehicle or 0) == vehicle],
            self.samples and self.samples.of_vehicle(vehicle),
        )

    def burn_columns(self) -> Columns:
        burns, met = self.impulses, {(e.vehicle, e.t): e.body for e in self.encounters}
        durations = np.array([burn.duration or 0.0 for burn in burns])
        return {
            **({"vehicle": [burn.vehicle for burn in burns]} if self.vehicles else {}),
            "t": np.array([burn.t for burn in burns]),
            **({"duration": durations} if durations.any() else {}),
            "body": [met.get((burn.vehicle, burn.end), "") for burn in burns],
            "dv": np.array([burn.size for burn in burns]),
            **components(("dv_x", "dv_y", "dv_z"), [burn.dv for burn in burns]),
            **components("xyz", [burn.r for burn in burns]),
        }

    def event_columns(self) -> Columns:
        met = self.encounters
        flyby = {
            name: np.array([getattr(e, name) for e in met], dtype=float)
            for name in ("periapsis", "v_infinity")
        }
        return {
            **({"vehicle": [e.vehicle for e in met]} if self.vehicles else {}),
            "body": [e.body for e in met],
            "t": np.array([e.t for e in met], dtype=float),
            **{name: values for name, values in flyby.items() if not np.isnan(values).all()},
        }


def components(names: Iterable[str], vectors: Any) -> Columns:
    return dict(zip(names, np.reshape(vectors, (-1, 3)).T, strict=True))
