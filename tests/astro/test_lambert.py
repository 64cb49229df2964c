import math
import os
import platform
import re
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.lambert import landing_errors, random_problems
from rdvopt.astro import lambert, state_to_elements
from rdvopt.astro.arcs.flight_time import bracketed_root, root, time_and_slope
from tests.support import fly_with_scipy, hohmann

X = np.array([1.0, 0, 0])
BRANCHES = ("short-period", "long-period")


def at(radius, degrees):
    return radius * np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees)), 0])


def assert_lands(r1, r2, tof, **choice):
    arc = lambert(r1, r2, tof, 1.0, **choice)
    r, v = fly_with_scipy(r1, arc.v1, tof, 1.0)
    assert r == pytest.approx(r2, abs=1e-9 * np.linalg.norm(r2))
    assert v == pytest.approx(arc.v2, abs=1e-8 * np.linalg.norm(v))
    return arc


def test_curtis_example_5_2():
    # Orbital Mechanics for Engineering Students, 3rd edition.
    arc = lambert([5000, 10000, 2100], [-14600, 2500, 7000], 3600, 398600)
    assert arc.v1 == pytest.approx([-5.9925, 1.9254, 3.2456], abs=1e-4)
    assert arc.v2 == pytest.approx([-3.3125, -4.1966, -0.38529], abs=1e-4)


@pytest.mark.parametrize("revolutions", [0, 1, 6])
@pytest.mark.parametrize("branch", BRANCHES)
def test_random_arcs_land(revolutions, branch):
    problems = random_problems(np.random.default_rng(revolutions), 20_000, revolutions)
    errors = landing_errors(*problems, revolutions=revolutions, branch=branch)
    assert len(errors) > 10_000
    assert errors.max() < 1e-9


def test_180_degrees_is_hohmanns_transfer_in_the_reference_plane():
    _, tof = hohmann(1, 3)
    speed = math.sqrt(1.5)
    assert assert_lands(X, -3 * X, tof).v1 == pytest.approx([0, speed, 0])
    assert assert_lands(X, -3 * X, tof, direction="retrograde").v1 == pytest.approx([0, -speed, 0])
    assert assert_lands(X, -3 * X, tof, normal=[0, -2, 0]).v1 == pytest.approx([0, 0, speed])


@pytest.mark.parametrize("degrees", [1e-6, 1e-2, 180 - 1e-7, 180 + 1e-7, 180 - 1e-11, 359.99])
def test_angles_beside_0_180_and_360(degrees):
    radius = 1.0 if degrees > 359 else 1.3
    assert np.cross(X, assert_lands(X, at(radius, degrees), 6.0).v1)[2] > 0


def test_0_degrees_is_a_radial_arc():
    assert assert_lands(X, 2 * X, 1.5).v1[1:].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("r1", "r2", "choice"),
    [
        (X, X, {}),
        (X, X, {"revolutions": 1}),
        (X, 2 * X, {"revolutions": 1}),
        ([0, 0, 1], [0, 0, -2], {}),
    ],
)
def test_arcs_without_a_plane_or_through_the_centre_are_refused(r1, r2, choice):
    with pytest.raises(ValueError, match="coincide, or are in line"):
        lambert(r1, r2, 20.0, 1.0, **choice)


def test_a_plane_through_the_pole_takes_the_short_way():
    r1, r2 = np.array([0.6, 0.8, 0]), np.array([0.3, 0.4, 1.1])
    for a, b in ((r1, r2), (r2, r1)):
        assert np.cross(a, assert_lands(a, b, 2.0).v1) @ np.cross(a, b) > 0


def test_prograde_is_not_the_short_way():
    spin = {
        direction: np.sign(
            np.cross(X, assert_lands(X, at(1.5, 250), 5.0, direction=direction).v1)[2]
        )
        for direction in ("prograde", "retrograde", "short", "long")
    }
    assert spin == {"prograde": 1, "retrograde": -1, "short": -1, "long": 1}


@given(st.integers(1, 4), st.floats(20, 340), st.floats(0.7, 2))
def test_branches_are_labelled_by_period(revolutions, degrees, radius):
    tof = 14.0 * (revolutions + 1)
    arcs = [
        lambert(X, at(radius, degrees), tof, 1, revolutions=revolutions, branch=b) for b in BRANCHES
    ]
    short, long = (math.tau * state_to_elements(X, arc.v1, 1.0).a ** 1.5 for arc in arcs)
    assert short < long
    assert tof // short == tof // long == revolutions


