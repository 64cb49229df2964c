"""Tables of states: uneven steps, burns, gaps and close passes, against integration."""

import re
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import InputError, LambertRendezvous
from rdvopt.astro.orbits.tracks import track_states
from rdvopt.dynamics.planets import planet_states
from rdvopt.dynamics.state_table import StateTable
from tests import catalogue_samples as made
from tests.catalogue_samples import CRAFT, EARTH, JD
from tests.catalogues.test_catalogue_layouts import DAY, SUN
from tests.support import circle, fly_with_scipy

LOW = {"center": "earth", "dynamics": "two-body", "epoch": "2021-03-01"}


@cache
def station(*legs):
    """Its states under J2. A leg is an end, a push along the way, and an impulse at that end."""

    def rates(_, y, push):
        r, v, size = y[:3], y[3:], np.linalg.norm(y[:3])
        oblate = 1.5 * 1.08263e-3 * (6378.137 / size) ** 2 * ([1, 1, 3] - 5 * (r[2] / size) ** 2)
        return np.append(v, -EARTH * r / size**3 * (1 + oblate) + push * v / np.linalg.norm(v))

    start, state, flights = 0.0, CRAFT, []
    for end, push, impulse in legs:
        keys = {"rtol": 1e-12, "atol": 1e-12, "dense_output": True, "args": (push,)}
        flights.append(solve_ivp(rates, (start, end), state, "DOP853", **keys).sol)
        start, state = end, flights[-1](end)
        state[3:] *= 1 + impulse / np.linalg.norm(state[3:])
    ends = [leg[0] for leg in legs[:-1]]
    return lambda times: np.array([flights[np.searchsorted(ends, t)](t) for t in times])


def printed(states):
    return np.hstack([states[:, :3].round(6), states[:, 3:].round(9)])


def oem(motion, times, **about):
    dates = np.datetime64("2021-03-01") + np.round(np.multiply(times, 1e3)).astype("m8[ms]")
    rows = zip(dates, printed(motion(times)).tolist(), strict=True)
    lines = "".join(f"{date} {' '.join(map(str, state))}\n" for date, state in rows)
    return f"META_START\n{made.kvn(made.ABOUT | about)}META_STOP\n{lines}"


def saved(folder, *segments):
    (folder / "table.oem").write_text(made.kvn({}, "OEM") + "".join(segments))
    return {"file": folder / "table.oem"}


def worst_miss(motion, times):
    """In metres: the largest error, and the largest where the estimate is under 15 m."""
    table = StateTable(times=times, states=printed(motion(times)))
    probes = np.linspace(times[0], times[-1], 401)
    misses = 1e3 * np.linalg.norm((table.at(probes, EARTH) - motion(probes))[:, :3], axis=1)
    trusted = [table.interpolant(EARTH).error_at(t)[0] < 0.015 for t in probes]
    return misses.max(), misses[trusted].max(), np.mean(trusted)


COAST = ((30_000.0, 0.0, 0.0),)
EVEN = np.arange(0.0, 9001.0, 240.0)


@pytest.mark.parametrize("seed", range(5))
def test_rows_at_any_spacing_do_no_harm(seed):
    rng = np.random.default_rng(seed)
    extra = rng.choice(EVEN, 12, replace=False) + 10.0 ** rng.uniform(-3, 2, 12)
    times = np.unique([*EVEN, *extra, EVEN[-1] + 0.05, *rng.uniform(0, 9000, 10)])
    miss, _, trusted = worst_miss(station(*COAST), times)
    assert miss < 0.1 and trusted == 1


def test_a_reboost_with_rows_of_its_own_is_followed():
    """As NASA's files of the ISS have it: 240 s, then under a second, then 2 s through the burn."""
    motion = station((4800.4, 0.0, 0.0), (5400.4, 2e-6, 0.0), (9000.0, 0.0, 0.0))
    burn = np.arange(4800.4, 5401, 2.0)
    miss, _, trusted = worst_miss(motion, np.r_[EVEN[:21], burn, np.arange(5400.9, 9000, 240.0)])
    assert miss < 0.2 and trusted == 1


