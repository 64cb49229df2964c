"""A tour's bodies and vehicles, as the numbered nodes and the fleet of a routing problem."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

from pydantic import model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.units import STANDARD_GRAVITY
from rdvopt.mission.body import Body, Orbit
from rdvopt.models.tour.keys import TourKeys
from rdvopt.models.tour.vehicles import FleetMember, Vehicle
from rdvopt.routing.sequencing import LAUNCH


class TourNodes(TourKeys):
    """Nodes are the vehicles' distinct starts, and then the targets."""

    def end_bodies(self) -> tuple[Orbit | None, Orbit | None]:
        """The one start of all the vehicles, and the one body where they end."""
        last = None if self.final_node is None else self._bodies[self.final_node]
        return self._starts[0] if self._is_shared else None, last

    @cached_property
    def final_node(self) -> int | None:
        """Where every vehicle ends, if that is known. An `arrival` makes a lone planet the last."""
        if not self._is_shared:
            return None
        if self.return_to_start or not self.targets[1:]:
            return 0 if self.return_to_start else 1
        return self._lone_planet if self.arrival else None

    @property
    def _lone_planet(self) -> int | None:
        """The node of the only planet among the targets, if one vehicle must meet them all."""
        planets = [node for node, target in enumerate(self.targets, 1) if target.planet]
        meets_all = self.visits_among(len(self.targets)) == len(self.targets)
        is_bound = meets_all and self._goal != "prize" and self._is_shared and not self._fleet[1:]
        return planets[0] if is_bound and len(planets) == 1 else None

    def charged_planets(self) -> tuple[Orbit | None, Orbit | None]:
        first, last = super().charged_planets()
        if self.final_node is None and (node := self._lone_planet):
            last = self._bodies[node]
        return (None, None) if self.leg_kind else (first, last)

    def bodies(self) -> Mapping[str, Orbit]:
        return {name: self._bodies[node] for name, node in self._node_of.items()}

    def start_of(self, vehicle: int | None) -> Orbit | None:
        start = self._fleet[vehicle or 0].start
        return None if start == LAUNCH else self._bodies[start]

    @cached_property
    def _has_open_phases(self) -> bool:
        """Whether a target has no anomaly, so that a leg from it depends on the leg to it."""
        return not all(target.is_placed for target in self.targets)

    @model_validator(mode="after")
    def _phases_can_be_chosen(self) -> Self:
        if name := next((target.name for target in self.targets if not target.is_placed), None):
            keys = [key for key in self.end_keys_given() if key != "earliest_arrival"]
            keys += ["spacecraft.thrust"] * bool(self._thrust) + ["leg_kind"] * bool(self.leg_kind)
            if keys:
                raise InputError(
                    f"target {name!r}: true_anomaly or mean_anomaly is missing, and a tour with "
                    f"{keys[0]} needs one"
                )
        return self

    @cached_property
    def _starts(self) -> list[Body]:
        starts = [vehicle.start or self.chaser for vehicle in self.vehicles or [Vehicle()]]
        return [s for n, s in enumerate(starts) if s is not None and s not in starts[:n]]

    @property
    def _is_shared(self) -> bool:
        return all(member.start == 0 for member in self._fleet)

    @cached_property
    def _bodies(self) -> list[Body]:
        return [*self._starts, *self.targets]

    @cached_property
    def _names(self) -> list[str]:
        roles = [f"start {n}" for n in range(len(self._starts))] if self._starts[1:] else ["start"]
        names = [start.label(role) for start, role in zip(self._starts, roles, strict=False)]
        return names + [target.label("") for target in self.targets]

    @cached_property
    def _node_of(self) -> dict[str, int]:
        """For each name that an encounter may have."""
        first = 0 if self.return_to_start else len(self._starts)
        return {name: node for node, name in enumerate(self._names) if node >= first}

    @cached_property
    def _fleet(self) -> list[FleetMember]:
        """With each `count` written out."""
        fleet, craft = [], self.spacecraft
        for vehicle in self.vehicles or [Vehicle()]:
            start, isp = vehicle.start or self.chaser, vehicle.isp or (craft and craft.isp)
            member = FleetMember(
                declared=vehicle,
                start=LAUNCH if start is None else self._starts.index(start),
                exhaust_speed=isp * STANDARD_GRAVITY if isp else None,
                most_mass=craft.mass if craft else None,
                starts_full=craft is not None and not self._goal.startswith("launch"),
            )
            fleet += [member] * vehicle.count
        return fleet
