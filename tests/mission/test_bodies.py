"""The ways to declare a body or a target, and where each then is."""

import json
import pickle
import re

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import GCRS, TEME, CartesianRepresentation
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec

import rdvopt
from rdvopt import Body, InputError, LambertRendezvous, ScenarioWarning, Tour
from rdvopt.core.dates import parse_date
from rdvopt.dynamics.planets import planet_states
from rdvopt.mission.targets import selected_bodies
from tests import catalogue_samples as made
from tests.catalogues.test_catalogue_layouts import (
    AU,
    DAY,
    NODE,
    PERI,
    SINCE,
    SUN,
    TP,
    E,
    I,
    flown,
    satellite,
)
from tests.support import circle, fly_with_scipy, hohmann

pytestmark = [
    pytest.mark.filterwarnings("error::rdvopt.ScenarioWarning"),
    pytest.mark.filterwarnings("ignore:.*(motion is two-body|whole excess speed)"),
]
LOW = {"center": "earth", "epoch": "2021-03-01", "chaser": circle("7000 km", i=36)}
SOLAR = {"center": "sun", "epoch": "JD 2458666.5", "chaser": "earth"}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "bodies").write_text(text)
        return tmp_path / "bodies"

    return save


def reopened(model):
    fields = json.loads(json.dumps(model.to_scenario()))
    del fields["kind"]
    return type(model)(**fields)


@pytest.mark.parametrize("e", [E, 1.0, 1.5])
def test_q_and_tp_place_a_body_on_any_conic(e):
    angles = {key: f"{value} deg" for key, value in (("i", I), ("raan", NODE), ("argp", PERI))}
    target = {"q": "1.3 au", "e": e, "tp": f"JD {TP}", **angles}
    model = LambertRendezvous(**SOLAR, horizon="10 d", target=target)
    assert model.state(model.target, 0.0)[0] == pytest.approx(flown(1.3, e, SINCE)[0], abs=0.1)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (circle("7000 km") | {"q": "7000 km"}, "give a or q"),
        (circle("7000 km") | {"tp": "0 s"}, "give true_anomaly or tp"),
        (circle("7000 km") | {"motion": "sgp4"}, "for a body from a TLE"),
        (circle("7000 km") | {"longitude": "3 deg"}, "not both a and longitude"),
        (circle("7000 km") | {"payload": "3 kg"}, "unknown key 'payload'"),
        ({"longitude": "3 deg", "motion": "secular"}, "is station-kept"),
        ({"planet": "moon", "motion": "secular"}, "takes no motion"),
        ({"ephemeris": {"times": [0, 0], "states": [[1] * 6] * 2}}, "times must rise"),
        ({"ephemeris": np.sin}, "Body.from_function"),
        ("mars", 'needs center = "sun"'),
    ],
)
def test_a_body_that_contradicts_itself_is_refused(body, message):
    with pytest.raises(InputError, match=message):
        LambertRendezvous(**LOW, horizon="1 h", target=body)


def test_a_time_delta_is_a_span_and_never_a_date():
    day = TimeDelta(1, format="jd")
    assert LambertRendezvous(**LOW, horizon=day, target="moon").horizon == DAY
    with pytest.raises(InputError, match="is a span of time"):
        LambertRendezvous(**LOW | {"epoch": day}, horizon=day, target="moon")


def test_a_tle_follows_sgp4_with_no_catalogue(saved):
    lines, epoch = satellite(), Time("2023-12-05")
    target = {"file": saved("\n".join(lines)), "motion": "sgp4"}
    model = reopened(LambertRendezvous(**LOW | {"epoch": epoch}, horizon="30 d", target=target))
    times = np.array([0.0, 0.3, 7.77, 29.9]) * DAY
    dates = (epoch.tdb + TimeDelta(times, format="sec")).utc
    _, r, _ = Satrec.twoline2rv(*lines).sgp4_array(dates.jd1, dates.jd2)
    with iers.conf.set_temp("auto_download", False):
        teme = TEME(CartesianRepresentation(r.T * u.km), obstime=dates)
        expected = teme.transform_to(GCRS(obstime=dates)).cartesian.xyz.value.T
    assert model.states(model.target, times)[:, :3] == pytest.approx(expected, abs=3e-3)


