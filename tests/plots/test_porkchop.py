"""The porkchop between planets, its grid and the launch period."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date

import rdvopt
from rdvopt import astro
from rdvopt.core.units import DAY
from tests.support import MODELS, circle, command, scenario

VIEW = {"departure": ("2026-10-01", "2026-12-01"), "arrival": ("2027-05-01", "2027-11-01")}


@pytest.fixture(scope="module")
def mars():
    return scenario("mars-2026")


def test_each_row_of_the_grid_is_a_lambert_arc(mars):
    table = rdvopt.porkchop_table(mars, **VIEW, step="10 d")
    assert len(table) == 7 * 19 and table["keeps_limits"].sum() == len(table)
    table = table[table["c3"] < 50]
    leave = (table["departure"] - pd.Timestamp("2026-06-01")).dt.total_seconds().to_numpy()
    flight = table["flight_time"].to_numpy()
    earth, goal = mars.states(mars.chaser, leave), mars.states(mars.target, leave + flight)
    arcs = astro.lambert(earth[:, :3], goal[:, :3], flight, mars.mu)
    (x, y, z), tilt = (arcs.v1 - earth[:, 3:]).T, math.radians(23.4392911)
    y, z = y * math.cos(tilt) - z * math.sin(tilt), y * math.sin(tilt) + z * math.cos(tilt)
    due = {
        "c3": x**2 + y**2 + z**2,
        "declination": np.degrees(np.arctan2(z, np.hypot(x, y))),
        "right_ascension": np.degrees(np.arctan2(y, x)) % 360,
        "arrival_v_infinity": np.linalg.norm(arcs.v2 - goal[:, 3:], axis=1),
    }
    for name, values in due.items():
        assert table[name].to_numpy() == pytest.approx(values, rel=1e-5, abs=1e-4)


def test_the_launch_period_is_under_the_grid_and_touches_the_optimum(mars):
    model = mars.replace(departure={"periapsis_altitude": "200 km", "max_declination": "25 deg"})
    period = rdvopt.launch_period(model, departure=VIEW["departure"]).set_index("departure")
    grid = rdvopt.porkchop_table(model, departure=VIEW["departure"], flight_time=("150 d", "400 d"))
    least = grid[grid["keeps_limits"]].groupby("departure")["objective"].min()
    assert len(period) == 62 and (period["declination"].abs() <= 25 + 1e-6).all()
    assert (period["objective"] <= least + 1e-9).all()
    assert 0 <= period["objective"].min() - rdvopt.solve(model).objective < 1e-3


def test_the_picture_has_dates_on_both_axes_and_the_quantities_asked_for(mars):
    show = ["c3", "arrival-speed", "declination"]
    figure = rdvopt.porkchop(mars, **VIEW, show=show, launch_period=True)
    axes = figure.axes[0]
    star = next(line for line in axes.lines if line.get_label() == "optimum").get_xydata()[0]
    assert [f"{date:%Y-%m-%d}" for date in num2date(star)] == ["2026-11-01", "2027-09-07"]
    assert axes.images[0].get_array().min() == pytest.approx(9.18, abs=0.01)
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert {"arrival speed (km/s)", "declination (deg)"} <= set(legend)
    assert np.nanmin(figure.axes[-1].lines[0].get_ydata()) == pytest.approx(4.5155, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"show": "c4"}, "unknown quantity"),
        ({"against": "date"}, "against"),
        ({"against": "flight-time", "arrival": VIEW["arrival"]}, "needs against"),
        ({"departure": VIEW["departure"], "arrival": ("1 d", "30 d")}, "no departure"),
    ],
)
def test_an_impossible_view_is_refused(mars, options, message):
    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.porkchop(mars, **options)


def test_the_command_writes_both_tables_without_a_picture(tmp_path):
    files = ["--table", "grid.csv", "--launch-period", "period.csv", "--step", "50 d"]
    assert command("porkchop", MODELS / "mars-2026.toml", *files, cwd=tmp_path).returncode == 0
    grid, period = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("grid", "period"))
    assert len(period) == 7 and set(grid["flight_time"] / DAY) == set(range(50, 401, 50))


def test_a_declination_limit_marks_the_ordinary_arcs_and_swaps_in_no_retrograde_one():
    keys = {"center": "sun", "epoch": "2031-01-01", "horizon": "2032-06-01"}
    keys |= {"chaser": "earth", "target": "venus", "minimize": "c3"}
    view = {"departure": ("2031-06-01", "2031-08-01"), "flight_time": ("160 d", "200 d")}
    free, limited = (
        rdvopt.porkchop_table(rdvopt.LambertRendezvous(**keys, **ends), **view, step="5 d")
        for ends in ({}, {"departure": {"max_declination": "28.5 deg"}})
    )
    assert np.allclose(limited["c3"], free["c3"]) and not limited["keeps_limits"].all()
    assert (limited["keeps_limits"] == (free["declination"].abs() <= 28.5)).all()


TO_MARS = {"center": "sun", "epoch": "2033-01-01", "chaser": "earth", "target": "mars"}
TO_MARS |= {"horizon": "600 d", "launch_window": ["60 d", "160 d"]}


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (rdvopt.LambertRendezvous, {"launch_window": ["40 d", "40 d"]}),
        (rdvopt.LambertRendezvous, {"earliest_arrival": "600 d"}),
        (rdvopt.GravityAssist, {"legs": [{"max_time": "120 d"}]}),
        (rdvopt.GravityAssist, {"legs": [{"min_time": "350 d", "max_revolutions": 0}]}),
    ],
)
def test_no_flight_that_the_scenario_forbids_is_shown_as_better(kind, keys):
    model = kind(**TO_MARS | keys)
    best = rdvopt.solve(model).objective
    assert best > 1.1 * rdvopt.solve(kind(**TO_MARS)).objective
    grid, period = rdvopt.porkchop_table(model, step="2 d"), rdvopt.launch_period(model, step="2 d")
    assert grid["objective"][grid["keeps_limits"]].min() >= best * (1 - 1e-6)
    assert period["objective"].min() == pytest.approx(best, rel=1e-3)
    assert rdvopt.porkchop(model, launch_period=True).axes


def test_a_model_of_ones_own_is_mapped_up_to_its_field_horizon():
    class Endless(rdvopt.OrbitalModel):
        target: rdvopt.Body

        def bodies(self):
            return {"target": self.target}

    class Timed(Endless):
        horizon: rdvopt.Duration

    keys = {"center": "canonical", "chaser": circle(1), "target": circle(2, 60)}
    assert 8.5 < rdvopt.porkchop_table(Timed(**keys, horizon=9))["arrival"].max() <= 9 + 1e-9
    with pytest.raises(rdvopt.InputError, match="needs a horizon"):
        rdvopt.porkchop_table(Endless(**keys))