@pytest.mark.parametrize("t", [4810.0, 4860.0, 4920.0, 5000.0])
def test_a_burn_between_two_rows_spoils_that_step_alone_and_is_seen(t):
    miss, accepted, trusted = worst_miss(station((t, 0.0, 0.02), (9000.0, 0.0, 0.0)), EVEN)
    assert miss > 100 and accepted < 40 and trusted > 0.96


@pytest.mark.parametrize("lost", [4, 8, 30, 90])
def test_the_error_in_a_gap_is_known_to_a_factor_of_ten(lost):
    motion, times = station(*COAST), np.delete(np.arange(0.0, 30_000, 240.0), range(20, 20 + lost))
    table, middle = StateTable(times=times, states=motion(times)), times[19:21].mean(keepdims=True)
    miss = np.linalg.norm((table.at(middle, EARTH) - motion(middle))[0, :3])
    estimate, rows = table.interpolant(EARTH).error_at(middle[0])
    assert 0.1 < estimate / miss < 10 and rows == tuple(times[19:21])


def fixed_transfer(target, arrival, **keys):
    times = {"horizon": f"{arrival} s", "earliest_arrival": f"{arrival} s"}
    keys = LOW | {"chaser": circle("7000 km", i=36), "limits": {"max_wait": "0 s"}} | keys
    return LambertRendezvous(**keys, **times, target=target)


def test_an_answer_in_a_gap_is_refused_with_its_dates_and_one_beside_it_is_not(tmp_path):
    motion = station(*COAST)
    target = saved(tmp_path, oem(motion, np.delete(EVEN, range(10, 22))))
    stretch = "RELAY is too coarse from 2021-03-01T00:36:00 UTC to 2021-03-01T01:28:00 UTC"
    with pytest.raises(InputError, match=stretch) as refusal:
        rdvopt.solve(model := fixed_transfer(target, 3700))
    size = float(re.search(r"off by (\S+) km", str(refusal.value))[1])
    miss = np.linalg.norm(model.state(model.target, 3700.0)[0] - motion([3700.0])[0, :3])
    assert 0.1 < size / miss < 10
    beyond = rdvopt.solve(fixed_transfer(target, 7000))
    assert beyond.impulses[-1].r == pytest.approx(motion([7000.0])[0, :3], abs=1e-3)


def test_a_chaser_is_not_left_within_a_gap(tmp_path):
    chaser = saved(tmp_path, oem(station(*COAST), np.delete(EVEN, range(1, 14))))
    keys = {"chaser": chaser, "epoch": "2021-03-01T00:25:00"}
    with pytest.raises(InputError, match="RELAY is too coarse from 2021-03-01T00:00:00"):
        rdvopt.solve(fixed_transfer(circle("7500 km", i=36), 2500, **keys))


@cache
def passing_rock():
    """It passes 60,000 km from the Earth on day 100.4, which changes its velocity by 2 km/s."""
    from scipy.interpolate import CubicHermiteSpline

    days = np.arange(-1.0, 125.0, 0.5)
    known = planet_states("earth", JD - 2451544.5 + days)
    earth = CubicHermiteSpline(days * DAY, known[:, :3], known[:, 3:])

    def rates(t, y):
        r, near = y[:3], y[:3] - earth(t)
        pull = SUN * r / np.linalg.norm(r) ** 3 + EARTH * near / np.linalg.norm(near) ** 3
        return np.append(y[3:], -pull)

    t = 100.4 * DAY
    state = np.append(earth(t) + np.array([0, 0, 6e4]), earth(t, 1) + np.array([5, 4, 0]))
    keys = {"rtol": 1e-12, "atol": 1e-9, "dense_output": True}
    early, late = (
        solve_ivp(rates, (t, end), state, "DOP853", **keys).sol for end in (0, 124 * DAY)
    )
    return lambda time: (early if time < t else late)(time)


