"""The centre's gravity and a list of further forces, flight under them, and `dynamics`."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY, YEAR
from rdvopt.dynamics.center import BODIES, CANONICAL, Center
from rdvopt.dynamics.conics import coasted
from rdvopt.dynamics.force import Force, Oblateness
from rdvopt.dynamics.force_settings import ForceSettings
from rdvopt.dynamics.motions import ConicMotion, IntegratedMotion, Motion, TaylorMotion, turned

#: A miss may be this fraction of the distance from the centre, or of the circular speed there.
MISS_TOLERANCE = 1e-7
_NO_ENGINE = np.zeros(7)
DynamicsName = Literal["two-body", "j2", "full"]
#: What a miss may be under J2 or more, in km and km/s.
J2_MISS = 0.01, 1e-5
#: Tables begin and end on multiples of the first. Only a damaged result reaches past the second.
_TABLE_STEP, _FURTHEST = 4 * DAY, 200 * YEAR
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
    def is_full(self) -> bool:
        """Whether it holds those of `dynamics = "full"`, which are dear to fly."""
        return any(force._is_tabulated for force in self.perturbations)

    @property
    def named(self) -> tuple[Force, ...]:
        """Those that `dynamics` names. They come before a user's own."""
        return tuple(f for f in self.perturbations if f._is_tabulated or f not in self.unmodelled)

    @cached_property
    def uses_mass(self) -> bool:
        """Whether a coast may depend on the spacecraft's mass."""
        return any(force._uses_mass for force in self.unmodelled)

    def on_body(self, area: float | None = None, mass: float | None = None) -> "Forces":
        """On another body than the spacecraft, with any area (m2) and mass (kg) of its own."""
        ratio = area / mass if area is not None and mass else None
        if ratio is None and not self.uses_mass:
            return self
        own = tuple(force._on_surface(ratio) for force in self.perturbations)
        return replace(self, perturbations=own, mass=mass or self.mass)

    def with_density(self, factor: float) -> "Forces":
        """With the density of the air multiplied by a factor."""
        from rdvopt.dynamics.atmosphere import Drag

        own = tuple(f.scaled(factor) if isinstance(f, Drag) else f for f in self.perturbations)
        return self if own == self.perturbations else replace(self, perturbations=own)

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
        from rdvopt.dynamics.extrapolation import STATE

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
        method = self._method(times)
        system = float(self.mu), method.table, method.option
        method.module.integrate_rows(flown.reshape(-1, count, STATE), *arcs, *system)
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
        method = self._method((t, t + duration))
        system = float(self.mu), method.table, engine, method.option
        return method.module.integrate(y, float(t), float(duration), *system)

    @property
    def table(self) -> Array:
        """As `extrapolation.integrate` takes forces that read no table of dates."""
        return self._method(0.0).table

    def _method(self, times: Any) -> "_Method":
        """For flights among these times."""
        if self._timeless:
            return self._timeless
        steps = np.ravel(times)[np.abs(np.ravel(times)) < _FURTHEST] / _TABLE_STEP
        first, last = (steps.min(), steps.max()) if len(steps) else (0, 0)
        span = math.floor(first) * _TABLE_STEP, math.ceil(last) * _TABLE_STEP
        return _method_between(self.perturbations, *span)

    @cached_property
    def _timeless(self) -> "_Method | None":
        return None if self.is_full else _method_between(self.perturbations, 0.0, 0.0)

    def __getstate__(self) -> dict[str, Any]:
        """The fields, without the addresses."""
        return {each.name: vars(self)[each.name] for each in fields(self)}


def listed(forces: Sequence[Force]) -> str:
    """Their names, as they stand in a sentence."""
    *others, last = [force.name for force in forces] or [""]
    return f"{', '.join(others)} and {last}" if others else last


class _Method(NamedTuple):
    """An integrator, and the forces as it takes them. Addresses hold in this process alone."""

    module: Any
    table: Array
    #: Its last argument.
    option: Any
    #: What the table points to.
    parameters: list[Array]


