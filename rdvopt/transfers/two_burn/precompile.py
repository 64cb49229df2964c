"""What a second process compiles on a first run, while the search compiles its costs."""

import numpy as np


def compile_late_kernels(has_ends: bool = False) -> None:
    from rdvopt.astro.arcs.ends import Ends
    from rdvopt.astro.arcs.rules import Rules
    from rdvopt.transfers.two_burn.kernels.descent import descend_legs
    from rdvopt.transfers.two_burn.kernels.excesses import excess_velocities

    track, rows = np.zeros(9), np.empty((0, 2))
    # This first: the descent begins with Kepler's equation, which the search has in hand.
    excess_velocities(rows, rows, rows, 1.0)
    ends = Ends() if has_ends else None
    descend_legs(track, track, Rules(1.0), rows, rows, rows, rows, (0.0, 1.0), 0.0, ends)


def compile_grid() -> None:
    from rdvopt.transfers.two_burn.kernels.grid import grid_times, low_cells

    grid_times(np.zeros(9), 0.0, 0.0, 1.0, 1.0, 1.0)
    low_cells(np.empty((0, 2)), np.empty(0, np.intp), np.empty(0, np.intp), True)