def test_a_new_epoch_moves_no_catalogued_body(saved):
    for setting, text, later in (
        (LOW | {"epoch": "2023-12-05"}, "\n".join(satellite()), "2023-12-06"),
        (SOLAR, made.ROCKS["astorb"][0], "2020-01-01"),
        (LOW, made.CRAFTS["OEM"], "2021-03-01T00:05:00"),
    ):
        fields = setting | {"horizon": "10 min", "target": {"file": saved(text)}}
        moved = LambertRendezvous(**fields).replace(epoch=later)
        fresh = LambertRendezvous(**fields | {"epoch": later})
        assert moved.states(moved.target, 9.0) == pytest.approx(
            fresh.states(fresh.target, 9.0), rel=1e-10
        )


def first_minute_under_120_km(lines):
    sat, days = Satrec.twoline2rv(*lines), np.arange(40 * 1440) / 1440
    _, r, _ = sat.sgp4_array(np.full(len(days), sat.jdsatepoch), sat.jdsatepochF + days)
    first = days[np.argmax(~(np.linalg.norm(r, axis=1) > 6498.137))]
    return Time(sat.jdsatepoch, sat.jdsatepochF + first, format="jd").isot[:15]


def test_a_satellite_that_re_enters_is_named_with_the_date(saved):
    falling = satellite(90002, drag=0.2)
    file, date = (
        saved("\n".join(["A 1", *satellite(), "A 2", *falling])),
        first_minute_under_120_km(falling),
    )
    before, message = LOW | {"epoch": "2023-12-04", "horizon": "40 d"}, f"A 2 re-enters .* {date}"
    for dynamics in ("two-body", "j2"):
        with pytest.raises(InputError, match=f"{message}.*within the horizon"):
            LambertRendezvous(**before, dynamics=dynamics, target={"file": file, "name": "A 2"})
    # Long afterwards SGP4 reports no error, and a false orbit.
    for epoch in ("2024-01-20", "2024-06-01", "2029-01-01"):
        with pytest.raises(InputError, match=f"{message}.*before the scenario's epoch"):
            Tour(**before | {"epoch": epoch}, targets={"file": file, "names": ["A 2"]})
    with pytest.warns(ScenarioWarning, match=f"left out: {message}"):
        tour = Tour(**before, dynamics="j2", targets={"file": file, "names": "A *"})
    assert [target.name for target in tour.targets] == ["A 1"]


@pytest.mark.parametrize("layout", ["OEM", "OEM as XML", "STK", "STK as CSV"])
def test_a_body_follows_its_table_and_is_refused_outside_it(saved, layout):
    target = {"file": saved(made.CRAFTS[layout])}
    model = reopened(LambertRendezvous(**LOW, horizon="1199 s", target=target))
    for t in (100.0, 725.0, 1111.0):
        assert model.states(model.target, t)[0] == pytest.approx(made.craft_at(t), abs=1e-5)
    for change in ({"horizon": "21 min"}, {"epoch": "2021-02-28T23:59:00"}):
        with pytest.raises(InputError, match=r"outside the span .* 2021-03-01T00:20:00 UTC"):
            LambertRendezvous(**LOW | {"horizon": "10 min"} | change, target=target)
    target |= {"motion": "integrated"}
    orbit = LambertRendezvous(**LOW, dynamics="two-body", horizon="1 h", target=target)
    assert orbit.states(orbit.target, 3e3)[0] == pytest.approx(made.craft_at(3e3), abs=1e-5)


@pytest.mark.parametrize(
    "segments",
    [
        made.segment(made.TIMES[:3]) + made.segment(made.TIMES[3:]),
        made.segment(made.TIMES, USEABLE_STOP_TIME=made.date_at(600)),
    ],
)
def test_a_gap_or_padding_is_no_part_of_a_tables_span(saved, segments):
    target = {"file": saved(made.kvn({}, "OEM") + segments)}
    assert LambertRendezvous(**LOW, horizon="400 s", target=target).target.has_ephemeris
    with pytest.raises(InputError, match="outside the span"):
        LambertRendezvous(**LOW, horizon="1000 s", target=target)


def stk_csv(states):
    rows = (
        f"1 Mar 2021 00:{minute:02}:00.000," + ",".join(f"{x:.6f}" for x in state)
        for minute, state in enumerate(states)
    )
    return "\n".join([",".join(made.STK), *rows])


