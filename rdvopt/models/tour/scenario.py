"""The routing problem and the kind of leg that a tour's keys state."""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from rdvopt.core.errors import InputError, warn
from rdvopt.models.sequencing import IDLE_PRIZE
from rdvopt.models.tour.horizon import within_useful_time
from rdvopt.models.tour.nodes import TourNodes
from rdvopt.models.tour.routing import TourRouting
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.choice import kind_for
from rdvopt.transfers.low_thrust.terminals import require_flyable_ends

#: Objectives in kg that a search pursues as the least delta-v.
_BY_DELTA_V = ("propellant", "delivered-mass")


class TourScenario(TourNodes):
    """What the search, the check and the report of a tour all read."""

    @property
    def objective_unit(self) -> str:
        return self.unit(
            {"delta-v": "km/s", "launch-cost": "", "prize": "", "time": "s"}.get(self._goal, "kg")
        )

    @cached_property
    def _routing(self) -> TourRouting:
        def by_node(values: list[Any], default: float) -> Any:
            given = [default if value is None else value for value in values]
            return given[0] if len(set(given)) == 1 else np.array([0.0] * len(self._starts) + given)

        def own(name: str) -> list[Any]:
            return [getattr(target, name) for target in self.targets]

        windows = [window or (None, None) for window in own("window")]
        opens = [window[0] for window in windows]
        if last := self.final_node:  # a known last target needs no more than a window
            opens[last - 1] = max(opens[last - 1] or 0.0, self.earliest_arrival)
        visits = self.visits_among(len(self.targets))
        carried = sum(sorted(payload or 0.0 for payload in own("payload"))[-visits:])
        thrust = self._thrust / 1e3 if self._thrust else math.inf
        limit = {name: math.inf if value is None else value for name, value in self.limits}
        return TourRouting(
            nodes=len(self._bodies),
            visits=visits,
            first_target=len(self._starts),
            vehicles=[member.routed(carried, thrust) for member in self._fleet],
            objective="delta-v" if self._goal in _BY_DELTA_V else self._goal,  # type: ignore[arg-type]
            time_cost=self.time_cost,
            return_to_start=self.return_to_start,
            service_time=by_node(own("service_time"), self.service_time),
            earliest=by_node(opens, 0.0),
            latest=by_node([window[1] for window in windows], math.inf),
            payload=by_node(own("payload"), 0.0),
            prize=by_node(own("prize"), float(all(prize is None for prize in own("prize")))),
            ready=np.array([self.earliest_burn(start) for start in self._starts]),
            horizon=self.horizon,
            earliest_end=0.0 if last else self.earliest_arrival,
            gap=self.gap if self._fleet[1:] else None,
            max_wait=limit["max_wait"],
            max_leg_time=limit["max_leg_time"],
            max_interval=limit["max_interval"],
            launch_window=self.launch_window or (0.0, math.inf),
        )

    @cached_property
    def _planned(self) -> TourRouting:
        """The routing problem as the searches see it."""
        routing, (vehicle, *others) = self._routing, self._routing.vehicles
        if not (others or self.time_cost or self._thrust) and routing.objective == "delta-v":
            # The cheapest tour keeps a lone vehicle's budget if any does, so that is left to the
            # check, and the search is the same with it as without.
            tank = () if routing.terms.payload.any() else ("max_propellant", "max_launch_mass")
            lifted: dict[str, Any] = dict.fromkeys(("max_delta_v", *tank), math.inf)
            routing = replace(routing, vehicles=[replace(vehicle, **lifted)])
        if self._leg_class.lists_minima:  # its legs can be flown on any dates
            return within_useful_time(routing, self._legs)
        # Arrivals need room to move in flight, and an estimate may not know the launch window.
        most = routing.max_interval
        opens = 0.0 if self._leg_class.prices_ends else routing.launch_window[0]
        return replace(
            routing,
            max_interval=most - min(self._legs.slack, 0.02 * most),
            ready=np.maximum(routing.ready, opens),
        )

    @property
    def _knows_costs(self) -> bool:
        """Whether a leg costs just what its estimate says."""
        return self._leg_class.is_exact or not self._leg_class.is_flown()

    @cached_property
    def _uses_minima(self) -> bool:
        """Whether a timed graph's arcs are local minima. Those are no help to a time at the end."""
        is_timed = self._goal == "time" or self._routing.has_loose_end
        return self._leg_class.lists_minima and not is_timed

    @property
    def _may_arrive_early(self) -> bool:
        """Whether a leg that ends sooner always serves as well as one that ends later."""
        routing = self._routing
        return min(routing.max_wait, routing.max_interval) == math.inf and routing.gap is None

    @cached_property
    def _is_plain(self) -> bool:
        """Whether it is Bang and Ahn's problem: one vehicle, like targets, least delta-v."""
        routing, terms = self._planned, self._routing.terms
        vehicle, *others = routing.vehicles
        limits = (
            vehicle.max_propellant,
            vehicle.max_launch_mass,
            vehicle.max_delta_v,
            routing.max_interval,
        )
        return (
            (vehicle.start, routing.objective, min(limits)) == (0, "delta-v", math.inf)
            and not (
                others
                or routing.earliest_end
                or routing.ready_at.any()
                or terms.earliest.any()
                or np.ptp(terms.service_time[1:])
            )
            and terms.latest.min() == routing.horizon
            and self._leg_class.lists_minima
        )

    @cached_property
    def _prepared(self) -> dict[str, Any]:
        """Work that is done once for a model, whichever solvers then use it."""
        return {}

    @cached_property
    def _leg_class(self) -> type[LegKind]:
        return self.leg_kind or kind_for(self, self._bodies, self._routing, self._most_burns)

    @cached_property
    def _legs(self) -> LegKind:
        return self._leg_class(self, self._bodies, self.horizon, self._most_burns)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.return_to_start and not self._starts:
            raise InputError("return_to_start needs a chaser, or a vehicle with a `start`")
        name, uses = Counter(self._names).most_common(1)[0]
        if self.return_to_start and uses > 1:
            twins = (
                "the chaser and a target" if self.vehicles is None else "a start and another body"
            )
            raise InputError(f"{twins} are both named {name!r}; rename one")
        if self.chaser is not None and self.chaser not in self._starts:
            warn("every vehicle has a `start` of its own, so none leaves from the chaser")
        starts = {
            "chaser" if start is self.chaser else f"the start {name!r}": start
            for name, start in zip(self._names, self._starts, strict=False)
        }
        named = {f"target {target.name!r}": target for target in self.targets}
        self.require_reachable(self.horizon, starts | named)
        if self.chaser is not None:
            self._warn_if_chaser(named)
        self._leg_class.require_supported(self)
        self._require_ends_priced()
        self._require_haste_priced()
        self._warn_of_idle_terms()
        return self

    def _warn_of_idle_terms(self) -> None:
        if self._goal != "prize" and any(target.prize for target in self.targets):
            warn(IDLE_PRIZE)
        has_mass = self.spacecraft or any(vehicle.dry_mass for vehicle in self._routing.vehicles)
        if not has_mass and any(target.payload for target in self.targets):
            warn("a payload has no effect without [spacecraft], or a vehicle's dry_mass and isp")

    def _require_haste_priced(self) -> None:
        if self._goal != "time" or self._thrust or self.leg_kind or self.limits.max_impulse:
            return
        if any(
            min(vehicle.max_propellant, vehicle.max_launch_mass, vehicle.max_delta_v) == math.inf
            for vehicle in self._routing.vehicles
        ):
            self._refuse(
                'minimize = "time" with no limit on delta-v makes each leg as short as it can be '
                "flown, at any cost; give each vehicle a max_delta_v or a max_propellant, or set "
                "limits.max_impulse"
            )

    def _require_ends_priced(self) -> None:
        dates = ("earliest_arrival",) if self.leg_kind else ("earliest_arrival", "launch_window")
        key = next((key for key in self.end_keys_given() if key not in dates), None)
        if key and not self._leg_class.prices_ends:
            legs = self.leg_kind.__name__ if self.leg_kind else 'dynamics = "j2"'
            raise InputError(f"{key} is not supported in a tour with {legs}")
        if self.vehicles and (self.launcher or self._goal == "delivered-mass"):
            raise InputError(
                'a launcher and "delivered-mass" are for a lone spacecraft; for [[vehicles]], give '
                "launch_v_infinity, and what is lifted to it as spacecraft.mass"
            )
        if self.launch_window and not self._is_shared:
            raise InputError("launch_window needs all the vehicles to leave from one body")
        if (
            self.launch_window
            and self.launch_window[0] > self.earliest_burn(self._starts[0]) + self._routing.max_wait
        ):
            raise InputError("launch_window opens after limits.max_wait has run out")
        if self.spacecraft and self._thrust:
            require_flyable_ends(self, self.spacecraft)
        has_budget = any(vehicle.max_delta_v is not None for vehicle in self.vehicles or ())
        if (
            self.spacecraft
            and self.spacecraft.impulse_isp
            and (has_budget or self._goal == "delta-v")
        ):
            raise InputError(
                "with spacecraft.impulse_isp the delta-v of two engines differ in cost; minimise "
                "or limit the propellant"
            )
