"""Several vehicles, windows, payloads and prizes, held against brute force."""

import json
import math
from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest

import rdvopt
from rdvopt.core.run import Run
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.routing.dates import dates_of, room_to_move, with_dates
from rdvopt.routing.random_keys import RandomKeys
from tests.support import circle, scenario

DAY, G0, MU = 86400.0, 9.80665e-3, 398600.4418
QUICK = {"anneal": {"solver": "anneal", "moves": 20_000}, "de": {"solver": "de", "generations": 80}}
GOALS = {
    "delta-v": {},
    "launch-mass": {"minimize": "launch-mass"},
    "launch-cost": {"minimize": "launch-cost"},
    "prize": {"maximize": "prize"},
}


def orbit(radius, anomaly=0.0):
    return circle(1, anomaly) | {"a": f"{radius} km"}


def climb(speeds, origin, destination, departure, arrival):
    return abs(speeds[origin] - speeds[destination]) if arrival - departure >= DAY else np.inf


class Climbs(rdvopt.LegKind):
    """The difference of the circular speeds, in a day or more."""

    def compiled_estimate(self):
        speeds = np.linalg.norm(self.first_states[:, 3:], axis=1)
        return LegEstimate(function=climb, data=speeds)


class Climbing(rdvopt.Tour):
    leg_kind = Climbs


def generated(seed, **options):
    rng = np.random.default_rng(seed)
    targets = [
        orbit(rng.uniform(20_000, 40_000))
        | {"name": name, "payload": f"{rng.uniform(20, 300)} kg", "prize": rng.uniform(1, 5)}
        for name in "abcd"
    ]
    vehicles = [
        {
            "start": orbit(rng.uniform(20_000, 40_000)) if started else None,
            "dry_mass": f"{rng.uniform(300, 900)} kg",
            "max_propellant": f"{rng.uniform(60, 160) if 'maximize' in options else 500} kg",
            "isp": f"{rng.uniform(220, 330)} s",
            "launch_cost": [rng.uniform(1, 3), 0.002, 1e-5],
        }
        for started in (True, seed % 2)
    ]
    return Climbing(center="earth", horizon="24 d", targets=targets, vehicles=vehicles, **options)


def brute_force(model, goal):
    def value(vehicle, route):
        speeds = [math.sqrt(MU / body.a) for body in (vehicle.start or route[0], *route)]
        costs, mass = np.abs(np.diff(speeds)), vehicle.dry_mass
        for cost, target in zip(costs[::-1], route[::-1], strict=True):
            mass = (mass + target.payload) * math.exp(cost / (vehicle.isp * G0))
        above = mass - vehicle.dry_mass
        if above - sum(target.payload for target in route) > vehicle.max_propellant:
            return math.inf
        return {
            "delta-v": costs.sum(),
            "launch-mass": mass,
            "launch-cost": np.polyval(vehicle.launch_cost[::-1], above),
            "prize": -sum(target.prize for target in route),
        }[goal]

    def best(vehicle, served):
        return min(value(vehicle, route) for route in permutations(served)) if served else 0.0

    return min(
        sum(
            best(vehicle, [t for t, owner in zip(model.targets, owners, strict=True) if owner == k])
            for k, vehicle in enumerate(model.vehicles)
        )
        for owners in product(range(3 if goal == "prize" else 2), repeat=4)
    )


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(
    ("solver", "seed"), [("anneal", 0), ("anneal", 1), ("de", 2), ("cpsat", 3)]
)
def test_small_fleets_reach_the_best_of_every_assignment(solver, seed, goal):
    model = generated(seed, **GOALS[goal])
    chosen = QUICK.get(solver, solver)
    assert rdvopt.solve(model, chosen).objective == pytest.approx(
        brute_force(model, goal), rel=1e-9
    )


def test_two_vehicles_halve_the_least_time():
    one = {"start": orbit(30_000)}
    model = generated(0).replace(minimize="time", service_time="2 d", vehicles=[one])
    assert rdvopt.solve(model, QUICK["anneal"]).objective == pytest.approx(10 * DAY, rel=0.01)
    both = model.replace(vehicles=[one | {"count": 2}])
    assert rdvopt.solve(both, QUICK["anneal"]).objective == pytest.approx(4 * DAY, rel=0.01)


def servicers(**options):
    """Lambert legs in medium orbit."""
    targets = [
        orbit(21_000, 30) | {"name": "a", "payload": "100 kg", "window": ["0.5 d", "0.9 d"]},
        orbit(22_000, 200) | {"name": "b", "payload": "50 kg", "service_time": "0.3 d"},
        orbit(29_000, 100) | {"name": "c", "payload": "80 kg"},
    ]
    tank = {"dry_mass": "500 kg", "max_propellant": "70 kg", "isp": "300 s"}
    vehicles = [tank | {"start": orbit(20_000)}, tank | {"start": orbit(30_000), "count": 2}]
    given = {"center": "earth", "horizon": "4 d", "service_time": "0.1 d", "gap": "0.2 d"}
    return rdvopt.Tour(**given | {"targets": targets, "vehicles": vehicles} | options)