@pytest.mark.parametrize(
    "state", [made.CRAFT, [42164.0, 0, 0, 0, 3.0747, 0.001], [7100.0, 0, 0, 0, -1.1, 7.4]]
)
def test_an_stk_csv_that_turns_with_the_earth_is_refused(saved, state):
    times = 60.0 * np.arange(1, 6)
    inertial = np.array([fly_with_scipy(state[:3], state[3:], t, made.EARTH) for t in times])
    spin = np.array([0, 0, 7.292115e-5])
    fixed = [
        Rotation.from_rotvec(-spin * (t + 1e4)).apply([r, v - np.cross(spin, r)]).ravel()
        for t, (r, v) in zip(times, inertial, strict=True)
    ]
    keys = LOW | {"horizon": "4 min"}
    with pytest.raises(InputError, match="turns with the Earth"):
        LambertRendezvous(**keys, target={"file": saved(stk_csv(fixed))})
    model = LambertRendezvous(**keys, target={"file": saved(stk_csv(inertial.reshape(-1, 6)))})
    assert model.states(model.target, 60.0)[0] == pytest.approx(inertial[1].ravel(), abs=1e-5)


def test_an_stk_report_about_the_sun_is_equatorial_and_about_mars_inertial_is_not(saved):
    keys, text = (
        SOLAR | {"epoch": "2021-03-01", "horizon": "1 d"},
        stk_csv([made.in_equator(made.ROCK)]),
    )
    titled = f"Satellite-Rock:  Inertial Position & Velocity\n{text}"
    with pytest.raises(InputError, match="does not say its frame"):
        LambertRendezvous(**keys, target={"file": saved(text)})
    bare = LambertRendezvous(**keys, target={"file": saved(text), "frame": "ICRF"})
    for model in (bare, LambertRendezvous(**keys, target={"file": saved(titled)})):
        assert model.states(model.target, 0.0)[0] == pytest.approx(made.ROCK, abs=1e-3)
    with pytest.raises(InputError, match="about mars, STK's Inertial frame"):
        LambertRendezvous(**LOW | {"center": "mars"}, horizon="1 h", target={"file": saved(titled)})


def test_states_about_the_solar_systems_barycentre_are_moved_to_the_sun(saved):
    jd = 2459000.5
    sun = np.array([-753980.07, 961049.07, 426087.19, -0.0140446, -0.0058289, -0.0020877])  # DE421
    about = {"frame": "ICRF", "Center_body_name": "Solar System Barycenter (0)"}
    text = made.horizons([(jd, made.vectors(made.in_equator(made.ROCK) + sun))], **about)
    with pytest.warns(ScenarioWarning, match="moved to the Sun's centre"):
        model = LambertRendezvous(
            **SOLAR | {"epoch": f"JD {jd}"}, horizon="1 d", target={"file": saved(text)}
        )
    r, v = model.state(model.target, 0.0)
    assert r == pytest.approx(made.ROCK[:3], abs=6)
    assert v == pytest.approx(made.ROCK[3:], abs=1e-6)
    with pytest.raises(InputError, match="they must be the same"):
        LambertRendezvous(**LOW, horizon="1 d", target={"file": saved(text)})


def pushed_rock(push):
    """The asteroid with a steady push, in km/s2, that no conic has."""

    def rates(_, y):
        return np.concatenate([y[3:], push - SUN * y[:3] / np.linalg.norm(y[:3]) ** 3])

    return solve_ivp(
        rates, (0, 400 * DAY), made.ROCK, "DOP853", rtol=1e-13, atol=1e-9, dense_output=True
    ).sol


def horizons_range(motion, days, turn=np.array, **keys):
    return made.horizons([(made.JD + d, made.vectors(turn(motion(d * DAY)))) for d in days], **keys)


def test_a_horizons_range_is_one_body_that_leaves_its_conic(saved):
    truth = pushed_rock(1e-8)
    text = horizons_range(truth, range(0, 301, 20), made.in_equator, frame="ICRF")
    model = LambertRendezvous(
        **SOLAR, horizon="300 d", target={"file": saved(text), "name": "Rock"}
    )
    times = np.linspace(0, 300, 41) * DAY
    assert np.abs(model.states(model.target, times) - truth(times).T)[:, :3].max() < 0.1
    with pytest.raises(InputError, match="outside the span"):
        model.replace(horizon="301 d")


