"""A transfer problem in the plain numbers that searches on conic arcs hand to their kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from rdvopt.astro.arcs.rules import EndPrices, Rules
from rdvopt.astro.orbits.tracks import track_states
from rdvopt.core.trajectory import Array
from rdvopt.mission.limits import Span
from rdvopt.mission.transfer import TransferProblem


def mean_motions(states: Array, mu: float) -> Array:
    """Of rows (r, v). On an open orbit, that of a circle through the position."""
    radius = np.linalg.norm(states[:, :3], axis=1)
    inverse_axis = 2.0 / radius - np.sum(states[:, 3:] ** 2, axis=1) / mu
    return np.sqrt(np.where(inverse_axis > 0, inverse_axis, 1.0 / radius) ** 3 * mu)


def clear_dates(problem: TransferProblem) -> list[list[Span]]:
    """The spans of the departure, and those of the arrival, in which no blackout bars a burn.

    Where there is none it gives the whole span, and the check then refuses what is found.
    """
    dates = zip(problem.ends, (problem.departures, problem.arrivals), strict=True)
    is_barred = problem.limits.blackouts
    return [
        (problem.limits.clear_spans(span) if is_barred and end.always_burns else []) or [span]
        for end, span in dates
    ]


def nearest_span(spans: Array, times: Array) -> Array:
    """For each time, the row of the span that holds it or is nearest. The spans are in order."""
    return np.searchsorted((spans[:-1, 1] + spans[1:, 0]) / 2, times)


def time_outside(spans: Array, times: Array) -> Array:
    """How far each time is from the nearest of some spans."""
    own = spans[nearest_span(spans, times)]
    return np.maximum(np.maximum(own[..., 0] - times, times - own[..., 1]), 0.0)


@dataclass(eq=False, kw_only=True)
class ConicTransfer:
    """It holds only what its two bodies need, so that many travel cheaply to other machines."""

    #: The two bodies' tracks, and the time from which they hold.
    origin: Array
    destination: Array
    start: float = 0.0
    rules: Rules
    #: The window of the first burn, and that of the arrival.
    earliest: float
    latest: float
    earliest_arrival: float = 0.0
    horizon: float
    #: The longest flight.
    longest: float
    #: What the two excess velocities cost; without it, each is a burn.
    prices: EndPrices | None = None
    #: The least time between two burns.
    min_coast: float = 0.0
    #: Under blackouts, rows of the spans that are clear: of the departure, of a burn on the way,
    #: and of the arrival.
    clear: tuple[Array, ...] = ()

    @classmethod
    def of(cls, problem: TransferProblem, **more: Any) -> Self:
        start, end = problem.followed
        origin, destination = (each.track(end, start) for each in problem.ends)
        leaving, arriving = clear_dates(problem)
        first, last, soonest, horizon = (
            leaving[0][0],
            leaving[-1][1],
            arriving[0][0],
            arriving[-1][1],
        )
        times = {"earliest": first, "latest": min(last, horizon), "horizon": horizon}
        times |= {"earliest_arrival": soonest, "longest": problem.max_flight_time, "start": start}
        fields: dict[str, Any] = {name: float(time) for name, time in times.items()}
        if problem.limits.blackouts:
            between = problem.limits.clear_spans((first, horizon)) or [Span(first, horizon)]
            fields["clear"] = tuple(np.array(own, float) for own in (leaving, between, arriving))
        fields |= {"min_coast": float(problem.min_coast), "prices": problem.prices}
        fields |= {"rules": problem.rules} | more
        return cls(origin=origin, destination=destination, **fields)

    @property
    def mu(self) -> float:
        return self.rules.mu

    def chaser(self, t: float) -> Array:
        return track_states(self.origin, np.array([t]))[0]

    def target(self, t: float) -> Array:
        return track_states(self.destination, np.array([t]))[0]

    @cached_property
    def first_states(self) -> Array:
        """The two bodies' rows (r, v)."""
        return np.array([self.chaser(self.start), self.target(self.start)])

    @cached_property
    def normals(self) -> Array:
        """The unit normals of their orbits."""
        momenta = np.cross(self.first_states[:, :3], self.first_states[:, 3:])
        return momenta / np.linalg.norm(momenta, axis=1, keepdims=True)
