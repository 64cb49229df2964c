"""Every field of every kind of result is changed, deleted and swapped, and the check notices."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rdvopt
from tests.editing import edited, edits, kind_of, name_of, rounded_otherwise, verdict_on
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
CRAFT = {"mass": "2000 kg", "isp": "320 s"}
QUICK = {"solver": "anneal", "moves": 20_000}


def under_j2():
    def body(a, anomaly):
        angles = {"i": "52 deg", "raan": "10 deg", "argp": "0 deg", "true_anomaly": anomaly}
        return {"a": a, "e": 0.001, **angles}

    return rdvopt.LambertRendezvous(
        center="earth",
        epoch="2030-01-01",
        chaser=body("7000 km", "0 deg"),
        target=body("7100 km", "9 deg"),
        horizon="4 h",
        limits={"min_periapsis_altitude": "300 km"},
    )


def round_trip():
    orbit = {"periapsis": "4000 km", "apoapsis": "30000 km"}
    return rdvopt.GravityAssist(
        center="sun",
        epoch="2026-09-01",
        launch_window=["0 d", "120 d"],
        horizon="1200 d",
        chaser={"planet": "earth"},
        target={"planet": "earth"},
        flybys=[{"planet": "mars", "stay": ["300 d", "500 d"], "orbit": orbit}],
        departure={"periapsis": "6578 km"},
        arrival={"max_v_infinity": "2 km/s"},
        spacecraft=CRAFT,
    )


def miners():
    model = scenario("main-belt-miners")
    kept = [t for t in model.to_scenario()["targets"] if t["name"] in ("3241", "32088")]
    vehicles = [{"count": 2, "dry_mass": "900 kg", "max_propellant": "150 kg", "isp": "3500 s"}]
    return model.replace(
        targets=kept,
        horizon="500 d",
        service_time="15 d",
        vehicles=vehicles,
        launch_v_infinity="0.2 km/s",
        minimize="launch-mass",
    )


KINDS = {
    "rendezvous": lambda: (scenario("leo-to-geo").replace(spacecraft=CRAFT), "auto"),
    "proved": lambda: (scenario("leo-to-geo"), "interval"),
    "launch and capture": lambda: (scenario("mars-2026").replace(spacecraft=CRAFT), "auto"),
    "j2": lambda: (under_j2(), "auto"),
    "intercept": lambda: (scenario("intercept"), "auto"),
    "multi-impulse": lambda: (scenario("circle-to-circle"), "auto"),
    "swing-by": lambda: (scenario("jupiter-swing-by"), "auto"),
    "flybys": lambda: (scenario("voyager-2"), "auto"),
    "stay": lambda: (round_trip(), "auto"),
    "low thrust": lambda: (scenario("earth-mars-least-time"), "auto"),
    "tour": lambda: (scenario("asteroids-4"), "labels"),
    "fleet": lambda: (scenario("geo-servicing"), QUICK),
    "priced tour": lambda: (scenario("edelbaum-tour"), QUICK),
    "low-thrust fleet": lambda: (miners(), QUICK),
    "timetable": lambda: (scenario("ferry-round"), "auto"),
}

#: After these a file says less than it did, and nothing false.
SAYS_LESS = {"alternatives", "alternatives[]", "checks[].passed", "proof.caveat"}
#: An alternative need not state these.
DERIVED = ("details", "final_mass")
#: The verdict names these as the solver's word. Of the switching function, only the sign is not.
UNCHECKED = ("details.method", "details.switching_function")


@cache
def solved(kind):
    result = rdvopt.solve(*KINDS[kind]())
    others = [each for each in result.alternatives if min_burn(each) > 1e-6][:1]
    return json.loads(replace(result, alternatives=others).to_json()), type(result.model)


def min_burn(answer):
    """A burn that is all rounding can be deleted, and leave the answer as true as it was."""
    return min((burn.size for burn in answer.impulses), default=1.0)


def is_harmless(verb, path, saved):
    kind = kind_of(path)
    is_optional = kind in SAYS_LESS or (path[0] == "alternatives" and kind.startswith(DERIVED))
    return (
        (verb == "delete" and is_optional)
        or (verb, kind) in {("swap", "checks"), ("repeat", "alternatives")}
        or kind.startswith(UNCHECKED)
        or (path[0] == "proof" and "caveat" in (saved["proof"] or {}))
    )


@pytest.mark.parametrize("kind", KINDS)
def test_no_edit_passes_that_makes_a_result_false(kind, tmp_path):
    saved, model = solved(kind)
    assert verdict_on(saved, tmp_path, model).passed
    tried, passed = list(edits(saved, np.random.default_rng(0), most=2)), []
    for verb, path, new in tried:
        if not is_harmless(verb, path, saved):
            verdict = verdict_on(edited(saved, path, new), tmp_path, model)
            passed += [f"{verb} {name_of(path)}"] * bool(verdict and verdict.passed)
    assert len(tried) > 50 and passed == []


@pytest.mark.parametrize("kind", KINDS)
def test_an_honest_result_passes_where_the_last_bits_differ(kind, tmp_path):
    saved, model = solved(kind)
    for seed in range(3):
        elsewhere = rounded_otherwise(saved["scenario"], np.random.default_rng(seed))
        verdict = verdict_on(saved | {"scenario": elsewhere}, tmp_path, model)
        assert verdict.passed, str(verdict)


@pytest.mark.parametrize("kind", KINDS)
def test_no_burn_passes_at_the_origin_or_reversed(kind, tmp_path):
    saved, model = solved(kind)
    for k, burn in enumerate(saved["impulses"]):
        for key, new in ("r", [0.0] * 3), ("dv", [-x for x in burn["dv"]]):
            if key == "r" or np.linalg.norm(new) > 1e-4:
                assert not verdict_on(
                    edited(saved, ("impulses", k, key), new), tmp_path, model
                ).passed


@pytest.mark.parametrize("alter", [np.negative, lambda values: values[1:]])
def test_a_switching_function_must_fit_the_thrust(alter, tmp_path):
    saved, _ = solved("low thrust")
    path, values = ("details", "switching_function"), saved["details"]["switching_function"]
    verdict = verdict_on(edited(saved, path, list(alter(values))), tmp_path)
    assert "switching function is negative" in str(verdict) and not verdict.passed


def test_the_departure_that_a_tour_states_for_its_launch_is_its_first_legs(tmp_path):
    saved, _ = solved("low-thrust fleet")
    assert "v_out" in saved["encounters"][0]
    later = saved["details"]["departures"][0] + 3600.0
    assert not verdict_on(edited(saved, ("details", "departures", 0), later), tmp_path).passed