@lru_cache(maxsize=64)
def _method_between(forces: tuple[Force, ...], first: float, last: float) -> _Method:
    """Collocation is for forces that are dear to evaluate, and it knows no `switch`."""
    from rdvopt.dynamics import extrapolation

    parameters = [force._parameters_between(first, last) for force in forces]
    rows = [
        [*force.addresses()[:2], own.ctypes.data, len(own), 1, force.addresses()[2]]
        for force, own in zip(forces, parameters, strict=True)
    ]
    table, switches = np.array(rows, dtype=np.int64).reshape(-1, 6), any(f.switch for f in forces)
    if switches or not any(force._is_tabulated for force in forces):
        return _Method(extrapolation, table, switches or None, parameters)
    from rdvopt.dynamics import collocation

    is_cheap = np.array([isinstance(force, Oblateness) for force in forces])
    return _Method(collocation, table[~is_cheap], table[is_cheap], parameters)


def named_forces(
    name: DynamicsName,
    center: Center,
    epoch: float | None,
    extra: Sequence[Force] = (),
    mass: float = math.nan,
    settings: ForceSettings | None = None,
    area: float | None = None,
    spk: Path | None = None,
) -> Forces:
    """`mass` and `area` are the spacecraft's."""
    pole, settings = center.pole_at(epoch), settings or ForceSettings()
    own: list[Force] = []
    if name != "full" and settings.given:
        raise InputError(f'forces.{settings.given[0]} needs dynamics = "full", not "{name}"')
    if name == "j2":
        center.require_j2('dynamics = "j2"')
    j2 = Oblateness(center.mu, center.oblateness, pole)
    if name == "j2" or (name == "full" and center.oblateness and center.body != "sun"):
        own.append(j2)
    miss = J2_MISS if own and not center.is_canonical else None
    if name == "full":
        if lack := _lack_for_full_forces(center, epoch):
            raise InputError(f'dynamics = "full" needs {lack}')
        own += settings.built_in(center, j2, epoch or 0.0, spk, area or 0.0)
    return Forces(center.mu, (*own, *settings.acceleration, *extra), pole, miss, mass)


def _lack_for_full_forces(center: Center, epoch: float | None) -> str | None:
    if center.body not in BODIES:
        return 'a center that is known by name, such as "earth"'
    if epoch is None:
        return "the scenario's `epoch`, the date of t = 0"
    if center.body == "earth" and (center.pole or center.j2 != BODIES["earth"].j2):
        return "the Earth's own field, so leave out center.j2 and center.pole"
    return None


def default_dynamics(
    center: Center,
    epoch: float | None,
    is_patched: bool,
    settings: ForceSettings | None,
    refusal: Callable[[Forces], str | None],
) -> DynamicsName:
    """A dated flight about a planet or a moon is a real one. `refusal` is the model's."""
    if settings and settings.given:
        return "full"
    if epoch is None or center.body in ("sun", CANONICAL) or not center.oblateness or is_patched:
        return "two-body"
    real = f"dynamics is missing: with an epoch, a flight about {center.spoken} is a real one"
    if lack := refusal(named_forces("j2", center, epoch)):
        cure = 'To leave J2 out, state dynamics = "two-body"'
        raise InputError(f"{real} and feels J2, but {lack}. {cure}")
    if center.body != "earth" or _lack_for_full_forces(center, epoch):
        return "j2"
    if lack := refusal(named_forces("full", center, epoch)):
        raise InputError(f'{real}, but {lack}. To leave those out, state dynamics = "j2"')
    return "full"


def beyond(forces: Forces, names: Collection[str]) -> str:
    """The names of the forces that none of these values of `dynamics` holds."""
    if "full" in names:
        return listed(forces.perturbations[len(forces.named) :])
    return listed(forces.unmodelled if "j2" in names else forces.perturbations)


def description(
    forces: Forces,
    center: Center,
    epoch: float | None,
    is_patched: bool,
    settings: ForceSettings | None,
) -> str:
    """`settings` are those of full forces, and None under any other `dynamics`."""
    others = listed(forces.unmodelled)
    if settings:
        felt = forces.names.removeprefix("J2, " * (center.body == "earth")) or "no other force"
        return f"dynamics full: {center.spoken} with {felt}{settings.assumed(center)}"
    if forces.cheap.is_keplerian:
        gravity = f"dynamics two-body: {center.spoken} as a point mass"
        return gravity + ", in patched conics" * is_patched + f", and {others}" * bool(others)
    is_true = center.pole is None and epoch is not None and center.has_true_pole
    pole = "its true pole at the epoch" if is_true else f"the pole {list(center.pole or (0, 0, 1))}"
    return (
        f"dynamics j2: {center.spoken} with J2 = {center.j2:.6g} about {pole}, and "
        f"{others or 'no other force'}"
    )
