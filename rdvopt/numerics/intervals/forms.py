"""Intervals that carry a gradient: mixed interval and affine arithmetic, rounded outward.

Over a box whose points are e in [-1, 1]^3, a quantity lies between `lo` and `hi`, and also within
`slack` of mid + g . e. Each enclosure tightens the other. The second keeps the dependence between
quantities, so its excess falls with the square of the box's size.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.core import types
from numba.extending import overload

from rdvopt.numerics.compiled import kernel

#: One rounding errs by at most half of this, relative to its result.
ULP = 2.0**-52
#: Covers underflow, and is large enough that products of it do not underflow themselves.
TINY = 1e-100


class Form(NamedTuple):
    lo: float
    hi: float
    mid: float
    g1: float
    g2: float
    g3: float
    slack: float

    def __add__(self, other: "Form | float") -> "Form":  # type: ignore[override]
        return add(self, _as_form(other))

    def __sub__(self, other: "Form | float") -> "Form":
        return subtract(self, _as_form(other))

    def __mul__(self, other: "Form | float") -> "Form":  # type: ignore[override]
        return multiply(self, _as_form(other))

    def __truediv__(self, other: "Form") -> "Form":
        return divide(self, other)

    def __neg__(self) -> "Form":
        return negate(self)


def _as_form(value: Form | float) -> Form:
    return value if isinstance(value, Form) else point(float(value))


@kernel
def down(value: float) -> float:
    """Below the exact value of a result that erred by up to 4 units in the last place."""
    return value * (1.0 - math.copysign(6.0 * ULP, value)) - TINY


@kernel
def up(value: float) -> float:
    return value * (1.0 + math.copysign(6.0 * ULP, value)) + TINY


@kernel
def point(value: float) -> Form:
    return Form(value, value, value, 0.0, 0.0, 0.0, 0.0)


@kernel
def between(lo: float, hi: float) -> Form:
    """A plain interval. An end that is NaN is unknown."""
    lo, hi = lo if lo > -math.inf else -math.inf, hi if hi < math.inf else math.inf
    mid = 0.5 * (lo + hi)
    if not abs(mid) < math.inf:
        return Form(lo, hi, 0.0, 0.0, 0.0, 0.0, math.inf)
    return Form(lo, hi, mid, 0.0, 0.0, 0.0, up(max(hi - mid, mid - lo)))


@kernel
def variable(lo: float, hi: float, axis: int) -> Form:
    """The coordinate along one side of a box."""
    flat = between(lo, hi)
    g = flat.slack
    return Form(lo, hi, flat.mid, g * (axis == 0), g * (axis == 1), g * (axis == 2), 0.0)


@kernel
def radius(a: Form) -> float:
    """How far the linear enclosure reaches from `mid`, before rounding."""
    return abs(a.g1) + abs(a.g2) + abs(a.g3) + a.slack


@kernel
def least_size(a: Form) -> float:
    return max(a.lo, -a.hi, 0.0)


@kernel
def greatest_size(a: Form) -> float:
    return max(-a.lo, a.hi)


@kernel
def rounded(raw: Form, size: float) -> Form:
    """Widen a result by its rounding, given the sum of the sizes of its linear part's terms."""
    slack = up(raw.slack + 8.0 * ULP * size)
    reach = up(abs(raw.g1) + abs(raw.g2) + abs(raw.g3) + slack)
    lo, hi = raw.lo, raw.hi
    if reach + abs(raw.mid) < math.inf:
        lo = lo if lo > raw.mid - reach else raw.mid - reach
        hi = hi if hi < raw.mid + reach else raw.mid + reach
        if slack < 0.5 * (hi - lo):
            return Form(down(lo), up(hi), raw.mid, raw.g1, raw.g2, raw.g3, slack)
    return between(down(lo), up(hi))


@kernel
def within(a: Form, lo: float, hi: float) -> Form:
    """`a`, given that it is known to lie between two values."""
    lo, hi = max(a.lo, lo), min(a.hi, hi)
    if a.slack < 0.5 * (hi - lo):
        return Form(lo, hi, a.mid, a.g1, a.g2, a.g3, a.slack)
    return between(lo, hi)


