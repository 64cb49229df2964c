"""Forms enclose the exact values, which mpmath works out to 120 digits."""

import operator

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rdvopt.numerics.intervals import functions as f
from rdvopt.numerics.intervals.forms import Form, between, inverse, point, variable
from rdvopt.transfers.two_burn.interval.windows import ellipse, place


@pytest.fixture(autouse=True, scope="module")
def _many_digits():
    with mp.workdps(120):
        yield


def encloses(form, value, at):
    """Both as an interval, and as a gradient with its slack at the box's coordinates `at`."""
    linear = mp.mpf(form.mid) + mp.fsum(g * e for g, e in zip(form[3:6], at, strict=True))
    return form.lo <= value <= form.hi and abs(value - linear) <= form.slack


def lagrange(x):
    q = mp.sqrt(1 - x * x)  # imaginary on a hyperbola
    return mp.re((mp.acos(x) - x * q) / q**3)


def any_form(rng, at, centre):
    """A form about `centre`, from a point to wider than that, and an exact value that it holds."""
    size = (abs(centre) or 1.0) * 10 ** rng.uniform(-17, 0.3)
    form = point(centre)
    value = mp.mpf(centre)
    for axis in rng.permutation(3)[: rng.integers(4)]:
        g = size * rng.normal()
        form, value = form + Form(-1.0, 1.0, 0.0, *np.eye(3)[axis], 0.0) * g, value + g * at[axis]
    if rng.random() < 0.3:
        form, value = form + between(-size, size), value + mp.mpf(size) * rng.choice([-1, 1])
    return form, value


def any_place(rng):
    """Corners are where an enclosure has least to spare."""
    return [mp.mpf(rng.choice([-1.0, 1.0, 0.0, rng.uniform(-1, 1)])) for _ in range(3)]


def wide(rng):
    return float(rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6))


def near_quarter_turns(rng):
    return rng.integers(-400, 400) * np.pi / 2 + rng.normal() * 10 ** rng.uniform(-9, 0)


def arc_energy(rng):
    return rng.choice([rng.uniform(-1, 1), 1 + rng.normal() * 0.03, 10 ** rng.uniform(0, 9)])


UNARY = {
    "square": (f.square, lambda x: x * x, wide, -mp.inf),
    "sqrt": (f.sqrt, mp.sqrt, wide, 0),
    "inverse": (inverse, lambda x: 1 / x, wide, 0),
    "sin": (lambda a: f.sincos(a)[0], mp.sin, near_quarter_turns, -mp.inf),
    "cos": (lambda a: f.sincos(a)[1], mp.cos, near_quarter_turns, -mp.inf),
    "atan": (f.atan, mp.atan, wide, -mp.inf),
    "lagrange": (f.lagrange, lagrange, arc_energy, -1),
}
BINARY = {
    "add": (operator.add, operator.add),
    "subtract": (operator.sub, operator.sub),
    "multiply": (operator.mul, operator.mul),
    "hypot": (f.hypot, mp.hypot),
}


@pytest.mark.parametrize("name", UNARY)
def test_functions_enclose_their_exact_values(name):
    ours, exact, centre, least = UNARY[name]
    rng = np.random.default_rng(1)
    for _ in range(800):
        at = any_place(rng)
        form, value = any_form(rng, at, float(centre(rng)))
        if value > least:
            assert encloses(ours(form), exact(value), at), form


@pytest.mark.parametrize("name", BINARY)
def test_operations_enclose_their_exact_values(name):
    ours, exact = BINARY[name]
    rng = np.random.default_rng(2)
    for _ in range(800):
        at, centre = any_place(rng), wide(rng)
        (a, x), (b, y) = (any_form(rng, at, c) for c in (centre, rng.choice([centre, wide(rng)])))
        assert encloses(ours(a, b), exact(x, y), at), (a, b)


def test_an_angle_is_enclosed_give_or_take_whole_turns():
    rng = np.random.default_rng(3)
    for _ in range(800):
        at = any_place(rng)
        (a, x), (b, y) = (any_form(rng, at, float(rng.normal())) for _ in range(2))
        angle, exact = f.angle_of(a, b), mp.atan2(y, x)
        assert any(encloses(angle, exact + 2 * mp.pi * k, at) for k in (-1, 0, 1)), (a, b)


def test_arithmetic_that_rounds_to_nearest_fails_these_tests():
    at, exact = [0, 0, 0], mp.mpf(0.1) * mp.mpf(0.3)
    assert encloses(point(0.1) * 0.3, exact, at)
    assert not encloses(point(0.1 * 0.3), exact, at)


def test_the_gradient_makes_the_excess_fall_with_the_square_of_the_width():
    def width_of_zero(half):
        sine, cosine = f.sincos(variable(0.7 - half, 0.7 + half, 0))
        one = f.square(sine) + f.square(cosine)
        return one.hi - one.lo

    assert width_of_zero(1e-2) < 1e-3
    assert width_of_zero(1e-4) < 1e-7


def test_an_unbounded_quantity_stays_enclosed():
    huge = inverse(between(0.0, 2.0))
    assert (huge.lo, huge.hi) == (pytest.approx(0.5), np.inf)
    for form in (huge * 0.0, huge - huge, f.sqrt(huge), f.lagrange(huge), f.hypot(huge, huge)):
        assert not np.isnan(form).any()
    assert (huge * 0.0).lo <= 0 <= (huge * 0.0).hi
    assert f.lagrange(huge).lo <= 0


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    radial=st.sampled_from([0.0, 1e-12, -0.1, 0.4]),
    along=st.one_of(st.just(1.0), st.floats(0.3, 1.3)),
    swept=st.floats(-200, 200),
)
def test_a_place_and_its_time_enclose_keplers_even_on_a_circle(radial, along, swept):
    here = place(ellipse(np.eye(3)[0], np.array([radial, along, 0]), 5.0, 1.0), point(swept))
    h = mp.mpf(along)
    e, first = mp.hypot(h * h - 1, radial * h), mp.atan2(radial * h, h * h - 1)

    def mean_anomaly(true):
        eccentric = 2 * mp.atan(mp.sqrt((1 - e) / (1 + e)) * mp.tan(true / 2))
        eccentric += 2 * mp.pi * mp.nint((true - eccentric) / (2 * mp.pi))
        return eccentric - e * mp.sin(eccentric)

    time = 5 + (mean_anomaly(first + swept) - mean_anomaly(first)) * (h * h / (1 - e * e)) ** 1.5
    assert here.time.lo <= time <= here.time.hi
    assert here.radius.lo <= h * h / (1 + e * mp.cos(first + swept)) <= here.radius.hi
    assert here.time.hi - here.time.lo < 1e-10 * (10 + abs(time))
