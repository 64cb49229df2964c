"""The direct method's answer: refine a flight's mesh where flying it shows errors."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rdvopt.core.formulations import Formulation, Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.transfers.low_thrust.direct.coarse import CoarseSearch, solved
from rdvopt.transfers.low_thrust.direct.correction import corrected_legs, segment_errors
from rdvopt.transfers.low_thrust.direct.mesh import MeshFlight, MeshLeg
from rdvopt.transfers.low_thrust.direct.transcription import Transcription
from rdvopt.transfers.low_thrust.problem import SampledLeg

_MOST_MESHES, _MOST_SEGMENTS = 6, 2500
#: How often a body may move on to the next stretch of its orbit, and how long that is in turns.
#: Over so little, a polynomial follows even the Earth's monthly wobble.
_MOVES, _REACH = 8, 1 / 60
#: A mesh is fine enough when it changes the final mass by less than this fraction.
_SETTLED = 3e-4
#: The sum at which the segments' errors are aimed, so that the thrust in reserve can mend them.
_AIM = 1e-5
#: Radians that the thrust may turn from one segment to the next.
_SEGMENT_TURN = 0.05


class Refinement:
    """One optimum on ever finer meshes. Only the last is offered, since the others are the same."""

    def __init__(
        self,
        search: CoarseSearch,
        flight: MeshFlight,
        run: Run,
        answer: Callable[[list[SampledLeg], str], Trajectory | None],
    ) -> None:
        self._search, self._problem, self._run, self._answer = search, search.problem, run, answer
        self._flight, self._meshes_left, self._moves = flight, _MOST_MESHES, 0
        self._next = self._finer(flight, segment_errors(self._problem, flight))

    def programs(self) -> Iterator[Nlp]:
        while self._next:
            self._run.progress(f"refining the mesh to {sum(self._next.segments)} segments")
            mesh = Transcription(self._problem, self._next.segments)
            start: MeshFlight | None = replace(self._next, epsilon=1.0)
            self._next, self._meshes_left, self._moves = None, self._meshes_left - 1, _MOVES
            while start:
                self._moves -= 1
                for near in (True, False):
                    values = mesh.start(start, _REACH, near)
                    found = yield from solved(mesh, values, 300, self._decode, self._finish)
                    if found and found.has_thrust_enough:
                        break
                else:
                    found = None
                    self._offer_last()
                start = found if found and found.is_at_span_end and self._moves else None
                self._flight = found or self._flight

    def _finish(self) -> None:
        if self._run.stopped:
            self._offer_last()

    def _decode(self, found: MeshFlight) -> Trajectory | None:
        problem, run = self._problem, self._run
        if not found.has_thrust_enough:
            return None
        errors = segment_errors(problem, found)
        error = float(sum(part.sum() for part in errors))
        run.details.setdefault("meshes", []).append(
            {
                "segments": sum(found.segments),
                "error": error * problem.frame.scales.speed,
                "propellant": found.propellant * problem.mass,
            }
        )
        moves_on = found.is_at_span_end and self._moves
        settled = abs(found.propellant - self._flight.propellant) < _SETTLED * (
            1 - found.propellant
        )
        is_last = moves_on or (settled and error < 3 * _AIM)
        self._next = None if is_last else self._finer(found, errors)
        return None if moves_on or self._next else self._flown(found)

    def _flown(self, flight: MeshFlight) -> Trajectory | None:
        legs = corrected_legs(self._problem, flight)
        return None if legs is None else self._answer(legs, "direct")

    def _offer_last(self) -> None:
        """The finest mesh that was solved, where the next was not."""
        if not (self._run.stopped and self._run.best):
            self._run.offer(Formulation(decode=lambda _: self._flown(self._flight)), ())

    def _finer(self, flight: MeshFlight, errors: list[Array]) -> MeshFlight | None:
        finer, run = _split(flight, errors, _AIM), self._run
        if not self._meshes_left or sum(finer.segments) > _MOST_SEGMENTS:
            return None
        if run.remaining < self._search.seconds_per_segment * sum(finer.segments):
            run.stopped = run.stopped or "time limit"
            return None
        return finer


def _split(flight: MeshFlight, errors: list[Array], allowed: float) -> MeshFlight:
    """Split segments for their error, for a turning thrust, and where it switches."""
    # A segment's error goes as the fifth power of its length, and the sum is least when all match.
    roots = [np.nan_to_num(error, nan=1.0) ** 0.2 for error in errors]
    density = (sum(map(np.sum, roots)) / allowed) ** 0.25
    legs = []
    for leg, root in zip(flight.legs, roots, strict=True):
        pieces = np.maximum(np.clip(np.ceil(density * root - 0.2), 1, 8), _for_control(leg))
        parts = zip(leg.grid[:-1], leg.grid[1:], pieces.astype(int), strict=True)
        grid = [np.linspace(start, end, count, endpoint=False) for start, end, count in parts]
        legs.append(leg.on(np.concatenate([*grid, [1.0]])))
    return replace(flight, legs=legs)


def _for_control(leg: MeshLeg) -> Array:
    """The pieces into which each segment must go for its constant thrust to follow the optimum."""
    u = leg.controls[:, 3]
    firing = u > 1e-3 * max(u.max(), 1e-3)
    turns = np.linalg.norm(np.diff(leg.controls[:, :3], axis=0), axis=1) * (
        firing[:-1] & firing[1:]
    )
    turning = np.maximum(np.append(turns, 0.0), np.append(0.0, turns)) / _SEGMENT_TURN
    edges = firing[:-1] != firing[1:]
    switching = np.append(edges, False) | np.append(False, edges) | (firing & (u < 0.999))
    return np.maximum(np.clip(np.ceil(turning), 1, 4), np.where(switching, 3, 1))
