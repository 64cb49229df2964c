"""The delta-v to carry and the miss to expect, from many flights of a plan under errors."""

import json
import math
import numbers
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.parallel import as_executor, ordered_map
from rdvopt.core.report import Table, labelled, printable
from rdvopt.core.result import Result
from rdvopt.core.result_format import plain
from rdvopt.core.run import Progress
from rdvopt.core.trajectory import Array
from rdvopt.mission.errors import Errors
from rdvopt.models.orbital import OrbitalModel, checked_flight
from rdvopt.operations.dispersion import DispersedLeg, Outcomes, trim_times
from rdvopt.reports.legs import PlannedLeg
from rdvopt.reports.tables import Display

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_FLIGHTS = 1_000_000
PERCENTS = "50", "90", "99"
#: Fixed, so that a seed gives the same flights on any executor.
_FLIGHTS_IN_A_TASK = 50
_LOST = "is lost"


def percentiles(values: Array) -> dict[str, float]:
    """What so many per cent of the flights stay within. A lost flight counts as infinite."""
    ranked = np.sort(np.where(np.isnan(values), math.inf, values))
    return {key: float(ranked[math.ceil(len(ranked) * int(key) / 100) - 1]) for key in PERCENTS}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Margins:
    """What `margins` returns. Print it to see it; `plot` draws it."""

    #: The scenario of the plan.
    model: OrbitalModel
    #: The errors that were drawn, as one sigma of each.
    errors: Errors
    #: The same seed gives the same flights.
    seed: int
    #: Whether trims were added in the long coasts.
    trim: bool
    #: The delta-v of the plan, in km/s.
    planned: float
    #: Each flight's delta-v, in km/s; NaN if it is lost.
    delta_vs: Array
    _legs: Sequence[PlannedLeg]
    _outcomes: Sequence[Outcomes]

    @property
    def misses(self) -> Array:
        """A row for each flight: its distance from the planned place at each encounter, in km."""
        return np.column_stack([each.miss for each in self._outcomes])

    @property
    def delta_v(self) -> dict[str, float]:
        """In km/s, by the per cent of the flights that need no more: "50", "90" and "99"."""
        return percentiles(self.delta_vs)

    @property
    def miss(self) -> dict[str, float]:
        """The same for the miss, in km. In a tour it is each flight's largest."""
        return percentiles(self.misses.max(axis=1))

    @property
    def shares(self) -> dict[str, float]:
        """Of the flights that meet each hazard of the model, and of any that are lost."""
        met = {_LOST: np.isnan(self.delta_vs)} if np.isnan(self.delta_vs).any() else {}
        for name, flights in (pair for each in self._outcomes for pair in each.hazards.items()):
            met[name] = met.get(name, False) | flights
        return {name: float(flights.mean()) for name, flights in met.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, in km, s and kg."""
        legs = [
            {"body": leg.encounter.body, "vehicle": leg.encounter.vehicle, "t": leg.encounter.t}
            | {"delta_v": percentiles(own.delta_v), "miss": percentiles(own.miss)}
            for leg, own in zip(self._legs, self._outcomes, strict=True)
        ]
        run = {"flights": len(self.delta_vs), "seed": self.seed, "trim": self.trim}
        found = {"planned": self.planned, "delta_v": self.delta_v, "miss": self.miss}
        more = {"shares": self.shares, "vehicles": self._by_vehicle(), "legs": legs}
        return plain({**run, **found, **more, "errors": dict(self.errors)})

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"

    def plot(self) -> "Figure":
        """The spread of the delta-v and of the miss, and where the flights arrive."""
        from rdvopt.plots.margins import margins_figure

        worst = int(np.argmax([percentiles(each.miss)["90"] for each in self._outcomes]))
        arrivals = self._legs[worst].encounter.body, self._outcomes[worst].offsets
        spreads = (self.delta_vs, self.delta_v), (self.misses.max(axis=1), self.miss)
        return margins_figure(self.model, self.planned, *spreads, *arrivals)

    def _by_vehicle(self) -> list[dict[str, Any]]:
        """Each leg's propellant is counted from the mass with which it was planned to begin."""
        found = []
        for vehicle in dict.fromkeys(leg.encounter.vehicle for leg in self._legs):
            pairs = zip(self._legs, self._outcomes, strict=True)
            own = [(leg.craft, o.delta_v) for leg, o in pairs if leg.encounter.vehicle == vehicle]
            spent = np.sum([dv for _, dv in own], axis=0)
            found.append({"vehicle": vehicle, "delta_v": percentiles(spent)})
            if used := [-c.mass * np.expm1(-dv / c.exhaust_speed) for c, dv in own if c]:
                found[-1]["propellant"] = percentiles(np.sum(used, axis=0))
        return found

    def _tables(self) -> list[Table]:
        display, km, written = Display(self.model, 0.0), self.model.unit("km"), self.to_dict()
        speed, size = display.speed

        def row(name: str, unit: str, values: Mapping[str, Any], scale: float = 1.0) -> list[str]:
            cells = ["lost" if x is None else f"{x / scale:.5g}" for x in values.values()]
            return [labelled(name, unit), *cells]

        rows = [row("delta-v", speed, written["delta_v"], size), row("miss", km, written["miss"])]
        for each in written["vehicles"]:
            whose = f" of vehicle {each['vehicle']}" * (len(written["vehicles"]) > 1)
            if whose:
                rows.append(row(f"delta-v{whose}", speed, each["delta_v"], size))
            if "propellant" in each:
                rows.append(row(f"propellant{whose}", "kg", each["propellant"]))
        for leg in written["legs"] if self._legs[1:] else ():
            rows.append(row(f"miss at {leg['body']}", km, leg["miss"]))
        planned = f"{self.planned / size:.5g} {speed}".strip()
        shares = [[name, f"{100 * share:.2f}"] for name, share in self.shares.items()]
        return [
            Table(f"Margins (planned: {planned})", ["", *(f"{p} %" for p in PERCENTS)], rows),
            *[Table("Hazards", ["a flight", "share (%)"], shares)] * bool(shares),
        ]

    def __str__(self) -> str:
        aimed = "each burn aimed again" + ", and trims in the long coasts" * self.trim
        lines = [f"{len(self.delta_vs):,} flights, with {aimed} (seed {self.seed})"]
        lines += self.model._assumptions()
        if self.errors.density and self.model.forces.with_density(2.0) is self.model.forces:
            lines.append("errors.density has no effect, since these forces have no drag")
        if not self.trim and any(any(True for _ in trim_times(leg)) for leg in self._legs):
            lines.append("no burn is added to the plan; --trim adds small ones in its long coasts")
        return "\n\n".join(["\n".join(map(printable, lines)), *map(str, self._tables())])

    def __repr__(self) -> str:
        return f"<Margins: delta_v {self.delta_v}, miss {self.miss}>"


def margins(
    result: Result,
    errors: Any = None,
    *,
    flights: int = 500,
    seed: int = 0,
    trim: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Margins:
    """Fly a result's plan many times under errors, aiming each burn again from a noisy fix.

    `errors` is a table like a scenario's `[errors]`, and takes its place. With `trim`, small
    burns are added in the long coasts. The same seed gives the same flights on any executor.
    """
    mission, answer = checked_flight(result, "margin")
    if not (isinstance(flights, numbers.Integral) and 0 < flights <= MAX_FLIGHTS):
        raise InputError(
            f"flights must be a whole number from 1 to {MAX_FLIGHTS:,}, not {flights!r}"
        )
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    errors, executor = _errors(mission, errors), as_executor(executor)
    vehicles: list[int | None] = [*answer.vehicles] or [None]
    legs = [leg for vehicle in vehicles for leg in mission._planned_legs(answer, vehicle)]
    if not legs:
        raise InputError("each vehicle is launched to its only target, so no leg is flown")
    # Log-normal, with a mean of 1.
    spread = math.sqrt(math.log1p(errors.density**2))
    densities = np.random.default_rng(seed).lognormal(-(spread**2) / 2, spread, flights)
    parts = np.split(densities, range(_FLIGHTS_IN_A_TASK, flights, _FLIGHTS_IN_A_TASK))
    dispersed = list(ordered_map(partial(DispersedLeg, mission, trims=trim), legs))
    tasks = [
        (leg, part, (seed, k, n)) for k, leg in enumerate(dispersed) for n, part in enumerate(parts)
    ]
    flown: list[Outcomes] = []
    for outcome in ordered_map(partial(_flown, errors), tasks, executor):
        flown.append(outcome)
        if progress:
            progress("flying under errors", len(flown), len(tasks))
    outcomes = [_joined(flown[k : k + len(parts)]) for k in range(0, len(flown), len(parts))]
    # What a launch or a capture costs is not flown.
    is_priced = any(any(leg.priced) for leg in legs)
    planned = answer.delta_v if is_priced else math.fsum(leg.planned for leg in dispersed)
    totals = planned + np.sum(
        [o.delta_v - leg.planned for o, leg in zip(outcomes, dispersed, strict=True)], axis=0
    )
    settings: dict[str, Any] = {"errors": errors, "seed": int(seed), "trim": bool(trim)}
    return Margins(
        model=mission, planned=planned, delta_vs=totals, _legs=legs, _outcomes=outcomes, **settings
    )


def _errors(mission: OrbitalModel, given: Any) -> Errors:
    if (given := mission.errors if given is None else given) is None:
        raise InputError(
            "the scenario has no [errors]; add the table, or give it with --errors FILE"
        )
    if not isinstance(given, Mapping | Errors):
        raise InputError(f"errors must be a table, like {{'burn_size': 0.01}}, not {given!r:.60}")
    try:
        with mission.as_context():
            return Errors(**given) if isinstance(given, Mapping) else given
    except InputError as error:
        raise InputError(f"errors: {error}") from None


def _flown(errors: Errors, task: tuple[DispersedLeg, Array, tuple[int, ...]]) -> Outcomes:
    leg, densities, seed = task
    with np.errstate(invalid="ignore"):  # lost flights are NaN
        return leg.fly(errors, densities, np.random.default_rng([1, *seed]))


def _joined(parts: Sequence[Outcomes]) -> Outcomes:
    hazards = {
        name: np.concatenate([each.hazards[name] for each in parts]) for name in parts[0].hazards
    }
    delta_v, miss, offsets = (np.concatenate([each[k] for each in parts]) for k in range(3))
    return Outcomes(delta_v, miss, offsets, hazards)
