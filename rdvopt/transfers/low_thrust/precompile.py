"""What a second process compiles on a first run, while the search compiles Kepler's equation."""

import numpy as np

from rdvopt.transfers.low_thrust.kernels.extremal import fly
from rdvopt.transfers.low_thrust.kernels.series import SIZE, Engine, control


def compile_extremals() -> None:
    point, engine = np.ones(SIZE), Engine(1.0, 1.0, 1.0, 1.0)
    fly(point, 0.0, 0.0, 0.0, engine, -1, 0)
    control(point, engine, -1)