def to_the_rock(folder, step, day):
    rows = [(JD + d, made.vectors(passing_rock()(d * DAY))) for d in range(0, 121, step)]
    (folder / "rock.txt").write_text(made.horizons(rows))
    keys = {"center": "sun", "epoch": f"JD {JD}", "chaser": circle("1.1 au", anomaly=270)}
    return rdvopt.solve(fixed_transfer({"file": folder / "rock.txt"}, day * DAY, **keys))


@pytest.mark.parametrize("day", [98.5, 100, 101, 102, 102.7, 104])
def test_a_rendezvous_beside_a_close_pass_is_solved(tmp_path, day):
    result, goal = to_the_rock(tmp_path, 1, day), passing_rock()(day * DAY)
    (r, v), (first, last) = result.model.state(result.model.chaser, 0.0), result.impulses
    r, v = fly_with_scipy(r, v + first.dv, day * DAY, SUN)
    assert r == pytest.approx(goal[:3], abs=150)
    assert v + last.dv == pytest.approx(goal[3:], abs=1e-3)


@pytest.mark.parametrize("row", [101, 102, 103])
def test_uneven_rows_round_a_close_pass_can_each_be_met(row):
    times = np.sort(np.append(np.arange(121.0) * DAY, 100.4 * DAY + np.array([-90.0, 7.0, 3e4])))
    states = np.array([passing_rock()(t) for t in times])
    keys = {"center": "sun", "epoch": f"JD {JD}", "chaser": circle("1.1 au", anomaly=270)}
    model = fixed_transfer({"ephemeris": {"times": times, "states": states}}, times[row], **keys)
    (r, v), (first, last) = model.state(model.chaser, 0.0), rdvopt.solve(model).impulses
    r, v = fly_with_scipy(r, v + first.dv, times[row], SUN)
    assert r == pytest.approx(states[row, :3], abs=0.1)
    assert v + last.dv == pytest.approx(states[row, 3:], abs=1e-7)


def test_a_track_holds_on_the_rows_next_to_a_pass_within_a_long_horizon():
    days = np.arange(121.0)
    table = {"times": days * DAY, "states": np.array([passing_rock()(d * DAY) for d in days])}
    keys = {"center": "sun", "epoch": f"JD {JD}", "horizon": "117.3 d", "chaser": circle("1.1 au")}
    model, times = LambertRendezvous(**keys, target={"ephemeris": table}), days[95:106] * DAY
    misses = (
        track_states(model.propagator.track(model.target, model.horizon), times)
        - table["states"][95:106]
    )
    assert np.abs(misses[:, :3]).max() < 0.1 and np.abs(misses[:, 3:]).max() < 1e-6


@pytest.mark.parametrize(("step", "day"), [(1, 100.5), (10, 104)])
def test_a_step_across_a_close_pass_is_refused(tmp_path, step, day):
    with pytest.raises(InputError, match="too coarse from 2019-10-10T00:00:00 TDB"):
        to_the_rock(tmp_path, step, day)


def test_objects_that_share_a_name_stay_apart(tmp_path):
    one = station(*COAST)

    def other(times):
        return one(np.add(times, 100.0))

    target = saved(tmp_path, oem(one, EVEN), oem(other, EVEN, OBJECT_ID="2030-001B"))
    with pytest.raises(InputError, match=r'offers 2 bodies; .* "RELAY \(2030-001A\)"'):
        fixed_transfer(target, 2400)
    for name, motion in (("2030-001A", one), ("RELAY (2030-001B)", other)):
        model = fixed_transfer(target | {"name": name}, 2400)
        assert model.states(model.target, 1e3) == pytest.approx(motion([1e3]), abs=1e-3)
    with pytest.raises(InputError, match=r"two segments of one name .* km apart"):
        fixed_transfer(saved(tmp_path, oem(one, EVEN), oem(other, EVEN)), 2400)
    assert fixed_transfer(
        saved(tmp_path, oem(one, EVEN), oem(one, EVEN[3:])), 2400
    ).target.ephemeris
