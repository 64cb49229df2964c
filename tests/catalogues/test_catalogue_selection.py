"""From a catalogue to a scenario's bodies."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import GCRS, TEME, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from sgp4.api import Satrec

from rdvopt import InputError, LambertRendezvous, ScenarioWarning
from rdvopt.mission.targets import Targets
from rdvopt.models.orbital import OrbitalModel
from tests.catalogues.test_catalogue_layouts import satellite
from tests.support import circle

pytestmark = pytest.mark.filterwarnings("error::rdvopt.ScenarioWarning")
ROCKS = """spkid,full_name,epoch,a,e,i,om,w,ma
20000007,     7 Alpha (A847 PA),2460000.5,1.100001,0.1,1,350,0,0
20002001,  2001 Beta (1973 EB),2460000.5,1.200001,0.2,2,10,0,0
54000001,       (2001 GP2),2460000.5,1.300001,0.3,3,100,0,0
1000036,1P/Gamma,2460000.5,17.90001,0.9,162,200,0,0
"""
STATES = "name,epoch,x (km),y (km),z (km),vx (km/s),vy (km/s),vz (km/s)"
DEBRIS = "\n".join(line for n in (1, 2) for line in ("DEB", *satellite(90000 + n, 20.0 * n)))
EARTH = {"center": "earth", "epoch": "2023-12-05", "dynamics": "two-body"}


class Visit(OrbitalModel):
    kind = "visit"
    targets: Targets


def orbit(a, i):
    return circle(f"{a} km", i=i)


@pytest.fixture
def visit(tmp_path):
    def build(text, setting=None, **keys):
        (tmp_path / "bodies").write_text(text)
        setting = setting or {"center": "sun", "epoch": "JD 2460010.5"}
        chaser = circle(1) if setting["center"] == "canonical" else orbit(1e6, 0)
        return Visit(**setting, chaser=chaser, targets={"file": tmp_path / "bodies", **keys})

    return build


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        ({"first": 2}, [0, 1]),
        ({"names": ["gamma", 7]}, [3, 0]),
        ({"names": ["2001", "2001gp2", "A847 PA", "1P"]}, [1, 2, 0, 3]),
        ({"names": [54000001, "(7) Alpha"]}, [2, 0]),
        ({"names": "*2001*"}, [1, 2]),
        ({"e": [0.2, 0.3]}, [1, 2]),
        ({"i": {"min": "2 deg"}, "a": {"max": "2 au"}, "first": 1}, [1]),
        ({"raan": ["340 deg", "20 deg"]}, [0, 1]),
        ({"periapsis": {"max": "0.97 au"}, "apoapsis": {"max": "1.5 au"}}, [1]),
    ],
)
def test_targets_are_selected_by_name_number_designation_or_range(visit, keys, rows):
    names = [line.split(",")[1].strip() for line in ROCKS.splitlines()[1:]]
    assert [body.name for body in visit(ROCKS, **keys).targets] == [names[row] for row in rows]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (ROCKS, {"names": ["1P/Gama"]}, "unknown body '1P/Gama'; did you mean '1P/Gamma'"),
        (ROCKS, {"names": ["Alpha", 7]}, "duplicate name"),
        (ROCKS + ROCKS.splitlines()[1], {}, "line 6: duplicate name .* line 2"),
        (ROCKS, {"e": [0.5, 0.6]}, "no body .* range of e"),
        (ROCKS, {"e": [0.6, 0.5]}, "the other way"),
        (ROCKS, {"e": 0.5}, "targets: e: a range is"),
        (ROCKS, {"frist": 1}, "did you mean 'first'"),
        (ROCKS, {"epoch": "0 s"}, "epochs of its own"),
        (ROCKS.replace("1.200001", ""), {}, "line 3: .* lacks a value"),
        (ROCKS, {"setting": EARTH}, "the centre sun, but the scenario's center is earth"),
        (ROCKS, {"setting": {"center": "sun"}}, "need the scenario's `epoch`"),
        (DEBRIS, {}, "the centre earth, but the scenario's center is sun"),
        (DEBRIS, {"center": "sun"}, "fixes the center as earth"),
        (DEBRIS, {"setting": EARTH, "names": ["DEB"]}, "2 bodies go by 'DEB'.*DEB \\(90001\\)"),
        (DEBRIS, {"setting": EARTH | {"epoch": "2060-01-01"}}, "line 2: DEB .* re-enters"),
        (
            f"{STATES},center\nA,2030-01-01,1e8,0,0,0,30,0,sun\nB,2030-01-01,7e3,0,0,0,8,0,earth",
            {},
            "line 3: the center is earth, but that of the first row is sun",
        ),
    ],
)
def test_a_doubtful_selection_is_refused(visit, text, keys, message):
    with pytest.raises(InputError, match=message):
        visit(text, **keys)


def test_an_incomplete_row_is_left_out_of_a_range_with_a_warning(visit):
    with pytest.warns(ScenarioWarning, match="line 3: 1 row"):
        assert len(visit(ROCKS.replace("1.200001", ""), e=[0, 1]).targets) == 3


def test_too_many_targets_are_refused_with_what_to_narrow(visit):
    rows = "".join(f"{n},R{n},2460000.5,1.100001,0.1,1,2,3,4\n" for n in range(5000))
    with pytest.raises(InputError, match=r"5,004 targets .* `first`"):
        visit(ROCKS + rows)


def test_repeated_names_keep_their_numbers_however_they_are_selected(visit):
    assert [body.name for body in visit(DEBRIS, EARTH).targets] == ["DEB (90001)", "DEB (90002)"]
    for name in (90002, "deb (90002)"):
        assert [body.name for body in visit(DEBRIS, EARTH, names=[name]).targets] == ["DEB (90002)"]


def test_inline_targets_get_names_and_may_not_share_one():
    def targets(*bodies):
        return Visit(center="canonical", chaser=circle(1), targets=list(bodies)).targets

    named = circle(2) | {"name": "A"}
    assert [body.name for body in targets(named, circle(3))] == ["A", "target 2"]
    with pytest.raises(InputError, match="duplicate name 'A'"):
        targets(named, named)


def test_a_model_is_saved_without_its_catalogue(visit):
    model = visit(ROCKS)
    saved = model.model_dump(mode="json", exclude_none=True)
    assert "file" not in str(saved)
    assert Visit(**saved).targets == model.targets
    assert model.targets[0].epoch == -10 * 86400


def test_a_tle_goes_through_sgp4_to_the_epoch_and_into_j2000_as_astropy_has_it(visit):
    epoch = Time("2023-12-05", scale="utc")
    _, r, v = Satrec.twoline2rv(*satellite()).sgp4(epoch.jd1, epoch.jd2)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        teme = TEME(CartesianRepresentation(np.transpose([r, v]) * u.km), obstime=epoch)
        r, v = teme.transform_to(GCRS(obstime=epoch)).cartesian.xyz.value.T
    body = visit(DEBRIS, EARTH).targets[0]
    assert body.epoch == 0
    # The two differ by the equinox of sidereal time in 1982 and 2006: 0.06 arcsec, or 2 m.
    np.testing.assert_allclose(body.position, r, rtol=0, atol=3e-3)
    np.testing.assert_allclose(body.velocity, v, rtol=0, atol=3e-6)


def test_an_old_tle_draws_a_warning(visit):
    with pytest.warns(ScenarioWarning, match="SGP4 takes DEB 60 days"):
        visit(DEBRIS, EARTH | {"epoch": "2024-02-01T06:00"})


def test_each_row_is_converted_from_its_own_frame_and_time_scale(visit):
    rows = "A,2023-03-07,0,1e8,0,30,0,0,ICRF\nB,2023-03-07 TDB,0,1e8,0,30,0,0,ecliptic"
    a, b = visit(f"{STATES},frame\n{rows}", time_scale="TAI").targets
    tilt = np.radians(23.4392911)
    np.testing.assert_allclose(a.position, [0, 1e8 * np.cos(tilt), -1e8 * np.sin(tilt)], atol=0.1)
    assert (b.position, b.epoch) == ((0, 1e8, 0), 0)
    assert a.epoch == pytest.approx(32.184, abs=2e-3)


def test_a_canonical_table_has_bare_numbers_and_needs_no_epoch(visit):
    text = "name,a,e,i deg,raan deg,argp deg,true_anomaly deg\nA,4,0,0,0,0,90"
    (body,) = visit(text, {"center": "canonical"}).targets
    np.testing.assert_allclose(
        [body.position, body.velocity], [[0, 4, 0], [-0.5, 0, 0]], atol=1e-15
    )
    with pytest.raises(InputError, match="takes no units"):
        visit(text.replace(",a,", ",a (au),"), {"center": "canonical"})


def test_a_single_body_is_a_row_of_a_catalogue(visit, tmp_path):
    targets = visit(ROCKS).targets

    def model(**target):
        chaser = {"file": tmp_path / "bodies", "name": 7}
        setting = {"center": "sun", "epoch": "JD 2460010.5", "horizon": "1 yr"}
        return LambertRendezvous(**setting, chaser=chaser, target={"file": chaser["file"]} | target)

    assert (model(name="Beta").chaser, model(name="Beta").target) == targets[:2]
    with pytest.raises(InputError, match="offers 4 bodies; say which"):
        model()
    with pytest.raises(InputError, match="a file or e, not both"):
        model(name="Beta", e=0)
