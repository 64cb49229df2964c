"""Pictures: what they show, and that nothing in them collides."""

import json
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from matplotlib.dates import num2date
from matplotlib.text import Text

import rdvopt
from rdvopt.plots import save_figure
from tests.support import MODELS, circle, command, hohmann, scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
SIGNATURES = {"png": b"\x89PNG", "svg": b"<?xml", "PDF": b"%PDF"}


@pytest.fixture(scope="module")
def leo():
    return rdvopt.solve(scenario("leo-to-geo"))


@pytest.fixture(scope="module")
def tour():
    return rdvopt.solve(scenario("asteroids-4"))


def lines(axes, label):
    return [line.get_xydata() for line in axes.lines if line.get_label() == label]


def labels(figure):
    return [text for text in figure.axes[0].texts if text.get_text()]


def panel(figure, ylabel):
    return next(axes for axes in figure.axes if axes.get_ylabel() == ylabel)


def assert_labels_are_apart(figure):
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in labels(figure)]
    assert boxes and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_transfer_is_drawn_from_burn_to_burn():
    model = rdvopt.LambertRendezvous(
        center="canonical", chaser=circle(1), target=circle(2, 80), horizon=12
    )
    result = rdvopt.solve(model)
    axes = rdvopt.plot(result).axes[0]
    (arc,), burns = lines(axes, "coast"), np.array([burn.r[:2] for burn in result.impulses])
    assert arc[[0, -1]] == pytest.approx(burns)
    assert lines(axes, "burn")[0] == pytest.approx(burns)
    assert np.hypot(*lines(axes, "target's orbit")[0].T) == pytest.approx(2)


def test_a_tour_has_a_row_for_each_target_and_its_total_delta_v(tour):
    figure = rdvopt.plot(tour)
    rows = [text.get_text() for text in figure.axes[1].get_yticklabels()]
    assert all(row.startswith(met.body) for row, met in zip(rows, tour.encounters, strict=True))
    assert panel(figure, "total Δv (km/s)").lines[0].get_ydata()[-1] == pytest.approx(
        tour.objective
    )
    assert_labels_are_apart(figure)


def test_burns_at_one_place_get_separate_labels_and_a_primer_panel():
    figure = rdvopt.plot(rdvopt.solve(scenario("four-burns")))
    assert len(labels(figure)) == 4
    assert_labels_are_apart(figure)
    assert panel(figure, "primer length").lines[1].get_ydata().max() == pytest.approx(1, abs=0.01)


def test_flybys_are_named_and_dated():
    figure = rdvopt.plot(rdvopt.solve(scenario("voyager-2"), "descent"), "trajectory")
    assert any(text.get_text().startswith("Saturn\n1981-") for text in labels(figure))
    assert_labels_are_apart(figure)


def test_low_thrust_shows_thrust_switching_function_and_mass():
    result = rdvopt.solve(scenario("earth-mars-low-thrust"))
    figure = rdvopt.plot(result)
    assert len(lines(figure.axes[0], "thrust")) == 3
    assert panel(figure, "thrust (N)").lines[0].get_ydata().max() == pytest.approx(0.5)
    assert np.ptp(np.sign(panel(figure, "switching function").lines[1].get_ydata())) == 2
    assert panel(figure, "mass (kg)").lines[0].get_ydata()[-1] == result.final_mass


def test_a_porkchop_marks_the_optimum_of_chen_and_shades_the_limits(leo):
    axes = rdvopt.porkchop(leo.model).axes[0]
    assert lines(axes, "optimum")[0][0] * 3600 == pytest.approx([56472.2, 17973.4], abs=0.1)
    assert len(lines(axes, "local minimum")[0]) >= 24
    costs, shade = (image.get_array() for image in axes.images)
    assert costs.mask[-1, -1] and shade[1, :-5, 3].all()  # too late, and too fast
    row, column = (np.array([17973.4, 56472.2]) / 86400 * costs.shape).astype(int)
    assert costs[row, column] == pytest.approx(3.405, abs=0.02) and not shade[row, column, 3]


