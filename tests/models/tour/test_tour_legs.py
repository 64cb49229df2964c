"""A tour over kinds of leg other than two burns."""

import math
import signal
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import rdvopt
from rdvopt.transfers.two_burn.method import TwoBurnLegs
from tests.support import circle, fly_with_scipy, scenario

DAY = 86400.0
SOLVERS = ["labels", "highs", "cpsat", "anneal", "de"]
QUICK = {"anneal": {"solver": "anneal", "moves": 20_000}, "de": {"solver": "de", "generations": 60}}
RADII = {"a": 1.9, "b": 1.2, "c": 0.7, "d": 1.5}


def rings(cls=rdvopt.Tour, **options):
    targets = [circle(r, 70 * k, k) | {"name": name} for k, (name, r) in enumerate(RADII.items())]
    given = {"center": "canonical", "chaser": circle(1), "targets": targets, "horizon": 60}
    return cls(**given | options)


class Climbs(rdvopt.LegKind):
    """The difference of the circular speeds, whatever the dates."""

    def estimate(self, origins, destinations, departures, arrivals):
        speeds = np.linalg.norm(self.first_states[:, 3:], axis=1)
        return abs(speeds[origins] - speeds[destinations])


class ClimbingTour(rdvopt.Tour):
    leg_kind = Climbs


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cost_of_ones_own_gives_the_best_of_all_orders(solver):
    speeds = [radius**-0.5 for radius in RADII.values()]
    best = min(np.abs(np.diff([1.0, *order])).sum() for order in permutations(speeds))
    result = rdvopt.solve(rings(ClimbingTour), QUICK.get(solver, solver))
    assert result.objective == pytest.approx(best, rel=1e-12)
    assert "priced by Climbs, and not flown" in str(result)


def test_the_bundled_leg_cost_is_edelbaums_and_its_prices_are_checked(tmp_path):
    model = scenario("edelbaum-tour")
    coplanar = model.to_scenario()["chaser"] | {"i": "90 deg"}
    one = model.replace(chaser=coplanar, targets=[coplanar | {"a": "7200 km"}])
    result = rdvopt.solve(one, "labels")
    assert result.objective == pytest.approx(np.ptp(np.sqrt(model.mu / np.array([7000, 7200]))))
    cheaper = replace(result.trajectory, details={**result.details, "prices": [0.01]})
    failed = [c.name for c in rdvopt.check(replace(result, trajectory=cheaper)) if not c.passed]
    assert "error in the price of a leg" in failed


class Hopeful(rdvopt.LegKind):
    """Priced by the climb alone, and flown by Lambert arcs; but never from 'c' to 'b'."""

    def __init__(self, *given):
        super().__init__(*given)
        self._arcs, self.slack = TwoBurnLegs(*given), 3.0

    estimate = Climbs.estimate

    def refine(self, request):
        if (request.origin, request.destination) == (3, 2):
            return None
        dates = np.meshgrid(np.linspace(*request.departures, 9), np.linspace(*request.arrivals, 9))
        departures, arrivals = (grid.ravel() for grid in dates)
        ends = np.full((2, 81), [[request.origin], [request.destination]])
        best = self._arcs.estimate(*ends, departures, arrivals).argmin()
        return self._arcs.refine(
            replace(request, departure=departures[best], arrival=arrivals[best])
        )


class HopefulTour(rdvopt.Tour):
    leg_kind = Hopeful


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_leg_that_cannot_be_flown_is_named_and_left_out(solver):
    # By the estimate the best order is c, b, d, a.
    result = rdvopt.solve(rings(HopefulTour, service_time=1), QUICK.get(solver, solver))
    order = "".join(encounter.body for encounter in result.encounters)
    assert sorted(order) == list("abcd") and "cb" not in order
    assert "from c to b" in result.message and "could not be flown" in result.message
    assert result.objective == pytest.approx(sum(burn.size for burn in result.impulses))
    assert "nothing costs less" not in str(result)
    over = None if solver in ("anneal", "de") else "estimates of the candidate legs"
    assert (result.proof and result.proof.over) == over


def test_dates_that_move_in_flight_still_keep_every_limit():
    limits = {"max_interval": 13, "max_wait": 2}
    result = rdvopt.solve(rings(HopefulTour, service_time=3, limits=limits), "labels")
    times = np.array([burn.t for burn in result.impulses])
    assert np.all(np.diff(times[1::2]) <= 13 + 1e-9)
    assert np.all((np.diff(times)[1::2] >= 3 - 1e-9) & (np.diff(times)[1::2] <= 5 + 1e-9))


