"""No box is discarded, or cut, that holds a true transfer under the ceiling.

The transfers come from the Lambert solver in Cartesian vectors, which the bounds do not use.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

import rdvopt
from rdvopt.astro.arcs.arc import arc_velocities
from rdvopt.astro.arcs.rules import leg_rules
from rdvopt.mission.check import Coast
from rdvopt.transfers.two_burn.interval.enclosure import bound_boxes, transfers_of, whole_space
from rdvopt.transfers.two_burn.interval.windows import (
    ENERGY,
    REVOLUTIONS1,
    REVOLUTIONS2,
    WAY,
    time_windows,
)


def orbit(a, e, i, raan, argp, anomaly, epoch=0.0):
    angles = {"i": i, "raan": raan, "argp": argp, "true_anomaly": anomaly}
    return {"a": a, "e": e, "epoch": epoch} | {k: f"{v} deg" for k, v in angles.items()}


PAIRS = {
    "inclined": (orbit(1, 0.1, 20, 30, 40, 50), orbit(2.1, 0.3, 55, 80, 200, 300)),
    "eccentric": (orbit(2, 0.9, 80, 10, 250, 170, -90.0), orbit(1.4, 0.7, 10, 99, 5, 20, 33.0)),
    "coplanar": (orbit(1, 0, 30, 40, 0, 0), orbit(1.6, 0, 30, 40, 0, 100)),
    "opposed": (orbit(1, 0.2, 0, 0, 10, 0), orbit(1.5, 0.1, 180, 0, 70, 100)),
    "retrograde": (orbit(1.2, 0.2, 10, 0, 10, 0), orbit(1, 0.1, 140, 50, 70, 100)),
    "crossing": (orbit(1, 0, 0, 0, 0, 310), orbit(1, 0, 12, 0, 0, 40)),
    "one orbit": (orbit(1, 0.2, 50, 10, 20, 0), orbit(1, 0.2, 50, 10, 20, 30)),
}
HORIZON = 40.0


@dataclass
class Transfer:
    point: np.ndarray
    times: tuple[float, float]
    cost: float
    #: The arguments of `leg_rules` that it only just keeps.
    limits: dict


def swept(model, body, t):
    """The angle that a body has turned through since its epoch."""
    (r0, v0), r = body.state_at_epoch(1.0), model.state(body, t)[0]
    normal = np.cross(r0, v0) / np.linalg.norm(np.cross(r0, v0))
    angle = math.atan2(np.cross(r0, r) @ normal, r0 @ r) % math.tau
    return angle + math.tau * math.floor((t - body.epoch) / model.period(body))


def any_times(model, rng):
    """Half of the time, nearly in line: on the line of nodes, or where the orbits meet."""
    departure = rng.uniform(0, HORIZON)
    if rng.random() < 0.5:
        return departure, (HORIZON - departure) * rng.choice([rng.random(), rng.random() ** 6])
    times = np.linspace(0, HORIZON, 400)
    normal = np.cross(*model.state(model.target, 0.0))
    if abs(model.state(model.chaser, departure)[0] @ normal) > 1e-9:
        departure = near_a_root(lambda t: model.states(model.chaser, t)[:, :3] @ normal, times, rng)
    side = np.cross(normal, model.state(model.chaser, departure)[0])
    arrival = near_a_root(lambda t: model.states(model.target, t)[:, :3] @ side, times, rng)
    return departure + rng.normal() * 10 ** rng.uniform(-5, -2), arrival - departure


def near_a_root(function, times, rng):
    for choose in (rng.choice, min):
        k = choose(np.flatnonzero(np.diff(function(times) > 0)))
        times = np.linspace(times[k], times[k + 1], 200)
    return times[0]


def any_transfer(model, whole, rng):
    departure, flight = any_times(model, rng)
    if not (departure > 0 and flight > 1e-4 and departure + flight < HORIZON):
        return None
    r1, body1 = model.state(model.chaser, departure)
    r2, body2 = model.state(model.target, departure + flight)
    turns = float(rng.choice([0, rng.integers(1 + flight / 4), flight // math.tau]))
    way, normal = rng.choice([-1.0, 1.0]), np.cross(r1, r2)
    arc = tuple(r1), tuple(r2), flight, 1.0, tuple(way * normal), turns, rng.choice([-1.0, 1.0])
    v1, v2 = map(np.array, arc_velocities(*arc))
    if np.isnan(v1).any() or np.linalg.norm(normal) < 1e-6:
        return None

    # Lancaster's x from the energy; its sign from whether the least ellipse would be quicker.
    radius1, radius2, chord = np.linalg.norm([r1, r2, r2 - r1], axis=1)
    s, inverse_axis = (radius1 + radius2 + chord) / 2, 2 / radius1 - v1 @ v1
    x = math.sqrt(max(1 - s * inverse_axis / 2, 0.0))
    if x < 1e-3:
        return None
    if x < 1:
        alpha, beta = (
            2 * math.acos(x),
            2 * way * math.asin(math.sqrt((s - chord) * inverse_axis / 2)),
        )
        mean = flight * inverse_axis**1.5 - math.tau * turns + beta - math.sin(beta)
        x *= 1 if abs(mean - alpha + math.sin(alpha)) < abs(mean - math.pi) / 2 else -1

    first, second = (
        swept(model, model.chaser, departure),
        swept(model, model.target, departure + flight),
    )
    revolutions1 = (first - whole[0]) // math.tau
    first -= math.tau * revolutions1
    revolutions2 = (second - first - whole[1]) // math.tau
    point = [
        first,
        second - first - math.tau * revolutions2,
        min(x, 2 - 1 / max(x, 1)),
        revolutions1,
        revolutions2,
        way,
    ]
    angle = (way * math.atan2(np.linalg.norm(normal), r1 @ r2)) % math.tau + math.tau * turns
    flown = Coast(departure, flight, (r1, v1), (r2, v2), angle, 1.0)
    burns = np.linalg.norm([v1 - body1, v2 - body2], axis=1)
    limits = {
        "min_periapsis": flown.shape[0] * (1 - 1e-7),
        "surface": flown.lowest_radius * (1 - 1e-7),
        "max_axis": (1 + 1e-7) / inverse_axis if inverse_axis > 1e-4 else 0.0,
        "max_impulse": burns.max() * (1 + 1e-7),
        "max_revolutions": turns,
        "direction": np.sign(np.cross(r1, v1) @ np.cross(r1, body1)),
    }
    return Transfer(np.array(point), (departure, flight), burns.sum(), limits)


@cache
def sample(name, count=500, seed=0):
    chaser, target = PAIRS[name]
    model = rdvopt.LambertRendezvous(
        center="canonical", horizon=HORIZON, chaser=chaser, target=target
    )
    problem, rng = transfers_of(model.problem), np.random.default_rng(seed)
    lower, upper = whole_space(problem)
    drawn = (any_transfer(model, lower[0], rng) for _ in range(count))
    transfers = [transfer for transfer in drawn if transfer]
    for transfer in transfers:
        assert np.any(np.all((lower <= transfer.point) & (transfer.point <= upper), axis=1))
    return problem, transfers


def boxes_about(point, rng, count=60, widest=0.5):
    """From wider than a radian to a millionth of one, with the point often at an edge."""
    size = 10 ** (rng.uniform(-6, widest, (count, 1)) + rng.uniform(-1, 0, (count, 6)))
    share = np.clip(rng.uniform(-0.3, 1.3, (count, 6)), 0, 1)
    lower, upper = point - size * share - 1e-8, point + size * (1 - share) + 1e-8
    revolutions = slice(REVOLUTIONS1, REVOLUTIONS2 + 1)
    spare = rng.integers(3, size=(2, count, 2)) * (rng.random((count, 1)) < 0.4)
    lower[:, revolutions], upper[:, revolutions] = (
        np.maximum(point[revolutions] - spare[0], 0),
        point[revolutions] + spare[1],
    )
    lower[:, WAY] = upper[:, WAY] = point[WAY]
    for corner in (lower, upper):
        corner[:, ENERGY] = np.clip(corner[:, ENERGY], *((1, 2) if point[ENERGY] > 1 else (-1, 1)))
    return lower, upper


def share_lost(name, ceiling_factor=1 + 1e-7, widest=0.5, wrong=None, **sampling):
    """Of the boxes about true transfers, under limits that those only just keep."""
    (problem, transfers), rng, lost = sample(name, **sampling), np.random.default_rng(1), []
    for transfer in transfers:
        limits = {key: value for key, value in transfer.limits.items() if rng.random() < 0.4}
        departure, flight = transfer.times
        windows = {"latest": departure, "longest": flight, "horizon": departure + flight}
        windows = {key: value + 1e-8 for key, value in windows.items() if rng.random() < 0.3}
        if wrong:
            limits[wrong[0]] = transfer.limits[wrong[0]] * wrong[1]
        ceiling = transfer.cost * ceiling_factor
        if ceiling_factor > 1:
            ceiling = rng.choice([ceiling, 1.2 * ceiling, math.inf])
        lower, upper = boxes_about(transfer.point, rng, widest=widest)
        rules = leg_rules(1.0, **limits)
        least, _ = bound_boxes(
            problem._replace(**windows),
            rules,
            np.empty((0, 2)),
            np.empty((0, 1, 5)),
            lower,
            upper,
            ceiling,
        )
        inside = np.all((lower <= transfer.point + 1e-8) & (transfer.point - 1e-8 <= upper), axis=1)
        lost.append(~inside | ~(least <= transfer.cost * (1 + 1e-7)))
    return np.mean(lost)


@pytest.mark.parametrize("name", PAIRS)
def test_no_true_transfer_is_ever_discarded(name):
    assert share_lost(name) == 0


def test_the_sample_has_every_kind_of_arc():
    transfers = sample("inclined")[1]
    kinds = {
        (t.point[WAY], t.point[ENERGY] > 1, t.limits["max_revolutions"] > 0) for t in transfers
    }
    assert len(kinds) == 6


def test_control_a_ceiling_set_too_low_discards_true_transfers():
    assert share_lost("inclined", ceiling_factor=0.999, widest=-5) > 0.7


@pytest.mark.parametrize(
    "wrong", [("min_periapsis", 1.01), ("surface", 1.01), ("max_impulse", 0.99), ("direction", -1)]
)
def test_control_a_limit_set_too_tight_discards_true_transfers(wrong):
    assert share_lost("inclined", widest=-5, wrong=wrong) > 0.7


def test_the_times_of_a_box_enclose_those_of_its_transfers():
    (problem, transfers), rng = sample("eccentric"), np.random.default_rng(2)
    for transfer in transfers:
        first, last = time_windows(problem, *boxes_about(transfer.point, rng, 10))
        assert np.all((first <= transfer.times) & (transfer.times <= last))
