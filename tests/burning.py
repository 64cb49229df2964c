"""Small scenarios with finite burns, and their flight by an integrator that is not ours."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import rdvopt

G0 = 9.80665e-3
ENGINE = {"mass": "1000 kg", "isp": "300 s", "burn_thrust": "400 N"}


def low_orbit(a, anomaly, i=51.0, e=0.001):
    angles = {"i": i, "raan": 20, "argp": 10, "true_anomaly": anomaly}
    return {"a": f"{a} km", "e": e} | {name: f"{value} deg" for name, value in angles.items()}


SETTING = {"center": "earth", "epoch": "2030-01-01", "chaser": low_orbit(6800, 0)}
PAIR = SETTING | {"dynamics": "two-body", "target": low_orbit(7000, 14, 51.2), "horizon": "3 h"}
TARGETS = [
    {"name": name, "payload": "50 kg"} | low_orbit(a, anomaly, i)
    for name, a, anomaly, i in [("A", 7000, 14, 51.2), ("B", 7200, 8, 51.1), ("C", 7400, -9, 51.3)]
]
TOUR = SETTING | {"dynamics": "two-body", "targets": TARGETS, "horizon": "9 h"}


@cache
def solved(name):
    limits = {"min_coast": "20 min", "min_impulse": "0.1 m/s", "blackouts": [["0 h", "20 min"]]}
    under_j2 = PAIR | {"dynamics": "j2", "horizon": "7 h", "impulses": 4, "limits": limits}
    loaded = {"vehicles": [{"dry_mass": "250 kg"}], "minimize": "launch-mass"}
    model = {
        "rendezvous": lambda: rdvopt.LambertRendezvous(**PAIR, spacecraft=ENGINE),
        "intercept": lambda: rdvopt.Intercept(**PAIR, spacecraft=ENGINE),
        "under J2": lambda: rdvopt.MultiImpulse(**under_j2, spacecraft=ENGINE),
        "tour": lambda: rdvopt.Tour(**TOUR, spacecraft=ENGINE, service_time="30 min"),
        "loaded tour": lambda: rdvopt.Tour(**TOUR | loaded, spacecraft=ENGINE),
    }[name]()
    is_single = not isinstance(model, rdvopt.Tour)
    return rdvopt.solve(model, {"solver": "descent", "alternatives": 0} if is_single else "auto")


def flown(model, state, t, burns, until):
    """(r, v, mass) at a time, from that at another. `burns` are (start, duration, direction)."""
    forces, engine = model.forces, model.spacecraft
    pole, thrust = forces.pole, (engine.burn_thrust or 0.0) / 1e3

    def rates(_, y, direction):
        r, radius = y[:3], np.linalg.norm(y[:3])
        sine = r @ pole / radius
        bulge = (1 - 5 * sine**2) * r / radius + 2 * sine * pole
        gravity = -model.mu * (r / radius**3 + 1.5 * forces.oblateness * bulge / radius**4)
        flow = thrust * np.linalg.norm(direction) / (engine.isp * G0)
        return np.concatenate([y[3:6], gravity + thrust * direction / y[6], [-flow]])

    y, off = np.array(state, float), np.zeros(3)
    for start, duration, direction in [*burns, (until, 0.0, np.ones(3))]:
        along = direction / np.linalg.norm(direction)
        for end, own in ((start, off), (start + duration, along)):
            if end > t:
                y = solve_ivp(rates, (t, end), y, "DOP853", args=(own,), rtol=1e-13, atol=1e-13)
                y, t = y.y[:, -1], end
    return y


def commands(burns):
    return [(burn.t, burn.duration, burn.dv) for burn in burns if burn.size]
