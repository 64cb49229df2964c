"""Proximity operations, against closed forms, a cone program and flights by scipy."""

import json
import math
import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdvopt
from benchmarks.proximity import PUBLISHED, Grid, unruled
from rdvopt.astro.orbits.elements import state_to_elements
from rdvopt.core.errors import InputError
from rdvopt.core.run import Budget, Run
from rdvopt.mission.zone import Zone, least_along
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve_in
from rdvopt.transfers.relative.approach import Plan
from rdvopt.transfers.relative.descent import Descent
from rdvopt.transfers.relative.kernels import VALUE, closest_approaches
from rdvopt.transfers.relative.search import Search
from tests.mission.test_stated_orbits import arcs
from tests.oblate import J2, MU, RADIUS, orbit
from tests.support import scenario

CIRCLE = {"center": "earth", "dynamics": "two-body", "target": orbit(7000, 0, 52)}
RATE = math.sqrt(MU / 7000**3)
PASS = CIRCLE | {"start": {"position": "[0, -600, 0] m"}, "goal": {"position": "[0, 300, 0] m"}}
PASS |= {"horizon": "1.7 h", "keep_out": "[250, 200, 200] m", "impulses": 3}
#: It is outside the zone at the horizon, and inside a quarter of a revolution later.
NARROW = {"radial": "200 m", "cross_track": "300 m", "phase": "90 deg"}
OPEN = orbit(-9000, 2, 52)
ERRORS = {"position": "0.1 m", "velocity": "0.0001 m/s", "burn_size": 0.001}


@cache
def solved(name):
    return rdvopt.solve(scenario(name).replace(errors=ERRORS))


def earth(_, r, oblateness=0.0):
    square = r @ r
    bulge = 1.5 * oblateness / square * (np.array([1, 1, 3]) - 5 * r[2] ** 2 / square)
    return -MU * r / square**1.5 * (1 + bulge)


def flight(state, first, last, gravity=earth):
    def rates(t, y):
        return np.concatenate([y[3:], gravity(t, y[:3])])

    options = {"rtol": 3e-14, "atol": 1e-14, "dense_output": True}
    return solve_ivp(rates, (first, last + 1.0), state, "DOP853", **options).sol


def reflown(result, gravity=earth):
    """By scipy: the last relative state, and dense places of the flight and of each drift."""
    model, answer = result.model, result.trajectory
    drift, state = model.passive_safety or 0.0, model.states(model.chaser, 0.0)[0]
    target = flight(model.states(model.target, 0.0)[0], 0.0, answer.duration + drift, gravity)

    def places(path, first, last):
        times = np.linspace(first, last, 4001)
        r, v = target(times).T.reshape(-1, 2, 3).transpose(1, 0, 2)
        axes = np.stack([r, np.cross(np.cross(r, v), r), np.cross(r, v)], axis=1)
        axes /= np.linalg.norm(axes, axis=2, keepdims=True)
        return np.einsum("kij,kj->ki", axes, path(times).T[:, :3] - r)

    t, flown, drifts = 0.0, [], []
    for burn in answer.impulses:
        path = flight(state, t, burn.t + drift, gravity)
        flown.append(places(path, t, burn.t))
        drifts.append(places(path, burn.t, burn.t + drift))
        t, state = burn.t, path(burn.t) + np.r_[0, 0, 0, burn.dv]
    path, end = flight(state, t, answer.duration, gravity), answer.duration
    before, at, after = (arcs(path(end + step), target(end + step)) for step in (-0.1, 0, 0.1))
    return np.r_[at, (after - before) / 0.2], np.vstack([*flown, places(path, t, end)]), drifts


def assert_reaches(state, position, within=1e-5):
    assert state[:3] == pytest.approx(position, abs=within)
    assert np.abs(state[3:]).max() < 1e-8


def failed(model, answer):
    return {check.name for check in model.check(answer) if not check.passed}