@kernel
def mapped(a: Form, slope: float, offset: float, error: float, lo: float, hi: float) -> Form:
    """A function of `a` that is within `error` of slope a + offset, and between `lo` and `hi`."""
    mid, slack = slope * a.mid + offset, abs(slope) * a.slack + error
    size = abs(slope) * (abs(a.mid) + radius(a)) + abs(offset) + error
    return rounded(Form(lo, hi, mid, slope * a.g1, slope * a.g2, slope * a.g3, slack), size)


@kernel
def negate(a: Form) -> Form:
    return Form(-a.hi, -a.lo, -a.mid, -a.g1, -a.g2, -a.g3, a.slack)


@kernel
def add(a: Form, b: Form) -> Form:
    g1, g2, g3 = a.g1 + b.g1, a.g2 + b.g2, a.g3 + b.g3
    raw = Form(a.lo + b.lo, a.hi + b.hi, a.mid + b.mid, g1, g2, g3, a.slack + b.slack)
    return rounded(raw, 0.125 * (abs(raw.mid) + radius(raw)))  # each term is rounded only once


@kernel
def subtract(a: Form, b: Form) -> Form:
    return add(a, negate(b))


@kernel
def _product(a: float, b: float) -> float:
    """Of two ends of intervals, where an infinite end stands for large finite values."""
    product = a * b
    return product if product == product else 0.0


@kernel
def multiply(a: Form, b: Form) -> Form:
    p, q = _product(a.lo, b.lo), _product(a.lo, b.hi)
    r, s = _product(a.hi, b.lo), _product(a.hi, b.hi)
    # The square of a coordinate lies in [0, 1], so half of each such term is a shift.
    d1, d2, d3 = a.g1 * b.g1, a.g2 * b.g2, a.g3 * b.g3
    reach_a, reach_b = radius(a), radius(b)
    curved = reach_a * reach_b - 0.5 * (abs(d1) + abs(d2) + abs(d3))
    raw = Form(
        min(p, q, r, s),
        max(p, q, r, s),
        a.mid * b.mid + 0.5 * (d1 + d2 + d3),
        a.mid * b.g1 + b.mid * a.g1,
        a.mid * b.g2 + b.mid * a.g2,
        a.mid * b.g3 + b.mid * a.g3,
        abs(a.mid) * b.slack + abs(b.mid) * a.slack + curved,
    )
    return rounded(raw, (abs(a.mid) + reach_a) * (abs(b.mid) + reach_b))


@kernel
def inverse(a: Form) -> Form:
    """1 / a, for a quantity that is known to be positive."""
    if not a.lo > 0.0:
        return between(down(1.0 / a.hi), math.inf)
    most, least = 1.0 / a.lo, 1.0 / a.hi
    fall = most * least
    # 1/a + fall a is convex: greatest at an end, and never under 2 sqrt(fall).
    top, bottom = up(max(most + fall * a.lo, least + fall * a.hi)), down(2.0 * math.sqrt(fall))
    return mapped(a, -fall, 0.5 * (top + bottom), 0.5 * (top - bottom), least, most)


@kernel
def divide(a: Form, b: Form) -> Form:
    """For a divisor that is known to be positive."""
    return multiply(a, inverse(b))


def _is_form(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple) and kind.instance_class is Form


def _compile_operator(symbol: Callable[..., Any], function: Callable[..., Form]) -> None:
    """Let kernels write `form + form` and `form + number`, as Python can."""

    @overload(symbol)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambdas
        if _is_form(a) and _is_form(b):
            return lambda a, b: function(a, b)
        if _is_form(a) and isinstance(b, types.Float):
            return lambda a, b: function(a, point(b))
        return None


_compile_operator(operator.add, add)
_compile_operator(operator.sub, subtract)
_compile_operator(operator.mul, multiply)
_compile_operator(operator.truediv, divide)


@overload(operator.neg)
def _compile_negation(a):  # type: ignore[no-untyped-def]
    return (lambda a: negate(a)) if _is_form(a) else None
