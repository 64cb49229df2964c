"""pykep's Pontryagin problem on a flight with no flyby, in a process of its own.

Importing pykep changes NumPy's and the loader's settings. It needs the very
heyoka that it was built with: 7.10.1 for pykep 3.0.1.
"""

import importlib.util
import json
import subprocess
import sys
import time
from typing import Any
from unittest.mock import MagicMock

import numpy as np

#: pykep smooths the throttle with a logarithmic barrier of this weight, which never reaches 0.
_BARRIERS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)


def solve_with_pykep(model: Any, starts: int) -> dict[str, Any] | None:
    """The final mass from each random start that converged, and the CPU seconds for them all."""
    if not all(importlib.util.find_spec(name) for name in ("pykep", "heyoka")):
        return None
    ends = [model.states(model.chaser, 0.0), model.states(model.target, model.horizon)]
    craft = model.spacecraft
    given = {
        "posvel0": (1e3 * ends[0]).reshape(2, 3).tolist(),
        "posvelf": (1e3 * ends[1]).reshape(2, 3).tolist(),
        "tof": model.horizon / 86400,
        "mu": 1e9 * model.mu,
        "T_max": craft.thrust,
        "Isp": craft.isp,
        "m0": craft.mass,
        "MASS": craft.mass,
    }
    command = [sys.executable, "-m", __name__, json.dumps(given), str(starts)]
    done = subprocess.run(command, capture_output=True, text=True)
    return json.loads(done.stdout.splitlines()[-1]) if done.returncode == 0 else None


def _solve(given: dict[str, Any], starts: int) -> dict[str, Any]:
    # The 3.0.1 wheel lacks files that its gym reads on import, and nothing here needs SPICE.
    sys.modules.update({name: MagicMock() for name in ("pykep.trajopt.gym", "spiceypy")})
    import pykep
    from scipy.optimize import root

    problem = pykep.trajopt.pontryagin_cartesian_mass(**given, lambda0=None, taylor_tolerance=1e-13)
    rng, masses, started = np.random.default_rng(0), [], time.process_time()
    for _ in range(starts):
        x = rng.uniform(*problem.get_bounds())
        x /= np.linalg.norm(x)
        for problem.eps in _BARRIERS:
            options = {"factor": 0.1, "maxfev": 480, "diag": np.ones(8)}
            try:
                x = root(lambda x: problem.fitness(x)[1:], x, options=options).x
                if not (np.linalg.norm(problem.fitness(x)[1:]) < 1e-6 and x[7] > 0):
                    break
            except ValueError:  # the integrator has met a NaN
                break
        else:
            masses.append(float(problem.ta.state[6]) * given["m0"])
    return {"masses": masses, "seconds": time.process_time() - started}


if __name__ == "__main__":
    print(json.dumps(_solve(json.loads(sys.argv[1]), int(sys.argv[2]))))