@pytest.fixture(scope="module")
def served():
    return rdvopt.solve(servicers(minimize="launch-mass"), QUICK["anneal"])


def test_masses_follow_the_rocket_equation_through_every_delivery(served):
    payloads = {"a": 100, "b": 50, "c": 80}
    assert [sorted(v["targets"]) for v in served.vehicles] == [["a", "b"], ["c"], []]
    for figures in filter(lambda figures: figures["targets"], served.vehicles):
        own = served.trajectory.of_vehicle(figures["vehicle"])
        mass, drops = figures["launch_mass"], {e.t: payloads[e.body] for e in own.encounters}
        for burn in own.impulses:
            mass = mass * math.exp(-burn.size / (300 * G0)) - drops.pop(burn.t, 0)
        assert mass == pytest.approx(500, abs=1e-9)
        assert figures["delta_v"] == pytest.approx(own.delta_v)
    assert served.objective == pytest.approx(sum(v["launch_mass"] for v in served.vehicles))
    assert "Vehicle 0" in str(served) and "2 of 3 vehicles used" in str(served)


def test_a_fleets_result_is_saved_and_passes_again(served, tmp_path):
    served.save(tmp_path / "fleet.json")
    written = json.loads((tmp_path / "fleet.json").read_text())
    assert all("vehicle" in event for event in written["impulses"] + written["encounters"])
    assert len(written["vehicles"]) == 3
    assert all(check.passed for check in rdvopt.check(rdvopt.load_result(tmp_path / "fleet.json")))


def failed(result, **changes):
    return {check.name for check in rdvopt.check(replace(result, **changes)) if not check.passed}


def with_each(model, key, **changes):
    return model.replace(**{key: [each | changes for each in model.to_scenario()[key]]})


def test_the_check_measures_each_limit(served):
    model = served.model
    for name, stricter in {
        "gap": model.replace(gap="3.9 d"),
        "max_interval": model.replace(limits={"max_interval": "0.1 d"}),
        "time outside a window": with_each(model, "targets", window=["0 d", "0.4 d"]),
        "wait": with_each(model, "targets", service_time="3.5 d"),
        "max_propellant": with_each(model, "vehicles", max_propellant="10 kg"),
        "max_delta_v": with_each(model, "vehicles", max_delta_v="10 m/s"),
    }.items():
        assert name in failed(served, model=stricter)


def test_the_check_trusts_no_stated_mass_or_vehicle(served):
    answer = served.trajectory
    lighter = [figures | {"launch_mass": 1.0} for figures in served.vehicles]
    faults = failed(served, trajectory=replace(answer, details={"vehicles": lighter}))
    assert "error in the stated vehicles[0].launch_mass" in faults
    for number in (0, 7, None):
        moved = [replace(burn, vehicle=number) for burn in answer.impulses]
        assert failed(served, trajectory=replace(answer, impulses=moved))


def test_a_second_vehicle_never_makes_a_tour_dearer():
    one = scenario("asteroids-4")
    both = rdvopt.solve(one.replace(vehicles=[{"count": 2}]), QUICK["anneal"])
    assert both.objective <= rdvopt.solve(one).objective + 1e-7


def test_a_launch_is_an_encounter_with_no_burn():
    result = rdvopt.solve(servicers(vehicles=[{}], gap=None), QUICK["anneal"])
    assert len(result.encounters) == 3 and len(result.impulses) == 4
    assert result.encounters[0].t < result.impulses[0].t


def test_a_lone_spacecraft_gets_lighter_with_each_payload():
    model = servicers(
        vehicles=None, gap=None, chaser=orbit(20_000), spacecraft={"mass": "900 kg", "isp": "300 s"}
    )
    result, mass = rdvopt.solve(model, QUICK["anneal"]), 900.0
    for burns, met in zip(np.reshape(result.impulses, (3, 2)), result.encounters, strict=True):
        mass *= math.exp(-sum(burn.size for burn in burns) / (300 * G0))
        mass -= {"a": 100, "b": 50, "c": 80}[met.body]
    assert result.final_mass == pytest.approx(mass)


