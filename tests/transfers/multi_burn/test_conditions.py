"""The damped iteration, and the necessary conditions that it solves for the intercept."""

import numpy as np
import pytest

from benchmarks.intercept import TABLE_1, leeghim
from rdvopt import InputError
from rdvopt.astro.orbits.transition import transition
from rdvopt.solvers.newton import damped_newton
from rdvopt.transfers.multi_burn.conditions import Conditions
from rdvopt.transfers.multi_burn.transfer import MultiBurnTransfer
from tests.support import fly_with_scipy


def test_damping_converges_where_the_full_step_diverges():
    root = damped_newton(lambda x: np.array([np.arctan(x[0]), x[1] ** 2 - 2]), [10.0, 1.0])
    assert root.converged
    assert root.point == pytest.approx([0, 2**0.5], abs=1e-9)


def test_a_singular_direction_is_left_alone():
    root = damped_newton(lambda x: np.array([x[0] - 1, 2 * x[0] - 2]), [0.0, 5.0])
    assert root.converged
    assert root.point == pytest.approx([1, 5])


def test_a_step_into_undefined_ground_is_shortened():
    assert damped_newton(lambda x: np.log(x) + 3, [2.0]).point == pytest.approx(np.exp(-3))


@pytest.mark.parametrize("residual", [lambda x: x**2 + 1, np.sqrt, np.ones_like])
def test_no_root_is_not_convergence(residual):
    assert not damped_newton(residual, [-1.0]).converged


def test_a_system_that_is_not_square_is_refused():
    with pytest.raises(InputError, match="1 values for 2 unknowns"):
        damped_newton(lambda x: x[:1], [1.0, 2.0])


@pytest.mark.parametrize("row", TABLE_1)
def test_newton_reaches_table_1_from_a_crude_guess(row):
    anomaly, vx, vy, _, time = TABLE_1[row]
    problem = MultiBurnTransfer.of(leeghim(anomaly).problem)
    conditions = Conditions(problem)
    guess = problem.flown([0.0, 1500.0], [[0.7, 0, 0], [0, 0, 0]])
    root = damped_newton(conditions.residual, conditions.start(guess))
    sequence = conditions.sequence(root.point)
    assert root.converged
    assert sequence.after[0, 3:5] == pytest.approx([vx, vy], abs=1e-4)
    assert sequence.t[1] == pytest.approx(time, abs=0.1)


@pytest.mark.parametrize("speed, chi", [(1.1, 15.0), (2**0.5, 2.0), (1.9, 2.0)])
def test_the_transition_matrix_matches_integration_on_every_conic(speed, chi):
    state = np.array([1, 0, 0, 0, 0.6 * speed, 0.8 * speed])
    end, time, matrix = transition(state, np.array(chi))

    def flown(start):
        return np.concatenate(fly_with_scipy(start[:3], start[3:], float(time), 1.0))

    nudge = 1e-6 * np.array([0.3, -0.5, 0.2, 0.7, 0.1, -0.4])
    assert end == pytest.approx(flown(state), abs=1e-9)
    assert 2 * matrix @ nudge == pytest.approx(
        flown(state + nudge) - flown(state - nudge), abs=1e-9
    )
