"""A flight under a subclass's overrides: its own search on narrower dates, and then descents.

A cell is a span of departures and one of arrivals, with the parent's best answer within them. The
cells whose answers do best under the overrides are divided, and searched again.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from rdvopt.core.candidates import merit, promising
from rdvopt.core.formulations import Formulation
from rdvopt.core.model import Model, only_adds_constraints
from rdvopt.core.neighbourhood import Neighbourhood, descend
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.limits import Span
from rdvopt.mission.transfer import TransferProblem

#: The parent's answers within a cell's spans, the best first; with True, by a brief search.
Search = Callable[[Array, bool], Sequence[Trajectory]]
#: How often a descent begins again: while it halves the violation, or gains so much of the cost.
_RESTARTS, _SETTLED = 4, 1e-4
#: The least share of an answer's time that a deadline is sought in.
_QUICKEST = 0.05
#: The parts into which the departures and the arrivals are first divided.
_GRID = 3, 6
#: The dates at which the constraints are tried, the bisections of an edge, and the spans kept.
_SCANNED, _BISECTIONS, _MOST_SPANS = 200, 30, 4


class _Cell(NamedTuple):
    #: Rows (earliest, latest) of the departure and of the arrival.
    spans: Array
    answer: Trajectory
    is_divided: bool


def dates_of(answer: Trajectory) -> Array:
    """Its departure and its arrival."""
    firsts = [burn.t for burn in answer.impulses[:1]] + [met.t for met in answer.encounters[:1]]
    return np.array([answer.samples.t[0] if answer.samples else min(firsts), answer.duration])


def on_narrower_dates(
    model: Model,
    parent: Run,
    run: Run,
    whole: Array,
    search: Search,
    rounds: int = 6,
    others: Sequence[Trajectory] = (),
) -> list[Trajectory]:
    """The answers so far, and those of the cells. The best that passes is offered to the run."""
    answers = [each.trajectory for each in (*parent.candidates, *run.candidates)] + [*others]
    if parent.best and np.isfinite(whole[1]).all():
        answers += _of_cells(model, whole.clip(max=whole[1, 1]), parent.best, search, run, rounds)
    for k in _promising(model, answers, len(answers)):
        if run.offer(Formulation(decode=answers.__getitem__), k) or merit(model, answers[k])[0]:
            break
    return answers


def of_transfer(
    problem: TransferProblem, search: Callable[[TransferProblem, bool], Sequence[Trajectory]]
) -> tuple[Array, Search]:
    """The whole of its dates, and a search of transfers as one of cells."""

    def in_cell(spans: Array, is_trial: bool) -> Sequence[Trajectory]:
        (first, last), (soonest, latest) = spans.tolist()
        first, last = max(first, soonest - problem.max_flight_time), min(last, latest)
        latest = min(latest, last + problem.max_flight_time)
        if not (first <= last and soonest <= latest and first + problem.min_coast < latest):
            return []
        return search(problem.within(Span(first, last), Span(soonest, latest)), is_trial)

    return np.array([problem.departures, problem.arrivals]), in_cell


def descend_from(
    model: Model,
    answers: Sequence[Trajectory],
    run: Run,
    near: Callable[[Trajectory], Iterator[Neighbourhood]],
    count: int = 2,
) -> None:
    """From so many of each promising kind. `near` gives an answer's own, then with more burns."""

    def gains(new: tuple[float, float], old: tuple[float, float]) -> bool:
        return new < (old[0] / 2, old[1] - _SETTLED * abs(new[1]))

    for k in _promising(model, answers, count):
        starts, least = list(near(answers[k])), (math.inf, math.inf)
        # Where halving burns does much for the constraints, fewer burns are not worth a descent.
        broken = np.array([_violation(model, start) for start in starts] or [0.0])
        for start in starts[np.argmax(broken <= broken.min() + 0.01 * broken[0]) :]:
            reached, own = (math.inf, math.inf), start
            for _ in range(1 + _RESTARTS):
                found = None if run.expired else descend(model, own, run)
                if found is None or not gains(merit(model, found), reached):
                    break
                reached, own = merit(model, found), next(near(found), start)
            if run.expired or not (least[0] or gains(reached, least)):
                break
            least = min(least, reached)


def deadline(model: Model, answer: Trajectory) -> float | None:
    """The latest end of the same events, sped up, that keeps constraints which it breaks."""

    def is_kept(share: float) -> bool:
        return not merit(model, _redated(answer, share * dates_of(answer)))[0]

    kept, broken = _QUICKEST, 1.0
    if is_kept(broken) or not is_kept(kept):
        return None
    for _ in range(_BISECTIONS):
        middle = (kept + broken) / 2
        kept, broken = (middle, broken) if is_kept(middle) else (kept, middle)
    return kept * answer.duration


