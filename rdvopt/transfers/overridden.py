"""The corrector's shooting problem under a subclass's own objective and constraints."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from rdvopt.core.trajectory import Array, Impulse
from rdvopt.mission.check import fly
from rdvopt.mission.scenario import anomaly_toward
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.correction import _descended, _flown, _in_local_axes
from rdvopt.transfers.firing import burn_axes
from rdvopt.transfers.records import FlownLeg
from rdvopt.transfers.shooting import LocalBurns, Shooting, end_states

#: The objective and the constraints of a leg, which need not arrive.
Measure = Callable[[FlownLeg], tuple[float, Mapping[str, float]]]
#: The two halves of a burn begin this share of the flight, or of a revolution, apart.
_APART = 0.02


class _Overridden(Shooting):
    """Each constraint is one more limit, scaled by its gradient at the start."""

    def __init__(self, problem: TransferProblem, start: LocalBurns, measure: Measure) -> None:
        super().__init__(problem, start, keeps_idle=False)
        self._measure, zero = measure, np.clip(0.0, self.lower, self.upper)
        self._names = list(measure(next(self.legs(zero[None])))[1])
        self._weights, self._margins = np.ones((2, len(self._names)))
        slopes = np.linalg.norm(self.jacobian(zero), axis=1)[::-1][: len(self._names)][::-1]
        self._weights = 1.0 / np.where(slopes > 0, slopes, 1.0)
        # The mismatch is closed only so far, and a constraint must be kept all the same.
        self._margins = 0.2 * self.allowed * (slopes > 0)

    def legs(self, points: Array) -> Iterator[FlownLeg]:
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

    def _values(self, points: Array, by_rates: bool) -> Array:
        rows = super()._values(points, by_rates)
        own = np.full((len(points), len(self._names)), np.nan)
        for k, leg in enumerate(self.legs(points) if np.isfinite(rows[:, :7]).all() else ()):
            rows[k, 0], constraints = self._measure(leg)
            own[k] = [constraints.get(name, -1.0) for name in self._names]
        return np.hstack([rows, own * self._weights + self._margins])


def improved(problem: TransferProblem, leg: FlownLeg, measure: Measure) -> FlownLeg | None:
    """A better flight near this one, by one descent. It may still break a constraint."""
    shooting = _Overridden(problem, _in_local_axes(problem, _whole(problem, leg)), measure)
    x = np.clip(0.0, shooting.lower, shooting.upper)
    values, jacobian = shooting.values(x), shooting.jacobian(x)
    start = _flown(shooting, x, values, jacobian)
    x = _descended(shooting, start[0] if start else x, float(np.linalg.norm(jacobian[0])) or 1.0)
    end = _flown(shooting, x, shooting.values(x), shooting.jacobian(x))
    return min(filter(None, (start, end)), key=lambda each: each[1][0], default=[None] * 3)[2]


def with_more_burns(problem: TransferProblem, leg: FlownLeg) -> Iterator[FlownLeg]:
    """The leg; then with its largest burn in two halves, again and again while it may have more."""
    yield leg
    burns, is_matched = list(leg.impulses), problem.destination.is_matched
    apart = max(_APART * min(leg.arrival - leg.departure, *problem.periods), problem.min_coast)
    while len(burns) + (not is_matched) < problem.burns:
        k = int(np.argmax([burn.size for burn in burns]))
        half = replace(burns[k], dv=burns[k].dv / 2)
        other = replace(half, t=half.t + (-apart if half.t == leg.arrival else apart))
        burns[k : k + 1], apart = sorted([half, other], key=lambda burn: burn.t), 0.7 * apart
        yield replace(leg, impulses=sorted(burns, key=lambda burn: burn.t))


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
