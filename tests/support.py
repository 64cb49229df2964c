"""What several test files share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import rdvopt

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"


def scenario(name):
    return rdvopt.load(MODELS / f"{name}.toml")


def command(*arguments, cwd=ROOT):
    """Run the command line as a user would. It never shows a traceback."""
    done = subprocess.run(
        [sys.executable, "-m", "rdvopt", *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def fly_with_scipy(r, v, duration, mu):
    """Two-body flight by an integrator that is not ours."""

    def rates(_, y):
        return np.concatenate([y[3:], -mu * y[:3] / np.linalg.norm(y[:3]) ** 3])

    start = np.concatenate([r, v]).astype(float)
    floor = 1e-14 * np.repeat([np.linalg.norm(r), np.sqrt(mu / np.linalg.norm(r))], 3)
    end = solve_ivp(rates, (0, duration), start, "DOP853", rtol=1e-13, atol=floor).y[:, -1]
    return end[:3], end[3:]


def circle(radius, anomaly=0.0, i=0.0, raan=0.0):
    """A body in canonical units, with its angles in degrees."""
    angles = {"i": i, "raan": raan, "argp": 0, "true_anomaly": anomaly}
    return {"a": radius, "e": 0} | {name: f"{value} deg" for name, value in angles.items()}


def hohmann(r1, r2):
    """The total delta-v and the flight time, with mu = 1."""
    a = (r1 + r2) / 2
    burns = [abs(np.sqrt(2 / r - 1 / a) - np.sqrt(1 / r)) for r in (r1, r2)]
    return sum(burns), np.pi * a**1.5
