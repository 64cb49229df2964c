"""What a leg by a drift orbit costs, in closed form.

The model is that of Shen and Casalino 2021: burns at both ends, linear in the changes of size and
inclination, with the node moved partly by the burns and partly by the drift between them. Here it
is solved for the least sum of the burns, not of their squares, and the drift orbit must also
arrive in phase and stay above the floor.
"""

import math

import numpy as np

from rdvopt.dynamics.mean_orbits import wrapped
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array

#: A body's mean orbit in one of the equal spans, or knots, into which the horizon is cut.
#: Each angle is extrapolated to t = 0 at its `_rate`. A spacecraft that coasts on the same orbit
#: turns at the `_drift`, which differs if the body is station-kept or secular.
ORBIT = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("speed", "mean_motion", "e", "i", "cos_i", "root_sin_i"),
            *("node", "node_rate", "node_drift"),
            *("latitude", "latitude_rate", "latitude_drift"),
            *("periapsis", "periapsis_rate"),
            "precession",  # the node's drift is minus this times cos i
            "short_period",  # the change of size, as a speed, that the best place gives
            # Drag raises a coast's circular speed at this rate, and e times as much on an orbit
            # that is faster by the inverse of the second.
            *("decay", "decay_growth"),
            # Third bodies turn a coast's plane at this rate, and change sin^2 i / 2 at the second.
            *("tilt", "tilt_in_i"),
            "max_drift_speed",  # the circular speed of the lowest drift orbit allowed
            "min_drift_speed",
            *("max_delta_v", "max_flight_time"),  # of a leg that leaves it
            "any_phase",  # 1 if it has no anomaly
            "knots",
            "knots_per_second",
        )
    ]
)
#: Within this many radians of flight, the burns cannot wait for the places where they are cheap.
_SHORT_FLIGHT = 4.0
#: The share of a change of eccentricity that burns along the track make for nothing.
_SHARED = 0.6


@inlined
def _sinc(square: float) -> float:
    """sin(x) / x from x^2, to 0.5 % as far as a quarter turn."""
    return 1.0 - square * (1.0 / 6.0 - square * (1.0 / 120.0))


@kernel
def drift_cost(
    orbits: Array, origin: int, destination: int, departure: float, arrival: float
) -> float:
    """The delta-v between two bodies of an array of `ORBIT`."""
    return drift_terms(orbits, origin, destination, departure, arrival, 1.0)[0]


