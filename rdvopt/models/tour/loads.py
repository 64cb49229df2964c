"""What a vehicle has aboard along its route, for the check and the reports.

A sortie runs from the start or a depot to the next depot or the end, and is loaded as it begins.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from rdvopt.core.checks import Check
from rdvopt.mission.masses import Masses, masses_from, masses_to
from rdvopt.models.tour.problem import FleetMember


class Stop(NamedTuple):
    """A leg, and what happens where it ends."""

    cost: float
    #: What is left there; if negative, what is picked up.
    payload: float = 0.0
    #: The delta-v of the tow that follows, and the mass that it moves with the vehicle.
    tow: float = 0.0
    towed_mass: float = 0.0
    is_depot: bool = False


class Sortie:
    def __init__(self, member: FleetMember, stops: Sequence[Stop], is_first: bool) -> None:
        self._member, dry, tank = member, member.dry_mass, member.declared.max_propellant
        self.delivered = math.fsum(max(stop.payload, 0.0) for stop in stops)
        self.picked = math.fsum(max(-stop.payload, 0.0) for stop in stops)
        #: On each leg, and then at last.
        self.loads = list(accumulate((-stop.payload for stop in stops), initial=self.delivered))
        self._has_loads = any(stop.payload or stop.towed_mass for stop in stops)
        costs = [cost for stop in stops for cost in (stop.cost, stop.tow)]
        left = [kg for stop in stops for kg in (stop.payload - stop.towed_mass, stop.towed_mass)]
        if member.starts_full:
            masses = masses_from(member.most_mass, costs, member.exhaust_speed, left)
        elif member.fills_tank and not is_first:
            masses = masses_from(
                dry + self.delivered + (tank or 0), costs, member.exhaust_speed, left
            )
        else:
            masses = masses_to(dry + self.picked, costs, member.exhaust_speed, left)
        #: Through each leg and then its tow, with the target that is towed.
        self.masses = masses
        held = min(masses.launch - dry - self.delivered, math.inf if tank is None else tank)
        #: The propellant aboard, before each of those and at last.
        self.tank = [max(kg, 0.0) for kg in accumulate((-kg for kg in masses.burnt), initial=held)]

    def checks(self) -> Iterator[Check]:
        member, given, masses = self._member, self._member.declared, self.masses
        if given.max_propellant is not None:
            yield Check("max_propellant", masses.propellant, given.max_propellant, "kg")
        if given.max_payload is not None:
            yield Check("max_payload", max(self.loads), given.max_payload, "kg")
        if member.starts_full and (member.dry_mass or self._has_loads):
            least = member.dry_mass + self.picked
            yield Check("final mass", masses.final, least, "kg", at_least=True)
        elif member.most_mass < math.inf and not member.starts_full:
            yield Check("launch mass", masses.launch, member.most_mass, "kg")


class Loading:
    """Its lists have an entry for the beginning of each leg, and then one for the end."""

    def __init__(self, member: FleetMember, stops: Sequence[Stop]) -> None:
        cuts = [0, *(k for k, stop in enumerate(stops[:-1], 1) if stop.is_depot), len(stops)]
        self.sorties = [Sortie(member, stops[i:j], i == 0) for i, j in pairwise(cuts)]
        last = self.sorties[-1]
        self.tank = [kg for each in self.sorties for kg in each.tank[:-1:2]] + last.tank[-1:]
        self.load = [kg for each in self.sorties for kg in each.loads[:-1]] + last.loads[-1:]
        before = [kg for each in self.sorties for kg in each.masses.before[:-1:2]]
        burnt = [kg for each in self.sorties for kg in each.masses.burnt]
        #: By leg, the propellant of the tow that follows it, and the mass that begins that tow.
        self.towing = burnt[1::2]
        self.stacks = [kg for each in self.sorties for kg in each.masses.before[1::2]]
        #: Each leg's propellant includes that tow's.
        self.masses = Masses(
            [*before, last.masses.final],
            [leg + tow for leg, tow in zip(burnt[::2], self.towing, strict=True)],
            math.fsum(each.delivered for each in self.sorties),
        )

    @property
    def picked(self) -> float:
        return math.fsum(each.picked for each in self.sorties)

    @property
    def from_depots(self) -> float:
        """The propellant and the payloads that they hand over."""
        return math.fsum(
            after.masses.launch - before.masses.final + before.picked
            for before, after in pairwise(self.sorties)
        )
