"""A two-body arc in universal variables, and how its end varies with its start, with mu = 1.

Unlike Lambert's, these arcs are smooth on every conic, at 180 degrees and at whole revolutions.
States are rows (r, v), and everything broadcasts over the leading axes.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rdvopt.numerics.vectors import Array

_STEP = 1e-30
#: Written out, a formula grows by the golden ratio at each doubling; so after these it is named.
_UNNAMED_DOUBLINGS = 6


class UniversalArc(NamedTuple):
    """Where an arc ends, how long it takes, and the size and momentum of its orbit."""

    state: list[Any]
    duration: Any
    inverse_axis: Any
    momentum_squared: Any


def inner(a: Iterable[Any], b: Iterable[Any]) -> Any:
    return sum(x * y for x, y in zip(a, b, strict=True))


def universal_arc(
    state: Sequence[Any],
    chi: Any,
    doublings: int,
    named: Callable[[str, Any], Any] = lambda _, term: term,
) -> UniversalArc:
    """The arc over the anomaly `chi` (Leeghim 2013, eqs. 3-7), exact for 2 ** doublings radians.

    The six components may be numbers, arrays or symbols. What `named` returns stands for a term.
    """
    r, v = state[:3], state[3:]
    radius, sigma = inner(r, r) ** 0.5, inner(r, v)
    alpha = named("inverse_axis", 2 / radius - inner(v, v))
    # Stumpff's series on a small part of the arc, then doubling: no branch on the kind of conic.
    part = chi / 2.0**doublings
    z = alpha * part**2
    c2 = c3 = 1
    for k in range(8, 0, -1):
        c2, c3 = 1 - z * c2 / ((2 * k + 1) * (2 * k + 2)), 1 - z * c3 / ((2 * k + 2) * (2 * k + 3))
    u2, u3 = part**2 * c2 / 2, part**3 * c3 / 6
    u1 = part - alpha * u3
    for done in range(doublings):
        if done == _UNNAMED_DOUBLINGS:
            u1, u2, u3 = named("part_u1", u1), named("part_u2", u2), named("part_u3", u3)
        u1, u2, u3 = 2 * u1 * (1 - alpha * u2), 2 * u1**2, 2 * (u3 + u1 * u2)
    u1, u2 = named("u1", u1), named("u2", u2)
    f, g = 1 - u2 / radius, radius * u1 + sigma * u2
    reached = radius * (1 - alpha * u2) + sigma * u1 + u2
    rows = (f, g), (-u1 / (reached * radius), 1 - u2 / reached)
    end = [a * x + b * y for a, b in rows for x, y in zip(r, v, strict=True)]
    return UniversalArc(end, g + u3, alpha, radius**2 * inner(v, v) - sigma**2)


def swept(state: Array, chi: Array) -> tuple[Array, Array]:
    """The state after a universal anomaly, and the time taken."""
    parts = list(np.moveaxis(state, -1, 0))
    alpha = 2 / inner(parts[:3], parts[:3]) ** 0.5 - inner(parts[3:], parts[3:])
    arc = universal_arc(parts, chi, max(math.frexp(np.abs(alpha * chi**2).max())[1] // 2 + 1, 0))
    return np.stack(arc.state, axis=-1), arc.duration


def rates(state: Array) -> Array:
    r = state[..., :3]
    return np.concatenate([state[..., 3:], -r / (r * r).sum(-1, keepdims=True) ** 1.5], axis=-1)


def transition(state: Array, chi: Array) -> tuple[Array, Array, Array]:
    """As `swept`, with the state transition matrix at that time (Leeghim's eq. 26 inverts part)."""
    # By complex steps, for which the series and the doubling are analytic.
    ends, times = swept(state[..., None, :] + 1j * _STEP * np.eye(6), np.asarray(chi)[..., None])
    at_fixed_time = ends.imag - times.imag[..., None] * rates(ends.real)
    return ends.real[..., 0, :], times.real[..., 0], np.swapaxes(at_fixed_time, -1, -2) / _STEP
