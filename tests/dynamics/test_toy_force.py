"""A force that is defined in this one file works in every model, or is refused by name."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import Force, InputError
from tests.oblate import J2, RADIUS, orbit
from tests.support import scenario


def wind(t, r, v, mass, parameters):
    """A drag, and a push that rises and falls."""
    drag, push, rate = parameters
    return -drag * v[0], -drag * v[1], -drag * v[2] + push * math.cos(rate * t)


class Windy:
    def extra_forces(self):
        sizes = (2e-11, 2e-9, 1e-7) if self.center.body == "sun" else (2e-9, 1e-7, 1e-3)
        return [Force("the wind", wind, sizes)]


class WindyRendezvous(Windy, rdvopt.LambertRendezvous): ...


class WindyIntercept(Windy, rdvopt.Intercept): ...


class WindyMultiImpulse(Windy, rdvopt.MultiImpulse): ...


class WindyTour(Windy, rdvopt.Tour): ...


class WindyLowThrust(Windy, rdvopt.LowThrust): ...


class WindyGravityAssist(Windy, rdvopt.GravityAssist): ...


LOW = [
    orbit(7000, 0.002, 50.0, 10.0, 20, 30),
    orbit(7400, 0.010, 51.0, 11.0, 60, 20),
    orbit(7700, 0.005, 50.5, 9.5, 0, 120),
    orbit(7200, 0.004, 49.5, 10.5, 90, 330),
]
SOLAR = [
    orbit(1.5e8, 0.02, 1, 10, 20, 30),
    orbit(2.0e8, 0.08, 3, 40, 60, 10),
    orbit(1.7e8, 0.10, 2, 80, 0, 100),
    orbit(1.6e8, 0.05, 2, 30, 90, 270),
]
#: The keys, the bodies, and the time for one leg in hours.
SETTINGS = {
    "earth": ({"center": "earth", "dynamics": "two-body"}, LOW, 4),
    "earth with J2": ({"center": "earth", "dynamics": "j2"}, LOW, 4),
    "sun": ({"center": "sun"}, SOLAR, 24 * 500),
}
MODELS = {
    "rendezvous": (WindyRendezvous, {}),
    "intercept": (WindyIntercept, {}),
    "multi-impulse": (WindyMultiImpulse, {"impulses": 3}),
    "tour of two burns": (WindyTour, {"impulses": 2}),
    "tour of several burns": (WindyTour, {"impulses": 3}),
    "fleet": (WindyTour, {}),
}
every_case = pytest.mark.parametrize(("kind", "where"), [(k, w) for k in MODELS for w in SETTINGS])


def keys_of(kind, where):
    (keys, bodies, hours), (cls, own) = SETTINGS[where], MODELS[kind]
    keys = keys | own | {"chaser": bodies[0], "horizon": f"{hours} h"}
    if cls is not WindyTour:
        return keys | {"target": bodies[1]}
    keys |= {
        "targets": [body | {"name": name} for name, body in zip("AB", bodies[1:], strict=False)]
    }
    if kind == "fleet":  # each is too late for the other's target
        windows = {"window": ["0 h", f"{hours} h"]}
        vehicles, targets = [{}, {"start": bodies[3]}], [each | windows for each in keys["targets"]]
        return keys | {"vehicles": vehicles, "targets": targets, "service_time": f"{hours} h"}
    return keys | {"horizon": f"{2 * hours} h"}


@cache
def solved(kind, where):
    return rdvopt.solve(MODELS[kind][0](**keys_of(kind, where)))


def by_scipy(model, state, start, end, engine=lambda t: 0.0):
    """With nothing of ours but the numbers. `engine` gives an acceleration."""
    mu, oblateness = model.mu, J2 * RADIUS**2 * (model.dynamics == "j2")
    sizes = model.extra_forces()[0].parameters

    def rates(t, y):
        r, square = y[:3], y[:3] @ y[:3]
        bulge = 1.5 * oblateness / square * (np.array([1, 1, 3]) - 5 * r[2] ** 2 / square)
        gravity = -mu * r * (1 + bulge) / square**1.5
        return [*y[3:], *(gravity + wind(t, r, y[3:], 1.0, sizes) + engine(t))]

    if start == end:
        return np.array(state)
    return solve_ivp(rates, (start, end), state, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def body_at(model, body, t):
    return by_scipy(model, np.concatenate(body.state_at_epoch(model.mu)), 0.0, t)


def legs(result):
    """Each one's vehicle, encounter, and the times and states at which its arcs begin and end."""
    model, answer = result.model, result.trajectory
    for vehicle in answer.vehicles or [None]:
        own, host = answer.of_vehicle(vehicle), model.start_of(vehicle)
        left = list(own.impulses)
        for met in own.encounters:
            # A leg may leave at the instant of the last arrival, whose own burn comes first.
            count = sum(burn.t < met.t for burn in left) + any(burn.t == met.t for burn in left)
            burns, left = left[:count], left[count:]
            path = [(burns[0].t, body_at(model, host, burns[0].t))]
            for burn, end in zip(burns, [*(burn.t for burn in burns[1:]), met.t], strict=True):
                path[-1][1][3:] += burn.dv
                path.append((end, by_scipy(model, path[-1][1], burn.t, end)))
            yield vehicle, met, path
            host = model.bodies()[met.body]


