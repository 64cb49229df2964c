"""A result's tables and states, its dates, and what `help()` says."""

import datetime
import pydoc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy.time import Time, TimeDelta
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt.core.descriptions import field_facts
from rdvopt.core.run import Proof
from tests.support import MODELS, command, fly_with_scipy, scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")


@pytest.fixture(scope="module")
def leo():
    return rdvopt.solve(
        scenario("leo-to-geo").replace(epoch="2030-01-01T06:00", dynamics="two-body")
    )


def test_burns_and_events_are_tables_with_dates(leo):
    burns, events = leo.burns, leo.events
    assert burns["dv"].sum() == pytest.approx(leo.objective)
    local = burns[["dv_radial", "dv_transverse", "dv_normal"]].to_numpy()
    assert np.linalg.norm(local, axis=1) == pytest.approx(burns["dv"].to_numpy())
    since = (burns["date"] - pd.Timestamp("2030-01-01T06:00")).dt.total_seconds()
    assert since.to_numpy() == pytest.approx(burns["t"].to_numpy(), abs=1e-3)
    assert events[["body", "date"]].values.tolist() == [["target", burns["date"][1]]]


def test_a_model_with_no_orbits_has_events_but_no_states():
    result = rdvopt.solve(scenario("ferry-round"))
    assert result.events["body"].tolist() == [met.body for met in result.encounters]
    assert "date" not in result.events and result.burns.empty
    with pytest.raises(rdvopt.InputError, match="no orbits"):
        result.states([0.0])


def test_states_follow_the_wait_the_transfer_and_the_target(leo):
    (first, second), model = leo.impulses, leo.model
    r, v = leo.states([0.0, first.t, first.t + 5000.0, second.t + 100.0])
    assert r.shape == v.shape == (4, 3)
    waited = fly_with_scipy(r[0], v[0], first.t, model.mu)
    assert r[1] == pytest.approx(waited[0], abs=1e-3)
    assert v[1] == pytest.approx(waited[1] + first.dv, abs=1e-6)
    assert r[2] == pytest.approx(fly_with_scipy(r[1], v[1], 5000.0, model.mu)[0], abs=1e-4)
    assert v[3] == pytest.approx(model.state(model.target, second.t + 100.0)[1])


@pytest.mark.parametrize(
    "noon",
    [
        "2030-01-01T12:00",
        ["2030-01-01T12:01:09.184 TT"],
        [datetime.datetime(2030, 1, 1, 12)],
        np.array(["2030-01-01T12"], "M8[s]"),
        pd.date_range("2030-01-01T12", periods=1),
        Time(["2030-01-01T12:00:00"]),
        ["6 h"],
        21600,
    ],
)
@pytest.mark.filterwarnings("ignore:.*dubious year")
def test_states_take_dates_of_any_kind(leo, noon):
    assert leo.states(noon)[0] == pytest.approx(leo.states([21600.0])[0], abs=1e-2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [([[-5.0]], "outside the flight"), ([[np.nan]], "finite"), ([[0.0], 1], "does not fly")],
)
def test_states_refuse_what_was_not_flown(leo, arguments, cause):
    with pytest.raises(rdvopt.InputError, match=cause):
        leo.states(*arguments)


def test_states_under_thrust_agree_with_an_integration():
    result = rdvopt.solve(scenario("earth-mars-low-thrust"))
    s, mu = result.samples, result.model.mu
    k = int(np.argmax(np.diff(s.t) * (np.linalg.norm(s.thrust, axis=1)[:-1] > 0.4)))

    def rates(t, y):
        thrust = [np.interp(t, s.t[k : k + 2], axis) for axis in s.thrust[k : k + 2].T]
        pull = -mu * y[:3] / np.linalg.norm(y[:3]) ** 3
        burning = np.linalg.norm(thrust) * 1e-3 / result.model.spacecraft.exhaust_speed
        return [*y[3:6], *(pull + 1e-3 * np.array(thrust) / y[6]), -burning]

    span = s.t[k], 0.3 * s.t[k] + 0.7 * s.t[k + 1]
    flown = solve_ivp(rates, span, [*s.r[k], *s.v[k], s.mass[k]], "DOP853", rtol=1e-13).y[:, -1]
    assert result.states(span[1])[0][0] == pytest.approx(flown[:3], abs=0.1)


@pytest.mark.parametrize("scale", ["UTC", "TDB", "GPS"])
def test_dates_are_shown_in_the_scale_of_the_epoch_and_a_saved_result_keeps_it(scale, tmp_path):
    model = scenario("intercept").replace(epoch=f"2031-05-06T07:08:09 {scale}")
    rdvopt.solve(model).save(tmp_path / "result.json")
    text = str(rdvopt.load_result(tmp_path / "result.json"))
    assert f"date ({scale})" in text and "2031-05-06T07:08:09" in text


def test_a_new_epoch_keeps_dates_as_dates_and_spans_as_spans():
    dated = scenario("leo-to-geo").replace(epoch="2030-01-01 TDB", horizon="2030-01-03 TDB")
    assert dated.replace(epoch="2030-01-02 TDB").horizon == 86400
    assert dated.replace(limits={}).replace(epoch="2029-12-31 TDB").horizon == 3 * 86400
    assert dated.replace(horizon="2 d").replace(epoch="2030-01-02 TDB").horizon == 2 * 86400


def test_a_time_delta_of_astropy_is_a_span():
    model = scenario("leo-to-geo").replace(horizon=TimeDelta(1.5, format="jd"))
    assert model.horizon == 1.5 * 86400


def test_passed_checks_take_one_line_unless_all_are_asked_for():
    short, full = (
        command("solve", MODELS / "intercept.toml", *f).stdout for f in ([], ["--checks"])
    )
    assert "all checks passed" in short and "position miss" in short and "horizon" not in short
    assert "horizon" in full


def test_the_version_is_printed():
    assert command("--version").stdout == f"rdvopt {rdvopt.__version__}\n"


def public_classes():
    things = [getattr(m, name) for m in (rdvopt, rdvopt.solvers) for name in m.__all__]
    return [thing for thing in things if isinstance(thing, type)]


@pytest.mark.parametrize("cls", public_classes(), ids=lambda cls: cls.__name__)
def test_help_describes_every_class_and_field(cls):
    assert vars(cls).get("__doc__") and not cls.__doc__.lstrip().startswith(
        (cls.__name__ + "(", "Fields")
    )
    if hasattr(cls, "model_fields") or hasattr(cls, "__dataclass_fields__"):
        assert [fact.name for fact in field_facts(cls) if not fact.description] == []


def test_help_gives_units_and_defaults():
    text = pydoc.render_doc(rdvopt.Tour)
    assert "horizon (s, required)" in text and "service_time (s, default 0)" in text
    assert rdvopt.Tour.model_fields["horizon"].description


def test_help_shows_what_a_subclass_sets_and_nothing_of_pydantic():
    text = pydoc.render_doc(rdvopt.OrbitalModel, renderer=pydoc.plaintext)
    assert "honoured_dynamics: The values of `dynamics`" in text and "refly" in text
    assert "__pydantic" not in text and "model_dump" not in text
    assert "takes: The formulations" in rdvopt.Solver.__doc__


def test_a_bound_that_says_nothing_is_not_read_back_as_a_proof_of_infeasibility(leo, tmp_path):
    replace(leo, proof=Proof("problem", -np.inf, leo.objective)).save(tmp_path / "result.json")
    assert rdvopt.load_result(tmp_path / "result.json").proof.bound == -np.inf
