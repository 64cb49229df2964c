"""The full forces, against brahe, pymsis, scipy and closed forms."""

import math
import pickle
from dataclasses import replace

import erfa
import numpy as np
import pymsis
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import rdvopt
from benchmarks.full_forces import (
    EPOCH,
    GRAVITY,
    MU,
    by_brahe,
    by_ours,
    forces_of,
    metres,
    start_of,
)
from rdvopt import InputError
from rdvopt.core.dates import JD_OF_MJD2000, from_tdb, parse_date
from rdvopt.dynamics import secular
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.planets import moon_states, planet_states
from tests.oblate import orbit

DAY, DATE = 86400.0, parse_date(EPOCH)
LOW = start_of(6778, 0.001, 51.6)


def integrated(pull, state, end, start=0.0):
    def rates(t, y):
        return np.append(y[3:], pull(t, y[:3]))

    return solve_ivp(rates, (start, end), state, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def only(name, **settings):
    """That force beside the point mass."""
    forces = forces_of(**settings)
    return replace(forces, perturbations=tuple(f for f in forces.unmodelled if f.name == name))


def acceleration(forces, t, state):
    """From two brief flights, with next to no gravity."""
    ends = replace(forces, mu=1e-30).propagate(state, [[t, t - 1e-3], [t, t + 1e-3]]).states[:, 1]
    return (ends[1, 3:] - ends[0, 3:]) / 2e-3


def test_five_days_agree_with_brahe_to_20_m_and_to_2_percent_of_drag():
    ours, theirs = by_ours(LOW, 5, **GRAVITY), by_brahe(LOW, 5)
    assert metres(ours, theirs) < 20
    dragged = by_brahe(LOW, 5, drag=True, sunlight=True)
    assert metres(by_ours(LOW, 5), dragged) < 0.02 * metres(dragged, theirs)


def test_sunlight_through_the_shadow_agrees_with_brahe():
    state = start_of(12000, 0.1, 20)
    ours = by_ours(state, 2, drag_coefficient=0) - by_ours(state, 2, **GRAVITY)
    theirs = by_brahe(state, 2, sunlight=True) - by_brahe(state, 2)
    assert metres(ours, theirs) < 0.02 * metres(theirs, 0 * theirs)


def test_sunlight_fades_through_the_penumbra_as_the_discs_overlap():
    sun, forces = -planet_states("earth", np.array([DATE]))[0, :3], only("sunlight")
    sun = erfa.rx(-math.radians(84381.448 / 3600), np.eye(3)) @ sun
    away, radius = -sun / np.linalg.norm(sun), 42164.0
    across = np.cross(away, [0, 0, 1]) / np.linalg.norm(np.cross(away, [0, 0, 1]))
    x, y = np.meshgrid(*[np.linspace(-1, 1, 801)] * 2)
    for offset in (-1.5, -0.6, 0.0, 0.4, 1.5):
        earth = math.asin(6378.137 / radius)
        angle = earth + offset * 695700 / np.linalg.norm(sun)
        r = radius * (math.cos(angle) * away + math.sin(angle) * across)
        distance = np.linalg.norm(sun - r)
        disc, apart = 695700 / distance, math.acos(r @ (r - sun) / radius / distance)
        seen = (np.hypot(x * disc + apart, y * disc) > earth)[np.hypot(x, y) < 1].mean()
        full = 1.3 * 0.01 * 1361 / 299792458e3 * (149597870.7 / distance) ** 2
        push = acceleration(forces, 0.0, np.append(r, [0, 0, 1e-6]))
        assert push @ (r - sun) / distance / full == pytest.approx(seen, abs=2e-3)


@pytest.mark.parametrize("altitude", [130, 250, 420, 600, 900])
def test_the_air_is_that_of_nrlmsise_00_and_turns_with_the_earth(altitude):
    forces, rng, errors = only("drag", f107=190, ap=8), np.random.default_rng(altitude), []
    for t, longitude, sine in rng.uniform([0, 0, -1], [200 * DAY, math.tau, 1], (12, 3)):
        utc = from_tdb(DATE + t / DAY, "UTC")
        turn = erfa.c2t06a(JD_OF_MJD2000, DATE + t / DAY, JD_OF_MJD2000, utc, 0, 0)
        r = erfa.gd2gc(1, longitude, math.asin(sine), 1e3 * altitude) @ turn / 1e3
        wind, date = (
            np.array([3.0, 4, 0]),
            np.datetime64("2000") + np.timedelta64(int(utc * DAY), "s"),
        )
        place = math.degrees(longitude), math.degrees(math.asin(sine)), altitude
        air = pymsis.calculate(date, *place, 190, 190, [[8] * 7], version=0, all_ut_effects=0)
        wanted = -500 * 2.2 * 0.01 * air.ravel()[0] * 5 * wind
        state = np.append(r, wind + 7.292115e-5 * np.cross(turn[2], r))
        thick = forces.with_density(factor := 1e-6 / np.linalg.norm(wanted))
        errors.append(
            np.linalg.norm(acceleration(thick, t, state) / factor - wanted) * factor / 1e-6
        )
    assert np.mean(errors) < 0.015


def test_about_the_moon_the_earth_pulls_as_scipy_has_it():
    keys = {"center": "moon", "epoch": EPOCH, "horizon": "1 h", "dynamics": "full"}
    bodies = {"chaser": orbit(9000, 0.1, 60), "target": orbit(9100, 0.1, 60)}
    settings = {"third_bodies": ["earth"], "reflectivity": 0}
    forces = rdvopt.LambertRendezvous(**keys, **bodies, forces=settings).forces
    forces, state = replace(forces, perturbations=forces.unmodelled), np.r_[9e3, 0, 0, 0, 0.4, 0.6]

    def pull(t, r):
        earth = -moon_states(np.array([DATE + t / DAY]))[0, :3]
        tide = (earth - r) / np.linalg.norm(earth - r) ** 3 - earth / np.linalg.norm(earth) ** 3
        return BODIES["earth"].mu * tide - forces.mu * r / np.linalg.norm(r) ** 3

    assert (
        metres(forces.propagate(state, [0, 5 * DAY]).states[1], integrated(pull, state, 5 * DAY))
        < 1
    )


@settings(max_examples=12)
@given(st.floats(300, 3000), st.floats(0, 0.72), st.floats(0, 180), st.floats(-2, 2))
def test_collocation_agrees_with_extrapolation_under_thrust_too(altitude, e, i, days):
    from rdvopt.dynamics.extrapolation import integrate

    forces = forces_of(reflectivity=0)
    ours = np.append(start_of((6378 + altitude) / (1 - e), e, i), 500.0)
    theirs, engine = ours.copy(), np.array([1e-4, 0, -1e-4, 0, 1e-9, 0, 0.1]) * (i > 90)
    method = forces._method([0, days * DAY])
    table = np.vstack([method.option, method.table])
    swept, lowest = integrate(theirs, 0.0, days * DAY, MU, table, engine, None)
    assert forces.advance(ours, 0.0, days * DAY, engine) == pytest.approx((swept, lowest), rel=1e-6)
    assert metres(ours, theirs) < 0.01 and ours[6] == pytest.approx(theirs[6], rel=1e-12)


@pytest.mark.parametrize("shape", [(6878, 0.001, 97), (26560, 0.72, 63.4), (42164, 0, 20)])
def test_a_month_through_shadows_errs_by_under_a_tenth_of_the_allowed_miss(shape):
    forces, state = forces_of(), start_of(*shape)
    whole = forces.propagate(state, [0, 30 * DAY]).states[1]
    again = pickle.loads(pickle.dumps(forces))
    assert metres(again.propagate(state, np.linspace(0, 30 * DAY, 333)).states[-1], whole) < 1


def test_a_sketch_is_within_a_hundred_metres_of_its_motion():
    forces, times = forces_of(), np.linspace(-0.3 * DAY, DAY, 200)
    motion = forces.coast(LOW[:3], LOW[3:], 0.0)
    assert max(map(metres, motion.sketch(forces.cheap.coast_rows, times), motion(times))) < 100


def test_the_secular_rates_are_those_of_a_flight():
    ring, forces = np.r_[42164.0, 0, 0, 0, 3.0747, 0], forces_of(**GRAVITY)
    end = forces.propagate(ring, [0, 365 * DAY]).states[1]
    normal = np.cross(end[:3], end[3:]) / np.linalg.norm(np.cross(end[:3], end[3:]))
    turned = 365 * DAY * secular.tilt(forces, ring, 182 * DAY, 0, 365 * DAY)
    assert np.linalg.norm(normal[:2] - turned[:2]) < 0.06 * math.radians(0.9)

    def energy(forces):
        r, v = forces.propagate(LOW, [0, 2 * DAY]).states[1].reshape(2, 3)
        distance = np.linalg.norm(r)
        bulge = forces.oblateness * (0.5 - 1.5 * (r @ forces.pole / distance) ** 2) / distance**2
        return v @ v / 2 - MU / distance * (1 + bulge)

    air = only("drag").perturbations
    dragged = replace(forces.cheap, perturbations=(*forces.cheap.perturbations, *air))
    fall = (energy(forces.cheap) - energy(dragged)) * 2 * 6778**2 / MU
    law = secular.decay(dragged, LOW[None], np.array([DAY]))
    assert 2 * DAY * law.at(400) == pytest.approx(fall, rel=0.1)


PAIR = {"center": "earth", "epoch": EPOCH, "horizon": "5 h"}
PAIR |= {"chaser": orbit(6750, 0.001, 51), "target": orbit(6850, 0.001, 51, 0, 0, 20)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forces": {"degree": 121}}, r"forces\.degree: should be less than or equal to 120"),
        ({"forces": {"f10.7": 100}}, "forces: unknown key 'f10.7'.*f107"),
        ({"forces": {"area_to_mass": "2 m2"}}, r"forces\.area_to_mass"),
        ({"forces": {"third_bodies": "moon"}}, "expected a list"),
        ({"forces": {"third_bodies": ["earth"]}}, "the Earth is the centre"),
        ({"forces": {"acceleration": "wind"}}, "A force is code"),
        ({"forces": {"ap": 5}, "dynamics": "j2"}, 'forces.ap needs dynamics = "full"'),
        ({"forces": {"f107": 90}, "center": "mars"}, "forces.f107 does not apply about Mars"),
        ({"dynamics": "full", "epoch": None}, "needs the scenario's `epoch`"),
        ({"dynamics": "full", "center": {"body": "earth", "j2": 1e-3}}, "leave out center.j2"),
        ({"dynamics": "full", "target": "moon"}, "no patched conics"),
        ({"target": PAIR["target"] | {"area": "3 m2"}}, "area needs the body's `mass`"),
        ({"target": orbit(6578, 0, 51), "horizon": "9 d"}, "comes down soon after 2024-05-1"),
    ],
)
def test_bad_keys_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        rdvopt.LambertRendezvous(**PAIR | changes)
