import itertools
import signal

import numpy as np
import pytest

import rdvopt
from benchmarks.populations import near_earth_asteroids
from rdvopt.core.run import Run
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve_in
from tests.support import circle, fly_with_scipy, scenario

FOUR, EIGHT = scenario("asteroids-4"), scenario("asteroids-8")
DAY = 86400.0


def order(model, result):
    names = [target.name for target in model.targets]
    return [names.index(encounter.body) + 1 for encounter in result.encounters]


def ring(**options):
    places = [(1.2, 40, 2), (1.4, 200, 0), (0.8, 300, 3)]
    targets = [circle(*place) | {"name": name} for name, place in zip("abc", places, strict=True)]
    return rdvopt.Tour(
        **{
            "center": "canonical",
            "chaser": circle(1),
            "targets": targets,
            "horizon": 60,
            "service_time": 0.5,
        }
        | options
    )


@pytest.mark.parametrize("solver", ["auto", "labels", "highs", "cpsat", "pyomo:appsi_highs"])
def test_four_asteroids(solver):
    result = rdvopt.solve(FOUR, solver)
    assert result.objective <= 5.3767
    assert order(FOUR, result) == [2, 1, 3, 4]
    assert (result.status, result.proof.over, result.proof.closed) == (
        "feasible",
        "candidate legs",
        True,
    )


@pytest.mark.parametrize("solver", ["auto", "cpsat"])
def test_eight_asteroids_fly_in_one_piece(solver):
    result = rdvopt.solve(EIGHT, solver)
    assert result.objective <= 13.1447
    assert order(EIGHT, result) == [5, 1, 4, 3, 7, 2, 6, 8]
    (r, v), t = EIGHT.chaser.state_at_epoch(EIGHT.mu), 0.0
    for burn in result.impulses[:4]:
        r, v = fly_with_scipy(r, v, burn.t - t, EIGHT.mu)
        v, t = v + burn.dv, burn.t
    target = EIGHT.targets[0]
    goal = fly_with_scipy(*target.state_at_epoch(EIGHT.mu), t - target.epoch, EIGHT.mu)
    assert r == pytest.approx(goal[0], abs=1.0)
    assert v == pytest.approx(goal[1], abs=1e-6)


def test_phase_a_is_done_once_for_a_model():
    model = ring()
    first, second = (rdvopt.solve(model, solver).statistics for solver in ("labels", "highs"))
    assert first["lambert_solves"] > 0
    assert "lambert_solves" not in second


def test_one_target_is_the_single_rendezvous():
    tour = FOUR.replace(targets=FOUR.to_scenario()["targets"][:1])
    keys = "center", "dynamics", "epoch", "horizon", "chaser", "limits"
    same = {key: tour.to_scenario()[key] for key in keys}
    single = rdvopt.LambertRendezvous(**same, target=tour.to_scenario()["targets"][0])
    assert rdvopt.solve(tour).objective == pytest.approx(rdvopt.solve(single).objective, abs=1e-6)


def test_the_best_two_are_the_best_of_every_pair():
    targets = ring().to_scenario()["targets"]
    pairs = [
        rdvopt.solve(ring(targets=list(two)), "labels").objective
        for two in itertools.combinations(targets, 2)
    ]
    assert rdvopt.solve(ring(visit=2), "labels").objective == pytest.approx(min(pairs), abs=1e-7)


@pytest.mark.parametrize("solver", ["auto", "labels", "highs", "cpsat", "anneal", "de"])
def test_every_option_at_once_is_kept(solver):
    limits = {
        "max_wait": 12,
        "max_leg_time": 9,
        "min_periapsis": 0.75,
        "max_revolutions": 0,
        "direction": "prograde",
    }
    model = ring(visit=2, return_to_start=True, time_cost=0.004, limits=limits)
    result = rdvopt.solve(model, solver)
    times = np.array([burn.t for burn in result.impulses])
    assert [e.body for e in result.encounters][2:] == ["start"]
    assert np.all(np.diff(times)[::2] <= 9 + 1e-9)
    assert np.all((np.diff(times)[1::2] >= 0.5 - 1e-9) & (np.diff(times)[1::2] <= 12.5 + 1e-9))
    assert result.objective == pytest.approx(
        sum(b.size for b in result.impulses) + 0.004 * times[-1]
    )