def _violation(model: Model, near: Neighbourhood) -> float:
    sketch = near.sketches(np.clip(0.0, near.lower, near.upper)[None])[0][0]
    return min(merit(model, sketch)[0] if sketch else math.inf, 1e300)


def _promising(model: Model, answers: Sequence[Trajectory], count: int) -> list[int]:
    violations, objectives = np.reshape([merit(model, each) for each in answers], (-1, 2)).T
    return promising(violations, objectives, count)


def _of_cells(
    model: Model, whole: Array, best: Trajectory, search: Search, run: Run, rounds: int
) -> list[Trajectory]:
    found = list[Trajectory]()
    cells, is_priced = [_Cell(whole, best, False)], not only_adds_constraints(model)
    for _ in range(rounds):
        chosen = _promising(model, [cell.answer for cell in cells], 1 + is_priced)
        for cell in [cells.pop(k) for k in sorted(chosen, reverse=True)]:
            is_broken = merit(model, cell.answer)[0] > 0
            cuts = _allowed(model, cell) if is_broken else []
            # An answer that keeps the constraints is the best of its cell, at the parent's prices.
            parts = cuts or (list(_parts(cell, whole)) if is_broken or is_priced else [])
            cells += [] if parts else [cell]
            for spans in parts:
                dates, is_divided = dates_of(cell.answer), cell.is_divided or not cuts
                if not cuts and ((spans[:, 0] <= dates) & (dates <= spans[:, 1])).all():
                    cells.append(_Cell(spans, cell.answer, is_divided))
                elif not run.expired:
                    run.count(1)
                    found += (answers := search(spans, is_divided))
                    cells += [_Cell(spans, answer, is_divided) for answer in answers[:1]]
    return found


def _parts(cell: _Cell, whole: Array) -> Iterator[Array]:
    """A grid at first; then halves, across the side that is wider for its share of the grid."""
    widths = np.ptp(cell.spans, axis=1)
    counts = np.where(widths > 0, _GRID, 1)
    if cell.is_divided:
        shares = widths * counts / np.maximum(np.ptp(whole, axis=1), 1e-300)
        counts = 1 + (np.arange(2) == (shares * [0.4, 1.0]).argmax())
    sides = (
        pairwise(np.linspace(span[0], span[1], n + 1))
        for span, n in zip(cell.spans, counts, strict=True)
    )
    return map(np.array, product(*sides) if widths.any() else ())


def _allowed(model: Model, cell: _Cell) -> list[Array]:
    """The nearest parts of a cell to which one date can move to break the constraints least."""
    dates, now = dates_of(cell.answer), merit(model, cell.answer)[0]
    for side in (1, 0):

        def violation(date: float, side: int = side) -> float:
            moved, gap = dates.copy(), 0.01 * np.ptp(dates)
            moved[:] = (
                (min(dates[0], date - gap), date) if side else (date, max(dates[1], date + gap))
            )
            return merit(model, _redated(cell.answer, moved.clip(*cell.spans.T)))[0]

        tried = np.linspace(cell.spans[side, 0], cell.spans[side, 1], _SCANNED)
        violations = np.array([violation(date) for date in tried])
        is_least = np.pad(violations == violations.min(), 1)
        if violations.min() < now and is_least.sum() > 1:
            edges = np.flatnonzero(np.diff(is_least)).reshape(-1, 2) - np.arange(2)
            nearest = np.argsort(np.abs(tried[edges] - dates[side]).min(axis=1))[:_MOST_SPANS]
            parts = np.tile(cell.spans, (len(nearest), 1, 1))
            for part, inner in zip(parts, edges[nearest], strict=True):
                outer = tried[np.clip(inner + np.array([-1, 1]), 0, _SCANNED - 1)]
                part[side] = tried[inner]
                for _ in range(_BISECTIONS):
                    middle = (part[side] + outer) / 2
                    is_in = [violation(date) <= violations.min() for date in middle]
                    part[side], outer = np.where(is_in, [middle, outer], [part[side], middle])
            return list(parts)
    return []


def _redated(answer: Trajectory, dates: Array) -> Trajectory:
    """The same events, spread between other dates. It is no flight, and serves only as a probe."""
    before, samples = dates_of(answer), answer.samples
    burns = [replace(b, t=float(np.interp(b.t, before, dates))) for b in answer.impulses]
    met = [replace(e, t=float(np.interp(e.t, before, dates))) for e in answer.encounters]
    samples = samples and replace(samples, t=np.interp(samples.t, before, dates))
    return replace(answer, impulses=burns, encounters=met, samples=samples)
