"""The model: its black box, its answer for a flyby sequence, and its report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rdvopt.astro.batch import propagate
from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError
from rdvopt.core.formulations import BlackBox
from rdvopt.core.report import Table
from rdvopt.core.run import Run, SubRun
from rdvopt.core.trajectory import Array, Encounter, Impulse, Trajectory
from rdvopt.mission.ends import End
from rdvopt.mission.transfer import TransferProblem
from rdvopt.models.flybys import flyby_table
from rdvopt.models.gravity_assist.checks import outcomes, sequence_checks
from rdvopt.models.gravity_assist.scenario import GravityAssistScenario, Waypoint
from rdvopt.reports.tables import Display
from rdvopt.transfers.flyby.burn_times import with_burns_in_time
from rdvopt.transfers.flyby.multistart import SAME_DATES
from rdvopt.transfers.flyby.search import Order, Orders, SequenceSearch, SequenceSpace
from rdvopt.transfers.flyby.sequence import FlownSegment, FlybySequence, feasible_dates

#: A solver that is cut short offers only its best; checking so many more takes a tenth of a second.
_LISTED_IF_STOPPED = 8
#: A burn under this fraction of the spacecraft's speed is rounding.
_NO_BURN = 1e-13
#: Under limits on burns, one under this fraction has vanished, and is left out. The miss that it
#: leaves is within what the check allows.
_VANISHED = 2e-9
#: Of so many of the best minima, the burns are moved to times that the limits allow.
_MOVED = 12
#: Under overrides: the rounds in which cells of dates are divided, the minima that each gives, and
#: the share of the parent's evaluations that a brief search takes.
_DIVISIONS, _OF_A_CELL, _TRIAL = 4, 8, 0.1


class GravityAssist(GravityAssistScenario):
    """Reach a target by way of flybys and stays, on the dates that need the least delta-v."""

    kind = "gravity-assist"

    def auto(self) -> Any:
        return "descent"

    def black_box(self, run: Run) -> BlackBox:
        """The variables are the dates, those of deep-space burns, and any order."""
        with run.clock.preparing():
            space = self._space(self.problem)
        search = SequenceSearch(space, run)
        box = BlackBox(
            lower=np.zeros_like(space.upper),
            upper=space.upper,
            fitness=space.fitness,
            constraints=1,
            integers=space.orders.at_most,
            guesses=search.guesses,
            descend=search.descend,
            cell=space.cell,
            decode=partial(self._decode, space),
        )
        box.finish = partial(self._finish, box, run, search, space)
        return box

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return sequence_checks(self, trajectory)

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        flybys = [
            {"body": met.body, "t": met.t, **gain._asdict()}
            for met, gain in outcomes(self, trajectory)
        ]
        return {**super().annotate(trajectory), "flybys": flybys}

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        yield from super().report(trajectory)
        yield flyby_table(self, trajectory.duration, outcomes(self, trajectory))

    def _why_not_legs(self) -> str | None:
        return "a flyby in patched conics cannot be aimed or flown as it stands"

    def _telling_apart(self, answers: Sequence[Trajectory]) -> dict[str, list[str]]:
        if not self.flyby_search:
            return super()._telling_apart(answers)
        display = Display(self, max(each.duration for each in answers))
        return {
            "flybys": [", ".join(e.body for e in a.encounters[1:-1]) or "none" for a in answers],
            "launch": [display.when(a.encounters[0].t)[-1][:10] for a in answers],
            "arrival": [display.when(a.encounters[-1].t)[-1][:10] for a in answers],
        }

    def _waypoints(self, order: Order) -> Sequence[Waypoint]:
        search = self.flyby_search
        return [search.planets[number - 1] for number in order] if search else self.flybys

    def _variant_formulations(self, run: Run, parent: Run) -> Iterator[BlackBox]:
        """The search is made again in cells of dates, and all its minima are the box's guesses."""
        from rdvopt.models.variants import of_transfer, on_narrower_dates

        whole, points = self._space(self.problem), [each.point for each in parent.candidates]

        def search(cell: TransferProblem, is_trial: bool) -> list[Trajectory]:
            if not (self.flyby_search or self._sequence((), cell)):
                return []
            own, space = SubRun(run, self, 1.0), self._space(cell)
            most = run.evaluations + parent.evaluations * (_TRIAL if is_trial else 1.0)
            own.budget = replace(own.budget, evaluations=min(own.budget.evaluations, most))
            found = SequenceSearch(space, own)
            for starts in found.guesses():
                found.descend(starts, 0 * space.upper, space.upper)
            run.count(own.evaluations - run.evaluations)
            moved = [whole.from_narrower(space, each) for each in found.best_points(_OF_A_CELL)]
            points.extend(moved)
            kept = (each for each in moved if not whole.fitness(each[None])[0, 1] > 0)
            return list(filter(None, map(partial(self._decode, whole), kept)))

        on_narrower_dates(self, parent, run, *of_transfer(self.problem, search), _DIVISIONS)
        known = np.reshape(points, (-1, len(whole.upper)))
        yield replace(self.black_box(run), guesses=lambda: [known], descend=None)

    def _space(self, problem: TransferProblem) -> SequenceSpace:
        chosen = self.flyby_search
        orders = Orders(len(chosen.planets), chosen.at_most) if chosen else Orders()
        return SequenceSpace(orders, partial(self._sequence, problem=problem))

    def _sequence(
        self, order: Order, problem: TransferProblem | None = None
    ) -> FlybySequence | None:
        waypoints, problem = self._waypoints(order), problem or self.problem
        stops, segments = self.stops(waypoints, problem), self.segments(waypoints)
        if not self.flyby_search and problem is self.problem:
            return FlybySequence.through(self.problem, stops, segments)
        try:
            feasible_dates(stops, segments, self.mu)
        except InputError:
            return None
        return FlybySequence.through(problem, stops, segments, (0.0, float(self.horizon)))

    def _decode(self, space: SequenceSpace, point: Array) -> Trajectory | None:
        (order,) = space.orders.rows_of_each(point[None])
        sequence = space.sequence(order)
        flown = sequence.flown(space.on_sequence(sequence, point[None])[0]) if sequence else []
        return _trajectory(self, self._waypoints(order), flown)

    def _offer_in_time(
        self, box: BlackBox, run: Run, space: SequenceSpace, points: Sequence[Array]
    ) -> None:
        """The search knows no limit on the burns' times, so those of its best minima are moved."""

        def times_of(order: Order, own: Array) -> list[float]:
            answer = self._decode(space, space.in_space(order, own[None])[0])
            return [burn.t for burn in answer.impulses] if answer else []

        missed = run.nearest_miss
        for point in [*points, *([missed.point] if missed and missed.key == box.key else [])]:
            (order,), least = space.orders.rows_of_each(point[None]), run.best
            answer = self._decode(space, point)
            may_win = answer and (least is None or self.objective(answer) < least.objective)
            if (sequence := space.sequence(order)) and may_win and not (least and run.expired):
                own = space.on_sequence(sequence, point[None])[0]
                own = with_burns_in_time(sequence, own, self.limits, partial(times_of, order))
                run.offer(box, space.in_space(order, own[None])[0], local=True)

    def _finish(
        self, box: BlackBox, run: Run, search: SequenceSearch, space: SequenceSpace
    ) -> None:
        """Keep one answer for each order that is searched, or else for each set of dates."""
        # The solver's list may be full of copies, so the search's own takes as many places.
        most = _LISTED_IF_STOPPED if run.stopped else len(run.candidates)
        for point in search.best_points(most):
            run.offer(box, point, local=True)
        if self.limits.blackouts or self.limits.min_coast:
            self._offer_in_time(box, run, space, search.best_points(_MOVED))
        if 0 < len(search.tried) < (orders := space.orders).total:
            run.notes.append(
                f"only {len(search.tried):,} of {orders.total:,} orders of flybys were tried"
            )
        near = {
            name: SAME_DATES * min(self.period(body) / math.tau, self.horizon)
            for name, body in self.bodies().items()
        }

        def is_copy(one: Trajectory, other: Trajectory) -> bool:
            return len(one.encounters) == len(other.encounters) and all(
                a.body == b.body and (self.flyby_search or abs(a.t - b.t) < near[a.body])
                for a, b in zip(one.encounters, other.encounters, strict=True)
            )

        candidates, run.candidates = run.candidates, []
        for each in candidates:
            if not any(is_copy(each.trajectory, kept.trajectory) for kept in run.candidates):
                run.candidates.append(each)
        if not run.stopped:
            del run.candidates[max(most, 1) :]


