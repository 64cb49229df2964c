"""Over a few revolutions J2 changes little, so a tour of short legs must rival the two-body one."""

import pytest

import rdvopt


def orbit(a, anomaly):
    angles = {"i": "51.6 deg", "raan": "40 deg", "argp": "0 deg", "mean_anomaly": f"{anomaly} deg"}
    return {"a": f"{a} km", "e": 0.001, **angles}


def least_time(max_impulse, **keys):
    tour = rdvopt.Tour(
        center="earth",
        epoch="2030-01-01",
        chaser=orbit(6900, 0),
        targets=[orbit(7000, 10), orbit(7100, 20)],
        minimize="time",
        limits={"max_impulse": max_impulse},
        **{"horizon": "1 d"} | keys,
    )
    result = rdvopt.solve(tour)
    assert result.status == "feasible" and rdvopt.check(result).passed
    return result.objective


def test_five_weak_burns_come_near_two_of_twice_their_size():
    assert least_time("50 m/s") < 1.5 * least_time("100 m/s", dynamics="two-body")


@pytest.mark.parametrize("keys", [{}, {"impulses": 2, "horizon": "2.5 h"}])
def test_legs_of_under_a_revolution_take_about_their_two_body_time(keys):
    two_body = least_time("300 m/s", dynamics="two-body")
    assert least_time("300 m/s", **keys) == pytest.approx(two_body, rel=0.05)


def test_a_limit_on_revolutions_is_known_to_the_estimate():
    tour = rdvopt.Tour(
        center="earth",
        epoch="2030-01-01",
        horizon="1 d",
        chaser=orbit(6900, 0),
        targets=[orbit(7000, 10), orbit(7100, 20), orbit(7050, -30)],
        limits={"max_revolutions": 0},
    )
    two_body = rdvopt.solve(tour.replace(dynamics="two-body")).objective
    assert rdvopt.solve(tour).objective < 1.05 * two_body