def test_prisma_closes_at_its_known_cost():
    result = solved("prisma")
    assert (result.proof.over, result.proof.closed) == ("linearised motion", True)
    assert 1e3 * result.proof.bound == pytest.approx(0.102525, abs=5e-7)
    assert result.objective == pytest.approx(result.proof.bound, rel=1e-4)
    assert_reaches(reflown(result)[0], [0, -0.1, 0])
    assert len(result.impulses) == 3
    assert max(result.details["primer"]["magnitude"]) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_optimum_is_met(name):
    fields, cost = PUBLISHED[name]
    result = rdvopt.solve(rdvopt.Proximity(**fields))
    assert result.proof.closed
    assert f"{1e3 * result.proof.bound:.{len(cost.partition('.')[2])}f}" == cost
    assert result.objective == pytest.approx(result.proof.bound, rel=2e-4)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 95])  # in the last, two axes peak close together
def test_the_bound_is_under_a_cone_program_and_near_it(seed):
    pytest.importorskip("cvxpy")
    model = rdvopt.Proximity(**unruled(seed))
    result, cost = rdvopt.solve(model), Grid(model).solved(1500)[0]
    assert result.proof.closed
    assert 0 <= cost / result.proof.bound - 1 < 1e-4
    assert result.objective == pytest.approx(cost, rel=5e-3)


def test_the_bound_holds_with_its_one_burn_between_any_samples():
    """Swinging across the plane, the least that stops it is one burn at a node."""
    for phase in np.linspace(0.3, 2.8, 7):
        across, speed = 100 * math.cos(phase), 100 * RATE * math.sin(phase)
        start = {"position": f"[0, 0, {across}] m", "velocity": f"[0, 0, {speed}] m/s"}
        model = rdvopt.Proximity(**CIRCLE, horizon="1 h", start=start, goal={"dix": "0 m"})
        assert 0 <= 1 - model.approach.relaxed[1] / (0.1 * RATE) < 1e-6


def test_a_free_arrival_is_bounded_over_every_date():
    fields = CIRCLE | {"start": {"position": "[-200, -1500, 0] m", "velocity": "[0, 0.32, 0] m/s"}}
    fields |= {"goal": {"position": "[-100, 0, 0] m"}}
    result = rdvopt.solve(rdvopt.Proximity(**fields, horizon="4 h", earliest_arrival="0 s"))
    fixed = [rdvopt.Proximity(**fields, horizon=f"{h} h") for h in np.linspace(0.25, 4, 16)]
    costs = [model.approach.relaxed[0].cost for model in fixed]
    assert result.proof.closed
    assert 0.95 * min(costs) < result.proof.bound <= min(costs) < 0.99 * costs[-1]


@pytest.mark.parametrize("inclination", [0, 52])
def test_a_safety_ellipse_costs_its_closed_form_along_the_axes(inclination):
    """Along-track burns of n de / 2 in all, and one of n di across (D'Amico 2010)."""
    goal = {"safety_ellipse": {"radial": "200 m", "cross_track": "300 m"}}
    fields = CIRCLE | {"target": orbit(7000, 0, inclination), "thrusters": "axes"}
    result = rdvopt.solve(rdvopt.Proximity(**fields, horizon="5 h", start={"da": "0 m"}, goal=goal))
    assert result.objective == pytest.approx(RATE * (0.1 + 0.3), rel=2e-4)
    end, model = result.trajectory.duration, result.model
    paths = [
        flight(s, 0, 6000)
        for s in (np.hstack(result.states(end))[0], model.states(model.target, end)[0])
    ]
    x, _, z = np.transpose([arcs(*(path(t) for path in paths)) for t in range(0, 6000, 500)])
    assert np.hypot(x / 0.2, z / 0.3) == pytest.approx(1, abs=1e-3)


