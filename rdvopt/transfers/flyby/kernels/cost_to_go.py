"""The bins of a table of the cost from each stop to the end of a route.

The table leaves out the fine phasing of the bodies, as a Tisserand graph does. Its axes are the
stop, the excess speed, the date and the pump angle, which is that from the body's own velocity.
"""

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import Vector, dot, norm
from rdvopt.transfers.flyby.kernels.leg import BodyState, Stop

SPEEDS, DATES, PUMPS = 40, 16, 8
#: The width of a bin of speed, in orbital speeds of the chaser.
SPEED_STEP = 0.015


@kernel
def bin_of(stop: Stop, at: BodyState, excess: Vector, orbital_speed: float) -> int:
    """Only a flyby passes on its excess velocity."""
    share = (at.t - stop.earliest) / (stop.latest - stop.earliest + 1e-300)
    date, speed = int(min(max(share * DATES, 0.0), DATES - 1.0)), norm(excess)
    cosine = dot(excess, at.v) / (speed * norm(at.v))
    if not (stop.mu and abs(cosine) < 1.001):
        return date * PUMPS
    row = int(min(speed / (SPEED_STEP * orbital_speed), SPEEDS - 1.0))
    return (row * DATES + date) * PUMPS + int((0.5 + 0.499 * cosine) * PUMPS)
