"""Legs under J2 and of many revolutions, and the single transfers that are made of them."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import rdvopt
from benchmarks.j2 import KINDS, fly_pair, seeded_pair
from rdvopt import InputError, Trajectory
from rdvopt.astro.orbits.elements import state_to_elements
from rdvopt.core.units import DAY
from rdvopt.transfers.drift.method import DriftLegs
from rdvopt.transfers.records import LegRequest, Span
from tests.oblate import J2, MU, RADIUS, Z, coast, orbit, reflown

LOW = orbit(7000, 0.01, 51, 10, 20, 30)
NEAR = orbit(7100, 0.02, 52, 12, 100, 200)
ALMOST_ROUND = {"body": "earth", "j2": 1e-10}


def pair(chaser, target, days, dynamics="j2", **fields):
    fields = {"center": "earth", "horizon": f"{days} d"} | fields
    return rdvopt.Tour(dynamics=dynamics, chaser=chaser, targets=[target], **fields)


def leg_of(model, impulses=5, revolutions=1.0):
    """Over the whole horizon, by a copy of the kind as another machine would have it."""
    kind = DriftLegs(model, [model.chaser, *model.targets], model.horizon, impulses)
    kind, end, slack = pickle.loads(pickle.dumps(kind)), model.horizon, revolutions * kind.slack
    spans = {"departures": Span(0.0, slack), "arrivals": Span(end - slack, end)}
    leg = kind.refine(LegRequest(origin=0, destination=1, departure=0.0, arrival=end, **spans))
    if leg:
        assert 0 <= leg.departure <= slack and end - slack <= leg.arrival <= end
        assert 2 <= len(leg.impulses) <= impulses
        assert not failed(model, leg)
    return leg, kind.estimate([0], [1], [0.0], [end])[0]


def failed(model, leg):
    checks = DriftLegs.checks(model, model.chaser, model.targets[0], leg)
    return {check.name for check in checks if not check.passed}


def scipy_flight(model, target, burns, arrival, pole=Z):
    """The miss in position and in velocity, and the least radius, with nothing of ours flown."""
    gravity = {"pole": pole, "mu": model.mu, "oblateness": model.center.j2 * model.center.radius**2}
    start, goal = (
        coast(np.concatenate(body.state_at_epoch(model.mu)), t or 1e-300, **gravity)[0]
        for body, t in ((model.chaser, burns[0].t), (target, arrival))
    )
    end, lowest = reflown(start, burns, arrival, **gravity)
    return *np.linalg.norm((end - goal).reshape(2, 3), axis=1), lowest


@pytest.mark.parametrize("kind", KINDS)
def test_a_seeded_pair_of_each_kind_is_flown_near_its_estimate(kind):
    model = seeded_pair(kind, np.random.default_rng(7))
    five, two = fly_pair(model, 5), fly_pair(model, 2)
    assert five.cost <= two.cost * 1.001
    assert five.estimate == pytest.approx(five.cost, rel=0.15 if KINDS[kind][2] < 0.5 else 0.7)


@pytest.mark.parametrize(
    ("center", "chaser", "target", "days"),
    [
        ("earth", orbit(7100, 0.004, 98, 10), orbit(7150, 0.001, 98.5, 11, 90, 200), 2),
        ("earth", orbit(26560, 0.72, 63.435, 5, 270), orbit(26000, 0.7, 63, 8, 268, 99), 6),
        ("mars", orbit(3700, 0.001, 75, 40), orbit(3800, 0.001, 75, 40, 0, 60), 2),
    ],
)
def test_a_leg_arrives_when_scipy_flies_it(center, chaser, target, days):
    model = pair(chaser, target, days, center=center, epoch="2031-01-01")
    leg, pole = leg_of(model)[0], model.center.pole_at(model.epoch)
    miss, speed, _ = scipy_flight(model, model.targets[0], leg.impulses, leg.arrival, pole)
    assert miss < 1e-3 and speed < 1e-6


def test_a_drift_orbit_turns_the_node_for_what_the_secular_rate_says():
    a, i, gap, t = 7400.0, math.radians(30), math.radians(3), 40 * DAY
    leg, estimate = leg_of(pair(orbit(a, 0, 30), orbit(a, 0, 30, 3), 40))
    speed = math.sqrt(MU / a)
    rate = 1.5 * J2 * (RADIUS / a) ** 2 * speed / a * math.cos(i)
    there_and_back = speed * gap / (3.5 * rate * t)
    assert there_and_back < 0.2 * speed * gap * math.sin(i)  # which is the turn by a burn
    spacing = 2 * math.tau * a / (3 * t)  # of the drift orbits that arrive in phase
    assert 0.97 * there_and_back < leg.delta_v < there_and_back + spacing
    assert estimate == pytest.approx(leg.delta_v, rel=0.1)


@pytest.mark.parametrize(("impulses", "dynamics"), [(2, "two-body"), (5, "j2")])
@pytest.mark.parametrize("degrees", [40, -130])
def test_geostationary_phasing_costs_what_the_closed_form_gives(impulses, dynamics, degrees):
    slots = ({"longitude": f"{x} deg"} for x in (10, 10 + degrees))
    leg, estimate = leg_of(pair(*slots, 60, dynamics, epoch="2027-01-01"), impulses)
    spin = math.tau / 86164.0989
    turns = math.floor(60 * DAY * spin / math.tau + degrees / 360)  # of the phasing orbit
    radius = (MU / spin**2) ** (1 / 3)
    axis = radius * (1 - degrees / 360 / turns) ** (2 / 3)
    expected = 2 * abs(math.sqrt(MU * (2 / radius - 1 / axis)) - spin * radius)
    # More burns can also use the part of a turn that is left over.
    assert (0.999 if impulses == 2 else 1 - 1 / turns) < leg.delta_v / expected < 1.001
    assert estimate == pytest.approx(expected, rel=0.025)


def test_a_leg_to_where_it_already_is_costs_nothing():
    with pytest.warns(rdvopt.ScenarioWarning, match="same body"):
        model = pair(LOW, LOW, 3)
    assert leg_of(model)[0].delta_v < 1e-7


def test_the_periapsis_limit_holds_all_along_a_leg_and_the_check_sees_it():
    ends = orbit(6900, 0, 51), orbit(6900, 0, 51, -2, 0, 100), 8
    free, limited = (pair(*ends, limits={"min_periapsis": f"{r} km"}) for r in (6400, 6860))
    cheap, kept = leg_of(free)[0], leg_of(limited)[0]
    assert failed(limited, cheap) == {"min_periapsis", "osculating periapsis"}
    assert kept.delta_v > cheap.delta_v
    assert scipy_flight(limited, limited.targets[0], kept.impulses, kept.arrival)[2] >= 6860


@pytest.mark.parametrize(
    "limits",
    [
        {"max_impulse": "65 m/s"},
        {"max_semimajor_axis": "7105 km"},
        {"max_leg_time": "46 h"},
        {"max_revolutions": 9},
    ],
)
def test_a_leg_keeps_a_limit_that_binds(limits):
    model = pair(LOW, NEAR, 2, limits=limits)
    assert failed(model, leg_of(pair(LOW, NEAR, 2))[0])
    assert leg_of(model, 6)[0]


HIGH = orbit(11000, 0.03, 110, 150, 40, 250)


@pytest.mark.parametrize(
    ("chaser", "target", "days"),
    [(LOW, HIGH, 0.02), (orbit(7000, 0, 0), orbit(7300, 0.01, 180, 0, 0, 200), 0.3)],
    ids=["short", "opposite senses"],
)
def test_a_leg_that_mean_elements_do_not_describe_is_flown_as_one_arc(chaser, target, days):
    model = pair(chaser, target, days)
    leg = leg_of(model, revolutions=0.05)[0]
    miss, speed, lowest = scipy_flight(model, model.targets[0], leg.impulses, leg.arrival)
    assert miss < 1e-3 and speed < 1e-6 and lowest >= RADIUS


def test_a_short_leg_tends_to_the_two_body_optimum_as_j2_vanishes():
    leg = leg_of(pair(LOW, HIGH, 0.02, center=ALMOST_ROUND), 2, revolutions=0.2)[0]
    plain = rdvopt.LambertRendezvous(center="earth", horizon="0.02 d", chaser=LOW, target=HIGH)
    assert leg.delta_v == pytest.approx(rdvopt.solve(plain).objective, rel=1e-4)


def test_one_arc_keeps_the_two_body_limit_on_a_periapsis_that_it_does_not_pass():
    ends = orbit(7000, 0, 0), orbit(20000, 0, 180, 0, 0, 120), 0.04, "two-body"
    model = pair(*ends, limits={"min_periapsis": "6900 km"})
    assert "min_periapsis" in failed(model, leg_of(pair(*ends), revolutions=0.2)[0])
    assert leg_of(model, revolutions=0.2)[0]


def test_a_leg_that_cannot_be_flown_is_none():
    assert leg_of(pair(LOW, NEAR, 2, limits={"max_impulse": "10 m/s"}))[0] is None


def test_the_check_fails_a_burn_that_is_off_by_a_tenth_of_a_millimetre_a_second():
    model = pair(LOW, NEAR, 2)
    leg = leg_of(model)[0]
    first, v = leg.impulses[0], model.state(model.chaser, leg.departure)[1]
    burns = [replace(first, dv=first.dv + 1e-7 * v / np.linalg.norm(v)), *leg.impulses[1:]]
    assert {"position miss", "velocity miss"} <= failed(model, replace(leg, impulses=burns))
    assert "position miss" in failed(pair(LOW, NEAR, 2, "two-body"), leg)


def test_an_open_orbit_is_refused_by_name():
    with pytest.raises(InputError, match="comet is on an open orbit"):
        leg_of(pair(LOW, orbit(-20000, 1.6, 40) | {"name": "comet"}, 1))


def test_a_rendezvous_tends_to_the_two_body_optimum_as_j2_vanishes():
    fields = {"horizon": "6 h", "chaser": LOW, "target": NEAR}
    plain = rdvopt.solve(rdvopt.LambertRendezvous(center="earth", **fields))
    oblate = rdvopt.solve(rdvopt.LambertRendezvous(center=ALMOST_ROUND, dynamics="j2", **fields))
    assert oblate.objective == pytest.approx(plain.objective, rel=1e-5)


SINGLE = {
    "rendezvous": (rdvopt.LambertRendezvous, {"horizon": "1 d", "target": NEAR}),
    "open target": (
        rdvopt.LambertRendezvous,
        {"horizon": "8 h", "target": orbit(-20000, 1.6, 40, 20, 30, -200)},
    ),
    "intercept": (
        rdvopt.Intercept,
        {"horizon": "5 h", "target": orbit(12000, 0.2, 60, 20, 10, 60), "minimize": "time"}
        | {"limits": {"max_impulse": "3 km/s"}},
    ),
    "multi-impulse": (rdvopt.MultiImpulse, {"horizon": "1 d", "target": NEAR, "impulses": 3}),
}


@pytest.mark.parametrize("name", SINGLE)
def test_each_single_transfer_arrives_when_scipy_flies_it_and_survives_saving(name, tmp_path):
    kind, fields = SINGLE[name]
    model = kind(center="earth", dynamics="j2", epoch="2027-01-01", chaser=LOW, **fields)
    result = rdvopt.solve(model)
    answer: Trajectory = result.trajectory
    pole = model.center.pole_at(model.epoch)
    miss, speed, lowest = scipy_flight(model, model.target, answer.impulses, answer.duration, pole)
    assert miss < 1e-3 and lowest >= RADIUS and (speed < 1e-6 or name == "intercept")
    result.save(tmp_path / "result.json")
    assert all(check.passed for check in rdvopt.check(rdvopt.load_result(tmp_path / "result.json")))


def _periapses(model, burns):
    """Osculating, before and after each burn, as scipy flies them."""
    state, found = model.states(model.chaser, burns[0].t)[0], []
    for burn, earlier in zip(burns, [None, *burns], strict=False):
        if earlier:
            state = coast(state, burn.t - earlier.t)[0]
        for dv in (0.0, burn.dv):
            state[3:] += dv
            conic = state_to_elements(state[:3], state[3:], MU)
            found.append(conic.p / (1 + conic.e))
    return np.array(found)


@pytest.mark.parametrize("seed", range(4))
def test_the_periapsis_limit_holds_for_the_osculating_orbit_at_each_burn(seed):
    rng = np.random.default_rng(seed)
    i, phases = (35, 51)[seed % 2], rng.uniform(0, 360, 2)
    ends = orbit(6900, 0, i, 0, 0, phases[0]), orbit(6910, 0.001, i, -1.5, 0, phases[1]), 4
    model = pair(*ends, limits={"min_periapsis": "6860 km"})
    assert _periapses(model, leg_of(pair(*ends))[0].impulses).min() < 6855
    assert _periapses(model, leg_of(model)[0].impulses).min() >= 6860


def test_a_chaser_whose_own_periapsis_is_below_the_limit_may_still_leave():
    ends = orbit(7000, 0.06, 51), orbit(7400, 0, 51, 0, 0, 100), 1
    model = pair(*ends, limits={"min_periapsis": "6900 km"})
    own, *later = _periapses(model, leg_of(model)[0].impulses)
    assert own < 6600 and min(later) >= 6900


def test_a_leg_with_more_burns_allowed_never_costs_more():
    for seed, kind in enumerate(("inclined", "Molniya", "geostationary")):
        model = seeded_pair(kind, np.random.default_rng(seed))
        costs = np.array([leg_of(model, impulses)[0].delta_v for impulses in (2, 3, 4, 7)])
        assert np.all(costs[1:] <= costs[:-1] * 1.001)


def test_burns_that_must_be_a_day_apart_cost_no_more_for_being_many():
    ends = {"chaser": orbit(6887, 0.001, 98.15, 158.8), "target": orbit(6950, 0, 98.2, 159, 0, 90)}
    fields = {"center": "earth", "dynamics": "j2", "horizon": "4.5 d", "min_coast": "24 h"}
    few, many = (rdvopt.solve(rdvopt.MultiImpulse(**ends, **fields, impulses=n)) for n in (3, 12))
    assert many.objective <= few.objective * 1.0001 < 0.08
    assert np.diff([burn.t for burn in many.trajectory.impulses]).min() >= DAY * (1 - 1e-9)


def test_a_floor_that_blocks_the_nearer_drift_orbit_leaves_the_farther_one():
    chaser = orbit(42072, 0.0009, 0.01, 50.5, 25.05, 159.64)
    target = orbit(42238, 0.0031, 0.36, 254.27, 237.94, 163.26)
    limits = {"min_periapsis": "41988 km"}
    fields = {"center": "earth", "horizon": "499992 s", "limits": limits}
    plain = rdvopt.solve(rdvopt.LambertRendezvous(chaser=chaser, target=target, **fields))
    assert leg_of(pair(chaser, target, 0, **fields), 2)[0].delta_v < 1.01 * plain.objective


def test_a_two_body_rendezvous_just_above_its_floor_is_phased_by_a_drift_orbit():
    """Random burn sequences alone stop at 111.7 m/s."""
    chaser = orbit(6981, 0.0079, 97.57, 0.69, 189.02, 214.64)
    target = orbit(6906, 0.0014, 97.03, 0.53, 51.1, 26.47)
    limits = {"min_periapsis": "6893.192 km", "max_wait": "0 s"}
    fields = {"center": "earth", "horizon": "213385 s", "impulses": 4, "limits": limits}
    result = rdvopt.solve(rdvopt.MultiImpulse(chaser=chaser, target=target, **fields))
    assert result.objective < 0.095


def test_a_small_burn_stays_if_the_leg_costs_more_without_it(monkeypatch):
    model = pair(LOW, NEAR, 2)
    leg = leg_of(model, 3)[0]
    smallest = min(burn.size for burn in leg.impulses) / leg.delta_v
    monkeypatch.setattr("rdvopt.transfers.correction._IDLE", 1.2 * smallest)
    assert leg_of(model, 3)[0].delta_v == pytest.approx(leg.delta_v, rel=2e-3)