def test_the_porkchop_of_two_circles_bottoms_out_at_hohmann():
    model = rdvopt.LambertRendezvous(
        center="canonical", chaser=circle(1), target=circle(2, 80), horizon=12
    )
    axes = rdvopt.porkchop(model, departure=(0, 4), flight_time=(3, 8)).axes[0]
    assert (*axes.get_xlim(), *axes.get_ylim()) == (0, 4, 3, 8)
    assert axes.images[0].get_array().min() == pytest.approx(hohmann(1, 2)[0], rel=1e-4)


def test_a_porkchop_shows_the_boxes_of_a_proof(leo, tmp_path):
    saved = leo.to_dict()
    saved["statistics"]["boxes"] = [[56400, 56500, 17900, 18000]]
    (tmp_path / "result.json").write_text(json.dumps(saved))
    figure = rdvopt.porkchop(rdvopt.load_result(tmp_path / "result.json"))
    closer = next(axes for axes in figure.axes if "proof" in axes.get_title("left"))
    corners = closer.collections[0].get_paths()[0].get_extents().get_points() * 3600
    assert corners == pytest.approx(np.array([[56400, 17900], [56500, 18000]]))


def test_any_pair_of_a_tour_has_a_porkchop_with_the_leg_that_was_flown(tour):
    second, third = tour.encounters[1:3]
    axes = rdvopt.porkchop(tour, second.body, third.body).axes[0]
    flown = lines(axes, "the result's leg")[0][0]
    assert flown[1] * 86400 == pytest.approx(third.t - tour.impulses[4].t)


def test_a_window_of_too_many_revolutions_is_cut_with_a_warning(leo):
    model = leo.model.replace(horizon="300 d", limits={"max_leg_time": "6 h"})
    with pytest.warns(rdvopt.ScenarioWarning, match="shows 50 of"):
        assert rdvopt.porkchop(model).axes[0].get_xlim()[1] < 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "targit"}, "did you mean 'target'"),
        ({"departure": ("5 h", "1 h")}, "two times in order"),
        ({"flight_time": ("1 km", "2 h")}, "flight_time"),
        ({"departure": ("20 h", "22 h"), "flight_time": ("10 h", "12 h")}, "after the horizon"),
    ],
)
def test_an_impossible_porkchop_is_refused(leo, options, message):
    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.porkchop(leo, **options)


def test_a_model_with_no_orbits_is_refused():
    class Puzzle(rdvopt.Model):
        pass

    result = rdvopt.Result(Puzzle(), {"solver": "de"}, 0, "feasible", rdvopt.Trajectory())
    for draw in (rdvopt.plot, rdvopt.porkchop):
        with pytest.raises(rdvopt.InputError, match="a Puzzle has no orbits"):
            draw(result)


@pytest.mark.parametrize("suffix", SIGNATURES)
def test_a_name_that_looks_like_mathtext_is_saved_as_text(suffix, tmp_path):
    name = r"$\nothing{$ <b>"
    ends = {"chaser": circle(1), "target": circle(2, 80) | {"name": name}}
    figure = rdvopt.plot(
        rdvopt.solve(rdvopt.LambertRendezvous(center="canonical", horizon=9, **ends))
    )
    assert any(text.get_text().startswith(name) for text in labels(figure))
    save_figure(figure, path := tmp_path / f"figure.{suffix}")
    assert path.read_bytes().startswith(SIGNATURES[suffix])
    assert list(tmp_path.iterdir()) == [path]