@pytest.mark.parametrize("options", [{"time_cost": 0.5}, {"horizon": 9}], ids=["priced", "short"])
def test_free_legs_beat_local_minima_when_time_is_dear(options):
    model = ring(**options)
    free, minima = rdvopt.solve(model), rdvopt.solve(model, "labels")
    if "horizon" in options:
        assert minima.status == "unsolved"  # no tour of local minima is quick enough
    else:
        assert free.objective < minima.objective - 1e-3
    assert free.objective <= rdvopt.solve(model, "de").objective + 1e-5


def test_no_waiting_at_all():
    result = rdvopt.solve(ring(limits={"max_wait": 0}))
    assert np.diff([0, *(burn.t for burn in result.impulses)])[::2] == pytest.approx([0, 0.5, 0.5])


def test_the_genetic_baseline_is_valid_and_no_better():
    result = rdvopt.solve(FOUR, {"solver": "pygmo:sade", "islands": 2, "generations": 60})
    assert 5.3766 < result.objective < 40


@pytest.mark.parametrize("polish", ["descent", "ipopt"])
def test_unaided_anneal_is_polished_only_by_a_chain(polish):
    model, brief = ring(time_cost=0.5), {"solver": "anneal", "moves": 2000}

    def alone(solver):
        return solve_in(Run(model, aided=False), model, as_solver(solver))

    rough, chained = alone(brief), alone([brief, {"solver": polish, "starts": 1}])
    assert chained.objective == pytest.approx(rdvopt.solve(model, brief).objective, rel=1e-7)
    assert chained.objective < rough.objective * (1 - 1e-6)
    assert chained.found_by == polish


def test_propellant_follows_the_rocket_equation():
    result = rdvopt.solve(FOUR.replace(spacecraft={"mass": "2000 kg", "isp": "320 s"}))
    assert result.final_mass == pytest.approx(2000 * np.exp(-result.objective / (320 * 9.80665e-3)))
    assert result.final_mass + sum(result.details["propellant"]) == pytest.approx(2000)


def test_services_that_overfill_the_horizon_are_proved_so():
    result = rdvopt.solve(ring(service_time=40))
    assert result.status == "infeasible"
    assert "at most 2 would fit" in result.message


def test_limits_that_leave_too_little_time_say_how_many_fit():
    result = rdvopt.solve(ring(horizon=14, limits={"max_impulse": 0.12}))
    assert result.status == "unsolved"
    fitting = int(result.message.rpartition("visit = ")[2])
    assert rdvopt.solve(result.model.replace(visit=fitting)).status == "feasible"


def test_screening_keeps_the_best_few_of_many():
    targets = near_earth_asteroids(np.random.default_rng(3), 25)
    model = FOUR.replace(targets=targets, visit=3, horizon="10 yr")
    screened = rdvopt.solve(model.replace(max_pairs=120), "labels")
    assert screened.statistics["pairs_searched"] == 120
    assert screened.message.startswith("505 of 625 pairs of bodies were screened out")
    assert screened.objective == pytest.approx(rdvopt.solve(model, "labels").objective)


def test_bad_targets_are_errors():
    with pytest.raises(rdvopt.InputError, match="visit = 4"):
        ring(visit=4)
    with pytest.raises(rdvopt.InputError, match="twin"):
        ring(targets=[circle(2) | {"name": "twin"}, circle(3) | {"name": "twin"}])


def test_the_chaser_may_share_a_targets_name_unless_it_returns():
    model = ring(chaser=circle(1) | {"name": "a"})
    assert rdvopt.solve(model).objective == pytest.approx(rdvopt.solve(ring()).objective)
    with pytest.raises(rdvopt.InputError, match="both named 'a'"):
        model.replace(return_to_start=True)


@pytest.mark.parametrize("options", [{}, {"return_to_start": True}, {"limits": {"max_wait": 2}}])
def test_a_phase_a_that_is_cut_short_says_so_and_still_holds_a_tour(options):
    model = ring(**options)
    hurried = rdvopt.solve(model, "labels", progress=interrupt_at_once)
    assert hurried.message.startswith(f"{9 + 3 * model.return_to_start} of ")
    assert "were not searched, as phase A was cut short" in hurried.message
    assert hurried.proof is None
    whole = rdvopt.solve(model)
    assert whole.message == ""
    assert whole.objective < hurried.objective


def interrupt_at_once(stage, done, total):
    if stage == "labels":
        signal.raise_signal(signal.SIGINT)


def test_a_long_pair_gives_the_same_legs_in_pieces(monkeypatch):
    whole = rdvopt.solve(ring(), "labels")
    monkeypatch.setattr("rdvopt.transfers.two_burn.guesses._CELLS_IN_A_STRIP", 2000)
    monkeypatch.setattr("rdvopt.transfers.two_burn.minima.WORK_IN_A_STRIP", 3000)
    assert rdvopt.solve(ring(), "labels").objective == pytest.approx(whole.objective, rel=1e-7)