def test_a_horizons_range_on_one_conic_is_continued_with_a_warning(saved):
    truth = pushed_rock(0.0)
    target = {"file": saved(horizons_range(truth, range(0, 31, 10)))}
    with pytest.warns(ScenarioWarning, match="lie on one conic"):
        model = reopened(LambertRendezvous(**SOLAR, horizon="400 d", target=target))
    assert model.states(model.target, 399 * DAY)[0] == pytest.approx(truth(399 * DAY), rel=1e-8)


def ring(times, radius=1.5, rate=1.5**-1.5):
    cos, sin, zero = np.cos(rate * times + 1), np.sin(rate * times + 1), 0 * times
    return radius * np.c_[cos, sin, zero], radius * rate * np.c_[-sin, cos, zero]


def test_a_users_ephemeris_is_solved_and_checked_without_its_code(tmp_path):
    target = pickle.loads(pickle.dumps(Body.from_function(ring, 20, name="Ring")))
    model = LambertRendezvous(center="canonical", horizon=20, chaser=circle(1), target=target)
    rdvopt.solve(model).save(tmp_path / "result.json")
    result = rdvopt.load_result(tmp_path / "result.json")
    assert result.objective == pytest.approx(hohmann(1, 1.5)[0], rel=1e-6)
    assert all(check.passed for check in rdvopt.check(result))


@pytest.mark.parametrize("rate", [0.0, 0.3, 32 * np.pi])
def test_a_users_ephemeris_need_not_be_an_orbit(rate):
    chaser = Body.from_function(lambda times: ring(times, rate=rate), 2)
    model = LambertRendezvous(center="canonical", horizon=2, chaser=chaser, target=circle(1))
    times = np.random.default_rng(0).uniform(0, 2, 500)
    assert model.states(chaser, times)[:, :3] == pytest.approx(ring(times, rate=rate)[0], abs=1e-9)


def test_a_users_ephemeris_may_be_noisy_and_its_velocity_not_quite_its_rate():
    def by_sgp4(times):
        dates = sat.jdsatepoch + times / DAY  # rounded to 40 microseconds
        return sat.sgp4_array(dates, np.zeros(len(times)))[1:]

    sat, times = Satrec.twoline2rv(*satellite()), np.linspace(0, DAY, 999)
    model = LambertRendezvous(**LOW, horizon="1 d", target=Body.from_function(by_sgp4, "1 d"))
    error = np.abs(model.states(model.target, times) - np.hstack(by_sgp4(times)))
    assert error[:, :3].max() < 2e-3 and error[:, 3:].max() < 2e-6
    assert len(model.target.ephemeris[0].times) < 5000


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: t, "must take an array"),
        (lambda t: np.full((len(t), 6), np.nan), "not finite"),
        (lambda t: ring(t + (t > 0.3)), "near t = 0.3: it must be smooth"),
        (lambda t: (ring(t)[0], 86400 * ring(t)[1]), "not the rate of its position"),
    ],
)
def test_a_faulty_ephemeris_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        Body.from_function(function, 1)


@pytest.mark.parametrize(("planet", "km"), [("earth", 2e5), ("venus", 4e5), ("jupiter", 2e7)])
@pytest.mark.parametrize("epoch", ["2020-06-01", "2021-09-01"])
def test_a_close_pass_of_a_planet_is_named_with_its_date(planet, km, epoch):
    def model(distance):
        passing = planet_states(planet, np.array([parse_date("2021-03-15T12:00")]))[0]
        r, v = fly_with_scipy(
            *passing.reshape(2, 3) + np.array([[0, 0, distance], [3, 4, 0]]), -300 * DAY, SUN
        )
        target = {
            "name": "Rock",
            "epoch": "2020-05-19T12:00",
            "position": r * u.km,
            "velocity": v * u.km / u.s,
        }
        return LambertRendezvous(**SOLAR | {"epoch": epoch}, horizon="1 yr", target=target)

    message = f"Rock passes ([0-9,]+) km from (the )?{planet.title()} on (2021-03-..)"
    with pytest.warns(ScenarioWarning, match=message) as caught:
        flown = model(km)
    stated = next(filter(None, (re.search(message, str(each.message)) for each in caught)))
    days = parse_date("2021-03-15T12:00") + np.linspace(-1, 1, 401) * km / 1e6
    apart = flown.states(flown.target, (days - flown.epoch) * DAY) - planet_states(planet, days)
    distances = np.linalg.norm(apart[:, :3], axis=1)
    assert float(stated[1].replace(",", "")) == pytest.approx(distances.min(), rel=0.005)
    assert 0 < days[distances.argmin()] - parse_date(stated[3]) < 1
    assert model(0.2 * AU + 10 * km).target.name == "Rock"