def test_branches_meet_at_the_least_time():
    r2, (short, long) = at(1.4, 100), (1.0, 100.0)
    while long - short > 1e-14 * long:
        middle = (short + long) / 2
        if lambert(X[None], r2, middle, 1.0, revolutions=2).solved[0]:
            long = middle
        else:
            short = middle
    arcs = [assert_lands(X, r2, long, revolutions=2, branch=branch) for branch in BRANCHES]
    assert arcs[0].v1 == pytest.approx(arcs[1].v1, abs=1e-6)
    with pytest.raises(ValueError, match="too short"):
        lambert(X, r2, short, 1.0, revolutions=2)


@pytest.mark.parametrize("factor", [1e-6, 1e-2, 1 - 1e-9, 1, 1 + 1e-9, 10])
def test_from_very_fast_through_the_parabola(factor):
    r2 = at(2.0, 70)
    s = (3 + np.linalg.norm(r2 - X)) / 2
    parabolic = math.sqrt(2) / 3 * (s**1.5 - (3 - s) ** 1.5)
    speed = np.linalg.norm(assert_lands(X, r2, factor * parabolic).v1)
    assert (speed == pytest.approx(math.sqrt(2))) == (abs(factor - 1) < 1e-6)


def test_a_bad_row_is_flagged_and_the_others_are_solved():
    r2 = np.array([at(1, 90), X, [np.nan, 0, 0], at(1, 90), at(1, 90), 0 * X, at(1, 90)])
    tof = [2.5 * math.pi, 9, 9, -1, 1, 9, 2.5 * math.pi]
    arcs = lambert(X, r2, tof, 1.0, revolutions=1, branch="long-period")
    assert arcs.solved.tolist() == [True, False, False, False, False, False, True]
    assert arcs.v1[arcs.solved] == pytest.approx(np.array([[0, 1, 0]] * 2), abs=1e-12)
    assert np.isnan(arcs.v1[~arcs.solved]).all()
    assert "too short" in arcs.reason(4)


def test_threads_change_no_digit():
    problems = random_problems(np.random.default_rng(0), 30_001, 0)
    assert np.array_equal(*(lambert(*problems, 1.0, threads=n).v1 for n in (1, 3)))


@given(st.floats(-0.99999, 0.99999), st.floats(-0.999, 50).filter(lambda x: x != 1))
def test_the_time_equation_agrees_with_lagranges(lam, x):
    with mpmath.workdps(80):
        q = mpmath.sqrt(1 - mpmath.mpf(x) ** 2)
        alpha, beta = 2 * mpmath.acos(x), 2 * mpmath.asin(lam * q)
        exact = abs((alpha - mpmath.sin(alpha) - beta + mpmath.sin(beta)) / (2 * q**3))
    assert time_and_slope(x, lam, (1 - lam) * (1 + lam), 0.0)[0] == pytest.approx(
        float(exact), rel=1e-12
    )


def test_the_fast_root_agrees_with_the_bracketed_one_near_the_least_time():
    rng = np.random.default_rng(1)
    for lam, turns, extra in zip(
        rng.uniform(-1, 1, 20_000),
        rng.integers(1, 4, 20_000),
        rng.normal(0, 0.2, 20_000),
        strict=True,
    ):
        time = time_and_slope(0.0, lam, 1 - lam**2, float(turns))[0] + extra
        for side in (-1.0, 1.0):
            given = lam, 1 - lam**2, time, float(turns), side
            fast, sure = root(*given), bracketed_root(*given)
            assert abs(fast - sure) < 1e-9 or (math.isnan(fast) and math.isnan(sure)), given


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_step_is_vectorised_without_avx_512(tmp_path):
    script = (
        "from rdvopt.astro.arcs.lanes import _refine_lanes; step = _refine_lanes.entry;"
        "step.compile('(float64[::1], int64, boolean)'); print(*step.inspect_asm().values())"
    )
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    environment = os.environ | target | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assembly = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert re.search("vsqrtpd.*ymm", assembly)
