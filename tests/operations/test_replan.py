"""Plans from a newer state."""

import json

import numpy as np
import pytest

import rdvopt
from tests.burning import PAIR, TOUR, commands, flown, solved
from tests.support import command, scenario


def body(t, state):
    r, v = np.reshape(state[:6], (2, 3)).tolist()
    return {"epoch": f"{float(t)!r} s", "position": f"{r} km", "velocity": f"{v} km/s"}


def state_of(result, t, vehicle=None):
    return np.hstack(result.states([t], vehicle))[0]


def made(result):
    return [burn for burn in result.impulses if burn.size]


def assert_whole(result, folder):
    result.save(folder / "new.json")
    saved = rdvopt.load_result(folder / "new.json")
    assert rdvopt.check(saved).passed
    assert rdvopt.margins(saved, {}, flights=1).delta_v["50"] == pytest.approx(
        saved.trajectory.delta_v
    )
    return saved


@pytest.mark.parametrize(
    ("name", "done"),
    [("rendezvous", 0), ("under J2", 0), ("tour", 2), ("loaded tour", 0)],
)
@pytest.mark.parametrize("axis", range(3))
def test_ten_metres_change_the_plan_by_about_as_little(name, done, axis):
    result = solved(name)
    old = made(result)[done:]
    t = max(old[0].t - 600, 0.0)
    new = rdvopt.replan(result, body(t, state_of(result, t) + 0.01 * np.eye(6)[axis]))
    assert [e.body for e in new.encounters] == [e.body for e in result.encounters if e.t > t]
    assert len(made(new)) == len(old)
    assert max(np.linalg.norm(a.dv - b.dv) for a, b in zip(made(new), old, strict=True)) < 2e-4
    assert max(abs(a.t - b.t) for a, b in zip(made(new), old, strict=True)) < 2.0
    assert new.final_mass == pytest.approx(result.final_mass, abs=0.1)


@pytest.mark.parametrize(
    ("name", "missed"), [("under J2", 1), ("rendezvous", 0), ("intercept", 0), ("tour", 0)]
)
def test_after_a_missed_burn_the_rest_is_flown_from_the_mass_that_is_left(name, missed, tmp_path):
    result = solved(name)
    model, burns = result.model, made(result)
    t, start = burns[missed].end + 60, np.append(model.states(model.chaser, 0.0), 1000.0)
    state = flown(model, start, 0.0, commands(burns[:missed]), t)
    new = assert_whole(rdvopt.replan(result, body(t, state)), tmp_path)
    assert f"burn {missed + 1} of the plan was missed" in new.message
    assert new.model.spacecraft.mass == pytest.approx(state[6], rel=1e-10)
    assert [e.body for e in new.encounters] == [e.body for e in result.encounters]
    met = new.encounters[0]
    end = flown(model, state, t, commands(b for b in new.impulses if b.t < met.t), met.t)
    assert min(burn.t for burn in new.impulses) >= t
    assert np.linalg.norm(end[:3] - model.state(model.bodies()[met.body], met.t)[0]) < 1e-3


def test_a_state_within_a_burn_leaves_the_rest_of_it():
    result = solved("rendezvous")
    first = result.impulses[0]
    t = first.t + first.duration / 2
    new = rdvopt.replan(result, body(t, state_of(result, t)))
    assert (new.impulses[0].t, new.impulses[0].end) == pytest.approx((t, first.end))
    assert new.final_mass == pytest.approx(result.final_mass)


def test_an_arrival_that_was_missed_at_the_horizon_needs_a_later_one():
    result = rdvopt.solve(rdvopt.LambertRendezvous(**PAIR))
    first, t = result.impulses[0], result.model.horizon + 300
    start = np.reshape(state_of(result, first.t), (2, 3))
    state = body(t, np.hstack(rdvopt.astro.propagate(*start, t - first.t, result.model.mu)))
    with pytest.raises(rdvopt.InputError, match="burn 2 of the plan was missed; a later --horizon"):
        rdvopt.replan(result, state)
    new = rdvopt.replan(result, state, horizon="9 h")
    assert "burn 2 of the plan was missed" in new.message and t < new.encounters[0].t <= 9 * 3600
    assert rdvopt.check(new).passed


def test_with_no_time_for_two_burns_the_last_one_stands_if_it_still_arrives(tmp_path):
    model = rdvopt.LambertRendezvous(**PAIR, limits={"min_coast": "20 min"})
    arrival = f"{rdvopt.solve(model).encounters[0].t} s"
    result = rdvopt.solve(model.replace(horizon=arrival))
    state = state_of(result, t := result.encounters[0].t - 300)
    (burn,) = made(assert_whole(rdvopt.replan(result, body(t, state)), tmp_path))
    assert (burn.t, *burn.dv) == pytest.approx((result.impulses[1].t, *result.impulses[1].dv))
    with pytest.raises(rdvopt.InputError, match=r"1 km from where.*min_coast.*a later --horizon"):
        rdvopt.replan(result, body(t, state + np.eye(6)[2]))


