"""Tours with depots, picked-up mass and disposal."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt import InputError
from rdvopt.models.tour.idle_stops import without_idle_stops
from rdvopt.models.tour.loads import Loading, Stop
from rdvopt.routing.sequencing import PLANNED_LEG
from tests import oblate
from tests.models.tour.test_fleet import DAY, G0, MU, Climbing, orbit
from tests.support import scenario
from tests.tampering import assert_caught

SPEED = 300 * G0


def rung(number, **keys):
    """Circles whose speeds are 100 m/s apart, which is what `Climbing` pays between them."""
    return orbit(MU / (4.0 - 0.1 * number) ** 2) | keys


def ladder(payloads, vehicle=(), depots=(), **keys):
    return Climbing(
        center="earth",
        horizon="30 d",
        chaser=rung(0),
        depots=[rung(number) for number in depots] or None,
        targets=[rung(n, name=str(n), payload=f"{kg} kg") for n, kg in payloads.items()],
        vehicles=[{"dry_mass": "500 kg", "isp": "300 s", **dict(vehicle)}],
        **keys,
    )


def met(result):
    return [encounter.body for encounter in result.trajectory.encounters]


@pytest.mark.parametrize("solver", ["anneal", "labels", "highs", "de"])
def test_a_tank_for_one_rung_climbs_from_depot_to_depot(solver):
    tank = 1.01 * 600 * math.expm1(0.1 / SPEED)
    result = rdvopt.solve(ladder({3: 100}, {"max_propellant": f"{tank} kg"}, (1, 2)), solver)
    assert (met(result), result.objective) == (["depot 1", "depot 2", "3"], pytest.approx(0.3))
    (figures,) = result.vehicles
    assert figures["load"] == [0, 0, 100, 0]
    assert figures["tank"][1:3] == pytest.approx([tank, tank])
    assert figures["launch_mass"] == pytest.approx(500 * math.exp(0.1 / SPEED))
    handed = figures["final_mass"] + figures["propellant"] + 100 - figures["launch_mass"]
    assert (figures["depot_visits"], figures["from_depots"]) == (2, pytest.approx(handed))


def test_the_least_launch_mass_counts_what_a_depot_hands_over():
    result = rdvopt.solve(ladder({2: 100}, depots=[1], minimize="launch-mass"))
    assert met(result) == ["depot 1", "2"]
    assert result.objective == pytest.approx(600 + 1100 * math.expm1(0.1 / SPEED))


def test_a_stop_at_a_depot_where_the_vehicle_starts_is_left_out():
    nodes = 0, 1, 2, 1, 0
    rows = [
        (0, *ends, 2 * k * DAY, (2 * k + 1) * DAY, 0.0) for k, ends in enumerate(pairwise(nodes))
    ]

    def kept(depot, **keys):
        problem = ladder({2: 100}, depots=[depot], return_to_start=True, **keys).problem
        plan = without_idle_stops(problem, np.array(rows, PLANNED_LEG))
        assert problem.routing.keeps_limits(plan)
        return plan["destination"].tolist()

    assert (kept(0), kept(1)) == ([2, 0], [1, 2, 1, 0])
    assert kept(0, limits={"max_wait": "1 d"}) == [1, 2, 0]


def test_mass_that_is_picked_up_needs_room_and_propellant():
    result = rdvopt.solve(ladder({1: -80, 2: 50}, {"max_payload": "100 kg"}))
    (figures,) = result.vehicles
    assert (met(result), figures["load"], figures["picked_up"]) == (["2", "1"], [50, 0, 80], 80)
    launched = (500 * math.exp(0.1 / SPEED) + 50) * math.exp(0.2 / SPEED)
    assert (figures["launch_mass"], figures["final_mass"]) == pytest.approx((launched, 580))


@pytest.mark.parametrize("solver", ["anneal", "labels", "highs"])
def test_a_full_vehicle_goes_further_once_it_has_left_a_payload(solver):
    left = 1100 * math.exp(-0.1 / SPEED) - 500
    burnt = 600 - left * math.exp(-0.2 / SPEED)
    assert burnt < 0.8 * -1100 * math.expm1(-0.3 / SPEED)

    def solved(tank):
        craft = {"mass": "1100 kg", "isp": "300 s"}
        tour = ladder({1: 500, 3: 0}, {"max_propellant": f"{tank} kg"}, spacecraft=craft)
        return rdvopt.solve(tour, solver)

    assert solved(1.001 * burnt).vehicles[0]["propellant"] == pytest.approx(burnt)
    assert solved(0.999 * burnt).trajectory is None


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.permutations([1, 1, 2, 3, 4]), st.booleans(), st.integers(0, 2**32))
def test_the_check_and_the_evaluator_agree_on_the_masses(order, is_full, seed):
    rng, nodes = np.random.default_rng(seed), [0, *order, 5]
    nodes = [node for before, node in pairwise([-1, *nodes]) if node != before]
    payloads = dict(enumerate(rng.uniform(-150, 150, 4), start=2))
    keys = {"spacecraft": {"mass": "800 kg", "isp": "300 s"}} if is_full else {}
    limits = {"max_propellant": "110 kg", "max_payload": "170 kg"}
    problem = ladder(payloads, limits, [1], **keys).problem
    costs = rng.uniform(0, 0.3, len(nodes) - 1)
    rows = [(0, *ends, k, k + 1, costs[k]) for k, ends in enumerate(pairwise(nodes))]
    stops = [Stop(row[-1], payloads.get(row[2], 0.0), is_depot=row[2] == 1) for row in rows]
    sorties = Loading(problem.fleet[0], stops).sorties
    passes = all(check.passed for sortie in sorties for check in sortie.checks())
    assert passes == problem.routing.keeps_limits(np.array(rows, PLANNED_LEG))


@pytest.mark.parametrize(
    ("tour", "words"),
    [
        (lambda: ladder({1: 90, 2: 120}, {"max_payload": "100 kg"}, [3]), "of '2' is more than"),
        (lambda: ladder({1: -120}, {"max_payload": "100 kg"}), "100 kg that max_payload"),
        (lambda: ladder({1: 90, 2: 90}, {"max_payload": "100 kg"}), "no depot"),
        (lambda: ladder({4: 1}, {"max_propellant": "20 kg"}, [1]), "without max_propellant"),
    ],
)
def test_an_impossible_tour_says_why(tour, words):
    result = rdvopt.solve(tour())
    assert result.trajectory is None
    assert words in result.message


@cache
def example(name):
    return rdvopt.solve(scenario(name), "labels")


def test_the_depot_example_is_shown_and_checked(tmp_path):
    result = example("geo-depot")
    assert met(result).count("Depot") >= 2
    assert all(column in str(result) for column in ("tank (kg)", "load (kg)"))
    labels = [axes.get_ylabel() for axes in rdvopt.plot(result, "timeline").axes]
    assert labels[1:] == ["tank (kg)", "load (kg)"]
    for key, value in ("max_payload", "350 kg"), ("max_propellant", "9 kg"):
        assert_caught(result, lambda s: s["scenario"]["vehicles"][0].update({key: value}), tmp_path)  # noqa: B023


def test_a_tow_costs_what_vis_viva_and_the_rocket_equation_say():
    result = example("debris-towing")
    model, releases = result.model, result.trajectory.details["releases"]
    mass, low = 400.0, model.center.radius + 350
    for burn in reversed(result.impulses):
        if is_tow := burn.t in releases.values():
            high = np.linalg.norm(burn.r)
            from_circle = math.sqrt(MU / high) * (1 - math.sqrt(2 * low / (low + high)))
            assert burn.size == pytest.approx(from_circle, rel=0.15)  # the orbits have e to 0.003
        mass = (mass + 250 * is_tow) * math.exp(burn.size / SPEED) - 250 * is_tow
    assert (len(releases), result.objective) == (3, pytest.approx(mass, rel=1e-12))
    assert "payload" not in str(result)


def test_what_is_let_go_comes_down_to_the_disposal_orbit_by_another_integrator():
    result = example("debris-towing")
    model, pole = result.model, result.trajectory.details["pole"]
    for name, t in result.trajectory.details["releases"].items():
        (burn,) = [burn for burn in result.impulses if burn.t == t]
        r, v = model.state(model.bodies()[name], t)
        lowest = oblate.coast(np.append(r, v + burn.dv), 6000.0, pole)[1]
        assert 345 < lowest - model.center.radius < 350.02


@pytest.mark.parametrize(
    "tamper",
    [
        lambda saved: saved["scenario"]["disposal"].update(periapsis_altitude="340 km"),
        lambda saved: saved["scenario"]["targets"][0].update(mass="260 kg"),
        lambda saved: saved["scenario"]["vehicles"][0].update(max_propellant="100 kg"),
        lambda saved: saved["scenario"].update(service_time="5.5 d"),
    ],
    ids=["orbit", "mass", "tank", "service"],
)
def test_a_saved_tow_is_checked(tamper, tmp_path):
    assert_caught(example("debris-towing"), tamper, tmp_path)


@pytest.mark.parametrize("change", ["no last tow", "weak last tow", "no releases"])
def test_a_target_that_is_not_towed_down_fails(change):
    answer, model = example("debris-towing").trajectory, example("debris-towing").model
    *burns, last = answer.impulses
    burns += [] if change == "no last tow" else [last]
    if change == "weak last tow":
        burns[-1] = rdvopt.Impulse(last.t, last.r, 0.99 * last.dv)
    details = {} if change == "no releases" else answer.details
    changed = rdvopt.Trajectory(burns, answer.encounters, details=details)
    assert not all(check.passed for check in model.check(changed))


def test_a_graveyard_is_reached_by_hohmanns_transfer_in_burns_of_a_limited_size():
    tour = rdvopt.Tour(
        center="earth",
        horizon="20 d",
        disposal={"altitude": "36100 km"},
        targets=[orbit(42164) | {"name": "a"}],
        vehicles=[{}],
        limits={"max_impulse": "5 m/s"},
    )
    result, (low, high) = rdvopt.solve(tour), (42164, tour.center.radius + 36100)
    speeds = [math.sqrt(tour.mu * (2 / r - 2 / (low + high))) for r in (low, high)]
    hohmann = speeds[0] - math.sqrt(tour.mu / low) + math.sqrt(tour.mu / high) - speeds[1]
    assert result.objective == pytest.approx(hohmann, rel=1e-8)
    assert len(result.impulses) > 2
    assert result.impulses[-1].t <= 20 * DAY


def test_a_column_gives_masses_and_pick_ups_and_is_left_alone_without_disposal(tmp_path):
    def tour(cell, **keys):
        table = tmp_path / "slots.csv"
        table.write_text(f"name,longitude (deg),mass (t),payload (kg)\na,5,{cell},-7\nb,9,,3\n")
        keys |= {"center": "earth", "epoch": "2030-01-01", "dynamics": "j2", "horizon": "50 d"}
        return rdvopt.Tour(
            chaser={"longitude": "0 deg"},
            **keys | {"targets": keys["targets"] | {"file": str(table)}},
        )

    craft = {"spacecraft": {"mass": "900 kg", "isp": "300 s"}}
    towing = craft | {"disposal": {"altitude": "36100 km"}, "targets": {"mass": "500 kg"}}
    assert [(t.mass, t.payload) for t in tour("2", **towing).targets] == [(2000, -7), (500, 3)]
    assert tour("heavy", **craft, targets={}).targets[0].mass is None
    with pytest.raises(InputError, match="mass"):
        tour("heavy", **towing)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"disposal": {}}, "either periapsis_altitude or altitude"),
        ({"disposal": {"periapsis_altitude": "305 km"}}, "must be at least 319"),
        ({"disposal": {"periapsis_altitude": "900 km"}}, "'FRAGMENT 1': its periapsis"),
        ({"targets": [orbit(7200) | {"name": "x"}]}, "'x': mass is missing"),
        ({"depots": [orbit(7200) | {"name": "FRAGMENT 2"}]}, "both named 'FRAGMENT 2'"),
        ({"depots": [orbit(7200) | {"name": "x"}] * 2}, "2 depots have it"),
        ({"depots": [orbit(7200) | {"payload": "1 kg"}]}, "payload"),
        ({"depots": [orbit(7200)] * 51}, "51 depots are more than the limit of 50"),
        ({"depots": orbit(7200)}, r"under its own \[\[depots"),
        (
            {"spacecraft": {"mass": "900 kg", "isp": "300 s", "burn_thrust": "400 N"}},
            "disposal is not supported with spacecraft.burn_thrust",
        ),
    ],
)
def test_bad_keys_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        scenario("debris-towing").replace(**keys)
