"""One acceleration, and J2's, which is the only one that the searches model.

The integrator calls machine code by address, so it is compiled once, whatever the forces are.
"""

import inspect
import math
import os
import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array

#: Of the time, the position, the velocity, the mass and a force's parameters.
StateFunction = Callable[[float, Array, Array, float, Array], Any]
#: The shape of what each of a force's functions returns, and that in words.
_RETURNS = {"acceleration": ((3,), "three numbers"), "switch": ((), "one number")}
#: By each force's token. A function that is sent to a worker by value arrives as a new one with
#: every task, and would be compiled each time.
_ADDRESSES: dict[bytes, list[int]] = {}
_FRAMING = re.compile(
    r"(\w+Error: )?Failed in|No implementation|>>>|There are|- Of which|Overload |With arg|Rejected"
)


@dataclass(frozen=True, eq=False)
class Force:
    """An acceleration beside that of the centre's point mass.

    Each function takes `(t, r, v, mass, parameters)`, in s since t = 0, km, km/s and kg, and is
    compiled by numba. `r`, `v` and `parameters` are arrays, which it must not change.
    """

    #: As it stands in a sentence, such as "drag".
    name: str
    #: Returns three numbers, in km/s2 and the scenario's frame. It must be smooth.
    acceleration: StateFunction
    #: Any numbers that the functions need.
    parameters: Any = ()
    _: KW_ONLY
    #: The force acts only while this is positive, and the integrator stops at each change of sign.
    switch: StateFunction | None = None
    # Whether it is one of those of `dynamics = "full"`.
    _is_tabulated: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not callable(self.acceleration):
            raise InputError('a force takes a name and a function, like Force("drag", drag)')
        try:
            parameters = np.array(self.parameters, dtype=float).ravel()
        except (TypeError, ValueError):
            raise InputError(
                f"the parameters of the force {self.name!r} must be numbers, not "
                f"{self.parameters!r:.60}"
            ) from None
        vars(self).update(parameters=parameters, token=os.urandom(16))

    def require_sound(self, r: Array, v: Array, mass: float, mu: float) -> None:
        """Compile it, and try it at t = 0 in Python, where a wrong index is an error."""
        self.addresses()
        acts = self.switch is None or self._tried("switch", r, v, mass) > 0
        size = np.linalg.norm(self._tried("acceleration", r, v, mass)) / (mu / (r @ r))
        if acts and size > 1:
            raise InputError(
                f"the force {self.name!r} is {size:.3g} times the centre's gravity at t = 0, and "
                "must be a perturbation; it takes km, km/s and kg, and returns km/s2"
            )

    def _tried(self, role: str, r: Array, v: Array, mass: float) -> Array:
        what, (shape, returns) = f"the {role} of the force {self.name!r}", _RETURNS[role]
        function: Any = self._functions[role]
        kept = r, v, self.parameters
        given = [array.copy() for array in kept]
        try:
            one, other = (
                np.array(function(0.0, given[0], given[1], kg, given[2]))
                for kg in (1.0 if math.isnan(mass) else mass, mass)
            )
        except (IndexError, ArithmeticError, ValueError) as error:
            raise InputError(f"{what} fails at t = 0: {error}") from error
        if not all(np.array_equal(*pair, equal_nan=True) for pair in zip(kept, given, strict=True)):
            raise InputError(f"{what} changes an argument; write v = v / 2, and not v /= 2")
        if one.shape != shape or not np.isfinite(one).all():
            raise InputError(f"{what} must be {returns}, all finite, not {one.tolist()!r:.80}")
        if not np.isfinite(other).all():
            raise InputError(f"{what} uses the mass, so the scenario needs a `spacecraft`")
        return one

    def addresses(self) -> list[int]:
        """Of the acceleration, the switch and the edges, in this process; 0 if there is none."""
        if (token := vars(self)["token"]) not in _ADDRESSES:
            _ADDRESSES[token] = [self._address(*each) for each in self._functions.items()]
        return _ADDRESSES[token]

    @property
    def _functions(self) -> dict[str, StateFunction | None]:
        """`edges` gives two smooth functions, at whose zeros the acceleration has a corner."""
        return {"acceleration": self.acceleration, "switch": self.switch, "edges": None}

    def _parameters_between(self, first: float, last: float) -> Array:
        """With any table that it needs between two times."""
        return self.parameters

    def _on_surface(self, area_to_mass: float | None) -> Self:
        """On a body other than the spacecraft, with this ratio in m2/kg or the default one."""
        return self

    @property
    def _uses_mass(self) -> bool:
        return True

    def _address(self, role: str, function: StateFunction | None) -> int:
        from numba.core.errors import NumbaError, UnsupportedBytecodeError

        try:
            return 0 if function is None else int(_machine_code(function, role).address)
        except (NumbaError, UnsupportedBytecodeError, TypeError) as error:
            raise InputError(
                f"numba cannot compile the {role} of the force {self.name!r}: {_cause(error)}. It "
                f"must be a plain function of (t, r, v, mass, parameters) that returns "
                f"{_RETURNS[role][1]}, and calls only math, numpy and other compiled functions"
            ) from error


