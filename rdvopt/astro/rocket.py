"""The rocket equation as the searches use it, in kernels or on arrays. The check has its own."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

#: No plan is near this many exhaust speeds, and a product of such ratios is still finite.
_MOST_EXHAUST_SPEEDS = 20.0


@register_jitable
def mass_ratio(delta_v: Any, exhaust_speed: Any) -> Any:
    """The mass before a burn over the mass after it (Tsiolkovsky 1903)."""
    return np.exp(np.minimum(delta_v / exhaust_speed, _MOST_EXHAUST_SPEEDS))


@register_jitable
def delta_v_for(ratio: Any, exhaust_speed: Any) -> Any:
    """The inverse of `mass_ratio`."""
    return exhaust_speed * np.log(ratio)


@register_jitable
def mass_fraction(delta_v: Any, exhaust_speed: Any) -> Any:
    """The share of the mass that a burn leaves. It takes Pyomo expressions too."""
    return math.e ** (-delta_v / exhaust_speed)
