"""What a tour and a kind of leg hand to each other."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array, Impulse, Samples
from rdvopt.mission.limits import Spacecraft
from rdvopt.mission.limits import Span as Span

#: An ordered pair of bodies, and the times within which a tour could fly from one to the other.
#: The `stay` at the origin ends by `last_ready`, and `share` is the time that a typical leg has.
PAIR = np.dtype(
    [("origin", "i8"), ("destination", "i8")]
    + [(f"{end}_{date}", "f8") for date in ("departure", "arrival") for end in ("first", "last")]
    + [(name, "f8") for name in ("longest", "stay", "last_ready", "share")]
)
#: From rows (departure, arrival) to an array (legs, 1 + constraints, 3): for each leg its cost and
#: then values that must be at most 0, each with its derivatives by the two times.
LegJacobians = Callable[[Array], Array]
#: A burn under this fraction of the total has vanished.
NEGLIGIBLE = 1e-6


class FlownBurn(NamedTuple):
    """A burn, with the (r, v) just before it and just after it."""

    burn: Impulse
    before: tuple[Array, Array]
    after: tuple[Array, Array]


@dataclass(frozen=True, kw_only=True)
class LegRequest:
    """A leg to be flown: its ends, the dates that a search chose, and how far they may move."""

    #: The body that is left, by its place in the kind's list of bodies.
    origin: int
    #: The body that is met.
    destination: int
    #: The planned departure, in s since t = 0.
    departure: float
    #: The planned arrival, in s since t = 0.
    arrival: float
    #: Where the departure must lie. It holds the planned one.
    departures: Span
    #: Where the arrival must lie. It holds the planned one.
    arrivals: Span
    #: Whether the leg is one of many that are being tried, so that a short search will do.
    is_trial: bool = False
    #: The vehicle's mass at departure, in kg. Only powered legs are told it.
    mass: float = math.nan
    #: The vehicle's exhaust speed, in km/s. Only powered legs are told it.
    exhaust_speed: float = math.nan
    #: If the origin has no anomaly: the one that the leg before gave it.
    anomaly: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class FlownLeg:
    """A leg as it is flown: by burns, under power, or only priced."""

    #: When the origin is left, in s since t = 0: the time of the first burn or sample.
    departure: float
    #: When the destination is met: the time of the last burn or sample.
    arrival: float
    #: What it costs, in km/s. Under power, the exhaust speed times the log of the mass ratio.
    delta_v: float
    #: The burns, in the order of time. At a tour's ends they are the whole excess velocities.
    impulses: Sequence[Impulse] = ()
    #: The flight that tows the origin away. It begins the leg, but is no part of its `delta_v`,
    #: its burns or its samples.
    tow: "FlownLeg | None" = None
    #: The history of a powered leg.
    samples: Samples | None = None
    #: That of a powered leg's engine, in km/s, where it is not the spacecraft's.
    exhaust_speed: float | None = None
    #: Of the origin and the destination, where they have none: true anomalies at their epochs.
    anomalies: tuple[float | None, float | None] = (None, None)
    #: The vehicle as it leaves, where that is not the scenario's `spacecraft` and it matters.
    craft: Spacecraft | None = None
    #: Whether the corrector has made it fly already.
    is_corrected: bool = False

    @classmethod
    def of_burns(cls, impulses: Sequence[Impulse]) -> "FlownLeg":
        """The leg that leaves with the first burn and arrives with the last."""
        cost = math.fsum(burn.size for burn in impulses)
        departure, arrival = impulses[0].t, impulses[-1].end
        return cls(departure=departure, arrival=arrival, delta_v=cost, impulses=impulses)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The legs that a search may choose among."""

    #: An array of `PLANNED_LEG`, whose vehicles mean nothing.
    legs: Array
    #: How many of the pairs were searched to the end.
    pairs_searched: int
    #: How many Lambert problems were solved.
    lambert_solves: int = 0
