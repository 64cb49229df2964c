"""The variations in which engineers bring one flight give the same body, or name their doubt."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from astropy.time import Time

from rdvopt import InputError, LambertRendezvous, Tour, load_result, solve
from rdvopt.dynamics.state_table import StateTable
from tests import catalogue_samples as made
from tests.catalogues.test_catalogue_layouts import listed, satellite
from tests.catalogues.test_operator_files import (
    DATES,
    LOW,
    STATES,
    TIMES,
    assert_follows_the_flight,
    gmat,
    in_frame,
    model_of,
    numbers,
    oem,
    sp3,
    stk,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*is Earth-fixed, and is turned")
AXES = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s"]


def table(heading="date", dates=DATES.isot, states=STATES, title="", rows=slice(None)):
    lines = np.array([f"{d},{numbers(row, ',')}" for d, row in zip(dates, states, strict=True)])
    return "\n".join([title, ",".join([heading, *AXES[: states.shape[1]]]), *lines[rows]])


def dated_stk(form, dates):
    rows = (f"{date} {numbers(1e3 * row)}" for date, row in zip(dates, STATES, strict=True))
    head = f"stk.v.12.0\nCoordinateSystem ICRF\nTimeFormat {form}\nEphemerisTimePosVel"
    return "\n".join([head, *rows, "END Ephemeris"])


def backwards(text, head):
    lines = text.splitlines()
    return "\n".join(lines[:head] + lines[: head - 1 : -1])


def without_velocities(report):
    return "\n".join("   ".join(line.split("   ")[:4]) for line in report.splitlines())


FILES = {
    "times since t = 0": lambda: table("t (s)", TIMES),
    "a timestamp": lambda: table("timestamp"),
    "JDUTC": lambda: table("JDUTC", [f"{day:.10f}" for day in DATES.jd]),
    "falling dates": lambda: table(rows=slice(None, None, -1)),
    "a row twice": lambda: table(rows=[*range(7), *range(6, 13)]),
    "positions only": lambda: table(states=STATES[:, :3]),
    "a title that agrees": lambda: table(title="GPS receiver, ICRF, made 2021-03-01 12:00 TDB"),
    "an OEM backwards": lambda: backwards(oem(), len(oem().splitlines()) - len(TIMES)),
    "GMAT backwards": lambda: backwards(gmat(), 1),
    "GMAT's positions": lambda: without_velocities(
        "\n".join(dict.fromkeys(gmat().splitlines()))  # in one run
    ),
    "STK's quoted epoch": lambda: stk().replace("28 Feb 2021 23:50", '"28 Feb 2021 23:50"'),
    "STK's Eci": lambda: stk(system="").replace("EphemerisTime", "EphemerisEciTime"),
    "STK's UTCG": lambda: dated_stk("UTCG", DATES.strftime("%d %b %Y %H:%M:%S.%f")),
    "STK's ISO-YMD": lambda: dated_stk("ISO-YMD", DATES.isot),
}


@pytest.mark.parametrize("name", FILES)
def test_each_variation_is_the_same_flight(tmp_path, name):
    assert_follows_the_flight(model_of(tmp_path / "file", FILES[name]()), 0.5)


def test_times_since_the_start_need_no_epoch(tmp_path):
    (path := tmp_path / "file").write_text(table("t (s)", TIMES))
    model = LambertRendezvous(**LOW, horizon="1000 s", target={"file": path})
    for own in (model, model.replace(epoch="2030-01-01")):
        assert own.state(own.target, 450.0)[0] == pytest.approx(made.craft_at(450.0)[:3], abs=1e-4)


def test_a_missing_position_is_named_by_its_line(tmp_path):
    positions = np.where(np.arange(13)[:, None] == 4, np.nan, STATES[:, :3])
    with pytest.raises(InputError, match="line 7: a value of the state or date is missing"):
        model_of(tmp_path / "file", table(states=positions))


def test_namesakes_in_different_places_at_one_date_are_no_table(tmp_path):
    with pytest.raises(InputError, match=r"offers 13 bodies.*rows of one body need"):
        model_of(tmp_path / "file", table(dates=DATES.isot[np.arange(13) // 2]))


@pytest.mark.parametrize(
    ("scale", "form"), [("tai", "isot"), ("tt", "iso"), ("utc", "jd"), ("tai", "mjd")]
)
def test_an_ecsv_keeps_the_scale_of_its_times_and_the_frame_in_its_meta(tmp_path, scale, form):
    dates = Time(getattr(DATES, scale), format=form, precision=6)
    states, names = in_frame("TOD").T, ["epoch", "x", "y", "z", "vx", "vy", "vz"]
    columns = [dates, *states[:3] * u.km, *states[3:] * u.km / u.s]
    QTable(columns, names=names, meta={"frame": "TOD", "center": "earth"}).write(
        path := tmp_path / "a.ecsv"
    )
    pasted = "\n" + path.read_text().replace("# ", "#\u00a0")
    assert_follows_the_flight(model_of(tmp_path / "file", pasted), 0.5)


def test_a_count_of_days_in_a_scale_that_is_not_read_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"unknown kind of date.*UT1"):
        model_of(tmp_path / "file", table("JD (UT1)", DATES.jd))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (lambda: table(states=in_frame("TOD"), title="Relay (TOD)"), {"frame": "TOD"}),
        (lambda: table(dates=DATES.tai.isot, title="# times are in TAI"), {"time_scale": "TAI"}),
        (lambda: table("MJD", DATES.mjd, title="time scale,UTC,,,,,"), {"time_scale": "UTC"}),
    ],
)
def test_a_title_is_not_overruled_in_silence(tmp_path, text, keys):
    ((key, word),) = keys.items()
    with pytest.raises(InputError, match=f'speaks of {word}.*{key} = "{word}"'):
        model_of(tmp_path / "file", text())
    assert_follows_the_flight(model_of(tmp_path / "file", text(), **keys), 0.5)


def test_earth_fixed_rows_under_an_inertial_name_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"gives its frame as equatorial.*turns with the Earth"):
        model_of(tmp_path / "file", oem(in_frame("ITRF")))


def test_a_satellite_that_is_mostly_absent_spoils_no_other_in_an_sp3(tmp_path):
    lines = sp3(in_frame("ITRF"), "P").replace("PL01", "P  1").splitlines()
    text = "\n".join(own for n, own in enumerate(lines) if n < 15 or not own.startswith("PL02"))
    assert_follows_the_flight(model_of(tmp_path / "file", text, name="G01"), 20)


def test_a_set_that_is_issued_again_under_a_new_name_is_the_same_satellite(tmp_path):
    sets = [("OBJECT A", 27000.0), ("OBJECT A", 27001.0), ("RELAY", 27001.0)]
    text = "\n".join(line for name, day in sets for line in (name, *satellite(days=day)))
    assert [body["name"] for body in listed(tmp_path, text)] == ["RELAY"]


def test_a_manoeuvre_after_the_horizon_counts_once_the_horizon_reaches_it(tmp_path):
    burn = {"MAN_EPOCH_IGNITION": made.date_at(9000), "MAN_DURATION": "10 [s]"}
    model = model_of(tmp_path / "file", made.CRAFTS["OPM"] + made.kvn(burn))
    solve(model.replace(horizon="8000 s")).save(tmp_path / "result.json")
    assert load_result(tmp_path / "result.json").status in ("feasible", "optimal")
    for changes in ({"horizon": "9100 s"}, {"epoch": made.date_at(8900)}):
        with pytest.raises(InputError, match="RELAY manoeuvres on 2021-03-01T02:30:00"):
            model.replace(**changes)
    with pytest.raises(InputError, match="RELAY manoeuvres"):
        Tour(**LOW, epoch=made.date_at(0), horizon="1 d", targets={"file": tmp_path / "file"})


@pytest.mark.parametrize("push", [0.0, 1e-3])
def test_rows_a_second_apart_and_rounded_to_a_metre_give_the_velocity(push):
    """The positions alone leave 1 m/s open. A burn of that size must stay in its step."""
    times, between = np.arange(400.0), np.arange(0.3, 399.0)
    (rows, truth) = (
        np.array([made.craft_at(t) for t in own])
        + np.maximum(own - 200.5, 0)[:, None] * [push, 0, 0, 0, 0, 0]
        + (own > 200.5)[:, None] * [0, 0, 0, push, 0, 0]
        for own in (times, between)
    )
    rounded = StateTable(times=times, states=np.c_[rows[:, :3].round(3), rows[:, 3:].round(6)])
    misses = np.abs(rounded.at(between, made.EARTH) - truth)
    assert misses[:, :3].max() < 2e-3
    assert np.quantile(misses[:, 3:].max(axis=1), 0.9) < 1e-4
    assert rounded.at(times[200:202], made.EARTH)[:, 3] == pytest.approx(rows[200:202, 3], abs=1e-4)
