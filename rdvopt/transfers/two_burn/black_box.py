"""A two-burn transfer as a black box of its departure and its flight time."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rdvopt.core.formulations import BlackBox
from rdvopt.core.trajectory import Array, Impulse, Trajectory
from rdvopt.transfers.two_burn.guesses import leg_guesses
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer


def transfer_box(
    leg: TwoBurnTransfer, answer: Callable[[list[Impulse]], Trajectory | None]
) -> BlackBox:
    return BlackBox(
        lower=leg.lower,
        upper=leg.upper,
        fitness=leg.fitness,
        constraints=2,
        guesses=partial(leg_guesses, leg),
        descend=leg.descend,
        duration=lambda points: points.sum(axis=1),
        cell=_wall_spacings(leg),
        decode=lambda point: answer(leg.impulses(point)),
    )


def _wall_spacings(leg: TwoBurnTransfer) -> Array:
    """Bang and Ahn's eqs. 23-25, times their 0.9.

    The spacing of type A walls is infinite for equal periods, and that of type B walls stands in.
    Eq. 26 falls to zero there, so across flight times the target's half period is used.
    """
    chaser, target = 1.0 / leg.radian_times
    synodic = math.tau / abs(chaser - target) if chaser != target else math.inf
    return 0.9 * np.array([min(synodic, math.pi / chaser), math.pi / target])