def test_relative_elements_are_differences_on_an_eccentric_orbit():
    start = {"da": "30 m", "dlambda": "-10 km", "dex": "40 m", "dey": "-50 m", "diy": "-30 m"}
    fields = CIRCLE | {"target": orbit(25000, 0.7, 40, 358, 20, 180), "goal": {"dlambda": "-5 km"}}
    model = rdvopt.Proximity(**fields, horizon="30 h", start=start)

    def elements(body):
        o = state_to_elements(*model.state(body, 0.0), MU)
        half = math.atan(math.sqrt((1 - o.e) / (1 + o.e)) * math.tan(o.true_anomaly / 2))
        u = (o.argp + 2 * half - o.e * math.sin(2 * half)) % math.tau
        cos, sin = math.cos(math.radians(40)), math.sin(math.radians(40))
        shape = o.e * math.cos(o.argp), o.e * math.sin(o.argp)
        return np.array([o.a / 25000, u + o.raan * cos, *shape, o.i, o.raan * sin])

    differences = 25000e3 * (elements(model.chaser) - elements(model.target))
    assert differences == pytest.approx([30, -10000, 40, -50, 0, -30], abs=1e-3)
    result = rdvopt.solve(model)
    assert result.objective == pytest.approx(result.proof.bound, rel=1e-3)


def test_the_safe_approach_is_safe_when_scipy_flies_it():
    result = solved("safe-approach")
    assert result.objective <= 0.1208e-3
    state, flown, drifts = reflown(result)
    assert_reaches(state, [0, 0.3, 0])
    least = [np.linalg.norm(places, axis=1).min() for places in (flown, *drifts)]
    assert min(least) >= 0.2
    stated = [result.details["closest_approach"], *result.details["closest_if_missed"]]
    assert stated == pytest.approx(least, abs=1e-5)


def test_the_check_finds_a_breach_of_a_few_millimetres(tmp_path):
    result = solved("safe-approach")
    model, answer = result.model, result.trajectory
    assert "clearance of keep_out" in failed(model.replace(keep_out="200.005 m"), answer)
    assert "position miss" in failed(model.replace(goal={"position": "[0, 300.11, 0] m"}), answer)
    assert "impulses" in failed(model.replace(impulses=2), answer)
    first, *rest = answer.impulses
    assert failed(model, replace(answer, impulses=[replace(first, dv=1.001 * first.dv), *rest]))
    assert failed(model.replace(passive_safety="1 d"), answer) == {"clearance after a missed burn"}
    result.save(path := tmp_path / "result.json")
    assert rdvopt.check(rdvopt.load_result(path)).passed
    saved = json.loads(path.read_text())
    saved["details"]["closest_approach"] += 0.001
    path.write_text(json.dumps(saved))
    assert not rdvopt.check(rdvopt.load_result(path)).passed


def test_a_path_that_clips_the_corridors_rim_between_samples_is_caught():
    zone = Zone(np.ones(3), np.array([0.0, 1.0, 0.0]), math.radians(10))
    times = np.linspace(-13, 3, 9)
    places = [0.175, 0.97, 0] - np.outer(times, [0.075, 0.02, 0])
    dense = zone.clearance(np.linspace(places[0], places[-1], 400_001)).min()
    assert dense < 0 < zone.clearance(places).min()
    assert least_along(zone.clearance, times, places) == pytest.approx(dense, abs=1e-5)


def test_it_docks_down_a_corridor_under_j2():
    corridor = {"axis": [0, 1, 0], "half_angle": "15 deg"}
    fields = PASS | {"dynamics": "j2", "goal": {"position": "[0, 0, 0] m"}, "impulses": 4}
    result = rdvopt.solve(rdvopt.Proximity(**fields, corridor=corridor))
    state, flown, _ = reflown(result, lambda t, r: earth(t, r, J2 * RADIUS**2))
    assert_reaches(state, [0, 0, 0])
    # A goal on the zone's edge leaves no margin, and the check allows 1 mm.
    x, y, z = flown[np.linalg.norm(flown / [0.25, 0.2, 0.2], axis=1) < 1 - 1e-6 / 0.2].T
    assert len(x) > 100
    assert (np.hypot(x, z) - math.tan(math.radians(15)) * y).max() < 2e-6
    narrower = result.model.replace(corridor=corridor | {"half_angle": "14.9 deg"})
    assert failed(narrower, result.trajectory) == {"clearance of keep_out"}


