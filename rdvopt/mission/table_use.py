"""Where an answer relies on a table of states, and whether the table bears it out there."""

from collections.abc import Iterator

from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.body import Orbit
from rdvopt.mission.ephemerides import too_coarse
from rdvopt.mission.scenario import OrbitalScenario


def coarse_stretch(mission: OrbitalScenario, answer: Trajectory) -> str | None:
    """The first stretch of a table that is too coarse where its body is met or left, in words."""
    findings = (
        too_coarse(body, name, t, mission.center, mission.epoch)
        for name, body, t in _uses(mission, answer)
    )
    return next(filter(None, findings), None)


def _uses(mission: OrbitalScenario, answer: Trajectory) -> Iterator[tuple[str, Orbit, float]]:
    bodies = mission.bodies()
    vehicles: list[int | None] = [*answer.vehicles] or [None]
    for vehicle in vehicles:
        own = answer.of_vehicle(vehicle)
        moves = [burn.t for burn in own.impulses] + (own.samples.t.tolist() if own.samples else [])
        moves += [met.t for met in own.encounters if met.v_out is not None]
        if (start := mission.start_of(vehicle)) and moves:
            yield start.label("the chaser"), start, min(moves)
        for met in own.encounters:
            if body := bodies.get(met.body):
                yield met.body, body, met.t
                if met.v_out is None and (later := [t for t in moves if t > met.t]):
                    yield met.body, body, min(later)
