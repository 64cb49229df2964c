"""What the tests of low thrust share."""

import numpy as np
from scipy.integrate import solve_ivp

import rdvopt


def with_engine(model, **changes):
    return model.replace(spacecraft=model.to_scenario()["spacecraft"] | changes)


def failed(result):
    return [check.name for check in rdvopt.check(result) if not check.passed]


def flown_by_scipy(result, extra=lambda t, r, v: np.zeros(3), samples=None):
    """The last (r, v, mass), from the first sample, the thrust and any extra acceleration."""
    samples = samples or result.samples
    mu, exhaust = result.model.mu, result.model.spacecraft.exhaust_speed

    def rates(t, y, k):
        share = t / (samples.t[k + 1] - samples.t[k])
        force = 1e-3 * ((1 - share) * samples.thrust[k] + share * samples.thrust[k + 1])
        gravity = -mu * y[:3] / np.linalg.norm(y[:3]) ** 3 + extra(samples.t[k] + t, y[:3], y[3:6])
        return [*y[3:6], *(gravity + force / y[6]), -np.linalg.norm(force) / exhaust]

    y = np.array([*samples.r[0], *samples.v[0], samples.mass[0]])
    for k, step in enumerate(np.diff(samples.t)):
        if step:
            options = {"args": (k,), "rtol": 1e-12, "atol": 1e-12, "first_step": step}
            y = solve_ivp(rates, (0, step), y, "DOP853", **options).y[:, -1]
    return y


def miss_by_scipy(result):
    """The distance from the target at the arrival, and the target's from the centre."""
    end = flown_by_scipy(result)
    wanted = result.model.state(result.model.target, result.samples.t[-1])[0]
    assert abs(end[6] - result.final_mass) < 1e-6
    return np.linalg.norm(end[:3] - wanted), np.linalg.norm(wanted)