@pytest.mark.parametrize("length", [10.0, 30.0, 900.0])
@pytest.mark.parametrize("sense", [1, -1])
def test_the_search_sees_a_cut_rim_wherever_it_lies_in_a_window(length, sense):
    """A straight path clips the rim, crosses the corridor and ends just short of its far wall."""
    zone = Zone(np.ones(3), np.array([0.0, 1.0, 0.0]), math.radians(10))
    end, way = np.array([-0.17, 0.975, 0.0]), np.array([1.0, 0.02, 0.0])
    dense = zone.clearance(end + np.outer(np.linspace(0, 0.6, 400_001), way)).min()
    path = np.array([end + length / 2 * way, -sense * length / 2 * way])
    fields = np.r_[zone.semi_axes, zone.axis, math.sin(zone.half_angle), math.cos(zone.half_angle)]
    window = np.array([0.0, 1.0])
    found = closest_approaches(window, path[None, None], window[None], fields, 6)
    assert dense < -1e-3
    assert found[..., VALUE].min() == pytest.approx(dense, abs=1e-6)


def test_a_docking_is_corrected_from_a_wide_miss():
    """Flown as it stands, with its long burns, this plan ends 59 m inside the zone."""
    model = rdvopt.Proximity(
        **CIRCLE | {"dynamics": "j2", "target": orbit(7000, 0, 52, 30, 40, 246)},
        horizon="4993 s",
        start={"position": "[216, -913, -108] m"},
        goal={"position": "[0, 0, 0] m"},
        keep_out="200 m",
        corridor={"axis": [0, 1, 0], "half_angle": "90 deg"},
        spacecraft={"mass": "5000 kg", "isp": "220 s", "burn_thrust": "50 N"},
    )
    burns = [[-134.16, -486.74, -53.27], [-8.69, -91.65, 28.46], [26.54, 112.17, 126.39]]
    plan = Plan(np.array([25.386, 3422.512, 4984.446]), 1e-6 * np.array(burns), 4993.0)
    assert "position miss" in failed(model, model._answer(plan))
    assert not failed(model, model._answer(model.corrector.corrected(plan, polish=True)))


def test_the_descents_derivatives_are_those_of_its_rows():
    corridor = {"axis": [0, 1, 0], "half_angle": "15 deg"}
    rules = {"corridor": corridor, "passive_safety": "2 h", "earliest_arrival": "1 h"}
    model = rdvopt.Proximity(**PASS, **rules, limits={"max_impulse": "1 m/s"})
    for plan in Search(model.approach, Run(model)).starts(3):
        # At rest at its goal, an arc would have no one closest approach.
        descent = Descent(model.approach, Plan(plan.times, plan.burns + 1e-5, plan.arrival + 30))
        at, steps = descent._start, 1e-5 * np.diag(descent._units)
        slopes = [(descent._rows(at + s)[0] - descent._rows(at - s)[0]) / 2e-5 for s in steps]
        errors = np.abs(descent._rows(at)[1] * descent._units - np.transpose(slopes))
        assert errors[descent._rows(at)[0] > -1].max() < 1e-3  # far minima are found roughly


@pytest.mark.parametrize("solver", ["ipopt", "highs", "cpsat", "pygmo:sade"])
def test_each_back_end_keeps_out_with_no_help(solver, monkeypatch):
    if as_solver(solver).missing():
        pytest.skip(f"{solver} is not installed")
    monkeypatch.setattr("rdvopt.models.proximity.model._NLP_STARTS", 2)
    monkeypatch.setattr("rdvopt.transfers.relative.milp._ENOUGH_CUTS", 2)
    model = rdvopt.Proximity(**PASS)
    budget = Budget(evaluations=6000 if "pygmo" in solver else math.inf)
    result = solve_in(Run(model, budget=budget, aided=False), model, as_solver(solver))
    assert np.linalg.norm(reflown(result)[1] / [0.25, 0.2, 0.2], axis=1).min() >= 1
    assert model.approach.relaxed[1] * 1.05 < result.objective < 4 * model.approach.relaxed[1]
    if solver in ("highs", "cpsat"):
        assert "dates" in result.proof.over and "polyhedron" in result.proof.over


