"""What a printed result says first of the physics that it rests on."""

from collections import Counter
from collections.abc import Sequence

from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario

_MOTIONS = {"sgp4": "by SGP4", "secular": "by secular drift", "station-kept": "station-kept"}


def assumptions(mission: OrbitalScenario, bodies: Sequence[Orbit], is_patched: bool) -> list[str]:
    """The same lines whether a value was stated or chosen, since a saved result states it."""
    center = mission.center
    if mission.dynamics == "j2":
        is_true = center.pole is None and mission.epoch is not None and center.has_true_pole
        pole = (
            "its true pole at the epoch"
            if is_true
            else f"the pole {list(center.pole or (0, 0, 1))}"
        )
        forces = f"{center.spoken} with J2 = {center.j2:.6g} about {pole}, and no other force"
    else:
        forces = f"{center.spoken} as a point mass" + ", in patched conics" * is_patched
    counts = Counter(map(mission.propagator.motion_name, bodies))
    moved = [f"{_bodies(count)} {how}" for name, how in _MOTIONS.items() if (count := counts[name])]
    if near := len(mission.propagator.neighbours):
        moved.append(f"{_bodies(near)} near another, and so moved by these forces, not by SGP4")
    return ["; ".join([f"dynamics {mission.dynamics}: {forces}", *moved])]


def _bodies(count: int) -> str:
    return f"{count:,} {'body' if count == 1 else 'bodies'}"