TABLE = """name,epoch,a (km),e,i (deg),raan (deg),argp (deg),M (deg),service_time (h),payload,prize,window
A,2021-03-01,7100,0,36,0,0,10,2,1 t,5,2021-03-02 .. 3 d
B,2021-03-01,7200,0,36,0,0,20,,,,
C,2021-03-01,7300,0,36,0,0,30,1,,,.. 4 d
D,2021-03-01,7400,0,36,0,0,40,1,banana,,
"""  # noqa: E501


@pytest.mark.parametrize("source", ["file", "table"])
def test_a_targets_own_terms_come_before_its_cells_and_those_before_the_tables(saved, source):
    given = saved(TABLE) if source == "file" else pd.read_csv(saved(TABLE))
    each = {"c": {"service_time": "9 s", "motion": "secular"}}
    targets = {source: given, "exclude": ["D"], "payload": "30 kg", "prize": 2, "each": each}
    keys = {"maximize": "prize", "spacecraft": {"mass": "5000 kg", "isp": "300 s"}}
    tour = reopened(Tour(**LOW, **keys, horizon="5 d", targets=targets))
    found = [(t.name, t.service_time, t.payload, t.prize, t.motion) for t in tour.targets]
    assert found == [
        ("A", 7200, 1000, 5, None),
        ("B", None, 30, 2, None),
        ("C", 9, 30, 2, "secular"),
    ]
    assert [t.window for t in tour.targets] == [
        pytest.approx((DAY, 3 * DAY)),
        None,
        (None, 4 * DAY),
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "line 5, column 'payload'"),
        ({"exclude": ["E"]}, "exclude: .*unknown body 'E'"),
        ({"exclude": "*"}, "left by `exclude`"),
        ({"first": 1, "each": {"B": {"prize": 1}}}, "each.B: that body is not among"),
        ({"first": 1, "each": {"A": {"price": 1}}}, "did you mean 'prize'"),
        ({"first": 1, "window": ["2 d", "1 d"]}, "the other way"),
        ({"first": 1, "motion": "sgp4"}, "is for a TLE"),
    ],
)
def test_doubtful_terms_are_refused(saved, keys, message):
    with pytest.raises(InputError, match=message):
        Tour(**LOW, horizon="5 d", targets={"file": saved(TABLE), **keys})


def test_a_pandas_table_gives_the_targets_that_its_rows_would_inline():
    slots = pd.DataFrame({"longitude (deg)": [13, -30.5], "prize": [1, None]}, index=["A", "B"])
    slots["service_time"] = pd.to_timedelta(["1D", "2D"])
    inline = [
        {"name": "A", "longitude": "13 deg", "prize": 1, "service_time": "1 d"},
        {"name": "B", "longitude": "-30.5 deg", "service_time": "2 d"},
    ]
    fields = LOW | {"chaser": {"longitude": "0 deg"}, "horizon": "20 d", "maximize": "prize"}
    expected = Tour(**fields, targets=inline).targets
    for table in (slots, pd.DataFrame(inline)):
        assert Tour(**fields, targets=table).targets == expected


def test_a_misspelt_term_is_refused_and_another_column_is_not():
    slots = pd.DataFrame({"longitude (deg)": [10, 20], "price": [1, 2], "servce_time (d)": [1, 2]})
    keys = LOW | {"chaser": {"longitude": "0 deg"}, "horizon": "1 d"}
    with pytest.raises(InputError, match=r"'servce_time .d.'; did you mean 'service_time'"):
        Tour(**keys, targets=slots)
    assert len(Tour(**keys, targets=slots.iloc[:, :2]).targets) == 2


def test_a_selection_may_be_larger_than_a_tour(saved):
    rows = (f"R{n},2458666.5,{1.1 + n * 1.000001e-4},0.1,1,2,3,4\n" for n in range(5001))
    given = {"file": saved("full_name,epoch,a,e,i,om,w,ma\n" + "".join(rows))}
    with pytest.raises(InputError, match="5,001 targets are more than the limit"):
        Tour(**SOLAR, horizon="1 yr", targets=given)
    last = LambertRendezvous(**SOLAR, horizon="1 yr", target=given | {"name": "R5000"})
    with last.as_context():
        assert selected_bodies(given, limit=6000)[-1] == last.target
