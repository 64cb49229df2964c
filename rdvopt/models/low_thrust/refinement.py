"""The direct method alone: fly a sketch, and refine its mesh where the flight shows errors."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdvopt.core.formulations import Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.models.low_thrust.cylinder import RHO, THETA
from rdvopt.models.low_thrust.scaled import Scaled
from rdvopt.models.low_thrust.sketch import Leg, Sketch
from rdvopt.models.low_thrust.survey import Survey
from rdvopt.models.low_thrust.transcription import Transcription
from rdvopt.models.low_thrust.verify import allowed_drift, flown

_ROUNDS, _MOST_SEGMENTS = 6, 4000
#: A mesh is fine enough when it costs this fraction of the mass more than the last.
_SETTLED = 1e-4
#: The segments' errors are aimed at this share of what the check allows.
_ERROR_SHARE = 0.1
#: Radians that the thrust may turn from one segment to the next, and between samples.
_SEGMENT_TURN, _SAMPLE_TURN = 0.05, 0.0125
#: A segment that changes the speed by less is a coast: an interior-point method never reaches 0.
_IDLE = 3e-8


def programs(survey: Survey, run: Run) -> Iterator[Nlp]:
    """The coarse search, and then finer meshes for each optimum that could still be the best."""
    yield from survey.programs(run)
    for lead in survey.leads:
        if survey.is_worth_more_work(lead, run):
            yield from _refined(survey.scaled, lead.fuel, run)


def _refined(scaled: Scaled, sketch: Sketch, run: Run) -> Iterator[Nlp]:
    drift = allowed_drift(scaled.model) / scaled.scales.speed
    errors = [fly_leg(scaled, sketch, k)[1] for k in range(len(sketch.legs))]
    for done in range(_ROUNDS):
        finer = _finer(sketch, errors, _ERROR_SHARE * drift)
        if sum(finer.segments) > _MOST_SEGMENTS or run.expired:
            return
        run.progress(f"refining the mesh to {sum(finer.segments)} segments", done, _ROUNDS)
        stage = _Stage(scaled, finer)
        yield stage.nlp()
        if stage.solved is None:
            return
        change, sketch = abs(stage.solved.propellant - sketch.propellant), stage.solved
        errors = stage.errors
        error = float(sum(map(np.sum, errors)))
        run.details.setdefault("meshes", []).append(
            {
                "segments": sum(sketch.segments),
                "error": error * scaled.scales.speed,
                "propellant": sketch.propellant * scaled.model.spacecraft.mass,
            }
        )
        if error < 3 * _ERROR_SHARE * drift and change < _SETTLED * (1 - sketch.propellant):
            return


class _Stage:
    """One mesh, solved for least fuel."""

    def __init__(self, scaled: Scaled, sketch: Sketch) -> None:
        self._scaled, self._mesh = scaled, Transcription(scaled, sketch.segments)
        # Over this much of an orbit, a polynomial follows even the Earth's monthly wobble.
        self._reach = scaled.periods / 60
        self._mesh.load(replace(sketch, blend=1.0), self._reach)
        self.solved: Sketch | None = None
        self.errors: list[Array] = []

    def nlp(self) -> Nlp:
        return self._mesh.nlp(self._loads(), self._decode, 400)

    def _loads(self) -> Iterator[None]:
        yield
        for _ in range(6):
            if self.solved and self._mesh.is_held_back():
                self._mesh.load(self.solved, self._reach)
                yield

    def _decode(self) -> Trajectory | None:
        solved = self._mesh.solution()
        if solved is None:
            return None
        legs = [fly_leg(self._scaled, solved, k) for k in range(len(solved.legs))]
        self.solved, self.errors = solved, [errors for _, errors in legs]
        rows = [rows for rows, _ in legs]
        return self._scaled.trajectory(rows, "direct") if solved.has_thrust_enough else None


def fly_leg(scaled: Scaled, sketch: Sketch, number: int) -> tuple[Array, Array]:
    """A leg's samples, each segment flown from its own node, and each segment's error."""
    leg, (first, last) = sketch.legs[number], sketch.dates[number : number + 2]
    assert leg.switching is not None
    times = np.append(first + (last - first) * leg.grid[:-1], last)
    nodes = scaled.cylinder.to_cartesian(leg.states)
    if number:
        nodes[0, :3] = scaled.planet(number - 1, times[:1])[0, :3]
    if number < len(scaled.windows):
        nodes[-1, :3] = scaled.planet(number, times[-1:])[0, :3]
    rows, errors = [], np.empty(len(leg.controls))
    for k, h in enumerate(np.diff(times)):
        control = leg.controls[k, :3] / max(float(np.linalg.norm(leg.controls[k, :3])), 1.0)
        idle = scaled.course.thrust * h * np.linalg.norm(control) < _IDLE
        theta = leg.states[k : k + 2, THETA]
        rates = h * leg.states[k : k + 2, 4] / leg.states[k : k + 2, RHO]
        pace = max(*abs(rates), h * np.linalg.norm(nodes[k, :3]) ** -1.5)
        s = np.linspace(0, 1, math.ceil(max(h / scaled.spacing, pace / _SAMPLE_TURN)) + 1)
        bend = rates - (theta[1] - theta[0])
        angles = theta[0] + s * (theta[1] - theta[0] + (1 - s) * (bend[0] * (1 - s) - bend[1] * s))
        throttles = (0.0 if idle else 1.0) * control @ scaled.cylinder.directions(angles)
        states = [nodes[k] * scaled.units]
        for pair in scaled.model.spacecraft.thrust * np.stack([throttles[:-1], throttles[1:]], 1):
            states.append(flown(scaled.model, states[-1], h * s[1] * scaled.scales.time, pair)[0])
        path = np.array(states) / scaled.units
        error = path[-1] - nodes[k + 1]
        errors[k] = np.linalg.norm(error[:3]) / np.linalg.norm(path[-1, :3])
        errors[k] += np.linalg.norm(error[3:6])
        path[-1], t = nodes[k + 1], np.append(times[k] + h * s[:-1], times[k + 1])
        rows.append(np.column_stack([t, path, throttles, np.full(len(s), leg.switching[k])]))
    return np.concatenate(rows), errors


def _finer(sketch: Sketch, errors: list[Array], allowed: float) -> Sketch:
    """Split segments for their error, for a turning thrust, and where it switches."""
    # A segment's error goes as the fifth power of its length, and the sum is least when all match.
    roots = [np.nan_to_num(error, nan=1.0) ** 0.2 for error in errors]
    density = (sum(map(np.sum, roots)) / allowed) ** 0.25
    legs = []
    for leg, root in zip(sketch.legs, roots, strict=True):
        pieces = np.maximum(np.clip(np.ceil(density * root - 0.2), 1, 8), _for_control(leg))
        parts = zip(leg.grid[:-1], leg.grid[1:], pieces.astype(int), strict=True)
        grid = [np.linspace(start, end, count, endpoint=False) for start, end, count in parts]
        legs.append(leg.on(np.concatenate([*grid, [1.0]])))
    return replace(sketch, legs=legs)


def _for_control(leg: Leg) -> Array:
    """The pieces into which each segment must go for its constant thrust to follow the optimum."""
    u = leg.controls[:, 3]
    firing = u > 1e-3 * max(u.max(), 1e-3)
    directions = leg.controls[:, :3] / np.maximum(u, 1e-12)[:, None]
    turns = np.linalg.norm(np.diff(directions, axis=0), axis=1) * (firing[:-1] & firing[1:])
    turning = np.maximum(np.append(turns, 0.0), np.append(0.0, turns)) / _SEGMENT_TURN
    edges = firing[:-1] != firing[1:]
    switching = np.append(edges, False) | np.append(False, edges) | (firing & (u < 0.999))
    return np.maximum(np.clip(np.ceil(turning), 1, 4), np.where(switching, 3, 1))