def _trajectory(
    model: GravityAssistScenario, waypoints: Sequence[Waypoint], flown: Sequence[FlownSegment]
) -> Trajectory | None:
    if not flown:
        return None
    stops, segments = model.stops(waypoints), model.segments(waypoints)
    burns, encounters = [], []
    for k, leg in enumerate(flown):
        if segments[k].is_stay:
            continue
        stop, has_dsm = stops[k], leg.arc_start > leg.start
        r, v = stop.state(leg.start)
        leaving = v + leg.excess_out if has_dsm else leg.on_arc
        if k == 0:
            burns.append(Impulse(leg.start, r, leaving - v))
        elif segments[k - 1].is_stay:
            end, before = stop.end, flown[k - 2]
            place, velocity = stop.state(before.end)
            capture, escape = end.burn_along(-before.excess_in), end.burn_along(leaving - v)
            burns += [Impulse(before.end, place, capture), Impulse(leg.start, r, escape)]
            encounters += [
                _at_stay(end, before.end, before.excess_in, velocity - capture),
                _at_stay(end, leg.start, leaving - v, leaving - escape),
            ]
        else:
            encounters.append(met := stop.encounter(leg.start, v + flown[k - 1].excess_in, leaving))
            if math.dist(leaving, np.asarray(met.v_out)) > _NO_BURN * math.hypot(*leaving):
                burns.append(Impulse(leg.start, r, leaving - met.v_out))
        if has_dsm:
            r, v = propagate(r, leaving, leg.arc_start - leg.start, model.mu)
            burns.append(Impulse(leg.arc_start, r, leg.on_arc - v))
    t, excess = float(flown[-1].end), flown[-1].excess_in
    r, v = model.state(model.target, t)
    if model.swing_by:
        encounters.append(model.swing_by.encounter(model, model.target, t, (r, v), v + excess))
    else:
        encounters.append(Encounter(model.target.label("target"), t))
        burns.append(Impulse(t, r, -excess))
    if model.limits.blackouts or model.limits.min_coast or model.limits.min_impulse:
        least, stays = (
            _VANISHED * math.hypot(*v),
            {t for leg, own in zip(flown, segments, strict=True) if own.is_stay for t in leg[:2]},
        )
        burns[1:-1] = [burn for burn in burns[1:-1] if burn.size > least or burn.t in stays]
    return model.with_ends(Trajectory(burns, encounters))


def _at_stay(end: End, t: float, excess: Array, v_out: Array) -> Encounter:
    name = end.body.label("waypoint")
    if end.periapsis is None:
        return Encounter(name, float(t))
    return Encounter(name, float(t), end.periapsis.radius, math.hypot(*excess), v_out)
