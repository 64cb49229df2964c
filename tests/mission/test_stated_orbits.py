"""Orbits by altitude, local time and mean elements; and hold points."""

import math

import erfa
import numpy as np
import pytest

import rdvopt
from rdvopt.core.errors import InputError
from tests.oblate import MU, RADIUS, coast, orbit, reflown

SETTING = {"center": "earth", "epoch": "2027-03-01", "dynamics": "j2", "horizon": "1 d"}
MORNING = {"altitude": "525 km", "i": "sun-synchronous", "ltan": "10:30", "mean_anomaly": "0 deg"}
OTHER = orbit(7000, 0.001, 97.5, 137)


def model_of(chaser, **changes):
    return rdvopt.MultiImpulse(
        **SETTING | {"target": OTHER, "impulses": 2} | changes, chaser=chaser
    )


def by_scipy(model, times):
    states = [model.states(model.chaser, 0.0)[0]]
    for step in np.diff(times):
        states.append(coast(states[-1], step, model.forces.pole)[0])
    return np.array(states)


@pytest.mark.parametrize("anomaly", [0, 50, 90])
@pytest.mark.parametrize("typed", [MORNING, orbit(RADIUS + 525, 0, 51.6) | {"mean": True}])
def test_the_anomaly_does_not_move_the_mean_altitude(typed, anomaly):
    model = model_of(typed | {"mean_anomaly": f"{anomaly} deg"})
    r, v = np.hsplit(by_scipy(model, np.arange(24) * model.period(model.chaser) / 24), 2)
    axes = 1 / (2 / np.linalg.norm(r, axis=1) - np.sum(v * v, axis=1) / MU)
    assert axes.mean() - RADIUS == pytest.approx(525, abs=0.05)


def test_a_sun_synchronous_node_keeps_its_local_time():
    """Against the mean Sun's right ascension, by its mean longitude in the IERS Conventions."""
    model = model_of(MORNING, horizon="60 d")
    for day in (0, 60):
        r, v = model.state(model.chaser, day * 86400.0)
        date = 2451544.5 + model.epoch + day
        x, y, _ = erfa.pnm06a(date, 0.0) @ np.cross(r, v)
        sun = 280.46646 + 36000.76983 * (date - 2451545.0) / 36525
        hours = (math.degrees(math.atan2(x, -y)) - sun) / 15 + 12
        assert hours % 24 == pytest.approx(10.5, abs=0.5 / 60)


def test_a_body_takes_its_meaning_from_each_model_and_is_saved_as_typed():
    body = rdvopt.Body(**MORNING)
    march = model_of(body)
    june = march.replace(epoch="2027-06-01")
    assert march.to_scenario()["chaser"]["ltan"] == june.to_scenario()["chaser"]["ltan"] == "10:30"
    assert june.states(june.chaser, 0) == pytest.approx(
        (again := model_of(body, epoch="2027-06-01")).states(again.chaser, 0)
    )
    first, later = (np.cross(*m.state(m.chaser, 0.0))[:2] @ [1, 1j] for m in (march, june))
    assert np.angle(later / first, deg=True) == pytest.approx(92 * 0.9856, abs=0.1)


def test_any_phase_of_a_mean_orbit_costs_hohmanns_transfer():
    low, high = ({"altitude": f"{h} km", "i": "0 deg", "raan": "0 deg"} for h in (500, 550))
    model = model_of(low | {"mean_anomaly": "0 deg"}, target=high, epoch=None)
    hohmann = math.sqrt(MU / (RADIUS + 500)) - math.sqrt(MU / (RADIUS + 550))
    assert rdvopt.solve(model).objective == pytest.approx(hohmann, rel=0.01)


