"""The direct method alone: fly a sketch, and refine its mesh where the flight shows errors."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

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

_ROUNDS, _MOST_SEGMENTS = 6, 2500
#: How often a flyby's date may move on to the next stretch of its planet's orbit.
_MOVES = 8
#: A mesh is fine enough when it changes the final mass by less than this fraction.
_SETTLED = 3e-4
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
        if survey.is_worth_refining(lead, run) and not run.expired:
            yield from _Refinement(survey, lead.fuel, run).programs()


class _Refinement:
    """One optimum on ever finer meshes. Only the last is offered, since the others are the same."""

    def __init__(self, survey: Survey, sketch: Sketch, run: Run) -> None:
        scaled, self._setup = survey.scaled, survey.seconds_per_segment
        self._scaled, self._run, self._sketch = scaled, run, sketch
        self._aim = _ERROR_SHARE * allowed_drift(scaled.model) / scaled.scales.speed
        # Over this much of an orbit, a polynomial follows even the Earth's monthly wobble.
        self._reach = scaled.periods / 60
        self._rounds, self._moves = _ROUNDS, 0
        self._answer: Trajectory | None = None
        self._next = self._finer([_fly_leg(scaled, sketch, k)[1] for k in range(len(sketch.legs))])

    def programs(self) -> Iterator[Nlp]:
        while self._next:
            self._run.progress(f"refining the mesh to {sum(self._next.segments)} segments")
            mesh = Transcription(self._scaled, self._next.segments)
            mesh.load(replace(self._next, blend=1.0), self._reach, near=True)
            self._next, self._rounds, self._moves = None, self._rounds - 1, _MOVES
            yield mesh.nlp(self._loads(mesh), partial(self._decode, mesh), 600)

    def _loads(self, mesh: Transcription) -> Iterator[None]:
        yield
        while self._moves:
            mesh.load(self._sketch, self._reach, near=True)
            yield

    def _decode(self, mesh: Transcription) -> Trajectory | None:
        scaled, last, solved = self._scaled, self._sketch, mesh.solution()
        self._moves = self._moves - 1 if solved and mesh.is_held_back() else 0
        if solved is None or not solved.has_thrust_enough:
            return self._answer
        legs = [_fly_leg(scaled, solved, k) for k in range(len(solved.legs))]
        self._sketch, self._answer = solved, scaled.trajectory([rows for rows, _ in legs], "direct")
        error = float(sum(errors.sum() for _, errors in legs))
        self._run.details.setdefault("meshes", []).append(
            {
                "segments": sum(solved.segments),
                "error": error * scaled.scales.speed,
                "propellant": solved.propellant * scaled.model.spacecraft.mass,
            }
        )
        settled = abs(solved.propellant - last.propellant) < _SETTLED * (1 - solved.propellant)
        if not (self._moves or (settled and error < 3 * self._aim)):
            self._next = self._finer([errors for _, errors in legs])
        return self._answer if self._run.expired or not (self._moves or self._next) else None

    def _finer(self, errors: list[Array]) -> Sketch | None:
        finer = _split(self._sketch, errors, self._aim)
        if not self._rounds or sum(finer.segments) > _MOST_SEGMENTS:
            return None
        if self._run.remaining < self._setup * sum(finer.segments):
            self._run.stopped = self._run.stopped or "time limit"
            return None
        return finer


def _fly_leg(scaled: Scaled, sketch: Sketch, number: int) -> tuple[Array, Array]:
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
        control = leg.controls[k, :3] * leg.controls[k, 3]
        control /= max(float(np.linalg.norm(control)), 1.0)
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


def _split(sketch: Sketch, errors: list[Array], allowed: float) -> Sketch:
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
    turns = np.linalg.norm(np.diff(leg.controls[:, :3], axis=0), axis=1) * (
        firing[:-1] & firing[1:]
    )
    turning = np.maximum(np.append(turns, 0.0), np.append(0.0, turns)) / _SEGMENT_TURN
    edges = firing[:-1] != firing[1:]
    switching = np.append(edges, False) | np.append(False, edges) | (firing & (u < 0.999))
    return np.maximum(np.clip(np.ceil(turning), 1, 4), np.where(switching, 3, 1))