def allowed(model):
    """The documented misses, in km and km/s."""
    return (
        (0.01, 1e-5) if model.dynamics == "j2" else (25, 4e-6) if model.mu > 1e9 else (8e-4, 8e-7)
    )


@every_case
def test_the_answer_passes_and_scipy_meets_each_body(kind, where):
    result = solved(kind, where)
    assert result.status == "feasible" and rdvopt.check(result).passed
    assert result.proof is None or result.proof.over.startswith("estimates")
    assert "primer" not in result.details
    assert "the wind" in str(result).split("\n\n")[0] and result.details["forces"] == ["the wind"]
    assert len(result.trajectory.vehicles) == 2 or kind != "fleet"
    model, (distance, speed) = result.model, allowed(result.model)
    flown = list(legs(result))
    assert len(flown) == len(model.bodies())
    for _, met, path in flown:
        miss = path[-1][1] - body_at(model, model.bodies()[met.body], met.t)
        assert np.linalg.norm(miss[:3]) < distance
        assert np.linalg.norm(miss[3:]) < speed or kind == "intercept"


@every_case
def test_the_answer_without_the_force_costs_about_as_much_and_misses(kind, where):
    windy = solved(kind, where)
    calm = rdvopt.solve(type(windy.model).__bases__[1](**keys_of(kind, where)))
    assert windy.objective < 1.05 * calm.objective
    for model, answer in ((windy.model, calm.trajectory), (calm.model, windy.trajectory)):
        assert "position miss" in {check.name for check in model.check(answer) if not check.passed}


@every_case
def test_a_saved_answer_passes_again_and_its_states_follow_the_force(kind, where, tmp_path):
    solved(kind, where).save(tmp_path / "result.json")
    result = rdvopt.load_result(tmp_path / "result.json", MODELS[kind][0])
    assert rdvopt.check(result).passed
    for vehicle, _, path in legs(result):
        for (start, state), (end, _) in pairwise(path):
            if end > start:
                expected = by_scipy(result.model, state, start, t := (start + 2 * end) / 3)
                r, _ = result.states(t, vehicle)
                assert np.linalg.norm(r - expected[:3]) < allowed(result.model)[0]


def test_an_oem_and_a_picture_follow_the_force(tmp_path):
    result = solved("rendezvous", "earth")
    _, _, ((start, state), (end, last), _) = next(legs(result))
    with pytest.warns(rdvopt.ScenarioWarning, match="no epoch"):
        rdvopt.write_oem(result, tmp_path / "flight.oem")
    written = (tmp_path / "flight.oem").read_text().split()[-6:-3]
    assert list(map(float, written)) == pytest.approx(last[:3], abs=1e-3)
    axes = rdvopt.plot(result, "history").axes[0]
    x, radii = np.array(axes.lines[0].get_data())
    times, radii = x * end / x[-1], 1000 * radii  # the axis is in thousands of km
    k = np.searchsorted(times, (start + 3 * end) / 4)
    expected = np.linalg.norm(by_scipy(result.model, state, start, times[k])[:3])
    calm = result.model.forces.cheap.propagate(state, [start, times[k]]).states[1]
    assert abs(radii[k] - expected) < 1e-3 < 0.1 * abs(np.linalg.norm(calm[:3]) - expected)
    assert rdvopt.plot(result).axes[0].lines


def test_workers_are_sent_the_force():
    model = solved("tour of two burns", "sun").model
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert rdvopt.check(rdvopt.solve(model, executor=pool)).passed


def test_no_proof_is_offered():
    with pytest.raises(rdvopt.Unsupported, match="the wind"):
        rdvopt.solve(solved("rendezvous", "earth").model, "interval")


def bundled(cls, name):
    return cls(
        **{key: value for key, value in scenario(name).to_scenario().items() if key != "kind"}
    )


def test_low_thrust_meets_its_target_and_its_states_follow_the_force():
    result = rdvopt.solve(model := bundled(WindyLowThrust, "earth-mars-low-thrust"))
    assert result.status == "feasible" and rdvopt.check(result).passed
    samples = result.samples
    state, times = body_at(model, model.chaser, samples.t[0]), samples.t
    for k in np.flatnonzero(np.diff(times)):

        def engine(t, k=k):
            share = (t - times[k]) / (times[k + 1] - times[k])
            thrust, mass = (
                a[k] + share * (a[k + 1] - a[k]) for a in (samples.thrust, samples.mass)
            )
            return 1e-3 * thrust / mass

        state = by_scipy(model, state, times[k], times[k + 1], engine)
        if k % 50 == 0:
            t = (times[k] + times[k + 1]) / 2
            own = by_scipy(model, np.append(samples.r[k], samples.v[k]), times[k], t, engine)
            assert np.linalg.norm(result.states(t)[0] - own[:3]) < 1e-3
    target = np.concatenate(model.target.state_at_epoch(model.mu))
    assert np.linalg.norm((state - target)[:3]) < allowed(model)[0]
    calm = rdvopt.solve(scenario("earth-mars-low-thrust")).trajectory
    assert not all(check.passed for check in model.check(calm))


def test_a_flyby_sequence_refuses_the_force_by_name():
    with pytest.raises(InputError, match="the wind"):
        bundled(WindyGravityAssist, "voyager-2")