def j2_acceleration(
    t: float, r: Array, v: Array, mass: float, parameters: Array
) -> tuple[float, float, float]:
    """Vallado 2013, eq. 8-30, about any pole."""
    mu, oblateness = parameters[0], parameters[1]
    x, y, z = parameters[2], parameters[3], parameters[4]
    square, height = r[0] * r[0] + r[1] * r[1] + r[2] * r[2], r[0] * x + r[1] * y + r[2] * z
    inverse = 1.0 / square
    size = -1.5 * mu * oblateness * inverse * inverse * inverse * math.sqrt(square)
    outward, poleward = size * (1.0 - 5.0 * height * height * inverse), 2.0 * size * height
    return (
        outward * r[0] + poleward * x,
        outward * r[1] + poleward * y,
        outward * r[2] + poleward * z,
    )


class Oblateness(Force):
    def __init__(self, mu: float, oblateness: float, pole: Array) -> None:
        """`oblateness` is J2 times the square of the radius that it is referred to."""
        super().__init__("J2", j2_acceleration, (mu, oblateness, *pole))

    @property
    def size(self) -> float:
        return float(self.parameters[1])


@cache
def _machine_code(function: StateFunction, role: str) -> Any:
    """A C function of (t, state, parameters, their count, out). It leaves `out` if it fails."""
    import numba
    from numba.extending import is_jitted, register_jitable

    from rdvopt.numerics.cache import c_function
    from rdvopt.numerics.compiled import Kernel

    if inspect.isfunction(function):
        register_jitable(error_model="numpy", forceinline=True)(function)
    elif not (is_jitted(function) or isinstance(function, Kernel)):
        raise TypeError(f"it is a {type(function).__name__}")

    def acceleration(t: float, state: Any, parameters: Any, count: int, out: Any) -> None:
        y = numba.carray(state, 7)
        try:
            a = function(t, y[:3], y[3:6], y[6], numba.carray(parameters, count))
        except Exception:  # or numba would print a traceback at every call
            return
        if len(a) == 3:
            out[0], out[1], out[2] = a[0], a[1], a[2]

    def switch(t: float, state: Any, parameters: Any, count: int, out: Any) -> None:
        y = numba.carray(state, 7)
        try:
            out[0] = function(t, y[:3], y[3:6], y[6], numba.carray(parameters, count))
        except Exception:
            return

    wrapper = switch if role == "switch" else acceleration
    numbers = numba.types.CPointer(numba.float64)
    signature = numba.void(numba.float64, numbers, numbers, numba.int64, numbers)
    return c_function(wrapper, signature, function)


def _cause(error: Exception) -> str:
    """The one line of numba's message that says what is wrong."""
    lines = (line.strip() for line in re.sub(r"\x1b\[\d*m", "", str(error)).splitlines())
    telling = (line for line in lines if line and not _FRAMING.match(line))
    return next(telling, type(error).__name__)[:200].rstrip(".:")
