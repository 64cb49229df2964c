"""The kernels as users call them: on one problem or on arrays, with their input checked."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from rdvopt.astro.arcs.lanes import SOLVED, lambert_rows
from rdvopt.astro.orbits.kepler import propagate_rows
from rdvopt.numerics.threads import thread_count
from rdvopt.numerics.vectors import Array

_ROWS_WORTH_A_THREAD = 10_000
_BRANCHES = {"short-period": -1.0, "long-period": 1.0}
#: Each direction's turn about the normal, and its way round where that is fixed.
_DIRECTIONS = {"prograde": (1, 0), "retrograde": (-1, 0), "short": (1, 1), "long": (1, -1)}
_REASONS = (
    "solved",
    "the flight time is too short for so many revolutions",
    "the positions coincide, or are in line so that the arc has no plane or hits the centre",
    "positions must be finite and not zero, and the flight time finite and positive",
)


@dataclass(frozen=True, eq=False)
class Arcs:
    """Velocities at both ends. A row that is not `solved` holds NaN, and `reason` says why."""

    v1: Array
    v2: Array
    _status: Array

    @property
    def solved(self) -> Array:
        return self._status == SOLVED

    def reason(self, row: int) -> str:
        return _REASONS[self._status[row]]


def _rows(vectors: dict[str, Any], times: Any, mu: float) -> tuple[list[Array], tuple[int, ...]]:
    """The arguments broadcast to a common number of rows, and the shape of those rows."""
    if not 0 < mu < math.inf:
        raise ValueError(f"mu must be positive and finite, not {mu!r}")
    arrays, times = [np.asarray(a, dtype=float) for a in vectors.values()], np.asarray(times, float)
    for name, array in zip(vectors, arrays, strict=True):
        if array.shape[-1:] != (3,):
            raise ValueError(f"{name} must have shape (3,) or (n, 3), not {array.shape}")
    try:
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays), times.shape)
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in [*arrays, times])
        raise ValueError(f"the arguments have different numbers of rows: {shapes}") from None
    spread = [np.broadcast_to(array, (*shape, 3)) for array in arrays]
    rows = [np.ascontiguousarray(a).reshape(-1) for a in [*spread, np.broadcast_to(times, shape)]]
    for row in rows:
        row.flags.writeable = False  # one compiled signature serves every caller
    return rows, shape


def _choice(name: str, value: str, options: dict[str, Any]) -> Any:
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}, not {value!r}")
    return options[value]


def lambert(
    r1: Any,
    r2: Any,
    tof: Any,
    mu: float,
    *,
    revolutions: int = 0,
    branch: Literal["short-period", "long-period"] = "short-period",
    direction: Literal["prograde", "retrograde", "short", "long"] = "prograde",
    normal: Any = (0.0, 0.0, 1.0),
    threads: int | None = None,
) -> Arcs:
    """The arcs from `r1` to `r2` in time `tof`, for (3,) or (n, 3) arrays.

    With revolutions there are two arcs, and `branch` picks one by its orbit's period. "prograde"
    turns about `normal`, and takes the short way if the arc's plane holds it. Opposite positions
    take the plane whose normal is nearest to `normal`. In a batch a row with no solution is
    flagged; a single problem with none raises ValueError.
    """
    (starts, ends, times), shape = _rows({"r1": r1, "r2": r2}, tof, mu)
    if not (revolutions >= 0 and float(revolutions).is_integer()):
        raise ValueError(f"revolutions must be a whole number from 0 up, not {revolutions!r}")
    pole = np.asarray(normal, dtype=float)
    if pole.shape != (3,) or not 0 < np.linalg.norm(pole) < math.inf:
        raise ValueError(f"normal must be a finite vector that is not zero, not {normal!r}")
    side = _choice("branch", branch, _BRANCHES)
    turn, way = map(float, _choice("direction", direction, _DIRECTIONS))
    choice = (turn, way, float(revolutions), side if revolutions else -1.0)
    v1, v2, status = np.empty(len(starts)), np.empty(len(starts)), np.empty(len(times), np.int8)

    def solve(span: tuple[int, int]) -> None:
        rows, flat = slice(*span), slice(3 * span[0], 3 * span[1])
        given = starts[flat], ends[flat], times[rows], float(mu), tuple(pole.tolist())
        lambert_rows(*given, *choice, v1[flat], v2[flat], status[rows])

    workers = min(threads or thread_count(), len(times) // _ROWS_WORTH_A_THREAD)
    if workers > 1:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(solve, pairwise(len(times) * k // workers for k in range(workers + 1))))
    else:
        solve((0, len(times)))
    if not shape and status[0] != SOLVED:
        raise ValueError(f"no Lambert arc: {_REASONS[status[0]]}")
    return Arcs(v1.reshape(*shape, 3), v2.reshape(*shape, 3), status.reshape(shape))


def leg_cost(
    r1: Any, v1: Any, r2: Any, v2: Any, tof: float, mu: float, **choice: Any
) -> tuple[float, float, float]:
    """The delta-v of one two-burn leg, and its derivatives by the departure and the arrival time.

    (r1, v1) and (r2, v2) are the two bodies' own states at those times. `choice` picks the arc, as
    in `lambert`.
    """
    from rdvopt.astro.arcs.derivatives import leg_jacobian
    from rdvopt.astro.arcs.rules import CONSTRAINTS, leg_rules
    from rdvopt.astro.orbits.tracks import conic_track, track_motion

    if np.ndim(tof) or any(np.shape(vector) != (3,) for vector in (r1, v1, r2, v2)):
        raise ValueError("leg_cost takes one leg: four vectors of shape (3,) and one time")
    normal = tuple(np.cross(r1, lambert(r1, r2, tof, mu, **choice).v1).tolist())
    start, end = (track_motion(conic_track(r, v, 0.0, mu), 0.0) for r, v in ((r1, v1), (r2, v2)))
    turns = float(choice.get("revolutions", 0))
    side = _BRANCHES[choice.get("branch", "short-period")] if turns else -1.0
    rates = np.empty((1 + CONSTRAINTS, 3))
    leg_jacobian(start, end, float(tof), leg_rules(mu), normal, turns, side, rates)
    if not np.isfinite(rates[0]).all():
        raise ValueError("the cost has no derivative here, or a velocity is not finite")
    return float(rates[0, 0]), float(rates[0, 1]), float(rates[0, 2])


def propagate(r0: Any, v0: Any, dt: Any, mu: float) -> tuple[Array, Array]:
    """The state after `dt` on any conic, for (3,) or (n, 3) arrays.

    A radial orbit that reaches the centre comes back out, as the limit of ever narrower ones does.
    """
    (r, v, times), shape = _rows({"r0": r0, "v0": v0}, dt, mu)
    states = np.hstack([r.reshape(-1, 3), v.reshape(-1, 3)])
    if not (np.isfinite(states).all() and np.isfinite(times).all() and states[:, :3].any(1).all()):
        raise ValueError("r0, v0 and dt must be finite, and r0 not zero")
    moved = np.empty_like(states)
    propagate_rows(states, times, float(mu), moved)
    if not np.isfinite(moved).all():
        row = int(np.argmin(np.isfinite(moved).all(axis=1)))
        raise ValueError(f"row {row} ends at the centre, or too far away for a float")
    return moved[:, :3].reshape(*shape, 3), moved[:, 3:].reshape(*shape, 3)