def test_the_chaser_among_the_targets_draws_a_warning():
    with pytest.warns(rdvopt.ScenarioWarning, match="'target 2' is where the chaser is"):
        ring(targets=[circle(1.2), circle(1)])


def test_a_search_that_meets_the_least_flight_time_goes_on_along_the_other_branch():
    leg = FOUR.problem.legs.transfer(1, 2)
    points, costs, _ = leg.descend(DAY * np.array([[1911.14984, 440.95667]]), is_coarse=True)
    around = points + 0.5 * DAY * np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [1, -1], [-1, 1]])
    assert costs[0] < leg.fitness(around)[:, 0].min()


ENDS = {
    "launch_window": ["2031-03-01", "2031-04-01"],
    "departure": {"periapsis_altitude": "200 km"},
}


def from_earth(**options):
    targets = FOUR.to_scenario()["targets"][:2]
    given = {
        "center": "sun",
        "epoch": "2030-01-01",
        "horizon": "7 yr",
        "chaser": {"planet": "earth"},
    }
    return rdvopt.Tour(
        **given | {"targets": targets, "limits": {"max_leg_time": "700 d"}} | options
    )


def test_a_tours_launch_is_priced_as_that_of_a_rendezvous():
    tour = from_earth(**ENDS, targets=FOUR.to_scenario()["targets"][:1])
    same = {
        key: tour.to_scenario()[key] for key in ("center", "epoch", "horizon", "chaser", "limits")
    }
    single = rdvopt.LambertRendezvous(**same, **ENDS, target=tour.to_scenario()["targets"][0])
    assert rdvopt.solve(tour).objective == pytest.approx(rdvopt.solve(single).objective, abs=1e-6)


@pytest.mark.parametrize("solver", ["labels", "anneal", "de"])
@pytest.mark.parametrize("vehicles", [None, [{"count": 2}]], ids=["alone", "fleet"])
def test_a_sample_return_pays_only_what_its_ends_do_not_give(solver, vehicles):
    if vehicles and solver == "labels":
        solver = "cpsat"
    elif vehicles and solver == "anneal":
        solver = {"solver": "anneal", "moves": 10_000}
    ends = ENDS | {"arrival": {"max_v_infinity": "20 km/s"}, "return_to_start": True}
    result = rdvopt.solve(from_earth(**ends, vehicles=vehicles), solver)
    for vehicle in result.trajectory.vehicles or [None]:
        own = result.trajectory.of_vehicle(vehicle)
        launch, home = own.encounters[0], own.encounters[-1]
        assert 424 * DAY <= launch.t <= 455.001 * DAY
        mu, radius = 398600.4, 6578.137
        escape = np.sqrt(launch.v_infinity**2 + 2 * mu / radius) - np.sqrt(mu / radius)
        assert own.impulses[0].size == pytest.approx(escape, rel=1e-5)
        assert home.body == "earth" and own.impulses[-1].t < home.t


def test_a_launcher_sets_the_mass_that_a_tour_delivers():
    launcher = {"c3": ["0 km2/s2", "100 km2/s2"], "mass": ["3000 kg", "500 kg"]}
    model = from_earth(launcher=launcher, spacecraft={"isp": "320 s"}, maximize="delivered-mass")
    result = rdvopt.solve(model)
    lifted = 3000 - 25 * result.encounters[0].v_infinity ** 2
    left = lifted * np.exp(-result.trajectory.delta_v / (320 * 9.80665e-3))
    assert -result.objective == result.final_mass == pytest.approx(left)
    thrifty = rdvopt.solve(model.replace(maximize=None))
    assert (
        thrifty.final_mass <= result.final_mass and thrifty.objective <= result.trajectory.delta_v
    )


def test_one_leg_at_a_time_costs_what_a_batch_does():
    arrival = {"periapsis_altitude": "300 km", "eccentricity": 0.9}
    legs = from_earth(**ENDS, arrival=arrival, return_to_start=True).problem.legs
    rng, one = np.random.default_rng(0), legs.compiled_estimate()
    origins, departures = rng.integers(3, size=200), rng.uniform(300, 600, 200) * DAY
    rows = origins, (origins + 1) % 3, departures, departures + rng.uniform(50, 800, 200) * DAY
    costs = [one.function(one.data, *leg) for leg in zip(*rows, strict=True)]
    assert costs == pytest.approx(legs.estimate(*rows), rel=1e-12)
