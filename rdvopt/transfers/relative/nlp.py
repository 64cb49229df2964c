"""The approach as NLPs in Pyomo, each about the last one's answer.

A date may move by a part of a radian, over which a cubic follows what a burn does. Each arc keeps
out at its closest approaches so far, and the next NLP adds those of the answer.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rdvopt.core.formulations import Nlp
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.numerics.chebyshev import Piecewise
from rdvopt.transfers.relative.approach import Approach, Plan
from rdvopt.transfers.relative.kernels import TIME, VALUE
from rdvopt.transfers.relative.search import reaching

_MOST_ROUNDS = 12
#: In radians: how far a date may move in one NLP, and the least spacing of two cuts.
_REACH, _APART = 0.6, 0.02
#: The rounding of corners; and the change of cost, and the depth in the zone, that end the rounds.
_ROUNDING, _SETTLED = 1e-4, 1e-3


def nlps(
    approach: Approach, starts: Iterable[Plan], decode: Callable[[Plan], Trajectory | None]
) -> Iterator[Nlp]:
    for plan in starts:
        yield from _rounds(approach, plan, decode)


def _rounds(
    approach: Approach, start: Plan, decode: Callable[[Plan], Trajectory | None]
) -> Iterator[Nlp]:
    plans, cuts, is_over = [start], list[tuple[int, float]](), False

    def answer(model: Any) -> Trajectory | None:
        """None until the rounds end, since only the last point is worth flying."""
        nonlocal is_over
        before, shifts = plans[-1], np.array(pyo.value(model.shift[:]))
        dates = np.append(before.times, before.arrival)
        dates += approach.radians(dates) * shifts
        burns = approach.speed * np.reshape(pyo.value(model.burn[:, :]), (-1, 3))
        plans.append(plan := Plan(dates[:-1].clip(max=dates[-1]), burns, dates[-1]))
        change = abs(approach.cost(plan) - approach.cost(before)) / approach.cost(plan)
        is_settled = approach.violation(plan) < _SETTLED and change < 0.1 * _SETTLED
        is_over = is_settled or len(plans) > _MOST_ROUNDS
        return decode(reaching(approach, plan)) if is_over else None

    while not is_over:
        cuts, count = _cuts(approach, plans[-1], cuts), len(plans)
        yield Nlp(model=_model(approach, plans[-1], cuts), decode=answer, max_iterations=100)
        is_over |= len(plans) == count


def _cuts(approach: Approach, plan: Plan, old: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """Arcs and times: the plan's near approaches, and the earlier ones that are not the same."""
    if approach.zone is None:
        return []
    closest, windows = approach.closest(plan, approach.constants(plan)), approach.windows(plan)
    near = np.argwhere(closest[..., VALUE] < approach.zone.semi_axes.max())
    cuts: list[tuple[int, float]] = []
    for arc, t in [*((k, closest[k, j, TIME]) for k, j in near), *old]:
        apart = _APART * min(approach.radians(t), np.ptp(windows[arc]))
        is_new = all(arc != other or abs(t - when) > apart for other, when in cuts)
        if is_new and windows[arc, 0] + apart < t < windows[arc, 1] - apart:
            cuts.append((int(arc), float(t)))
    return cuts


def _cubic(function: Piecewise, t: float, unit: float, shift: Any) -> Array:
    """Taylor's, as expressions in the shift of the date."""
    terms = []
    for order in range(1, 5):
        terms.append(function(t))
        function = Piecewise(function.breaks, function.rate().terms * unit / order)
    value = terms.pop().astype(object)
    while terms:
        value = np.frompyfunc(lambda high, low: low + shift * high, 2, 1)(value, terms.pop())
    return value


def _model(approach: Approach, plan: Plan, cuts: list[tuple[int, float]]) -> Any:
    """Burns and constants are in units of the usual burn, and the shifts of dates in radians."""
    count, speed, constants = len(plan.times), approach.speed, approach.constants(plan)
    dates = np.append(plan.times, plan.arrival)
    radians, spans = approach.radians(dates), [*approach.spans_of(plan.times), approach.arrivals]
    reach = ((np.array(spans) - dates[:, None]) / radians[:, None]).clip(-_REACH, _REACH).tolist()
    model = pyo.ConcreteModel()
    model.shift = pyo.Var(range(count + 1), bounds=lambda _, k: tuple(reach[k]), initialize=0.0)
    model.burn = pyo.Var(range(count), range(3), initialize=lambda _, *at: plan.burns[at] / speed)
    model.added = pyo.Var(range(count), range(6), initialize=0.0)
    model.motion, model.limits, model.keep_out = (pyo.ConstraintList() for _ in range(3))
    shifts, burns = list(model.shift.values()), np.reshape(list(model.burn.values()), (-1, 3))
    added = np.vstack([np.zeros(6), np.reshape(list(model.added.values()), (-1, 6))])
    for k in range(count):
        gain = _cubic(approach.gain, dates[k], radians[k], shifts[k])
        for j, change in enumerate(gain @ burns[k]):
            added[k + 1, j].value = (constants[k + 1, j] - approach.start[j]) / speed
            model.motion.add(added[k + 1, j] == added[k, j] + change)
    for j, wanted in enumerate(_cubic(approach.wanted, dates[-1], radians[-1], shifts[-1])):
        model.motion.add(added[-1, j] == wanted / speed)

    sizes = [pyo.sqrt(burn @ burn + _ROUNDING**2) for burn in burns]
    parts = [pyo.sqrt(u**2 + _ROUNDING**2) for u in burns.flat] if approach.by_axes else sizes
    model.cost = pyo.Objective(expr=sum(parts))
    moved = [t + radian * shift for t, radian, shift in zip(dates, radians, shifts, strict=True)]
    terms = [*moved[:-1], *(speed * size for size in sizes), moved[-1]]
    for row, side in zip(*approach.limits(plan.times), strict=True):
        model.limits.add(sum(row[j] * terms[j] for j in np.flatnonzero(row)) + side <= 0)
    if approach.zone is None:
        return model

    # The end of each arc's window moves with its burn. Where it starts is on the arc before.
    ends = [(arc, t, shifts[arc]) for arc, t in enumerate(approach.windows(plan)[:-1, 1])]
    for arc, t, shift in [*ends, *((arc, t, 0.0) for arc, t in cuts)]:
        place = (
            approach.motion.states(t, approach.start)[:3] + speed * approach.place(t) @ added[arc]
        )
        sweep = radians[arc] * approach.motion.states(t, constants[arc])[3:]
        moving = np.array([x + shift * way for x, way in zip(place, sweep, strict=True)])
        model.keep_out.add(_clearance(approach, moving) >= approach.margin / approach.zone.size)
    return model


def _clearance(approach: Approach, place: Array) -> Any:
    """`Zone.clearance` over the zone's size, with its corners rounded."""
    assert approach.zone
    (semi_axes, axis, angle), tiny = approach.zone, _ROUNDING**2
    outside = pyo.sqrt(sum((place / semi_axes) ** 2) + tiny) - 1
    if axis is None:
        return outside
    place = place / approach.zone.size
    across = sum((np.cross(np.eye(3), axis) @ place) ** 2)
    inside = place @ axis * np.sin(angle) - pyo.sqrt(across + tiny) * np.cos(angle)
    return (outside + inside + pyo.sqrt((outside - inside) ** 2 + tiny)) / 2