def test_drawing_changes_no_global_state_and_shows_in_a_notebook(leo, tmp_path):
    leo.save(tmp_path / "result.json")
    script = """
import sys, matplotlib, rdvopt
before = dict(dict.items(matplotlib.rcParams))
assert rdvopt.plot(rdvopt.load_result("result.json"))._repr_png_().startswith(b"\\x89PNG")
assert "matplotlib.pyplot" not in sys.modules and before == dict(dict.items(matplotlib.rcParams))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_the_commands_draw_a_saved_result_and_a_scenario(leo, tmp_path):
    leo.save(tmp_path / "result.json")
    assert command("plot", "result.json", "--out", "a.svg", cwd=tmp_path).returncode == 0
    ranges = ["--departure", "14 h", "17 h", "--flight-time", "3 h", "7 h"]
    done = command("porkchop", MODELS / "leo-to-geo.toml", "--out", "b.png", *ranges, cwd=tmp_path)
    assert done.returncode == 0
    assert (tmp_path / "a.svg").exists() and (tmp_path / "b.png").exists()


@pytest.fixture(scope="module")
def servicers():
    return rdvopt.solve(scenario("geo-servicing").replace(minimize="delta-v"))


def test_a_fleet_has_a_row_for_each_vehicle_and_meets_each_slot_at_its_longitude(servicers):
    figure, bodies = rdvopt.plot(servicers), servicers.model.bodies()
    assert len(panel(figure, "vehicle").get_yticks()) == 2
    marks = [
        line for line in panel(figure, "longitude\n(deg east)").lines if line.get_marker() == "o"
    ]
    slots = [np.degrees(bodies[met.body].longitude) for met in servicers.encounters]
    # A mark is the mean over the revolution about the encounter, in part still adrift.
    assert [mark.get_ydata()[0] for mark in marks] == pytest.approx(slots, abs=1.5)


def test_an_axis_of_time_has_dates_where_there_is_an_epoch(servicers, leo):
    axes = rdvopt.plot(servicers, "altitude").axes[-1]
    assert axes.get_xlabel() == "date (UTC)"
    assert num2date(axes.lines[0].get_xdata()[0]).isoformat().startswith("2030-01-01T00:00")
    assert np.median(axes.lines[0].get_ydata()) == pytest.approx(35786, abs=300)
    assert rdvopt.plot(leo).axes[-1].get_xlabel() == "time (h)"


def test_the_altitude_band_reaches_the_apsides_of_an_eccentric_orbit():
    ellipse = circle(4, 100) | {"e": 0.75}
    model = rdvopt.LambertRendezvous(
        center="canonical", chaser=ellipse, target=ellipse, horizon=400, earliest_arrival=400
    )
    lowest, highest = rdvopt.plot(rdvopt.solve(model, "descent"), "altitude").axes[0].lines
    assert lowest.get_ydata() == pytest.approx(1, rel=1e-3)
    assert highest.get_ydata() == pytest.approx(7, rel=1e-3)


def test_an_equatorial_flight_has_no_node_to_draw():
    fields = {"center": "canonical", "chaser": circle(1, 0), "horizon": 40}
    flat = rdvopt.solve(rdvopt.LambertRendezvous(target=circle(1.2, 80), **fields))
    with pytest.raises(rdvopt.InputError, match="inclined to the equator"):
        rdvopt.plot(flat, "node")
    tilted = rdvopt.solve(rdvopt.LambertRendezvous(target=circle(1.2, 80, 10, 35), **fields))
    assert rdvopt.plot(tilted, "node").axes[0].lines[0].get_ydata() == pytest.approx(35)


def test_the_node_is_drawn_from_the_first_orbits():
    model = rdvopt.LambertRendezvous(
        center="canonical", chaser=circle(1, 0, 50, 10), target=circle(1.2, 80, 50, 35), horizon=40
    )
    (target, *_) = rdvopt.plot(rdvopt.solve(model), "node").axes[0].lines
    assert target.get_ydata() == pytest.approx(25)
    with pytest.raises(rdvopt.InputError, match="longitude needs"):
        rdvopt.plot(rdvopt.solve(model), "longitude")


def test_each_vehicle_of_a_fleet_meets_its_clients_where_they_are(servicers):
    model, axes = servicers.model, rdvopt.plot(servicers, "trajectory").axes[0]
    true = [model.state(model.bodies()[met.body], met.t)[0][:2] for met in servicers.encounters]
    assert lines(axes, "encounter")[0] * 1e3 == pytest.approx(np.array(true), abs=1.0)
    assert len(lines(axes, "departure")[0]) == 2
