"""The centre's gravity and a list of further forces, flight under them, and `dynamics`."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.center import CANONICAL, Center
from rdvopt.dynamics.conics import coasted
from rdvopt.dynamics.force import Force, Oblateness
from rdvopt.dynamics.motions import ConicMotion, IntegratedMotion, Motion, TaylorMotion, turned

#: A miss may be this fraction of the distance from the centre, or of the circular speed there.
MISS_TOLERANCE = 1e-7
_NO_ENGINE = np.zeros(7)
DynamicsName = Literal["two-body", "j2"]
#: What a miss may be under J2, in km and km/s.
J2_MISS = 0.01, 1e-5
#: Central differences of order six. The step is in parts of the radius and of the speed.
_STEP, _STENCIL, _WEIGHTS = 2e-3, [-3, -2, -1, 1, 2, 3], np.array([-1, 9, -45, 45, -9, 1]) / 60


class Propagation(NamedTuple):
    """Flights through k times. Each array begins with the axes of the batch."""

    #: Rows (r, v) at each time, before its impulse: (k, 6). NaN from where a flight fails.
    states: Array
    masses: Array


@dataclass(frozen=True, eq=False)
class Forces:
    """What acts on a coasting spacecraft, and on every body that coasts as one does.

    Searches run on a cheap model of it: `mu` and `oblateness`. What that leaves out is
    `unmodelled`, and a corrector then makes their plans fly under the whole list.
    """

    #: The centre's gravitational parameter, in km3/s2.
    mu: float
    #: Everything beside the centre's point mass, J2 included.
    perturbations: tuple[Force, ...] = ()
    #: The centre's north pole.
    pole: Array = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    #: What a miss may be, in km and km/s, where that is not a share of the orbit's size.
    absolute_miss: tuple[float, float] | None = None
    #: The mass that the forces are given on a flight whose own is not stated, in kg. If it is
    #: not known, a flight fails as soon as a force uses it.
    mass: float = math.nan

    @classmethod
    def oblate(cls, mu: float, oblateness: float, pole: Any = (0.0, 0.0, 1.0)) -> "Forces":
        """A point mass, with J2 unless `oblateness` is 0."""
        pole = np.asarray(pole, dtype=float)
        return cls(mu, (Oblateness(mu, oblateness, pole),) if oblateness else (), pole)

    @property
    def is_keplerian(self) -> bool:
        """Whether a coast is a conic."""
        return not self.perturbations

    @cached_property
    def oblateness(self) -> float:
        """J2 times the square of the radius that it is referred to; 0 if it is not felt."""
        return sum((f.size for f in self.perturbations if isinstance(f, Oblateness)), 0.0)

    @cached_property
    def unmodelled(self) -> tuple[Force, ...]:
        """What the cheap model leaves out. If there is nothing, it is the whole truth."""
        return tuple(force for force in self.perturbations if not isinstance(force, Oblateness))

    @cached_property
    def cheap(self) -> "Forces":
        """The model that searches run on."""
        kept = tuple(force for force in self.perturbations if force not in self.unmodelled)
        return replace(self, perturbations=kept) if self.unmodelled else self

    @cached_property
    def axes(self) -> Array:
        """As rows: the scenario's x laid on the equator, the next axis, and the pole."""
        seed = np.eye(3)[0 if abs(self.pole[0]) < 0.9 else 1]
        x = seed - (seed @ self.pole) * self.pole
        x /= np.linalg.norm(x)
        return np.array([x, np.cross(self.pole, x), self.pole])

    @property
    def names(self) -> str:
        """Of the perturbations, for a message: "J2 and drag"."""
        return listed(self.perturbations)

    @property
    def details(self) -> dict[str, Any]:
        """What an answer states of them."""
        details: dict[str, Any] = {} if self.cheap.is_keplerian else {"pole": self.pole.tolist()}
        return details | ({"forces": [f.name for f in self.unmodelled]} if self.unmodelled else {})

    def allowed_miss(self, r: Array, v: Array) -> tuple[float, float]:
        """By how much a flight may miss a state, in position and in velocity."""
        if self.absolute_miss:
            return self.absolute_miss
        radius = math.hypot(*r)
        speed = max(math.sqrt(self.mu / radius), math.hypot(*v))
        return MISS_TOLERANCE * radius, MISS_TOLERANCE * speed

    def coast(self, r: Array, v: Array, t: float) -> Motion:
        """The motion through a state at time `t`, by the fastest means that is exact."""
        if self.is_keplerian:
            return ConicMotion(r, v, t, self.mu)
        if self.unmodelled:
            return IntegratedMotion(r, v, t, self.mu, self.propagate)
        return TaylorMotion(r, v, t, self.mu, self.oblateness, self.axes)

    def coast_rows(self, states: Array, starts: Any, ends: Any) -> Array:
        """Each row (r, v) from its own start to its own end, by the same means as `coast`."""
        starts, ends = (np.full(len(states), times, dtype=float) for times in (starts, ends))
        if self.is_keplerian:
            return coasted(states, ends - starts, self.mu)
        if self.unmodelled:
            return self.propagate(states, np.column_stack([starts, ends])).states[:, 1]
        from rdvopt.dynamics.taylor import states_from

        rows = np.column_stack([turned(states, self.axes), starts])
        moved = states_from(rows, np.arange(len(rows)), ends, self.mu, self.oblateness)
        return turned(moved, self.axes.T)

    def propagate(
        self,
        states: Array,
        times: Any,
        impulses: Array | None = None,
        thrusts: Array | None = None,
        *,
        mass: Any = None,
        exhaust_speed: Any = math.inf,
    ) -> Propagation:
        """Integrate rows (r, v) from the first of their k `times` through the others, either way.

        `impulses` and `thrusts` are (k, 3). An impulse is added as its time is left. A thrust, in
        kg km/s2, is linear between the times, and only it uses up mass. Leading axes broadcast.
        """
        from rdvopt.dynamics.extrapolation import STATE, integrate_rows

        states, times = np.asarray(states, dtype=float), np.asarray(times, dtype=float)
        controls = [np.zeros((1, 3)) if a is None else np.asarray(a) for a in (impulses, thrusts)]
        batch = np.broadcast_shapes(
            states.shape[:-1], times.shape[:-1], np.shape(mass), *(a.shape[:-2] for a in controls)
        )
        count = times.shape[-1]

        def rows(array: Array, *shape: int) -> Array:
            spread = np.broadcast_to(array, batch + shape)
            return np.array(spread, float, order="C").reshape(-1, *shape)

        flown = np.empty((*batch, count, STATE))
        flown[..., 0, :6], flown[..., 0, 6] = states, self.mass if mass is None else mass
        impulses, thrusts = (rows(a, count, 3) for a in controls)
        arcs = rows(times, count), impulses, thrusts, 1.0 / rows(exhaust_speed)
        system = float(self.mu), self._table, self._switches
        integrate_rows(flown.reshape(-1, count, STATE), *arcs, *system)
        return Propagation(flown[..., :6], flown[..., 6])

    def transitions(self, states: Array, times: Any, *arcs: Any, **engine: Any) -> Array:
        """The Jacobian of each state of `propagate` by the first, (k, 6, 6) for each flight.

        By central differences of whole flights, which also follow a switch as it moves.
        """
        flown = self.propagate(states, times, *arcs, **engine).states
        start, radius = flown[..., 0, :], np.linalg.norm(flown[..., :1, :3], axis=-1)
        speed = np.sqrt(self.mu / radius + np.sum(start[..., 3:] ** 2, axis=-1, keepdims=True))
        # Neighbouring flights part in proportion to the angle flown.
        angle = np.ptp(times, axis=-1, keepdims=True) * speed / radius
        steps = np.where(np.arange(6) < 3, radius, speed) * _STEP / (1.0 + angle)
        shifts = np.einsum("s,ji,...i->sj...i", _STENCIL, np.eye(6), steps)
        moved = self.propagate(start + shifts, times, *arcs, **engine).states
        return np.einsum("s,sj...ki,...j->...kij", _WEIGHTS, moved, 1.0 / steps)

    def advance(
        self, y: Array, t: float, duration: float, engine: Array = _NO_ENGINE
    ) -> tuple[float, float]:
        """One arc of `propagate`, on y = (r, v, mass) in place.

        Returns the angle swept and, under a perturbation, the least radius between the ends.
        `engine` holds the thrust at the start (3), its rate of change (3), and 1 / exhaust speed.
        """
        from rdvopt.dynamics.extrapolation import integrate

        system = float(self.mu), self._table, engine
        return integrate(y, float(t), float(duration), *system, self._switches)

    @cached_property
    def _switches(self) -> Literal[True] | None:
        return any(force.switch for force in self.perturbations) or None

    @cached_property
    def _table(self) -> Array:
        """As the integrator takes the forces. Its addresses hold in this process alone."""
        rows = [
            [*force.addresses(), force.parameters.ctypes.data, len(force.parameters), 1]
            for force in self.perturbations
        ]
        return np.array(rows, dtype=np.int64).reshape(-1, 5)

    def __getstate__(self) -> dict[str, Any]:
        """The fields, without the addresses."""
        return {each.name: vars(self)[each.name] for each in fields(self)}


