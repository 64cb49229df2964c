"""The OPM, as another project's reader sees it."""

import numpy as np
import pytest
from brahe.ccsds import OPM

import rdvopt
from tests.burning import PAIR, flown, solved


def test_its_state_and_manoeuvres_fly_to_the_target(tmp_path):
    result = solved("under J2")
    (path,) = rdvopt.write_opm(result, tmp_path / "plan.opm")
    message, model = OPM.from_file(str(path)), result.model
    assert str(message.epoch).startswith("2030-01-01 00:00:00.000 UTC")
    burns = [
        (m.epoch_ignition - message.epoch, m.duration, np.array(m.dv)) for m in message.maneuvers
    ]
    start, arrival = np.append(np.array(message.state) / 1e3, message.mass), result.encounters[0].t
    end = flown(model, start, 0.0, burns, arrival)
    # TDB gains on UTC by some microseconds within the flight.
    assert np.linalg.norm(end[:3] - model.state(model.target, arrival)[0]) < 1e-3
    assert end[6] == pytest.approx(message.mass + sum(m.delta_mass for m in message.maneuvers))
    assert np.array([dv for *_, dv in burns]) / 1e3 == pytest.approx(
        result.burns[["dv_x", "dv_y", "dv_z"]].values
    )


def test_a_tour_burns_the_propellant_of_its_true_masses(tmp_path):
    result = solved("loaded tour")
    message = OPM.from_file(str(rdvopt.write_opm(result, tmp_path / "tour.opm")[0]))
    assert message.mass == pytest.approx(result.objective)
    assert -sum(m.delta_mass for m in message.maneuvers) == pytest.approx(
        result.vehicles[0]["propellant"]
    )


def test_it_needs_a_mass(tmp_path):
    with pytest.raises(rdvopt.InputError, match="must state the mass"):
        rdvopt.write_opm(rdvopt.solve(rdvopt.LambertRendezvous(**PAIR)), tmp_path / "plan.opm")
