"""A transfer problem in mean elements, and a plan for it: states and throttles by segment."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import Scales
from rdvopt.dynamics.mean_orbits import mean_elements, prograde_axes
from rdvopt.dynamics.motions import turned
from rdvopt.mission.engine import NEWTON, engine_of
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.low_thrust.kernels.averaging import (
    E_X,
    E_Y,
    MASS,
    SPEED,
    STATE,
    TIME,
    Environment,
    P,
    Q,
    linearised,
)

#: How many columns of a state are the orbit's size, shape and plane.
ELEMENTS = 5
#: With no limit, the search still keeps above this multiple of the centre's radius: 255 km at the
#: Earth, below which no orbit lasts.
_LOWEST = 1.04


def rotated(elements: Array, apse: Array | float, node: Array | float) -> Array:
    """With the eccentricity vector and the node turned about the pole by these angles."""
    turned = elements.copy()
    for (x, y), angle in (((E_X, E_Y), apse), ((Q, P), node)):
        vector = (elements[..., x] + 1j * elements[..., y]) * np.exp(1j * angle)
        turned[..., x], turned[..., y] = vector.real, vector.imag
    return turned


class Drifting(NamedTuple):
    """Mean orbits at some times, with the rates at which they turn."""

    time: Array
    elements: Array
    #: The mean longitude, and the true one that is nearest to it.
    longitude: Array
    true_longitude: Array
    longitude_rate: Array
    apse_rate: Array
    node_rate: Array

    def elements_at(self, time: Array | float, frame: Array | float = 0.0) -> Array:
        """In a frame that has turned by so much."""
        elapsed = time - self.time
        apse, node = self.apse_rate * elapsed - frame, self.node_rate * elapsed - frame
        return rotated(self.elements, apse, node)

    def longitude_at(self, time: float) -> Array:
        return self.longitude + self.longitude_rate * (time - self.time)

    def at(self, time: float) -> Self:
        """Drifted to another time, at which the true longitude is only rough."""
        shift = self.longitude_at(time) - self.longitude
        return self._replace(
            time=np.asarray(time),
            elements=self.elements_at(time),
            longitude=self.longitude + shift,
            true_longitude=self.true_longitude + shift,
        )

    def near(self, longitude: Array | float) -> Self:
        """With whole revolutions added, to be nearest to a mean longitude."""
        shift = math.tau * np.round((longitude - self.longitude) / math.tau)
        return self._replace(
            longitude=self.longitude + shift, true_longitude=self.true_longitude + shift
        )


class Spiral:
    """But for `transfer` and `craft`, it is in units where mu and the first mass are 1."""

    def __init__(self, transfer: TransferProblem) -> None:
        self.transfer, self.craft = transfer, engine_of(transfer.spacecraft)
        r, v = transfer.origin.reference_state
        self.scales = scales = Scales.of(math.hypot(*r), transfer.mu)
        self.axes = prograde_axes(transfer.forces.axes, np.cross(r, v))
        #: Rows of the Sun's direction and angular radius, and the time between them.
        self.sun, self.sun_step = np.ones((2, 4)), 1.0
        if shadow := transfer.shadow:
            self.sun, self.sun_step = shadow.table(transfer.followed.latest)
        self.environment = Environment(
            float(transfer.forces.oblateness) / scales.length**2,
            NEWTON * self.craft.mean_thrust / self.craft.mass * scales.time / scales.speed,
            self.craft.exhaust_speed / scales.speed,
            transfer.surface / scales.length if shadow else 0.0,
            np.column_stack([self.sun[:, :3] @ self.axes.T, self.sun[:, 3]]),
            self.sun_step / scales.time,
        )

    def mean(self, times: Array | float, states: Array) -> Drifting:
        """Of one row (r, v) or of several, in s, km and km/s."""
        scales, shape = self.scales, np.shape(times)
        rows = turned(states.reshape(-1, 6), self.axes) / np.repeat(
            [scales.length, scales.speed], 3
        )
        found, rates = mean_elements(rows, np.zeros(len(rows)), self.environment.oblateness)
        found[:, SPEED] = np.sqrt(found[:, SPEED])
        normal = np.cross(rows[:, :3], rows[:, 3:])
        level = rows[:, :2] - normal[:, :2] * (
            rows[:, 2:3] / (np.linalg.norm(normal, axis=1, keepdims=True) + normal[:, 2:])
        )
        lead = np.angle((level[:, 0] + 1j * level[:, 1]) * np.exp(-1j * found[:, -1]))
        angles = found[:, -1], found[:, -1] + lead, *np.cumsum(rates[:, ::-1], axis=1).T[::-1]
        return Drifting(
            np.asarray(times) / scales.time,
            found[:, :ELEMENTS].reshape(*shape, ELEMENTS),
            *(angle.reshape(shape) for angle in angles),
        )

    def floor(self, *ends: Drifting) -> float:
        """The least mean periapsis of the search: above the limit by what the flight dips."""
        transfer, length = self.transfer, self.scales.length
        own = min(float(periapses(end.elements)) for end in ends)
        least = max(transfer.min_periapsis, transfer.surface, 1e-3 * length) / length
        # J2 lowers a circle by up to (9 cos^2 i - 3 + sin^2 i) J2 R^2 / 4 r (Kozai 1959), and the
        # periapsis of an ellipse by less.
        cosine = max(abs(2.0 / (1.0 + np.sum(end.elements[[Q, P]] ** 2)) - 1.0) for end in ends)
        swing = max(2.0 * cosine**2 - 0.5, 0.0) * abs(self.environment.oblateness) / least
        wanted = least * (1.0003 + 4.0 * self.environment.acceleration * least**2) + swing
        if not transfer.min_periapsis:
            wanted = max(wanted, min(_LOWEST * least, 0.997 * own))
        return min(wanted, own * (1.0 - 1e-4))


def periapses(elements: Array) -> Array:
    return (1.0 - np.hypot(elements[..., E_X], elements[..., E_Y])) / elements[..., SPEED] ** 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """Its first three arrays have a row for each end of a segment."""

    #: In the turning frame.
    states: Array
    #: The mean longitude in that frame, and how far the frame has turned.
    edges: Array
    turns: Array
    #: By segment and node, the throttle.
    tables: Array
    #: By segment, what the true flight has shown the averaged one to leave out.
    defects: Array

    @property
    def longitudes(self) -> Array:
        return self.edges + self.turns

    @property
    def revolutions(self) -> float:
        return float(np.ptp(self.longitudes)) / math.tau

    @property
    def is_short(self) -> bool:
        """Whether its segments are parts of a revolution, which cannot be averaged over."""
        return bool(np.diff(self.edges).max() < 0.9 * math.tau)

    @property
    def arrival(self) -> float:
        return float(self.states[-1, TIME])

    def delta_v(self, environment: Environment) -> float:
        return environment.exhaust_speed * math.log(self.states[0, MASS] / self.states[-1, MASS])

    def linearised(self, environment: Environment) -> tuple[Array, Array, Array, Array]:
        """By the midpoint rule."""
        ends = np.column_stack([self.states, self.turns])
        middles = [0.5 * (ends[:-1] + ends[1:]), np.diff(self.edges), np.diff(self.turns)]
        middles.append(self.edges[:-1] + (0.0 if self.is_short else math.nan))
        return linearised(np.column_stack(middles), self.tables, environment)

    def stretched(self, share: float) -> Self:
        edges, turns = (a + share * (a - a[0]) for a in (self.edges, self.turns))
        return replace(self, edges=edges, turns=turns)

    def through(self, states: Array, environment: Environment) -> Self:
        """With the defects that make it pass through these states."""
        plan = replace(self, states=states)
        return replace(plan, defects=np.diff(states, axis=0) - plan.linearised(environment)[0])

    def after(self, first: int, parts: Array) -> Self:
        """From an end of a segment on, with each cut into so many parts. The thrust is the same."""
        old = np.arange(len(self.edges))
        places = first + np.append(0.0, np.cumsum(np.repeat(1.0 / parts, parts)))
        return replace(
            self,
            states=np.column_stack([np.interp(places, old, each) for each in self.states.T]),
            edges=np.interp(places, old, self.edges),
            turns=np.interp(places, old, self.turns),
            tables=self.tables[first:].repeat(parts, axis=0),
            defects=np.zeros((len(places) - 1, STATE)),
        )