def listed(forces: Sequence[Force]) -> str:
    """Their names, as they stand in a sentence."""
    *others, last = [force.name for force in forces] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def named_forces(
    name: DynamicsName,
    center: Center,
    epoch: float | None,
    extra: Sequence[Force] = (),
    mass: float = math.nan,
) -> Forces:
    pole, own, miss = center.pole_at(epoch), [], None
    if name == "j2":
        center.require_j2('dynamics = "j2"')
        own.append(Oblateness(center.mu, center.oblateness, pole))
        miss = None if center.is_canonical else J2_MISS
    return Forces(center.mu, (*own, *extra), pole, miss, mass)


def default_dynamics(
    center: Center, epoch: float | None, is_patched: bool, refusal: Callable[[Forces], str | None]
) -> DynamicsName:
    """A dated flight about a planet or a moon is a real one. `refusal` is the model's."""
    if epoch is None or center.body in ("sun", CANONICAL) or not center.oblateness or is_patched:
        return "two-body"
    if lack := refusal(named_forces("j2", center, epoch)):
        raise InputError(
            f"dynamics is missing: with an epoch, a flight about {center.spoken} is a real one "
            f'and feels J2, but {lack}. To leave J2 out, state dynamics = "two-body"'
        )
    return "j2"


def beyond(forces: Forces, names: Collection[str]) -> str:
    """The names of the forces that none of these values of `dynamics` holds."""
    return listed(forces.unmodelled if "j2" in names else forces.perturbations)


def description(forces: Forces, center: Center, epoch: float | None, is_patched: bool) -> str:
    others = listed(forces.unmodelled)
    if forces.cheap.is_keplerian:
        gravity = f"dynamics two-body: {center.spoken} as a point mass"
        return gravity + ", in patched conics" * is_patched + f", and {others}" * bool(others)
    is_true = center.pole is None and epoch is not None and center.has_true_pole
    pole = "its true pole at the epoch" if is_true else f"the pole {list(center.pole or (0, 0, 1))}"
    return (
        f"dynamics j2: {center.spoken} with J2 = {center.j2:.6g} about {pole}, and "
        f"{others or 'no other force'}"
    )