@inlined
def drift_terms(
    orbits: Array, origin: int, destination: int, departure: float, arrival: float, held: float
) -> tuple[float, float]:
    """That, and its part along the track, if the drift orbit is `held` for a share of the time."""
    knots, per_second = orbits[0]["knots"], orbits[0]["knots_per_second"]
    if knots > 1.0:
        origin = int(origin * knots + max(min(departure * per_second, knots - 1.0), 0.0))
        destination = int(destination * knots + max(min(arrival * per_second, knots - 1.0), 0.0))
    one, two = orbits[origin], orbits[destination]
    t = arrival - departure
    if not 0.0 < t <= one["max_flight_time"]:
        return math.inf, 0.0
    # The gaps that are left by a coast half on each orbit.
    node = two["node"] + two["node_rate"] * arrival - one["node"] - one["node_rate"] * departure
    node = wrapped(node - 0.5 * t * (one["node_drift"] + two["node_drift"]))
    delta_i, sine = two["i"] - one["i"], one["root_sin_i"] * two["root_sin_i"]
    along = node * (one["cos_i"] + two["cos_i"]) * (0.5 + 0.125 * delta_i * delta_i)
    phase = along + two["latitude"] + two["latitude_rate"] * arrival
    phase -= one["latitude"] + one["latitude_rate"] * departure
    phase -= 0.5 * t * (one["latitude_drift"] + two["latitude_drift"])
    apse = (two["periapsis_rate"] - one["periapsis_rate"]) * (departure + 0.5 * t)
    apse = wrapped(along + two["periapsis"] - one["periapsis"] + apse)
    speed, angle = (
        0.5 * (one["speed"] + two["speed"]),
        0.5 * t * (one["mean_motion"] + two["mean_motion"]),
    )
    shared = 1.0 / (speed * angle)  # divisions are most of the time that this takes
    per_speed, per_angle = angle * shared, speed * shared

    # As speeds: x across the nodes, y in size, z in inclination. The drift turns y and z into x.
    m = -3.5 * held * t * sine * (one["node_drift"] + two["node_drift"])
    n = 0.5 * held * t * sine * sine * (one["precession"] + two["precession"])
    gain = m * m + n * n
    direct = 1.0 / (4.0 + gain)
    x = speed * sine * node * _sinc(node * node * direct)
    y, z = one["speed"] - two["speed"], speed * delta_i * _sinc(0.25 * delta_i * delta_i)
    best = m * x * direct  # how far the drift orbit is above the mean of the two
    x *= max(1.0 + 3.0 * m * m * direct * best * per_speed, 0.5)  # a lower orbit drifts ever faster
    if one["decay"] and two["decay"]:
        lower = -max(best, speed - one["max_drift_speed"]) * one["decay_growth"]
        y += t * math.sqrt(one["decay"] * two["decay"]) * math.exp(min(lower, 10.0))
    moved, square = m * y + n * z, y * y + z * z
    late, early = x + 0.5 * moved, x - 0.5 * moved
    both = max(4.0 * direct * x * x - moved * moved / (gain + 1e-300), 0.0)
    # One burn, at the end or at the start, may be the cheapest.
    both = early * early if early * (gain * early - 2.0 * moved) <= 0.0 else both
    square += late * late if late * (2.0 * moved + gain * late) <= 0.0 else both

    if one["tilt"]:  # the square of the gap between the planes, less the turn
        turn = t * one["tilt"] * two["tilt"] - 2.0 * (two["tilt_in_i"] - one["tilt_in_i"])
        square = max(square + speed * speed * t * turn, y * y)

    # The drift orbits that arrive in phase are `spacing` apart. Take the nearest that is allowed.
    spacing, revolutions = math.tau / 3.0 * speed * per_angle / held, phase * (1.0 / math.tau)
    per_spacing = 3.0 / math.tau * held * angle * per_speed
    if one["any_phase"] or two["any_phase"]:
        # Any phase may be met. It is then left in that one: on average a quarter turn off.
        wanted = min(max(best, speed - one["max_drift_speed"]), speed - one["min_drift_speed"])
        revolutions = (-1e-9 if two["any_phase"] else -0.25) - wanted * per_spacing
    revolution = np.floor(best * per_spacing + revolutions + 0.5)
    revolution = min(
        revolution, np.floor((speed - one["min_drift_speed"]) * per_spacing + revolutions)
    )
    revolution = max(
        revolution, np.ceil((speed - one["max_drift_speed"]) * per_spacing + revolutions)
    )
    height = (revolution - revolutions) * spacing
    off = 4.0 * (height - best) ** 2 - 4.0 * direct * y * y
    square += max(off, 0.0) * ((4.0 + gain) / (4.0 + n * n))

    chord = apse * _sinc(0.25 * apse * apse)
    shape = 0.25 * speed * speed * ((two["e"] - one["e"]) ** 2 + one["e"] * two["e"] * chord**2)
    tangential = max(abs(y), 2.0 * abs(height))
    square += shape - _SHARED * min(shape, tangential * tangential)
    free = min(one["short_period"] + two["short_period"], tangential)
    square = max(square - free * (2.0 * tangential - free), 0.25 * square)
    cost = math.sqrt(square * (1.0 + (_SHORT_FLIGHT * per_angle) ** 2))
    return math.inf if cost > one["max_delta_v"] else cost, tangential
