"""CSV and OEM files, read back by other readers."""

import csv
import math
import warnings
from dataclasses import replace

import numpy as np
import oem
import pytest
from astropy.time import Time, TimeDelta

import rdvopt
from rdvopt.core.dates import JD_OF_MJD2000
from tests.support import MODELS, command, fly_with_scipy, scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")


@pytest.fixture(scope="module")
def leo():
    return rdvopt.solve(scenario("leo-to-geo"))


@pytest.fixture(scope="module")
def voyager():
    return rdvopt.solve(scenario("voyager-2"), "descent")


@pytest.fixture(scope="module")
def low_thrust():
    return rdvopt.solve(scenario("earth-mars-low-thrust"))


def as_oem(result, folder):
    rdvopt.write_oem(result, folder / "flight.oem")
    return oem.OrbitEphemerisMessage.open(folder / "flight.oem")


def as_rows(result, folder):
    rdvopt.write_csv(result, folder / "burns.csv")
    with open(folder / "burns.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_an_oem_has_a_segment_for_each_arc_and_the_burn_between_them(leo, tmp_path):
    with pytest.warns(rdvopt.ScenarioWarning, match="no epoch.*2000-01-01T12:00:00 UTC"):
        wait, transfer = (list(segment.states) for segment in as_oem(leo, tmp_path).segments)
    first, second = leo.impulses
    assert (transfer[0].epoch.tdb - wait[0].epoch.tdb).sec == pytest.approx(first.t, abs=1e-5)
    assert transfer[0].velocity - wait[-1].velocity == pytest.approx(first.dv, abs=1e-8)
    assert transfer[-1].position == pytest.approx(second.r, abs=1e-4)


def test_an_oem_interpolates_to_a_metre(leo, tmp_path):
    segment = as_oem(leo, tmp_path).segments[1]
    start = next(iter(segment.states))
    for t in (17.0, 1234.5, 17_000.0):
        flown = fly_with_scipy(start.position, start.velocity, t, leo.model.mu)[0]
        assert math.dist(segment(start.epoch + TimeDelta(t, format="sec")).position, flown) < 1e-3


def test_a_heliocentric_oem_starts_at_the_earth_in_equatorial_axes(voyager, tmp_path):
    import erfa

    with warnings.catch_warnings():
        warnings.simplefilter("error", rdvopt.ScenarioWarning)
        segments = as_oem(voyager, tmp_path).segments
    described = [segments[0].metadata[key] for key in ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")]
    assert len(segments) == 4 and described == ["SUN", "EME2000", "UTC"]
    start = next(iter(segments[0].states))
    assert start.epoch.tdb.jd == pytest.approx(JD_OF_MJD2000 + voyager.model.epoch, abs=1e-8)
    earth = erfa.epv00(start.epoch.tdb.jd1, start.epoch.tdb.jd2)[0]["p"] * erfa.DAU / 1e3
    assert math.dist(start.position, earth) < 0.01


def test_a_low_thrust_oem_has_a_segment_for_each_thrust_and_coast(low_thrust, tmp_path):
    segments = as_oem(low_thrust, tmp_path).segments
    assert len(segments) == 5
    end = list(segments[-1].states)[-1]
    assert np.linalg.norm(end.position) == pytest.approx(np.linalg.norm(low_thrust.samples.r[-1]))


def segments_of(result, folder):
    """Each one's keywords, dates and states, by no reader's rules."""
    (path,) = rdvopt.write_oem(result, folder / "flight.oem")
    head, *parts = path.read_text().split("META_START")
    assert head.startswith("CCSDS_OEM_VERS = 1.0\n")  # GMAT takes 2.0 only in its testing mode
    for part in parts:
        keywords = dict(line.split(" = ") for line in part.splitlines() if " = " in line)
        rows = [line.split() for line in part.splitlines() if line[:1].isdigit()]
        yield keywords, [row[0] for row in rows], np.array([row[1:] for row in rows], float)


@pytest.mark.parametrize("name", ["leo", "voyager", "low_thrust"])
def test_an_oem_keeps_to_what_gmat_and_orekit_demand(name, request, tmp_path):
    last = None
    for keywords, dates, _ in segments_of(request.getfixturevalue(name), tmp_path):
        said = [keywords[key] for key in ("TIME_SYSTEM", "REF_FRAME", "INTERPOLATION")]
        assert said == ["UTC", "EME2000", "LAGRANGE"]
        assert len(dates) > int(keywords["INTERPOLATION_DEGREE"]) == 7
        assert dates == sorted(set(dates)) and last in (None, dates[0])
        assert (keywords["START_TIME"], keywords["STOP_TIME"]) == (dates[0], last := dates[-1])


@pytest.mark.parametrize("wait", [1e-7, 5e-4, 2e-3, 0.5])
def test_an_arc_of_next_to_no_time_leaves_no_short_segment_and_no_gap(leo, tmp_path, wait):
    first, second = leo.impulses
    halves = [replace(first, dv=first.dv / 2)] * 2
    v = leo.states(first.t)[1][0]
    burns = [halves[0], replace(halves[1], t=first.t + wait, r=first.r + v * wait), second]
    split = replace(leo, trajectory=replace(leo.trajectory, impulses=burns))
    dates = [own for _, own, _ in segments_of(split, tmp_path)]
    assert len(dates) == (3 if wait > 1e-3 else 2) and min(len(set(own)) for own in dates) >= 8
    assert [own[-1] for own in dates[:-1]] == [own[0] for own in dates[1:]]


def test_a_low_thrust_oem_interpolates_to_the_flight(low_thrust, tmp_path):
    model, segments = low_thrust.model, as_oem(low_thrust, tmp_path).segments
    start = next(iter(segments[0].states)).epoch.tdb
    for segment in segments:
        dates = [state.epoch.tdb for state in segment.states]
        for n in (0, len(dates) // 2, len(dates) - 2):
            date = dates[n] + (dates[n + 1] - dates[n]) / 2
            r = low_thrust.states(low_thrust.samples.t[0] + (date - start).sec)[0][0]
            found = np.linalg.norm(segment(date.utc).position)
            assert model.center.body == "sun" and found == pytest.approx(np.linalg.norm(r), abs=1.0)


def test_an_oem_counts_a_leap_second(leo, tmp_path):
    dated = replace(leo, model=leo.model.replace(epoch="2016-12-31T20:00:00"))
    (_, dates, states), _ = segments_of(dated, tmp_path)
    times = (Time(dates, scale="utc") - Time(dates[0], scale="utc")).sec
    assert dates[0] == "2016-12-31T20:00:00.000000" and dates[-1] > "2017"
    assert states[:, :3] == pytest.approx(
        dated.states(np.minimum(times, leo.impulses[0].t))[0], abs=1e-3
    )


def test_the_csv_holds_each_burn_with_its_date(leo, tmp_path):
    dated = replace(leo, model=leo.model.replace(epoch="2030-01-01 TDB"))
    rows = as_rows(dated, tmp_path)
    assert [row["date (TDB)"][:19] for row in rows] == [
        "2030-01-01T15:41:12",
        "2030-01-01T20:40:45",
    ]
    assert rows[0]["date (UTC)"][:19] == "2030-01-01T15:40:03"  # 69.184 s behind
    for row, burn in zip(rows, leo.impulses, strict=True):
        assert [float(row[f"dv_{axis} (km/s)"]) for axis in "xyz"] == burn.dv.tolist()
    assert "date (TDB)" not in as_rows(leo, tmp_path)[0]


def test_a_burn_of_no_size_is_in_no_table(leo, tmp_path):
    first, second = leo.impulses
    nothing = replace(first, t=first.t + 9, r=leo.states(first.t + 9)[0][0], dv=np.zeros(3))
    padded = replace(leo, trajectory=replace(leo.trajectory, impulses=[first, nothing, second]))
    assert [row["burn"] for row in as_rows(padded, tmp_path)] == ["1", "2"]
    assert padded.burns["t"].tolist() == [first.t, second.t]
    burns, plain = (next(iter(leo.model.report(own.trajectory))) for own in (padded, leo))
    assert burns.title == "Burns" and str(burns) == str(plain)


def test_the_csv_of_low_thrust_holds_its_samples(low_thrust, tmp_path):
    rows = as_rows(low_thrust, tmp_path)
    assert [float(row["mass (kg)"]) for row in rows] == low_thrust.samples.mass.tolist()


def test_a_flight_with_no_burns_has_a_csv_with_no_rows(voyager, tmp_path):
    ballistic = replace(voyager, trajectory=replace(voyager.trajectory, impulses=[]))
    assert as_rows(ballistic, tmp_path) == []


def test_names_stay_text(leo, tmp_path):
    name, given = '=1+1, "Šteins"\nMETA_START', leo.model.to_scenario()
    model = leo.model.replace(
        **{role: given[role] | {"name": name} for role in ("chaser", "target")}
    )
    result = rdvopt.solve(model)
    assert as_rows(result, tmp_path)[1]["body"] == '\'=1+1, "Šteins" META_START'
    assert as_oem(result, tmp_path).segments[0].metadata["OBJECT_NAME"].startswith('1+1, "Steins"')


def test_solve_writes_every_file_and_keeps_its_json_clean(tmp_path):
    files = ["--plot", "a.png", "--oem", "a.oem", "--csv", "a.csv", "--out", "a.json"]
    done = command("solve", MODELS / "leo-to-geo.toml", "--json", *files, cwd=tmp_path)
    assert done.returncode == 0 and done.stdout == (tmp_path / "a.json").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(files[1::2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--oem", "a.oem"], "has no units"),
        (["--plot", "a.bmp"], "ends in .png, .svg, .pdf"),
        (["--csv", "nowhere/a.csv"], "there is no folder"),
        (["--csv", "a.json"], "would overwrite the file of --out"),
    ],
)
def test_an_impossible_output_is_refused_before_the_solve(options, message, tmp_path):
    done = command("solve", MODELS / "four-burns.toml", "--out", "a.json", *options, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr
    assert not done.stdout and not list(tmp_path.iterdir())


def test_each_vehicle_of_a_fleet_gets_an_oem_that_ends_at_its_last_target(tmp_path):
    model = scenario("geo-servicing").replace(minimize="delta-v")
    result = rdvopt.solve(model)
    files = rdvopt.write_oem(result, tmp_path / "fleet.oem")
    assert [file.name for file in files] == ["fleet-0.oem", "fleet-1.oem"]
    for vehicle, file in enumerate(files):
        last = [met for met in result.encounters if met.vehicle == vehicle][-1]
        stated = [float(word) for word in file.read_text().splitlines()[-1].split()[1:4]]
        assert stated == pytest.approx(model.state(model.bodies()[last.body], last.t)[0], abs=0.01)
        assert result.states(last.t, vehicle=vehicle)[0][0] == pytest.approx(stated, abs=0.01)
    assert {row["vehicle"] for row in as_rows(result, tmp_path)} == {"0", "1"}
    with pytest.raises(rdvopt.InputError, match="say which vehicle"):
        result.states([0.0])