def test_the_limits_on_burns_hold_and_burns_last():
    limits = {"max_impulse": "0.05 m/s", "min_impulse": "0.01 m/s", "min_coast": "10 min"}
    craft = {"mass": "150 kg", "isp": "220 s", "burn_thrust": "0.2 N"}
    limits["blackouts"] = [["0 h", "1 h"]]
    result = rdvopt.solve(scenario("prisma").replace(limits=limits, spacecraft=craft, impulses=4))
    burns = result.trajectory.impulses
    assert all(1e-5 <= b.size <= 5e-5 and 3600 <= b.t < b.end <= 64620 for b in burns)
    assert all(b.duration == pytest.approx(750e3 * b.size, rel=1e-3) for b in burns)
    assert min(b.t - a.end for a, b in pairwise(burns)) >= 600
    assert result.proof.bound < result.objective < 1.1 * result.proof.bound


def test_finite_burns_that_abut_are_made_as_one():
    craft = {"mass": "150 kg", "isp": "220 s", "burn_thrust": "0.1 N"}
    burns = rdvopt.solve(scenario("prisma").replace(spacecraft=craft)).impulses
    assert min(b.t - a.end for a, b in pairwise(burns)) > 60


def test_a_halo_orbit_needs_only_its_third_body():
    """From the apolune of a near-rectilinear one, through its perilune."""
    epoch, mu = 9921.0, 4902.800118

    def moon(t):
        state = erfa.moon98(2451544.5, epoch + t / 86400)
        return 149597870.7 * state["p"], 149597870.7 / 86400 * state["v"]

    def gravity(t, r):
        near, far = -moon(t)[0] - r, -moon(t)[0]
        return (
            MU * (near / (near @ near) ** 1.5 - far / (far @ far) ** 1.5) - mu * r / (r @ r) ** 1.5
        )

    r, v = moon(0.0)
    spin = np.cross(r, v) / (r @ r)
    place = 0.0342 * r - 0.1821 * math.hypot(*r) * spin / math.hypot(*spin)
    speed = np.cross(spin, place - 0.1033 * r)
    model = rdvopt.Proximity(
        center={"body": "moon", "j2": 0},
        epoch=f"MJD2000 {epoch}",
        forces={"third_bodies": ["earth"], "reflectivity": 0},
        horizon="5 d",
        target={"position": f"{place.tolist()} km", "velocity": f"{speed.tolist()} km/s"},
        start={"position": "[10, -50, 5] km"},
        goal={"position": "[0, -1, 0] km"},
    )
    result = rdvopt.solve(model)
    assert result.proof.closed
    assert result.objective == pytest.approx(result.proof.bound, rel=0.02)
    assert_reaches(reflown(result, gravity)[0], [0, -1, 0], 1e-4)


def test_a_far_range_result_is_the_start(tmp_path):
    far = rdvopt.MultiImpulse(
        center="earth",
        dynamics="j2",
        epoch="2027-03-01T00:00:00 UTC",
        horizon="4 h",
        impulses=3,
        chaser=orbit(6950, 0.001, 52, 10),
        target=orbit(7000, 0.001, 52, 10, 0, 6) | {"name": "Station", "hold": "[0, -5, 0] km"},
        spacecraft={"mass": "900 kg", "isp": "300 s"},
    )
    first = rdvopt.solve(far)
    first.save(tmp_path / "far.json")
    text = (
        'kind = "proximity"\nstart = "far.json"\nhorizon = "3 h"\ngoal.position = "[0, -300, 0] m"'
    )
    (tmp_path / "near.toml").write_text(text)
    near, end = rdvopt.load(tmp_path / "near.toml"), first.trajectory.duration
    assert near == rdvopt.Proximity(start=first, horizon="3 h", goal={"position": "[0, -300, 0] m"})
    assert near.states(near.chaser, 0.0) == pytest.approx(np.hstack(first.states(end)), abs=1e-6)
    assert 86400 * (near.epoch - far.epoch) == pytest.approx(end, abs=1e-5)
    assert (near.dynamics, near.target.name) == ("j2", "Station")
    assert near.spacecraft.mass == first.details["final_mass"]
    weaker = {"horizon": "3 h", "goal": near.goal, "spacecraft": {"burn_thrust": "5 N"}}
    craft = rdvopt.Proximity(start=first, **weaker).spacecraft
    assert (craft.mass, craft.burn_thrust) == (near.spacecraft.mass, 5)
    second = rdvopt.solve(pickle.loads(pickle.dumps(near)))
    last = rdvopt.Proximity(start=second, horizon="1 h", goal={"position": "[0, -30, 0] m"})
    assert last.start.position == pytest.approx([0, -0.3, 0], abs=1e-6)
    with pytest.raises(InputError, match=r"start: .* has a `hold`"):
        rdvopt.Proximity(start=rdvopt.solve(scenario("leo-to-geo")), horizon="1 h")


