"""What a second process compiles on a first run, while the search compiles its descent."""

import numpy as np


def compile_growth() -> None:
    from rdvopt.astro.arcs.ends import End
    from rdvopt.astro.arcs.rules import Rules
    from rdvopt.astro.orbits.tracks import track_states
    from rdvopt.transfers.flyby.growth import grow
    from rdvopt.transfers.flyby.kernels.growth import Tactics
    from rdvopt.transfers.flyby.kernels.leg import STOP
    from rdvopt.transfers.flyby.kernels.route import ROW, PackedRoute
    from rdvopt.transfers.flyby.route import FlybyRoute

    no_legs = PackedRoute(np.zeros(1, STOP), np.zeros(9), Rules(1.0), End())
    grow(FlybyRoute(no_legs, np.zeros(ROW)), Tactics(0, 0, 1.0), 0)
    track_states(no_legs.tracks, np.empty(0))
