"""Tours with a known good answer, each of a kind that a search can easily miss."""

import pytest

import rdvopt
from tests.support import scenario

DAY = 86400.0


def bodies(*rows):
    """Each row is a (km), e, and i, node, periapsis and mean anomaly (deg)."""
    names = "i", "raan", "argp", "mean_anomaly"
    return [
        {"name": f"B{k}", "a": f"{a} km", "e": e}
        | {name: f"{angle} deg" for name, angle in zip(names, angles, strict=True)}
        for k, (a, e, *angles) in enumerate(rows)
    ]


def tour(rows, **keys):
    chaser, *targets = bodies(*rows)
    return rdvopt.Tour(**{"center": "earth", "chaser": chaser, "targets": targets} | keys)


LONG = [
    (6996, 0.003, 51.0, 0.6, 156, 283),
    (7223, 0.018, 51.4, 0.7, 286, 273),
    (7264, 0.007, 51.3, 0.8, 318, 100),
    (7195, 0.008, 51.4, 0.5, 72, 244),
    (7139, 0.003, 51.5, 0.9, 251, 308),
]
ECCENTRIC = [
    (7101, 0.001, 51.4, 0.0, 125, 229),
    (6960, 0.005, 51.6, 0.6, 155, 174),
    (7029, 0.01, 51.1, 1.0, 262, 257),
    (7079, 0.008, 51.5, 0.0, 195, 245),
    (7126, 0.019, 51.8, 1.8, 279, 51),
]
HURRIED = [
    (42351, 0.003, 1.8, 221.6, 249, 164),
    (42386, 0.005, 1.4, 55.4, 164, 5),
    (42014, 0.003, 0.2, 325.9, 143, 78),
    (42179, 0.001, 0.3, 35.7, 332, 74),
    (42290, 0.0, 0.3, 273.7, 126, 257),
]


@pytest.mark.parametrize("seed", range(3))
def test_a_tank_that_the_estimates_overflow_is_used_if_the_flight_fits(seed):
    result = rdvopt.solve(scenario("geo-servicing"), seed=seed)
    (used,) = [vehicle for vehicle in result.vehicles if vehicle["targets"]]
    assert 39.5 < used["propellant"] <= 40
    assert result.objective < 1990


def test_two_burn_legs_of_many_revolutions_are_as_good_as_short_ones():
    # Every minimum of legs of at most 6 h gives 283.6 m/s.
    assert rdvopt.solve(tour(LONG, horizon="1987200 s")).objective <= 0.2836


def test_the_order_of_the_targets_in_the_file_does_not_matter():
    one, other = (
        rdvopt.solve(tour([ECCENTRIC[0], *rows], horizon="1881773 s")).objective
        for rows in (ECCENTRIC[1:], ECCENTRIC[:0:-1])
    )
    assert max(one, other) <= min(1.002 * min(one, other), 0.3998)


def test_auto_leaves_the_local_minima_when_time_is_short():
    result = rdvopt.solve(tour(HURRIED, horizon="1065423 s", service_time="8640 s"))
    assert result.objective < 0.52365
    assert "nothing costs less" not in str(result)


def late_chaser(**keys):
    """Its state is of t = 2 d."""
    model = tour(HURRIED[:3], horizon="9 d", **keys)
    return model.replace(chaser=model.to_scenario()["chaser"] | {"epoch": "2 d"})


@pytest.mark.parametrize("solver", ["auto", "labels", "highs", "beam", "anneal", "de"])
@pytest.mark.parametrize("dynamics", ["two-body", "j2"])
def test_no_vehicle_leaves_before_its_state_and_its_wait_counts_from_then(solver, dynamics):
    model = late_chaser(dynamics=dynamics, impulses=2, limits={"max_wait": "1 d"})
    result = rdvopt.solve(model, solver, max_evaluations=20_000 if solver == "de" else None)
    assert 2 * DAY <= result.impulses[0].t <= 3 * DAY


def test_a_tour_under_j2_keeps_a_launch_window():
    model = tour(LONG[:3], horizon="12 d", dynamics="j2", launch_window=["3 d", "4 d"])
    assert 3 * DAY <= rdvopt.solve(model).impulses[0].t <= 4 * DAY


@pytest.mark.parametrize("dynamics", ["two-body", "j2"])
def test_a_long_horizon_does_not_hide_the_short_legs_that_dear_time_needs(dynamics):
    short = rdvopt.solve(tour(LONG, horizon="1 d", time_cost="1e-4 km/s2"))
    long = rdvopt.solve(tour(LONG, horizon="20 d", time_cost="1e-4 km/s2", dynamics=dynamics))
    assert long.objective <= 1.01 * short.objective