def test_a_row_of_a_table_gives_its_mass_and_a_state_needs_its_date(tmp_path):
    result = solved("rendezvous")
    result.save(tmp_path / "plan.json")
    state, saved = state_of(result, 0.0), rdvopt.load_result(tmp_path / "plan.json")
    header = "epoch,x (km),y (km),z (km),vx (km/s),vy (km/s),vz (km/s),mass (t)"
    (tmp_path / "fix.csv").write_text(f"{header}\n2030-01-01,{','.join(map(str, state))},0.9")
    new = rdvopt.replan(saved, tmp_path / "fix.csv")
    assert new.model.spacecraft.mass == 900 and new.to_dict()["time_scale"] == "UTC"
    with pytest.raises(rdvopt.InputError, match="epoch is missing"):
        rdvopt.replan(result, {k: v for k, v in body(0, state).items() if k != "epoch"})


def test_one_vehicle_of_a_fleet_keeps_its_order_its_return_and_what_is_left_of_its_budget(tmp_path):
    fleet = [{"count": 2, "max_delta_v": "3 km/s"}]
    result = rdvopt.solve(
        rdvopt.Tour(
            **TOUR | {"horizon": "14 h"},
            vehicles=fleet,
            return_to_start=True,
            spacecraft={"mass": "2000 kg", "isp": "300 s"},
        )
    )
    vehicle = result.encounters[0].vehicle
    own = result.trajectory.of_vehicle(vehicle)
    t = (own.impulses[2].t + own.impulses[3].t) / 2
    new = rdvopt.replan(
        result, body(t, state_of(result, t, vehicle) + 1e-4 * np.eye(6)[3]), vehicle=vehicle
    )
    assert [e.body for e in new.encounters] == [e.body for e in own.encounters[1:]]
    spent = sum(burn.size for burn in own.impulses[:3])
    assert new.model.vehicles[0].max_delta_v == pytest.approx(3.0 - spent)
    assert_whole(new, tmp_path)


def test_the_new_plan_runs_to_the_next_depot_in_time_for_the_old_one_to_go_on(tmp_path):
    vehicle = {
        "dry_mass": "300 kg",
        "isp": "300 s",
        "max_payload": "100 kg",
        "max_propellant": "200 kg",
    }
    keys = {"depots": [TOUR["chaser"] | {"name": "Base"}], "vehicles": [vehicle], "horizon": "16 h"}
    result = rdvopt.solve(rdvopt.Tour(**TOUR | keys), {"solver": "anneal", "moves": 5000})
    names, t = [met.body for met in result.encounters], result.impulses[0].t + 60
    new = rdvopt.replan(result, body(t, state_of(result, t) + 0.1 * np.eye(6)[1]))
    assert [met.body for met in new.encounters] == names[: (stop := names.index("Base") + 1)]
    assert new.encounters[-1].t <= result.impulses[2 * stop].t and "old plan stands" in new.message
    assert new.model.vehicles[0].max_propellant < 200
    assert_whole(new, tmp_path)


def test_a_launch_is_over_and_the_arrival_keeps_its_price(tmp_path):
    result = rdvopt.solve(scenario("mars-2026"))
    t = result.encounters[0].t + 30 * 86400
    new = assert_whole(
        rdvopt.replan(result, body(t, state_of(result, t) + 1e4 * np.eye(6)[0])), tmp_path
    )
    trim, capture = new.impulses
    assert trim.t >= t and 1e-4 < trim.size < 5e-3
    assert capture.size == pytest.approx(result.impulses[-1].size, abs=5e-3)


def test_the_command_takes_an_opm_with_its_mass_and_an_oem_at_a_date(tmp_path):
    result = solved("under J2")
    result.save(tmp_path / "plan.json")
    rdvopt.write_oem(result, tmp_path / "plan.oem")
    t = made(result)[0].end + 300
    new = rdvopt.replan(result, tmp_path / "plan.oem", at=f"{t} s", mass="900 kg")
    assert new.model.chaser.position == pytest.approx(state_of(result, t)[:3], abs=1e-5)
    rdvopt.write_opm(new, tmp_path / "now.opm")
    done = command(
        "replan", "plan.json", "--state", "now.opm", "--json", "--plot", "new.png", cwd=tmp_path
    )
    assert done.returncode == 0 and (tmp_path / "new.png").exists()
    assert json.loads(done.stdout)["final_mass"] == pytest.approx(new.final_mass, abs=1e-3)
    again = rdvopt.replan(new, body(t + 100, state_of(new, t + 100)))
    assert again.objective == pytest.approx(new.objective, rel=1e-6)
    for last in body(1e5, state_of(result, 1e5)), tmp_path / "plan.oem":
        with pytest.raises(rdvopt.InputError, match="the plan is over"):
            rdvopt.replan(result, last)
    with pytest.raises(rdvopt.InputError, match="the plan begins after it"):
        rdvopt.replan(new, body(0, state_of(result, 0)))
