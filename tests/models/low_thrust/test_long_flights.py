"""What goes wrong only where a leg is long: its printed states, its picture, and stopping it."""

import numpy as np
import pytest

import rdvopt
from rdvopt.core.parallel import ordered_map, stop_if_abandoned
from rdvopt.core.units import DAY
from rdvopt.numerics.threads import Stopped
from rdvopt.transfers.base import LegRequest, Span
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")


def test_the_states_of_a_tour_of_years_under_j2_pass_through_its_burns():
    tour = scenario("debris-removal").replace(horizon="1500 d", visit=3, service_time="0 d")
    result = rdvopt.solve(tour, {"solver": "anneal", "moves": 5000})
    assert "Transfer orbits" in str(result)
    assert np.isfinite(result.burns["dv_radial"]).all()
    places = result.states([burn.t - 1e-6 for burn in result.impulses[1:]])[0]
    assert np.abs(places - [burn.r for burn in result.impulses[1:]]).max() < 0.02


def test_each_stay_of_a_powered_tour_is_drawn_from_its_arrival_to_its_departure():
    tour = scenario("main-belt-miners").replace(visit=3, service_time="43 d", horizon="600 d")
    result = rdvopt.solve(tour, {"solver": "anneal", "moves": 3000})
    bars = rdvopt.plot(result, "timeline").axes[0].collections
    days = [np.ptp(bar.get_segments()[0][:, 0]) for bar in bars if bar.get_label() == "stay"]
    waits = np.subtract(result.details["departures"][1:], [e.t for e in result.encounters[:-1]])
    assert days == pytest.approx(waits / DAY)
    assert min(days) >= 43 - 1e-6


def test_a_leg_of_a_thousand_revolutions_ends_once_nobody_waits_for_it(monkeypatch):
    def orbit(a, i):
        return {"a": a, "e": 0.001, "i": i} | dict.fromkeys(
            ("raan", "argp", "mean_anomaly"), "0 deg"
        )

    tour = rdvopt.Tour(
        center="earth",
        horizon="70 d",
        chaser=orbit("7100 km", "86 deg"),
        targets=[orbit("7200 km", "87 deg")],
        spacecraft={"mass": "300 kg", "isp": "1500 s", "thrust": "50 mN"},
    )
    end, began, endings = 70 * DAY, [], []
    dates = {"departure": 0.0, "arrival": end, "departures": Span(0, 0), "arrivals": Span(end, end)}
    request = LegRequest(origin=0, destination=1, **dates, mass=300.0, exhaust_speed=14.7)

    monkeypatch.setattr(
        "rdvopt.transfers.low_thrust.indirect.conditions.fly", None
    )  # none may begin

    def fly(request):
        began.append(True)
        try:
            while True:
                stop_if_abandoned()
        except Stopped:
            endings.append(tour.problem.legs.refine(request))

    assert list(ordered_map(fly, [request], stop=lambda: bool(began))) == []
    assert endings == [None]
