"""The keys of depots and disposal: what they need of a tour's other keys, and its tows."""

from typing import TYPE_CHECKING, Any

from rdvopt.core.errors import InputError, warn

if TYPE_CHECKING:
    from rdvopt.transfers.drift.towing import Tow


def require_sound_logistics(tour: Any) -> None:
    """`tour` is a `TourSchema`, whose problem has not been stated yet."""
    names = {target.name for target in tour.targets}
    for depot in tour.depots or ():
        if depot.name in names:
            raise InputError(f"a depot and a target are both named {depot.name!r}; rename one")
    if tour.depots and (tour.launcher or tour.maximize == "delivered-mass"):
        raise InputError('depots refill a vehicle, so it has no "delivered-mass" and no launcher')
    if tour.disposal is None:
        if any(target.mass and not target.area for target in tour.targets):
            warn(
                "a target's mass has no effect without `disposal` or an `area`; to take it aboard, "
                "give a negative payload"
            )
        return
    keys = [key for key in tour.end_keys_given() if key != "earliest_arrival"]
    keys += ["a leg_kind"] * bool(tour.leg_kind)
    if tour.flown_craft or (tour.is_low_thrust and tour.forces.uses_mass):
        by_area = "a force that needs the mass; give forces.area_to_mass for spacecraft.area"
        keys.append("spacecraft.burn_thrust" if tour.spacecraft.burn_thrust else by_area)
    if keys:
        raise InputError(f"disposal is not supported with {keys[0]}")
    has_mass = tour.spacecraft or any(vehicle.isp for vehicle in tour.vehicles or ())
    for target in tour.targets if has_mass else ():
        if target.mass is None:
            raise InputError(
                f"target {target.name!r}: mass is missing, which towing it needs; give `mass`, or "
                'in a table a column "mass (kg)"'
            )
    tour.disposal.require_possible(tour, tour.targets)


def tows_of(tour: Any, first_target: int) -> list["Tow | None"]:
    """By node; none without a `disposal`."""
    if tour.disposal is None:
        return []
    from rdvopt.transfers.drift.towing import Tow

    kind: Any = Tow
    if tour.is_low_thrust:
        from rdvopt.transfers.low_thrust.averaged.towing import ThrustTow as kind
    return [*[None] * first_target, *(kind(tour, tour.disposal, each) for each in tour.targets)]