@pytest.mark.parametrize("solver", ["anneal", "de"])
def test_ctrl_c_before_any_flight_still_gives_a_flown_plan(solver):
    pressed = []

    def press_once(stage, done, total):
        if not pressed and ("best plan" in stage or total):
            pressed.append(signal.raise_signal(signal.SIGINT))

    model = rings(HopefulTour, targets=rings().to_scenario()["targets"][:2])
    result = rdvopt.solve(model, solver, progress=press_once)
    assert result.statistics["stopped"] == "interrupt"
    assert len(result.impulses) == 4


def test_three_burns_cost_no_more_than_two():
    two = rings(visit=2, horizon=12, service_time=0.5)
    plain, free = rdvopt.solve(two), rdvopt.solve(two.replace(impulses=3))
    assert free.objective <= plain.objective + 1e-12
    assert len(free.impulses) <= 6
    assert free.proof.over == "estimates of the candidate legs"


def test_geostationary_phasing_shares_out_the_time_as_theory_says():
    # Through an angle in k revolutions it costs v angle / (3 pi k), so k goes as the angle's root.
    radius, angles = 42164.17, np.radians([10, 40])

    def slot(degrees):
        return circle(1, degrees) | {"a": f"{radius} km"}

    model = rdvopt.Tour(
        center="earth", horizon="300 d", chaser=slot(0), targets=[slot(10), slot(50)]
    )
    result = rdvopt.solve(model)
    theory = math.sqrt(model.mu / radius) * np.sqrt(angles).sum() ** 2 / (3 * math.pi * 300.8)
    assert result.objective == pytest.approx(theory, rel=0.015)
    first, second = result.impulses[:2]
    r, v = model.state(model.chaser, first.t)
    r, v = fly_with_scipy(r, v + first.dv, second.t - first.t, model.mu)
    assert r == pytest.approx(model.state(model.targets[0], second.t)[0], abs=0.01)


def test_fragments_are_met_under_j2_and_the_result_needs_no_catalogue(tmp_path):
    model = scenario("debris-removal").replace(visit=2, horizon="60 d")
    rdvopt.solve(model, "labels").save(tmp_path / "result.json")
    result = rdvopt.load_result(tmp_path / "result.json")
    checks = {check.name: check for check in rdvopt.check(result)}
    assert all(check.passed for check in checks.values())
    assert checks["position miss"].limit == 0.01
    assert 4 < len(result.impulses) <= 10
    blind = replace(result, model=model.replace(dynamics="two-body", impulses=5))
    assert {c.name: c.value for c in rdvopt.check(blind)}["position miss"] > 100


def miners(**options):
    """Three of the bundled asteroids, each with its payload."""
    model = scenario("main-belt-miners")
    kept = [t for t in model.to_scenario()["targets"] if t["name"] in ("3241", "32088", "23987")]
    return model.replace(**{"targets": kept, "horizon": "700 d", "service_time": "15 d"} | options)


def test_a_low_thrust_tours_samples_cover_it_and_drop_each_payload():
    result = rdvopt.solve(miners(), QUICK["anneal"])
    samples, exhaust = result.samples, 4000 * 9.80665
    assert (samples.t[0], samples.t[-1]) == (0, result.encounters[-1].t)
    for encounter in result.encounters:
        masses = samples.mass[samples.t == encounter.t]
        assert masses[0] - masses[-1] == pytest.approx(40)
    burnt = np.trapezoid(np.linalg.norm(samples.thrust, axis=1), samples.t) / exhaust
    assert result.objective == pytest.approx(burnt, rel=1e-3)
    assert result.final_mass == pytest.approx(2531.673 - 120 - result.objective)
    kept_payload = replace(samples, mass=samples.mass + 40 * (samples.t > result.encounters[0].t))
    forged = replace(result, trajectory=replace(result.trajectory, samples=kept_payload))
    assert "error in a mass between legs" in [c.name for c in rdvopt.check(forged) if not c.passed]


def test_a_low_thrust_fleet_is_loaded_with_just_what_it_needs(tmp_path):
    vehicles = [{"count": 2, "dry_mass": "900 kg", "max_propellant": "150 kg", "isp": "3500 s"}]
    result = rdvopt.solve(miners(vehicles=vehicles, minimize="launch-mass"), QUICK["anneal"])
    for figures in filter(lambda figures: figures["targets"], result.vehicles):
        own = result.samples.of_vehicle(figures["vehicle"])
        assert (own.mass[0], own.mass[-1]) == pytest.approx((figures["launch_mass"], 900))
        burnt = np.trapezoid(np.linalg.norm(own.thrust, axis=1), own.t) / (3500 * 9.80665)
        assert figures["propellant"] == pytest.approx(burnt, rel=1e-3)
    result.save(tmp_path / "fleet.json")
    assert all(check.passed for check in rdvopt.check(rdvopt.load_result(tmp_path / "fleet.json")))
