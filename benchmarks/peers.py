"""Other people's Lambert solvers, timed on our problems. Run as a script, it times ivlam."""

import importlib.util
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np


def best_time(work: Callable[[], Any], repeats: int = 5, clock: Any = time.process_time) -> float:
    times = []
    for _ in range(repeats):
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)


def pykep_core() -> ModuleType | None:
    """pykep's compiled module alone, since the 3.0.1 wheel fails on import."""
    package = importlib.util.find_spec("pykep")
    folder = Path(package.origin).parent if package and package.origin else None
    for library in folder.glob("core*.so") if folder else ():
        if "core" not in sys.modules:
            spec = importlib.util.spec_from_file_location("core", library)
            assert spec and spec.loader
            sys.modules["core"] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules["core"])
        return sys.modules["core"]
    return None


def time_pykep(r1: Any, r2: Any, tof: Any, count: int = 20_000) -> tuple[float, Any] | None:
    """Seconds for each call from Python, and the departure velocities."""
    if (core := pykep_core()) is None:
        return None
    rows = list(zip(r1[:count].tolist(), r2[:count].tolist(), tof[:count].tolist(), strict=True))
    solve = core.lambert_problem
    seconds = best_time(lambda: [solve(a, b, t, 1.0, False, 0) and None for a, b, t in rows], 3)
    return seconds / len(rows), np.array([solve(a, b, t, 1.0, False, 0).v0[0] for a, b, t in rows])


def _time_ivlam(file: str) -> None:
    import ivlam
    from ivlam import _ivlam

    tree = next(Path(ivlam.__file__).parent.glob("*.bin"))
    _ivlam.ivlam_initialize(-1, str(tree))
    given = np.load(file)
    r1, r2, tof = np.asfortranarray(given["r1"].T), np.asfortranarray(given["r2"].T), given["tof"]
    way = np.where(np.cross(given["r1"], given["r2"])[:, 2] >= 0, 1, -1).astype(np.int32)

    def solve() -> Any:
        return _ivlam.ivlam_zerorev_multipleinput(r1, r2, tof, way)

    np.savez(file, seconds=best_time(solve) / len(tof), v1=solve()[0].T)


if __name__ == "__main__":
    _time_ivlam(sys.argv[1])
