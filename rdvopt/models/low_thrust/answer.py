"""From the legs that a method found to the model's answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Encounter, Trajectory
from rdvopt.models.low_thrust.scenario import LowThrustScenario
from rdvopt.models.low_thrust.verify import switches_the_engine
from rdvopt.transfers.low_thrust.history import SampledLeg, arcs, joined, rows_of
from rdvopt.transfers.low_thrust.terminals import PoweredEnds


def trajectory(model: LowThrustScenario, legs: list[SampledLeg], method: str) -> Trajectory:
    legs, encounters = _without_waits(model, legs), []
    for flyby, (before, _), (after, _) in zip(model.flybys, legs, legs[1:], strict=False):
        met = flyby.encounter(model, after.t[0], before.v[-1], after.v[0])
        encounters.append(replace(met, v_out=after.v[0]))
    samples = joined([leg.samples for leg in legs])
    encounters.append(Encounter(model.target.label("target"), float(samples.t[-1])))
    details: dict[str, Any] = {"method": method, "arcs": arcs(samples)}
    switching = np.concatenate([leg.switching for leg in legs])
    if switches_the_engine(model, samples, switching):  # or the solver stopped short of an optimum
        details["switching_function"] = switching.tolist()
    samples = replace(samples, thrust=samples.thrust + 0.0)  # no negative zeros
    ends = PoweredEnds.of(model).only(*map(bool, model._priced))
    first, last = (
        model.state(end.body, t)[1] if end else np.zeros(3)
        for end, t in zip(ends.terminals, samples.t[[0, -1]], strict=True)
    )
    changes = ends.changes(samples, first, last)
    flown = model.with_ends(Trajectory(changes, encounters, samples))
    return replace(flown, details=model._masses(flown) | details)


def _without_waits(model: LowThrustScenario, legs: list[SampledLeg]) -> list[SampledLeg]:
    """A coast along the chaser's orbit or the target's is no part of the flight.

    That holds where the date is free, and the body itself coasts.
    """
    legs, (launch, arrival) = list(legs), model._terminals
    if model.is_conic(model.chaser) and launch.is_plain and legs[0].samples.thrust.any():
        samples, switching = legs[0]
        ignition = int(np.nonzero(samples.thrust)[0][0]) - 1
        first = min(ignition, int(np.searchsorted(samples.t, model._launches[1], "right")) - 1)
        rows = slice(max(first, 0), None)
        legs[0] = SampledLeg(rows_of(samples, rows), switching[rows])
    if model.is_conic(model.target) and arrival.is_plain and legs[-1].samples.thrust.any():
        samples, switching = legs[-1]
        cutoff = int(np.nonzero(samples.thrust)[0][-1]) + 1
        rows = slice(max(cutoff, int(np.searchsorted(samples.t, model._arrivals[0]))) + 1)
        legs[-1] = SampledLeg(rows_of(samples, rows), switching[rows])
    return legs