def test_an_impossible_approach_names_its_rule():
    weak = rdvopt.Proximity(**PASS, limits={"max_impulse": "0.01 m/s"})
    assert "limits.max_impulse is in the way" in rdvopt.solve(weak).message
    start = {"position": "[-30, -600, 0] m", "velocity": f"[0, {45 * RATE}, 0] m/s"}
    adrift = rdvopt.Proximity(**PASS | {"start": start}, passive_safety="3 h")
    assert "passive_safety is in the way" in rdvopt.solve(adrift).message


@pytest.mark.parametrize("height", [0.01, -0.01])
def test_a_new_plan_from_ten_metres_off_changes_little(height):
    """One of these states is on a drift into the zone."""
    result = solved("safe-approach")
    (r,), (v,) = result.states(9000.0)
    r = r * (1 + height / math.hypot(*r))
    state = {"epoch": "9000 s", "position": f"{r.tolist()} km", "velocity": f"{v.tolist()} km/s"}
    new = rdvopt.replan(result, state)
    planned = sum(burn.size for burn in result.trajectory.impulses if burn.t > 9000)
    assert rdvopt.check(new).passed
    assert abs(new.objective - planned) < 4 * 0.01 * RATE
    assert bool(new.model.escape) == (height > 0)
    assert new.impulses[0].t < 9001 or not new.model.escape


def test_margins_count_the_flights_that_enter_the_zone():
    """The plan grazes its zone, so about half enter that, and none a smaller one."""
    result = solved("safe-approach")
    assert 0.3 < rdvopt.margins(result).shares["enters the keep-out zone"] < 0.7
    smaller = replace(result, model=result.model.replace(keep_out="180 m"))
    assert rdvopt.margins(smaller).shares == {"enters the keep-out zone": 0.0}


def test_the_picture_shows_the_zone_and_each_drift():
    result = solved("safe-approach")
    figure = rdvopt.plot(result)
    labels = [line.get_label() for line in figure.axes[0].lines]
    assert labels.count("drift if a burn is missed") == len(result.trajectory.impulses)
    assert figure.axes[0].patches[0].height == pytest.approx(400)
    assert {"radial (m)", "cross-track (m)", "range (m)"} <= {a.get_ylabel() for a in figure.axes}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": None}, "give start or chaser"),
        ({"chaser": orbit(7000, 0, 52)}, "start or chaser, not both"),
        ({"start": None, "chaser": orbit(7000, 0, 52, 0, 0, 90)}, "the chaser is .* km from"),
        ({"goal": {"position": "[0, 1, 0] km", "dex": "1 m"}}, "goal: give position or dex"),
        ({"goal": {"position": "[0, 100, 0] m"}}, "the goal is inside keep_out"),
        ({"goal": {"safety_ellipse": NARROW}}, "passes through keep_out, and within 0.2 km"),
        ({"target": OPEN, "goal": {"safety_ellipse": NARROW}, "keep_out": None}, "a closed orbit"),
        ({"keep_out": None, "passive_safety": "1 h"}, "passive_safety needs keep_out"),
        ({"keep_out": "-1 m"}, "keep_out must be above 0"),
        ({"corridor": {"axis": [0, 0, 0], "half_angle": "5 deg"}}, "corridor: axis has no"),
        ({"horizon": "1 yr"}, "the limit is 200"),
        ({"limits": {"max_wait": "1 h"}}, "limits.max_wait does not apply"),
        ({"start": "nothing.json", "target": None}, "target comes from the result"),
    ],
)
def test_bad_keys_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        rdvopt.Proximity(**PASS | changes)