def test_a_table_of_altitudes_gives_the_orbits_that_its_rows_would_as_keys(tmp_path):
    """A descending node at 22:30 is an ascending one at 10:30."""
    text = """owner;name;Altitude (km);Inclination (deg);LTAN;LTDN;M (deg);payload (kg)
        Acme;A;525;SSO;;22:30;0;12
        Acme;B;600,5;97,8;6:00;;;3"""
    (path := tmp_path / "manifest.csv").write_text(text)
    keys = SETTING | {"chaser": OTHER, "spacecraft": {"mass": "300 kg", "isp": "280 s"}}
    tour = rdvopt.Tour(**keys, targets={"file": path})
    typed = model_of(MORNING, target={"altitude": "600.5 km", "i": "97.8 deg", "ltan": "06:00"})
    for row, body in zip(tour.targets, (typed.chaser, typed.target), strict=True):
        assert row.is_placed == body.is_placed
        assert np.hstack(row.state_at_epoch(MU)) == pytest.approx(
            np.hstack(body.state_at_epoch(MU))
        )
    assert [each.payload for each in tour.replace(horizon="2 d").targets] == [12, 3]
    for old, new, message in [("6:00", "6 am", "line 3, column 'LTAN'"), ("22:30", "", "line 2")]:
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match=message):
            rdvopt.Tour(**keys, targets={"file": path})


@pytest.mark.parametrize(
    ("chaser", "changes", "message"),
    [
        (MORNING | {"ltan": "25:00"}, {}, "ltan: expected a time of day"),
        (MORNING | {"raan": "3 deg"}, {}, "raan or ltan, not both"),
        (MORNING | {"a": "7000 km"}, {}, "a or altitude, not both"),
        (MORNING | {"altitude": "7000 km"}, {}, "no inclination makes"),
        (MORNING | {"mean": False}, {}, "mean cannot be false"),
        (MORNING, {"epoch": None}, "ltan needs the scenario's `epoch`"),
        (MORNING, {"center": "mars"}, 'needs center = "earth"'),
        (OTHER, {"target": orbit(7e3, 0, 9, 0, 0, None) | {"hold": "[0, 1, 0] km"}}, "known place"),
    ],
)
def test_bad_keys_are_named(chaser, changes, message):
    with pytest.raises(InputError, match=message):
        model_of(chaser, **changes)


@pytest.mark.parametrize("dynamics", ["two-body", "j2"])
@pytest.mark.parametrize("kind", [rdvopt.LambertRendezvous, rdvopt.MultiImpulse, rdvopt.Tour])
def test_a_hold_point_is_met_at_rest_when_scipy_flies_both(kind, dynamics):
    target = orbit(7100, 0.02, 52, 10, 0, 30) | {"hold": "[0.3, -5, 0.2] km"}
    keys = {"targets": [target]} if kind is rdvopt.Tour else {"target": target}
    keys |= {"impulses": 3} if kind is rdvopt.MultiImpulse else {}
    model = kind(
        center="earth", dynamics=dynamics, horizon="3 h", chaser=orbit(7000, 0, 52, 10), **keys
    )
    answer, gravity = rdvopt.solve(model).trajectory, {} if dynamics == "j2" else {"oblateness": 0}
    start = model.states(model.chaser, answer.impulses[0].t)[0]
    flown = reflown(start, answer.impulses, answer.duration, **gravity)[0]
    own = np.hstack(rdvopt.Body(**target).state_at_epoch(MU))
    ends = flown, coast(own, answer.duration, **gravity)[0]
    before, after = (arcs(*(coast(e, t, **gravity)[0] for e in ends)) for t in (-1.0, 1.0))
    assert (before + after) / 2 == pytest.approx([0.3, -5, 0.2], abs=1e-4)
    assert np.abs(after - before).max() / 2 < 1e-7


def arcs(state, target):
    """Radial, along-track and cross-track."""
    r, radius, normal = state[:3], math.hypot(*target[:3]), np.cross(target[:3], target[3:])
    normal /= math.hypot(*normal)
    along = math.atan2(r @ np.cross(normal, target[:3]), r @ target[:3])
    distance = math.hypot(*r)
    return np.array([distance - radius, radius * along, radius * math.asin(r @ normal / distance)])


def test_the_picture_gives_local_time_and_keeps_orbits_off_the_disc():
    target = {"altitude": "550 km", "i": "sun-synchronous", "ltan": "10:40"}
    result = rdvopt.solve(model_of(MORNING, target=target, horizon="40 d", impulses=3))
    figure = rdvopt.plot(result)
    figure.draw_without_rendering()
    lines = [line for line in figure.axes[0].lines if len(line.get_xdata()) > 50]
    assert len(lines) >= 3
    assert min(np.hypot(*line.get_data()).min() for line in lines) > RADIUS / 1e3
    assert {"10:30", "10:40"} <= {tick.get_text() for tick in figure.axes[1].get_yticklabels()}
