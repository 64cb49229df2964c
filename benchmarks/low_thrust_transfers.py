"""Seeded low-thrust transfers that are feasible, since each target is where a flight ended."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt.astro.orbits.elements import Elements, elements_to_state, state_to_elements
from rdvopt.core.units import AU, STANDARD_GRAVITY
from rdvopt.dynamics.center import BODIES

_MASS = 1000.0


class Transfer(NamedTuple):
    model: Any
    #: The objective of the flight that made the target, which an optimum must not exceed.
    known: float
    revolutions: float


def feasible_transfer(seed: int, most_revolutions: float = 30.0) -> Transfer:
    """About the Sun or the Earth; a quarter ask for least time, and a quarter for any point."""
    rng = np.random.default_rng(seed)
    turns = math.exp(rng.uniform(math.log(0.2), math.log(most_revolutions)))
    center = "sun" if turns < 6 and rng.random() < 0.8 else "earth"
    mu, e = BODIES[center].mu, 0.7 * rng.random() ** 2
    periapsis = rng.uniform(0.7, 2.5) * AU if center == "sun" else rng.uniform(12e3, 30e3)
    angles = rng.uniform(0, [0.6, math.tau, math.tau, math.tau])
    start = np.concatenate(elements_to_state(Elements(periapsis * (1 + e), e, *angles), mu))
    speed = math.sqrt(mu * (1 - e) / periapsis)
    duration = turns * math.tau * mu / speed**3
    if center == "sun":
        duration = min(duration, 4e8)
    isp = rng.uniform(1500, 4500)
    # What the engine could do in the time, as a share of the orbit's speed.
    capacity = speed * math.exp(rng.uniform(math.log(0.02), math.log(0.45)))
    thrust = 1e3 * _MASS * capacity / duration
    while (end := _flown(start, duration, mu, thrust, isp, rng)) is None:
        thrust *= 0.8
    timed, any_point = rng.random(2) < 0.25
    target = _state(end) | {"epoch": f"{duration} s"}
    if any_point:
        orbit = state_to_elements(end[:3], end[3:6], mu)
        target = {"a": f"{orbit.a} km", "e": float(orbit.e)}
        target |= {name: f"{getattr(orbit, name)} rad" for name in ("i", "raan", "argp")}
    model = rdvopt.LowThrust(
        center=center,
        horizon=f"{duration} s",
        chaser=_state(start),
        target=target,
        spacecraft={"mass": f"{_MASS} kg", "thrust": f"{thrust} N", "isp": f"{isp} s"},
        **({"minimize": "time"} if timed else {}),
    )
    return Transfer(model, duration if timed else _MASS - end[6], turns)


def _state(row: Any) -> dict[str, str]:
    return {"position": f"{row[:3].tolist()} km", "velocity": f"{row[3:6].tolist()} km/s"}


def _flown(start: Any, duration: float, mu: float, thrust: float, isp: float, rng: Any) -> Any:
    """Under a throttle of up to 0.95 and a steering that wander; None if it falls or escapes."""
    steady, cosine, sine, drift = rng.normal(size=(4, 3)) * [0.5, 1.0, 1.0]
    level, waves, phase = rng.uniform(0.3, 1.3), rng.uniform(1, 12), rng.uniform(0, math.tau)
    radius = math.hypot(*start[:3])
    ahead = start[:3] / radius

    def rates(t: float, y: Any) -> Any:
        x, v, size = y[:3], y[3:6], math.hypot(*y[:3])
        outward = x / size
        forward = v - (v @ outward) * outward
        forward /= math.hypot(*forward)
        normal = outward[[1, 2, 0]] * forward[[2, 0, 1]] - outward[[2, 0, 1]] * forward[[1, 2, 0]]
        share = t / duration
        aim = steady + (outward @ ahead) * cosine + (forward @ ahead) * sine + (share - 0.5) * drift
        force = (
            0.95e-3 * thrust * math.tanh(2 * (level + 0.3 * math.sin(waves * share + phase)) ** 2)
        )
        push = aim @ np.array([outward, forward, normal]) * force / (math.hypot(*aim) * y[6])
        return [*v, *(push - mu * x / size**3), -force / (isp * STANDARD_GRAVITY)]

    def strays(_: float, y: Any) -> float:
        size = math.hypot(*y[:3])
        axis_left = 2 / size - y[3:6] @ y[3:6] / mu - 0.1 / radius
        return min(size - max(0.15 * radius, 9000.0), axis_left)

    strays.terminal = True  # type: ignore[attr-defined]
    flight = solve_ivp(
        rates, (0, duration), np.append(start, _MASS), "DOP853", rtol=1e-8, events=strays
    )
    return flight.y[:, -1] if flight.status == 0 else None
