"""The flights near one by burns, as the corrector's shooting problem states them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rdvopt.core.neighbourhood import Neighbourhood
from rdvopt.core.trajectory import Array, Impulse, Trajectory
from rdvopt.mission.check import fly
from rdvopt.mission.scenario import anomaly_toward
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.correction import _flown, _in_local_axes
from rdvopt.transfers.firing import burn_axes
from rdvopt.transfers.records import FlownLeg
from rdvopt.transfers.shooting import Shooting, end_states

#: The two halves of a burn begin this share of the flight, or of a revolution, apart.
_APART = 0.02


class NearBurns(Shooting):
    def __init__(self, problem: TransferProblem, leg: FlownLeg) -> None:
        super().__init__(problem, _in_local_axes(problem, _whole(problem, leg)), keeps_idle=False)

    def neighbourhood(
        self,
        sketch: Callable[[FlownLeg], Trajectory],
        decode: Callable[[FlownLeg], Trajectory | None],
    ) -> Neighbourhood:
        def sketches(points: Array) -> tuple[list[Trajectory | None], Array]:
            is_one = len(points) == 1
            rows = self.estimates(points[0])[None] if is_one else self._values(points, self.is_long)
            if not np.isfinite(rows[:, :7]).all():
                return [None] * len(points), rows[:, 1:]
            return list(map(sketch, self._legs(points))), rows[:, 1:]

        def flight(x: Array) -> Trajectory | None:
            found = _flown(self, x, self.values(x), self.jacobian(x))
            return decode(found[2]) if found else None

        self.values(np.clip(0.0, self.lower, self.upper))  # a dear coast is estimated from this
        return Neighbourhood(
            lower=self.lower, upper=self.upper, sketches=sketches, equalities=6, fly=flight
        )

    def _legs(self, points: Array) -> Iterator[FlownLeg]:
        """As each side is flown from its end."""
        burns, k = self._burns(points), self._forward
        (before, after), timing = self._nodes(burns), self._timing(burns)
        outer = np.hstack([before[:, :k], after[:, k:]]).reshape(-1, 6)
        axes = burn_axes(outer, timing.durations.ravel(), self._problem.mu)
        changes = np.einsum("kj,kji->ki", burns.components.reshape(-1, 3), axes)
        for row, own in enumerate(changes.reshape(burns.components.shape)):
            parts = zip(
                timing.starts[row], before[row, :, :3], own, timing.durations[row], strict=True
            )
            made = [Impulse(t, r, dv, duration=abs(lasts) or None) for t, r, dv, lasts in parts]
            phases = zip(self._problem.ends, burns.anomalies[row].tolist(), strict=True)
            first, last = (None if end.is_placed else anomaly for end, anomaly in phases)
            yield replace(FlownLeg.of_burns(made), anomalies=(first, last))


def with_split_burns(problem: TransferProblem, leg: FlownLeg) -> Iterator[FlownLeg]:
    """The leg; then with its largest burn in two halves, again and again.

    Once it has all the burns that it may, the smallest makes room, if that is under a half.
    """
    yield leg
    burns, is_matched = list(leg.impulses), problem.destination.is_matched
    apart = max(_APART * min(leg.arrival - leg.departure, *problem.periods), problem.min_coast)
    for _ in range(problem.burns):
        half = replace(large := max(burns, key=lambda burn: burn.size), dv=large.dv / 2)
        if len(burns) + (not is_matched) >= problem.burns:
            spare = burns[not problem.origin.is_plain : -1]
            if (small := min(spare, key=lambda burn: burn.size, default=half)).size >= half.size:
                return
            burns = [burn for burn in burns if burn is not small]
        other = replace(half, t=half.t + (-apart if half.t == leg.arrival else apart))
        burns = sorted([half, other, *(b for b in burns if b is not large)], key=lambda b: b.t)
        yield replace(leg, impulses=burns, departure=burns[0].t)
        apart *= 0.7


def _whole(problem: TransferProblem, leg: FlownLeg) -> FlownLeg:
    """With the phase at which an orbit is met, and the excess velocity of a pass as a last burn."""
    (origin, target), (first, last) = problem.ends, leg.anomalies
    if target.is_matched and (target.is_placed or last is not None):
        return leg
    start = end_states(problem, origin, np.array([leg.departure]), np.array([first or 0.0]))[0]
    r, v = fly(problem.forces, (start[:3], start[3:]), leg.departure, leg.impulses, leg.arrival).end
    if not target.is_placed and last is None:
        at_epoch = problem.forces.coast(r, v, leg.arrival)(np.array([target.body.epoch]))[0]
        last = anomaly_toward(target.body, at_epoch[:3], problem.mu)
    goal = end_states(problem, target, np.array([leg.arrival]), np.array([last or 0.0]))[0]
    passing = [] if target.is_matched else [Impulse(leg.arrival, r, goal[3:] - v)]
    return replace(leg, impulses=[*leg.impulses, *passing], anomalies=(first, last))