def ladder(first=None, **options):
    """Each rung is some 200 m/s above the last."""
    targets = [orbit(r) | {"name": n} for n, r in zip("abc", (22_000, 24_300, 27_000), strict=True)]
    targets[0] |= first or {}
    given = {"center": "earth", "horizon": "10 d", "chaser": orbit(20_000), "targets": targets}
    return Climbing(**given | options)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"first": {"window": ["11 d", "12 d"]}}, ["the window of 'a'", "at most 2"]),
        ({"first": {"window": ["0 d", "0.5 d"]}}, ["2 of the 3", "without the window of 'a'"]),
        ({"vehicles": [{"max_delta_v": "500 m/s"}]}, ["2 of the 3", "out 'c'", "max_delta_v"]),
        (
            {"vehicles": [{"dry_mass": "85 kg"}], "spacecraft": {"mass": "100 kg", "isp": "300 s"}},
            ["2 of the 3", "spacecraft.mass"],
        ),
        ({"service_time": "4 d"}, ["2 of the 3", "without service_time"]),
        (
            {"first": {"payload": "90 kg"}, "spacecraft": {"mass": "80 kg", "isp": "300 s"}},
            ["the payload", "at most 2"],
        ),
    ],
)
def test_an_impossible_scenario_says_what_is_in_the_way(changes, words):
    result = rdvopt.solve(ladder(**changes), QUICK["anneal"])
    assert result.trajectory is None
    assert all(word in result.message for word in words), result.message


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vehicles": None}, "chaser is missing"),
        ({"vehicles": [{"max_propellant": "5 kg"}]}, r"vehicles\[1\]: dry_mass is missing"),
        ({"vehicles": [{"dry_mass": "5 kg"}]}, "isp is missing"),
        ({"vehicles": [{"count": 0}]}, r"vehicles\[1\].count"),
        ({"minimize": "launch-cost"}, "launch_cost is missing"),
        ({"minimize": "time", "maximize": "prize"}, "not both"),
        ({"minimize": "time", "time_cost": "1 km/s/d"}, "time_cost"),
        ({"vehicles": [{}], "return_to_start": True}, "return_to_start needs"),
        ({"vehicles": []}, "at least one"),
        ({"vehicles": [{"launch_cost": []}]}, "from 1 to 8"),
        ({"impulses": 1}, "impulses"),
    ],
)
def test_what_cannot_be_honoured_is_refused(changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        servicers(**changes)


def test_the_least_time_with_no_tank_is_refused():
    with pytest.raises(rdvopt.InputError, match="at any cost"):
        servicers(minimize="time", vehicles=[{}])


def varied(seed):
    """A fleet with a random choice of the options."""
    rng = np.random.default_rng(seed)
    options = {
        "gap": "1 d",
        "visit": 3,
        "return_to_start": True,
        "service_time": "1.5 d",
        "limits": {"max_interval": "7 d", "max_wait": "3 d"},
    }
    goal = list(GOALS.values())[seed % 3]
    model = generated(seed, **goal, **{k: v for k, v in options.items() if rng.random() < 0.5})
    model = with_each(model, "vehicles", max_propellant="1500 kg")
    first, *others = model.to_scenario()["targets"]
    if rng.random() < 0.5:
        model = model.replace(targets=[first | {"window": ["4 d", "15 d"]}, *others])
    keys = RandomKeys(model.problem.routing, model.problem.legs.survey, 1.0)
    points = rng.random((1000, keys.size))
    return model, keys, points[keys.fitness(points)[:, 1] <= 0][:8]


@pytest.mark.parametrize("seed", range(16))
def test_random_keys_agree_with_the_check_and_encode_their_own_plans(seed):
    model, keys, points = varied(seed)
    run = Run(model)
    problem = next(model.black_box(run))
    assert len(points)
    for point, (value, _) in zip(points, keys.fitness(points), strict=True):
        answer = run.offer(problem, point)
        assert answer.objective == pytest.approx(value, rel=1e-12)
        again, plan = keys.plan(problem.encode(answer)), keys.plan(point)
        assert (
            again[["vehicle", "destination"]].tolist() == plan[["vehicle", "destination"]].tolist()
        )
        assert dates_of(again) == pytest.approx(dates_of(plan), abs=1e-3)


@pytest.mark.parametrize("seed", range(16))
def test_any_dates_within_their_room_keep_the_limits(seed):
    model, keys, points = varied(seed)
    rng = np.random.default_rng(seed)
    for plan in map(keys.plan, points):
        _, early, late = room_to_move(model.problem.routing, plan, 2 * DAY)
        assert np.any(late > early)
        for corner in rng.random((10, len(early))) < 0.5:
            moved = with_dates(plan, np.where(corner, early, late))
            assert not list(model.problem.routing.broken_limits(moved))


def test_payloads_that_just_fill_the_launched_vehicles_are_served():
    model = Climbing(
        center="earth",
        dynamics="two-body",
        horizon="9 d",
        targets=[orbit(a) | {"name": str(a), "payload": "50 kg"} for a in (20_000, 21_000)],
        vehicles=[{"count": 2, "dry_mass": "100 kg"}],
        spacecraft={"mass": "150 kg", "isp": "300 s"},
        minimize="launch-mass",
    )
    assert rdvopt.solve(model, QUICK["anneal"]).objective == pytest.approx(300)


def test_no_bound_passes_a_plan_whose_tank_suffices_once_a_payload_is_left():
    def solved(tank):
        model = Climbing(
            center="earth",
            dynamics="two-body",
            horizon="9 d",
            chaser=orbit(20_000),
            targets=[
                orbit(21_000) | {"name": "a", "payload": "400 kg"},
                orbit(30_000) | {"name": "b"},
            ],
            vehicles=[{"max_propellant": f"{tank} kg"}],
            spacecraft={"mass": "1000 kg", "isp": "300 s"},
            maximize="prize",
        )
        return rdvopt.solve(model, "highs")

    both = solved(300)
    assert both.objective == -2
    proof = solved(both.details["vehicles"][0]["propellant"] + 20).proof
    assert proof.bound <= -2
